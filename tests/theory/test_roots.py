import mpmath
import numpy as np
import pytest

from fpsolver.theory.dispersion import Dispersion, Peak
from fpsolver.theory.roots import Box, census, rightmost_roots


def alone(drift, gain):
    return Dispersion([Peak(drift)], np.ones((1, 1)), np.full((1, 1), gain + 0j))


# Both sides of each drift at which the method of evaluation changes.
@pytest.mark.parametrize("drift", [0.0099, 0.0101, 0.0999, 0.1, 0.3, 0.499, 0.5, 20])
def test_dispersion_function_over_the_plane(drift):
    points = np.array([2, 3j, -0.01 - 3j, -1 + 0.1j, -4 - 5j, -9 + 2j, -3 + 15j])
    gain = 0.8 - 0.3j
    for z, log in zip(points, alone(drift, gain).log(points), strict=True):
        with mpmath.workdps(40):
            a = mpmath.mpf(drift) ** -2
            s = a + mpmath.mpc(z) / drift
            kummer = mpmath.hyp1f1(1, 1 + s, a, maxterms=10**6, maxprec=20_000)
            assert abs(mpmath.exp(log) / (1 - gain * kummer / (drift * s)) - 1) < 1e-9


def test_census_sees_roots_that_all_but_cancel_their_poles():
    found = census(alone(1.0, 1e-12), Box(-4.5 - 1j, 1 + 1j))
    assert found.number == 4
    assert found.total == pytest.approx(-1 - 2 - 3 - 4, abs=1e-6)


@pytest.mark.parametrize("guesses", [[5 + 5j], [-0.47] * 4, [-6 + 5j, -6 - 5j]])
def test_bad_guesses_lose_no_root(guesses):
    roots = rightmost_roots(alone(0.1, 0.5), 3, np.array(guesses, complex))[:3]
    pair = -2.4263359716693 + 2.3023712266738j
    expected = [pair.conjugate(), -0.4719519040602, pair]
    assert sorted(roots, key=np.imag) == pytest.approx(expected, abs=1e-9)
