"""The paper's protocol for R∞: two starts, a time average, and a line in 1/N."""

import math
import warnings
from collections.abc import Sequence
from dataclasses import dataclass
from typing import TYPE_CHECKING, Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from fpsolver import checks
from fpsolver.errors import ConvergenceError, Interrupted
from fpsolver.model import Model, require_model
from fpsolver.model.initial import VonMises
from fpsolver.particles.averages import extrapolate, time_average
from fpsolver.particles.oscillators import Oscillators, march, oscillator_bytes, thread_count
from fpsolver.particles.sampling import Sampler
from fpsolver.particles.schemes import DEFAULT_PACE, ORDERS, Steps, bias_bound, fastest_rate
from fpsolver.particles.simulate import Progress, checked_seed
from fpsolver.result import Result, array

if TYPE_CHECKING:
    from matplotlib.axes import Axes

PAPER_SIZES = (5_000, 10_000, 20_000)
# The default duration times the fastest rate: hundreds of relaxation times, except near threshold.
_DEFAULT_SPAN = 1000.0
# Independent sets of frequencies that an average should see. If that takes several pairs of runs,
# they share the default duration, which shrinks by no more than the second number.
_FREQUENCY_SAMPLES, _MOST_SHORTENING = 32, 4
# A long average is precise enough to show the bias of Heun's usual step, so it takes half of that.
_PACE = DEFAULT_PACE | {"heun": DEFAULT_PACE["heun"] / 2}
# R is recorded up to twice this many times, and an error bar needs at least the second number.
_SAMPLES, _LEAST_SAMPLES = 5000, 100
# The two starts must meet within this share of the run, to leave something to average.
_LATEST_MEETING = 0.8
# Deviations between pairs of runs within which the two runs of a pair have met.
_CLOSE = 3.0
# With fewer independent samples than this, the error bar is itself unsure by a factor near 2.
_FEW_INDEPENDENT = 20
# The deviation of R over its mean is 0.52 below threshold, 0.42 at it, and falls to 0 above.
_CRITICAL_SCATTER = 0.25
# d ln R/d ln N is −1/2 below threshold, −1/4 at it, and rises to 0 above.
_CRITICAL_EXPONENT = -0.125


@dataclass(frozen=True, eq=False, repr=False, kw_only=True)
class LongRunOrder(Result, kind="long_run_order"):
    """``R`` is the limit for N → ∞ of the line R + ``slope``/N through the time averages.

    Standard errors are statistical. ``step_bias`` is a cautious bound on what the time step adds.
    ``transient`` is the time dropped at each size, and ``warnings`` says why the fit may not hold.
    """

    R: float
    standard_error: float
    step_bias: float
    slope: float
    N: NDArray[np.int64] = array("N")
    means: NDArray[np.float64] = array("N")
    standard_errors: NDArray[np.float64] = array("N")
    transient: NDArray[np.float64] = array("N")
    warnings: tuple[str, ...]
    settings: dict[str, Any]

    def plot(self, ax: "Axes | None" = None) -> "Axes":
        """Draw the time averages against 1/N, with the line and its limit."""
        from fpsolver.plotting.particles import plot_extrapolation

        return plot_extrapolation(self, ax)

    def __repr__(self) -> str:
        doubt = ", see warnings" if self.warnings else ""
        estimate = f"R={self.R:.6f}, standard_error={self.standard_error:.1e}"
        return f"LongRunOrder({estimate}, N={self.N.tolist()}{doubt}, {self.model!r})"

    def _table(self) -> dict[str, Any]:
        columns = {"N": self.N, "mean": self.means, "standard_error": self.standard_errors}
        limit = {"R_limit": self.R, "R_limit_standard_error": self.standard_error}
        limit["step_bias"] = self.step_bias
        return columns | {"transient": self.transient} | limit


class _Size(NamedTuple):
    N: int
    mean: float
    standard_error: float
    independent: float
    scatter: float
    transient: float


