"""The fit of one dish, or of replicates that share their parameters."""

from __future__ import annotations

import copy
import math
from collections.abc import Sequence

import numpy as np
from scipy.interpolate import CubicSpline

from fpsolver.recordings.dishes.models import (
    FAINTEST,
    USUAL_SPREAD,
    DampedCosine,
    Dephasing,
    Request,
    rhythm_at,
)
from fpsolver.recordings.dishes.trace import WANDER_FREEDOM, Trace, bin_width
from fpsolver.recordings.disturbances import usable
from fpsolver.recordings.estimate import (
    FAILED,
    LEVEL,
    NO_RHYTHM,
    QUANTITIES,
    Array,
    Estimate,
    Progress,
)

# The deviance by which a rhythm must beat noise alone. Noise seldom reaches 20.
_RHYTHMIC = 21.0
# Less will do for a trace of this regularity, which a random walk does not reach. It admits plain
# rhythms whose amplitude is erratic.
_STEADY, _RHYTHMIC_IF_STEADY = 8.0, 12.0
# Frequencies this close, as a share of the range sought, are one peak.
_SAME_PEAK = 0.05
# A rhythm that strays from the fitted one by this share of itself is poorly fitted.
_POOR = 0.3
# A rhythm that loses less than this share over the window hardly fades.
_UNFADED = 0.2
# The baseline, the rhythm and the noise have about this many parameters.
_FEWEST_POINTS = 16
# Generations of the search before the noise is estimated for the last time, and after.
_FIRST_SEARCH, _LAST_SEARCH = 8, 24
_FADED = (
    "With the fixed parameters the model has no rhythm left when the window opens. Free them, or "
    "give a later reset (--reset)."
)


def fit_dishes(
    t: Array, values: Array, names: Sequence[str], request: Request, progress: Progress
) -> Estimate:
    """One estimate from the columns of ``values``, at times ``t`` since the reset.

    Columns with no rhythm are left out of it.
    """
    traces: dict[int, Trace] = {}
    left_out: dict[int, tuple[str, str]] = {}
    for column, light in enumerate(values.T):
        found = _rhythmic_trace(t, light, request)
        if isinstance(found, Trace):
            traces[column] = found
        else:
            left_out[column] = found
        progress((column + 1) / len(names) / 3)
    if not traces:
        status, reason = min(left_out.values())
        return Estimate(status=status, notes=(_sentence(reason),))
    notes = [f"{names[i]} is left out: {reason}." for i, (_, reason) in left_out.items()]

    dishes = list(traces.values())
    cosine, dephasing = DampedCosine(request, dishes), Dephasing(request, dishes)
    start = cosine.best().points[0]
    cloud = dephasing.best(start, _FIRST_SEARCH)
    if not all(rhythm_at(dephasing, cloud.points[0], d.t).envelope[0] > FAINTEST for d in dishes):
        return Estimate(status=FAILED, notes=(_FADED,))
    _refit_noise(dephasing, cloud.points[0])
    progress(1 / 2)
    cloud = dephasing.best(cloud.points[0], _LAST_SEARCH, cloud)
    plain, chosen = cosine.best(), dephasing.plausible(cloud)
    best = dict(zip(QUANTITIES, cloud.quantities[chosen].tolist(), strict=True))
    intervals = dephasing.intervals(cloud)
    if not 0 < intervals["period"][0] <= intervals["period"][1] < math.inf:
        return Estimate(status=NO_RHYTHM, notes=(_sentence(_at_end(request)),))
    _refit_noise(dephasing, cloud.points[chosen])

    fitted, baseline = np.full((2, *values.shape), np.nan)
    for column, trace in traces.items():
        seen = np.flatnonzero(np.isfinite(values[:, column]))
        span = slice(seen[0], seen[-1] + 1)
        smooth = CubicSpline(trace.t, trace.unit * np.array(trace.curves()), axis=1)
        fitted[span, column], baseline[span, column] = smooth(t[span])
    period, damping = cosine.parameters(plain.points[:1])
    advantage = float(plain.deviance[0] - cloud.deviance[0])
    misfit = max(trace.misfit for trace in dishes)
    if misfit > _POOR:
        notes.append("The model fits poorly, so look at the figure before you use the numbers.")
    if intervals["K/Kc"] == (0, math.inf) and abs(damping[0]) * np.ptp(t) < _UNFADED:
        notes.append(
            "The rhythm hardly fades. The cells may be nearly identical or strongly coupled, and "
            "a dish cannot tell which."
        )
    if best["sigma"] * best["period"] > 4 * math.pi * USUAL_SPREAD:
        notes.append(
            "The best fit spreads the periods more widely than cells do. The rhythm may fall "
            "at first for another reason, such as the response to the reset."
        )
    return Estimate(
        values=best,
        intervals=intervals,
        profiles={
            name: cloud.profile(column, endless=intervals[name][1] == math.inf)
            for column, name in enumerate(QUANTITIES)
            if np.ptp(cloud.quantities[:, column])
        },
        fitted=fitted,
        baseline=baseline,
        details={
            "cosine_period": float(period[0]),
            "cosine_damping": float(damping[0]),
            "drift_advantage": advantage,
            "prefers_drift": advantage > LEVEL,
            "misfit": misfit,
        },
        notes=tuple(notes),
    )


