"""Structure that lies past both resolutions of a run, so that their distance cannot show it.

Dephasing turns each Fourier mode into ever finer ripples in f. They leave the moments alone, and
the absorbing tails take them, but they are part of the density. They come back as an echo only
where a harmonic m ≥ 2 joins n > 0 to n < 0.
"""

import math

import numpy as np
from numpy.typing import NDArray

from fpsolver.evolution.engine import Task
from fpsolver.model import Model, forcing_edges
from fpsolver.theory.streaming import fading, memory

# A ripple is whole in a run up to about this share of its Hermite functions.
_KEPT_SHARE = 0.5
# Above this γ/σ, drift wipes a ripple out before it is more than a few waves fine.
_SLOW_DRIFT = 0.15
# A ripple with coefficients of size 1 is this tall in a density, times σ.
RIPPLE_HEIGHT = 1 / (math.pi * math.sqrt(2 * math.pi))


def absorbed(task: Task, amplitudes: NDArray[np.float64], t: float, size: int) -> float:
    """The ripples that the tails have taken by ``t``, given the start's Fourier ``amplitudes``."""
    model, n = task.model, np.arange(len(amplitudes))
    edges = np.array(forcing_edges(model, task.start, t))
    ages = np.append(np.full(len(n), t - task.start), t - edges)
    n, amplitudes = np.append(n, np.ones(len(edges))), np.append(amplitudes, np.ones(len(edges)))
    gone = (n * memory(model, ages)) ** 2 > _KEPT_SHARE * size
    return float((gone * amplitudes * np.exp(-n * n * fading(model, ages))).sum())


def recurs(model: Model) -> bool:
    """Whether ripples last, and the mean field itself keeps bringing some of them back."""
    lasting = model.gamma + model.D / 4 < _SLOW_DRIFT * model.sigma
    return bool(lasting and model.gains[:, 0, 0][1:].any())


def echoes(task: Task) -> bool:
    """Whether a pulse, or the start of a drive, can bring ripples back."""
    start = math.nextafter(task.start, -math.inf)
    switches = forcing_edges(task.model, start, task.times[-1])
    return bool(switches and task.model.gains[:, 0, 0][1:].any())


def deepest_echo(task: Task, modes: int) -> float:
    """The largest l from which an echo can return in time, if the start has so many ``modes``."""
    model, end = task.model, task.times[-1]
    edges = forcing_edges(model, task.start, end)
    if not (edges and echoes(task)):
        return 0.0
    harmonics = len(model.coupling.weights)
    going = _farthest(model, edges[-1] - task.start, max(modes, harmonics), task.tol)
    return min(going, _farthest(model, end - edges[0], harmonics, task.tol)) ** 2


def returning(task: Task, size: int) -> float:
    """The share of a ripple past ``size`` functions that an echo can bring back in this run."""
    model, n = task.model, len(task.model.coupling.weights)
    ages = np.linspace(0, task.times[-1] - task.start, 1025)
    far = (n * memory(model, ages)) ** 2 > _KEPT_SHARE * size
    return float((far * np.exp(-n * n * fading(model, ages))).max()) if echoes(task) else 0.0


def _farthest(model: Model, span: float, modes: int, least: float) -> float:
    """The largest wavenumber that one of these modes reaches before it fades to ``least``."""
    n, ages = np.arange(1, modes + 1)[:, None], span * np.geomspace(1e-4, 1, 512)
    return float((n * memory(model, ages) * (n * n * fading(model, ages) < -math.log(least))).max())
