"""The rightmost roots of a dispersion function: none missed and none repeated.

The argument principle counts the roots in a box that holds everything to the right of a line.
Aberth's iteration finds them, and a box that still lacks some is cut in two.
"""

import math
from contextlib import suppress
from itertools import pairwise
from typing import NamedTuple

import numpy as np

from fpsolver.errors import ConvergenceError
from fpsolver.theory.dispersion import Dispersion, Points

# These four are shares of Dispersion.length. A double root is found to about the square root of
# the rounding error, so a smaller step cannot be asked for. Extended precision does the rest.
_SETTLED = 1e-6
_DIFFERENCE = 1e-7
_SMALLEST_BOX = 4e-5
# An iterate keeps this far from where it was sent, which may be a pole to the last bit.
_NUDGE = 1e-9
# Aberth's iteration converges cubically, or halves the distance to a double root each time.
_ITERATIONS = 30
# The logarithm may change by this much between samples of a contour, far from a lost turn of 2π.
_LOG_STEP = 0.7
# Where to cut an interval. None is a simple fraction, so that no cut falls on the real axis.
_CUTS = (0.4637, 0.5719, 0.3491)
# Moves of a line, or cuts per root: several times what the hardest search has needed.
_DEEPEST = 200
# Samples of one contour: enough for two thousand roots.
_MOST_SAMPLES = 100_000


class _RootOnContourError(ConvergenceError):
    """A root lies too close to a contour to tell on which side."""


class _CrowdedError(ConvergenceError):
    """A contour holds far more roots than anyone asks for."""


class Box(NamedTuple):
    low: complex
    high: complex

    def holds(self, z: Points) -> np.ndarray:
        across = (self.low.real < z.real) & (z.real < self.high.real)
        return across & (self.low.imag < z.imag) & (z.imag < self.high.imag)

    def corners(self) -> list[complex]:
        low, high = self
        return [low, complex(high.real, low.imag), high, complex(low.real, high.imag), low]

    def halves(self, share: float, length: float) -> tuple["Box", "Box"]:
        """Cut the longer side. Beyond ``length`` the roots thin out, so cuts are geometric."""
        low, high = self
        start, end = np.arcsinh(np.array([[low.real, low.imag], [high.real, high.imag]]) / length)
        cut = complex(*(length * np.sinh(start + share * (end - start))))
        if np.argmax(end - start) == 0:
            return Box(low, complex(cut.real, high.imag)), Box(complex(cut.real, low.imag), high)
        return Box(low, complex(high.real, cut.imag)), Box(complex(low.real, cut.imag), high)


class Census(NamedTuple):
    """How many roots a box holds, and roughly their sum."""

    box: Box
    number: int
    total: complex


def rightmost_roots(function: Dispersion, count: int, guesses: Points | None = None) -> Points:
    """All roots to the right of some line, at least ``count`` of them, rightmost first."""
    with np.errstate(all="ignore"):  # an iterate that strays is dropped
        starts = function.guesses(count) if guesses is None else guesses
        # Two starts on one simple root would both pass for settled.
        alike = abs(starts[:, None] - starts) < _SMALLEST_BOX * function.length(starts)
        starts = starts[~np.tril(alike, -1).any(axis=1)]
        everywhere = _right_of(function, 2 * min(starts.real.min(), 0) - 2 * function.scale)
        known = _aberth(function, starts, np.empty(0, complex), everywhere)
        whole = _enclose(function, count, known)
        roots = _complete(function, whole, known[whole.box.holds(known)])
    return roots[np.argsort(-roots.real)]


def census(function: Dispersion, box: Box) -> Census:
    """The argument principle: the turns of the function round the box, plus its poles inside."""
    poles = function.poles(box.low.real)
    z, steps = _trace(function, _outline(box, np.append(poles, function.centres)))
    inside = poles[box.holds(poles)]
    turns = round(steps.imag.sum() / (2 * math.pi))
    moment = np.sum((z[1:] + z[:-1]) / 2 * steps) / (2j * math.pi)
    return Census(box, turns + inside.size, moment + inside.sum())


def has_no_root_right_of(function: Dispersion, left: float) -> bool:
    """False also where the count fails."""
    with np.errstate(all="ignore"), suppress(ConvergenceError):
        return census(function, _right_of(function, left)).number == 0
    return False


def _right_of(function: Dispersion, left: float) -> Box:
    return Box(*function.corners(left))


def _enclose(function: Dispersion, count: int, known: Points) -> Census:
    """A box with the ``count`` rightmost roots and few others."""
    length = function.scale
    edges = np.sort(known.real)[::-1]
    gaps = [(a, b) for a, b in pairwise(edges[count - 1 :]) if a - b > 1e-4 * length]
    left = gaps[0][0] - _CUTS[0] * min(gaps[0][0] - gaps[0][1], length) if gaps else -length / 0.7
    # Lines with too few and too many roots to their right. In one population at most one grows.
    few, many = 0.0 if function.alone else function.strength + length, None
    for _ in range(_DEEPEST):
        try:
            found = census(function, _right_of(function, left))
        except _RootOnContourError:
            left -= 1e-3 * _CUTS[0] * length
            continue
        except _CrowdedError:
            found = None
        if found and found.number < count:
            few = left
        elif found and (found.number <= count + 6 or abs(few - left) < 1e-2 * length):
            return found
        else:
            many = left
        further = left - 0.2 * abs(left) - _CUTS[0] * length
        left = further if many is None else few + _CUTS[0] * (many - few)
    raise _lost(function)


