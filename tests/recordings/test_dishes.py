"""The estimator for dishes, against closed forms, direct solutions and particles."""

import math

import numpy as np
import pytest

import fpsolver as fp
from fpsolver.recordings.dishes.envelopes import envelopes
from fpsolver.recordings.dishes.search import explore
from fpsolver.recordings.disturbances import find_jumps, shared_jumps, usable
from fpsolver.recordings.estimate import LEVEL
from validation.recordings import dishes, simulated

T = np.arange(0, 144, 0.5)
NOISE = np.random.default_rng(0).standard_normal(T.size)
CULTURE = fp.Model(mu=2 * np.pi / 24.5, sigma=0.02, gamma=0.02)


def fit(light, t=T, **options):
    return fp.fit(fp.Recording(t=t, values=light), kind="dishes", **options)


def uncoupled(t, sigma, gamma):
    """Re Z in closed form: the phase is Gaussian."""
    envelope = np.exp(-((sigma / gamma) ** 2) * (gamma * t + np.expm1(-gamma * t)))
    return envelope * np.cos(CULTURE.mu * t + 1)


@pytest.mark.parametrize(
    ("sigma", "gamma", "D", "reduced"),
    [(0.012, 0.01, 0, 0.3), (0.03, 0, 0, 1.05), (0.05, 0.3, 0, 0.8), (0.12, 0.02, 0, 1.6),
     (0.02, 0.005, 0.004, 0.7)],
)  # fmt: skip
def test_the_table_of_envelopes_agrees_with_the_solver(sigma, gamma, D, reduced):
    model, t = fp.Model(sigma=sigma, gamma=gamma, D=D), np.arange(0, 400, 4.0)
    Kc = fp.critical_coupling(model)
    R = fp.evolve(model.replace(K=reduced * Kc), t, initial=fp.InPhase(), tol=1e-4).R
    table, rates = envelopes(noisy=D > 0), np.array([[sigma], [gamma], [D]])
    assert table.critical_coupling(*rates) == pytest.approx(Kc, rel=5e-3)
    assert table.at(t, *rates, np.array([reduced]))[0] == pytest.approx(R, abs=5e-3)


def test_the_search_finds_the_profile_of_a_curved_valley():
    def valley(x):
        return ((x[:, 0] - 0.5) / 0.1) ** 2 + ((x[:, 1] - x[:, 0] ** 2) / 0.002) ** 2, x

    cloud = explore(valley, np.random.default_rng(0).random((500, 2)), generations=24)
    x, deviance = cloud.profile(0, endless=False)
    assert deviance == pytest.approx(((x - 0.5) / 0.1) ** 2, rel=0.05, abs=0.1)
    assert np.ptp(cloud.within(LEVEL).points[:, 0]) == pytest.approx(2 * 0.196, rel=0.01)


@pytest.mark.parametrize("baseline", [0, 100 * np.exp(-T / 60)], ids=["detrended", "falling"])
def test_spread_and_drift_are_recovered(baseline):
    rhythm = 0.6 * uncoupled(T, 0.02, 0.02) + 0.005 * NOISE
    found = fit(baseline * (1 + rhythm) if np.any(baseline) else rhythm, fixed={"K": 0})
    assert found.values["period"] == pytest.approx(24.5, abs=0.03)
    assert found.model.sigma == pytest.approx(0.02, rel=0.08)
    assert found.model.gamma == pytest.approx(0.02, rel=0.3)
    assert 0.012 < found.intervals["sigma"][0] < 0.02 < found.intervals["sigma"][1] < 0.03
    assert 0 < found.intervals["gamma"][0] < 0.02 < found.intervals["gamma"][1] < 0.06
    assert found.intervals["K"] == (0, 0)
    assert found.table["prefers_drift"][0]


def test_a_fall_to_a_plateau_measures_the_coupling():
    model = CULTURE.replace(sigma=0.04, gamma=0.01, K=0.07)
    Z = fp.evolve(model, T, initial=fp.InPhase(), tol=1e-4).Z
    found = fit(2 + Z.real + 0.01 * NOISE)
    assert 0.02 < found.intervals["K"][0] < 0.07 < found.intervals["K"][1] < 0.11
    assert found.intervals["K/Kc"][0] > 1
    assert "attract each other strongly" in " ".join(found.summary().split())
    again = fp.evolve(found.model, T, initial=fp.InPhase(), tol=1e-4).Z
    assert abs(again - Z).max() < 0.02


