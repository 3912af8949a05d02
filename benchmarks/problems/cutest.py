"""CUTEst problems that evaluate quickly, in the S2MPJ translation that optiprofiler ships.

Only names with an even CRC-32 may be loaded. The others are kept unseen, so that they can
show whether the code has been fitted to the benchmark.
"""

import dataclasses
import zlib
from collections.abc import Callable
from typing import NamedTuple

import numpy as np

_NO_SET = """
    ALLINITU BEALE BOXBODLS BRKMCC BROWNAL BROWNBS BROWNDEN BROYDN3DLS CHNRSNBM CLIFF
    CLUSTERLS COSINE CUBE CYCLOOCFLS DANIWOODLS DENSCHND DENSCHNE DENSCHNF DEVGLA1
    DEVGLA2 DIXMAANA1 DIXMAANB DIXMAANI1 DIXMAANP DIXON3DQ EIGENBLS GENHUMPS HAIRY
    HATFLDFLS HELIX HILBERTA HILBERTB HIMMELBCLS HIMMELBF HIMMELBG HUMPS INDEF INDEFM
    LOGHAIRY LSC1LS MARATOSB MEXHAT MGH09LS MGH10LS MGH10SLS MISRA1BLS MISRA1DLS
    NONCVXU2 PALMER5C PALMER7C PENALTY1 POWELLBSLS POWELLSG POWELLSQLS POWER QING QUARTC
    RAT43LS RECIPELS ROSENBR S308 SENSORS SINEVAL SISSER2 SNAIL SPARSINE SPIN2LS SSI
    STREG STRTCHDV TOINTGSS TQUARTIC TRIDIA VARDIM YFITU ZANGWIL2 n10FOLDTRLS
"""
_BOX = """
    AIRCRFTB BIGGS3 BRANIN BRATU1D CYCLOOCTLS DEGDIAG DEGTRID DEGTRID2 DEVGLA2B DIAGIQE
    DIAGIQT DIAGPQB EGGCRATEB EXP2B EXPLIN2 EXPQUAD HART6 HATFLDA HATFLDB HIMMELP1
    HS3MOD HS4 HS5 LMINSURF LOGROS PALMER3A PALMER5A PALMER5B PALMER6E PALMER7A PALMER8E
    PENTDI PFIT2LS PFIT4LS PRICE4B RAYBENDL SANTALS WAYSEA2B
"""
_LINEAR = """
    AVION2 BLOWEYA BT3 CVXQP1 DALLASS DTOC3 DUALC1 EQC EXTRASIM GENHS28 GOULDQP1 HAGER1
    HAGER2 HAGER3 HATFLDH HS112 HS118 HS21 HS268 HS28 HS35 HS35I HS35MOD HS36 HS37 HS41
    HS44NEW HS48 HS49 HS54 HS55 HS62 HS76 HUBFIT LISWET1 LISWET2 LOTSCHD LSNNODOC
    MAKELA4 PENTAGON QC QCNEW SCW1 SCW2 SIMPLLPA SIMPLLPB STANCMIN STNQP2 WATER YAO
"""
_NONLINEAR = """
    HS6 HS7 HS14 HS15 HS16 HS17 HS20 HS22 HS23 HS29 HS34 HS40 HS42 HS43 HS56 HS57 HS60
    HS61 HS63 HS68 HS69 HS74 HS75 HS77 HS80 HS81 HS83 HS88 HS89 HS95 HS96 HS97 HS99EXP
    HS100MOD HS104 HS106 HS107 HS111 HS113
"""
NAMES = {
    "No set": _NO_SET.split(),
    "Box": _BOX.split(),
    "Polytope": _LINEAR.split(),
    "Nonlinear": _NONLINEAR.split(),
}


class Curved(NamedTuple):
    """The condition lower ≤ function(x) ≤ 0."""

    function: Callable
    jacobian: Callable
    lower: float


@dataclasses.dataclass
class Case:
    """`evaluate(x)` returns the cost and the gradient."""

    evaluate: Callable
    start: np.ndarray
    lower: np.ndarray
    upper: np.ndarray
    rows: tuple = ()  # A_ub, b_ub, A_eq and b_eq, if there are any
    curved: tuple[Curved, ...] = ()  # if there are any, the rows are among them

    @property
    def has_bounds(self):
        return np.isfinite([self.lower, self.upper]).any()

    def contains(self, x):
        """SLSQP's points meet the rows only to about eight digits, so they get as much."""
        if not (self.rows or self.curved):
            return (x == x.clip(self.lower, self.upper)).all()
        if not np.allclose(x, x.clip(self.lower, self.upper), 1e-8, 1e-8):
            return False
        if self.curved:
            return all(_is_met(each, x) for each in self.curved)
        A_ub, b_ub, A_eq, b_eq = self.rows
        sizes = abs(np.vstack([A_ub, A_eq])) @ np.maximum(abs(x), 1)
        excess = np.concatenate([A_ub @ x - b_ub, abs(A_eq @ x - b_eq)])
        return (excess <= 1e-8 * sizes).all()


def _is_met(curved, x):
    """Each value may be off by what a relative change of 1e-8 in x does to it."""
    values, sizes = curved.function(x), abs(curved.jacobian(x)) @ np.maximum(abs(x), 1)
    return (abs(values - values.clip(curved.lower, 0)) <= 1e-8 * sizes).all()


def _curved(problem):
    """Inequalities, then equations, each with the linear ones first."""
    sides = [
        (problem.aub, problem.bub, problem.cub, problem.jcub, -np.inf),
        (problem.aeq, problem.beq, problem.ceq, problem.jceq, 0.0),
    ]
    both = [
        Curved(
            lambda x, A=A, b=b, c=c: np.concatenate([A @ x - b, c(x)]),
            lambda x, A=A, j=j: np.vstack([A, j(x).reshape(-1, len(x))]),
            lower,
        )
        for A, b, c, j, lower in sides
    ]
    return tuple(each for each in both if each.function(problem.x0).size)


def load(name):
    from optiprofiler.problem_libs.s2mpj import s2mpj_load

    if zlib.crc32(name.encode()) % 2:
        raise ValueError(f"{name} has an odd CRC-32, so it is kept unseen.")
    problem = s2mpj_load(name)
    rows = problem.aub, problem.bub, problem.aeq, problem.beq
    case = Case(
        lambda x: (problem.fun(x), problem.grad(x)), problem.x0, problem.xl, problem.xu
    )
    if problem.m_nonlinear_ub + problem.m_nonlinear_eq:
        case.curved = _curved(problem)
    elif problem.bub.size + problem.beq.size:
        case.rows = rows
    return case
