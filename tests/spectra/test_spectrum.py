import math
from fractions import Fraction

import numpy as np
import pytest

import fpsolver as fp
from tests.spectra.truth import distance_to_root, harmonic, roots_right_of

# From a separate implementation in extended precision: a real value, then a conjugate pair.
REFERENCES = [
    ({"K": 2, "gamma": 1}, 0.5357180892696, -2.6704760820749 + 0.7200210415909j),
    ({"K": 0.5, "gamma": 1}, -0.4938122723331, -2.591776174788 + 0.2895541784327j),
    ({"K": 1, "gamma": 0.1}, -0.4719519040602, -2.4263359716693 + 2.3023712266738j),
    ({"K": 1, "gamma": 0.03}, -0.504055436554, -2.4526947056058 + 2.4517720957806j),
    (
        {"K": 1, "gamma": 0.5, "sigma": 2, "D": 0.3},
        -2.1771964722872,
        -5.2481745267363 + 3.690683199095j,
    ),
]
# At γ = σ = 1 two real eigenvalues meet at this K, where χ′ = 0.
COLLISION = 0.3377146332170437


def random_case(seed):
    rng = np.random.default_rng(seed)
    unit, n = 10 ** rng.uniform(-3, 2), int(rng.integers(1, 4))
    drift = rng.choice([0, 10 ** rng.uniform(-2, 3), 10 ** rng.uniform(-1, 0.3)], p=[0.1, 0.5, 0.4])
    K = rng.choice([-1, 1]) * 10 ** rng.choice([rng.uniform(-8, 4), rng.uniform(-1, 1.5)])
    D = rng.choice([0, 10 ** rng.uniform(-3, 2)])
    lag = rng.choice([0, rng.uniform(-3, 3)])
    model = harmonic(n, lag, K=K * unit, gamma=drift * n * unit, sigma=unit, D=D * unit, mu=unit)
    return model, n, int(rng.integers(6, 70))


@pytest.mark.parametrize("method", ["auto", "exact", "matrix"])
@pytest.mark.parametrize(("model", "first", "second"), REFERENCES)
def test_references(model, first, second, method):
    found = fp.spectrum(fp.Model(**model), count=3, method=method)
    distances = abs(found.eigenvalues - [first, second, second.conjugate()])
    assert found.resolved[0]
    assert np.all((distances <= found.errors + 1e-13)[found.resolved])
    if method != "matrix":
        assert found.resolved.all()
        assert distances.max() < 1e-12


@pytest.mark.parametrize("method", ["auto", "exact", "matrix"])
@pytest.mark.parametrize("n", range(5))
def test_ladder(n, method):
    gamma, sigma, D = map(Fraction, (3.0, 0.7, 0.1))
    model = fp.Model(K=0 if n == 1 else 2, gamma=3, sigma=0.7, D=0.1, mu=5)
    found = fp.spectrum(model, n, method=method)
    ladder = [-gamma * l - n * n * (sigma**2 / gamma + D) for l in range(6)]
    assert found.resolved.all()
    assert not found.eigenvalues.imag.any()
    for value, error, rung in zip(found.eigenvalues.real, found.errors, ladder, strict=True):
        assert abs(Fraction(value) - rung) <= error < 1e-9


def test_mass_conservation_is_no_instability():
    found = fp.spectrum(fp.Model(K=1, gamma=1), [0, 1], count=2)
    assert (found.eigenvalues[0], found.n[0], found.notes[0]) == (0, 0, "mass conservation")
    assert found.stable is True
    assert "total mass is conserved" in " ".join(found.remarks)
    assert "stable, leading -0.113675108" in repr(found)


@pytest.mark.parametrize("size", [None, 16, 64, 256])
def test_fragile_ladder(size):
    model = fp.Model(gamma=0.1)
    assert fp.spectrum(model, size=size).eigenvalues[0] == pytest.approx(-10, abs=1e-14)
    found = fp.spectrum(model, method="matrix", size=size)
    assert abs(found.eigenvalues[0] + 10) > 1
    assert not found.resolved.any()
    assert "(not resolved)" in repr(found)


