import numpy as np
import pytest
from scipy.optimize import brentq, fsolve, minimize_scalar

import fpsolver as fp
from fpsolver import Coupling, Forcing, Model
from fpsolver.steady.continuation.tracing import Stationary
from tests.dynamics import ott_antonsen
from tests.steady import truth

IDENTICAL = {"gamma": 0, "sigma": 0, "D": 1}
FOLDED = Model(gamma=4, coupling=Coupling([1, 1.7]))


@pytest.fixture(scope="module")
def folded():
    return fp.bifurcation(FOLDED, 0.55, points=24)


@pytest.mark.parametrize("tol", [1e-4, 1e-10])
@pytest.mark.parametrize("reach", [1.001, 3, 20])
@pytest.mark.parametrize("parameters", [{"gamma": 0}, IDENTICAL])
def test_classical_branches(parameters, reach, tol):
    model = Model(**parameters)
    Kc = fp.critical_coupling(model)
    branch = fp.bifurcation(model, reach * Kc, points=20, stability=False, tol=tol)
    exact = [0] + [truth.classical_R(model.replace(K=K)) for K in branch.K[1:]]
    assert (branch.K[0], branch.K[-1], branch.Kc) == (Kc, reach * Kc, Kc)
    assert np.all(abs(branch.R - exact) <= branch.error)
    assert branch.error.max() <= tol
    assert branch.stable is None


@pytest.mark.parametrize("gamma", [0.01, 1, 1e3])
def test_the_whole_branch_agrees_with_points_solved_alone(gamma):
    model = Model(gamma=gamma)
    branch = fp.bifurcation(model, 3 * fp.critical_coupling(model), stability=False)
    for K, R, error in zip(branch.K[1::12], branch.R[1::12], branch.error[1::12], strict=True):
        alone = fp.bifurcation(model, K=[K], stability=False, tol=1e-12)
        assert abs(R - alone.R[0]) <= error <= 1e-10


@pytest.mark.parametrize("gamma", [0.01, 1, 1e3])
def test_the_papers_branch_is_stable_and_evenly_drawn(gamma):
    model, shares = Model(gamma=gamma), []
    K_max = 20 * fp.critical_coupling(model)
    branch = fp.bifurcation(model, K_max, points=12, progress=shares.append)
    chords = np.hypot(np.diff(branch.K) / np.ptp(branch.K), np.diff(branch.R))
    assert chords.max() < 1.5 * chords.min()
    assert branch.stable.all()
    assert (shares == sorted(shares), shares[-1]) == (True, 1)


def test_a_list_keeps_its_order_and_repeats():
    branch = fp.bifurcation(Model(gamma=2), K=[1.2, -1, 0, 0.5, 1.2])
    assert branch.K.tolist() == [1.2, -1, 0, 0.5, 1.2]
    assert np.all(abs(branch.R - 0.7679451964612815 * (branch.K > 1)) <= branch.error)
    assert branch.stable.all()


def test_repulsive_weights_have_their_branch_at_negative_coupling():
    branch = fp.bifurcation(Model(gamma=1, coupling=Coupling([-1])), -2, points=5, stability=False)
    assert abs(branch.R[-1] - 0.8757761209594133) <= branch.error[-1]
    assert branch.Kc == pytest.approx(-1.163953413738653)


def test_a_fold_lies_where_the_gibbs_density_puts_it():
    phi = np.linspace(0, 2 * np.pi, 128, endpoint=False)
    waves = np.cos([phi, 2 * phi])

    def couplings(a, b):
        """The K that each harmonic asks for, if p ∝ exp(a cos φ + b cos 2φ)."""
        p = np.exp([a, b] @ waves)
        return [a, 2 * b / 1.5] / (waves @ p / p.sum())

    def coupling(a):
        return couplings(a, brentq(lambda b: np.diff(couplings(a, b))[0], 1e-6, 5, xtol=1e-15))[0]

    fold = minimize_scalar(coupling, bounds=(0.3, 2), options={"xatol": 1e-9}).fun
    branch = fp.bifurcation(Model(**IDENTICAL, coupling=Coupling([1, 1.5])), 3, points=20)
    assert branch.folds == pytest.approx([fold], abs=1e-10)
    for K, R in zip(branch.K[1:], branch.R[1:], strict=True):
        assert coupling(K * R) == pytest.approx(K, abs=1e-9)


