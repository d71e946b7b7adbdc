"""One stationary state as the solvers hand it on: a root of the equations, with its error."""

from __future__ import annotations

import math
from collections.abc import Sequence
from functools import partial
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from fpsolver import checks
from fpsolver.equation.operator import Operator
from fpsolver.equation.terms import Modes
from fpsolver.errors import ConvergenceError
from fpsolver.model import System
from fpsolver.numerics.newton import LostRootError, newton
from fpsolver.numerics.refinement import Levels, moved, refine
from fpsolver.steady.consistency import FIRST_LEVEL, SelfConsistency
from fpsolver.steady.fixed_field import EPSILON, WORK_LIMIT
from fpsolver.steady.noiseless import Complex, Real
from fpsolver.steady.symmetry import ABSENT
from fpsolver.steady.wells import Wells, wells

# Looser than this, a resolution may be too coarse for its error to be estimated.
_LOOSEST = 1e-3
# Moments are at most 1, so a step this long has left the root's basin.
_WILD_STEP = 2.0
# A bound on the equations' second derivatives, which turns a step into the error that it leaves.
_CURVATURE = 30.0
# An equation's rounding has a spread of about 0.3 ε times its terms. This is five such spreads.
_ROUNDING_MARGIN = 1.5
# A root that is lost at one resolution is sought at this many finer ones.
_RETRIES = 2
# More than one level is sure to gain, along the Fourier axis and along the slower Hermite axis.
_FAR_OFF = (300.0, 20.0)
# Groups that do not interact turn at one rate if their equations hold together this well.
_TOGETHER = 1e-9
# From a well of this action an oscillator escapes once in about 20,000 relaxation times.
_RARE = 10.0


class Solution(NamedTuple):
    """A root ``y`` with the errors of its entries, turned by the angle ``phase``."""

    equations: SelfConsistency
    y: Real
    errors: Real
    levels: Levels
    rounding: float = 0.0  # the part of the largest error that no resolution removes
    phase: float = 0.0

    @property
    def model(self) -> System:
        return self.equations.model

    @property
    def moments(self) -> Complex:
        """Z[population, m − 1] for every harmonic of the field, at t = 0."""
        Z = self.equations.moments(self.y)
        return Z * self.turns(Z.shape[1])[1:] if self.phase else Z

    def turns(self, n_max: int) -> Complex:
        """exp(in · phase) for n = 0…``n_max``. Half a turn leaves a real moment real."""
        n = np.arange(n_max + 1)
        return (-1.0) ** n + 0j if abs(self.phase) == np.pi else np.exp(1j * self.phase * n)

    @property
    def frequency(self) -> float:
        """The rate at which the state turns in the laboratory frame."""
        return self.equations.frequency(self.y)

    @property
    def error(self) -> float:
        """A bound on the error of every Z_m."""
        return float(abs(self.equations.moments(self.errors)).max())

    @property
    def frequency_error(self) -> float:
        error = self.equations.shift(self.errors)
        return error + EPSILON * abs(self.frequency) if error else 0.0

    @property
    def incoherent(self) -> bool:
        return not self.equations.field(self.y).any() and not self.equations.moments(self.y).any()

    @property
    def depends_on_history(self) -> bool:
        """Whether some oscillators can lock at several phases, with nothing to move them on."""
        each = self.equations.each(self.y, self.levels)
        return any(own.depends_on_history(field) for own, (field, _, _) in each)

    @property
    def has_loose_groups(self) -> bool:
        """Whether some coherent populations can be turned against the others at no cost."""
        equations, held = self.equations, int(not self.equations.locked)
        return len(equations.free_groups) > held and len(equations.turning_groups(self.y)) > held

    def field(self, stride: int = 1) -> tuple[NDArray[np.intp], Complex]:
        """The harmonics that are multiples of ``stride``, and each population's H_m for them."""
        equations = self.equations
        field = np.zeros((len(equations.populations), self.model.field_harmonics), complex)
        field[:, equations.harmonics - 1] = equations.field(self.y)
        return np.arange(stride, field.shape[1] + 1, stride), field[:, stride - 1 :: stride]

    def traps(self, stride: int = 1) -> dict[int, Wells]:
        """The wells of each population that has a second one which is hardly ever left.

        Wells that are a turn of 2π/``stride`` apart count as one.
        """
        harmonics, field = self.field(stride)
        each = zip(self.model.members, field, self.equations.detunings(self.y), strict=True)
        found = enumerate(wells(member, harmonics, H, detuning) for member, H, detuning in each)
        return {a: own for a, own in found if own and own.actions[1:].max() > _RARE}

    def upright(self) -> Solution:
        """Without forcing, this state turned so that the whole's first moment is positive."""
        Z = self.equations.moments(self.y)
        candidates = np.append(self.model.shares @ Z, Z.T)
        orders = np.append(np.arange(Z.shape[1]), np.repeat(np.arange(Z.shape[1]), len(Z))) + 1
        if self.equations.locked or not Z.any():
            return self
        first = np.argmax(abs(candidates) > ABSENT * abs(Z).max())
        return self._replace(phase=float(-np.angle(candidates[first]) / orders[first]))

    def levels_for(self, equations: SelfConsistency) -> Levels:
        """The levels at which other ``equations`` have the modes of this state."""
        return equations.levels(self.equations.modes(self.levels))

    def nudged(self, sign: int) -> Solution:
        """This state moved by its own error."""
        return self._replace(y=self.y + sign * self.errors)

    def on_operator(
        self, levels: Levels | None = None, *, modes: Sequence[Modes] | None = None
    ) -> tuple[Operator, Real]:
        """The whole equation in the frame where the state stands still, and the state's vector."""
        equations = self.equations
        modes = modes or equations.modes(levels or self.levels)
        operator, u = Operator(self.model, modes, self.frequency), []
        operator.detunings = equations.detunings(self.y)
        fields = self.field()[1]
        for a, (own, (field, detuning, _)) in enumerate(equations.each(self.y, self.levels)):
            turns = self.turns(modes[a].n_max)[:, None]
            u.append(own.coefficients(field, detuning, modes[a]) * turns)
            operator.tails[operator.slices[a]] = operator.blocks[a].tails(fields[a])
        return operator, operator.pack(u)


