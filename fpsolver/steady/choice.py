"""Which state to give: where a slow rise of K leads, the most ordered, or the one near another."""

from __future__ import annotations

from contextlib import suppress
from functools import cache, partial
from itertools import chain
from typing import Any, NamedTuple

import numpy as np

from fpsolver.equation.operator import Operator
from fpsolver.equation.terms import Modes, quarter_turns
from fpsolver.errors import ConvergenceError
from fpsolver.model import System
from fpsolver.model.initial import per_population
from fpsolver.numerics.newton import LostRootError
from fpsolver.steady.consistency import SelfConsistency
from fpsolver.steady.continuation.paths import REACHED, coupling_path, nearest_threshold
from fpsolver.steady.descent import distance, examined, root_near, symmetrised
from fpsolver.steady.fixed_field import undamped
from fpsolver.steady.noiseless import Complex, has_several_wells
from fpsolver.steady.search import order, search
from fpsolver.steady.sine import is_sine, sine_solutions
from fpsolver.steady.solution import (
    Solution,
    history_decides,
    incoherence,
    solve,
)
from fpsolver.steady.stability import is_stable
from fpsolver.steady.states import Steady
from fpsolver.steady.symmetry import least_stride, padded, steady_drive

# States are judged at this accuracy, and only the one that is chosen is refined further.
_JUDGING_TOL = 1e-4
# With more moments than this a search costs more than following the branch, which then comes first.
_FEW = 4
# It does so too below this K/Kc, where the state is so faint that a search is slow to make it out.
_JUST_PAST = 1.001
# A state this close to the given one is the nearest, with no search for others.
_CLOSE = 0.1
# A remark lists this many other stable states.
_LISTED = 4


class Choice(NamedTuple):
    solution: Solution
    stable: bool | None
    remarks: tuple[str, ...] = ()


def chosen(model: System, tol: float, upper: bool = False) -> Choice:
    """The state that ``stationary`` gives, or the most ordered one if all are unstable."""
    if is_sine(model):
        ((_, solution),) = sine_solutions(model, np.array([model.K]), tol)
        return Choice(solution, verdict_on(solution))
    reached = cache(partial(_reached_slowly, model, tol))
    direct = not upper and len(model.names) * model.harmonics > _FEW
    if not (upper or steady_drive(model)):
        onset = nearest_threshold(model, model.K)
        if not onset or model.K / onset.K <= 1:
            return Choice(uniform := incoherence(model), is_stable(uniform))
        direct |= model.K / onset.K < _JUST_PAST
    if direct and (first := reached()):
        return _refined(first, tol)
    found, judged = search(model, max(tol, _JUDGING_TOL)), []
    for solution in found.solutions:
        judged.append(_judged(solution, tol)._replace(remarks=found.remarks))
        if upper and _will_do(judged[-1]):
            break
    good = list(filter(_will_do, judged))
    if not (good or found.open) and (first := reached()):
        good = [first]
    if found.open and (not good or (upper and order(found.open) > order(good[0].solution))):
        raise ConvergenceError(history_decides(found.open))
    if len(good) > 1:
        return _refined(_one_of(good, reached()), tol)
    undecided = [choice for choice in judged if choice.stable is None and not _will_do(choice)]
    best = next(chain(good, undecided if found.complete else [], judged), None)
    if not best or (best.stable is None and not (good or found.complete)):
        raise none_stable(model, found.remarks)
    if best.stable is None and _is_open(best.solution):
        raise ConvergenceError(history_decides(best.solution))
    remarks = best.remarks + ((sentence(history_decides(found.open)),) if found.open else ())
    if good and undecided and order(undecided[0].solution) > order(best.solution):
        R = order(undecided[0].solution)[0]
        remarks += (
            f"A more ordered state, with R = {R:.4f}, may be stable too: that is undecided.",
        )
    return _refined(best._replace(remarks=remarks), tol)


def _reached_slowly(model: System, tol: float) -> Choice | None:
    """The state on the branch that |K| rises along from 0, if it gets there and is stable."""
    onset = None if steady_drive(model) else nearest_threshold(model, model.K)
    with suppress(ConvergenceError):
        if model.K and (path := coupling_path(model, onset, model.K)).endings[1] == REACHED:
            end = path.steps[-1].after
            rough = end.equations.solution(end.y)
            if solution := examined(rough, max(tol, _JUDGING_TOL)):
                choice = _judged(solution, tol)
                return choice if _will_do(choice) else None
    return None


def _one_of(stable: list[Choice], reached: Choice | None) -> Choice:
    """Of several ``stable`` states the one ``reached``, or else the least ordered."""
    best, which = stable[-1], "the least ordered"
    if reached:
        best = min(stable, key=lambda choice: distance(choice.solution, reached.solution.moments))
        best = best if distance(best.solution, reached.solution.moments) < _CLOSE else reached
        which = "the one that a slow rise of |K| leads to"
    others = [f"{order(choice.solution)[0]:.4f}" for choice in stable if choice is not best]
    listed = ", ".join(others[:_LISTED]) + ", …" * (len(others) > _LISTED)
    remark = (
        f"Other states are stable too (R = {listed}), and history decides which is reached. This "
        f'is {which}. Choose with branch="upper" or near=, or list them all with stationary_states.'
    )
    return best._replace(remarks=(*best.remarks, remark))


