"""The paper's model, where the field h = K R alone fixes the state and no branch can fold.

A whole branch comes from a few factorisations. The stationary equation is (A + h B) x = h b, and in
the Krylov space of (A + h₀B)⁻¹B it shrinks to a few dozen unknowns for all h within a factor of
about three of h₀. The weights (−1)^(n+l)/n make both matrices symmetric, so a solution is its own
adjoint. Weighting the residual by it corrects R, and doubles the digits that the space gives.
"""

from __future__ import annotations

import math
from collections.abc import Iterator

import numpy as np
from numpy.typing import NDArray

from fpsolver.equation.block import Block
from fpsolver.equation.terms import Modes
from fpsolver.model import System
from fpsolver.numerics.arnoldi import Arnoldi
from fpsolver.numerics.refinement import NEAR_WEIGHT
from fpsolver.steady.consistency import SelfConsistency
from fpsolver.steady.fixed_field import EPSILON
from fpsolver.steady.noiseless import Real
from fpsolver.steady.solution import Solution, incoherence, solve
from fpsolver.steady.symmetry import has_mirror, steady_drive
from fpsolver.theory.susceptibility import susceptibility

# A K this close to Kc, relatively, is Kc: the threshold is itself rounded by as much.
_AT_THRESHOLD = 4 * EPSILON
# κ² lies between 2 and π at any drift and noise, so this value gives a guess within 15%.
_TYPICAL_KAPPA_SQUARED = 2.6
# Points below this K/Kc need more Hermite modes and fewer Fourier modes than the rest.
_WEAK_EDGE = 1.25
# One curve is tried on at least this many K, within this factor of each other.
_FEWEST, _WIDEST_RATIO = 3, 2.5
# Its error is measured at this many fields.
_PROBES = 8
# The modes that each digit of R/h takes: Hermite, and Fourier in the field h = Kc and at most.
_HERMITE_PER_DIGIT, _FOURIER_PER_DIGIT, _MOST_FOURIER_PER_DIGIT = 3.8, 1.8, 4.8
# With fewer digits than this the error falls too erratically to be estimated from two curves.
_LEAST_DIGITS = 9.0
# The finer curve has this many times the modes, which gives it about two more digits. Points that
# miss the tolerance in this many comparisons are solved one by one.
_FINER, _COMPARISONS = 1.2, 3
# A curve's error is that of the size before its last, which is about this much larger.
_LAG = 30.0
# The relative rounding error of R/h, in units of ε per square root of the Hermite size.
_ROUNDINGS = 4.0
# Newton's method doubles the digits of that guess: this many steps reach rounding error.
_ITERATIONS = 6
# The space is checked at these sizes. Past the last, two narrower ranges of h are cheaper.
_FIRST_SIZE, _SIZE_STEP, _LAST_SIZE = 9, 3, 42


def is_sine(model: System) -> bool:
    """Whether one population feels one sine with no lag, and nothing else."""
    alone = len(model.names) == model.field_harmonics == 1
    return alone and not steady_drive(model) and has_mirror(model)


def rough_amplitude(excess: Real) -> Real:
    """R at ``excess`` = (K − Kc)/Kc, well enough to start from or to place points by."""
    return np.sqrt(-np.expm1(-2 * np.log1p(_TYPICAL_KAPPA_SQUARED / 2 * excess)))


def sine_solutions(model: System, K: Real, tol: float) -> Iterator[tuple[int, Solution]]:
    """The stable state at each K with its index, in no particular order."""
    branch, K = _Branch(model, tol), np.asarray(K, float)
    excess = branch.excess(K)
    synchronised, weak = excess > _AT_THRESHOLD, excess <= _WEAK_EDGE - 1
    for index in np.flatnonzero(~synchronised).tolist():
        yield index, incoherence(model.replace(K=K[index]))
    groups = [np.flatnonzero(~weak), np.flatnonzero(synchronised & weak)]
    while groups:
        members = groups.pop()
        found = branch.together(K[members]) if members.size >= _FEWEST else {}
        if found is None:
            lower = abs(K[members]) < math.sqrt(K[members].min() * K[members].max())
            if 0 < lower.sum() < lower.size:
                groups += [members[~lower], members[lower]]
                continue
        for place, index in enumerate(members.tolist()):
            yield index, (found or {}).get(place) or branch.alone(K[index])