def long_run_order(
    model: Model,
    sizes: Sequence[int] = PAPER_SIZES,
    *,
    duration: float | None = None,
    dt: float | None = None,
    scheme: str = "heun",
    seed: int = 0,
    threads: int | None = None,
    progress: Progress = None,
) -> LongRunOrder:
    """Estimate R∞ from oscillators, as the paper does.

    At each of ``sizes``, one run starts in phase and one at random. The transient is dropped
    until their R agree, the rest is averaged, and the averages are extrapolated in 1/N. The
    paper's own settings are ``scheme="euler", dt=0.01, duration=1000``. If the frequencies drift
    little in that time, several such pairs of runs are made, each with its own frequencies.

    It warns at and below threshold, where R is not linear in 1/N. It raises ``ConvergenceError``
    if the two runs do not meet, as when ``duration`` is too short or two states are stable.
    """
    _require_steady(model)
    seed, threads = checked_seed(seed), thread_count(threads)
    times, steps = _schedule(model, checks.choice("scheme", scheme, ORDERS), duration, dt)
    runs = 2 * _pairs(model, times[-1])
    counts = _checked_sizes(model, sizes, runs)
    settings: dict[str, Any] = {"scheme": scheme, "seed": seed, "runs": runs}
    settings |= {"duration": float(times[-1]), "dt": steps.longest, "pace": steps.pace}
    steps.warn_if_long()
    finished: list[_Size] = []
    try:
        for index, N in enumerate(counts):
            oscillators = _started(model, N, runs, seed, runs * index)
            moments = np.empty((runs, times.size, len(model.coupling.weights)), complex)
            with oscillators.running(threads):
                for done in march(oscillators, steps, moments):
                    if progress:
                        progress((sum(counts[:index]) + N * done / steps.count) / sum(counts))
            finished.append(_settle(N, times, abs(moments[:, :, 0])))
    except KeyboardInterrupt:
        partial = _fit(model, finished, settings) if len(finished) > 1 else None
        message = f"Interrupted after {len(finished)} of {len(counts)} sizes."
        raise Interrupted(message, partial) from None
    result = _fit(model, finished, settings)
    for doubt in result.warnings:
        warnings.warn(doubt, stacklevel=2)
    return result


def _require_steady(model: Model) -> None:
    require_model(model)
    if any(drive.stop is not None or drive.start > 0 for drive in model.forcing):
        raise ValueError(
            "a long-run average has no meaning under a forcing that switches on or off: follow "
            "the model with simulate or evolve, or give the forcing no start and no stop"
        )


def _checked_sizes(model: Model, sizes: Any, runs: int) -> list[int]:
    values = checks.real_array("sizes", sizes)
    counts = sorted(checks.integer("each of sizes", N, 2) for N in values.ravel().tolist())
    if values.ndim != 1 or len(set(counts)) < max(len(counts), 2):
        raise ValueError(f"sizes must list two or more N, all different, not {sizes!r}")
    size = oscillator_bytes(model, counts[-1], runs)
    checks.within_memory(size, f"{runs} runs with N = {counts[-1]:,}", "use smaller sizes")
    return counts


def _pairs(model: Model, duration: float) -> int:
    """No average over time removes the luck of frequencies that hardly drift. More runs do."""
    renewals = 1 + model.gamma * duration / 2
    return math.ceil(_FREQUENCY_SAMPLES / renewals) if model.sigma else 1


def _started(model: Model, N: int, runs: int, seed: int, stream: int) -> Oscillators:
    """Pairs of runs that start in phase and at random, with the same frequencies."""
    oscillators = Oscillators(model, N, runs, seed, stream)
    for r in range(1, runs, 2):
        Sampler(VonMises(0.0), model).fill(oscillators.phi[r], oscillators.f[r], seed, stream + r)
        oscillators.f[r - 1] = oscillators.f[r]
    return oscillators


