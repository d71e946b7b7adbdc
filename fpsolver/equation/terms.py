"""The terms of one population's equation in the Fourier–Hermite basis. Every method uses these.

With x = (f − μ)/σ, h_l = He_l/√(l!) and c[n,l] = E[exp(inφ) h_l(x)] = i^l u[n,l], in the frame
that rotates at μ,

    du[n,l]/dt = −decay[n,l] u[n,l] + hopping[n,l] u[n,l−1] − hopping[n,l+1] u[n,l+1]
                 + (n/2) Σ_m (H_m u[n−m,l] − conj(H_m) u[n+m,l]),

where the field H_m is Σ_b gain_m^b Z_m^b plus the forcing, and u[−n,l] = (−1)^l conj(u[n,l]). The
factor i^l makes the first line real, and makes u real for a state with reflection symmetry.
"""

import math
from collections.abc import Sequence
from functools import lru_cache
from typing import NamedTuple

import numpy as np
from numpy.typing import ArrayLike, NDArray

from fpsolver.model import Forcing, Model, System, phase_decay

# The absorbing tails, tuned on the classical self-consistency equation at γ = 0 for fields from
# 0.05σ to 32σ: 48 × 48 modes give about 1e-10 there. Weaker tails let a wave come back from the
# cut, and steeper ones reflect it themselves.
_HERMITE_STRENGTH = 8.0
_FOURIER_STRENGTH = 4.0
_UNTOUCHED_SHARE = 1 / 8
_LEAST_POWER = 6.0


class Modes(NamedTuple):
    """A resolution: Fourier modes 0…``n_max``, and ``size`` functions of f for each."""

    n_max: int
    size: int


def decay(model: Model, n: ArrayLike, size: int) -> NDArray[np.float64]:
    """γl + Dn² + Δ|n|, with l along a new last axis."""
    return model.gamma * np.arange(size) + phase_decay(model, np.asarray(n)[..., None])


def hopping(model: Model, n: ArrayLike, size: int) -> NDArray[np.float64]:
    """nσ√l, with l along a new last axis."""
    return model.sigma * np.asarray(n)[..., None] * np.sqrt(np.arange(size))


def field_bounds(model: System) -> NDArray[np.float64]:
    """For each population a bound on Σ m |H_m|, the rate at which its field squeezes the phases."""
    coupled = np.arange(1, model.harmonics + 1) @ abs(model.gains).sum(axis=2)
    return coupled + [_forcing_bound(member.forcing) for member in model.members]


@lru_cache(8)  # a short run asks several times
def field_bound(model: System) -> float:
    return float(field_bounds(model).max())


def _forcing_bound(drives: Sequence[Forcing]) -> float:
    """Single windows count as far as they overlap, and repeating ones as if they always did."""

    def squeezing(t: float) -> float:
        on = (drive for drive in drives if drive.every or drive.is_on(t))
        return sum(drive.harmonic * abs(drive.strength) for drive in on)

    return max((squeezing(drive.start) for drive in drives), default=0.0)


def absorption(model: Model, modes: Modes, field: float) -> NDArray[np.float64]:
    """Extra decay near the cuts, shaped (n_max + 1, size), in a field of strength ``field``.

    Free streaming carries structure to high l at the speed 2nσ√l, and the field carries it to high
    n at the speed n·field. A hard cut would send it back. This absorbs it instead, and leaves any
    given mode untouched once the resolution is high enough.
    """
    n = np.arange(modes.n_max + 1)[:, None]
    in_l = _HERMITE_STRENGTH * model.sigma * math.sqrt(modes.size)
    in_l_profile = _ramp(modes.size, modes.size)
    return n * (
        in_l * in_l_profile + _FOURIER_STRENGTH * field * _ramp(len(n), modes.n_max)[:, None]
    )


def least_absorption(model: Model, modes: Modes, field: float) -> NDArray[np.float64]:
    """``absorption``, less the share that drift and noise supply on the way to each cut.

    Under fast drift this gains two digits or more at the same resolution.
    """
    n, size = np.arange(modes.n_max + 1)[:, None], modes.size
    streaming = np.maximum(n * model.sigma - model.gamma * math.sqrt(size) / 2, 0)
    in_l = _HERMITE_STRENGTH * math.sqrt(size) * streaming * _ramp(size, size)
    squeezing = field and field * math.exp(-2 * modes.n_max * spreading(model, field) / field)
    return in_l + _FOURIER_STRENGTH * n * squeezing * _ramp(len(n), modes.n_max)[:, None]


def spreading(model: Model, field: float) -> float:
    """The phase diffusion that noise and drift amount to, among locked oscillators of equal f.

    Their phases have the variance spreading/field, which sets how fast c[n,l] falls with n.
    """
    return model.D + model.gamma * (model.sigma / (model.gamma + field)) ** 2 if field else model.D


@lru_cache(64)
def _ramp(count: int, cut: int) -> NDArray[np.float64]:
    """Rises from 0 to 1 at the cut. Its power grows with the cut, to keep convergence spectral."""
    depth = np.maximum(np.arange(count) / cut - _UNTOUCHED_SHARE, 0) / (1 - _UNTOUCHED_SHARE)
    return depth ** max(_LEAST_POWER, math.sqrt(cut))


def quarter_turns(size: int) -> NDArray[np.complex128]:
    """i^l exactly: c = u · quarter_turns(size)."""
    return np.array([1, 1j, -1, -1j] * (size // 4 + 1))[:size]
