"""From the light of each cell to its mean phase in each cycle.

The cycles do not overlap, so the errors of their phases are nearly independent. A smoothed phase
would have errors that look like drift, and would bias every rate.
"""

from typing import NamedTuple

import numpy as np
from scipy import sparse
from scipy.interpolate import CubicSpline

from fpsolver.recordings.estimate import Array

# Cells are taken in batches of this many readings, which bounds the memory.
_BATCH = 1_000_000
# Readings are averaged down to this many in the shortest period, which keeps the third harmonic.
_READINGS = 16
# A peak must stand this far above a power law, which the spectrum of noise follows only roughly,
# and this many standard deviations more.
_CURVED, _BY_CHANCE = 1.25, 2.8
# The standard deviation of the smoothing kernel, in cycles: it tells a rhythm from its baseline.
_KERNEL = 0.6
# The baseline that is finally taken off has a kernel this much wider.
_STIFFER = 1.6
# Each pass demodulates about the phase of the last. Three settle it to well within the noise.
_PASSES = 3
# A cycle needs this share of its usual readings.
_COVERED = 0.55
# rad²: a phase with a larger variance is too often off by a whole turn.
_VAGUEST = 0.45
# A rhythmic cell has this many times the power of its noise, at the frequency of the rhythm.
_RHYTHMIC = 2.4
# The noise is sampled at this multiple of that frequency, between the rhythm and its harmonic.
_BESIDE = 1.5
# There it looks about this much weaker than it is at the rhythm: 2 if it is white, and 4 if its
# memory is 15 h. The fit corrects the factor.
_UNSEEN = 2.5
# The first and last cycles have a baseline from one side only, and so this much more variance.
_AT_THE_ENDS = 1.15
# Cycles, as a standard deviation, over which the level of noise is smoothed.
_NOISE_KERNEL = 2.5


class Phases(NamedTuple):
    """Shaped (cell, cycle), with NaN where a cell shows no phase. Cycles last ``cycle`` hours."""

    phase: Array
    variance: Array
    cycle: float


def common_period(t: Array, values: Array, periods: tuple[float, float]) -> float | None:
    """The peak of the cells' mean spectrum, if it stands out from the slope on either side."""
    t, values = _binned(t, values, periods[0])
    known = np.isfinite(values)
    x = (t - t[0]) / np.ptp(t)
    trend = np.polynomial.legendre.legvander(2 * x - 1, 1 + int(np.ptp(t) / (3 * periods[1])))
    filled = np.column_stack(
        [np.interp(t, t[k], y[k]) for y, k in zip(values.T, known.T, strict=True)]
    )
    filled -= trend @ np.linalg.lstsq(trend, filled)[0]
    # Stretches of a few cycles keep the peak of cells that differ in period in one piece.
    length = min(np.ptp(t), 5 * periods[1])
    frequencies = np.geomspace(2 * np.pi / periods[1], 2 * np.pi / periods[0], 41)
    bands = np.outer([1 / 1.6, 1, 1.6], frequencies)
    starts = np.linspace(t[0], t[-1] - length, int(np.ceil(2 * np.ptp(t) / length - 1)))
    power = np.zeros((bands.size, values.shape[1]))
    for start in starts:
        inside = (start <= t) & (t <= start + length)
        taper = np.sin(np.pi * (t[inside] - start) / length)
        power += abs((taper * np.exp(1j * np.outer(bands, t[inside]))) @ filled[inside]) ** 2
    below, at, above = (power / (power.mean(0) + 1e-300)).mean(1).reshape(bands.shape)
    contrast = at / (np.sqrt(below * above) + 1e-300)
    # Of noise alone, the logarithm of each power has a variance of 1 / independent stretches.
    scatter = np.sqrt(1.5 / (values.shape[1] * np.ptp(t) / length))
    clear = contrast > _CURVED * np.exp(_BY_CHANCE * scatter)
    return (
        float(2 * np.pi / frequencies[np.argmax(at * frequencies * clear)]) if clear.any() else None
    )