def _judged(rough: Solution, tol: float) -> Choice:
    """A rough state's verdict. Where that is in doubt, the state is first taken to ``tol``."""
    choice = Choice(rough, is_stable(rough))
    if choice.stable is False or _will_do(choice) or rough.error <= tol:
        return choice
    solution = _refined(choice, tol).solution
    return Choice(solution, is_stable(solution))


def verdict_on(solution: Solution) -> bool | None:
    """In the paper's model no mode grows about the synchronised state, so none is looked for."""
    if is_sine(solution.model) and not solution.incoherent:
        return None if undamped(solution.model.members[0]) else True
    return is_stable(solution)


def _will_do(choice: Choice) -> bool:
    """Whether a state is stable, or as stable as its kind can be shown to be."""
    solution, stable, _ = choice
    neutral = solution.incoherent or any(map(undamped, solution.model.members))
    return bool(stable or (stable is None and neutral and not _is_open(solution)))


def _is_open(solution: Solution) -> bool:
    """Whether history could fill wells unequally that the state's symmetry fills alike."""
    fields = solution.field(least_stride(solution.model))[1]
    pairs = zip(solution.model.members, fields, strict=True)
    return any(undamped(member) and has_several_wells(field) for member, field in pairs)


def _refined(choice: Choice, tol: float) -> Choice:
    rough = choice.solution
    if rough.incoherent or rough.error <= tol:
        return choice
    equations, y, *_ = symmetrised(rough, tol)
    with suppress(LostRootError):  # then it keeps the error that it has
        rough = solve(equations, y, rough.levels, tol=tol)
    return choice._replace(solution=rough)


def next_to(model: System, near: Any, tol: float) -> Choice:
    moments, frequency = _read(model, near)
    # Whoever gives a coherent stationary state is following its branch.
    following = isinstance(near, Steady) and moments.any()
    candidates = [] if following or steady_drive(model) else [incoherence(model)]
    if (moments.any() or not candidates) and (root := root_near(model, moments, frequency, tol)):
        candidates.append(root)
    remarks: tuple[str, ...] = ()
    if not any(distance(candidate, moments) < _CLOSE for candidate in candidates):
        found = search(model, max(tol, _JUDGING_TOL))
        every, remarks = found.solutions + [found.open] * bool(found.open), found.remarks
        candidates += [s for s in every if s and not (following and s.incoherent)] or every  # type: ignore[arg-type]
    if not candidates:
        raise ConvergenceError(f"no stationary state was found at K = {model.K:.9g}: use evolve")
    nearest = min(candidates, key=lambda candidate: distance(candidate, moments))
    if (gap := distance(nearest, moments)) > _CLOSE:
        remarks += (f"This is the nearest state found, but its moments differ by up to {gap:.2g}.",)
    solution = _refined(Choice(nearest, False), tol).solution
    return Choice(solution, verdict_on(solution), remarks)


def _read(model: System, near: Any) -> tuple[Complex, float]:
    """The moments at t = 0 of the state ``near``, and about the rate at which it turns."""
    near = getattr(near, "final", near)
    if isinstance(near, Steady):
        Z, names = near._by_population, near.model.names
        if len(names) > 1 and set(names) != set(model.names):
            raise ValueError(f"near has the populations {names}, but the model has {model.names}")
        rows = [names.index(name) if len(names) > 1 else 0 for name in model.names]
        return padded(model, Z[rows]), near.frequency
    if not hasattr(near, "parts"):
        raise ValueError(f"near must be a Steady, a State or a Run, not {near!r}")
    operator = Operator(model, Modes(2 * model.field_harmonics, 2))
    starts: Any = zip(per_population(near, model), model.members, operator.modes, strict=True)
    c = [
        start._on_hermite(member, Modes(n, 1 + bool(member.sigma)))
        for start, member, (n, _) in starts
    ]
    x = operator.pack([np.pad(u, [(0, 0), (0, 2 - u.shape[1])]) / quarter_turns(2) for u in c])
    Z, m = operator.moments(x), operator.harmonics
    if drive := steady_drive(model):
        return Z * np.exp(-1j * m * drive.frequency * near.t), drive.frequency
    operator.tails[:] = 0
    turning = (operator.moments(operator.rate(x)) * Z.conj()).imag.sum()
    return Z, float(turning / ((m * abs(Z) ** 2).sum() or 1))


def none_stable(model: System, remarks: tuple[str, ...]) -> ConvergenceError:
    equations = SelfConsistency.about(model, np.zeros(len(model.names)), 0.0)
    if len(equations.free_groups) > (not equations.locked):
        remarks += ("Some populations do not feel the others, and may turn at rates of their own.",)
    return ConvergenceError(
        f"no stable stationary or uniformly rotating state was found at K = {model.K:.9g}. "
        + "".join(f"{remark} " for remark in remarks)
        + "stationary_states lists the others, and evolve shows what the oscillators do"
    )


def sentence(clause: str) -> str:
    return f"{clause[0].upper()}{clause[1:]}."
