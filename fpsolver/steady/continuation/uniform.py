"""The branch of uniform phases, incoherence, and its thresholds along a parameter."""

from __future__ import annotations

import math
from functools import lru_cache
from itertools import pairwise

import numpy as np

from fpsolver.model import System
from fpsolver.model.family import Family
from fpsolver.numerics.continuation import Equations, Node, Step
from fpsolver.numerics.newton import Dense, LostRootError, Vector, newton
from fpsolver.steady.continuation.events import Found, Growth, Scan, margins, same_event, scan_with
from fpsolver.steady.continuation.neutral import Marginal
from fpsolver.steady.continuation.paths import EDGE, Path
from fpsolver.steady.fixed_field import dephasing
from fpsolver.theory.threshold import Threshold, thresholds

# Incoherence is examined on this many steps, for thresholds up to this multiple of K.
_UNIFORM_STEPS, _REACH = 24, 1.5


def scanned_incoherence(family: Family) -> Scan:
    """The thresholds of an unforced family."""
    uniform, reach = _Uniform(family), max(abs(family.at(end).K) for end in family.spans[0])

    @lru_cache(8)
    def listed(unit: System, reach: float) -> list[Threshold]:
        return list(thresholds(unit, int(unit.K), _REACH * reach))

    def growth(node: Node) -> Growth:
        model = family.model(node.y)
        every = listed(model.replace(K=math.copysign(1, model.K)), max(reach, abs(model.K)))
        counts, past = np.zeros(model.harmonics), np.array([model.K / t.K - 1 for t in every])
        for threshold, excess in zip(every, past, strict=True):
            counts[threshold.mode - 1] += threshold.gained * (excess > 0)
        order = np.argsort(abs(past), kind="stable")
        nearest = [(every[i].mode, every[i].mode * every[i].turning(model)) for i in order]
        return Growth(counts, nearest, margins(past))

    places = np.linspace(*family.bounds[-1], _UNIFORM_STEPS + 1)
    nodes = [Node(uniform, np.array([place]), np.ones(1)) for place in places]
    path = Path([Step(*pair) for pair in pairwise(nodes)], (EDGE, EDGE))
    return scan_with(path, growth, _crossing_thresholds)


class _Uniform(Equations):
    """Incoherence is a root at any parameter, so its branch has no equations."""

    def __init__(self, family: Family) -> None:
        self.family = family

    def linearise(self, y: Vector) -> Dense:
        return Dense(np.zeros(0), np.zeros((0, 1)))


def _crossing_thresholds(step: Step, first: Growth, last: Growth) -> list[Found]:
    family, middle = step.before.equations.family, step.guess(0.5)
    scale = max(map(dephasing, family.model(middle).members))
    found: list[Found] = []
    for mode in (np.flatnonzero(first.counts != last.counts) + 1).tolist():
        change = int(last.counts[mode - 1] - first.counts[mode - 1])
        listed = (last if change > 0 else first).nearest
        own: list[Found] = []
        for frequency in [frequency for m, frequency in listed if m == mode][: abs(change)]:
            y = np.append(0, middle)
            equations = Marginal(family, mode, frequency, scale).anchored(y)
            root = newton(equations.linearise, y, tol=1e-9, reach=1)
            if abs(root.y[-1] - middle[0]) > step.chord[0] / 2 + 1e-9:
                raise LostRootError
            each = Found(
                equations.anchored(root.y), root.y, root.linear, step, _copies(equations, root.y)
            )
            if not any(same_event(each, other) for other in own):
                own.append(each)
        if sum(each.copies for each in own) < abs(change):
            raise LostRootError
        found += own
    return found


def _copies(equations: Marginal, y: Vector) -> int:
    return max(1, int((np.linalg.svd(equations.matrix(y), compute_uv=False) < 1e-7).sum()))
