"""From long runs to R∞: the transient, time averages of correlated series, and their limit."""

import math
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from fpsolver.errors import ConvergenceError

# The two starts must meet within this share of the run, to leave something to average.
_LATEST_MEETING = 0.8
# Deviations between pairs of runs within which the two runs of a pair have met.
_CLOSE = 3.0
# With fewer independent samples than this, the error bar is itself unsure by a factor near 2.
_FEW_INDEPENDENT = 20
# The deviation of R over its mean is 0.52 below threshold, 0.42 at it, and falls to 0 above.
_CRITICAL_SCATTER = 0.25
# d ln R/d ln N is −1/2 below threshold, −1/4 at it, and rises to 0 above.
_CRITICAL_EXPONENT = -0.125


class Average(NamedTuple):
    mean: float
    standard_error: float
    independent: float  # the number of independent samples that the series are worth


class Settled(NamedTuple):
    """The ``Average`` of one R among N oscillators, and its deviation over its mean."""

    N: int
    mean: float
    standard_error: float
    independent: float
    scatter: float


def largest_fluctuation(N: NDArray | float) -> NDArray | float:
    """More R than N oscillators show by chance. That is most at the threshold of frozen f."""
    return 1.5 * N**-0.2


def transient(N: int, times: NDArray[np.float64], R: NDArray[np.float64]) -> int:
    """The samples to drop from R[run, time, series], whose even runs start in phase."""
    in_phase, at_random = R[0::2], R[1::2]
    # Under slow drift two runs need not cross, so the scatter between pairs is allowed for.
    met = in_phase <= at_random + _CLOSE * in_phase[:, -1].std(axis=0)
    met &= (times <= _LATEST_MEETING * times[-1])[:, None]
    if not met.any(axis=1).all():
        pair, k = np.argwhere(~met.any(axis=1))[0]
        raise ConvergenceError(
            f"at N = {N:,} the runs started in phase and at random had not met by "
            f"t = {_LATEST_MEETING * times[-1]:g}, and ended at R = {in_phase[pair, -1, k]:.4f} "
            f"and {at_random[pair, -1, k]:.4f}: lengthen duration, unless the model has two stable "
            "states"
        )
    # At the crossing, what is left of the transient is as large as the noise. As long again
    # removes it, if the run can spare that.
    meeting = int(met.argmax(axis=1).max())
    return meeting + min(meeting, (times.size - meeting) // 3)


def settled(N: int, R: NDArray[np.float64]) -> Settled:
    """Average R[run, time] over pairs of runs."""
    # Under slow drift the two runs of a pair keep their common frequencies, and count as one.
    average = time_average(R if len(R) == 2 else (R[0::2] + R[1::2]) / 2)
    return Settled(N, *average, float(R.std()) / average.mean)


def doubts(sizes: list[Settled]) -> list[str]:
    """Judged from the runs alone, so that the estimate owes nothing to the theory that it tests."""
    small, large = sizes[0], sizes[-1]
    exponent = math.log(large.mean / small.mean) / math.log(large.N / small.N)
    found, unsteady = [], small.scatter > _CRITICAL_SCATTER
    if exponent < _CRITICAL_EXPONENT or (unsteady and large.mean < largest_fluctuation(large.N)):
        found.append(
            f"the runs look to be at or below threshold: R goes as N^{exponent:.2f} and "
            f"fluctuates by {small.scatter:.0%} at N = {small.N:,}. R falls as N^(−1/4) at "
            "threshold and N^(−1/2) below it, where the fit in 1/N does not hold and R∞ is 0; "
            "just above it, use larger sizes"
        )
    elif unsteady:
        found.append(
            f"R keeps swinging by {large.scatter:.0%} at N = {large.N:,}, so the result is a time "
            "average, and not the R of a stationary state"
        )
    fewest = min(size.independent for size in sizes)
    if fewest < _FEW_INDEPENDENT:
        found.append(
            f"one time average is worth only {fewest:.1f} independent samples, so the standard "
            "error may be too small: lengthen duration"
        )
    return found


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
