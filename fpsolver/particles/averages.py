"""Time averages of correlated series, and their limit for many oscillators."""

import math
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray


class Average(NamedTuple):
    mean: float
    standard_error: float
    independent: float  # the number of independent samples that the series are worth


def time_average(series: NDArray[np.float64]) -> Average:
    """The mean of independent stationary series of one process, shaped (series, samples).

    The autocovariance is summed over Geyer's initial monotone sequence. It is taken about the
    common mean, so a disagreement between the series counts as a long correlation.
    """
    mean, length = float(series.mean()), series.shape[1]
    power = abs(np.fft.rfft(series - mean, 2 * length)) ** 2
    covariance = np.fft.irfft(power.sum(axis=0))[: length - length % 2] / series.size
    if covariance[0] == 0:
        return Average(mean, 0.0, series.size)
    pairs = np.maximum(np.minimum.accumulate(covariance.reshape(-1, 2).sum(axis=1)), 0)
    total = max(2 * pairs.sum() - covariance[0], covariance[0])
    # Measuring from the sample's own mean lowers each term by the variance of that mean.
    summed = min(4 * int(np.count_nonzero(pairs)), 0.75 * series.size)
    variance = total / (series.size - summed)
    return Average(mean, math.sqrt(variance), covariance[0] / variance)


def extrapolate(
    sizes: NDArray[np.int64], means: NDArray[np.float64], errors: NDArray[np.float64]
) -> tuple[float, float, float]:
    """The intercept of a weighted line in 1/N, its standard error, and the slope.

    The error grows if the points scatter about the line by more than their own errors.
    """
    errors = np.maximum(errors, np.finfo(float).eps)
    design = np.column_stack([np.ones(sizes.size), sizes.min() / sizes])
    solver = np.linalg.pinv(design / errors[:, None])
    line = solver @ (means / errors)
    misfit = np.sum(((means - design @ line) / errors) ** 2) / max(sizes.size - 2, 1)
    error = np.linalg.norm(solver[0]) * math.sqrt(max(misfit, 1.0))
    return float(line[0]), float(error), float(line[1] * sizes.min())
