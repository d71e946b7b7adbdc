"""A model and its state, laid out in the arrays that the kernels take."""

import math
from collections.abc import Sequence
from functools import lru_cache

import numpy as np

from fpsolver.equation import terms
from fpsolver.equation.terms import Modes
from fpsolver.evolution.native import kernel
from fpsolver.evolution.native.kernel import Complex, Real, Shape
from fpsolver.evolution.tableau import STAGES
from fpsolver.model import System
from fpsolver.model.forcing import is_steady
from fpsolver.numerics.simd import WIDTH

# Errors count in full up to this index, and less beyond it, where they reach Z_m only weakly.
_WEIGHT_INDEX = 6.0
# Relative accuracy is given up once the amplitude has decayed to this share of its first value.
_DECAYED = 1e-20
# Below this amplitude the error allowed to a step would underflow.
_LEAST_AMPLITUDE = 1e-280
# About what a core's own cache holds, in bytes, and the functions of f that reach Z within a step.
_CACHE, _CORNER_SIZE = 1.5e6, 12


def bytes_needed(modes: Modes) -> int:
    return 8 * (kernel.REACH + 1) * _shape(0, modes, planes=2, harmonics=1).slot


class Workspace:
    """``model`` at one resolution, in frames that start at angle 0 at the time ``epoch``.

    With one plane, u is real. ``tails`` replaces the absorption of each population. Only steps
    whose error is ``controlled`` may find their fields from corners, as ``kernel.step`` describes.
    """

    def __init__(
        self,
        model: System,
        modes: Sequence[Modes],
        planes: int,
        epoch: float,
        tails: Sequence[Real] | None = None,
        controlled: bool = False,
    ) -> None:
        count, harmonics, members = len(modes), model.field_harmonics, model.members
        self.coupled_harmonics = model.harmonics
        self.shapes, corners, length = _layout(tuple(modes), planes, harmonics, controlled)
        self.coefficients = sum(shape.slot for shape in self.shapes)
        self.work, mu = aligned_zeros(length), members[0].mu
        self.populations = np.zeros((kernel.LEAST_AMPLITUDE + 1, count))
        self.populations[kernel.MU] = self.populations[kernel.RATE] = [m.mu - mu for m in members]
        self.populations[kernel.FIELD_BOUND] = bounds = terms.field_bounds(model)
        for a, (member, own) in enumerate(zip(members, modes, strict=True)):
            n = np.arange(own.n_max + 1)
            absorption = tails[a] if tails else terms.least_absorption(member, own, bounds[a])
            decay = terms.decay(member, n, own.size) + absorption
            slots = decay, terms.hopping(member, n, own.size), _weights(own, harmonics)
            for shape in (self.shapes[a], *corners[a : a + 1]):
                for index, values in enumerate(slots, kernel.DECAY):
                    self._slot(shape, index)[:] = values[: shape.n_max + 1, : shape.size]
                reach = _reach(shape.n_max, shape.row, harmonics)
                self.work[shape.start + kernel.REACH * shape.slot :][: len(reach)] = reach
        gains = np.zeros((harmonics, count, count), complex)
        gains[: model.harmonics] = model.gains
        table = np.array(self.shapes + corners)
        fields, moments = np.zeros((2, STAGES, count, harmonics), complex)
        self.equation = kernel.Equation(
            self.work, table[:count], table[count:], self.populations, gains,
            _drives(model, mu, epoch), mu, float(epoch), fields, moments,
            np.zeros((3, count), complex),
        )  # fmt: skip

    def write(self, states: Sequence[Complex]) -> None:
        """Set each population's u[n, l]."""
        for a, (u, shape) in enumerate(zip(states, self.shapes, strict=True)):
            for plane, values in zip(self._slot(shape, kernel.U), (u.real, u.imag), strict=False):
                plane[:] = values
            self.equation.moments[0, a] = u[1 : len(self.equation.gains) + 1, 0]
            amplitude = (abs(u) * self._slot(shape, kernel.WEIGHT)[0]).max()
            least = max(_DECAYED * (amplitude or 1.0), _LEAST_AMPLITUDE)
            self.populations[kernel.AMPLITUDE :, a] = amplitude, least

    def read(self) -> list[Complex]:
        each = (self._slot(shape, kernel.U) for shape in self.shapes)
        return [planes[0] + (1j * planes[1] if len(planes) == 2 else 0j) for planes in each]

    def _slot(self, shape: Shape, index: int) -> Real:
        """A view of one slot, as [plane, n, l]."""
        start, n_max, size, planes, row, slot, _ = shape
        first = start + index * slot
        block = self.work[first : first + planes * size * row].reshape(planes, size, row)
        return block[..., : n_max + 1].swapaxes(1, 2)


@lru_cache(64)
def _layout(
    modes: tuple[Modes, ...], planes: int, harmonics: int, controlled: bool
) -> tuple[tuple[Shape, ...], tuple[Shape, ...], int]:
    """The shapes of the populations and of their corners, if any, and the length of ``work``."""
    lowest = [Modes(min(n, WIDTH * harmonics - 1), min(size, _CORNER_SIZE)) for n, size in modes]
    shapes, ends, count = [], [0], len(modes)
    for own in (*modes, *lowest):
        shapes.append(shape := _shape(ends[-1], own, planes, harmonics))
        ends.append(ends[-1] + kernel.REACH * shape.slot + 2 * harmonics * shape.row)
    if not (controlled and 8 * ends[count] > _CACHE and ends[-1] < 1.3 * ends[count] and count > 1):
        return tuple(shapes[:count]), (), ends[count]
    sharing = tuple(shape._replace(stages=ends[-1]) for shape in shapes[:count])
    return sharing, tuple(shapes[count:]), ends[-1] + kernel.REACH * max(s.slot for s in sharing)


def _shape(start: int, modes: Modes, planes: int, harmonics: int) -> Shape:
    row = WIDTH * math.ceil((modes.n_max + 1) / WIDTH)
    vectors = math.ceil((planes * modes.size * row + max(row, harmonics, kernel.BLOCK)) / WIDTH)
    # An odd number of vectors keeps the slots from competing for the same cache sets.
    return Shape(
        start, int(modes.n_max), int(modes.size), planes, row, WIDTH * (vectors | 1), start
    )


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


def aligned_zeros(count: int) -> Real:
    """Zeros that begin on a whole vector, which is also a cache line."""
    padded = np.zeros(count + WIDTH)
    return padded[-padded.__array_interface__["data"][0] // 8 % WIDTH :][:count]
