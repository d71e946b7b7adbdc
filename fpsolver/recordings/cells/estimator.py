"""Period, σ, γ, D and K from single cells, and the model's R(t) beside their own."""

import math

import numpy as np
from numpy.typing import NDArray
from scipy.special import i0e, i1e
from threadpoolctl import threadpool_limits

from fpsolver import checks
from fpsolver.model import Model
from fpsolver.model.initial import Density
from fpsolver.particles.simulate import simulate
from fpsolver.recordings.cells.intervals import Inference
from fpsolver.recordings.cells.likelihood import LONGEST_GAP, Likelihood, Parameters
from fpsolver.recordings.cells.phases import common_period, cycle_phases
from fpsolver.recordings.disturbances import usable
from fpsolver.recordings.estimate import NO_RHYTHM, Array, Estimate, Progress, model_of

_FEWEST_CELLS, _FEWEST_CYCLES = 3, 3
# If a smaller share of the cells pass as rhythmic, chance may have passed them.
_LEAST_RHYTHMIC = 0.1
# The fit begins once this share of the most cells that are ever seen is there.
_FAIR_SHARE = 0.25
# Bytes for each cycle of each cell, and for each cycle at each time.
_PER_PHASE, _PER_KNOT = 800, 200
# Oscillators for the model's R(t), which is then good to 0.01.
_PARTICLES = 10_000
# The rms gap between the two R(t), beyond the cells' sampling noise, that counts as a poor fit.
_POOR = 0.1
# Above this R the pull is linear in the phase, so that only its ratio to the spread shows.
_LOCKED = 0.8


def fit_cells(
    t: Array,
    values: Array,
    *,
    fixed: dict[str, float],
    periods: tuple[float, float],
    progress: Progress,
) -> Estimate:
    """``t`` is in hours, and ``values`` is shaped (time, cell)."""
    total = values.shape[1]
    if total < _FEWEST_CELLS:
        raise ValueError(
            f"a fit of cells needs {_FEWEST_CELLS} or more traces, not {total}: if each is a whole "
            "dish, give kind='dishes' (--kind dishes)"
        )
    size = (_PER_PHASE * total + _PER_KNOT * len(t)) * np.ptp(t) / periods[0]
    what = f"fitting {total:,} cells over {np.ptp(t):,.0f} h"
    checks.within_memory(size, what, "choose a shorter window, or check the unit of time")
    values = np.where(np.transpose([usable(light) for light in values.T]), values, np.nan)
    varies = np.fmax.reduce(values) > np.fmin.reduce(values)
    values = values[:, varies & (np.isfinite(values).sum(0) >= 3 * _FEWEST_CYCLES)]
    period = common_period(t, values, periods) if values.shape[1] >= _FEWEST_CELLS else None
    if period is None:
        note = f"The cells share no period between {periods[0]:g} and {periods[1]:g} h."
        return Estimate(status=NO_RHYTHM, notes=(note,))
    if round(np.ptp(t) / period) < _FEWEST_CYCLES:
        raise ValueError(
            f"a fit of cells needs {_FEWEST_CYCLES} cycles, and {np.ptp(t):.3g} h holds "
            f"{np.ptp(t) / period:.1f}: widen the window, or record for longer"
        )
    filled = t[np.isfinite(values).sum(1) >= _FEWEST_CELLS]
    inside = (filled[0] <= t) & (t <= filled[-1]) if filled.size > 1 else np.isfinite(t)
    phases = cycle_phases(t[inside], values[inside], period)
    seen = np.isfinite(phases.phase)
    rhythmic = np.count_nonzero((seen[:, 1:] & seen[:, :-1]).any(1))
    if rhythmic < max(_FEWEST_CELLS, _LEAST_RHYTHMIC * values.shape[1]):
        note = f"Only {rhythmic} of the {total} cells have a rhythm that stands out from the noise."
        return Estimate(status=NO_RHYTHM, notes=(note,))
    kept = _longest_stretch(seen)
    if len(kept) < _FEWEST_CYCLES:
        raise ValueError(
            f"a fit of cells needs {_FEWEST_CYCLES} cycles on end in which {_FEWEST_CELLS} or more "
            "cells show a rhythm: widen the window, or record for longer"
        )

    likelihood = Likelihood(phases.phase[:, kept], phases.variance[:, kept])
    start, stop = t[inside][0] + phases.cycle * np.array([kept.start, kept.stop])
    with threadpool_limits(1):  # threads only slow matrices this small
        found = Inference(likelihood, phases.cycle, fixed, progress)
    R = likelihood.order(found.best.noise)
    middles = start + phases.cycle * (np.flatnonzero(np.isfinite(R)) + 0.5)
    R = R[np.isfinite(R)]
    observed = np.interp(t, middles, R, np.nan, np.nan)
    fitted = _model_order(model_of(found.values), found.best, R[0], t - middles[0], phases.cycle)
    fitted[t > stop] = np.nan
    misfit = float(np.sqrt(np.nanmean((observed - fitted) ** 2)))
    errors = likelihood.errors(found.best)[np.isfinite(likelihood.phase)]
    notes = _notes(likelihood, found, total, R, misfit, periods)
    if len(kept) < seen.shape[1]:
        notes.append(
            f"Only {start:.0f} to {stop:.0f} h was used, the longest stretch over which enough "
            "cells can be followed."
        )
    progress(1.0)
    return Estimate(
        values=found.values,
        intervals=found.intervals,
        profiles=found.profiles,
        observed=observed[:, None],
        fitted=fitted[:, None],
        details={
            "cells_used": likelihood.cells,
            "cycles": len(kept),
            "phase_error_hours": float(np.median(errors) * found.values["period"] / math.tau),
            "R_misfit": misfit,
        },
        notes=tuple(notes),
    )


