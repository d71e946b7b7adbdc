"""Where to put the points of a branch so that they draw it well: evenly along the curve."""

import numpy as np

from fpsolver.steady.continuation import Path
from fpsolver.steady.old_sine import rough_amplitude
from fpsolver.steady.problem import COUPLING, Vector

# The curve's length is summed over this many pieces.
_PIECES = 1000
# At a fold R is infinitely sensitive to K, so points keep this share of their spacing away.
_FOLD_CLEARANCE = 0.3


def sine_couplings(Kc: float, K_max: float, points: int) -> Vector:
    """K from ``Kc`` to ``K_max`` in the paper's model."""
    roots = np.linspace(0, 1, _PIECES) ** 2 * np.sqrt(K_max / Kc - 1)
    chosen = _evenly(roots, roots**2, rough_amplitude(roots**2)[:, None], points)
    return np.append(Kc * (1 + chosen[:-1] ** 2), K_max)


def path_lengths(path: Path, end: float, points: int) -> Vector:
    """Arclengths from 0 to ``end`` on ``path``."""
    nodes = np.append(path.lengths[path.lengths < end], end)
    lengths = np.interp(np.linspace(0, len(nodes) - 1, _PIECES), np.arange(len(nodes)), nodes)
    y = path.curve(lengths)
    chosen = _evenly(lengths, y[:, COUPLING], y[:, : path.problem.count], points)
    clearance = _FOLD_CLEARANCE * np.minimum(np.diff(chosen)[:-1], np.diff(chosen)[1:])
    for fold in path.fold_lengths:
        gaps = chosen[1:-1] - fold
        chosen[1:-1] = fold + np.copysign(np.maximum(abs(gaps), clearance), gaps)
    return chosen


def _evenly(parameter: Vector, K: Vector, moments: Vector, points: int) -> Vector:
    """The ``parameter`` at equal steps along the curve, in a frame that the curve fills."""
    across, up = np.diff(K) / np.ptp(K), np.linalg.norm(np.diff(moments, axis=0), axis=1)
    drawn = np.append(0, np.cumsum(np.hypot(across, up / (abs(moments).max() or 1))))
    return np.interp(np.linspace(0, drawn[-1], points), drawn, parameter)
