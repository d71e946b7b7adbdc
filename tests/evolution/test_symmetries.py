import numpy as np
import pytest

import fpsolver as fp

T = np.linspace(0, 6, 13)
MODELS = [
    fp.Model(K=2, gamma=1, D=0.05),
    fp.Model(K=2.5, gamma=0.02),
    fp.Model(K=2, gamma=1, coupling=fp.Coupling((1, -0.3), (0.4, 0.2))),
]


@pytest.fixture(params=MODELS, ids=["paper", "slow", "general"], scope="module")
def base(request):
    return fp.evolve(request.param, T)


def assert_same(run, base, turn=1):
    assert abs(run.Z - base.Z * turn).max() <= run.error + base.error


@pytest.mark.parametrize("unit", [1e-6, 0.012, 3e5])
def test_units_change_neither_the_answer_nor_the_resolution(base, unit):
    model = base.model
    rates = {name: unit * getattr(model, name) for name in ("K", "gamma", "sigma", "D")}
    run = fp.evolve(model.replace(**rates), T / unit)
    assert_same(run, base)
    assert run.modes == base.modes


@pytest.mark.parametrize("mu", [-0.7, 2e4])
def test_the_mean_frequency_only_turns_the_state(base, mu):
    run = fp.evolve(base.model.replace(mu=mu), T)
    assert_same(run, base, np.exp(1j * mu * T))
    assert run.modes == base.modes


def test_the_initial_phase_only_turns_the_state(base):
    assert_same(fp.evolve(base.model, T, initial=fp.VonMises(1, centre=2.1)), base, np.exp(2.1j))


def test_a_run_in_two_parts_equals_the_whole(base):
    first = fp.evolve(base.model, T[:5], tol=1e-10)
    second = fp.evolve(base.model, T[4:], initial=first.final)
    assert second.t[0] == first.final.t == 2
    assert abs(second.Z - base.Z[4:]).max() <= second.error + base.error


def test_repulsion_is_a_negative_weight_or_a_lag_of_pi():
    base = fp.evolve(fp.Model(K=-2, gamma=1), T)
    for coupling in (fp.Coupling((-1,)), fp.Coupling((1,), (np.pi,))):
        assert_same(fp.evolve(fp.Model(K=2, gamma=1, coupling=coupling), T), base)
    assert base.R[2] < fp.evolve(fp.Model(gamma=1), T).R[2]


@pytest.mark.parametrize("gamma", [0.05, 1])
def test_a_pure_second_harmonic_is_the_papers_model_in_twice_the_phase(gamma):
    def two_clusters(phi, f):
        return np.exp(np.cos(2 * phi) - (f - 0.3) ** 2 / 2)

    model = fp.Model(K=2.5, gamma=gamma, mu=0.3, D=0.02, coupling=fp.Coupling((0, 1)))
    run = fp.evolve(model, T, initial=fp.Density(two_clusters, normalize=True))
    doubled = fp.evolve(fp.Model(K=5, gamma=gamma, sigma=2, mu=0.6, D=0.08), T)
    assert abs(run.moments[:, 1] - doubled.Z).max() <= run.error + doubled.error
    assert run.R.max() <= run.error
