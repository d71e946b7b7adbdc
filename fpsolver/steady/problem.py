"""Self-consistency: the field that a state makes must be the field that holds it.

In a given field the stationary equation is linear. One banded solve returns the moments G that
the field holds, so the only nonlinear unknowns are a few numbers,

    y = (Z_m of each harmonic, as real or real and imaginary parts;  ν/scale;  K/scale),

where the frame rotates at μ + ν. The equations are G(y) = Z.
"""

from collections.abc import Callable
from functools import lru_cache, partial
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from fpsolver.equation.block import Block, Parts
from fpsolver.equation.terms import Modes
from fpsolver.model import Model
from fpsolver.numerics.banded import Entries, Factors
from fpsolver.steady.frame import steady_drive
from fpsolver.steady.old_frozen import Frozen
from fpsolver.steady.old_noiseless import has_several_wells
from fpsolver.theory.susceptibility import susceptibility

Vector = NDArray[np.float64]
EPSILON = float(np.finfo(float).eps)
# Where y holds the detuning and the coupling.
DETUNING, COUPLING = -2, -1
# A lag of π or 2π, typed in floating point, leaves an imaginary part of this share in its gain.
_REAL_GAIN = 4 * EPSILON
# Lattices kept for reuse: one resolution, and the four that its error is taken from.
_KEPT_LATTICES = 8


def undamped(model: Model) -> bool:
    """With neither drift nor noise, every state has a continuous spectrum on the imaginary axis."""
    return model.gamma == 0 and model.D == 0


class Linearisation(NamedTuple):
    """The equations at one y, their derivatives by y, and the rounding error of each."""

    residual: Vector
    jacobian: Vector
    rounding: Vector


