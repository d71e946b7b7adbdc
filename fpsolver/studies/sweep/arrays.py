"""The result of ``sweep``: the outcomes of its points, gathered into labelled arrays."""

from __future__ import annotations

import functools
import math
from dataclasses import dataclass
from typing import TYPE_CHECKING, Any, ClassVar

import numpy as np
from numpy.typing import NDArray

from fpsolver import checks
from fpsolver.result import Result, labelled
from fpsolver.studies.sweep.grid import Grid
from fpsolver.studies.sweep.summaries import Summary, Variable
from fpsolver.studies.sweep.tasks import Job, Outcome

if TYPE_CHECKING:
    from matplotlib.axes import Axes

_MISSING = {"b": False, "i": -1, "f": math.nan, "c": complex(math.nan, math.nan)}
_UNFINISHED = Outcome({}, "not computed: the sweep was interrupted")


@dataclass(frozen=True, eq=False, repr=False, kw_only=True)
class Sweep(Result, kind="sweep"):
    """Arrays by name, as ``result["R"]`` or ``result.R``, with the swept parameters first.

    Attributes
    ----------
    over : tuple of str
        The swept parameters. Each is itself an array of its values.
    data, dimensions : dict
        Every array, and the names of its dimensions. A network adds ``population``, the names,
        and arrays such as ``population_R``. ``result["core.R"]`` is one population's part of that.
    failed, failure : ndarray
        Where a point failed, and why. Its values are NaN (−1 for integers, False for flags).
    warning : ndarray
        What the task warned of at each point.
    model : Model or Network
        The model before the swept values replace its own.

    Examples
    --------
    >>> result = fp.sweep("threshold", fp.Model(gamma=1), over={"gamma": [0, 1]}, workers=1)
    >>> result.Kc.round(4)
    array([1.5958, 1.164 ])
    """

    task: str
    over: tuple[str, ...]
    dimensions: dict[str, list[str]]
    data: dict[str, NDArray[Any]] = labelled()
    settings: dict[str, Any]

    # The variables that every sweep has.
    _status: ClassVar = ("failed", "failure", "warning")

    def __post_init__(self) -> None:
        for values in self.data.values():
            values.flags.writeable = False

    def __getitem__(self, name: str) -> NDArray[Any]:
        owner, _, own = str(name).rpartition(".")
        if owner in self.model.names and (key := f"population_{own}") in self.data:
            axis = self.dimensions[key].index("population")
            return self.data[key].take(self.model.names.index(owner), axis)
        if name not in self.data:
            raise KeyError(f"this sweep has no {name!r}; it has {', '.join(self.data)}")
        return self.data[name]

    def __getattr__(self, name: str) -> NDArray[Any]:
        if name.startswith("__") or name in ("data", "model"):
            raise AttributeError(name)
        try:
            return self[name]
        except KeyError as error:
            raise AttributeError(*error.args) from None

    def __dir__(self) -> list[str]:
        return [*super().__dir__(), *self.data]

    def plot(self, ax: Axes | None = None, variable: str | None = None, **at: float) -> Axes:
        """Draw curves, or a phase diagram if two parameters have six values or more.

        Parameters
        ----------
        ax : Axes, optional
            Where to draw. By default, a new figure.
        variable : str, optional
            What to draw, such as "frequency" or "core.R". By default, the task's main variable.
        **at
            With more than two swept parameters, the values of the others, as in ``plot(D=0.1)``.
        """
        from fpsolver.plotting.sweep import plot_sweep

        return plot_sweep(self, ax, variable, at)

    def __repr__(self) -> str:
        grid = " x ".join(f"{len(self[name])} {name}" for name in self.over)
        names = ", ".join(self._variables()) or "no values"
        failed = f"; {self.failed.sum()} failed" if self.failed.any() else ""
        return f"Sweep({self.task} over {grid}: {names}{failed})"

    def _variables(self, *, scalar: bool = False) -> list[str]:
        """The task's own variables, or only those with one value per point."""
        return [
            name
            for name, axes in self.dimensions.items()
            if axes != [name] and name not in self._status
            if not scalar or tuple(axes) == self.over
        ]

    def _population_variables(self, variable: str) -> list[str]:
        """The names, such as "core.R", of each population's own ``variable``, if it has one."""
        if self.dimensions.get(f"population_{variable}") != [*self.over, "population"]:
            return []
        return [f"{name}.{variable}" for name in self.model.names]

    def _table(self) -> dict[str, Any]:
        """One row for each point, and for each place along any further dimension."""
        lengths = {
            axis: length
            for name, axes in self.dimensions.items()
            for axis, length in zip(axes, self[name].shape, strict=True)
        }
        rows = math.prod(lengths.values())
        checks.within_memory(16 * rows, f"a table of {rows:,} rows", "save it as HDF5")
        labels = {axis: self.data.get(axis, np.arange(lengths[axis])) for axis in lengths}
        columns = {}
        for name in (*labels, *self._variables(), "failure", "warning"):
            axes = [name] if name in labels else self.dimensions[name]
            values = labels[name] if name in labels else self[name]
            values = values.transpose([axes.index(axis) for axis in lengths if axis in axes])
            columns[name] = values.reshape([lengths[a] if a in axes else 1 for a in lengths])
        return columns


def check_size(values: Summary, grid: Grid) -> None:
    """Refuse a sweep whose points, if all were like this one, would not fit."""
    size = 2 * grid.size * sum(variable.values.nbytes for variable in values.values())
    checks.within_memory(size, "the results of this sweep", "use fewer points, times or replicas")


def assemble(job: Job, grid: Grid, outcomes: dict[int, Outcome], settings: dict[str, Any]) -> Sweep:
    ordered = [outcomes.get(number, _UNFINISHED) for number in range(grid.size)]
    found: dict[str, dict[int, Variable]] = {}
    for number, outcome in enumerate(ordered):
        for name, variable in outcome.values.items():
            found.setdefault(name, {})[number] = variable
    over = tuple(grid.axes)
    arrays = {name: Variable((name,), values) for name, values in grid.axes.items()}
    for name, variables in found.items():
        dimensions = max((variable.dimensions for variable in variables.values()), key=len)
        if dimensions == (name,):
            arrays[name] = next(iter(variables.values()))
        else:
            arrays[name] = Variable(over + dimensions, _stack(variables, grid, len(dimensions)))
    failure = np.reshape([outcome.failure for outcome in ordered], grid.shape)
    warning = np.reshape([outcome.warning for outcome in ordered], grid.shape)
    status = {"failed": failure != "", "failure": failure, "warning": warning}
    arrays |= {name: Variable(over, values) for name, values in status.items()}
    return Sweep(
        model=job.model,
        task=job.name,
        over=over,
        dimensions={name: list(variable.dimensions) for name, variable in arrays.items()},
        data={name: variable.values for name, variable in arrays.items()},
        settings=settings,
    )


def _stack(variables: dict[int, Variable], grid: Grid, depth: int) -> np.ndarray:
    """One array over the grid. Points with fewer values than others, or with none, are padded."""
    parts = {n: np.array(variable.values, ndmin=depth) for n, variable in variables.items()}
    dtype = functools.reduce(np.promote_types, {part.dtype for part in parts.values()})
    dtype = np.dtype(np.int64) if dtype.kind == "u" else dtype
    shape = [max(lengths) for lengths in zip(*(p.shape for p in parts.values()), strict=True)]
    stacked = np.full((grid.size, *shape), _MISSING[dtype.kind], dtype)
    for number, part in parts.items():
        stacked[number, ...][tuple(map(slice, part.shape))] = part
    return stacked.reshape(*grid.shape, *shape)
