"""The discretised equation of a model: a block for each population, and the gains between them."""

from __future__ import annotations

import cmath
from collections.abc import Callable, Sequence
from itertools import pairwise

import numpy as np
from numpy.typing import NDArray
from scipy.linalg import block_diag

from fpsolver.equation import terms
from fpsolver.equation.block import Block, Parts, block_of
from fpsolver.equation.fourier_mode import fourier_mode
from fpsolver.equation.terms import Modes
from fpsolver.model import Model, System

Real = NDArray[np.float64]
Complex = NDArray[np.complex128]


class Operator:
    """dx/dt for ``model`` at one resolution, seen from a frame that turns at the rate ``frame``.

    The real vector x holds each population's u[n,l] of ``terms.py``, for n ≥ 1. ``modes`` is one
    resolution for all, or one for each, with n_max ≥ ``model.field_harmonics``. A state with a
    symmetry needs fewer unknowns: only the n that are multiples of ``stride``, or only the real
    ``parts``. The blocks of ``like`` are used again where they fit, which saves their assembly.

    ``tails`` is the extra decay of each unknown near the cuts. A method may set its own.
    """

    def __init__(
        self,
        model: System,
        modes: Modes | Sequence[Modes],
        frame: float = 0.0,
        *,
        stride: int = 1,
        parts: Parts = "both",
        like: Operator | None = None,
    ) -> None:
        self.model, self.frame = model, frame
        self.modes = (modes,) * len(model.names) if isinstance(modes, Modes) else tuple(modes)
        self.harmonics = np.arange(stride, model.field_harmonics + 1, stride)
        self.detunings = np.array([frame - member.mu for member in model.members])
        self.gains = np.zeros((len(self.harmonics), *model.gains.shape[1:]), complex)
        coupled = model.gains[stride - 1 :: stride]
        self.gains[: len(coupled)] = coupled
        self._assembled: dict[tuple, Block] = dict(like._assembled) if like else {}
        self.blocks = [
            self._block(member, own, parts)
            for member, own in zip(model.members, self.modes, strict=True)
        ]
        self._assembled = {key: b for key, b in self._assembled.items() if b in self.blocks}
        edges = np.cumsum([0, *(block.size for block in self.blocks)]).tolist()
        self.size, self.slices = edges[-1], [slice(*pair) for pair in pairwise(edges)]
        # Where x holds the moments that make the field, by population, harmonic and part.
        self.moment_places = np.concatenate([b.moments() + s.start for b, s in self._each()])
        self.tails = np.empty(self.size)
        bounds = terms.field_bounds(model)
        for (block, place), bound in zip(self._each(), bounds, strict=True):
            rates = terms.least_absorption(block.model, block.modes, bound)
            self.tails[place][block.index] = rates[block.n, :, None]

    # It has a module of its own, so that the spectrum of incoherence loads no compiled kernels.
    fourier_mode = staticmethod(fourier_mode)

    def pack(self, u: Sequence[Complex]) -> Real:
        """x from each population's u[n,l], shaped (n_max + 1, size)."""
        return np.concatenate([b.pack(own) for b, own in zip(self.blocks, u, strict=True)])

    def unpack(self, x: Real) -> list[Complex]:
        return [block.unpack(x[place]) for block, place in self._each()]

    def moments(self, x: Real) -> Complex:
        """Z_m of each population, shaped (population, harmonic)."""
        units = self.blocks[0].units
        return x[self.moment_places].reshape(len(self.blocks), -1, len(units)) @ units

    def field(self, moments: Complex, t: float = 0.0, during: float | None = None) -> Complex:
        """The H_m that each population feels, where v = Σ Im(H_m exp(−imφ)); shaped as ``moments``.

        The forcings that count are those that are on at the time ``during``, by default ``t``. A
        step that ends on a switch gives its midpoint.
        """
        field = np.einsum("mab,bm->am", self.gains, moments)
        for a, member in enumerate(self.model.members):
            for drive in member.forcing:
                if drive.is_on(t if during is None else during):
                    angle = (drive.frequency - drive.harmonic * self.frame) * t + drive.phase
                    push = drive.strength * cmath.exp(1j * angle)
                    field[a, self.harmonics == drive.harmonic] += push
        return field

    def rate(
        self,
        x: Real,
        t: float = 0.0,
        during: float | None = None,
        marginals: Sequence[Complex] | None = None,
    ) -> Real:
        """dx/dt. ``marginals`` are the rows u[0,l], where the frequencies are not stationary."""
        field, rate = self.field(self.moments(x), t, during), -self.tails * x
        for a, (block, place) in enumerate(self._each()):
            rate[place] += block.matrix(field[a], self.detunings[a]).times(x[place])
            if marginals is None:
                rate[place] += block.components(field[a]) @ block.sources
            else:
                source = np.zeros((block.modes.n_max + 1, block.modes.size), complex)
                source[self.harmonics] = np.outer(self.harmonics / 2 * field[a], marginals[a])
                rate[place] += block.pack(source)
        return rate

    def jacobian(self, x: Real, t: float = 0.0, during: float | None = None) -> Jacobian:
        """∂(dx/dt)/∂x at ``x``, for stationary frequencies."""
        return Jacobian(self, x, self.field(self.moments(x), t, during))

    def turning(self, x: Real) -> Real:
        """∂(dx/dt)/∂frame without forcing. It also points along a turn of all phases."""
        return np.concatenate([block.turning.times(x[place]) for block, place in self._each()])

    def _each(self) -> list[tuple[Block, slice]]:
        return list(zip(self.blocks, self.slices, strict=True))

    def _block(self, member: Model, modes: Modes, parts: Parts) -> Block:
        harmonics = self.harmonics.tolist()
        key = (member.gamma, member.sigma, member.D, member.delta, modes, parts, *harmonics)
        if key not in self._assembled:
            self._assembled[key] = block_of(member, modes, harmonics, parts)
        return self._assembled[key]


