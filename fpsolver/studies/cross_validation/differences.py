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
from fpsolver.model import Forcing, Network
from fpsolver.particles.averages import largest_fluctuation
from fpsolver.particles.ensemble import Ensemble, SimulatedPopulation
from fpsolver.particles.schemes import DEFAULT_PACE, ORDERS, bias_bound, fastest_rate

Array = NDArray[np.float64]
Complex = NDArray[np.complex128]
# The final distribution is compared through E[exp(inφ) h_l] for n ≤ 4 and l < 4. Moments converge
# even where the density is a singular ridge, and higher ones are too skewed for a t statistic.
_FINAL_MODES = Modes(4, 4)
# A harmonic has a phase of its own if its size is this many deviations from zero.
_ORDERED = 5.0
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
# A long Cauchy jump moves a sum over oscillators by up to 2. Where such jumps are rare, all the
# replicas together may lack a dozen of those expected (exp(−12) = 6e-6), and show no scatter.
_UNSEEN_JUMPS = 2 * 12


class Tests(NamedTuple):
    quantity: NDArray[np.str_]
    t: Array
    samples: Array  # particles minus PDE, shaped (replicas, tests)
    allowance: Array


class Differences(NamedTuple):
    tests: Tests
    rotation: Array  # how far each replica has turned from the PDE at the end, by population
    strayed: Array  # the times at which the replicas have an order that the PDE lacks


class _Moments:
    """One population's Z[replica, time, m] against the PDE's ``exact``, for ``N`` oscillators.

    The mean phase of a finite population wanders, which would blur every other quantity. So it is
    tested by itself, and each replica is then turned back onto the phase of the PDE. ``difference``
    has the part along ``exact`` as its real part, and the arc across it as its imaginary part.
    """

    def __init__(self, exact: Complex, measured: Complex, N: float) -> None:
        m, R = np.arange(1, exact.shape[1] + 1), np.abs(exact)
        Z = measured * np.exp(-1j * np.angle(exact))
        self.strayed = strayed = abs(Z).mean(axis=0) - R > largest_fluctuation(N)
        ordered = strayed | (_ORDERED * abs(Z).std(axis=0, ddof=1) < R)
        self.leads = ordered & (m - 1 == np.argmax(1 * ordered + strayed, axis=1)[:, None])
        angle = np.angle(Z) * self.leads
        self.rotation = (angle / m).sum(axis=2)
        turned = Z * np.exp(-1j * m * self.rotation[:, :, None])
        across = np.where(self.leads, abs(Z).mean(axis=0) * angle, turned.imag)
        self.difference = turned.real - R + 1j * across
        scatter = np.maximum(Z.std(axis=0, ddof=1), _ROUNDING)
        counted = self.leads | ~ordered.any(axis=1, keepdims=True)
        self.finite_size = (finite_size_bias(N, R, scatter, ordered) * counted).max(axis=1)
        self.scatter = (scatter * counted).max(axis=1)

    def swing(self, elapsed: Array) -> Array:
        """The scatter of R in the recent past, over its scatter now.

        Replicas fall out of step along an oscillation. That biases R most at its turning points,
        which is just where it adds least to the scatter.
        """
        deviation = np.maximum(self.difference.real.std(axis=0).max(axis=1), _ROUNDING)
        recent = deviation * np.maximum(elapsed / (elapsed[-1] or 1), _ROUNDING) ** 2
        return np.maximum.accumulate(recent) / recent


def differences(run: Run, ensemble: Ensemble, rows: tuple[NDArray, NDArray]) -> Differences:
    """Compare at the times ``run.t[rows[0]]``, which are ``ensemble.t[rows[1]]``.

    Populations are matched by name. Results whose names differ are compared as wholes.
    """
    t, harmonics = run.t[rows[0]], min(run.m.size, ensemble.m.size)
    names, matched = run.model.names, set(run.model.names) == set(ensemble.model.names)
    exact = (run._by_population if matched else run.moments[:, None])[rows[0], :, :harmonics]
    sampled, sizes = ensemble.populations, _sizes(ensemble)
    pairs: list[tuple[SimulatedPopulation | Ensemble, float]] = [(ensemble, ensemble.N)]
    if matched:
        pairs = [(sampled[name], sizes[name]) for name in names]
    groups = [
        _Moments(exact[:, a], own.moments[:, rows[1], :harmonics], N)
        for a, (own, N) in enumerate(pairs)
    ]
    rotation = np.stack([group.rotation for group in groups], axis=-1)
    # One population's bias passes to those that feel it, along with its scatter.
    finite_size = np.max([group.finite_size for group in groups], axis=0)
    if len(groups) > 1 or any(drive.every for drive in run.model.drives):
        # The phases between populations wander too, and turning a replica back cannot undo that.
        finite_size += (rotation - rotation.mean(axis=2, keepdims=True)).std(axis=0).max(axis=1)
        elapsed = t - ensemble.settings["start"]
        finite_size *= np.max([group.swing(elapsed) for group in groups], axis=0)
    jumps = [own.N for name, own in sampled.items() if ensemble.model.populations[name].delta]
    unseen = _UNSEEN_JUMPS / (min(jumps, default=math.inf) * ensemble.replicas)
    floor = unseen + np.nan_to_num(run.error) + _ROUNDING

    def allowance(samples: Array, bias: Array | float, N: int) -> Array:
        deviation = samples.std(axis=0, ddof=1)
        initial = ensemble.settings["initial_error"] * np.maximum(math.sqrt(N) * deviation, 1)
        return bias * deviation + initial + floor

    network, parts, allowed = matched and isinstance(run.model, Network), [], []
    errors = _step_errors(ensemble, t)
    for a, (group, (own, _)) in enumerate(zip(groups, pairs, strict=True)):
        bias, in_phase = (
            finite_size + np.maximum(x, errors[2] / group.scatter) for x in errors[:2]
        )
        across = np.where(group.leads, in_phase[:, None], bias[:, None])
        along = allowance(group.difference.real, bias[:, None], own.N)
        allowed.append(along + 1j * allowance(group.difference.imag, across, own.N))
        prefix = f"{names[a]}." if network else ""
        parts += _moment_tests(prefix, t, group.difference, allowed[-1])
        if matched:
            labels, final = _final(run.final.parts[a], own, group.rotation[:, -1], harmonics)
            last, limit = np.full(labels.size, t[-1]), allowance(final, bias[-1], own.N)
            parts.append(Tests(np.char.add(prefix, labels), last, final, limit))
    if network:
        whole = _whole(run.model.shares, exact, [group.difference for group in groups], allowed)
        parts = _moment_tests("", t, *whole) + parts
    return Differences(
        Tests(*(np.concatenate(x, axis=-1) for x in zip(*parts, strict=True))),
        rotation[:, -1],
        t[np.any([group.strayed for group in groups], axis=(0, 2))],
    )


