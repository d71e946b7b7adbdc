"""The peaks of the likelihood, and its profiles."""

from collections.abc import Callable
from dataclasses import dataclass, replace
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray
from scipy.linalg import solve_triangular
from scipy.optimize import lsq_linear

from fpsolver.recordings.cells.likelihood import Terms
from fpsolver.recordings.estimate import LEVEL, Array

# A climb stops once a step gains less deviance than this.
_SETTLED = 0.004
_MOST_STEPS = 60
# A profile aims at steps of this size in the root of the deviance, which is a standard error.
_STRIDE = 0.6
# It is followed to this multiple of the level that ends the interval.
_BEYOND = 1.7
_MOST_POINTS = 30


class Point(NamedTuple):
    x: Array
    deviance: float


@dataclass(frozen=True)
class Surface:
    """The deviance over a box. A parameter is held where its bounds meet.

    ``sizes`` are the changes that matter little, for each parameter near 0.
    """

    terms: Callable[[Array], Terms]
    lower: Array
    upper: Array
    sizes: Array

    def holding(self, index: int, value: float) -> "Surface":
        lower, upper = self.lower.copy(), self.upper.copy()
        lower[index] = upper[index] = value
        return replace(self, lower=lower, upper=upper)

    @property
    def free(self) -> NDArray[np.intp]:
        return np.flatnonzero(self.lower < self.upper)

    def _derivatives(self, x: Array, here: Terms) -> tuple[Array, Array]:
        """The gradient of half the deviance from each row of terms, and Fisher's information."""
        shifts, widenings = [], []
        for index in self.free:
            step = 1e-5 * (abs(x[index]) + self.sizes[index])
            step *= 1 if x[index] + step <= self.upper[index] else -1
            there = self.terms(x + step * (np.arange(len(x)) == index))
            shifts.append((there.surprise - here.surprise) / step)
            widenings.append((there.spread - here.spread) / step)
        root = np.sqrt(here.weight)
        shift = np.array(shifts) * (root / np.sqrt(here.spread))
        widening = np.array(widenings) * (root / here.spread / np.sqrt(2))
        z = here.surprise / np.sqrt(here.spread)
        scores = (shift * (root * z) + widening * (root * (1 - z**2) / np.sqrt(2))).sum(2)
        shift, widening = shift.reshape(len(shift), -1), widening.reshape(len(shift), -1)
        return scores, shift @ shift.T + widening @ widening.T

    def _vague(self, x: Array) -> Array:
        """A little information on each parameter, for those that the data leave open."""
        return np.diag(0.01 / (abs(x) + 10 * self.sizes)[self.free] ** 2)

    def climb(self, start: Array) -> Point:
        """The nearest peak, by Fisher scoring with Levenberg's damping."""
        x, free, damping = np.clip(start, self.lower, self.upper), self.free, 1.0
        here = self.terms(x)
        for _ in range(_MOST_STEPS):
            scores, information = self._derivatives(x, here)
            while True:
                damped = (
                    information
                    + damping * self._vague(x)
                    + 1e-5 * damping * np.diag(information.diagonal())
                )
                unit = damped.diagonal() ** -0.5
                factor = np.linalg.cholesky(damped * np.outer(unit, unit))
                target = -solve_triangular(factor, scores.sum(1) * unit, lower=True)
                room = (self.lower - x)[free] / unit, (self.upper - x)[free] / unit
                step = lsq_linear(factor.T, target, room, method="bvls").x
                promised = target @ target - np.sum((factor.T @ step - target) ** 2)
                trial = x.copy()
                trial[free] = np.clip(x[free] + step * unit, self.lower[free], self.upper[free])
                there = self.terms(trial)
                gain = here.deviance - there.deviance
                if gain > 0.1 * promised or not promised > _SETTLED:
                    break
                damping *= 8
            if gain > 0:
                x, here = trial, there
            if not promised > _SETTLED:
                break
            damping = max(damping / 8, 0.01) if gain > 0.5 * promised else damping * 2
        return Point(x, here.deviance)

    def errors(self, x: Array, cell: Array) -> tuple[Array, Array]:
        """Standard errors, and by how much the scatter among the cells exceeds their squares.

        The second is the sandwich estimate. It is 1 if the model is right, and widens the
        intervals where it is not.
        """
        scores, information = self._derivatives(x, self.terms(x))
        by_cell = np.array([np.bincount(cell, row[: len(cell)]) for row in scores])
        covariance = np.linalg.inv(
            information + self._vague(x) + 1e-10 * np.diag(information.diagonal())
        )
        errors, excess = np.zeros(len(x)), np.ones(len(x))
        errors[self.free] = np.sqrt(covariance.diagonal())
        excess[self.free] = ((covariance @ by_cell) ** 2).sum(1) / covariance.diagonal()
        return errors, np.maximum(excess, 1)

    def profile(
        self, index: int, peak: Point, error: float, best: float, excess: float
    ) -> list[Point]:
        """Points on either side of ``peak``, out to where the deviance is well above ``best``."""
        points = [peak]
        for side, end in ((-1, self.lower[index]), (1, self.upper[index])):
            last = before = peak
            step = min(
                _STRIDE * error * np.sqrt(excess), abs(peak.x[index]) / 2 + self.sizes[index]
            )
            for _ in range(_MOST_POINTS):
                height = np.sqrt(max(last.deviance - best, 0) / excess)
                if last.x[index] == end or height**2 > _BEYOND * LEVEL:
                    break
                value = np.clip(last.x[index] + side * step, self.lower[index], self.upper[index])
                held = self.holding(index, value)
                guesses = [last.x]
                if before is not last:
                    share = (value - last.x[index]) / (last.x[index] - before.x[index])
                    guesses.append(last.x + share * (last.x - before.x))
                guesses = [np.clip(guess, held.lower, held.upper) for guess in guesses]
                point = held.climb(min(guesses, key=lambda guess: held.terms(guess).deviance))
                rise = np.sqrt(max(point.deviance - best, 0) / excess) - height
                step = abs(value - last.x[index]) * np.clip(_STRIDE / max(rise, 1e-9), 0.3, 2.5)
                if rise < 2.5 * _STRIDE:
                    before, last = last, point
                    points.append(point)
            else:  # never claim an end that was not found
                if (last.deviance - best) / excess < LEVEL:
                    points.append(
                        Point(np.where(np.arange(len(last.x)) == index, end, last.x), last.deviance)
                    )
        return sorted(points, key=lambda point: point.x[index])