def _longest_stretch(seen: NDArray[np.bool_]) -> range:
    """The most cycles that cells link from end to end. It begins when a fair share is there."""
    counts = seen.sum(0)
    cycles = np.flatnonzero(counts >= _FEWEST_CELLS)
    linked = (seen[:, cycles[1:]] & seen[:, cycles[:-1]]).any(0)
    runs = np.split(cycles, np.flatnonzero(~linked | (np.diff(cycles) > LONGEST_GAP + 1)) + 1)
    run = max(runs, key=lambda run: counts[run].sum())
    if not run.size:
        return range(0)
    return range(run[np.argmax(counts[run] >= _FAIR_SHARE * counts[run].max())], run[-1] + 1)


def _model_order(model: Model, best: Parameters, R: float, t: Array, cycle: float) -> Array:
    """The model's R(t), from a start like the cells' in the middle of their first cycle, t = 0.

    Particles cost the same however tightly the model locks, which the solver does not.
    """
    concentrations = np.r_[0, np.geomspace(1e-2, 200, 200)]
    kappa = np.interp(R, i1e(concentrations) / i0e(concentrations), concentrations)
    rms_sine = math.sqrt(i1e(kappa) / i0e(kappa) / kappa if kappa else 0.5)
    # The fast cells lead by what they did at the start, and by what half a cycle has added.
    lead = best.start_correlation * math.sqrt(best.start_variance) + math.sqrt(best.variance) / 2
    scatter = math.hypot(lead, math.sqrt(best.start_variance * (1 - best.start_correlation**2)))
    correlation = R * np.clip(lead / (scatter + 1e-12), -0.98, 0.98)
    sigma = max(model.sigma, 1e-4 / cycle)

    def density(phi: Array, f: Array) -> Array:
        rest = (f / sigma - correlation * np.sin(phi) / rms_sine) ** 2 / (1 - correlation**2)
        return np.exp(kappa * (np.cos(phi) - 1) - rest / 2)

    times = np.linspace(0, t[-1], int(8 * t[-1] / cycle))
    step = cycle / max(24, 4 * best.K)
    start = Density(density, normalize=True)
    run = simulate(model.replace(mu=0, sigma=sigma), times, N=_PARTICLES, initial=start, dt=step)
    return np.interp(t, times, np.ravel(run.R), np.nan)


def _notes(
    likelihood: Likelihood,
    found: Inference,
    total: int,
    R: Array,
    misfit: float,
    periods: tuple[float, float],
) -> list[str]:
    notes = []
    if left_out := total - likelihood.cells:
        notes.append(f"Left out, with no rhythm over two cycles: {left_out} of {total} cells.")
    if not periods[0] <= found.values["period"] <= periods[1]:
        notes.append(
            f"The period lies outside the {periods[0]:g} to {periods[1]:g} h that were sought: "
            "check the unit of time, or fit again with --periods around it."
        )
    if misfit > _POOR + 1.5 / math.sqrt(likelihood.size):
        notes.append(
            f"The model's synchrony R(t) misses the cells' own by {misfit:.2f} (rms), so it "
            "describes them poorly. They may be of several populations, or change in the window."
        )
    low, high = found.intervals["K"]
    if R.min() > _LOCKED and high > 3 * low:
        notes.append(
            "The cells stay close in phase throughout, which says little about K: a weak pull on "
            "like cells looks like a strong pull on unlike ones. Include a stretch in which they "
            "come together or part."
        )
    return notes
