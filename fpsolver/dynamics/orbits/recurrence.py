"""Where a series of moments comes back to itself, up to a turn of all phases.

A series holds Z_m at [sample, any, m], at equal intervals. ``order`` is that of a ``Symmetry``.
"""

from __future__ import annotations

import math
from collections.abc import Iterator
from typing import NamedTuple

import numpy as np
from scipy.fft import fft, ifft, next_fast_len
from scipy.optimize import minimize_scalar

from fpsolver.dynamics.orbits.stepping import Complex, Path, Real
from fpsolver.dynamics.orbits.symmetry import Symmetry

# A return counts only if the series is this much nearer to itself than it has been on the way.
_RETURNED = 0.3
# A window is compared at no more than this many of its samples, between which it is interpolated.
_COMPARED = 256


class Return(NamedTuple):
    """After ``lag`` samples the series is back within ``gap``, turned by ``turn``."""

    lag: float
    turn: float
    gap: float


def gap_between(later: Complex, earlier: Complex, order: int) -> tuple[float, float]:
    """The root-mean-square difference after the best turn of ``earlier``, and that turn."""
    _, turn = _best_turn((later * earlier.conj()).reshape(-1, later.shape[-1]).sum(axis=0), order)
    left = later - earlier * np.exp(1j * turn * np.arange(1, later.shape[-1] + 1))
    return float(np.linalg.norm(left) / math.sqrt(left[..., 0].size)), float(turn)


def motion(series: Complex, order: int) -> float:
    """The farthest that ``series`` is from its last sample, whatever turn is made."""
    _, turns = _best_turn((series * series[-1].conj()).sum(axis=1), order)
    harmonics = np.arange(1, series.shape[-1] + 1)
    return float(abs(series - series[-1] * np.exp(1j * np.outer(turns, harmonics))[:, None]).max())


def gaps(series: Complex, window: int, order: int) -> Real:
    """``gap_between`` the first ``window`` samples and those after each lag, to about 1e-7."""
    length, count = next_fast_len(len(series)), len(series) - window + 1
    spectra = fft(series, length, axis=0) * fft(series[:window], length, axis=0).conj()
    overlap, _ = _best_turn(ifft(spectra.sum(axis=1), axis=0)[:count], order)
    sums = np.append(0, np.cumsum((abs(series) ** 2).sum(axis=(1, 2))))
    squares = sums[window] + sums[window:] - sums[:count] - 2 * overlap
    return np.sqrt(np.maximum(squares, 0) / (window * series.shape[1]))


def returns(series: Complex, window: int, order: int) -> Iterator[tuple[Return, float]]:
    """Each return of the first ``window`` samples that is much closer than all before it.

    With it comes the greatest gap on the way, which measures the size of the motion.
    """
    coarse = gaps(series, window, order)
    farthest = np.maximum.accumulate(coarse)
    inner = coarse[1:-1]
    dips = (inner <= coarse[:-2]) & (inner < coarse[2:]) & (inner < _RETURNED * farthest[1:-1])
    path, best = Path([np.arange(float(len(series)))], [np.ascontiguousarray(series)]), math.inf
    samples = np.arange(0, window, 1 + window // _COMPARED)

    def gap(lag: float) -> tuple[float, float]:
        return gap_between(path.at(samples.astype(float) + lag), series[samples], order)

    for lag in np.flatnonzero(dips) + 1:
        # The vertex of the parabola through three squares, less what a parabola may be wrong by.
        before, here, after = coarse[lag - 1 : lag + 2] ** 2
        bend = before + after - 2 * here
        if here - (after - before) ** 2 / (8 * bend) - 0.01 * bend > (best / 2) ** 2:
            continue
        exact = minimize_scalar(
            lambda shift, lag=lag: gap(lag + shift)[0] ** 2, bounds=(-1, 1), options={"xatol": 1e-6}
        ).x
        size, turn = gap(lag + exact)
        if size < best / 2:
            best = size
            yield Return(float(lag + exact), turn, size), float(farthest[lag])
            if best < 1e-4 * farthest[lag]:
                return


def repeated(path: Path, symmetry: Symmetry, parts: int) -> tuple[float, float]:
    """The gap and the turn between one period's ``path`` and itself, 1/``parts`` of it later."""
    period, harmonics = path.times[-1][-1], np.arange(1, path.moments[0].shape[-1] + 1)
    cycles = round(period / symmetry.cycle) if symmetry.cycle else 0
    if cycles % parts:
        return math.inf, 0.0
    t, known = np.linspace(0, period - period / parts, 33), symmetry.turn * cycles / parts
    later = path.at(t + period / parts) * np.exp(-1j * known * harmonics)
    gap, turn = gap_between(later, path.at(t), symmetry.order)
    return gap, turn + known


def speeds(path: Path, order: int) -> Real:
    """Of the moments in each step of an unbroken ``path``, less a turn where any is allowed.

    A turn hides too much of one population's motion, so the squares are averaged over a few steps.
    """
    Z, harmonics = path.moments[0][:-1], np.arange(1, path.moments[0].shape[-1] + 1)
    _, turns = _best_turn((Z[1:] * Z[:-1].conj()).sum(axis=1), order)
    change = Z[1:] - Z[:-1] * np.exp(1j * np.outer(turns, harmonics))[:, None]
    squares, reach = (abs(change) ** 2).sum(axis=(1, 2)), len(change) // 16
    means = np.convolve(np.pad(squares, reach, "wrap"), np.ones(2 * reach + 1), "valid")
    return np.sqrt(means)


def _best_turn(overlaps: Complex, order: int) -> tuple[Real, Real]:
    """The largest Re Σ_m overlaps[…, m] exp(−imθ) over the turns θ that are allowed, and that θ.

    A free turn is set by the largest harmonic, which is exact where the series does recur.
    """
    harmonics = np.arange(1, overlaps.shape[-1] + 1)
    if order:
        turns = np.broadcast_to(2 * np.pi * np.arange(order) / order, (*overlaps.shape[:-1], order))
    else:
        m = 1 + int(abs(overlaps).reshape(-1, len(harmonics)).max(axis=0).argmax())
        turns = (np.angle(overlaps[..., m - 1, None]) + 2 * np.pi * np.arange(m)) / m
    scores = (overlaps[..., None, :] * np.exp(-1j * turns[..., None] * harmonics)).real.sum(axis=-1)
    best = scores.argmax(axis=-1)[..., None]
    return scores.max(axis=-1), np.take_along_axis(turns, best, -1)[..., 0]
