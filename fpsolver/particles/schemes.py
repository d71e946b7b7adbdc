"""The time steps: how long they are, where they end, and what each does."""

import math
import warnings

import numpy as np
from numpy.typing import NDArray

from fpsolver.model import Model, forcing_edges
from fpsolver.particles.kernel import STAGE

ORDERS = {"heun": 2, "euler": 1}
# The default step times the fastest rate. Euler's is the paper's dt = 0.01 at K = 2, γ = σ = 1.
DEFAULT_PACE = {"heun": 0.1, "euler": 0.04}
# The largest bias measured over pace^order, with a margin. It is that of a population locked
# tight, whose variance the steps get wrong by a share of about pace²/4 or pace/2.
_BIAS = {"heun": 0.35, "euler": 0.5}
# Past this pace a step does not resolve the motion, and its bias is no small correction.
LONGEST_PACE = 1.0
# More steps than this would take a day with a single oscillator, so they are a slip of units.
MAX_STEPS = 1e12
# An interval that is a whole number of steps but for rounding gets that number.
_ROUNDING = 1e-9
# Below this γh the series of h − 2 tanh(γh/2)/γ is exact to 1e-12, and above it the difference is.
_SERIES_LIMIT = 0.03


def bias_bound(scheme: str, pace: float) -> float:
    """The most that the steps shift a mean over N oscillators, in units of √N of its deviations."""
    return _BIAS[scheme] * pace ** ORDERS[scheme]


def fastest_rate(model: Model, scheme: str, t: float, spread: float = 0.0) -> float:
    """The rate that a step at time ``t`` must resolve. ``spread`` is the initial rms of f − μ.

    μ is absent, because both schemes commute with a rotation. So is γ under Heun's scheme, whose
    free flight is exact: fast drift only slows the loss of phase, from σ to σ²/γ.
    """
    harmonics = [(m, abs(w)) for m, w in enumerate(model.coupling.weights, start=1) if w]
    top = harmonics[-1][0] if harmonics else 1
    sigma = top * model.sigma
    rate = sigma * (sigma / model.gamma if model.gamma > sigma else 1.0) + top**2 * model.D
    rate += top * math.sqrt(max(spread - model.sigma, 0.0) * (spread + model.sigma))
    rate += abs(model.K) * sum(m * weight for m, weight in harmonics)
    drives = [drive for drive in model.forcing if drive.is_on(t) and drive.strength]
    rate += sum(abs(drive.strength) for drive in drives)
    rate += max((abs(drive.frequency - model.mu) for drive in drives), default=0.0)
    return rate + (model.gamma if scheme == "euler" and max(model.sigma, spread) else 0.0)


class Steps:
    """Equal steps between neighbouring knots: the start, output times and edges of pulses.

    No step is longer than ``dt`` or, without one, than ``pace`` over the fastest rate of the time.
    """

    def __init__(
        self,
        model: Model,
        scheme: str,
        start: float,
        times: NDArray[np.float64],
        *,
        dt: float | None,
        pace: float,
        spread: float = 0.0,
    ) -> None:
        self.model, self.scheme = model, scheme
        switches = [start, *forcing_edges(model, start, times[-1])]
        self._knots = np.union1d(switches, times)
        rates = np.array([fastest_rate(model, scheme, t, spread) for t in switches])
        rates = rates[np.searchsorted(switches, self._knots[:-1], side="right") - 1]
        lengths = np.diff(self._knots)
        with np.errstate(over="ignore"):
            exact = lengths * rates / pace if dt is None else lengths / dt
            counts = np.maximum(np.ceil(exact * (1 - _ROUNDING)), 1)
        if not counts.sum() <= MAX_STEPS:
            raise ValueError(
                f"times up to {times[-1]:g} need {counts.sum():.3g} steps, past the limit of "
                f"{MAX_STEPS:g}: shorten the run or lengthen dt, and check the units of the rates"
            )
        self._lengths = np.append(lengths / counts, 0.0)
        self._firsts = np.append(0, np.cumsum(counts.astype(np.int64)))
        self.count = int(self._firsts[-1])
        self.longest = float(self._lengths.max())
        self.pace = float((self._lengths[:-1] * rates).max(initial=0.0))
        # How many steps are done at each output time.
        self.outputs = self._firsts[np.searchsorted(self._knots, times)]
        self.stages_per_step = ORDERS[scheme]

    def warn_if_long(self) -> None:
        """Tell the user who called our caller."""
        if self.pace > LONGEST_PACE:
            warnings.warn(
                f"dt is {self.pace:.3g} times the model's fastest time, so the result may be far "
                "from that of the equations: shorten dt, or leave it out",
                stacklevel=3,
            )

    def time(self, done: int) -> float:
        """The time after ``done`` steps."""
        return float(self._locate(np.array([done]))[0][0])

    def stages(self, first: int, last: int) -> NDArray:
        """The kernel's stages for the steps from ``first`` up to ``last``."""
        index = np.arange(first, last)
        t, h, knot = self._locate(index)
        table = np.zeros((index.size, self.stages_per_step), STAGE)
        opening = table[:, 0]
        opening["draw"], opening["drive"] = 2 * index, _drive(self.model, t, knot)
        for name, values in _free_flight(self.model, h, exact=self.scheme == "heun").items():
            opening[name] = values
        table["push"] = h[:, None] / self.stages_per_step
        if self.scheme == "heun":
            opening["ahead"], table[:, 1]["drive"] = h / 2, _drive(self.model, t + h, knot)
        return table.ravel()

    def _locate(self, index: NDArray[np.int64]) -> tuple[NDArray, NDArray, NDArray]:
        """The start and length of each step, and the last knot before it."""
        interval = np.searchsorted(self._firsts, index, side="right") - 1
        knot, h = self._knots[interval], self._lengths[interval]
        return knot + (index - self._firsts[interval]) * h, h, knot


def _drive(model: Model, t: NDArray[np.float64], knot: NDArray[np.float64]) -> NDArray:
    """Σ F exp(i(Ωt + θ)), over the forcings that are on from ``knot`` to the next one."""
    total = np.zeros(t.size, complex)
    for drive in model.forcing:
        on = (knot >= drive.start) & (drive.stop is None or knot < drive.stop)
        total[on] += drive.strength * np.exp(1j * (drive.frequency * t[on] + drive.phase))
    return total


def _free_flight(model: Model, h: NDArray[np.float64], *, exact: bool) -> dict[str, NDArray]:
    """The uncoupled motion over steps ``h``, as the coefficients of a stage.

    The frequency is always exact. If ``exact``, so is the phase: ∫f dt is drawn from its Gaussian
    law given f at both ends. Otherwise the phase moves at the frequency of the step's start.
    """
    x = model.gamma * h
    relax, kick = -np.expm1(-x), model.sigma * np.sqrt(-np.expm1(-2 * x))
    flight = {"turn": model.mu * h, "relax": relax, "kick": kick}
    if not exact or model.gamma == 0:
        return flight | {"carry": h, "own": np.sqrt(2 * model.D * h)}
    weight = np.tanh(x / 2) / model.gamma  # of each end in the mean of ∫(f − μ) dt
    small, large = np.minimum(x, _SERIES_LIMIT), np.maximum(x, _SERIES_LIMIT)
    series = small / 12 - small**3 / 120 + 17 * small**5 / 20160
    bridge = np.where(x < _SERIES_LIMIT, series, (1 - 2 * np.tanh(large / 2) / large) / large)
    own = np.sqrt(2 * (model.sigma * h) ** 2 * bridge + 2 * model.D * h)
    return flight | {"carry": relax / model.gamma, "shared": weight * kick, "own": own}
