"""Stationary states against the coupling strength."""

import math
from collections.abc import Callable, Iterator
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import ArrayLike

from fpsolver import checks
from fpsolver.model import Model
from fpsolver.steady.branch import Branch
from fpsolver.steady.continuation import Path, path_from_onset, path_from_zero
from fpsolver.steady.old_search import Search
from fpsolver.steady.old_sine import is_sine, sine_points
from fpsolver.steady.onset import onset_at
from fpsolver.steady.placement import path_lengths, sine_couplings
from fpsolver.steady.point import HistoryError, Point, checked_tolerance, incoherence, require
from fpsolver.steady.problem import COUPLING, Problem, Vector, undamped
from fpsolver.steady.resolution import FIRST
from fpsolver.steady.verdict import is_stable, thresholds_towards
from fpsolver.theory.threshold import Threshold, first_threshold

# No figure needs more, and the work and memory grow in proportion.
MAX_POINTS = 10_000


class Row(NamedTuple):
    """One state of the result. ``judge`` says whether it is stable, if that is asked."""

    place: int
    K: float
    point: Point
    judge: Callable[[Point], bool | None] = is_stable


def bifurcation(
    model: Model,
    K_max: float | None = None,
    *,
    points: int = 50,
    stability: bool = True,
    K: ArrayLike | None = None,
    tol: float = 1e-10,
    progress: Callable[[float], None] | None = None,
) -> Branch:
    """The branch of stationary states from the onset of synchrony to ``K_max``.

    The branch is followed through folds, so K need not increase along it and hysteresis shows. Its
    ``points`` are spread evenly along the curve. Under a steady forcing it starts at K = 0, and a
    negative ``K_max`` follows it that way. ``model.K`` is ignored.

    With a list ``K`` in place of ``K_max``, each value gets the state that ``stationary`` gives.
    Where that finds no stable state, it gets the most ordered unstable one.

    R is right to ``tol``. ``stability=False`` saves most of the time.
    """
    problem, aim = Problem(model), checked_tolerance(tol)
    if (K_max is None) == (K is None):
        raise ValueError("give K_max for the branch from the onset, or a list K, and not both")
    if K is not None:
        couplings = _checked_list(K)
        rows, count, notes = _listed(problem, couplings, aim), len(couplings), _Notes()
        end = max(couplings.tolist(), key=abs)
    else:
        end, count = _checked_end(K_max), _checked_count("points", points, 2)
        rows, notes = _followed(problem, end, count, aim)
    thresholds = [] if problem.drive else thresholds_towards(model, end)
    columns = _columns(rows, count, tol, stability, progress)
    splits = _splits(columns) if stability and K is None else ()
    return Branch(
        model=model,
        **columns,
        folds=np.array([fold.K for fold in notes.folds]),
        fold_moments=np.array([fold.moments for fold in notes.folds], complex).reshape(
            -1, len(model.coupling.weights)
        ),
        Kc=thresholds[0].K if thresholds else math.nan,
        listed=K is not None,
        remarks=splits + notes.remarks,
    )


class _Notes(NamedTuple):
    folds: tuple[Point, ...] = ()
    remarks: tuple[str, ...] = ()


def _checked_end(K_max: Any) -> float:
    if np.ndim(K_max):
        raise ValueError("K_max must be one number: give a list of couplings as K=[...]")
    if checks.finite("K_max", K_max) == 0:
        raise ValueError("K_max must not be 0: give the coupling at which the branch should end")
    return float(K_max)


def _checked_count(name: str, count: int, least: int) -> int:
    if checks.integer(name, count, least) > MAX_POINTS:
        raise ValueError(f"{name} must be at most {MAX_POINTS:,}, not {count:,}: ask for fewer")
    return int(count)


def _checked_list(K: ArrayLike) -> Vector:
    _checked_count("the length of K", len(K) if isinstance(K, range) else np.size(K), 1)
    couplings = np.atleast_1d(checks.real_array("K", K))
    if couplings.ndim != 1:
        raise ValueError(f"K must be a flat list, not an array of shape {couplings.shape}")
    return couplings


def _columns(
    rows: Iterator[Row],
    count: int,
    tol: float,
    stability: bool,
    progress: Callable[[float], None] | None,
) -> dict[str, Any]:
    table: list[Any] = [None] * count
    for done, (place, K, point, judge) in enumerate(rows, start=1):
        moments, stable = require(point, tol).moments, judge(point) if stability else None
        table[place] = K, point.error, point.frequency, moments, bool(stable), stable is not None
        if progress:
            progress(done / count)
    names = ["K", "error", "frequency", "moments"] + ["stable", "decided"] * bool(stability)
    columns = dict(zip(names, map(np.array, zip(*table, strict=True)), strict=False))
    return columns | {"R": abs(columns["moments"][:, 0])}


