import math

import numpy as np
import pytest
from scipy.special import i0

import fpsolver as fp

MODEL = fp.Model(K=1.5, gamma=0.5, sigma=2, mu=1)
T = np.linspace(0, 3, 7)


def gaussian(f, mean=1, spread=2):
    return np.exp(-(((f - mean) / spread) ** 2) / 2) / (spread * np.sqrt(2 * np.pi))


@pytest.mark.parametrize(("kappa", "mean", "spread"), [(1, 1, 2), (30, 2, 0.5), (2, 0, 2.5)])
def test_a_function_equals_the_closed_form(kappa, mean, spread):
    def function(phi, f):
        in_phi = np.exp(kappa * np.cos(phi - 3)) / (2 * np.pi * i0(kappa))
        return in_phi * gaussian(f, mean, spread)

    named = fp.VonMises(kappa, 3, frequency_mean=mean, frequency_spread=spread)
    one, other = (fp.evolve(MODEL, T, initial=start) for start in (fp.Density(function), named))
    assert abs(one.Z - other.Z).max() <= one.error + other.error


def test_a_box_with_jumps_in_both_directions():
    def box(phi, f):
        return (abs(phi - 0.3) < 0.7) * (abs(f - 1.2) < 0.9) / (1.4 * 1.8)

    run = fp.evolve(fp.Model(gamma=0, sigma=2, mu=1), T, initial=fp.Density(box))
    exact = np.sinc(0.7 / np.pi) * np.sinc(0.9 * T / np.pi) * np.exp(1j * (0.3 + 1.2 * T))
    assert abs(run.Z - exact).max() <= run.error <= 1e-8
    assert run.modes.n_max < 20  # no number of modes would resolve the jumps, so none is spent


def test_a_slanted_jump_is_either_right_or_refused():
    def disc(phi, f):
        return (phi**2 + (f - 1) ** 2 < 1) / np.pi

    initial = fp.Density(disc, normalize=True)
    run = fp.evolve(MODEL, [0], initial=initial, tol=0.05)
    assert abs(run.Z[0] - 0.880101171489867) <= run.error  # 2 J₁(1)
    with pytest.raises(fp.ConvergenceError, match="cannot be integrated more closely"):
        fp.evolve(MODEL, [0], initial=initial, tol=1e-10)


@pytest.mark.parametrize(
    "rounded",
    [
        lambda g: lambda phi, f: g(phi, f).astype(np.float32),
        lambda g: lambda phi, f: g(np.float32(phi), np.float32(f)),
        lambda g: lambda phi, f: g(phi, np.float32(f)),
    ],
    ids=["values", "throughout", "in f alone"],
)
def test_single_precision_costs_no_more_and_shows_in_the_error(rounded):
    def run(precision, tol):
        points = []

        def smooth(phi, f):
            points.append(np.broadcast(phi, f).size)
            return np.exp(np.cos(phi) - (f - 1) ** 2 / 8)

        initial = fp.Density(precision(smooth), normalize=True)
        return fp.evolve(MODEL, [1], initial=initial, tol=tol), sum(points)

    (double, few), (single, more) = run(lambda g: g, 1e-4), run(rounded, 1e-4)
    assert more < 1.5 * few
    assert single.modes == double.modes
    close, _ = run(rounded, 1e-6)
    assert abs(close.Z - fp.evolve(MODEL, [1], tol=1e-10).Z) <= close.error <= 1e-6


def test_a_function_of_scalars_under_sigma_zero():
    initial = fp.Density(lambda phi, f: (1 + math.cos(phi)) / (2 * math.pi))
    run = fp.evolve(fp.Model(gamma=0, sigma=0, D=1), [0, 1], initial=initial)
    assert abs(run.Z - 0.5 * np.exp([0, -1])).max() <= run.error


def test_a_narrow_peak_is_found():
    initial = fp.Density(lambda phi, f: gaussian(phi, 0.123, 0.01) * gaussian(f, 1.77, 0.02))
    run = fp.evolve(fp.Model(gamma=0, sigma=2, mu=1), [0, 1], initial=initial)
    exact = np.exp(1j * (0.123 + 1.77 * run.t) - (0.01**2 + (0.02 * run.t) ** 2) / 2)
    assert abs(run.Z - exact).max() <= run.error <= 1e-8


@pytest.mark.parametrize(
    "initial",
    [
        fp.VonMises(frequency_spread=2.9),
        fp.InPhase(frequency_mean=30),
        fp.Density(lambda phi, f: gaussian(f, 1, 3) / (2 * np.pi)),
        fp.Density(lambda phi, f: 1 / (1 + f * f), normalize=True),
    ],
    ids=["wide", "far", "wide function", "Lorentzian"],
)
def test_what_hermite_cannot_hold_is_refused_with_a_remedy(initial):
    with pytest.raises(ValueError, match=r"Hermite basis cannot represent.*chebyshev"):
        fp.evolve(MODEL, T, initial=initial)


@pytest.mark.parametrize(
    ("function", "message"),
    [
        (lambda phi, f: gaussian(f), "has mass 6.28"),
        (lambda phi, f: np.cos(phi) * gaussian(f), "negative in places"),
        (lambda phi, f: np.nan * f, "finite"),
        (lambda phi, f: 0 * f, "zero wherever"),
        (lambda phi, f: np.ones(3), "one value per point"),
        (lambda phi, f: 1j * f, "real numbers"),
    ],
)
def test_a_function_that_is_no_density_is_refused(function, message):
    with pytest.raises(ValueError, match=message):
        fp.evolve(MODEL, T, initial=fp.Density(function))


def test_a_state_starts_a_run_under_another_model():
    state = fp.evolve(MODEL, [0], initial=fp.VonMises(2)).final
    other = fp.Model(K=4, gamma=1, sigma=1.8, mu=0.5)
    same = fp.VonMises(2, frequency_mean=1, frequency_spread=2)
    one, two = (fp.evolve(other, T, initial=start) for start in (state, same))
    assert abs(one.Z - two.Z).max() <= one.error + two.error
    with pytest.raises(ValueError, match="Hermite basis cannot represent"):
        fp.evolve(other.replace(sigma=1), T, initial=state)
