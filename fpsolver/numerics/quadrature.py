"""Integrals of a user's density, which may be narrow or have jumps.

Each direction is cut into panels, which are halved until the function is a polynomial on each. So
a jump along a line of constant φ or f costs some fifty panels and no accuracy. A slanted or curved
one cannot be isolated, and shows in ``uncertainty``.
"""

import math
from collections.abc import Callable
from functools import cache

import numpy as np
from numpy.typing import NDArray

Real = NDArray[np.float64]

_DEGREE = 16
# Chebyshev points, which include a panel's ends, so that no jump can hide next to one.
_PROBES = -np.cos(np.pi * np.arange(_DEGREE + 1) / _DEGREE)
_LAST_COEFFICIENTS = np.linalg.inv(np.polynomial.chebyshev.chebvander(_PROBES, _DEGREE))[-3:]
# Exact to degree 47: the function's 16, and a wave of _MOST_PHASE radians across the panel.
_GAUSS_POINTS = 24
_MOST_PHASE = 16.0
# Coefficients this small relative to a panel's values are the function's own rounding noise.
_NOISE = 1e-13
# A function in single precision has far more noise, which no halving removes. It shows in the
# eighth difference of values this close together in a panel, where a smooth function has none.
_CLOSE = np.arange(9) / 128
_DIFFERENCE = np.diff(np.eye(9), 8)[:, 0] / math.sqrt(math.comb(16, 8))
# It is sought in two places, since one may hold a jump. A panel's error is noise if it is within
# this factor of what is found there, and below this share of the panel's mass.
_NOISE_PLACES, _NOISE_FACTOR, _MOST_NOISE = (-0.62, 0.31), 8.0, 2e-3
# The error allowed to one panel, as a share of the mass; and that of the sums themselves.
_PANEL_ERROR = 1e-17
_ROUNDING = 3e-16
_MOST_PANELS = 320
# A panel resolves at most so many radians of a wave. A ripple fills at least so many panels, and
# narrower ones than this are too many for it to have been resolved.
_RESOLVED_PHASE, _RIPPLE_PANELS, _FINEST_RIPPLE = 8.0, 6, 0.004
# Panels that leave this much error crowd along a curved jump, and say nothing of ripples.
_UNRESOLVED = 1e-6


@cache
def _unit_rule() -> tuple[Real, Real]:
    return np.polynomial.legendre.leggauss(_GAUSS_POINTS)


def _points(panels: Real, unit: Real) -> Real:
    """``unit``, on [−1, 1], mapped to each (left, right) row of ``panels``."""
    return (panels.mean(axis=1)[:, None] + np.diff(panels) / 2 * unit).ravel()


def between(edges: Real) -> Real:
    return np.stack([edges[:-1], edges[1:]], axis=1)


def rule(panels: Real, wavenumber: float) -> tuple[Real, Real]:
    """Nodes and weights for the function times any wave up to ``wavenumber``."""
    pieces = [
        between(np.linspace(a, b, 1 + max(math.ceil((b - a) * wavenumber / _MOST_PHASE), 1)))
        for a, b in panels
    ]
    nodes, weights = _unit_rule()
    fine = np.concatenate(pieces)
    return _points(fine, nodes), (np.diff(fine) / 2 * weights).ravel()


def _wavenumber(panels: Real) -> float:
    """A bound on the wavenumber of any ripple that ``panels`` resolve.

    A ripple leaves many panels of one width. A jump leaves a few of every width.
    """
    widths = np.diff(panels)[:, 0]
    counts = np.bincount(np.rint(np.log2(widths.max() / widths)).astype(int))
    for level in range(len(counts))[::-1]:
        width = widths.max() / 2**level
        many = max(_RIPPLE_PANELS, 2 * counts[level + 1 :].max(initial=0))
        if counts[level] >= many and width > _FINEST_RIPPLE:
            return _RESOLVED_PHASE / width
    return 0.0


