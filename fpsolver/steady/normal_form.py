"""The weakly nonlinear expansion about incoherence, to third order.

Let mode m go unstable at Kc with the eigenvalue iω, the moments Z_m = A z and the fields A H. With
the resolvents S_n = (inω/m − L_n)⁻¹ of its uncoupled modes, each population has, order by order,

    u_m  = (m/2) H S_m e₀,
    u_2m = m S_2m (H u_m + H_2m e₀),                  where H_2m comes from every u_2m[0],
    N    = (m/2) [S_m (H_2m u_−m − conj(H) u_2m)]₀.

Projected on the left null vector of the dispersion relation, N gives the ``cubic`` in

    dA/dt = (iω + ``linear`` (K − Kc)/Kc + ``cubic`` |A|²) A.
"""

from __future__ import annotations

import math
from collections.abc import Callable
from functools import cache
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from fpsolver.equation.operator import Operator
from fpsolver.errors import ConvergenceError
from fpsolver.model import Model, System, phase_decay
from fpsolver.numerics.refinement import Levels, refine
from fpsolver.theory.factors import Complex, centres, mode_gains
from fpsolver.theory.threshold import Threshold, critical_space

_EPSILON = math.ulp(1.0)
# Sizes are 2^level. One harmonic needs the first; a second one, under slow drift and little noise,
# needs about 10 (σ/γ)^(2/3) functions.
_FIRST_LEVEL, _LAST_LEVEL = 7, 20
# The relative error sought for the cubic term, and the worst that is returned.
_SOUGHT, _ACCEPTED = 1e-12, 1e-6
# The rounding of N and χ′, in units of ε. Under slow drift the sums over l are long and cancel,
# which adds the second number times their length^1.5. Both are measured, with room to spare.
_ROUNDINGS, _ROUNDINGS_OF_SUMS = 64, 4
# Terms below this share of the largest do not count towards that length.
_FADED = 1e-3
# Mode 2m goes unstable together with mode m if their thresholds agree to this share.
_RESONANT = 1e-12
# A sum that has cancelled to this share of its terms is 0: rounding splits a double root that far.
_CANCELLED = 1e-7
# Among patterns of one frequency, a branch is sought from this many mixtures.
_MIXTURES = 4


class NormalForm(NamedTuple):
    """The terms of the module's equation, for a ``pattern`` z of norm 1.

    The branch has (K − Kc)/Kc = ``bend`` |A|². That is infinite where the amplitude grows more
    slowly than a square root, and NaN where the expansion does not apply. ``colliding`` says that
    two eigenvalues meet on the axis, so that only the ratio of the two terms has a meaning.
    """

    pattern: Complex
    linear: complex
    cubic: complex
    bend: float
    error: float = 0.0
    colliding: bool = False


class _Terms(NamedTuple):
    """One number for each population, for a pattern of field H beside one of field H′.

    Z_2m = ``driven`` H H′ + ``echo`` H_2m, and N = conj(H′) (``direct`` H H′ + ``mixed`` H_2m).
    ``mixed`` has a further part ``singular``/D where D is 0. ``slope`` is −χ′.
    """

    driven: Complex
    echo: Complex
    direct: Complex
    mixed: Complex
    singular: Complex
    slope: Complex
    length: Complex


def normal_form(model: System, threshold: Threshold, other: Threshold | None = None) -> NormalForm:
    """With an ``other`` threshold at the same K, ``cubic`` multiplies that pattern's |A|²."""
    at = cache(lambda level: _expanded(model, threshold, other or threshold, 2**level))

    def assess(levels: Levels) -> tuple[tuple[NormalForm, float], float]:
        form = at(levels[0])
        if not math.isfinite(form.bend):
            return (form, 0.0), 0.0
        change = abs(form.bend - at(levels[0] - 1).bend)
        return (form, change), change and change / max(_SOUGHT * abs(form.bend), form.error)

    (form, change), (level,), _ = refine(assess, (_FIRST_LEVEL,), lambda at: at[0] <= _LAST_LEVEL)
    if change > max(_ACCEPTED * abs(form.bend), form.error):
        raise ConvergenceError(
            f"kappa reached a relative error of {change / abs(form.bend):.1g} with {2**level} "
            "modes: with a second harmonic it tends to 0 with gamma and D, so raise one or set "
            "gamma to 0"
        )
    return form._replace(error=form.error + change)


