"""The size of the order parameter of a finite population that is incoherent.

Alone, each of N_a oscillators gives Z_a the power spectrum 2 Re χ_a/N_a. Coupling filters that
through R = (X⁻¹ − G)⁻¹. With the shares in S, and y = wᵀR for the weights w of what is observed,

    N·E|wᵀZ|² = (1/2π) ∫ y (2 Re X⁻¹) S⁻¹ yᴴ dω = wᵀS⁻¹w + (1/2π) ∫ y (G S⁻¹ + S⁻¹Gᴴ) yᴴ dω.

The second form holds up where a peak is hardly damped. Under strong repulsion it cancels, and the
first serves.
"""

from __future__ import annotations

import math
from itertools import pairwise

import numpy as np
from numpy.polynomial import legendre
from numpy.typing import NDArray

from fpsolver import checks
from fpsolver.errors import ConvergenceError
from fpsolver.model import Model, System, require_unforced
from fpsolver.spectra.spectrum import incoherence_verdict
from fpsolver.theory.factors import Complex, centres, mode_gains, reaches
from fpsolver.theory.susceptibility import integrated_within, susceptibilities, susceptibility
from fpsolver.theory.threshold import thresholds

Real = NDArray[np.float64]

_EPSILON = math.ulp(1.0)
# Gauss's rule on each panel, which is halved until the last Legendre coefficients of R are this
# small. The error of the rule is then about the square of that.
_NODES, _SMOOTH = 16, 1e-6
# The integral runs this many doublings beyond the model's rates, which leaves out 1e-13 of it.
_OCTAVES = 44
# Rounding in χ costs 1e-16 over the relative distance from threshold. This much is accepted.
_TOLERANCE = 1e-6


def fluctuation(model: System, *, population: str | None = None) -> float:
    """N·E[R²] in the long run, for a large number N of oscillators, while incoherence is stable.

    For one population, with g = (K/2) w_1 exp(−iα_1),

        N·E[R²] = (1/2π) ∫ 2 Re χ(iω) / |1 − gχ(iω)|² dω.

    It is 1 without coupling, less under repulsion, and diverges at threshold. Higher harmonics
    do not enter at this order, but they too must be below their thresholds.

    Parameters
    ----------
    model : Model or Network
        It must have no forcing. The shares of a network divide the N oscillators.
    population : str, optional
        Take the R of this population, and not of all oscillators. N still counts them all.

    Returns
    -------
    float
        With a relative error below 1e-6.

    Raises
    ------
    ValueError
        If the model is forced, incoherence is not stable, or a population that counts has share 0.
    ConvergenceError
        If the model is too close to an instability for that accuracy.

    Examples
    --------
    >>> round(fp.fluctuation(fp.Model(K=1, gamma=0, sigma=0, delta=1)), 6)  # 1/(1 − K/Kc)
    2.0
    """
    require_unforced(model, "the fluctuation")
    if population is not None and population not in model.names:
        raise ValueError(checks.unknown("population", population, model.names))
    if not incoherence_verdict(model)[0]:
        first = next(thresholds(model, 1 if model.K > 0 else -1))
        raise ValueError(
            f"K = {model.K:g} is at or past the threshold {first.K:.9g}, where incoherence is not "
            "stable and N·E[R²] grows with N: choose a weaker K, or find R with stationary"
        )
    weights = model.shares if population is None else 1.0 * (np.array(model.names) == population)
    gains = model.K * mode_gains(model, 1)
    felt = np.flatnonzero(reaches(gains)[weights > 0].any(axis=0))
    if empty := [model.names[a] for a in felt if not model.shares[a]]:
        raise ValueError(
            f"the population {empty[0]!r} counts here but has share 0, so it has no oscillators "
            "and unbounded fluctuations: give it a share"
        )
    members = [model.members[a] for a in felt]
    noise = _Noise(
        members, centres(model, 1)[felt], gains[felt][:, felt], model.shares[felt], weights[felt]
    )
    value, error = noise.variance()
    if not error <= _TOLERANCE * value:
        raise ConvergenceError(
            f"N·E[R²] is about {value:.3g}, but rounding hides its digits this close to an "
            "instability: move K further from the threshold, or the lag from ±π/2"
        )
    return value


