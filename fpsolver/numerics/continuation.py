"""Curves of roots of n equations in n + 1 unknowns, followed by pseudo-arclength.

The owner of the equations scales the unknowns so that a change of 1 in any of them is large.
"""

from __future__ import annotations

import math
from collections.abc import Callable, Iterator, Mapping
from typing import Any, Literal, NamedTuple

import numpy as np

from fpsolver.errors import ConvergenceError
from fpsolver.numerics.newton import Dense, Linearisation, LostRootError, Vector, newton

# The tangent should turn by about this angle in a step. At twice that the step is taken again.
_TURN = 0.2
# The most that one step exceeds the one before.
_GROWTH = 2.0
# A root further from its prediction than this share of the step may lie on another curve.
_STRAY = 0.3
# Two curves that come closer than this are taken to cross.
_TOUCHING = 1e-5
# Brent's method takes about six evaluations, and bisection 40.
_MOST_EVALUATIONS = 40


class Equations:
    """What ``Curve`` follows. A subclass gives ``linearise``, and may change the rest."""

    # Newton's method ends on a step of this size, which leaves about its square.
    tol = 1e-5
    first_step, least_step, most_steps = 0.02, 1e-8, 2000

    def linearise(self, y: Vector) -> Linearisation:
        """The equations at ``y``. ``LostRootError`` asks for a shorter step."""
        raise NotImplementedError

    def adapted(self, node: Node) -> Node:
        """``node`` as a root of the equations that suit the next step.

        This is the place to change the resolution or a phase condition; y may change its length.
        A ``ConvergenceError`` ends the curve, with its message as the reason.
        """
        return node

    def longest_step(self, node: Node) -> float:
        return 0.1

    def position(self, y: Vector) -> Vector:
        """A few numbers that tell roots apart, whatever the resolution or phase condition."""
        return y


class Node(NamedTuple):
    """A root ``y``, the unit ``tangent`` of the curve there, and the last linearisation."""

    equations: Any
    y: Vector
    tangent: Vector
    linear: Any = None

    @property
    def position(self) -> Vector:
        return self.equations.position(self.y)

    def reversed(self) -> Node:
        return self._replace(tangent=-self.tangent)

    def determinant(self) -> float:
        """It changes sign only where another curve crosses. 0 unless the equations are dense."""
        if not isinstance(self.linear, Dense):
            return 0.0
        square = self.linear.bordered(self.tangent)
        return float(np.linalg.slogdet(square).sign * np.linalg.svd(square, compute_uv=False)[-1])


class Ending(NamedTuple):
    """Why a curve ends: at a bound, on its own start, or lost for the given ``reason``."""

    kind: Literal["bound", "closed", "lost"]
    reason: str = ""


def corrected(
    equations: Equations,
    guess: Vector,
    normal: Vector,
    *,
    tol: float | None = None,
    reach: float = math.inf,
) -> Node:
    """The root on the plane through ``guess`` with ``normal``. Its tangent points the same way."""
    root = newton(equations.linearise, guess, normal, tol=tol or equations.tol, reach=reach)
    last = np.zeros(len(guess))
    last[-1] = 1
    tangent = root.linear.solve(last, normal)
    return Node(equations, root.y, tangent / np.linalg.norm(tangent), root.linear)


def axis(size: int, index: int) -> Vector:
    """The normal of the planes on which y[``index``] is constant."""
    normal = np.zeros(size)
    normal[index] = 1
    return normal