def incoherence(model: System) -> Solution:
    """Uniform phases, which are exact without forcing."""
    equations = SelfConsistency.about(model, np.zeros(len(model.names)), 0.0)
    y = np.zeros(equations.size)
    return Solution(equations, y, y, equations.first_levels())


def checked_tolerance(tol: float) -> float:
    """What to aim at, given the user's ``tol``."""
    return min(checks.positive("tol", tol), _LOOSEST)


def solve(
    equations: SelfConsistency,
    y: Real,
    levels: Levels | None = None,
    *,
    tol: float,
    work: float = WORK_LIMIT,
) -> Solution:
    """The root near ``y``, as near to ``tol`` as ``work`` and rounding allow."""
    allowed, retries = partial(equations.affordable, work=work), _RETRIES

    def assess(levels: Levels) -> tuple[Solution, Real]:
        nonlocal y
        solution, truncation = _solve_at(equations, y, levels, tol)
        y = solution.y
        if solution.depends_on_history:
            return solution, 0 * truncation
        # Truncation far below the rounding is not worth removing.
        return solution, truncation / max(tol - solution.rounding, solution.rounding / 8)

    levels = tuple(max(level, FIRST_LEVEL) for level in levels or equations.first_levels())
    while True:
        try:
            return refine(assess, levels, allowed, _FAR_OFF * len(equations.populations)).value
        except LostRootError:
            levels, retries = moved(levels, 2), retries - 1
            if retries < 0 or not allowed(levels):
                raise


def _solve_at(
    equations: SelfConsistency, y: Real, levels: Levels, tol: float
) -> tuple[Solution, Real]:
    """The root at one resolution, and the largest error that each axis leaves in it."""
    linearise, condition = partial(equations.linearise, levels=levels), 1.0
    for _ in range(2):  # a second time if the equations prove ill-conditioned
        last_step = math.sqrt(tol / (100 * _CURVATURE * condition))
        y, linear, step = newton(linearise, y, tol=last_step, reach=_WILD_STEP, patience=2)
        inverse = linear.inverse()
        condition = max(1.0, abs(inverse).sum(axis=1).max())
        noise = _ROUNDING_MARGIN * abs(inverse) @ linear.rounding
        remainder = min(step, _CURVATURE * step**2 * condition)
        if remainder <= max(tol / 100, noise.max() / 20):
            break
    change = inverse @ linear.residual
    if len(linear.turns) and abs(linear.residual - linear.jacobian @ change).max() > _TOGETHER:
        raise LostRootError("the groups that do not interact turn at different rates")

    def largest(errors: Real) -> float:
        return max(abs(equations.moments(errors)).max(), equations.shift(errors) / equations.scale)

    truncation = equations.truncation(y + change, levels, linear.residual, inverse, noise)
    errors = truncation.sum(axis=0) + noise + remainder
    solution = Solution(equations, y, errors, levels, largest(noise + remainder))
    return solution, np.array([largest(axis) for axis in truncation])


def require(solution: Solution, tol: float) -> Solution:
    """``solution``, if it meets ``tol`` and the model determines it."""
    if solution.depends_on_history:
        raise ConvergenceError(history_decides(solution))
    if solution.error > tol:
        raise ConvergenceError(shortfall(solution, tol))
    return solution


def history_decides(solution: Solution) -> str:
    return (
        f"at K = {solution.model.K:.6g} the search met a state in which some oscillators can lock "
        "at more than one phase. With gamma = D = 0 their history decides at which, so there is no "
        "one stationary state: choose a start and follow it with evolve or simulate, or make D "
        "positive"
    )


def shortfall(solution: Solution, tol: float) -> str:
    """Why ``solution`` misses ``tol``, with a tolerance to ask for if that is of any use."""
    enough = 10.0 ** math.ceil(math.log10(2 * min(solution.error, 1)))
    remedy = f"ask for tol = {enough:g} or more"
    if solution.traps():
        cause = "oscillators so rarely pass between its clusters that history decides their shares"
        other = "choose a start and follow it with evolve"
    elif solution.rounding * 8 > solution.error:
        cause = "rounding allows no better, as happens right at an onset or a fold"
        other = "change K a little"
    else:
        n_max, size = np.max(solution.equations.modes(solution.levels), axis=0)
        cause, other = f"{n_max} × {size} modes are the limit", "raise D"
    return (
        f"the state at K = {solution.model.K:.12g} reached an error of {solution.error:.2g}, not "
        f"tol = {tol:g}, because {cause}: {remedy if enough <= _LOOSEST else other}"
    )
