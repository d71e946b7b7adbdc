"""The paper's model, where the field h = K R alone fixes the state and no branch can fold."""

import math
from collections.abc import Iterator

import numpy as np

from fpsolver.equation.block import Block
from fpsolver.equation.terms import Modes
from fpsolver.steady.expansion import rung_near_onset
from fpsolver.steady.newton import refine
from fpsolver.steady.pencil import Pencil
from fpsolver.steady.point import Point, incoherence
from fpsolver.steady.problem import EPSILON, Problem, Vector
from fpsolver.steady.resolution import NEAR_WEIGHT, rung_of
from fpsolver.theory.threshold import Threshold

# A K this close to Kc, relatively, is Kc: the threshold is itself rounded by as much.
AT_THRESHOLD = 4 * EPSILON
# κ² lies between 2 and π at any drift and noise, so this value gives a guess within 15%.
_TYPICAL_KAPPA_SQUARED = 2.6
# Points below this K/Kc need more Hermite modes and fewer Fourier modes than the rest.
_WEAK_EDGE = 1.25
# One pencil is tried on at least this many K, within this factor of each other.
_FEWEST, _WIDEST_RATIO = 3, 2.5
# Its error is measured at this many fields.
_PROBES = 8
# The modes that each digit of R/h takes: Hermite, and Fourier in the field h = Kc and at most.
_HERMITE_PER_DIGIT, _FOURIER_PER_DIGIT, _MOST_FOURIER_PER_DIGIT = 3.8, 2.3, 4.8
# With fewer digits than this the error falls too erratically to be estimated from two pencils.
_LEAST_DIGITS = 9.0
# The finer pencil has this many times the modes, which gives it about two more digits. Points that
# miss the tolerance in this many comparisons are solved one by one.
_FINER, _COMPARISONS = 1.2, 3
# A pencil's error is that of the size before its last, which is about this much larger.
_LAG = 30.0
# The relative rounding error of R/h, in units of ε per square root of the Hermite size.
_ROUNDINGS = 4.0
# Newton's method doubles the digits of that guess: this many steps reach rounding error.
_ITERATIONS = 6


def is_sine(problem: Problem) -> bool:
    """Whether the coupling is one sine with no lag, and nothing else acts."""
    return problem.symmetric and not problem.drive and len(problem.model.coupling.weights) == 1


def rough_amplitude(excess: Vector) -> Vector:
    """R at ``excess`` = (K − Kc)/Kc, well enough to start from or to place points by."""
    return np.sqrt(-np.expm1(-2 * np.log1p(_TYPICAL_KAPPA_SQUARED / 2 * excess)))


def sine_point(problem: Problem, threshold: Threshold, K: float, tol: float) -> Point:
    """The state at one K."""
    excess = K / threshold.K - 1
    if excess <= AT_THRESHOLD:
        return incoherence(problem, K)
    guess = problem.vector(rough_amplitude(np.array([excess])), 0.0, K)
    return refine(problem, guess, rung_near_onset(problem.model, threshold, excess), tol=tol)


def sine_points(
    problem: Problem, threshold: Threshold, K: Vector, tol: float
) -> Iterator[tuple[int, Point]]:
    """The state at each K with its index, in no particular order."""
    synchronised = K / threshold.K - 1 > AT_THRESHOLD
    for index in np.flatnonzero(~synchronised).tolist():
        yield index, incoherence(problem, K[index])
    weak = K / threshold.K <= _WEAK_EDGE
    groups = [np.flatnonzero(~weak), np.flatnonzero(synchronised & weak)]
    while groups:
        members = groups.pop()
        points = _together(problem, threshold, K[members], tol) if members.size >= _FEWEST else {}
        if points is None:
            lower = abs(K[members]) < math.sqrt(K[members].min() * K[members].max())
            if 0 < lower.sum() < lower.size:
                groups += [members[~lower], members[lower]]
                continue
        for place, index in enumerate(members.tolist()):
            point = points.get(place) if points else None
            yield index, point or sine_point(problem, threshold, K[index], tol)


def _together(
    problem: Problem, threshold: Threshold, K: Vector, tol: float
) -> dict[int, Point] | None:
    """The states that one pencil resolves, by their place in ``K``; None if K spans too much."""
    if abs(K).max() > _WIDEST_RATIO * abs(K).min():
        return None
    gain, R = K * problem.gains[0].real, rough_amplitude(K / threshold.K - 1)
    # δR = R δ/|d ln(R/h)/d ln h| for a relative error δ of R/h, and the slope is about R².
    accuracy = max(tol * R.min() / (4 * NEAR_WEIGHT), 8 * _ROUNDINGS * EPSILON)
    highest = max(np.minimum(1.15 * R * gain, gain).max(), problem.scale / 2)
    probes = np.linspace(min(0.85 * (R * gain).min(), highest / 2), highest, _PROBES)
    digits = max(-math.log10(accuracy), _LEAST_DIGITS)
    coarse = Pencil(_lattice(problem, highest, digits), probes, _LAG * accuracy)
    if not coarse.error <= _LAG * accuracy:
        return None
    points: dict[int, Point] = {}
    for _ in range(_COMPARISONS):
        lattice = _lattice(problem, highest, digits := digits * _FINER)
        fine = Pencil(lattice, probes, accuracy, coarse.size)
        rounding = _ROUNDINGS * EPSILON * math.sqrt(lattice.modes.size + 8)
        with np.errstate(all="ignore"):  # a point that strays gets no finite error, and is left
            R, errors = _roots(fine, coarse, probes, gain, R, rounding)
        rung, y = rung_of(problem, lattice.modes), np.array([R, 0 * R, K / problem.scale]).T
        for place in np.flatnonzero((errors <= tol) & (R > 0)).tolist():
            error = np.array([errors[place], 0, 0])
            points[place] = Point(problem, y[place], error, rung, np.zeros(3))
        coarse, R = fine, np.where((R > 0) & (R <= 1), R, rough_amplitude(K / threshold.K - 1))
        if len(points) >= np.count_nonzero(8 * rounding <= tol * R):
            break
    return points


def _lattice(problem: Problem, field: float, digits: float) -> Block:
    fourier = min(_FOURIER_PER_DIGIT * math.sqrt(field / problem.scale), _MOST_FOURIER_PER_DIGIT)
    size = round(_HERMITE_PER_DIGIT * digits) if problem.model.sigma else 1
    return problem.lattice(Modes(round(fourier * digits), size))


def _roots(
    fine: Pencil, coarse: Pencil, probes: Vector, gain: Vector, R: Vector, rounding: float
) -> tuple[Vector, Vector]:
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
