"""The best values of the five parameters, and their profile-likelihood intervals."""

import math
from dataclasses import replace

import numpy as np
from scipy.special import stdtrit

from fpsolver.model import Model
from fpsolver.recordings.cells.likelihood import LOWER, SIZES, UPPER, Likelihood, Parameters
from fpsolver.recordings.cells.search import Point, Surface
from fpsolver.recordings.estimate import LEVEL, PARAMETERS, Array, Progress
from fpsolver.theory.susceptibility import susceptibility

_VARIANCE, _GAMMA, _D, _K, _CORRELATION = map(
    Parameters._fields.index, ("variance", "gamma", "D", "K", "start_correlation")
)
_RATES = [_GAMMA, _K]
# Starts for (γ, K). In a locked population the two nearly trade places, so there are two peaks.
_STARTS = ((0.2, 0.1), (0.2, 1.0), (1.5, 0.2), (0.05, 3.0))
# A K/Kc past this stands for infinity.
_STRONGEST = 1000.0
# With more cells than this, the method's own bias of a few percent would outweigh the scatter. So
# the intervals of the rates shrink no further.
_MOST_CELLS = 1000
# Where K is held, the other profiles only sample the range of K/Kc, so more of them is taken.
_WIDER = 1.5 * LEVEL

# A peak that is higher by this much deviance makes all profiles start again, up to so many times.
_HIGHER, _MOST_PASSES = 0.7, 6

# A quantity, and the deviance along it, scaled so that an interval ends at LEVEL.
Curve = tuple[Array, Array]


class Inference:
    """``values``, ``intervals`` and ``profiles`` are in hours, and ``best`` is per cycle."""

    def __init__(
        self, likelihood: Likelihood, cycle: float, fixed: dict[str, float], progress: Progress
    ) -> None:
        self._likelihood, self._cycle, self._fixed = likelihood, cycle, fixed
        self._surface = Surface(likelihood.terms, LOWER, UPPER, SIZES)
        for name, value in fixed.items():
            if name in ("gamma", "K") and value * cycle > UPPER[_place(name)]:
                raise ValueError(
                    f"one phase in each cycle cannot show a {name} above "
                    f"{UPPER[_place(name)] / cycle:.2g}/h: fix it lower, or leave it free"
                )
            self._surface = self._surface.holding(_place(name), self._per_cycle(name, value))
        self._peaks = self._find_peaks()
        self._top = self._peaks[0]
        self._walks: dict[str, list[list[Point]]] = {}
        self._excess: dict[str, float] = {}
        names = [name for name in (*PARAMETERS, "K/Kc") if name.removesuffix("/Kc") not in fixed]
        waiting = list(names)
        for done in range(_MOST_PASSES * len(names)):
            progress(0.1 + 0.85 * min(done / len(names), 1))
            before = self._top.deviance
            self._walk(waiting.pop(0))
            if self._top.deviance < before - _HIGHER:  # the profiles so far missed the highest peak
                waiting = list(names)
            if not waiting:
                break
        if waiting:
            raise ValueError(
                "the likelihood of these cells has no clear peak: free any fixed values that may "
                "be far off, or choose a window in which nothing is changed"
            )

        # The intervals allow for a start in which the fast cells already lead. The values assume
        # none unless the data show it: that halves their error, and keeps them in the intervals.
        fresh = self._surface.holding(_CORRELATION, 0.0).climb(self._top.x)
        x = (fresh if fresh.deviance < self._top.deviance + LEVEL else self._top).x
        self.best = Parameters(*x.tolist())
        self.values = {name: self._in_hours(name, x[_place(name)]) for name in PARAMETERS} | fixed
        curves = {name: [self._curve(name, walk) for walk in self._walks[name]] for name in names}
        self.profiles = {name: _envelope(curves[name]) for name in names}
        self.intervals = self._intervals(curves, float(_relative(x)[_K]))

    def _per_cycle(self, name: str, value: float) -> float:
        if name == "period":
            return math.tau * (self._cycle / value - 1)
        return (value * self._cycle) ** (2 if name == "sigma" else 1)

    def _in_hours(self, name: str, value: float) -> float:
        if name == "period":
            return float(self._cycle / (1 + value / math.tau))
        root = value ** (0.5 if name == "sigma" else 1)
        return float(root if name == "K/Kc" else root / self._cycle)

    def _find_peaks(self) -> list[Point]:
        """The distinct peaks, the highest first."""
        peaks = [self._surface.climb(self._likelihood.guess(*rates)) for rates in _STARTS]
        swapped = min(peaks, key=lambda peak: peak.deviance).x.copy()
        swapped[_VARIANCE] *= np.clip((swapped[_GAMMA] + 0.02) / (swapped[_K] + 0.02), 0.02, 50)
        swapped[_RATES] = swapped[_RATES[::-1]]
        distinct: list[Point] = []
        for peak in sorted([*peaks, self._surface.climb(swapped)], key=lambda peak: peak.deviance):
            if not any(np.allclose(peak.x[_RATES], p.x[_RATES], 0.15, 0.03) for p in distinct):
                distinct.append(peak)
        return distinct

    def _walk(self, name: str) -> None:
        """Follow the profile of one quantity through every peak that is nearly the highest."""
        surface, place, cell = self._surface, _place(name), self._likelihood.cell
        to, back = (_relative, _absolute) if name == "K/Kc" else (np.copy, np.copy)
        if name == "K/Kc":
            upper = np.where(np.arange(len(UPPER)) == _K, _STRONGEST, surface.upper)
            surface = replace(surface, terms=lambda x: self._surface.terms(back(x)), upper=upper)
        cells = self._likelihood.cells
        excess = surface.errors(to(self._top.x), cell)[1][place]
        if name != "period":  # which comes from the mean of the cells, and not from their scatter
            excess *= stdtrit(cells - 1, 0.975) ** 2 / LEVEL * max(cells / _MOST_CELLS, 1)
        self._excess[name] = excess
        walks = self._walks[name] = []
        for peak in [self._top, *(peak for peak in self._peaks if peak is not self._top)]:
            start = Point(to(peak.x), peak.deviance)
            if peak.deviance > self._top.deviance + LEVEL * excess or _passed(start, walks, place):
                continue
            error = surface.errors(start.x, cell)[0][place]
            walks.append(surface.profile(place, start, error, self._top.deviance, excess))
            lowest = min(walks[-1], key=lambda point: point.deviance)
            if lowest.deviance < self._top.deviance - 0.02:
                higher = self._surface.climb(back(lowest.x))
                self._top = min(self._top, higher, key=lambda point: point.deviance)

    def _rise(self, name: str, point: Point) -> float:
        return max(point.deviance - self._top.deviance, 0) / self._excess[name]

    def _curve(self, name: str, walk: list[Point]) -> Curve:
        x = np.array([self._in_hours(name, point.x[_place(name)]) for point in walk])
        rise = np.array([self._rise(name, point) for point in walk])
        return np.sort(x), rise[np.argsort(x)]

    def _intervals(
        self, curves: dict[str, list[Curve]], share: float
    ) -> dict[str, tuple[float, float]]:
        inside = {name: [value] for name, value in (self.values | {"K/Kc": share}).items()}
        for name in curves:
            inside[name] += [x for curve in curves[name] for x in _span(curve)]
        if self._fixed.get("K"):
            points = ((name, p) for name in curves for walk in self._walks[name] for p in walk)
            inside["K/Kc"] += [_relative(p.x)[_K] for n, p in points if self._rise(n, p) < _WIDER]
        intervals = {name: (float(min(x)), float(max(x))) for name, x in inside.items()}
        for name in curves:
            ends = (0, _STRONGEST) if name == "K/Kc" else (LOWER[_place(name)], UPPER[_place(name)])
            (low, high), (least, most) = (
                intervals[name],
                sorted(self._in_hours(name, x) for x in ends),
            )
            intervals[name] = (
                low * (low > 1.001 * least),
                high if high < 0.999 * most else math.inf,
            )
        # Drift that is fast enough hides any spread, and coupling that is strong enough any noise.
        for rate, hidden in (("gamma", "sigma"), ("K", "sigma"), ("K", "D")):
            if math.isinf(intervals[rate][1]) and hidden not in self._fixed:
                intervals[hidden] = (intervals[hidden][0], math.inf)
        return intervals