def _splits(columns: dict[str, Any]) -> tuple[str, ...]:
    """A remark for each change of stability that is at no fold."""
    K, decided = columns["K"], columns["decided"]
    unstable, rising = decided & ~columns["stable"], np.diff(K) > 0
    return tuple(
        f"Stability changes between K = {K[i]:.6g} and {K[i + 1]:.6g}, where another branch or an "
        "oscillation splits off. That one is not followed: on the unstable side, stationary looks "
        "for a stable state and evolve shows any other."
        for i in np.flatnonzero(unstable[:-1] != unstable[1:])
        if decided[i : i + 2].all() and len(set(rising[max(i - 1, 0) : i + 2])) == 1
    )


def _listed(problem: Problem, K: Vector, tol: float) -> Iterator[Row]:
    for side in (np.flatnonzero(K >= 0), np.flatnonzero(K < 0)):
        if side.size:
            for row in _one_sided(problem, K[side], tol):
                yield row._replace(place=side[row.place])


def _one_sided(problem: Problem, K: Vector, tol: float) -> Iterator[Row]:
    reach = max(K.tolist(), key=abs)
    if not is_sine(problem):
        search = Search(problem.model, reach, tol)
        for place, coupling in enumerate(K.tolist()):
            point, stable = search.best(coupling, upper=False)
            yield Row(place, coupling, point, _known(stable))
    elif thresholds := thresholds_towards(problem.model, reach):
        for place, point in sine_points(problem, thresholds[0], K, tol):
            yield Row(place, K[place], point)
    else:
        for place, coupling in enumerate(K.tolist()):
            yield Row(place, coupling, incoherence(problem, coupling))


def _known(stable: bool | None) -> Callable[[Point], bool | None]:
    return lambda _: stable


def _followed(
    problem: Problem, K_max: float, points: int, tol: float
) -> tuple[Iterator[Row], _Notes]:
    model = problem.model
    if problem.drive:
        return _on_path(path_from_zero(model, K_max, tol), K_max, points)
    threshold = _threshold(model, K_max)
    if not is_sine(problem):
        stop = max(K_max, threshold.K, key=abs)
        return _on_path(path_from_onset(model, threshold, stop, tol), K_max, points)
    if K_max / threshold.K <= 1:
        raise _short_of_onset(K_max, threshold)
    return _one_sided(problem, sine_couplings(threshold.K, K_max, points), tol), _Notes()


def _threshold(model: Model, K_max: float) -> Threshold:
    if thresholds := thresholds_towards(model, K_max):
        return thresholds[0]
    attractive = first_threshold(model.replace(forcing=()))  # says why, if there is none
    raise ValueError(
        "no negative K destabilises incoherence, so no branch lies that way: make K_max "
        f"positive, above Kc = {attractive.K:.9g}"
    )


def _short_of_onset(K_max: float, threshold: Threshold) -> ValueError:
    return ValueError(
        f"K_max = {K_max:g} does not reach the onset at Kc = {threshold.K:.9g}, and the population "
        "is incoherent until then: choose K_max beyond it"
    )


def _on_path(path: Path, K_max: float, points: int) -> tuple[Iterator[Row], _Notes]:
    """The points up to where ``path`` first passes ``K_max`` on its way out."""
    ends = [s for s in path.crossings(K_max) if path.curve(s, 1)[COUPLING] * K_max > 0]
    partial = isinstance(path.failure, HistoryError) and len(path.nodes) > 1
    if not ends and path.failure and not partial:
        raise path.failure
    if not ends and not path.cut and path.onset:
        raise _short_of_onset(K_max, path.onset)
    end = ends[0] if ends else path.lengths[-1]
    folds = tuple(f for f, s in zip(path.folds, path.fold_lengths, strict=True) if s < end)
    rows = _path_rows(path, path_lengths(path, end, points), K_max if ends else None)
    return rows, _Notes(folds, () if ends else (f"{path.cut[0].upper()}{path.cut[1:]}.",))


def _path_rows(path: Path, lengths: Vector, K_end: float | None) -> Iterator[Row]:
    model, threshold = path.problem.model, path.onset
    if threshold:
        # At the threshold itself the cubic term decides.
        def judge(_: Point) -> bool | None:
            stable = None if undamped(model) else True
            return onset_at(model, threshold).supercritical and stable

        yield Row(0, threshold.K, path.nodes[0], judge)
    else:
        yield Row(0, 0.0, path.point(0.0, 0.0))
    rung = FIRST
    for place, length in enumerate(lengths[1:].tolist(), start=1):
        K = K_end if place == len(lengths) - 1 else None
        point = path.point(length, K, rung)
        rung = point.rung.moved(0, -(place % 4 == 0))  # a stronger field needs a smaller size
        yield Row(place, point.K if K is None else K, point)
