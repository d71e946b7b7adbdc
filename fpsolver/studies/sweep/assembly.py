"""The outcomes of the points, gathered into labelled arrays."""

import functools
import math
from typing import Any

import numpy as np

from fpsolver import checks
from fpsolver.studies.sweep.grid import Grid
from fpsolver.studies.sweep.result import Sweep
from fpsolver.studies.sweep.summaries import Summary, Variable
from fpsolver.studies.sweep.tasks import Job, Outcome

_MISSING = {"b": False, "i": -1, "f": math.nan, "c": complex(math.nan, math.nan)}
_UNFINISHED = Outcome({}, "not computed: the sweep was interrupted")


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
