"""The search for all stationary states of a model, stable or not.

The unknowns are so few that Newton's method can be run from many starts, at a rough resolution. It
goes on until new states have stopped turning up. Every root, and every place where the equations
nearly hold, is then examined at finer resolutions until it is known to be a state or not.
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
from fpsolver.numerics.refinement import Levels, moved
from fpsolver.steady.consistency import Linearised, SelfConsistency, least_stride, steady_drive
from fpsolver.steady.noiseless import Complex, Real
from fpsolver.steady.sine import is_sine, sine_solutions
from fpsolver.steady.solution import Solution, incoherence, solve
from fpsolver.theory.factors import mean_frequency

# The search ends after this many starts without a new state, plus this many for each unknown, or
# after as many as it took to find the last one. The second figure counts for at most 12 unknowns.
_QUIET_STARTS, _QUIET_PER_UNKNOWN, _COUNTED_UNKNOWNS = 6, 6, 12
# It is cut short after this many solves of one population (about a minute), or this many states.
_MOST_SOLVES, _MOST_STATES = 60_000, 200
# A descent ends after this many steps, or this many that have not brought it closer to a root.
_MOST_STEPS, _PATIENCE = 50, 8
# A step that raises |G − Z| is halved this many times at most, unless that stays this small.
_RETREATS, _HARMLESS = 3, 3e-3
# The longest step of a moment, and of a population's phase.
_LONGEST_STEP, _LONGEST_TURN = 0.3, 0.7
# No root has a moment above 1, but the straight way to one may.
_LARGEST = 1.5
# A step this short ends on a root, and two roots this close are one.
_ROOT_STEP, _SAME = 1e-6, 1e-4
# A descent that is heading for a known root ends this close to it.
_CAPTURED = 0.01
# Where the residual is below this, a finer resolution may have a root.
_NEAR_MISS = 0.01
# Of near misses this close together only the nearest is kept.
_NEARBY = 0.05
# A residual that is this many times its truncation error is no root's.
_SIGNIFICANT = 5.0
# A root is sure once a finer resolution moves it by less than this share of its size.
_SURE = 0.02
# The most work of one solve that examines a root.
_EXAMINING_WORK = 1e9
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


class _End(NamedTuple):
    """Where a descent ended: on a root if ``residual`` is 0, and else as near to one as it came."""

    solution: Solution
    residual: float


def search(model: System, tol: float, progress: Callable[[float], None] | None = None) -> Found:
    """Every state that is found, as near to ``tol`` as it can be had."""
    if is_sine(model):
        ((_, state),) = sine_solutions(model, np.array([model.K]), tol)
        return Found([state] if state.incoherent else [state, incoherence(model)])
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
    remarks = [_doubt(state) for state in _distinct(doubtful, solutions)]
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
    states = [_symmetrised(root, root.equations.tol) for root in roots]
    return sorted(states + _uniform(model), key=order, reverse=True)


def root_near(model: System, moments: Complex, frequency: float, tol: float) -> Solution | None:
    """The state that a descent from the given one leads to, if any."""
    descent = _Descent(model)
    end = descent.end(moments, frequency, least_stride(model))
    if not end or end.residual > _NEAR_MISS:
        return None
    if end.solution.depends_on_history:
        return end.solution
    try:
        return examined(end.solution, tol, not end.residual)
    except LostRootError:
        return None


def order(solution: Solution) -> tuple[float, ...]:
    """What states are ranked by: R, then the size of all moments, then the frequency."""
    shares, Z = solution.model.shares, solution.moments
    sizes = (abs(shares @ Z[:, 0]), shares @ (abs(Z) ** 2).sum(axis=1), abs(Z).sum())
    return *np.round(sizes, 7).tolist(), solution.frequency


def distance(solution: Solution, moments: Complex) -> float:
    """From ``moments`` to the nearest of the turned copies of ``solution``."""
    equations, Z = solution.equations, solution.moments[:, : moments.shape[1]]
    groups = (
        equations.turning_groups(solution.y)
        if len(equations.free_groups) > 1 - equations.locked
        else []
    )
    if len(groups) > 1 - equations.locked:  # a whole family, which differs only in its phases
        free = np.concatenate(equations.free_groups)
        forced = np.flatnonzero(equations.forced.any(axis=1))
        rows = np.append(free, forced)
        return float(abs(abs(Z[rows]) - abs(moments[rows])).max())
    if equations.locked:
        m, angle = math.gcd(*equations.harmonics[equations.forced.any(axis=0)].tolist()), 0.0
    else:
        overlaps = (Z.conj() * moments).sum(axis=0)
        m = int(abs(overlaps).argmax()) + 1
        angle = float(np.angle(overlaps[m - 1]))
    angles = (angle + 2 * np.pi * np.arange(m)) / m
    copies = Z * np.exp(1j * angles[:, None, None] * np.arange(1, Z.shape[1] + 1))
    return float(abs(copies - moments).max(axis=(1, 2)).min())


def examined(rough: Solution, tol: float, is_root: bool = True) -> Solution | None:
    """The state next to ``rough``, or None if there is none. ``LostRootError`` if that is open."""
    descent = _Descent(rough.model, tol)
    while True:
        rough = _symmetrised(rough, tol) if is_root else rough
        equations, y, finer = rough.equations, rough.y, moved(rough.levels, 2)
        linear = equations.linearise(y, rough.levels)
        if not equations.affordable(finer, _EXAMINING_WORK):
            return solve(equations, y, rough.levels, tol=tol)
        residual = equations.residual(y, finer)
        if is_root:
            size = 1.0 if equations.locked else abs(rough.moments).max()
            if abs(linear.inverse() @ residual).max() < _SURE * size:
                return solve(equations, y, rough.levels, tol=tol)
        else:
            error = abs(residual - linear.residual).max() + linear.rounding.max()
            if _least_residual(rough, linear) > _SIGNIFICANT * error:
                return None
        end = descent.end(rough.moments, rough.frequency, equations.stride, finer)
        if not end or end.residual > _NEAR_MISS:
            return None
        rough, is_root = end.solution, not end.residual
        if rough.depends_on_history:
            return rough


def _least_residual(near_miss: Solution, linear: Linearised) -> float:
    """About the least that the residual gets nearby: the top of its parabola along the valley."""
    equations, y, _, levels, *_ = near_miss
    left, slopes, right = np.linalg.svd(linear.jacobian)
    length = _CAPTURED if equations.locked else min(_CAPTURED, abs(near_miss.moments).max() / 2)
    here, slope = left[:, -1] @ linear.residual, slopes[-1]
    there = left[:, -1] @ equations.residual(y + length * right[-1], levels)
    bend = (there - here - slope * length) / length**2
    drop = slope * _NEARBY if here * bend <= 0 else min(slope * _NEARBY, slope**2 / abs(4 * bend))
    return float(abs(here) - drop - linear.residual @ linear.residual)


class _Descent:
    """Newton's method with short steps, which moves each population's phase along its circle."""

    def __init__(self, model: System, tol: float = _WORST_ERROR) -> None:
        self.model, self.tol, self.solves = model, tol, 0
        self.locked = steady_drive(model) is not None
        self._layouts: dict[tuple, SelfConsistency] = {}
        self._levels: dict[int, Levels] = {}

    def end(
        self,
        Z: Complex,
        frequency: float,
        stride: int,
        levels: Levels | None = None,
        known: Callable[[Solution, float], bool] = lambda *_: False,
    ) -> _End | None:
        """Where it leads from the moments ``Z``; None if nowhere, or to a ``known`` state."""
        best, idle, last, retreats = None, 0, None, 0
        for _ in range(_MOST_STEPS):
            equations = self.layout(Z, stride)
            if not (levels or stride in self._levels):
                self._levels[stride] = equations.rough_levels()
            y, levels = equations.vector(Z, frequency), levels or self._levels[stride]
            self.solves += len(Z)
            try:
                with np.errstate(all="ignore"):
                    linear = equations.linearise(y, levels)
                    step = -linear.solve(linear.residual)
            except LostRootError:
                break
            size, residual = float(abs(step).max()), float(abs(linear.residual).max())
            if not math.isfinite(size):
                break
            amplitude = 1.0 if self.locked else abs(Z).max()
            landing = Solution(equations, y + step, 0 * y, levels)
            if size < 3 * _CAPTURED * amplitude and known(landing, min(_CAPTURED, size / 3)):
                return None
            if size < _ROOT_STEP * amplitude:
                held = abs(linear.residual + linear.jacobian @ step).max() < _ROOT_STEP
                return _End(landing, 0.0) if held else None
            idle = 0 if not best or residual < 0.9 * best.residual else idle + 1
            if not best or residual < best.residual:
                best = _End(landing._replace(y=y), residual)
            if idle >= _PATIENCE:
                break
            gap = max(residual * amplitude, _HARMLESS)  # of G − Z
            # G has a kink where locking ends, and a step past it is taken back by halves.
            retreats = retreats + 1 if last and gap > last[0] and retreats < _RETREATS else 0
            last = last if retreats else (gap, equations, y, step)
            Z, frequency = _stepped(*last[1:], 0.5**retreats)  # type: ignore[index]
        return best

    def layout(self, Z: Complex, stride: int) -> SelfConsistency:
        sizes = abs(Z[:, stride - 1 :: stride])
        a, k = divmod(int(sizes.argmax()), sizes.shape[1])
        lead = None if self.locked else (a, (k + 1) * stride)
        if (stride, lead) not in self._layouts:
            equations = SelfConsistency(self.model, stride=stride, lead=lead, tol=self.tol)
            self._layouts[stride, lead] = equations
        return self._layouts[stride, lead]


def _stepped(
    equations: SelfConsistency, y: Real, step: Real, part: float = 1.0
) -> tuple[Complex, float]:
    """The moments and frequency after a ``part`` of as much of ``step`` as can be trusted."""
    Z, change, shift = equations.moments(y), equations.moments(step), equations.shift(step)
    m = np.arange(1, Z.shape[1] + 1)
    turn = 1j * m * Z
    # A weakly held phase moves far, and a straight step would leave its circle.
    angles = (turn.conj() * change).real.sum(axis=1) / ((abs(turn) ** 2).sum(axis=1) + _CAPTURED)
    change -= angles[:, None] * turn
    lengths = (abs(change).max(), abs(shift) / equations.scale)
    share = part / max(1, max(lengths) / _LONGEST_STEP, abs(angles).max() / _LONGEST_TURN)
    Z = (Z + share * change) * np.exp(1j * share * np.outer(angles, m))
    return Z / np.maximum(abs(Z) / _LARGEST, 1), equations.frequency(y) + share * shift


class _Survey:
    """The distinct ``ends`` of many descents."""

    def __init__(self, model: System, progress: Callable[[float], None]) -> None:
        self.model, self.descent = model, _Descent(model)
        self.ends: list[_End] = []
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
        roots = [end.solution for end in self.ends if not end.residual]
        return self.starts >= at_the_latest or _indices_add_up(roots)

    def _try(self, Z: Complex, frequency: float, stride: int) -> bool:
        """Whether a descent from this start finds a new root."""
        end = self.descent.end(Z, frequency, stride, known=self._is_known)
        if not end or end.residual > _NEAR_MISS:
            return False
        solution, endless = end.solution, end.solution.depends_on_history
        if end.residual or endless:
            close = [other for other in self.ends if _apart(other.solution, solution) < _NEARBY]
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
        for length in (_LONGEST_STEP, -_LONGEST_STEP):
            yield *_stepped(whole, y, length * softest), stride


def _starts(model: System) -> Iterator[_Start]:
    """Each population in one or two clusters: first in phase and in antiphase, then at random."""
    least, drive, random = least_stride(model), steady_drive(model), np.random.default_rng(0)
    forced = np.flatnonzero(drive.field.any(axis=0)) + 1 if drive else []
    pairs = combinations(2 * coupled_harmonics(model), 2)
    strides = sorted({least, *(math.gcd(*pair, *forced) for pair in pairs)})
    size, m = len(model.names), np.arange(1, model.field_harmonics + 1)

    def clusters(stride: int, R: Any, centre: Any, share: Any = 0, apart: Any = 0) -> Complex:
        """Wrapped Gaussians, ``stride`` times around the circle, with a ``share`` set ``apart``."""
        k = m / stride
        one = np.ones((size, 1)) * R ** (k * k) * np.exp(1j * k * centre) * (m % stride == 0)
        return one * (1 - share + share * np.exp(1j * k * apart))

    opposed = [np.pi * (np.arange(size)[:, None] % 2)] * (size > 1)
    for R, centre, stride in product((0.98, 0.3), [0, *opposed], strides):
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


def _symmetrised(root: Solution, tol: float) -> Solution:
    """``root`` in the equations that have all its symmetries."""
    state = (root.moments, root.frequency)
    equations = SelfConsistency.about(root.model, *state, tol=tol)
    y = equations.vector(*state)
    return Solution(equations, y, 0 * y, root.levels)


def _apart(one: Solution, other: Solution) -> float:
    slip = abs(one.frequency - other.frequency) / one.equations.scale
    return slip if slip > _LONGEST_STEP else max(slip, distance(one, other.moments))


def _coincide(one: Solution, other: Solution) -> bool:
    return _apart(one, other) <= 10 * (one.error + other.error) + _ROOT_STEP / 10


def _distinct(doubtful: list[Solution], found: list[Solution]) -> list[Solution]:
    kept: list[Solution] = []
    for state in doubtful:
        if not any(_apart(other, state) < _CAPTURED for other in found + kept):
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
