"""Draw oscillators from an initial condition."""

from __future__ import annotations

import math
from collections.abc import Callable
from typing import Any

import numpy as np
from numpy.typing import NDArray

from fpsolver.model import Model, System
from fpsolver.model.initial import ComputedState, Density, InPhase, VonMises, per_population

Array = NDArray[np.float64]
# Oscillators drawn at once, which bounds temporary memory and the wait for Ctrl-C.
_BATCH = 2**18
# Cells per axis of a table at first, and how many each refinement adds where the mass is. The
# moments of a smooth density are then right to _TABLE_ERROR, far inside any sampling error.
_CELLS, _ADDED_CELLS, _REFINEMENTS = 512, 512, 2
_TABLE_ERROR = 2e-5
# A function is sought out to sinh(10) = 11,000 σ from μ, on cells that widen with the distance.
_SEARCH_REACH = 10.0
# Oscillators cannot carry negative density. Dropping more than this would show in a large run.
_MAX_NEGATIVE_MASS = 1e-3
# A table whose mass is less sure than this has not resolved its function.
_MAX_ROUGHNESS = 0.05


class Sampler:
    """Draws each population from its start.

    ``spreads`` are their rms of f − μ, and ``error`` bounds the bias of a moment of a sample.
    ``fingerprint`` tells apart two densities that go by one name.
    """

    def __init__(self, initial: Any, model: System) -> None:
        self._starts, self._members = per_population(initial, model), model.members
        self._last: tuple[Any, _Table] | None = None
        self.spreads, self.error = [], 0.0
        self.fingerprint: list[float] = []
        for start, member in zip(self._starts, self._members, strict=True):
            if isinstance(start, VonMises | InPhase):
                mean, deviation = start.frequencies(member)
                self.spreads.append(math.hypot(mean - member.mu, deviation))
                continue
            table = self._table(start, member)
            self.spreads.append(table.spread)
            self.error = max(self.error, table.error)
            self.fingerprint += table.fingerprint

    def fill(self, phi: Array, f: Array, places: list[slice], seed: int, streams: range) -> None:
        """Fill the rows of ``phi`` and ``f``, each from its stream, population by population."""
        for a, (start, member) in enumerate(zip(self._starts, self._members, strict=True)):
            for r, stream in enumerate(streams):
                key = np.array([seed, stream], np.uint64)
                random = np.random.Generator(np.random.Philox(key=key, counter=[0, 0, 0, a]))
                for first in range(places[a].start, places[a].stop, _BATCH):
                    batch = r, slice(first, min(first + _BATCH, places[a].stop))
                    phi[batch], f[batch] = self._draw(start, member, random, phi[batch].size)

    def _draw(
        self, start: Any, member: Model, random: np.random.Generator, count: int
    ) -> tuple[Array, Array]:
        if not isinstance(start, VonMises | InPhase):
            return self._table(start, member).draw(random, count)
        phi = np.full(count, math.remainder(start.centre, 2 * math.pi))
        if isinstance(start, VonMises):
            phi += random.vonmises(0.0, start.concentration, count)
        return phi, random.normal(*start.frequencies(member), count)

    def _table(self, start: Any, member: Model) -> _Table:
        """Only the last is kept, since a table takes some 20 MB."""
        key = id(start), member.mu, member.sigma
        if self._last is None or self._last[0] != key:
            self._last = key, _Table(start, member)
        return self._last[1]


