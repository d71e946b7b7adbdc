"""R∞ as the paper finds it: two starts, a time average, and a line in 1/N."""

from __future__ import annotations

import math
import warnings
from collections.abc import Callable, Sequence
from dataclasses import dataclass
from typing import TYPE_CHECKING, Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from fpsolver import checks
from fpsolver.errors import Interrupted
from fpsolver.model import Model, Network, System, require_model
from fpsolver.model.initial import VonMises
from fpsolver.particles import averages
from fpsolver.particles.oscillators import (
    Oscillators,
    check_memory,
    check_work,
    population_counts,
    slices,
    thread_count,
)
from fpsolver.particles.sampling import Sampler
from fpsolver.particles.schemes import DEFAULT_PACE, ORDERS, Steps, bias_bound, fastest_rate
from fpsolver.particles.simulate import checked_seed
from fpsolver.result import Result, array

if TYPE_CHECKING:
    from matplotlib.axes import Axes

Real = NDArray[np.float64]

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
# Under a repeating forcing a sample is a cycle's mean. A run has at least the first number of them,
# each from a record at every step, but from no fewer and no more records than the last two.
_LEAST_CYCLES, _LEAST_PER_CYCLE, _MOST_PER_CYCLE = 20, 8, 1024
# With fewer oscillators than this, a population's R is far from linear in 1/N.
_FEW_OSCILLATORS = 20


class PopulationLimit(NamedTuple):
    """One population's part of a ``LongRunOrder``."""

    R: float
    standard_error: float
    slope: float
    means: Real
    standard_errors: Real


@dataclass(frozen=True, eq=False, repr=False, kw_only=True)
class LongRunOrder(Result, kind="long_run_order"):
    """The time average of R, and its limit for N → ∞. ``long_run_order`` returns it.

    Attributes
    ----------
    R, standard_error, slope : float
        The limit of the line R + slope/N through the time averages, with its statistical error.
    step_bias : float
        A cautious bound on what the time step adds to R.
    N, means, standard_errors, transient : ndarray
        The sizes, the time average at each with its error, and the time that was dropped before it.
    populations : dict
        Each population's own ``R``, ``standard_error``, ``slope``, ``means`` and
        ``standard_errors``, by name.
    warnings : tuple of str
        Why the line may not hold.
    settings : dict
        The seed, the scheme, the step, the duration and the number of runs at each size.

    Examples
    --------
    >>> limit = fp.long_run_order(fp.Model(K=2, gamma=1), sizes=(200, 400), duration=100)
    >>> limit.N.tolist(), limit.warnings
    ([200, 400], ())
    """

    R: float
    standard_error: float
    step_bias: float
    slope: float
    N: NDArray[np.int64] = array("N")
    means: Real = array("N")
    standard_errors: Real = array("N")
    population_means: Real | None = array("N", "population", default=None)
    population_standard_errors: Real | None = array("N", "population", default=None)
    transient: Real = array("N")
    warnings: tuple[str, ...]
    settings: dict[str, Any]

    @property
    def populations(self) -> dict[str, PopulationLimit]:
        each: Any = [(self.means, self.standard_errors)]
        if self.population_means is not None and self.population_standard_errors is not None:
            each = zip(self.population_means.T, self.population_standard_errors.T, strict=True)
        return {
            name: PopulationLimit(*averages.extrapolate(self.N, *own), *own)
            for name, own in zip(self.model.names, each, strict=True)
        }

    def plot(self, ax: Axes | None = None) -> Axes:
        """Draw the time averages against 1/N, with the line and its limit.

        Parameters
        ----------
        ax : matplotlib.axes.Axes, optional
            Where to draw. By default, on a new figure.
        """
        from fpsolver.plotting.particles import plot_extrapolation

        return plot_extrapolation(self, ax)

    def __repr__(self) -> str:
        doubt = ", see warnings" if self.warnings else ""
        estimate = f"R={self.R:.6f}, standard_error={self.standard_error:.1e}"
        return f"LongRunOrder({estimate}, N={self.N.tolist()}{doubt}, {self.model!r})"

    def _exported(self) -> dict[str, tuple[Any, tuple[str, ...]]]:
        if self.population_means is None:
            return {}
        R, error, *_ = zip(*self.populations.values(), strict=True)
        each = {
            "population": self.model.names,
            "population_R": R,
            "population_standard_error": error,
        }
        return {name: (np.array(values), ("population",)) for name, values in each.items()}

    def _table(self) -> dict[str, Any]:
        columns: dict[str, Any] = {"N": self.N, "mean": self.means}
        columns |= {"standard_error": self.standard_errors, "transient": self.transient}
        columns["R_limit"] = self.R
        columns |= {"R_limit_standard_error": self.standard_error, "step_bias": self.step_bias}
        for name, own in self.populations.items() if self.population_means is not None else ():
            columns |= {f"{name}.mean": own.means, f"{name}.standard_error": own.standard_errors}
            columns[f"{name}.R_limit"] = own.R
            columns[f"{name}.R_limit_standard_error"] = own.standard_error
        return columns


