"""Time steps that do not depend on the state, so that a period is a smooth map of it."""

from __future__ import annotations

import math
from collections.abc import Iterator, Sequence
from functools import cached_property
from itertools import pairwise
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from fpsolver.dynamics.orbits.symmetry import symmetry_of
from fpsolver.equation import terms
from fpsolver.equation.network_state import AnyState, joined
from fpsolver.equation.operator import Operator
from fpsolver.equation.state import State
from fpsolver.equation.terms import Modes
from fpsolver.evolution.native.flow import Flow
from fpsolver.evolution.sizing import modes_for
from fpsolver.model.forcing import switches
from fpsolver.model.models import System
from fpsolver.numerics.interpolation import POINTS, interpolate
from fpsolver.numerics.refinement import Levels

Real = NDArray[np.float64]
Complex = NDArray[np.complex128]

# From one level to the next: the Fourier modes, the Hermite modes and the number of steps.
_FACTORS = (1.26, 1.26, 1.2)
# The last Fourier mode may turn by this angle in a step, which the explicit terms keep stable.
_COURANT = 2.5
# Even where few Fourier modes are needed, the steps are as short as for this many.
_LEAST_MODES = 10
# After a switch the steps grow to their full length over about this many, for fast drift or noise.
_GRADED = 3.0


class Resolution(NamedTuple):
    """The ``modes`` of each population, and steps ``fineness`` times shorter than the longest."""

    modes: tuple[Modes, ...]
    fineness: float = 1.0

    @classmethod
    def guess(cls, model: System, digits: float, levels: Levels = (0, 0, 0)) -> Resolution:
        """What usually gives so many ``digits``, raised by ``levels``."""
        return cls(tuple(modes_for(model, digits))).raised(levels)

    @property
    def unknowns(self) -> int:
        return sum(2 * n_max * size for n_max, size in self.modes)

    @property
    def axes(self) -> tuple[int, ...]:
        """Those of the Fourier modes, 0, and the Hermite modes, 1, that there are."""
        return (0, 1) if any(size > 1 for _, size in self.modes) else (0,)

    def raised(self, levels: Levels) -> Resolution:
        """By so many ``levels`` of Fourier modes, of Hermite modes and of time steps."""
        in_n, in_l, in_t = (factor**level for factor, level in zip(_FACTORS, levels, strict=True))
        modes = tuple(
            Modes(
                math.ceil(n_max * in_n),
                size if size == 1 else max(math.ceil(size * in_l) + levels[1], 2),
            )
            for n_max, size in self.modes
        )
        return Resolution(modes, self.fineness * in_t)


class Path(NamedTuple):
    """Z_m at [step, population, m] after each of ``times``, in pieces between the switches."""

    times: list[Real]
    moments: list[Complex]

    def at(self, t: Real) -> Complex:
        """The moments at the increasing times ``t``."""
        cuts = np.searchsorted(t, [times[0] for times in self.times[1:]])
        pieces = [
            interpolate(times, moments.reshape(len(times), -1), own)
            for times, moments, own in zip(self.times, self.moments, np.split(t, cuts), strict=True)
        ]
        return np.concatenate(pieces).reshape(len(t), *self.moments[0].shape[1:])

    @property
    def steps(self) -> int:
        return sum(len(times) - 1 for times in self.times)


