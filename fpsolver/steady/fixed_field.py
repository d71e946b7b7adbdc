"""One population in a given mean field, where its stationary equation is linear."""

from __future__ import annotations

import math
from collections.abc import Callable
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from fpsolver.equation.block import Block, bandwidth, block_of
from fpsolver.equation.terms import Modes, spreading
from fpsolver.model import Model
from fpsolver.numerics.refinement import Levels, level_of, size_at
from fpsolver.steady.frozen import NODES_PER_SIZE, Frozen, in_closed_form
from fpsolver.steady.noiseless import Complex, Real, has_several_wells
from fpsolver.steady.wells import Wells, wells

EPSILON = float(np.finfo(float).eps)
# The most work (unknowns × half-width²) and memory (bytes) of one factorisation: about a second.
WORK_LIMIT = 6e9
_BAND_LIMIT = 2**29
# The roots of one noiseless oscillator cost this work per square of the number of harmonics.
_ROOT_WORK = 2e5
# One unknown of a noisy frozen oscillator costs this work, and this many bytes, per harmonic.
_COPY_WORK, _COPY_BYTES = 1500, 400
# Assembly costs as much as this work, and this many bytes, per unknown and field component.
_ASSEMBLY_WORK, _ASSEMBLY_BYTES = 2500, 400
# A well with a smaller action than this is left so soon that it does the solve no harm.
_SHALLOW = 3.0
# The shallow wells are left empty if their share is below this part of the tolerance.
_NEGLIGIBLE = 1 / 30
# Rounding errors leak through a barrier at about this share of the rate within a well.
_LEAK = 10 * EPSILON
# An implicit step within the deepest well lasts this many of its relaxation times.
_SETTLING = 20.0
# A cluster of phases of width w takes this many Fourier modes over w.
_MODES_PER_WIDTH = 8.0


def undamped(member: Model) -> bool:
    """With neither drift nor noise, every state has a continuous spectrum on the imaginary axis."""
    return not (member.gamma or member.D or member.delta)


def dephasing(member: Model) -> float:
    """About the coupling that it takes to hold the population together: Kc within 30%."""
    sigma = member.sigma
    return 2 * (member.D + member.delta + sigma * (sigma / (member.gamma + 1.25 * sigma or 1)))


class Slopes(NamedTuple):
    """The parts of each Z_m, their derivatives by the field and the frame, and their rounding."""

    moments: Real
    by_field: Real
    by_detuning: Real
    rounding: Real


class FixedField:
    """The stationary state of ``member`` in any field of the ``harmonics``.

    Those are the multiples of the first. If ``real``, the state is symmetric under reflection.
    ``bound`` limits Σ m |H_m|, ``mixed`` says whether a harmonic past the first can act, and
    ``tol`` is the accuracy that is aimed at. A ``detuning`` is the frame's rate less μ.
    """

    def __init__(
        self,
        member: Model,
        harmonics: NDArray[np.intp],
        *,
        real: bool,
        bound: float,
        mixed: bool,
        tol: float,
    ) -> None:
        self.member, self.harmonics, self.real, self.tol = member, harmonics, real, tol
        self.stride, self.bound, self.mixed = int(harmonics[0]), bound, mixed
        self.closed = in_closed_form(member, bound)
        self.frozen = mixed and (member.gamma == 0 if member.sigma else self.closed)

    def modes(self, levels: Levels) -> Modes:
        """With room for every harmonic. Identical frequencies need one function of f."""
        count = size_at(levels[0]) + 2 * (len(self.harmonics) - 1)
        return Modes(self.stride * count, size_at(levels[1]) if self.member.sigma else 1)

    def levels(self, modes: Modes) -> Levels:
        """The lowest that have at least ``modes``."""
        count = modes.n_max / self.stride - 2 * (len(self.harmonics) - 1)
        return level_of(count), level_of(modes.size)

    def fourier_level(self, field: Complex) -> int:
        """About the level that a series needs, where the moments come without one. Otherwise 0."""
        if not (self.frozen and self.closed):
            return 0
        strength = float(self.harmonics @ abs(field))
        return level_of(_MODES_PER_WIDTH * math.sqrt(strength / self.member.D) / self.stride)

    def affordable(self, levels: Levels, work: float = WORK_LIMIT, *, block: bool = False) -> bool:
        """Whether the moments, or the whole ``block``, are within ``work`` and the memory limit."""
        n_max, size = self.modes(levels)
        count, reach, parts = n_max // self.stride, len(self.harmonics), 1 if self.real else 2
        if self.frozen and not block:
            if undamped(self.member):
                return NODES_PER_SIZE * size * reach**2 * _ROOT_WORK <= work
            load = 2 * NODES_PER_SIZE * size * count * reach
            return load * _COPY_BYTES <= _BAND_LIMIT and load * _COPY_WORK <= work
        width, unknowns = bandwidth(count, size, parts, reach), count * size * parts
        fits = unknowns * (24 * width + _ASSEMBLY_BYTES * (parts * reach + 2)) <= _BAND_LIMIT
        return fits and unknowns * (width**2 + _ASSEMBLY_WORK * parts * reach) <= work

    def wells(self, field: Complex, detuning: float) -> Wells | None:
        return wells(self.member, self.harmonics, field, detuning) if self.mixed else None

    def depends_on_history(self, field: Complex) -> bool:
        """Whether some oscillators can lock at several phases, with nothing to move them on."""
        return self.mixed and undamped(self.member) and has_several_wells(field)

    def moments(self, field: Complex, detuning: float, modes: Modes) -> Real:
        """Re Z_m of each harmonic, each followed by Im Z_m unless the state is real."""
        if self.frozen and field.any():
            return self._parts(self.by_frequency(field, detuning, modes).moments())
        series = _Series(self, field, detuning, modes)
        return series.x[series.block.moments()]

    def slopes(self, field: Complex, detuning: float, modes: Modes) -> Slopes:
        if not (self.frozen and field.any()):
            return _Series(self, field, detuning, modes).slopes()
        frozen = self.by_frequency(field, detuning, modes)
        by_field, by_detuning, rounding = frozen.derivatives()
        by_field = by_field[:, ::2] if self.real else by_field
        values = (frozen.moments(), by_field, by_detuning, rounding * (1 + 1j))
        return Slopes(*map(self._parts, values))

    def growing_slopes(
        self, field: Complex, detuning: float, modes: Modes, rate: complex
    ) -> tuple[Complex, Complex]:
        """The moments' answer to a change of the field, or of the frame, that grows at ``rate``."""
        block = self.block(modes)
        x = block.pack(self.coefficients(field, detuning, modes))
        factors = block.factorise(block.matrix(field, detuning), block.tails(field) + complex(rate))
        sources = np.vstack([block.pushes(x), block.turning.times(x)])
        answers = factors.solve(sources.T + 0j)[block.moments()]
        return answers[:, :-1], answers[:, -1]

    def block(self, modes: Modes) -> Block:
        return block_of(
            self.member, modes, self.harmonics.tolist(), "real" if self.real else "both"
        )

    def coefficients(
        self, field: Complex, detuning: float, modes: Modes, frequencies: int = 0
    ) -> Complex:
        """u[n,l]. A sum over frozen ``frequencies`` takes at least those of that size."""
        if self.frozen and field.any() and (frequencies or not self.member.sigma):
            sampled = Modes(modes.n_max, max(frequencies, modes.size))
            return self.by_frequency(field, detuning, sampled).coefficients(modes.size)
        series = _Series(self, field, detuning, modes)
        return series.block.unpack(series.x)

    def by_frequency(
        self, field: Complex, detuning: float, modes: Modes, offsets: Real | None = None
    ) -> Frozen:
        return Frozen(
            self.member, self.harmonics, field, detuning, modes, closed=self.closed, offsets=offsets
        )

    def _parts(self, values: NDArray) -> Real:
        if self.real:
            return values.real
        return np.stack([values.real, values.imag], axis=1).reshape(-1, *values.shape[1:])


