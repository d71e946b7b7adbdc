"""Where along a traced branch its stability changes, and how.

Folds and branch points show in the branch's own tangent and determinant. Hopf points show in the
number of growing eigenvalues, which is counted at every node. Where any of these comes close to a
change and draws back, the steps are halved, in case it went there and back between two nodes.
"""

from __future__ import annotations

import math
from collections.abc import Callable, Sequence
from contextlib import suppress
from itertools import groupby, pairwise
from typing import Any, NamedTuple

import numpy as np

from fpsolver.model import System
from fpsolver.numerics.continuation import Node, Step
from fpsolver.numerics.newton import Dense, LostRootError, Vector, newton
from fpsolver.steady.continuation.neutral import Located, Marginal, Neutral
from fpsolver.steady.continuation.paths import Path, turns_back
from fpsolver.steady.fixed_field import dephasing, undamped
from fpsolver.steady.stability import eigenvalues, is_stable

# A step is halved at most this often to part the events in it, and this often to look into a dip.
_MOST_HALVINGS, _DIP_HALVINGS = 10, 6
# A fold is bracketed to this share of its step, which tells it from another close by.
_FOLD_SHARE = 1e-3
# Eigenvalues are counted this share of a step before and after a fold or a branch point.
_CLEARANCE = 0.04
# The sign of a growth rate above this share of the model's rates is plain at a node's resolution.
_PLAIN = 2e-3
# A Jacobian with a smaller singular value than this has no sign to trust.
_SINGULAR = 1e-9
# The most work of the factorisation for a node's eigenvalues, which take dozens of solves.
_COUNTING_WORK = 2.5e7
# They may then put a Hopf point this far along the branch from where it is.
_MISCOUNT = 0.02
# Two rough roots that agree to this are one event.
_ONE_EVENT = 3e-5


class Growth(NamedTuple):
    """How many disturbances of a state grow, for each Fourier mode of incoherence or in all.

    ``nearest`` are the eigenvalues or the thresholds, those first that are closest to a change.
    ``margins`` pass through 0 at a change. ``stable`` is None unless it is plain.
    """

    counts: Vector
    nearest: Sequence[Any]
    margins: Vector
    stable: bool | None = None
    complete: bool = True


class Found(NamedTuple):
    """A root ``y`` of the ``equations`` of a bifurcation, at the resolution of its ``step``."""

    equations: Any
    y: Vector
    linear: Dense
    step: Step
    copies: int = 1
    decisive: bool = False  # whether the state is stable on one side


