"""Every stationary branch of a family in one parameter, traced and scanned for events.

Branches are reached three ways: from each threshold of incoherence, from each branch point, and
from the states that a search finds at some values of the parameter.
"""

from __future__ import annotations

from collections.abc import Callable, Iterator, Sequence
from contextlib import suppress
from functools import cache, partial
from itertools import combinations, islice, product

import numpy as np

from fpsolver.errors import ConvergenceError
from fpsolver.model import System
from fpsolver.model.family import Family
from fpsolver.numerics.continuation import Node
from fpsolver.numerics.newton import Vector
from fpsolver.steady.continuation.events import Found, Scan, scanned
from fpsolver.steady.continuation.paths import INCOHERENCE, JOINED, SAME, Path, followed
from fpsolver.steady.continuation.tracing import HISTORY, onset_node, seed_node, side_nodes
from fpsolver.steady.continuation.uniform import scanned_incoherence
from fpsolver.steady.search import rough_states
from fpsolver.steady.symmetry import steady_drive

# The shares of the span at which all states are searched for. None is a simple fraction or an end,
# where models are often special.
SEARCHED = (0.613, 0.993, 0.011, 0.207, 0.807, 0.409)
# A branch may enter the span for a short way only, so the search is also made this near each end,
# unless that is 0.
_INSIDE = 2.3e-4
# Where no branch could be started at an event, the search is repeated this share to either side.
_BESIDE = 0.013
# A drive or a link below this share of a population's own coupling locks only near resonance.
_WEAK = 0.3
# Resonances are sought between the populations of a network that has at most this many.
_FEW_POPULATIONS = 4
# No figure could show more branches. A symmetric network can have exponentially many.
MOST_BRANCHES = 48


def is_forced(family: Family) -> bool:
    """Whether ``family`` has a steady drive. ValueError if it has no stationary states at all."""
    spans = np.array(family.spans)
    inside = (spans[:, 0] + share * np.diff(spans)[:, 0] for share in SEARCHED)
    return any([steady_drive(family.at(*values.tolist())) is not None for values in inside])  # noqa: C419


class Survey:
    """``scans`` of all branches found, with that of ``incoherence`` apart, and ``remarks``."""

    def __init__(
        self,
        family: Family,
        progress: Callable[[float], None],
        searched: Sequence[float] = SEARCHED,
    ) -> None:
        self.family, self.forced = family, is_forced(family)
        self.scans: list[Scan] = []
        self.remarks: list[str] = []
        self.incoherence = None if self.forced else scanned_incoherence(family)
        (low, high), self._switched = family.spans[0], list[Vector]()
        ends = [share for share, end in ((_INSIDE, low), (1 - _INSIDE, high)) if end]
        self._values = [low + share * (high - low) for share in (*searched, *ends)]
        self._values += _resonances(family)
        for found in self.incoherence.found if self.incoherence else ():
            self._leave_incoherence(found)
        for done, value in enumerate(self._values, start=1):
            progress(done / (len(self._values) + 1))
            self._search(value)
        if len(self.scans) >= MOST_BRANCHES:
            self.remarks.append(f"Only the first {MOST_BRANCHES} branches were followed.")

    def _leave_incoherence(self, found: Found) -> None:
        equations, (value,) = found.equations, self.family.values(found.y)
        model, mode = self.family.model(found.y), equations.mode
        for vector in np.linalg.svd(equations.matrix(found.y))[2][-found.copies :]:
            pattern = np.zeros((len(model.names), mode), complex)
            pattern[:, -1] = vector.conj()
            try:
                node = onset_node(self.family, value, pattern, equations.frequency(found.y) / mode)
            except ConvergenceError:
                self._search_beside(found)
            else:
                self._follow(node, INCOHERENCE)

    def _search(self, value: float) -> None:
        if self.forced and steady_drive(self.family.at(value)) is None:
            return
        for node in _seeds(self.family, value, self.remarks):
            self._follow(node, None)

    def _search_beside(self, found: Found) -> None:
        (low, high), (value,) = self.family.spans[0], self.family.values(found.y)
        for beside in (value + sign * _BESIDE * (high - low) for sign in (1, -1)):
            known = any(abs(beside - other) < _BESIDE * (high - low) / 2 for other in self._values)
            self._values += [beside] * (low < beside < high and not known)

    def _follow(self, node: Node, origin: str | None) -> None:
        low, high = self.family.bounds[-1]
        if len(self.scans) >= MOST_BRANCHES or not low <= node.y[-1] <= high:
            return
        if any(scan.path.holds(node) for scan in self.scans):
            return
        path = followed(node, origin)
        if not path.steps:
            self.remarks += [f"A branch was {end}." for end in path.endings[1:] if "lost" in end]
            return
        self.scans.append(scan := scanned(path))
        for found in [each for each in scan.found if each.equations.kind == "branch point"]:
            self._switch(found, scan)
        for step in path.junctions:  # the branch that this one ran into has the branch point
            assert step.crossing
            for side in islice(side_nodes(step.crossing, step.chord), 1):
                self._follow(side, None)

    def _switch(self, found: Found, scan: Scan) -> None:
        step = found.step
        node = step.before._replace(y=np.append(found.y[: len(step.chord) - 1], found.y[-1]))
        # Where a forcing vanishes, what crosses is only the circle of a free state's turned copies.
        circle = self.forced and _vanishes(self.family, node.y)
        at_edge = abs(np.subtract(self.family.bounds[-1], node.y[-1])).min() < SAME
        known = any(abs(node.position - other).max() < SAME for other in self._switched)
        if known or (circle and at_edge):
            scan.found[:] = [each for each in scan.found if each is not found]
        self._switched.append(node.position)
        if known or circle:
            return
        if found.copies > 1:
            self._search_beside(found)
            return
        for side in side_nodes(node, step.chord):
            if not any(_passes(each.path, side, node) for each in self.scans):
                self._follow(side, JOINED)


