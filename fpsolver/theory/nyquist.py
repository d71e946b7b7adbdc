"""Where the eigenvalues ν of G·X(iω) cross the real axis, for populations that differ.

At K = 1/ν the network has the eigenvalue iω. The search cuts the ω axis into intervals, and is
written as steps that each bound the ν still to be found, so that the largest are found first.
"""

from __future__ import annotations

import math
from collections.abc import Callable, Iterator, Sequence
from functools import cache, partial
from itertools import pairwise
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray
from scipy.optimize import brentq, linear_sum_assignment

from fpsolver.errors import ConvergenceError
from fpsolver.theory.factors import Complex, Factor

# These three are shares of the scale on which X changes at ω. No interval is longer than the first
# or shorter than the second.
_LONGEST, _SHORTEST = 0.5, 1e-9
# The path runs this far right of the axis. Between distant frozen peaks ν can be real to all its
# digits along a whole stretch, and this settles it: growth counts once rounding can see it.
_OFFSET = 1e-11
# The search ends this many doublings beyond the peaks, where ν is below the rounding of its peak.
_OCTAVES = 50
# Where an interval is cut: no simple fraction, so that no cut falls on a centre of symmetry.
_CUT = 0.4937
# A path may stray from its chord by this many times what its middle does.
_STRAY = 3.0
# The rounding error of ν, as a share of the terms that it sums.
_ROUNDING = 2e-15
# An interval with more crossings is cut first, since few of them may be needed.
_CROWDED = 4
# Samples for each population: several times what the hardest complete search has needed.
_MOST_SAMPLES = 20_000


class Crossing(NamedTuple):
    """ν = ``value`` ± ``error`` at ω = ``frequency``, where Im ν is ``falling`` or rising."""

    value: float
    error: float
    frequency: float
    falling: bool


class Step(NamedTuple):
    """Work that gives further steps, and crossings with |ν| at most ``bound``."""

    bound: float
    take: Callable[[], Iterator[Step | Crossing]]


