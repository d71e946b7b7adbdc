import numpy as np
import pytest

import fpsolver as fp
from fpsolver.evolution.engine import Resolution
from fpsolver.evolution.native.engine import NativeEngine
from validation.transients import EXTENDED_TRANSIENTS, TRANSIENTS

MAIN = TRANSIENTS[0]


@pytest.mark.parametrize("case", [MAIN, *EXTENDED_TRANSIENTS], ids=lambda case: case.name)
def test_fixed_steps_have_order_five_also_across_a_pulses_edges(case):
    def states(dt):
        fixed = {"modes": (7, 8), "dt": dt, "snapshots": np.arange(1, 7) / 2}
        run = fp.evolve(case.model, [3], initial=case.initial, **fixed)
        return np.array([state.coefficients for state in run.snapshots])

    steps, exact = 1 / np.array([48, 64, 128]), states(1 / 512)
    errors = [abs(states(dt) - exact).max() for dt in steps]
    assert np.polyfit(np.log(steps), np.log(errors), 1)[0] == pytest.approx(5, abs=0.25)
    assert errors[-1] < 2e-10


def test_the_error_falls_exponentially_with_the_resolution():
    runs = [fp.evolve(MAIN.model, MAIN.t, modes=(n, n), tol=1e-12) for n in range(8, 41, 8)]
    errors = np.array([abs(run.Z - MAIN.Z).max() for run in runs])
    assert (errors[1:] < errors[:-1] / 10).all()
    assert errors[-1] < 1e-11


@pytest.mark.parametrize("fixed", [{"modes": (16, 20)}, {"dt": 0.01}])
def test_an_error_that_was_not_estimated_is_nan(fixed):
    run = fp.evolve(MAIN.model, MAIN.t[:3], **fixed)
    assert np.isnan(run.error)
    assert np.isnan(run.final.diagnostics.density_error)
    assert run.modes == fixed.get("modes", run.modes)
    assert abs(run.Z - MAIN.Z[:3]).max() < 1e-4


def test_a_dense_grid_is_as_accurate_as_a_sparse_one():
    t = np.linspace(0, 20, 200_001)
    run = fp.evolve(MAIN.model, t)
    assert np.array_equal(run.t, t)
    assert abs(run.Z[10_000::10_000] - MAIN.Z).max() <= run.error <= 1e-8


def test_a_fixed_step_that_is_unstable_raises():
    with pytest.raises(fp.ConvergenceError, match="blew up"):
        fp.evolve(fp.Model(K=30, gamma=1), [20], modes=(64, 16), dt=0.5)


@pytest.mark.parametrize(("axis", "poor"), [("n_max", 7), ("size", 8), ("step", 1e-4)])
def test_a_miss_is_traced_to_the_axis_that_caused_it(monkeypatch, axis, poor):
    ample = {"n_max": 47, "size": 60, "reach": 0, "step": 1e-9}
    monkeypatch.setattr(
        NativeEngine, "first", lambda _: Resolution.from_plain(ample | {axis: poor})
    )
    # From a small seed nothing is hard at first, so the miss comes late.
    arguments = {"model": MAIN.model, "times": [20], "initial": fp.VonMises(1e-3)}
    run = fp.evolve(**arguments)
    assert run.settings["twin"] | {axis: poor} == ample | {axis: poor}
    monkeypatch.undo()
    assert abs(run.Z - fp.evolve(**arguments, tol=1e-11).Z) <= run.error <= 1e-8
