"""Branches of stationary states along a parameter, traced at a resolution that shows their shape.

The unknowns y are those of ``SelfConsistency``, then any that a subclass adds, then the parameters.
"""

from __future__ import annotations

import copy
from collections.abc import Iterator
from contextlib import suppress
from functools import lru_cache, partial
from typing import Self

import numpy as np
from numpy.typing import NDArray

from fpsolver.errors import ConvergenceError
from fpsolver.model import System
from fpsolver.model.family import Family
from fpsolver.numerics.continuation import Equations, Node, axis, corrected
from fpsolver.numerics.newton import Dense, LostRootError, Vector
from fpsolver.numerics.refinement import Levels, moved, refine
from fpsolver.steady.consistency import FIRST_LEVEL, Linearised, SelfConsistency
from fpsolver.steady.solution import Solution
from fpsolver.steady.stability import first_levels
from fpsolver.steady.symmetry import least_stride, steady_drive

Complex = NDArray[np.complex128]

# The error of a node. Nodes guide later solves, and must show which way the branch turns.
_ROUGH = 3e-5
# No node needs less, and rounding would not allow it.
_FINEST = 1e-12
# The most work of one factorisation for a node, of which a branch takes hundreds.
_NODE_WORK = 3e8
# An axis whose error is this share of that is lowered by a level.
_SPARE = 0.01
# A node with a larger error than this shows nothing of the branch.
_WORST_NODE = 0.02
# The most that one step changes a moment, and a parameter as a share of its span.
_MOMENT_STEP, _PARAMETER_STEP = 0.07, 0.06
# A branch that leaves another is first solved this far from it, where they can be told apart.
DEPARTURE = 4e-3
# The step of a difference. Its error and that of rounding are then both below 1e-6.
DIFFERENCE = 1e-7

HISTORY = (
    "some oscillators can lock at more than one phase there, and with gamma = D = 0 their history "
    "decides at which"
)


