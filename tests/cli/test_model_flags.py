"""The model and the start that flags and TOML files give to any command."""

import json
from pathlib import Path

import click
import pytest
from click.testing import CliRunner

import fpsolver as fp
from fpsolver.cli.group import Commands
from fpsolver.cli.options import initial_options, model_options

EXAMPLES = Path(__file__).parents[2] / "examples"
TEXT = """\
K = 2  # Größe
gamma = 0.7
matrix = [[0.9, 0.2], [0.7, -0.3]]
[coupling]
lags = [0.4]
[populations.core]
mu = 0.3
share = 0.4
forcing = [{strength = 0.3, start = 6, stop = 18, every = 24, harmonic = 2}]
[populations.shell]
gamma = 2
delta = 0.1
"""
LIGHT = fp.Forcing(0.3, start=6, stop=18, every=24, harmonic=2)
NETWORK = fp.Network(
    K=2,
    populations={
        "core": fp.Population(gamma=0.7, mu=0.3, share=0.4, forcing=(LIGHT,)),
        "shell": fp.Population(gamma=2, delta=0.1),
    },
    matrix=[[0.9, 0.2], [0.7, -0.3]],
    coupling=fp.Coupling(lags=(0.4,)),
)


@pytest.fixture
def given(tmp_path, monkeypatch):
    """The model and the start for some flags and a file, or else the message."""
    monkeypatch.chdir(tmp_path)
    group, seen = Commands(), []

    @click.command()
    @model_options()
    @initial_options
    def show(model, initial):
        seen.append((model, initial))

    group.add_command(show)

    def run(flags="", content=TEXT):
        Path("m.toml").write_bytes(content.encode() if isinstance(content, str) else content)
        line = f"show {'--model m.toml' * bool(content)} {flags}"
        result = CliRunner().invoke(group, line, catch_exceptions=False)
        return result.stderr if result.exit_code else seen[-1]

    return run


@pytest.mark.parametrize("encoding", ["utf-8", "utf-8-sig", "utf-16", "cp1252"])
@pytest.mark.parametrize("newline", ["\n", "\r\n", "\r"])
def test_a_file_as_any_editor_saves_it(given, encoding, newline):
    assert given(content=TEXT.replace("\n", newline).encode(encoding))[0] == NETWORK


def test_a_file_pasted_from_a_web_page(given):
    assert given(content=TEXT.replace(" = ", "\xa0=\xa0"))[0] == NETWORK


def test_flags_override_the_file(given):
    model, _ = given("-K 3 --gamma 5 --set core.gamma=6 --lags 0.1 --set core.forcing-strength=1")
    changes = {"core.gamma": 6, "shell.gamma": 5, "core.forcing_strength": 1}
    assert model == NETWORK.replace(K=3, lag=0.1, **changes)
    assert given("--gamma 1 --delta 2", "sigma = 0")[0] == fp.Model(gamma=1, sigma=0, delta=2)


def test_a_coupling_for_each_pair(given):
    pairs = "coupling = [[{lags = [0.1]}, {}], [{weights = [1, 2]}, {}]]\n"
    model, _ = given(content=pairs + TEXT.replace("[coupling]\nlags = [0.4]\n", ""))
    assert model.gains[:, 1, 0] == pytest.approx([1.4, 2.8])


def test_flags_for_one_population(given):
    flags = "--gamma 0 --delta 1 --forcing strength=0.3,start=6,stop=18,every=24,harmonic=2"
    assert given(flags, "")[0] == fp.Model(gamma=0, delta=1, forcing=(LIGHT,))
    assert "'every'" in given("--gamma 0 --forcing strength=1,evry=2", "")


def test_a_start_for_each_population(given):
    starts = {"core": fp.VonMises(5, 1), "shell": fp.VonMises(0.5, 1)}
    assert given("--concentration 5,0.5 --centre 1")[1] == starts
    assert "one for each" in given("--centre 1,2,3")


@pytest.mark.parametrize(
    ("old", "new", "words"),
    [
        ("gamma = 2", "gama = 2", ["'shell'", "'gama'", "Did you mean 'gamma'"]),
        ("K = 2", "k = 2", ["Did you mean 'K'"]),
        ("every", "evry", ["'core'", "forcing", "Did you mean 'every'"]),
        ("lags", "lag", ["Did you mean 'lags'"]),
        ("gamma = 0.7", "", ["'core'", "gamma is missing"]),
        ("delta = 0.1", "K = 1", ["move it above"]),
        ("share = 0.4", "share = -1", ["'core'", "share must be zero or positive"]),
        ("every = 24", "every = 6", ["longer than every"]),
        (", [0.7, -0.3]", "", ["shape (1, 2)", "2 populations"]),
        ("shell", "core", ["twice", "[populations.core]"]),
        ("mu = 0.3", "mu = 0,3", ["line 7", "'mu = 0,3'"]),
        ("mu = 0.3", "mu = '0.3'", ["mu must be a finite real number"]),
    ],
)
def test_a_mistake_is_named(given, old, new, words):
    message = given(content=TEXT.replace(old, new))
    assert [word for word in ["m.toml", *words] if word not in message] == []
    assert message.count("\n") == 1


def test_files_that_are_no_model(given):
    assert "cannot read the model none.toml" in given("--model none.toml", "")
    assert "not text" in given(content=bytes(range(256)))
    assert "save the file as UTF-8" in given(content='[populations."ö"]'.encode("cp1252"))
    assert "past the limit" in given(content="#" * (2**24 + 1))


@pytest.mark.parametrize("path", sorted(EXAMPLES.glob("*.toml")), ids=lambda path: path.stem)
def test_the_command_in_each_example_runs(cli, path):
    (line,) = [each for each in path.read_text().splitlines() if each.startswith("#   fpsolver ")]
    words = line.replace("examples/", f"{EXAMPLES}/").split()[2:]
    result = cli([*words, "--json"])
    assert result.exit_code == 0, result.output
    assert json.loads(result.stdout)["model"]["K"] > 0
