import math

import numpy as np
import pytest

import fpsolver as fp
from fpsolver.spectra.spectrum import incoherence_verdict
from fpsolver.theory.threshold import critical_vectors, first_thresholds, thresholds
from tests.spectra.truth import dense_matrix, network, random_populations
from validation.references import NETWORK_THRESHOLDS

LORENTZIAN = {"gamma": 0, "sigma": 0, "delta": 1}
FROZEN = {"gamma": 0}
FROZEN_KC = math.sqrt(8 / math.pi)
both_methods = pytest.mark.parametrize("method", ["exact", "matrix"])


@both_methods
@pytest.mark.parametrize("case", NETWORK_THRESHOLDS)
def test_references(case, method):
    assert fp.critical_coupling(case.model, method) == pytest.approx(case.Kc, rel=1e-12)
    frequencies = [each.turning(case.model) for each in first_thresholds(case.model)]
    assert min(frequencies) == pytest.approx(case.frequency, abs=1e-12)


@both_methods
def test_one_lorentzian_peak(method):
    assert fp.critical_coupling(fp.Model(gamma=0, sigma=0, delta=0.7), method) == pytest.approx(1.4)


@pytest.mark.parametrize("mu", [0.5, 1 - 1e-7, 1, 1 + 1e-7, 3, 1e4])
def test_two_lorentzian_peaks(mu):
    first, *tied = first_thresholds(network([LORENTZIAN | {"mu": mu}, LORENTZIAN | {"mu": -mu}]))
    assert abs(first.K - min(2 * (1 + mu * mu), 4)) <= first.error < 1e-8
    assert first.frequency == pytest.approx(math.sqrt(max(mu * mu - 1, 0)), abs=1e-5)
    assert len(tied) == (mu > 1)


@both_methods
def test_a_narrow_distant_peak_is_not_missed(method):
    """Alone it has Kc = 2Δ/share. The broad peak adds its χ ≈ 1/iω, which hardly moves that."""
    narrow = LORENTZIAN | {"delta": 1e-6, "mu": 1e3, "share": 0.01}
    Kc = fp.critical_coupling(network([FROZEN | {"share": 0.99}, narrow]), method)
    assert Kc == pytest.approx(2e-4, rel=1e-9)


def test_distant_frozen_peaks_that_feel_only_each_other():
    """λ² ≈ K²/4 − μ² + σ²(1 − 4): between the peaks nothing is damped."""
    model = network([FROZEN | {"mu": 50}, FROZEN | {"mu": -50}], [[0, 1], [1, 0]])
    assert fp.critical_coupling(model) == pytest.approx(100 - 2 / 50, abs=1e-4)


@both_methods
@pytest.mark.parametrize(
    ("matrix", "leading"),
    [
        (np.full((64, 64), 1 / 64), 1),
        ([[2, 1], [-1, 0]], 1),
        ([[0.5, 0], [1e6, 0.5]], 0.5),
        (np.eye(64, k=1) + np.eye(64, k=-1) / 100, 0.2 * math.cos(math.pi / 65)),
    ],
    ids=["equal parts", "defective", "one way", "lopsided chain"],
)
def test_like_populations_follow_the_eigenvalues_of_the_matrix(matrix, leading, method):
    Kc = fp.critical_coupling(network([FROZEN] * len(matrix), matrix), method)
    assert Kc == pytest.approx(FROZEN_KC / leading, rel=1e-11)


@pytest.mark.parametrize(
    ("second", "matrix"),
    [({}, [[0, 1], [-1, 0]]), ({"sigma": 2}, [[0, 1], [-1, 0]]), ({}, [[1, -1], [1, -1]])],
)
def test_rounding_makes_no_threshold(second, matrix):
    with pytest.raises(ValueError, match="no K destabilises"):
        fp.critical_coupling(network([FROZEN, FROZEN | second], matrix))


def test_splitting_and_order_change_nothing():
    core, shell = {"gamma": 0, "mu": 0.4}, {"gamma": 30, "sigma": 4, "mu": -0.3}
    lag = fp.Coupling(lags=[0.3])
    whole = first_thresholds(network([core, shell], [[0.9, 0.2], [0.7, -0.3]], coupling=lag))
    parts = [shell | {"share": 3}, core, core, core]
    matrix = [[-0.3, *[0.7 / 3] * 3], *[[0.2, 0.3, 0.3, 0.3]] * 3]
    (split,) = first_thresholds(network(parts, matrix, coupling=lag))
    assert split[:3] == pytest.approx(whole[0][:3], rel=1e-12)


@pytest.mark.parametrize("seed", range(8))
def test_crossings_count_the_growing_eigenvalues(seed):
    random = np.random.default_rng(seed)
    count = random.integers(2, 5)
    pairs = [[fp.Coupling(lags=[random.normal()]) for _ in range(count)] for _ in range(count)]
    populations = random_populations(random, count, [1.5, 4])
    model = network(populations, random.normal(size=(count, count)), coupling=pairs)
    for sign in (1, -1):
        found = list(thresholds(model, sign, 30))
        for K in [each.K * share for each in found for share in (0.9999, 1.0001)] + [30 * sign]:
            values = np.linalg.eigvals(dense_matrix(model.replace(K=K), 1, 16))
            assert sum(values.real > 0) == sum(t.gained for t in found if abs(t.K) < abs(K))
        for each in found[:1]:
            values, vectors = np.linalg.eig(dense_matrix(model.replace(K=each.K), 1, 24))
            pattern = vectors[::24, values.real.argmax()]
            overlap = np.vdot(critical_vectors(model, each)[0], pattern) / np.linalg.norm(pattern)
            assert abs(overlap) == pytest.approx(1)


def test_incoherence_can_be_stable_again():
    """The narrow peak locks first, and stronger coupling makes the broad one repel it."""
    peaks = [LORENTZIAN | {"delta": 0.1}, LORENTZIAN | {"delta": 3}]
    model = network(peaks, [[1, 2], [-2, -2]])
    lost, regained = thresholds(model)
    # The determinant 0.3 − 1.4 K + K²/2 of Ott and Antonsen's equations vanishes at both.
    assert pytest.approx(sorted(np.roots([0.5, -1.4, 0.3])), rel=1e-12) == [lost.K, regained.K]
    verdicts = [incoherence_verdict(model.replace(K=K))[0] for K in (0.1, lost.K, 1, regained.K, 9)]
    assert verdicts == [True, None, False, None, True]
