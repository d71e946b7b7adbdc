"""The frame in which a model stands still, and the symmetries that its states can have."""

from __future__ import annotations

import cmath
import math
from typing import NamedTuple

import numpy as np
from numpy.typing import ArrayLike

from fpsolver.model import System, coupled_harmonics, require_model
from fpsolver.model.forcing import is_steady
from fpsolver.steady.fixed_field import EPSILON
from fpsolver.steady.noiseless import Complex

# Numbers that agree to this share are equal but for rounding: a lag of π, forcings that cancel.
_ROUNDED = 8 * EPSILON
# A moment below this share of the largest is zero by a symmetry.
ABSENT = 1e-7


class Drive(NamedTuple):
    """The forcings as a ``field[population, m − 1]``, in the frame that turns at ``frequency``."""

    frequency: float
    field: Complex


def steady_drive(model: System) -> Drive | None:
    """The steady forcing of ``model``, or None. Refuses a model that never comes to rest."""
    require_model(model)
    acting = [drive for drive in model.drives if drive.strength]
    if not acting:
        return None
    if any(drive.every and not is_steady(drive) for drive in acting):
        raise ValueError(
            "forcing switches on and off for ever, so there is no stationary state: orbit finds "
            "the state that repeats with it, and evolve follows any start"
        )
    if not all(map(is_steady, acting)):
        raise ValueError(
            "forcing holds a pulse, which has no stationary state: follow it with evolve, or ask "
            "for the state before and after it with model.replace(forcing=())"
        )
    rates = sorted({drive.frequency / drive.harmonic for drive in acting})
    if rates[-1] - rates[0] > _ROUNDED * abs(rates[0]):
        per = " per harmonic" * any(drive.harmonic > 1 for drive in acting)
        raise ValueError(
            f"forcing has several frequencies{per} ({', '.join(map(repr, rates))}), so it stands "
            "still in no frame and there is no stationary state: follow the model with evolve"
        )
    field = np.zeros((len(model.names), model.field_harmonics), complex)
    strengths = np.zeros(field.shape)
    for a, population in enumerate(model.populations.values()):
        for drive in population.forcing:
            field[a, drive.harmonic - 1] += cmath.rect(drive.strength, drive.phase)
            strengths[a, drive.harmonic - 1] += abs(drive.strength)
    field[abs(field) <= _ROUNDED * strengths] = 0
    return Drive(rates[0], field) if field.any() else None


def least_stride(model: System) -> int:
    """The greatest number that divides every harmonic of the coupling and the forcing."""
    forced = [drive.harmonic for drive in model.drives if drive.strength]
    return math.gcd(*coupled_harmonics(model), *forced) or 1


def has_mirror(model: System) -> bool:
    """Whether φ → −φ, in the frame that turns at μ, leaves the model as it is."""
    drive, rates = steady_drive(model), {member.mu for member in model.members}
    terms = np.append(model.unit_gains, drive.field if drive else [])
    same = len(rates | ({drive.frequency} if drive else set())) == 1
    return same and bool(np.all(abs(terms.imag) <= _ROUNDED * abs(terms)))


def turned(moments: Complex, moment: complex, m: int) -> Complex:
    """``moments`` after the turn of all phases that makes a ``moment`` of harmonic m positive."""
    unit = complex(moment.conjugate() / abs(moment))
    return moments * np.array([unit ** (k / m) for k in range(1, moments.shape[-1] + 1)])


def padded(model: System, moments: ArrayLike) -> Complex:
    """Z[population, m − 1] for every harmonic of the field."""
    given = np.reshape(moments, (len(model.names), -1))[:, : model.field_harmonics]
    Z = np.zeros((len(given), model.field_harmonics), complex)
    Z[:, : given.shape[1]] = given
    return Z


def upright(Z: Complex) -> Complex:
    """``Z`` turned so that the largest moment of the lowest harmonic present is positive."""
    k = int(np.argmax((abs(Z) > ABSENT * abs(Z).max()).any(axis=0)))
    return turned(Z, Z[abs(Z[:, k]).argmax(), k], k + 1)
