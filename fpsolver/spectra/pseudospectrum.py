"""Pseudospectra: how small a change of the matrix makes a given point an eigenvalue."""

from __future__ import annotations

import math
from collections.abc import Callable, Sequence
from dataclasses import dataclass
from functools import cache
from typing import TYPE_CHECKING, Any

import numpy as np
from numpy.typing import NDArray
from scipy import sparse
from scipy.linalg.lapack import zgttrf, zgttrs
from scipy.sparse.linalg import SuperLU, splu

from fpsolver import checks
from fpsolver.equation.fourier_mode import fourier_mode
from fpsolver.model import Model, System, phase_decay, require_unforced
from fpsolver.result import Result, array, nested
from fpsolver.spectra.incoherence import checked_count, spectrum
from fpsolver.spectra.matrix import MAX_SIZE, checked_mode, dephasing_rate
from fpsolver.spectra.spectrum import Spectrum
from fpsolver.theory.factors import Complex, centres

if TYPE_CHECKING:
    from matplotlib.axes import Axes

# A million points take a few minutes, and are more than a printed figure can show.
_MAX_POINTS = 1000
# The size is chosen up to this, which keeps the default grid to a few seconds.
_LARGEST_DEFAULT = 384
# Points are taken in batches whose matrices have about this many entries, which fit the cache.
_BATCH = 2**16
# Seconds for each entry of each point's matrix, measured.
_ENTRY_SECONDS = 1e-6
# A point is done when two rounds of steps agree to this: a tenth of the accuracy that is promised.
_AGREEMENT = 1e-3
_ROUND = 4
# After k steps the error is below (log(size)/2k)² even if the singular values crowd together.
_MOST_STEPS = 64


@dataclass(frozen=True, eq=False, repr=False, kw_only=True)
class Pseudospectrum(Result, kind="pseudospectrum"):
    """How small a change of the matrix of one Fourier mode makes each point an eigenvalue.

    Attributes
    ----------
    n, size : int
        The matrix A is ``linear_operator(model, n, size=size)``.
    real, imag : arrays
        The grid: λ = real[j] + i·imag[i].
    epsilon : array
        At [i, j], the least singular value of λ − A, to 1%. A change of A with that norm can make
        λ an eigenvalue.
    rounding : float
        The rounding error of A. Smaller values are raised to it: an eigensolver may report any
        such point.
    spectrum : Spectrum
        The true eigenvalues.

    Examples
    --------
    >>> fp.pseudospectrum(fp.Model(K=1, gamma=1), points=5).epsilon.shape
    (5, 5)
    """

    n: int
    size: int
    rounding: float
    real: NDArray[np.float64] = array("real")
    imag: NDArray[np.float64] = array("imag")
    epsilon: NDArray[np.float64] = array("imag", "real")
    spectrum: Spectrum = nested()

    def plot(self, ax: Axes | None = None) -> Axes:
        """Draw the contours of ε, and the true eigenvalues.

        Parameters
        ----------
        ax : matplotlib Axes, optional
            Where to draw. By default, in a new figure.
        """
        from fpsolver.plotting.pseudospectrum import plot_pseudospectrum

        return plot_pseudospectrum(self, ax)

    def __repr__(self) -> str:
        return (
            f"Pseudospectrum(n={self.n}, size={self.size}, {self.real.size} × {self.imag.size} "
            f"points, epsilon from {self.epsilon.min():.2g} to {self.epsilon.max():.2g}, "
            f"{self.model!r})"
        )

    def _table(self) -> dict[str, Any]:
        return {"real": self.real, "imag": self.imag[:, None], "epsilon": self.epsilon}


