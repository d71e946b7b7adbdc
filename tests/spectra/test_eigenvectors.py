import math

import numpy as np
import pytest
import scipy.linalg

import fpsolver as fp
from tests.spectra.truth import harmonic


@pytest.mark.parametrize("method", ["exact", "matrix"])
@pytest.mark.parametrize("lag", [0, 0.6])
@pytest.mark.parametrize("n", [1, -1, 2, 0])
def test_vectors_belong_to_their_values(n, lag, method):
    model = harmonic(1, lag, K=2, gamma=1.5, D=0.2)
    found = fp.spectrum(model, n, count=4, method=method, vectors=True)
    matrix = fp.linear_operator(model, n, size=found.vectors.shape[1]).toarray()
    right, left, values = found.vectors, found.left_vectors.conj(), found.eigenvalues[:, None]
    assert np.linalg.norm(right, axis=1) == pytest.approx(1)
    assert abs(right @ matrix.T - values * right).max() < 1e-11
    assert abs(left @ matrix - values * left).max() < 1e-11
    every, w, v = scipy.linalg.eig(matrix, left=True)
    nearest = abs(every - values).argmin(axis=1)
    assert found.condition == pytest.approx(1 / abs(np.sum(w.conj() * v, 0))[nearest], rel=1e-6)


def test_vectors_stay_aligned_across_modes():
    model = fp.Model(K=2, gamma=0.1)
    found = fp.spectrum(model, [2, 1, 0], count=3, vectors=True)
    for n, value, vector in zip(found.n, found.eigenvalues, found.vectors, strict=True):
        matrix = fp.linear_operator(model, n, size=vector.size)
        assert abs(matrix @ vector - value * vector).max() < 1e-12


@pytest.mark.parametrize("gamma", [1, 0.3, 0.1])
def test_condition_of_the_ladder(gamma):
    """The top eigenvector is the coherent state (i/γ)^l/√(l!), whose condition is exp(2/γ²)."""
    found = fp.spectrum(fp.Model(gamma=gamma), count=1, vectors=True)
    assert found.condition[0] == pytest.approx(math.exp(2 / gamma**2), rel=1e-9)


def test_condition_is_continuous_in_the_coupling():
    uncoupled, weak = (fp.spectrum(fp.Model(K=K, gamma=0.3), vectors=True) for K in (0, 1e-25))
    assert weak.condition == pytest.approx(uncoupled.condition, rel=1e-6)


def test_eigenfunction_of_frozen_frequencies():
    """At γ = 0 it is the density of the frequencies, over λ − i(f − μ)."""
    model = harmonic(1, 0.4, K=1.5, gamma=0, sigma=0.5, mu=3)
    found = fp.spectrum(model, count=1, vectors=True)
    f = np.linspace(1, 5, 41)
    density = np.exp(-2 * (f - 3) ** 2) / math.sqrt(math.pi / 2)
    drive = 0.75 * np.exp(-0.4j) * found.vectors[0, 0]
    expected = drive * density / (found.eigenvalues[0] - 1j * (f - 3))
    assert found.eigenfunction(0, f) == pytest.approx(expected, abs=1e-11)


@pytest.mark.parametrize(
    ("model", "n", "index"),
    [
        (fp.Model(K=2, gamma=1), 1, 0),
        (fp.Model(K=2, gamma=1), 1, 1),
        (fp.Model(K=1, gamma=0.01), 1, 0),
        (fp.Model(K=2.5, gamma=0), 1, 0),
        (fp.Model(K=0.004, gamma=1e3), 1, 0),
        (fp.Model(K=-1, gamma=0.5), 1, 0),
        (fp.Model(K=1, gamma=1, sigma=0, D=0.3), 1, 0),
        (harmonic(1, 0.5, K=0.03, gamma=0.01, sigma=0.012, mu=0.26), -1, 0),
        (fp.Model(K=3, gamma=1, coupling=fp.Coupling([0.1, 1], [0, 0.3])), 2, 0),
    ],
)
def test_perturbation_evolves_at_its_eigenvalue(model, n, index):
    found = fp.spectrum(model, n, vectors=True)
    value, start = found.eigenvalues[index], found.perturbation(index)
    t = 2 / abs(value.real)
    final = fp.evolve(model, [t], initial=start, tol=1e-12).final
    change = final.coefficients[abs(n), 0] / start.coefficients[abs(n), 0]
    expected = np.exp((value + 1j * n * model.mu) * t)
    assert change == pytest.approx(expected if n > 0 else expected.conjugate(), rel=1e-6)


@pytest.mark.parametrize(("K", "gamma"), [(2, 1), (0.5, 1), (1, 0)])
def test_any_small_perturbation_ends_at_the_leading_rate(K, gamma):
    model = fp.Model(K=K, gamma=gamma)
    run = fp.evolve(model, [7, 8], initial=fp.VonMises(1e-5), tol=1e-12)
    rate = math.log(run.R[1] / run.R[0])
    assert rate == pytest.approx(fp.spectrum(model).eigenvalues[0].real, abs=1e-5)


@pytest.mark.parametrize(
    ("model", "options", "message"),
    [
        ({"K": 1, "gamma": 1}, {"vectors": False}, "vectors=True"),
        ({"K": 1, "gamma": 1}, {"n": 0}, "mass conservation"),
        ({"K": 1, "gamma": 0}, {}, "Landau pole"),
        ({"K": 0, "gamma": 0.1}, {"method": "matrix"}, "not resolved"),
        ({"K": 0, "gamma": 0.001}, {}, "too fine"),
    ],
)
def test_values_without_a_perturbation_say_why(model, options, message):
    found = fp.spectrum(fp.Model(**model), **({"vectors": True} | options))
    with pytest.raises(ValueError, match=message):
        found.perturbation(0)


def test_bad_index_and_amplitude():
    found = fp.spectrum(fp.Model(K=1, gamma=1), vectors=True)
    with pytest.raises(ValueError, match="index must be below 6"):
        found.eigenfunction(6, [0])
    with pytest.raises(ValueError, match="amplitude must be at most"):
        found.perturbation(amplitude=2j)
