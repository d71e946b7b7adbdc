"""A first guess at the Hermite resolution.

A poor guess costs only time, with one exception. The error control cannot see what both of its
resolutions lack, so the guess must hold any structure that would reach Z from far out, past modes
that are empty: a ripple in the initial condition, or an echo.
"""

import math

import numpy as np
from numpy.typing import NDArray

from fpsolver.basis import operator
from fpsolver.basis.operator import Modes
from fpsolver.basis.state import State
from fpsolver.evolution.engine import Task
from fpsolver.initial import Density, InPhase, VonMises
from fpsolver.model import Model, forcing_edges

# A loose tolerance still gets this many digits, below which convergence is not yet regular.
_LEAST_DIGITS = 5.0
# Point values of the density are resolved too, when that takes no more modes than this.
_SMOOTH = Modes(191, 96)
# A function is searched for ripples up to here.
_SURVEY = Modes(127, 768)


def first_modes(task: Task) -> Modes:
    """The coarser of the two resolutions to try first."""
    digits = max(-math.log10(task.tol), _LEAST_DIGITS)
    guesses = [_for_dynamics(task.model, digits), _for_start(task), _for_echoes(task)]
    n_max, size = (max(counts) for counts in zip(*guesses, strict=True))
    return Modes(n_max, size if task.model.sigma else 1)


def _for_dynamics(model: Model, digits: float) -> Modes:
    """Fitted to the least resolutions that reach 10^−digits, for γ/σ ≤ 1e3 and K ≤ 20 Kc."""
    harmonics, field = len(model.coupling.weights), operator.field_bound(model)
    n_max = 0.0
    if field:
        singular = 5.5 * digits - 14
        diffusion = operator.spreading(model, field)
        smooth = 2.4 * math.sqrt(digits * field / diffusion) if diffusion else math.inf
        n_max = min(0.75 * smooth, singular) if smooth > 3 * singular else 0.75 * smooth
    size = 0.0
    if model.sigma:
        drift = (model.gamma + model.D / 4) / model.sigma
        size = 2 + (5.5 * digits - 13) / (1 + 1.2 * drift) ** 0.5
    return Modes(max(math.ceil(n_max), 4 * harmonics + 3), math.ceil(size))


def _for_start(task: Task) -> Modes:
    """Room for the initial density where it is smooth, and for its ripples in any case."""
    initial, model = task.initial, task.model
    if isinstance(initial, State):
        survey = Modes(initial.modes.n_max, max(initial.modes.size, _SMOOTH.size))
    elif isinstance(initial, Density):
        survey = _SURVEY
    else:
        assert isinstance(initial, VonMises | InPhase)
        stationary = initial.frequencies(model) == (model.mu, model.sigma)
        survey = Modes(_SMOOTH.n_max + 1, 1 if stationary else 2 * _SMOOTH.size)
    magnitudes = abs(task.projection.coefficients(survey if model.sigma else Modes(survey[0], 1)))
    # A State's last modes are its own run's margin; keeping all would widen each run in a chain.
    share = 0.6 if isinstance(initial, State) else 1.0
    counts = []
    for other, most in ((1, _SMOOTH.n_max), (0, _SMOOTH.size)):
        envelope = magnitudes.max(axis=other)
        last = int(np.flatnonzero(envelope > task.tol).max(initial=0))
        smooth = math.ceil(share * last) + 1 if last <= most else 0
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


def _for_echoes(task: Task) -> Modes:
    """A harmonic m ≥ 2 couples n < 0 to n > 0, so that a pulse can undo earlier dephasing.

    Dephasing for a time τ is stored near l = (στ)², for as long as drift and noise leave it.
    """
    model = task.model
    edges = forcing_edges(model, task.start, task.times[-1])
    if not (edges and operator.gains(model)[1:].any()):
        return Modes(0, 0)
    ages = np.linspace(0, edges[-1] - task.start, 1025)[1:]
    drift = model.gamma * ages
    lost = model.D * ages + (model.sigma * ages) ** 2 * drift / (3 + drift + drift * drift)
    age = ages[np.maximum.accumulate(lost) < -math.log(task.tol)].max(initial=0)
    return Modes(0, math.ceil(1.2 * (model.sigma * age) ** 2))
