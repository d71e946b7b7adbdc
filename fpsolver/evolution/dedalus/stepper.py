"""One Dedalus run at one resolution: the choice of its steps, and the watch for a blow-up."""

import math
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from fpsolver import checks
from fpsolver.equation import terms
from fpsolver.equation.network_state import AnyState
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


def check_work(states: Sequence[State], span: float, dt: float) -> None:
    """Refuse a hopeless number of fixed steps."""
    what, remedy = f"{span / dt:.3g} steps of dt = {dt:g}", "lengthen dt, or shorten the run"
    checks.within_work(span / dt * _step_cost(states), what, remedy)


def _step_cost(states: Sequence[State]) -> float:
    return _STEP_COST * sum(state.coefficients.size + _OVERHEAD for state in states)


class DedalusStepper:
    """Drives the solvers of an ``Equation``. Every rank takes the same steps."""

    def __init__(self, equation: Equation, pace: Pace) -> None:
        self._equation, self._pace, model = equation, pace, equation.model
        self._solver, self._scheme = equation.solvers[0], equation.solvers[0].timestepper
        self._t, harmonics = self._scheme.system.time, model.field_harmonics
        states = [part._initial for part in equation.parts]
        self._n_max = np.array([state.modes.n_max for state in states])
        self._step_cost = min(_step_cost(states), _MOST_STEP_COST * len(states))
        m, mu = np.arange(1, model.harmonics + 1), np.array([each.mu for each in model.members])
        # The fastest that one population's field turns in the frame of another that feels it.
        self._beat = (m[:, None, None] * (model.gains != 0) * abs(mu[:, None] - mu)).max()
        self._coupling = m @ abs(model.gains).sum(axis=2)
        own = [each.gamma + each.sigma + each.D + each.delta for each in model.members]
        self._unit = 1 / (float((own + terms.field_bounds(model)).max()) * harmonics)
        self._weights = []
        for part, state in zip(equation.parts, states, strict=True):
            in_n = np.maximum(np.repeat(part._n, 2) / (_WEIGHT_INDEX * harmonics), 1) ** -2
            in_x = np.maximum(np.arange(state.modes.size) / part._form.bulk, 1) ** -2
            self._weights.append(np.outer(in_n, in_x))
        _, _, amplitudes, largest = self._peaks(None)
        # A population that starts incoherent is judged by the size of the others, or else by 1.
        amplitudes = np.where(amplitudes > 0, amplitudes, amplitudes.max() or 1.0)
        self._least_amplitudes = np.maximum(_DECAYED * amplitudes, np.finfo(float).tiny)
        self._ceilings = _MOST_GROWTH * np.maximum(largest, 1.0)
        # The next step, and the last that served under each set of forcings.
        self._h, self._served = math.nan, dict[object, float]()
        self._needed_steps = 0.0

    @property
    def cost(self) -> float:
        """Steps that were cut to fit a span count in proportion, or spans would keep shrinking."""
        return self._needed_steps * self._step_cost

    def state(self) -> AnyState:
        return self._equation.state(self._t)

    @property
    def t(self) -> float:
        return self._t

    def advance(self, times: Real, effort: float = math.inf) -> Complex:
        rows, enough = [], self.cost + effort
        for piece, count in between_switches(self._equation.model, self._t, times):
            rows.append(self._advance(piece)[:count])
            if self.cost > enough:
                break
        return np.concatenate(rows)

    def _advance(self, times: Real) -> Complex:
        """Through ``times``, between which nothing switches."""
        equation, elapsed = self._equation, times - self._t
        equation.pulses = equation.pulses_at(self._t)
        self._h = self._served.get(equation.pulses, _FIRST_STEP * self._pace.share * self._unit)
        fewest = interpolation.POINTS - 1 if (elapsed[:-1] > 0).any() else 1
        march = self._adapt if self._pace.dt is None else self._march
        with np.errstate(over="ignore", invalid="ignore"):  # a blow-up is reported in full
            steps, moments = march(float(elapsed[-1]), fewest)
        self._served[equation.pulses] = self._h
        self._scheme.system.time = self._t = float(times[-1])
        Z = np.ascontiguousarray(np.array(moments)[:, :, 1:])
        values = interpolation.interpolate(np.array(steps), Z.reshape(len(Z), -1), elapsed)
        return values.reshape(len(times), *Z.shape[1:]) * equation.turns(times)

    def _march(self, span: float, fewest: int) -> tuple[list[float], list[Complex]]:
        """The elapsed time and the moments, now and after each of some equal steps."""
        assert self._pace.dt is not None
        count = max(math.ceil(span / self._pace.dt * (1 - 1e-12)), fewest) if span else 0
        steps, moments = np.linspace(0, span, count + 1).tolist(), [self._equation.moments()]
        for now in steps[:-1]:
            self._step(now, span / count, self._pace.dt)
            moments.append(self._checked_moments(now, self._peaks(None)[-1]))
        return steps, moments

    def _adapt(self, span: float, fewest: int) -> tuple[list[float], list[Complex]]:
        """The same, with steps that meet the tolerance."""
        steps, moments = [0.0], [self._equation.moments()]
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
                self._scheme.undo()
        return steps, moments

    def _step(self, now: float, h: float, allowed: float) -> None:
        self._scheme.system.time = self._t + now
        self._solver.step(h)
        self._needed_steps += h / allowed

    def _longest(self, moments: Complex, now: float) -> float:
        """The longest step that is stable, and that samples every drive often enough."""
        equation, turning = self._equation, self._beat
        # H may grow from nothing within a step, at the rate of the coupling and the drives.
        rates = (
            self._n_max * abs(equation.field(moments, self._t + now)).sum(axis=1) + self._coupling
        )
        for a, pulses in enumerate(equation.pulses or ()):
            for pulse in pulses:
                rates[a] += pulse.harmonic * abs(pulse.strength)
                turning = max(turning, abs(pulse.frequency - pulse.harmonic * equation.frames[a]))
        rate = max(rates.max() / _STABLE, turning / _MOST_TURN)
        return self._pace.share / float(rate) if rate else math.inf

    def _excess(self, h: float) -> tuple[float, Real]:
        """The last step's error over the tolerance, and each population's largest coefficient.

        Modes n ≥ 1 are judged against their own size, because a small seed may grow.
        """
        in_marginal, in_waves, amplitudes, largest = self._peaks(self._scheme.error(h))
        if not np.isfinite(largest).all():
            return math.inf, largest
        errors = np.maximum(in_marginal, in_waves / np.maximum(amplitudes, self._least_amplitudes))
        return float(errors.max()) / self._pace.tolerance, largest

    def _peaks(self, errors: list[Real] | None) -> Real:
        """By population, the largest of: the error at n = 0, that at n ≥ 1, p there, and all p."""
        peaks = np.empty((4, len(self._weights)))
        for a, part in enumerate(self._equation.parts):
            waves, scale = np.repeat(part._n, 2) > 0, np.pi * part._form.scale
            p = abs(part.p["c"]) * scale
            error = 0 * p if errors is None else abs(errors[a]) * scale * self._weights[a]
            peaks[:, a] = [x.max(initial=0) for x in (error[~waves], error[waves], p[waves], p)]
        peaks = np.nan_to_num(peaks, nan=np.inf, posinf=np.inf)
        self._equation.dist.comm.Allreduce(MPI.IN_PLACE, peaks, op=MPI.MAX)
        return peaks

    def _plan(self, h: float, excess: float, now: float) -> None:
        """Choose the next step. It never grows by one ratio alone, which spares factorisations."""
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

    def _checked_moments(self, now: float, largest: Real) -> Complex:
        moments = self._equation.moments()
        mass, most = moments[:, 0].real, abs(moments).max(axis=1)
        if not ((most <= _MOST_Z * mass) & (largest < self._ceilings * mass)).all():
            raise self._blow_up(now)
        return moments

    def _blow_up(self, now: float) -> BlowUpError:
        return BlowUpError(f"the solution blew up near t = {self._t + now:.6g}")