def _passes(path: Path, side: Node, crossing: Node) -> bool:
    """Whether ``path`` ended at ``crossing``, coming the way of ``side``."""
    way = side.position - crossing.position
    for step in path.junctions:
        assert step.crossing
        came = step.before.position - crossing.position
        here = abs(step.crossing.position - crossing.position).max() < SAME
        if here and came @ way > 0.9 * np.linalg.norm(came) * np.linalg.norm(way):
            return True
    return False


def _vanishes(family: Family, y: Vector) -> bool:
    """Whether the forcing is 0 at ``y``, as far as its place is known."""
    models = [family.model(y + shift) for shift in (0, 0.01, -0.01)]
    here, *beside = (max(abs(drive.strength) for drive in model.drives) for model in models)
    return here < SAME * max(beside)


def _seeds(family: Family, value: float, remarks: list[str]) -> Iterator[Node]:
    place = family.describe([value / family.units[0]])
    try:
        states = rough_states(family.at(value))
    except ConvergenceError as error:
        remarks.append(f"The search for states at {place} failed: {error}.")
        return
    for solution in states:
        if solution.depends_on_history:
            remark = f"States at {place} are left out: {HISTORY}."
            remarks += [remark] * (not any(each.endswith(f"{HISTORY}.") for each in remarks))
        elif not solution.incoherent:
            # The search is rough, so some of what it finds is no state at a finer resolution.
            with suppress(ConvergenceError):
                yield seed_node(family, solution, value)


def _resonances(family: Family) -> list[float]:
    """Where two rhythms that act weakly on each other have one frequency.

    They lock there over a range too narrow for an even search, on a loop that touches no branch.
    """
    low, high = family.spans[0]
    model = family.at(low + SEARCHED[0] * (high - low))
    strengths = abs(model.gains).sum(axis=0)
    rhythms = []
    if (drive := steady_drive(model)) and abs(drive.field).max() < _WEAK * strengths.sum(1).max():
        values = np.linspace(low, high, 65)
        drives = [family.at(value).drives[0] for value in values.tolist()]
        forced = np.column_stack([values, [each.frequency / each.harmonic for each in drives]])
        rhythms.append(([forced], _rhythms(family, lambda model: model)))
    own = np.diag(strengths)

    @cache
    def alone(a: int) -> list[Vector]:
        return _rhythms(family, partial(_member, a))

    for a, b in combinations(range(len(own) if len(own) <= _FEW_POPULATIONS else 0), 2):
        if 0 < max(strengths[a, b], strengths[b, a]) < _WEAK * min(own[a], own[b]):
            rhythms.append((alone(a), alone(b)))
    return [x for pair in rhythms for lines in product(*pair) for x in _meetings(*lines)]


def _member(a: int, model: System) -> System:
    return model.members[a]


def _rhythms(family: Family, part: Callable[[System], System]) -> list[Vector]:
    """The rows (parameter, frequency) on the main branches of a ``part`` of the unforced model."""
    free = Family(lambda p: part(family.at(p)).replace(forcing=()), family.names, family.spans)
    (low, high), paths = family.spans[0], list[Path]()
    values = {free.at(value): value for value in low + (high - low) * np.array(SEARCHED[:3])}
    for node in (node for value in values.values() for node in islice(_seeds(free, value, []), 2)):
        if not any(path.holds(node) for path in paths):
            paths.append(followed(node))
    lines = [
        [
            (*free.values(y), step.before.equations.solution(y).frequency)
            for step in path.steps
            for y in step.guess(np.linspace(0, 1, 5))
        ]
        for path in paths
    ]
    return [np.array(line) for line in lines if line]


def _meetings(first: Vector, second: Vector) -> list[float]:
    """The parameters at which the line ``second`` crosses ``first``, taken as a function."""
    first = first[np.argsort(first[:, 0])]
    x, gap = (
        second[:, 0],
        second[:, 1] - np.interp(second[:, 0], first[:, 0], first[:, 1], np.nan, np.nan),
    )
    gap[abs(gap) < 1e-9 * abs(second[:, 1]).max(initial=1e-300)] = np.nan
    x, gap = x[np.isfinite(gap)], gap[np.isfinite(gap)]
    i = np.flatnonzero(gap[:-1] * gap[1:] < 0)[:3]
    return (x[i] + (x[i + 1] - x[i]) * gap[i] / (gap[i] - gap[i + 1])).tolist()
