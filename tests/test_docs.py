"""The examples of the README and the docs run, and the reference lists what there is."""

import ast
import inspect
import re
import shlex
from pathlib import Path

import numpy as np
import pytest
from matplotlib import pyplot

import fpsolver as fp
from fpsolver.cli.main import main

ROOT = Path(__file__).parents[1]
PAGES = [ROOT / "README.md", *sorted((ROOT / "docs").glob("*.md"))]
REFERENCE = (ROOT / "docs" / "reference.md").read_text(encoding="utf-8")
NUMBER = r"-?\d+(?:\.\d+)?(?:e-?\d+)?"
QUOTED = re.compile(rf"[(\[]?{NUMBER}(?:(?:,| and)? {NUMBER})*[)\]]?(?=$|[:,;…])")


def run_example(code, name, namespace):
    """Run ``code``. A comment that opens with numbers gives the value of its line's expression."""
    lines = code.splitlines()
    for statement in ast.parse(code).body:
        comment = lines[statement.end_lineno - 1].partition("  # ")[2].replace("−", "-")
        quoted = QUOTED.match(comment)
        if not (quoted and isinstance(statement, ast.Expr)):
            exec(compile(ast.Module([statement], []), name, "exec"), namespace)
            continue
        expression = compile(ast.Expression(statement.value), name, "eval")
        value = eval(expression, namespace | {"print": lambda *shown: shown})
        parts = value if isinstance(value, tuple) else [value]
        values = np.concatenate([np.ravel(part) for part in parts])
        numbers = re.findall(NUMBER, quoted[0])
        assert len(values) == len(numbers), f"{comment} does not describe {value}"
        for found, text in zip(values, numbers, strict=True):
            mantissa, _, exponent = text.partition("e")
            last_digit = 10.0 ** (int(exponent or 0) - len(mantissa.partition(".")[2]))
            assert abs(found - float(text)) < last_digit, f"{comment}, but it is {value}"


@pytest.mark.parametrize("page", PAGES, ids=lambda page: page.name)
def test_examples_and_links(page, cli, request):
    text = page.read_text(encoding="utf-8")
    for target in re.findall(r"\]\((?!http)([^)#]+)", text):
        assert (page.parent / target).exists(), target
    blocks = re.findall(r"^```(python|sh)\n(.*?)^```", text, re.DOTALL | re.MULTILINE)
    if page.name == "engines.md":
        request.getfixturevalue("d3")
    namespace = {}
    Path("examples").symlink_to(ROOT / "examples")
    for code in re.findall(r"^```toml\n(.*?)^```", text, re.DOTALL | re.MULTILINE):
        Path("model.toml").write_text(code, encoding="utf-8")
        assert cli("evolve --model model.toml --t-end 0.1").exit_code == 0
    for language, code in blocks:
        if language == "python":
            run_example(code, str(page), namespace)
            pyplot.close("all")
            continue
        for line in code.replace("\\\n", " ").splitlines():
            if line.startswith("fpsolver "):
                result = cli(shlex.split(line, comments=True)[1:])
                assert result.exit_code == 0, f"{line}\n{result.output}"


@pytest.mark.parametrize("code", ["0.876  # 0.874", "print(1, 2.5)  # 1, 2.4: two", "2e-9  # 4e-9"])
def test_a_wrong_number_in_an_example_is_noticed(code):
    with pytest.raises(AssertionError):
        run_example(code, "example", {})


@pytest.mark.parametrize("name", [name for name in fp.__all__ if name[0] != "_"])
def test_the_reference_has_every_name_with_its_arguments(name):
    value = getattr(fp, name)
    if not inspect.isfunction(value):
        assert f"`{name}`" in REFERENCE
        return
    shown = [
        parameter.name + "=" * (parameter.kind is parameter.KEYWORD_ONLY)
        for parameter in inspect.signature(value).parameters.values()
        if parameter.name not in ("progress", "options")
    ]
    assert f"`{name}({', '.join(shown)})`" in REFERENCE


def test_the_reference_has_every_command():
    assert [name for name in main.commands if f"| `{name}` |" not in REFERENCE] == []
