"""The branches of orbits in a diagram, and the events on them."""

from __future__ import annotations

import dataclasses
import math
from collections.abc import Callable, Sequence
from contextlib import suppress
from itertools import pairwise
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from fpsolver.dynamics.branches import DiagramBranch, Event
from fpsolver.dynamics.orbits import births
from fpsolver.dynamics.orbits.orbit_curve import Sample, point_of, sampled
from fpsolver.dynamics.orbits.orbit_events import Crossing, crossings, infinite_period, lingers
from fpsolver.dynamics.orbits.stepping import Real
from fpsolver.dynamics.orbits.trajectory import SteadyError
from fpsolver.errors import ConvergenceError
from fpsolver.model.family import Family
from fpsolver.model.models import Network
from fpsolver.moments import moment_fields
from fpsolver.numerics.continuation import Curve, Node

# The most branches, and the most times that one is the offspring of another, as in a cascade.
_MOST_BRANCHES, _MOST_GENERATIONS = 24, 3
# A branch that is lost is taken up again from another point of its orbit, at most so often.
_RETRIES = 2
# Runs look for orbits that no event gave birth to: at these shares of the span in any case,
_ALWAYS = (0.13, 0.38, 0.62, 0.87)
# and this many times where no stable state is known, each standing for this much of the span.
_MOST_PROBES, _NEIGHBOURHOOD = 8, 1 / 12
# An orbit has vanished this short a way from its end, at this share of its largest size.
_SHRUNK, _SHRUNK_SHARE = 0.04, 0.3
# One that shrinks to this share within a step has not vanished, but been lost.
_COLLAPSED = 1e-3
# The range of R should change by about this much in a step, for a smooth band.
_SMOOTH = 0.08
# Next to an infinite period, points are no longer kept once it is uncertain by this share.
_VAGUE = 1e-3
# Past this multiplier, rounding at the start of a period swamps its end.
_MOST_UNSTABLE = 1e6
# One branch may take this many steps times unknowns: about two minutes.
_MOST_WORK = 4e9


class _Half(NamedTuple):
    """A branch from its start in one direction."""

    samples: list[Sample]
    ending: str
    complete: bool = True
    closed: bool = False


def periodic_branches(
    family: Family,
    stationary: Sequence[DiagramBranch],
    events: Sequence[Event],
    *,
    tol: float,
    progress: Callable[[float], None],
) -> tuple[list[DiagramBranch], list[Event], list[str], list[str]]:
    """The branches, their events, what is known to be missing, and what else runs were seen to do.

    They are found from the ``stationary`` branches and their ``events``.
    """
    search = _Search(family, events, tol, progress)
    while search.unborn:
        search.from_hopf(search.unborn.pop(0))
    low, high = family.spans[0]
    grid = low + (high - low) * (np.arange(240) + 0.5) / 240
    explained = _stable_at(grid, stationary)
    for _ in range(_MOST_PROBES):
        stretch = _longest(~(explained | _stable_at(grid, search.branches) | search.critical(grid)))
        if stretch.size < 2:
            break
        value = float(grid[stretch].mean())
        search.from_run(value, expected=True)
        explained[stretch[abs(grid[stretch] - value) < _NEIGHBOURHOOD * (high - low)]] = True
    for share in _ALWAYS:
        search.from_run(low + share * (high - low), expected=False)
    seen = []
    for finding, values in search.findings.items():
        listed = ", ".join(f"{value:.4g}" for value in sorted(values))
        seen.append(f"At {family.names[0]} = {listed}, {finding}.")
    progress(1.0)
    return search.branches, search.events, search.missing, seen


