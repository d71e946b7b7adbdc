"""What is compared: quantities whose difference from the PDE is Gaussian over the replicas.

Each has an allowance for the bias that is there when both methods are right. A bias is given as a
multiple of the standard deviation between replicas. Whatever amplifies a bias, such as the nearness
of a threshold, amplifies that deviation as much, so one constant serves the whole range of
parameters. The constants cover the largest ratios measured over that range.
"""

import math
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from fpsolver.equation import hermite
from fpsolver.equation.state import State
from fpsolver.equation.terms import Modes
from fpsolver.evolution.run import Run
from fpsolver.particles.ensemble import Ensemble
from fpsolver.particles.schemes import DEFAULT_PACE, ORDERS, bias_bound, fastest_rate

Array = NDArray[np.float64]
Complex = NDArray[np.complex128]
# The final distribution is compared through E[exp(inφ) h_l] for n ≤ 4 and l < 4. Moments converge
# even where the density is a singular ridge, and higher ones are too skewed for a t statistic.
_FINAL_MODES = Modes(4, 4)
# A harmonic has a phase of its own if its size is this many deviations from zero.
_ORDERED = 5.0
# No stable or marginal state fluctuates by more than this times N^(−1/5), which is the size of R
# at the threshold of frozen frequencies.
_LARGEST_FLUCTUATION = 1.5
# What rounding may add to a quantity that has no noise, such as R at an in-phase start.
_ROUNDING = 1e-12
# Oscillators whose basis functions are tabulated at once.
_BATCH = 2**15
# A bias in a frequency adds up in the phase. It overtakes the rest after this many fastest times,
# or after a forcing has acted for ∫|F| dt = _IMPULSE.
_PHASE_MEMORY, _IMPULSE = 25.0, 5.0
# The share of a standard error to which ``compare`` holds the step bias, when it picks the step.
_STEP_SHARE = 0.3
# Bias from the curvature of the dynamics, over the relative scatter of Z.
_CURVATURE = 0.7


class Differences(NamedTuple):
    quantity: NDArray[np.str_]
    t: Array
    samples: Array  # particles minus PDE, shaped (replicas, quantities)
    allowance: Array
    rotation: Array  # how far each replica has turned from the PDE at the end
    strayed: Array  # the times at which the replicas have an order that the PDE lacks


def differences(run: Run, ensemble: Ensemble, rows: tuple[NDArray, NDArray]) -> Differences:
    """Compare at the times ``run.t[rows[0]]``, which are ``ensemble.t[rows[1]]``.

    The mean phase of a finite population wanders, which would blur every other quantity. So it is
    tested by itself, and each replica is then turned back onto the phase of the PDE.
    """
    harmonics, N = min(run.m.size, ensemble.m.size), ensemble.N
    t, m = run.t[rows[0]], np.arange(1, harmonics + 1)
    exact = run.moments[rows[0], :harmonics]
    R = np.abs(exact)
    Z = ensemble.moments[:, rows[1], :harmonics] * np.exp(-1j * np.angle(exact))
    strayed = abs(Z).mean(axis=0) - R > _LARGEST_FLUCTUATION * N**-0.2
    ordered = strayed | (_ORDERED * abs(Z).std(axis=0, ddof=1) < R)
    leads = ordered & (m - 1 == np.argmax(1 * ordered + strayed, axis=1)[:, None])
    angle = np.angle(Z) * leads
    rotation = (angle / m).sum(axis=2)
    turned = Z * np.exp(-1j * m * rotation[:, :, None])
    difference = turned.real - R + 1j * np.where(leads, abs(Z).mean(axis=0) * angle, turned.imag)

    scatter = np.maximum(Z.std(axis=0, ddof=1), _ROUNDING)
    counted = leads | ~ordered.any(axis=1, keepdims=True)
    finite_size = (finite_size_bias(N, R, scatter, ordered) * counted).max(axis=1)
    step, phase_step = step_bias(ensemble, t, (scatter * counted).max(axis=1))
    parts = []
    for k in range(harmonics):
        suffix = str(k + 1) if k else ""
        across = finite_size + np.where(leads[:, k], phase_step, step)
        parts.append(
            (np.full(t.size, f"R{suffix}"), t, difference[..., k].real, finite_size + step)
        )
        parts.append((np.full(t.size, f"psi{suffix}"), t, difference[..., k].imag, across))
    names, final = _final_differences(run.final, ensemble, rotation[:, -1], harmonics)
    last = np.ones(names.size)
    parts.append((names, t[-1] * last, final, (finite_size + step)[-1] * last))

    quantity, times, samples, bias = (np.concatenate(x, axis=-1) for x in zip(*parts, strict=True))
    deviation = samples.std(axis=0, ddof=1)
    initial = ensemble.settings["initial_error"] * np.maximum(math.sqrt(N) * deviation, 1)
    allowance = bias * deviation + initial + np.nan_to_num(run.error) + _ROUNDING
    return Differences(quantity, times, samples, allowance, rotation[:, -1], t[strayed.any(axis=1)])


def _final_differences(
    state: State, ensemble: Ensemble, rotation: Array, harmonics: int
) -> tuple[NDArray[np.str_], Array]:
    """The real numbers in c[n, l], but for the Z_m that have been compared at every time."""
    modes = _FINAL_MODES if state.model.sigma else Modes(_FINAL_MODES.n_max, 1)
    exact = state._on_hermite(state.model, modes)
    n, l = np.indices(exact.shape)
    measured = [
        _coefficients(state, phi, f, modes) * np.exp(-1j * n * angle)
        for phi, f, angle in zip(ensemble.phi, ensemble.f, rotation, strict=True)
    ]
    difference = np.array(measured) - exact
    real = (l > 0) | (n > harmonics)
    imag = real & (n > 0)
    names = [f"Re c[{i},{j}]" for i, j in np.argwhere(real)]
    names += [f"Im c[{i},{j}]" for i, j in np.argwhere(imag)]
    return np.array(names), np.hstack([difference.real[:, real], difference.imag[:, imag]])


def _coefficients(state: State, phi: Array, f: Array, modes: Modes) -> Complex:
    total: Complex = np.zeros((modes.n_max + 1, modes.size), complex)
    for first in range(0, phi.size, _BATCH):
        batch = slice(first, first + _BATCH)
        x = (f[batch] - state.model.mu) / (state.model.sigma or 1.0)
        waves = np.vander(np.exp(1j * phi[batch]), modes.n_max + 1, increasing=True)
        total += (hermite.polynomials(x, modes.size) @ waves).T
    return total * (1 / phi.size)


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
