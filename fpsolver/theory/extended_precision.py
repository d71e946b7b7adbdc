"""Eigenvalues of one Fourier mode in extended precision, rounded once at the end.

Double precision places a root to 1e-12, and two that collide to 1e-7. Here each is refined on a
second evaluation of χ, from the model's parameters as given. The symbols are those of
``dispersion``.
"""

import math
import threading
from collections.abc import Iterator
from contextlib import contextmanager
from functools import cache
from typing import Any, NamedTuple

import numpy as np
from flint import acb, arb, ctx

from fpsolver.errors import ConvergenceError
from fpsolver.model import Model
from fpsolver.model.coupling import right_angle
from fpsolver.theory.dispersion import Dispersion, Points
from fpsolver.theory.susceptibility import FAST_DRIFT, path_end

# χ is good to this many bits, so that even a double root keeps more than a float holds.
_BITS = 128
# The secant method stops at this relative step, 1e5 times below the rounding to a float.
_LAST_STEP = 2.0**-70
# It converges linearly to a double root, and then needs about 1.5 steps per bit.
_ITERATIONS = 200
# The integrand is followed down to exp(−100), which takes 40 turns at most. The rule's own error
# is then below 1e-40.
_LAST_EXPONENT = 100.0
_NODES = 144
# Roots closer than this share of Dispersion.length may have been confused in double precision.
_CLUSTER = 1e-4

# FLINT has one precision for the whole process.
_LOCK = threading.RLock()


class Root(NamedTuple):
    """An eigenvalue, and log |Σ_l c_l²| for its eigenvector with c_0 = 1."""

    eigenvalue: complex
    log_overlap: float


@contextmanager
def _precision(bits: int) -> Iterator[None]:
    with _LOCK:
        before, ctx.prec = ctx.prec, bits
        try:
            yield
        finally:
            ctx.prec = before


def ladder(model: Model, n: int, count: int) -> list[Root]:
    """−γl − n²(σ²/γ + D), the eigenvalues of a mode with no coupling."""
    with _precision(_BITS):
        gamma, spread = arb(model.gamma), n * arb(model.sigma)
        top = -(spread**2) / gamma - n * n * arb(model.D)
        return [
            Root(complex(float(top - l * gamma)), -_log_residue(gamma / spread, l))
            for l in range(count)
        ]


def refine(model: Model, n: int, function: Dispersion, roots: Points) -> list[Root]:
    """The eigenvalues of mode n > 0 that belong to the approximate ``roots`` of ``function``."""
    # s = 1/g² + z/g and the sum z + 1/g must hold z to full precision at any drift.
    spare = 64 + 3 * abs(math.frexp(function.drift)[1])
    with _precision(_BITS + spare):
        spread = n * arb(model.sigma)
        weight, lag = model.coupling.weights[n - 1], model.coupling.lags[n - 1]
        g = (model.gamma / spread).mid()
        phase = acb(right_angle(lag) or acb(0, -lag).exp())
        k = (n * arb(model.K) * weight / (2 * spread) * phase).mid()
        done: list[Any] = []
        results = []
        for start in roots:
            z, log_overlap = _refine_one(function, g, k, complex(start), done)
            done.append(z)
            if not function.gain.imag and abs(z.imag) < 64 * _tolerance(function, z):
                z = acb(z.real)
            results.append(Root(complex(z * spread - n * n * arb(model.D)), log_overlap))
        return results


def _tolerance(function: Dispersion, z: Any) -> float:
    return _LAST_STEP * (abs(complex(z)) + 1 / max(1.0, function.drift))


def _refine_one(
    function: Dispersion, g: Any, k: Any, start: complex, done: list[Any]
) -> tuple[Any, float]:
    """The secant method, with the nearest pole and the neighbours already found divided out."""
    length = float(function.length(start))
    index = float(function.pole_index(start))
    pole = None if math.isnan(index) else -1 / g - int(index) * g
    twins = [z for z in done if abs(complex(z) - start) < _CLUSTER * length]

    def deflated(z: Any) -> Any:
        value = (1 - k * _susceptibility(z, g)) * (1 if pole is None else z - pole)
        return (value / math.prod(z - twin for twin in twins)).mid()

    # Complex offsets keep the iterates off the poles, and let them leave the real axis.
    offset = acb(0.6, 0.8)
    old, z = (acb(start) + share * length * offset for share in (-2e-14, 1e-14))
    old_value = deflated(old.mid())
    for _ in range(_ITERATIONS):
        value = deflated(z.mid())
        slope = ((value - old_value) / (z - old)).mid()
        old, old_value, z = z, value, (z - value / slope).mid()
        if not abs(complex(z) - start) < 100 * _CLUSTER * length:
            break
        tolerance = _tolerance(function, z)
        if abs(complex(z - old)) < tolerance:
            slope *= math.prod(z - twin for twin in twins)
            if pole is None or abs(complex(z - pole)) > 1e6 * tolerance:
                overlap = k * slope / (1 if pole is None else z - pole)
                return z, float(abs(overlap).mid().log())
            return z, 2 * float(abs(slope).mid().log()) - _log_residue(g, int(index))
        z = (z + 1e-6 * tolerance * offset).mid()
    raise ConvergenceError(
        f"the root of the dispersion relation near {start:.6g} (in units of n sigma) did not "
        "settle in extended precision: ask for a smaller count, or use method='matrix'"
    )


def _log_residue(g: Any, j: int) -> float:
    """log |exp(a) (−a)^j / j!|, the residue of χ at its pole j."""
    return float(1 / g**2 - 2 * j * g.log()) - math.lgamma(j + 1)


def _susceptibility(z: Any, g: Any) -> Any:
    """χ(z), anywhere in the plane."""
    if g >= FAST_DRIFT:
        return _kummer(z, g)
    if z.real >= 0:
        return _integral(z, g)
    if g == 0:
        growth = (2 * arb.pi()).sqrt() * (z * z / 2).exp()
    else:
        a = 1 / g**2
        s = a + z / g
        growth = (a - s * a.log() + s.lgamma()).exp() / g
    return growth - _integral(-z, -g)


def _kummer(z: Any, g: Any) -> Any:
    """M(1, 1 + s, a)/(gs), at a precision that ball arithmetic shows to be enough."""
    for doublings in range(7):
        with _precision(ctx.prec << doublings):
            a = 1 / g**2
            s = a + z / g
            value = acb(a).hypgeom_1f1(1, 1 + s) / (g * s)
        if value.rel_accuracy_bits() >= _BITS:
            return value
    return acb("nan")


@cache
def _unit_rule() -> list[tuple[Any, Any]]:
    with _precision(2 * _BITS):
        rule = (arb.legendre_p_root(_NODES, j, weight=True) for j in range(_NODES))
        return [(((node + 1) / 2).mid(), (weight / 2).mid()) for node, weight in rule]


def _integral(z: Any, g: Any) -> Any:
    """χ for Re z ≥ 0 and slow drift of either sign."""
    end = acb(complex(path_end(np.complex128(complex(z)), _LAST_EXPONENT)))
    total = acb(0)
    for node, weight in _unit_rule():
        t = end * node
        memory = t * t / 2 if g == 0 else (g * t + (-g * t).expm1()) / (g * g)
        total += weight * (-z * t - memory).exp()
    return end * total
