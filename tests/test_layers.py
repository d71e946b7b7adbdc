"""Imports point down the levels of docs/code.md."""

import ast
from pathlib import Path

import fpsolver

PACKAGE = Path(fpsolver.__file__).parent
LEVELS = {"__main__": 0, "cli": 1, "studies": 2, "basis": 4, "theory": 4}
LEVELS |= dict.fromkeys(("evolution", "spectra", "steady", "particles"), 3)
BESIDE = ("storage", "plotting")


def imports():
    for path in PACKAGE.rglob("*.py"):
        source = path.relative_to(PACKAGE).parts[0].removesuffix(".py")
        for node in ast.walk(ast.parse(path.read_text(encoding="utf-8"))):
            if isinstance(node, ast.ImportFrom) and node.module.startswith("fpsolver"):
                for alias in node.names:
                    yield source, f"{node.module}.{alias.name}".split(".")[1]


def test_no_import_points_up_or_to_another_method():
    pairs = {(a, b) for a, b in imports() if a != b and a not in BESIDE and b not in BESIDE}
    assert ("cli", "studies") in pairs
    upward = {(a, b) for a, b in pairs if LEVELS.get(a, 5) > LEVELS.get(b, 5)}
    across = {(a, b) for a, b in pairs if LEVELS.get(a) == LEVELS.get(b) == 3}
    assert upward | across == set()
