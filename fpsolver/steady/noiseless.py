"""Oscillators with neither drift nor noise, dφ/dt = δ + v(φ), in closed form.

With z = exp(iφ) and M harmonics, z^M (δ + v) is a polynomial. If it has roots on the unit circle
the oscillator locks at one. If not, its density is proportional to 1/(δ + v), and averages are sums
of residues inside the circle. A field lists H_1, H_2, … and must not vanish.
"""

import numpy as np
from numpy.typing import NDArray

Reals, Complexes = NDArray[np.float64], NDArray[np.complex128]
# A root this close to the unit circle is on it: a double root is off by √ε.
_ON_THE_CIRCLE = 1e-7
# A last harmonic below this share of the field changes nothing but the rounding.
_NEGLIGIBLE = 1e-16
# A small last harmonic costs the companion matrix digits, and this many Newton steps restore them.
_POLISHES = 2
# A longer step than this is at a double root, where it would do harm.
_LONGEST_POLISH = 1e-5


def locking_range(field: Complexes) -> Reals:
    """The least and the greatest δ that lock."""
    speeds = -_velocity(field, _turning_points(field))
    return np.array([speeds.min(), speeds.max()])


def has_several_wells(field: Complexes) -> bool:
    """Whether v(φ) falls over more than one stretch of its period."""
    return bool(field.any()) and len(_turning_points(field)) > 2


def mean_speed(field: Complexes, offsets: Reals) -> Reals:
    """2π over the period at each δ, or 0 where it locks."""
    _, residues, locked = _residues(field, offsets)
    return np.where(locked, 0, 1 / np.where(locked, 1, residues.sum(axis=1))).real


def moments(field: Complexes, offsets: Reals, count: int) -> Complexes:
    """E[exp(inφ)] for n = 1…``count`` at each δ.

    Several wells are filled by their slopes. That is one history among many, and serves only to
    carry a branch across such fields.
    """
    roots, residues, locked = _residues(field, offsets)
    on_circle = abs(abs(roots) - 1) <= _ON_THE_CIRCLE
    slopes = -_velocity(_derivative(field), np.where(on_circle, roots, 1)) / abs(field).sum()
    shares = np.where(locked[:, None], on_circle * np.maximum(slopes, 1e-100), residues)
    powers = np.where(shares != 0, roots, 0)[..., None] ** np.arange(1, count + 1)
    return np.einsum("jr,jrn->jn", shares / shares.sum(axis=1, keepdims=True), powers)


def _velocity(field: Complexes, z: Complexes) -> Reals:
    return (z.conj()[..., None] ** np.arange(1, len(field) + 1) @ field).imag


def _derivative(field: Complexes) -> Complexes:
    """The field whose velocity is dv/dφ."""
    return -1j * np.arange(1, len(field) + 1) * field


def _turning_points(field: Complexes) -> Complexes:
    (roots,), _ = _roots(_derivative(field), np.zeros(1))
    roots = roots[abs(abs(roots) - 1) <= _ON_THE_CIRCLE]
    return roots / abs(roots)


def _residues(field: Complexes, offsets: Reals) -> tuple[Complexes, Complexes, NDArray[np.bool_]]:
    """The roots at each δ, the residues of 1/(z (δ + v)) at those inside, and whether δ locks."""
    roots, leading = _roots(field, offsets)
    locked = abs(abs(roots) - 1).min(axis=1) <= _ON_THE_CIRCLE
    inside, degree = (abs(roots) < 1) & ~locked[:, None], roots.shape[1]
    # As a product of differences, the derivative stays consistent where two roots nearly meet.
    slopes = leading * np.prod(roots[:, :, None] - roots[:, None, :] + np.eye(degree), axis=2)
    return roots, inside * roots ** (degree // 2 - 1) / np.where(inside, slopes, 1), locked


def _roots(field: Complexes, offsets: Reals) -> tuple[Complexes, complex]:
    """The roots of z^M (δ + v) at each δ, and its leading coefficient."""
    field = field[: np.flatnonzero(abs(field) > _NEGLIGIBLE * abs(field).max())[-1] + 1]
    order, leading = len(field), -field[-1].conjugate() / 2j
    powers = np.tile(np.concatenate([field[::-1], [0], -field.conj()]) / 2j, (len(offsets), 1))
    powers[:, order] = offsets
    companion = np.tile(np.eye(2 * order, k=-1, dtype=complex), (len(offsets), 1, 1))
    companion[:, 0] = -powers[:, -2::-1] / leading
    roots, polynomial = np.linalg.eigvals(companion).T, np.polynomial.polynomial
    slopes = polynomial.polyder(powers.T)
    for _ in range(_POLISHES):
        with np.errstate(all="ignore"):
            step = polynomial.polyval(roots, powers.T, tensor=False)
            step /= polynomial.polyval(roots, slopes, tensor=False)
        roots = roots - np.where(abs(step) < _LONGEST_POLISH, step, 0)
    return roots.T, leading
