"""Spikes, dropouts and jumps, which no model of a rhythm explains."""

from __future__ import annotations

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view
from numpy.typing import NDArray
from scipy import ndimage

from fpsolver.recordings.estimate import Array

# A spike stands this many typical steps clear of its neighbours: 7.6 deviations of white noise.
_SPIKE = 8.0
# Jumps are sought in this many bins to a cycle: sharp ones from the fewest bins on either side,
# and gradual ones from a quarter of a cycle.
_BINS, _FEWEST_BESIDE, _BESIDE = 48, 3, 0.25
# A jump is this many times the median step nearby, which is 6.7 deviations of noise.
_JUMP = 10.0
# It is also this share of the trace's swing in a cycle, or all of that across a gap.
_SIZEABLE = 0.1
# A jump is shared if this share of the traces make it, in a sample of at most so many.
_MANY, _SAMPLE = 0.15, 100


def usable(light: Array) -> NDArray[np.bool_]:
    """Which values are neither missing, nor spikes, nor zeros far below all others."""
    kept = np.isfinite(light)
    lit = light[kept & (light != 0)]
    if lit.size < 5 or not (step := np.median(abs(np.diff(lit)))):
        return kept
    if lit.min() > _SPIKE * step:
        kept &= light != 0
    values = light[kept]
    local = ndimage.median_filter(abs(np.diff(values, prepend=values[1])), 25, mode="mirror")
    departure = abs(values - ndimage.median_filter(values, 5, mode="mirror"))
    kept[kept] = departure <= _SPIKE * np.maximum(local, step)
    return kept


def bin_means(t: Array, light: Array, width: float) -> tuple[Array, Array, NDArray[np.intp]]:
    """The mean time, mean light and count of each bin that has any."""
    edge = t[0] - np.median(np.diff(t)) / 2
    _, bins, counts = np.unique((t - edge) // width, return_inverse=True, return_counts=True)
    return np.bincount(bins, t) / counts, np.bincount(bins, light) / counts, counts


def _common_course(values: Array) -> Array:
    """The mean of the traces, each in units of its range. A trace that ends leaves no step."""
    seen = np.ma.masked_invalid(values)
    changes = np.ma.diff(seen / seen.ptp(axis=0), axis=0).mean(axis=1).filled(np.nan)
    course = np.append(0, np.nancumsum(changes))
    return np.where(np.isfinite(values).any(axis=1), course, np.nan)


def find_jumps(t: Array, light: Array, cycle: float) -> list[float]:
    """The times at which the level of a trace jumps. ``cycle`` is a typical period.

    At each time a cubic and a step are fitted to the hours around it. A jump is a step that stands
    far above those nearby, and is not small beside the trace's own swings.
    """
    kept = usable(light)
    t, light = t[kept], light[kept]
    if t.size < 2 or not np.ptp(light):
        return []
    interval = float(np.median(np.diff(t)))
    width = interval * max(1, round(cycle / _BINS / interval))
    t, y, _ = bin_means(t, light / abs(light).max(), width)
    points = round(cycle / width) + 1
    swing = ndimage.maximum_filter(y, points) - ndimage.minimum_filter(y, points)
    swing = ndimage.median_filter(swing, 3 * points | 1, mode="mirror")

    jumps: list[float] = []
    for half in sorted({_FEWEST_BESIDE, max(_FEWEST_BESIDE, round(_BESIDE * points))}):
        if t.size < 4 * half:
            break
        times, values = (sliding_window_view(x, 2 * half) for x in (t, y))
        when, span = (times[:, half - 1] + times[:, half]) / 2, np.ptp(times, axis=1)
        x = (times - when[:, None]) / span[:, None]
        cubics = np.linalg.qr(x[:, :, None] ** np.arange(4))[0]
        step = (x > 0) - np.einsum("ijk,ik->ij", cubics, cubics[:, half:].sum(axis=1))
        norm = np.linalg.norm(step, axis=1)
        signal = abs(np.einsum("ij,ij->i", step, values)) / norm
        usual = ndimage.median_filter(signal, 3 * points | 1, mode="mirror")
        least = np.where(span > (2 * half + 0.5) * width, 1, _SIZEABLE) * swing[half:][: when.size]
        found = (signal > _JUMP * np.maximum(usual, np.median(signal) / 2)) & (
            signal > norm * least
        )
        found &= signal == ndimage.maximum_filter(signal, points | 1)
        jumps += [time for time in when[found] if all(abs(time - j) > cycle / 2 for j in jumps)]
    # The first hours after a reset are abrupt in any dish.
    return sorted(float(time) for time in jumps if time > t[0] + cycle / 2)


def shared_jumps(t: Array, values: Array, cycle: float) -> list[float]:
    """The jumps of the traces' mean, and those that many of the traces make together."""
    sample = values[:, :: 1 + values.shape[1] // _SAMPLE].T
    own = np.array([time for light in sample for time in find_jumps(t, light, cycle)])
    # Among few traces, each one's jump is shared, and a gap in one would bend their mean.
    jumps = find_jumps(t, _common_course(values), cycle) if _MANY * len(sample) > 1 else []
    support = (abs(own[:, None] - own) < _BESIDE * cycle).sum(axis=1)
    for index in np.argsort(-support):
        time = float(np.median(own[abs(own - own[index]) < _BESIDE * cycle]))
        if support[index] >= _MANY * len(sample) and all(abs(time - j) > cycle / 2 for j in jumps):
            jumps.append(time)
    return sorted(jumps)


def calm_window(t: Array, jumps: list[float], cycle: float) -> tuple[float, float]:
    """The longest stretch that keeps a quarter of a cycle from every jump."""
    starts = [t[0], *(time + _BESIDE * cycle for time in jumps)]
    stops = [*(time - _BESIDE * cycle for time in jumps), t[-1]]
    return max(zip(starts, stops, strict=True), key=lambda pair: pair[1] - pair[0])
