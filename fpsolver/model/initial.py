"""Initial conditions, as plain descriptions. Each method discretises them in its own way."""

from collections.abc import Callable, Mapping
from dataclasses import KW_ONLY, dataclass
from typing import Any, Protocol, runtime_checkable

import numpy as np
from numpy.typing import ArrayLike, NDArray

from fpsolver import checks
from fpsolver.model import Model, Network, System

# A mass this close to 1 is taken as meant, and kept as it is.
MASS_TOLERANCE = 1e-6
# Ripples of this size relative to the peak pass, so that a computed density can be an input.
NEGATIVE_TOLERANCE = 1e-6
# The growth of a smaller seed would be lost to underflow.
_LEAST_CONCENTRATION = 1e-250


@dataclass(frozen=True, kw_only=True)
class GaussianFrequencies:
    """Frequencies that are Gaussian and independent of the phase; stationary unless given."""

    frequency_mean: float | None = None
    frequency_spread: float | None = None

    def __post_init__(self) -> None:
        if self.frequency_mean is not None:
            checks.fields(self, checks.finite, "frequency_mean")
        if self.frequency_spread is not None:
            checks.fields(self, checks.non_negative, "frequency_spread")

    def frequencies(self, model: Model) -> tuple[float, float]:
        """The mean and standard deviation of f under ``model``."""
        mean = model.mu if self.frequency_mean is None else self.frequency_mean
        return mean, model.sigma if self.frequency_spread is None else self.frequency_spread


@dataclass(frozen=True)
class VonMises(GaussianFrequencies):
    """A start whose phases have a density ∝ exp(concentration · cos(φ − centre)).

    Parameters
    ----------
    concentration : float
        0 is uniform. A large one gives a spread of about 1/√concentration radians.
    centre : float
        The mean phase.
    frequency_mean, frequency_spread : float, optional
        The mean and standard deviation of the frequencies, which are Gaussian and independent of
        the phase. By default they are the model's μ and σ.

    Raises
    ------
    ValueError
        If the concentration or the spread is negative.

    Examples
    --------
    >>> fp.evolve(fp.Model(gamma=1), [0], initial=fp.VonMises(2)).R.round(4)
    array([0.6978])
    """

    concentration: float = 1.0
    centre: float = 0.0

    def __post_init__(self) -> None:
        super().__post_init__()
        checks.fields(self, checks.non_negative, "concentration")
        if 0 < self.concentration < _LEAST_CONCENTRATION:
            raise ValueError(f"concentration must be 0, or at least {_LEAST_CONCENTRATION:g}")
        checks.fields(self, checks.finite, "centre")


@dataclass(frozen=True)
class InPhase(GaussianFrequencies):
    """A start with every oscillator at one phase, as after a serum shock.

    Parameters
    ----------
    centre : float
        That phase.
    frequency_mean, frequency_spread : float, optional
        The mean and standard deviation of the frequencies, which are Gaussian and independent of
        the phase. By default they are the model's μ and σ.

    Raises
    ------
    ValueError
        If the spread is negative.

    Examples
    --------
    >>> fp.evolve(fp.Model(gamma=0), [0, 1], initial=fp.InPhase()).R.round(4)  # exp(−t²/2)
    array([1.    , 0.6065])
    """

    centre: float = 0.0

    def __post_init__(self) -> None:
        super().__post_init__()
        checks.fields(self, checks.finite, "centre")


