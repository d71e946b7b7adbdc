"""One Dedalus run at one resolution: the choice of its steps, and the watch for a blow-up."""

import math
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from fpsolver.equation import terms
from fpsolver.equation.state import State
from fpsolver.evolution.dedalus.equation import Complex, Equation
from fpsolver.evolution.dedalus.internals import Real
from fpsolver.evolution.dedalus.library import MPI
from fpsolver.evolution.engine import BlowUpError, between_switches
from fpsolver.evolution.tableau import ORDER
from fpsolver.numerics import interpolation

# Rough seconds per step and coefficient, and the coefficients that a step's overhead is worth.
_STEP_COST = 1.5e-6
_OVERHEAD = 1000
# Spans are sized by cost, and one of few steps wastes some. So no step is said to cost more.
_MOST_STEP_COST = 3e-3
# Steps come from a ladder with this ratio, so that factorised matrices are used many times.
_STEP_RATIO = 2**0.25
# The explicit half is stable on the imaginary axis up to about this step times rate.
_STABLE = 3.0
# Radians that a drive may turn in a step. Twice this spoils the outputs between the steps.
_MOST_TURN = 0.5
# A step is planned this much shorter than its error allows, so that few are rejected.
_SAFETY = 0.85
# A step may be this many times longer or shorter than the one before.
_MOST_CHANGE = 4.0
# The first step, and the one at which a run is given up, in units of the fastest time scale.
_FIRST_STEP, _LEAST_STEP = 0.05, 1e-12
# Errors count in full up to this index, and less beyond it, where they reach Z_m only weakly.
_WEIGHT_INDEX = 3.0
# Accuracy relative to the departure from incoherence ends at this share of its first value.
_DECAYED = 1e-12
# No density has |Z_m| above its mass, or coefficients far above those that it began with.
_MOST_Z, _MOST_GROWTH = 1.1, 100.0


class Pace(NamedTuple):
    """Equal steps of at most ``dt``, or else steps that meet ``tolerance``.

    Every other limit on a step is multiplied by ``share``, so that two runs of different shares
    differ in their steps whichever limit binds.
    """

    dt: float | None = None
    tolerance: float = math.inf
    share: float = 1.0


