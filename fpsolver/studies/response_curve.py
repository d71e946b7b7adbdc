"""The response of a population to a pulse, against the phase at which it is given."""

from __future__ import annotations

import cmath
import contextlib
import dataclasses
import math
from collections.abc import Callable
from dataclasses import dataclass
from typing import TYPE_CHECKING, Any, NamedTuple

import numpy as np
from numpy.typing import ArrayLike, NDArray

from fpsolver import checks
from fpsolver.equation.terms import field_bound
from fpsolver.errors import ConvergenceError, Interrupted
from fpsolver.evolution.evolve import evolve_moments
from fpsolver.model import Forcing, Model, require_model
from fpsolver.model.initial import Initial, start_time
from fpsolver.result import Result, array
from fpsolver.spectra.incoherence import spectrum
from fpsolver.spectra.spectrum import NEUTRAL_NOTES
from fpsolver.steady.stability import stability
from fpsolver.steady.states import Steady
from fpsolver.steady.stationary import stationary
from fpsolver.storage.plain import describe_initial, to_plain
from fpsolver.theory.susceptibility import susceptibility

if TYPE_CHECKING:
    from matplotlib.axes import Axes
    from matplotlib.figure import Figure

# Each phase is a run of its own.
MOST_PHASES = 10_000

# Below this R a population has no phase to speak of.
LEAST_ORDER = 1e-6
# The phase at which the pulse is given is found this much more closely than its effect.
_CLOSER = 1e-3
# No run is asked for less than this, which is near what rounding allows.
_TIGHTEST = 1e-12
# The first wait, in relaxation times. Its last quarter sees most of the movement that is left.
_FIRST_WAIT = 8.0
# The longest wait times the strength of the field, which takes minutes for each phase.
_LONGEST = 1e5
# A wait is sampled at this many times, to see whether the shift still moves.
_SAMPLES = 32


@dataclass(frozen=True, eq=False, repr=False, kw_only=True)
class ResponseCurve(Result, kind="response_curve"):
    """What a pulse does to a population whose mean phase is ``phase`` when it begins.

    Each value is a difference from the same population with no pulse. ``shift`` is that of ψ, in
    (−π, π] and positive for an advance, and ``lasting_R_change`` that of R. Both are read ``wait``
    after the pulse ends. ``R_change`` is that of R as the pulse ends. ``error`` bounds the error of
    all three. ``R_before`` is R as the pulse begins.
    """

    phase: NDArray[np.float64] = array("phase")
    shift: NDArray[np.float64] = array("phase")
    R_change: NDArray[np.float64] = array("phase")
    lasting_R_change: NDArray[np.float64] = array("phase")
    error: NDArray[np.float64] = array("phase")
    wait: NDArray[np.float64] = array("phase")
    R_before: float
    settings: dict[str, Any]

    def plot(self, ax: Axes | None = None) -> Axes:
        """Draw the phase response curve."""
        from fpsolver.plotting.response_curve import plot_shift

        return plot_shift(self, ax)

    def plot_amplitude(self, ax: Axes | None = None) -> Axes:
        """Draw the change in R."""
        from fpsolver.plotting.response_curve import plot_amplitude

        return plot_amplitude(self, ax)

    def __repr__(self) -> str:
        shifts = f"shift from {self.shift.min():.4g} to {self.shift.max():.4g}"
        error = f"error={self.error.max():.1e}"
        return f"ResponseCurve({len(self.phase)} phases, {shifts}, {error}, {self.model!r})"

    def _table(self) -> dict[str, Any]:
        names = ("phase", "shift", "R_change", "lasting_R_change", "error", "wait")
        return {name: getattr(self, name) for name in names}

    def _compose(self, figure: Figure) -> None:
        from fpsolver.plotting.response_curve import compose

        compose(self, figure)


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


class Outcome(NamedTuple):
    shift: float
    R_change: float
    lasting_R_change: float
    error: float
    wait: float


