"""The two models of a fading rhythm, as functions on the unit cube that the search explores.

In both, axis 0 is the frequency and axis 1 is how far the rhythm scales with the baseline.
"""

from __future__ import annotations

import math
from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from fpsolver.recordings.dishes.envelopes import Envelopes
from fpsolver.recordings.dishes.search import Cloud, explore
from fpsolver.recordings.dishes.trace import Rhythm, Trace
from fpsolver.recordings.estimate import LEVEL, QUANTITIES, Array

# The fastest loss of synchrony that is tried, as a share of the angular frequency: within a cycle
# it leaves 4% of the rhythm. A damped cosine may also grow, at up to a tenth of that.
_FASTEST, _GROWTH = 0.5, 0.1
# The slowest, times the length of the recording.
_SLOWEST = 0.01
# The greatest γ/(σ + γ) and K/(K + Kc) that are tried.
_MOST_DRIFT, _MOST_COUPLING = 0.98, 0.96
# The truth often has γ or K at 0, where they cannot give way, and the deviance then has up to two
# degrees of freedom and not one. This is the ratio of the two 95% points.
_CAUTION = 5.99 / LEVEL
# Deviances that break ties: for a rhythm that scales with its baseline, and against extreme rates.
_IF_ADDED, _IF_EXTREME = 0.7, 0.2
# Few cultures have σ/μ above this, which is a spread of 3 h in 24.
USUAL_SPREAD = 0.125
# An envelope that is below this when the window opens is mostly the table's error.
FAINTEST = 0.02
# Points at once in the first scan, which bounds its memory.
_BATCH = 2000


@dataclass(frozen=True)
class Request:
    """What is the same for every dish of a plate."""

    fixed: dict[str, float]
    periods: tuple[float, float]
    cycle: float  # a typical period
    envelopes: Envelopes

    @property
    def fastest(self) -> float:
        return _FASTEST * 2 * math.pi / self.cycle

    def frequency_grid(self, span: float) -> Array:
        """Places on the frequency axis, eight to the width of a peak in so long a trace."""
        return np.linspace(0, 1, 9 + int(8 * span * (1 / self.periods[0] - 1 / self.periods[1])))

    def frequency(self, x: Array) -> Array:
        shortest, longest = [self.fixed["period"]] * 2 if "period" in self.fixed else self.periods
        return 2 * np.pi * (1 / longest + x * (1 / shortest - 1 / longest))


