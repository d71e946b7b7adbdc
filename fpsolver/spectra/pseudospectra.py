"""Pseudospectra: how small a change of the matrix makes a given point an eigenvalue."""

import math
from collections.abc import Callable, Sequence
from dataclasses import dataclass
from typing import TYPE_CHECKING, Any

import numpy as np
from numpy.typing import NDArray

from fpsolver import checks
from fpsolver.model import Model, require_unforced
from fpsolver.result import Result, array, nested
from fpsolver.spectra.incoherence import checked_count, spectrum
from fpsolver.spectra.matrix import bands, checked_mode, dephasing_rate
from fpsolver.spectra.numerical import MAX_SIZE
from fpsolver.spectra.singular import smallest_singular_values
from fpsolver.spectra.spectrum import Spectrum

if TYPE_CHECKING:
    from matplotlib.axes import Axes

# A million points take a few minutes, and are more than a printed figure can show.
_MAX_POINTS = 1000
# The size is chosen up to this, which keeps the default grid to a few seconds.
_LARGEST_DEFAULT = 384
# Points are taken in blocks of about this many coefficients, 8 MB to an array.
_BLOCK = 2**19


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
