"""R(t) of a population that starts in phase, for all parameters at once.

A fit asks for some 20,000 envelopes. With time in units of 1/rate, where

    rate = σ²/(σ + γ) + D,

they depend only on three shares between 0 and 1: drift γ/(σ + γ), coupling K/(K + Kc) and noise
D/rate. The Fokker–Planck equation is solved once on a grid of those, and splines do the rest.
"""

from __future__ import annotations

import functools
from dataclasses import dataclass

import numpy as np
from scipy.interpolate import CubicSpline

from fpsolver.model import Model
from fpsolver.model.initial import InPhase
from fpsolver.recordings.estimate import Array

_DRIFT = np.array([0, 0.12, 0.3, 0.5, 0.7, 0.87, 1])
# K/Kc. Late values of R change fastest near 1. A last node, at infinite K, has R = 1.
_REDUCED = np.array([0, 0.2, 0.4, 0.6, 0.75, 0.86, 0.94, 1.01, 1.09, 1.22, 1.45, 1.9, 3])
_NOISE = np.array([0, 0.3, 0.65, 1])
# By rate·t = 30, R has settled or decays at its final rate, unless K is within 10% of Kc.
_TIMES = 30 * np.linspace(0, 1, 161) ** 2
# The solver's true error is far below its tolerance, and so below that of the splines.
_TOL = 2e-3

_SPLINES = [
    CubicSpline(nodes, np.eye(nodes.size))
    for nodes in (_DRIFT, np.append(_REDUCED / (1 + _REDUCED), 1), _NOISE)
]


@dataclass(frozen=True)
class Envelopes:
    """The solutions, shaped (drift, noise, coupling, time), and Kc/rate for the first two axes.

    The methods take one value of each parameter for each envelope.
    """

    R: Array
    thresholds: Array

    def critical_coupling(self, sigma: Array, gamma: Array, D: Array) -> Array:
        rate, weights = self._uncoupled(sigma, gamma, D)
        return rate * (weights @ self.thresholds.ravel())

    def at(self, t: Array, sigma: Array, gamma: Array, D: Array, reduced: Array) -> Array:
        """R, shaped (envelope, time), for K/Kc = ``reduced``."""
        rate, weights = self._uncoupled(sigma, gamma, D)
        weights = weights[:, :, None] * _SPLINES[1](reduced / (1 + reduced))[:, None, :]
        curves = weights.reshape(rate.size, -1) @ self.R.reshape(-1, _TIMES.size)
        np.clip(curves, 1e-12, 1, out=curves)

        scaled = rate[:, None] * t
        place = np.sqrt(np.minimum(scaled / _TIMES[-1], 1)) * (_TIMES.size - 1)
        left = np.minimum(place.astype(np.intp), _TIMES.size - 2)
        share = place - left
        left += _TIMES.size * np.arange(rate.size)[:, None]
        R = curves.take(left) * (1 - share) + curves.take(left + 1) * share
        if scaled.max() > _TIMES[-1]:
            decay = np.log(curves[:, -9] / curves[:, -1]).clip(0) / (_TIMES[-1] - _TIMES[-9])
            R *= np.exp(-decay[:, None] * (scaled - _TIMES[-1]).clip(0))
        return R

    def _uncoupled(self, sigma: Array, gamma: Array, D: Array) -> tuple[Array, Array]:
        """The rate, and the weight of each pair of drift and noise nodes."""
        total = np.maximum(sigma + gamma, np.finfo(float).tiny)
        rate = sigma**2 / total + D
        weights = _SPLINES[0](gamma / total)
        if self.thresholds.shape[1] > 1:
            weights = weights[:, :, None] * _SPLINES[2](D / rate)[:, None, :]
        return rate, weights.reshape(rate.size, -1)


@functools.cache
def envelopes(*, noisy: bool) -> Envelopes:
    """The table, with D = 0 unless ``noisy``."""
    solve = functools.cache(_solve)
    noises = _NOISE if noisy else _NOISE[:1]
    solved = [[solve(_unit_model(drift, noise)) for noise in noises] for drift in _DRIFT]
    R, thresholds = (np.array([[pair[i] for pair in row] for row in solved]) for i in (0, 1))
    return Envelopes(R, thresholds)


def _unit_model(drift: float, noise: float) -> Model:
    """The uncoupled model of rate 1. Infinitely fast drift is phase noise."""
    if drift == 1 or noise == 1:
        return Model(sigma=0, gamma=0, D=1)
    sigma = (1 - noise) / (1 - drift)
    return Model(sigma=sigma, gamma=sigma * drift / (1 - drift), D=noise)


def _solve(model: Model) -> tuple[Array, float]:
    # Imported here, since the workers that only read the table need no compiler.
    from fpsolver.evolution.evolve import evolve_moments
    from fpsolver.theory.threshold import first_threshold

    Kc = first_threshold(model).K
    runs = (evolve_moments(model.replace(K=k * Kc), _TIMES, InPhase(), _TOL) for k in _REDUCED)
    return np.array([*(run.R for run in runs), np.ones(_TIMES.size)]), Kc