@pytest.mark.parametrize("seed", range(48))
def test_errors_hold_over_a_spread_of_models(seed):
    model, n, size = random_case(seed)
    exact = fp.spectrum(model, n, method="exact")
    for index in (0, 5):
        assert distance_to_root(model, n, exact.eigenvalues[index]) <= exact.errors[index]
    assert exact.stable == (exact.eigenvalues[0].real < 0)
    auto = fp.spectrum(model, n)
    assert auto.resolved.all()
    assert auto.errors.max() < 1e-9 * model.sigma
    for found in auto, *(fp.spectrum(model, n, method="matrix", size=s) for s in (None, size)):
        distances = abs(found.eigenvalues - exact.eigenvalues)
        assert np.all((distances <= found.errors + exact.errors)[found.resolved])


@pytest.mark.parametrize(("gamma", "least"), [(0, 1), (0.01, 1), (0.1, 3), (0.5, 6), (1e3, 6)])
def test_matrix_resolves_what_it_can(gamma, least):
    assert fp.spectrum(fp.Model(K=1, gamma=gamma), method="matrix").resolved.sum() >= least


@pytest.mark.parametrize(
    ("gamma", "K", "lag"),
    [
        (0, 1, 0),
        (0, 6, 2.0),
        (0.05, 1, 0),
        (0.15, -3, 0),
        (0.25, 1e-6, 0),
        (0.3, 3, 0.4),
        (0.45, 1e-3, 0),
        (0.6, -12, 0),
        (2, 9, 1.5),
    ],
)
def test_no_root_is_missed_or_repeated(gamma, K, lag):
    values = fp.spectrum(harmonic(1, lag, K=K, gamma=gamma), count=12, method="exact").eigenvalues
    assert np.sort(abs(values - values[:, None]))[:, 1].min() > 1e-3
    number = 9 + np.argmax(-np.diff(values.real)[8:])
    left = values.real[number - 1 : number + 1].mean()
    reach = abs(K) + 2 * abs(left) + 8
    assert roots_right_of(left, gamma, K / 2 * np.exp(-1j * lag), reach) == number


@pytest.mark.parametrize("offset", [0, 1e-14, -1e-11, 1e-8])
def test_both_roots_of_a_collision_are_found(offset):
    model = fp.Model(K=COLLISION + offset, gamma=1)
    exact = fp.spectrum(model, count=4, method="exact")
    assert 0 < abs(exact.eigenvalues[1] - exact.eigenvalues[2]) < 1e-3
    for value, error in zip(exact.eigenvalues, exact.errors, strict=True):
        assert distance_to_root(model, 1, value) <= error
    assert abs(fp.spectrum(model, count=4).eigenvalues - exact.eigenvalues).max() < 1e-9
    found = fp.spectrum(model, count=4, method="matrix")
    assert np.all((abs(found.eigenvalues - exact.eigenvalues) <= found.errors)[found.resolved])


def test_auto_names_its_methods():
    found = fp.spectrum(fp.Model(K=1, gamma=1, coupling=fp.Coupling([1, 1])), [1, 2], count=1)
    assert dict(zip(found.n, found.methods, strict=True)) == {1: "matrix", 2: "exact"}


def test_landau_poles():
    found = fp.spectrum(fp.Model(K=3, gamma=0), count=3)
    assert found.notes.tolist() == ["", "Landau pole", "Landau pole"]
    assert "phase mixing" in " ".join(found.remarks)
    slow = fp.spectrum(fp.Model(K=3, gamma=1e-9), count=3)
    assert not any(slow.notes)
    assert slow.eigenvalues == pytest.approx(found.eigenvalues, abs=1e-8)


def test_frozen_uncoupled_mode_has_no_values():
    found = fp.spectrum(fp.Model(K=1, gamma=0), 2)
    assert found.eigenvalues.size == 0
    assert "no eigenvalues and no Landau poles" in " ".join(found.remarks)


@pytest.mark.parametrize("method", ["auto", "matrix"])
@pytest.mark.parametrize(("gamma", "rest"), [(0, []), (1, [-1.3])])
def test_identical_oscillators(gamma, rest, method):
    model = harmonic(1, 0.5, K=2, gamma=gamma, sigma=0, D=0.3)
    found = fp.spectrum(model, count=2, method=method)
    assert found.eigenvalues == pytest.approx([np.exp(-0.5j) - 0.3, *rest], abs=1e-15)


@pytest.mark.parametrize("unit", [1e-150, 0.012, 1e150])
@pytest.mark.parametrize("gamma", [0.05, 2])
def test_units_and_mean_frequency(gamma, unit):
    plain = fp.spectrum(fp.Model(K=1, gamma=gamma, D=0.1))
    model = fp.Model(K=unit, gamma=gamma * unit, sigma=unit, D=0.1 * unit, mu=22 * unit)
    assert fp.spectrum(model).eigenvalues / unit == pytest.approx(plain.eigenvalues, abs=1e-10)


