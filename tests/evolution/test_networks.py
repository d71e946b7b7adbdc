"""Several populations, Lorentzian spreads and repeating forcings, against independent truth."""

import numpy as np
import pytest
from scipy.integrate import solve_ivp

import fpsolver as fp
from fpsolver.evolution.native.stepper import NativeStepper
from validation import plain
from validation.networks import random_network
from validation.references import NETWORK_TRANSIENTS

T = np.linspace(0, 6, 7)


def each(run):
    return np.column_stack([own.Z for own in run.populations.values()])


def steps(model, end, tolerance=1e-7):
    stepper = NativeStepper(fp.evolve(model, [0], modes=(15, 12)).final, tolerance=tolerance)
    stepper.advance([end])
    return stepper.steps


@pytest.mark.parametrize("tol", [1e-4, 1e-8])
@pytest.mark.parametrize("case", NETWORK_TRANSIENTS, ids=range(len(NETWORK_TRANSIENTS)))
def test_the_reference_transients(case, tol):
    run = fp.evolve(case.model, case.t, initial=case.initial, tol=tol)
    assert abs(each(run) - case.Z).max() + case.uncertainty <= run.error <= tol
    assert pytest.approx(each(run) @ case.model.shares, abs=1e-15) == run.Z


@pytest.mark.parametrize("seed", [1, 2, 3, 5, 6])
def test_random_networks_against_the_plain_solver(seed):
    case = random_network(seed)
    tol = max(case.tol, 1e-6)
    run = fp.evolve(case.model, case.t, initial=case.initial, tol=tol)
    Z, uncertainty = plain.converged(case.data, case.t, case.start, within=tol / 20)
    assert abs(each(run) - Z).max() + uncertainty <= run.error <= tol


@pytest.mark.parametrize(
    ("K", "matrix", "mu", "delta", "lag"),
    [
        (3, [[1]], [0.5], [1], 0),
        (100.5, [[1]], [0], [1], 0),  # R = 0.99
        (4, [[0.6, 0.4], [0.3, 0.8]], [0.5, -0.4], [0.05, 0.4], 0.6),
        (1, [[0.5, 0.5], [0.5, 0.5]], [0.1, -0.1], [0.01, 0.01], 0),  # R = 0.99
    ],
)
def test_ott_and_antonsens_equation(K, matrix, mu, delta, lag):
    rates = zip("ab", mu, delta, strict=False)
    groups = {name: fp.Population(gamma=0, sigma=0, mu=m, delta=d) for name, m, d in rates}
    network = fp.Network(K=K, populations=groups, matrix=matrix, coupling=fp.Coupling(lags=[lag]))

    def slope(_, Z):
        H = K * np.exp(-1j * lag) * np.dot(matrix, Z)
        return (1j * np.array(mu) - delta) * Z + (H - H.conj() * Z * Z) / 2

    t, start = np.linspace(0, 40 / K, 9), np.exp(1j * np.arange(len(mu)))
    exact = solve_ivp(slope, (0, t[-1]), start, "DOP853", t, rtol=1e-12, atol=1e-12).y.T
    run = fp.evolve(network, t, initial={n: fp.InPhase(a) for a, n in enumerate(groups)})
    assert abs(each(run) - exact).max() <= run.error <= 1e-8


@pytest.mark.parametrize("count", [3, 24])  # so many find their fields from the lowest modes
def test_splitting_a_population_changes_nothing(count):
    rates = {"gamma": 0.7, "mu": 0.4, "delta": 0.05, "forcing": fp.Forcing(0.5, 1, stop=2, every=3)}
    coupling = fp.Coupling(lags=[0.3])
    whole = fp.evolve(fp.Model(K=2.5, coupling=coupling, **rates), T, tol=1e-10)
    parts = {f"p{a}": fp.Population(**rates, share=1 + a) for a in range(count)}
    split = fp.evolve(fp.Network(K=2.5, populations=parts, coupling=coupling), T)
    assert abs(each(split) - whole.Z[:, None]).max() + whole.error <= split.error


def test_the_order_of_the_populations_changes_nothing():
    case = NETWORK_TRANSIENTS[-1]
    model = case.model
    backwards = model.replace(
        populations=dict(reversed(model.populations.items())), matrix=model.interactions[::-1, ::-1]
    )
    one, other = (fp.evolve(each, T, initial=case.initial) for each in (model, backwards))
    assert abs(each(one) - each(other)[:, ::-1]).max() < 1e-10


