"""Steps far beyond the explicit limit, for a state that moves slowly.

They need a frame in which the equation does not depend on time.
"""

import copy
import math
from typing import NamedTuple

import numpy as np

from fpsolver.evolution.native import kernel, march, resolvent, rosenbrock
from fpsolver.evolution.native.growth import GrowthLimit
from fpsolver.evolution.native.kernel import Complex, Real
from fpsolver.evolution.native.workspace import Workspace, aligned_zeros

# The moments get this share of the tolerance per step. A step loses an oscillation of up to eight
# times its own tolerance, which must stay below the least error that a run reports. So they get the
# smaller share if it would step over one that lasts, which fades by less than exp(−_FADED) in it.
MOMENT_SHARE, _RINGING_SHARE, _FADED = 0.3, 0.015, 2.0
_ROUNDING = 2e-15
# Moments that have decayed to within this factor of the least amplitude are noise of short steps.
_GONE = 1e6
_MOST_GROWTH = 100.0
# After a change of resolution, so many steps are judged by their moments alone.
_FILLING_STEPS = 2
# Any longer step gives the stationary state too, and its reciprocal would underflow in products.
_LONGEST = 1e100
# Rough seconds: for each product in a factorisation and in a solve, and for Python's part.
_FACTOR_COST, _SOLVE_COST, _CALL_COST = 6e-11, 1.2e-10, 6e-5
_ORTHOGONAL_COST, _STARTING_STEPS = 1e-9, 14
_MOST_BYTES = 2**28
# Arnoldi's method takes this many steps, and two more for each further population.
_KRYLOV_SIZE, _MOST_KRYLOV_SIZE = 20, 100
# A Ritz value counts if its residual is below this share of it, and is taken to be off by at most
# so many times that.
_CONVERGED, _DOUBT = 0.01, 3.0


def step_cost(space: Workspace) -> float:
    """Of one long step, in rough seconds. It is infinite if the factors would not fit."""
    parts, terms, cost = _parts(space), 0, _CALL_COST
    for shape in space.shapes:
        columns, height = _columns(space, shape), shape.planes * shape.row
        terms += (entries := shape.size * columns * height)
        cost += entries * (_FACTOR_COST * height + 2 * _SOLVE_COST * (rosenbrock.STAGES + parts))
    cost += 3 * _FACTOR_COST * (parts * len(space.shapes)) ** 3
    return (
        cost if 8 * (terms + _krylov_size(space) * space.coefficients) < _MOST_BYTES else math.inf
    )


def starting_cost(space: Workspace) -> float:
    """Of the first look at the eigenvalues, and of the steps in which the step grows long."""
    size = _krylov_size(space)
    orthogonalising = _ORTHOGONAL_COST * size * size * space.coefficients
    return (_STARTING_STEPS + size / rosenbrock.STAGES) * step_cost(space) + orthogonalising


class Pace(NamedTuple):
    """What long steps have learnt of a state, which holds at any resolution."""

    rates: Real
    on: Real
    step: float
    least: float  # below this step, short ones are cheaper
    growth: GrowthLimit


