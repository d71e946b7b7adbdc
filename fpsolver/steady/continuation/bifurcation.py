"""``bifurcation``: one branch of stationary states against the coupling strength."""

from __future__ import annotations

import math
import warnings
from collections.abc import Callable, Iterator
from contextlib import suppress
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import ArrayLike

from fpsolver import checks
from fpsolver.errors import ConvergenceError
from fpsolver.model import System
from fpsolver.numerics.continuation import Node, Step
from fpsolver.numerics.newton import Vector
from fpsolver.steady.choice import chosen
from fpsolver.steady.continuation.branch import Branch
from fpsolver.steady.continuation.events import Scan, scanned
from fpsolver.steady.continuation.paths import (
    EDGE,
    REACHED,
    coupling_path,
    is_lost,
    nearest_threshold,
)
from fpsolver.steady.continuation.points import (
    Point,
    incoherent_point,
    missed,
    off_folds,
    point_columns,
    point_of,
    points_at,
    shown_moments,
)
from fpsolver.steady.fixed_field import undamped
from fpsolver.steady.sine import is_sine, rough_amplitude, sine_solutions
from fpsolver.steady.solution import checked_tolerance, require
from fpsolver.steady.stability import is_stable
from fpsolver.steady.symmetry import steady_drive
from fpsolver.theory.threshold import Threshold, first_threshold

# No figure needs more, and the work and memory grow in proportion.
MAX_POINTS = 10_000
# The length of a branch is summed over this many pieces of each step.
_PIECES = 16
# At a fold R is infinitely sensitive to K, so points keep this share of their spacing away.
_FOLD_CLEARANCE = 0.3
_SPLITS = {"hopf": "a Hopf point, where an oscillation", "branch point": "where another branch"}


class _Notes(NamedTuple):
    """What is learnt on the way to the points."""

    folds: list[tuple[float, Any]]
    remarks: list[str]
    ending: list[str]


def bifurcation(
    model: System,
    K_max: float | None = None,
    *,
    points: int = 50,
    stability: bool = True,
    K: ArrayLike | None = None,
    tol: float = 1e-10,
    progress: Callable[[float], None] | None = None,
) -> Branch:
    """The branch of stationary states from the onset of synchrony to ``K_max``.

    The branch is followed through folds, so K need not increase along it and hysteresis shows.
    Under a steady forcing it starts at K = 0. ``diagram`` gives the other branches too, and takes
    any parameter.

    Parameters
    ----------
    model : Model or Network
        Its ``K`` is ignored.
    K_max : float
        Where the branch ends. A negative one follows it that way.
    points : int
        How many states to give, spread evenly along the curve. At most 10,000.
    stability : bool
        Whether to judge each state, and to locate the changes of stability.
    K : list of float
        In place of ``K_max``: each value gets the state that ``stationary`` gives. Where that finds
        no stable state, it gets the most ordered unstable one.
    tol : float
        The largest error of the moments. A point that misses it keeps its own larger ``error``,
        and is named in ``remarks``.
    progress : function, optional
        Called with the share of the work that is done.

    Returns
    -------
    Branch
        If the branch ends before ``K_max``, it is not ``complete``, and a remark says why.

    Raises
    ------
    ValueError
        If the branch does not reach ``K_max``'s side of the onset, or the forcing is not steady.
    ConvergenceError
        If no state meets ``tol``, or history decides the state at a listed K.

    Examples
    --------
    >>> branch = fp.bifurcation(fp.Model(gamma=0, sigma=0, delta=1), 4, points=10)
    >>> bool(np.allclose(branch.R, np.sqrt(1 - 2 / branch.K))), bool(branch.stable.all())
    (True, True)
    """
    forced, aim, notes = steady_drive(model) is not None, checked_tolerance(tol), _Notes([], [], [])
    if (K_max is None) == (K is None):
        raise ValueError("give K_max for the branch from the onset, or a list K, and not both")
    if K is not None:
        couplings = _checked_list(K)
        count, end = len(couplings), max(couplings.tolist(), key=abs)
    else:
        end, count = _checked_end(K_max), _checked_count("points", points, 2)
    onset = None if forced else nearest_threshold(model, end)
    if K is not None:
        rows = _listed(model, couplings, stability, aim, notes)
    elif not (forced or onset):
        raise _no_onset(model)
    elif onset and is_sine(model):
        rows = _sine_branch(model, onset, end, count, stability, aim)
    else:
        rows = enumerate(_traced(model, onset, end, count, stability, aim, notes))
    found: dict[int, Point] = {}
    for place, point in rows:
        found[place] = point
        if progress:
            progress(len(found) / count)
    ordered = [found[place] for place in range(count)]
    if (least := min(point.error for point in ordered[K is None :])) > tol:
        raise ConvergenceError(_nowhere(least, tol))
    columns = point_columns(ordered, lambda _: model)
    folds = np.array([moments for _, moments in notes.folds], complex)
    return Branch(
        model=model,
        K=np.array([point.value for point in ordered]),
        **(columns if stability else columns | {"stable": None, "decided": None}),
        folds=np.array([value for value, _ in notes.folds]),
        fold_moments=model.shares @ folds.reshape(-1, len(model.names), model.harmonics),
        Kc=onset.K if onset else math.nan,
        listed=K is not None,
        complete=not notes.ending,
        remarks=(*dict.fromkeys(notes.remarks), *missed("K", ordered, tol), *notes.ending),
    )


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