def _complete(function: Dispersion, whole: Census, known: Points) -> Points:
    """``known`` with the roots that it lacks."""
    waiting = [whole]
    for _ in range(_DEEPEST * whole.number):
        if not waiting:
            return known
        part = waiting.pop()
        inside, (low, high) = part.box.holds(known), part.box
        here, centre = known[inside], np.array([(low + high) / 2])
        missing = part.number - here.size
        if missing and (
            not part.number or abs(high - low) < _SMALLEST_BOX * function.length(centre)
        ):
            # Double precision cannot tell these roots apart. Extended precision starts beside them.
            known = np.append(known[~inside], centre + abs(high - low) / 4 * _ring(part.number))
            continue
        if 0 < missing <= 3:
            middle = (part.total - here.sum()) / missing
            radius = (missing > 1) * 0.3 * min(function.scale, abs(high - low))
            new = _aberth(function, middle + radius * _ring(missing), known, whole.box)
            known = np.append(known, new)
            missing -= int(part.box.holds(new).sum())
        if missing:
            waiting += _split(function, part)
    raise _lost(function)


def _ring(count: int) -> Points:
    return np.exp(2j * np.pi * (np.arange(count) + _CUTS[0]) / count)


def _split(function: Dispersion, part: Census) -> list[Census]:
    crowded = 10 * function.scale
    for share in _CUTS:
        try:
            halves = [census(function, half) for half in part.box.halves(share, crowded)]
        except ConvergenceError:
            continue
        if sum(half.number for half in halves) == part.number:
            return halves
    raise _lost(function)


def _lost(function: Dispersion) -> ConvergenceError:
    return ConvergenceError(
        "the roots of the dispersion relation could not all be accounted for, as some lie too "
        "close together. method='matrix' gives those that it can resolve"
    )


def _aberth(function: Dispersion, starts: Points, known: Points, box: Box) -> Points:
    """The new roots in ``box`` that ``starts`` lead to. Iterates repel each other and ``known``."""
    z, found = starts.astype(complex), known
    for _ in range(_ITERATIONS):
        if not z.size:
            break
        length = function.length(z)
        z = z + _NUDGE * length * np.exp(1j * (1 + np.arange(z.size)))
        slope = _slope_without_pole(function, z)
        apart = z[:, None] - np.append(z, found)
        np.fill_diagonal(apart, np.inf)
        step = 1 / (slope - np.sum(1 / apart, axis=1))
        z = z - step
        settled = np.maximum(abs(step), 1 / abs(slope)) < _SETTLED * length
        inside = box.holds(z)
        found, z = np.append(found, z[settled & inside]), z[~settled & inside]
    return found[known.size :]


def _log_and_slope(function: Dispersion, z: Points) -> tuple[Points, Points]:
    """log f and f′/f."""
    step = _DIFFERENCE * function.length(z)
    here, there = np.split(function.log(np.append(z, z + step)), 2)
    return here, (np.expm1(there - here) / step).astype(complex)


def _slope_without_pole(function: Dispersion, z: Points) -> Points:
    """F′/F for F = f Π(z − p) with p each peak's nearest pole, which a root may all but cancel."""
    _, slope = _log_and_slope(function, z)
    step = _DIFFERENCE * function.length(z)
    for pole in function.nearest_poles(z):
        slope = np.where(np.isnan(pole), slope, slope + (1 + slope * step) / (z - pole))
    return slope


def _outline(box: Box, marks: Points) -> Points:
    """First samples of a box's edge. They include the points nearest to the ``marks``: the poles
    and the centres of the peaks, where a root beside one would otherwise pass unseen."""
    edges = []
    for start, end in pairwise(box.corners()):
        level = start.imag == end.imag
        nearest = np.unique(marks.real + 1j * start.imag if level else start.real + 1j * marks.imag)
        share = ((nearest - start) / (end - start)).real
        points = np.append(np.linspace(start, end, 8)[:-1], nearest[(share > 0) & (share < 1)])
        forwards = (end - start) / abs(end - start)
        edges.append(points[np.argsort((points / forwards).real)])
    return np.append(np.concatenate(edges), box.low)


def _trace(function: Dispersion, z: Points) -> tuple[Points, Points]:
    """A polygon sampled finely enough to follow log f, and the changes of log f along it."""
    log, slope = _log_and_slope(function, z)
    while np.isfinite(log).all():
        steps, span = np.diff(log), abs(np.diff(z))
        steps -= 2j * np.pi * np.rint(steps.imag / (2 * np.pi))
        change = np.maximum(abs(steps), span * np.maximum(abs(slope[1:]), abs(slope[:-1])))
        coarse = np.flatnonzero(~(change <= _LOG_STEP))
        if not coarse.size:
            return z, steps
        if z.size + coarse.size > _MOST_SAMPLES:
            raise _CrowdedError("the counting contour holds too many roots")
        if np.any(span[coarse] < _SETTLED * function.length(z[coarse])):
            break
        new = z[coarse, None] + np.diff(z)[coarse, None] * np.array([0.25, 0.5, 0.75])
        added = (new.ravel(), *_log_and_slope(function, new.ravel()))
        places = np.repeat(coarse + 1, 3)
        z, log, slope = map(np.insert, (z, log, slope), (places,) * 3, added)
    raise _RootOnContourError("a root of the dispersion relation lies on the counting contour")
