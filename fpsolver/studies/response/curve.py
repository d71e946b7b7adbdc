"""``response_curve``: its arguments, and the population that receives the pulse."""

import contextlib
import dataclasses
from collections.abc import Callable

import numpy as np
from numpy.typing import ArrayLike, NDArray

from fpsolver import checks
from fpsolver.errors import ConvergenceError, Interrupted
from fpsolver.model import Forcing, Model, require_model
from fpsolver.model.initial import Initial, start_time
from fpsolver.spectra.incoherence import spectrum
from fpsolver.spectra.spectrum import NEUTRAL_NOTES
from fpsolver.steady.old_stability import stability
from fpsolver.steady.result import Steady
from fpsolver.steady.stationary import stationary
from fpsolver.storage.plain import describe_initial, to_plain
from fpsolver.studies.response.result import ResponseCurve
from fpsolver.studies.response.trial import Outcome, Trial

# Each phase is a run of its own.
MOST_PHASES = 10_000


def response_curve(
    model: Model,
    pulse: Forcing,
    *,
    phases: int | ArrayLike = 24,
    initial: Initial | None = None,
    wait: float | None = None,
    tol: float = 1e-6,
    progress: Callable[[float], None] | None = None,
) -> ResponseCurve:
    """The shift in ψ and the change in R that ``pulse`` causes, against ψ at ``pulse.start``.

    ``phases`` lists those ψ, or gives their number, evenly spaced from 0. The pulse is applied as
    it is given, so it pulls phases towards Ωt + θ, and the population is turned.

    The population is in its synchronised stationary state, or else has evolved from ``initial``.
    The shift is read ``wait`` after the pulse ends, or by default once it has settled to ``tol``.
    Below threshold nothing lasts, so both ``initial`` and ``wait`` are needed there.
    """
    _check_pulse(model, pulse)
    angles, tol = _checked_phases(phases), checks.positive("tol", tol)
    wait = None if wait is None else checks.non_negative("wait", wait)
    if initial is not None and pulse.start < start_time(initial):
        raise ValueError(
            f"pulse starts at t = {pulse.start:g}, before the initial condition at "
            f"t = {start_time(initial):g}: start it later"
        )
    steady = stationary(model, 1e-11, branch="upper") if initial is None else None
    start = dataclasses.replace(steady.state, t=pulse.start) if steady else initial
    assert start is not None
    trial = Trial(model, pulse, start, tol)
    relaxation = 0.0 if wait is not None else _relaxation_time(model, steady)
    described = "stationary" if initial is None else describe_initial(initial)

    def curve(outcomes: list[Outcome]) -> ResponseCurve:
        return ResponseCurve(
            model=model,
            phase=angles[: len(outcomes)],
            R_before=abs(trial.Z),
            settings=to_plain({"pulse": pulse, "initial": described, "wait": wait, "tol": tol}),
            **dict(zip(Outcome._fields, np.array(outcomes).T.copy(), strict=True)),
        )

    outcomes: list[Outcome] = []
    try:
        for phase in angles.tolist():
            outcomes.append(
                trial.settled(phase, relaxation) if wait is None else trial.after(phase, wait)
            )
            if progress:
                progress(len(outcomes) / len(angles))
    except KeyboardInterrupt:
        message = f"Interrupted after {len(outcomes)} of {len(angles)} phases."
        raise Interrupted(message, curve(outcomes) if outcomes else None) from None
    return curve(outcomes)


def _relaxation_time(model: Model, steady: Steady | None) -> float:
    """The time of the slowest known return to synchrony, which is long near a threshold or fold."""
    rates = [abs(spectrum(model, None, count=1).eigenvalues[:1].real).max(initial=0)]
    with contextlib.suppress(ConvergenceError):  # then only the runs themselves can tell
        steady = steady or stationary(model, branch="upper")
        if not steady.moments.any():
            raise ValueError(
                "this population loses its phase, so no shift lasts: give a wait, the time after "
                "the pulse at which to read it"
            )
        found = stability(steady, 3)
        rates += list(
            -found.eigenvalues.real[found.resolved & ~np.isin(found.notes, NEUTRAL_NOTES)]
        )
    return max((1 / rate for rate in rates if rate > 0), default=0.0)


def _check_pulse(model: Model, pulse: Forcing) -> None:
    require_model(model)
    if model.forcing:
        raise ValueError(
            "model has forcing of its own, which fixes its phase, so no shift would last: leave "
            "that out and give the pulse as pulse (--pulse), or follow the model with evolve"
        )
    if not isinstance(pulse, Forcing) or pulse.stop is None:
        raise ValueError(
            f"pulse must be one Forcing with a stop, as in strength=1, stop=0.5, not {pulse!r}"
        )


def _checked_phases(phases: int | ArrayLike) -> NDArray[np.float64]:
    listed = np.ndim(phases) > 0
    count = np.size(phases) if listed else checks.integer("the number of phases", phases, 1)
    if not 1 <= count <= MOST_PHASES or np.ndim(phases) > 1:
        raise ValueError(
            f"phases must be a flat list of 1 to {MOST_PHASES:,} values, or their number"
        )
    if listed:
        return checks.real_array("phases", phases)
    return np.linspace(0, 2 * np.pi, count, endpoint=False)