def cycle_phases(t: Array, values: Array, period: float) -> Phases:
    """The phases over whole cycles that fill the span of ``t``, each to within whole turns."""
    count = max(round(np.ptp(t) / period), 1)
    batches = np.array_split(values, min(values.size // _BATCH + 1, values.shape[1]), axis=1)
    phase, variance = zip(*(_phases(t, batch, period, count) for batch in batches), strict=True)
    return Phases(np.vstack(phase), np.vstack(variance), np.ptp(t) / count)


def _phases(t: Array, values: Array, period: float, count: int) -> tuple[Array, Array]:
    start, cycle = t[0], np.ptp(t) / count
    t, light = _binned(t, values, period * 2 / 3)
    light = light / (np.nanstd(light, axis=0) + 1e-300)
    phase = np.repeat(2 * np.pi * t[:, None] / period, light.shape[1], axis=1)
    harmonics = [h for h in (2, 3) if 2.2 * h * np.median(np.diff(t)) < period]
    smoother = _Smoother(t, period)
    overtones = np.zeros_like(light)
    for _ in range(_PASSES):
        baseline, amplitude, phase = smoother.demodulate(light - overtones, phase)
        rest = light - baseline - amplitude * np.cos(phase)
        overtones = _overtones(rest, amplitude, phase, harmonics)
        rest -= overtones
    # A supple baseline follows the noise, and would pass it on from one cycle to the next.
    baseline = _Smoother(t, _STIFFER * period).demodulate(light - overtones, phase)[0]
    which = np.minimum((t - start) // cycle, count - 1).astype(int)
    cycles = sparse.csr_array((np.ones(len(t)), (which, np.arange(len(t)))), (count, len(t)))
    readings = cycles @ np.isfinite(light).astype(float)
    covered = readings >= max(_COVERED * np.median(cycles.sum(1)), 3)

    # The amplitude's own course within a cycle would otherwise pass for a shift of phase.
    level = (cycles @ amplitude) / np.maximum(cycles.sum(1), 1)[:, None] + 1e-12
    shape = amplitude / level[which]
    wave, spread = _wave(cycles, light - baseline - overtones, shape, phase)
    noise = _trend((cycles @ np.nan_to_num(rest) ** 2) / np.maximum(readings, 1), covered)
    noise[[0, -1]] *= _AT_THE_ENDS
    # Correlated noise has more power near the rhythm than its variance suggests.
    beside, beside_spread = _wave(cycles, rest, np.ones_like(shape), _BESIDE * phase)
    colours = (abs(beside) ** 2 / (2 * noise * beside_spread))[covered]
    noise *= spread * (np.median(colours) / np.log(2) if colours.size else 1.0) * _UNSEEN
    variance = noise / (level * np.sqrt(abs(wave) * level) + 1e-300)
    power = np.where(covered, abs(wave) ** 2 / (2 * noise), 0).sum(0) / np.maximum(
        covered.sum(0), 1
    )
    usable = covered & (variance < _VAGUEST) & (power > _RHYTHMIC)

    # The smooth phase at even times, as readings may lie to one side of a cycle.
    even = start + cycle * (np.arange(8 * count) + 0.5) / 8
    mean = _linear(t, phase, even).reshape(count, 8, -1).mean(1)
    return np.where(usable, mean + np.angle(wave), np.nan).T, variance.T


def _binned(t: Array, values: Array, shortest: float) -> tuple[Array, Array]:
    """Means over runs of readings, if they are denser than is needed."""
    step = np.median(np.diff(t))
    width = step * max(int(shortest / _READINGS / step + 0.05), 1)
    first = np.flatnonzero(np.diff((t - t[0] + step / 2) // width, prepend=-1))
    counts = np.add.reduceat(np.isfinite(values), first, dtype=float)
    sums = np.add.reduceat(np.nan_to_num(values), first)
    times = np.add.reduceat(t, first) / np.diff(first, append=len(t))
    return times, sums / np.where(counts > 0, counts, np.nan)


def _linear(t: Array, values: Array, at: Array) -> Array:
    """Columns interpolated to ``at``, and continued straight past the ends."""
    left = np.clip(np.searchsorted(t, at) - 1, 0, len(t) - 2)
    share = ((at - t[left]) / (t[left + 1] - t[left]))[:, None]
    return (1 - share) * values[left] + share * values[left + 1]


class _Smoother:
    """Local regression under a Gaussian kernel, for all cells at once, at knots in time."""

    def __init__(self, t: Array, period: float) -> None:
        self.t, self.knots = t, np.linspace(t[0], t[-1], int(3 * np.ptp(t) / period) + 2)
        x = (t - self.knots[:, None]) / (_KERNEL * period)
        kernel = np.where(abs(x) < 4, np.exp(-(x**2) / 2), 0)
        self.kernels = [sparse.csr_array(kernel * x**power) for power in range(3)]

    def demodulate(self, light: Array, phase: Array) -> tuple[Array, Array, Array]:
        """The baseline, amplitude and phase of light ≈ baseline + amplitude · cos(phase)."""
        known = np.isfinite(light)
        centre = np.nanmean(light, axis=0)
        # The terms 1, x, cos and sin, each as a power of the kernel's x and a factor.
        terms = [(0, known), (1, known), (0, known * np.cos(phase)), (0, known * np.sin(phase))]
        normal = np.empty((len(self.knots), light.shape[1], 4, 4))
        for i, (power, factor) in enumerate(terms):
            for j, (other_power, other) in enumerate(terms[: i + 1]):
                moment = self.kernels[power + other_power] @ (1.0 * factor * other)
                normal[..., i, j] = normal[..., j, i] = moment
        right = [self.kernels[p] @ (factor * np.nan_to_num(light - centre)) for p, factor in terms]
        normal += 1e-4 * normal[..., 0, 0].max() * np.eye(4)  # for knots in a gap
        level, _, cos, sin = np.linalg.solve(normal, np.stack(right, -1)[..., None])[
            ..., 0
        ].transpose(2, 0, 1)
        shift = np.unwrap(np.arctan2(-sin, cos), axis=0)
        amplitude = _linear(self.knots, np.hypot(cos, sin), self.t)
        baseline, shift = (
            CubicSpline(self.knots, y, bc_type="natural")(self.t) for y in (level, shift)
        )
        return baseline + centre, amplitude, phase + shift


def _trend(variance: Array, known: Array) -> Array:
    """The smooth course of a variance over the cycles, by local lines through its logarithm."""
    x = np.subtract.outer(*2 * [np.arange(len(variance))]) / _NOISE_KERNEL
    kernel, logarithm = np.exp(-(x**2) / 2) + 1e-9, np.log(variance + 1e-12) * known
    n, sx, sxx = ((kernel * x**power) @ known for power in range(3))
    sxx += 0.01 * n  # for a single cycle
    sy, sxy = kernel @ logarithm, (kernel * x) @ logarithm
    return np.exp((sxx * sy - sx * sxy) / (n * sxx - sx**2 + 1e-300))


def _overtones(rest: Array, amplitude: Array, phase: Array, harmonics: list[int]) -> Array:
    """The part of ``rest`` that is each cell's own departure from a cosine."""
    weight = np.isfinite(rest) * amplitude
    total = np.zeros_like(rest)
    for harmonic in harmonics:
        wave = np.exp(1j * harmonic * phase)
        share = 2 * (weight * np.nan_to_num(rest) * wave.conj()).sum(0) / (weight**2).sum(0)
        total += amplitude * (share * wave).real
    return total


def _wave(
    cycles: sparse.csr_array, light: Array, shape: Array, phase: Array
) -> tuple[Array, Array]:
    """For each cycle, the w in light ≈ shape · Re(w exp(i phase)), and Var(Im w) in unit noise."""
    shape, light = shape * np.isfinite(light), np.nan_to_num(light)
    cos, sin = shape * np.cos(phase), -shape * np.sin(phase)
    cc, ss, cs, yc, ys = (cycles @ x for x in (cos**2, sin**2, cos * sin, light * cos, light * sin))
    determinant = cc * ss - cs**2 + 1e-9
    return (ss * yc - cs * ys + 1j * (cc * ys - cs * yc)) / determinant, (cc + 1e-4) / determinant
