import numpy as np
import pytest
from scipy.linalg import expm

import fpsolver as fp
from fpsolver.recordings.cells.kalman import innovations
from fpsolver.recordings.cells.phases import common_period, cycle_phases
from validation.recordings import simulated
from validation.recordings.cells import QUANTITIES, STANDARD, covers, trial

UNCOUPLED = STANDARD.replace(K=0)


def fit(t, values, **options):
    return fp.fit(fp.Recording(t=t, values=values), "cells", **options)


def small(model=STANDARD, **recorded):
    return simulated.cells(model, np.random.default_rng(0), **({"N": 30, "days": 6} | recorded))


def test_coupled_cells_give_back_their_parameters():
    row = trial(1, STANDARD)
    assert all(covers(row, name) for name in QUANTITIES)
    assert row["K_fit"] == pytest.approx(0.04, rel=0.2)
    assert 0.02 < row["K_low"] < row["K_high"] < 0.07
    assert row["period_high"] - row["period_low"] < 0.5


def test_free_cells_that_have_fanned_out_before_the_window_are_not_called_coupled():
    row = trial(2, UNCOUPLED.replace(sigma=0.02, gamma=0.005), 48, days=9, concentration=np.inf)
    assert all(covers(row, name) for name in QUANTITIES)
    assert row["K/Kc_high"] < 0.7


def test_the_filter_gives_the_exact_likelihood_of_a_free_cell():
    variance, gamma, D, start, cycles, fine = 0.2, 0.7, 0.03, 0.5, 5, 200
    # The covariance of (φ, f) on a fine grid, by Van Loan's method, and then of the cycles' means.
    drift = np.array([[0, 1], [0, -gamma]])
    noise = np.diag([2 * D, 2 * gamma * variance])
    both = expm(np.block([[-drift, noise], [np.zeros((2, 2)), drift.T]]) / fine)
    step, added = both[2:, 2:].T, both[2:, 2:].T @ both[:2, 2:]
    own, cross = np.diag([start, variance]), np.zeros((2, 0))
    covariance = np.zeros((cycles * fine, cycles * fine))
    for k in range(cycles * fine):
        cross = np.c_[cross, own[:, 0]]
        covariance[k, : k + 1] = covariance[: k + 1, k] = cross[0]
        own, cross = step @ own @ step.T + added, step @ cross
    means = covariance.reshape(cycles, fine, cycles, fine).mean((1, 3))
    error, carried = np.array([0.2, 0.3, 0.25, 0.1, 0.2]), 0.3
    neighbours = np.eye(cycles, k=1) + np.eye(cycles, k=-1)
    means += np.outer(error, error) * (np.eye(cycles) + neighbours * carried / (1 + carried**2))
    phase = np.array([0.3, 0.9, np.nan, 1.2, 2.0])
    seen = np.isfinite(phase)
    means = means[seen][:, seen]

    zero = np.zeros((1, cycles, 32))
    alone = np.array([-1]), np.zeros(1), np.zeros(1), np.array([False]), zero, zero, zero[0]
    rates = (variance, gamma, D)
    v, s = innovations(phase[None], error[None], *alone, rates, (start, 0.0, 0.0), carried)
    assert np.log(s).sum() == pytest.approx(np.linalg.slogdet(means)[1], abs=0.01)
    squares = phase[seen] @ np.linalg.solve(means, phase[seen])
    assert (v**2 / s).sum() == pytest.approx(squares, rel=0.01)


def test_the_errors_of_the_phases_are_as_stated_and_nearly_independent():
    t, values = simulated.cells(UNCOUPLED, np.random.default_rng(3), N=300)
    true = simulated.phases(UNCOUPLED, t, 300, np.random.default_rng(3), 2.0)
    found = cycle_phases(t, values, common_period(t, values, (16, 40)))
    errors = np.angle(np.exp(1j * (found.phase - true.reshape(10, 48, -1).mean(1).T)))
    z = (errors - np.nanmean(errors, axis=0)) / np.sqrt(found.variance)
    assert 0.9 < np.nanstd(z) < 1.3
    assert abs(np.nanmean(z[:, 1:] * z[:, :-1])) < 0.1


def test_fixed_values_are_held_and_the_model_follows_the_cells_synchrony():
    fixed = {"period": 24.5, "K": 0.04, "D": 3e-4}
    result = fit(*small(N=100, concentration=1.0), fixed=fixed)
    assert {name: result.intervals[name] for name in fixed} == {k: (v, v) for k, v in fixed.items()}
    low, high = result.intervals["K/Kc"]
    assert low < 0.04 / fp.critical_coupling(STANDARD) < high < 5
    assert np.nanmax(result.observed) - np.nanmin(result.observed) > 0.3
    assert np.nanmax(abs(result.observed - result.fitted)) < 0.1


def test_a_locked_stretch_does_not_pass_for_a_measure_of_the_coupling():
    result = fit(*small(STANDARD.replace(K=0.2), days=8), window=(72, None))
    low, high = result.intervals["K"]
    assert low < 0.2
    assert high == np.inf
    assert "says little about K" in " ".join(str(result).split())


@pytest.mark.filterwarnings("ignore:The light jumps")
def test_blank_flat_and_short_traces_and_spikes_are_left_out():
    t, values = small(days=8, scatter=0.2)
    rng = np.random.default_rng(1)
    values[:, 0], values[:, 1], values[20:, 2] = np.nan, 5.0, np.nan
    values[:, 3:6] = 10 + simulated.noise(t, 3, rng, memory=2.5)
    values[rng.integers(len(t), size=40), rng.integers(6, 30, size=40)] *= 50
    values[:150, 6:10] = values[250:, 10:14] = np.nan
    result = fit(t, values, fixed={"gamma": 0.01, "D": 3e-4})
    assert result.details[0]["cells_used"] == 24
    assert result.intervals["K"][0] < 0.04 < result.intervals["K"][1] < 0.12


def test_a_break_of_days_leaves_the_longer_stretch():
    t, values = small(days=11)
    values[(t > 130) & (t < 220)] = np.nan
    result = fit(t, values, fixed={"gamma": 0.01, "D": 3e-4})
    assert result.intervals["period"][0] < 24.5 < result.intervals["period"][1]
    assert "Only 0 to 1" in str(result)


@pytest.mark.parametrize("count", [3, 5, 20])
def test_the_noise_of_a_few_cells_seldom_shows_a_period(count):
    t, rng = np.arange(0, 144, 0.5), np.random.default_rng(0)
    blanks = (1 + 0.2 * simulated.noise(t, count, rng, memory=5) for _ in range(60))
    assert sum(common_period(t, values, (16, 40)) is not None for values in blanks) <= 3
    assert common_period(*small(N=count), (16, 40)) == pytest.approx(24.5, rel=0.1)


def test_noise_has_no_rhythm():
    t, rng = np.arange(0, 200, 0.5), np.random.default_rng(0)
    values = simulated.trends(t, 50, rng) * (1 + 0.2 * simulated.noise(t, 50, rng, memory=8))
    assert fit(t, values).status[0] == "no rhythm"


@pytest.mark.parametrize(
    ("recorded", "message"), [({"N": 2}, "3 or more traces"), ({"days": 2}, "needs 3 cycles")]
)
def test_too_little_is_refused(recorded, message):
    with pytest.raises(ValueError, match=message):
        fit(*small(**recorded))
