"""Eigenvalues followed along K or γ, through their collisions."""

from collections.abc import Callable
from dataclasses import dataclass
from itertools import combinations, pairwise
from typing import TYPE_CHECKING, Any, NamedTuple

import numpy as np
from numpy.typing import ArrayLike, NDArray
from scipy.optimize import brentq, linear_sum_assignment

from fpsolver import checks
from fpsolver.model import Model, require_unforced
from fpsolver.result import Result, array
from fpsolver.spectra.matrix import mode_gain
from fpsolver.spectra.spectrum import checked_count, checked_modes, mode_values

if TYPE_CHECKING:
    from matplotlib.axes import Axes
    from matplotlib.figure import Figure

# More points than any figure shows, and about ten minutes of work.
_MAX_POINTS = 10_000
# This many values are followed beyond those asked for, to see which enter and which leave.
_SPARE = 2
# A step is halved until each value moves less than this share of the way to any other...
_CLEAR_SHARE = 0.4
# ...but only this often, since no step is short enough at a collision.
_HALVINGS = 5


@dataclass(frozen=True, eq=False, repr=False, kw_only=True)
class EigenvalueBranches(Result, kind="eigenvalue_branches"):
    """``eigenvalues[i, b]`` is branch b of mode ``n`` where ``parameter`` is ``values[i]``.

    Each row holds the rightmost eigenvalues, and each column is one continuous branch. A branch
    is NaN where it is not among the rightmost. At the parameter values in ``collisions``, two
    real branches meet at ``collision_eigenvalues`` and become a complex pair, or the reverse.
    """

    n: int
    parameter: str
    values: NDArray[np.float64] = array("point")
    eigenvalues: NDArray[np.complex128] = array("point", "branch")
    errors: NDArray[np.float64] = array("point", "branch")
    collisions: NDArray[np.float64] = array("collision")
    collision_eigenvalues: NDArray[np.float64] = array("collision")

    def plot(self, ax: "Axes | None" = None) -> "Axes":
        """Draw the growth rates against the parameter. Complex branches are dashed."""
        from fpsolver.plotting.branches import plot_growth

        return plot_growth(self, ax)

    def __repr__(self) -> str:
        return (
            f"EigenvalueBranches(n={self.n}, {self.parameter} from {self.values[0]:g} to "
            f"{self.values[-1]:g}, {self.eigenvalues.shape[1]} branches, "
            f"{self.collisions.size} collisions)"
        )

    def _table(self) -> dict[str, Any]:
        point, branch = np.nonzero(~np.isnan(self.eigenvalues))
        return {
            self.parameter: self.values[point],
            "branch": branch,
            "eigenvalue": self.eigenvalues[point, branch],
            "error": self.errors[point, branch],
        }

    def _compose(self, figure: "Figure") -> None:
        from fpsolver.plotting.branches import compose

        compose(self, figure)


class _Station(NamedTuple):
    """The eigenvalues at one value of the parameter, rightmost first."""

    at: float
    eigenvalues: NDArray[np.complex128]
    errors: NDArray[np.float64]


_Solver = Callable[[float, _Station | None], _Station]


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
    """
    require_unforced(model, "this spectrum")
    (n,), count = checked_modes([n]), checked_count(count)
    name, values = _checked_path(K, gamma)
    ends = [model.replace(**{name: value}) for value in (values[0], values[-1])]
    real = not any(mode_gain(end, n).imag for end in ends)

    def solve(at: float, near: _Station | None) -> _Station:
        guesses = None if near is None else near.eigenvalues
        found = mode_values(model.replace(**{name: at}), n, count + _SPARE, "auto", near=guesses)
        return _Station(at, found.eigenvalues, found.errors)

    stations = [solve(values[0], None)]
    labels = [np.arange(stations[0].eigenvalues.size)]
    fresh = labels[0].size
    collisions: list[tuple[float, float]] = []
    for at in values[1:]:
        path, label = _walk(solve, stations[-1], solve(at, stations[-1]), count), labels[-1]
        for before, after in pairwise(path):
            old, new = _pairing(before, after)
            carried, label = label[old], fresh + np.arange(after.eigenvalues.size)
            label[new], fresh = carried, fresh + label.size
            if real:
                collisions += _collisions(solve, before, after, count)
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


def _distances(before: _Station, after: _Station) -> NDArray[np.float64]:
    return abs(before.eigenvalues[:, None] - after.eigenvalues)


def _pairing(before: _Station, after: _Station) -> tuple[NDArray[np.intp], NDArray[np.intp]]:
    """Which value continues which. Plain distances, unlike their squares, never shift a whole
    row of values to make room for one that has just entered."""
    return linear_sum_assignment(_distances(before, after))


def _is_clear(before: _Station, after: _Station, count: int) -> bool:
    distances = _distances(before, after)
    old, new = _pairing(before, after)
    moves = distances[old, new]
    distances[old, new] = np.inf
    rivals = np.minimum(
        distances.min(1, initial=np.inf)[old], distances.min(0, initial=np.inf)[new]
    )
    return bool(np.all((moves <= _CLEAR_SHARE * rivals)[np.minimum(old, new) < count]))


def _walk(
    solve: _Solver, start: _Station, end: _Station, count: int, halvings: int = _HALVINGS
) -> list[_Station]:
    """Stations from ``start`` to ``end``, close enough to link."""
    if halvings == 0 or _is_clear(start, end, count):
        return [start, end]
    middle = solve((start.at + end.at) / 2, start)
    first = _walk(solve, start, middle, count, halvings - 1)
    return first[:-1] + _walk(solve, middle, end, count, halvings - 1)


def _is_real(station: _Station) -> NDArray[np.bool_]:
    return abs(station.eigenvalues.imag) <= station.errors


def _collisions(
    solve: _Solver, before: _Station, after: _Station, count: int
) -> list[tuple[float, float]]:
    """Where, within one short step, two real values become a complex pair or the reverse."""
    old, new = _pairing(before, after)
    changed = np.flatnonzero(_is_real(before)[old] != _is_real(after)[new])
    found = []
    for chosen in map(list, combinations(changed, 2)):
        pairs = before.eigenvalues[old[chosen]], after.eigenvalues[new[chosen]]
        real, split = sorted(pairs, key=lambda pair: abs(pair[0].imag))
        conjugate = abs(split[0] - split[1].conjugate()) < 1e-3 * abs(split[0].imag)
        if conjugate and min(*old[chosen], *new[chosen]) < count:
            found += _locate(solve, before, after, real.mean().real, split.mean().real)
    return found


def _locate(
    solve: _Solver, before: _Station, after: _Station, *centres: float
) -> list[tuple[float, float]]:
    """The zero of (λ₁ − λ₂)², which is smooth where the eigenvalues themselves are not."""
    known = {before.at: before, after.at: after}

    def pair(at: float) -> NDArray[np.complex128]:
        if at not in known:
            known[at] = solve(at, before)
        values = known[at].eigenvalues
        return values[np.argsort(abs(values - np.mean(centres)))[:2]]

    def discriminant(at: float) -> float:
        return float((np.diff(pair(at))[0] ** 2).real)

    if discriminant(before.at) * discriminant(after.at) > 0:
        return []
    at = brentq(
        discriminant, before.at, after.at, xtol=1e-13 * abs(after.at - before.at), rtol=1e-13
    )
    return [(at, pair(at).mean().real)]


def _columns(
    stations: list[_Station], labels: list[NDArray[np.intp]], count: int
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
