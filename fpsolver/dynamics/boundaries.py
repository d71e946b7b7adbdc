"""``boundaries``: the curves on which stationary states bifurcate, in two parameters.

Diagrams along a few lines across the plane meet the curves, and each curve is then followed both
ways. A Takens–Bogdanov point on a fold starts a curve of Hopf points too.
"""

from __future__ import annotations

from collections.abc import Callable, Iterator, Mapping
from contextlib import suppress
from itertools import product
from typing import Any

import numpy as np

from fpsolver import checks
from fpsolver.dynamics.phase_diagram import Boundaries, BoundaryCurve
from fpsolver.dynamics.survey import Survey, is_forced
from fpsolver.errors import ConvergenceError
from fpsolver.model import System
from fpsolver.model.family import Family, family_of
from fpsolver.numerics.continuation import Node, Step, axis, corrected
from fpsolver.numerics.newton import Vector
from fpsolver.steady.continuation.events import Found
from fpsolver.steady.continuation.neutral import EPSILON, Located, Marginal, Neutral, differenced
from fpsolver.steady.continuation.paths import (
    EDGE,
    JOINED,
    SAME,
    Path,
    followed,
    is_lost,
    turns_back,
)
from fpsolver.steady.continuation.tracing import held

# The lines across the plane, and the searches along each, as shares of a span. None is a simple
# fraction or an end, where models are often special.
_LINES = (0.987, 0.017, 0.523, 0.271, 0.761)
_SEARCHED = (0.613, 0.993, 0.143)
# The share of the progress bar that finding and tracing the curves takes.
_TRACED = 0.8
# At a cusp the parameters stand still. Where their share of the tangent is more, the curve bends.
_STILL = 1e-3
# The step of the differences for dg/dω, which leaves an error of about 1e-12.
_SLOPE_STEP = 1e-3
# Each Jacobian solves every population once for each unknown, so the work goes as their square.
_SECONDS_PER_PAIR = 5.0
# The error of a point that could only be traced, as a share of the spans.
_UNSOLVED = 0.02
_TAKENS = "ends at a Takens-Bogdanov point"


def boundaries(
    model: System | Callable[[float, float], System],
    over: Mapping[str, tuple[float, float]],
    *,
    tol: float = 1e-8,
    progress: Callable[[float], None] | None = None,
) -> Boundaries:
    """The phase diagram of a model: its thresholds, folds and Hopf points in two parameters.

    The curves are met on five lines in each direction, so one that lies wholly between the lines
    can be missed. The bifurcations of periodic states are not among them.

    Parameters
    ----------
    model : Model, Network or function
        The model, or a function that takes both parameters in their order and returns one.
    over : dict of str to pair of float
        The two parameters, named as for ``diagram``, each with its least and greatest value.
    tol : float
        The largest error of either parameter at any point. What misses it keeps its own larger
        ``error``, and is named in ``remarks``.
    progress : function, optional
        Called with the share of the work that is done.

    Returns
    -------
    Boundaries

    Raises
    ------
    ValueError
        If a parameter is unknown, a span leaves the valid models, or the forcing is not steady.

    Examples
    --------
    >>> lorentzian = fp.Model(gamma=0, sigma=0, delta=1)
    >>> (curve,) = fp.boundaries(lorentzian, {"K": (0, 3), "lag": (0.7, 1.4)}).curves
    >>> K, lag = curve.values.values()
    >>> bool(np.allclose(K, 2 / np.cos(lag)))
    True
    """
    if not isinstance(over, Mapping) or len(over) != 2:
        raise ValueError(
            'over must give two parameters their spans, such as {"K": (0, 4), "lag": (0, 1)}: '
            "fp.diagram takes one"
        )
    family, tol = family_of(model, over), checks.positive("tol", tol)
    is_forced(family)
    first = family.at(*(low for low, _ in family.spans))
    checks.within_work(
        _SECONDS_PER_PAIR * len(first.names) ** 2 * first.field_harmonics,
        f"the boundaries of {len(first.names)} populations",
        "merge those that are alike, or use diagram",
    )
    report, plane = progress or (lambda _: None), _Plane(family, tol)
    lines = list(product(_LINES, (0, 1)))
    for done, (share, along) in enumerate(lines, start=1):
        plane.cross(along, share)
        report(_TRACED * done / len(lines))
    curves = []
    for path in plane.paths:
        curves.append(_curve(path, plane.points, tol))
        report(_TRACED + (1 - _TRACED) * len(curves) / len(plane.paths))
    report(1.0)
    return Boundaries(
        model=first if callable(model) else model,
        parameters=family.names,
        varying=family.varying(),
        spans=np.array(family.spans),
        curves=tuple(curves),
        complete=not plane.remarks and all(curve.complete for curve in curves),
        remarks=(*dict.fromkeys(plane.remarks), *_shortcomings(curves, plane.points, tol)),
        point_kind=np.array([kind for kind, _ in plane.points], str),
        point_values=np.array([root.values for _, root in plane.points]).reshape(-1, 2),
        point_error=np.array([root.error for _, root in plane.points]),
    )


