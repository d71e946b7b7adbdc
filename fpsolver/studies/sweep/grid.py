"""The grid of a sweep, and the model and seed of each of its points."""

import dataclasses
import hashlib
import math
from collections.abc import Mapping
from typing import Any

import numpy as np

from fpsolver import checks
from fpsolver.model import Model
from fpsolver.theory.threshold import coupling_from_reduced

_OF_MODEL = ("K", "gamma", "sigma", "mu", "D")
_OF_FORCING = ("forcing_strength", "forcing_frequency")
PARAMETERS = (*_OF_MODEL, "reduced_coupling", "lag", *_OF_FORCING)
MOST_POINTS = 250_000


class Grid:
    """Points are numbered with the last axis running fastest."""

    def __init__(self, over: Any, model: Model) -> None:
        if not isinstance(over, Mapping) or not over:
            raise ValueError(
                f'over must give the values of parameters, like {{"K": [1, 2, 3]}}, not {over!r}'
            )
        for name in over:
            checks.choice("each name in over", name, PARAMETERS)
        if "K" in over and "reduced_coupling" in over:
            raise ValueError("over gives the coupling twice: keep K or reduced_coupling")
        if over.keys() & _OF_FORCING and len(model.forcing) != 1:
            raise ValueError("over can vary a forcing only if the model has exactly one")
        self.size = math.prod(_length(name, values) for name, values in over.items())
        if self.size > MOST_POINTS:
            raise ValueError(
                f"over has {self.size:,} points, past the limit of {MOST_POINTS:,}: use fewer "
                "values, or several sweeps"
            )
        self.axes = {name: checks.real_array(f"over: {name}", over[name]) for name in over}
        for name, values in self.axes.items():
            if values.ndim != 1 or np.unique(values).size < values.size:
                raise ValueError(f"over: {name} must be a flat list with no value repeated")
        self.shape = tuple(map(len, self.axes.values()))

    def point(self, index: int) -> dict[str, float]:
        places = zip(self.axes.items(), np.unravel_index(index, self.shape), strict=True)
        return {name: float(values[place]) for (name, values), place in places}


def _length(name: str, values: Any) -> int:
    try:
        if len(values):
            return len(values)
    except TypeError:
        pass
    raise ValueError(f"over: {name} must be a list of one or more values, not {values!r}")


def model_at(model: Model, point: dict[str, float]) -> Model:
    model = model.replace(**{name: point[name] for name in _OF_MODEL if name in point})
    if "lag" in point:
        lags = (point["lag"], *model.coupling.lags[1:])
        model = model.replace(coupling=dataclasses.replace(model.coupling, lags=lags))
    changes = {name.removeprefix("forcing_"): point[name] for name in _OF_FORCING if name in point}
    if changes:
        model = model.replace(forcing=(dataclasses.replace(model.forcing[0], **changes),))
    if "reduced_coupling" in point:
        model = model.replace(K=coupling_from_reduced(model, point["reduced_coupling"]))
    return model


def seed_at(seed: int, point: dict[str, float]) -> int:
    """A seed that depends on the point's values alone: not on the grid, or on the order of work.

    It has 48 bits, so that it survives a spreadsheet or JSON.
    """
    values = sorted((name, (value + 0.0).hex()) for name, value in point.items())
    return int.from_bytes(hashlib.sha256(f"{seed} {values}".encode()).digest()[:6], "big")
