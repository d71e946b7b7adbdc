"""How far the mean of an ensemble may lie from the PDE when both are right.

Each bias is given as a multiple of the standard deviation between replicas. Whatever amplifies a
bias, such as the nearness of a threshold, amplifies that deviation as much, so one constant serves
the whole range of parameters. The constants cover the largest ratios measured over that range.
"""

import math

import numpy as np
from numpy.typing import NDArray

from fpsolver.particles.ensemble import Ensemble
from fpsolver.particles.schemes import DEFAULT_PACE, ORDERS, bias_bound, fastest_rate

Array = NDArray[np.float64]
# A bias in a frequency adds up in the phase. It overtakes the rest after this many fastest times,
# or after a forcing has acted for ∫|F| dt = _IMPULSE.
_PHASE_MEMORY, _IMPULSE = 25.0, 5.0
# The share of a standard error to which ``compare`` holds the step bias, when it picks the step.
_STEP_SHARE = 0.3
# Bias from the curvature of the dynamics, over the relative scatter of Z.
_CURVATURE = 0.7


def quiet_pace(scheme: str, oscillators: float) -> float:
    """A pace whose bias is lost in the noise of so many oscillators, if it can be afforded."""
    if ORDERS[scheme] == 1:
        return DEFAULT_PACE[scheme]
    pace = math.sqrt(_STEP_SHARE / (bias_bound(scheme, 1.0) * math.sqrt(oscillators)))
    return min(pace, DEFAULT_PACE[scheme])


def step_bias(ensemble: Ensemble, t: Array, scatter: Array) -> tuple[Array, Array]:
    """For any quantity, and for the mean phase. ``scatter`` is the rms deviation of Z.

    A forcing moves the whole population, with an error that does not shrink with the scatter.
    """
    model, settings = ensemble.model, ensemble.settings
    start, scheme = settings["start"], settings["scheme"]
    impulse = np.zeros_like(t)
    for drive in model.forcing:
        end = t if drive.stop is None else np.minimum(t, drive.stop)
        impulse += abs(drive.strength) * np.maximum(end - max(drive.start, start), 0)
    forced = (np.minimum(impulse, 1) + impulse / _IMPULSE) / scatter
    drift = np.sqrt(1 + (t - start) * fastest_rate(model, "heun", -math.inf) / _PHASE_MEMORY)
    size, root = bias_bound(scheme, settings["pace"]), math.sqrt(ensemble.N)
    return size * np.maximum(root, forced), size * np.maximum(root * drift, forced)


def finite_size_bias(N: int, R: Array, scatter: Array, ordered: NDArray[np.bool_]) -> Array:
    """The bias of order 1/N, where the PDE has ``R`` and Z has the rms deviation ``scatter``.

    Among ``ordered`` oscillators it is a second-order effect of the scatter. In incoherence the
    fluctuations damp what is left of R, by a share N·scatter⁴ that reaches 1 at threshold.
    """
    curved = _CURVATURE * scatter / np.maximum(R, scatter)
    damped = 2 * R / scatter * np.minimum(N * scatter**4, 1)
    return 1 / math.sqrt(N) + np.where(ordered, curved, damped)
