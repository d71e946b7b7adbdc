"""The states in which oscillators come to rest."""

from __future__ import annotations

import math
from collections.abc import Callable
from typing import Any

from fpsolver import checks
from fpsolver.model import System
from fpsolver.steady.choice import chosen, next_to, none_stable, sentence, verdict_on
from fpsolver.steady.search import order, search
from fpsolver.steady.solution import (
    Solution,
    checked_tolerance,
    history_decides,
    require,
    shortfall,
)
from fpsolver.steady.states import StationaryStates, Steady, steady_of
from fpsolver.steady.symmetry import steady_drive
from fpsolver.steady.wells import EMPTY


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
        chosen(model, aim, upper) if near is None else next_to(model, near, aim)
    )
    if stable is False and near is None:
        raise none_stable(model, remarks)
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
        A sequence of ``Steady``, most ordered first. Its ``complete`` is False if part of the
        search failed, and its ``remarks`` say what.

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
            own += (sentence(shortfall(solution, tol)),)
            remarks.append(
                f"The state with R = {order(solution)[0]:.4f} misses tol: see its error."
            )
        states.append(steady_of(solution, verdict_on(solution), own))
        report(0.8 + 0.2 * len(states) / len(found.solutions))
    if found.open:
        remarks.append(f"{sentence(history_decides(found.open))} Such states are not listed.")
    complete = found.complete and not found.open
    return StationaryStates(
        model=model, states=tuple(states), complete=complete, remarks=tuple(remarks)
    )


def _own_remarks(solution: Solution) -> tuple[str, ...]:
    remarks = []
    if traps := solution.traps().values():
        digits = max(own.actions[1:].max() for own in traps) / math.log(10)
        held = "Hardly any" if min(own.gaps[1] for own in traps) > EMPTY else "Some"
        remarks.append(
            "Oscillators can lock at a second phase, which they leave only after something like "
            f"1e{digits:.0f} relaxation times. {held} are there in this state, but over shorter "
            "times history decides how many: evolve shows that for a given start."
        )
    if solution.has_loose_groups:
        remarks.append(
            "Some populations do not feel the others, so history decides the phases between them, "
            "and with those the R of the whole."
        )
    return tuple(remarks)