class _Branch:
    def __init__(self, model: System, tol: float) -> None:
        self.equations, self.tol = SelfConsistency(model, real=True, lead=(0, 1), tol=tol), tol
        self.population, self.unit_gain = (
            self.equations.populations[0],
            model.unit_gains.item().real,
        )
        self.critical_gain = 2 / susceptibility(model.members[0], 0).real

    def excess(self, K: Real) -> Real:
        return K * self.unit_gain / self.critical_gain - 1

    def alone(self, K: float) -> Solution:
        excess = self.excess(np.array([K]))
        R, equations = rough_amplitude(excess), self.equations.with_coupling(K)
        # Close to the onset the series must have Kc right to a small share of the excess.
        digits = 2 + max(-math.log10(excess[0]), 0)
        levels = self.population.levels(self._modes(K * self.unit_gain * R[0], digits))
        return solve(equations, R, levels, tol=self.tol)

    def together(self, K: Real) -> dict[int, Solution] | None:
        """The states that one curve resolves, by their place in ``K``; None if K spans too much."""
        if abs(K).max() > _WIDEST_RATIO * abs(K).min():
            return None
        tol, gain, guess = self.tol, K * self.unit_gain, rough_amplitude(self.excess(K))
        # δR = R δ/|d ln(R/h)/d ln h| for a relative error δ of R/h, and the slope is about R².
        accuracy = max(tol * guess.min() / (4 * NEAR_WEIGHT), 8 * _ROUNDINGS * EPSILON)
        highest = max(np.minimum(1.15 * guess * gain, gain).max(), self.critical_gain / 2)
        probes = np.linspace(min(0.85 * (guess * gain).min(), highest / 2), highest, _PROBES)
        digits = max(-math.log10(accuracy), _LEAST_DIGITS)
        coarse = _Curve(
            self.population.block(self._modes(highest, digits)), probes, _LAG * accuracy
        )
        if not coarse.error <= _LAG * accuracy:
            return None
        found: dict[int, Solution] = {}
        R = guess
        for _ in range(_COMPARISONS):
            modes = self._modes(highest, digits := digits * _FINER)
            fine = _Curve(self.population.block(modes), probes, accuracy, coarse.size)
            rounding = _ROUNDINGS * EPSILON * math.sqrt(modes.size + 8)
            with np.errstate(all="ignore"):  # a point that strays gets no finite error, and is left
                R, errors = _roots(fine, coarse, probes, gain, R, rounding)
            levels = self.population.levels(modes)
            for place in np.flatnonzero((errors <= tol) & (R > 0)).tolist():
                equations = self.equations.with_coupling(K[place])
                found[place] = Solution(equations, R[[place]], errors[[place]], levels)
            coarse, R = fine, np.where((R > 0) & (R <= 1), R, guess)
            if len(found) >= np.count_nonzero(8 * rounding <= tol * R):
                break
        return found

    def _modes(self, field: float, digits: float) -> Modes:
        fourier = _FOURIER_PER_DIGIT * math.sqrt(field / self.critical_gain)
        size = round(_HERMITE_PER_DIGIT * digits) if self.population.member.sigma else 1
        return Modes(max(round(min(fourier, _MOST_FOURIER_PER_DIGIT) * digits), 1), size)


class _Curve:
    """R/h for fields h between the ``probes``, where its relative ``error`` was measured.

    The space grows until that error is below ``accuracy``, from ``size`` dimensions if given.
    """

    def __init__(self, block: Block, probes: Real, accuracy: float, size: int = 0) -> None:
        self._centre = math.sqrt(max(probes[0], probes[-1] / 6) * probes[-1])
        field = np.array([self._centre + 0j])
        matrix, tails = block.matrix(field, 0.0), block.tails(probes[-1:].astype(complex))
        factors = block.factorise(matrix, tails)
        start, drive = factors.solve(block.sources[0]), block.drives[0]
        space = Arnoldi(lambda x: factors.solve(-drive.times(x)), start)
        n, l = np.ogrid[: block.modes.n_max + 1, : block.modes.size]
        weights = block.pack(2 * (1 - 2 * ((n + l) % 2)) / np.maximum(n, 1)) * (start @ start)
        self.at_probes = np.zeros_like(probes)
        for self.size in range(
            max(size, _FIRST_SIZE), max(size + 3 * _SIZE_STEP, _LAST_SIZE) + 1, _SIZE_STEP
        ):
            space.grow(self.size)
            self._matrix, leak = space.matrix, space.leak
            self._output = space.basis[:, block.moments()[0]] * math.sqrt(start @ start)
            self._adjoint = space.basis @ (weights * (tails * leak - matrix.times(leak)))
            previous, self.at_probes = self.at_probes, self(probes)
            self.error = 0.0 if space.exhausted else abs(previous / self.at_probes - 1).max()
            if self.error <= accuracy:
                break

    def __call__(self, h: NDArray) -> NDArray:
        offsets = h - self._centre
        identity = np.eye(len(self._matrix))
        x = np.linalg.solve(identity + offsets[:, None, None] * self._matrix, identity[0])
        return x @ self._output + offsets * x[:, -1] * (x @ self._adjoint)

    def with_slope(self, h: Real) -> tuple[Real, Real]:
        """R/h and its derivative, both from one evaluation a tiny step off the real axis."""
        step = 1e-20 * self._centre
        values = self(h + 1j * step)
        return values.real, values.imag / step


def _roots(
    fine: _Curve, coarse: _Curve, probes: Real, gain: Real, R: Real, rounding: float
) -> tuple[Real, Real]:
    """The R near the given ones at which gain · R/h = 1, and their errors."""
    for _ in range(_ITERATIONS):
        ratio, slope = fine.with_slope(gain * R)
        step = (gain * ratio - 1) * ratio / (gain * slope)  # on h/R, which is nearly straight
        R = R - step
        if (remainder := 4 * step**2 / abs(R)).max() <= rounding:
            break
    # The largest distance up to twice the field, so that no chance agreement hides an error.
    distances = np.maximum.accumulate(abs(coarse.at_probes / fine.at_probes - 1))
    beyond = np.clip(np.searchsorted(probes, 2 * gain * R), _PROBES // 3, _PROBES - 1)
    doubt = NEAR_WEIGHT * distances[beyond] + fine.error + rounding
    inside = (gain * R <= probes[-1]) & (gain * R >= probes[0] - probes[-1] / 50)
    return R, np.where(inside, doubt / abs(gain**2 * slope) + remainder, np.inf)
