"""The optimizer for the paper's first algorithm."""

from .._docstrings import documented
from .arguments import arguments
from .base import FrankWolfeOptimizer


@documented(arguments())
class FrankWolfe(FrankWolfeOptimizer):
    """Riemannian Frank-Wolfe (RFW).

    Each iteration asks the set's oracle for a point, and moves part of the way to it
    along the geodesic. Every iterate is feasible, and on a bounded set nothing is
    projected. With no set it is gradient descent.

    Examples:
        >>> problem = fw.karcher_mean_problem([np.eye(2), 16 * np.eye(2)])
        >>> fw.FrankWolfe(fw.LoewnerInterval(1, 3), verbosity=0).run(problem).point.round(3)
        array([[3., 0.],
               [0., 3.]])
    """
