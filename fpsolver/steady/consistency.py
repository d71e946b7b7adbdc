"""Self-consistency: the field that a state makes must be the field that holds it.

In a given field each population's stationary equation is linear, and gives the moments G that the
field holds. So the only nonlinear unknowns are the Z_m of each population and the frequency at
which the state turns, and the equations are G − Z = 0.
"""

from __future__ import annotations

import copy
import dataclasses
import math
from collections.abc import Iterator, Sequence
from functools import cached_property
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import ArrayLike, NDArray
from scipy.sparse.csgraph import connected_components

from fpsolver import checks
from fpsolver.equation.operator import real_gains
from fpsolver.equation.terms import Modes, field_bounds
from fpsolver.model import System
from fpsolver.numerics.newton import LostRootError
from fpsolver.numerics.refinement import Levels, converge, moved, truncation
from fpsolver.steady.fixed_field import EPSILON, WORK_LIMIT, FixedField, dephasing
from fpsolver.steady.noiseless import Complex, Real
from fpsolver.steady.symmetry import ABSENT, has_mirror, padded, steady_drive, turned, upright
from fpsolver.theory.factors import mean_frequency

# The lowest level whose error is estimated: 16 modes.
FIRST_LEVEL = 3
# A rough resolution has this estimated error (the true one is about 1e-3), within this work.
_ROUGH_ERROR, _ROUGH_WORK = 3e-2, 6e7


Setting = tuple[Complex, float, Modes]


class Linearised(NamedTuple):
    """The equations at one y. ``turns`` are directions along which the roots are not isolated."""

    residual: Real
    jacobian: Real
    rounding: Real
    changes: list[Real]
    turns: Real

    def inverse(self) -> NDArray:
        try:
            if len(self.turns):
                return np.linalg.pinv(np.vstack([self.jacobian, self.turns]))[:, : -len(self.turns)]
            return np.linalg.inv(self.jacobian)
        except np.linalg.LinAlgError:
            raise LostRootError("the equations are singular") from None

    def solve(self, right: Real, normal: Real | None = None) -> Real:
        return self.inverse() @ right


