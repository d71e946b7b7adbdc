"""The rightmost eigenvalues of an ``Operator`` about a stationary state, at one resolution.

Arnoldi's process runs on (s − J)⁻¹ for a real s > 0. That map takes the left half-plane into a
disc and any growing mode outside it, where the process looks first.
"""

from __future__ import annotations

import math
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray
from scipy.linalg import eig

from fpsolver import checks
from fpsolver.equation.operator import Complex, Jacobian, Operator, Real
from fpsolver.numerics.arnoldi import EPSILON, Arnoldi
from fpsolver.spectra.spectrum import rightmost_first

# The shift, as a share of the radius within which a mode can grow.
_SHIFT_SHARE = 1 / 6
# The Krylov space grows by half while it leaves growth in doubt, up to this size or memory.
_MOST_STEPS, _MOST_BYTES = 400, 2**29
# A Ritz value counts as an eigenvalue once its residual is this share of its distance to the axis.
_SETTLED_SHARE = 0.1
# Or once its residual is this share of the shift, for a value on the axis.
_CONVERGED_SHARE = 1e-10
# The rounding of one solve and its orthogonalisation, in units of ε.
_ROUNDINGS = 32
# The start vector falls by e over this many modes, so that it is nearly the same at any resolution.
_START_WIDTH = 4.0
# Inverse iteration moves its shift this many times at most, after this many solves each.
_SHIFTS, _SOLVES = 6, 6


class Ritz(NamedTuple):
    """Eigenvalues, rightmost first. ``complete`` if no growing mode can be missing."""

    values: Complex
    residuals: Real  # with rounding, in the units of the values
    conditions: Real
    vectors: Complex  # one row for each value, or of length 0 if they were not asked for
    complete: bool
    effort: float  # about the number of matrix entries that were read


def eigenvalues(
    operator: Operator,
    x: Real,
    *,
    radius: float,
    steps: int,
    turning: Sequence[Sequence[int]] = (),
    mirrored: bool = False,
    vectors: bool = False,
) -> Ritz:
    """All that a Krylov space of at least ``steps`` dimensions settles.

    No mode can grow outside ``radius``. Each group of populations in ``turning`` can be turned
    freely, and that eigenvalue 0 is left out. About a ``mirrored`` state, whose x is real, real and
    imaginary disturbances do not mix and are taken apart.
    """
    widest = max(block.width for block in operator.blocks)
    what = f"the eigenvalues of {operator.size:,} unknowns"
    checks.within_memory(16 * operator.size * (widest + steps + 32), what, "use fewer populations")
    shift, rates = _SHIFT_SHARE * radius, operator.turning(x)
    turns = np.zeros((len(turning), operator.size))
    for turn, group in zip(turns, turning, strict=True):
        for a in group:
            turn[operator.slices[a]] = rates[operator.slices[a]]
        turn /= np.linalg.norm(turn)
    whole = operator.jacobian(x, during=math.inf)
    sectors = [whole.sector("real"), whole.sector("imaginary")] if mirrored else [(whole, ...)]
    start, found = _start(operator), []
    for jacobian, places in sectors:
        locked = turns[:, places][np.linalg.norm(turns[:, places], axis=1) > 0.5]
        space = Arnoldi(jacobian.inverse(shift), start[places], locked)
        *columns, right, complete = _settled(space, shift, radius, steps)
        modes = np.zeros((right.shape[1], operator.size * vectors), complex)
        if vectors:
            modes[:, places] = _with_turns(jacobian, locked, columns[0], right.T @ space.basis)
        width = max(block.width for block in jacobian.operator.blocks)
        effort = space.basis.size * (3 * width + 2 * space.steps)
        found.append((*columns, modes, complete, effort))
    *lists, completes, efforts = zip(*found, strict=True)
    order = rightmost_first(np.concatenate(lists[0]))
    values, residuals, conditions, modes = (np.concatenate(each)[order] for each in lists)
    return Ritz(values, residuals, conditions, modes, all(completes), sum(efforts))


def nearest_eigenvalue(operator: Operator, x: Real, guess: complex) -> tuple[complex, NDArray]:
    """The eigenvalue next to ``guess``, to rounding error, and its vector of length 1."""
    jacobian, vector = operator.jacobian(x, during=math.inf), _start(operator) + 0j
    value, size = complex(guess), max(abs(guess), abs(operator.gains).max())
    for _ in range(_SHIFTS):
        shift = value + 1e-7 * size  # so that the factors are never singular
        inverse = jacobian.inverse(shift)
        for _ in range(_SOLVES):
            image, last = inverse(vector), value
            value = complex(shift - np.vdot(image, vector) / np.vdot(image, image))
            vector = image / np.linalg.norm(image)
            if abs(value - last) <= _ROUNDINGS * EPSILON * size:
                return value, vector
    return value, vector


def _start(operator: Operator) -> Real:
    """A smooth disturbance with no symmetry, within a population or among them."""
    u = []
    for a, (n_max, size) in enumerate(operator.modes):
        n, l = np.arange(n_max + 1)[:, None], np.arange(size)
        decay = (n / operator.harmonics[-1] + l) / _START_WIDTH
        u.append(np.exp(1j * (n * n + 2 * l * l + n * l + a * (a + n + l)) - decay))
    return operator.pack(u)


def _settled(
    space: Arnoldi, shift: float, radius: float, steps: int
) -> tuple[Complex, Real, Real, NDArray, bool]:
    most = max(steps, min(_MOST_STEPS, _MOST_BYTES // (8 * space.basis.shape[1])))
    while True:
        space.grow(steps)
        images, left, right = eig(space.matrix, left=True, check_finite=False)
        with np.errstate(all="ignore"):  # an image of 0 is an eigenvalue at infinity
            values, stretch = shift - 1 / images, 1 / abs(images) ** 2
            residuals = np.linalg.norm(space.leak) * abs(right[-1]) * stretch
            residuals += _ROUNDINGS * EPSILON * abs(images).max() * stretch
            conditions = 1 / abs(np.sum(left.conj() * right, axis=0))
        settled = residuals <= _SETTLED_SHARE * abs(values.real) + _CONVERGED_SHARE * shift
        inside = abs(values) <= radius
        settled &= np.isfinite(residuals) & (inside | (values.real < 0))
        complete = not np.any(~settled & inside & (values.real + residuals > 0))
        if (complete and settled.any()) or steps >= most or space.exhausted:
            found = values[settled], residuals[settled], conditions[settled], right[:, settled]
            return *found, complete
        steps = min(steps * 3 // 2, most)


def _with_turns(jacobian: Jacobian, turns: Real, values: NDArray, vectors: NDArray) -> NDArray:
    """The process leaves the turns out of its space. An eigenvector has a part along them."""
    if not len(turns):
        return vectors
    images = np.array([jacobian.times(v.real) + 1j * jacobian.times(v.imag) for v in vectors])
    images = images.reshape(vectors.shape)
    return vectors + (images @ turns.T / np.where(values, values, np.inf)[:, None]) @ turns
