"""Branches of stationary states, followed by arclength so that they pass through folds."""

import math
from collections.abc import Iterator
from functools import cached_property

import numpy as np
from scipy.interpolate import CubicHermiteSpline
from scipy.optimize import brentq

from fpsolver.errors import ConvergenceError
from fpsolver.model import Model
from fpsolver.steady.expansion import rung_near_onset
from fpsolver.steady.newton import LostRootError, newton, refine
from fpsolver.steady.point import HistoryError, Point, incoherence
from fpsolver.steady.problem import COUPLING, Problem, Vector, undamped
from fpsolver.steady.resolution import FIRST, Rung, modes_on
from fpsolver.theory.threshold import Threshold

# The nodes only guide later solves, so they need few digits and get little work.
_NODE_TOL, _NODE_WORK = 1e-4, 1e8
# A node with a larger error than this shows nothing of the branch.
_WORST_NODE = 0.05
_FIRST_STEP, _LEAST_STEP, _STEP_GROWTH = 0.01, 1e-7, 1.6
# The most that one step changes a moment, and K relative to its size.
_MOMENT_STEP, _COUPLING_STEP = 0.06, 0.25
# A step that turns by more than this cosine (14°) may have jumped to another branch.
_STRAIGHT = 0.97
# Steps grow geometrically, so a branch that takes more has closed on itself.
_MOST_NODES = 600
# Kc is resolved to this share for the first node, which lies about 1e-5 Kc from it.
_ONSET_DISTANCE = 1e-5
# The secant method finds a fold to rounding error in about five steps.
_SECANT_STEPS = 8


