"""Profile likelihoods by differential evolution.

The likelihood of a dish has long, curved valleys that run into the edges of the parameter space,
where a local optimiser stalls. So the search keeps the best point in each slice of each quantity,
and breeds new points from those. The kept points end up tracing the profiles.
"""

from __future__ import annotations

from collections.abc import Callable
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from fpsolver.recordings.estimate import LEVEL, Array

# Profiles are followed up to this deviance, in so many slices.
_REACH, _SLICES = 9.0, 24
_BROOD = 500
# So many of the best points always breed, which keeps the search going while few are in reach.
_BEST = 24

# Takes points in the unit cube, shaped (point, axis). Gives the deviance, and (point, quantity).
Objective = Callable[[Array], tuple[Array, Array]]


class Cloud(NamedTuple):
    """Points in the order of their deviance, with their quantities, none of which is negative."""

    points: Array
    deviance: Array
    quantities: Array

    def within(self, level: float) -> Cloud:
        count = np.searchsorted(self.deviance, self.deviance[0] + level, side="right")
        return Cloud(*(values[:count] for values in self))

    def profile(self, column: int, *, endless: bool) -> tuple[Array, Array]:
        """If ``endless``, the rise at the top is due to the cube's edge, and is left out."""
        kept = self._lowest(column)
        if endless:
            kept = kept[: np.flatnonzero(self.deviance[kept] <= self.deviance[0] + LEVEL)[-1] + 1]
        else:  # a steep rise may lie within one slice
            kept = np.append(kept, self.within(_REACH).quantities[:, column].argmax())
        return self.quantities[kept, column], self.deviance[kept] - self.deviance[0]

    def _lowest(self, column: int) -> NDArray[np.intp]:
        """The best point of each slice and the outermost ones, by rising quantity."""
        x = self.within(_REACH).quantities[:, column]
        inside = x[: self.within(LEVEL).deviance.size]
        # Slices widen with the value, since a quantity may range from 0 over many decades.
        place = np.arcsinh(x / (np.median(x) or x.max() or 1.0))
        slices = ((place - place.min()) * _SLICES / (np.ptp(place) or 1.0)).astype(int)
        ends = [inside.argmin(), inside.argmax(), x.argmin()]
        kept = np.union1d(np.unique(slices, return_index=True)[1], ends)
        return kept[np.argsort(x[kept])]


def explore(objective: Objective, starts: Array, generations: int) -> Cloud:
    """The points near the least deviance. The same arguments give the same points."""
    rng = np.random.default_rng(0)
    cloud = _sorted(Cloud(starts, *objective(starts)))
    for _ in range(generations):
        columns = np.flatnonzero(np.ptp(cloud.quantities, axis=0)).tolist()
        rows = [np.arange(min(_BEST, len(cloud.points))), *map(cloud._lowest, columns)]
        parents = cloud.points[np.concatenate(rows)]
        count = len(parents)
        base = rng.integers(count, size=_BROOD)
        # Neighbours on a profile differ along its valley; any two points give the other ways.
        pair = np.where(
            rng.random(_BROOD) < 0.5,
            (base + rng.integers(-3, 4, (2, _BROOD))) % count,
            rng.integers(count, size=(2, _BROOD)),
        )
        step = parents[pair[0]] - parents[pair[1]]
        jitter = rng.standard_normal(step.shape) * (parents.std(axis=0) + 1e-4)
        step += jitter * (rng.random(step.shape) < 0.3) * rng.random((_BROOD, 1)) ** 2
        children = np.clip(parents[base] + 1.5 * rng.random((_BROOD, 1)) * step, 0, 1)
        brood = Cloud(children, *objective(children))
        cloud = _sorted(Cloud(*map(np.concatenate, zip(cloud, brood, strict=True))))
    return cloud


def _sorted(cloud: Cloud) -> Cloud:
    order = np.argsort(cloud.deviance, kind="stable")
    in_reach = np.count_nonzero(cloud.deviance <= cloud.deviance[order[0]] + _REACH)
    return Cloud(*(values[order[: max(in_reach, _BEST)]] for values in cloud))
