"""The physics: oscillators, their coupling, and what drives them from outside."""

import dataclasses
import math
from collections.abc import Callable, Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np

from fpsolver import checks

# Each harmonic costs a pass over the state; no smooth coupling function needs more.
MAX_HARMONICS = 32


def check_fields(instance: Any, check: Callable[[str, Any], Any], *names: str) -> None:
    """Replace fields of a frozen dataclass by their checked values."""
    for name in names:
        object.__setattr__(instance, name, check(name, getattr(instance, name)))


def _per_harmonic(name: str, values: Any) -> tuple[float, ...]:
    array = np.atleast_1d(checks.real_array(name, values))
    if array.ndim != 1 or not 1 <= array.size <= MAX_HARMONICS:
        raise ValueError(f"{name} must list one number per harmonic, 1 to {MAX_HARMONICS} of them")
    return tuple(array.tolist())


@dataclass(frozen=True)
class Coupling:
    """The coupling function Σ_m w_m sin(m(φ′ − φ) − α_m), for m = 1, 2, …

    ``weights`` are the w_m, negative for repulsion. ``lags`` are the α_m in radians, zero unless
    given. The default is the paper's sin(φ′ − φ).
    """

    weights: Sequence[float] = (1.0,)
    lags: Sequence[float] = ()

    def __post_init__(self) -> None:
        check_fields(self, _per_harmonic, "weights")
        if self.lags is None or np.size(self.lags) == 0:
            object.__setattr__(self, "lags", (0.0,) * len(self.weights))
        check_fields(self, _per_harmonic, "lags")
        if len(self.lags) != len(self.weights):
            raise ValueError(
                f"lags has {len(self.lags)} entries and weights {len(self.weights)}: "
                "give one lag per weight, or none"
            )


@dataclass(frozen=True)
class Forcing:
    """An outside drive that adds F sin(Ωt + θ − φ) to the phase velocity for start ≤ t < stop.

    F is ``strength``, Ω is ``frequency`` (in the laboratory frame) and θ is ``phase``. With a
    ``stop`` it is a pulse; without one it is steady entrainment.
    """

    strength: float
    frequency: float = 0.0
    phase: float = 0.0
    start: float = 0.0
    stop: float | None = None

    def __post_init__(self) -> None:
        check_fields(self, checks.finite, "strength", "frequency", "phase", "start")
        if self.stop is None or self.stop == math.inf:
            object.__setattr__(self, "stop", None)
            return
        check_fields(self, checks.finite, "stop")
        if self.stop <= self.start:
            raise ValueError(f"stop ({self.stop:g}) must come after start ({self.start:g})")

    def is_on(self, t: float) -> bool:
        return self.start <= t and (self.stop is None or t < self.stop)


@dataclass(frozen=True, kw_only=True)
class Model:
    """A population of phase oscillators with Ornstein–Uhlenbeck frequencies.

        df = −γ (f − μ) dt + σ √(2γ) dW
        dφ = (f + K R sin(ψ − φ)) dt + √(2D) dW′,        R exp(iψ) = E[exp(iφ)]

    ``K`` is the coupling strength, ``gamma`` the rate at which a frequency forgets its value (0
    freezes them), ``mu`` and ``sigma`` the mean and spread of the angular frequencies, and ``D``
    the phase noise. All five are rates, in any one unit of time. ``coupling`` replaces the sine,
    and each entry of ``forcing`` adds to it.
    """

    K: float = 0.0
    gamma: float
    sigma: float = 1.0
    mu: float = 0.0
    D: float = 0.0
    coupling: Coupling = Coupling()
    forcing: Sequence[Forcing] = ()

    def __post_init__(self) -> None:
        check_fields(self, checks.finite, "K", "mu")
        check_fields(self, checks.non_negative, "gamma", "sigma", "D")
        if self.sigma == 0 and self.D == 0:
            raise ValueError(
                "sigma and D are both 0, so the oscillators are identical and noiseless and have "
                "no threshold: make one of them positive"
            )
        if not isinstance(self.coupling, Coupling):
            raise ValueError(f"coupling must be a Coupling, not {self.coupling!r}")
        forcing = [self.forcing] if isinstance(self.forcing, Forcing) else self.forcing
        if not isinstance(forcing, Sequence) or not all(isinstance(f, Forcing) for f in forcing):
            raise ValueError(f"forcing must be a tuple of Forcing, not {self.forcing!r}")
        object.__setattr__(self, "forcing", tuple(forcing))

    def replace(self, **changes: Any) -> "Model":
        """A copy with some parameters changed."""
        return dataclasses.replace(self, **changes)

    def __repr__(self) -> str:
        shown = [
            f"{field.name}={getattr(self, field.name)!r}"
            for field in dataclasses.fields(self)
            if field.name == "K" or getattr(self, field.name) != field.default
        ]
        return f"Model({', '.join(shown)})"


def require_model(model: Any) -> None:
    if not isinstance(model, Model):
        raise ValueError(f"model must be a fpsolver.Model, not {model!r}")


def require_unforced(model: Model, what: str) -> None:
    """Refuse a forced model where ``what`` is a property of the incoherent state."""
    require_model(model)
    if model.forcing:
        raise ValueError(
            f"{what} belongs to the incoherent state, which forcing destroys: follow the forced "
            "model with evolve, or leave out --forcing (model.replace(forcing=()) in Python)"
        )


def coupled_harmonics(model: Model) -> list[int]:
    """The m whose weight is not 0."""
    return [m for m, weight in enumerate(model.coupling.weights, start=1) if weight]


def forcing_edges(model: Model, start: float, stop: float) -> list[float]:
    """The times strictly between ``start`` and ``stop`` at which a forcing switches."""
    edges = {t for pulse in model.forcing for t in (pulse.start, pulse.stop) if t is not None}
    return sorted(t for t in edges if start < t < stop)
