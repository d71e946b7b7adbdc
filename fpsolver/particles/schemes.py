"""The time steps: how long they are, where they end, and what each does."""

import math
import warnings
from typing import Any

import numpy as np
from numpy.typing import ArrayLike, NDArray

from fpsolver.model import System, coupled_harmonics, forcing_edges
from fpsolver.particles.kernel import STAGE

ORDERS = {"heun": 2, "euler": 1}
# The default step times the fastest rate. Euler's is the paper's dt = 0.01 at K = 2, γ = σ = 1.
DEFAULT_PACE = {"heun": 0.1, "euler": 0.04}
# The largest bias measured over pace^order, with a margin. It is that of a population locked
# tight, whose variance the steps get wrong by a share of about pace²/4 or pace/2.
_BIAS = {"heun": 0.35, "euler": 0.5}
# Past this pace a step does not resolve the motion, and its bias is no small correction.
LONGEST_PACE = 1.0
# More steps than this cannot be counted, and are far past the limit on work.
_UNCOUNTABLE = 1e18
# An interval that is a whole number of steps but for rounding gets that number.
_ROUNDING = 1e-9
# Below this γh the series of h − 2 tanh(γh/2)/γ is exact to 1e-12, and above it the difference is.
_SERIES_LIMIT = 0.03


def bias_bound(scheme: str, pace: float) -> float:
    """The most that the steps shift a mean over N oscillators, in units of √N of its deviations."""
    return _BIAS[scheme] * pace ** ORDERS[scheme]


def fastest_rate(model: System, scheme: str, t: ArrayLike, spreads: ArrayLike = 0.0) -> Any:
    """The rate that a step must resolve, at the time ``t`` or at each of several.

    ``spreads`` are each population's initial rms of f − μ. Only differences of μ count, because
    both schemes commute with a rotation. Nor does γ under Heun's scheme, whose free flight is
    exact: fast drift only slows the loss of phase, from σ to σ²/γ.
    """
    m, mu = np.arange(1, model.harmonics + 1), np.array([each.mu for each in model.members])
    pulls = abs(model.K) * (m @ abs(model.unit_gains).sum(axis=2))
    beats = (m[:, None, None] * (model.gains != 0) * abs(mu[:, None] - mu)).max(axis=(0, 2))
    coupled, fastest = max(coupled_harmonics(model), default=1), np.zeros(np.shape(t))
    for member, spread, pull, beat in zip(
        model.members, 0 * mu + spreads, pulls, beats, strict=True
    ):
        top, push, detuning = coupled, 0.0, 0.0
        for drive in member.forcing:
            h = drive.harmonic * (drive.is_on(t) & bool(drive.strength))
            top, push = np.maximum(top, h), push + h * abs(drive.strength)
            detuning = np.maximum(detuning, (h > 0) * abs(drive.frequency - h * member.mu))
        sigma = top * member.sigma
        rate = sigma * (sigma / np.maximum(member.gamma, sigma)) if member.sigma else 0.0
        rate += top**2 * member.D + top * member.delta
        rate += top * math.sqrt(max(spread - member.sigma, 0.0) * (spread + member.sigma))
        drift = member.gamma if scheme == "euler" and max(member.sigma, spread) else 0.0
        fastest = np.maximum(fastest, rate + pull + beat + push + detuning + drift)
    return fastest


