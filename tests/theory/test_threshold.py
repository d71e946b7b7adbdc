import math

import mpmath
import numpy as np
import pytest
from scipy.special import wofz

import fpsolver as fp
from fpsolver.theory.susceptibility import susceptibility
from fpsolver.theory.threshold import first_threshold

# From a separate implementation in extended precision.
THRESHOLDS = [
    ({"gamma": 0.001}, 1.5953446883239615),
    ({"gamma": 0.01}, 1.5915229825143742),
    ({"gamma": 0.1}, 1.5531303382272648),
    ({"gamma": 0.8}, 1.248642662299188),
    ({"gamma": 1}, 1.163953413738653),
    ({"gamma": 1.2}, 1.083197214098608),
    ({"gamma": 1.6}, 0.9380215603462432),
    ({"gamma": 1.8}, 0.8745156725993438),
    ({"gamma": 2}, 0.8169686589393717),
    ({"gamma": 2.5}, 0.6964479409510861),
    ({"gamma": 3}, 0.6030692070438289),
    ({"gamma": 4}, 0.4714121503991327),
    ({"gamma": 100}, 0.019998000299951673),
    ({"gamma": 0.5, "sigma": 2, "D": 0.3}, 3.379044630967961),
]


def exact_response(gamma, shift):
    """The defining integral for σ = 1, in 40 digits."""
    with mpmath.workdps(40):
        g = mpmath.mpf(gamma)
        width = 1 / (mpmath.re(shift) + 1 / (1 + g))
        cuts = sorted([0, 1 / (1 + g), 30 / (1 + g), *(width * k for k in (1, 3, 8, 20, 50, 120))])

        def integrand(t):
            return mpmath.exp(-shift * t - (g * t + mpmath.expm1(-g * t)) / g**2)

        return complex(mpmath.quad(integrand, cuts))


@pytest.mark.parametrize(("model", "Kc"), THRESHOLDS)
def test_reference_thresholds(model, Kc):
    assert fp.critical_coupling(fp.Model(**model)) == pytest.approx(Kc, rel=1e-13, abs=0)


@pytest.mark.parametrize("D", [0, 1e-3, 2, 29, 1e4])
@pytest.mark.parametrize("gamma", [1e-6, 1e-4, 0.03, 0.0999, 0.1, 0.4, 30, 1e6])
def test_threshold_over_the_whole_range(gamma, D):
    unit = 0.012
    Kc = fp.critical_coupling(fp.Model(gamma=gamma * unit, sigma=unit, D=D * unit))
    assert Kc == pytest.approx(2 * unit / exact_response(gamma, D).real, rel=1e-13, abs=0)


@pytest.mark.parametrize("rate", [0, 0.3, 2j, 0.01 - 7j, 29j, 31j, 5 + 5j, 100])
def test_frozen_frequencies_give_the_faddeeva_function(rate):
    expected = math.sqrt(math.pi / 2) * wofz(1j * rate / math.sqrt(2))
    assert susceptibility(fp.Model(gamma=0), rate) == pytest.approx(expected, rel=1e-12, abs=0)


@pytest.mark.parametrize("gamma", [0.05, 0.1, 1])
def test_response_on_the_imaginary_axis(gamma):
    expected = exact_response(gamma, 1.7j)
    assert susceptibility(fp.Model(gamma=gamma), 1.7j) == pytest.approx(expected, rel=1e-13, abs=0)


@pytest.mark.parametrize("gamma", [0, 1])
@pytest.mark.parametrize("lag", [0, 0.5, -1.4])
def test_identical_noisy_oscillators(gamma, lag):
    model = fp.Model(gamma=gamma, sigma=0, D=0.3, coupling=fp.Coupling(lags=[lag]))
    assert fp.critical_coupling(model) == pytest.approx(0.6 / math.cos(lag), rel=1e-13)


def test_lagged_reference():
    threshold = first_threshold(fp.Model(gamma=1, coupling=fp.Coupling(lags=[0.5])))
    assert threshold[:3] == pytest.approx((1.285929756473329, 1, -0.41688363860282535), rel=1e-12)


@pytest.mark.parametrize("gamma", [0, 0.05, 0.5, 2, 50])
def test_phase_of_the_response_is_monotonic(gamma):
    """So each harmonic has one threshold, as the root finder assumes."""
    model = fp.Model(gamma=gamma)
    phases = [np.angle(susceptibility(model, 1j * omega)) for omega in np.geomspace(1e-3, 200, 200)]
    assert np.diff(phases).max() < 1e-12


def test_models_without_a_threshold_say_so():
    with pytest.raises(ValueError, match=r"no positive K.*-1\.16395341"):
        fp.critical_coupling(fp.Model(gamma=1, coupling=fp.Coupling([-1])))
    with pytest.raises(ValueError, match="no K destabilises"):
        fp.critical_coupling(fp.Model(gamma=1, coupling=fp.Coupling(lags=[math.pi / 2])))
    with pytest.raises(ValueError, match="unit of time"):
        fp.critical_coupling(fp.Model(gamma=1e300, sigma=1e-100))
    with pytest.raises(ValueError, match="forcing"):
        fp.critical_coupling(fp.Model(gamma=1, forcing=fp.Forcing(1)))
