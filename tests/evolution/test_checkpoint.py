import shutil
import signal
import subprocess
import sys
import time
from pathlib import Path

import numpy as np
import pytest

import fpsolver as fp

MODEL = fp.Model(K=2, gamma=1, mu=0.3, coupling=fp.Coupling(lags=(0.2,)))
TIMES = np.linspace(0, 60, 31)
SAVING_AT_ONCE = (
    "import runpy, fpsolver.storage.checkpoint as c; c.FIRST_WAIT = 0; "
    "runpy.run_module('fpsolver', run_name='__main__')"
)


def interrupted(**arguments):
    def press_ctrl_c(share):
        if share > 0.01:
            signal.raise_signal(signal.SIGINT)

    with pytest.raises(fp.Interrupted) as caught:
        fp.evolve(MODEL, TIMES, progress=press_ctrl_c, **arguments)
    return caught.value.partial


def test_ctrl_c_keeps_what_is_done_even_without_a_file():
    partial = interrupted()
    whole = fp.evolve(MODEL, TIMES)
    assert not partial.complete
    assert 0 < len(partial.t) < len(TIMES)
    assert abs(partial.Z - whole.Z[: len(partial.t)]).max() <= partial.error + whole.error
    assert signal.getsignal(signal.SIGINT) is signal.default_int_handler


@pytest.mark.parametrize("fixed", [{}, {"modes": (16, 16)}, {"dt": 0.01}], ids=str)
def test_a_resumed_run_equals_an_unbroken_one(tmp_path, fixed):
    arguments = {"snapshots": [0, 1, 50], **fixed}
    path = tmp_path / "run.h5"
    interrupted(checkpoint=path, **arguments)
    assert not fp.load(path).complete
    resumed = fp.evolve(MODEL, TIMES, checkpoint=path, resume=True, **arguments)
    whole = fp.evolve(MODEL, TIMES, **arguments)
    assert abs(resumed.Z - whole.Z).max() <= 1e-8
    assert [state.t for state in resumed.snapshots] == [0, 1, 50]
    assert np.array_equal(fp.load(path).Z, resumed.Z)


@pytest.mark.parametrize(
    "change",
    [
        {"model": MODEL.replace(K=3)},
        {"times": TIMES[:-1]},
        {"tol": 1e-6},
        {"initial": fp.InPhase()},
    ],
    ids=lambda change: next(iter(change)),
)
def test_another_run_is_not_resumed_or_replaced(tmp_path, change):
    path = tmp_path / "run.h5"
    interrupted(checkpoint=path)
    before = path.read_bytes()
    with pytest.raises(ValueError, match=f"differs in its {next(iter(change))}"):
        fp.evolve(**{"model": MODEL, "times": TIMES} | change, checkpoint=path, resume=True)
    with pytest.raises(FileExistsError):
        fp.evolve(MODEL, TIMES, checkpoint=path)
    assert path.read_bytes() == before


@pytest.mark.parametrize("signum", [signal.SIGINT, signal.SIGTERM, signal.SIGKILL], ids=str)
def test_the_command_survives_a_signal(tmp_path, cli, signum):
    # A drive at two frequencies rules out long steps. These are too weak to show in Z.
    path, end = tmp_path / "run.h5", 1000
    weak = "--forcing strength=1e-15,frequency=0.3 --forcing strength=1e-15,frequency=1"
    line = f"evolve -K 2 --gamma 1 --mu 0.3 --tol 1e-6 {weak} --t-end {end} --out {path}"
    process = subprocess.Popen(
        [sys.executable, "-c", SAVING_AT_ONCE, *line.split()],
        stderr=subprocess.PIPE,
        text=True,
        preexec_fn=lambda: signal.signal(signal.SIGINT, signal.SIG_DFL),
    )
    while not path.exists() and process.poll() is None:
        time.sleep(0.02)
    process.send_signal(signum)
    message = process.communicate()[1]
    if signum != signal.SIGKILL:
        assert process.returncode == 128 + signum
        assert "--resume" in message
        assert "Traceback" not in message
    assert 0 < fp.load(path).final.t < end
    data = cli.json(f"evolve --out {path} --resume")
    assert len(data["t"]) == 201
    assert abs(complex(*data["Z"][-1]) - 0.8757761209594133 * np.exp(0.3j * end)) <= data["error"]


def test_a_checkpoint_of_format_1_is_finished(tmp_path, cli):
    """The first release wrote it, and was stopped at t = 3, in the middle of the pulse."""
    shutil.copy(Path(__file__).with_name("checkpoint_format_1.h5"), "run.h5")
    data, run = cli.json("evolve --out run.h5 --resume"), fp.load("run.h5")
    assert run.complete
    assert data["t"] == list(range(9))
    assert abs(run.Z - fp.evolve(run.model, run.t, tol=1e-9).Z).max() <= run.error <= 1e-5


def test_a_network_is_resumed(tmp_path):
    groups = {"a": fp.Population(gamma=1, mu=0.3), "b": fp.Population(gamma=0, sigma=0, delta=0.3)}
    arguments = {"model": fp.Network(K=2, populations=groups), "times": TIMES, "tol": 1e-6}
    arguments |= {"initial": {"a": fp.InPhase(), "b": fp.VonMises(1, 2)}}
    whole, path = fp.evolve(**arguments), tmp_path / "run.h5"
    with pytest.raises(fp.Interrupted):
        fp.evolve(**arguments, checkpoint=path, progress=lambda _: signal.raise_signal(2))
    resumed = fp.evolve(**arguments, checkpoint=path, resume=True)
    distance = abs(resumed.population_moments - whole.population_moments).max()
    assert distance <= resumed.error <= 1e-6
