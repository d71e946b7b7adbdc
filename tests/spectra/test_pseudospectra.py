import numpy as np
import pytest
from matplotlib.figure import Figure

import fpsolver as fp
from tests.spectra.truth import harmonic


@pytest.mark.parametrize(
    ("model", "n"),
    [
        (fp.Model(K=1, gamma=0.1), 1),
        (fp.Model(K=2, gamma=0), 1),
        (fp.Model(gamma=0), 1),
        (fp.Model(K=1, gamma=1e3), 1),
        (fp.Model(gamma=1), 0),
        (harmonic(2, 0.7, K=0.03, gamma=0.01, sigma=0.012, D=0.001), -2),
    ],
)
def test_against_a_dense_svd(model, n):
    found = fp.pseudospectrum(model, n, points=13, size=60)
    matrix = fp.linear_operator(model, n, size=60).toarray()
    grid = found.real + 1j * found.imag[:, None]
    least = np.linalg.svd(grid[..., None, None] * np.eye(60) - matrix, compute_uv=False)[..., -1]
    assert found.epsilon == pytest.approx(least, rel=0.01, abs=2 * found.rounding)


@pytest.mark.parametrize("size", [1, 2, 3, 40])
@pytest.mark.parametrize("offset", [0, 1e-17, 1e-13])
def test_points_where_elimination_would_break_down(offset, size):
    model = fp.Model(gamma=0.5)
    found = fp.pseudospectrum(model, real=(offset, 1), imag=(0, 1), points=2, size=size)
    shifted = offset * np.eye(size) - fp.linear_operator(model, 1, size=size)
    least = max(np.linalg.svd(shifted, compute_uv=False)[-1], found.rounding)
    assert found.epsilon[0, 0] == pytest.approx(least, rel=0.01, abs=0)


def test_rounding_hides_the_ladder_and_not_the_axis():
    found = fp.pseudospectrum(fp.Model(gamma=0.1), real=(-7, 0), imag=(-1, 1), points=3)
    assert found.spectrum.eigenvalues[0] == -10
    assert found.epsilon[1, 0] == found.rounding
    assert found.epsilon[1, 2] > 0.1


def test_files_and_figure(tmp_path):
    found = fp.pseudospectrum(fp.Model(K=1, gamma=0.1), points=21)
    found.save(tmp_path / "p.h5")
    loaded = fp.load(tmp_path / "p.h5")
    assert np.array_equal(loaded.epsilon, found.epsilon)
    assert repr(loaded) == repr(found)
    found.save(tmp_path / "p.csv")
    rows = np.loadtxt(tmp_path / "p.csv", delimiter=",", skiprows=1)
    assert rows[1].tolist() == [found.real[1], found.imag[0], found.epsilon[0, 1]]
    ax = loaded.plot(Figure().add_subplot())
    (dots,) = (line for line in ax.lines if line.get_label() == "eigenvalues")
    assert dots.get_xdata()[0] == pytest.approx(-0.4719519040602)


@pytest.mark.parametrize(
    "arguments", [{"points": 10**5}, {"size": 10**5}, {"real": (1, 0)}, {"imag": 3}]
)
def test_bad_arguments(arguments):
    with pytest.raises(ValueError, match=f"{next(iter(arguments))} must be"):
        fp.pseudospectrum(fp.Model(gamma=1), **arguments)
