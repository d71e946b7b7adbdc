"""Pseudospectra: how small a change of the matrix makes a given point an eigenvalue."""

import math
from collections.abc import Callable, Sequence
from dataclasses import dataclass
from typing import TYPE_CHECKING, Any

import numpy as np
from numpy.typing import NDArray

from fpsolver import checks
from fpsolver.equation.fourier_mode import Bands
from fpsolver.model import Model, require_unforced
from fpsolver.result import Result, array, nested
from fpsolver.spectra.incoherence import checked_count, spectrum
from fpsolver.spectra.matrix import MAX_SIZE, bands, checked_mode, dephasing_rate
from fpsolver.spectra.spectrum import Spectrum

if TYPE_CHECKING:
    from matplotlib.axes import Axes

# A million points take a few minutes, and are more than a printed figure can show.
_MAX_POINTS = 1000
# The size is chosen up to this, which keeps the default grid to a few seconds.
_LARGEST_DEFAULT = 384
# Points are taken in blocks of about this many coefficients, 8 MB to an array.
_BLOCK = 2**19
Columns = NDArray[np.complex128]

# A point is done when two rounds of steps agree to this: a tenth of the accuracy that is promised.
_AGREEMENT = 1e-3
_ROUND = 4
# After k steps the error is below (log(size)/2k)² even if the singular values crowd together.
_MOST_STEPS = 64


