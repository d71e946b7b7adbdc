"""The density of a stationary state, and the mean velocity that it gives each frequency.

Both need more modes than the state's moments do.
"""

from __future__ import annotations

import dataclasses
import math
from functools import partial

import numpy as np

from fpsolver.equation import hermite
from fpsolver.equation.network_state import AnyState, joined
from fpsolver.equation.state import State
from fpsolver.equation.terms import Modes, quarter_turns, spreading
from fpsolver.model import Model
from fpsolver.numerics.refinement import Levels, converge, moved
from fpsolver.steady.consistency import FIRST_LEVEL
from fpsolver.steady.fixed_field import undamped
from fpsolver.steady.frozen import Frozen, in_closed_form
from fpsolver.steady.noiseless import Complex, Noiseless, Real
from fpsolver.steady.solution import Solution

# The error sought, as a share of the peak, and the most work of one real solve.
_SOUGHT_SHARE, _WORK = 1e-8, 1e8
# Past this share of the peak the density is not converging yet, and its error has no bound.
_UNBOUNDED_SHARE = 0.1
# The density is compared within this many σ of μ, past which it is below 1e-7 of its peak.
_DENSITY_REACH = 6.0
# A state found by quadrature is projected on at least these levels (64 × 128 modes).
_PROJECTED = (9, 12)
# h_l(x) grows as exp(x²/4), which at this |x| leaves nine digits. One oscillator in 1e15 is beyond.
_VELOCITY_REACH = 8.0
# Frequencies are taken in blocks of this many, so that tables stay small.
_BLOCK = 64
# The most Fourier modes for the velocity at a single frequency.
_MOST_FOURIER = 2600


def state_of(solution: Solution) -> AnyState:
    """The state at t = 0 in the laboratory frame."""
    count = len(solution.model.names)
    return joined(solution.model, [_Population(solution, a).state() for a in range(count)])


def mean_velocity(
    solution: Solution, f: Real, population: int | None, tol: float, work: float
) -> tuple[Real, Real, float]:
    """The values at a flat list ``f``, their errors as a share of the field's size, and that size.

    Without a ``population``, each counts by how many of its oscillators have that frequency.
    """
    model = solution.model
    chosen = np.flatnonzero(model.shares).tolist() if population is None else [population]
    members = [model.members[a] for a in chosen]
    shares = model.shares[chosen] if population is None else np.ones(1)
    counts = np.array([_log_density(member, f) for member in members]) + np.log(shares)[:, None]
    if np.any(absent := np.isneginf(counts).all(axis=0)):
        if not any(member.sigma for member in members):
            rates = " or ".join(dict.fromkeys(f"{member.mu:g}" for member in members))
            raise ValueError(f"f must be mu = {rates}: with sigma = 0 there is no other frequency")
        raise ValueError(
            f"f must lie within {_VELOCITY_REACH:g} sigma of mu, where the oscillators are, and "
            f"{f[absent][0]:g} does not"
        )
    atoms = np.array([[not member.sigma] for member in members]) & np.isfinite(counts)
    counts[atoms.any(axis=0) & ~atoms] = -np.inf
    weights = np.exp(counts - counts.max(axis=0))
    weights /= weights.sum(axis=0)
    size = float(abs(solution.equations.field(solution.y))[chosen].sum(axis=1).max())
    values, errors = f.copy(), np.zeros_like(f)
    for a, weight in zip(chosen, weights, strict=True):
        own, present = _Population(solution, a), weight > 0
        if own.field.any() and present.any():
            pull, error = own.pull(f[present], tol * size / weight[present], work)
            values[present] += weight[present] * pull
            errors[present] += weight[present] * error / size
    return values, errors, size


def _log_density(member: Model, f: Real) -> Real:
    """Of the frequencies, and −∞ where no velocity can be given."""
    if member.sigma == 0:
        return np.where(f == member.mu, 0.0, -np.inf)
    x = np.minimum(abs(f - member.mu) / member.sigma, 1e100)
    beyond = bool(member.gamma) & (x > _VELOCITY_REACH)
    return np.where(beyond, -np.inf, -x * x / 2 - math.log(member.sigma))


