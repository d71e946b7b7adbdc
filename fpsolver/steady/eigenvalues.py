"""The rightmost eigenvalues about a stationary state, at one resolution.

The linearised operator J is the banded one of the fixed field, plus the field's own answer, which
has low rank. Arnoldi's process runs on (s − J)⁻¹ for a real s > 0. That map takes the left
half-plane into a disc and any growing mode outside it, where the process looks first.
"""

from collections.abc import Callable
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray
from scipy.linalg import eig

from fpsolver.equation.block import Block, Parts
from fpsolver.equation.terms import Modes
from fpsolver.numerics.arnoldi import Arnoldi
from fpsolver.steady.problem import EPSILON, Problem, Vector
from fpsolver.theory.susceptibility import susceptibility

# The shift, as a share of the radius within which a mode can grow.
_SHIFT_SHARE = 1 / 6
# The Krylov space grows by half while it leaves growth in doubt, up to this size.
_MOST_STEPS = 400
# A Ritz value counts as an eigenvalue once its residual is this share of its distance to the axis.
_SETTLED_SHARE = 0.1
# Or once its residual is this share of the shift, for a value on the axis.
_CONVERGED_SHARE = 1e-10
# The rounding of one solve and its orthogonalisation, in units of ε.
_ROUNDINGS = 32
# The start vector falls by e over this many modes, so that it is nearly the same at any resolution.
_START_WIDTH = 4.0


class Ritz(NamedTuple):
    """Eigenvalues of the truncated operator. ``complete`` if no growing mode can be missing."""

    values: NDArray[np.complex128]
    residuals: Vector  # with rounding, in the units of the values
    conditions: Vector
    complete: bool
    effort: float  # about the number of matrix entries that were read


def eigenvalues(problem: Problem, y: Vector, modes: Modes, steps: int) -> Ritz:
    """All that a Krylov space of at least ``steps`` dimensions settles, but for rotation."""
    model = problem.model.replace(K=problem.coupling(y))
    harmonics = list(range(1, len(model.coupling.weights) + 1))
    field = np.zeros(len(harmonics), complex)
    field[problem.harmonics - 1] = problem.field(y)
    detuning, u = problem.detuning(y), problem.coefficients(y, modes)
    radius = 2 * float(harmonics @ (abs(model.gains[:, 0, 0]) + abs(field)))
    radius += len(harmonics) * (abs(detuning) + 4 / susceptibility(model, 0).real)
    shift = _SHIFT_SHARE * radius
    whole = Block(model, modes, harmonics, 1, "both")
    pushes = whole.pushes(whole.pack(u))

    def sector(parts: Parts) -> Ritz:
        lattice = whole if parts == "both" else Block(model, modes, harmonics, 1, parts)
        changes = [
            unit * change for change in np.diag(model.gains[:, 0, 0]) for unit in lattice.units
        ]
        answers = [lattice.pack(whole.unpack(whole.components(H) @ pushes)) for H in changes]
        inverse = _shifted_inverse(lattice, field, detuning, np.transpose(answers), shift)
        rotation = lattice.pack(1j * np.arange(len(u))[:, None] * u)
        length = 0 if problem.drive else np.linalg.norm(rotation)
        locked = rotation[None] / length if length else None
        space = Arnoldi(inverse, _start(lattice), locked)
        settled = _search(space, shift, radius, steps)
        return Ritz(*settled, space.steps * lattice.size * (3 * lattice.width + 2 * space.steps))

    found = [sector("real"), sector("imaginary")] if problem.symmetric else [sector("both")]
    *lists, complete, efforts = zip(*found, strict=True)
    values, residuals, conditions = map(np.hstack, lists)
    if problem.frozen and (size := abs(problem.moments(y)).max()):
        # The lattice may miss a narrow band of locked oscillators, alike on every rung.
        mismatch = abs(u[problem.harmonics, 0] - problem.moments(y)).max() / size
        residuals += mismatch * radius
    return Ritz(values, residuals, conditions, all(complete), sum(efforts))


def _shifted_inverse(
    lattice: Block, field: NDArray[np.complex128], detuning: float, answers: Vector, shift: float
) -> Callable[[Vector], Vector]:
    """(shift − J)⁻¹ by Woodbury's identity. ``answers`` are ∂(dx/dt)/∂Z, through the field."""
    factors = lattice.factorise(lattice.matrix(field, detuning), lattice.tails(field) + shift)
    moments, echoes = lattice.moments(), factors.solve(answers)
    echoes = echoes @ np.linalg.inv(np.eye(len(moments)) - echoes[moments])

    def inverse(b: Vector) -> Vector:
        x = factors.solve(b)
        return x + echoes @ x[moments]

    return inverse


def _start(lattice: Block) -> Vector:
    n, l = np.ogrid[: lattice.modes.n_max + 1, : lattice.modes.size]
    envelope = np.exp(-(n / lattice.harmonics[-1] + l) / _START_WIDTH)
    return lattice.pack(envelope * np.exp(1j * (n * n + 2 * l * l + n * l)))


def _search(
    space: Arnoldi, shift: float, radius: float, steps: int
) -> tuple[NDArray[np.complex128], Vector, Vector, bool]:
    while True:
        space.grow(steps)
        images, left, right = eig(space.matrix, left=True)
        with np.errstate(all="ignore"):  # an image of 0 is an eigenvalue at infinity
            values, stretch = shift - 1 / images, 1 / abs(images) ** 2
            residuals = np.linalg.norm(space.leak) * abs(right[-1]) * stretch
            residuals += _ROUNDINGS * EPSILON * abs(images).max() * stretch
            conditions = 1 / abs(np.sum(left.conj() * right, axis=0))
        settled = residuals <= _SETTLED_SHARE * abs(values.real) + _CONVERGED_SHARE * shift
        inside = abs(values) <= radius
        settled &= np.isfinite(residuals) & (inside | (values.real < 0))
        complete = not np.any(~settled & inside & (values.real + residuals > 0))
        if (complete and settled.any()) or steps >= _MOST_STEPS or space.exhausted:
            return values[settled], residuals[settled], conditions[settled], complete
        steps = min(steps * 3 // 2, _MOST_STEPS)
