import math

import numpy as np
import pytest
from matplotlib.figure import Figure

import fpsolver as fp
from tests.spectra.truth import harmonic

# K = 2/χ at the real zeros of χ′, from the sum over poles in 50 digits.
COLLISIONS = [-0.7491352844462066, -0.19765532432193064, 0.3377146332170437]
WEAK_COLLISIONS = [-1.009402030053153e-06, -2.5137060966550125e-08]


@pytest.fixture(scope="module")
def branches():
    return fp.eigenvalue_branches(fp.Model(gamma=1), K=np.linspace(-2, 3, 11))


def test_collisions(branches):
    assert branches.collisions == pytest.approx(COLLISIONS, rel=1e-11)
    assert not branches.doubtful.any()
    for K, value in zip(branches.collisions, branches.collision_eigenvalues, strict=True):
        values = fp.spectrum(fp.Model(K=K, gamma=1)).eigenvalues
        assert np.sum(abs(values - value) < 1e-5) == 2


def test_one_long_step_finds_the_collisions_of_weak_coupling():
    found = fp.eigenvalue_branches(fp.Model(gamma=0.3), K=[-1e-2, -1e-8], count=4)
    assert found.collisions == pytest.approx(WEAK_COLLISIONS, rel=1e-10, abs=0)


def test_a_lag_of_pi_has_collisions_too():
    found = fp.eigenvalue_branches(harmonic(1, math.pi, gamma=1), K=[2, -3])
    assert -found.collisions == pytest.approx(COLLISIONS, rel=1e-11)


def test_columns_are_continuous_where_the_order_changes():
    """Against nearest neighbours of a dense eigensolver, in steps too short to mislead."""
    model = harmonic(1, 0.3, gamma=1.5)
    found = fp.eigenvalue_branches(model, K=[0, -6, -12], count=8)
    followed = found.eigenvalues[0, :4]
    for K in np.linspace(0, -12, 400):
        every = np.linalg.eigvals(fp.linear_operator(model.replace(K=K), 1, size=24).toarray())
        followed = every[abs(every - followed[:, None]).argmin(axis=1)]
    assert np.any(np.diff(followed.real) > 0)
    assert found.eigenvalues[-1, :4] == pytest.approx(followed, abs=1e-9)
    assert found.collisions.size == 0


def test_along_gamma_from_the_landau_poles():
    shares = []
    model = fp.Model(K=1, gamma=1)
    found = fp.eigenvalue_branches(model, gamma=[0, 0.03, 0.1], count=3, progress=shares.append)
    assert found.eigenvalues[1:, 0] == pytest.approx([-0.504055436554, -0.4719519040602], abs=1e-12)
    assert found.eigenvalues.shape == (3, 3)
    assert shares[-1] == 1


def test_a_step_that_cannot_be_followed_is_marked():
    """At γ = 0 the poles leave for −∞ as K passes 0."""
    found = fp.eigenvalue_branches(fp.Model(gamma=0), K=[-0.5, 0.5, 0.6], count=2)
    assert found.doubtful.tolist() == [False, True, False]
    assert "1 doubtful" in repr(found)
    legend = found.plot(Figure().add_subplot()).get_legend()
    assert "doubtful step" in [text.get_text() for text in legend.get_texts()]


def test_files_and_figure(branches, tmp_path):
    branches.save(tmp_path / "b.h5")
    loaded = fp.load(tmp_path / "b.h5")
    for name, value in vars(branches).items():
        np.testing.assert_equal(getattr(loaded, name), value)
    branches.save(tmp_path / "b.csv")
    assert len((tmp_path / "b.csv").read_text().splitlines()) == 1 + 11 * 6
    figure = Figure()
    loaded._compose(figure)
    (dots,) = (line for line in figure.axes[0].lines if line.get_label() == "collision")
    assert dots.get_xdata() == pytest.approx(COLLISIONS)


@pytest.mark.parametrize(
    ("path", "message"),
    [
        ({}, "one parameter"),
        ({"K": [0, 1], "gamma": [1, 2]}, "one parameter"),
        ({"K": 1}, "flat list"),
        ({"K": range(10**9)}, "flat list"),
        ({"K": [0, 2, 1]}, "rise or fall"),
        ({"gamma": [1, -1]}, "gamma must be zero or positive"),
    ],
)
def test_bad_paths(path, message):
    with pytest.raises(ValueError, match=message):
        fp.eigenvalue_branches(fp.Model(gamma=1), **path)
