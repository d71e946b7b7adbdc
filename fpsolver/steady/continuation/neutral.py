"""The equations of a bifurcation: a stationary state, and a disturbance that is neutral about it.

A small matrix M(λ) is singular where λ is an eigenvalue. For fixed vectors v and w near its null
vectors, g(λ) = 1 / (v · M⁻¹ w) has a simple zero there, even if the eigenvalue is multiple. With
one parameter the equations fix a point, and with two a curve.
"""

from __future__ import annotations

import copy
import math
from collections.abc import Callable
from functools import partial
from typing import Any, NamedTuple, Self

import numpy as np
from numpy.typing import NDArray

from fpsolver.model.family import Family
from fpsolver.numerics.continuation import Equations, Node, corrected
from fpsolver.numerics.newton import Dense, LostRootError, Vector, newton
from fpsolver.numerics.refinement import Levels, moved, refine, truncation
from fpsolver.steady.continuation.tracing import DIFFERENCE, Stationary, clipped, inward, isolated
from fpsolver.theory.susceptibility import susceptibility

EPSILON = float(np.finfo(float).eps)
# The step of the differences that give these Jacobians. The equations may hold differences too.
_DIFFERENCE = 1e-6
# Im g(iω)/ω at this ω is g′(0), with no cancellation.
_TINY = 1e-20
# v and w are chosen anew once the cosine of their angle to the best ones is below this.
_ASKEW = 0.8
# The state at an event is only drawn and started from, so it needs no more than this.
_STATE_TOL = 1e-7
# The rounding of g is at most this many times that of the state's equations.
_ROUNDINGS = 8.0
# The relative accuracy of the closed form of χ.
_CLOSED_FORM = 2e-14
# A curve in a plane is drawn well by steps of this share of the spans.
_PLANE_STEP = 0.04


class Located(NamedTuple):
    """A root ``y`` of ``equations``, and a bound on the error of each entry."""

    equations: Any
    y: Vector
    errors: Vector

    @property
    def values(self) -> tuple[float, ...]:
        return self.equations.family.values(self.y)

    @property
    def within_spans(self) -> bool:
        pairs = zip(self.values, self.equations.family.spans, strict=True)
        return all(low - self.error <= value <= high + self.error for value, (low, high) in pairs)

    @property
    def error(self) -> float:
        """That of the parameters."""
        return max(self.equations.family.values(self.errors + 2 * EPSILON * abs(self.y)))