class _Population:
    """One population of a solution, in its field."""

    def __init__(self, solution: Solution, index: int) -> None:
        equations, self.solution, self.index = solution.equations, solution, index
        self.own, self.levels = equations.populations[index], solution.levels[2 * index :][:2]
        self.member, self.detuning = self.own.member, equations.detunings(solution.y)[index]
        self.field = equations.field(solution.y)[index]
        self.axes = range(2 if self.member.sigma else 1)

    def state(self) -> State:
        own, member, levels = self.own, self.member, self.levels
        if not self.field.any():
            return self._state(self.coefficients(levels), 0.0)
        if own.frozen:
            levels = (max(levels[0], _PROJECTED[0], own.fourier_level(self.field)), _PROJECTED[1])
        u, error, work = self.coefficients(levels), math.inf, _WORK * (1 if own.real else 4)
        if not undamped(member) and self._ridge_in_reach(work):
            u, errors, levels, _ = converge(
                self.coefficients,
                levels,
                tol=_SOUGHT_SHARE * _largest(member, u),
                allowed=partial(own.affordable, work=work, block=True),
                distance=partial(_distance, member),
                axes=self.axes,
            )
            nudged = _Population(self.solution.nudged(1), self.index)
            error = float(errors) + _distance(member, u, nudged.coefficients(levels))
            error = error if error <= _UNBOUNDED_SHARE * _largest(member, u) else math.inf
        twin = self._state(self.coefficients(moved(levels, -1)))
        return dataclasses.replace(self._state(u, error), twin=twin)

    def coefficients(self, levels: Levels) -> Complex:
        frequencies = self.own.modes(self.levels).size
        return self.own.coefficients(self.field, self.detuning, self.own.modes(levels), frequencies)

    def pull(self, f: Real, tol: Real, work: float) -> tuple[Real, Real]:
        """The mean of v at each f, Σ_m Im(H_m conj(E[exp(imφ) | f])), and its error."""
        own, member = self.own, self.member
        blocks = np.array_split(f - member.mu, 1 + f.size // _BLOCK)
        if undamped(member):
            offsets = [block - self.detuning for block in blocks]
            slips = [Noiseless(self.field, block).mean_speed() - block for block in offsets]
            return np.hstack(slips), np.zeros_like(f)

        def drifting(levels: Levels) -> Real:
            c = self.coefficients(levels)[own.harmonics]
            series = (self.field @ (c * quarter_turns(c.shape[1])).conj()).imag
            tables = (hermite.polynomials(block / member.sigma, len(series)) for block in blocks)
            return np.hstack([series @ table for table in tables])

        def frozen(levels: Levels) -> Real:
            where, z = (member, own.harmonics, self.field, self.detuning, own.modes(levels)), []
            for offsets in (block - self.detuning for block in blocks):
                closed = own.frozen and in_closed_form(member, own.bound + abs(offsets).max())
                z.append(Frozen(*where, closed=closed, offsets=offsets).each.moments(len(where[1])))
            return (np.vstack(z).conj() @ self.field).imag

        if member.gamma and member.sigma:
            allowed = partial(own.affordable, work=work)
            return converge(drifting, self.levels, tol=tol, allowed=allowed)[:2]
        return converge(
            frozen,
            (FIRST_LEVEL, 0),
            tol=tol,
            allowed=lambda levels: own.modes(levels).n_max <= _MOST_FOURIER * own.stride,
            axes=[0],
        )[:2]

    def _state(self, u: Complex, density_error: float = math.nan) -> State:
        c = u * self.solution.turns(len(u) - 1)[:, None] * quarter_turns(u.shape[1])
        return State(model=self.member, t=0.0, coefficients=c, density_error=density_error)

    def _ridge_in_reach(self, work: float) -> bool:
        """Whether ``work`` buys the modes that begin to show the ridge of locked oscillators."""
        own, member = self.own, self.member
        field = float(own.harmonics @ abs(self.field))
        if abs(self.detuning) > field + _DENSITY_REACH * member.sigma:  # none lock
            return True
        # Across the ridge c[n] ~ exp(−(n² spreading/2 + nΔ)/field). Its slope ties each n to an l.
        noise, delta = spreading(member, field), member.delta
        n_max = 4 * field / (delta + math.sqrt(delta**2 + 4 * noise * field))
        size = (n_max * member.sigma / (member.gamma + field + n_max * member.D)) ** 2
        needed = own.levels(Modes(math.ceil(n_max), math.ceil(size)))
        return own.affordable(tuple(max(k, FIRST_LEVEL) for k in needed), work, block=True)


def _distance(member: Model, fine: Complex, coarse: Complex) -> float:
    difference = fine.copy()
    difference[: len(coarse), : coarse.shape[1]] -= coarse
    return _largest(member, difference)


def _largest(member: Model, u: Complex) -> float:
    """The largest size of the function with coefficients ``u``, at four points per wave."""
    count, size = 4 * len(u), u.shape[1]
    profiles = np.fft.irfft((u * quarter_turns(size)).conj(), count, axis=0) * (count / (2 * np.pi))
    if member.sigma:
        x = np.linspace(-_DENSITY_REACH, _DENSITY_REACH, 8 * math.isqrt(size) + 17)
        profiles = profiles @ hermite.functions(x, size) / member.sigma
    return float(abs(profiles).max())
