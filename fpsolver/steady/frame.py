"""The rotating frame in which a model's forcing stands still."""

import cmath
from typing import NamedTuple

import numpy as np

from fpsolver.model import Model, require_model

# Forcings that cancel to this share of their strengths cancel exactly, but for rounding.
_CANCELLED = 8 * np.finfo(float).eps


class Drive(NamedTuple):
    """The sum of the forcings, ``strength`` · sin(``frequency`` · t + ``phase`` − φ)."""

    strength: float
    frequency: float
    phase: float


def steady_drive(model: Model) -> Drive | None:
    """The one steady forcing of ``model``, or None. Refuses a model that never comes to rest."""
    require_model(model)
    acting = [forcing for forcing in model.forcing if forcing.strength != 0]
    if any(forcing.stop is not None for forcing in acting):
        raise ValueError(
            "forcing holds a pulse, which has no stationary state: follow it with evolve, or ask "
            "for the state before and after it with model.replace(forcing=())"
        )
    frequencies = sorted({forcing.frequency for forcing in acting})
    if len(frequencies) > 1:
        raise ValueError(
            f"forcing has several frequencies ({', '.join(map(repr, frequencies))}), so it stands "
            "still in no frame and there is no stationary state: follow the model with evolve"
        )
    total = sum(cmath.rect(forcing.strength, forcing.phase) for forcing in acting)
    if abs(total) <= _CANCELLED * sum(abs(forcing.strength) for forcing in acting):
        return None
    return Drive(abs(total), frequencies[0], cmath.phase(total))
