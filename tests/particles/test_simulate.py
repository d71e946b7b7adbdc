"""Arguments, interruption, files and memory."""

import os
import shutil
import signal
import subprocess
import sys
import tracemalloc
from pathlib import Path

import numpy as np
import pytest
import xarray

import fpsolver as fp

PULSE = fp.Forcing(1, start=0.2, stop=7)
MODEL = fp.Model(K=2, gamma=1, D=0.1, coupling=fp.Coupling((1, 0.3)), forcing=[PULSE])
TIMES = np.linspace(0, 8, 5)
SETTINGS = {"N": 9001, "replicas": 2, "seed": 3}


def send(signum):
    def progress(share):
        if share:
            signal.raise_signal(signum)

    return progress


def assert_identical(first, second):
    for name in "t", "moments", "phi", "f":
        assert np.array_equal(getattr(first, name), getattr(second, name))


def test_the_simulator_loads_no_numerics_of_the_pde_side():
    program = (
        "import importlib, pkgutil, sys, fpsolver as fp, fpsolver.particles as package\n"
        "for module in pkgutil.iter_modules(package.__path__):\n"
        "    importlib.import_module(f'fpsolver.particles.{module.name}')\n"
        "fp.long_run_order(fp.Model(K=3, gamma=1), (50, 100), duration=70)\n"
        "print(*{name.split('.')[1] for name in sys.modules if name.startswith('fpsolver.')})"
    )
    environment = os.environ | {"PYTHONPATH": str(Path(fp.__file__).parents[1])}
    loaded = subprocess.check_output([sys.executable, "-c", program], text=True, env=environment)
    shared = "checks errors model moments result runtime storage version"
    assert set(loaded.split()) == {"particles", *shared.split()}


def test_output_times_are_hit_exactly():
    times = [0, 1e-9, 0.1234, np.pi, 3.2]
    start = fp.InPhase(frequency_spread=0)
    ensemble = fp.simulate(fp.Model(gamma=0, mu=5), times, N=3, replicas=2, initial=start, dt=0.3)
    assert ensemble.t.tolist() == times
    assert ensemble.R.shape == ensemble.psi.shape == (2, 5)
    np.testing.assert_allclose(ensemble.Z[1], np.exp(5j * ensemble.t), atol=1e-13)


@pytest.mark.parametrize(("scheme", "signum"), [("heun", signal.SIGINT), ("euler", signal.SIGTERM)])
def test_an_interrupted_run_resumes_to_the_same_bits(tmp_path, scheme, signum):
    settings, path = SETTINGS | {"scheme": scheme}, tmp_path / "run.h5"
    whole = fp.simulate(MODEL, TIMES, **settings)
    with pytest.raises(fp.Interrupted, match="resume") as stop:
        fp.simulate(MODEL, TIMES, **settings, checkpoint=path, progress=send(signum))
    partial = stop.value.partial
    assert stop.value.signum == signum
    assert not partial.complete
    assert 0 < partial.t_final < 8
    assert np.array_equal(partial.moments, whole.moments[:, : partial.t.size])
    assert_identical(fp.load(path), partial)
    resumed = fp.simulate(MODEL, TIMES, **settings, checkpoint=path, resume=True, threads=1)
    assert_identical(resumed, whole)
    assert_identical(fp.load(path), whole)


def test_a_checkpoint_of_format_1_resumes(tmp_path):
    """The file is that of the first release, and so are the values of its unbroken run."""
    path = shutil.copy(Path(__file__).with_name("checkpoint_format_1.h5"), tmp_path)
    saved = fp.load(path)
    assert not saved.complete
    settings = {"N": 40, "replicas": 2, "seed": 3, "checkpoint": path, "resume": True}
    resumed = fp.simulate(saved.model, [1, 2.5, 8], **settings)
    released = [-0.900519091375226 + 0.21661619397327j, -0.889400179355577 + 0.16260744633160j]
    assert resumed.Z[:, -1] == pytest.approx(released, abs=1e-12)
    assert (
        pytest.approx(fp.simulate(saved.model, [1, 2.5, 8], N=40, replicas=2, seed=3).Z, abs=1e-12)
        == resumed.Z
    )


