import signal

import numpy as np
import pytest

import fpsolver as fp

pytestmark = pytest.mark.usefixtures("d3")
BASES = ["hermite", "chebyshev"]
MODEL = fp.Model(K=2, gamma=1)


@pytest.mark.parametrize("basis", BASES)
def test_order_is_five_across_the_edges_of_a_pulse(basis):
    model = MODEL.replace(D=0.2, forcing=fp.Forcing(1, 2, start=0.4, stop=0.8))
    steps = np.array([0.1, 0.05, 0.025, 0.00625])
    method = {"engine": "dedalus", "basis": basis, "modes": (7, 40)}
    *Z, limit = (fp.evolve(model, [1.2], dt=dt, **method).Z[0] for dt in steps)
    errors = abs(np.array(Z) - limit)
    assert np.polyfit(np.log(steps[:-1]), np.log(errors), 1)[0] == pytest.approx(5, abs=0.2)
    assert errors[-1] < 1e-9


@pytest.mark.parametrize("basis", BASES)
def test_mass_is_kept_even_when_poorly_resolved(basis):
    run = fp.evolve(
        MODEL,
        [3],
        initial=fp.VonMises(3, frequency_mean=1),
        engine="dedalus",
        basis=basis,
        modes=(6, 14),
        dt=0.05,
        snapshots=[0, 1, 2, 3],
    )
    assert [state.diagnostics.mass for state in run.snapshots] == pytest.approx([1] * 4, abs=1e-13)
    assert run.modes == (6, 14)
    assert np.isnan(run.error)


@pytest.mark.parametrize("size", [40, 41])
def test_fast_drift_leaks_no_mass_through_the_walls(size):
    method = {"engine": "dedalus", "basis": "chebyshev", "modes": (2, size), "dt": 1e3}
    run = fp.evolve(fp.Model(gamma=1e4), [2e4], **method)
    assert run.final.diagnostics.mass == pytest.approx(1, abs=1e-14)


@pytest.mark.parametrize("basis", BASES)
def test_a_blow_up_raises(basis):
    with pytest.raises(fp.ConvergenceError, match="blew up"):
        fp.evolve(MODEL.replace(K=40), [50], engine="dedalus", basis=basis, modes=(12, 12), dt=1)


def test_a_pulse_does_not_shorten_the_steps_before_it(monkeypatch):
    from fpsolver.evolution.dedalus.scheme import ARK5

    steps, step = [], ARK5.step
    monkeypatch.setattr(ARK5, "step", lambda *a: steps.append(a[1]) or step(*a))
    model = fp.Model(K=0.3, gamma=1, forcing=fp.Forcing(30, start=100, stop=100.02))
    fp.evolve(model, [101], initial=fp.VonMises(0), tol=1e-5, engine="dedalus", modes=(8, 8))
    assert len(steps) < 300


def test_error_is_true_when_snapshots_set_the_steps():
    times = np.linspace(0.05, 0.5, 10)
    run = fp.evolve(MODEL, times, snapshots=times, tol=1e-6, engine="dedalus")
    assert abs(run.Z - fp.evolve(MODEL, times, tol=1e-12).Z).max() <= run.error <= 1e-6


@pytest.mark.parametrize("basis", BASES)
def test_first_resolution_serves_for_the_papers_model(basis, monkeypatch):
    from fpsolver.evolution.dedalus.engine import DedalusEngine

    started, start = [], DedalusEngine.start
    monkeypatch.setattr(DedalusEngine, "start", lambda *a: started.append(a[1]) or start(*a))
    fp.evolve(MODEL, [2], engine="dedalus", basis=basis)
    assert len(started) == 2


@pytest.mark.parametrize("basis", BASES)
def test_an_interrupted_run_resumes(basis, tmp_path):
    model, times = MODEL.replace(mu=2, D=1, forcing=fp.Forcing(1, 1, stop=0.5)), [0.25, 0.75, 1]
    request = {"tol": 1e-5, "engine": "dedalus", "basis": basis, "checkpoint": tmp_path / "run.h5"}
    with pytest.raises(fp.Interrupted):
        fp.evolve(model, times, progress=lambda _: signal.raise_signal(signal.SIGINT), **request)
    assert not fp.load(tmp_path / "run.h5").complete
    run = fp.evolve(model, times, resume=True, **request)
    assert abs(run.Z - fp.evolve(model, times, tol=1e-10).Z).max() <= run.error <= 1e-5


@pytest.mark.parametrize(
    ("request_", "message"),
    [
        ({"modes": (10**5, 10**4)}, "memory limit"),
        ({"modes": (8, 2), "basis": "chebyshev"}, "size must be at least"),
        ({"initial": fp.VonMises(frequency_spread=2)}, "chebyshev"),
    ],
)
def test_what_cannot_be_done_is_refused(request_, message):
    with pytest.raises(ValueError, match=message):
        fp.evolve(MODEL, [1], engine="dedalus", **request_)
