"""``diagram``: all states along one parameter, with their bifurcations."""

from __future__ import annotations

import dataclasses
from collections.abc import Callable, Iterator, Sequence
from typing import Any

import numpy as np

from fpsolver import checks
from fpsolver.dynamics.branches import Diagram, DiagramBranch, Event, event_columns
from fpsolver.dynamics.orbits.periodic_branches import periodic_branches
from fpsolver.dynamics.survey import Survey, is_forced
from fpsolver.model import System
from fpsolver.model.family import Family, family_of
from fpsolver.spectra.spectrum import incoherence_verdict
from fpsolver.steady.continuation.events import Scan
from fpsolver.steady.continuation.neutral import Located
from fpsolver.steady.continuation.paths import EDGE, INCOHERENCE, JOINED, is_lost
from fpsolver.steady.continuation.points import (
    Point,
    incoherent_point,
    missed,
    off_folds,
    point_columns,
    points_at,
    shown_moments,
)

# The shares of the progress bar at which the branches are traced, and solved.
_TRACED, _SOLVED = 0.3, 0.5
# An end of a branch belongs to an event within this distance, in moments and shares of the span.
_ADJOINING = 0.1


def diagram(
    model: System | Callable[[float], System],
    over: str | None = None,
    *,
    span: tuple[float, float] | None = None,
    orbits: bool = True,
    tol: float = 1e-8,
    progress: Callable[[float], None] | None = None,
) -> Diagram:
    """The bifurcation diagram of a model along one parameter.

    It holds every stationary branch that is found, stable or not, and the periodic states. A
    branch that cannot be followed to its end is kept as far as it goes, and says why it stops.

    Parameters
    ----------
    model : Model, Network or function
        The model, or a function that takes the parameter and returns one.
    over : str
        The parameter: "K", "gamma", "sigma", "mu", "D", "delta", "reduced_coupling", "lag",
        "forcing_strength", "forcing_frequency", or a population's, such as "core.mu". With a
        function it is only a label, and may be left out.
    span : pair of float
        The least and the greatest value of the parameter.
    orbits : bool
        Whether to follow periodic states, which takes most of the time.
    tol : float
        The largest error of an event's value and frequency, and of a stationary point's moments.
        What misses it keeps its own larger ``error``, and is named in ``remarks``.
    progress : function, optional
        Called with the share of the work that is done.

    Returns
    -------
    Diagram

    Raises
    ------
    ValueError
        If the parameter is unknown, the span leaves the valid models, or the forcing is a single
        pulse.

    Examples
    --------
    >>> light = fp.Forcing(strength=1, frequency=3.5)
    >>> model = fp.Model(K=5, gamma=0, sigma=0, delta=1, forcing=light)
    >>> (event,) = fp.diagram(model, "forcing_strength", span=(3, 3.36), orbits=False).events
    >>> event.kind, round(event.value, 7)
    ('hopf', 3.3547408)
    """
    family, tol = _family(model, over, span), checks.positive("tol", tol)
    report = progress or (lambda _: None)
    last = _SOLVED if orbits else 1.0
    branches, events, remarks = list[DiagramBranch](), list[Event](), list[str]()
    doubts: list[str] = []
    if _can_rest(family, orbits):
        survey = Survey(family, lambda share: report(share * last * _TRACED / _SOLVED))
        doubts += survey.remarks
        for index, scan in enumerate(scans := [*filter(None, [survey.incoherence]), *survey.scans]):
            events += _events(scan, index, tol, doubts)
        for index, scan in enumerate(scans):
            branches.append(_branch(family, scan, index, events, tol, remarks))
            report(last * (_TRACED + (_SOLVED - _TRACED) * (index + 1) / len(scans)) / _SOLVED)
    if orbits:
        periodic, theirs, missing, seen = periodic_branches(
            family, branches, events, tol=tol, progress=lambda x: report(last + (1 - last) * x)
        )
        events += [dataclasses.replace(e, branch=e.branch + len(branches)) for e in theirs]
        branches, doubts, remarks = branches + periodic, doubts + missing, remarks + seen
    remarks += _shortcomings(family, branches, events, tol)
    shown = family.at(family.spans[0][0]) if callable(model) else model
    report(1.0)
    return Diagram(
        model=shown,
        parameter=family.names[0],
        span=family.spans[0],
        varying=family.varying(),
        branches=tuple(branches),
        complete=not doubts and all(branch.complete for branch in branches),
        remarks=tuple(dict.fromkeys(doubts + remarks)),
        **event_columns(events, shown),
    )


def _family(model: Any, over: Any, span: Any) -> Family:
    if span is None:
        raise ValueError("give the range of the parameter, such as span=(0, 3)")
    if callable(over):
        raise ValueError("give the function in place of the model: diagram(function, span=(0, 3))")
    if isinstance(over, dict | list):
        raise ValueError('over is one name, such as "K": fp.boundaries takes two parameters')
    if over is None and not callable(model):
        raise ValueError('name the parameter that varies, such as over="K"')
    return family_of(model, {"parameter" if over is None else over: span})


