"""The grid of a sweep, and the seed of each of its points."""

import hashlib
import math
from collections.abc import Mapping
from typing import Any

import numpy as np

from fpsolver import checks
from fpsolver.model import System
from fpsolver.model.parameters import check_parameter

MOST_POINTS = 250_000


class Grid:
    """Points are numbered with the last axis running fastest."""

    def __init__(self, over: Any, model: System) -> None:
        if not isinstance(over, Mapping) or not over:
            raise ValueError(
                f'over must give the values of parameters, like {{"K": [1, 2, 3]}}, not {over!r}'
            )
        for name in over:
            try:
                check_parameter(model, name)
            except ValueError as error:
                raise ValueError(f"each name in over must be a parameter, but {error}") from None
        if "K" in over and "reduced_coupling" in over:
            raise ValueError("over gives the coupling twice: keep K or reduced_coupling")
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


def seed_at(seed: int, point: dict[str, float]) -> int:
    """A seed that depends on the point's values alone: not on the grid, or on the order of work.

    It has 48 bits, so that it survives a spreadsheet or JSON.
    """
    values = sorted((name, (value + 0.0).hex()) for name, value in point.items())
    return int.from_bytes(hashlib.sha256(f"{seed} {values}".encode()).digest()[:6], "big")
