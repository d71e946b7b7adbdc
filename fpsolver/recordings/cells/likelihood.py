"""The likelihood of the cells' phases, in units of one cycle.

Sine coupling cancels in the mean of all phases. So that mean, which alone tells the period, is
taken apart from each cell's departure from it, which tells the rest. A disturbance that shifts all
cells alike then biases nothing.
"""

from dataclasses import dataclass
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from fpsolver.recordings.cells.kalman import innovations
from fpsolver.recordings.estimate import Array

# Steps of the filter in a cycle. A rate of 1 per cycle is then exact to 0.1%.
STEPS = 8
# After more cycles with no phase, the turns in between are unknown, and the cell starts anew.
LONGEST_GAP = 2
# Below this R, the phase of a cell that appears late could be anything.
_SCATTERED = 0.5
# How far the errors of successive phases are taken to be correlated, as a standard deviation.
# Noise with a memory of a few hours gives about 0.02, and with one of 15 h, −0.1.
_CARRIED = 0.06
# Radians: how well a cycle's mean phase is found from light with no noise at all.
_LEAST_ERROR = 0.01


class Parameters(NamedTuple):
    mu: float  # less 2π
    variance: float  # σ²
    gamma: float
    D: float
    K: float
    noise: float  # the variance of a measured phase, over what its cell's light suggests
    start_variance: float
    start_correlation: float  # of phase and frequency
    carried: float
    shared_D: float  # phase noise that all cells have in common, times their number
    trust: float  # the power to which the differences between those variances count
    start_freedom: float  # 0 if the frequency goes with sin φ at the start, and 1 if with φ


# Rates above 8 per cycle leave no trace in one phase per cycle, and stand for infinity. Whether
# cells ran free or were locked before, the fast ones lead, so their correlation is not negative.
LOWER = np.array(Parameters(-np.pi, 1e-8, 0, 0, 0, 1e-3, 1e-6, 0, -0.5, 0, 0, 0))
UPPER = np.array(Parameters(np.pi, 25, 8, 8, 8, 1e3, 10, 1, 0.5, 1e4, 1.5, 2))
# Changes that matter little, for a parameter near 0.
SIZES = np.array(Parameters(0.1, 0.01, 0.1, 0.003, 0.1, 0.1, 0.01, 0.3, 0.05, 0.01, 0.3, 0.3))


@dataclass(frozen=True)
class Terms:
    """Independent Gaussian terms, shaped (track, cycle). The last two rows are not of one cell."""

    surprise: Array
    spread: Array
    weight: Array

    @property
    def deviance(self) -> float:
        return float((self.weight * (self.surprise**2 / self.spread + np.log(self.spread))).sum())


