"""Eigenvalues followed along K or γ, through their collisions."""

from __future__ import annotations

import math
import time
from collections import Counter
from collections.abc import Callable
from dataclasses import dataclass
from itertools import combinations, pairwise
from typing import TYPE_CHECKING, Any, NamedTuple

import numpy as np
from numpy.typing import ArrayLike, NDArray
from scipy.optimize import brentq, linear_sum_assignment

from fpsolver import checks
from fpsolver.model import System, require_unforced
from fpsolver.result import Result, array
from fpsolver.spectra.incoherence import checked_count, is_real, mode_values
from fpsolver.spectra.matrix import checked_mode

if TYPE_CHECKING:
    from matplotlib.axes import Axes
    from matplotlib.figure import Figure

# More points than any figure shows, and about ten minutes of work.
_MAX_POINTS = 10_000
# For each population, up to a limit, this many values are followed beyond those asked for, to see
# which enter and which leave.
_SPARE, _MOST_SPARE = 2, 12
# A step is halved until each value moves less than this share of the way to any other...
_CLEAR_SHARE = 0.4
# ...but only this often, since no step is short enough at a collision.
_HALVINGS = 6
# Across more than this ratio a step is halved in the logarithm, in which weak coupling acts.
_WIDE_RATIO = 4.0


class Station(NamedTuple):
    """The eigenvalues at one value of the parameter, rightmost first.

    Values of different ``families`` belong to different factors of the dispersion relation, and
    pass through each other. With no coupling the family is −1, which stands for any.
    """

    at: float
    eigenvalues: NDArray[np.complex128]
    errors: NDArray[np.float64]
    families: NDArray[np.intp]


Solver = Callable[[float, Station | None], Station]


class _Pairing(NamedTuple):
    """Value ``old[j]`` goes to ``new[j]``. ``rivals[j]`` other links are nearly as short."""

    old: NDArray[np.intp]
    new: NDArray[np.intp]
    rivals: NDArray[np.intp]


def _pairing(before: Station, after: Station) -> _Pairing:
    """The shortest links, after taking out any move that all values share, as a ladder's do."""
    moves = after.eigenvalues - before.eigenvalues[:, None]
    shared = np.median(moves.diagonal().real) if moves.size else 0
    ours, theirs = before.families[:, None], after.families
    apart = (ours != theirs) & (ours >= 0) & (theirs >= 0)
    barrier = 4 * moves.size * abs(moves).max(initial=0) * apart
    distances = min(
        (abs(moves) + barrier, abs(moves - shared) + barrier),
        key=lambda d: d[linear_sum_assignment(d)].sum(),
    )
    old, new = linear_sum_assignment(distances)
    old, new = old[~apart[old, new]], new[~apart[old, new]]
    ours, theirs = before.families.copy(), after.families.copy()
    ours[old] = theirs[new] = np.maximum(ours[old], theirs[new])
    if np.append(ours, theirs).max(initial=0) > 0:
        distances[ours[:, None] != theirs] = np.inf
    reach = distances[old, new][:, None] / _CLEAR_SHARE
    close = np.maximum(np.sum(distances[old] < reach, 1), np.sum(distances.T[new] < reach, 1))
    return _Pairing(old, new, np.maximum(close - 1, 0))


def links(before: Station, after: Station) -> tuple[NDArray[np.intp], NDArray[np.intp]]:
    """Which value continues which. One rival is a collision; with more, the trail is lost."""
    old, new, rivals = _pairing(before, after)
    return old[rivals <= 1], new[rivals <= 1]


def _is_clear(before: Station, after: Station, count: int) -> bool:
    old, new, rivals = _pairing(before, after)
    return not rivals[np.minimum(old, new) < count].any()


def walk(
    solve: Solver, start: Station, end: Station, count: int, halvings: int = _HALVINGS
) -> list[Station]:
    """Stations from ``start`` to ``end``, close enough to link."""
    if halvings == 0 or _is_clear(start, end, count):
        return [start, end]
    middle = solve(_middle(start.at, end.at), start)
    first = walk(solve, start, middle, count, halvings - 1)
    return first[:-1] + walk(solve, middle, end, count, halvings - 1)