class _Search:
    """What has been found so far, and the three ways to a new branch."""

    def __init__(
        self, family: Family, events: Sequence[Event], tol: float, progress: Callable[[float], None]
    ) -> None:
        self.family, self.tol, self._progress, self._steps = family, tol, progress, 0
        self.hopfs = [event for event in events if event.kind == "hopf"]
        self.folds = [event for event in events if event.kind == "fold"]
        self.unborn = list(self.hopfs)
        self.branches: list[DiagramBranch] = []
        self.events: list[Event] = []
        self.missing: list[str] = []
        # What runs did in place of an orbit, and at which values.
        self.findings: dict[str, list[float]] = {}
        self._trails: list[list[Real]] = []
        # Where a branch ended on a period doubling: the value, its slack, and the period.
        self._halved: list[tuple[float, float, float]] = []
        self._probed: list[float] = []

    def critical(self, values: Real) -> NDArray[np.bool_]:
        """Which of ``values`` are next to an event, where a run is too slow to tell anything."""
        places = np.array([event.value for event in (*self.hopfs, *self.folds, *self.events)])
        return (abs(values[..., None] - places) < births.CRITICAL * self.family.units[0]).any(
            axis=-1
        )

    def from_hopf(self, hopf: Event) -> None:
        where = f"the Hopf point at {self._at(hopf.value)}"
        try:
            start = births.from_hopf(self.family, hopf)
        except ConvergenceError as error:
            self.missing.append(f"The orbits of {where} were not followed: {error}.")
            return
        self._add(_Half([_newborn(hopf)], f"born at {where}"), start)

    def from_run(self, value: float, *, expected: bool) -> None:
        """A run that finds no orbit is remarked on if one was ``expected``."""
        low, high = self.family.spans[0]
        again = any(abs(value - other) < _NEIGHBOURHOOD * (high - low) for other in self._probed)
        if not expected and (again or self.critical(np.array(value))):
            return
        self._probed.append(value)
        try:
            start = births.from_run(self.family, value, locked=False, progress=self._tick)
        except SteadyError:
            return
        except (ConvergenceError, ValueError) as error:
            if expected:
                self.findings.setdefault(_finding(error), []).append(value)
            try:  # inside a torus there is often an unstable orbit that is locked
                start = births.from_run(self.family, value, locked=True, progress=self._tick)
            except (ConvergenceError, ValueError):
                return
        if not self._known(start):
            self._add(start.reversed(), start)

    def _from_crossing(
        self, crossing: Crossing, parent: Sample, generation: int, since: int
    ) -> None:
        """The trails ``since`` the parent's may have come here already."""
        event = crossing.event
        where = f"the {event.kind} at {self._at(event.value)}"
        if any(
            abs(event.value - value) < slack and abs(2 * parent.period / period - 1) < 0.2
            for value, slack, period in self._halved
        ):
            return
        if generation > _MOST_GENERATIONS:
            self.missing.append(f"The orbits of {where} were not followed: the cascade goes on.")
            return
        try:
            start = births.from_crossing(crossing)
            if self._known(start, since):
                return
            if event.kind == "period doubling":
                born = parent._replace(period=2 * parent.period, error=2 * parent.error)
                self._add(_Half([born], f"born at {where}"), start, generation)
            else:
                self._add(births.from_crossing(crossing, -1.0), start, generation, [parent])
        except ConvergenceError as error:
            self.missing.append(f"The orbits of {where} were not followed: {error}.")

    def _add(
        self, behind: _Half | Node, start: Node, generation: int = 0, between: Sequence[Sample] = ()
    ) -> None:
        """Follow ``start``, and the other way from ``behind`` unless that part is known."""
        if len(self.branches) >= _MOST_BRANCHES:
            remark = (
                f"There are more branches of orbits than the {_MOST_BRANCHES} that were followed."
            )
            self.missing += [remark] * (remark not in self.missing)
            return
        offspring: list[tuple[Crossing, Sample]] = []
        ahead = self._follow(start, offspring)
        if isinstance(behind, Node):
            shared = behind.y is start.y
            behind = ahead._replace(samples=[]) if ahead.closed else self._follow(behind, offspring)
            behind = behind._replace(samples=behind.samples[shared:])
        samples = [*behind.samples[::-1], *between, *ahead.samples]
        if samples:
            self.branches.append(self._branch(samples, behind, ahead))
        since = len(self._trails)
        for crossing, parent in offspring:
            self._from_crossing(crossing, parent, generation + 1, since)

    def _follow(
        self, start: Node, offspring: list[tuple[Crossing, Sample]], retries: int = _RETRIES
    ) -> _Half:
        samples: list[Sample] = []
        low, high = self.family.bounds[-1]
        if not low <= start.y[-1] <= high:
            return _Half([], "reaches the end of the span")
        node, curve, spent, largest = start, Curve(start, self.family.bounds), 0.0, 0.0
        trail = [(self.family.values(start.y)[0], point_of(start).loop.period)]
        self._trails.append([start.position])
        try:
            samples.append(sampled(start))
            for step in curve:
                equations, point = step.after.equations, point_of(step.after)
                self._tick()
                size, before = min(point.sizes), min(point_of(step.before).sizes)
                if size < _COLLAPSED * before:
                    kind, reason = "lost", "a step slipped off it, onto a simpler state"
                    break
                node = step.after
                self._trails[-1].append(node.position)
                trail.append((self.family.values(node.y)[0], equations.loop(node.y).period))
                found = [] if lingers(point, 50) else list(crossings(step, self.tol))
                for crossing in sorted(found, key=lambda each: step.share(each.node)):
                    self._note(crossing.event)
                    fold = crossing.event.kind == "orbit fold"
                    samples.append(sampled(crossing.node, fold=fold)._replace(stable=None))
                    if crossing.event.kind in ("period doubling", "branch point"):
                        offspring.append((crossing, samples[-1]))
                if not (samples[-1].error > _VAGUE * samples[-1].period and lingers(point)):
                    samples.append(sampled(node))
                largest, equations.room = max(largest, size), math.inf
                length = float(np.linalg.norm(step.chord))
                if size < before:
                    equations.room = length * size / (before - size)
                if equations.room < _SHRUNK and size < _SHRUNK_SHARE * largest:
                    return self._shrunk(samples, point.sizes, before)
                if not lingers(point):
                    change = abs(samples[-1].extremes - samples[-2].extremes).max()
                    equations.room = min(equations.room, 2 * length * _SMOOTH / (change + 1e-9))
                if end := infinite_period(trail, node, self.folds, self.tol, last=False):
                    return self._endless(samples, end)
                if abs(point.multipliers.values[0]) > _MOST_UNSTABLE:
                    raise ConvergenceError("the orbit is too unstable to follow")
                spent += equations.periods * point.path.steps * equations.size
                if spent > _MOST_WORK:
                    raise ConvergenceError("the limit on work was reached")
            else:
                assert curve.ending
                kind, reason = curve.ending
        except ConvergenceError as error:
            kind, reason, retries = "lost", str(error), 0
        if kind == "bound":
            return _Half(samples, "reaches the end of the span")
        if kind == "closed":
            return _Half(samples, "closes on itself", closed=True)
        if end := infinite_period(trail, node, self.folds, self.tol, last=True):
            return self._endless(samples, end)
        if retries and node.equations.free and not lingers(point_of(node)):
            with suppress(ConvergenceError):
                rest = self._follow(node.equations.from_fastest(node), offspring, retries - 1)
                return rest._replace(samples=samples + rest.samples[1:])
        return _Half(samples, f"lost at {self._at(trail[-1][0])}: {reason}", complete=False)

    def _shrunk(self, samples: list[Sample], sizes: tuple[float, float], before: float) -> _Half:
        """The end of orbits that become stationary, or go round one of half their period twice."""
        last, size = samples[-1], min(sizes)
        # The square of the size is proportional to the way that is left.
        left = (last.value - samples[-2].value) * size**2 / (before**2 - size**2)
        value, slack = last.value + left, abs(left) + 1e-4 * self.family.units[0]
        if sizes[1] < sizes[0] / 2:
            self._halved.append((value, slack, last.period))
            return _Half(samples, f"joins an orbit of half its period near {self._at(value)}")
        for hopf in sorted(self.hopfs, key=lambda each: abs(each.value - value)):
            born = _newborn(hopf)
            if abs(hopf.value - value) < slack and abs(born.period / last.period - 1) < 0.2:
                self.unborn = [each for each in self.unborn if each is not hopf]
                return _Half([*samples, born], f"ends on the Hopf point at {self._at(hopf.value)}")
        return _Half(samples, f"shrinks to a stationary state near {self._at(value)}")

    def _endless(self, samples: list[Sample], end: Event) -> _Half:
        self._note(end)
        return _Half(samples, f"its period becomes infinite at {self._at(end.value)}")

    def _note(self, event: Event) -> None:
        self.events.append(dataclasses.replace(event, branch=len(self.branches)))

    def _known(self, node: Node, since: int = 0) -> bool:
        """Whether ``node`` lies on a branch that was followed, as far as chords can tell."""
        here = node.position
        for trail in self._trails[since:]:
            for first, last in pairwise(trail):
                if first.shape == here.shape:
                    way = last - first
                    share = np.clip((here - first) @ way / (way @ way + 1e-300), -0.5, 1.5)
                    if (
                        np.linalg.norm(first + share * way - here)
                        < 0.1 * np.linalg.norm(way) + 1e-4
                    ):
                        return True
        return False

    def _branch(self, samples: list[Sample], behind: _Half, ahead: _Half) -> DiagramBranch:
        values, periods, R, extremes, moments, rotations, errors, stable = zip(
            *samples, strict=True
        )
        model, ranges = self.family.at(values[0]), np.array(extremes)
        each = isinstance(model, Network)
        return DiagramBranch(
            model=model,
            parameter=self.family.names[0],
            values=np.array(values),
            R=np.array(R),
            R_min=ranges[:, 0, -1],
            R_max=ranges[:, 1, -1],
            **moment_fields(model, np.array(moments)),
            population_R_min=ranges[:, 0, :-1] if each else None,
            population_R_max=ranges[:, 1, :-1] if each else None,
            frequency=np.array(rotations),
            period=np.array(periods),
            error=np.array(errors),
            stable=np.array([verdict is True for verdict in stable]),
            decided=np.array([verdict is not None for verdict in stable]),
            endings=(behind.ending, ahead.ending),
            complete=behind.complete and ahead.complete,
        )

    def _at(self, value: float) -> str:
        return f"{self.family.names[0]} = {value:.6g}"

    def _tick(self, _: float = 0.0) -> None:
        """How many steps remain is not known. A diagram typically has about a hundred."""
        self._steps += 1
        self._progress(self._steps / (self._steps + 60))


