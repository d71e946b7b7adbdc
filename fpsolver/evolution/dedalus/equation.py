"""The Fokker–Planck equation in Dedalus: a problem for each population, and their mean field."""

from __future__ import annotations

import cmath
import dataclasses
import math
from collections.abc import Callable, Mapping, Sequence
from functools import cache, cached_property, partial
from typing import Any

import numpy as np
from numpy.typing import ArrayLike, NDArray
from scipy import sparse

from fpsolver import checks
from fpsolver.equation import terms
from fpsolver.equation.chebyshev import ChebyshevState
from fpsolver.equation.network_state import AnyState, joined
from fpsolver.equation.state import State
from fpsolver.evolution.dedalus.bases import DEALIAS, ChebyshevForm, HermiteForm
from fpsolver.evolution.dedalus.communicator import Halo, communicator
from fpsolver.evolution.dedalus.internals import (
    GuardedIVP,
    Modewise,
    Real,
    checked_term,
    local_rows,
)
from fpsolver.evolution.dedalus.library import d3, quietly
from fpsolver.evolution.dedalus.scheme import ARK5
from fpsolver.model import Forcing

Complex = NDArray[np.complex128]


@cache
def _distributor(ranks: int) -> Any:
    """Problems share one, because each takes an MPI communicator and never gives it back."""
    coordinates = d3.CartesianCoordinates("phi", "x")
    return d3.Distributor(coordinates, dtype=np.float64, comm=communicator())


def to_moments(rows: Real, n: NDArray[np.int64]) -> Complex:
    """∫ p exp(inφ) dφ, from the coefficients of cos nφ and −sin nφ in alternate rows."""
    return np.where(n, np.pi, 2 * np.pi)[:, None] * (rows[0::2] - 1j * rows[1::2])


def to_rows(moments: Complex, n: NDArray[np.int64]) -> Real:
    """The inverse of ``to_moments``."""
    rows = np.empty((2 * len(n), moments.shape[1]))
    factor = np.where(n, 1 / np.pi, 0.5 / np.pi)[:, None]
    rows[0::2], rows[1::2] = factor * moments.real, -factor * moments.imag
    return rows


class Equation:
    """The equation of a model, set to ``state``. Each population has its own bases and ``parts``.

    If ``turning``, each is seen from the frame that turns at its μ. ``extra[name](part)`` is added
    to that population's ∂p/∂t.
    """

    def __init__(
        self, state: AnyState, *, turning: bool, extra: Mapping[str, Callable[[Any], Any]] = {}
    ) -> None:
        model = state.model
        self.model, self.start = model, state.t
        self.dist = _distributor(communicator().size)
        self.time = self.dist.Field(name="t")
        self.time["g"] = state.t
        self.frames = np.array([member.mu * turning for member in model.members])
        self._m = np.arange(1, model.field_harmonics + 1)
        # Each population's forcings that are on. None leaves that to the time of each evaluation.
        self.pulses: Sequence[Sequence[Forcing]] | None = None
        bounds = terms.field_bounds(model)
        self.parts = [
            PopulationProblem(self, a, own, bounds[a]) for a, own in enumerate(state.parts)
        ]
        for a, (name, part) in enumerate(zip(model.names, self.parts, strict=True)):
            term = checked_term(extra[name](part), part.p) if name in extra else 0
            part._pose(partial(self._coupling, a), term)

    @cached_property
    def solvers(self) -> list[Any]:
        """One for each population. A step of any of them moves them all."""
        # By default Dedalus drops small matrix entries, which in other units are all of them.
        options = {"entry_cutoff": 0, "enforce_real_cadence": None}
        with quietly():
            solvers = [part._ivp.build_solver(lambda _: None, **options) for part in self.parts]
        scheme = ARK5(solvers)
        for solver in solvers:
            solver.timestepper = scheme
        return solvers

    def now(self) -> float:
        """The time of the fields, which Dedalus holds on the first rank alone."""
        comm = self.dist.comm
        return comm.bcast(self.time.data.item() if comm.rank == 0 else None)

    def state(self, t: float) -> AnyState:
        return joined(self.model, [part._state_at(t) for part in self.parts])

    def pulses_at(self, t: float) -> tuple[tuple[Forcing, ...], ...]:
        return tuple(tuple(f for f in each.forcing if f.is_on(t)) for each in self.model.members)

    def moments(self) -> Complex:
        """Z_0, Z_1, … of the coupled harmonics, for each population in its own frame."""
        self._nearby = [part._nearby() for part in self.parts]
        pairs, count = zip(self._nearby, self.parts, strict=True), self.model.harmonics + 1
        return np.array([(c[:count] * part._integrals).sum(axis=1) for c, part in pairs])

    def turns(self, times: Any) -> Complex:
        """What takes Z_m to the laboratory frame, shaped (*times.shape, population, m)."""
        angles = np.multiply.outer(times - self.start, self.frames)
        return np.exp(1j * angles[..., None] * self._m[: self.model.harmonics])

    def field(self, moments: Complex, t: float) -> Complex:
        """The H_m that each population feels in its own frame, where v = Σ Im(H_m exp(−imφ))."""
        H, coupled = np.zeros((len(self.parts), len(self._m)), complex), self.model.harmonics
        leads = (self.frames - self.frames[0]) * (t - self.start)
        turns = np.exp(1j * np.outer(leads, self._m[:coupled]))
        H[:, :coupled] = np.einsum("mab,bm->am", self.model.gains, moments[:, 1:] * turns) / turns
        for a, pulses in enumerate(self.pulses or self.pulses_at(t)):
            for pulse in pulses:
                detuned = (pulse.frequency - pulse.harmonic * self.frames[a]) * (t - self.start)
                angle = pulse.frequency * self.start + pulse.phase + detuned
                H[a, pulse.harmonic - 1] += cmath.rect(pulse.strength, angle)
        return H

    def _coupling(self, a: int, p: Any) -> Real:
        """−∂φ(v p) of population ``a``. At each stage the first one takes the field for all."""
        if a == 0:
            timed = self.model.drives or len(self.parts) > 1
            self._H = self.field(self.moments(), self.now() if timed else self.start)
        return self.parts[a]._convolved(self._H[a], self._nearby[a])


