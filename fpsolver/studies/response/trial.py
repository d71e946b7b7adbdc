"""One population, and what a pulse at one of its phases does to it."""

import cmath
import dataclasses
import math
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from fpsolver.equation.terms import field_bound
from fpsolver.errors import ConvergenceError
from fpsolver.evolution.evolve import evolve_moments
from fpsolver.model import Forcing, Model
from fpsolver.model.initial import Initial
from fpsolver.theory.susceptibility import susceptibility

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
