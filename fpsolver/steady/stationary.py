"""The states in which oscillators come to rest, and which of them to give."""

from __future__ import annotations

import math
from collections.abc import Callable
from contextlib import suppress
from functools import cache, partial
from itertools import chain
from typing import Any, NamedTuple

import numpy as np

from fpsolver import checks
from fpsolver.equation.operator import Operator
from fpsolver.equation.terms import Modes, quarter_turns
from fpsolver.errors import ConvergenceError
from fpsolver.model import System
from fpsolver.model.initial import per_population
from fpsolver.numerics.newton import LostRootError
from fpsolver.steady.consistency import SelfConsistency, least_stride, padded, steady_drive
from fpsolver.steady.fixed_field import undamped
from fpsolver.steady.noiseless import Complex, has_several_wells
from fpsolver.steady.paths import REACHED, coupling_path, nearest_threshold
from fpsolver.steady.search import distance, order, root_near, search
from fpsolver.steady.sine import is_sine, sine_solutions
from fpsolver.steady.solution import (
    Solution,
    checked_tolerance,
    history_decides,
    incoherence,
    require,
    shortfall,
    solve,
)
from fpsolver.steady.stability import is_stable
from fpsolver.steady.states import StationaryStates, Steady, steady_of

# States are judged at this accuracy, and only the one that is chosen is refined further.
_JUDGING_TOL = 1e-4
# With more moments than this a search costs more than following the branch, which then comes first.
_FEW = 4
# A state this close to the given one is the nearest, with no search for others.
_CLOSE = 0.1
# A remark lists this many other stable states.
_LISTED = 4


class Choice(NamedTuple):
    solution: Solution
    stable: bool | None
    remarks: tuple[str, ...] = ()


def stationary(
    model: System, tol: float = 1e-10, *, branch: str = "lower", near: Any = None
) -> Steady:
    """The stable state that is stationary, rotates uniformly, or is locked to a steady forcing.

    No time is stepped: in a given mean field the equation is linear, and the field is found from
    self-consistency. In the paper's model the state is incoherent up to Kc, and
    R ≈ κ √((K − Kc)/Kc) just above.

    Parameters
    ----------
    model : Model or Network
        Its forcings must be steady, and stand still in one rotating frame.
    tol : float
        The largest error of R and of every other moment, of the whole and of each population.
    branch : {"lower", "upper"}
        Where several states are stable, "lower" gives the one that a slow rise of |K| from 0
        reaches, and "upper" the most ordered one.
    near : Steady, State or Run, optional
        Give the stationary state next to this one instead, whether it is stable or not. It may
        belong to a model with other parameters. Of a run, the final state is taken.

    Returns
    -------
    Steady
        Its ``remarks`` say so if history decides where the oscillators end up.

    Raises
    ------
    ValueError
        For a pulse, a repeating forcing, or forcing at several frequencies.
    ConvergenceError
        If no stable state is found, or if ``tol`` cannot be met.

    Examples
    --------
    >>> lorentzian = fp.Model(K=8, gamma=0, sigma=0, delta=3)
    >>> round(fp.stationary(lorentzian).R, 9)  # the square root of 1 - 2 delta/K
    0.5
    """
    steady_drive(model)
    aim = checked_tolerance(tol)
    upper = checks.choice("branch", branch, ["lower", "upper"]) == "upper"
    if near is not None and upper:
        raise ValueError("near and branch both choose the state: give one of them")
    solution, stable, remarks = (
        chosen(model, aim, upper) if near is None else _next_to(model, near, aim)
    )
    if stable is False and near is None:
        raise _none_stable(model, remarks)
    return steady_of(require(solution, tol), stable, remarks + _own_remarks(solution))


