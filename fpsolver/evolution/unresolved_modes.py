"""Structure that lies past both resolutions of a run, so that their distance cannot show it.

Dephasing turns each Fourier mode into ever finer ripples in f. They leave the moments alone, and
the absorbing tails take them, but they are part of the density. They come back as an echo only
where a harmonic m ≥ 2 joins n > 0 to n < 0. Each function here takes one of ``Task.parts``.
"""

import math

import numpy as np
from numpy.typing import ArrayLike, NDArray

from fpsolver.evolution.engine import Task
from fpsolver.model import Model
from fpsolver.model.forcing import switches
from fpsolver.model.initial import InPhase, VonMises
from fpsolver.theory.streaming import fading, memory

# A ripple is whole in a run up to about this share of its Hermite functions.
_KEPT_SHARE = 0.5
# Above this γ/σ, drift wipes a ripple out before it is more than a few waves fine.
_SLOW_DRIFT = 0.15
# A ripple with coefficients of size 1 is this tall in a density, times σ.
RIPPLE_HEIGHT = 1 / (math.pi * math.sqrt(2 * math.pi))
# Of a forcing that repeats, the first and the last so many cycles stand for all.
_CYCLES = 64
# Older ripples are alike, and the squares of their ages would overflow.
_OLDEST = 1e100


def absorbed(task: Task, amplitudes: NDArray[np.float64], t: float, size: int) -> float:
    """The ripples that the tails have taken by ``t``, given the start's Fourier ``amplitudes``."""
    model, n = task.model, np.arange(len(amplitudes))
    edges = _switches(model, task.start, t)
    ages = np.append(np.full(len(n), t - task.start), t - edges)
    n, amplitudes = np.append(n, np.ones(len(edges))), np.append(amplitudes, np.ones(len(edges)))
    wavenumber, fade = _ripple(model, n, ages)
    return float(((wavenumber**2 > _KEPT_SHARE * size) * amplitudes * np.exp(-fade)).sum())


def recurs(model: Model) -> bool:
    """Whether ripples last, and the mean field itself keeps bringing some of them back."""
    lasting = model.gamma + model.D / 4 + model.delta / 4 < _SLOW_DRIFT * model.sigma
    return lasting and _joins_opposite_modes(model)


def echoes(task: Task) -> bool:
    """Whether a pulse, or the start of a drive, can bring ripples back."""
    start = math.nextafter(task.start, -math.inf)
    return (
        _joins_opposite_modes(task.model) and _switches(task.model, start, task.times[-1]).size > 0
    )


def deepest_echo(task: Task, modes: int) -> float:
    """The largest l from which an echo can return in time, if the start has so many ``modes``."""
    model, end = task.model, task.times[-1]
    if not (echoes(task) and (edges := _switches(model, task.start, end)).size):
        return 0.0
    harmonics = model.field_harmonics
    going = _farthest(model, edges[-1] - task.start, max(modes, harmonics), task.tol)
    return min(going, _farthest(model, end - edges[0], harmonics, task.tol)) ** 2


def returning(task: Task, size: int) -> float:
    """The share of a ripple past ``size`` functions that an echo can bring back in this run."""
    if not echoes(task):
        return 0.0
    ages = np.linspace(0, task.times[-1] - task.start, 1025)
    wavenumber, fade = _ripple(task.model, task.model.field_harmonics, ages)
    return float(((wavenumber**2 > _KEPT_SHARE * size) * np.exp(-fade)).max())


def unwinding_time(task: Task, size: int) -> float:
    """For how long after the start or a switch a ripple that ``size`` holds may still reach Z.

    Until then it could be too faint for the error control of a long step, and yet matter.
    """
    model = task.model
    if not model.sigma or (without_ripples(task) and not echoes(task)):
        return 0.0
    return min(2 * math.sqrt(size) / model.sigma, 10 / (model.gamma or 1e-300))


def without_ripples(task: Task) -> bool:
    """Whether the start is smooth in φ, with stationary frequencies that do not depend on it."""
    start, stationary = task.initial, (task.model.mu, task.model.sigma)
    return isinstance(start, VonMises | InPhase) and start.frequencies(task.model) == stationary


def _joins_opposite_modes(model: Model) -> bool:
    if model.field_harmonics == 1:
        return False
    return bool(model.gains[1:].any()) or any(drive.harmonic > 1 for drive in model.forcing)


def _switches(model: Model, start: float, end: float) -> NDArray[np.float64]:
    edges = [np.empty(0)]
    for drive in dict.fromkeys(model.forcing):
        reach, first = _CYCLES * (drive.every or math.inf), max(start, drive.start)
        edges.append(switches([drive], start, min(end, first + reach)))
        if end > first + reach:
            edges.append(switches([drive], end - reach, end))
    return np.unique(np.concatenate(edges)) if model.forcing else edges[0]


def _ripple(model: Model, n: ArrayLike, ages: NDArray) -> tuple[NDArray, NDArray]:
    """The wavenumber in x of the Fourier mode ``n`` at these ``ages``, and how far it has faded."""
    n, ages = np.asarray(n), np.minimum(ages, _OLDEST)
    return n * memory(model, ages), n * n * fading(model, ages) + n * model.delta * ages


def _farthest(model: Model, age: float, modes: int, least: float) -> float:
    """The largest wavenumber that one of these modes reaches before it fades to ``least``."""
    youngest = min(1e-4 * age, 0.1 / (model.sigma or 1))
    wavenumber, fade = _ripple(
        model, np.arange(1, modes + 1)[:, None], np.geomspace(youngest, age, 512)
    )
    return float((wavenumber * (fade < -math.log(least))).max())
