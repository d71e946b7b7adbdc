"""What a pulse at one phase does to oscillators, against the same oscillators left alone."""

from __future__ import annotations

import cmath
import dataclasses
import math
import time
from collections.abc import Callable, Sequence
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from fpsolver import checks
from fpsolver.equation.terms import field_bound
from fpsolver.errors import ConvergenceError
from fpsolver.evolution.evolve import evolve_moments
from fpsolver.model import Forcing, Model, System
from fpsolver.model.initial import Initial
from fpsolver.theory.susceptibility import susceptibility

Real = NDArray[np.float64]

# Below this R, oscillators have no mean phase to speak of.
LEAST_ORDER = 1e-6
# A population with less than this share of the whole's R gets no shift: it would set the cost.
_LEAST_SHARE = 1e-3
# The phase at which the pulse is given is found this much more closely than its effect.
_CLOSER = 1e-3
# No run is asked for less than this, which is near what rounding allows.
_TIGHTEST = 1e-12
# The first wait, in relaxation times. Its last quarter sees most of the movement that is left.
_FIRST_WAIT = 8.0
# The longest wait times the strength of the field, which can take minutes for each phase.
_LONGEST = 1e5
# In a field of any strength the first wait may grow this much.
_MOST_GROWTH = 10.0
# A wait is sampled at this many times, to see whether the shift still moves.
_SAMPLES = 32
# The pace of the work is measured over at least this many seconds.
_PACE_SECONDS = 2.0


class Outcome(NamedTuple):
    """The arrays hold the whole first, and then each population."""

    shift: Real
    R_change: Real
    lasting_R_change: Real
    error: float
    wait: float