def _refit_noise(model: Dephasing, point: Array) -> None:
    for trace in model.traces:
        rhythm = rhythm_at(model, point, trace.t)
        trace.follow_baseline(rhythm)
        trace.fit_noise(rhythm, WANDER_FREEDOM / len(model.traces))


def _rhythmic_trace(t: Array, light: Array, request: Request) -> Trace | tuple[str, str]:
    """The trace with its noise about a damped cosine, or else a status and its reason."""
    shortest, longest = request.periods
    kept = usable(light)
    t, light = t[kept], light[kept]
    if t.size < _FEWEST_POINTS or np.ptp(t) < 2 * shortest:
        return FAILED, f"it has fewer than {_FEWEST_POINTS} values, or less than two cycles"
    if np.ptp(light) <= 1e-12 * abs(light).max():
        return NO_RHYTHM, "its values are all the same"
    trace = Trace(t, light, bin_width(t, shortest), request.cycle)
    if trace.t.size < _FEWEST_POINTS:
        return FAILED, "its gaps leave too little"
    # The peak that stands clearest of the noise may be a harmonic of the steadiest one.
    clearest = DampedCosine(request, [trace]).best().points[0]
    places = request.frequency_grid(np.ptp(t))
    regularity = trace.regularity(request.frequency(places))
    steadiest = np.array([places[regularity.argmax()], *clearest[1:]])
    starts = [clearest, steadiest] if abs(steadiest[0] - clearest[0]) > _SAME_PEAK else [clearest]
    fits = [_against_noise(copy.copy(trace), start, request) for start in starts]
    evidence, period, trace = max(fits, key=lambda fit: fit[0])
    if evidence < (_RHYTHMIC_IF_STEADY if regularity.max() > _STEADY else _RHYTHMIC):
        held = request.fixed.get("period")
        sought = f"{held:g}" if held else f"{shortest:g} to {longest:g}"
        return NO_RHYTHM, f"no rhythm with a period of {sought} h stands out from the noise"
    if "period" not in request.fixed and np.isclose(period, request.periods, rtol=0.01).any():
        return NO_RHYTHM, _at_end(request)
    return trace


def _sentence(reason: str) -> str:
    return f"{reason[0].upper()}{reason[1:]}."


def _at_end(request: Request) -> str:
    return (
        "the data fix no period from {:g} to {:g} h, and fit one at an end of that range. If a "
        "rhythm may lie beyond it, give --periods"
    ).format(*request.periods)


def _against_noise(trace: Trace, point: Array, request: Request) -> tuple[float, float, Trace]:
    """The deviance by which the damped cosine near ``point`` beats noise alone, and its period."""
    cosine = DampedCosine(request, [trace])
    for _ in range(2):
        rhythm = rhythm_at(cosine, point, trace.t)
        trace.follow_baseline(rhythm)
        trace.fit_noise(rhythm)
        point = cosine.best(point).points[0]
    rhythm = rhythm_at(cosine, point, trace.t)
    evidence = copy.copy(trace).fit_noise(None) - trace.fit_noise(rhythm)
    return evidence, 2 * math.pi / rhythm.frequency, trace