class Trial:
    """The model has no preferred phase, so turning the pulse stands for turning the population."""

    def __init__(self, model: Model, pulse: Forcing, initial: Initial, tol: float) -> None:
        self._model, self._pulse, self._initial, self._tol = model, pulse, initial, tol
        self._controls: dict[tuple[float, float], tuple[NDArray[np.complex128], float]] = {}
        self._wait = _FIRST_WAIT * susceptibility(model, 0).real
        self.Z = complex(self._run(None, [pulse.start], tol * _CLOSER)[0][0])
        if abs(self.Z) < LEAST_ORDER:
            raise ValueError(
                f"the population has no mean phase when the pulse starts (R = {abs(self.Z):.1e}): "
                "give an initial condition that has one, such as InPhase() (--in-phase), and an "
                "early enough pulse"
            )
        self.Z = complex(self._run(None, [pulse.start], tol * _CLOSER * abs(self.Z))[0][0])

    def after(self, phase: float, wait: float) -> Outcome:
        return self._follow(phase, wait)[0]

    def settled(self, phase: float, relaxation: float) -> Outcome:
        """The outcome once it no longer changes. The wait grows, and is kept for the next."""
        self._wait = max(self._wait, _FIRST_WAIT * relaxation)
        while self._wait * field_bound(self._model) <= _LONGEST:
            outcome, shifts = self._follow(phase, self._wait)
            earlier, last = (
                np.ptp(shifts[k * _SAMPLES // 4 :][: _SAMPLES // 4 + 1]) for k in (2, 3)
            )
            # If each quarter at least halves the movement, what is to come is less than the last.
            left = float(2 * last + abs(outcome.lasting_R_change))
            if 2 * last <= earlier + 4 * outcome.error and outcome.error + left <= self._tol:
                return outcome._replace(error=outcome.error + left)
            if last > 2 * math.pi:  # the two populations turn at different rates
                break
            self._wait *= 1.5
        raise ConvergenceError(
            f"the response at phase {phase:.4g} takes longer than {self._wait / 1.5:.3g} to "
            "settle, or never does: give wait, the time after the pulse at which to read it"
        )

    def _follow(self, phase: float, wait: float) -> tuple[Outcome, NDArray[np.float64]]:
        """The outcome to a quarter of ``tol``, and the unwrapped shift on the way."""
        stop = self._pulse.stop or 0.0
        times = np.unique(stop + wait * np.linspace(0, 1, _SAMPLES + 1))
        turned = self._pulse.phase + cmath.phase(self.Z) - phase
        pulse, tol = dataclasses.replace(self._pulse, phase=turned), self._tol * abs(self.Z) / 16
        last = math.inf
        while True:
            if (wait, tol) not in self._controls:
                self._controls[wait, tol] = self._run(None, times, tol)
            control, control_error = self._controls[wait, tol]
            if abs(control[-1]) < LEAST_ORDER:
                raise ValueError(
                    f"the population has lost its mean phase by t = {times[-1]:g}, as it does "
                    "below threshold: give a wait that is short enough to read the shift"
                )
            pulsed, pulsed_error = self._run(pulse, times, tol)
            error = _angle(control_error, control[-1]) + _angle(pulsed_error, pulsed[-1])
            if error <= self._tol / 4:
                change, shifts = abs(pulsed) - abs(control), np.angle(pulsed * control.conj())
                return Outcome(shifts[-1], change[0], change[-1], error, wait), np.unwrap(shifts)
            if tol <= _TIGHTEST or error > last / 2:
                raise ConvergenceError(
                    f"the shift at phase {phase:.6g} is known only to {error:.1e}, with R = "
                    f"{abs(pulsed[-1]):.1e} left: raise tol, leave that phase out, or give an "
                    "initial condition and a later pulse"
                )
            last = error if error < 1 else math.inf
            tol /= 100

    def _run(
        self, pulse: Forcing | None, times: list[float] | NDArray[np.float64], tol: float
    ) -> tuple[NDArray[np.complex128], float]:
        model = self._model.replace(forcing=(pulse,) if pulse else ())
        run = evolve_moments(model, np.array(times), self._initial, max(tol, _TIGHTEST))
        return run.Z, run.error + np.nan_to_num(run.inherited_error)


def _angle(error: float, Z: complex) -> float:
    """The error of the argument of Z."""
    return math.asin(error / abs(Z)) if error < abs(Z) else math.pi
