"""The moments Z_m = E[exp(imφ)] that results hold, of the whole and of each population."""

import dataclasses
from dataclasses import dataclass
from typing import Any

import numpy as np
from numpy.typing import NDArray

from fpsolver.model import Model, System


@dataclass(frozen=True, eq=False)
class PopulationMoments:
    """One population's part of a result, shaped like the whole's ``moments``, ``Z`` and ``R``."""

    moments: NDArray[np.complex128]

    @property
    def Z(self) -> Any:
        return self.moments[..., 0] if self.moments.ndim > 1 else complex(self.moments[0])

    @property
    def R(self) -> Any:
        return abs(self.Z)

    @property
    def psi(self) -> Any:
        return np.angle(self.Z)


def moment_fields(model: System, by_population: NDArray[np.complex128]) -> dict[str, Any]:
    """A result's ``moments`` and ``population_moments``, from Z_m shaped (…, population, m)."""
    if isinstance(model, Model):
        return {"moments": by_population[..., 0, :], "population_moments": None}
    return {"moments": model.shares @ by_population, "population_moments": by_population}


class ByPopulation:
    """For a result with the fields of ``moment_fields``. A Model's needs only its ``moments``."""

    model: Any
    moments: NDArray[np.complex128]
    population_moments: NDArray[np.complex128] | None

    @property
    def populations(self) -> dict[str, PopulationMoments]:
        """Each population's own ``Z``, ``R``, ``psi`` and ``moments``, by name."""
        each = np.moveaxis(self._by_population, -2, 0)
        return dict(zip(self.model.names, map(PopulationMoments, each), strict=True))

    @property
    def _by_population(self) -> NDArray[np.complex128]:
        if self.population_moments is None:
            return self.moments[..., None, :]
        return self.population_moments

    def _population_columns(self) -> dict[str, Any]:
        """The columns that a network adds to a table, such as "core.R"."""
        if self.population_moments is None:
            return {}
        return {
            f"{name}.{column}": values
            for name, own in self.populations.items()
            for column, values in _order_columns(own).items()
        }

    def _exported(self) -> dict[str, tuple[Any, tuple[str, ...]]]:
        exported = super()._exported()  # type: ignore[misc]
        if self.population_moments is None:
            return exported
        declared = {f.name: f.metadata for f in dataclasses.fields(self)}  # type: ignore[arg-type]
        axes, Z = declared["population_moments"]["dimensions"][:-1], self.population_moments[..., 0]
        return exported | {
            "population": (np.array(self.model.names), ("population",)),
            "population_Z": (Z, axes),
            "population_R": (abs(Z), axes),
            "population_psi": (np.angle(Z), axes),
        }


class MomentSeries(ByPopulation):
    """``moments`` holds Z_m along its last axis. ``remaining`` are the times still to come."""

    t: NDArray[np.float64]
    remaining: NDArray[np.float64] | None

    @property
    def Z(self) -> NDArray[np.complex128]:
        return self.moments[..., 0]

    @property
    def R(self) -> NDArray[np.float64]:
        return np.abs(self.Z)

    @property
    def psi(self) -> NDArray[np.float64]:
        """The mean phase, in (−π, π]."""
        return np.angle(self.Z)

    @property
    def m(self) -> NDArray[np.int64]:
        """The harmonics along the last axis of ``moments``."""
        return np.arange(1, self.moments.shape[-1] + 1)

    @property
    def complete(self) -> bool:
        """False for a run that was stopped, which ``resume`` finishes."""
        return self.remaining is None

    def _all_times(self) -> NDArray[np.float64]:
        return self.t if self.remaining is None else np.append(self.t, self.remaining)

    def _columns(self) -> dict[str, NDArray]:
        return {"t": self.t} | _order_columns(self) | self._population_columns()


def _order_columns(of: PopulationMoments | MomentSeries) -> dict[str, Any]:
    higher = {f"Z{m + 1}": of.moments[..., m] for m in range(1, of.moments.shape[-1])}
    return {"R": of.R, "psi": of.psi, "Z": of.Z} | higher
