"""``orbit``, against the reference values and Ott and Antonsen's equation."""

import math

import numpy as np
import pytest
import xarray
from matplotlib.figure import Figure

import fpsolver as fp
from validation.reduced_orbits import exact_beside
from validation.references import ORBITS

LORENTZIAN = {"gamma": 0, "sigma": 0}


def forced(*drives, **changes):
    return fp.Model(**(LORENTZIAN | {"K": 3, "delta": 1} | changes), forcing=drives)


def peaks(mu=0.0):
    each = {n: fp.Population(**LORENTZIAN, delta=1, mu=mu + s) for n, s in (("a", 2), ("$b", -2))}
    return fp.Network(K=5, populations=each)


def kicked(mu, strength, lag=1.0, delta=0.5):
    kick = fp.Forcing(strength, stop=0.5, every=3)
    return forced(kick, K=4, delta=delta, mu=mu, coupling=fp.Coupling(lags=(lag,)))


def require_exact(orbit):
    period, multipliers = exact_beside(orbit)
    assert abs(orbit.period - period) <= orbit.error <= 1e-8
    assert (orbit.notes != "").sum() == (abs(multipliers - 1) < 1e-5).sum()
    for value in multipliers[(abs(multipliers - 1) > 1e-5) & (abs(multipliers) > 1e-4)]:
        index = abs(orbit.multipliers - value).argmin()
        assert abs(orbit.multipliers[index] - value) <= orbit.multiplier_errors[index] < 1e-5


@pytest.fixture(scope="module")
def wave():
    return fp.orbit(peaks())


@pytest.mark.parametrize("case", ORBITS, ids=["standing wave", "beating"])
def test_the_references(case):
    orbit = fp.orbit(case.model, initial=case.initial, tol=1e-7, count=1)
    found = orbit.period, orbit.population_R_min[0], orbit.population_R_max[0]
    worst = abs(np.subtract(found, (case.period, case.R_min, case.R_max))).max()
    assert worst <= orbit.error + case.uncertainty
    assert orbit.error <= 1e-7
    assert orbit.stable is True


def test_a_standing_wave_recurs_after_half_a_swing(wave):
    require_exact(wave)
    assert abs(wave.turn) == pytest.approx(math.pi, abs=1e-8)
    assert wave.notes[:2].tolist() == ["time shift", "rotation"]
    assert wave.R_min <= wave.error


def test_a_common_frequency_changes_only_the_turn(wave):
    fast = fp.orbit(peaks(mu=500), count=1)
    assert abs(fast.period - wave.period) <= fast.error + wave.error
    assert np.exp(1j * fast.turn) == pytest.approx(-np.exp(500j * fast.period), abs=1e-7)


def test_a_period_that_goes_round_twice_is_reduced(wave):
    again = fp.orbit(peaks(), wave.state, period=2 * wave.period, tol=1e-6, count=1)
    assert again.period == pytest.approx(wave.period, abs=1e-6)


@pytest.mark.parametrize(
    ("model", "cycles", "period"),
    [
        (forced(fp.Forcing(0.5, 1.5)), 0, None),
        (forced(fp.Forcing(1.5, 0.3, stop=1, every=2), mu=0.5), 1, 2),
        (forced(fp.Forcing(1, 0.2), fp.Forcing(0.3, 1.7)), 1, 2 * math.pi / 1.5),
        (forced(*(fp.Forcing(1, 0, 0, t, t + 1, 4) for t in (0.5, 2.5))), 1, 2),
        (kicked(1.5, 3), 2, 6),
    ],
    ids=["beating", "cycle", "two drives", "windows in turn", "subharmonic"],
)
def test_forced_orbits(model, cycles, period):
    orbit = fp.orbit(model)
    require_exact(orbit)
    assert orbit.stable is True
    assert orbit.cycles == cycles
    assert period is None or orbit.period == pytest.approx(period, abs=1e-12)


def test_a_second_harmonic_halves_the_period():
    orbit = fp.orbit(forced(fp.Forcing(0.2, 3, harmonic=2), D=0.1), tol=1e-6, count=1)
    # The population slips by π against the forcing, which turns at 1.5.
    assert np.exp(1j * (orbit.turn - 1.5 * orbit.period)) == pytest.approx(-1, abs=1e-9)
    assert orbit.period == pytest.approx(math.pi / 1.5, rel=0.02)


def test_the_run_is_what_evolve_settles_on():
    """With a pulse, a late start, and a subharmonic that is in step with that start."""
    model = kicked(1.5, 3)
    late = fp.Forcing(3, frequency=0.1, start=7, stop=7.5, every=3)
    model = model.replace(mu=1.6, forcing=(fp.Forcing(2, stop=1), late))
    orbit = fp.orbit(model, tol=1e-7, count=1)
    later = fp.evolve(model, orbit.run.t + 20 * orbit.period, tol=1e-7)
    assert orbit.cycles == 2
    assert abs(later.Z - orbit.run.Z * np.exp(20j * orbit.turn)).max() < 2e-7
    onward = fp.evolve(model, orbit.run.t + orbit.period, initial=orbit.state, tol=1e-6)
    assert abs(onward.Z - orbit.run.Z * np.exp(1j * orbit.turn)).max() < 1e-5