class _Noise:
    """Both forms of the module's integral, with rates in units of the broadest 1/χ(0)."""

    def __init__(
        self, members: list[Model], peaks: Real, gains: Complex, shares: Real, weights: Real
    ) -> None:
        self._members, self._shares, self._weights = members, shares, weights
        self._unit = max(1 / susceptibility(member, 0).real for member in members)
        self._peaks, self._gains = peaks / self._unit, gains / self._unit
        self._gained = self._gains / shares + (self._gains / shares).conj().T
        self._integrated = np.array([integrated_within(each) for each in members]) / self._unit
        self._nodes, self._rule = legendre.leggauss(_NODES)
        self._last = np.linalg.inv(legendre.legvander(self._nodes, _NODES - 1))[-2:]

    def variance(self) -> tuple[float, float]:
        """The value and its error, by the form that is the more accurate."""
        free = float(self._weights**2 @ (1 / self._shares))
        if abs(self._gained).max() <= 8 * _EPSILON * abs(self._gains / self._shares).max():
            return free, 0.0  # no coupling, or one that only turns the phases
        span = 1 + abs(self._peaks).max() + np.linalg.norm(self._gains, 2)
        edges = span * 2.0 ** np.arange(_OCTAVES)
        panels = np.array(list(pairwise([*-edges[::-1], *edges])))
        values, errors = np.array([0, free]), np.array([0, _EPSILON * free])
        while panels.size:
            middles, halves = panels.mean(axis=1), np.diff(panels)[:, 0] / 2
            omega = middles[:, None] + halves[:, None] * self._nodes
            peaks = zip(self._members, self._peaks, strict=True)
            chis = [susceptibilities(m, 1j * self._unit * (omega.ravel() - at)) for m, at in peaks]
            inverses = 1 / (self._unit * np.transpose(chis).reshape(*omega.shape, -1))
            done = np.ones(len(panels), bool)
            for k, half in enumerate(halves):
                parts, doubts, done[k] = self._panel(omega[k], inverses[k])
                if done[k]:
                    values, errors = values + half * parts, errors + half * doubts
            (low, high), middles = panels[~done].T, middles[~done]
            panels = np.transpose([np.append(low, middles), np.append(middles, high)])
        best = errors.argmin()
        return float(values[best]), float(errors[best])

    def _panel(self, omega: Real, inverses: Complex) -> tuple[Real, Real, bool]:
        """Both integrals as if over [−1, 1], their errors, and whether halving would not help.

        Every pole near the axis shows in the trace of R, also one that hardly shows in y.
        """
        R = np.linalg.inv(inverses[..., None] * np.eye(len(self._gains)) - self._gains)
        y, trace = self._weights @ R, np.trace(R, axis1=1, axis2=2)
        powers = 2 * abs(y) ** 2 / self._shares
        forms = np.array(
            [np.sum(powers * inverses.real, axis=1), np.vecdot(y, y @ self._gained).real]
        )
        # Rounding changes each entry of X⁻¹ − G, and ω itself, by its last digit.
        entries = abs(inverses) + abs(omega)[:, None] + abs(self._gains).sum(axis=1)
        rounding = _EPSILON * np.max(abs(R) @ entries[..., None], axis=(1, 2))
        doubts = (2 * rounding + _SMOOTH**2) * abs(forms)
        doubts[0] += _EPSILON * np.sum(
            powers * abs(inverses), axis=1, where=abs(inverses) < self._integrated
        )
        doubts[1] += _EPSILON * np.vecdot(abs(y), abs(y) @ abs(self._gained))
        rough = max(abs(self._last @ each).max() / abs(each).max() for each in (y, trace))
        done = not rough > max(_SMOOTH, 10 * rounding.max())
        if rounding.max() > 1 / 100:  # a peak that a float cannot resolve may hold any area
            doubts += np.inf
        return forms @ self._rule / (2 * math.pi), doubts @ self._rule / (2 * math.pi), done
