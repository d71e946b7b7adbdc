"""``fit``: its arguments, and the rows of a plate spread over the cores."""

from __future__ import annotations

import dataclasses
import math
import warnings
from collections.abc import Iterator, Mapping, Sequence
from contextlib import closing
from functools import partial
from typing import Any

import numpy as np
from threadpoolctl import threadpool_limits

from fpsolver import checks
from fpsolver.errors import Interrupted
from fpsolver.recordings.dishes.envelopes import envelopes
from fpsolver.recordings.dishes.estimator import fit_dishes
from fpsolver.recordings.dishes.models import Request
from fpsolver.recordings.dishes.trace import bin_width
from fpsolver.recordings.disturbances import calm_window, find_jumps, shared_jumps
from fpsolver.recordings.estimate import FAILED, PARAMETERS, Array, Estimate, Progress
from fpsolver.recordings.recording import Recording
from fpsolver.recordings.result import Fit, assemble
from fpsolver.runtime.workers import CRASHED, on_processes

CIRCADIAN = (16.0, 40.0)
# A clock that starts later than this many cycles is not taken to count from the reset.
_LATEST_START = 2
# Readings to the shortest period, below which a rhythm passes for a slower one.
_FEWEST_READINGS = 2.5
# A dish costs the cube of its bins. These are 133 days of a circadian rhythm, and about a minute.
_MOST_BINS = 1000
# A trace holds about this many square matrices while it is fitted.
_MATRICES = 10
# Starting a pool takes as long as fitting this many rows.
_WORTH_A_POOL = 4


def fit(
    recording: Recording,
    kind: str = "dishes",
    *,
    window: tuple[float | None, float | None] | None = None,
    fixed: Mapping[str, float] | None = None,
    replicates: str | Sequence[str] | None = None,
    periods: tuple[float, float] = CIRCADIAN,
    reset: float | None = None,
    workers: int | None = None,
    progress: Progress | None = None,
) -> Fit:
    """Estimate the period, its spread σ, its drift γ and the coupling K, with 95% intervals.

    Times are in hours, and rates in rad/h. It warns if the light jumps, as at a change of medium,
    and suggests a window. A dish with no rhythm is marked, and the others are still fitted.

    Parameters
    ----------
    recording : Recording
        The traces, from `read_recording` or `Recording`.
    kind : {"dishes", "cells"}
        With "dishes", each trace is a whole population that a reset put in phase. With "cells",
        each is one cell of a single population, and the phase noise D is estimated too.
    window : (float or None, float or None), optional
        The first and last time to use. None leaves that end open.
    fixed : dict, optional
        Values to hold, among "period", "sigma", "gamma", "D" and "K". A dish cannot tell D from
        fast drift, so there D is 0 unless it is fixed at another value.
    replicates : "all", "names" or sequence of str, optional
        Dishes to fit together: all of them, those that the file names alike, or those with the
        same entry in a list that has one for each trace. They share the parameters, but not their
        baseline, amplitude or phase. By default each dish is fitted alone.
    periods : (float, float)
        The shortest and longest period to look for.
    reset : float, optional
        When the dishes were put in phase. The default is time 0, or the first reading if that is
        before 0 or more than two cycles after it.
    workers : int, optional
        The number of processes for a plate. The default is one for each core.
    progress : callable, optional
        Is called with the share that is done.

    Returns
    -------
    Fit
        With a row for each dish or group of replicates, or one for all the cells.

    Raises
    ------
    ValueError
        If an argument is wrong, or the window holds less than two cycles, too few readings in a
        cycle, or for dishes more than about 200 of the shortest period.
    Interrupted
        On Ctrl-C during a plate. Its ``partial`` holds the rows that were done.

    Examples
    --------
    >>> t = np.arange(0, 144, 0.5)
    >>> light = 100 + 50 * np.exp(-((0.015 * t) ** 2) / 2) * np.cos(2 * np.pi * t / 24.5)
    >>> light += np.random.default_rng(0).normal(0, 1, t.size)
    >>> fit = fp.fit(fp.Recording(t=t, values=light), kind="dishes", fixed={"K": 0})
    >>> round(fit.values["period"], 1), round(fit.model.sigma, 3)
    (24.5, 0.015)
    """
    if not isinstance(recording, Recording):
        raise ValueError(
            f"recording must be a Recording, not {type(recording).__name__}: make one with "
            "fp.read_recording(path) or fp.Recording(t=hours, values=values)"
        )
    checks.choice("kind", kind, ("dishes", "cells"))
    held = _checked_fixed(fixed, kind)
    periods = _checked_periods(periods, held.get("period"))
    cycle = held.get("period", math.sqrt(math.prod(periods)))
    workers = None if workers is None else checks.integer("workers", workers, 1)
    if progress is not None and not callable(progress):
        raise ValueError(f"progress must be a function of the share done, not {progress!r}")
    start, stop = _pair("window", (None, None) if window is None else window)
    if kind == "cells":
        for name, value in (("replicates", replicates), ("reset", reset)):
            if value is not None:
                raise ValueError(f"{name} is for dishes: leave it out for cells")
        groups = {"cells": list(range(len(recording.names)))}
    else:
        groups = _groups(recording, replicates)
        first = float(recording.t[0])
        default = 0.0 if 0 <= first <= _LATEST_START * cycle else first
        reset = default if reset is None else checks.finite("reset", reset)
        start = max(start, reset)
    inside = _inside(recording.t, start, stop, periods[0])
    t, values = recording.t[inside], recording.values[inside]
    settings = {
        "kind": kind,
        "window": [t[0].item(), t[-1].item()],
        "fixed": held,
        "periods": list(periods),
        "reset": reset,
        "recording": recording.description,
    }
    jumps = shared_jumps(t, values, cycle)
    notes = [_jump_note("The light", t, jumps, cycle, periods[0])] if jumps else []
    progress = progress or _silent

    if reset is None:
        from fpsolver.recordings.cells import fit_cells

        _warn(notes)
        estimate = fit_cells(t, values, fixed=held, periods=periods, progress=progress)
        if estimate.observed is None:
            estimate = dataclasses.replace(estimate, observed=np.full((t.size, 1), np.nan))
        return assemble({"cells": estimate}, ["R"], t, settings, notes)

    _within_size(t, periods[0], max(map(len, groups.values())))
    request = Request(held, periods, cycle, envelopes(noisy=bool(held.get("D"))))
    rows = [(values[:, group], [recording.names[i] for i in group]) for group in groups.values()]
    done: dict[int, Estimate] = {}

    def result() -> Fit:
        stopped = Estimate(status=FAILED, notes=("The fit was interrupted.",))
        estimates = {
            name: dataclasses.replace(done.get(number, stopped), observed=rows[number][0])
            for number, name in enumerate(groups)
        }
        return assemble(estimates, [name for row in rows for name in row[1]], t, settings, notes)

    try:
        work = partial(_fit_row, t, reset, request, jumps)
        for number, estimate in _estimates(work, rows, workers, progress):
            done[number] = estimate
            progress(len(done) / len(rows))
    except KeyboardInterrupt:
        message = f"Interrupted after {len(done)} of {len(rows)} rows."
        raise Interrupted(message, result() if done else None) from None
    own = sum("jump" in estimate.details for estimate in done.values())
    if own and not jumps:
        notes.append(f"The light jumps in {own} of {len(rows)} rows: their notes suggest windows.")
    _warn(notes)
    return result()