class Likelihood:
    """Of phases shaped (cell, cycle). A track is a stretch of one cell's with no long gap."""

    def __init__(self, phase: Array, variance: Array) -> None:
        phase, variance, self.cell = _tracks(phase, variance)
        seen, cycle = np.isfinite(phase), np.arange(phase.shape[1])
        self.count, self.cells = seen.sum(0), len(np.unique(self.cell))
        first, last = seen.argmax(1), cycle[-1] - seen[:, ::-1].argmax(1)
        present = (first[:, None] <= cycle) & (cycle <= last[:, None])
        self.size = max(present.sum(0)[self.count > 0].mean(), 2.0)

        steps = np.diff([_continued(row, cycle.astype(float)) for row in phase], axis=1)
        paired = present[:, 1:] & present[:, :-1]
        mean = np.r_[0, np.cumsum((steps * paired).sum(0) / np.maximum(paired.sum(0), 1))]
        self.mean = np.where(self.count > 0, mean, np.nan)[None]
        phase -= mean
        phase -= np.angle(np.nansum(np.exp(1j * phase[:, first.min()])))
        phase -= 2 * np.pi * np.round(phase[np.arange(len(phase)), first] / (2 * np.pi))[:, None]
        self.phase = phase
        # Each cell is set against the mean and the field of the others, which hold none of its
        # own noise.
        self.departure = phase * self.size / (self.size - 1)
        self.R, self.psi = _field_of_the_others(phase, present, self.size)

        self.error = np.sqrt(np.where(seen, variance, 1.0))
        self.usual_error = np.exp(np.log(self.error[seen]).mean())
        self.log_error = np.log(self.error / self.usual_error)
        mean_variance = (self.error**2 * seen).sum(0) / np.maximum(self.count, 1)
        self.mean_error = np.sqrt(mean_variance)[None]
        # The variance of the interpolated phases, by which noise weakens the measured field.
        times = _step_times(len(cycle))
        share = times - np.clip(np.floor(times), 0, len(cycle) - 2)
        self.blur = (share**2 + (1 - share) ** 2).reshape(-1, STEPS) * mean_variance[:, None]

        # The score is −d log p/dφ for von Mises' density p, fitted to the first phases. Noise has
        # moved each of them away from the others, by its variance times that.
        begun = self.departure[np.arange(len(phase)), first]
        start = begun[first == first.min()]
        scatter = np.mean(np.sin(start) ** 2) + 1e-12
        score = np.sin(begun) * np.cos(start).mean() / scatter
        self.first, self.near = first, begun - score * min(self.usual_error**2, scatter)
        self.lead = score * np.mean(start**2)
        self.unknown = (first > 0) & (self.order(1.0)[first] < _SCATTERED)

        # Taking out the mean costs one cell's worth of the terms. The first phase of a track that
        # begins late says little, and is only conditioned on, as is the first of the mean.
        weight = seen * (1 - 1 / self.size)
        weight[first > 0, first[first > 0]] = 0
        self.weight = np.vstack([weight, (self.count > 0) & (cycle > first.min()), cycle == 0])

    def guess(self, gamma: float, K: float) -> Array:
        """A start for the search."""
        seen = np.flatnonzero(self.count)
        mu = (self.mean[0, seen[-1]] - self.mean[0, seen[0]]) / np.ptp(seen)
        spread = float(np.nanvar(self.phase[:, seen[0]]))
        return np.array(Parameters(mu, 0.1, gamma, 0.01, K, 1, spread, 0, 0, 0.1, 0.7, 0.5))

    def errors(self, p: Parameters) -> Array:
        """The standard deviation of each phase. The light suggests it, but only roughly."""
        suggested = self.usual_error * np.exp(p.trust * self.log_error)
        return np.sqrt(p.noise * suggested**2 + _LEAST_ERROR**2)

    def order(self, noise: float) -> Array:
        """R in each cycle, less the loss to the noise of the phases."""
        waves = np.exp(1j * self.phase + noise * self.error**2 / 2)
        R = abs(np.nansum(waves, axis=0)) / np.where(self.count > 1, self.count, np.nan)
        return np.minimum(R, 1)

    def terms(self, x: Array) -> Terms:
        p = Parameters(*x.tolist())
        scale, error = np.sqrt(1 - 1 / self.size), self.errors(p)
        pull = p.K * np.exp(np.minimum(p.noise * self.blur, 1) / 2)
        cells = self.first, self.near, self.lead, self.unknown, self.R, self.psi, pull
        rates, start = (
            (p.variance, p.gamma, p.D),
            (p.start_variance, p.start_correlation, p.start_freedom),
        )
        surprise, spread = innovations(self.departure, error, *cells, rates, start, p.carried)
        # The first phases need not be Gaussian, so only their overall spread is fitted.
        seen = np.isfinite(self.phase[:, 0])
        if seen.any():
            measured = error[seen, 0] ** 2
            surprise[seen, 0] = self.departure[seen, 0]
            spread[seen, 0] = measured + max((spread[seen, 0] - measured).mean(), 0)

        # The mean moves like one uncoupled cell, less by the root of their number.
        cycles = self.phase.shape[1]
        mean = np.sqrt(self.size) * (self.mean - p.mu * np.arange(cycles))
        zero = np.zeros((1, cycles, STEPS))
        alone = np.array([-1]), np.zeros(1), np.zeros(1), np.array([False]), zero, zero, zero[0]
        rates, error = (p.variance, p.gamma, p.D + p.shared_D), np.sqrt(p.noise) * self.mean_error
        mean_surprise, mean_spread = innovations(
            mean, error, *alone, rates, (1e6, 0.0, 0.0), p.carried
        )
        prior = np.full(cycles, p.carried / _CARRIED)
        return Terms(
            np.vstack([surprise * scale, mean_surprise, prior]),
            np.vstack([spread, mean_spread, np.ones(cycles)]),
            self.weight,
        )


def _tracks(phase: Array, variance: Array) -> tuple[Array, Array, Array]:
    """The tracks of two or more phases, less a turn per cycle; their variances; their cells."""
    tracks, cells = [], []
    for cell, row in enumerate(phase):
        seen = np.flatnonzero(np.isfinite(row))
        for cycles in np.split(seen, np.flatnonzero(np.diff(seen) > LONGEST_GAP + 1) + 1):
            if cycles.size < 2:
                continue
            gaps, steps = np.diff(cycles), np.diff(row[cycles])
            usual = np.angle(np.exp(1j * steps[gaps == 1]).sum()) * gaps
            steps = usual + np.angle(np.exp(1j * (steps - usual)))
            track = np.full(len(row), np.nan)
            track[cycles] = row[cycles[0]] + np.r_[0, np.cumsum(steps)]
            tracks.append(track)
            cells.append(cell)
    return np.reshape(tracks, (-1, phase.shape[1])), variance[cells], np.array(cells)


def _step_times(cycles: int) -> Array:
    """The middles of the filter's steps, counted from the middle of the first cycle."""
    return (np.arange(cycles * STEPS, dtype=np.float64) + 0.5) / STEPS - 0.5


def _field_of_the_others(
    phase: Array, present: NDArray[np.bool_], size: float
) -> tuple[Array, Array]:
    """R and ψ at each (track, cycle, step), with ψ counted from the mean phase of the others."""
    times = _step_times(phase.shape[1])
    path = np.array([_continued(row, times) for row in phase]).reshape(*phase.shape, STEPS)
    own = np.exp(1j * path) * present[..., None]
    field = (own.sum(0) - own) / np.maximum(present.sum(0) - present, 1)[..., None]
    return abs(field), np.angle(field) + path / (size - 1)


def _continued(track: Array, times: Array) -> Array:
    """A track interpolated to ``times``, straight on to the ends of its cycles, and then level."""
    cycles = np.flatnonzero(np.isfinite(track))
    values = track[cycles]
    slopes = np.diff(values) / np.diff(cycles)
    ends = values[0] - slopes[0] / 2, values[-1] + slopes[-1] / 2
    return np.interp(
        times, np.r_[cycles[0] - 0.5, cycles, cycles[-1] + 0.5], np.r_[ends[0], values, ends[1]]
    )
