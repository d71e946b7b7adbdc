"""A first guess at the Hermite resolution.

A poor guess costs only time, with one exception. The error control cannot see what both of its
resolutions lack, so the guess must hold any structure that would reach Z from far out, past modes
that are empty: a ripple in the initial condition, or an echo.
"""

import math

import numpy as np
from numpy.typing import NDArray

from fpsolver.equation import terms
from fpsolver.equation.hermite import unrepresentable
from fpsolver.equation.state import State
from fpsolver.equation.terms import Modes
from fpsolver.evolution import unresolved_modes
from fpsolver.evolution.engine import Task, alone_in
from fpsolver.model import Model, System
from fpsolver.model.initial import Density
from fpsolver.theory.streaming import memory
from fpsolver.theory.susceptibility import susceptibility

# A loose tolerance still gets this many digits, below which convergence is not yet regular.
_LEAST_DIGITS = 4.0
# The twin's error counts three times.
_TWIN_DIGITS = 0.5
# Point values of the density are resolved too, to about √tol, within these many modes.
_SMOOTH = Modes(191, 96)
# Fewer digits of the density than a figure shows are not worth any modes.
_VISIBLE_DIGITS = 1.5
# Nor is the density worth more than this many coefficient-steps, which take about a second.
_DENSITY_WORK = 4e7
# A function is searched for ripples up to here, and further if its quadrature hints at them.
_INSPECTED = Modes(127, 768)
_DEEPEST = 8192


def first_modes(task: Task) -> Modes:
    """The coarser of the two resolutions to try first, for one of ``Task.parts``."""
    model, length = task.model, float(task.times[-1]) - task.start
    digits = max(-math.log10(task.tol), _LEAST_DIGITS)
    guesses = [_least(model, digits + _TWIN_DIGITS, length)]
    if task.density or model.field_harmonics > 1:
        guesses.append(_for_moments(model, max(digits, _LEAST_DIGITS + 1)))
    if task.density:
        kept = np.nextafter(np.append(task.snapshots, task.times[-1]), -np.inf)
        # Only a forcing that is on when a state is kept shapes that state's density.
        felt = [drive for drive in model.forcing if drive.is_on(kept).any()]
        shaping = model.replace(forcing=felt) if model.forcing else model
        guesses.append(_for_density(shaping, max(digits, _LEAST_DIGITS + 1) / 2, length))
    if task.density or unresolved_modes.echoes(task) or not unresolved_modes.without_ripples(task):
        amplitudes = np.abs(task.projection.coefficients(_modes_to_inspect(task)))
        # The twin holds the deepest echo in part, so that the two runs differ if it matters.
        waves = int((amplitudes[1:].max(axis=1) > task.tol).sum())
        echo = 1.2 * unresolved_modes.deepest_echo(task, waves)
        guesses += [_for_start(task, amplitudes), (0, echo)]
    n_max, size = (math.ceil(max(counts)) for counts in zip(*guesses, strict=True))
    return Modes(max(n_max, 4 * model.field_harmonics + 3), size if model.sigma else 1)


def modes_for(model: System, digits: float) -> list[Modes]:
    """What usually gives each population's moments so many ``digits`` on an orbit."""
    guesses = []
    for a, member in enumerate(model.members):
        n_max, size = map(math.ceil, _for_moments(alone_in(model, a), digits))
        least = 4 * model.field_harmonics + 3
        guesses.append(Modes(max(n_max, least), size if member.sigma else 1))
    return guesses


def _least(model: Model, digits: float, length: float) -> tuple[float, float]:
    """Fitted to the least modes with which a run of this ``length`` gives Z to 10^−digits.

    The fit covers one harmonic, γ/σ ≤ 20 and K ≤ 8 Kc. A synchronised state that turns needs more
    modes, and yet more as time goes on, because the error of its frequency adds up in its phase.
    """
    field, drift = terms.field_bound(model), model.gamma + model.D + model.delta / 2
    strength = _strength(model) if field else 0.0
    lag = 1.0 if model.forcing else abs(model.gains[0, 0, 0].imag) / (field or 1)
    turning = min(lag / 0.15, 1) * min(max(strength - 1, 0), 1) * min(field * length / 20, 1)
    if not any(drive.strength for drive in model.forcing):
        digits = min(digits + 1.2 * turning * math.log10(max(field * length / 60, 1)), 16)
    root = math.sqrt(min(strength, 8))
    n_max = 2.6 * (digits - 2.3) * min(max(root, 0.9), 2.05) + 0.9 * turning * digits * root
    n_max = 1.5 + n_max / (1 + 0.35 * min((model.gamma + model.D) / field, 1)) if field else 0
    if not model.sigma:
        return n_max, 0
    locked = max(1 / (1 + (field / (5.8 * model.sigma)) ** 2), 0.2)
    faded = (1 + 1.8 * drift / model.sigma / min(max(strength, 1.3), 4) ** 0.6) ** -0.75
    lagging = 1.4 * turning * (digits - 1) * (1 + drift / model.sigma / 2) ** -0.3
    return n_max, 2 + (5.8 * digits - 3.6) * locked * faded + lagging * (
        1 + min(drift / model.sigma, 1) / 3
    )


def _strength(model: Model) -> float:
    """The field in units of the paper's threshold, whose χ(0) is the time that dephasing takes."""
    return terms.field_bound(model) * susceptibility(model, 0).real / 2


