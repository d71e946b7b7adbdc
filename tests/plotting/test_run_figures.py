import numpy as np
import pytest
from matplotlib.figure import Figure

import fpsolver as fp


@pytest.fixture
def ax():
    return Figure().add_subplot()


def test_the_curve_is_R(ax):
    run = fp.evolve(fp.Model(K=2, gamma=1, mu=3), [0, 1, 2])
    assert run.plot(ax) is ax
    assert np.array_equal(ax.lines[0].get_xydata(), np.column_stack([run.t, run.R]))


def test_the_image_has_the_phase_across_and_the_frequency_up(ax):
    initial = fp.VonMises(4, centre=1, frequency_mean=5.5, frequency_spread=0.8)
    fp.evolve(fp.Model(gamma=1, mu=5), [0], initial=initial).final.plot(ax)
    values, (left, right, bottom, top) = ax.images[0].get_array(), ax.images[0].get_extent()
    row, column = np.unravel_index(values.argmax(), values.shape)
    assert np.linspace(left, right, values.shape[1])[column] == pytest.approx(1, abs=0.02)
    assert np.linspace(bottom, top, values.shape[0])[row] == pytest.approx(5.5, abs=0.02)
    assert "not resolved" not in ax.get_title()


def test_a_singular_density_says_so(ax):
    fp.evolve(fp.Model(K=2.5, gamma=0), [20]).final.plot(ax)
    assert "point values not resolved" in ax.get_title()


def test_the_coefficients_decay(ax):
    state = fp.evolve(fp.Model(K=2, gamma=1), [2]).final
    state.plot_coefficients(ax)
    assert np.array_equal(ax.lines[0].get_ydata(), abs(state.coefficients).max(axis=1))
    assert ax.get_yscale() == "log"