def _refine(panels: Real, sample: Callable[[Real], Real]) -> tuple[Real, float]:
    """Halve panels until ``sample`` is resolved along its first axis. Its rows sum to the marginal.

    Returns the panels that hold mass, and the error that is left as a share of the mass.
    """

    def survey(new: Real) -> Real:
        """Rows of (left, right, error, mass, whether the error is noise)."""
        values = sample(_points(new, _PROBES)).reshape(len(new), _DEGREE + 1, -1)
        last, peak = abs(_LAST_COEFFICIENTS @ values).max(axis=1), abs(values).max(axis=1)
        width = np.diff(new)[:, 0]
        error = width * np.where(last > _NOISE * peak, last, 0).sum(axis=1)
        mass = width * abs(values).mean(axis=1).sum(axis=1)
        noisy = (error > 0) & (error < _MOST_NOISE * mass)
        for place in _NOISE_PLACES:
            if noisy.any():
                close = sample(_points(new[noisy], place + _CLOSE)).reshape(noisy.sum(), 9, -1)
                noise = width[noisy] * abs(_DIFFERENCE @ close).sum(axis=1)
                noisy[noisy] = error[noisy] < _NOISE_FACTOR * noise
        return np.column_stack([new, error, mass, noisy])

    table = survey(panels)
    while (mass := table[:, 3].sum()) > 0:
        left, right, error, _, noisy = table.T
        middle = (left + right) / 2
        divisible = (left < middle) & (middle < right) & (noisy == 0)
        allowed = max(_PANEL_ERROR * mass, error @ noisy / len(table))
        coarse = np.flatnonzero((error > allowed) & divisible)
        worst = coarse[np.argsort(-error[coarse])][: max(_MOST_PANELS - len(table), 0)]
        worst = worst[error[worst] > 1e-3 * error[worst].max(initial=0)]
        if not worst.size:
            return table[table[:, 3] > 1e-8 * _PANEL_ERROR * mass, :2], error.sum() / mass
        halves = np.column_stack([left, middle, middle, right])[worst].reshape(-1, 2)
        table = np.concatenate([np.delete(table, worst, axis=0), survey(halves)])
    return panels, 0.0


class Panels:
    """Panels in φ and x on which ``function(phi, x)``, given on a grid, is smooth.

    ``reach`` bounds |x|; None means that x is 0 alone. Panels that hold no mass are dropped, as
    judged with ``emphasis(x)``, the most by which the integrand's other factors can grow.
    """

    def __init__(
        self,
        function: Callable[[Real, Real], Real],
        reach: float | None,
        emphasis: Callable[[Real], Real],
    ) -> None:
        def along_x(x: Real) -> Real:
            phi, weights = rule(self.phi, 0)
            return function(phi, x).T * weights * emphasis(x)[:, None]

        def along_phi(phi: Real) -> Real:
            x, weights = self.rule_in_x(0)
            return function(phi, x) * weights

        circle = self.phi = between(np.linspace(-np.pi, np.pi, 25))
        self.x: Real | None = None
        in_x = in_phi = 0.0
        for _ in range(1 if reach is None else 2):  # the second pass sees what the first isolated
            if reach is not None:
                line = between(np.linspace(-reach, reach, 1 + round(2 * reach)))
                self.x, in_x = _refine(line, along_x)
            self.phi, in_phi = _refine(circle, along_phi)
            if np.diff(self.phi).min() > 0.1:
                break
        self.uncertainty = _ROUNDING + in_x + in_phi

    def wavenumbers(self) -> tuple[float, float]:
        """Bounds on the wavenumbers of the function's ripples, in φ and in x."""
        if self.uncertainty > _UNRESOLVED:
            return 0.0, 0.0
        return _wavenumber(self.phi), 0.0 if self.x is None else _wavenumber(self.x)

    def rule_in_x(self, wavenumber: float) -> tuple[Real, Real]:
        return (np.zeros(1), np.ones(1)) if self.x is None else rule(self.x, wavenumber)
