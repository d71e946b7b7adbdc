import tracemalloc

import numpy as np
import pytest

import fpsolver as fp

MODEL = fp.Model(K=2, gamma=1)


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        ({"times": []}, "times is empty"),
        ({"times": [2, 1]}, "times must increase"),
        ({"times": [1, 1]}, "times must increase"),
        ({"times": [-1, 1]}, "times begins at -1"),
        ({"times": [1, np.nan]}, "times must hold finite"),
        ({"times": [[1, 2]]}, "times must be a flat list"),
        ({"times": "soon"}, "times must hold real"),
        ({"tol": 0}, "tol must be positive"),
        ({"tol": np.nan}, "tol must be a finite"),
        ({"engine": "fast"}, "engine must be"),
        ({"basis": "chebyshev"}, 'needs engine="dedalus"'),
        ({"modes": 32}, "modes must be a pair"),
        ({"modes": (0, 8)}, "modes: n_max"),
        ({"modes": (8, 2.5)}, "modes: size"),
        ({"dt": -1}, "dt must be positive"),
        ({"snapshots": [2]}, "snapshots goes on to 2"),
        ({"snapshots": 1}, "snapshots must list"),
        ({"initial": lambda phi, f: 1}, r"Density\(function\)"),
        ({"resume": True}, "resume needs checkpoint"),
        ({"checkpoint": "run.csv"}, "checkpoint is an HDF5 file"),
        ({"model": {"K": 2}}, "model must be"),
    ],
    ids=lambda value: value if isinstance(value, str) else "-".join(value),
)
def test_bad_arguments_are_named(arguments, message):
    with pytest.raises(ValueError, match=message):
        fp.evolve(**{"model": MODEL, "times": [1]} | arguments)


@pytest.mark.parametrize(
    "arguments",
    [
        {"modes": (10**5, 10**5)},
        {"times": range(10**10)},
        {"times": range(10**8)},
        {"modes": (500, 500), "snapshots": np.linspace(0, 1, 9000)},
    ],
    ids=["modes", "times", "output", "snapshots"],
)
def test_requests_past_the_memory_limit_are_refused_first(arguments):
    fp.evolve(MODEL, [0.1])
    tracemalloc.start()
    with pytest.raises(ValueError, match="past the memory limit of 2 GiB"):
        fp.evolve(**{"model": MODEL, "times": [1]} | arguments)
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    assert peak < 1e7


def test_an_unreachable_tolerance_names_one_that_works():
    with pytest.raises(fp.ConvergenceError, match="double precision") as caught:
        fp.evolve(MODEL, [1], tol=1e-17)
    tol = float(str(caught.value).split("tol=")[-1].split()[0])
    assert fp.evolve(MODEL, [1], tol=tol).error <= tol


def test_time_zero_alone_gives_the_initial_condition():
    run = fp.evolve(MODEL, [0])
    assert run.R[0] == pytest.approx(0.4463899658965345, abs=1e-15)  # I₁(1)/I₀(1)
    assert run.final.t == 0
    assert 0 < run.error <= 1e-8


def test_snapshots_are_the_states_at_their_times():
    run = fp.evolve(MODEL, [0, 0.7, 2], snapshots=[0, 0.7, 1.1, 2])
    assert [state.t for state in run.snapshots] == [0, 0.7, 1.1, 2]
    assert [run.snapshots[k].Z for k in (0, 1, 3)] == pytest.approx(run.Z, abs=1e-14)


def test_progress_rises_to_one():
    shares = []
    fp.evolve(MODEL, [200], progress=shares.append)
    assert len(shares) > 1
    assert shares == sorted(shares)
    assert shares[-1] == 1


def test_results_are_frozen_and_leave_the_callers_array_alone():
    times = np.array([1.0, 2.0])
    run = fp.evolve(MODEL, times)
    times[0] = 0.5
    assert run.t[0] == 1
    with pytest.raises(ValueError, match="read-only"):
        run.Z[0] = 0
    assert len(repr(run)) < 120


def test_times_one_rounding_apart_are_the_same_time():
    run = fp.evolve(MODEL, [0.3], snapshots=np.arange(4) * 0.1)
    assert [state.t for state in run.snapshots] == [0, 0.1, 0.2, 0.3]
    assert fp.evolve(MODEL, [0.3, 0.4], initial=fp.evolve(MODEL, [3 * 0.1]).final).R[0] > 0.5


@pytest.mark.parametrize(
    ("model", "arguments", "message"),
    [
        (MODEL, {"times": [20], "dt": 1e-12}, r"2e\+13 steps .* would take about"),
        (MODEL.replace(mu=1), {"times": [1e300]}, "the phases turn by about"),
        (
            MODEL.replace(forcing=fp.Forcing(1, stop=1, every=2)),
            {"times": [1e12]},
            "its pace so far",
        ),
    ],
    ids=["dt", "turning", "cycle"],
)
def test_hopeless_runs_are_refused_with_an_estimate(monkeypatch, model, arguments, message):
    monkeypatch.setattr("fpsolver.evolution.control._TRIAL_WORK", 0.05)
    with pytest.raises((ValueError, fp.ConvergenceError), match=message):
        fp.evolve(model, **arguments)


def test_a_phase_lost_in_rounding_is_not_refined_for_ever():
    model = fp.Model(K=1e6, gamma=1, coupling=fp.Coupling(lags=[0.3]))
    with pytest.raises(fp.ConvergenceError, match="amplified rounding"):
        fp.evolve(model, [20])


def test_a_huge_coupling_is_solved():
    """Locked phases lag by (f − μ)/K, so 1 − R = σ²/2K²."""
    run = fp.evolve(fp.Model(K=1e6, gamma=1), [20])
    assert abs(run.R[0] - (1 - 0.5e-12)) <= run.error
