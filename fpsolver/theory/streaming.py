"""What becomes of a Fourier mode among uncoupled oscillators.

After a time τ, mode n is a ripple exp(i·n·memory·x) in x = (f − μ)/σ, which the Hermite basis holds
near l = (n·memory)². Drift and noise have by then shrunk it by exp(−n²·fading).
"""

import numpy as np
from numpy.typing import ArrayLike, NDArray

from fpsolver.model import Model

# Below this γτ the closed form of the fading cancels, and its first term is right to 1%.
_EARLY = 0.01


def memory(model: Model, age: ArrayLike) -> NDArray[np.float64]:
    """σ ∫₀^τ exp(−γt) dt."""
    age = np.asarray(age, float)
    return model.sigma * (-np.expm1(-model.gamma * age) / model.gamma if model.gamma else age)


def fading(model: Model, age: ArrayLike) -> NDArray[np.float64]:
    """Half the variance of the phase among oscillators that have one frequency now."""
    age = np.asarray(age, float)
    drift = model.gamma * age
    late = np.maximum(drift, _EARLY)
    share = (late + np.expm1(-late) - np.expm1(-late) ** 2 / 2) / late**2
    return model.D * age + (model.sigma * age) ** 2 * np.where(drift < _EARLY, drift / 3, share)
