"""Imports point down the levels of docs/code.md."""

import ast
from pathlib import Path

import fpsolver

PACKAGE = Path(fpsolver.__file__).parent
METHODS = ("evolution", "steady", "particles")
LEVELS = {"__main__": 0, "cli": 1, "studies": 2, "recordings": 2, "dynamics": 3}
LEVELS |= dict.fromkeys(METHODS, 4) | {"spectra": 5, "equation": 6, "theory": 6}
LOWEST = 7
BESIDE = ("storage", "plotting")


def imported_names(path):
    for node in ast.walk(ast.parse(path.read_text(encoding="utf-8"))):
        if isinstance(node, ast.Import):
            yield from (alias.name for alias in node.names)
        elif isinstance(node, ast.ImportFrom):
            assert node.level == 0, f"{path} has a relative import, which this test cannot follow"
            yield from (f"{node.module}.{alias.name}" for alias in node.names)


def imports():
    """Pairs of folders. The package itself, with all its public names, counts as "__init__"."""
    for path in PACKAGE.rglob("*.py"):
        source = path.relative_to(PACKAGE).parts[0].removesuffix(".py")
        for name in imported_names(path):
            package, target, *_ = [*name.split("."), "__init__"]
            if package == "fpsolver" and target != source:
                yield source, "__init__" if target in fpsolver.__all__ else target


PAIRS = set(imports())


def used_by(folder):
    return {target for source, target in PAIRS if source == folder}


def test_no_import_points_up_or_to_another_method():
    pairs = {(a, b) for a, b in PAIRS if a not in BESIDE and b not in BESIDE}
    assert ("cli", "studies") in pairs
    upward = {(a, b) for a, b in pairs if LEVELS.get(a, LOWEST) > LEVELS.get(b, LOWEST)}
    across = {(a, b) for a, b in pairs if a in METHODS and b in METHODS}
    assert upward | across == set()


def test_the_particles_share_nothing_with_the_equation():
    assert "model" in used_by("particles")
    assert not used_by("particles") & {*LEVELS, "__init__"}


def test_the_numerics_know_no_physics():
    assert used_by("numerics") <= {"checks", "errors", "runtime"}


def test_the_plain_solver_shares_no_code_with_the_package():
    names = [*imported_names(PACKAGE.parent / "validation" / "plain.py")]
    assert "numpy" in names
    assert [name for name in names if name.startswith("fpsolver")] == []