class _Table:
    """A function or a computed state, as the masses of cells in φ and f."""

    def __init__(self, start: Any, model: Model) -> None:
        if isinstance(start, Density):
            self._phi, self._f, mass = _tabulate_function(start, model)
        else:
            self._phi, self._f, mass = _tabulate_state(start)
        negative = -mass[mass < 0].sum() / mass.sum()
        if negative > _MAX_NEGATIVE_MASS:
            raise ValueError(
                f"the initial density has negative ripples of mass {negative:.2g}, which "
                "oscillators cannot represent: compute the state with more modes or a later "
                "time, or simulate from the start of its run"
            )
        mass = np.maximum(mass, 0)
        self._cumulative = np.cumsum(mass) / mass.sum()
        offsets = _middles(self._f) - model.mu
        self.spread = math.sqrt(np.average(offsets**2, weights=mass.sum(axis=0)))
        waves = np.exp(1j * np.outer([1, 2], _middles(self._phi)))
        weights = np.exp(1j * offsets / (self.spread or 1.0))
        self.fingerprint = (waves @ mass @ weights / mass.sum()).view(float).tolist()
        self.error = _TABLE_ERROR + 2 * float(negative)

    def draw(self, random: np.random.Generator, count: int) -> tuple[Array, Array]:
        cells = np.searchsorted(self._cumulative[:-1], random.random(count), side="right")
        row, column = np.divmod(cells, self._f.size - 1)
        phi = random.uniform(self._phi[row], self._phi[row + 1])
        return phi, random.uniform(self._f[column], self._f[column + 1])


def _tabulate_state(state: ComputedState) -> tuple[Array, Array, Array]:
    if state.model.members[0].sigma == 0:
        table = _tabulate(
            lambda phi, _: state.phase_marginal(phi)[:, None], _only(state.model.members[0].mu)
        )
    else:
        table = _tabulate(state.density, np.linspace(*state.frequency_range(), _CELLS + 1))
    phi, f, values = table
    return phi, f, values * _areas(phi, f)


def _tabulate_function(density: Density, model: Model) -> tuple[Array, Array, Array]:
    search = model.mu + model.sigma * np.sinh(_SEARCH_REACH * np.linspace(-1, 1, 2 * _CELLS + 1))
    with np.errstate(over="ignore", under="ignore"):  # far tails, such as 1/cosh(f)
        phi, f, values = _tabulate(density.on_grid, search if model.sigma else _only(model.mu))
    mass = values * _areas(phi, f)
    # Second differences bound the error of the midpoint rule, at a jump too.
    bends = sum(
        abs(np.diff(values, 2, axis, values.take([0], axis), values.take([-1], axis)))
        for axis in (0, 1)
    )
    roughness = float(np.sum(bends * _areas(phi, f)))
    if roughness > _MAX_ROUGHNESS * mass.sum():
        raise ValueError(
            "the initial Density varies too sharply to be tabulated: smooth it, or describe a "
            "narrow peak with VonMises(...) or InPhase()"
        )
    density.divisor(float(mass.sum()), roughness)
    return phi, f, mass


def _tabulate(function: Callable[[Array, Array], Array], f: Array) -> tuple[Array, Array, Array]:
    """The edges of cells in φ and in f, and the function at their middles."""
    phi = np.linspace(-np.pi, np.pi, _CELLS + 1)
    values = function(_middles(phi), _middles(f))
    for _ in range(_REFINEMENTS):
        mass = abs(values) * _areas(phi, f)
        if mass.any():
            phi, f = _refined(phi, mass.sum(axis=1)), _refined(f, mass.sum(axis=0))
            values = function(_middles(phi), _middles(f))
    return phi, f, values


def _refined(edges: Array, mass: Array) -> Array:
    """Cut cells in proportion to the mass in and beside them, since a jump may hide next door."""
    if mass.size == 1:
        return edges
    nearby = np.convolve(mass, np.ones(3), "same")
    parts = 1 + np.rint(_ADDED_CELLS * nearby / nearby.sum()).astype(int)
    cuts = np.append(0, np.cumsum(parts))
    return np.interp(np.arange(cuts[-1] + 1), cuts, edges)


def _only(frequency: float) -> Array:
    """The edges of one cell of no width, for σ = 0."""
    return np.full(2, frequency)


def _middles(edges: Array) -> Array:
    return (edges[1:] + edges[:-1]) / 2


def _areas(phi: Array, f: Array) -> Array:
    return np.outer(np.diff(phi), np.diff(f) if f.size > 2 else 1.0)
