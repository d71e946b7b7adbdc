"""The paper's model as one would write it with NumPy and SciPy. It shares no code with fpsolver."""

from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray
from scipy.integrate import solve_ivp
from scipy.special import ive


class Settings(NamedTuple):
    n_max: int
    size: int
    tol: float
    absorbing: bool = False


def solve(K: float, gamma: float, times: NDArray, settings: Settings) -> NDArray[np.complex128]:
    """Z at ``times``, for σ = 1, from a von Mises density of concentration 1."""
    n_max, size, tol, absorbing = settings
    n, l = np.arange(n_max + 1)[:, None], np.arange(size)
    rate = -gamma * l + 0j * n
    if absorbing:
        rate -= n * np.sqrt(size) * (l / size) ** 12 + K / 2 * n_max * (n / n_max) ** 16
    hopping, half = 1j * n * np.sqrt(l[1:]), n / 2 + 0j

    def slope(_: float, flat: NDArray) -> NDArray:
        c = flat.reshape(n_max + 1, size)
        H = K * c[1, 0]
        change = rate * c
        change[:, 1:] += hopping * c[:, :-1]
        change[:, :-1] += hopping * c[:, 1:]
        change[1:] += (H * half[1:]) * c[:-1]
        change[:-1] -= (H.conjugate() * half[:-1]) * c[1:]
        return change.ravel()

    start = np.where(l == 0, ive(n, 1) / ive(0, 1), 0j).ravel()
    solution = solve_ivp(slope, (0, times[-1]), start, "DOP853", times, rtol=tol, atol=tol)
    return solution.y[size]