class Scan(NamedTuple):
    """A ``path`` with the ``growth`` at each node, what was ``found`` on it, and what was not."""

    path: Path
    growth: list[Growth]
    found: list[Found]
    remarks: list[str]

    def located(self, tol: float) -> list[Located]:
        """Each event as near ``tol`` as can be. One that does not hold up becomes a remark."""
        roots = []
        for equations, y, linear, *_ in self.found:
            try:
                roots.append(equations.located(y, None, linear, tol))
            except LostRootError:
                self.remarks.append(
                    f"What looked like a {equations.kind} near {equations.family.describe(y)} "
                    "could not be confirmed at a finer resolution."
                )
        return [root for root in roots if root.within_spans]

    def verdicts(self) -> dict[int, bool | None]:
        """The nodes' stability where it is plain, after a full check of one in each stretch."""
        verdicts: dict[int, bool | None] = {}
        nodes = self.path.nodes
        for stable, run in groupby(range(len(nodes)), lambda i: self.growth[i].stable):
            if stable is None:
                continue
            models = {i: nodes[i].equations.family.model(nodes[i].y) for i in run}
            own = {i: None if stable and _neutral(model) else stable for i, model in models.items()}
            middle = list(own)[len(own) // 2]
            if is_stable(nodes[middle].equations.solution(nodes[middle].y)) is own[middle]:
                verdicts |= own
        return verdicts


def scanned(path: Path, *, stability: bool = True) -> Scan:
    """The events on a branch. Without ``stability`` only folds and branch points are sought."""
    return scan_with(path, _growth if stability else _no_growth, _crossing_eigenvalues)


def scan_with(
    path: Path,
    growth: Callable[[Node], Growth],
    explain: Callable[[Step, Growth, Growth], list[Found]],
) -> Scan:
    """``explain`` finds why the ``growth`` changes on a step. If it fails, the step is halved."""
    steps, growths = list(path.steps), [growth(node) for node in path.nodes]
    for _ in range(_DIP_HALVINGS):
        for i in sorted(_dips(steps, growths), reverse=True):
            with suppress(LostRootError):
                steps[i : i + 1] = steps[i].split(0.5)
                growths.insert(i + 1, growth(steps[i].after))
    scan = Scan(path._replace(steps=[]), growths[:1], [], [])

    def note(found: list[Found], *sides: Growth) -> None:
        decisive = any(side.counts.size and not side.counts.any() for side in sides)
        scan.found.extend(each._replace(decisive=decisive) for each in found)

    def keep(step: Step, last: Growth) -> None:
        scan.path.steps.append(step)
        scan.growth.append(last)

    def examine(step: Step, last: Growth, depth: int) -> None:
        first = scan.growth[-1]
        if step.crossing or turns_back(step):
            note(found := _turn(step, scan.remarks), first, last)
            for piece in _about(step, found) if first.counts.size else [step]:
                own = last if piece.after is step.after else growth(piece.after)
                if piece.crossing or (turns_back(piece) and not step.crossing):
                    keep(piece, own)
                else:
                    examine(piece, own, depth + 1)
            return
        if (first.counts != last.counts).any():
            try:
                found = explain(step, first, last)
                if any(same_event(each, other) for each in found for other in scan.found):
                    raise LostRootError
                note(found, first, last)
            except LostRootError:
                with suppress(LostRootError):
                    if depth < _MOST_HALVINGS and first.complete and last.complete:
                        early, late = step.split(0.5)
                        examine(early, growth(early.after), depth + 1)
                        examine(late, last, depth + 1)
                        return
                scan.remarks.append(_unlocated("A change of stability", step))
        keep(step, last)

    for step, last in zip(steps, growths[1:], strict=True):
        examine(step, last, 0)
    return scan


def _dips(steps: list[Step], growths: list[Growth]) -> set[int]:
    """The steps beside a node where a parabola through three margins falls to half the least."""
    marked = set()
    for i, (early, late) in enumerate(pairwise(steps)):
        trio = zip((early.before, early.after, late.after), growths[i : i + 3], strict=True)
        a, b, c = (np.append(g.margins, [n.tangent[-1], n.determinant()]) for n, g in trio)
        h, k = (np.linalg.norm(step.chord) for step in (early, late))
        with np.errstate(all="ignore"):
            bend = ((c - b) / k - (b - a) / h) / (h + k)
            slope = (b - a) / h + bend * h
            vertex, fall = -slope / (2 * bend), slope**2 / (4 * bend * b)
            dips = (a * b > 0) & (b * c > 0) & (fall > 0.5) & (abs(b) > _SINGULAR)
        if all((growths[i].counts == growths[j].counts).all() for j in (i + 1, i + 2)):
            marked |= {i + (x > 0) for x in vertex[dips & (vertex > -h) & (vertex < k)].tolist()}
    return marked


def _about(step: Step, found: list[Found]) -> list[Step]:
    """``step`` cut a little before and after its event."""
    with suppress(LostRootError):
        for each in found:
            y = np.append(each.y[: len(step.chord) - 1], each.y[-1])
            share, pieces = step.share(step.before._replace(y=y)), [step]
            if _CLEARANCE < share + _CLEARANCE < 1 - _CLEARANCE / 2:
                pieces = list(step.split(share + _CLEARANCE))
            if share - _CLEARANCE > _CLEARANCE / 2:
                end = share + _CLEARANCE if len(pieces) > 1 else 1
                pieces[:1] = pieces[0].split((share - _CLEARANCE) / end)
            return pieces
    return [step]


def _turn(step: Step, remarks: list[str]) -> list[Found]:
    """The branch point or the fold on ``step``."""
    kind = "branch point" if step.crossing else "fold"
    try:
        node = step.crossing or step.zero(
            lambda node: node.tangent[-1], _FOLD_SHARE * np.linalg.norm(step.chord)
        )
        return [_solved(Neutral(step.before.equations, kind), node.y, 0.0, step)]
    except LostRootError:
        remarks.append(_unlocated(f"A {kind}", step))
        return []


def _crossing_eigenvalues(step: Step, first: Growth, last: Growth) -> list[Found]:
    """The Hopf points, or the multiple branch point, that explain a change of the count."""
    change = int(last.counts[0] - first.counts[0])
    if abs(change) == 1:  # a lone real eigenvalue crosses with no fold only where it is 0 all along
        return []
    unstable, stable = (last, first) if change > 0 else (first, last)
    found: list[Found] = []
    for value in [value for value in unstable.nearest if value.real > 0][: abs(change)]:
        if value.imag < 0:
            continue
        partner = min(
            stable.nearest, key=lambda other: abs(other - value), default=-value.conjugate()
        )
        part = value.real / (value.real - partner.real) if partner.real < 0 else 0.5
        y = step.guess(1 - part if change > 0 else part)
        frequency = (value + part * (partner - value)).imag
        if value.imag > _PLAIN * value.real:
            each = _solved(Neutral(step.before.equations, "hopf"), y, frequency, step)
        else:
            each = _solved(Neutral(step.before.equations, "branch point", abs(change)), y, 0, step)
        if not any(same_event(each, other) for other in found):
            found.append(each)
    # A symmetry makes eigenvalues multiple, and the Krylov space may show any number of copies.
    if not found:
        raise LostRootError
    return found


def _solved(equations: Neutral, y: Vector, frequency: float, step: Step) -> Found:
    guess = equations.vector(y, frequency)
    if equations.kind == "hopf":
        equations.levels = equations.series_levels(y)
    equations, length = equations.anchored(guess), float(np.linalg.norm(step.chord))
    root = newton(equations.linearise, guess, tol=1e-5, reach=1 + guess[-2] ** 2, patience=1)
    y = np.append(root.y[: len(y) - 1], root.y[-1])
    share = step.share(step.before._replace(y=y))
    slack = 0.1 + (_MISCOUNT if equations.kind != "fold" else 0) / length
    inside = -slack < share < 1 + slack and np.linalg.norm(step.guess(share) - y) < slack * length
    if not inside or (equations.kind == "hopf" and not equations.frequency(root.y)):
        raise LostRootError
    return Found(equations, root.y, root.linear, step, max(equations.extras, 1))


def same_event(a: Found, b: Found) -> bool:
    frequencies = [each.equations.frequency(each.y) for each in (a, b)]
    if isinstance(a.equations, Marginal):
        close = abs(a.y[-1] - b.y[-1]) < 1e-9 and a.equations.mode == b.equations.mode
        return close and abs(np.diff(frequencies)[0]) < 1e-7 * a.equations.scale
    apart = a.equations.position(a.y) - b.equations.position(b.y)
    return abs(apart).max() < _ONE_EVENT and math.isclose(*frequencies, rel_tol=1e-3)


def _growth(node: Node) -> Growth:
    equations, size = node.equations, len(node.y) - 1
    solution = equations.solution(node.y)
    ritz = eigenvalues(solution, equations.series_levels(node.y, _COUNTING_WORK))
    values = ritz.values[np.argsort(abs(ritz.values.real), kind="stable")]
    real = abs(values.imag) <= _SINGULAR * equations.layout.scale
    count, rates = int((values.real > 0).sum()), values.real
    # The sign of the determinant says whether an odd number grow, even if one does so very slowly.
    jacobian = -node.linear.jacobian[:, :size]
    odd = np.linalg.slogdet(jacobian).sign < 0
    if np.linalg.svd(jacobian, compute_uv=False)[-1] > _SINGULAR:
        if count % 2 != odd:
            count += -1 if real.any() and rates[real][0] > 0 else 1
        rates = np.delete(rates, np.flatnonzero(real)[:1]) if count == 0 else rates
    plain, stable = _PLAIN * min(map(dephasing, solution.model.members)), None
    if count and (odd or rates.max(initial=0) > plain):
        stable = False
    elif not count and ritz.complete and rates.max(initial=-np.inf) < -plain:
        stable = True
    nearest = margins(values.real[~real])
    return Growth(np.array([count]), values.tolist(), nearest, stable, ritz.complete)


def _neutral(model: System) -> bool:
    return any(map(undamped, model.members))


def _no_growth(node: Node) -> Growth:
    return Growth(np.zeros(0), [], np.zeros(0))


def margins(rates: Vector) -> Vector:
    """The least of the positive ``rates``, and the greatest of the others."""
    return np.array([rates[rates > 0].min(initial=np.inf), rates[rates <= 0].max(initial=-np.inf)])


def _unlocated(what: str, step: Step) -> str:
    first, last = (node.equations.family.describe(node.y) for node in (step.before, step.after))
    return f"{what} between {first} and {last} could not be located."