def _middle(start: float, end: float) -> float:
    small, large = sorted((start, end), key=abs)
    if small and large / small > _WIDE_RATIO:
        return math.copysign(math.sqrt(abs(small)) * math.sqrt(abs(large)), small)
    return (start + end) / 2


def is_doubtful(path: list[Station], count: int, collisions: int, *, real: bool) -> bool:
    """Whether the ``collisions`` found along ``path`` fail to explain all that happens on it."""
    turned = 0
    for before, after in pairwise(path):
        old, new = links(before, after)
        for station, linked in ((before, old), (after, new)):
            if not np.isin(np.arange(station.eigenvalues[:count].size), linked).all():
                return True
        if not collisions and not _is_clear(before, after, count):
            return True
        changed = _is_real(before)[old] != _is_real(after)[new]
        turned += int(np.sum(changed & (np.minimum(old, new) < count)))
    return real and turned > 2 * collisions


def _is_real(station: Station) -> NDArray[np.bool_]:
    return abs(station.eigenvalues.imag) <= station.errors


def collisions_in(
    solve: Solver, before: Station, after: Station, count: int
) -> list[tuple[float, float]]:
    """Where, within one short step, two real values become a complex pair or the reverse."""
    old, new = links(before, after)
    changed = np.flatnonzero(_is_real(before)[old] != _is_real(after)[new])
    found = []
    for chosen in map(list, combinations(changed, 2)):
        pairs = before.eigenvalues[old[chosen]], after.eigenvalues[new[chosen]]
        real, split = sorted(pairs, key=lambda pair: abs(pair[0].imag))
        conjugate = abs(split[0] - split[1].conjugate()) < 1e-3 * abs(split[0].imag)
        family, other = np.maximum(before.families[old[chosen]], after.families[new[chosen]])
        if conjugate and family == other and min(*old[chosen], *new[chosen]) < count:
            found += _locate(solve, before, after, family, np.mean([real, split]).real)
    return found


def _locate(
    solve: Solver, before: Station, after: Station, family: int, centre: float
) -> list[tuple[float, float]]:
    """The zero of (λ₁ − λ₂)², which is smooth where the eigenvalues themselves are not."""
    known = {before.at: before, after.at: after}

    def pair(at: float) -> NDArray[np.complex128]:
        if at not in known:
            known[at] = solve(at, before)
        values = known[at].eigenvalues[np.isin(known[at].families, (family, -1))]
        return values[np.argsort(abs(values - centre))[:2]]

    def discriminant(at: float) -> float:
        return float(np.sum(np.diff(pair(at)) ** 2).real)

    ends = discriminant(before.at), discriminant(after.at)
    if np.sign(ends[0]) == np.sign(ends[1]):
        return []
    step = abs(after.at - before.at)
    at = brentq(discriminant, before.at, after.at, xtol=1e-13 * step, rtol=1e-13)
    # Over a step that is too long for them, the two nearest values may jump and never meet.
    met = pair(at).size == 2 and abs(discriminant(at)) < 1e-6 * max(map(abs, ends))
    return [(at, pair(at).mean().real)] if met else []