def stationary_states(
    model: System, tol: float = 1e-10, *, progress: Callable[[float], None] | None = None
) -> StationaryStates:
    """All stationary and uniformly rotating states that a search finds, stable or not.

    The search also covers states that lie on no branch from incoherence. States that differ only by
    a turn of all phases are listed once.

    Parameters
    ----------
    model : Model or Network
        Its forcings must be steady, and stand still in one rotating frame.
    tol : float
        The error sought for every moment. A state that misses it is kept, with a remark.
    progress : callable, optional
        Called now and then with the share of the work that is done.

    Returns
    -------
    StationaryStates
        A sequence of ``Steady``, most ordered first. Its ``complete`` is False if part of the search
        failed, and its ``remarks`` say what.

    Raises
    ------
    ValueError
        For a pulse, a repeating forcing, or forcing at several frequencies.

    Examples
    --------
    >>> folded = fp.Model(K=1.95, gamma=0, sigma=0, D=1, coupling=fp.Coupling(weights=(1, 1.5)))
    >>> [steady.stable for steady in fp.stationary_states(folded)]
    [True, False, True]
    """
    steady_drive(model)
    aim, report = checked_tolerance(tol), progress or (lambda _: None)
    found = search(model, aim, lambda share: report(0.8 * share))
    states, remarks = [], list(found.remarks)
    for solution in found.solutions:
        own = _own_remarks(solution)
        if solution.error > tol:
            own += (_sentence(shortfall(solution, tol)),)
            remarks.append(
                f"The state with R = {order(solution)[0]:.4f} misses tol: see its error."
            )
        states.append(steady_of(solution, _verdict(solution), own))
        report(0.8 + 0.2 * len(states) / len(found.solutions))
    if found.open:
        remarks.append(f"{_sentence(history_decides(found.open))} Such states are not listed.")
    complete = found.complete and not found.open
    return StationaryStates(
        model=model, states=tuple(states), complete=complete, remarks=tuple(remarks)
    )


def chosen(model: System, tol: float, upper: bool = False) -> Choice:
    """The state that ``stationary`` gives, or the most ordered one if all are unstable."""
    if is_sine(model):
        ((_, solution),) = sine_solutions(model, np.array([model.K]), tol)
        return Choice(solution, _verdict(solution))
    reached = cache(partial(_reached_slowly, model, tol))
    if not (upper or steady_drive(model)):
        onset = nearest_threshold(model, model.K)
        if not onset or model.K / onset.K <= 1:
            return Choice(uniform := incoherence(model), is_stable(uniform))
    if not upper and len(model.names) * model.harmonics > _FEW and (first := reached()):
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
    best = next(chain(good, (choice for choice in judged if choice.stable is None), judged), None)
    if not best:
        raise _none_stable(model, found.remarks)
    if best.stable is None and _is_open(best.solution):
        raise ConvergenceError(history_decides(best.solution))
    return _refined(best, tol)


def _reached_slowly(model: System, tol: float) -> Choice | None:
    """The state on the branch that |K| rises along from 0, if it gets there and is stable."""
    onset = None if steady_drive(model) else nearest_threshold(model, model.K)
    with suppress(ConvergenceError):
        if model.K and (path := coupling_path(model, onset, model.K)).endings[1] == REACHED:
            end = path.steps[-1].after
            rough = end.equations.solution(end.y)
            if solution := root_near(model, rough.moments, rough.frequency, max(tol, _JUDGING_TOL)):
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


def _verdict(solution: Solution) -> bool | None:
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
    state = (rough.moments, rough.frequency)
    equations = SelfConsistency.about(rough.model, *state, tol=tol)
    with suppress(LostRootError):  # then it keeps the error that it has
        rough = solve(equations, equations.vector(*state), rough.levels, tol=tol)
    return choice._replace(solution=rough)


def _next_to(model: System, near: Any, tol: float) -> Choice:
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
    return Choice(solution, _verdict(solution), remarks)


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
    starts = zip(per_population(near, model), model.members, operator.modes, strict=True)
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


def _own_remarks(solution: Solution) -> tuple[str, ...]:
    remarks = []
    if traps := solution.traps():
        digits = max(own.actions[1:].max() for own in traps.values()) / math.log(10)
        remarks.append(
            "Oscillators can also lock at another phase, and leave it only after something like "
            f"1e{digits:.0f} relaxation times. This is the state in the very long run. Until then "
            "history decides how many are there: evolve shows that for a given start."
        )
    if len(solution.equations.turning_groups(solution.y)) > 1 - solution.equations.locked:
        remarks.append(
            "Some populations do not feel the others, so history decides the phases between them, "
            "and with those the R of the whole."
        )
    return tuple(remarks)


def _none_stable(model: System, remarks: tuple[str, ...]) -> ConvergenceError:
    return ConvergenceError(
        f"no stable stationary or uniformly rotating state was found at K = {model.K:.9g}. "
        + "".join(f"{remark} " for remark in remarks)
        + "stationary_states lists the unstable ones, and evolve shows what the oscillators do"
    )


def _sentence(clause: str) -> str:
    return f"{clause[0].upper()}{clause[1:]}."
