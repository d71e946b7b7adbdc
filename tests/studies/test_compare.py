"""The verdict of ``compare``: yes when both methods are right, and no when one is not."""

import numpy as np
import pytest
import xarray
from matplotlib.figure import Figure

import fpsolver as fp

PAPER = fp.Model(K=2, gamma=1)
SMALL = {"N": 2000, "replicas": 16}
TIMES = np.linspace(0, 4, 21)
PULSE = fp.Forcing(1.5, frequency=0.7, start=0.5, stop=2.5)
# The model, the initial condition and the length of the run.
CASES = {
    "above threshold": (PAPER, fp.VonMises(1), 8),
    "below threshold": (PAPER.replace(K=0.6), fp.VonMises(4), 15),
    "at threshold": (PAPER.replace(K=1.164), fp.InPhase(), 20),
    "incoherent": (PAPER.replace(K=0.6), fp.VonMises(0), 5),
    "slow drift": (fp.Model(K=2.5, gamma=0.01), fp.VonMises(1), 6),
    "no drift": (fp.Model(K=1, gamma=0), fp.InPhase(), 5),
    "fast drift": (fp.Model(K=0.004, gamma=1000), fp.VonMises(1), 3000),
    "identical": (fp.Model(K=2, gamma=0, sigma=0, D=0.5), fp.VonMises(1), 5),
    "hours": (fp.Model(K=0.03, gamma=0.01, sigma=0.012, mu=0.26), fp.InPhase(), 300),
    "other frequencies": (PAPER, fp.VonMises(2, frequency_mean=1, frequency_spread=0.5), 2),
    "repulsion": (PAPER.replace(K=-3), fp.VonMises(8), 3),
    "lag": (PAPER.replace(coupling=fp.Coupling(lags=(0.5,))), fp.VonMises(1), 8),
    "two harmonics": (
        fp.Model(K=1.5, gamma=2, D=0.05, coupling=fp.Coupling((1, 0.4), (0, 0.3))),
        fp.VonMises(1),
        6,
    ),
    "second harmonic": (
        fp.Model(K=2, gamma=2, sigma=0.5, coupling=fp.Coupling((0, 1))),
        fp.VonMises(3),
        4,
    ),
    "pulse": (fp.Model(K=0.4, gamma=2, mu=1, forcing=[PULSE]), fp.VonMises(0), 6),
}


@pytest.fixture(scope="module")
def run():
    return fp.evolve(PAPER, TIMES)


@pytest.fixture(scope="module")
def ensemble():
    return fp.simulate(PAPER, TIMES, **SMALL)


@pytest.mark.filterwarnings("error")
@pytest.mark.parametrize("name", CASES)
def test_the_two_methods_agree(name):
    model, initial, end = CASES[name]
    comparison = fp.compare(model, np.linspace(0, end, 25), initial=initial, **SMALL)
    assert comparison.consistent
    assert comparison.sensitivity < 0.08


@pytest.mark.parametrize(
    ("model", "quantity"),
    [
        (PAPER.replace(K=2.1), "R"),
        (PAPER.replace(K=1.9), "R"),
        (PAPER.replace(mu=0.05), "psi"),
        (PAPER.replace(coupling=fp.Coupling(lags=(0.05,))), "psi"),
        (PAPER.replace(coupling=fp.Coupling((1, 0.1))), "R"),
        (PAPER.replace(forcing=[fp.Forcing(1, phase=1.5, start=1, stop=1.2)]), "psi"),
    ],
)
def test_another_model_is_told_apart(run, model, quantity):
    with pytest.warns(UserWarning, match="another model"):
        comparison = fp.compare(run, fp.simulate(model, TIMES, **SMALL))
    assert not comparison.consistent
    assert comparison.p_value < 0.002
    assert abs(comparison.z[comparison.quantity == quantity]).max() > comparison.threshold


@pytest.mark.filterwarnings("ignore:the particles follow another model")
def test_five_percent_in_K_shows_below_threshold_too():
    model, start = PAPER.replace(K=0.9), fp.InPhase()
    particles = fp.simulate(model.replace(K=0.945), TIMES, initial=start, replicas=32)
    assert not fp.compare(fp.evolve(model, TIMES, initial=start), particles).consistent


@pytest.mark.filterwarnings("ignore:the particles and the PDE were given different")
def test_the_final_distribution_shows_what_R_cannot():
    model = fp.Model(gamma=0.1)
    narrow = fp.simulate(model, [1], initial=fp.VonMises(0, frequency_spread=0.95), **SMALL)
    comparison = fp.compare(fp.evolve(model, [1], initial=fp.VonMises(0)), narrow)
    assert comparison.quantity[abs(comparison.z) > comparison.threshold].tolist() == ["Re c[0,2]"]


