"""The generator and the elementary functions."""

import math

import numpy as np
import pytest
from scipy import stats

from fpsolver.particles.elementary import cos_sin, log, wrapped
from fpsolver.particles.noise import fill_cauchy, fill_normal, philox

# The known answers published with Random123: counter, key, output.
KNOWN_ANSWERS = [
    ("0 0 0 0", "0 0", "6627e8d5 e169c58d bc57ac4c 9b00dbd8"),
    ("ffffffff " * 4, "ffffffff " * 2, "408f276d 41c83b0e a20bc7c6 6d5451fd"),
    (
        "243f6a88 85a308d3 13198a2e 03707344",
        "a4093822 299f31d0",
        "d16cfe09 94fdcceb 5001e420 24126ea1",
    ),
]


def normals(count, first=0, draw=0, replica=0, seed=0):
    out = np.empty(count + 3)
    fill_normal(out, np.empty(count, np.uint64), count, first, draw, replica, seed)
    return out[:count]


@pytest.mark.parametrize(("counter", "key", "expected"), KNOWN_ANSWERS)
def test_philox_gives_the_published_answers(counter, key, expected):
    low, high = (int(word, 16) for word in key.split())
    words = [np.uint64(int(word, 16)) for word in counter.split()]
    first, second = philox(*words, np.uint64(high << 32 | low))
    assert f"{first:016x}{second:016x}" == expected.replace(" ", "")


def test_sine_and_cosine_are_right_to_rounding():
    angles = np.append(np.linspace(-np.pi, np.pi, 20_001), [1e-300, -1e-9])
    cosine, sine = np.array([cos_sin(angle) for angle in angles]).T
    assert abs(cosine - np.cos(angles)).max() < 3e-15
    assert abs(sine - np.sin(angles)).max() < 3e-15
    assert cos_sin(0.0) == (1.0, 0.0)


def test_logarithm_is_right_over_all_that_the_generator_gives():
    x = np.concatenate([np.geomspace(2.0**-33, 1, 20_000)[:-1], 1 - 2.0 ** -np.arange(1, 34)])
    np.testing.assert_allclose([log(value) for value in x], np.log(x), rtol=1e-14)


@pytest.mark.parametrize("angle", [0.0, 3.0, -3.3, 7.0, -1e4])
def test_wrapping(angle):
    assert wrapped(angle) == pytest.approx(math.remainder(angle, 2 * math.pi), abs=1e-11)


def test_noise_is_gaussian_out_to_the_tails():
    x = normals(2_000_000)
    assert stats.kstest(x, "norm").pvalue > 0.01
    for reach in 2, 3, 4:
        expected = 2 * stats.norm.sf(reach) * x.size
        assert abs(np.count_nonzero(abs(x) > reach) - expected) < 4 * math.sqrt(expected)


def test_cauchy_noise_has_its_law_out_to_the_tails_and_is_independent_of_the_gaussian():
    x = np.empty(2_000_000)
    fill_cauchy(x, np.empty(x.size, np.uint64), x.size, 0, 0, 0, 0)
    assert stats.kstest(x[:200_000], "cauchy").pvalue > 0.01
    for reach in 1, 100, 10_000:
        expected = 2 * stats.cauchy.sf(reach) * x.size
        assert abs(np.count_nonzero(abs(x) > reach) - expected) < 4 * math.sqrt(expected)
    angles, others = np.arctan(x), [normals(x.size, draw=draw) for draw in (0, 1)]
    for rows in np.array([angles, *others]), abs(np.array([angles, *others])):
        assert abs(np.corrcoef(rows)[0, 1:]).max() < 4 / math.sqrt(x.size)


def test_every_part_of_the_counter_and_key_gives_independent_noise():
    count = 100_000
    changes = [{}, {"first": count}, {"draw": 1}, {"draw": 2**32}, {"replica": 1}]
    rows = np.array([normals(count, **c) for c in [*changes, {"seed": 1}, {"seed": 2**32}]])
    for values in rows, rows**2:
        assert abs(np.corrcoef(values) - np.eye(len(rows))).max() < 4 / math.sqrt(count)