def test_an_unstable_orbit_is_found_by_its_period_and_from_a_point_on_it():
    model = kicked(1.65, 5.5, lag=1.2, delta=0.4)
    orbit = fp.orbit(model, period=3)
    require_exact(orbit)
    assert orbit.stable is False
    assert fp.orbit(model, orbit.state, tol=1e-4, count=1).stable is False
    nearby = fp.orbit(model.replace(mu=1.66), orbit, tol=1e-4, count=1)
    assert (nearby.period, nearby.stable) == (3, False)


def test_frozen_frequencies_leave_stability_open():
    model = fp.Model(K=3, gamma=0, forcing=fp.Forcing(0.5, 2))
    orbit = fp.orbit(model, tol=1e-3, count=1)
    assert orbit.stable is None
    assert "unit circle" in orbit.remarks[0]


@pytest.mark.parametrize(
    ("model", "seen"),
    [
        (fp.Model(K=0.5, gamma=1), "steady state with R = 0.0000"),
        (forced(mu=9, coupling=fp.Coupling(lags=(0.3,))), "steady state with R = 0.5497"),
        (forced(fp.Forcing(0.1, stop=1, every=2), mu=1.37), "quasi-periodic, not locked"),
        (kicked(1.65, 5.5, lag=1.2, delta=0.4), "chaotic"),
    ],
    ids=["incoherent", "rotating", "quasi-periodic", "chaotic"],
)
def test_what_is_no_orbit_is_named(model, seen):
    with pytest.raises(fp.ConvergenceError, match=seen):
        fp.orbit(model)


def test_a_tiny_seed_is_left_to_grow(wave):
    grown = fp.orbit(peaks(), fp.VonMises(1e-30), tol=1e-5, count=1)
    assert grown.period == pytest.approx(wave.period, abs=1e-5)


@pytest.mark.parametrize(
    ("model", "options", "message"),
    [
        (forced(fp.Forcing(1), fp.Forcing(1, 1), fp.Forcing(1, math.pi)), {}, "come back together"),
        (kicked(1.5, 3), {"period": 4}, "multiple of the forcing's cycle"),
        (forced(fp.Forcing(1, stop=1, every=1e9)), {}, "limit on work"),
        (fp.Model(K=2, gamma=0), {"initial": fp.VonMises(frequency_mean=0.5)}, "never become"),
        (peaks(), {"tol": 0}, "tol must be positive"),
        (peaks(), {"initial": 3}, "initial must be"),
    ],
)
def test_bad_requests(model, options, message):
    with pytest.raises(ValueError, match=message):
        fp.orbit(model, **options)


def test_a_tolerance_out_of_reach_names_one_that_works():
    model = forced(fp.Forcing(0.5, 1.5))
    with pytest.raises(fp.ConvergenceError, match="ask for tol=") as failure:
        fp.orbit(model, tol=1e-15, count=1)
    tol = float(str(failure.value).rpartition("=")[2])
    assert fp.orbit(model, tol=tol, count=1).error <= tol


def test_it_saves_loads_and_draws(wave, tmp_path):
    wave.save(tmp_path / "wave.h5")
    loaded = fp.load(tmp_path / "wave.h5")
    assert repr(loaded) == repr(wave)
    for name in ("multipliers", "notes", "population_R_max", "stable", "turn"):
        np.testing.assert_equal(getattr(loaded, name), getattr(wave, name))
    np.testing.assert_equal(loaded.run.populations["a"].Z, wave.run.populations["a"].Z)
    with xarray.open_dataset(tmp_path / "wave.h5", engine="h5netcdf") as data:
        assert data.population_R_max.sel(population="a") == wave.population_R_max[0]
    for draw in (loaded.plot, loaded.plot_multipliers):
        assert draw(Figure().add_subplot()).has_data()


def test_the_command(cli, tmp_path):
    line = "orbit -K 3 --gamma 0 --sigma 0 --delta 1 --forcing strength=0.5,frequency=1.5"
    data = cli.json(f"{line} --out beat.h5 --plot beat.png")
    assert abs(data["period"] - exact_beside(fp.load(tmp_path / "beat.h5"))[0]) <= data["error"]
    assert (data["stable"], data["notes"][0]) == (True, "time shift")
    assert "The orbit is stable." in cli("orbit --from beat.h5 --tol 1e-5 --out beat.csv").output
    assert (tmp_path / "beat.csv").read_text().startswith("t,R,")
    assert "steady state" in cli.error("orbit -K 3 --gamma 1")