def _estimates(
    work: partial[Estimate], rows: list[Any], workers: int | None, progress: Progress
) -> Iterator[tuple[int, Estimate]]:
    if len(rows) > (1 if workers else _WORTH_A_POOL) and workers != 1:
        crashed = Estimate(status=FAILED, notes=(f"{CRASHED.capitalize()}.",))
        with closing(on_processes(work, dict(enumerate(rows)), workers, crashed)) as finished:
            yield from finished
        return
    for number, row in enumerate(rows):
        with threadpool_limits(1):  # threads only slow matrices this small
            estimate = work(row, progress if len(rows) == 1 else _silent)
        yield number, estimate


def _silent(share: float) -> None:
    pass


def _fit_row(
    t: Array,
    reset: float,
    request: Request,
    shared: list[float],
    row: tuple[Array, list[str]],
    progress: Progress = _silent,
) -> Estimate:
    values, names = row
    try:
        estimate = fit_dishes(t - reset, values, names, request, progress)
    except (ArithmeticError, ValueError) as error:  # as from a matrix that is singular to rounding
        return Estimate(status=FAILED, notes=(f"The fit broke down ({error}).",))
    found = {
        name: jumps
        for name, light in zip(names, values.T, strict=True)
        if (jumps := find_jumps(t, light, request.cycle))
    }
    if not found:
        return estimate
    notes = (
        _jump_note(name if names[1:] else "Its light", t, jumps, request.cycle, request.periods[0])
        for name, jumps in found.items()
        if any(all(abs(time - other) > request.cycle / 2 for other in shared) for time in jumps)
    )
    details = estimate.details | {"jump": min(map(min, found.values()))}
    return dataclasses.replace(estimate, details=details, notes=(*estimate.notes, *notes))


