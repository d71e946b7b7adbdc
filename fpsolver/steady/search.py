"""The search for all stationary states of a model, stable or not.

The unknowns are so few that Newton's method can be run from many starts, at a rough resolution. It
goes on until new states have stopped turning up.
"""

from __future__ import annotations

import math
from collections import deque
from collections.abc import Callable, Iterator
from itertools import combinations, count, product
from typing import Any, NamedTuple

import numpy as np

from fpsolver.model import System, coupled_harmonics
from fpsolver.numerics.newton import LostRootError
from fpsolver.steady.consistency import SelfConsistency
from fpsolver.steady.descent import (
    CAPTURED,
    LONGEST_STEP,
    NEAR_MISS,
    NEARBY,
    ROOT_STEP,
    Descent,
    End,
    distance,
    examined,
    stepped,
    symmetrised,
)
from fpsolver.steady.noiseless import Complex
from fpsolver.steady.sine import is_sine, sine_solutions
from fpsolver.steady.solution import Solution, incoherence
from fpsolver.steady.symmetry import least_stride, steady_drive
from fpsolver.theory.factors import mean_frequency

# The search ends after this many starts without a new state, plus this many for each unknown, or
# after as many as it took to find the last one. The second figure counts for at most 12 unknowns.
_QUIET_STARTS, _QUIET_PER_UNKNOWN, _COUNTED_UNKNOWNS = 6, 6, 12
# It is cut short after this many solves of one population (about a minute), or this many states.
_MOST_SOLVES, _MOST_STATES = 60_000, 200
# Two roots this close are one.
_SAME = 1e-4
# A state with a larger error than this is not listed.
_WORST_ERROR = 1e-3
# Populations are exchanged in the states found, to give more starts, if there are at most so many.
_MOST_EXCHANGED = 4


_Start = tuple[Complex, float, int]  # the moments, the frequency and the stride


class Found(NamedTuple):
    """States, most ordered first. ``open`` is one among many that history chooses from, if any."""

    solutions: list[Solution]
    remarks: tuple[str, ...] = ()
    complete: bool = True
    open: Solution | None = None


def search(model: System, tol: float, progress: Callable[[float], None] | None = None) -> Found:
    """Every state that is found, as near to ``tol`` as it can be had."""
    if is_sine(model):
        ((_, only),) = sine_solutions(model, np.array([model.K]), tol)
        return Found([only] if only.incoherent else [only, incoherence(model)])
    report = progress or (lambda _: None)
    survey = _Survey(model, lambda share: report(share / 2))
    solutions, doubtful, open_states = _uniform(model), [], []
    for done, end in enumerate(survey.ends):
        report((1 + done / len(survey.ends)) / 2)
        if end.solution.depends_on_history:
            open_states.append(end.solution)
            continue
        try:
            state = examined(end.solution, tol, not end.residual)
        except LostRootError:
            doubtful.append(end.solution)
            continue
        if state and state.depends_on_history:
            open_states.append(state)
        elif state and state.error > _WORST_ERROR:
            doubtful.append(state)
        elif state and not any(_coincide(state, other) for other in solutions):
            solutions.append(state)
    remarks = [_doubt(each) for each in _distinct(doubtful, solutions)]
    if survey.cut_short:
        remarks.append(
            f"The search reached its limit after {survey.starts} starts, so it is not complete."
        )
    elif not (remarks or open_states or _indices_add_up(solutions)):
        remarks.append("The states found do not pair up as they must, so at least one is missing.")
    most_ordered = max(open_states, key=order, default=None)
    return Found(
        sorted(solutions, key=order, reverse=True), tuple(remarks), not remarks, most_ordered
    )


def rough_states(model: System) -> list[Solution]:
    """The roots at a rough resolution, with no errors, most ordered first."""
    if is_sine(model):
        return search(model, _WORST_ERROR).solutions
    roots = [end.solution for end in _Survey(model, lambda _: None).ends if not end.residual]
    states = [symmetrised(root, root.equations.tol) for root in roots]
    return sorted(states + _uniform(model), key=order, reverse=True)


def order(solution: Solution) -> tuple[float, ...]:
    """What states are ranked by: R, then the size of all moments, then the frequency."""
    shares, Z = solution.model.shares, solution.moments
    sizes = (abs(shares @ Z[:, 0]), shares @ (abs(Z) ** 2).sum(axis=1), abs(Z).sum())
    return *np.round(sizes, 7).tolist(), solution.frequency


