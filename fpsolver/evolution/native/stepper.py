"""One native run at one resolution."""

import cmath
import math
from collections.abc import Sequence

import numpy as np

from fpsolver.equation import terms
from fpsolver.equation.network_state import AnyState, joined
from fpsolver.equation.state import State
from fpsolver.evolution.engine import BlowUpError
from fpsolver.evolution.native import kernel, march
from fpsolver.evolution.native.kernel import Complex, Real
from fpsolver.evolution.native.workspace import Workspace
from fpsolver.model import System

# Rough seconds per step and coefficient, and the coefficients that the overhead is worth.
_STEP_COST = 1e-8
_OVERHEAD = 100
# The kernel returns to Python, where Ctrl-C is noticed, after about this many seconds.
_CALL_COST = 0.5
# The first step after a start or a switch, in units of the fastest time scale.
_FIRST_STEP = 0.05


class NativeStepper:
    """Steps u = c/i^l from ``state``, each population in a frame that follows its mean phase.

    Steps meet ``tolerance``, or else are equal and at most ``dt``. Each ``level`` shortens their
    other limits too, so that two runs differ in their steps whichever limit binds.
    """

    def __init__(
        self,
        state: AnyState,
        *,
        tolerance: float = math.inf,
        dt: float | None = None,
        level: int = 0,
    ) -> None:
        self._model = model = state.model
        states = [p.coefficients * terms.quarter_turns(p.modes.size).conj() for p in state.parts]
        axis = _axis_of_symmetry(model, states)
        modes = [part.modes for part in state.parts]
        self._space = space = Workspace(model, modes, 2 if axis is None else 1, state.t)
        space.populations[kernel.ANGLE] = axis or 0.0
        space.write([_turned(u, -(axis or 0.0)) for u in states])
        self._step_cost = _STEP_COST * (space.coefficients + _OVERHEAD * len(modes))
        fastest = max(m.gamma + m.sigma + m.D + m.delta for m in model.members)
        fastest += space.populations[kernel.FIELD_BOUND].max()
        first = dt or _FIRST_STEP / (fastest * model.field_harmonics)
        self._control = march.Control(float(tolerance), float(first), level, 0.0, math.inf, 0.0)
        self._clock = np.array([state.t, first, 0, 0, 0], float)

    @property
    def t(self) -> float:
        return float(self._clock[march.T])

    @property
    def steps(self) -> int:
        return int(self._clock[march.TRIED])

    @property
    def cost(self) -> float:
        return self.steps * self._step_cost

    def advance(self, times: Real, effort: float = math.inf) -> Complex:
        model, clock, times = self._model, self._clock, np.array(times, float)
        out = np.empty((len(times), len(model.names), model.harmonics), complex)
        clock[march.WRITTEN], allowed = 0, self.cost + effort
        while True:
            most = min(allowed, self.cost + _CALL_COST) / self._step_cost
            control = self._control._replace(most_steps=most)
            status = march.march(self._space.equation, control, clock, times, out)
            if status == march.BLOWN_UP:
                raise BlowUpError(f"the solution blew up near t = {self.t:.6g}")
            if status == march.ARRIVED or self.cost >= allowed:
                return out[: int(clock[march.WRITTEN])]

    def state(self) -> AnyState:
        space, t, parts = self._space, self.t, []
        angles = space.populations[kernel.ANGLE] + space.equation.mu * (t - space.equation.epoch)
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
