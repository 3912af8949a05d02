"""Imports run one way, as docs/architecture.md says."""

import ast
from pathlib import Path

import pytest

import pymanopt_fw as fw

PACKAGE = Path(fw.__file__).parent
METHODS = {"_frank_wolfe", "_corrective"}
CORE = {"_solver", "_local_models", "_verification", "_optimizers", *METHODS}
ABOVE = {"_optimizers", "_means", "_differentiable", "_comparison"}


def imported_by(folder):
    """Return the package's modules, outside a folder, that its files import."""
    found = set()
    for path in (PACKAGE / folder).rglob("*.py"):
        depth = len(path.relative_to(PACKAGE).parts)
        for node in ast.walk(ast.parse(path.read_text("utf-8"))):
            if isinstance(node, ast.ImportFrom) and node.level == depth:
                found |= {node.module} if node.module else {x.name for x in node.names}
    assert found
    return found


@pytest.mark.parametrize(
    ("folder", "forbidden"),
    [
        ("_geometry", {"_constraints", "_problems", "_lagrangian", *CORE, *ABOVE}),
        ("_constraints", {"_problems", "_lagrangian", *CORE, *ABOVE}),
        ("_problems", {"_lagrangian", *CORE, *ABOVE}),
        ("_penalties", {"_lagrangian", *CORE, *ABOVE}),
        ("_solver", {"_lagrangian", *CORE, *ABOVE}),
        ("_local_models", {"_verification", "_lagrangian", *METHODS, *ABOVE}),
        ("_verification", {"_lagrangian", *METHODS, *ABOVE}),
        ("_frank_wolfe", {"_corrective", "_verification", "_lagrangian", *ABOVE}),
        ("_corrective", {"_verification", "_lagrangian", *ABOVE}),
        ("_lagrangian", ABOVE),
        ("_optimizers", ABOVE),
        ("_means", {"_differentiable", "_comparison"}),
    ],
)
def test_a_layer_imports_nothing_above_it(folder, forbidden):
    assert not {name.split(".")[0] for name in imported_by(folder)} & forbidden


def test_the_method_of_multipliers_needs_little_of_the_core():
    assert len([x for x in imported_by("_lagrangian") if x.split(".")[0] in CORE]) <= 5