def _can_rest(family: Family, orbits: bool) -> bool:
    """Whether there are stationary states. If not, there must be orbits to look for."""
    try:
        is_forced(family)
    except ValueError:
        drives = family.at(family.spans[0][1]).drives
        if orbits and all(drive.every or drive.stop is None for drive in drives):
            return False
        raise
    return True


def _events(scan: Scan, branch: int, tol: float, remarks: list[str]) -> Iterator[Event]:
    roots = scan.located(tol)
    remarks += scan.remarks
    thresholds = [root for root in roots if root.equations.kind == "threshold"]
    yield from _threshold_events(thresholds)
    for root in roots[len(thresholds) :]:
        equations, solution = root.equations, root.equations.solution(root.y)
        moments = shown_moments(solution)
        yield Event(
            kind=equations.kind,
            value=root.values[0],
            error=root.error,
            frequency=equations.frequency(root.y),
            frequency_error=equations.frequency_error(root),
            R=float(abs(solution.model.shares @ moments[:, 0])),
            moments=moments,
            rotation=solution.frequency,
            branch=branch,
        )


def _threshold_events(roots: list[Located]) -> Iterator[Event]:
    """A branch point for each threshold. Two of one mode at once are a Hopf point."""
    while roots:
        root, equations = roots[0], roots[0].equations
        tied = [
            other
            for other in roots
            if other.equations.mode == equations.mode
            and abs(other.values[0] - root.values[0]) <= 2 * (root.error + other.error)
        ]
        roots = [other for other in roots if not any(other is each for each in tied)]
        rates = [each.equations.frequency(each.y) for each in tied]
        error = max(each.equations.frequency_error(each) for each in tied)
        model, rotation = equations.family.model(root.y), (max(rates) + min(rates)) / 2
        rotation *= (abs(rotation) > error) / equations.mode
        hopf = max(rates) - min(rates) > 4 * error
        yield Event(
            kind="hopf" if hopf else "branch point",
            value=root.values[0],
            error=root.error,
            frequency=(max(rates) - min(rates)) / 2 if hopf else rotation + 0.0,
            frequency_error=error,
            R=0.0,
            moments=np.zeros((len(model.names), model.harmonics), complex),
            rotation=rotation + 0.0,
        )


def _branch(
    family: Family, scan: Scan, index: int, events: list[Event], tol: float, remarks: list[str]
) -> DiagramBranch:
    nodes, endings = scan.path.nodes, list(scan.path.endings)
    if len(nodes[0].y) == 1:
        values = [family.values(node.y)[0] for node in nodes]
        points = [incoherent_point(family.at(value), value) for value in values]
        points = [p._replace(stable=incoherence_verdict(family.at(p.value))[0]) for p in points]
    else:
        points = list(points_at(off_folds(nodes, tol), scan.verdicts(), tol))
    for end in (0, -1):
        if endings[end] in (INCOHERENCE, JOINED):
            event = _adjoining(family, points[end], events, endings[end] == INCOHERENCE)
            place = event.value if event else points[end].value
            endings[end] += f" at {family.names[0]} = {place:.9g}"
            if event and endings[end].startswith(INCOHERENCE):
                point = points[end]._replace(value=event.value, moments=event.moments, error=0.0)
                points.insert(end and len(points), point)
        elif endings[end] != EDGE and not is_lost(endings[end]):
            points += points[:1] * (end == 0)
    remarks += [f"Branch {index}: {each}" for each in missed(family.names[0], points, tol)]
    columns = point_columns(points, family.at)
    return DiagramBranch(
        model=family.at(points[0].value),
        parameter=family.names[0],
        values=np.array([point.value for point in points]),
        **columns,
        **dict.fromkeys(("R_min", "R_max"), columns["R"]),
        endings=tuple(endings),
        complete=not any(map(is_lost, endings)),
    )


def _adjoining(family: Family, end: Point, events: list[Event], incoherent: bool) -> Event | None:
    def distance(event: Event) -> float:
        sizes = abs(abs(event.moments) - abs(end.moments)).max()
        return sizes + abs(event.value - end.value) / family.units[0]

    fitting = (e for e in events if e.kind != "fold" and incoherent != e.moments.any())
    nearest = min(fitting, key=distance, default=None)
    return nearest if nearest and distance(nearest) < _ADJOINING else None


def _shortcomings(
    family: Family, branches: Sequence[DiagramBranch], events: Sequence[Event], tol: float
) -> Iterator[str]:
    for index, branch in enumerate(branches):
        yield from (f"Branch {index} was {end}." for end in branch.endings if is_lost(end))
    for event in events:
        if event.error > tol:
            yield (
                f"The {event.kind} at {family.names[0]} = {event.value:.9g} has an error of "
                f"{event.error:.1e}, which misses tol."
            )