class Path:
    """The branch from ``start`` until K passes ``stop``, as nodes joined by a spline.

    ``folds`` are among the nodes. ``cut`` says why the path ends before ``stop``, if it does, and
    ``failure`` is set unless the branch itself ends there.
    """

    def __init__(self, start: Point, stop: float, tol: float, onset: Threshold | None) -> None:
        self.problem, self.onset, self.tol = start.problem, onset, tol
        self.nodes, self.folds = [start], list[Point]()
        self.cut, self.failure = "", None
        try:
            for node in self._steps(stop):
                before = self.nodes[-1]
                if node.tangent[COUPLING] * before.tangent[COUPLING] < 0:
                    self.folds.append(_fold(before, node, tol))
                    self.nodes.append(self.folds[-1])
                self.nodes.append(node)
        except ConvergenceError as error:
            self.cut, self.failure = str(error), error

    @cached_property
    def lengths(self) -> Vector:
        """The arclength at each node."""
        chords = np.linalg.norm(np.diff([node.y for node in self.nodes], axis=0), axis=1)
        return np.append(0, np.cumsum(np.maximum(chords, _LEAST_STEP / 100)))

    @property
    def fold_lengths(self) -> list[float]:
        pairs = zip(self.nodes, self.lengths.tolist(), strict=True)
        return [length for node, length in pairs if any(node is fold for fold in self.folds)]

    @cached_property
    def curve(self) -> CubicHermiteSpline:
        """y against arclength."""
        tangents = np.array([node.tangent for node in self.nodes])
        problem, (start, first) = self.problem, self.nodes[:2]
        if self.onset and problem.frozen and undamped(problem.model) and problem.gains[1]:
            # This branch leaves incoherence at a slant, not at a right angle.
            tangents[0] = first.y - start.y
            tangents[0, 1 : problem.count] = 0
            tangents[0] /= self.lengths[1]
        return CubicHermiteSpline(self.lengths, [node.y for node in self.nodes], tangents)

    def crossings(self, K: float) -> list[float]:
        """The arclengths at which the coupling is ``K``."""
        gaps = np.array([node.y[COUPLING] for node in self.nodes]) - K / self.problem.scale

        def gap(length: float) -> float:
            return self.curve(length)[COUPLING] - K / self.problem.scale

        ends = [self.lengths[i : i + 2] for i in np.flatnonzero(gaps[:-1] * gaps[1:] < 0)]
        found = [brentq(gap, a, b, xtol=1e-14) if gap(a) * gap(b) < 0 else b for a, b in ends]
        first = 1 if self.onset else 0  # the onset itself is incoherent
        return sorted([*found, *self.lengths[first:][gaps[first:] == 0]])

    def point(self, length: float, K: float | None = None, rung: Rung = FIRST) -> Point:
        """The state at about ``length``, or exactly at ``K``. Its errors are those at fixed K."""
        problem, y, rung = self.problem, self._guess(length), self._rung(length, rung)
        if K is not None:
            y[COUPLING] = K / problem.scale
            return refine(problem, y, rung, tol=self.tol)
        # The spline's K may lie just beyond a fold, where there is no state: let K give way.
        point = refine(problem, y, rung, tol=self.tol, normal=self.curve(length, 1))
        slopes = abs(point.tangent / point.tangent[COUPLING])
        point = point._replace(errors=point.errors + slopes * point.errors[COUPLING])
        point.errors[COUPLING] = 0
        if point.error <= self.tol:
            return point
        return refine(problem, point.y, point.rung, tol=self.tol)

    def _guess(self, length: float) -> Vector:
        return self.curve(length) if length else self.nodes[0].y.copy()

    def _rung(self, length: float, least: Rung) -> Rung:
        """A rung that is enough for the nodes on either side, and for the distance to the onset."""
        after = min(int(np.searchsorted(self.lengths, length)), len(self.nodes) - 1)
        rung = least.joined(self.nodes[after].rung).joined(self.nodes[max(after - 1, 0)].rung)
        if not self.onset:
            return rung
        distance = abs(self.problem.coupling(self._guess(length)) / self.onset.K - 1)
        return rung.joined(rung_near_onset(self.problem.model, self.onset, distance))

    def _steps(self, stop: float) -> Iterator[Point]:
        node, step, amplitude = self.nodes[0], _FIRST_STEP, self.problem.amplitude
        while stop and node.K / stop <= 1:
            following = _advance(node, step)
            if following is None:
                if amplitude is not None and 0 < node.y[amplitude] < _FIRST_STEP / 10:
                    lead = self.problem.harmonics[amplitude // len(self.problem.units)]
                    self.cut = f"the branch ends near K = {node.K:.6g}, where Z_{lead} vanishes"
                    return
                step /= 2
            elif self.problem.depends_on_history(following.y):
                if step < _FIRST_STEP / 10:
                    raise HistoryError.at(following.K)
                step /= 2
            else:
                yield (node := following)
                step = min(_STEP_GROWTH * step, _longest_step(node))
            if step < _LEAST_STEP / 4 or len(self.nodes) > _MOST_NODES or node.error > _WORST_NODE:
                raise ConvergenceError(
                    f"the branch could not be followed past K = {node.K:.6g}: stop before that, "
                    "raise gamma or D, or follow the model with evolve"
                )


def path_from_onset(model: Model, threshold: Threshold, stop: float, tol: float) -> Path:
    """The branch that leaves incoherence at ``threshold``."""
    K, mode, frequency = threshold[:3]
    problem = Problem(model, stride=mode, scale=abs(K))
    start = incoherence(problem, K, 0.0 if problem.symmetric else frequency / mode)
    rung = rung_near_onset(model, threshold, _ONSET_DISTANCE)
    return Path(start._replace(rung=rung), stop, tol, threshold)


def path_from_zero(model: Model, stop: float, tol: float) -> Path:
    """The branch of a forced model, from the one state that it has at K = 0."""
    problem = Problem(model)
    guess = incoherence(problem, 0.0, problem.forced_detuning).y
    start, sign = refine(problem, guess, FIRST, tol=_NODE_TOL), math.copysign(1, stop)
    start.y[COUPLING] = 0
    start = start._replace(tangent=sign * start.tangent, orientation=sign * start.orientation)
    return Path(start, stop, tol, None)


def _longest_step(node: Point) -> float:
    reach = _COUPLING_STEP * max(1, abs(node.y[COUPLING]))
    moments = abs(node.tangent[: node.problem.count]).max()
    return 1 / max(moments / _MOMENT_STEP, 1 / reach)


def _advance(node: Point, step: float) -> Point | None:
    """The node one ``step`` further, or None if that step is too long to trust."""
    problem, guess = node.problem, node.y + step * node.tangent
    if problem.amplitude is not None and guess[problem.amplitude] <= 0:
        return None
    # A short step needs a node that is right to a small share of it.
    tol = min(_NODE_TOL, step / 100)
    rung = node.rung.moved(0, -1 if step > _FIRST_STEP else 0).joined(FIRST)
    try:
        point = refine(problem, guess, rung, tol=tol, normal=node.tangent, work=_NODE_WORK)
        # That tangent belongs to the last guess, where its small K part may have the wrong sign.
        root = newton(problem, point.y, node.tangent, modes_on(problem, point.rung), tol**2)
    except LostRootError:
        return None
    point = point._replace(y=root.y, tangent=root.tangent, orientation=root.orientation)
    strayed = np.linalg.norm(point.y - guess) > step / 4 + (node.errors + point.errors).sum()
    turned = point.tangent @ node.tangent < _STRAIGHT and not node.incoherent
    # The orientation flips in a jump between branches that nearly touch, as under weak forcing.
    # Where it flips over the shortest step as well, they do cross.
    flipped = point.orientation * node.orientation < 0 and step > _LEAST_STEP
    return None if (strayed and not node.incoherent) or turned or flipped else point


def _fold(before: Point, after: Point, tol: float) -> Point:
    """The point between two nodes at which K turns back."""
    problem, chord = before.problem, after.y - before.y
    normal = chord / np.linalg.norm(chord)
    slopes = before.tangent[COUPLING], after.tangent[COUPLING]
    guess = before.y + chord * slopes[0] / (slopes[0] - slopes[1])
    point = refine(problem, guess, after.rung, tol=tol, normal=normal)
    y, tangent = point.y, point.tangent
    curvature = (slopes[1] - slopes[0]) / (chord @ normal)
    for _ in range(_SECANT_STEPS):
        move = -tangent[COUPLING] / curvature
        if abs(move) <= tol or abs(move) > chord @ normal:
            break
        root = newton(problem, y + move * tangent, normal, modes_on(problem, point.rung), tol**1.5)
        curvature = (root.tangent[COUPLING] - tangent[COUPLING]) / move or curvature
        y, tangent = root.y, root.tangent
    return point._replace(y=y, tangent=np.append(tangent[:COUPLING], 0))