def pseudospectrum(
    model: System,
    n: int = 1,
    *,
    real: Sequence[float] | None = None,
    imag: Sequence[float] | None = None,
    points: int = 61,
    count: int = 6,
    size: int | None = None,
    progress: Callable[[float], None] | None = None,
) -> Pseudospectrum:
    """The pseudospectra of incoherence in one Fourier mode, on a grid of the complex plane.

    Parameters
    ----------
    model : Model or Network
        It must have no forcing.
    n : int
        The Fourier mode.
    real, imag : (low, high), optional
        The limits of the window. By default it holds 0 and the rightmost eigenvalues.
    points : int
        The number of points along each side, at most 1000.
    count : int
        How many eigenvalues the result, and the default window, hold.
    size : int, optional
        The number of Hermite functions for each population. By default it suits the window.
    progress : callable, optional
        Called with the share of the work that is done.

    Returns
    -------
    Pseudospectrum

    Raises
    ------
    ValueError
        If the model is forced, an argument is out of its range, or the work is hopeless.

    Examples
    --------
    >>> found = fp.pseudospectrum(fp.Model(gamma=0.1), real=(-7, 0), imag=(-1, 1), points=3)
    >>> bool(found.epsilon[1, 0] == found.rounding)  # though the nearest eigenvalue is −10
    True
    """
    require_unforced(model, "this spectrum")
    n, count = checked_mode(n), checked_count(count)
    if (points := checks.integer("points", points, 2)) > _MAX_POINTS:
        raise ValueError(f"points must be at most {_MAX_POINTS}, not {points}")
    if size is not None and (size := checks.integer("size", size, 1)) > MAX_SIZE:
        raise ValueError(f"size must be at most {MAX_SIZE}, not {size}")
    limits = _checked_limits("real", real), _checked_limits("imag", imag)
    exact = spectrum(model, n, count=count, method="exact")
    x, y = (
        np.linspace(*(given or default), points)
        for given, default in zip(limits, _window(model, n, exact.eigenvalues), strict=True)
    )
    size = size or max(
        _size_for(member, n, x[0], abs(y - centre).max())
        for member, centre in zip(model.members, centres(model, n), strict=True)
    )
    mode = fourier_mode(model, n, size, False)
    matrix, grid = mode.sparse(), (x + 1j * y[:, None]).ravel()
    entries = grid.size * (3 * matrix.shape[0] + mode.gains.size)
    checks.within_work(
        _ENTRY_SECONDS * entries, "this grid", "ask for fewer points or a smaller size"
    )
    rounding = float(np.finfo(float).eps * (abs(matrix).sum(axis=1).max() or abs(x).max()))
    # Elimination from the highest l down fills nothing but the coupled rows, which come last.
    order = np.arange(matrix.shape[0]).reshape(-1, size).T[::-1].ravel()
    matrix = matrix[order][:, order]
    batches, found = np.array_split(grid, min(math.ceil(entries / _BATCH), grid.size)), []
    for batch in batches:
        found.append(_least_singular_values(matrix, batch, rounding))
        if progress:
            progress(len(found) / len(batches))
    return Pseudospectrum(
        model=model,
        n=n,
        size=size,
        rounding=rounding,
        real=x,
        imag=y,
        epsilon=np.concatenate(found).reshape(points, points),
        spectrum=exact,
    )


def _checked_limits(name: str, limits: Any) -> tuple[float, float] | None:
    if limits is None:
        return None
    ends = checks.real_array(name, limits)
    if ends.shape != (2,) or not ends[0] < ends[1]:
        raise ValueError(f"{name} must be the limits (low, high) of the window, not {limits!r}")
    return ends[0], ends[1]


def _window(model: System, n: int, values: Complex) -> list[tuple[float, float]]:
    """Limits that hold 0 and ``values``, with a margin, in the proportions of a figure."""
    shown, members = np.append(values, 0), model.members
    extent = max(np.ptp(shown.real), np.ptp(shown.imag), *(dephasing_rate(m, n) for m in members))
    extent = extent or max(m.gamma + m.sigma + phase_decay(m, 1) for m in members)
    height = max(abs(shown.imag).max() + 0.15 * extent, 0.4 * extent)
    return [(shown.real.min() - 0.15 * extent, shown.real.max() + 0.15 * extent), (-height, height)]


def _size_for(member: Model, n: int, left: float, height: float) -> int:
    """A near-eigenvector at λ peaks where γl = −Re λ, and oscillates once 2nσ√l > |Im λ|."""
    spread = abs(n) * member.sigma
    if not (member.gamma or member.sigma):
        return 1
    peak = max(-left - phase_decay(member, n), 0) / member.gamma if member.gamma else math.inf
    onset = min(height / (spread + member.gamma), _LARGEST_DEFAULT) ** 2 if spread else 0
    return int(min(48 + 2 * peak + onset, _LARGEST_DEFAULT))


