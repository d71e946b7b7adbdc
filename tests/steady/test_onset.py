import re

import numpy as np
import pytest
from scipy.integrate import solve_ivp

import fpsolver as fp
from fpsolver import Coupling, Model
from fpsolver.steady.consistency import SelfConsistency
from fpsolver.steady.solution import solve
from fpsolver.theory.threshold import critical_vectors, first_threshold
from tests.spectra.truth import network, random_populations

IDENTICAL = {"gamma": 0, "sigma": 0, "D": 1}
KAPPA = {
    0.001: 1.7724066748923677,
    0.01: 1.7719788735081665,
    0.1: 1.7673652138747458,
    0.8: 1.7026901478092389,
    1: 1.6746828100918199,
    1.2: 1.6452631052566586,
    1.6: 1.5903764794755078,
    1.8: 1.5671506267776436,
    2: 1.5471009306939323,
    2.5: 1.5091921014799068,
    3: 1.484210117184867,
    4: 1.4558543956759686,
    100: 1.4142842677449394,
}


def state_beside(onset):
    """The stationary state at |K/Kc − 1| = 1e-6, by Newton's method on the whole equation."""
    model = onset.model.replace(K=onset.K * (1 + (1e-6 if onset.supercritical else -1e-6)))
    size = 1.05e-3 * np.linalg.norm(list(onset.populations.values()))
    moments = np.zeros((len(model.names), onset.mode), complex)
    moments[:, -1] = size * critical_vectors(model, first_threshold(model))[0]
    equations = SelfConsistency.about(model, moments, onset.frequency)
    return solve(equations, equations.vector(moments, onset.frequency), tol=1e-9)


@pytest.mark.parametrize(
    ("model", "kappa"),
    [
        *((Model(gamma=gamma), kappa) for gamma, kappa in KAPPA.items()),
        (Model(gamma=0.5, sigma=2, D=0.3), 1.722342188443693),
        (Model(gamma=0), np.sqrt(np.pi)),
        (Model(**IDENTICAL), np.sqrt(2)),
    ],
)
def test_reference_amplitudes(model, kappa):
    onset = fp.onset(model)
    assert abs(onset.kappa - kappa) <= onset.error < 1e-10
    assert (onset.K, onset.mode, onset.supercritical) == (fp.critical_coupling(model), 1, True)


@pytest.mark.parametrize("mu", [0, 2])
def test_lagged_reference(mu):
    onset = fp.onset(Model(gamma=1, mu=mu, coupling=Coupling([1], [0.5])))
    assert abs(onset.K - 1.285929756473329) < 1e-13
    assert onset.frequency == pytest.approx(mu - 0.41688363860282535, abs=1e-13)


@pytest.mark.parametrize("lag", [-1.2, 0.3, 1.5])
def test_identical_oscillators_with_a_lag(lag):
    onset = fp.onset(Model(gamma=0, sigma=0, D=0.7, coupling=Coupling([1], [lag])))
    assert (onset.K, onset.frequency) == pytest.approx((1.4 / np.cos(lag), -0.7 * np.tan(lag)))


@pytest.mark.parametrize("weight", [-2, 0.5, 1.5, 1.999])
def test_a_second_harmonic_among_identical_oscillators(weight):
    # From the Gibbs density: (K − Kc)/Kc = R² (1 − w)/(2 − w).
    onset = fp.onset(Model(**IDENTICAL, coupling=Coupling([1, weight])))
    assert abs(onset.kappa - np.sqrt((2 - weight) / abs(1 - weight))) <= onset.error < 1e-9
    assert onset.supercritical == (weight < 1)


@pytest.mark.parametrize(
    ("parameters", "weight", "kappa", "supercritical"),
    [
        (IDENTICAL, 1, np.inf, True),
        (IDENTICAL, 2, 0, False),
        ({"gamma": 0}, 0.3, 0, False),
        ({"gamma": 0}, -0.3, 0, True),
    ],
)
def test_onsets_that_follow_no_square_root(parameters, weight, kappa, supercritical):
    model = Model(**parameters, coupling=Coupling([1, weight]))
    onset = fp.onset(model)
    assert (onset.kappa, onset.supercritical) == (kappa, supercritical)
    branch = fp.bifurcation(model, 1.01 * onset.K, points=4, stability=False, tol=1e-6)
    assert (branch.K[1] > onset.K) == supercritical


