"""Oscillators with neither drift nor noise, dφ/dt = δ + v(φ), in closed form.

With z = exp(iφ) and M harmonics, z^M (δ + v) is a polynomial. If it has roots on the unit circle
the oscillator locks at one. If not, its density is proportional to 1/(δ + v), and averages are sums
of residues inside the circle. A field lists H_1, H_2, … and must not vanish.
"""

import numpy as np
from numpy.typing import NDArray

Real = NDArray[np.float64]
Complex = NDArray[np.complex128]
# A root this close to the unit circle is on it: a double root is off by √ε.
_ON_THE_CIRCLE = 1e-7
# A last harmonic below this share of the field changes nothing but the rounding.
_NEGLIGIBLE = 1e-16
# A small last harmonic costs the companion matrix digits, and this many Newton steps restore them.
_POLISHES = 2
# A longer step than this is at a double root, where it would do harm.
_LONGEST_POLISH = 1e-5


def locking_range(field: Complex) -> Real:
    """The least and the greatest δ that lock."""
    speeds = -_velocity(field, _turning_points(field)).real
    return np.array([speeds.min(), speeds.max()])


def has_several_wells(field: Complex) -> bool:
    """Whether v(φ) falls over more than one stretch of its period."""
    return bool(field.any()) and len(_turning_points(field)) > 2


class Noiseless:
    """One oscillator at each of the ``offsets`` δ."""

    def __init__(self, field: Complex, offsets: Real) -> None:
        self._field = field
        roots, self._residues, self._locked = _residues(field, offsets)
        self._roots, self._shares = _shares(field, roots, self._residues, self._locked)

    def mean_speed(self) -> Real:
        """2π over the period, or 0 where it locks."""
        periods = np.where(self._locked, 1, self._residues.sum(axis=1))
        return np.where(self._locked, 0, 1 / periods).real

    def moments(self, count: int) -> Complex:
        """z_n = E[exp(inφ)] for n = 1…``count``."""
        return _power_sums(self._shares, self._roots, count)[:, 1:]

    def by_field(self, weights: Real) -> tuple[Complex, Real]:
        """The slopes of Σ weight · z_m by Re H_1, Im H_1, …, and no rounding of their own."""
        field, roots, shares, locked = self._field, self._roots, self._shares, self._locked
        order, slope = len(field), _derivative(field)
        z = _power_sums(shares, roots, order)
        # Locked: a change dv moves the phase by −dv/v′. Drifting: it changes 1/(δ + v) by
        # −dv/(δ + v)². Either way z_m changes by the means of exp(ipφ) in a weight of their own.
        stiffness = np.maximum(-_velocity(slope, roots).real, _ON_THE_CIRCLE * abs(field).sum())
        squares = shares * self._residues
        bent = squares * self._residues * _velocity(_derivative(slope), roots)
        means = np.where(
            locked[:, None],
            _power_sums(shares / stiffness, roots, 2 * order),
            np.arange(2 * order + 1) * _power_sums(squares, roots, 2 * order)
            + _power_sums(bent, roots, 2 * order),
        )
        means = np.hstack([means, means[:, :0:-1].conj()])  # a negative p counts from the end
        m, k = np.ogrid[: order + 1, 1 : order + 1]
        lower, upper = means[:, m - k], means[:, m + k]
        pushes = np.stack([(lower - upper) / 2j, (lower + upper) / 2], -1).reshape(*z.shape, -1)
        drifting = z[:, :, None] * pushes[:, :1] - pushes
        slopes = np.where(locked[:, None, None], 1j * m * pushes, drifting)[:, 1:]
        return np.tensordot(weights, slopes, 1), np.zeros(order)


def _shares(
    field: Complex, roots: Complex, residues: Complex, locked: NDArray[np.bool_]
) -> tuple[Complex, Complex]:
    """Roots r and shares with E[exp(inφ)] = Σ share · r^n. Roots with no share are set to 1.

    Several wells are filled by their slopes. That is one history among many, and serves only to
    let Newton's method pass through such fields.
    """
    on_circle = abs(abs(roots) - 1) <= _ON_THE_CIRCLE
    slopes = -_velocity(_derivative(field), np.where(on_circle, roots, 1)).real / abs(field).sum()
    shares = np.where(locked[:, None], on_circle * np.maximum(slopes, 1e-100), residues)
    return np.where(shares != 0, roots, 1), shares / shares.sum(axis=1, keepdims=True)


def _power_sums(weights: Complex, roots: Complex, last: int) -> Complex:
    """Σ weight · root^p for p = 0…``last``."""
    return np.einsum("jr,jrp->jp", weights, roots[..., None] ** np.arange(last + 1))


def _velocity(field: Complex, z: Complex) -> Complex:
    """v, continued off the unit circle."""
    field = _trimmed(field)
    powers = z[..., None] ** np.arange(1, len(field) + 1)
    return ((1 / powers) @ field - powers @ field.conj()) / 2j


def _trimmed(field: Complex) -> Complex:
    return field[: np.flatnonzero(abs(field) > _NEGLIGIBLE * abs(field).max())[-1] + 1]


def _derivative(field: Complex) -> Complex:
    """The field whose velocity is dv/dφ."""
    return -1j * np.arange(1, len(field) + 1) * field


def _turning_points(field: Complex) -> Complex:
    (roots,), _ = _roots(_derivative(field), np.zeros(1))
    roots = roots[abs(abs(roots) - 1) <= _ON_THE_CIRCLE]
    return roots / abs(roots)


def _residues(field: Complex, offsets: Real) -> tuple[Complex, Complex, NDArray[np.bool_]]:
    """The roots at each δ, the residues of 1/(z (δ + v)) at those inside, and whether δ locks."""
    roots, leading = _roots(field, offsets)
    locked = abs(abs(roots) - 1).min(axis=1) <= _ON_THE_CIRCLE
    inside, degree = (abs(roots) < 1) & ~locked[:, None], roots.shape[1]
    # As a product of differences, the derivative stays consistent where two roots nearly meet.
    slopes = leading * np.prod(roots[:, :, None] - roots[:, None, :] + np.eye(degree), axis=2)
    return roots, inside * roots ** (degree // 2 - 1) / np.where(inside, slopes, 1), locked


def _roots(field: Complex, offsets: Real) -> tuple[Complex, complex]:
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