def _least_singular_values(
    matrix: sparse.csr_array, points: Complex, floor: float
) -> NDArray[np.float64]:
    """σ_min(λ − A) at each point, or ``floor`` if that is larger: Lanczos iteration on the inverse.

    One sparse solve costs a few operations per row, where a dense SVD costs size² of them.
    """
    unit = floor / np.finfo(float).eps  # in which squares of the entries cannot overflow
    size, results, active = matrix.shape[0], np.zeros(points.size), np.arange(points.size)
    going = np.ones(points.size, bool)
    with np.errstate(all="ignore"):  # a point far below the floor may overflow, and is then done
        solve = _solver(matrix / unit, points / unit)
        v = np.tile(np.exp(1j * np.arange(size) ** 2) / np.sqrt(size), (points.size, 1))
        previous, (alphas, betas) = 0 * v, np.zeros((2, _MOST_STEPS + 1, points.size))
        for step in range(_MOST_STEPS):
            w = solve(v.ravel()).reshape(v.shape)
            w -= betas[step, active, None] * previous
            alphas[step, active] = alpha = np.vecdot(v, w).real
            w -= alpha[:, None] * v
            betas[step + 1, active] = beta = np.sqrt(np.vecdot(w, w).real)
            previous, v = v, w / np.where(beta > 0, beta, 1)[:, None]
            if (step + 1) % _ROUND:
                continue
            left = active[going]
            estimate = unit / np.sqrt(_largest(alphas[: step + 1, left], betas[1 : step + 1, left]))
            going[going] = (estimate > floor) & (
                abs(estimate - results[left]) > _AGREEMENT * estimate
            )
            results[left] = estimate
            if not going.any():
                break
            if 3 * going.sum() < going.size:
                active, v, previous, going = active[going], v[going], previous[going], going[going]
                solve = _solver(matrix / unit, points[active] / unit)
    return np.maximum(results, floor)


def _solver(matrix: sparse.csr_array, points: Complex) -> Callable[[Complex], Complex]:
    """v ↦ (BᴴB)⁻¹v, where B is block diagonal and holds every λ − A."""
    general = cache(lambda: _factorised(matrix, points))
    below, diagonal, above = (matrix.diagonal(k) for k in (-1, 0, 1))
    factors = None
    if diagonal.size > 2 and matrix.count_nonzero() == sum(
        map(np.count_nonzero, (below, diagonal, above))
    ):
        below, above = (np.tile(np.append(-each, 0), points.size)[:-1] for each in (below, above))
        factors = zgttrf(below, (points[:, None] - diagonal).ravel(), above)[:-1]

    def solve(v: Complex) -> Complex:
        # The tridiagonal solver is faster, but lets one point's overflow spoil the rest.
        if factors and np.isfinite(w := zgttrs(*factors, zgttrs(*factors, v, "C")[0])[0]).all():
            return w
        return general().solve(general().solve(v, "H"))

    return solve


def _factorised(matrix: sparse.csr_array, points: Complex) -> SuperLU:
    """The sparse LU of that B, for an A of norm 1."""
    size = matrix.shape[0]
    blocks = sparse.kron(sparse.eye_array(points.size), matrix, "csc")
    options = {"permc_spec": "NATURAL", "relax": 1, "panel_size": 1}
    shifted = sparse.diags_array(np.repeat(points, size), format="csc") - blocks
    try:
        return splu(shifted, **options)
    except RuntimeError:  # a point is an exact eigenvalue, and moves by the rounding error
        nudge = (
            (0.3 + 0.4j) * np.finfo(float).eps * sparse.eye_array(shifted.shape[0], format="csc")
        )
        return splu(shifted + nudge, **options)


def _largest(diagonals: NDArray[np.float64], beside: NDArray[np.float64]) -> NDArray[np.float64]:
    """The largest eigenvalue of each Lanczos matrix, or infinity if it has overflowed."""
    steps, count = diagonals.shape
    index = np.arange(steps)
    matrices = np.zeros((count, steps, steps))
    matrices[:, index, index], matrices[:, index[1:], index[:-1]] = diagonals.T, beside.T
    finite = np.isfinite(matrices).all(axis=(1, 2))
    largest = np.full(count, np.inf)
    largest[finite] = np.linalg.eigvalsh(matrices[finite])[:, -1]
    return largest