class Problem:
    """The stationary states of ``model`` that repeat ``stride`` times around the circle.

    Without forcing, the moment of harmonic ``lead`` is kept real, which fixes the phase, and the
    equations are divided by it, which removes incoherence from their roots. ``scale`` is the
    unit of ν and K. Reflection symmetry is used where the model has it, unless ``skew``.
    ``frozen`` is set where G comes from a quadrature over f in place of the Hermite lattice.
    """

    def __init__(
        self,
        model: Model,
        *,
        stride: int = 1,
        lead: int | None = None,
        scale: float | None = None,
        skew: bool = False,
    ) -> None:
        self.model, self.stride, self.drive = model, stride, steady_drive(model)
        self.harmonics = np.arange(stride, len(model.coupling.weights) + 1, stride)
        self.scale = scale or 2 / susceptibility(model, 0).real
        self.forced_detuning = self.drive.frequency - model.mu if self.drive else 0.0
        every_gain = model.replace(K=1.0).gains[:, 0, 0]
        self.gains = every_gain[self.harmonics - 1]
        lagged = abs(every_gain.imag) > _REAL_GAIN * abs(every_gain)
        self.symmetric = not (skew or lagged.any() or self.forced_detuning)
        self.parts: Parts = "real" if self.symmetric else "both"
        self.units = np.array([1] if self.symmetric else [1, 1j])
        self.count = len(self.harmonics) * len(self.units)
        self.amplitude = None if self.drive else ((lead or stride) // stride - 1) * len(self.units)
        self.free = np.ones(self.count + 2, bool)
        self.free[DETUNING if self.amplitude is None or self.symmetric else self.amplitude + 1] = 0
        # A cached method would make a cycle, and hold on to large lattices until a collection.
        build = partial(
            Block, model, harmonics=self.harmonics.tolist(), stride=stride, parts=self.parts
        )
        self.lattice: Callable[[Modes], Block] = lru_cache(_KEPT_LATTICES)(build)
        by_quadrature = model.gamma == 0 and model.sigma > 0 and self.gains[1:].any()
        self.frozen = Frozen(model, self.harmonics.tolist()) if by_quadrature else None

    def vector(self, moments: NDArray, detuning: float, K: float) -> Vector:
        return np.append(_parts(moments, self.units), np.array([detuning, K]) / self.scale)

    def moments(self, y: Vector) -> NDArray[np.complex128]:
        return y[: self.count].reshape(-1, len(self.units)) @ self.units + 0j

    def detuning(self, y: Vector) -> float:
        return float(y[DETUNING] * self.scale)

    def coupling(self, y: Vector) -> float:
        return float(y[COUPLING] * self.scale)

    def field(self, y: Vector) -> NDArray[np.complex128]:
        """H_m for each harmonic. The frame is turned so that the forcing is real."""
        field = self.coupling(y) * self.gains * self.moments(y)
        field[0] += self.drive.strength if self.drive else 0
        return field

    def depends_on_history(self, y: Vector) -> bool:
        """Whether some oscillators can lock at several phases, with nothing to move them on."""
        return undamped(self.model) and has_several_wells(self.field(y))

    def coefficients(self, y: Vector, modes: Modes) -> NDArray[np.complex128]:
        """The u[n,l] that the field of ``y`` holds."""
        return self.lattice(modes).unpack(self._solve(y, modes)[0])

    def residual(self, y: Vector, modes: Modes) -> Vector:
        if self.frozen:
            held = _parts(self.frozen.moments(self.field(y), self.detuning(y), modes), self.units)
        else:
            held = self._solve(y, modes)[0][self.lattice(modes).moments()]
        return (held - y[: self.count]) / self._divisor(y)

    def linearise(self, y: Vector, modes: Modes) -> Linearisation:
        held, by_field, by_detuning, rounding = self._held(y, modes)
        divisor = self._divisor(y)
        residual = (held - y[: self.count]) / divisor
        jacobian = by_field @ self._field_derivatives(y)
        jacobian[:, DETUNING] = by_detuning * self.scale
        jacobian[:, : self.count] -= np.eye(self.count)
        if self.amplitude is not None:
            jacobian[:, self.amplitude] -= residual
        rounding = rounding + 2 * EPSILON * abs(y[: self.count])
        return Linearisation(residual, jacobian / divisor, rounding / abs(divisor))

    def _held(self, y: Vector, modes: Modes) -> tuple[Vector, Vector, Vector, Vector]:
        """G, its derivatives by the parts of the field and by ν, and its rounding error."""
        if self.frozen:
            *values, rounding = self.frozen.held(self.field(y), self.detuning(y), modes)
            held, by_field, by_detuning = (_parts(value, self.units) for value in values)
            by_field = by_field[:, ::2] if self.symmetric else by_field
            return held, by_field, by_detuning, np.repeat(rounding.real, len(self.units))
        # The derivatives come from the adjoint solution of each moment, by the same factors.
        lattice, (x, matrix, factors) = self.lattice(modes), self._solve(y, modes)
        outputs = np.zeros((lattice.size, self.count))
        outputs[lattice.moments(), np.arange(self.count)] = 1
        adjoint = factors.solve(outputs, transposed=True).T
        # Each equation is off by about ε times the size of its terms, independently of the others.
        terms = matrix._replace(values=abs(matrix.values)).times(abs(x))
        return (
            x[lattice.moments()],
            adjoint @ lattice.pushes(x).T,
            adjoint @ lattice.turning.times(x),
            EPSILON * np.linalg.norm(adjoint * terms, axis=1),
        )

    def _divisor(self, y: Vector) -> float:
        return 1.0 if self.amplitude is None else float(y[self.amplitude])

    def _solve(self, y: Vector, modes: Modes) -> tuple[Vector, Entries, Factors]:
        lattice, field = self.lattice(modes), self.field(y)
        matrix = lattice.matrix(field, self.detuning(y))
        factors = lattice.factorise(matrix, lattice.tails(field))
        return factors.solve(lattice.components(field) @ lattice.sources), matrix, factors

    def _field_derivatives(self, y: Vector) -> Vector:
        """∂h/∂y."""
        changes = [self.coupling(y) * self.gains * self.moments(e) for e in np.eye(len(y))]
        changes[COUPLING] = self.scale * self.gains * self.moments(y)
        return _parts(np.transpose(changes), self.units)


def _parts(values: NDArray, units: NDArray) -> Vector:
    """Each row of ``values`` as its real part, then its imaginary part if ``units`` has i."""
    parts = np.stack([(values * unit.conjugate()).real for unit in units], axis=1)
    return parts.reshape(-1, *values.shape[1:])