def test_stability_changes_at_the_fold_and_nowhere_else(folded):
    assert folded.folds.size == 1
    assert folded.folds[0] < folded.K.min() < folded.Kc
    assert folded.decided.all()
    assert np.array_equal(folded.stable, abs(folded.fold_moments[0, 0]) < folded.R)
    assert folded.remarks == ()


def test_slow_scans_land_on_the_two_stable_states(folded):
    upper = folded.stable & (folded.Kc > folded.K)
    inside = folded.K[upper][upper.sum() // 2]
    couplings = [0.9 * folded.folds[0], inside, folded.K[-1], inside, 0.9 * folded.folds[0]]
    state, R = fp.VonMises(0.3), []
    for K in couplings:
        # A kick of fixed size stands in for the fluctuations that leave unstable incoherence.
        start = state if R and R[-1] > 1e-3 else fp.VonMises(0.02)
        run = fp.evolve(
            FOLDED.replace(K=K), [getattr(start, "t", 0) + 1500], initial=start, tol=1e-6
        )
        state = run.final
        R.append(run.R[0])
    expected = [0, 0, folded.R[-1], folded.R[inside == folded.K][0], 0]
    assert abs(np.subtract(R, expected)).max() < 1e-5
    assert fp.stationary(FOLDED.replace(K=inside)).R == 0
    assert abs(fp.stationary(FOLDED.replace(K=inside), branch="upper").R - expected[3]) < 2e-10


def test_a_subcritical_onset_is_not_taken_for_a_fold():
    model = Model(gamma=2, D=0.1, coupling=Coupling([1, 0.8]))
    branch = fp.bifurcation(model, 1.1, points=3, stability=False)
    assert branch.folds.size == 1
    assert abs(branch.fold_moments[0, 0]) > 0.3


@pytest.mark.parametrize("lags", [(0, 0), (0.3, 0.2)])
def test_frozen_frequencies_are_unstable_before_the_fold(lags):
    branch = fp.bifurcation(Model(gamma=0, coupling=Coupling([1, 0.3], lags)), 1.7, points=7)
    before = abs(branch.fold_moments[0, 0]) > branch.R
    assert 1 < before.sum() < 7
    assert np.array_equal(branch.decided, before)
    assert not branch.stable.any()


def test_a_forced_branch_starts_at_zero_and_shows_where_entrainment_ends():
    model = Model(**IDENTICAL, forcing=Forcing(0.8, 1.2))
    branch = fp.bifurcation(model, 5, points=12)
    assert (branch.K[0], branch.K[-1], np.isnan(branch.Kc)) == (0, 5, True)
    assert np.all(branch.frequency == 1.2)
    assert "Stability changes" in branch.remarks[0]
    for K, moments, stable in zip(branch.K, branch.moments, branch.stable, strict=True):
        state = truth.Given(model.replace(K=K), moments, 1.2)
        assert truth.errors_of(state, truth.held_on_a_lattice)[0] < 1e-10
        assert stable == (truth.dense_eigenvalues(state, 30, 1).real.max() < 0)


def test_events_do_not_depend_on_the_points(folded):
    few = fp.bifurcation(FOLDED, 0.55, points=3)
    assert (few.remarks, few.folds.round(6).tolist()) == ((), [0.408262])
    assert few.folds == pytest.approx(folded.folds, abs=1e-10)


def test_a_loss_of_stability_is_marked_where_no_state_is_known_to_be_stable():
    branch = fp.bifurcation(Model(gamma=0, forcing=Forcing(1.5, 1.5)), 3, points=4, tol=1e-5)
    assert "Stability changes at K = 2.78309" in branch.remarks[0]
    assert np.array_equal(branch.decided, branch.K > 2.78309)


def test_two_clusters_are_followed_to_strong_coupling():
    branch = fp.bifurcation(FOLDED, 6, points=6, stability=False, tol=1e-8)
    assert (branch.complete, branch.K[-1], round(branch.R[-1], 7)) == (True, 6, 0.9993723)


def test_a_point_that_misses_the_tolerance_is_marked_and_the_rest_is_kept():
    model = Model(gamma=1)
    couplings = [fp.critical_coupling(model) * (1 + 1e-13), 2]
    branch = fp.bifurcation(model, K=couplings, stability=False, tol=1e-11)
    assert (branch.error > 1e-11).tolist() == [True, False]
    assert "misses tol = 1e-11 at K = 1.16395," in branch.remarks[0]


def test_a_lost_branch_warns_and_keeps_the_rest(monkeypatch):
    monkeypatch.setattr(Stationary, "most_steps", 8)
    with pytest.warns(UserWarning, match="does not reach K_max"):
        branch = fp.bifurcation(FOLDED, 1, points=4, stability=False, tol=1e-6)
    assert not branch.complete
    assert f"lost at K = {branch.K[-1]:.6g}" in branch.remarks[-1]
    assert "cut short" in repr(branch)


@pytest.mark.parametrize("tol", [1e-5, 1e-9])
def test_the_errors_hold_at_every_point_of_a_lorentzian_network(tol):
    lorentzian = {"gamma": 0, "sigma": 0, "delta": 0.5}
    populations = {"a": fp.Population(**lorentzian, mu=0.3), "b": fp.Population(**lorentzian)}
    network = fp.Network(populations=populations, coupling=Coupling(lags=[0.4]))
    branch = fp.bifurcation(network, 8, points=40, tol=tol)
    for i in range(1, 40):

        def residual(x, i=i):
            Z = x[:4].view(complex)
            rate = ott_antonsen.rate(network.replace(K=branch.K[i]), Z, x[4])
            return [*rate.view(float), Z.sum().imag]

        Z = np.array([branch.populations[name].Z[i] for name in "ab"])
        true = fsolve(residual, [*Z.view(float), branch.frequency[i]], xtol=1e-13, full_output=1)[0]
        assert abs(abs(true[:4].view(complex)) - abs(Z)).max() <= branch.error[i] + 1e-14 <= tol
    assert branch.stable.all()


def test_the_errors_hold_between_the_checked_points():
    model = Model(gamma=1, D=0.05, coupling=Coupling(lags=[0.8]))
    rough = fp.bifurcation(model, 4, points=30, stability=False, tol=1e-7)
    for i in range(2, 30, 3):
        true = fp.stationary(model.replace(K=rough.K[i]), 1e-10)
        assert abs(true.R - rough.R[i]) <= rough.error[i] <= 1e-7


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        ({}, "K_max"),
        ({"K_max": 3, "K": [2]}, "not both"),
        ({"K_max": 1}, "does not reach the onset"),
        ({"K_max": -3}, "no negative K"),
        ({"K_max": 0}, "K_max"),
        ({"K_max": np.inf}, "K_max"),
        ({"K_max": [2, 3]}, r"K=\["),
        ({"K_max": 3, "points": 1}, "points"),
        ({"K_max": 3, "points": 10**9}, "points"),
        ({"K": []}, "length of K"),
        ({"K": range(10**12)}, "length of K"),
        ({"K": [[2, 3]]}, "flat"),
        ({"K": [np.nan]}, "K must"),
    ],
)
def test_bad_arguments_are_named(arguments, message):
    with pytest.raises(ValueError, match=message):
        fp.bifurcation(Model(gamma=1), **arguments)