class _Survey:
    """The distinct ``ends`` of many descents."""

    def __init__(self, model: System, progress: Callable[[float], None]) -> None:
        self.model, self.descent = model, Descent(model)
        self.ends: list[End] = []
        self.starts, self.cut_short = 0, False
        self._waiting: deque[_Start] = deque()
        if not self.descent.locked and not model.gains.any():
            return
        unknowns = 2 * len(model.names) * len(coupled_harmonics(model))
        quiet, last = _QUIET_STARTS + _QUIET_PER_UNKNOWN * min(unknowns, _COUNTED_UNKNOWNS), 0
        if not model.gains.any():
            quiet = 1
        for start in _starts(model):
            self._waiting.append(start)
            self.starts += 1
            while self._waiting and not self.cut_short:
                last = self.starts if self._try(*self._waiting.popleft()) else last
                self.cut_short = self.descent.solves > _MOST_SOLVES or len(self.ends) > _MOST_STATES
            planned = last + max(quiet, last)
            progress(min(self.starts / planned, 1))
            if self.cut_short or (self.starts >= planned and self._may_end(3 * planned)):
                break
        self.ends.sort(key=lambda end: end.residual)

    def _may_end(self, at_the_latest: int) -> bool:
        if self.starts >= at_the_latest or any(
            end.solution.depends_on_history for end in self.ends
        ):
            return True
        return _indices_add_up([end.solution for end in self.ends if not end.residual])

    def _try(self, Z: Complex, frequency: float, stride: int) -> bool:
        """Whether a descent from this start finds a new root."""
        end = self.descent.end(Z, frequency, stride, known=self._is_known)
        if not end or end.residual > NEAR_MISS:
            return False
        solution, endless = end.solution, end.solution.depends_on_history
        if end.residual or endless:
            close = [other for other in self.ends if _apart(other.solution, solution) < NEARBY]
            if all(other.residual > end.residual for other in close):
                self.ends = [e for e in self.ends if not any(e is other for other in close)] + [end]
            return False
        if self._is_known(solution, _SAME):
            return False
        self.ends.append(end)
        self._waiting += self._relatives(solution)
        return True

    def _is_known(self, solution: Solution, within: float) -> bool:
        roots = (end.solution for end in self.ends if not end.residual)
        return any(_apart(root, solution) < max(within, _SAME) for root in roots)

    def _relatives(self, root: Solution) -> Iterator[_Start]:
        """Starts that a root suggests: its images under likely symmetries, and its neighbours."""
        equations, Z, stride = root.equations, root.moments, root.equations.stride
        mirrored = 2 * mean_frequency(self.model) - root.frequency
        if abs(Z.imag).max() > _SAME or abs(mirrored - root.frequency) > _SAME * equations.scale:
            yield Z.conj(), mirrored, stride
        for a, b in combinations(range(len(Z) if len(Z) <= _MOST_EXCHANGED else 0), 2):
            exchanged = Z.copy()
            exchanged[[a, b]] = Z[[b, a]]
            yield exchanged, root.frequency, stride
            yield exchanged.conj(), mirrored, stride
        # The other state of a fold, or of a broken symmetry, lies along the softest direction.
        stride = least_stride(self.model)
        whole = self.descent.layout(Z, stride)
        y = whole.vector(Z, root.frequency)
        levels = root.levels if whole.stride == equations.stride else whole.rough_levels()
        with np.errstate(all="ignore"):
            jacobian = np.nan_to_num(whole.linearise(y, levels).jacobian)
        softest = np.linalg.svd(jacobian)[2][-1]
        for length in (LONGEST_STEP, -LONGEST_STEP):
            yield *stepped(whole, y, length * softest), stride