class Stepper:
    """A ``lasting`` model at one resolution. Times count from ``symmetry.start``.

    A state x is the vector of ``operator``, in the frame of ``symmetry``.
    """

    def __init__(self, model: System, resolution: Resolution, like: Stepper | None = None) -> None:
        self.model, self.resolution, self.symmetry = model, resolution, symmetry_of(model)
        similar = like.operator if like else None
        self.operator: Operator = Operator(
            model, resolution.modes, self.symmetry.frame, like=similar
        )
        self._flow = Flow(self.operator)
        self._meshes: tuple[float, list[Real]] = (math.nan, [])
        self._coupled = np.arange(1, model.harmonics + 1) @ abs(model.gains).sum(axis=2)
        # The rate at which each population loses its order by itself.
        self._spreads = np.array(
            [m.sigma**2 / (m.sigma + m.gamma or 1.0) + m.D + m.delta for m in model.members]
        )
        if like and like.operator.modes == self.operator.modes:
            self.places = like.places

    @cached_property
    def places(self) -> NDArray[np.intp]:
        """The places in x of each coefficient's real and imaginary part, its n, and its l."""
        columns = []
        for block, place in zip(self.operator.blocks, self.operator.slices, strict=True):
            n, l = np.meshgrid(block.n, np.arange(block.modes.size), indexing="ij")
            columns.append([*np.moveaxis(block.index + place.start, -1, 0), n, l])
        return np.concatenate([np.reshape(each, (4, -1)) for each in columns], axis=1)

    def on_unknowns(self, values: Real) -> Real:
        """A vector like x, from one value for each coefficient."""
        spread = np.empty(self.operator.size)
        spread[self.places[0]] = spread[self.places[1]] = values
        return spread

    def disturbance(self, seed: int = 0) -> Real:
        """A smooth vector that has no symmetry."""
        _, _, n, l = self.places
        smooth = self.on_unknowns(0.5 ** (n / self.model.field_harmonics + l))
        return smooth * np.random.default_rng(seed).normal(size=len(smooth))

    def turned(self, x: Real, angle: float) -> Real:
        """``x`` with every phase advanced by ``angle``."""
        real, imaginary, n, _ = self.places
        turns = np.exp(1j * angle * np.arange(n.max() + 1))
        u, result = (x[real] + 1j * x[imaginary]) * turns[n], np.empty(len(x))
        result[real], result[imaginary] = u.real, u.imag
        return result

    def carried(self, vectors: Real, source: Stepper) -> Real:
        """Vectors of ``source``, along the last axis, cut or padded to this resolution."""
        result = np.zeros((*vectors.shape[:-1], self.operator.size))
        for a, (new, old) in enumerate(
            zip(self.operator.blocks, source.operator.blocks, strict=True)
        ):
            shared = tuple(map(slice, map(min, new.modes, old.modes)))
            own = vectors[..., source.operator.slices[a]][..., old.index[shared]]
            result[..., self.operator.slices[a]][..., new.index[shared]] = own
        return result

    def packed(self, coefficients: Sequence[Complex]) -> Real:
        """x from each population's c[n,l]."""
        return self.operator.pack(
            [c * terms.quarter_turns(c.shape[1]).conj() for c in coefficients]
        )

    def state(self, x: Real, model: System, t: float) -> AnyState:
        """``x`` as a state of ``model`` at the laboratory's time ``t``."""
        each = self.operator.unpack(self.turned(x, self.symmetry.frame * t))
        parts = [
            State(model=member, t=t, coefficients=u * terms.quarter_turns(u.shape[1]))
            for member, u in zip(model.members, each, strict=True)
        ]
        return joined(model, parts)

    def march(self, x: Real, span: float) -> tuple[Real, Path]:
        """The state after the time ``span``, and the moments on the way."""
        if self._meshes[0] != span:
            self._meshes = span, self._mesh(span)
        moments = []
        for times in self._meshes[1]:
            x, own = self._flow.march(x, self.symmetry.start + times)
            moments.append(own)
        return x, Path(self._meshes[1], moments)

    def rate(self) -> float:
        """The rate that sets the scale of time: that of the fields, with forcings at their mean."""
        cycle = self.symmetry.cycle
        if not cycle:
            return float((self._rates(0.0) + self._spreads / _LEAST_MODES).max())
        return (
            sum((b - a) * self._rates((a + b) / 2).max() for a, b, _ in self._pieces(cycle)) / cycle
        )

    def steps(self, span: float) -> float:
        """About how many steps the time ``span`` takes."""
        if not self.symmetry.cycle or span > self.symmetry.cycle:
            unit = self.symmetry.cycle
            return span / unit * self.steps(unit) if unit else span / self._longest_step(0.0)
        return sum((end - begin) / step for begin, end, step in self._pieces(span))

    def _longest_step(self, t: float) -> float:
        counts = [max(modes.n_max, _LEAST_MODES) for modes in self.resolution.modes]
        fastest = (counts * self._rates(t) + self._spreads).max()
        return float(_COURANT / fastest / self.resolution.fineness)

    def _rates(self, t: float) -> Real:
        frame = self.symmetry.frame
        rates = self._coupled + abs(self.operator.detunings)
        for a, member in enumerate(self.model.members):
            on = [d for d in member.forcing if d.is_on(self.symmetry.start + t)]
            rates[a] += sum(drive.harmonic * abs(drive.strength) for drive in on)
            rates[a] += max((abs(d.frequency - d.harmonic * frame) / 2 for d in on), default=0)
        return rates

    def _pieces(self, span: float) -> Iterator[tuple[float, float, float]]:
        """The beginning, the end and the time step of each stretch between two switches."""
        start, least = self.symmetry.start, POINTS * self.resolution.fineness
        inner = switches(self.model.drives, start, start + span) - start
        edges = [0.0, *(t for t in inner if 1e-12 < t / span < 1 - 1e-12), span]
        for begin, end in pairwise(edges):
            if end - begin > 1e-12 * span:
                yield begin, end, min(self._longest_step((begin + end) / 2), (end - begin) / least)

    def _mesh(self, span: float) -> list[Real]:
        """Equal steps and one that is cut short, so that they change continuously with ``span``."""
        pieces, meshes = list(self._pieces(span)), []
        graded = _GRADED * self.resolution.fineness if len(pieces) > 1 else 0.0
        for begin, end, step in pieces:
            k = np.arange((end - begin) / step + graded + 1)
            times = begin + step * (k + graded * np.expm1(-k / graded) if graded else k)
            meshes.append(np.append(times[times < end - 1e-9 * step], end))
        return meshes