@pytest.mark.parametrize(
    "model",
    [
        Model(gamma=0, coupling=Coupling([1], [1.0])),
        Model(gamma=0.3, mu=1, coupling=Coupling([1, -0.5], [0.4, 0.7])),
        Model(gamma=0, D=0.3, coupling=Coupling([1, -0.5], [0.4, 0.7])),
        Model(gamma=3, coupling=Coupling([-1, 1, 0, -0.4], [0, 0.5, 0, 0.2])),
    ],
)
def test_the_law_matches_the_state_just_past_the_onset(model):
    onset = fp.onset(model)
    steady = state_beside(onset)
    assert onset.supercritical
    assert abs(steady.moments[0, onset.mode - 1]) == pytest.approx(onset.kappa * 1e-3, rel=1e-5)
    assert steady.frequency == pytest.approx(onset.frequency, abs=1e-5)


@pytest.mark.parametrize("coupling", [Coupling([-1]), Coupling([0]), Coupling([1], [np.pi / 2])])
def test_says_when_nothing_destabilises_incoherence(coupling):
    with pytest.raises(ValueError, match="destabilises incoherence"):
        fp.onset(Model(gamma=1, coupling=coupling))


LORENTZIAN = {"gamma": 0, "sigma": 0, "delta": 1}


def two_peaks(mu, **rest):
    return network([LORENTZIAN | rest | {"mu": mu}, LORENTZIAN | rest | {"mu": -mu}])


@pytest.mark.parametrize("lag", [0, 1])
def test_a_lorentzian_peak(lag):
    onset = fp.onset(Model(**LORENTZIAN, coupling=Coupling(lags=[lag])))
    assert abs(onset.kappa - 1) <= onset.error < 1e-11


@pytest.mark.parametrize("mu", [0.3, 0.7, 1])
def test_two_close_lorentzian_peaks(mu):
    """From Ott and Antonsen's equations, each peak has R² = ((K − Kc)/Kc) (1 + μ²)/(1 − 3μ²)."""
    onset = fp.onset(two_peaks(mu))
    kappa = np.sqrt((1 + mu * mu) / abs(1 - 3 * mu * mu))
    assert abs(onset.populations["p1"] - kappa) <= onset.error < 1e-6
    assert abs(onset.kappa - kappa / np.hypot(1, mu)) <= onset.error
    assert onset.supercritical == onset.stable == (3 * mu * mu < 1)


def test_two_distant_peaks_give_a_standing_wave():
    model = two_peaks(2)
    onset = fp.onset(model)
    assert (onset.frequency, onset.supercritical, onset.stable) == (
        pytest.approx(3**0.5),
        True,
        False,
    )
    peak = float(
        re.search(r"standing wave made of both is stable.* up to (\S+)", onset.remarks[0])[1]
    )

    def rate(t, Z, K=4 * 1.01):
        H = K * Z.mean()
        return (np.array([2j, -2j]) - 1) * Z + (H - H.conjugate() * Z * Z) / 2

    late = np.linspace(500, 504, 400)
    run = solve_ivp(rate, (0, late[-1]), [0.1 + 0j, 0.08], "DOP853", late, rtol=1e-6, atol=1e-8)
    assert abs(run.y.mean(axis=0)).max() == pytest.approx(peak * 0.1, rel=0.02)


@pytest.mark.parametrize("seed", range(5))
def test_the_law_matches_the_state_of_a_network(seed):
    random = np.random.default_rng(seed)
    populations = random_populations(random, 3, [0.3, 2])
    matrix = random.uniform(0.2, 1, (3, 3)) * (np.tri(3) if seed == 4 else 1)
    model = network(populations, matrix, coupling=Coupling([1, -0.4], random.normal(size=2) / 3))
    onset = fp.onset(model)
    state = state_beside(onset)
    assert abs(state.moments[:, 0]) == pytest.approx(onset.population_kappa * 1e-3, abs=1e-7)
    assert abs(model.shares @ state.moments[:, 0]) == pytest.approx(onset.kappa * 1e-3, abs=1e-7)


def test_splitting_changes_nothing_and_files_name_the_populations(tmp_path):
    onset = fp.onset(network([{"gamma": 1, "share": share} for share in (1, 2, 3)]))
    assert abs(onset.population_kappa - KAPPA[1]).max() <= onset.error < 1e-10
    onset.save(tmp_path / "onset.h5")
    assert fp.load(tmp_path / "onset.h5").populations == onset.populations


@pytest.mark.parametrize(
    ("matrix", "kappas", "remark"),
    [
        ([[0, -1], [-1, 0]], [1, 1], "cancel in the whole"),
        (np.eye(3) - 1, [1, 1, 1], "2 patterns"),
        ([[1, 0], [1, 1]], [0, 1], "2 patterns"),
    ],
    ids=["antiphase", "three that repel", "one way"],
)
def test_degenerate_networks_say_what_holds(matrix, kappas, remark):
    onset = fp.onset(network([LORENTZIAN] * len(matrix), matrix))
    assert onset.population_kappa == pytest.approx(kappas, abs=1e-6)
    assert remark in " ".join(onset.remarks)