class _Size(NamedTuple):
    transient: float
    series: list[averages.Settled]  # of the whole, and in a network then of each population


def long_run_order(
    model: Model | Network,
    sizes: Sequence[int] = PAPER_SIZES,
    *,
    duration: float | None = None,
    dt: float | None = None,
    scheme: str = "heun",
    seed: int = 0,
    threads: int | None = None,
    progress: Callable[[float], None] | None = None,
) -> LongRunOrder:
    """Estimate the long-run order parameter R∞ from oscillators, as the paper does.

    At each size, one run starts in phase and one at random. The transient is dropped until their R
    agree, the rest is averaged, and the averages are extrapolated in 1/N. If the frequencies drift
    little in that time, several such pairs of runs are made, each with its own frequencies. It
    warns at and below threshold, where R is not linear in 1/N.

    Parameters
    ----------
    model : Model or Network
        Any forcing must be steady or repeat. R is then averaged over whole cycles.
    sizes : sequence of int
        Two or more numbers of oscillators. A network splits each by share.
    duration : float, optional
        The length of each run. By default it follows from the model's rates.
    dt, scheme, seed, threads, progress
        As in ``simulate``. The paper's settings are ``scheme="euler", dt=0.01, duration=1000``.

    Returns
    -------
    LongRunOrder

    Raises
    ------
    ValueError
        If an argument is out of range, or the runs are past the limit on memory or on work.
    ConvergenceError
        If the two runs do not meet, as when ``duration`` is too short or two states are stable.
    Interrupted
        On Ctrl-C. Its ``partial`` is the estimate from the finished sizes, if there are two.

    Examples
    --------
    >>> limit = fp.long_run_order(fp.Model(K=2, gamma=1), sizes=(500, 1000, 2000), duration=100)
    >>> abs(limit.R - 0.87578) < 3 * limit.standard_error < 0.01
    True
    """
    _require_lasting(model)
    seed, threads = checked_seed(seed), thread_count(threads)
    times, steps, per_sample = _schedule(
        model, checks.choice("scheme", scheme, ORDERS), duration, dt
    )
    runs, totals = 2 * _pairs(model, times[-1]), _checked_sizes(sizes)
    check_memory(model, totals[-1], runs, times.size)
    check_work(steps, sum(totals), runs)
    counts = [population_counts(model, N, "each of sizes") for N in totals]
    settings: dict[str, Any] = {"scheme": scheme, "seed": seed, "runs": runs}
    settings |= {"duration": float(times[-1]), "dt": steps.longest, "pace": steps.pace}
    steps.warn_if_long()
    finished: list[_Size] = []
    try:
        for index, N in enumerate(totals):
            oscillators = _started(model, counts[index], runs, seed, runs * index)
            moments = np.empty((runs, times.size, len(model.names), model.harmonics), complex)
            with oscillators.running(threads):
                for done in oscillators.march(steps, moments):
                    if progress:
                        progress((sum(totals[:index]) + N * done / steps.count) / sum(totals))
            finished.append(_settle(model, counts[index], times, moments[..., 0], per_sample))
    except KeyboardInterrupt:
        partial = _fit(model, finished, settings) if len(finished) > 1 else None
        message = f"Interrupted after {len(finished)} of {len(totals)} sizes."
        raise Interrupted(message, partial) from None
    result = _fit(model, finished, settings)
    for doubt in result.warnings:
        warnings.warn(doubt, stacklevel=2)
    return result


def _require_lasting(model: System) -> None:
    require_model(model)
    if any(
        not drive.every and (drive.stop is not None or drive.start > 0) for drive in model.drives
    ):
        raise ValueError(
            "a long-run average has no meaning under a forcing that switches on or off once: "
            "follow the model with simulate or evolve, or give the forcing no start and no stop"
        )


def _checked_sizes(sizes: Any) -> list[int]:
    values = checks.real_array("sizes", sizes)
    totals = sorted(checks.integer("each of sizes", N, 2) for N in values.ravel().tolist())
    if values.ndim != 1 or len(set(totals)) < max(len(totals), 2):
        raise ValueError(f"sizes must list two or more N, all different, not {sizes!r}")
    return totals


def _pairs(model: System, duration: float) -> int:
    """No average over time removes the luck of frequencies that hardly drift. More runs do."""
    slowest = min((each.gamma for each in model.members if each.sigma), default=math.inf)
    return max(math.ceil(_FREQUENCY_SAMPLES / (1 + slowest * duration / 2)), 1)


def _started(model: System, counts: NDArray, runs: int, seed: int, stream: int) -> Oscillators:
    """Pairs of runs that start in phase and at random, with the same frequencies."""
    oscillators, streams = (
        Oscillators(model, counts, runs, seed, stream),
        range(stream + 1, stream + runs, 2),
    )
    phi, f = oscillators.phi, oscillators.f
    Sampler(VonMises(0.0), model).fill(phi[1::2], f[1::2], slices(counts), seed, streams)
    f[0::2] = f[1::2]
    return oscillators


