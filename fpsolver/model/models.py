"""Models: one population of oscillators, or a network of several."""

from __future__ import annotations

import dataclasses
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field
from functools import cached_property
from typing import Any, Self, TypeAlias

import numpy as np
from numpy.typing import NDArray

from fpsolver import checks
from fpsolver.model.coupling import Coupling, lag_factors
from fpsolver.model.forcing import OPTIONAL_IN_FILES, Forcing, switches
from fpsolver.model.population import (
    RATES,
    Population,
    check_oscillators,
    checked_populations,
    short_repr,
)

# The name of the one population of a Model.
ONLY = "all"
_SINE = Coupling()


class _System:
    """What every method asks of a ``Model`` or a ``Network``. None of it is public."""

    K: float
    populations: Mapping[str, Population]
    coupling: Any
    matrix: Any

    def replace(self, **changes: Any) -> Self:
        """A copy with some parameters changed.

        Parameters
        ----------
        **changes
            Any argument of the constructor, or any parameter by the name that ``sweep`` and
            ``diagram`` use: ``reduced_coupling``, ``lag``, ``forcing_strength`` and
            ``forcing_frequency``. In a network ``gamma=1`` sets every population's, and
            ``**{"core.gamma": 1}`` sets one.

        Returns
        -------
        Model or Network

        Examples
        --------
        >>> fp.Model(K=2, gamma=1).replace(K=3, D=0.1)
        Model(K=3.0, gamma=1.0, D=0.1)
        """
        from fpsolver.model.parameters import changed

        return changed(self, changes)

    @cached_property
    def names(self) -> tuple[str, ...]:
        """The names of the populations, in the order of every population axis."""
        return tuple(self.populations)

    @cached_property
    def shares(self) -> NDArray[np.float64]:
        """Each population's share of all oscillators. They add up to 1."""
        sizes = np.array([population.share for population in self.populations.values()])
        sizes /= sizes.max()
        return _frozen(sizes / sizes.sum())

    @cached_property
    def interactions(self) -> NDArray[np.float64]:
        """M[a, b], how much population a feels of population b."""
        rows = [self.shares] * len(self.names) if self.matrix is None else self.matrix
        return _frozen(np.array(rows))

    def coupling_between(self, a: int, b: int) -> Coupling:
        """The function by which population ``a`` feels population ``b``."""
        return self.coupling if isinstance(self.coupling, Coupling) else self.coupling[a][b]

    @cached_property
    def harmonics(self) -> int:
        """How many harmonics the coupling has, which is how many Z_m a result holds."""
        rows = [[self.coupling]] if isinstance(self.coupling, Coupling) else self.coupling
        return max(len(coupling.weights) for row in rows for coupling in row)

    @cached_property
    def field_harmonics(self) -> int:
        """How many harmonics the phase velocity has, from the coupling or from a forcing."""
        return max([self.harmonics, *(drive.harmonic for drive in self.drives)])

    @cached_property
    def drives(self) -> tuple[Forcing, ...]:
        """The forcings of all populations together."""
        return tuple(drive for each in self.populations.values() for drive in each.forcing)

    @cached_property
    def unit_gains(self) -> NDArray[np.complex128]:
        """``gains`` for K = 1."""
        return self._gains(1.0)

    @cached_property
    def gains(self) -> NDArray[np.complex128]:
        """K M_ab w_m exp(−iα_m) at [m − 1, a, b]: a feels H_m = Σ_b gains[m − 1, a, b] Z_m^b."""
        return self._gains(self.K)

    @cached_property
    def members(self) -> tuple[Model, ...]:
        """Each population as a Model that is cut off from the others, and feels only itself."""
        return tuple(
            Model(
                K=self.K * self.interactions[a, a],
                coupling=self.coupling_between(a, a),
                **{name: getattr(population, name) for name in (*RATES, "forcing")},
            )
            for a, population in enumerate(self.populations.values())
        )

    def _gains(self, K: float) -> NDArray[np.complex128]:
        strengths = K * self.interactions
        gains = np.zeros((self.harmonics, *strengths.shape), complex)
        if isinstance(self.coupling, Coupling):
            weighted = np.multiply.outer(self.coupling.weights, strengths)
            return _frozen(weighted * lag_factors(self.coupling)[:, None, None])
        for a, b in np.ndindex(strengths.shape):
            pair = self.coupling[a][b]
            weighted = strengths[a, b] * np.array(pair.weights)
            gains[: len(weighted), a, b] = weighted * lag_factors(pair)
        return _frozen(gains)

    def __getstate__(self) -> dict[str, Any]:
        """The fields alone: what is cached would come back writeable, and makes pickles large."""
        return {f.name: getattr(self, f.name) for f in dataclasses.fields(self)}  # type: ignore[arg-type]

    def __repr__(self) -> str:
        return short_repr(self)