def _place(name: str) -> int:
    return PARAMETERS.index(name.removesuffix("/Kc"))


def _threshold(x: Array) -> float:
    model = Model(gamma=x[_GAMMA], sigma=math.sqrt(x[_VARIANCE]), D=max(x[_D], 1e-12))
    return 2 / susceptibility(model, 0j).real


def _relative(x: Array) -> Array:
    """With K/Kc in place of K."""
    return np.r_[x[:_K], min(x[_K] / _threshold(x), _STRONGEST), x[_K + 1 :]]


def _absolute(x: Array) -> Array:
    return np.r_[x[:_K], x[_K] * _threshold(x), x[_K + 1 :]]


def _passed(peak: Point, walks: list[list[Point]], place: int) -> bool:
    """Whether a profile already runs through ``peak``."""
    for walk in walks:
        x, deviance = [point.x[place] for point in walk], [point.deviance for point in walk]
        rates = [np.interp(peak.x[place], x, [point.x[i] for point in walk]) for i in _RATES]
        low = np.interp(peak.x[place], x, deviance, np.inf, np.inf) < peak.deviance + 0.2
        if low and np.allclose(rates, peak.x[_RATES], 0.3, 0.05):
            return True
    return False


def _envelope(curves: list[Curve]) -> Curve:
    """The lowest of several curves, at up to 64 points."""
    x = np.unique(np.concatenate([curve[0] for curve in curves]))
    x = x[np.unique(np.linspace(0, len(x) - 1, 64).round().astype(int))]
    roots = [np.interp(x, along, np.sqrt(rise), np.inf, np.inf) for along, rise in curves]
    return x, np.min(roots, axis=0) ** 2


def _span(curve: Curve) -> list[float]:
    """The points of a curve that lie below the level, and those at which it crosses it."""
    x, above = curve[0], np.sqrt(curve[1]) - math.sqrt(LEVEL)
    i = np.flatnonzero(above[1:] * above[:-1] < 0)
    return [*x[above <= 0], *(x[i] + (x[i + 1] - x[i]) * above[i] / (above[i] - above[i + 1]))]