def _jump_note(subject: str, t: Array, jumps: list[float], cycle: float, shortest: float) -> str:
    decimals = max(0, 1 - math.floor(math.log10(cycle)))
    times = " and ".join(f"{time:.{decimals}f}" for time in jumps[:4]) + " h"
    times += ", and later" * (len(jumps) > 4)
    start, stop = (round(time, decimals) + 0.0 for time in calm_window(t, jumps, cycle))
    calm = t[(t >= start) & (t <= stop)]
    advice = "No stretch without a jump is long enough to fit."
    if calm.size and np.ptp(calm) >= 2 * shortest:
        advice = (
            f"Try --window {start:g},{stop:g}, which in Python is window=({start:g}, {stop:g})."
        )
    return f"{subject} jumps near {times}, as at a change of medium. {advice}"


def _warn(notes: list[str]) -> None:
    for note in notes:
        warnings.warn(note.removesuffix("."), stacklevel=3)


def _pair(name: str, pair: Any) -> tuple[float, float]:
    """Two increasing numbers. None is an open end."""
    if not isinstance(pair, tuple | list | np.ndarray) or np.shape(pair) != (2,):
        raise ValueError(f"{name} must be a pair of times in hours, as in (12, 40), not {pair!r}")
    low, high = (
        open_end if value is None or value == open_end else checks.finite(name, value)
        for value, open_end in zip(pair, (-math.inf, math.inf), strict=True)
    )
    if low >= high:
        raise ValueError(f"{name} must rise, but {high:g} h does not come after {low:g} h")
    return low, high


def _checked_periods(periods: Any, held: float | None) -> tuple[float, float]:
    shortest, longest = (checks.positive("periods", value) for value in _pair("periods", periods))
    if longest > 4 * shortest:
        raise ValueError(
            "periods may span a factor of 4 at most, or a baseline could not be told from a rhythm"
        )
    if held and not shortest <= held <= longest:
        return held * CIRCADIAN[0] / 24, held * CIRCADIAN[1] / 24
    return shortest, longest


def _checked_fixed(fixed: Any, kind: str) -> dict[str, float]:
    if fixed is not None and not isinstance(fixed, Mapping):
        raise ValueError(f"fixed must give values by name, as in {{'K': 0}}, not {fixed!r}")
    held = {}
    for name, value in (fixed or {}).items():
        if name not in PARAMETERS:
            raise ValueError(f"fixed: {checks.unknown('parameter', name, PARAMETERS)}")
        check = checks.positive if name == "period" else checks.non_negative
        held[name] = check(f"the fixed {name}", value)
    if held.get("sigma") == 0 and held.get("D", 0 if kind == "dishes" else None) == 0:
        raise ValueError(
            "with sigma and D both 0 the cells are identical and never part: free sigma, or fix "
            "D above 0"
        )
    return held


def _groups(recording: Recording, replicates: Any) -> dict[str, list[int]]:
    """The traces of each row, by its name."""
    count = len(recording.names)
    labels: Sequence[Any]
    if replicates is None or replicates is False:
        labels = recording.names
    elif replicates is True or isinstance(replicates, str):
        way = "all" if replicates is True else replicates
        alike = checks.choice("replicates", way, ("all", "names")) == "names"
        labels = recording.labels if alike else ["all"] * count
    elif np.shape(replicates) == (count,):
        labels = replicates
    else:
        raise ValueError(
            f"replicates must be 'all', 'names', or a list with a label for each of the {count} "
            "traces"
        )
    groups: dict[str, list[int]] = {}
    for index, label in enumerate(labels):
        groups.setdefault(str(label), []).append(index)
    return groups


def _inside(t: Array, start: float, stop: float, shortest: float) -> slice:
    """The readings of the window, if they can show a rhythm."""
    inside = slice(np.searchsorted(t, start), np.searchsorted(t, stop, side="right"))
    times, elsewhere = t[inside], "check the unit of time, or give the periods to seek (--periods)"
    if times.size < 2 or np.ptp(times) < 2 * shortest:
        if np.ptp(t) < 2 * shortest:
            raise ValueError(
                f"the recording lasts {np.ptp(t):.3g} h, less than two cycles of {shortest:g} h: "
                f"{elsewhere}"
            )
        raise ValueError(
            f"the window, after any reset, holds less than two cycles of {shortest:g} h: widen it "
            f"within the recording's {t[0]:g} to {t[-1]:g} h"
        )
    if (interval := np.median(np.diff(times))) > shortest / _FEWEST_READINGS:
        raise ValueError(
            f"readings {interval:.3g} h apart cannot show a period of {shortest:g} h: {elsewhere}"
        )
    return inside


def _within_size(t: Array, shortest: float, together: int) -> None:
    width = bin_width(t, shortest)
    bins = np.ptp(t) / width
    if bins > _MOST_BINS:
        raise ValueError(
            f"{np.ptp(t):,.0f} h is too long for the fit of a dish: check the unit of time, or "
            f"choose a window of up to {math.floor(_MOST_BINS * width):,} h"
        )
    what = f"fitting {together:,} replicates together"
    checks.within_memory(8 * _MATRICES * bins**2 * together, what, "fit them in smaller groups")