class Step(NamedTuple):
    """A short piece of a curve. Both ends are roots of the same equations.

    ``crossing`` is a node next to the place where another curve crosses this piece, if one does.
    """

    before: Node
    after: Node
    crossing: Node | None = None

    @property
    def chord(self) -> Vector:
        return self.after.y - self.before.y

    def reversed(self) -> Step:
        return Step(self.after.reversed(), self.before.reversed(), self.crossing)

    def split(self, share: float) -> tuple[Step, Step]:
        middle = self.at(share)
        return self.up_to(middle), _examined(Step(middle, self.after))

    def up_to(self, node: Node) -> Step:
        return _examined(Step(self.before, node))

    def sketch(self, share: float) -> Node:
        """A node on the cubic, which is no root."""
        tangent = (1 - share) * self.before.tangent + share * self.after.tangent
        y = self.guess(share) if share < 1 else self.after.y
        return Node(self.before.equations, y, tangent / np.linalg.norm(tangent))

    def share(self, node: Node) -> float:
        """How far along the chord ``node`` lies."""
        return float((node.y - self.before.y) @ self.chord / (self.chord @ self.chord))

    def guess(self, share: Any) -> Vector:
        """y on the cubic through both ends, at a ``share`` of the way or at each of several."""
        s, chord = np.asarray(share)[..., None], self.chord
        first, last = (t * (chord @ chord) / (t @ chord) - chord for _, _, t, _ in self[:2])  # type: ignore[misc]
        return self.before.y + s * chord + s * (1 - s) * ((1 - s) * first - s * last)

    def at(self, share: float, tol: float | None = None) -> Node:
        """The root at a ``share`` of the way."""
        length = float(np.linalg.norm(self.chord))
        equations, guess = self.before.equations, self.guess(share)
        return corrected(equations, guess, self.chord / length, tol=tol, reach=length + _TOUCHING)

    def zero(self, test: Callable[[Node], float], tol: float | None = None) -> Node:
        """The node at which ``test`` vanishes, to ``tol`` in length. Its ends differ in sign."""
        return min(self.bracket(test, tol), key=lambda pair: abs(pair[1]))[0]

    def bracket(
        self, test: Callable[[Node], float], tol: float | None = None
    ) -> list[tuple[Node, float]]:
        """The last nodes on either side of a zero of ``test``, with its values there."""
        tol = tol or self.before.equations.tol
        length = float(np.linalg.norm(self.chord))
        ends = [(self.before, test(self.before)), (self.after, test(self.after))]
        shares, weights = [0.0, 1.0], [value for _, value in ends]
        # False position, with Anderson and Björck's weights so that neither end sticks.
        previous = -1
        for _ in range(_MOST_EVALUATIONS):
            slope = abs(ends[1][1] - ends[0][1]) / ((shares[1] - shares[0]) * length)
            if weights[0] * weights[1] >= 0 or min(abs(v) for _, v in ends) <= tol * slope:
                break
            part = weights[0] / (weights[0] - weights[1])
            share = shares[0] + part * (shares[1] - shares[0])
            guess = Step(ends[0][0], ends[1][0]).guess(part)
            node = corrected(
                self.before.equations, guess, self.chord / length, tol=tol, reach=length + tol
            )
            value = test(node)
            side = int(value * ends[0][1] <= 0)
            if side == previous:
                shrink = 1 - value / ends[side][1]
                weights[1 - side] *= shrink if shrink > 0 else 0.5
            ends[side], shares[side], weights[side], previous = (node, value), share, value, side
            if (shares[1] - shares[0]) * length <= tol:
                break
        return ends

    def where(self, index: int, value: float, tol: float | None = None) -> Node:
        """The root with y[``index``] equal to ``value``, which lies between those of the ends."""
        shares = np.linspace(0, 1, 65)
        gaps = self.guess(shares)[:, index] - value
        i = int(np.argmax(gaps[:-1] * gaps[1:] <= 0))
        guess = self.guess(shares[i] + shares[1] * gaps[i] / ((gaps[i] - gaps[i + 1]) or 1))
        guess[index] = value
        normal = np.sign(gaps[i + 1] - gaps[i]) * axis(len(guess), index)
        reach = float(np.linalg.norm(self.chord)) + _TOUCHING
        node = corrected(self.before.equations, guess, normal, tol=tol, reach=reach)
        node.y[index] = value
        return node

    def through(self, position: Vector, within: float) -> Node | None:
        """The node of this piece whose ``position`` is the given one, if there is one."""
        first, last = self.before.position, self.after.position
        way = last - first
        if not 0 < (position - first) @ way <= way @ way:
            return None
        if np.linalg.norm(position - (first + last) / 2) > np.linalg.norm(way):
            return None
        try:
            node = self.zero(lambda node: float((node.position - position) @ way), within / 10)
        except LostRootError:
            return None
        return node if abs(node.position - position).max() <= within else None