class Neutral(Stationary):
    """A "fold", "hopf" or "branch point" on a branch of stationary states.

    A Hopf point adds the unknown ω², which passes through 0 at a Takens–Bogdanov point. Branches
    cross only where a symmetry makes them, so a branch point adds one unknown for each of its
    ``copies``, which measures how far the symmetry is broken, and is 0 at the root.
    """

    def __init__(self, branch: Stationary, kind: str, copies: int = 1) -> None:
        super().__init__(branch.family, branch.layout, branch.levels)
        self.kind = kind
        self.v = self.w = np.empty((0, 1))
        self.extras = {"fold": 0, "hopf": 1, "branch point": copies}[kind]
        # The parameter along which the branches of a branch point are taken to cross.
        self.across = -1
        if kind == "hopf":
            self.bounds[-1 - len(self.family.names)] = (0.0, math.inf)

    def within(self, plane: Family, along: int) -> Self:
        """These equations in a ``plane``, of which their own parameter is number ``along``."""
        bounds = plane.bounds | ({-3: self.bounds[-2]} if self.kind == "hopf" else {})
        return self.changed(family=plane, bounds=bounds, across=along - 2)

    def vector(self, y: Vector, frequency: float = 0.0) -> Vector:
        """The unknowns, from those of ``Stationary``."""
        size, square = self.layout.size, (frequency / self.layout.scale) ** 2
        return np.concatenate([y[:size], [square] * self.extras, y[-len(self.family.names) :]])

    def frequency(self, y: Vector) -> float:
        return self.layout.scale * math.sqrt(max(y[self.layout.size], 0)) * (self.kind == "hopf")

    def frequency_error(self, root: Located) -> float:
        y, errors = root.y, root.errors
        return max(abs(self.frequency(y + sign * errors) - self.frequency(y)) for sign in (1, -1))

    def anchored(self, y: Vector) -> Self:
        left, _, right = np.linalg.svd(self._matrix(y))
        if self.kind == "hopf":
            return self.changed(v=_real(right[-1])[:, None], w=_real(left[:, -1])[:, None])
        copies = max(self.extras, 1)
        return self.changed(v=right[-copies:].T, w=left[:, -copies:])

    def slope(self, y: Vector) -> float:
        """g′(0), which vanishes on a fold where a second eigenvalue is 0."""
        matrix = self.at(y).characteristic(y[: self.layout.size], self.levels, 1j * _TINY)
        return _g(matrix, self.v[:, 0], self.w[:, 0]).imag / _TINY

    def values(self, y: Vector, levels: Levels) -> Vector:
        here, size = self.at(y), self.layout.size
        if self.kind == "hopf":
            frequency = max(self.frequency(y), _TINY)
            matrix = here.characteristic(y[:size], levels, 1j * frequency)
            g = _g(matrix, self.v[:, 0], self.w[:, 0])
            return np.append(
                here.residual(y[:size], levels), [g.real, g.imag * self.layout.scale / frequency]
            )
        shifts = [inward(y, self.across, self.bounds, 10 * _DIFFERENCE)] * bool(self.extras)
        linear = here.linearise(y[:size], levels, [self.at(y + shift) for shift in shifts])
        if self.kind == "fold":
            return np.append(linear.residual, _g(isolated(linear), self.v[:, 0], self.w[:, 0]))
        # The parameter must push the state in none of the directions that the Jacobian cannot.
        corner = np.zeros((self.extras,) * 2)
        bordered = np.block([[isolated(linear), self.w], [self.v.T, corner]])
        try:
            inverse = np.linalg.inv(bordered)[size:]
        except np.linalg.LinAlgError:
            raise LostRootError("more directions are neutral than were expected") from None
        pushes = inverse[:, :size] @ linear.changes[0] / shifts[0].sum()
        residual = linear.residual + self.w @ y[size : size + self.extras]
        return np.concatenate([residual, pushes, [np.trace(inverse[:, size:])]])

    def linearise(self, y: Vector) -> Dense:
        return differenced(lambda y: self.values(y, self.levels), y, self.bounds)

    def position(self, y: Vector) -> Vector:
        """Mirror images of a state give one curve in the plane, so they have one position."""
        sizes = self.family.model(y).shares @ abs(self.moments(y))
        return np.append(sizes, y[-len(self.family.names) :])

    def longest_step(self, node: Node) -> float:
        return min(super().longest_step(node), _plane_step(node))

    def adapted(self, node: Node) -> Node:
        node = super().adapted(node)
        equations, fresh = node.equations, node.equations.anchored(node.y)
        if self.kind == "branch point":
            fresh.across = -1 - int(abs(node.tangent[-2]) < abs(node.tangent[-1]))
        if _aligned(equations, fresh) and fresh.across == equations.across:
            return node
        return corrected(fresh, node.y, node.tangent)

    def located(self, y: Vector, normal: Vector | None, linear: Dense, tol: float) -> Located:
        """The root near ``y`` as near ``tol`` as can be. ``linear`` holds a Jacobian near it."""
        size, here = self.layout.size, self.at(y)
        inverse = np.linalg.pinv(linear.bordered(normal))[:, : len(linear.residual)]
        rounding = here.linearise(y[:size], self.levels).rounding.max()
        noise = abs(inverse).sum(axis=1) * _ROUNDINGS * rounding
        allowed = np.full(len(y), max(tol, _STATE_TOL))
        allowed[-len(self.family.names) :] = tol / np.array(self.family.units)
        if self.kind == "hopf" and (frequency := self.frequency(y)):
            allowed[size] = tol * frequency / self.layout.scale**2
        # Truncation far below the rounding is not worth removing.
        allowed = np.maximum(0.8 * allowed - noise, noise / 4)

        def values(y: Vector, levels: Levels) -> Dense:
            inside = clipped(y, self.bounds)
            own = self.values(inside, levels) + linear.jacobian @ (y - inside)
            return Dense(own, linear.jacobian)

        def assess(levels: Levels) -> tuple[Located, Vector]:
            nonlocal y
            aim = max(allowed.min() / 8, noise.min() / 8)
            root = newton(lambda y: values(y, levels), y, normal, tol=aim, reach=1, patience=1)
            y, errors, excess = root.y, noise + root.step, np.zeros(len(levels))
            # The Fourier modes of all populations change together, and so do the Hermite ones.
            for group in np.tile(np.eye(2, dtype=int), len(levels) // 2):
                lower = (values(y, moved(levels, -k * group)).residual for k in (1, 2))
                near, far = (abs(inverse @ residual) for residual in lower)
                own = truncation(near, far, min(np.array(levels)[group > 0]))
                errors, excess = errors + own, excess + group / group.sum() * (own / allowed).max()
            return Located(self.changed(levels=levels), y, errors), excess

        return refine(
            assess, self.levels, partial(here.affordable, block=self.kind == "hopf")
        ).value

    def _matrix(self, y: Vector) -> NDArray:
        here, state = self.at(y), y[: self.layout.size]
        if self.kind == "hopf":
            return here.characteristic(state, self.levels, 1j * max(self.frequency(y), _TINY))
        return isolated(here.linearise(state, self.levels))


class Marginal(Equations):
    """A threshold: the Fourier ``mode`` of incoherence has an eigenvalue iω, in closed form.

    y is ω in the laboratory frame, from ``origin`` in units of ``scale``, then the parameters.
    """

    kind = "threshold"

    def __init__(self, family: Family, mode: int, origin: float, scale: float) -> None:
        self.family, self.mode, self.origin, self.scale = family, mode, origin, scale
        self.bounds = family.bounds
        self.v = self.w = np.empty((0, 1))

    def within(self, plane: Family, along: int) -> Marginal:
        other = copy.copy(self)
        other.family, other.bounds = plane, plane.bounds
        return other

    def frequency(self, y: Vector) -> float:
        return self.origin + self.scale * y[0]

    def frequency_error(self, root: Located) -> float:
        return self.scale * root.errors[0] + 4 * EPSILON * abs(self.origin)

    def matrix(self, y: Vector) -> NDArray[np.complex128]:
        """1 − (m/2) diag(χ) · gains, whose null vectors are the Z_m of the neutral patterns."""
        model, m = self.family.model(y), self.mode
        rates = (1j * (self.frequency(y) - m * member.mu) for member in model.members)
        chi = np.array(
            [susceptibility(*pair, m) for pair in zip(model.members, rates, strict=True)]
        )
        return np.eye(len(chi)) - m / 2 * chi[:, None] * model.gains[m - 1]

    def anchored(self, y: Vector) -> Marginal:
        other, (left, _, right) = copy.copy(self), np.linalg.svd(self.matrix(y))
        other.v, other.w = right[-1:].T, left[:, -1:]
        return other

    def g(self, y: Vector) -> complex:
        return _g(self.matrix(y), self.v[:, 0], self.w[:, 0])

    def linearise(self, y: Vector) -> Dense:
        return differenced(lambda y: np.array([self.g(y)]).view(float), y, self.bounds, DIFFERENCE)

    def position(self, y: Vector) -> Vector:
        return np.append(self.mode, y[1:])

    def longest_step(self, node: Node) -> float:
        return min(1 + abs(node.y[0]), _plane_step(node))

    def adapted(self, node: Node) -> Node:
        fresh = self.anchored(node.y)
        return node if _aligned(self, fresh) else corrected(fresh, node.y, node.tangent)

    def located(self, y: Vector, normal: Vector | None, linear: Dense, tol: float) -> Located:
        root = newton(self.linearise, y, normal, tol=_CLOSED_FORM, reach=1, patience=1)
        inverse = np.linalg.pinv(root.linear.bordered(normal))[:, :2]
        size = np.linalg.norm(np.eye(len(self.v)) - self.matrix(root.y), 2)
        return Located(self, root.y, abs(inverse).sum(axis=1) * _CLOSED_FORM * size + root.step)


def differenced(
    values: Callable[[Vector], Vector],
    y: Vector,
    bounds: dict[int, tuple[float, float]],
    size: float = _DIFFERENCE,
) -> Dense:
    """``values`` and their Jacobian. Past the ``bounds`` they go on straight."""
    inside = clipped(y, bounds)
    here = values(inside)
    shifts = [inward(inside, index, bounds, size) for index in range(-len(y), 0)]
    jacobian = np.column_stack([(values(inside + shift) - here) / shift.sum() for shift in shifts])
    return Dense(here + jacobian @ (y - inside), jacobian)


def _g(matrix: NDArray, v: NDArray, w: NDArray) -> Any:
    try:
        return 1 / (v @ np.linalg.solve(matrix, w))
    except np.linalg.LinAlgError:
        return matrix.dtype.type(0)


def _real(vector: NDArray) -> Vector:
    """The real unit vector that is nearest to a multiple of ``vector``."""
    real = (vector * np.exp(-0.5j * np.angle(vector @ vector))).real
    return real / np.linalg.norm(real)


def _aligned(old: Any, new: Any) -> bool:
    overlaps = (a.conj().T @ b for a, b in ((old.v, new.v), (old.w, new.w)))
    return all(np.linalg.svd(each, compute_uv=False)[-1] > _ASKEW for each in overlaps)


def _plane_step(node: Node) -> float:
    return _PLANE_STEP / max(float(np.linalg.norm(node.tangent[-2:])), 1e-9)
