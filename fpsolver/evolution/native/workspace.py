"""A model and its state, laid out in the arrays that the kernels take."""

import math
from collections.abc import Sequence
from functools import lru_cache

import numpy as np

from fpsolver.equation import terms
from fpsolver.equation.terms import Modes
from fpsolver.evolution.native import kernel
from fpsolver.evolution.native.kernel import Complex, Real, Shape
from fpsolver.model import System
from fpsolver.model.forcing import is_steady
from fpsolver.numerics.simd import WIDTH

# Errors count in full up to this index, and less beyond it, where they reach Z_m only weakly.
_WEIGHT_INDEX = 6.0
# Relative accuracy is given up once the amplitude has decayed to this share of its first value.
_DECAYED = 1e-20
# Below this amplitude the error allowed to a step would underflow.
_LEAST_AMPLITUDE = 1e-280


def bytes_needed(modes: Modes) -> int:
    return 8 * (kernel.REACH + 1) * _shape(0, modes, planes=2, harmonics=1).slot


class Workspace:
    """``model`` at one resolution, in frames that start at angle 0 at the time ``epoch``.

    With one plane, u is real. ``tails`` replaces the absorption of each population.
    """

    def __init__(
        self,
        model: System,
        modes: Sequence[Modes],
        planes: int,
        epoch: float,
        tails: Sequence[Real] | None = None,
    ) -> None:
        count, harmonics, members = len(modes), model.field_harmonics, model.members
        self.shapes, length = list[Shape](), 0
        for own in modes:
            self.shapes.append(shape := _shape(length, own, planes, harmonics))
            length += kernel.REACH * shape.slot + 2 * harmonics * shape.row
        self.coefficients = sum(shape.slot for shape in self.shapes)
        self.work, mu = _aligned_zeros(length), members[0].mu
        self.populations = np.zeros((6, count))
        self.populations[kernel.MU] = self.populations[kernel.RATE] = [m.mu - mu for m in members]
        self.populations[kernel.FIELD_BOUND] = bounds = terms.field_bounds(model)
        for a, (member, own, shape) in enumerate(zip(members, modes, self.shapes, strict=True)):
            n = np.arange(own.n_max + 1)
            absorption = tails[a] if tails else terms.least_absorption(member, own, bounds[a])
            self._slot(a, kernel.DECAY)[:] = terms.decay(member, n, own.size) + absorption
            self._slot(a, kernel.HOPPING)[:] = terms.hopping(member, n, own.size)
            self._slot(a, kernel.WEIGHT)[:] = _weights(own, harmonics)
            reach = _reach(own.n_max, shape.row, harmonics)
            self.work[shape.start + kernel.REACH * shape.slot :][: len(reach)] = reach
        gains = np.zeros((harmonics, count, count), complex)
        gains[: model.harmonics] = model.gains
        field, moments = np.zeros((2, count, harmonics), complex)
        self.equation = kernel.Equation(
            self.work, np.array(self.shapes), self.populations, gains, _drives(model, mu, epoch),
            mu, float(epoch), field, moments, np.zeros((3, count), complex),
        )  # fmt: skip

    def write(self, states: Sequence[Complex]) -> None:
        """Set each population's u[n, l]."""
        for a, u in enumerate(states):
            for plane, values in zip(self._slot(a, kernel.U), (u.real, u.imag), strict=False):
                plane[:] = values
            amplitude = kernel.amplitude(self.work, self.shapes[a], kernel.U)
            least = max(_DECAYED * (amplitude or 1.0), _LEAST_AMPLITUDE)
            self.populations[kernel.AMPLITUDE :, a] = amplitude, least

    def read(self, slot: int = kernel.U) -> list[Complex]:
        each = (self._slot(a, slot) for a in range(len(self.shapes)))
        return [planes[0] + (1j * planes[1] if len(planes) == 2 else 0j) for planes in each]

    def _slot(self, a: int, index: int) -> Real:
        """A view of one slot of the population ``a``, as [plane, n, l]."""
        start, n_max, size, planes, row, slot = self.shapes[a]
        first = start + index * slot
        block = self.work[first : first + planes * size * row].reshape(planes, size, row)
        return block[..., : n_max + 1].swapaxes(1, 2)


def _shape(start: int, modes: Modes, planes: int, harmonics: int) -> Shape:
    row = WIDTH * math.ceil((modes.n_max + 1) / WIDTH)
    vectors = math.ceil((planes * modes.size * row + max(row, harmonics, kernel.BLOCK)) / WIDTH)
    # An odd number of vectors keeps the slots from competing for the same cache sets.
    return Shape(start, int(modes.n_max), int(modes.size), planes, row, WIDTH * (vectors | 1))


@lru_cache(16)
def _weights(modes: Modes, harmonics: int) -> Real:
    n, l = np.arange(modes.n_max + 1), np.arange(modes.size)
    in_n = (n > 0) / np.maximum(n / (_WEIGHT_INDEX * harmonics), 1) ** 2
    return np.outer(in_n, 1 / np.maximum(l / _WEIGHT_INDEX, 1))


@lru_cache(16)
def _reach(n_max: int, row: int, harmonics: int) -> Real:
    n, m = np.arange(row), np.arange(1, harmonics + 1)[:, None]
    return (np.stack([(m <= n) & (n <= n_max), n + m <= n_max], axis=1) * n / 2).ravel()


def _drives(model: System, mu: float, epoch: float) -> Real:
    rows = []
    for a, member in enumerate(model.members):
        for drive in member.forcing:
            phase = math.remainder(drive.frequency * epoch + drive.phase, math.tau)
            detuning = drive.frequency - drive.harmonic * mu
            ends = (math.inf,) * 2 if is_steady(drive) else (drive.stop, drive.every or math.inf)
            rows.append((a, drive.harmonic, drive.strength, phase, detuning, drive.start, *ends, 0))
    return np.array(rows, float).reshape(-1, kernel.ON + 1)


def _aligned_zeros(count: int) -> Real:
    """Zeros that begin on a whole vector, which is also a cache line."""
    padded = np.zeros(count + WIDTH)
    return padded[-padded.__array_interface__["data"][0] // 8 % WIDTH :][:count]
