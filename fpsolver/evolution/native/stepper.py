"""One native run at one resolution: the kernel's arrays, and the frame that it works in."""

import cmath
import math

import numpy as np
from numpy.typing import NDArray

from fpsolver.equation import terms
from fpsolver.equation.state import State
from fpsolver.equation.terms import Modes
from fpsolver.evolution.engine import BlowUpError
from fpsolver.evolution.native import kernel
from fpsolver.model import Model
from fpsolver.numerics import interpolation
from fpsolver.numerics.simd import WIDTH

# Rough seconds per step and coefficient, and the coefficients that a step's overhead is worth.
_STEP_COST = 1e-8
_OVERHEAD = 100
# The kernel returns to Python, where Ctrl-C is noticed, after about this many seconds or steps.
_CALL_COST = 0.1
_CALL_STEPS = 4096
# Errors count in full up to this index, and less beyond it, where they reach Z_m only weakly.
_WEIGHT_INDEX = 6.0
# Relative accuracy is given up once the amplitude has decayed to this share of its first value.
_DECAYED = 1e-20
# Below this amplitude the error allowed to a step would underflow.
_LEAST_AMPLITUDE = 1e-280


def bytes_needed(modes: Modes) -> int:
    return 8 * kernel.SLOTS * _shape(modes, planes=2, harmonics=1).slot


def _shape(modes: Modes, planes: int, harmonics: int) -> kernel.Shape:
    row = WIDTH * math.ceil((modes.n_max + 1) / WIDTH)
    vectors = math.ceil((planes * modes.size * row + max(row, harmonics, kernel.BLOCK)) / WIDTH)
    # An odd number of vectors keeps the slots from competing for the same cache sets.
    return kernel.Shape(*modes, planes, row, WIDTH * (vectors | 1))


def _axis_of_symmetry(u: NDArray[np.complex128]) -> float | None:
    """The angle by which to turn ``u`` to make it real, if there is one."""
    n = np.arange(len(u))
    peaks = abs(u).max(axis=1)
    amplitude = peaks[1:].max()
    first = 1 + int(np.argmax(peaks[1:] >= 1e-3 * amplitude))
    angle = cmath.phase(u[first, np.argmax(abs(u[first]))]) / first
    rest = abs((u * np.exp(-1j * angle * n)[:, None]).imag).max(axis=1)
    return angle if (rest <= 4e-15 * amplitude * (1 + n)).all() else None