class Jacobian:
    """A banded matrix for each population in its fixed field, plus the field's own change.

    J = blockdiag(``banded``) − diag(tails) + blockdiag(``pushes``) · ``gains`` · (x ↦ moments)
    """

    def __init__(self, operator: Operator, x: Real, field: Complex) -> None:
        self.operator = operator
        blocks, units = operator.blocks, operator.blocks[0].units
        self.banded = [b.matrix(field[a], operator.detunings[a]) for a, b in enumerate(blocks)]
        self.pushes = [block.pushes(x[place]).T for block, place in operator._each()]
        self.gains, self.field = real_gains(operator.gains, units), field

    def sector(self, parts: Parts) -> tuple[Jacobian, NDArray[np.intp]]:
        """About a real state, the part that acts on real or on imaginary u, and its places in x."""
        whole, part = self.operator, int(parts == "imaginary")
        stride = int(whole.harmonics[0])
        half = Operator(whole.model, whole.modes, whole.frame, stride=stride, parts=parts)
        places = np.empty(half.size, np.intp)
        for (own, place), (both, origin) in zip(half._each(), whole._each(), strict=True):
            places[place][own.index[..., 0]] = origin.start + both.index[..., part]
        half.tails, half.detunings = whole.tails[places], whole.detunings
        sector = Jacobian(half, np.zeros(half.size), self.field)
        sector.pushes = [
            pushes[places[place] - origin.start, part::2]
            for pushes, place, origin in zip(self.pushes, half.slices, whole.slices, strict=True)
        ]
        return sector, places

    def times(self, v: Real) -> Real:
        operator = self.operator
        own = [band.times(v[s]) for band, s in zip(self.banded, operator.slices, strict=True)]
        through_field = _by_blocks(self.pushes, self.gains @ v[operator.moment_places])
        return np.concatenate(own) - operator.tails * v + through_field

    def inverse(self, shift: complex) -> Callable[[NDArray], NDArray]:
        """b ↦ (shift − J)⁻¹ b, by Woodbury's identity. The columns of a matrix b go together."""
        operator, places = self.operator, self.operator.moment_places
        factors = [
            block.factorise(band, operator.tails[place] + shift)
            for band, (block, place) in zip(self.banded, operator._each(), strict=True)
        ]
        responses = [own.solve(pushes) for own, pushes in zip(factors, self.pushes, strict=True)]
        seen = [own[b.moments()] for own, b in zip(responses, operator.blocks, strict=True)]
        loop = block_diag(*seen) @ self.gains
        feedback = self.gains @ np.linalg.inv(np.eye(len(loop)) - loop)

        def solve(b: NDArray) -> NDArray:
            parts = [own.solve(b[s]) for own, s in zip(factors, operator.slices, strict=True)]
            x = np.concatenate(parts)
            return x + _by_blocks(responses, feedback @ x[places])

        return solve


def real_gains(gains: Complex, units: NDArray) -> Real:
    """``gains[m, a, b]`` as a matrix on the parts of the moments, by population and harmonic."""
    same_harmonic, turn = np.eye(len(gains)), np.outer(units.conj(), units)
    matrix = np.einsum("mab,mn,ij->amibnj", gains, same_harmonic, turn).real
    return matrix.reshape(gains.shape[1] * len(gains) * len(units), -1)


def _by_blocks(matrices: Sequence[NDArray], v: NDArray) -> NDArray:
    """blockdiag(``matrices``) · ``v``, for blocks of equal width."""
    pieces = v.reshape(len(matrices), -1, *v.shape[1:])
    return np.concatenate([matrix @ piece for matrix, piece in zip(matrices, pieces, strict=True)])
