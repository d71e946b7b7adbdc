"""The examples of the README and the docs run, and the reference lists what there is."""

import inspect
import re
import shlex
from pathlib import Path

import pytest
from matplotlib import pyplot

import fpsolver as fp
from fpsolver.cli.main import main

ROOT = Path(__file__).parents[1]
PAGES = [ROOT / "README.md", *sorted((ROOT / "docs").glob("*.md"))]
REFERENCE = (ROOT / "docs" / "reference.md").read_text(encoding="utf-8")


@pytest.mark.parametrize("page", PAGES, ids=lambda page: page.name)
def test_examples_and_links(page, cli, request):
    text = page.read_text(encoding="utf-8")
    for target in re.findall(r"\]\((?!http)([^)#]+)", text):
        assert (page.parent / target).exists(), target
    blocks = re.findall(r"^```(python|sh)\n(.*?)^```", text, re.DOTALL | re.MULTILINE)
    if page.name == "engines.md":
        request.getfixturevalue("d3")
    namespace = {}
    for language, code in blocks:
        if language == "python":
            exec(compile(code, str(page), "exec"), namespace)
            pyplot.close("all")
            continue
        for line in code.replace("\\\n", " ").splitlines():
            if line.startswith("fpsolver "):
                result = cli(shlex.split(line, comments=True)[1:])
                assert result.exit_code == 0, f"{line}\n{result.output}"
    if page.name == "README.md":
        assert namespace["run"].R[-1] == pytest.approx(0.8757761208, abs=1e-8)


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
