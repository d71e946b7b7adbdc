import numpy as np
import pytest

import fpsolver as fp
from fpsolver import Coupling, Model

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
    steady = fp.stationary(model.replace(K=onset.K * (1 + 1e-6)), 1e-9)
    assert onset.supercritical
    assert abs(steady.moments[onset.mode - 1]) == pytest.approx(onset.kappa * 1e-3, rel=1e-5)
    assert steady.frequency == pytest.approx(onset.frequency, abs=1e-5)


@pytest.mark.parametrize("coupling", [Coupling([-1]), Coupling([0]), Coupling([1], [np.pi / 2])])
def test_says_when_nothing_destabilises_incoherence(coupling):
    with pytest.raises(ValueError, match="destabilises incoherence"):
        fp.onset(Model(gamma=1, coupling=coupling))
