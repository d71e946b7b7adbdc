"""One native run at one resolution."""

import cmath
import math
from collections.abc import Sequence

import numpy as np
from numpy.typing import ArrayLike

from fpsolver.equation import terms
from fpsolver.equation.network_state import AnyState, joined
from fpsolver.equation.state import State
from fpsolver.evolution.engine import BlowUpError
from fpsolver.evolution.native import kernel, long_steps, march
from fpsolver.evolution.native.kernel import Complex, Real
from fpsolver.evolution.native.workspace import Workspace
from fpsolver.evolution.segments import dephasing
from fpsolver.model import System

# Rough seconds per step and coefficient, and the coefficients that the overhead is worth.
_STEP_COST = 1e-8
_OVERHEAD = 100
# The kernel returns to Python, where Ctrl-C is noticed, after about this many seconds.
_CALL_COST = 0.5
# The first step after a start or a switch, in units of the fastest time scale.
_FIRST_STEP = 0.05
# It takes the cost of about so many long steps to see that they would pay, and to take some.
_ROOM = 30
# After long steps have failed, the next trial waits this many times as long as the last.
_PATIENCE = 1.5
# It comes after at least so many steps at this share of the tolerance.
_CALM_STEPS, _CALM = 16, 0.003


class NativeStepper:
    """Steps u = c/i^l from ``state``, each population in a frame that follows its mean phase.

    Steps meet ``tolerance``, or else are equal and at most ``dt``. Each ``level`` shortens their
    other limits too, so that two runs differ in their steps whichever limit binds. Once the
    state moves slowly it takes long steps, but not within the time ``hold`` of a start or a switch,
    nor if the run, which lasts ``until`` a given time, is nearly over.
    """

    def __init__(
        self,
        state: AnyState,
        *,
        tolerance: float = math.inf,
        dt: float | None = None,
        level: int = 0,
        hold: float = 0.0,
        until: float = math.inf,
    ) -> None:
        self._model, self._until = (model := state.model), until
        states = [p.coefficients * terms.quarter_turns(p.modes.size).conj() for p in state.parts]
        axis = _axis_of_symmetry(model, states)
        modes = [part.modes for part in state.parts]
        self._space = space = Workspace(
            model, modes, 2 if axis is None else 1, state.t, controlled=not dt
        )
        space.populations[kernel.ANGLE] = axis or 0.0
        space.write([_turned(u, -(axis or 0.0)) for u in states])
        self._step_cost = _STEP_COST * (space.coefficients + _OVERHEAD * len(modes))
        bound = space.populations[kernel.FIELD_BOUND].max()
        stiffest = bound + max(m.gamma + m.sigma + m.D + m.delta for m in model.members)
        first = dt or _FIRST_STEP / (stiffest * model.field_harmonics)
        self._fastest = bound + max(map(dephasing, model.members))
        self._long_cost = math.inf if dt else long_steps.step_cost(space) + self._step_cost
        self._control = march.Control(
            float(tolerance), float(first), level, 0.0,
            self._long_cost / self._step_cost, long_steps.MOMENT_SHARE * tolerance,
        )  # fmt: skip
        self._clock = np.array([state.t, first, 0, 0, 0, state.t], float)
        self._long: long_steps.LongSteps | None = None
        self._slow, self._wait, self._hold, self._switched = False, 0.0, hold, state.t

    @property
    def t(self) -> float:
        return float(self._clock[march.T])

    @property
    def steps(self) -> int:
        """How many have been tried, short or long."""
        return int(self._clock[march.TRIED] + (self._long.tried if self._long else 0))

    @property
    def cost(self) -> float:
        long = self._long.tried * self._long_cost if self._long else 0
        return float(self._clock[march.TRIED] * self._step_cost + long)

    @property
    def least_work(self) -> float:
        """The work that a call of ``advance`` must be worth for long steps to get their chance."""
        return _ROOM * self._long_cost if self._long_cost < math.inf else 0.0

    def advance(self, times: ArrayLike, effort: float = math.inf) -> Complex:
        model, clock, times = self._model, self._clock, np.array(times, float)
        out = np.empty((len(times), len(model.names), model.harmonics), complex)
        clock[march.WRITTEN], allowed = 0, self.cost + effort
        while clock[march.WRITTEN] < len(times) and (left := allowed - self.cost) > 0:
            if self._slow and times[-1] > self.t:
                self._take_a_long_step(times, out)
                continue
            most = clock[march.TRIED] + min(left, _CALL_COST) / self._step_cost
            control = self._control._replace(most_steps=most)
            status = march.march(self._space.equation, control, clock, times, out)
            if status == march.BLOWN_UP:
                raise BlowUpError(f"the solution blew up near t = {self.t:.6g}")
            if status == march.SLOW:
                self._begin_long_steps(times, out)
        return out[: int(clock[march.WRITTEN])]

    def pace(self) -> long_steps.Pace | None:
        return self._long.pace() if self._slow and self._long and self._long.taken else None

    def take_over(self, pace: long_steps.Pace) -> None:
        if self._long_cost < math.inf:
            self._long = self._long_steps()
            self._slow = self._long.take_over(pace, self.t)

    def _long_steps(self) -> long_steps.LongSteps:
        spread = float(np.ptp(self._space.populations[kernel.MU]))
        return long_steps.LongSteps(
            self._space, self._control.tolerance, self._fastest + spread / 2
        )

    def _begin_long_steps(self, times: Real, out: Complex) -> None:
        control, clock = self._control, self._clock
        if (held := clock[march.SWITCHED] + self._hold - self.t) > 0:
            clock[march.PATIENCE] = clock[march.TRIED] + held / clock[march.NEXT_STEP] / 2
            return
        saving = (self._until - self.t) / clock[march.NEXT_STEP] * self._step_cost
        if not self._long and saving < long_steps.starting_cost(self._space):
            clock[march.PATIENCE] = math.inf
            return
        self._long = self._long or self._long_steps()
        h = control.long_step_cost * clock[march.NEXT_STEP]
        if self._switched != clock[march.SWITCHED]:
            self._switched, self._wait = clock[march.SWITCHED], 0.0
            self._long.forget()
        elif self._wait:  # steps at their limit of stability leave noise, which looks like motion
            calm = control._replace(
                tolerance=max(_CALM * control.tolerance, 1e-15),
                most_steps=clock[march.TRIED] + max(control.long_step_cost, _CALM_STEPS),
                long_step_cost=math.inf,
            )
            status = march.march(self._space.equation, calm, clock, times, out)
            if status != march.OUT_OF_STEPS or self._switched != clock[march.SWITCHED]:
                return
        self._slow = self._long.begin(self.t, h)
        if not self._slow:  # nothing changes that until a drive switches
            clock[march.PATIENCE] = math.inf

    def _take_a_long_step(self, times: Real, out: Complex) -> None:
        assert self._long
        control, clock = self._control, self._clock
        end, switched = march.switch_drives(self._space.equation.drives, self.t, times[-1])
        if not switched and self._long.advance(clock, end, times, out):
            return
        self._long.end()
        self._slow = False
        if switched:
            clock[march.NEXT_STEP], clock[march.SWITCHED] = control.first, self.t
        else:  # trials that fail come ever more rarely
            self._wait = max(_PATIENCE * self._wait, 2 * control.long_step_cost)
        clock[march.PATIENCE] = clock[march.TRIED] + self._wait * (not switched)

    def state(self) -> AnyState:
        space, t, parts = self._space, self.t, []
        common = space.equation.mu * (t - space.equation.epoch)
        angles = [angle + common for angle in space.populations[kernel.ANGLE].tolist()]
        for member, u, angle in zip(self._model.members, space.read(), angles, strict=True):
            coefficients = _turned(u, angle) * terms.quarter_turns(u.shape[1])
            parts.append(State(model=member, t=t, coefficients=np.ascontiguousarray(coefficients)))
        return joined(self._model, parts)


def _turned(u: Complex, angle: float) -> Complex:
    if not angle:
        return u
    return u * np.exp(1j * cmath.phase(cmath.rect(1, angle)) * np.arange(len(u)))[:, None]


def _axis_of_symmetry(model: System, states: Sequence[Complex]) -> float | None:
    """The angle by which to turn all ``states`` to make them real for ever, if there is one."""
    if model.drives or model.gains.imag.any() or len({m.mu for m in model.members}) > 1:
        return None
    if not any(u.imag.any() for u in states):
        return 0.0
    amplitudes = [abs(u[1:]).max() for u in states]
    u = states[int(np.argmax(amplitudes))]
    first = 1 + int(np.argmax(abs(u[1:]).max(axis=1) >= 1e-3 * max(amplitudes)))
    angle = cmath.phase(u[first, np.argmax(abs(u[first]))]) / first
    for u, amplitude in zip(states, amplitudes, strict=True):
        rest = abs(_turned(u, -angle).imag).max(axis=1)
        if (rest > 4e-15 * amplitude * np.arange(1, len(u) + 1)).any():
            return None
    return angle