class _Series:
    """The state as a Fourier–Hermite series, from one banded factorisation.

    Where oscillators hardly ever leave a shallow well the matrix is close to singular. If that well
    is empty in the end, a cluster in the deepest well takes long implicit steps instead: too short
    for rounding error to leak through the barrier, and long enough for all else to settle.
    """

    def __init__(self, within: FixedField, field: Complex, detuning: float, modes: Modes) -> None:
        self.block = block = within.block(modes)
        self.matrix, self.field, start = block.matrix(field, detuning), field, None
        self.rate, self.steps, self.neglected = 0.0, 1, 0.0
        if (found := within.wells(field, detuning)) and _only_deepest(found, within.tol):
            curvature, n = found.curvatures[0], np.arange(modes.n_max + 1)
            self.rate, self.neglected = curvature / _SETTLING, 2 * math.exp(-found.gaps[1])
            self.steps = math.ceil(math.log(max(within.tol / 1e3, EPSILON), 1 / _SETTLING))
            variance = spreading(within.member, curvature) / curvature
            cluster = np.exp(1j * n * found.phases[0] - variance * n * n / 2)
            start = block.pack(np.outer(cluster, np.eye(1, modes.size)))
        self.factors = block.factorise(self.matrix, block.tails(field) + self.rate)
        self.x = self._settled(self.factors.solve, block.components(field) @ block.sources, start)

    def slopes(self) -> Slopes:
        """The derivatives come from the adjoint solution of each moment, by the same factors."""
        block, x, places = self.block, self.x, self.block.moments()
        outputs = np.zeros((len(places), block.size))
        outputs[np.arange(len(places)), places] = 1
        adjoint = self._settled(lambda b: self.factors.solve(b, transposed=True), outputs.T).T
        # Each equation is off by about ε times the size of its terms, independently of the others.
        terms = self.matrix._replace(values=abs(self.matrix.values)).times(abs(x))
        rounding = EPSILON * np.linalg.norm(adjoint * terms, axis=1) + self.neglected
        by_field, by_detuning = adjoint @ block.pushes(x).T, adjoint @ block.turning.times(x)
        profile, steepness = block.tail_slopes(self.field)
        by_field -= np.outer(adjoint @ (profile * x), steepness)
        return Slopes(x[places], by_field, by_detuning, rounding)

    def _settled(self, solve: Callable[[Real], Real], source: Real, x: Real | None = None) -> Real:
        for _ in range(self.steps):
            x = solve(source if x is None else source + self.rate * x)
        return x  # type: ignore[return-value]


def _only_deepest(found: Wells, tol: float) -> bool:
    """Whether neglecting the shallow wells does no harm, or less than rounding would."""
    action, gap = found.actions[1:].max(), found.gaps[1]
    harmless = max(math.log(_NEGLIGIBLE * tol), math.log(_LEAK) + action)
    return bool(action > _SHALLOW and -gap < harmless)
