"""Whether many correlated means, taken over the same replicas, are all zero."""

import math
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

Array = NDArray[np.float64]
# Random rotations past the threshold, on average, and the fewest in all. The false-alarm rate is
# right with any number; more of them only make the threshold steadier.
_TAIL_ROTATIONS, _LEAST_ROTATIONS = 50, 2000
# Numbers in one table of projections.
_TABLE = 2**21
# Keeps the rotations apart from every stream that a simulation with the same seed uses.
_STREAM = 0x726F74


class Significance(NamedTuple):
    z: Array
    standard_error: Array
    threshold: float  # some |z| is above it if, and only if, p_value ≤ the false-alarm rate
    p_value: float


def z_scores(mean: Array, error: Array, allowance: Array) -> Array:
    """Scores whose tails are no heavier than Student's, under any bias up to ``allowance``.

    That holds both when the allowance is subtracted and when it is added to the error in
    quadrature. The first loses less power to a large allowance, and the second to a small one.
    """
    size = np.maximum(abs(mean) / np.hypot(error, allowance), (abs(mean) - allowance) / error)
    return np.copysign(size, mean)


def significance(samples: Array, allowance: Array, false_alarm: float, seed: int) -> Significance:
    """Judge the largest |z| of the columns of ``samples``, whose rows are independent.

    If the rows are Gaussian with mean zero, rotating them into one another leaves their law as it
    is, however the columns are correlated. So the largest |z| is ranked among those of random
    rotations of the same data, which is an exact test for any number of rows.
    """
    replicas = len(samples)
    mean = samples.mean(axis=0)
    error = np.maximum(samples.std(axis=0, ddof=1) / math.sqrt(replicas), np.finfo(float).eps)
    z = z_scores(mean, error, allowance)
    columns = ((samples - mean) / error + z)[:, error > np.finfo(float).eps]
    columns /= np.linalg.norm(columns, axis=0)
    count = max(math.ceil(_TAIL_ROTATIONS / false_alarm), _LEAST_ROTATIONS)
    cosines = _largest_cosines(columns, count - 1, np.random.default_rng([_STREAM, seed]))
    null = np.sort(cosines * np.sqrt((replicas - 1) / np.maximum(1 - cosines**2, 1e-300)))
    p_value = (1 + int(np.count_nonzero(null >= abs(z).max()))) / count
    return Significance(z, error, float(null[-int(false_alarm * count)]), p_value)


def _largest_cosines(columns: Array, count: int, random: np.random.Generator) -> Array:
    """A t statistic depends only on the angle between its column and (1, 1, …).

    To rotate the data at random is therefore to put a random direction in the place of that one.
    """
    batch = max(_TABLE // max(columns.shape), 1)
    largest = np.empty(count)
    for first in range(0, count, batch):
        directions = random.standard_normal((min(batch, count - first), len(columns)))
        directions /= np.linalg.norm(directions, axis=1, keepdims=True)
        largest[first : first + batch] = abs(directions @ columns).max(axis=1, initial=0.0)
    return largest
