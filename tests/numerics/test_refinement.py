import numpy as np
import pytest

from fpsolver.numerics.refinement import converge, level_of, size_at


def test_levels_and_sizes_are_inverse():
    assert [level_of(size_at(level)) for level in range(30)] == list(range(30))
    assert [level_of(size_at(level) + 1) for level in range(30)] == list(range(1, 31))


def test_only_the_axis_that_needs_it_is_raised():
    def value(levels):
        easy, hard = map(size_at, levels)
        return np.exp(-3.0 * easy) + np.exp(-0.3 * hard) * np.cos(hard)

    result = converge(value, (3, 3), tol=1e-9, allowed=lambda levels: True)
    assert result.converged
    assert abs(result.value) <= result.errors <= 1e-9
    assert result.levels[0] == 3


@pytest.mark.parametrize("power", [0.4, 1, 3])
def test_at_the_limit_the_error_is_still_true(power):
    result = converge(
        lambda levels: size_at(*levels) ** -power, (3,), tol=1e-12, allowed=lambda at: at < (10,)
    )
    assert (result.converged, result.levels) == (False, (9,))
    assert result.value <= result.errors