class _Plane:
    """The ``paths`` and the special ``points`` that are known so far."""

    def __init__(self, family: Family, tol: float) -> None:
        self.family, self.tol = family, tol
        self.paths: list[Path] = []
        self.points: list[tuple[str, Located]] = []
        self.remarks: list[str] = []

    def cross(self, along: int, share: float) -> None:
        """Follow what the line meets on which the other parameter is at ``share`` of its span."""
        family, (low, high) = self.family, self.family.spans[1 - along]
        fixed = low + share * (high - low)
        build = (lambda p: family.at(fixed, p)) if along else (lambda p: family.at(p, fixed))
        line = Family(build, family.names[along : along + 1], family.spans[along : along + 1])
        survey = Survey(line, lambda _: None, _SEARCHED)
        scans = [*filter(None, [survey.incoherence]), *survey.scans]
        lost = [f"A branch was {e}." for scan in scans for e in scan.path.endings if is_lost(e)]
        if doubts := [*survey.remarks, *(each for scan in scans for each in scan.remarks), *lost]:
            where = f"{family.names[1 - along]} = {fixed:.6g}"
            self.remarks.append(f"A curve may be missing near {where}. {doubts[0]}")
        for found in (found for scan in scans for found in scan.found):
            y = np.insert(found.y, len(found.y) - along, fixed / family.units[1 - along])
            try:
                self._follow(self._start(found, y, along))
            except ConvergenceError:
                kind, place = found.equations.kind, family.describe(y)
                self.remarks.append(f"The {kind} at {place} could not be followed.")

    def _start(self, found: Found, y: Vector, along: int) -> Node:
        equations = found.equations.within(self.family, along)
        tangent = np.linalg.svd(equations.linearise(y).jacobian)[2][-1]
        return corrected(equations, y, tangent, reach=0.1)

    def _follow(self, start: Node, origin: str | None = None) -> None:
        kind = start.equations.kind
        if any(_kind(path) == kind and path.holds(start) for path in self.paths):
            return
        path = followed(start, origin)
        if not path.steps:
            raise ConvergenceError
        endings = list(path.endings)
        for end in (0, -1):
            node = path.nodes[end]
            if kind == "hopf" and not node.equations.frequency(node.y):
                endings[end] = _TAKENS
                self._add("takens-bogdanov", _at_rest(node, self.tol))
        self.paths.append(path._replace(endings=(endings[0], endings[1])))
        for step in [*path.steps, *path.junctions]:
            try:
                if kind == "fold" and not step.crossing:
                    self._examine_fold(step)
                elif kind == "threshold" and step.crossing:
                    self._examine_threshold(step)
            except ConvergenceError:
                place = self.family.describe(step.after.y)
                self.remarks.append(f"A special point near {place} could not be located.")

    def _examine_fold(self, step: Step) -> None:
        equations = step.before.equations
        if turns_back(step) and (cusp := _cusp(step, self.tol)):
            self._add("cusp", cusp)
        if equations.slope(step.before.y) * equations.slope(step.after.y) < 0:
            fold = step.zero(lambda node: equations.slope(node.y), 1e-3)
            hopf = Neutral(equations, "hopf")
            y = hopf.vector(fold.y)
            start = corrected(hopf.anchored(y), y, axis(len(y), -3), reach=0.1)
            start.y[-3] = 0
            if self._add("takens-bogdanov", _at_rest(start, self.tol)):
                with suppress(ConvergenceError):  # the Hopf curve leaves the plane at once
                    self._follow(start, _TAKENS)

    def _examine_threshold(self, step: Step) -> None:
        """Two patterns have one frequency where curves of thresholds cross in ω too."""
        assert step.crossing
        self._add("takens-bogdanov", _double_root(step.before.equations, step.crossing.y))

    def _add(self, kind: str, root: Located) -> bool:
        places = (other.y[-2:] for own, other in self.points if own == kind)
        if new := all(abs(place - root.y[-2:]).max() > SAME for place in places):
            self.points.append((kind, root))
        return new


def _kind(path: Path) -> str:
    return path.steps[0].before.equations.kind


def _at_rest(node: Node, tol: float) -> Located:
    """The Takens–Bogdanov point, from a Hopf point with ω = 0."""
    return node.equations.located(node.y, axis(len(node.y), -3), node.linear, tol)