def _expanded(model: System, threshold: Threshold, other: Threshold, size: int) -> NormalForm:
    K, m = threshold[:2]
    own = cache(_terms)
    peaks = zip(model.members, centres(model, m).tolist(), strict=True)
    rows = [
        own(each, m, threshold.frequency - at, other.frequency - at, size) for each, at in peaks
    ]
    terms = _Terms(*np.array(rows).T)
    gains, second_gains = (2 / n * K * mode_gains(model, n) for n in (m, 2 * m))
    loop = np.eye(len(gains)) - terms.echo[:, None] * second_gains
    gap = np.linalg.svd(loop, compute_uv=False)[-1]
    second = second_gains @ np.linalg.inv(
        loop + (gap < _RESONANT) * 2 * _RESONANT * np.eye(len(loop))
    )

    def parts(z: Complex, z_other: Complex) -> Complex:
        """N in its two regular parts, and the part that is infinite."""
        H, H_other = gains @ z, gains @ z_other
        H_2m = second @ (terms.driven * H * H_other)
        return H_other.conj() * [
            terms.direct * H * H_other,
            terms.mixed * H_2m,
            terms.singular * H_2m,
        ]

    right, left, separation = critical_space(model, threshold)
    z = (
        right[0]
        if len(right) == 1
        else _branching_pattern(right, left, lambda z: parts(z, z).sum(axis=0))
    )
    w = left.T @ (left @ z).conj() if len(right) > 1 else left[0]
    N = w * parts(z, z if other is threshold else critical_space(model, other)[0][0])
    overlap, slopes = w @ z, w * terms.slope * (m / 2 * gains @ z)
    if abs(overlap) < _CANCELLED * (abs(w) @ abs(z)) or np.isnan(z).any():
        return NormalForm(right[0], math.nan, math.nan, math.nan)
    cancellation = abs(slopes).sum() / (abs(slopes.sum()) or math.ulp(0))
    colliding = bool(cancellation > 1 / _CANCELLED)
    linear = complex(1 if colliding else overlap / slopes.sum())
    singular = abs(N[2].sum()) > _RESONANT * abs(N[0]).sum() / abs(terms.slope).max() ** 0.5
    ratio = complex((N[2].sum() if singular else N[:2].sum()) / overlap)
    bend = -(ratio * linear).real / linear.real
    resonant = gap < _RESONANT and abs(N[1]).sum() * math.sqrt(_RESONANT) > abs(N[0]).sum()
    if singular or resonant:
        return NormalForm(z, linear, math.nan, math.copysign(math.inf, bend))
    rounding = _EPSILON * (_ROUNDINGS + _ROUNDINGS_OF_SUMS * terms.length.real.max() ** 1.5)
    rounding += 10 * threshold.error / abs(K) * (len(z) > 1)
    error = rounding / separation * abs(N[:2]).sum() / abs(overlap)
    error /= min(gap, 1) if gap >= _RESONANT else 1
    if abs(ratio.imag) > error:  # then the phase of ``linear`` counts too
        error *= cancellation**2
    return NormalForm(
        z, linear, ratio * linear, bend, float(error * abs(linear / linear.real) ** 2), colliding
    )


def _terms(member: Model, m: int, omega: float, other: float, size: int) -> list[Any]:
    """One population's ``_Terms``, for frequencies that are seen from its own μ."""
    first, second = (Operator.fourier_mode(member, n, size, True).block() for n in (m, 2 * m))
    unit, alone = np.eye(1, size)[0], omega == other
    right = first.solve(1j * omega, unit)
    beside = right if alone else first.solve(1j * other, unit)
    left = right * (-1.0) ** np.arange(size)  # row 0 of S_m
    driven = m * m / 2 * second.solve(1j * (omega + other), right if alone else right + beside)
    echo = m * second.solve(1j * (omega + other), unit)
    mirrored, singular = complex(np.vdot(beside, right)), 0.0
    if member.gamma == 0 < member.sigma:  # that sum in closed form, with no tail to resolve
        total, rate = (
            right[0] + beside[0].conjugate(),
            2 * phase_decay(member, m) + 1j * (omega - other),
        )
        if rate:
            mirrored = total / rate
        elif total.real > _RESONANT * abs(right[0]):  # or else no oscillator is near resonance
            mirrored, singular = 0, total.real
    mixed = (m / 2) ** 2 * mirrored - m / 2 * (left @ echo)
    length = np.count_nonzero(abs(right) > _FADED * abs(right).max())
    return [driven[0], echo[0], -m / 2 * (left @ driven), mixed, singular, left @ right, length]


def _branching_pattern(
    right: Complex, left: Complex, cubic: Callable[[Complex], Complex]
) -> Complex:
    """Of the mixtures of ``right``, one that the cubic term pushes only along itself.

    Each such mixture starts a branch. This is the steepest that is found, or NaN if none is.
    """
    from scipy.optimize import least_squares

    projection = np.linalg.pinv(left @ right.T) @ left

    def push(x: NDArray[np.float64]) -> tuple[Complex, complex, NDArray[np.float64]]:
        c = (c := x[::2] + 1j * x[1::2]) / np.linalg.norm(c @ right)
        total = projection @ cubic(c @ right)
        along = np.vdot(c, total) / np.vdot(c, c)
        return c @ right, along, (total / along - c).view(float)

    starts = np.random.default_rng(0).normal(size=(_MIXTURES, 2 * len(right)))
    tight = dict.fromkeys(["xtol", "ftol", "gtol"], 1e-15)
    ends = [push(least_squares(lambda x: push(x)[2], x, max_nfev=100, **tight).x) for x in starts]
    found = [(abs(along), z) for z, along, across in ends if abs(across).max() < _RESONANT]
    return min(found, key=lambda each: each[0])[1] if found else right[0] * np.nan