class Experiment:
    """The model has no preferred phase, so turning the pulse stands for turning the oscillators.

    ``receivers`` name the populations that feel the pulse. ``doubt`` is the error of ``initial``.
    """

    def __init__(
        self,
        model: System,
        pulse: Forcing,
        receivers: Sequence[str],
        initial: Initial,
        doubt: float,
        tol: float,
    ) -> None:
        self._model, self._pulse, self._receivers = model, pulse, receivers
        self._initial, self._doubt, self._tol = initial, doubt, tol
        self._controls: dict[tuple[float, float], tuple[NDArray[np.complex128], float]] = {}
        self._wait = _FIRST_WAIT * max(susceptibility(each, 0).real for each in model.members)
        self._longest = max(_LONGEST / (field_bound(model) or math.inf), _MOST_GROWTH * self._wait)
        if math.ulp(pulse.stop or 0.0) > max(tol, _TIGHTEST) * self._wait:
            raise ValueError(
                f"the pulse ends at t = {pulse.stop:g}, so late that rounding blurs the times "
                "after it: start it earlier, or shorten it"
            )
        # How many runs like the present one are still to come.
        self.runs_left = 1
        before = np.array([pulse.start])
        R = abs(self._run(None, before, tol * _CLOSER)[0][0, 0])
        if R < LEAST_ORDER:
            raise ValueError(
                f"the oscillators have no mean phase when the pulse starts (R = {R:.1e}): give an "
                "initial condition that has one, such as InPhase() (--in-phase), and an early "
                "enough pulse"
            )
        self.Z = self._run(None, before, tol * _CLOSER * R)[0][0]

    def after(self, phase: float, wait: float) -> Outcome:
        return self._follow(phase, wait)[0]

    def settled(self, phase: float, relaxation: float) -> Outcome:
        """The outcome once it no longer changes. The wait grows, and is kept for the next."""
        self._wait, longest = max(self._wait, _FIRST_WAIT * relaxation), self._longest
        seen = f"would need a wait of more than {longest:.3g}"
        while self._wait <= longest:
            outcome, shifts = self._follow(phase, self._wait)
            quarters = (shifts[k * _SAMPLES // 4 :][: _SAMPLES // 4 + 1] for k in (2, 3))
            earlier, last = (np.nanmax(np.ptp(quarter, axis=0)) for quarter in quarters)
            # If each quarter at least halves the movement, what is to come is less than the last.
            left = float(2 * last + abs(outcome.lasting_R_change).max())
            if 2 * last <= earlier + 4 * outcome.error and outcome.error + left <= self._tol:
                return outcome._replace(error=outcome.error + left)
            seen = f"has not settled {self._wait:.3g} after the pulse"
            if last > 2 * math.pi:  # with and without the pulse they turn at different rates
                break
            self._wait *= 1.5
        raise ConvergenceError(
            f"the response at phase {phase:.4g} {seen}: give wait, the time after the pulse at "
            "which to read it"
        )

    def _follow(self, phase: float, wait: float) -> tuple[Outcome, Real]:
        """The outcome to a quarter of ``tol``, and the unwrapped shifts on the way."""
        times = np.unique((self._pulse.stop or 0.0) + wait * np.linspace(0, 1, _SAMPLES + 1))
        turned = self._pulse.phase + self._pulse.harmonic * (cmath.phase(self.Z[0]) - phase)
        pulse = dataclasses.replace(self._pulse, phase=turned)
        tol, last = self._tol * abs(self.Z[0]) / 16, math.inf
        while True:
            if (wait, tol) not in self._controls:
                self._controls[wait, tol] = self._run(None, times, tol)
            control, control_error = self._controls[wait, tol]
            if abs(control[-1, 0]) < LEAST_ORDER:
                raise ValueError(
                    f"the oscillators have lost their mean phase by t = {times[-1]:g}, as they do "
                    "below threshold: give a wait that is short enough to read the shift"
                )
            pulsed, pulsed_error = self._run(pulse, times, tol)
            weaker = np.minimum(abs(control[-1]), abs(pulsed[-1]))
            phased = weaker >= _LEAST_SHARE * weaker[0]
            error = _angle(control_error, control[-1, phased]) + _angle(
                pulsed_error, pulsed[-1, phased]
            )
            if error <= self._tol / 4:
                change = abs(pulsed) - abs(control)
                shifts = np.where(phased, np.angle(pulsed * control.conj()), np.nan)
                outcome = Outcome(shifts[-1], change[0], change[-1], error, wait)
                return outcome, np.unwrap(shifts, axis=0)
            if tol <= _TIGHTEST or error > last / 2:
                remedy = f"ask for tol = {20 * error:.0e}, or " if error < 1e-2 else ""
                raise ConvergenceError(
                    f"the shift at phase {phase:.6g} is known only to {error:.1e}, with R = "
                    f"{abs(pulsed[-1, 0]):.1e} left: {remedy}leave that phase out"
                )
            last = error if error < 1 else math.inf
            tol /= 100

    def _run(
        self, pulse: Forcing | None, times: Real, tol: float
    ) -> tuple[NDArray[np.complex128], float]:
        """Z[time, whole and then each population], and its error."""
        model = self._model
        if pulse:
            owners = [""] if isinstance(model, Model) else [f"{name}." for name in self._receivers]
            model = model.replace(**{f"{owner}forcing": (pulse,) for owner in owners})
        watch = work_watch(self.runs_left)
        try:
            run = evolve_moments(model, times, self._initial, max(tol, _TIGHTEST), watch)
        except ConvergenceError as error:  # its advice is about another tol than the user's
            raise ConvergenceError(
                f"tol={self._tol:g} needs a run to t = {times[-1]:g} with an error of {tol:.1e}, "
                "which is out of reach: raise tol, or shorten the pulse or the wait"
            ) from error
        Z = np.column_stack([run.Z, *(each.Z for each in run.populations.values())])
        return Z, run.error + np.nan_to_num(run.inherited_error) + self._doubt


def work_watch(repeats: int) -> Callable[[float], None]:
    """A callback for the share done of some work, which refuses it if ``repeats`` are hopeless.

    Of the last two paces the faster counts, so that a compilation or a hard stretch does not.
    """
    marks, paces = [time.process_time(), 0.0], [0.0]

    def watch(share: float) -> None:
        spent, gained = time.process_time() - marks[0], share - marks[1]
        if gained < 0 or (gained and spent > _PACE_SECONDS):
            marks[:], paces[:] = (time.process_time(), share), (paces[-1], max(spent / gained, 0))
            remedy = "ask for fewer phases, a shorter wait, or a shorter or weaker pulse"
            checks.within_work(min(paces) * (repeats - share), "this response curve", remedy)

    return watch


def _angle(error: float, Z: NDArray[np.complex128]) -> float:
    """The largest error of the arguments of Z."""
    return math.asin(error / abs(Z).min()) if error < abs(Z).min() else math.pi