class Stationary(Equations):
    """The stationary states of ``family``, in the unknowns of ``layout``, at fixed ``levels``."""

    def __init__(self, family: Family, layout: SelfConsistency, levels: Levels) -> None:
        self.family, self.layout, self.levels = family, layout, levels
        self.bounds = dict(family.bounds)

    def at(self, y: Vector) -> SelfConsistency:
        return _at(self.layout, self.family.model(y))

    def moments(self, y: Vector) -> Complex:
        return self.layout.moments(y[: self.layout.size])

    def solution(self, y: Vector) -> Solution:
        state, here = y[: self.layout.size], self.at(y)
        if here.locked and not here.forced.any() and abs(state).max() < _ROUGH:
            state = np.zeros_like(state)  # where the forcing vanishes this is incoherence
        return Solution(here, state, np.zeros_like(state), self.levels)

    def linearise(self, y: Vector) -> Dense:
        inside, count = clipped(y, self.bounds), len(self.family.names)
        shifts = [inward(inside, i, self.bounds) for i in range(-count, 0)]
        beside = [self.at(inside + shift) for shift in shifts]
        linear = self.at(inside).linearise(y[: self.layout.size], self.levels, beside)
        slopes = [
            change / shift.sum() for change, shift in zip(linear.changes, shifts, strict=True)
        ]
        jacobian = np.column_stack([isolated(linear), *slopes])
        # Past the end of a span there may be no model, so the equations go on straight.
        residual = linear.residual + jacobian[:, -count:] @ (y - inside)[-count:]
        return Dense(residual, jacobian, linear)

    def position(self, y: Vector) -> Vector:
        """Numbers that are the same for a state and its turned copies."""
        moments, model = self.moments(y), self.family.model(y)
        blend = np.sqrt(2 + np.arange(len(moments))) @ moments / len(moments)
        powers = np.arange(1, len(blend) + 1)
        phases = [
            moments * blend.conj(),
            moments[:, 1:] * blend[0].conj() ** powers[1:] / 2 ** powers[1:],
        ]
        if self.layout.locked:
            phases.append(moments ** np.gcd.reduce([drive.harmonic for drive in model.drives]))
        flat = np.concatenate([each.ravel() for each in phases])
        # A locked state has its drive's frequency, which tells it from no other.
        turning = self.at(y).frequency(y[: self.layout.size]) - model.members[0].mu
        turning *= not self.layout.locked
        rate = np.tanh(turning / (2 * abs(model.gains).sum(axis=(0, 2)).max() or 1))
        return np.concatenate([abs(moments).ravel(), flat.real, flat.imag, [rate, y[-1]]])

    def longest_step(self, node: Node) -> float:
        moments = self.moments(node.y)
        change = (self.moments(node.y + DIFFERENCE * node.tangent) - moments) / DIFFERENCE
        along = abs(node.tangent[-len(self.family.names) :]).max()
        rates = [abs(change).max() / _MOMENT_STEP, along / _PARAMETER_STEP, 0.1]
        if not self.layout.locked:  # no step may pass through incoherence
            rates.append(-1.5 * np.vdot(moments, change).real / np.vdot(moments, moments).real)
        return 1 / max(rates)

    def adapted(self, node: Node) -> Node:
        if self.solution(node.y).depends_on_history:
            raise ConvergenceError(HISTORY)
        node = self.resolved(self._relaid(node), lower=True)
        return node._replace(equations=node.equations.attuned(node.y))

    def attuned(self, y: Vector) -> Self:
        """Near incoherence the Jacobian changes over a small share of the amplitude."""
        amplitude = 1 if self.layout.locked else abs(self.moments(y)).max()
        return self.changed(tol=min(Equations.tol, amplitude**2 / 100 + _FINEST / 100))

    def resolved(self, node: Node, tol: float = _ROUGH, *, lower: bool = False) -> Node:
        """``node`` at the levels that ``tol`` needs, which may be ``lower`` than its own."""
        equations, size, here = node.equations, node.equations.layout.size, self.at(node.y)
        if not self.layout.locked:  # near a threshold the distance to it must be resolved
            amplitude = abs(equations.moments(node.y)).max()
            tol = min(tol, amplitude * max(abs(node.tangent[-1]), amplitude**3) / 10 + _FINEST)

        def assess(levels: Levels) -> tuple[tuple[Node, Vector], Vector]:
            own = node
            if levels != equations.levels:
                own = resolved_by(equations.changed(levels=levels), node)
            inverse = np.linalg.pinv(own.linear.bordered(own.tangent))[:, :size]
            errors = equations.at(own.y).truncation(own.y[:size], levels, np.zeros(size), inverse)
            errors = errors.max(axis=1)
            open_state = own.equations.solution(own.y).depends_on_history
            return (own, errors), _shared(here, errors) / tol * (not open_state)

        allowed = partial(here.affordable, work=_NODE_WORK)
        (node, errors), levels, _ = refine(assess, equations.levels, allowed)
        if errors.sum() > _WORST_NODE:
            raise ConvergenceError(
                "the state is too sharp for the largest resolution, or the equations are singular"
            )
        spare = _shared(here, errors) < _SPARE * tol
        fewer = tuple(np.maximum(moved(levels, -1 * spare), FIRST_LEVEL).tolist())
        if lower and fewer != levels:
            return resolved_by(node.equations.changed(levels=fewer), node)
        return node

    def series_levels(self, y: Vector, work: float = _NODE_WORK) -> Levels:
        """The levels for eigenvalues, which need a series even where the moments do not."""
        return first_levels(self.solution(y), 0, work)

    def changed(self, **attributes: object) -> Self:
        other = copy.copy(self)
        vars(other).update(attributes)
        return other

    def anchored(self, y: Vector) -> Self:
        """These equations, with whatever a subclass fixes about a root taken at ``y``."""
        return self

    def _relaid(self, node: Node) -> Node:
        """``node`` in unknowns that keep a large moment real, if the present one has shrunk."""
        moments, size = self.moments(node.y), self.layout.size
        if self.layout.lead is None:
            return node
        population, m = self.layout.lead
        if moments[population, m - 1].real > abs(moments).max() / 2:
            return node
        layout = _layout(self.family.model(node.y), moments, self.layout.stride)

        def relaid(y: Vector) -> Vector:
            frequency = self.at(y).frequency(y[:size])
            state = layout.at(self.family.model(y)).vector(self.moments(y), frequency)
            return np.append(state, y[size:])

        y = relaid(node.y)
        way = relaid(node.y + DIFFERENCE * node.tangent) - y
        return corrected(self.changed(layout=layout).anchored(y), y, way / np.linalg.norm(way))


