"""The paper's protocol for R∞, and the statistics behind it."""

import numpy as np
import pytest
import xarray
from scipy.signal import lfilter

import fpsolver as fp
from fpsolver.particles.averages import extrapolate, time_average
from validation import plain

PAPER, PAPER_R = fp.Model(K=2, gamma=1), 0.8757761209594133
LIGHT = fp.Forcing(1, start=1, stop=2.5, every=3)


@pytest.mark.parametrize("memory", [0, 0.9, 0.98])
def test_the_error_of_a_time_average_allows_for_autocorrelation(memory):
    noise = np.random.default_rng(0).normal(size=(300, 2, 4500))
    averages = [time_average(x) for x in lfilter([1], [1, -memory], noise)[:, :, 500:]]
    exact = 1 / (1 - memory) / np.sqrt(8000)
    assert np.mean([a.standard_error for a in averages]) == pytest.approx(exact, rel=0.08)
    assert np.std([a.mean / a.standard_error for a in averages]) == pytest.approx(1, abs=0.12)


def test_extrapolation_is_a_weighted_line():
    sizes, errors = np.array([100, 200, 400]), np.array([3e-3, 2e-3, 1e-3])
    R, error, slope = extrapolate(sizes, 0.7 + 2 / sizes, errors)
    _, covariance = np.polyfit(1 / sizes, 0.7 + 2 / sizes, 1, w=1 / errors, cov="unscaled")
    assert (R, error, slope) == pytest.approx((0.7, np.sqrt(covariance[1, 1]), 2))
    assert extrapolate(sizes, np.array([0.7, 0.8, 0.7]), errors)[1] > 10 * error


@pytest.mark.filterwarnings("error")
@pytest.mark.parametrize(
    ("model", "expected", "sizes", "settings"),
    [
        (PAPER, PAPER_R, (200, 400), {"duration": 200}),
        (fp.Model(K=0.04, gamma=100), 0.8315290766639165, (200, 400), {"duration": 10_000}),
        (fp.Model(K=2.5, gamma=0), 0.8697203037359312, (100, 200), {"duration": 25, "dt": 0.04}),
        (fp.Model(K=2.5, gamma=0.01), 0.8706650716640467, (100, 200), {"duration": 25, "dt": 0.04}),
    ],
)
def test_error_bars_are_true_over_many_seeds(model, expected, sizes, settings):
    results = [fp.long_run_order(model, sizes, **settings, seed=s) for s in range(16)]
    z = np.array([(result.R - expected) / result.standard_error for result in results])
    assert abs(z.mean()) < 0.8
    assert 0.55 < z.std(ddof=1) < 1.5


def test_the_papers_step_has_its_known_bias_within_the_stated_bound():
    result = fp.long_run_order(PAPER, (2000, 4000, 8000), duration=400, dt=0.02, scheme="euler")
    assert result.standard_error < 4e-4
    assert abs(result.R - (PAPER_R - 1.6e-3)) < 3 * result.standard_error
    assert 1.6e-3 < result.step_bias < 2e-2
    assert result.settings["runs"] == 2
    assert (result.transient > 5).all()


@pytest.mark.parametrize("K", [0.5, 1.163953413738653])
def test_it_warns_at_and_below_threshold(K):
    with pytest.warns(UserWarning) as caught:
        result = fp.long_run_order(PAPER.replace(K=K), (300, 1200), duration=600)
    assert "at or below threshold" in str(caught[0].message)
    assert "at or below threshold" in result.warnings[0]


def test_it_warns_of_an_average_that_is_too_short():
    with pytest.warns(UserWarning, match="independent samples"):
        fp.long_run_order(fp.Model(K=2, gamma=0, sigma=0, D=0.5), (50, 100), duration=12)


def test_each_population_of_a_network_has_its_limit(tmp_path):
    """Each feels only itself, so R = √(1 − 2Δ/K); and the whole beats between 0.08 and 0.79."""
    populations = {
        "tight": fp.Population(gamma=0, sigma=0, delta=0.5),
        "loose": fp.Population(gamma=0, sigma=0, delta=1, mu=1),
    }
    network = fp.Network(K=4, populations=populations, matrix=np.eye(2))
    with pytest.warns(UserWarning, match="keeps swinging"):
        limit = fp.long_run_order(network, (1000, 2000), duration=150)
    for own, R in zip(limit.populations.values(), np.sqrt([0.75, 0.5]), strict=True):
        assert abs(own.R - R) < 3 * own.standard_error < 0.01
    limit.save(tmp_path / "limit.h5")
    assert fp.load(tmp_path / "limit.h5").populations["loose"].R == own.R
    with xarray.open_dataset(tmp_path / "limit.h5") as data:
        assert data.population_R.sel(population="loose") == own.R
    assert limit._table()["loose.R_limit"] == own.R


@pytest.mark.filterwarnings("error")
def test_under_a_repeating_forcing_it_averages_over_whole_cycles():
    model = fp.Model(K=1, gamma=0, sigma=0, D=0.6, forcing=[LIGHT])
    cycle = 30 + np.arange(120) / 40
    expected = abs(plain.evolve(model, cycle, modes=(16, 1), tol=1e-8)).mean()
    limit = fp.long_run_order(model, (1000, 2000), duration=300)
    assert abs(limit.R - expected) < 3 * limit.standard_error < 0.01


def test_runs_that_have_not_met_give_no_number():
    with pytest.raises(fp.ConvergenceError, match="lengthen duration"):
        fp.long_run_order(PAPER, (500, 1000), duration=1, dt=0.01)


def test_ctrl_c_keeps_the_finished_sizes(tmp_path):
    def progress(share):
        if share > 0.5:
            raise KeyboardInterrupt

    with pytest.raises(fp.Interrupted, match="2 of 3") as stop:
        fp.long_run_order(PAPER, (100, 200, 400), duration=100, progress=progress)
    stop.value.partial.save(tmp_path / "limit.h5")
    loaded = fp.load(tmp_path / "limit.h5")
    assert loaded.N.tolist() == [100, 200]
    assert repr(loaded) == repr(stop.value.partial)


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        ({"sizes": [100]}, "two or more"),
        ({"sizes": [100, 100]}, "all different"),
        ({"sizes": [100, 1e12]}, "memory limit"),
        ({"duration": 1e300}, "limit on work"),
        ({"duration": 1e3, "dt": 1e-12}, "limit on work"),
        ({"model": PAPER.replace(forcing=[LIGHT]), "duration": 30}, "20 cycles"),
        ({"duration": 0.1, "dt": 0.01}, "at least 100 steps"),
        ({"model": PAPER.replace(forcing=[fp.Forcing(1, stop=2)])}, "switches on or off"),
    ],
)
def test_bad_input(arguments, message):
    with pytest.raises(ValueError, match=message):
        fp.long_run_order(**{"model": PAPER} | arguments)
