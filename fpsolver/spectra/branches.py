"""Eigenvalues followed along K or γ, through their collisions."""

from collections.abc import Callable
from dataclasses import dataclass
from itertools import pairwise
from typing import TYPE_CHECKING, Any

import numpy as np
from numpy.typing import ArrayLike, NDArray

from fpsolver import checks
from fpsolver.model import Model, require_unforced
from fpsolver.result import Result, array
from fpsolver.spectra.incoherence import checked_count, mode_values
from fpsolver.spectra.matrix import checked_mode, mode_gain
from fpsolver.spectra.tracking import Station, collisions_in, is_doubtful, links, walk

if TYPE_CHECKING:
    from matplotlib.axes import Axes
    from matplotlib.figure import Figure

# More points than any figure shows, and about ten minutes of work.
_MAX_POINTS = 10_000
# This many values are followed beyond those asked for, to see which enter and which leave.
_SPARE = 2


@dataclass(frozen=True, eq=False, repr=False, kw_only=True)
class EigenvalueBranches(Result, kind="eigenvalue_branches"):
    """``eigenvalues[i, b]`` is branch b of mode ``n`` where ``parameter`` is ``values[i]``.

    Each row holds the rightmost eigenvalues, and each column is one continuous branch. A branch
    is NaN where it is not among the rightmost. At the parameter values in ``collisions``, two
    real branches meet at ``collision_eigenvalues`` and become a complex pair, or the reverse.

    ``doubtful[i]`` is true if the step to point i was too long to follow with certainty. The
    values are still right, but in that step branches may break or swap, and collisions be missed.
    """

    n: int
    parameter: str
    values: NDArray[np.float64] = array("point")
    eigenvalues: NDArray[np.complex128] = array("point", "branch")
    errors: NDArray[np.float64] = array("point", "branch")
    doubtful: NDArray[np.bool_] = array("point")
    collisions: NDArray[np.float64] = array("collision")
    collision_eigenvalues: NDArray[np.float64] = array("collision")

    def plot(self, ax: "Axes | None" = None) -> "Axes":
        """Draw the growth rates against the parameter. Complex branches are dashed."""
        from fpsolver.plotting.branches import plot_growth

        return plot_growth(self, ax)

    def __repr__(self) -> str:
        doubts = f", {self.doubtful.sum()} doubtful steps" if self.doubtful.any() else ""
        return (
            f"EigenvalueBranches(n={self.n}, {self.parameter} from {self.values[0]:g} to "
            f"{self.values[-1]:g}, {self.eigenvalues.shape[1]} branches, "
            f"{self.collisions.size} collisions{doubts})"
        )

    def _table(self) -> dict[str, Any]:
        point, branch = np.nonzero(~np.isnan(self.eigenvalues))
        return {
            self.parameter: self.values[point],
            "branch": branch,
            "eigenvalue": self.eigenvalues[point, branch],
            "error": self.errors[point, branch],
            "doubtful": self.doubtful[point],
        }

    def _compose(self, figure: "Figure") -> None:
        from fpsolver.plotting.branches import compose

        compose(self, figure)


def eigenvalue_branches(
    model: Model,
    n: int = 1,
    *,
    K: ArrayLike | None = None,
    gamma: ArrayLike | None = None,
    count: int = 6,
    progress: Callable[[float], None] | None = None,
) -> EigenvalueBranches:
    """Follow the ``count`` rightmost eigenvalues of mode ``n`` along a list of ``K`` or ``gamma``.

    Every value is as accurate as in ``spectrum``. Steps are shortened wherever it is unclear which
    value continues which. At a collision both continuations are right, and one is chosen.
    A step that is too long even when cut in 64 is marked ``doubtful``: give more values there.
    """
    require_unforced(model, "this spectrum")
    n, count = checked_mode(n), checked_count(count)
    name, values = _checked_path(K, gamma)
    ends = [model.replace(**{name: value}) for value in (values[0], values[-1])]
    real = not any(mode_gain(end, n).imag for end in ends)

    def solve(at: float, near: Station | None) -> Station:
        guesses = None if near is None else near.eigenvalues
        found = mode_values(model.replace(**{name: at}), n, count + _SPARE, "auto", near=guesses)
        return Station(at, found.eigenvalues, found.errors)

    stations = [solve(values[0], None)]
    labels = [np.arange(stations[0].eigenvalues.size)]
    fresh = labels[0].size
    collisions: list[tuple[float, float]] = []
    doubtful = [False]
    for at in values[1:]:
        earlier = len(collisions)
        path, label = walk(solve, stations[-1], solve(at, stations[-1]), count), labels[-1]
        for before, after in pairwise(path):
            old, new = links(before, after)
            carried, label = label[old], fresh + np.arange(after.eigenvalues.size)
            label[new], fresh = carried, fresh + label.size
            if real:
                collisions += collisions_in(solve, before, after, count)
        doubtful.append(is_doubtful(path, count, len(collisions) - earlier, real=real))
        stations.append(path[-1])
        labels.append(label)
        if progress:
            progress(len(stations) / values.size)
    eigenvalues, errors = _columns(stations, labels, count)
    where, meeting = np.reshape(collisions, (-1, 2)).T
    return EigenvalueBranches(
        model=model,
        n=n,
        parameter=name,
        values=values,
        eigenvalues=eigenvalues,
        errors=errors,
        doubtful=np.array(doubtful),
        collisions=where,
        collision_eigenvalues=meeting,
    )


def _checked_path(K: Any, gamma: Any) -> tuple[str, NDArray[np.float64]]:
    if (K is None) == (gamma is None):
        raise ValueError("give the values of one parameter to follow: K=[...] or gamma=[...]")
    name, given = ("K", K) if gamma is None else ("gamma", gamma)
    length = len(given) if isinstance(given, range) or np.ndim(given) == 1 else 0
    if not 2 <= length <= _MAX_POINTS:
        raise ValueError(f"{name} must be a flat list of 2 to {_MAX_POINTS:,} values")
    values = checks.real_array(name, given)
    if not (np.all(np.diff(values) > 0) or np.all(np.diff(values) < 0)):
        raise ValueError(f"{name} must rise or fall throughout: sort it and drop repeats")
    return name, values


def _columns(
    stations: list[Station], labels: list[NDArray[np.intp]], count: int
) -> tuple[NDArray[np.complex128], NDArray[np.float64]]:
    """Eigenvalues and errors, with one column for each label that is ever among the rightmost."""
    shown = dict.fromkeys(np.concatenate([label[:count] for label in labels]).tolist())
    column = {label: index for index, label in enumerate(shown)}
    eigenvalues = np.full((len(stations), len(column)), complex(np.nan, np.nan))
    errors = np.full(eigenvalues.shape, np.nan)
    for row, (station, label) in enumerate(zip(stations, labels, strict=True)):
        columns = [column[one] for one in label[:count]]
        eigenvalues[row, columns] = station.eigenvalues[:count]
        errors[row, columns] = station.errors[:count]
    return eigenvalues, errors
