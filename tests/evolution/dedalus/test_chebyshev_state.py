"""The state and its projection, which need no Dedalus."""

import numpy as np
import pytest
import xarray
from scipy.special import i0, iv
from scipy.stats import norm

import fpsolver as fp
from fpsolver.equation.chebyshev import ChebyshevProjection
from fpsolver.equation.projection import project
from fpsolver.equation.terms import Modes

MODEL = fp.Model(gamma=1, sigma=2, mu=5)
INITIAL = fp.VonMises(1.5, 0.4, frequency_mean=6, frequency_spread=1.8)


def between_walls(initial, size=96):
    projection = ChebyshevProjection(initial, MODEL)
    return projection.state(Modes(20, size), projection.walls(8, 1))


def test_density_marginals_and_moments_are_those_projected():
    state, phi, f = between_walls(INITIAL), np.linspace(-3, 3, 7), np.linspace(-30, 30, 61)
    in_phi, in_f = np.exp(1.5 * np.cos(phi - 0.4)) / (2 * np.pi * i0(1.5)), norm.pdf(f, 6, 1.8)
    assert state.density(phi, f) == pytest.approx(np.outer(in_phi, in_f), abs=1e-13)
    assert state.phase_marginal(phi) == pytest.approx(in_phi, abs=1e-13)
    assert state.frequency_marginal(f) == pytest.approx(in_f, abs=1e-13)
    assert state.moment(2) == pytest.approx(iv(2, 1.5) / i0(1.5) * np.exp(0.8j), abs=1e-13)


def test_walls_allow_for_where_the_frequencies_will_drift():
    narrow = ChebyshevProjection(fp.VonMises(frequency_mean=25, frequency_spread=0.2), MODEL)
    assert narrow.walls(6, 0) == pytest.approx((9.4, 10.6), abs=0.13)
    assert narrow.walls(6, 50) == pytest.approx((-6, np.hypot(10, 6)), abs=0.15)


def test_conversion_to_hermite_matches_the_closed_form():
    other, modes = MODEL.replace(sigma=2.2, mu=5.5), Modes(24, 12)
    converted = project(between_walls(INITIAL), other, modes)
    assert converted == pytest.approx(project(INITIAL, other, modes), abs=1e-8)


def test_a_state_too_wide_for_hermite_is_refused():
    with pytest.raises(ValueError, match="chebyshev"):
        project(between_walls(fp.VonMises(frequency_spread=6)), MODEL, Modes(8, 8))


def test_round_trip_through_a_file(tmp_path):
    state = between_walls(INITIAL)
    state.save(tmp_path / "state.h5")
    loaded = fp.load(tmp_path / "state.h5")
    assert (loaded.frequency_range(), loaded.Z) == (state.frequency_range(), state.Z)
    with xarray.open_dataset(tmp_path / "state.h5", engine="h5netcdf") as data:
        assert data.attrs["upper"] == state.upper
