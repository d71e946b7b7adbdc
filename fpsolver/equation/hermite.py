"""The normalised Hermite polynomials h_l = He_l/√(l!), orthonormal under the unit Gaussian."""

import math

import numpy as np
from numpy.typing import NDArray

from fpsolver.model import Model

# A density that the basis can hold falls at least as fast as exp(−x²/4): 5e-19 at this |x|.
REACH = 13.0
# Coefficients that cancel to a density of order 1 lose digits; larger ones would leave under nine.
LARGEST = 1e6


def unrepresentable(reason: str) -> ValueError:
    return ValueError(
        f"the Hermite basis cannot represent this initial condition: {reason}. Use "
        'engine="dedalus" with basis="chebyshev", or particles'
    )


def relative_to(model: Model, mean: float, spread: float) -> tuple[float, float]:
    """A Gaussian's mean and spread in x = (f − μ)/σ, if the basis can hold that Gaussian."""
    if model.sigma == 0:
        if mean != model.mu or spread != 0:
            raise unrepresentable("with sigma = 0 it holds no frequency but mu")
        return 0.0, 1.0
    shift, scale = (mean - model.mu) / model.sigma, spread / model.sigma
    if scale * scale >= 2:
        raise unrepresentable(
            f"the frequency_spread, {spread:g}, must be below √2 sigma = "
            f"{math.sqrt(2) * model.sigma:g}"
        )
    # The coefficients have a norm of about exp(shift² / 2(2 − scale²)).
    if shift * shift > 2 * (2 - scale * scale) * math.log(LARGEST):
        raise unrepresentable(
            f"the frequency_mean, {mean:g}, is too far from mu ({abs(shift):.3g} sigma)"
        )
    return shift, scale


def _recurrence(first: NDArray[np.float64], x: NDArray[np.float64], size: int) -> NDArray:
    """first · h_l(x), with l along a new first axis."""
    values = np.empty((size, *x.shape))
    previous, values[0] = np.zeros_like(x), first
    for l in range(1, size):
        values[l] = (x * values[l - 1] - math.sqrt(l - 1) * previous) / math.sqrt(l)
        previous = values[l - 1]
    return values


def polynomials(x: NDArray[np.float64], size: int) -> NDArray[np.float64]:
    """h_l(x), shaped (size, len(x))."""
    return _recurrence(np.ones_like(x), x, size)


def functions(x: NDArray[np.float64], size: int) -> NDArray[np.float64]:
    """h_l(x) times the unit Gaussian, shaped (size, len(x)). A density is a sum of these."""
    x = np.clip(x, -1e3, 1e3)  # the Gaussian is exactly 0 long before; this keeps x² finite
    return _recurrence(np.exp(-x * x / 2) / math.sqrt(2 * math.pi), x, size)


def gaussian_coefficients(mean: float, spread: float, size: int) -> NDArray[np.float64]:
    """E[h_l(x)] for a Gaussian x. They decay if spread < √2."""
    values = [0.0, 1.0]
    for l in range(1, size):
        earlier = (spread * spread - 1) * math.sqrt(l - 1) * values[-2]
        values.append((mean * values[-1] + earlier) / math.sqrt(l))
    return np.array(values[1:])


def change_of_variable(shift: float, scale: float, size: int, old_size: int) -> NDArray[np.float64]:
    """The matrix T in h_l(shift + scale·x) = Σ_j T[l,j] h_j(x), shaped (size, old_size).

    From the generating function, T[l,j] = √binomial(l, j) · scale^j · g[l−j], where g holds the
    coefficients of the Gaussian with mean ``shift`` and spread ``scale``.
    """
    matrix = np.zeros((size, old_size))
    column = gaussian_coefficients(shift, scale, size)
    for j in range(min(size, old_size)):
        matrix[j:, j] = column
        column = column[:-1] * scale * np.sqrt(np.arange(j + 1, size) / (j + 1))
    return matrix
