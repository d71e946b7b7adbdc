"""Eigenvalues of one Fourier mode in extended precision, rounded once at the end.

Double precision places a root to 1e-12, and two that collide to 1e-7. Here each is refined on a
second evaluation of χ, from the model's parameters as given. The symbols are those of
``dispersion``.
"""

import math
import threading
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from functools import cache
from typing import Any, NamedTuple

import numpy as np
from flint import acb, acb_mat, arb, ctx

from fpsolver.errors import ConvergenceError
from fpsolver.model import System
from fpsolver.model.coupling import right_angle
from fpsolver.theory.dispersion import Dispersion, Peak, Points
from fpsolver.theory.factors import Factor, mean_frequency
from fpsolver.theory.susceptibility import FAST_DRIFT, path_end

# χ is good to this many bits, so that even a double root keeps more than a float holds.
_BITS = 128
# The secant method stops at this relative step, 1e5 times below the rounding to a float.
_LAST_STEP = 2.0**-70
# It converges linearly to a cluster of k roots, and then needs about k steps per bit.
_ITERATIONS = 600
# The integrand is followed down to exp(−100), which takes 40 turns at most. The rule's own error
# is then below 1e-40.
_LAST_EXPONENT = 100.0
_NODES = 144
# Roots closer than this share of Dispersion.length may have been confused in double precision.
_CLUSTER = 1e-4
# A trial change of the gains is this many times their error, as it may miss the worst direction.
_SAFETY = 4.0

# FLINT has one precision for the whole process.
_LOCK = threading.RLock()


class Root(NamedTuple):
    """An eigenvalue, and the error that it has from the gains.

    ``log_overlap`` is log |Σ_l c_l²| for its eigenvector with c_0 = 1, in a population on its own.
    """

    eigenvalue: complex
    log_overlap: float = math.nan
    error: float = 0.0


@contextmanager
def _precision(bits: int) -> Iterator[None]:
    with _LOCK:
        before, ctx.prec = ctx.prec, bits
        try:
            yield
        finally:
            ctx.prec = before


def ladder(model: System, a: int, n: int, count: int) -> list[Root]:
    """−γl − n²σ²/γ from the centre of its peak: the eigenvalues of population a if uncoupled."""
    member = model.members[a]
    with _precision(_BITS):
        gamma, spread = arb(member.gamma), n * arb(member.sigma)
        top = _centre(model, a, n) - spread**2 / gamma
        return [
            Root(complex(top - l * gamma), -_log_residue(gamma / spread, l)) for l in range(count)
        ]