def _starts(model: System) -> Iterator[_Start]:
    """Each population in one or two clusters: first in phase and in antiphase, then at random."""
    least, drive, random = least_stride(model), steady_drive(model), np.random.default_rng(0)
    forced = (np.flatnonzero(drive.field.any(axis=0)) + 1).tolist() if drive else []
    pairs = combinations(2 * coupled_harmonics(model), 2)
    strides = sorted({least, *(math.gcd(*pair, *forced) for pair in pairs)})
    size, m = len(model.names), np.arange(1, model.field_harmonics + 1)

    def clusters(stride: int, R: Any, centre: Any, share: Any = 0, apart: Any = 0) -> Complex:
        """Wrapped Gaussians, ``stride`` times around the circle, with a ``share`` set ``apart``."""
        k = m / stride
        one = np.ones((size, 1)) * R ** (k * k) * np.exp(1j * k * centre) * (m % stride == 0)
        return one * (1 - share + share * np.exp(1j * k * apart))

    R: Any
    centres = [np.pi * (np.arange(size)[:, None] % k) for k in range(1, min(size, 2) + 1)]
    for R, centre, stride in product((0.98, 0.3), centres, strides):
        Z = clusters(
            stride, R, centre + (np.angle(drive.field[:, stride - 1].sum()) if drive else 0)
        )
        yield Z, _likely_frequency(model, Z, 0.0, 1.0), stride
    for number in count():
        stride = least if number % 4 else strides[number // 4 % len(strides)]
        R = random.uniform(0.02, 1, (size, 1)) ** 0.6
        centre, apart = random.uniform(-np.pi, np.pi, (2, size, 1))
        share = random.uniform(-0.5, 0.5, (size, 1)).clip(0) * (m[-1] > stride)
        if number % 5 == 1:  # on a mirror line
            centre, apart = np.pi * (centre > 0), np.full_like(apart, np.pi)
        elif number % 5 in (2, 4) and size > 1:  # close together, as attraction holds them
            R, centre = R / R.max() * 0.98 if number % 5 == 2 else R[:1], centre[0] + centre / 4
        Z = clusters(stride, R, centre, share, apart)
        yield Z, _likely_frequency(model, Z, random.uniform(0, 2), random.random(size) ** 4), stride


def _likely_frequency(model: System, Z: Complex, power: float, weights: Any) -> float:
    """A mean of the populations' mean velocities, with their pulls divided by R^``power``.

    Oscillators that do not lock leave those that do a larger share of the pull.
    """
    coupled, R = Z[:, : model.harmonics], abs(Z).max(axis=1)
    pulls = np.einsum("mab,bm,am->a", model.gains, coupled, coupled.conj()).imag
    velocities = pulls / np.maximum(R, 0.1) ** power + [member.mu for member in model.members]
    return float(np.average(velocities, weights=weights * R**2))


def _uniform(model: System) -> list[Solution]:
    return [] if steady_drive(model) else [incoherence(model)]


def _apart(one: Solution, other: Solution) -> float:
    slip = abs(one.frequency - other.frequency) / one.equations.scale
    return slip if slip > LONGEST_STEP else max(slip, distance(one, other.moments))


def _coincide(one: Solution, other: Solution) -> bool:
    if one.incoherent or other.incoherent:  # which is no root of the equations
        return False
    return _apart(one, other) <= 10 * (one.error + other.error) + ROOT_STEP / 10


def _distinct(doubtful: list[Solution], found: list[Solution]) -> list[Solution]:
    kept: list[Solution] = []
    for state in doubtful:
        if not any(_apart(other, state) < CAPTURED for other in found + kept):
            kept.append(state)
    return kept


def _doubt(state: Solution) -> str:
    cause = "the equations are close to singular, as at a bifurcation"
    if state.traps():
        cause = "oscillators so rarely pass between clusters that history decides their shares"
    return f"There may be another state near R = {order(state)[0]:.2f}, where {cause}."


def _indices_add_up(solutions: list[Solution]) -> bool:
    """Under forcing G maps a convex set into itself, so the signs of det(1 − G′) add up to 1."""
    if not solutions:
        return True
    model, own = solutions[0].model, solutions[0].equations
    if not own.locked or own.free_groups:
        return True
    whole = SelfConsistency(model, stride=least_stride(model), tol=own.tol)
    copies, total = math.gcd(*whole.harmonics[whole.forced.any(axis=0)].tolist()), 0.0
    for solution in solutions:
        if solution.traps(whole.stride) and any(member.sigma for member in model.members):
            return True  # the sign is lost in rounding
        y = whole.vector(solution.moments, solution.frequency)
        jacobian = whole.linearise(y, solution.levels_for(whole)).jacobian
        stride = SelfConsistency.about(model, solution.moments, solution.frequency).stride
        total += np.linalg.slogdet(-jacobian).sign * copies / stride
    return total == 1
