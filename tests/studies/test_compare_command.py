"""``fpsolver compare``."""

import json
from pathlib import Path

import pytest

import fpsolver as fp

TIMES = "--gamma 1 --t-end 3 --points 16"


@pytest.mark.parametrize("extras", ["", "--sigma 0 -D 0.3 --weights 1,0.4"])
def test_agreement(cli, extras):
    data = cli.json(f"compare -K 2 {TIMES} {extras} -N 500 --out c.h5 --plot c.png")
    assert data["consistent"] is True
    assert data["z"] == fp.load("c.h5").z.tolist()
    assert max(map(abs, data["z"])) <= data["threshold"]
    assert Path("c.png").stat().st_size > 10_000


def test_saved_results_that_disagree_exit_with_3(cli):
    cli(f"evolve -K 2 {TIMES} --out pde.h5")
    cli(f"particles -K 2.1 {TIMES} -N 2000 --replicas 32 --out particles.h5")
    result = cli("compare pde.h5 particles.h5 --out tests.csv")
    assert result.exit_code == 3
    assert "NOT consistent" in result.stdout
    assert "another model" in result.stderr
    assert Path("tests.csv").read_text().startswith("quantity,t,difference")
    as_json = cli("compare particles.h5 pde.h5 --json")
    assert as_json.exit_code == 3
    assert json.loads(as_json.stdout)["consistent"] is False


@pytest.mark.parametrize(
    ("line", "message"),
    [
        ("compare", "--gamma"),
        ("compare a.h5", "Give two files"),
        ("compare a.h5 b.h5 -N 500", "Give two files"),
        ("compare a.h5 b.h5", "no such file"),
        (f"compare {TIMES} --replicas 2", "replicas is 2"),
    ],
)
def test_bad_input(cli, line, message):
    assert message in cli.error(line)