class DedalusStepper:
    """Drives the solver of an ``Equation``. Every rank takes the same steps."""

    def __init__(self, equation: Equation, pace: Pace) -> None:
        self._equation, self._pace, self._model = equation, pace, equation.model
        self._solver, self._mean_field = equation.solver, equation._mean_field
        self._t, self._modes = float(self._solver.sim_time), equation._initial.modes
        model, harmonics = self._model, len(self._model.coupling.weights)
        fastest = model.gamma + model.sigma + model.D + terms.field_bound(model)
        self._unit = 1 / (fastest * harmonics)
        self._coupling = terms.field_bound(model.replace(forcing=()))
        self._n = np.repeat(self._mean_field.n, 2)
        in_n = np.maximum(self._n / (_WEIGHT_INDEX * harmonics), 1) ** -2
        in_x = np.maximum(np.arange(self._modes.size) / equation._form.bulk, 1) ** -2
        self._weights = np.outer(in_n, in_x)
        _, _, amplitude, largest = self._survey(np.zeros_like(self._weights))
        self._least_amplitude = max(_DECAYED * (amplitude or 1.0), np.finfo(float).tiny)
        self._ceiling = _MOST_GROWTH * max(largest, 1.0)
        self._h = math.nan
        self._needed_steps = 0.0

    @property
    def cost(self) -> float:
        """Steps that were cut to fit a span count in proportion, or spans would keep shrinking."""
        coefficients = (self._modes.n_max + 1) * self._modes.size
        return self._needed_steps * min(_STEP_COST * (coefficients + _OVERHEAD), _MOST_STEP_COST)

    def state(self) -> State:
        return self._equation._state_at(self._t)

    @property
    def t(self) -> float:
        return self._t

    def advance(self, times: Real, effort: float = math.inf) -> Complex:
        pieces = between_switches(self._model, self._t, times)
        return np.concatenate([self._advance(piece)[:count] for piece, count in pieces])[:, None]

    def _advance(self, times: Real) -> Complex:
        elapsed = times - self._t
        pulses = [pulse for pulse in self._model.forcing if pulse.is_on(self._t)]
        if pulses != self._mean_field.pulses or math.isnan(self._h):
            self._mean_field.pulses = pulses
            self._h = _FIRST_STEP * self._pace.share * self._unit
        fewest = interpolation.POINTS - 1 if (elapsed[:-1] > 0).any() else 1
        march = self._adapt if self._pace.dt is None else self._march
        with np.errstate(over="ignore", invalid="ignore"):  # a blow-up is reported in full
            steps, moments = march(float(elapsed[-1]), fewest)
        self._solver.sim_time = self._t = float(times[-1])
        Z = np.ascontiguousarray(np.array(moments)[:, 1:])
        turns = self._equation._turns(times, np.arange(1, Z.shape[1] + 1))
        return interpolation.interpolate(np.array(steps), Z, elapsed) * turns

    def _march(self, span: float, fewest: int) -> tuple[list[float], list[Complex]]:
        """The elapsed time and the moments, now and after each of some equal steps."""
        assert self._pace.dt is not None
        count = max(math.ceil(span / self._pace.dt * (1 - 1e-12)), fewest) if span else 0
        steps, moments = np.linspace(0, span, count + 1).tolist(), [self._mean_field.moments()]
        for now in steps[:-1]:
            self._step(now, span / count, self._pace.dt)
            moments.append(self._checked_moments(now, self._survey(None)[-1]))
        return steps, moments

    def _adapt(self, span: float, fewest: int) -> tuple[list[float], list[Complex]]:
        """The same, with steps that meet the tolerance."""
        steps, moments = [0.0], [self._mean_field.moments()]
        while (now := steps[-1]) < span:
            allowed = min(self._h, self._on_ladder(self._longest(moments[-1], now)))
            h = min(allowed, span * self._pace.share / fewest)
            left = math.ceil((span - now) / h * (1 - 1e-9))
            if left <= 2:  # a sliver of a last step would spoil the interpolation
                h = (span - now) / left
            self._step(now, h, allowed)
            excess, largest = self._excess(h)
            self._plan(h, excess, now)
            if excess <= 1:
                steps.append(span if left == 1 else now + h)
                moments.append(self._checked_moments(now, largest))
            else:
                self._solver.timestepper.undo()
        return steps, moments

    def _step(self, now: float, h: float, allowed: float) -> None:
        self._solver.sim_time = self._t + now
        self._solver.step(h)
        self._needed_steps += h / allowed

    def _longest(self, moments: Complex, now: float) -> float:
        """The longest step that is stable, and that samples every drive often enough."""
        H = self._mean_field.field(moments, self._t + now)
        pulses = self._mean_field.pulses or ()
        # H may grow from nothing within a step, at the rate of the coupling and the drives.
        rate = self._modes.n_max * abs(H).sum() + self._coupling
        rate += sum(abs(pulse.strength) for pulse in pulses)
        drives = [abs(pulse.frequency - self._model.mu) / _MOST_TURN for pulse in pulses]
        rate = max([rate / _STABLE, *drives])
        return self._pace.share / rate if rate else math.inf

    def _excess(self, h: float) -> tuple[float, float]:
        """The last step's error over the tolerance, and the largest coefficient.

        Modes n ≥ 1 are judged against their own size, because a small seed may grow.
        """
        in_marginal, in_waves, amplitude, largest = self._survey(self._solver.timestepper.error(h))
        error = max(in_marginal, in_waves / max(amplitude, self._least_amplitude))
        return error / self._pace.tolerance if math.isfinite(largest) else math.inf, largest

    def _survey(self, error: Real | None) -> list[float]:
        """The largest over all ranks of: the error at n = 0, that at n ≥ 1, p there, and all p."""
        waves, scale = self._n > 0, np.pi * self._equation._form.scale
        p = abs(self._equation.p["c"]) * scale
        error = 0 * p if error is None else abs(error) * scale * self._weights
        parts = error[~waves], error[waves], p[waves], p
        peaks = np.nan_to_num([part.max(initial=0) for part in parts], nan=np.inf, posinf=np.inf)
        self._equation.p.dist.comm.Allreduce(MPI.IN_PLACE, peaks, op=MPI.MAX)
        return peaks.tolist()

    def _plan(self, h: float, excess: float, now: float) -> None:
        """Choose the next step. It grows only by two ratios or more, which spares factorisations."""
        change = _SAFETY * max(excess, 1e-300) ** (-1 / ORDER)
        allowed = self._on_ladder(h * min(max(change, 1 / _MOST_CHANGE), _MOST_CHANGE))
        if change < 1 or allowed > self._h * _STEP_RATIO**1.5:
            self._h = allowed
        if self._h < _LEAST_STEP * self._unit:
            raise self._blow_up(now)

    def _on_ladder(self, h: float) -> float:
        if math.isinf(h):
            return h
        # The offset keeps steps that are on the ladder from falling down it by rounding.
        return self._unit * _STEP_RATIO ** math.floor(math.log(h / self._unit, _STEP_RATIO) + 1e-3)

    def _checked_moments(self, now: float, largest: float) -> NDArray[np.complex128]:
        moments = self._mean_field.moments()
        mass = moments[0].real
        if not (abs(moments).max() <= _MOST_Z * mass and largest < self._ceiling * mass):
            raise self._blow_up(now)
        return moments

    def _blow_up(self, now: float) -> BlowUpError:
        return BlowUpError(f"the solution blew up near t = {self._t + now:.6g}")