def seed_node(family: Family, solution: Solution, value: float) -> Node:
    """The node of a ``solution`` at the parameter ``value``."""
    moments, frequency = solution.moments, solution.frequency
    layout = _layout(solution.model, moments)
    equations = Stationary(family, layout, _levels(layout))
    y = np.append(layout.vector(moments, frequency), value / family.units[0])
    tangent = np.linalg.svd(equations.linearise(y).jacobian)[2][-1]
    normal = axis(len(y), -1) if abs(tangent[-1]) > 0.1 else tangent
    return equations.resolved(resolved_by(equations, Node(equations, y, normal)))


def onset_node(
    family: Family, value: float, pattern: Complex, frequency: float, size: float = DEPARTURE
) -> Node:
    """The first node of the branch that leaves incoherence along ``pattern``[population, m]."""
    moments = size * pattern / abs(pattern).max()
    layout = _layout(family.at(value), moments)
    equations = Stationary(family, layout, _levels(layout))
    state = layout.vector(moments, frequency)
    normal = np.append(layout.vector(2 * moments, frequency) - state, 0)
    y = np.append(state, value / family.units[0])
    return equations.resolved(corrected(equations.attuned(y), y, normal / np.linalg.norm(normal)))


def side_nodes(crossing: Node, along: Vector) -> Iterator[Node]:
    """The first node on each side of the branch that crosses one that runs ``along`` there."""
    plane = np.linalg.svd(crossing.equations.linearise(crossing.y).jacobian)[2][-2:]
    across = plane.T @ (np.array([[0, 1], [-1, 0]]) @ plane @ along)
    across /= np.linalg.norm(across)
    for way in (across, -across):
        with suppress(LostRootError):
            yield corrected(crossing.equations, crossing.y + DEPARTURE * way, way, reach=0.1)


def clipped(y: Vector, bounds: dict[int, tuple[float, float]]) -> Vector:
    inside = y.copy()
    for index, (low, high) in bounds.items():
        inside[index] = min(max(y[index], low), high)
    return inside


def inward(
    y: Vector, index: int, bounds: dict[int, tuple[float, float]], size: float = DIFFERENCE
) -> Vector:
    """A small change of y[``index``] that stays within the ``bounds``."""
    high = bounds.get(index, (0, np.inf))[1]
    step = size * max(1, abs(y[index]) / 100) * (1 if y[index] < high - 0.01 else -1)
    return ((y[index] + step) - y[index]) * axis(len(y), index)


@lru_cache(16)
def _at(layout: SelfConsistency, model: System) -> SelfConsistency:
    """Differences in the state keep the model, so its equations are asked for again and again."""
    return layout.at(model)


def held(node: Node) -> Vector:
    """The normal of the plane in which ``node`` is corrected. One on a bound stays on it."""
    for index, span in node.equations.bounds.items():
        if node.y[index] in span and node.tangent[index]:
            return np.sign(node.tangent[index]) * axis(len(node.y), index)
    return node.tangent


def resolved_by(equations: Stationary, node: Node) -> Node:
    other = corrected(equations, node.y, normal := held(node), reach=1)
    if normal is not node.tangent:
        other.y[normal != 0] = node.y[normal != 0]
    return other


def isolated(linear: Linearised) -> Vector:
    """The Jacobian, with any groups of populations that turn freely held at their phases."""
    return linear.jacobian - linear.turns.T @ linear.turns


def _layout(model: System, moments: Complex, stride: int = 0) -> SelfConsistency:
    """Unknowns that take no symmetry of the state for granted, so that its loss shows."""
    stride = stride or least_stride(model)
    sizes = abs(moments) * (np.arange(1, moments.shape[1] + 1) % stride == 0)
    a, k = np.unravel_index(sizes.argmax(), sizes.shape)
    lead = None if steady_drive(model) else (int(a), int(k) + 1)
    return SelfConsistency(model, stride=stride, lead=lead)


def _levels(layout: SelfConsistency) -> Levels:
    return tuple(_shared(layout, np.maximum(layout.rough_levels(), FIRST_LEVEL)).tolist())


def _shared(equations: SelfConsistency, by_axis: NDArray) -> NDArray:
    """The greatest value among populations with the same rates.

    Those get one resolution, since two would break a symmetry between them.
    """
    kinds = [(m.gamma, m.sigma, m.D, m.delta) for m in equations.model.members]
    pairs = np.reshape(by_axis, (len(kinds), -1))
    alike = np.array([[a == b for b in kinds] for a in kinds])
    return np.array([pairs[row].max(axis=0) for row in alike]).ravel()