def _newborn(hopf: Event) -> Sample:
    """The orbit of size 0 at ``hopf``. A standing wave recurs, turned, after half a swing."""
    period = (2 if hopf.moments.any() else 1) * math.pi / abs(hopf.frequency)
    sizes = np.append(abs(hopf.moments[:, 0]), hopf.R)
    error = max(hopf.error, period * hopf.frequency_error / abs(hopf.frequency))
    return Sample(
        hopf.value,
        period,
        hopf.R,
        np.array([sizes, sizes]),
        hopf.moments,
        hopf.rotation,
        error,
        None,
    )


def _finding(error: Exception) -> str:
    """What a run was seen to do, without the advice that is meant for a caller of ``orbit``."""
    return str(error).split(". ")[0].split(": ")[0]


def _stable_at(grid: Real, branches: Sequence[DiagramBranch]) -> NDArray[np.bool_]:
    """Where some branch is not known to be unstable."""
    covered = np.zeros(len(grid), bool)
    for branch in branches:
        possible = branch.stable | ~branch.decided
        for i in np.flatnonzero(
            possible[:-1] & possible[1:] | branch.stable[:-1] | branch.stable[1:]
        ):
            low, high = sorted(branch.values[i : i + 2])
            covered |= (low <= grid) & (grid <= high)
    return covered


def _longest(chosen: NDArray[np.bool_]) -> NDArray[np.intp]:
    """The places of the longest run of true values."""
    places = np.flatnonzero(chosen)
    return max(np.split(places, np.flatnonzero(np.diff(places) > 1) + 1), key=len)