@dataclass(frozen=True)
class DampedCosine:
    """An envelope exp(−damping·t). Axis 2 is the damping."""

    request: Request
    traces: Sequence[Trace]

    def parameters(self, x: Array) -> tuple[Array, Array]:
        """The period and the damping."""
        growth = min(_GROWTH * self.request.fastest, 3 / max(np.ptp(d.t) for d in self.traces))
        damping = (self.request.fastest + growth) * x[:, 2] ** 2 - growth
        return 2 * np.pi / self.request.frequency(x[:, 0]), damping

    def envelope(self, x: Array, t: Array) -> Array:
        return np.exp(-self.parameters(x)[1][:, None] * (t - t[0]))

    def objective(self, x: Array) -> tuple[Array, Array]:
        deviance = sum(
            _deviance(self, trace, x, self.envelope(x, trace.t)) for trace in self.traces
        )
        return deviance + _IF_ADDED * (1 - x[:, 1]), np.empty((len(x), 0))

    def best(self, start: Array | None = None) -> Cloud:
        """Refine ``start``, or the best of a scan."""
        if start is None:
            span = max(np.ptp(trace.t) for trace in self.traces)
            axes = self.request.frequency_grid(span), [1.0], np.linspace(0, 1, 13)
            scan = np.stack(np.meshgrid(*axes), axis=-1).reshape(-1, 3)
            batches = np.array_split(scan, 1 + len(scan) // _BATCH)
            start = scan[np.concatenate([self.objective(x)[0] for x in batches]).argmin()]
        return explore(self.objective, _around(start, 3), generations=5)


@dataclass(frozen=True)
class Dephasing:
    """The envelope R(t) of the Fokker–Planck equation.

    Axis 2 is the logarithm of σ²/(σ + γ), axis 3 is γ/(σ + γ), and axis 4 is K/(K + Kc). A fixed
    parameter leaves its axis idle.
    """

    request: Request
    traces: Sequence[Trace]

    def quantities(self, x: Array) -> Array:
        """Shaped (point, quantity), in the order of ``QUANTITIES``."""
        fixed = {name: np.full(len(x), value) for name, value in self.request.fixed.items()}
        rate = self.request.fastest * np.exp(self._log_range * (x[:, 2] - 1))
        drift, coupling = _MOST_DRIFT * x[:, 3], _MOST_COUPLING * x[:, 4]
        if "gamma" in fixed:
            sigma = (rate + np.sqrt(rate**2 + 4 * rate * fixed["gamma"])) / 2
        else:
            sigma = rate / (1 - drift)
        sigma = fixed.get("sigma", sigma)
        gamma = fixed.get("gamma", sigma * drift / (1 - drift))
        D = fixed.get("D", np.zeros(len(x)))
        Kc = self.request.envelopes.critical_coupling(sigma, gamma, D)
        K = fixed.get("K", Kc * coupling / (1 - coupling))
        period = fixed.get("period", 2 * np.pi / self.request.frequency(x[:, 0]))
        return np.stack([period, sigma, gamma, D, K, K / Kc], axis=1)

    def envelope(self, x: Array, t: Array) -> Array:
        _, sigma, gamma, D, _, reduced = self.quantities(x).T
        return self.request.envelopes.at(t, sigma, gamma, D, reduced)

    def objective(self, x: Array) -> tuple[Array, Array]:
        quantities = self.quantities(x)
        _, sigma, gamma, D, _, reduced = quantities.T
        deviance = _IF_ADDED * (1 - x[:, 1]) + _IF_EXTREME * (x[:, 2:] ** (8, 4, 1)).sum(axis=1)
        for trace in self.traces:
            R = self.request.envelopes.at(trace.t, sigma, gamma, D, reduced)
            R *= R[:, :1] > FAINTEST
            deviance += _deviance(self, trace, x, R)
        return deviance, quantities

    def best(self, cosine: Array, generations: int, earlier: Cloud | None = None) -> Cloud:
        """Search all envelopes near the frequency of ``cosine``, and the ``earlier`` points."""
        starts = _around(cosine[:2], 5, count=1500)
        starts[:, 0] = np.clip(cosine[0] + (starts[:, 0] - cosine[0]) / 10, 0, 1)
        if earlier is not None:
            starts = np.concatenate([starts, earlier.points[:: 1 + len(earlier.points) // 500]])
        return explore(self.objective, starts, generations)

    def plausible(self, cloud: Cloud) -> int:
        """The best point, unless one nearly as good has a spread of periods that cells can have."""
        excess = cloud.quantities[:, 1] * cloud.quantities[:, 0] / (2 * np.pi * USUAL_SPREAD)
        return int(np.argmin(cloud.deviance + LEVEL / 2 * np.clip(excess - 1, 0, 1)))

    def intervals(self, cloud: Cloud) -> dict[str, tuple[float, float]]:
        """The extremes of the points that fit. An end that the search's edge sets is 0 or ∞."""
        points, _, quantities = cloud.within(LEVEL)
        low, high = quantities.min(axis=0), quantities.max(axis=0)
        # Each step back from an edge changes the rate, σ/γ or K/Kc by a factor of about 2.
        halving = math.log(2) / self._log_range
        edges = (2, 0, halving), (2, 1, -halving), (3, 1, _MOST_DRIFT - 1)
        for axis, edge, step in (*edges, (4, 1, _MOST_COUPLING - 1)):
            there = abs(points[:, axis] - edge) < abs(step) / 2
            if there.any():
                inward = self.quantities(points[there] + step * np.eye(5)[axis])
                low[(1.2 * quantities[there] < inward).any(axis=0)] = 0
                high[(quantities[there] > 1.2 * inward).any(axis=0)] = np.inf
        if "period" not in self.request.fixed:
            low[0] *= points[:, 0].max() < 1
            high[0] = high[0] if points[:, 0].min() > 0 else np.inf
        intervals = dict(
            zip(QUANTITIES, zip(low.tolist(), high.tolist(), strict=True), strict=True)
        )
        if "D" not in self.request.fixed:
            intervals["D"] = (0.0, math.inf)
        if self.request.fixed.get("sigma") == 0 and "gamma" not in self.request.fixed:
            intervals["gamma"] = (0.0, math.inf)
        return intervals

    @property
    def _log_range(self) -> float:
        return math.log(self.request.fastest * max(trace.t[-1] for trace in self.traces) / _SLOWEST)


def rhythm_at(model: DampedCosine | Dephasing, point: Array, t: Array) -> Rhythm:
    frequency = model.request.frequency(point[:1])[0]
    return Rhythm(frequency, model.envelope(point[None], t)[0], point[1])


def _deviance(model: DampedCosine | Dephasing, trace: Trace, x: Array, envelope: Array) -> Array:
    return trace.deviance(model.request.frequency(x[:, 0]), envelope, x[:, 1]) / _CAUTION


def _around(start: Array, axes: int, count: int = 300) -> Array:
    """Points near ``start`` on its axes, and anywhere on the rest, edges included."""
    rng = np.random.default_rng(0)
    points = rng.uniform(-0.1, 1.1, (count, axes))
    points[:, : start.size] = start + 0.05 * rng.random((count, 1)) * rng.normal(
        size=(count, start.size)
    )
    points[0, : start.size] = start
    points[1::2, 1] = rng.uniform(-0.1, 1.1, count // 2)
    return points.clip(0, 1)