def _cusp(step: Step, tol: float) -> Located | None:
    way = step.before.tangent[-2:] / np.linalg.norm(step.before.tangent[-2:])
    node = step.zero(lambda node: float(node.tangent[-2:] @ way))
    if np.linalg.norm(node.tangent[-2:]) > _STILL:
        return None
    # The parameters differ from the cusp's by the square of the distance along the curve.
    bend = (step.after.tangent - step.before.tangent)[-2:] @ way / np.linalg.norm(step.chord)
    equations, y = node.equations, node.y
    for _ in range(2):
        root = equations.located(y, node.tangent, node.linear, tol)
        node = corrected(root.equations, root.y, node.tangent)
        distance = node.tangent[-2:] @ way / bend
        equations, y = root.equations, root.y - distance * node.tangent
    return root._replace(errors=root.errors + 2 * abs(bend) * distance**2)


def _double_root(equations: Marginal, y: Vector) -> Located:
    """Where g and dg/dω vanish together. A symmetry makes these four equations agree."""

    def values(y: Vector, step: float = _SLOPE_STEP) -> Vector:
        g = [equations.g(y + k * step * axis(3, 0)) for k in range(-2, 3)]
        return np.array([g[2], (8 * (g[3] - g[1]) - (g[4] - g[0])) / (12 * step)]).view(float)

    for _ in range(5):
        linear = differenced(values, y, equations.bounds, 1e-5)
        inverse = np.linalg.pinv(linear.jacobian, 1e-4)
        y = y - inverse @ linear.residual
    doubt = abs(values(y, 2 * _SLOPE_STEP)) + abs(values(y)) + 8 * EPSILON / _SLOPE_STEP
    return Located(equations, y, abs(inverse) @ doubt)


def _curve(path: Path, points: list[tuple[str, Located]], tol: float) -> BoundaryCurve:
    family, kind = path.steps[0].before.equations.family, _kind(path)
    roots = [_solved(node, tol) for node in path.nodes]
    # Right at the tip of a tongue the equations are singular, and a point there adds nothing.
    rows = [_row(root) for root in roots if root.error <= tol or not _grazes(root)]
    rows = rows or [_row(root) for root in roots]
    for step in path.junctions:
        assert step.crossing
        for root in (root for _, root in points if root.equations.kind == kind):
            if abs(root.y[-2:] - step.crossing.y[-2:]).max() < SAME:
                ends = [np.hypot(*np.subtract(rows[i][0], root.values)) for i in (0, -1)]
                rows.insert(len(rows) * int(ends[1] < ends[0]), _row(root))
    coordinates, error, frequency, R = map(np.array, zip(*rows, strict=True))
    names = {EDGE: "reaches the edge", JOINED: "meets another curve"}
    places = (family.describe(each / family.units) for each in coordinates[[0, -1]])
    endings = zip(path.endings, places, strict=True)
    return BoundaryCurve(
        model=family.at(*coordinates[0].clip(*np.transpose(family.spans)).tolist()),
        bifurcation=kind,
        parameters=family.names,
        coordinates=coordinates,
        error=error,
        frequency=frequency,
        R=R,
        endings=tuple(e if is_lost(e) else f"{names.get(e, e)} at {at}" for e, at in endings),
        complete=not any(map(is_lost, path.endings)),
    )


def _solved(node: Node, tol: float) -> Located:
    try:
        return node.equations.located(node.y, held(node), node.linear, tol)
    except ConvergenceError:
        return Located(node.equations, node.y, np.full(len(node.y), _UNSOLVED))


def _grazes(root: Located) -> bool:
    bounds = root.equations.family.bounds.items()
    return any(0 < abs(root.y[i] - edge) < SAME for i, span in bounds for edge in span)


def _row(root: Located) -> tuple[Any, float, float, float]:
    equations = root.equations
    if isinstance(equations, Marginal):
        return root.values, root.error, equations.frequency(root.y) / equations.mode, 0.0
    R = abs(equations.family.model(root.y).shares @ equations.moments(root.y)[:, 0])
    # Where a Hopf curve ends, the square root makes much of rounding in ω².
    frequency = equations.frequency(root.y)
    return root.values, root.error, frequency * (frequency > equations.frequency_error(root)), R


def _shortcomings(
    curves: list[BoundaryCurve], points: list[tuple[str, Located]], tol: float
) -> Iterator[str]:
    for index, curve in enumerate(curves):
        yield from (f"Curve {index} was {end}." for end in curve.endings if is_lost(end))
        if count := np.count_nonzero(curve.error > tol):
            yield (
                f"On curve {index} the error misses tol = {tol:g} at {count} of {curve.R.size} "
                f"points, and reaches {curve.error.max():.1e}."
            )
    for kind, root in points:
        if root.error > tol:
            place = root.equations.family.describe(root.y)
            yield f"The {kind} at {place} has an error of {root.error:.1e}, which misses tol."