class Steps:
    """Equal steps between neighbouring knots: the start, output times and edges of pulses.

    No step is longer than ``dt`` or, without one, than ``pace`` over the fastest rate of the time.
    """

    def __init__(
        self,
        model: System,
        scheme: str,
        start: float,
        times: NDArray[np.float64],
        *,
        dt: float | None,
        pace: float,
        spreads: ArrayLike = 0.0,
    ) -> None:
        self.model, self.scheme = model, scheme
        self._rates = np.array([(p.gamma, p.sigma, p.mu, p.D, p.delta) for p in model.members]).T
        switches = np.array([start, *forcing_edges(model, start, times[-1])])
        self._knots = np.union1d(switches, times)
        rates = fastest_rate(model, scheme, switches, spreads)
        rates = rates[np.searchsorted(switches, self._knots[:-1], side="right") - 1]
        lengths = np.diff(self._knots)
        with np.errstate(over="ignore"):
            exact = lengths * rates / pace if dt is None else lengths / dt
            counts = np.maximum(np.ceil(exact * (1 - _ROUNDING)), 1)
        if not counts.sum() <= _UNCOUNTABLE:
            raise ValueError(
                f"times up to {times[-1]:g} need {counts.sum():.3g} steps, past the limit on work: "
                "shorten the run or lengthen dt, and check the units of the rates"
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

    def stages(self, first: int, last: int) -> tuple[NDArray, NDArray]:
        """The kernel's stages and drives, for the steps from ``first`` up to ``last``."""
        model, heun, index = self.model, self.scheme == "heun", np.arange(first, last)
        t, interval = self._locate(index)
        h = self._lengths[interval[0] : interval[-1] + 1]
        kinds = np.zeros((h.size, self.stages_per_step, len(model.names)), STAGE)
        kinds["push"] = h[:, None, None] / self.stages_per_step
        kinds["ahead"][:, 0] = heun * h[:, None] / 2
        flights = _free_flight(self._rates, h[:, None], exact=heun)
        for name, values in flights.items():
            kinds[name][:, 0] = values
        table = kinds.take(interval - interval[0], axis=0)
        table["draw"] = 2 * index[:, None, None]
        drives = np.zeros((*table.shape, model.field_harmonics), complex)
        ends = t[:, None] + self._lengths[interval, None] * np.arange(self.stages_per_step)
        for a, member in enumerate(model.members):
            for drive in member.forcing:
                on = drive.is_on(self._knots[interval])
                wave = np.exp(1j * (drive.frequency * ends[on] + drive.phase))
                drives[on, :, a, drive.harmonic - 1] += drive.strength * wave
        return table.reshape(-1, len(model.names)), drives.reshape(-1, *drives.shape[2:])

    def _locate(self, index: NDArray[np.int64]) -> tuple[NDArray, NDArray]:
        """The start of each step, and the number of the last knot before it."""
        interval = np.searchsorted(self._firsts, index, side="right") - 1
        elapsed = (index - self._firsts[interval]) * self._lengths[interval]
        return self._knots[interval] + elapsed, interval


def _free_flight(rates: NDArray, h: NDArray, *, exact: bool) -> dict[str, NDArray]:
    """The uncoupled motion over steps ``h``, as the coefficients of each population's stage.

    The frequency is always exact. If ``exact``, so is the phase: ∫f dt is drawn from its Gaussian
    law given f at both ends. Otherwise the phase moves at the frequency of the step's start.
    """
    gamma, sigma, mu, D, delta = rates
    x = gamma * h
    relax, kick = -np.expm1(-x), sigma * np.sqrt(-np.expm1(-2 * x))
    flight = {"mu": mu, "turn": mu * h, "relax": relax, "kick": kick, "jump": delta * h}
    if not exact:
        return flight | {"carry": h, "own": np.sqrt(2 * D * h)}
    nonzero = np.where(gamma > 0, gamma, 1.0)
    weight = np.tanh(x / 2) / nonzero  # of each end in the mean of ∫(f − μ) dt
    small, large = np.minimum(x, _SERIES_LIMIT), np.maximum(x, _SERIES_LIMIT)
    series = small / 12 - small**3 / 120 + 17 * small**5 / 20160
    bridge = np.where(x < _SERIES_LIMIT, series, (1 - 2 * np.tanh(large / 2) / large) / large)
    own = np.sqrt(2 * (sigma * h) ** 2 * bridge + 2 * D * h)
    carry = np.where(gamma > 0, relax / nonzero, h)
    return flight | {"carry": carry, "shared": weight * kick, "own": own}