@dataclass(frozen=True, eq=False, repr=False, kw_only=True)
class Pseudospectrum(Result, kind="pseudospectrum"):
    """``epsilon[i, j]`` is the least singular value of λ − A at λ = real[j] + i·imag[i].

    A is ``linear_operator(model, n, size=size)``, and a change of A with norm ε can make λ an
    eigenvalue. Values are good to 1%. Those below ``rounding``, the rounding error of A, are
    raised to it: an eigensolver may report any such point. ``spectrum`` holds the true values.
    """

    n: int
    size: int
    rounding: float
    real: NDArray[np.float64] = array("real")
    imag: NDArray[np.float64] = array("imag")
    epsilon: NDArray[np.float64] = array("imag", "real")
    spectrum: Spectrum = nested()

    def plot(self, ax: "Axes | None" = None) -> "Axes":
        """Draw the contours of ε, and the true eigenvalues."""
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
    model: Model,
    n: int = 1,
    *,
    real: Sequence[float] | None = None,
    imag: Sequence[float] | None = None,
    points: int = 61,
    count: int = 6,
    size: int | None = None,
    progress: Callable[[float], None] | None = None,
) -> Pseudospectrum:
    """The pseudospectra of mode ``n``'s matrix, on ``points`` × ``points`` values of λ.

    ``real`` and ``imag`` are the (low, high) limits of the window. By default it holds the
    imaginary axis and the ``count`` rightmost eigenvalues, and ``size`` is chosen to suit it.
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
    size = size or _size_for(model, n, x[0], abs(y).max())
    matrix = bands(model, n, size, absorbing=False)
    norm = abs(matrix.diagonal).max() + 2 * abs(matrix.hopping).max()
    rounding = float(np.finfo(float).eps * (norm or abs(x).max()))
    grid = (x + 1j * y[:, None]).ravel()
    blocks = np.array_split(grid, math.ceil(grid.size * size / _BLOCK))
    found = []
    for block in blocks:
        found.append(smallest_singular_values(matrix, block, rounding))
        if progress:
            progress(len(found) / len(blocks))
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


def _window(model: Model, n: int, values: NDArray[np.complex128]) -> list[tuple[float, float]]:
    """Limits that hold 0 and ``values``, with a margin, in the proportions of a figure."""
    shown = np.append(values, 0)
    extent = max(np.ptp(shown.real), np.ptp(shown.imag), dephasing_rate(model, n))
    extent = extent or model.gamma + model.sigma + model.D
    height = max(abs(shown.imag).max() + 0.15 * extent, 0.4 * extent)
    return [(shown.real.min() - 0.15 * extent, shown.real.max() + 0.15 * extent), (-height, height)]


def _size_for(model: Model, n: int, left: float, height: float) -> int:
    """A near-eigenvector at λ peaks where γl = −Re λ, and oscillates once 2nσ√l > |Im λ|."""
    spread = abs(n) * model.sigma
    peak = max(-left - n * n * model.D, 0) / model.gamma if model.gamma else math.inf
    onset = min(height / (spread + model.gamma), _LARGEST_DEFAULT) ** 2 if spread else 0
    return int(min(48 + 2 * peak + onset, _LARGEST_DEFAULT))


def smallest_singular_values(matrix: Bands, points: Columns, floor: float) -> NDArray[np.float64]:
    """σ_min(λ − A) at each of ``points``, or ``floor`` if that is larger."""
    unit = floor / np.finfo(float).eps  # in which squares of the entries cannot overflow
    hopping = matrix.hopping / unit
    results, active = np.zeros(points.size), np.arange(points.size)
    with np.errstate(all="ignore"):  # a point far below the floor may overflow, and is then done
        triangle = _triangle((points - matrix.diagonal[:, None]) / unit, hopping)
        start = np.exp(1j * np.arange(hopping.size) ** 2) / np.sqrt(hopping.size)
        v, previous = start[:, None] * np.ones(points.size), np.zeros_like(triangle[0])
        alphas, betas = np.zeros((2, _MOST_STEPS + 1, points.size))
        for step in range(_MOST_STEPS):
            w = _normal_solve(triangle, v) - betas[step, active] * previous
            alphas[step, active] = alpha = np.einsum("lp,lp->p", v.conj(), w).real
            w -= alpha * v
            betas[step + 1, active] = beta = np.linalg.norm(w, axis=0)
            previous, v = v, w / np.where(beta > 0, beta, 1)
            if (step + 1) % _ROUND:
                continue
            estimate = unit / np.sqrt(
                _largest(alphas[: step + 1, active], betas[1 : step + 1, active])
            )
            going = (estimate > floor) & (abs(estimate - results[active]) > _AGREEMENT * estimate)
            results[active], active = estimate, active[going]
            if not active.size:
                break
            triangle, v, previous = (np.compress(going, x, -1) for x in (triangle, v, previous))
    return np.maximum(results, floor)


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


def _triangle(diagonal: Columns, hopping: NDArray[np.float64]) -> Columns:
    """R in λ − A = QR, by Givens rotations: the reciprocal of its diagonal, and its two bands.

    Elimination would meet a zero pivot wherever λ is an eigenvalue of a leading block.
    """
    hops = np.append(hopping, [0, 0])
    below = np.append(diagonal[1:], np.zeros_like(diagonal[:1]), axis=0)
    triangle = np.empty((3, *diagonal.shape), complex)
    first, second = diagonal[0], hops[1]
    for l, entry in enumerate(below):
        inverse = 1 / np.hypot(abs(first), hops[l + 1])
        cos, sin = first * inverse, -hops[l + 1] * inverse
        triangle[:, l] = inverse, cos.conj() * second + sin * entry, sin * hops[l + 2]
        first, second = cos * entry - sin * second, cos * hops[l + 2]
    return triangle


def _normal_solve(triangle: Columns, v: Columns) -> Columns:
    """(RᴴR)⁻¹v. Two rows of zeros stand for the entries beyond the end."""
    inverse, near, far = triangle
    x = np.pad(v.conj(), [(0, 2), (0, 0)])
    for l in range(len(v)):
        x[l] *= inverse[l]
        x[l + 1] -= near[l] * x[l]
        x[l + 2] -= far[l] * x[l]
    x = x.conj()
    for l in reversed(range(len(v))):
        x[l] = (x[l] - near[l] * x[l + 1] - far[l] * x[l + 2]) * inverse[l]
    return x[:-2]