class LongSteps:
    """Steps the state in ``space``, whose ``fastest`` collective rate is given."""

    def __init__(self, space: Workspace, tolerance: float, fastest: float) -> None:
        self._space, self._equation = space, space.equation
        self._tolerance, self._fastest = tolerance, fastest
        count, parts, shapes = len(space.shapes), _parts(space), space.shapes
        columns = np.array([_columns(space, shape) for shape in shapes])
        unknowns = np.array([shape.planes * shape.size * shape.row for shape in shapes])
        terms = columns * unknowns
        self._resolvent = resolvent.Resolvent(
            aligned_zeros(terms.sum()),
            np.column_stack([terms.cumsum() - terms, columns, unknowns.cumsum() - unknowns]),
            aligned_zeros(parts * unknowns.sum()).reshape(parts, -1),
            np.zeros((count, parts, parts)),
            np.zeros((count * parts, count * parts)),
            aligned_zeros(4 * max(shape.row for shape in shapes) + count * parts),
        )
        self._changes = np.zeros((rosenbrock.STAGES, *self._equation.moments[0].shape), complex)
        self._groups = _connected(abs(self._equation.gains).sum(axis=0) > 0)
        self.tried = 0.0
        self.forget()

    def forget(self) -> None:
        """The equation has changed, and its eigenvalues with it."""
        self._growth = GrowthLimit(self._tolerance, self._fastest)

    def begin(self, t: float, h: float) -> bool:
        """Put each group of coupled populations in one frame, if it is autonomous there."""
        own, drives = self._space.populations, self._equation.drives
        drives = drives[drives[:, kernel.ON] * drives[:, kernel.STRENGTH] != 0]
        rates, self._free = own[kernel.RATE].copy(), []
        for group in self._groups:
            felt = drives[np.isin(drives[:, kernel.TARGET], group)] if len(drives) else drives
            if not len(felt):
                rates[group] = rates[group[own[kernel.AMPLITUDE, group].argmax()]]
                self._free += [group] * (self._space.shapes[0].planes == 2)
                continue
            wanted = felt[:, kernel.DETUNING] / felt[:, kernel.HARMONIC]
            if np.ptp(wanted) > 2 * math.ulp(abs(wanted).max() + abs(self._equation.mu)):
                return False
            rates[group] = wanted[0]
        own[kernel.RATE] = rates
        self._gains = self._real_gains()
        self._least, self._h, self.taken, self._filling = h / 2, h, 0, 0
        return True

    def pace(self) -> Pace:
        rates, on = self._space.populations[kernel.RATE], self._equation.drives[:, kernel.ON]
        return Pace(rates.copy(), on.copy(), self._h, self._least, copy.copy(self._growth))

    def take_over(self, pace: Pace, t: float) -> bool:
        """Begin where a run at another resolution stands.

        The new modes have yet to fill. That is no motion of the state, so it is stepped over.
        """
        self._space.populations[kernel.RATE], self._equation.drives[:, kernel.ON] = pace[:2]
        autonomous = self.begin(t, pace.step)
        self._least, self.taken, self._filling = pace.least, 1, _FILLING_STEPS
        self._growth = copy.copy(pace.growth)
        self._growth.looked_at = self._equation.moments[0].copy()
        return autonomous

    def end(self) -> None:
        """Explicit steps need frames that turn no faster than the field does."""
        own = self._space.populations
        astray = abs(own[kernel.RATE] - own[kernel.MU]) > own[kernel.FIELD_BOUND]
        own[kernel.RATE, astray] = own[kernel.MU, astray]

    def advance(self, clock: Real, end: float, times: Real, out: Complex) -> bool:
        """Try one step towards ``end``. False if short steps would now be cheaper."""
        equation, t = self._equation, float(clock[march.T])
        before = equation.moments[0].copy()
        wanted, turning = min(self._h, end - t, _LONGEST), bool(self._free)
        self._growth.renew(wanted, before, turning, lambda shift: self._eigenvalues(t, shift))
        if (h := min(self._h, self._growth.limit)) < self._least:
            return False
        # A step may stretch to reach the end, but by less than a refused one shrinks.
        after = end if end - t < 1.1 * h else t + min(h, (end - t) / 2)
        h = min(after - t, _LONGEST)
        if not h > 0:
            return False
        self._factorise(t, 1 / (rosenbrock.DIAGONAL * h))
        rosenbrock.step(equation, self._resolvent, t, h, self._changes)
        error = self._excess(h)
        factor = min(0.85 * max(error, 1e-30) ** -0.2, _MOST_GROWTH) if error < 1e4 else 0.1
        if factor < 1 or after < end or factor * (after - t) > self._h:
            self._h = (after - t) * factor
        if not error <= 1:
            return self.taken > 0 or error < 10
        self._write(t, after, before, times, out, clock)
        kernel.accept(equation)
        march.turn_frames(equation.populations, after - t)
        clock[march.T], self.taken, self._filling = after, self.taken + 1, self._filling - 1
        for group in self._free:  # the frame follows the group's largest moment
            now = equation.moments[0, group]
            a, m = divmod(int(abs(now).argmax()), now.shape[1])
            turned = np.angle(now[a, m] * before[group[a], m].conjugate()) / (m + 1)
            equation.populations[kernel.RATE, group] += turned / (after - t)
        return True

    def _factorise(self, t: float, shift: float) -> None:
        seen, gains = self._resolvent.seen, self._gains
        resolvent.factorise(self._equation, self._resolvent, t, shift)
        loop = (seen @ gains.reshape(*seen.shape[:2], -1)).reshape(gains.shape)
        try:
            self._resolvent.feedback[:] = np.linalg.solve(np.eye(len(loop)) - loop.T, gains.T)
        except np.linalg.LinAlgError:  # the shift is an eigenvalue, and the step will be refused
            self._resolvent.feedback[:] = math.nan
        self.tried += 1

    def _real_gains(self) -> Real:
        """From the parts of all Z_m to those of all H_m, each in its own population's frame."""
        planes, angles = self._space.shapes[0].planes, self._space.populations[kernel.ANGLE]
        m, units = np.arange(self._space.coupled_harmonics), np.array([1, 1j])[:planes]
        turns = np.exp(1j * np.multiply.outer(m + 1, angles - angles[:, None]))
        gains = np.zeros((len(angles), len(m), planes) * 2)
        each = np.multiply.outer(self._equation.gains[m] * turns, np.outer(units.conj(), units))
        gains[:, m, :, :, m] = each.real.transpose(0, 1, 3, 2, 4)
        return gains.reshape(len(angles) * len(m) * planes, -1)

    def _excess(self, h: float) -> float:
        """The step's error over what is allowed."""
        amplitude, least = self._space.populations[kernel.AMPLITUDE :]
        scales = np.minimum(np.maximum(amplitude, _GONE * least), 1)
        in_moments = (abs(self._changes[-1]).max(axis=1) / scales).max()
        # The estimate is blind to what turns many times in a step. Later steps grew past that.
        in_moments *= 1 if self.taken else max(h * self._fastest / 10, 1)
        in_all = float(self._space.populations[kernel.ERROR].max())
        if self._filling > 0 and in_all < math.inf:
            in_all = 0.0
        modes = self._growth.modes
        ringing = ((modes.imag * h > 1) & (modes.real * h > -_FADED)).any()
        allowed = max((_RINGING_SHARE if ringing else MOMENT_SHARE) * self._tolerance, _ROUNDING)
        return max(in_all / self._tolerance, float(in_moments / allowed))

    def _write(
        self, t: float, after: float, before: Complex, times: Real, out: Complex, clock: Real
    ) -> None:
        first, last = int(clock[march.WRITTEN]), int(times.searchsorted(after, "right"))
        if last > first:
            w = rosenbrock.INTERPOLANT @ self._changes.reshape(rosenbrock.STAGES, -1)
            since = times[first:last] - t
            share = since[:, None] / (after - t)
            Z = before.ravel() + share * (
                w[0] + (1 - share) * (w[1] + share * (w[2] + share * w[3]))
            )
            march.to_laboratory(self._equation, times[first:last], since, Z, out[first:last])
            clock[march.WRITTEN] = last

    def _eigenvalues(self, t: float, shift: float) -> tuple[Complex, Real]:
        """Those near ``shift``, and how far off each may be: without limit, unless it stands out.

        In a fixed field every mode decays. So one that grows is fed by the field's change, and
        Arnoldi's method starts from the responses to that.
        """
        self._factorise(t, shift)
        size = _krylov_size(self._space)
        start = np.cos(np.arange(1, len(self._gains) + 1) ** 2)  # any uneven numbers
        basis = np.zeros((size + 1, self._resolvent.responses.shape[1]))
        H = np.zeros((size + 1, size + 1))
        size = resolvent.arnoldi(self._equation, self._resolvent, start, basis, H)
        self.tried += size / (2 * rosenbrock.STAGES)
        if not np.isfinite(H).all():
            return np.array([shift + 0j]), np.zeros(1)
        values, vectors = np.linalg.eig(H[:size, 1 : size + 1])
        residuals = H[size, size] * abs(vectors[size - 1 :]).sum(axis=0)
        values, residuals = values[values != 0].astype(complex), residuals[values != 0]
        doubts = _DOUBT * residuals / abs(values) / abs(values)
        return shift - 1 / values, np.where(residuals < _CONVERGED * abs(values), doubts, math.inf)


def _krylov_size(space: Workspace) -> int:
    return min(_KRYLOV_SIZE + 2 * (len(space.shapes) - 1), _MOST_KRYLOV_SIZE)


def _parts(space: Workspace) -> int:
    """How many real numbers of a population's field depend on the state."""
    return space.coupled_harmonics * space.shapes[0].planes


def _columns(space: Workspace, shape: kernel.Shape) -> int:
    return shape.row * (shape.planes if len(space.equation.gains) > 1 else 1)


def _connected(coupled: np.ndarray) -> list[np.ndarray]:
    """The groups of populations within which one acts on another, directly or not."""
    labels, linked = np.arange(len(coupled)), coupled | coupled.T | np.eye(len(coupled), dtype=bool)
    while ((least := np.where(linked, labels, len(labels)).min(axis=1)) != labels).any():
        labels = least
    return [np.flatnonzero(labels == label) for label in sorted(set(labels.tolist()))]