class Curve:
    """The steps from ``start`` along its tangent. Once they run out, ``ending`` says why.

    ``bounds`` gives the least and greatest value of some y[index], by an index that counts from
    the end. The last step ends exactly on the bound. ``start.linear`` may be None, as at a
    bifurcation, where the tangent is known and the equations are singular.
    """

    def __init__(self, start: Node, bounds: Mapping[int, tuple[float, float]]) -> None:
        self.start, self.bounds = start, bounds
        self.ending: Ending | None = None

    def __iter__(self) -> Iterator[Step]:
        try:
            yield from self._steps()
        except ConvergenceError as error:
            self.ending = Ending("lost", str(error))

    def _steps(self) -> Iterator[Step]:
        node, bend, home = self.start, np.zeros(0), self.start.position
        length = min(node.equations.first_step, node.equations.longest_step(node))
        for count in range(node.equations.most_steps):
            if self._leaves(node):
                self.ending = Ending("bound")
                return
            step, length = self._advance(node, length, bend)
            near = abs(node.y[-1] - self.start.y[-1]) < 2 * length
            if count > 2 and near and (closing := step.through(home, 10 * node.equations.tol)):
                self.ending = Ending("closed")
                yield Step(step.before, closing)
                return
            yield step
            if self._leaves(step.after):
                self.ending = Ending("bound")
                return
            change = step.after.tangent - step.before.tangent
            node = step.after.equations.adapted(step.after)
            bend = change / length if step.before.linear is not None else np.zeros(0)
            length *= min(_GROWTH, _TURN / max(float(np.linalg.norm(change)), 1e-9))
            length = min(length, node.equations.longest_step(node))
        raise ConvergenceError(f"it had not ended after {node.equations.most_steps} steps")

    def _leaves(self, node: Node) -> bool:
        return any(
            (node.y[i] <= low and node.tangent[i] < 0)
            or (node.y[i] >= high and node.tangent[i] > 0)
            for i, (low, high) in self.bounds.items()
        )

    def _advance(self, node: Node, length: float, bend: Vector) -> tuple[Step, float]:
        """The next step, and its length: the longest up to ``length`` that can be trusted."""
        while True:
            try:
                return self._attempt(node, length, bend), length
            except LostRootError as error:
                length, bend = length / 2, bend[:0]
                if length < node.equations.least_step:
                    raise LostRootError(f"even on the shortest step {error}") from None

    def _attempt(self, node: Node, length: float, bend: Vector) -> Step:
        equations, normal = node.equations, node.tangent
        guess = node.y + length * normal
        if bend.shape == guess.shape:
            guess += length**2 / 2 * (bend - (bend @ normal) * normal)
        # The equations may not exist past a bound, so the last step aims at the bound itself.
        target = self._passed(node.y, guess)
        if target:
            index, bound, share = target
            normal = np.sign(guess[index] - node.y[index]) * axis(len(guess), index)
            guess = node.y + share * (guess - node.y)
            guess[index] = bound
        tol = min(equations.tol, length / 100)
        after = corrected(equations, guess, normal, tol=tol, reach=length)
        if target:
            after.y[index] = bound
        if outside := self._passed(node.y, after.y):
            if outside[2] < 1 - _TOUCHING:
                raise LostRootError("the root lay outside the range")
            after.y[outside[0]] = outside[1]
        smooth = np.linalg.norm(after.tangent - node.tangent) <= 2 * _TURN
        near = np.linalg.norm(after.y - guess) <= _STRAY * length
        onward = (after.y - node.y) @ node.tangent > 0
        if not onward or not ((smooth and near) or node.linear is None):
            raise LostRootError("the curve turned too sharply")
        return _examined(Step(node, after))

    def _passed(self, inside: Vector, y: Vector) -> tuple[int, float, float] | None:
        """The first bound on the way to ``y``: its index, its value, and the share of the way."""
        passed = [
            (index, bound, (bound - inside[index]) / ((y[index] - inside[index]) or 1))
            for index, (low, high) in self.bounds.items()
            if (bound := min(max(y[index], low), high)) != y[index]
        ]
        return min(passed, key=lambda each: each[2], default=None)


def _examined(whole: Step) -> Step:
    """``whole`` with its ``crossing``, if it has one.

    The determinant changes sign at a crossing, but also in a jump to a curve that passes close.
    Only at a crossing does it pass through 0 between roots that are next to each other.
    """
    if whole.before.determinant() * whole.after.determinant() >= 0:
        return whole
    step, length = whole, float(np.linalg.norm(whole.chord))
    while length > _TOUCHING:
        first, last = (node.determinant() for node in step[:2])  # type: ignore[union-attr]
        share, margin = first / (first - last), max(0.03, _TOUCHING / 3 / length)
        # No root is asked for at the crossing itself, where Newton's method is singular.
        inner = [s for s in (share - margin, share + margin) if margin / 2 < s < 1 - margin / 2]
        nodes = [step.before, *(step.at(s, length * 1e-3) for s in inner), step.after]
        i = next(i for i, node in enumerate(nodes) if node.determinant() * first <= 0)
        step, previous = Step(nodes[i - 1], nodes[i]), length
        length = float(np.linalg.norm(step.chord))
        if not inner:
            break
        if length >= previous or step.before.tangent @ step.after.tangent < math.cos(2 * _TURN):
            raise LostRootError("the curve could not be told from another that passes close")
    return whole._replace(crossing=step.before)