def _for_moments(model: Model, digits: float) -> tuple[float, float]:
    """Ample modes for Z to 10^−digits, as a density or a second harmonic needs them."""
    field, drift = terms.field_bound(model), model.gamma + model.D / 2 + model.delta / 2
    n_max = size = 0.0
    if field:
        n_max = (5.2 * digits - 12) * min(math.sqrt(_strength(model) / 2), 1.3)
        n_max /= 1 + min(2 * drift / field, 1) / 4
        n_max = min(n_max, _last_fourier_mode(model, field, digits) + digits / 2)
        n_max *= math.sqrt(model.field_harmonics)
    if model.sigma:
        squeeze = field / (5 * model.sigma + 2 * drift) / (1 + any(model.coupling.lags))
        locked = max(1 / (1 + squeeze * squeeze), 0.25)
        size = 2 + (6.9 * digits - 7) * locked / (1 + drift / model.sigma) ** 0.75
    return n_max, size


def _for_density(model: Model, digits: float, span: float) -> tuple[float, float]:
    """What point values need, in the Gaussian approximation to a locked state, if it is smooth.

    There φ = slope·x + noise, and c[n,l] falls as (slope²/Var φ)^(l/2). The finer twin has the
    third more modes that the last digit and the absorbing tails take.
    """
    order = math.sqrt(1 - max(_strength(model), 1.1) ** -3)
    field = order * terms.field_bound(model)
    if not field:
        return 0, 0
    n_max, size = _last_fourier_mode(model, field, digits), 0.0
    if model.sigma:
        noise = terms.spreading(model, field) / field
        slope = model.sigma / (field + model.gamma)
        per_mode = math.log10(1 + noise / max(slope * slope, 1e-300)) / 2
        if per_mode * _SMOOTH.size < _VISIBLE_DIGITS:
            return 0, 0
        size = min(digits / per_mode, 2 * _SMOOTH.size / 3)
    if n_max > _SMOOTH.n_max:
        return 0, 0
    # Stability allows steps of about 1/(n_max·field), so the work goes as the digits squared.
    work = n_max**2 * max(size, 1) * field * span
    share = math.sqrt(_DENSITY_WORK / max(work, _DENSITY_WORK))
    return (n_max * math.sqrt(share), size * share) if share * digits >= _VISIBLE_DIGITS else (0, 0)


def _last_fourier_mode(model: Model, field: float, digits: float) -> float:
    """The n at which exp(−n² Var(φ | f)/2) is 10^−digits, for oscillators locked by ``field``."""
    spreading = terms.spreading(model, field)
    return math.sqrt(2 * math.log(10) * digits * field / spreading) if spreading else math.inf


def _modes_to_inspect(task: Task) -> Modes:
    """Enough modes to show any ripple of the initial condition."""
    initial, model = task.initial, task.model
    if isinstance(initial, State):
        n_max, size = initial.modes.n_max, max(initial.modes.size, _SMOOTH.size)
    elif isinstance(initial, Density):
        in_phi, in_x = task.projection.wavenumbers()
        # A ripple matters only if it can unwind in time, which the lowest few modes do soonest.
        unwound = 4 * float(memory(model, task.times[-1] - task.start))
        n_max = max(_INSPECTED.n_max, math.ceil(in_phi))
        size = max(_INSPECTED.size, math.ceil(1.3 * min(in_x, unwound) ** 2))
        if size > _DEEPEST and 1.3 * (unwound / 4) ** 2 > _DEEPEST:
            raise unrepresentable(
                "this Density has finer detail in f than so long a run can follow"
            )
        size = min(size, _DEEPEST)
    else:
        n_max, size = (
            _SMOOTH.n_max + 1,
            1 if unresolved_modes.without_ripples(task) else 2 * _SMOOTH.size,
        )
    return Modes(n_max, size if model.sigma else 1)


def _for_start(task: Task, magnitudes: NDArray[np.float64]) -> Modes:
    """Room for the initial density where it is smooth, and for its ripples in any case."""
    initial = task.initial
    # A State is kept as closely as a run's own density. Its last modes are that run's margin, and
    # keeping all would widen each run in a chain.
    share, least = (0.75, math.sqrt(task.tol) / 10) if isinstance(initial, State) else (1, task.tol)
    counts = []
    for other, most in ((1, _SMOOTH.n_max), (0, _SMOOTH.size)):
        envelope = magnitudes.max(axis=other)
        last = int(np.flatnonzero(envelope > least).max(initial=0))
        endless = isinstance(initial, Density) and last > 0.9 * len(envelope)
        smooth = 0 if endless or last > most or not task.density else math.ceil(share * last) + 1
        counts.append(max(smooth, _last_ripple(envelope, task.tol * magnitudes[1:].max() / 10)))
    return Modes(*counts)


def _last_ripple(envelope: NDArray[np.float64], least: float) -> int:
    """The last index at which ``envelope`` stands well above the stretch some way before it."""
    if (np.diff(envelope) <= 0).all():
        return 0
    for index in np.flatnonzero(envelope > max(least, 1e-13))[::-1].tolist():
        before = envelope[index // 2 : max(3 * index // 4, index // 2 + 2)]
        if index > 4 and envelope[index] > 4 * before.max():
            return index + 1
    return 0
