import numpy as np
import pytest
from scipy.linalg import solve_continuous_lyapunov

import fpsolver as fp
from fpsolver.equation.operator import Operator
from fpsolver.equation.terms import Modes
from tests.spectra.truth import dense_matrix, distance_to_network_root, network, random_populations

LORENTZIAN = {"gamma": 0, "sigma": 0, "delta": 1}
PEAKS = network([LORENTZIAN | {"mu": 1}, LORENTZIAN | {"mu": -1}])
CORE, SHELL = (
    {"gamma": 0.7, "mu": 0.3, "D": 0.1},
    {"gamma": 2, "sigma": 1.4, "mu": -0.5, "delta": 0.1},
)
CLOCK = network(
    [CORE, SHELL | {"share": 2}],
    [[0.9, 0.2], [0.7, -0.3]],
    K=2,
    coupling=fp.Coupling([1, 0.5], [0.4, 0]),
)


def random_network(seed, drifts):
    """The matrix is in turn the default, full, triangular and of rank 1."""
    random = np.random.default_rng(seed)
    full = random.normal(size=(3, 3))
    matrix = [None, full, np.tril(full), np.outer(full[0], [1, 2, -0.5])][seed % 4]
    lag = fp.Coupling(lags=[random.normal() * (seed % 3 > 0)])
    return network(
        random_populations(random, 3, drifts), matrix, K=random.uniform(0.5, 4), coupling=lag
    )


def farthest(values, others):
    return abs(np.subtract.outer(values, others)).min(axis=1).max()


@pytest.mark.parametrize("n", [1, 2])
def test_the_matrix_is_the_manuals_and_the_operators(n):
    assert fp.linear_operator(CLOCK, n, size=5).toarray() == pytest.approx(
        dense_matrix(CLOCK, n, 5)
    )
    operator = Operator(CLOCK, Modes(2, 5), fp.spectrum(CLOCK, count=1).frame)
    operator.tails[:] = 0
    u = np.zeros((2, 3, 5), complex)
    u[:, n] = np.exp(1j * np.arange(10) ** 2).reshape(2, 5)
    change = operator.unpack(operator.jacobian(np.zeros(operator.size)).times(operator.pack(u)))
    expected = Operator.fourier_mode(CLOCK, n, 5, False).dense() @ u[:, n].ravel()
    assert np.array(change)[:, n].ravel() == pytest.approx(expected)


@pytest.mark.parametrize("seed", range(8))
def test_errors_are_true_at_any_drift(seed):
    model = random_network(seed, [0, 0.05, 0.4, 30])
    found = fp.spectrum(model, count=4)
    for value, error, note in zip(found.eigenvalues, found.errors, found.notes, strict=True):
        rungs = [1j * (m.mu - found.frame) - m.gamma - m.D - m.delta for m in model.members]
        if farthest([value], rungs) > 1e-12 or note:  # σ = 0 has these besides its root
            assert distance_to_network_root(model, value) <= error < 1e-10
    assert found.stable == (found.eigenvalues[0].real < 0)