def test_a_crash_leaves_a_checkpoint(tmp_path, monkeypatch):
    monkeypatch.setattr("fpsolver.storage.checkpoint.FIRST_WAIT", 0.0)
    path = tmp_path / "run.h5"
    with pytest.raises(ZeroDivisionError):
        fp.simulate(MODEL, TIMES, **SETTINGS, checkpoint=path, progress=lambda x: 1 / (x == 0))
    assert not fp.load(path).complete


def test_a_finished_run_can_be_extended(tmp_path):
    path = tmp_path / "run.h5"
    fp.simulate(MODEL, TIMES[:3], N=100, checkpoint=path)
    longer = fp.simulate(MODEL, TIMES, N=100, checkpoint=path, resume=True)
    assert_identical(longer, fp.simulate(MODEL, TIMES, N=100))


@pytest.mark.parametrize(
    "change",
    [
        {"model": MODEL.replace(K=3)},
        {"times": [1, 3]},
        {"N": 11},
        {"seed": 1},
        {"dt": 0.01},
        {"initial": fp.InPhase()},
    ],
)
def test_another_run_is_not_resumed(tmp_path, change):
    request = {"model": MODEL, "times": [1, 2], "N": 10, "checkpoint": tmp_path / "run.h5"}
    fp.simulate(**request)
    with pytest.raises(ValueError, match=f"cannot resume.*{next(iter(change))}"):
        fp.simulate(**request | change, resume=True)
    with pytest.raises(FileExistsError):
        fp.simulate(**request | change)


def test_memory_is_that_of_the_oscillators_however_long_the_run():
    fp.simulate(MODEL, 0.1, N=10)
    peaks = []
    for N, end in (1_000_000, 0.02), (10, 10_000):
        tracemalloc.start()
        fp.simulate(MODEL, end, N=N)
        peaks.append(tracemalloc.get_traced_memory()[1])
        tracemalloc.stop()
    assert peaks[0] < 45e6
    assert peaks[1] < 15e6


def test_progress_rises_to_one():
    shares = []
    fp.simulate(MODEL, TIMES, **SETTINGS, progress=shares.append)
    assert shares == sorted(shares)
    assert (shares[0], shares[-1]) == (0, 1)
    assert len(shares) > 2


def test_files(tmp_path):
    ensemble = fp.simulate(MODEL, TIMES, N=20, replicas=3)
    ensemble.save(tmp_path / "run.h5")
    with xarray.open_dataset(tmp_path / "run.h5") as data:
        assert data.R.dims == ("replica", "t")
        assert np.array_equal(data.R, ensemble.R)
    ensemble.save(tmp_path / "run.csv")
    table = np.genfromtxt(tmp_path / "run.csv", delimiter=",", names=True)
    assert np.array_equal(table["Z2_imag"], ensemble.moments[:, :, 1].imag.ravel())


def test_a_step_that_resolves_nothing_is_warned_of():
    with pytest.warns(UserWarning, match="shorten dt"):
        fp.simulate(MODEL, 5, N=10, dt=1)


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        ({"model": None}, "model must be"),
        ({"times": [2, 1]}, "times must increase"),
        ({"times": 1e300}, "steps, past the limit"),
        ({"dt": 1e-12}, "hours, past the limit on work"),
        ({"model": fp.Model(K=1e6, gamma=1), "times": 20}, "hours, past the limit on work"),
        ({"N": 1e7, "times": 1e6}, "hours, past the limit on work"),
        ({"N": 0}, "N must be at least 1"),
        ({"N": 10.5}, "N must be a whole number"),
        ({"N": 1e12}, "memory limit"),
        ({"replicas": 1e9}, "memory limit"),
        ({"seed": -1}, "seed"),
        ({"seed": 2**63}, "seed"),
        ({"dt": 0}, "dt must be positive"),
        ({"scheme": "rk4"}, "scheme must be"),
        ({"threads": 0}, "threads"),
        ({"initial": "uniform"}, "initial must be"),
        ({"resume": True}, "resume needs checkpoint"),
        ({"checkpoint": "run.csv"}, "checkpoint"),
    ],
)
def test_bad_input(arguments, message):
    with pytest.raises(ValueError, match=message):
        fp.simulate(**{"model": MODEL, "times": 1} | arguments)