@pytest.mark.parametrize("K", [2, 0.6])
def test_false_alarms_come_at_about_the_stated_rate(K):
    model, times = PAPER.replace(K=K), np.linspace(0, 2, 21)
    exact = fp.evolve(model, times)
    runs = (fp.simulate(model, times, N=600, replicas=8, seed=s, threads=1) for s in range(300))
    results = [fp.compare(exact, particles, false_alarm=0.2) for particles in runs]
    assert all(result.consistent == (result.p_value > 0.2) for result in results)
    assert 0.1 <= np.mean([not result.consistent for result in results]) <= 0.25
    assert np.mean([result.p_value <= 0.02 for result in results]) <= 0.04


@pytest.mark.parametrize(
    ("model", "settings"),
    [
        (PAPER, {"N": 100, "replicas": 3000, "initial": fp.VonMises(0.6)}),
        (PAPER, {"N": 20_000, "replicas": 16, "scheme": "euler", "dt": 0.05}),
        (fp.Model(K=2, gamma=0, sigma=0, D=0.05), {"N": 20_000, "replicas": 16, "dt": 0.2}),
        (
            fp.Model(K=1, gamma=1, sigma=0.05, forcing=[fp.Forcing(1, 1.3)]),
            {"N": 5000, "replicas": 16, "dt": 0.1, "initial": fp.InPhase()},
        ),
    ],
)
def test_a_bias_of_finite_N_or_of_the_step_is_no_alarm(model, settings):
    comparison = fp.compare(model, TIMES, **settings)
    plain = abs(comparison.difference / comparison.standard_error)[comparison.t > 0]
    assert plain.max() > 1.5 * comparison.threshold
    assert comparison.consistent


def test_a_wandering_phase_does_not_blur_R():
    comparison = fp.compare(PAPER, [100, 200], N=300, replicas=16, dt=0.04)
    assert comparison.rotation.std() > 0.8
    assert comparison.consistent
    assert comparison.sensitivity < 0.03


def test_particles_that_leave_an_unstable_state_disagree():
    with pytest.warns(UserWarning, match="an order that the PDE lacks"):
        assert not fp.compare(PAPER, [5, 15], initial=fp.VonMises(0), N=500).consistent


def test_a_weak_test_says_so():
    with pytest.warns(UserWarning, match="the test is weak"):
        fp.compare(PAPER.replace(K=0.6), TIMES, N=100, replicas=4)


def test_too_few_modes_are_found_out(ensemble):
    with pytest.warns(UserWarning, match="error was not estimated"):
        assert not fp.compare(fp.evolve(PAPER, TIMES, modes=(3, 3)), ensemble).consistent


def test_a_continued_state_is_compared_from_its_time(run):
    comparison = fp.compare(PAPER.replace(K=1), [4, 5, 6], initial=run.final, **SMALL)
    assert comparison.consistent
    assert not comparison.warnings


def test_only_shared_times_are_compared(ensemble):
    with pytest.warns(UserWarning, match="share only 2"):
        comparison = fp.compare(fp.evolve(PAPER, [0.6, 1.11, 4]), ensemble)
    assert comparison.t[comparison.quantity == "R"].tolist() == [0.6, 4]
    assert comparison.consistent


def test_files_and_figure(run, ensemble, tmp_path):
    comparison = fp.compare(ensemble, run)
    comparison.save(tmp_path / "comparison.h5")
    loaded = fp.load(tmp_path / "comparison.h5")
    assert loaded.consistent is True
    assert repr(loaded) == repr(comparison)
    assert np.array_equal(fp.compare(loaded.run, loaded.ensemble).z, comparison.z)
    with xarray.open_dataset(tmp_path / "comparison.h5") as data:
        assert np.array_equal(data.z, comparison.z)
    particles, pde = loaded.plot(Figure().add_subplot()).lines
    assert np.array_equal(particles.get_ydata(), ensemble.R.mean(axis=0))
    assert np.array_equal(pde.get_ydata(), run.R)


def test_bad_input(run, ensemble):
    for arguments, keywords, message in [
        ((PAPER, 1), {"N": 50}, "N must be at least 100"),
        ((PAPER, 1), {"replicas": 3}, "replicas is 3"),
        ((PAPER, 1), {"false_alarm": 0}, "false_alarm"),
        ((PAPER, 1), {"dt": 0.5}, "dt is 1.5 times"),
        ((PAPER, np.arange(1e6) / 1e3), {}, "memory limit"),
        ((PAPER, 1e7), {}, "limit on work"),
        ((run, ensemble), {"N": 500}, "N cannot change"),
        ((run, run), {}, "not Run and Run"),
        ((fp.evolve(PAPER, 1), ensemble), {}, "same times"),
        ((run, fp.simulate(PAPER, TIMES, N=100)), {}, "replicas is 1"),
    ]:
        with pytest.raises(ValueError, match=message):
            fp.compare(*arguments, **keywords)
