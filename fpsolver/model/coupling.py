"""The coupling function between oscillators."""

from __future__ import annotations

import cmath
import math
from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np
from numpy.typing import NDArray

from fpsolver import checks

# Each harmonic costs a pass over the state; no smooth coupling function needs more.
MAX_HARMONICS = 32
# A lag this close to a multiple of π/2 is that multiple, as typed in floating point.
_TYPED_ANGLE = 1e-14


@dataclass(frozen=True)
class Coupling:
    """The coupling function Σ_m w_m sin(m(φ′ − φ) − α_m), for m = 1, 2, …

    The default is Kuramoto's sin(φ′ − φ).

    Parameters
    ----------
    weights : sequence of float
        The w_m, up to 32 of them. A negative one repels.
    lags : sequence of float
        The α_m in radians, one for each weight. They are zero unless given.

    Raises
    ------
    ValueError
        If a value is not a finite number, or the two lists differ in length.

    Examples
    --------
    >>> fp.Model(K=2, gamma=1, coupling=fp.Coupling(weights=(1, 0.4))).coupling
    Coupling(weights=(1.0, 0.4), lags=(0.0, 0.0))
    """

    weights: Sequence[float] = (1.0,)
    lags: Sequence[float] = ()

    def __post_init__(self) -> None:
        checks.fields(self, _per_harmonic, "weights")
        if self.lags is None or np.size(self.lags) == 0:
            object.__setattr__(self, "lags", (0.0,) * len(self.weights))
        checks.fields(self, _per_harmonic, "lags")
        if len(self.lags) != len(self.weights):
            raise ValueError(
                f"lags has {len(self.lags)} entries and weights {len(self.weights)}: "
                "give one lag per weight, or none"
            )


def lag_factors(coupling: Coupling) -> NDArray[np.complex128]:
    """exp(−iα_m) for each harmonic."""
    return np.array([right_angle(lag) or cmath.exp(-1j * lag) for lag in coupling.lags])


def right_angle(lag: float) -> complex | None:
    """exp(−iα) exactly if the lag α is a multiple of π/2, and otherwise None.

    Rounding must not give a lag of π/2 a threshold, nor split the conjugate pairs of a lag of π.
    """
    if abs(math.cos(lag)) <= _TYPED_ANGLE:
        return complex(0, -round(math.sin(lag)))
    if abs(math.sin(lag)) <= _TYPED_ANGLE * min(abs(lag), 1):
        return complex(round(math.cos(lag)))
    return None


def _per_harmonic(name: str, values: Any) -> tuple[float, ...]:
    array = np.atleast_1d(checks.real_array(name, values))
    if array.ndim != 1 or not 1 <= array.size <= MAX_HARMONICS:
        raise ValueError(f"{name} must list one number per harmonic, 1 to {MAX_HARMONICS} of them")
    return tuple(array.tolist())