class Search:
    """A factor's crossings with that ``sign``. Its row a has χ = chis[a](λ − i·centres[a])."""

    def __init__(
        self,
        factor: Factor,
        chis: Sequence[Callable[[complex], complex]],
        centres: NDArray[np.float64],
        sign: int,
    ) -> None:
        self.factor, self.chis, self.centres, self.sign = factor, chis, centres, sign
        self.widths = np.array([1 / chi(0).real for chi in chis])
        self.sizes = abs(factor.gains)
        self.norm = float(np.linalg.norm(factor.gains, 2))
        self.sample = cache(self._sample)

    def steps(self) -> Iterator[Step]:
        reach = (np.ptp(self.centres) + self.widths.max()) * 2.0 ** np.arange(_OCTAVES)
        edges = self.centres.mean() + np.append(-reach[::-1], reach)
        return (self._unseen(*pair) for pair in pairwise(edges.tolist()))

    def _distances(self, low: float, high: float) -> NDArray[np.float64]:
        return np.maximum(np.maximum(low - self.centres, self.centres - high), 0)

    def _scale(self, low: float, high: float) -> float:
        return float(np.hypot(self.widths, self._distances(low, high)).min())

    def _sample(self, omega: float, offset: float) -> tuple[Complex, Complex, float]:
        """Every ν, every χ, and the rounding error of ν."""
        if self.sample.cache_info().currsize > _MOST_SAMPLES * len(self.chis):
            raise ConvergenceError(
                "rounding hides the thresholds of this network: its matrix is too close to one "
                "with a defective eigenvalue"
            )
        rates = offset * self._scale(omega, omega) + 1j * (omega - self.centres)
        x = np.array([chi(rate) for chi, rate in zip(self.chis, rates.tolist(), strict=True)])
        left, right = self.factor.left, self.factor.right
        terms = np.linalg.norm(abs(right * x) @ abs(left))
        noise = _ROUNDING * terms + self.factor.error * abs(x).max()
        return np.linalg.eigvals(right * x @ left), x, float(noise)

    def _unseen(self, low: float, high: float) -> Step:
        """|χ(iω)| is at most χ(0) and 2/|ω|, as it transforms a function that falls from 1."""
        x = 1 / np.maximum(self.widths, self._distances(low, high) / 2)
        root = np.sqrt(x)
        bound = min(self.norm * x.max(), float((root * (self.sizes @ root)).max()))
        return Step(bound, partial(self._look, low, high))

    def _halves(self, low: float, high: float) -> Iterator[Step]:
        middle = low + _CUT * (high - low)
        return (self._unseen(*pair) for pair in ((low, middle), (middle, high)))

    def _look(self, low: float, high: float) -> Iterator[Step]:
        """Sample an interval, and bound the ν that may be real in it."""
        if high - low > _LONGEST * self._scale(low, high) and _divisible(low, high):
            yield from self._halves(low, high)
            return
        nodes = low, low + _CUT * (high - low), high
        values, x, noises = zip(*(self.sample(omega, _OFFSET) for omega in nodes), strict=True)
        turned = (values[1] * np.exp(1j * np.angle(np.vdot(x[1], own))) for own in x)
        paths = np.array([_matched(own, like) for own, like in zip(values, turned, strict=True)])
        noise = max(noises)
        stray = _STRAY * (paths[1] - (1 - _CUT) * paths[0] - _CUT * paths[2])
        bounds = (self.sign * paths.real).max(axis=0) + abs(stray)
        slack = np.maximum(abs(stray.imag) - _STRAY * noise, 0)
        above, clear = paths.imag > 0, abs(paths.imag) > noise
        # Only the offset keeps the sign of Im ν true all along, and only where ν is large enough.
        trusted = (clear[0] & clear[2]) | (_OFFSET * abs(paths[1]) > 4 * noise)
        counted = trusted & (bounds > noise)
        crossed = counted & (above[0] != above[2])
        apart = (above == above[0]).all(axis=0) & (abs(paths.imag).min(axis=0) > slack)
        steady = abs(paths[2].imag - paths[0].imag) > 3 * slack
        settled = np.where(crossed, steady, apart | (steady & (above[0] == above[2])))
        doubtful = (bounds > noise) & clear.any(axis=0) & ~settled & (clear[1] | ~trusted)
        doubtful &= slack > 0
        if (crossed | doubtful).any():
            take = partial(self._settle, nodes, paths, np.flatnonzero(crossed), doubtful.any())
            yield Step(float(bounds[crossed | doubtful].max()), take)

    def _settle(
        self, nodes: tuple[float, ...], paths: Complex, crossed: NDArray[np.intp], doubtful: bool
    ) -> Iterator[Step | Crossing]:
        low, _, high = nodes
        share = (high - low) / self._scale(low, high)
        last = share < _SHORTEST or not _divisible(low, high)
        if last or not (doubtful or (crossed.size > _CROWDED and share > math.sqrt(_SHORTEST))):
            found = [self._locate(nodes, paths, j) for j in crossed.tolist()]
            if last or all(on_axis for _, on_axis in found):
                yield from (each for each, _ in found if self.sign * each.value > each.error)
                return
        yield from self._halves(low, high)

    def _locate(self, nodes: tuple[float, ...], paths: Complex, j: int) -> tuple[Crossing, bool]:
        """The crossing of path ``j``, and False if the path jumped to another on the way."""
        low, _, high = nodes
        parabolas = np.polyfit([0, _CUT, 1], paths, 2)

        def value(omega: float, offset: float) -> complex:
            expected: Any = np.polyval(parabolas, (omega - low) / (high - low))
            return complex(_matched(self.sample(omega, offset)[0], expected)[j])

        noise, first, last = self.sample(nodes[1], _OFFSET)[2], *paths[::2, j].imag
        exact = min(value(low, 0).imag * np.sign(first), value(high, 0).imag * np.sign(last))
        offset = 0.0 if exact > noise else _OFFSET
        doubt = 2 * noise * (high - low) / abs(last - first)
        omega = brentq(lambda w: value(w, offset).imag, low, high, xtol=doubt / 100, rtol=1e-15)
        doubt += 4 * math.ulp(omega)
        if low < 0 < high and abs(omega) <= doubt:
            omega = 0.0
        here = value(omega, offset)
        moved = abs(value(min(omega + doubt, high), offset) - here)
        error = noise + moved + abs(here.imag) + 4 * offset * abs(here)
        on_axis = abs(here.imag) <= 100 * (noise + moved) + 1e-9 * abs(last - first)
        return Crossing(here.real, error, omega, bool(first > last)), on_axis


def _divisible(low: float, high: float) -> bool:
    return high - low > 16 * math.ulp(high)


def _matched(values: Complex, expected: Complex) -> Complex:
    """``values`` in the order of ``expected``. Least squares ignore a common shift or scale."""
    return values[linear_sum_assignment(abs(expected[:, None] - values) ** 2)[1]]
