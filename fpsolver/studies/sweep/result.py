"""The result of ``sweep``."""

import math
from dataclasses import dataclass
from typing import TYPE_CHECKING, Any, ClassVar

import numpy as np
from numpy.typing import NDArray

from fpsolver import checks
from fpsolver.result import Result, labelled

if TYPE_CHECKING:
    from matplotlib.axes import Axes


@dataclass(frozen=True, eq=False, repr=False, kw_only=True)
class Sweep(Result, kind="sweep"):
    """Arrays by name, as ``result["R"]`` or ``result.R``, with the swept parameters first.

    ``over`` names those parameters, and each is itself an array of its values. ``dimensions`` gives
    the dimensions of every array in ``data``. Where a point has ``failed``, ``failure`` gives the
    reason, and its values are NaN (−1 for integers, False for flags). ``warning`` holds what its
    task warned of. ``model`` is the model before the swept values replace its own.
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
        if name not in self.data:
            raise KeyError(f"this sweep has no {name!r}; it has {', '.join(self.data)}")
        return self.data[name]

    def __getattr__(self, name: str) -> NDArray[Any]:
        if name.startswith("__") or name == "data":
            raise AttributeError(name)
        try:
            return self[name]
        except KeyError as error:
            raise AttributeError(*error.args) from None

    def __dir__(self) -> list[str]:
        return [*super().__dir__(), *self.data]

    def plot(self, ax: "Axes | None" = None, variable: str | None = None, **at: float) -> "Axes":
        """Draw curves or a phase diagram of ``variable``, by default the task's main one.

        With more than two swept parameters, fix the others, as in ``plot(D=0.1)``.
        """
        from fpsolver.plotting.sweep import plot_sweep

        return plot_sweep(self, ax, variable, at)

    def __repr__(self) -> str:
        grid = " × ".join(f"{len(self[name])} {name}" for name in self.over)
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
