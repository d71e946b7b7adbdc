"""What an estimator reports about one population: one row of a ``Fit``."""

import math
from collections.abc import Callable
from dataclasses import dataclass, field

import numpy as np
from numpy.typing import NDArray

from fpsolver.model import Model

PARAMETERS = ("period", "sigma", "gamma", "D", "K")
# What has an estimate, an interval and a profile.
QUANTITIES = (*PARAMETERS, "K/Kc")
RHYTHMIC, NO_RHYTHM, FAILED = "rhythmic", "no rhythm", "not fitted"
# The 95% point of χ² with one degree of freedom, where a profile ends its interval.
LEVEL = 3.84

Array = NDArray[np.float64]
Progress = Callable[[float], None]


@dataclass(frozen=True, kw_only=True)
class Estimate:
    """Values in hours and rad/h. Only a rhythmic population has any.

    A profile is the deviance (−2 log likelihood, from its least value) against one quantity, with
    the others refitted. ``observed``, ``fitted`` and ``baseline`` are shaped (time, curve): the
    traces of dishes, or R(t) of cells; the first is the recording
    itself unless given. ``details`` are further columns of the table, and ``notes``
    are sentences for the summary.
    """

    status: str = RHYTHMIC
    values: dict[str, float] = field(default_factory=dict)
    intervals: dict[str, tuple[float, float]] = field(default_factory=dict)
    profiles: dict[str, tuple[Array, Array]] = field(default_factory=dict)
    observed: Array | None = None
    fitted: Array | None = None
    baseline: Array | None = None
    details: dict[str, float | bool | str] = field(default_factory=dict)
    notes: tuple[str, ...] = ()


def model_of(values: dict[str, float]) -> Model:
    """The model that has these parameters."""
    sigma, gamma, D, K = (values[name] for name in PARAMETERS[1:])
    return Model(K=K, gamma=gamma, sigma=sigma, mu=2 * math.pi / values["period"], D=D)
