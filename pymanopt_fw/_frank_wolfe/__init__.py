"""The four algorithms of Weber and Sra, "Projection-free nonconvex stochastic optimization
on Riemannian manifolds" (IMA Journal of Numerical Analysis, 2022).

They differ only in how they estimate the gradient. Each line of their pseudocode is here:

    for k = 0, 1, …, K − 1                    `solve`, in `_solver/loop.py`
        g ← the estimate of the gradient      `estimators.py`, a class for each algorithm
        z ← argmin ⟨g, Log_x z⟩ over the set  `StepSize.segment`, in `step_sizes.py`
        choose η                              `StepSize.step`; the paper's η in `Scheduled`
        x ← γ(η), the geodesic from x to z    `step_by`, in `step_sizes.py`
    output x, or a random iterate             `Output`, in `_solver/protocols.py`

`algorithms.py` puts each one together. The other files go beyond the paper: default sizes,
safeguards that wrap the estimators, the adaptive step, and pairwise steps.
"""
