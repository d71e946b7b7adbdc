"""Noise that is a pure function of the seed and of where it is used.

The generator is Philox4x32-10: Salmon, Moraes, Dror and Shaw, "Parallel random numbers: as easy
as 1, 2, 3" (2011). It has no state, so neither threads nor a restart can change a number.
"""

import math
from typing import Any

import numpy as np
from numba import types
from numba.extending import intrinsic

from fpsolver.particles.elementary import INNER, cos_sin, log, tan_half
from fpsolver.runtime.compilation import kernel

# Words of 32 bits are held in 64, the width in which vector units multiply them.
_WIDTH = np.uint64(32)
_LOW = np.uint64(0xFFFFFFFF)
_ROUNDS = 10
_MULTIPLIERS = np.uint64(0xD2511F53), np.uint64(0xCD9E8D57)
_KEY_STEPS = np.uint64(0x9E3779B9), np.uint64(0xBB67AE85)
# Cauchy draws are numbered from here, which no run's Gaussian ones reach.
_CAUCHY_DRAWS = 2**62


@intrinsic
def _widest_vectors(_: Any) -> Any:
    """Let the calling kernel use vectors of 512 bits, which LLVM avoids on Intel's processors."""

    def mark(context: Any, builder: Any, *_: Any) -> Any:
        # llvmlite's own ``add`` takes only the attributes that it knows.
        set.add(builder.function.attributes, '"prefer-vector-width"="512"')
        return context.get_dummy_value()

    return types.none(), mark


@kernel(forceinline=True)
def philox(a: Any, b: Any, c: Any, d: Any, key: Any) -> tuple[Any, Any]:
    """The four words for the counter (a, b, c, d), in two pairs with the first word on top."""
    low_key, high_key = key & _LOW, key >> _WIDTH
    for _ in range(_ROUNDS):
        first, second = _MULTIPLIERS[0] * (a & _LOW), _MULTIPLIERS[1] * (c & _LOW)
        a, b = (second >> _WIDTH) ^ b ^ low_key, second
        c, d = (first >> _WIDTH) ^ d ^ high_key, first
        low_key, high_key = low_key + _KEY_STEPS[0], high_key + _KEY_STEPS[1]
    return (a << _WIDTH) | (b & _LOW), (c << _WIDTH) | (d & _LOW)


@kernel(forceinline=True, **INNER)
def _fill_words(words: Any, count: int, first: int, draw: int, replica: int, seed: int) -> int:
    """32 bits for each of ``count`` oscillators, two to a word. Returns the number of words."""
    _widest_vectors()
    calls = (count + 3) // 4
    low, high = np.uint64(draw) & _LOW, np.uint64(draw) >> _WIDTH
    more_words = words[calls:]
    for i in range(calls):
        counter = np.uint64(first + i)
        words[i], more_words[i] = philox(counter, low, high, np.uint64(replica), np.uint64(seed))
    return 2 * calls


@kernel(**INNER)
def fill_normal(
    out: Any, words: Any, count: int, first: int, draw: int, replica: int, seed: int
) -> None:
    """Put unit Gaussians for oscillators ``first`` to ``first + count`` in ``out``.

    ``draw`` numbers the uses of noise along a run. ``out`` is filled up to a multiple of four, and
    ``words`` is scratch space of half that size. Box–Muller on 32 bits reaches 6.76 deviations.
    """
    _widest_vectors()
    half = _fill_words(words, count, first, draw, replica, seed)
    more = out[half:]
    for i in range(half):
        uniform = np.int32(words[i] >> _WIDTH) * 2.0**-32 + (0.5 + 2.0**-33)
        radius = math.sqrt(-2 * log(uniform))
        cosine, sine = cos_sin(np.int32(words[i]) * (math.pi * 2.0**-31))
        out[i], more[i] = radius * cosine, radius * sine


@kernel(**INNER)
def fill_cauchy(
    out: Any, words: Any, count: int, first: int, draw: int, replica: int, seed: int
) -> None:
    """The same for standard Cauchy numbers, which are independent of every Gaussian draw."""
    _widest_vectors()
    half = _fill_words(words, count, first, draw + _CAUCHY_DRAWS, replica, seed)
    more = out[half:]
    for i in range(half):
        out[i] = tan_half((np.int32(words[i] >> _WIDTH) + 0.5) * (math.pi * 2.0**-31))
        more[i] = tan_half((np.int32(words[i]) + 0.5) * (math.pi * 2.0**-31))