class SelfConsistency:
    """The equations for the stationary states of ``model`` that have a given symmetry.

    Only the Z_m whose m is a multiple of ``stride`` are unknown, and only their real parts if
    ``real``. Without forcing, the moment ``lead`` = (population, m) is kept real, which fixes the
    phase, and the equations are divided by it, which removes incoherence from their roots. The
    vector y lists the parts of each population's moments. In the place of the lead's imaginary part
    it has the frequency, less the mean μ, in units of ``scale``.

    A resolution is a Fourier and a Hermite level for each population in turn.
    """

    def __init__(
        self,
        model: System,
        *,
        stride: int = 1,
        real: bool = False,
        lead: tuple[int, int] | None = None,
        scale: float | None = None,
        tol: float = 1e-10,
    ) -> None:
        self.model, self.stride, self.real, self.lead, self.tol = model, stride, real, lead, tol
        self.locked, drive, count = lead is None, steady_drive(model), len(model.names)
        self.harmonics = np.arange(stride, model.field_harmonics + 1, stride)
        self.units = np.array([1] if real else [1, 1j])
        self.size = count * len(self.harmonics) * len(self.units)
        what = f"{count} populations with {len(self.harmonics)} harmonics"
        checks.within_memory(64 * self.size**2, what, "use fewer of either")
        self.gains = np.zeros((len(self.harmonics), count, count), complex)
        self.gains[: model.harmonics // stride] = model.gains[stride - 1 :: stride]
        self.forced = (
            drive.field[:, stride - 1 :: stride] if drive else np.zeros_like(self.gains[:, 0].T)
        )
        self.frame = mean_frequency(model)
        if self.locked and model.drives:
            first = model.drives[0]
            self.frame = drive.frequency if drive else first.frequency / first.harmonic
        self._detunings = np.array([self.frame - member.mu for member in model.members])
        bounds = field_bounds(model)
        mixed: Any = self.gains[1:].any(axis=(0, 2)) | self.forced[:, 1:].any(axis=1)
        self.populations = [
            FixedField(member, self.harmonics, real=real, bound=bound, mixed=bool(mix), tol=tol)
            for member, bound, mix in zip(model.members, bounds, mixed, strict=True)
        ]
        self.scale = scale or float(max(bounds.max(), *map(dephasing, model.members)))
        self._amplitude = self._rate = None
        if lead:
            self._amplitude = (lead[0] * len(self.harmonics) + lead[1] // stride - 1) * (2 - real)
            self._rate = None if real else self._amplitude + 1

    @classmethod
    def about(
        cls,
        model: System,
        moments: ArrayLike,
        frequency: float,
        *,
        tol: float = 1e-10,
        symmetric: bool = True,
        scale: float | None = None,
    ) -> SelfConsistency:
        """The equations for states near the given one, with its symmetries if ``symmetric``."""
        Z, drive = padded(model, moments), steady_drive(model)
        present = (abs(Z) > ABSENT * abs(Z).max()).any(axis=0)
        if drive:
            present |= drive.field.any(axis=0)
        stride = (int(np.gcd.reduce(np.flatnonzero(present) + 1)) or 1) if symmetric else 1
        a, k = np.unravel_index(abs(Z).argmax(), Z.shape)
        real = symmetric and has_mirror(model)
        if real and Z.any():
            Z = Z if drive else upright(Z)
            real = bool(abs(Z.imag).max() <= ABSENT * abs(Z).max())
            rate = max(dephasing(member) for member in model.members)
            real &= bool(drive) or abs(frequency - mean_frequency(model)) <= ABSENT * rate
        lead = None if drive else (int(a), int(k) + 1)
        return cls(model, stride=stride, real=real, lead=lead, scale=scale, tol=tol)

    def at(self, model: System) -> SelfConsistency:
        """The equations of a neighbouring ``model``, in which y has the same meaning."""
        layout = {name: getattr(self, name) for name in ("stride", "real", "lead", "scale", "tol")}
        return SelfConsistency(model, **layout)

    def with_coupling(self, K: float) -> SelfConsistency:
        """``at`` another K, ten times as fast, where the field has one harmonic."""
        other = copy.copy(self)
        other.model = dataclasses.replace(self.model, K=K)
        other.gains = K * self.model.unit_gains
        for cached in ("_real_gains", "free_groups"):
            vars(other).pop(cached, None)
        return other

    def fits(self, model: System) -> bool:
        """Whether ``model`` has the symmetries that these equations take for granted."""
        drive = steady_drive(model)
        if drive and (
            self.lead or any((np.flatnonzero(drive.field.any(axis=0)) + 1) % self.stride)
        ):
            return False
        return has_mirror(model) or not self.real

    def vector(self, moments: ArrayLike, frequency: float) -> Real:
        """y for the ``moments[population, m − 1]`` of a state that turns at ``frequency``."""
        Z = padded(self.model, moments)
        if self.lead and (moment := Z[self.lead[0], self.lead[1] - 1]):
            Z = upright(Z) if self.real else turned(Z, moment, self.lead[1])
        y = self._parts(Z[:, self.stride - 1 :: self.stride])
        if self._rate is not None:
            y[self._rate] = (frequency - self.frame) / self.scale
        return y

    def uniform_errors(self, error: float, frequency_error: float) -> Real:
        """The errors of y, where every moment has the same one."""
        errors = np.full(self.size, error / math.sqrt(len(self.units)))
        if self._rate is not None:
            errors[self._rate] = frequency_error / self.scale
        return errors

    def moments(self, y: Real) -> Complex:
        """Z[population, m − 1] for every harmonic of the field, at t = 0."""
        Z = np.zeros((len(self.populations), self.model.field_harmonics), complex)
        Z[:, self.stride - 1 :: self.stride] = self._unknown_moments(y)
        return Z

    def frequency(self, y: Real) -> float:
        """The rate at which the state turns in the laboratory frame."""
        return self.frame + self.shift(y)

    def shift(self, y: Real) -> float:
        """The frequency less ``frame``."""
        return 0.0 if self._rate is None else float(y[self._rate] * self.scale)

    def detunings(self, y: Real) -> Real:
        return self._detunings + self.shift(y)

    def field(self, y: Real) -> Complex:
        """The H_m that each population feels, for each of ``harmonics``."""
        return np.einsum("mab,bm->am", self.gains, self._unknown_moments(y)) + self.forced

    def each(self, y: Real, levels: Levels) -> Iterator[tuple[FixedField, Setting]]:
        """Every population with its field, its detuning and its modes."""
        settings = zip(self.field(y), self.detunings(y), self.modes(levels), strict=True)
        return zip(self.populations, settings, strict=True)

    def modes(self, levels: Levels) -> list[Modes]:
        return [own.modes(levels[2 * a : 2 * a + 2]) for a, own in enumerate(self.populations)]

    def levels(self, modes: Sequence[Modes]) -> Levels:
        """The lowest that have at least the ``modes`` of each population."""
        pairs = (own.levels(m) for own, m in zip(self.populations, modes, strict=True))
        return tuple(max(level, FIRST_LEVEL) for pair in pairs for level in pair)

    def affordable(self, levels: Levels, work: float = WORK_LIMIT, *, block: bool = False) -> bool:
        return all(
            own.affordable(levels[2 * a : 2 * a + 2], work, block=block)
            for a, own in enumerate(self.populations)
        )

    def first_levels(self) -> Levels:
        return (FIRST_LEVEL,) * (2 * len(self.populations))

    def rough_levels(self) -> Levels:
        """Enough to find states by: a tight cluster, a loose one and one barely locked."""
        fields = self.gains.transpose(1, 0, 2)
        strongest = abs(fields).sum(axis=2) * np.exp(1j * np.angle(fields.sum(axis=2)))
        strongest = (strongest.real if self.real else strongest) + self.forced
        found: dict[tuple, Levels] = {}
        levels: Levels = ()
        for own, field in zip(self.populations, strongest, strict=True):
            key = (*_rates(own), field.tobytes())
            levels += found.get(key) or found.setdefault(key, _rough(own, field))
        return levels

    def held(self, y: Real, levels: Levels) -> Real:
        """G: the parts of the moments that the field of ``y`` holds."""
        return np.concatenate([own.moments(*where) for own, where in self.each(y, levels)])

    def residual(self, y: Real, levels: Levels) -> Real:
        return (self.held(y, levels) - self._without_rate(y)) / self._divisor(y)

    def linearise(
        self, y: Real, levels: Levels, beside: Sequence[SelfConsistency] = ()
    ) -> Linearised:
        """``changes`` are the residuals of the equations ``beside`` less ours, to first order."""
        slopes = [own.slopes(*where) for own, where in self.each(y, levels)]
        held, by_field, by_detuning, rounding = map(np.array, zip(*slopes, strict=True))
        Z, divisor = self._without_rate(y), self._divisor(y)
        residual = (held.ravel() - Z) / divisor
        jacobian = self._jacobian(by_field, by_detuning)
        if self._amplitude is not None:
            jacobian[:, self._amplitude] -= residual
        changes = []
        for other in beside:
            push = self._parts(other.field(y) - self.field(y)).reshape(len(held), -1, 1)
            slip = other.detunings(y) - self.detunings(y)
            change = (by_field @ push)[..., 0] + by_detuning * slip[:, None]
            for a, (own, where) in enumerate(other.each(y, levels)):
                if _rates(own) != _rates(self.populations[a]):
                    change[a] = own.moments(*where) - held[a]
            changes.append(change.ravel() / divisor)
        rounding = (rounding.ravel() + 2 * EPSILON * abs(Z)) / abs(divisor)
        return Linearised(residual, jacobian / divisor, rounding, changes, self._turns(y))

    def characteristic(self, y: Real, levels: Levels, rate: complex) -> Complex:
        """The Jacobian for disturbances that grow at ``rate``. It is singular at the eigenvalues.

        The frequency's column takes the place of the neutral turn.
        """
        slopes = [own.growing_slopes(*where, rate) for own, where in self.each(y, levels)]
        return self._jacobian(*map(np.array, zip(*slopes, strict=True))) / self._divisor(y)

    def truncation(
        self, y: Real, levels: Levels, residual: Real, inverse: Real, noise: Real | float = 0.0
    ) -> Real:
        """The error that each axis of ``levels`` leaves in ``inverse`` @ ``residual``, by rows.

        A population's equations depend on its own levels alone, so all are lowered at once. What
        the ``noise`` of rounding explains is left out.
        """
        count = len(self.populations)
        sizes = abs(inverse).reshape(len(inverse), count, -1)
        errors = np.zeros((count, 2, len(inverse)))
        for axis in range(1 + any(member.sigma for member in self.model.members)):
            unit = np.tile(np.eye(2, dtype=int)[axis], count)
            changes = [self.residual(y, moved(levels, -k * unit)) - residual for k in (1, 2)]
            near, far = np.einsum("rap,kap->kar", sizes, abs(np.reshape(changes, (2, count, -1))))
            level = np.array(levels[axis::2])[:, None]
            errors[:, axis] = truncation(
                np.maximum(near - noise, 0), np.maximum(far - noise, 0), level
            )
        return errors.reshape(2 * count, -1)

    @cached_property
    def free_groups(self) -> list[NDArray[np.intp]]:
        """The groups of populations that feel no forcing and none but each other."""
        feels: Any = self.gains.any(axis=0)
        labels = np.zeros(len(feels), int)
        if not feels.all():
            labels = connected_components(feels, connection="strong")[1]
        driven = (feels & (labels[:, None] != labels)).any(axis=1) | self.forced.any(axis=1)
        return [np.flatnonzero(labels == k) for k in np.setdiff1d(labels, labels[driven])]

    def turning_groups(self, y: Real) -> list[NDArray[np.intp]]:
        """The free groups that are coherent. The phase of each is arbitrary."""
        sizes = abs(self._unknown_moments(y))
        return [group for group in self.free_groups if sizes[group].max() > ABSENT * sizes.max()]

    def _turns(self, y: Real) -> Real:
        """The turns of groups against each other, which the lead does not fix."""
        if self.real or len(self.populations) == 1 or len(self.free_groups) <= bool(self.lead):
            return np.empty((0, self.size))
        Z, groups = self._unknown_moments(y), self.turning_groups(y)
        if self.lead:
            groups = sorted(groups, key=lambda group: self.lead[0] not in group)[1:]  # type: ignore[index]
        rows = np.zeros((len(groups), *Z.shape), complex)
        for row, group in zip(rows, groups, strict=True):
            row[group] = 1j * self.harmonics * Z[group] / np.linalg.norm(Z[group])
        return rows.view(float).reshape(len(groups), self.size)

    @cached_property
    def _real_gains(self) -> Real:
        return real_gains(self.gains, self.units).reshape(len(self.populations), -1, self.size)

    def _jacobian(self, by_field: NDArray, by_detuning: NDArray) -> NDArray:
        jacobian = (by_field @ self._real_gains).reshape(self.size, -1) - np.eye(self.size)
        if self._rate is not None:
            jacobian[:, self._rate] = by_detuning.ravel() * self.scale
        return jacobian

    def _without_rate(self, y: Real) -> Real:
        Z = np.array(y, float)
        if self._rate is not None:
            Z[self._rate] = 0
        return Z

    def _unknown_moments(self, y: Real) -> NDArray:
        Z = self._without_rate(y)
        return (Z + 0j if self.real else Z.view(complex)).reshape(len(self.populations), -1)

    def _parts(self, values: Complex) -> Real:
        return values.real.flatten() if self.real else values.flatten().view(float)

    def _divisor(self, y: Real) -> float:
        divisor = 1.0 if self._amplitude is None else float(y[self._amplitude])
        if not (divisor and math.isfinite(y.sum())):
            raise LostRootError("the state has vanished")
        return divisor


def _rates(own: FixedField) -> list[float]:
    return [own.member.gamma, own.member.sigma, own.member.D, own.member.delta]


def _rough(own: FixedField, field: Complex) -> Levels:
    def moments(levels: Levels) -> Real:
        loose, edge = field * 0.6 ** (own.harmonics / own.stride), 0 if own.real else abs(field[0])
        probes = [(field, 0.0), (loose, 0.0)] + [(field, edge)] * bool(edge)
        return np.hstack([own.moments(H, nu, own.modes(levels)) for H, nu in probes])

    return converge(
        moments,
        (FIRST_LEVEL - 1,) * 2,
        tol=_ROUGH_ERROR if own.member.sigma else _ROUGH_ERROR / 30,  # where modes cost little
        allowed=lambda levels: own.affordable(levels, _ROUGH_WORK),
        axes=range(2 if own.member.sigma else 1),
    ).levels