def test_a_damped_cosine_gives_bounds_and_no_evidence_for_drift():
    found = fit(3 + np.exp(-0.015 * T) * np.cos(CULTURE.mu * T) + 0.02 * NOISE)
    row = {name: column[0] for name, column in found.table.items()}
    assert row["cosine_period"] == pytest.approx(24.5, abs=0.05)
    assert row["cosine_damping"] == pytest.approx(0.015, rel=0.07)
    assert not row["prefers_drift"]
    assert row["sigma_low"] > 0 and row["sigma_high"] == row["gamma_high"] == math.inf
    assert row["K_low"] == 0 and row["K_over_Kc_high"] < 1


def test_a_rhythm_that_does_not_fade_fixes_only_its_period():
    found = fit(3 + np.cos(CULTURE.mu * T) + 0.02 * NOISE)
    assert {name for name, ends in found.intervals.items() if ends != (0, math.inf)} == {"period"}
    assert "hardly fades" in found.summary()


def test_a_window_keeps_the_time_of_the_reset():
    light, held = 3 + uncoupled(T, 0.02, 0.001) + 0.005 * NOISE, {"K": 0, "gamma": 0.001}
    late = fit(light, window=(36, None), fixed=held)
    assert late.t[0] == 36
    assert late.model.sigma == pytest.approx(0.02, rel=0.03)
    moved = fit(light[72:], t=T[72:] + 1000, reset=1000, fixed=held)
    assert moved.values == pytest.approx(late.values, rel=1e-3)


def test_other_periods_than_a_day():
    light = 3 + uncoupled(T, 0.02, 0.02) + 0.02 * NOISE
    assert fit(light, t=T / 10, periods=(1.5, 4)).values["period"] == pytest.approx(2.45, abs=0.01)
    assert fit(light, t=T / 2).model is None


@pytest.mark.parametrize("seed", range(4))
def test_intervals_cover_the_truth_of_particles(seed):
    row = dishes.trial(seed)
    assert [name for name in dishes.QUANTITIES if not dishes.covers(row, name)] == []
    assert row["period_high"] - row["period_low"] < 1.5


def test_replicates_narrow_the_intervals_and_leave_out_an_empty_well():
    rng = np.random.default_rng(3)
    wells = [simulated.dish(CULTURE, rng, N=2000)[1] for _ in range(3)]
    alone, together = fit(wells[0]), fit(np.transpose([*wells, 5 + NOISE]), replicates="all")
    low, high = together.intervals["period"]
    assert low < 24.5 < high
    assert high - low < 0.75 * np.ptp(alone.intervals["period"])
    assert together.row_notes[0][0].startswith("4 is left out")


def test_wells_with_no_rhythm_get_no_numbers():
    rng = np.random.default_rng(1)
    noisy = simulated.trends(T, 4, rng) * (1 + 0.05 * simulated.noise(T, 4, rng, memory=3))
    found = fit(np.column_stack([noisy, T, 0 * T, np.nan * T]), workers=1)
    assert found.status.tolist() == ["no rhythm"] * 6 + ["not fitted"]
    assert found.model is None
    assert np.isnan(found.table["period"]).all()
    assert set(found.intervals.values()) == {(0, math.inf)}


def test_spikes_and_dropouts_are_left_out():
    light = 100 + 30 * uncoupled(T, 0.02, 0.02) + NOISE
    light[[40, 200]], light[100:110], light[7] = 900, 0, np.nan
    assert np.flatnonzero(~usable(light)).tolist() == [7, 40, *range(100, 110), 200]


def test_jumps_are_found_and_gaps_are_not_taken_for_them():
    light = 3 + uncoupled(T, 0.01, 0.02) + 0.02 * NOISE
    assert find_jumps(T, light + 0.5 * (T > 70), 24) == pytest.approx([70.25])
    assert find_jumps(T, np.where(abs(T - 70) < 5, np.nan, light), 24) == []
    ragged = np.column_stack([light, np.where(T < 90, 10 * light, np.nan)])
    assert shared_jumps(T, ragged, 24) == []