def _nowhere(error: float, tol: float) -> str:
    enough = 10.0 ** math.ceil(math.log10(10 * error))
    remedy = (
        f"ask for tol = {enough:g} or more" if enough <= 1e-3 else "follow the model with evolve"
    )
    return f"no state reached tol = {tol:g}, and the best has an error of {error:.2g}: {remedy}"


def _no_onset(model: System) -> ValueError:
    attractive = first_threshold(model.replace(forcing=()))  # says why, if there is none
    return ValueError(
        "no negative K destabilises incoherence, so no branch lies that way: make K_max "
        f"positive, above Kc = {attractive.K:.9g}"
    )


def _short_of_onset(K_max: float, threshold: Threshold) -> ValueError:
    return ValueError(
        f"K_max = {K_max:g} does not reach the onset at Kc = {threshold.K:.9g}, and the population "
        "is incoherent until then: choose K_max beyond it"
    )


def _listed(
    model: System, couplings: Vector, stability: bool, tol: float, notes: _Notes
) -> Iterator[tuple[int, Point]]:
    if is_sine(model):
        for place, solution in sine_solutions(model, couplings, tol):
            stable = is_stable(solution) if stability else None
            yield place, point_of(solution, couplings[place], stable)
        return
    for side in (couplings[couplings >= 0], couplings[couplings < 0]):
        reached = _reached(model, sorted(set(side.tolist()), key=abs), tol)
        for K in dict.fromkeys(side.tolist()):
            if not (point := reached.get(K)):
                solution, stable, remarks = chosen(model.replace(K=K), tol)
                notes.remarks.extend(f"K = {K:.6g}: {remark}" for remark in remarks)
                point = point_of(require(solution, math.inf), K, stable)
            yield from ((place, point) for place in np.flatnonzero(couplings == K).tolist())


def _reached(model: System, couplings: list[float], tol: float) -> dict[float, Point]:
    """Those states that a slow rise of |K| leads to and that are stable, from one branch."""
    forced = steady_drive(model) is not None
    onset = None if forced or not couplings else nearest_threshold(model, couplings[-1])
    couplings = [K for K in couplings if (onset and K / onset.K > 1) or (forced and K)]
    nodes: list[Node] = []
    indices: list[int] = []
    with suppress(ConvergenceError):
        if couplings:
            scan = scanned(coupling_path(model, onset, couplings[-1], couplings[0]))
            unit = scan.path.steps[0].before.equations.family.units[0] if scan.path.steps else 1
            for i, step in enumerate(scan.path.steps):
                for end in (K / unit for K in couplings[len(nodes) :]):
                    if not step.before.y[-1] / end < 1 <= step.after.y[-1] / end:
                        break
                    nodes.append(step.where(-1, end))
                    indices.append(i)
    if not nodes:
        return {}
    neutral = any(map(undamped, model.members))
    open_states = [node.equations.solution(node.y).depends_on_history for node in nodes]
    points = points_at(nodes, _between(scan.verdicts(), indices), tol)
    return {
        point.value: point
        for point, is_open in zip(points, open_states, strict=True)
        if point.stable or (point.stable is None and neutral and not is_open)
    }


def _between(judged: dict[int, bool | None], steps: list[int]) -> dict[int, bool | None]:
    """The verdict of each point whose step has the same one at both ends."""
    return {
        point: judged[i]
        for point, i in enumerate(steps)
        if i in judged and i + 1 in judged and judged[i] is judged[i + 1]
    }


