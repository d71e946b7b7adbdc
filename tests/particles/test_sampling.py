"""Oscillators drawn from each kind of initial condition."""

import math

import numpy as np
import pytest
from scipy.special import iv

import fpsolver as fp

MODEL = fp.Model(K=2, gamma=1, sigma=0.5, mu=3)
N = 400_000
ERROR = 3.5 / math.sqrt(N)


def gaussian(x, spread):
    return np.exp(-((x / spread) ** 2) / 2) / (spread * math.sqrt(2 * math.pi))


def test_von_mises_and_in_phase():
    start = fp.VonMises(2, centre=7, frequency_mean=1, frequency_spread=2)
    drawn = fp.simulate(MODEL, 0, N=N, initial=start)
    assert drawn.Z[0, 0] == pytest.approx(iv(1, 2) / iv(0, 2) * np.exp(7j), abs=ERROR)
    assert (drawn.f.mean(), drawn.f.std()) == pytest.approx((1, 2), abs=2 * ERROR)
    assert abs(drawn.phi).max() <= np.pi
    together = fp.simulate(MODEL, 0, N=N, initial=fp.InPhase(1))
    assert together.Z[0, 0] == pytest.approx(np.exp(1j), abs=1e-13)
    assert (together.f.mean(), together.f.std()) == pytest.approx((3, 0.5), abs=ERROR)


def test_a_density_that_ties_phase_to_frequency():
    tied = fp.Density(lambda phi, f: (1 + np.cos(phi - f)) / (2 * np.pi) * gaussian(f - 3, 0.5))
    drawn = fp.simulate(MODEL, 0, N=N, initial=tied)
    assert np.mean(np.exp(1j * (drawn.phi - drawn.f))) == pytest.approx(0.5, abs=ERROR)
    assert drawn.Z[0, 0] == pytest.approx(0.5 * np.exp(3j - 0.125), abs=ERROR)


def test_a_density_with_jumps_far_from_mu():
    box = fp.Density(lambda phi, f: 1.0 * (abs(phi - 1) < 0.7) * (abs(f - 9) < 1), normalize=True)
    drawn = fp.simulate(MODEL, 0, N=N, initial=box)
    assert drawn.Z[0, 0] == pytest.approx(np.exp(1j) * math.sin(0.7) / 0.7, abs=ERROR)
    assert (drawn.f.mean(), drawn.f.var()) == pytest.approx((9, 1 / 3), abs=ERROR)


@pytest.mark.parametrize("model", [MODEL, MODEL.replace(sigma=0, D=0.4)])
def test_a_computed_state_is_continued_from_its_time(model):
    state = fp.evolve(model, 1).final
    drawn = fp.simulate(model, [1, 1.5], N=N, initial=state)
    assert drawn.Z[0] == pytest.approx(fp.evolve(model, [1, 1.5]).Z, abs=ERROR)
    with pytest.raises(ValueError, match="before the run starts"):
        fp.simulate(model, 0.5, initial=state)


@pytest.mark.parametrize(
    ("function", "message"),
    [
        (lambda phi, f: gaussian(f - 3, 0.5) + 0 * phi, "mass 6.28"),
        (lambda phi, f: np.cos(phi) * gaussian(f - 3, 0.5), "negative"),
        (lambda phi, f: 0 * phi * f, "zero wherever"),
    ],
)
def test_a_function_that_is_no_density_is_refused(function, message):
    with pytest.raises(ValueError, match=message):
        fp.simulate(MODEL, 1, initial=fp.Density(function))


def test_a_state_with_large_ripples_is_refused():
    state = fp.evolve(MODEL, 0.01, initial=fp.InPhase(), modes=(8, 8)).final
    with pytest.raises(ValueError, match="negative ripples"):
        fp.simulate(MODEL, 1, initial=state)