def _schedule(
    model: System, scheme: str, duration: float | None, dt: float | None
) -> tuple[Real, Steps, int]:
    """The times at which R is recorded, the steps, and the records that make one sample.

    Without a cycle the times are whole numbers of steps, so that every step is ``dt`` exactly.
    """
    cycle = max((drive.every or 0.0 for drive in model.drives), default=0.0)
    onsets = [0.0, *(max(drive.start, 0.0) for drive in model.drives)]
    if duration is None:
        duration = _DEFAULT_SPAN / fastest_rate(model, "heun", onsets).max()
        duration /= min(_pairs(model, duration), _MOST_SHORTENING)
        duration = max(duration, _LEAST_SAMPLES * cycle) + 2 * max(onsets)
    duration = checks.positive("duration", duration)
    if dt is None:
        dt = min(_PACE[scheme] / fastest_rate(model, scheme, onsets).max(), duration / _SAMPLES)
    dt = checks.positive("dt", dt)
    count = round(min(duration / dt, 1e300))
    if count < _LEAST_SAMPLES:
        raise ValueError(
            f"duration ({duration:g}) must span at least {_LEAST_SAMPLES} steps of dt ({dt:g}): "
            "lengthen the one or shorten the other"
        )
    stride, per_sample = max(count // _SAMPLES, 1), 1
    records, spacing = count // stride, dt * stride
    if cycle:
        if duration < (least := max(onsets) + _LEAST_CYCLES * cycle):
            raise ValueError(
                f"duration ({duration:g}) must span at least {_LEAST_CYCLES} cycles of the "
                f"forcing: lengthen it to {least:g} or more"
            )
        per_sample = math.ceil(min(max(cycle / dt, _LEAST_PER_CYCLE), _MOST_PER_CYCLE))
        records, spacing = per_sample * round(duration / cycle), cycle / per_sample
        checks.within_memory(checks.PER_TIME * records, "so many cycles", "shorten duration")
    times = np.arange(records + 1, dtype=np.float64) * spacing
    return times, Steps(model, scheme, 0.0, times, dt=dt, pace=_PACE[scheme]), per_sample


def _settle(model: System, counts: NDArray, times: Real, Z: NDArray, per_sample: int) -> _Size:
    """Average each R, given Z[run, time, population], from well after the two starts meet."""
    sizes, R = [int(counts.sum())], abs(Z @ model.shares)[..., None]
    if isinstance(model, Network):
        sizes, R = sizes + counts.tolist(), np.concatenate([R, abs(Z)], axis=-1)
    # Runs that have met before a cycle begins have yet to settle into it.
    begun = max((drive.start + (drive.every or 0) for drive in model.drives), default=0.0)
    first = int(np.searchsorted(times, begun))
    first += averages.transient(sizes[0], times[first:], R[:, first:])
    first += (times.size - first) % per_sample
    samples = R[:, first:].reshape(len(R), -1, per_sample, len(sizes)).mean(axis=2)
    series = [averages.settled(N, samples[..., k]) for k, N in enumerate(sizes)]
    return _Size(float(times[first]), series)


def _fit(model: System, sizes: list[_Size], settings: dict[str, Any]) -> LongRunOrder:
    N, means, errors, _, scatter = np.array([size.series for size in sizes]).transpose(2, 0, 1)
    R, error, slope = averages.extrapolate(N[:, 0], means[:, 0], errors[:, 0])
    deviation = float((scatter * means * np.sqrt(N))[-1].max())
    network = isinstance(model, Network)
    if network or any(drive.every for drive in model.drives):  # whole populations move as one
        deviation = max(deviation, 1.0)
    return LongRunOrder(
        model=model,
        R=R,
        standard_error=error,
        step_bias=bias_bound(settings["scheme"], settings["pace"]) * deviation,
        slope=slope,
        N=N[:, 0].astype(np.int64),
        means=means[:, 0],
        standard_errors=errors[:, 0],
        population_means=means[:, 1:] if network else None,
        population_standard_errors=errors[:, 1:] if network else None,
        transient=np.array([size.transient for size in sizes]),
        warnings=_doubts(model, sizes),
        settings=settings,
    )


def _doubts(model: System, sizes: list[_Size]) -> tuple[str, ...]:
    """Those about the whole, and those about the first population that has any."""
    whole, *parts = map(list, zip(*(size.series for size in sizes), strict=True))
    found = averages.doubts(whole)
    for name, own in zip(model.names, parts, strict=False):
        few = f"{own[0].N} oscillators are too few for the fit in 1/N: use larger sizes"
        scarce = own[0].N < _FEW_OSCILLATORS or own[0].N >= own[-1].N
        if its := [few] if scarce else averages.doubts(own):
            return (*found, *(f"in the population {name!r}, {doubt}" for doubt in its))
    return tuple(found)