@dataclass(frozen=True)
class Density:
    """A start with any density of phase and frequency.

    Parameters
    ----------
    function : function
        ``function(phi, f)`` for −π ≤ φ ≤ π and real f, called with arrays that broadcast. Under
        σ = 0 every frequency is μ, and ``function(phi, mu)`` is the density of the phase.
    normalize : bool
        Whether to divide the function by its integral, which must otherwise be 1.

    Raises
    ------
    ValueError
        When it is used, if the function is negative or has the wrong integral.

    Examples
    --------
    >>> bump = fp.Density(lambda phi, f: (1 + np.cos(phi)) * np.exp(-f**2 / 2), normalize=True)
    >>> fp.evolve(fp.Model(gamma=1), [0], initial=bump).R.round(6)
    array([0.5])
    """

    function: Callable[[Any, Any], Any]
    _: KW_ONLY
    normalize: bool = False

    def __post_init__(self) -> None:
        if not callable(self.function):
            raise ValueError(f"function must be callable as function(phi, f): {self.function!r}")

    def on_grid(self, phi: NDArray[np.float64], f: NDArray[np.float64]) -> NDArray[np.float64]:
        """Checked values, shaped (len(phi), len(f))."""
        try:
            raw = self.function(phi[:, None], f[None, :])
        except (TypeError, ValueError):  # written for one point at a time
            raw = np.vectorize(self.function, otypes=[float])(phi[:, None], f[None, :])
        values = checks.real_array("the values of the initial Density", raw)
        if values.min() < -NEGATIVE_TOLERANCE * max(values.max(), 1e-300):
            raise ValueError(
                f"the initial Density is negative in places (down to {values.min():.3g}): "
                "give a function that is zero or positive"
            )
        try:
            return np.broadcast_to(values, (phi.size, f.size))
        except ValueError:
            raise ValueError(
                f"the initial Density returned shape {values.shape} for arguments of shapes "
                f"{(phi.size, 1)} and {(1, f.size)}: return one value per point"
            ) from None

    def divisor(self, mass: float, slack: float = 0.0) -> float:
        """What to divide the function by, given its ``mass`` as measured to within ``slack``."""
        if not mass > 0:
            raise ValueError(
                "the initial Density is zero wherever it was sampled: check that its frequencies "
                "are in the model's units, near mu"
            )
        if self.normalize:
            return mass
        if abs(mass - 1) > MASS_TOLERANCE + slack:
            raise ValueError(
                f"the initial Density has mass {mass:.9g}, not 1: scale it, or ask for that with "
                "Density(function, normalize=True)"
            )
        return 1.0


@runtime_checkable
class ComputedState(Protocol):
    """What a method that knows no basis may ask of a ``State`` or a ``NetworkState``."""

    @property
    def model(self) -> System: ...

    @property
    def t(self) -> float: ...

    def density(self, phi: ArrayLike, f: ArrayLike) -> NDArray[np.float64]: ...

    def phase_marginal(self, phi: ArrayLike) -> NDArray[np.float64]: ...

    def frequency_range(self) -> tuple[float, float]: ...


# The start of one population, and that of a model: one for all, or one for each by name.
Start = VonMises | InPhase | Density | ComputedState
Initial = Start | Mapping[str, Start]
DEFAULT_INITIAL = VonMises(1.0)


def start_time(initial: Any) -> float:
    """When a run from ``initial`` starts. Refuses anything that is not an initial condition."""
    starts = list(initial.values()) if isinstance(initial, Mapping) else [initial]
    computed = [start for start in starts if not isinstance(start, VonMises | InPhase | Density)]
    for start in computed:
        if not isinstance(start, ComputedState):
            raise ValueError(
                "initial must be VonMises(...), InPhase(), Density(function), a State such as "
                f"run.final, or a dict of these by population, not {start!r}"
            )
        if not checks.same_time(start.t, computed[0].t):
            raise ValueError(
                f"initial holds states at t = {computed[0].t:g} and t = {start.t:g}: give states "
                "of one time"
            )
    return computed[0].t if computed else 0.0


def per_population(initial: Any, model: System) -> tuple[Start, ...]:
    """The start of each population of ``model``, in its order."""
    start_time(initial)
    if _is_network_state(initial):
        initial = initial.populations if len(initial.parts) > 1 else initial.parts[0]
    if not isinstance(initial, Mapping):
        return (initial,) * len(model.names)
    for name, start in initial.items():
        if name not in model.names:
            raise ValueError(f"in initial, {checks.unknown('population', name, model.names)}")
        if _is_network_state(start):
            raise ValueError(
                f"initial gives {name!r} the state of a whole network: give it that of one "
                f"population, as in state.populations[{name!r}]"
            )
    if missing := [name for name in model.names if name not in initial]:
        raise ValueError(
            f"initial has no start for the population {missing[0]!r}: give one for each, or a "
            "single one for all"
        )
    return tuple(initial[name] for name in model.names)


def _is_network_state(initial: Any) -> bool:
    return isinstance(getattr(initial, "model", None), Network)