def _schedule(
    model: Model, scheme: str, duration: float | None, dt: float | None
) -> tuple[NDArray[np.float64], Steps]:
    """Output times that are whole numbers of steps, so that every step is ``dt`` exactly."""
    if duration is None:
        duration = _DEFAULT_SPAN / fastest_rate(model, "heun", 0.0)
        duration /= min(_pairs(model, duration), _MOST_SHORTENING)
    duration = checks.positive("duration", duration)
    if dt is None:
        dt = min(_PACE[scheme] / fastest_rate(model, scheme, 0.0), duration / _SAMPLES)
    dt = checks.positive("dt", dt)
    count = round(min(duration / dt, 1e300))
    if count < _LEAST_SAMPLES:
        raise ValueError(
            f"duration ({duration:g}) must span at least {_LEAST_SAMPLES} steps of dt ({dt:g}): "
            "lengthen the one or shorten the other"
        )
    stride = max(count // _SAMPLES, 1)
    times = np.arange(count // stride + 1, dtype=np.float64) * (dt * stride)
    return times, Steps(model, scheme, 0.0, times, dt=dt, pace=_PACE[scheme])


def _settle(N: int, times: NDArray[np.float64], R: NDArray[np.float64]) -> _Size:
    """Average the R of the two starts, from well after they first cross."""
    in_phase, at_random = R[0::2], R[1::2]
    # Under slow drift two runs need not cross, so the scatter between pairs is allowed for.
    met = (in_phase <= at_random + _CLOSE * in_phase[:, -1].std()) & (
        times <= _LATEST_MEETING * times[-1]
    )
    if not met.any(axis=1).all():
        pair = np.argmin(met.any(axis=1))
        raise ConvergenceError(
            f"at N = {N:,} the runs started in phase and at random had not met by "
            f"t = {_LATEST_MEETING * times[-1]:g}, and ended at R = {in_phase[pair, -1]:.4f} and "
            f"{at_random[pair, -1]:.4f}: lengthen duration, unless the model has two stable states"
        )
    # At the crossing, what is left of the transient is as large as the noise. As long again
    # removes it, if the run can spare that.
    meeting = int(met.argmax(axis=1).max())
    first = meeting + min(meeting, (times.size - meeting) // 3)
    # Under slow drift the two runs of a pair keep their common frequencies, and count as one.
    independent = R if len(R) == 2 else (in_phase + at_random) / 2
    average = time_average(independent[:, first:])
    return _Size(N, *average, float(R[:, first:].std()) / average.mean, float(times[first]))


def _fit(model: Model, sizes: list[_Size], settings: dict[str, Any]) -> LongRunOrder:
    N, means, errors, _, scatter, transient = map(np.array, zip(*sizes, strict=True))
    R, error, slope = extrapolate(N, means, errors)
    deviation = float(scatter[-1] * means[-1] * math.sqrt(N[-1]))
    return LongRunOrder(
        model=model,
        R=R,
        standard_error=error,
        step_bias=bias_bound(settings["scheme"], settings["pace"]) * deviation,
        slope=slope,
        N=N,
        means=means,
        standard_errors=errors,
        transient=transient,
        warnings=_doubts(sizes),
        settings=settings,
    )


def _doubts(sizes: list[_Size]) -> tuple[str, ...]:
    """Judged from the runs alone, so that the estimate owes nothing to the theory that it tests."""
    small, large = sizes[0], sizes[-1]
    exponent = math.log(large.mean / small.mean) / math.log(large.N / small.N)
    doubts = []
    if small.scatter > _CRITICAL_SCATTER or exponent < _CRITICAL_EXPONENT:
        doubts.append(
            f"the runs look to be at or below threshold: R goes as N^{exponent:.2f} and "
            f"fluctuates by {small.scatter:.0%} at N = {small.N:,}. R falls as N^(−1/4) at "
            "threshold and N^(−1/2) below it, where the fit in 1/N does not hold and R∞ is 0; "
            "just above it, use larger sizes"
        )
    fewest = min(size.independent for size in sizes)
    if fewest < _FEW_INDEPENDENT:
        doubts.append(
            f"one time average is worth only {fewest:.1f} independent samples, so the standard "
            "error may be too small: lengthen duration"
        )
    return tuple(doubts)
