"""The critical coupling, in closed form or from the matrix."""

import numpy as np

from fpsolver import checks
from fpsolver.errors import ConvergenceError
from fpsolver.model import Model
from fpsolver.spectra.matrix import bands, needs_absorption
from fpsolver.theory.threshold import (
    Threshold,
    active_harmonics,
    crossing,
    first_of,
    first_threshold,
)

# With absorbing tails 128 functions are enough, unless a lag is close to π/2.
_SIZES = tuple(2**power for power in range(5, 15))
# Two sizes in a row must agree to this. Convergence is spectral, so the larger is then far better.
_AGREEMENT = 1e-11


def critical_coupling(model: Model, method: str = "exact") -> float:
    """The smallest positive K at which incoherence is unstable. ``model.K`` is ignored.

    In the paper's model Kc = 2/χ(0). It falls from σ√(8/π) at γ = 0 to 2σ²/γ for fast drift,
    and is 2D for σ = 0. With several harmonics it is the least of their thresholds.

    ``method`` "exact" uses the closed form. "matrix" finds where the leading eigenvalue of the
    truncated matrix crosses the imaginary axis, and agrees with it to 1e-10 unless a lag is within
    1e-4 of ±π/2.
    """
    checks.choice("method", method, ["exact", "matrix"])
    return (first_threshold if method == "exact" else matrix_threshold)(model).K


def matrix_threshold(model: Model) -> Threshold:
    """The first instability of the matrices, with nothing taken from the closed form."""
    return first_of([_converged_crossing(model, m) for m in active_harmonics(model)])


def _converged_crossing(model: Model, m: int) -> Threshold:
    uncoupled = model.replace(K=0)
    coarse = _matrix_crossing(uncoupled, m, _SIZES[0])
    for size in _SIZES[1:]:
        fine = _matrix_crossing(uncoupled, m, size)
        if (change := abs(fine.K / coarse.K - 1)) < _AGREEMENT:
            return fine
        coarse = fine
    raise ConvergenceError(
        f"the matrix threshold of mode {m} still changes by {change:.1e} (relative) at size "
        f"{size}: use method='exact'"
    )


def _matrix_crossing(uncoupled: Model, m: int, size: int) -> Threshold:
    """The coupling has rank one, so A + k e₀e₀ᵀ has the eigenvalue λ if k e₀ᵀ(λ − A)⁻¹e₀ = 1.

    One tridiagonal solve thus gives the K that puts an eigenvalue at a point of the axis.
    """
    from scipy.linalg.lapack import zgtsv

    diagonal, hopping = bands(uncoupled, m, size, absorbing=needs_absorption(uncoupled, m))
    first = np.eye(size, 1)

    def resolvent(rate: complex) -> complex:
        *_, solution, _ = zgtsv(-hopping[1:], rate - diagonal, hopping[1:], first)
        return complex(solution[0, 0])

    return crossing(uncoupled, m, resolvent)
