"""``fpsolver particles``."""

import signal
from pathlib import Path

import numpy as np
import pytest

import fpsolver as fp

PAPER = fp.Model(K=2, gamma=1)
COMMAND = "particles -K 2 --gamma 1"


def test_it_gives_what_the_library_does(cli):
    flags = "--weights 1,0.4 --times 1,2 -N 1e3 --replicas 3 --seed 4 --scheme euler --in-phase"
    data = cli.json(f"{COMMAND} {flags} --out run.h5 --plot run.png")
    model = PAPER.replace(coupling=fp.Coupling((1, 0.4)))
    settings = {"N": 1000, "replicas": 3, "seed": 4, "scheme": "euler", "initial": fp.InPhase()}
    expected = fp.simulate(model, [1, 2], **settings)
    assert data["R"] == expected.R.tolist()
    assert np.array_equal(np.array(data["moments"]) @ [1, 1j], expected.moments)
    assert np.array_equal(fp.load("run.h5").phi, expected.phi)
    assert Path("run.png").stat().st_size > 10_000


def test_the_file_alone_is_enough_to_resume(cli):
    settings = {"N": 20_000, "seed": 2, "initial": fp.VonMises(3)}
    with pytest.raises(fp.Interrupted):
        fp.simulate(
            PAPER,
            [1, 9],
            **settings,
            checkpoint="run.h5",
            progress=lambda share: share and signal.raise_signal(signal.SIGINT),
        )
    data = cli.json("particles --out run.h5 --resume")
    assert data["R"] == fp.simulate(PAPER, [1, 9], **settings).R.tolist()


def test_sizes_run_the_protocol(cli):
    data = cli.json(f"{COMMAND} --sizes 100,200 --t-end 100 --plot limit.png --out limit.csv")
    assert data["R"] == fp.long_run_order(PAPER, (100, 200), duration=100).R
    assert Path("limit.csv").read_text().startswith("N,mean,standard_error")
    below = cli("particles -K 0.3 --gamma 1 --sizes 100,400 --t-end 100")
    assert "R∞ = " in below.stdout
    assert below.stderr.startswith("Warning: the runs look to be at or below threshold")


@pytest.mark.parametrize(
    ("line", "message"),
    [
        ("particles --t-end 1", "--gamma"),
        (COMMAND, "--t-end"),
        (f"{COMMAND} --t-end 1 -N 0", "N must be at least 1"),
        (f"{COMMAND} --t-end 1 --resume", "--resume needs --out"),
        (f"{COMMAND} --sizes 100,200 -N 5", "--sizes makes its own"),
    ],
)
def test_bad_input(cli, line, message):
    assert message in cli.error(line)