@pytest.mark.parametrize("seed", range(4))
def test_both_methods_find_what_a_dense_solver_does(seed):
    model = random_network(seed, [0.8, 3])
    found = fp.spectrum(model, method="exact", check=True, vectors=True)
    dense = np.linalg.eigvals(dense_matrix(model, 1))
    assert found.eigenvalues.real == pytest.approx(np.sort(dense.real)[:-7:-1], abs=1e-8)
    assert farthest(found.eigenvalues, dense) < 1e-8
    assert (
        abs(found.check.eigenvalues - found.eigenvalues) <= found.check.errors + found.errors
    ).all()
    for each in (found, found.check):
        matrix = fp.linear_operator(model, 1, size=each.vectors.shape[1] // 3)
        values, left = each.eigenvalues[:, None], each.left_vectors.conj()
        assert abs(each.vectors @ matrix.T - values * each.vectors).max() < 1e-11
        assert abs(left @ matrix - values * left).max() < 1e-11


@pytest.mark.parametrize("method", ["exact", "matrix"])
@pytest.mark.parametrize("K", [1, 4, 7])
def test_two_lorentzian_peaks(K, method):
    found = fp.spectrum(PEAKS.replace(K=K), method=method)
    expected = K / 4 - 1 + np.sqrt(K * K / 16 - 1 + 0j) * np.array([1, -1])
    assert (abs(found.eigenvalues - expected) <= found.errors + 1e-16).all()
    assert method == "matrix" or found.errors.max() < 1e-15


@pytest.mark.parametrize("method", ["exact", "matrix"])
def test_like_populations_add_copies_of_the_ladder(method):
    found = fp.spectrum(
        network([{"gamma": 1, "mu": 5}] * 4, K=2), count=5, method=method, vectors=True
    )
    alone = fp.spectrum(fp.Model(K=2, gamma=1, mu=5), count=1).eigenvalues[0]
    assert found.eigenvalues == pytest.approx([alone, -1, -1, -1, -2], abs=1e-11)
    assert np.linalg.matrix_rank(found.vectors, 1e-3) == 5


def test_a_ring_of_64_has_the_values_of_its_waves():
    ring = np.roll(np.eye(64), 1, 0) + np.roll(np.eye(64), -1, 0)
    found = fp.spectrum(network([{"gamma": 0.2}] * 64, ring, K=1), count=3)
    alone = [fp.Model(K=2 * np.cos(k * np.pi / 32), gamma=0.2) for k in (0, 1, 1)]
    expected = [fp.spectrum(each, count=1).eigenvalues[0] for each in alone]
    assert (abs(found.eigenvalues - expected) <= found.errors).all()


def test_roots_on_a_shared_pole_and_in_a_tight_cluster():
    shared = network([{"gamma": gamma} for gamma in (0.5, 1, 2)], K=1)
    assert (
        farthest(fp.spectrum(shared).eigenvalues, np.linalg.eigvals(dense_matrix(shared, 1))) < 1e-9
    )
    cluster = fp.spectrum(network([{"gamma": 1, "mu": k * 1e-9} for k in range(4)], K=1), count=4)
    assert np.sort(cluster.eigenvalues[1:].imag) * 1e9 == pytest.approx(
        [-(1.25**0.5), 0, 1.25**0.5], abs=1e-6
    )


def test_the_order_of_the_populations_changes_nothing():
    swapped = network(
        [SHELL | {"share": 2}, CORE], [[-0.3, 0.7], [0.2, 0.9]], K=2, coupling=CLOCK.coupling
    )
    ours, theirs = (fp.spectrum(each, [-1, 0, 2], count=3) for each in (CLOCK, swapped))
    assert ours.eigenvalues == pytest.approx(theirs.eigenvalues, abs=1e-14)
    assert list(ours.notes).count("mass conservation") == 2


def test_only_a_frozen_population_that_is_moved_makes_landau_poles():
    populations = [{"gamma": 0}, LORENTZIAN | {"delta": 0.6}]
    for matrix, note in (([[1, 0], [1, 1]], ""), ([[1, 1], [0, 1]], "Landau pole")):
        found = fp.spectrum(network(populations, matrix, K=1), count=2)
        assert (found.eigenvalues[0], *found.notes) == (pytest.approx(-0.1), note, "Landau pole")


def test_a_perturbation_grows_at_its_eigenvalue():
    found = fp.spectrum(CLOCK, count=1, vectors=True)
    run = fp.evolve(CLOCK, [0, 2], initial=found.perturbation(amplitude=1e-5), tol=1e-12)
    growth = np.exp(2 * (found.eigenvalues[0] + 1j * found.frame))
    assert [own.Z[1] / own.Z[0] for own in run.populations.values()] == pytest.approx([growth] * 2)
    f = np.linspace(-12, 12, 401)
    moments = np.trapezoid(found.eigenfunction(0, f), f)
    assert moments * 1e-5 == pytest.approx(run.population_moments[0, :, 0], rel=1e-9)


def test_the_pseudospectrum_against_a_dense_svd():
    found = fp.pseudospectrum(CLOCK, points=7, size=20)
    grid = found.real + 1j * found.imag[:, None]
    shifted = grid[..., None, None] * np.eye(40) - dense_matrix(CLOCK, 1, 20)
    assert found.epsilon == pytest.approx(
        np.linalg.svd(shifted, compute_uv=False)[..., -1], rel=0.01
    )


def test_branches_of_different_factors_pass_through_each_other():
    found = fp.eigenvalue_branches(network([LORENTZIAN] * 3, K=1), K=[-1, 0, 0.5, 2])
    assert not found.doubtful.any()
    assert found.eigenvalues.T.real == pytest.approx(
        np.array([[-1] * 4, [-1] * 4, found.values / 2 - 1])
    )


@pytest.mark.parametrize("seed", range(4))
def test_the_fluctuation_solves_lyapunovs_equation(seed):
    model = random_network(seed, [0.8, 3])
    model = model.replace(K=-0.09 if seed == 3 else 0.9 * fp.critical_coupling(model))
    free, coupled = (dense_matrix(model.replace(K=K), 1, 24) for K in (0, model.K))
    noise = -(free + free.conj().T) / np.repeat(model.shares, 24)
    covariance = solve_continuous_lyapunov(coupled, -noise)[::24, ::24].real
    assert fp.fluctuation(model) == pytest.approx(
        model.shares @ covariance @ model.shares, rel=1e-8
    )
    assert fp.fluctuation(model, population="p1") == pytest.approx(covariance[1, 1], rel=1e-8)


def test_the_fluctuation_of_parts_and_of_none():
    parts = [{"gamma": 1, "share": share} for share in (1, 2, 0)]
    assert fp.fluctuation(network(parts, K=0.6)) == pytest.approx(2.4006068, abs=1e-7)
    with pytest.raises(ValueError, match="'p2' counts here but has share 0"):
        fp.fluctuation(network(parts, np.ones((3, 3)), K=0.1))


def test_asymptotic_forms():
    fast = network([{"gamma": 300, "delta": 0.01, "mu": mu} for mu in (0.03, -0.03)])
    assert fp.asymptotic_coupling(fast, "fast") == pytest.approx(
        fp.critical_coupling(fast), rel=1e-4
    )
    slow = network([{"gamma": 0.01}] * 2, [[1, 2], [2, 1]])
    assert fp.asymptotic_coupling(slow, "slow") == pytest.approx(
        fp.critical_coupling(slow), rel=1e-7
    )
    with pytest.raises(ValueError, match="populations differ"):
        fp.asymptotic_coupling(network([{"gamma": 0.01}, {"gamma": 0.02}]), "slow")


@pytest.mark.parametrize("model", [fp.Model(gamma=1), CLOCK], ids=["one population", "network"])
def test_both_verdicts_are_undecided_at_the_threshold(model):
    critical = model.replace(K=fp.critical_coupling(model))
    incoherence = fp.stationary(critical.replace(K=0))
    assert fp.spectrum(critical).stable is None
    assert fp.stability(fp.stationary(critical, near=incoherence), 1).stable is None