@dataclass(frozen=True, kw_only=True, repr=False)
class Model(_System):
    """One population of phase oscillators whose frequencies drift.

        df = −γ (f − μ) dt + σ √(2γ) dW
        dφ = (f + K R sin(ψ − φ)) dt + √(2D) dW′ + Δ dC,        R exp(iψ) = E[exp(iφ)]

    W and W′ are Brownian motions, and C is a Cauchy process. All six numbers are rates, in any one
    unit of time. Every function treats a Model as the ``Network`` of one population.

    Parameters
    ----------
    K : float
        The coupling strength. A negative one repels.
    gamma : float
        The rate at which a frequency forgets its value. 0 freezes the frequencies.
    sigma, mu : float
        The standard deviation and the mean of the angular frequencies.
    D : float
        The phase noise.
    delta : float
        The half-width Δ of a Lorentzian spread. With first harmonics alone the moments are those
        of frozen Lorentzian frequencies; with higher ones they are those of Cauchy noise.
    coupling : Coupling
        Harmonics and lags in place of the sine.
    forcing : tuple of Forcing
        Drives from outside.

    Raises
    ------
    ValueError
        If a rate is out of its range, or if sigma, D and delta are all 0.

    Examples
    --------
    >>> lorentzian = fp.Model(K=3, gamma=0, sigma=0, delta=1)
    >>> round(fp.critical_coupling(lorentzian), 9)
    2.0
    """

    K: float = 0.0
    gamma: float
    sigma: float = 1.0
    mu: float = 0.0
    D: float = 0.0
    delta: float = field(default=0.0, metadata=OPTIONAL_IN_FILES)
    coupling: Coupling = _SINE
    forcing: Sequence[Forcing] = ()

    matrix = None

    def __post_init__(self) -> None:
        checks.fields(self, checks.finite, "K")
        check_oscillators(self)
        if not isinstance(self.coupling, Coupling):
            raise ValueError(f"coupling must be a Coupling, not {self.coupling!r}")

    @cached_property
    def populations(self) -> Mapping[str, Population]:  # type: ignore[override]
        """The one population, under the name "all"."""
        return {ONLY: Population(**{name: getattr(self, name) for name in (*RATES, "forcing")})}

    @property
    def members(self) -> tuple[Model, ...]:
        return (self,)


@dataclass(frozen=True, kw_only=True, repr=False)
class Network(_System):
    """Several populations that act on each other.

    With Z_m^b = E[exp(imφ)] over population b, the phases of population a move at

        f + K Σ_b M_ab Σ_m w_m Im(Z_m^b exp(−i(mφ + α_m))).

    Parameters
    ----------
    K : float
        The overall coupling strength.
    populations : dict of str to Population
        Up to 256, by name.
    matrix : nested lists, optional
        M_ab, what a feels from b, in the order of ``populations``. By default every row is the
        shares, which makes one population whose frequencies are a mixture.
    coupling : Coupling, or nested lists of them
        One function for all, or ``coupling[a][b]`` for each pair.

    Raises
    ------
    ValueError
        If a name is repeated, the shares are all 0, or a matrix has the wrong shape.

    Examples
    --------
    >>> peaks = {"fast": fp.Population(gamma=1, mu=0.3), "slow": fp.Population(gamma=1, mu=-0.3)}
    >>> network = fp.Network(K=2, populations=peaks)
    >>> network.replace(**{"fast.mu": 1}).populations["fast"]
    Population(gamma=1.0, mu=1.0)
    """

    K: float = 0.0
    populations: Mapping[str, Population]
    matrix: Any = None
    coupling: Coupling | Sequence[Sequence[Coupling]] = _SINE

    def __post_init__(self) -> None:
        checks.fields(self, checks.finite, "K")
        object.__setattr__(self, "populations", checked_populations(self.populations))
        if self.matrix is not None:
            self._require_square("matrix", self.matrix, "numbers")
            rows = checks.real_array("matrix", self.matrix).tolist()
            object.__setattr__(self, "matrix", tuple(map(tuple, rows)))
        if not isinstance(self.coupling, Coupling):
            self._require_square("coupling", self.coupling, "Couplings, or else one Coupling")
            object.__setattr__(self, "coupling", tuple(map(tuple, self.coupling)))
            if not all(isinstance(pair, Coupling) for row in self.coupling for pair in row):
                raise ValueError("coupling must hold a Coupling for every pair of populations")

    def _require_square(self, name: str, rows: Any, entries: str) -> None:
        shape, count = np.array(rows, object).shape, len(self.names)
        if shape != (count, count):
            raise ValueError(
                f"{name} has the shape {shape}, but there are {count} populations: give {count} "
                f"rows of {count} {entries}"
            )

    def _key(self) -> tuple[Any, ...]:
        """Two dicts are equal in any order, but the order gives the matrix its meaning."""
        return self.K, tuple(self.populations.items()), self.matrix, self.coupling

    def __eq__(self, other: object) -> bool:
        return isinstance(other, Network) and self._key() == other._key()

    def __hash__(self) -> int:
        return hash(self._key())


System: TypeAlias = Model | Network


def require_model(model: Any) -> None:
    if not isinstance(model, Model | Network):
        raise ValueError(f"model must be a fpsolver.Model or Network, not {model!r}")


def require_unforced(model: System, what: str) -> None:
    """Refuse a forced model where ``what`` is a property of the incoherent state."""
    require_model(model)
    if model.drives:
        raise ValueError(
            f"{what} belongs to the incoherent state, which forcing destroys: follow the forced "
            "model with evolve, or leave out --forcing and any forcing in a --model file "
            "(model.replace(forcing=()) in Python)"
        )


def phase_decay(model: Model, n: Any) -> Any:
    """Dn² + Δ|n|, the rate at which the two noises damp the Fourier mode ``n``."""
    return model.D * n**2 + model.delta * abs(n)


def coupled_harmonics(model: System) -> list[int]:
    """The m that some pair of populations couples through."""
    return (np.flatnonzero(model.unit_gains.any(axis=(1, 2))) + 1).tolist()


def forcing_edges(model: System, start: float, stop: float) -> list[float]:
    """The times strictly between ``start`` and ``stop`` at which a forcing switches."""
    return switches(model.drives, start, stop).tolist() if model.drives else []


def _frozen(values: NDArray[Any]) -> NDArray[Any]:
    values.flags.writeable = False
    return values