class PopulationProblem:
    """One population's Dedalus problem, which a ``term`` is given.

    ``p`` is the field of its density per unit of φ and of x = (f − μ)/σ, and ``t`` that of the
    time. ``model`` has its rates, and ``populations`` holds every population's problem by name.
    """

    def __init__(self, equation: Equation, index: int, state: State, bound: float) -> None:
        self._equation, self._index, self._initial = equation, index, state
        self.model, self.t, dist = state.model, equation.time, equation.dist
        self.name, self._frame = equation.model.names[index], equation.frames[index]
        self._phi, x = dist.coords
        circle = (0, 2 * math.pi)
        fourier = d3.RealFourier(self._phi, 2 * state.modes.n_max + 2, circle, dealias=DEALIAS)
        form: Any = ChebyshevForm if isinstance(state, ChebyshevState) else HermiteForm
        self._form = form(state, x, fourier, dist, bound)
        self.p = dist.Field(name="p", bases=(fourier, self._form.basis))
        self._n = local_rows(self.p)[::2] // 2
        self.p["c"] = to_rows(state.coefficients[self._n] / self._form.scale, self._n)
        self._integrals = self._form.scale * self._form.integrals
        self._halo = Halo(dist.comm, self._n, equation.model.field_harmonics)
        self._ivp = GuardedIVP([self.p, *self._form.taus], time=self.t)

    @property
    def populations(self) -> dict[str, PopulationProblem]:
        return {part.name: part for part in self._equation.parts}

    @property
    def ivp(self) -> Any:
        """The Dedalus problem, from which to build a solver with another scheme."""
        if len(self._equation.parts) > 1:
            raise ValueError(
                "a network has one Dedalus problem for each population, and Dedalus's own schemes "
                "cannot step them together: use advance, and add handlers to a population's solver"
            )
        return self._ivp

    @property
    def solver(self) -> Any:
        """The Dedalus solver, with a scheme of order five."""
        return self._equation.solvers[self._index]

    def dphi(self, operand: Any) -> Any:
        """∂/∂φ of the Dedalus ``operand``, which has ``p`` as a factor."""
        return d3.Differentiate(operand, self._phi)

    def df(self, operand: Any) -> Any:
        """∂/∂f of the Dedalus ``operand``, which has ``p`` as a factor."""
        if not self.model.sigma:
            raise ValueError("with sigma = 0 every frequency is mu, so there is no df")
        return self._form.dx(operand) / self.model.sigma

    def field(self, function: Callable[[Any, Any], ArrayLike]) -> Any:
        """``function(phi, f)`` as a Dedalus field that stays on the grid, to multiply ``p`` by."""
        bases, dist = self.p.domain.bases, self.p.dist
        phi, x = dist.local_grids(*bases, scales=DEALIAS)
        field = dist.Field(bases=bases)
        field.preset_scales(DEALIAS)
        f = self.model.mu + self.model.sigma * x
        field["g"] = checks.real_array("the values of function", function(phi, f))
        return d3.Grid(field).evaluate()

    def state(self) -> State:
        """This population's density now, whole on every rank."""
        return self._state_at(self._equation.now())

    def _pose(self, coupled: Callable[[Any], Real], term: Any) -> None:
        model, form, p, dphi = self.model, self._form, self.p, self.dphi
        streaming = dphi((model.mu - self._frame) * p + model.sigma * form.times_x(p))
        damping = Modewise(p, lambda n: sparse.diags_array(form.absorption[n] + model.delta * n))
        coupling = d3.GeneralFunction(p.dist, p.domain, (), p.dtype, "c", coupled, [p])
        linear = d3.TimeDerivative(p) + streaming - model.D * dphi(dphi(p)) + damping
        for equation in form.with_drift(p, linear, coupling + term):
            self._ivp.add_equation(equation)

    def _nearby(self) -> Complex:
        return self._halo.fetch(to_moments(self.p["c"], self._n))

    def _convolved(self, H: Complex, c: Complex) -> Real:
        """This rank's coefficients of (n/2) Σ_m (H_m c[n−m] − conj(H_m) c[n+m]).

        That is the dealiased product exactly, with no transform and no transpose between ranks.
        """
        reach, count = len(H), len(self._n)
        total: Complex = np.zeros((count, c.shape[1]), complex)
        if count:
            # Modes −reach…reach are followed by this rank's own and their neighbours, then zeros.
            padded = np.concatenate([c[reach:0:-1].conj(), c, np.zeros((reach, c.shape[1]))])
            first = reach + int(np.searchsorted(self._halo.modes, self._n[0]))
            for m in np.flatnonzero(H) + 1:
                total += H[m - 1] * padded[first - m :][:count]
                total -= H[m - 1].conjugate() * padded[first + m :][:count]
        total *= self._n[:, None] / 2
        return to_rows(total, self._n)

    def _state_at(self, t: float) -> State:
        n = np.arange(self._initial.modes.n_max + 1)
        c = to_moments(self.p.allgather_data(layout="c"), n) * self._form.scale
        c *= np.exp(1j * self._frame * (t - self._initial.t) * n)[:, None]
        return dataclasses.replace(
            self._initial, t=t, coefficients=c, density_error=math.nan, twin=None
        )