def test_negative_mode_is_the_mirror_image():
    model = harmonic(1, 0.7, K=2, gamma=0.4)
    assert np.array_equal(fp.spectrum(model, -1).eigenvalues, fp.spectrum(model).eigenvalues.conj())


def test_second_harmonic_is_the_first_in_twice_the_phase():
    second = fp.spectrum(harmonic(2, 0.3, K=1.5, gamma=0.7, D=0.1), None)
    first = fp.spectrum(harmonic(1, 0.3, K=3, gamma=0.7, sigma=2, D=0.4))
    assert set(second.n) == {2}
    assert second.eigenvalues == pytest.approx(first.eigenvalues, abs=1e-13)


@pytest.mark.parametrize("method", ["exact", "matrix"])
def test_a_lag_of_pi_is_repulsion(method):
    lagged = fp.spectrum(harmonic(1, math.pi, K=1.3, gamma=1.3), method=method)
    negative = fp.spectrum(fp.Model(K=-1.3, gamma=1.3), method=method)
    assert np.array_equal(lagged.eigenvalues, negative.eigenvalues)
    assert lagged.remarks[0] == "Incoherence is stable, and no positive K destabilises it."


def test_a_lag_of_half_pi_never_grows():
    found = fp.spectrum(harmonic(1, math.pi / 2, K=30, gamma=0), count=1)
    assert abs(found.eigenvalues[0].real) < 1e-20
    assert found.notes[0] == "Landau pole"
    assert found.remarks[0] == "Incoherence is stable, and no K destabilises it."


def test_verdict_covers_modes_that_are_not_listed():
    model = fp.Model(K=3, gamma=1, coupling=fp.Coupling([0.1, 1]))
    found = fp.spectrum(model)
    assert found.eigenvalues[0].real < 0
    assert found.stable is False
    assert "Mode 2 goes unstable first" in found.remarks[0]
    assert "also reaches n = 2" in found.remarks[1]
    every = fp.spectrum(model, None)
    assert (every.n[0], every.eigenvalues[0].real > 0) == (2, True)


@pytest.mark.parametrize("weight", [1, -1])
def test_verdict_at_the_threshold(weight):
    model = fp.Model(gamma=1, coupling=fp.Coupling([weight]))
    strengths = weight * 1.163953413738653 * np.array([1 - 1e-10, 1, 1 + 1e-10])
    verdicts = [fp.spectrum(model.replace(K=K), count=1).stable for K in strengths]
    assert verdicts == [True, None, False]


def test_check_and_progress():
    shares = []
    found = fp.spectrum(fp.Model(K=2, gamma=1), [1, 2], check=True, progress=shares.append)
    assert (set(found.methods), set(found.check.methods)) == ({"exact"}, {"matrix"})
    assert shares == [0.25, 0.5, 0.75, 1]


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        ({"n": 1.5}, "n must be a whole number"),
        ({"n": []}, "n must be a Fourier mode"),
        ({"n": 10**7}, "n must lie between"),
        ({"count": 0}, "count must be at least 1"),
        ({"count": 10**9}, "count must be at most"),
        ({"method": "eig"}, "method must be"),
        ({"size": 3}, "size must lie between"),
        ({"size": 10**9}, "size must lie between"),
        ({"size": 64, "method": "exact"}, "drop one"),
        ({"n": range(200), "count": 200, "vectors": True}, "memory limit"),
    ],
)
def test_bad_arguments(arguments, message):
    with pytest.raises(ValueError, match=message):
        fp.spectrum(fp.Model(gamma=1), **arguments)


@pytest.mark.parametrize(
    "ask",
    [
        fp.spectrum,
        fp.pseudospectrum,
        fp.critical_coupling,
        lambda model: fp.critical_coupling(model, "matrix"),
        lambda model: fp.linear_operator(model, 1),
        lambda model: fp.eigenvalue_branches(model, K=[0, 1]),
        lambda model: fp.asymptotic_coupling(model, "fast"),
    ],
)
def test_forcing_is_never_ignored(ask):
    with pytest.raises(ValueError, match=r"forcing.*evolve"):
        ask(fp.Model(K=1, gamma=1, forcing=fp.Forcing(1, stop=2)))
