"""IPOPT and a textbook augmented Lagrangian, on the `Flat` form of a problem.

Each calls `watch` at every iterate, with a function that returns the point.
"""

import casadi
import numpy as np
import scipy.optimize
import scipy.sparse


def _parts(flat):
    """Yield each constraint's function, Jacobian and two bounds."""
    for each in flat.constraints:
        if isinstance(each, scipy.optimize.LinearConstraint):
            function, jacobian = each.A.dot, lambda _, matrix=each.A: matrix
        else:
            function, jacobian = each.fun, each.jac
        size = np.size(function(flat.start))
        bounds = (np.broadcast_to(bound, size) for bound in (each.lb, each.ub))
        yield function, jacobian, *bounds


def _as_matrix(jacobian):
    if not scipy.sparse.issparse(jacobian):
        return np.atleast_2d(jacobian)
    return (
        jacobian
        if isinstance(jacobian, scipy.sparse.csr_array)
        else scipy.sparse.csr_array(jacobian)
    )


def textbook_lagrangian(case, watch, stiffness):
    """Nocedal and Wright's algorithm 17.4 in outline, with L-BFGS-B for the subproblems.

    The cost and each function are scaled by their gradients at the start. The stiffness
    grows tenfold unless the violation falls to a quarter, and each subproblem gains one
    more digit.
    """
    flat, x = case.flat, case.flat.start
    parts, unit = list(_parts(flat)), np.linalg.norm(flat.evaluate(x)[1])
    squares = (
        abs(_as_matrix(jacobian(x)) ** 2).sum() / len(low) for _, jacobian, low, _ in parts
    )
    stiffnesses = np.array(
        [stiffness * unit / np.linalg.norm(x).clip(1) / each for each in squares]
    )
    multipliers, last = [np.zeros(len(part[2])) for part in parts], np.inf

    def shifted(x):
        for (function, _, low, high), y, rho in zip(
            parts, multipliers, stiffnesses, strict=True
        ):
            values = function(x) + y / rho
            yield rho * (values - values.clip(low, high))

    def augmented(x):
        cost, gradient = flat.evaluate(x)
        for part, y, rho in zip(parts, shifted(x), stiffnesses, strict=True):
            cost, gradient = cost + y @ y / rho / 2, gradient + y @ _as_matrix(part[1](x))
        return cost / unit, gradient / unit

    for rounds in range(2, 20):
        x = scipy.optimize.minimize(
            *(augmented, x),
            jac=True,
            method="L-BFGS-B",
            bounds=flat.bounds,
            callback=lambda x: watch(lambda: flat.point(x)),
            options={"gtol": 0.1**rounds, "ftol": 0, "maxiter": 1000},
        ).x
        updated = list(shifted(x))
        changes = [abs(new - y).max() for new, y in zip(updated, multipliers, strict=True)]
        violation = (changes / stiffnesses).max()
        if violation < 1e-10 and rounds > 8:
            return
        multipliers, stiffnesses = (
            updated,
            stiffnesses * (10 if violation > last / 4 else 1),
        )
        last = violation


def _callback(inputs, outputs, compute):
    """Return a CasADi function that hands `compute` its buffers, with no conversion."""

    class Callback(casadi.Callback):
        get_n_in, get_n_out = lambda _: len(inputs), lambda _: len(outputs)
        get_sparsity_in, get_sparsity_out = lambda _, i: inputs[i], lambda _, i: outputs[i]

        def has_eval_buffer(self):
            return True

        def eval_buffer(self, arguments, results):
            for buffer, value in zip(
                results, compute(np.frombuffer(arguments[0]).copy()), strict=True
            ):
                if buffer is not None:
                    np.frombuffer(buffer)[:] = value
            return 0

    callback = Callback()
    callback.construct("callback", {})
    return callback


def ipopt(case, watch):
    """It gets the Jacobian's pattern, and learns the Hessian by L-BFGS, as we do."""
    flat, dense, stops, latest = case.flat, casadi.Sparsity.dense, [], {}
    parts, size = list(_parts(flat)), len(flat.start)
    anywhere = np.random.default_rng(0).uniform(1, 2, size)
    patterns = [scipy.sparse.csr_array(_as_matrix(part[1](anywhere))) for part in parts]
    places, whole = (
        [each.nonzero() for each in patterns],
        scipy.sparse.vstack(patterns, "csr"),
    )
    order, whole = np.argsort(whole.nonzero()[1], kind="stable"), whole.tocsc()
    pattern = casadi.Sparsity(*whole.shape, whole.indptr.tolist(), whole.indices.tolist())

    def evaluate(x):
        if latest.get("x") != x.tobytes():
            latest.update(x=x.tobytes(), both=flat.evaluate(x))
        return latest["both"]

    def values(x):
        return np.hstack([part[0](x) for part in parts])

    def jacobian(x):
        entries = [
            _as_matrix(part[1](x))[at] for part, at in zip(parts, places, strict=True)
        ]
        return values(x), np.hstack(entries)[order]

    def report(x):
        try:
            watch(lambda: flat.point(x))
        except Exception as stop:  # CasADi would swallow it
            stops.append(stop)
        return [len(stops)]

    column, number, rows, nothing = (
        dense(size),
        dense(1),
        dense(whole.shape[0]),
        dense(0, 1),
    )
    cost = _callback([column], [number], lambda x: [evaluate(x)[0]])
    limits = _callback([column], [rows], lambda x: [values(x)])
    callbacks = {
        "grad_f": _callback([column, nothing], [number, column], evaluate),
        "jac_g": _callback([column, nothing], [rows, pattern], jacobian),
        "iteration_callback": _callback(
            [column, number, rows, column, rows, nothing], [number], report
        ),
    }
    options = {
        "hessian_approximation": "limited-memory",
        "tol": 1e-10,
        "print_level": 0,
        "sb": "yes",
    }
    quiet = {"print_time": False, "no_nlp_grad": True, "calc_lam_p": False}
    x, bounds = casadi.MX.sym("x", size), flat.bounds or scipy.optimize.Bounds()
    problem = {"x": x, "f": cost(x), "g": limits(x)}
    solver = casadi.nlpsol(
        "solver", "ipopt", problem, callbacks | quiet | {"ipopt": options}
    )
    low, high = (np.hstack([part[side] for part in parts]) for side in (2, 3))
    solver(x0=flat.start, lbx=bounds.lb, ubx=bounds.ub, lbg=low, ubg=high)
    if stops:
        raise stops[0]