@dataclass(frozen=True, eq=False, repr=False, kw_only=True)
class EigenvalueBranches(Result, kind="eigenvalue_branches"):
    """The rightmost eigenvalues of one Fourier mode along a parameter, as continuous branches.

    Attributes
    ----------
    n : int
        The Fourier mode.
    parameter, values : str, array
        "K" or "gamma", and its values.
    eigenvalues, errors : arrays
        At [i, b], branch b at ``values[i]``. It is NaN where it is not among the rightmost.
    collisions, collision_eigenvalues : arrays
        Where two real branches meet and become a complex pair, or the reverse.
    doubtful : bool array
        True at i if the step to point i was too long to follow with certainty. The values are
        still right, but in that step branches may break or swap, and collisions be missed.

    Examples
    --------
    >>> fp.eigenvalue_branches(fp.Model(gamma=2), K=[1, 2], count=1).eigenvalues.shape
    (2, 1)
    """

    n: int
    parameter: str
    values: NDArray[np.float64] = array("point")
    eigenvalues: NDArray[np.complex128] = array("point", "branch")
    errors: NDArray[np.float64] = array("point", "branch")
    doubtful: NDArray[np.bool_] = array("point")
    collisions: NDArray[np.float64] = array("collision")
    collision_eigenvalues: NDArray[np.float64] = array("collision")

    def plot(self, ax: Axes | None = None) -> Axes:
        """Draw the growth rates against the parameter. Complex branches are dashed.

        Parameters
        ----------
        ax : matplotlib Axes, optional
            Where to draw. By default, in a new figure.
        """
        from fpsolver.plotting.eigenvalue_branches import plot_growth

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

    def _compose(self, figure: Figure) -> None:
        from fpsolver.plotting.eigenvalue_branches import compose

        compose(self, figure)


def eigenvalue_branches(
    model: System,
    n: int = 1,
    *,
    K: ArrayLike | None = None,
    gamma: ArrayLike | None = None,
    count: int = 6,
    progress: Callable[[float], None] | None = None,
) -> EigenvalueBranches:
    """Follow the rightmost eigenvalues of incoherence along a list of couplings or drift rates.

    Every value is as accurate as in ``spectrum``. A step is cut in up to 64 where it is unclear
    which value continues which. At a collision both continuations are right, and one is chosen.

    Parameters
    ----------
    model : Model or Network
        It must have no forcing.
    n : int
        The Fourier mode.
    K, gamma : array_like
        The rising or falling values of one of the two. ``gamma`` is given to every population.
    count : int
        How many eigenvalues at each value.
    progress : callable, optional
        Called with the share of the work that is done.

    Returns
    -------
    EigenvalueBranches

    Raises
    ------
    ValueError
        If the model is forced, an argument is out of its range, or the work is hopeless.
    ConvergenceError
        As in ``spectrum``.

    Examples
    --------
    >>> peaks = {f"{mu}": fp.Population(gamma=0, sigma=0, delta=1, mu=mu) for mu in (-1, 1)}
    >>> fp.eigenvalue_branches(fp.Network(populations=peaks), K=[3, 6]).collisions.round(6)
    array([4.])
    """
    require_unforced(model, "this spectrum")
    n, count = checked_mode(n), checked_count(count)
    name, values = _checked_path(K, gamma)
    ends = [model.replace(**{name: value}) for value in (values[0], values[-1])]
    real = all(is_real(end, n) for end in ends)

    followed = count + min(_SPARE * len(model.names), _MOST_SPARE)
    families: dict[Any, int] = {}

    def solve(at: float, near: Station | None) -> Station:
        here, guesses = model.replace(**{name: at}), None if near is None else near.eigenvalues
        found, copies, numbers = mode_values(here, n, followed, near=guesses), Counter[Any](), []
        for each in found:
            factor = each.factor.group, each.factor.populations, each.factor.gains.tobytes()
            copies[factor, each.eigenvalue] += 1
            family = factor, copies[factor, each.eigenvalue]
            alone = len(model.names) == 1 or (name == "K" and at == 0 and not each.hermite)
            numbers.append(-1 if alone else families.setdefault(family, len(families)))
        eigenvalues = np.array([each.eigenvalue for each in found], complex)
        return Station(
            at, eigenvalues, np.array([each.error for each in found]), np.array(numbers, int)
        )

    began, stations = time.process_time(), [solve(values[0], None)]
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
            if real or len(model.names) > 1:  # mirror-image peaks have conjugate pairs too
                collisions += collisions_in(solve, before, after, count)
        doubtful.append(is_doubtful(path, count, len(collisions) - earlier, real=real))
        stations.append(path[-1])
        pace = (time.process_time() - began) / len(stations)
        checks.within_work(pace * values.size, f"{values.size:,} values of {name}", "give fewer")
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