def _sine_branch(
    model: System, onset: Threshold, K_max: float, count: int, stability: bool, tol: float
) -> Iterator[tuple[int, Point]]:
    """The paper's model cannot fold, and a few factorisations give all its points at once."""
    if K_max / onset.K <= 1:
        raise _short_of_onset(K_max, onset)
    roots = np.linspace(0, 1, 1000) ** 2 * np.sqrt(K_max / onset.K - 1)
    places = _evenly(roots, roots**2, rough_amplitude(roots**2)[:, None], count)
    couplings = np.append(onset.K * (1 + places[1:-1] ** 2), K_max)
    for place, point in _listed(model, couplings, stability, tol, _Notes([], [], [])):
        yield place + 1, point
        if place == 0:
            yield 0, incoherent_point(model, onset.K, point.stable)


def _traced(
    model: System,
    onset: Threshold | None,
    K_max: float,
    count: int,
    stability: bool,
    tol: float,
    notes: _Notes,
) -> Iterator[Point]:
    path = coupling_path(model, onset, K_max)
    if onset and path.endings[1] == EDGE:
        raise _short_of_onset(K_max, onset)
    scan = scanned(path, stability=stability)
    _note_events(scan, tol, notes)
    steps, judged = scan.path.steps, scan.verdicts() if stability else {}
    if (ending := scan.path.endings[1]) != REACHED:
        notes.ending.append(
            _early(ending, next((s.crossing for s in path.junctions), None) or steps[-1].after)
        )
    places = _places(steps, count)[bool(onset) :]
    indices = np.minimum(places.astype(int), len(steps) - 1).tolist()
    nodes = [steps[i].sketch(place - i) for i, place in zip(indices, places.tolist(), strict=True)]
    if onset:  # the threshold takes the verdict of the states that are born there
        first = steps[0].before
        if stability and 0 not in judged:
            judged[0] = is_stable(first.equations.solution(first.y))
        yield incoherent_point(model, onset.K, judged.get(0))._replace(
            frequency=onset.turning(model)
        )
    yield from points_at(
        off_folds(nodes, tol), _between(judged, indices) if stability else None, tol
    )


def _note_events(scan: Scan, tol: float, notes: _Notes) -> None:
    told = [found for found in scan.found if found.decisive or found.equations.kind == "fold"]
    for root in scan._replace(found=told).located(tol):
        if (kind := root.equations.kind) == "fold":
            notes.folds.append((root.values[0], shown_moments(root.equations.solution(root.y))))
        else:
            notes.remarks.append(
                f"Stability changes at K = {root.values[0]:.7g}, {_SPLITS[kind]} splits off. That "
                "one is not followed here: diagram follows it."
            )
    notes.remarks.extend(scan.remarks)


def _early(ending: str, last: Node) -> str:
    """The remark on a branch that ends before K_max. One that was lost warns as well."""
    if not is_lost(ending):
        place = f"K = {last.equations.family.values(last.y)[0]:.4g}"
        return f"The branch ends near {place}, where it {ending}: diagram shows the others."
    remark = f"The branch does not reach K_max. It was {ending}"
    if not last.equations.solution(last.y).depends_on_history:
        warnings.warn(remark, stacklevel=4)
    return f"{remark}."


def _places(steps: list[Step], count: int) -> Vector:
    """Where the points lie, each as the index of a step plus a share of it."""
    shares = np.linspace(0, 1, _PIECES + 1)
    y = [(step.before.equations, y) for step in steps for y in step.guess(shares[:-1])]
    y.append((steps[-1].after.equations, steps[-1].after.y))
    K, sizes = np.array([y[-1] for _, y in y]), np.array([abs(e.moments(y)).ravel() for e, y in y])
    places = np.arange(len(K)) / _PIECES
    chosen = _evenly(places, K, sizes, count)
    clearance = _FOLD_CLEARANCE * np.minimum(np.diff(chosen)[:-1], np.diff(chosen)[1:])
    for fold in places[1:-1][np.diff(K)[:-1] * np.diff(K)[1:] < 0]:
        gaps = chosen[1:-1] - fold
        chosen[1:-1] = fold + np.copysign(np.maximum(abs(gaps), clearance), gaps)
    return chosen


def _evenly(parameter: Vector, K: Vector, moments: Vector, count: int) -> Vector:
    """The ``parameter`` at equal steps along the curve, in a frame that the curve fills."""
    across, up = np.diff(K) / np.ptp(K), np.linalg.norm(np.diff(moments, axis=0), axis=1)
    drawn = np.append(0, np.cumsum(np.hypot(across, up / (abs(moments).max() or 1))))
    return np.interp(np.linspace(0, drawn[-1], count), drawn, parameter)