class NativeStepper:
    """Steps u = c/i^l in a turning frame, in which a synchronised state is at rest.

    A symmetric state's frame starts on its axis and turns at μ. Otherwise the frame follows the
    rate at which Z turned on the last span.

    ``tolerance`` is per step, or None for steps of ``dt``. Every span takes at least
    ``least_steps``, so that two resolutions differ in their steps however short it is.
    """

    def __init__(
        self, state: State, *, tolerance: float | None, dt: float | None, least_steps: int
    ) -> None:
        model, modes = state.model, state.modes
        self._model, self._t = model, state.t
        self._tolerance, self._dt, self._least_steps = tolerance, dt, least_steps
        self._gains = model.gains[:, 0, 0]
        u = state.coefficients * terms.quarter_turns(modes.size).conj()
        axis = None if model.forcing or self._gains.imag.any() else _axis_of_symmetry(u)
        self._angle, self._spin = axis or 0.0, 0.0
        u *= np.exp(-1j * self._angle * np.arange(len(u)))[:, None]
        self._shape = _shape(modes, 2 if axis is None else 1, len(self._gains))
        self._work = _aligned_zeros(kernel.SLOTS * self._shape.slot)
        self._slot(kernel.U)[:] = np.stack([u.real, u.imag])[: self._shape.planes]
        self._reach = self._fill_operator(model, modes)
        self._least_amplitude = max(_DECAYED * (abs(u[1:]).max() or 1.0), _LEAST_AMPLITUDE)
        self._step_cost = _STEP_COST * (self._shape.slot + _OVERHEAD)
        self._pulses: list[bool] | None = None
        self._h = 0.0
        self.steps = 0

    @property
    def cost(self) -> float:
        return self.steps * self._step_cost

    def advance(self, times: NDArray[np.float64]) -> NDArray[np.complex128]:
        elapsed = times - self._t
        steps, moments = self._march(elapsed[-1], interpolated=bool((elapsed[:-1] > 0).any()))
        angles = self._angle + self._model.mu * elapsed + self._spin * elapsed
        self._t, self._angle = float(times[-1]), cmath.phase(cmath.rect(1, angles[-1]))
        if self._shape.planes == 2 and self._dt is None:
            self._follow(steps, moments)
        turns = np.exp(1j * np.outer(angles, np.arange(1, len(self._gains) + 1)))
        return interpolation.interpolate(steps, moments, elapsed) * turns

    def state(self) -> State:
        u = self._u()
        turns = np.exp(1j * self._angle * np.arange(len(u)))[:, None]
        coefficients = u * turns * terms.quarter_turns(self._shape.size)
        return State(model=self._model, t=self._t, coefficients=np.ascontiguousarray(coefficients))

    def _follow(self, steps: NDArray[np.float64], moments: NDArray[np.complex128]) -> None:
        """Match the frame to the largest moment's mean rate over the later half of these steps."""
        half, m = (len(steps) - 1) // 2, int(np.argmax(abs(moments[-1])))
        turned = np.angle(moments[half + 1 :, m] * moments[half:-1, m].conj()).sum() / (m + 1)
        spin = self._spin + float(turned / (steps[-1] - steps[half]))
        # The turning is explicit, so a rate beyond the field's own would shorten the steps.
        self._spin = spin if abs(spin) <= terms.field_bound(self._model) else 0.0

    def _slot(self, index: int) -> NDArray[np.float64]:
        """A view of one slot, as [plane, n, l]."""
        n_max, size, planes, row, slot = self._shape
        block = self._work[index * slot :][: planes * size * row].reshape(planes, size, row)
        return block[..., : n_max + 1].swapaxes(1, 2)

    def _u(self) -> NDArray[np.complex128]:
        planes = self._slot(kernel.U)
        return planes[0] + (1j * planes[1] if len(planes) == 2 else 0j)

    def _fill_operator(self, model: Model, modes: Modes) -> NDArray[np.float64]:
        """Fill the slots that hold the linear part, and return the coupling's weights."""
        n, l, harmonics = np.arange(modes.n_max + 1), np.arange(modes.size), len(self._gains)
        absorption = terms.least_absorption(model, modes, terms.field_bound(model))
        self._slot(kernel.DECAY)[:] = terms.decay(model, n, modes.size) + absorption
        self._slot(kernel.HOPPING)[:] = terms.hopping(model, n, modes.size)
        in_n = (n > 0) / np.maximum(n / (_WEIGHT_INDEX * harmonics), 1) ** 2
        self._slot(kernel.WEIGHT)[:] = np.outer(in_n, 1 / np.maximum(l / _WEIGHT_INDEX, 1))
        reach = np.zeros((harmonics, 2, self._shape.row))
        for m in range(1, harmonics + 1):
            reach[m - 1, 0, m : len(n)] = n[m:] / 2
            reach[m - 1, 1, : len(n) - m] = n[:-m] / 2
        return reach

    def _field(self) -> kernel.Field:
        """The field from now on, with time counted from now."""
        pulses = [pulse for pulse in self._model.forcing if pulse.is_on(self._t)]
        drives = [
            cmath.rect(p.strength, p.frequency * self._t + p.phase - self._angle) for p in pulses
        ]
        detunings = np.array([p.frequency - self._model.mu - self._spin for p in pulses], float)
        return kernel.Field(
            self._gains, np.array(drives, complex), detunings, self._spin, self._reach
        )

    def _control(self, span: float, field: kernel.Field, interpolated: bool) -> kernel.Control:
        longest = span / (self._least_steps + (interpolation.POINTS - 2) * interpolated)
        if self._dt is not None:
            self._h = self._dt
            return kernel.Control(math.inf, self._least_amplitude, longest, span)
        if field.detunings.any():  # a weak drive that is sampled too rarely would be aliased
            longest = min(longest, 1 / abs(field.detunings).max())
        model = self._model
        pulses = [pulse.is_on(self._t) for pulse in model.forcing]
        if pulses != self._pulses:  # a start or a switch opens a layer on the fastest time scale
            fastest = model.gamma + model.sigma + model.D + terms.field_bound(model)
            self._pulses, self._h = pulses, 0.02 / (fastest * len(self._gains))
        return kernel.Control(self._tolerance or 0.0, self._least_amplitude, longest, span)

    def _march(
        self, span: float, *, interpolated: bool
    ) -> tuple[NDArray[np.float64], NDArray[np.complex128]]:
        """The elapsed time and the moments, now and after each step to the end of ``span``."""
        field, harmonics = self._field(), len(self._gains)
        control = self._control(float(span), field, interpolated)
        room = min(1 + int(_CALL_COST / self._step_cost), _CALL_STEPS)
        steps, moments = [np.zeros(1)], [self._u()[None, 1 : harmonics + 1, 0]]
        while (t := steps[-1][-1]) < span:
            times, values = np.empty(room), np.empty((room, harmonics), complex)
            kept, tried, self._h = kernel.march(
                self._work, self._shape, field, control, t, self._h, times, values
            )
            self.steps += tried
            if self._h == 0:
                when = self._t + (times[kept - 1] if kept else t)
                raise BlowUpError(f"the solution blew up near t = {when:.6g}")
            steps.append(times[:kept])
            moments.append(values[:kept])
        return np.concatenate(steps), np.ascontiguousarray(np.concatenate(moments))


def _aligned_zeros(count: int) -> NDArray[np.float64]:
    """Zeros that begin on a whole vector, which is also a cache line."""
    padded = np.zeros(count + WIDTH)
    return padded[-padded.ctypes.data // 8 % WIDTH :][:count]
