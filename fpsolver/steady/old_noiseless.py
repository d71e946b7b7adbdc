"""Oscillators with neither drift nor noise, dφ/dt = δ + v(φ), in closed form.

With z = exp(iφ) and M harmonics, z^M (δ + v) is a polynomial. If it has roots on the unit circle
the oscillator locks at one. If not, its density is proportional to 1/(δ + v), and averages are sums
of residues inside the circle. A field lists H_1, H_2, … and must not vanish.
"""

import numpy as np
from numpy.typing import NDArray

Reals = NDArray[np.float64]
Complexes = NDArray[np.complex128]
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
    speeds = -_velocity(field, _turning_points(field)).real
    return np.array([speeds.min(), speeds.max()])


def has_several_wells(field: Complexes) -> bool:
    """Whether v(φ) falls over more than one stretch of its period."""
    return bool(field.any()) and len(_turning_points(field)) > 2


def mean_speed(field: Complexes, offsets: Reals) -> Reals:
    """2π over the period at each δ, or 0 where it locks."""
    _, residues, locked = _residues(field, offsets)
    return np.where(locked, 0, 1 / np.where(locked, 1, residues.sum(axis=1))).real


def moments(field: Complexes, offsets: Reals, count: int) -> Complexes:
    """E[exp(inφ)] for n = 1…``count`` at each δ."""
    roots, shares = _shares(field, *_residues(field, offsets))
    return _power_sums(shares, roots, count)[:, 1:]


def linearised(field: Complexes, offsets: Reals) -> tuple[Complexes, Complexes]:
    """z_m of each harmonic at each δ, and along a last axis its slopes by Re H_1, Im H_1, …"""
    roots, residues, locked = _residues(field, offsets)
    roots, shares = _shares(field, roots, residues, locked)
    order, slope = len(field), _derivative(field)
    z = _power_sums(shares, roots, order)
    # Locked: a change dv moves the phase by −dv/v′. Drifting: it changes 1/(δ + v) by
    # −dv/(δ + v)². Either way z_m changes by the means of exp(ipφ) in a weight of their own.
    shifts = shares / np.maximum(-_velocity(slope, roots).real, _ON_THE_CIRCLE * abs(field).sum())
    squares = shares * residues
    bent = squares * residues * _velocity(_derivative(slope), roots)
    means = np.where(
        locked[:, None],
        _power_sums(shifts, roots, 2 * order),
        np.arange(2 * order + 1) * _power_sums(squares, roots, 2 * order)
        + _power_sums(bent, roots, 2 * order),
    )
    means = np.hstack([means, means[:, :0:-1].conj()])  # a negative p counts from the end
    m, k = np.ogrid[: order + 1, 1 : order + 1]
    lower, upper = means[:, m - k], means[:, m + k]
    pushes = np.stack([(lower - upper) / 2j, (lower + upper) / 2], axis=-1).reshape(*z.shape, -1)
    drifting = z[:, :, None] * pushes[:, :1] - pushes
    return z[:, 1:], np.where(locked[:, None, None], 1j * m * pushes, drifting)[:, 1:]


def _shares(
    field: Complexes, roots: Complexes, residues: Complexes, locked: NDArray[np.bool_]
) -> tuple[Complexes, Complexes]:
    """Roots r and shares with E[exp(inφ)] = Σ share · r^n. Roots with no share are set to 1.

    Several wells are filled by their slopes. That is one history among many, and serves only to
    let Newton's method pass through such fields.
    """
    on_circle = abs(abs(roots) - 1) <= _ON_THE_CIRCLE
    slopes = -_velocity(_derivative(field), np.where(on_circle, roots, 1)).real / abs(field).sum()
    shares = np.where(locked[:, None], on_circle * np.maximum(slopes, 1e-100), residues)
    return np.where(shares != 0, roots, 1), shares / shares.sum(axis=1, keepdims=True)


def _power_sums(weights: Complexes, roots: Complexes, last: int) -> Complexes:
    """Σ weight · root^p for p = 0…``last``."""
    return np.einsum("jr,jrp->jp", weights, roots[..., None] ** np.arange(last + 1))


def _velocity(field: Complexes, z: Complexes) -> Complexes:
    """v, continued off the unit circle."""
    field = _trimmed(field)
    powers = z[..., None] ** np.arange(1, len(field) + 1)
    return ((1 / powers) @ field - powers @ field.conj()) / 2j


def _trimmed(field: Complexes) -> Complexes:
    return field[: np.flatnonzero(abs(field) > _NEGLIGIBLE * abs(field).max())[-1] + 1]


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
    field = _trimmed(field)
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