def test_two_frozen_peaks_are_one_population_with_that_density():
    def two_peaks(phi, f):
        return np.exp(np.cos(phi)) * (np.exp(-2 * (f - 1) ** 2) + np.exp(-2 * (f + 1) ** 2))

    peaks = {str(mu): fp.Population(gamma=0, sigma=0.5, mu=mu) for mu in (1, -1)}
    network = fp.evolve(fp.Network(K=2.5, populations=peaks), T, tol=1e-7)
    start = fp.Density(two_peaks, normalize=True)
    single = fp.evolve(fp.Model(K=2.5, gamma=0), T, initial=start, tol=1e-7)
    assert abs(network.Z - single.Z).max() <= network.error + single.error


def test_two_pulses_give_an_echo_that_drift_erases():
    """The first pulse gathers the phases at t = 0, and the second mirrors them at t = 6."""
    pulses = (fp.Forcing(100, stop=0.01), fp.Forcing(60, start=6, stop=6.01, harmonic=2))
    phi, f = np.meshgrid(np.arange(96) * np.pi / 48, np.linspace(-7, 7, 561))
    mass = np.exp(-f * f / 2).ravel()
    for pulse, pause in zip(pulses, (5.99, 5.99), strict=True):

        def slope(_, x, p=pulse):
            return f.ravel() - p.strength * np.sin(p.harmonic * x)

        phi = solve_ivp(slope, (0, 0.01), phi.ravel(), "DOP853", rtol=1e-9, atol=1e-9).y[:, -1]
        phi = phi + pause * f.ravel()
    frozen, drifting = (
        fp.evolve(fp.Model(gamma=gamma, forcing=pulses), [9, 12], initial=fp.VonMises(0), tol=1e-4)
        for gamma in (0, 0.3)
    )
    assert abs(frozen.Z[1] - np.exp(1j * phi) @ mass / mass.sum()) <= frozen.error
    assert frozen.R[1] > 0.1 > 10 * frozen.R[0]
    assert drifting.R[1] < 1e-3


def test_each_population_gets_the_modes_that_it_needs():
    groups = {
        "slow": fp.Population(gamma=0.05),
        "fast": fp.Population(gamma=50, D=1),
        "sharp": fp.Population(gamma=0, sigma=0, D=1),
    }
    final = fp.evolve(fp.Network(K=1, populations=groups), [5]).final
    slow, fast, sharp = (state.modes.size for state in final.populations.values())
    assert slow > 4 * fast > 4 * sharp == 4


def test_mean_frequencies_cost_only_the_steps_that_their_beat_needs():
    def pair(first, second, matrix=None):
        groups = {"a": fp.Population(gamma=1, mu=first), "b": fp.Population(gamma=1, mu=second)}
        return fp.Network(K=2, populations=groups, matrix=matrix)

    assert steps(pair(1e5, 1e5 + 1), 5) == steps(pair(0, 1), 5)
    assert steps(pair(0, 1e5, np.eye(2)), 5) < 1.2 * steps(pair(0, 0, np.eye(2)), 5)
    assert steps(pair(0, 200), 5) < 3 * 200 * 5
    run, t = fp.evolve(pair(0, 40), [0.5, 1], tol=1e-6), [0.5, 1]
    assert (
        abs(each(run) - plain.evolve(pair(0, 40), t, modes=(12, 16), tol=1e-9)).max() <= run.error
    )


def test_a_cycle_is_its_pulses_and_a_thousand_of_them_cost_their_steps():
    def driven(*forcing):
        return fp.Model(K=1, gamma=1, forcing=forcing)

    cycle = driven(fp.Forcing(1, 0.3, start=0.1, stop=0.3, every=0.7))
    pulses = driven(*(fp.Forcing(1, 0.3, 0, 0.1 + 0.7 * k, 0.3 + 0.7 * k) for k in range(9)))
    one, other = fp.evolve(cycle, T), fp.evolve(pulses, T)
    assert abs(one.Z - other.Z).max() <= one.error + other.error
    assert steps(cycle, 700) < 1000 * 30


def test_a_network_goes_on_from_its_own_state_or_from_a_mixture_of_starts():
    case = NETWORK_TRANSIENTS[2]
    whole = fp.evolve(case.model, [1, 2], initial=case.initial, snapshots=[1], tol=1e-9)
    state = whole.snapshots[0]
    for initial in (state, state.populations):
        rest = fp.evolve(case.model, [2], initial=initial, tol=1e-7)
        assert abs(each(rest)[0] - each(whole)[1]).max() <= rest.error
        assert rest.inherited_error < 1e-7
    alone = state.populations["a"]
    mixed = fp.evolve(case.model, [1], initial={"a": alone, "b": fp.InPhase()})
    assert each(mixed)[0] == pytest.approx([alone.Z, 1])
