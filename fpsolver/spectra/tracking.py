"""Which eigenvalue continues which as a parameter changes, and where two collide."""

import math
from collections.abc import Callable
from itertools import combinations, pairwise
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray
from scipy.optimize import brentq, linear_sum_assignment

# A step is halved until each value moves less than this share of the way to any other...
_CLEAR_SHARE = 0.4
# ...but only this often, since no step is short enough at a collision.
_HALVINGS = 6
# Across more than this ratio a step is halved in the logarithm, in which weak coupling acts.
_WIDE_RATIO = 4.0


class Station(NamedTuple):
    """The eigenvalues at one value of the parameter, rightmost first."""

    at: float
    eigenvalues: NDArray[np.complex128]
    errors: NDArray[np.float64]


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
    distances = min(
        (abs(moves), abs(moves - shared)), key=lambda d: d[linear_sum_assignment(d)].sum()
    )
    old, new = linear_sum_assignment(distances)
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
        if conjugate and min(*old[chosen], *new[chosen]) < count:
            found += _locate(solve, before, after, real.mean().real, split.mean().real)
    return found


def _locate(
    solve: Solver, before: Station, after: Station, *centres: float
) -> list[tuple[float, float]]:
    """The zero of (λ₁ − λ₂)², which is smooth where the eigenvalues themselves are not."""
    known = {before.at: before, after.at: after}

    def pair(at: float) -> NDArray[np.complex128]:
        if at not in known:
            known[at] = solve(at, before)
        values = known[at].eigenvalues
        return values[np.argsort(abs(values - np.mean(centres)))[:2]]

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
