"""A branch of stationary states followed to its ends, and why it ends there."""

from __future__ import annotations

from collections.abc import Callable, Sequence
from contextlib import suppress
from typing import NamedTuple

import numpy as np

from fpsolver.errors import ConvergenceError
from fpsolver.model import System
from fpsolver.model.family import Family
from fpsolver.numerics.continuation import Curve, Node, Step
from fpsolver.numerics.newton import LostRootError
from fpsolver.steady.consistency import (
    SelfConsistency,
)
from fpsolver.steady.continuation.tracing import (
    DEPARTURE,
    HISTORY,
    Stationary,
    onset_node,
    seed_node,
)
from fpsolver.steady.solution import solve
from fpsolver.theory.threshold import Threshold, critical_vectors, thresholds

# Two nodes that agree to this are one state.
SAME = 3e-4
# A curve that is lost this close to the end of a span has reached it.
_AT_EDGE = 1e-4
# The last node before a junction lies at this share of the way to it.
_SHORT_OF = 0.7
# The family goes this far past the branch's end and its onset, so that neither lies on its edge.
_MARGIN = 1.05
# The least amplitude of a first node. Its square is the least distance to Kc that rounding shows.
_FAINTEST = 1e-7
REACHED = "reaches K_max"
EDGE, CLOSED = "reaches the end of the span", "closes on itself"
_TRAPPED = "oscillators so rarely pass between clusters there that history decides their shares"
INCOHERENCE, JOINED = "meets incoherence", "meets another branch"


class Path(NamedTuple):
    """A traced curve, and why it ends at its first node and at its last.

    ``junctions`` are the steps on which it ran into a pitchfork of another curve, and so ended.
    """

    steps: list[Step]
    endings: tuple[str, str]
    junctions: Sequence[Step] = ()

    @property
    def nodes(self) -> list[Node]:
        return [step.before for step in self.steps[:1]] + [step.after for step in self.steps]

    def holds(self, node: Node) -> bool:
        position, value = node.position, node.y[-1]
        ends = (
            end for end in (*self.nodes[:1], *self.nodes[-1:]) if abs(end.y[-1] - value) <= SAME
        )
        near = (s for s in self.steps if abs(s.before.y[-1] - value) < 2 * np.linalg.norm(s.chord))
        if any(abs(end.position - position).max() <= SAME for end in ends):
            return True
        return any(step.through(position, SAME) for step in near)


def followed(
    start: Node, origin: str | None = None, until: Callable[[Step], str | None] = lambda _: None
) -> Path:
    """The curve through ``start``: one way if its ``origin`` is known, and else both ways.

    It also ends where ``until`` gives a reason.
    """
    steps, last, junctions = _one_way(start, until)
    if origin or last == CLOSED:
        return Path(steps, (origin or CLOSED, last), junctions)
    back, first, more = _one_way(start.reversed(), until)
    return Path([s.reversed() for s in reversed(back)] + steps, (first, last), junctions + more)


def nearest_threshold(model: System, K: float) -> Threshold | None:
    """The first instability of incoherence on the side of 0 where ``K`` lies."""
    return next(thresholds(model.replace(forcing=()), 1 if K >= 0 else -1), None)


def coupling_path(
    model: System, onset: Threshold | None, K_max: float, K_min: float | None = None
) -> Path:
    """The branch from the ``onset``, or K = 0, until it first passes ``K_max`` on its way out.

    Its first node comes before ``K_min``.
    """
    far = _MARGIN * max(K_max, onset.K if onset else 0, key=abs)
    family = Family(lambda K: model.replace(K=K), ["K"], [(min(far, 0), max(far, 0))])
    end = K_max / family.units[0]
    if onset:
        pattern = np.zeros((len(model.names), onset.mode), complex)
        pattern[:, -1] = critical_vectors(model.replace(forcing=()), onset)[0]
        nearest = K_min or K_max
        size = min(DEPARTURE, max(abs(nearest / onset.K - 1) ** 0.5 / 100, _FAINTEST))
        for _ in range(4):  # R may rise in proportion to K − Kc, and not as its square root
            start = onset_node(family, onset.K, pattern, onset.turning(model), size)
            if not onset.K / nearest < 1 < family.values(start.y)[0] / nearest:
                break
            size /= 100
    else:
        uncoupled = SelfConsistency.about(family.at(0.0), np.zeros(len(model.names)), 0.0)
        start = seed_node(family, solve(uncoupled, np.zeros(uncoupled.size), tol=1e-3), 0.0)
        start = start if K_max > 0 else start.reversed()

    def until(step: Step) -> str | None:
        return REACHED if step.before.y[-1] / end < 1 <= step.after.y[-1] / end else None

    path = followed(start, INCOHERENCE, until)
    if not path.steps and path.endings[1] != EDGE:
        raise ConvergenceError(f"the branch was {path.endings[1]}")
    if path.endings[1] == REACHED:
        path.steps[-1] = path.steps[-1].up_to(path.steps[-1].where(-1, end))
    return path


def turns_back(step: Step) -> bool:
    """Whether the parameters reverse their direction."""
    count = len(step.before.equations.family.names)
    return bool(step.before.tangent[-count:] @ step.after.tangent[-count:] < 0)


def is_lost(ending: str) -> bool:
    return ending.startswith("lost")


def _one_way(
    start: Node, until: Callable[[Step], str | None]
) -> tuple[list[Step], str, list[Step]]:
    family, steps = start.equations.family, list[Step]()
    curve = Curve(start, start.equations.bounds)
    for step in curve:
        if step.crossing and turns_back(step):  # beyond lies its own mirror image
            with suppress(LostRootError):
                steps.append(Step(step.before, step.at(_SHORT_OF * step.share(step.crossing))))
            return steps, JOINED, [step]
        steps.append(step)
        if reason := until(step) or _fades(step):
            return steps, reason, []
    assert curve.ending
    if curve.ending.kind != "lost":
        return steps, EDGE if curve.ending.kind == "bound" else CLOSED, []
    last = steps[-1].after if steps else start
    edges = [abs(last.y[i] - edge) for i, span in family.bounds.items() for edge in span]
    if min(edges) < _AT_EDGE and steps:
        return steps, EDGE, []
    reason = curve.ending.reason
    if isinstance(last.equations, Stationary) and reason != HISTORY:
        reason = _TRAPPED if last.equations.solution(last.y).traps() else reason
    return steps, f"lost at {family.describe(last.y)}: {reason}", []


def _fades(step: Step) -> str | None:
    equations = step.after.equations
    if not isinstance(equations, Stationary) or equations.layout.locked:
        return None
    before, after = (abs(equations.moments(node.y)).max() for node in (step.before, step.after))
    return INCOHERENCE if after < min(before, DEPARTURE) else None