class Relation:
    """The dispersion relation of one factor of mode n > 0, in z = (λ − ``origin``)/``unit``.

    The origin is the centre of the least noisy peak. ``rounded`` is the same in double precision.
    """

    def __init__(self, model: System, n: int, factor: Factor) -> None:
        members = [model.members[a] for a in factor.populations]
        self.unit = n * max(each.sigma for each in members) or abs(model.K * factor.gains).max()
        # s = 1/g² + z/g and the sum z + 1/g must hold z to full precision at any drift.
        drifts = [each.gamma / (n * each.sigma) for each in members if each.sigma]
        self._bits = _BITS + 64 + 3 * max((abs(math.frexp(g)[1]) for g in drifts), default=0)
        with _precision(self._bits):
            centres = [_centre(model, a, n) for a in factor.populations]
            self._origin = max(centres, key=lambda centre: centre.real.mid())
            self._peaks = [
                Peak(
                    (each.gamma / (n * arb(each.sigma))).mid() if each.sigma else arb(0),
                    (n * arb(each.sigma) / self.unit).mid(),
                    ((centre - self._origin) / self.unit).mid(),
                )
                for each, centre in zip(members, centres, strict=True)
            ]
            self._coupling = arb(model.K) / self.unit
        self._model, self._n, self.factor, self.origin = model, n, factor, complex(self._origin)
        peaks = [Peak(float(g), float(spread), complex(at)) for g, spread, at in self._peaks]
        self.rounded = Dispersion(peaks, factor.left, model.K / self.unit * factor.right)

    def refined(self, starts: Points) -> list[Root]:
        """The eigenvalues that belong to these approximate roots of ``rounded``."""
        with _precision(self._bits):
            if not self.factor.error:
                return self._roots(*self._exact_gains(), starts)
            # The error of the gains moves each root about as far as a change of that size does.
            left, right = self.factor.left, self.factor.right
            roots = self._roots(left.tolist(), right.tolist(), starts)
            change = _SAFETY * self.factor.error
            changed = (
                left + _scattered(left) * change / abs(right).max(),
                right + _scattered(right) * change,
            )
            moved = np.array([np.inf])
            with suppress(ConvergenceError):
                others = self._roots(changed[0].tolist(), changed[1].tolist(), starts)
                moved = np.array([root.eigenvalue for root in others])
            return [root._replace(error=abs(moved - root.eigenvalue).min()) for root in roots]

    def _exact_gains(self) -> tuple[list[list[Any]], list[list[Any]]]:
        """``left`` and ``right`` from the model's own numbers, with no product rounded."""
        model, n, populations = self._model, self._n, self.factor.populations

        def gain(a: int, b: int) -> Any:
            coupling = model.coupling_between(a, b)
            if n > len(coupling.weights):
                return acb(0)
            lag = coupling.lags[n - 1]
            size = n * arb(model.interactions[a, b]) * coupling.weights[n - 1] / 2
            return size * acb(right_angle(lag) or acb(0, -lag).exp())

        rows = populations[: len(self.factor.right)]
        return self.factor.left.tolist(), [[gain(a, b) for b in populations] for a in rows]

    def _roots(self, left: list[list[Any]], right: list[list[Any]], starts: Points) -> list[Root]:
        gains = acb_mat(left), (acb_mat(right) * self._coupling).mid()
        done: list[Any] = []
        results = []
        for start in starts:
            z, log_overlap = self._root(gains, start, done)
            done.append(z)
            value = z * self.unit + self._origin
            if abs(value.imag) < 64 * self._tolerance(z) * self.unit:
                value = acb(value.real)
            results.append(Root(complex(value), log_overlap))
        return results

    def _tolerance(self, z: Any) -> float:
        return _LAST_STEP * (abs(complex(z)) + min(self.rounded.widths))

    def _determinant(self, gains: tuple[Any, Any], z: Any) -> Any:
        left, right = gains
        x = [
            _susceptibility(((z - at) / spread).mid(), g) / spread if spread != 0 else 1 / (z - at)
            for g, spread, at in self._peaks
        ]
        if (rank := right.nrows()) == 1:
            return 1 - sum(right[0, a] * chi * left[a, 0] for a, chi in enumerate(x))
        # A large χ stands in every entry, and cancels from all but one power.
        excess = max(float(abs(chi * self.rounded.strength).mid().log()) for chi in x)
        with _precision(ctx.prec + (int(3 * excess) if 0 < excess < math.inf else 0)):
            rows = [
                [-chi.mid() * entry for entry in row]
                for chi, row in zip(x, left.tolist(), strict=True)
            ]
            return (acb_mat(rank, rank, 1) + right * acb_mat(rows)).mid().det()

    def _root(self, gains: tuple[Any, Any], near: Any, done: list[Any]) -> tuple[Any, float]:
        """The secant method, with the nearest poles and the known neighbours divided out."""
        start, length = complex(near), float(self.rounded.length(near))
        indices = [float(peak.pole_index(near)) for peak in self.rounded.peaks]
        poles = [
            at - spread * (1 / g + int(j) * g) if spread != 0 else at
            for (g, spread, at), j in zip(self._peaks, indices, strict=True)
            if not math.isnan(j)
        ]
        twins = [z for z in done if abs(complex(z) - start) < _CLUSTER * length]

        def deflated(z: Any) -> Any:
            value = self._determinant(gains, z) * math.prod(z - pole for pole in poles)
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
            tolerance = self._tolerance(z)
            if abs(complex(z - old)) < tolerance:
                slope *= math.prod(z - twin for twin in twins)
                if not (self.rounded.alone and self.rounded.peaks[0].spread):
                    return z, math.nan
                if not poles or abs(complex(z - poles[0])) > 1e6 * tolerance:
                    overlap = gains[1][0, 0] * slope / math.prod(z - pole for pole in poles)
                    return z, float(abs(overlap).mid().log())
                residue = _log_residue(self._peaks[0].drift, int(indices[0]))
                return z, 2 * float(abs(slope).mid().log()) - residue
            z = (z + 1e-6 * tolerance * offset).mid()
        raise ConvergenceError(
            f"the eigenvalue near {self.origin + self.unit * start:.6g} did not settle in extended "
            "precision. method='matrix' gives it with a larger error, if it can resolve it"
        )


def _centre(model: System, a: int, n: int) -> Any:
    """The λ from which the χ of population a counts."""
    member = model.members[a]
    noise = n * n * arb(member.D) + n * arb(member.delta)
    return acb(-noise, n * (arb(member.mu) - mean_frequency(model)))


def _scattered(like: Points) -> Points:
    """Numbers of size 1 whose phases follow no pattern that a network could share."""
    return np.exp(1j * np.arange(1, like.size + 1) ** 2).reshape(like.shape)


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