def _sizes(ensemble: Ensemble) -> dict[str, float]:
    """Each population's N, or the N whose fluctuation its field has, if that is fewer."""
    felt, counts = abs(ensemble.model.gains).sum(axis=0), ensemble._counts
    weights = felt / np.maximum(felt.sum(axis=1, keepdims=True), np.finfo(float).tiny)
    sizes = counts / np.maximum(counts * (weights**2 @ (1 / counts)), 1)
    return dict(zip(ensemble.model.names, sizes, strict=True))


def _whole(
    shares: Array, exact: Complex, parts: list[Complex], allowed: list[Complex]
) -> tuple[Complex, Complex]:
    """The populations' differences and allowances, summed along and across the whole's Z.

    The sum is Gaussian as they are, whereas the whole's R is not where their phases wander apart.
    """
    turns = shares[:, None] * np.exp(1j * (np.angle(exact) - np.angle(shares @ exact)[:, None]))
    difference, limit = np.zeros_like(parts[0]), np.zeros_like(allowed[0])
    for turn, part, own in zip(np.moveaxis(turns, 1, 0), parts, allowed, strict=True):
        difference += turn * part
        limit += abs(turn.real) * own + 1j * abs(turn.imag) * own.conj()
    return difference, limit


def _moment_tests(prefix: str, t: Array, difference: Complex, allowed: Complex) -> list[Tests]:
    return [
        Tests(
            np.full(t.size, f"{prefix}{name}{k + 1 if k else ''}"),
            t,
            part(difference[..., k]),
            part(allowed[:, k]),
        )
        for k in range(allowed.shape[1])
        for name, part in (("R", np.real), ("psi", np.imag))
    ]


def _final(
    state: State, own: SimulatedPopulation | Ensemble, rotation: Array, harmonics: int
) -> tuple[NDArray[np.str_], Array]:
    """The real numbers in c[n, l], but for the Z_m that have been compared at every time."""
    modes = _FINAL_MODES if state.model.sigma else Modes(_FINAL_MODES.n_max, 1)
    exact = state._on_hermite(state.model, modes)
    n, l = np.indices(exact.shape)
    measured = [
        _coefficients(state, phi, f, modes) * np.exp(-1j * n * angle)
        for phi, f, angle in zip(own.phi, own.f, rotation, strict=True)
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


def _step_errors(ensemble: Ensemble, t: Array) -> tuple[Array, Array, Array]:
    """The step's bias in deviations, for any quantity and for the mean phase; and one in Z itself.

    A forcing or another population moves a population as a whole. The error of that motion does
    not shrink with the scatter.
    """
    model, settings = ensemble.model, ensemble.settings
    start, size = settings["start"], bias_bound(settings["scheme"], settings["pace"])
    pulls = np.tensordot(np.arange(1, model.harmonics + 1), abs(model.gains), 1)
    impulses = np.outer(pulls.sum(axis=1) - pulls.diagonal(), t - start)
    for impulse, member in zip(impulses, model.members, strict=True):
        for drive in member.forcing:
            impulse += (
                drive.harmonic * abs(drive.strength) * (_time_on(drive, t) - _time_on(drive, start))
            )
    impulse = impulses.max(axis=0)
    unforced = fastest_rate(model.replace(forcing=()), "heun", start)
    drift, root = np.sqrt(1 + (t - start) * unforced / _PHASE_MEMORY), size * math.sqrt(ensemble.N)
    return np.full(t.size, root), root * drift, size * (np.minimum(impulse, 1) + impulse / _IMPULSE)


def _time_on(drive: Forcing, t: Array | float) -> Array:
    """How long ``drive`` has been on by the time ``t``."""
    elapsed = np.maximum(t - drive.start, 0)
    if drive.stop is None:
        return elapsed
    cycles, rest = np.divmod(elapsed, drive.every or math.inf)
    return cycles * (drive.stop - drive.start) + np.minimum(rest, drive.stop - drive.start)


def finite_size_bias(N: float, R: Array, scatter: Array, ordered: NDArray[np.bool_]) -> Array:
    """The bias of order 1/N, where the PDE has ``R`` and Z has the rms deviation ``scatter``.

    Among ``ordered`` oscillators it is a second-order effect of the scatter. In incoherence the
    fluctuations damp what is left of R, by a share N·scatter⁴ that reaches 1 at threshold.
    """
    curved = _CURVATURE * scatter / np.maximum(R, scatter)
    damped = 2 * R / scatter * np.minimum(N * scatter**4, 1)
    return 1 / math.sqrt(N) + np.where(ordered, curved, damped)
