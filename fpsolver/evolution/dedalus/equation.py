"""The Fokker–Planck equation as a Dedalus initial-value problem."""

import cmath
import dataclasses
import math
from collections.abc import Callable, Sequence
from functools import cache, cached_property
from typing import Any

import numpy as np
from numpy.typing import ArrayLike, NDArray
from scipy import sparse

from fpsolver import checks
from fpsolver.equation.chebyshev import ChebyshevState
from fpsolver.equation.state import State
from fpsolver.evolution.dedalus.bases import DEALIAS, ChebyshevForm, HermiteForm
from fpsolver.evolution.dedalus.communicator import Halo, communicator
from fpsolver.evolution.dedalus.internals import Modewise, Real, evaluated_whole, local_rows
from fpsolver.evolution.dedalus.library import d3
from fpsolver.evolution.dedalus.scheme import ARK5
from fpsolver.model import Forcing, Model


@cache
def _distributor(ranks: int) -> Any:
    """Problems share one, because each takes an MPI communicator and never gives it back."""
    coordinates = d3.CartesianCoordinates("phi", "x")
    return d3.Distributor(coordinates, dtype=np.float64, comm=communicator())


class Equation:
    """The problem for the density ``p`` per unit of φ and x = (f − μ)/σ, set to ``state``.

    Its frame turns at ``rotation``. ``term(self)`` is added to ∂p/∂t.
    """

    def __init__(
        self, state: State, *, rotation: float, term: Callable[[Any], Any] | None = None
    ) -> None:
        self._initial, self._rotation, self.model = state, rotation, state.model
        self._dist = dist = _distributor(communicator().size)
        self._phi, x = dist.coords
        circle = (0, 2 * math.pi)
        fourier = d3.RealFourier(self._phi, 2 * state.modes.n_max + 2, circle, dealias=DEALIAS)
        self._form = (
            ChebyshevForm(state, x, fourier, dist)
            if isinstance(state, ChebyshevState)
            else HermiteForm(state, x, fourier, dist)
        )
        self.p = dist.Field(name="p", bases=(fourier, self._form.basis))
        self.t = dist.Field(name="t")
        self.t["g"] = state.t
        integrals = self._form.scale * self._form.integrals
        self._mean_field = MeanField(self.model, self.p, self.t, integrals, rotation, state.t)
        n = self._mean_field.n
        self.p["c"] = to_rows(state.coefficients[n] / self._form.scale, n)
        self.ivp = d3.IVP([self.p, *self._form.taus], time=self.t)
        self._add_equations(0 if term is None else self._checked(term(self)))

    def _checked(self, term: Any) -> Any:
        if getattr(term, "dist", None) is not self._dist and not (np.isscalar(term) and term == 0):
            raise ValueError(
                f"term must return a Dedalus operand that is built from problem.p, not {term!r}"
            )
        return evaluated_whole(term, self.p)

    def _add_equations(self, term: Any) -> None:
        model, form, p, dphi = self.model, self._form, self.p, self.dphi
        streaming = dphi((model.mu - self._rotation) * p + model.sigma * form.times_x(p))
        absorption = Modewise(p, lambda n: sparse.diags_array(form.absorption[n]))
        coupling = d3.GeneralFunction(p.dist, p.domain, (), p.dtype, "c", self._mean_field, [p])
        linear = d3.TimeDerivative(p) + streaming - model.D * dphi(dphi(p)) + absorption
        for equation in form.with_drift(p, linear, coupling + term):
            self.ivp.add_equation(equation)

    @cached_property
    def solver(self) -> Any:
        """The Dedalus solver, with a scheme of order five."""
        # By default Dedalus drops small matrix entries, which in other units are all of them.
        return self.ivp.build_solver(ARK5, entry_cutoff=0, enforce_real_cadence=None)

    def dphi(self, operand: Any) -> Any:
        """∂/∂φ of a Dedalus operand."""
        return d3.Differentiate(operand, self._phi)

    def df(self, operand: Any) -> Any:
        """∂/∂f of a Dedalus operand that has ``p`` as a factor."""
        if not self.model.sigma:
            raise ValueError("with sigma = 0 every frequency is mu, so there is no df")
        return self._form.dx(operand) / self.model.sigma

    def field(self, function: Callable[[Any, Any], ArrayLike]) -> Any:
        """``function(phi, f)`` as a Dedalus field that stays on the grid, to multiply ``p`` by."""
        bases = self.p.domain.bases
        phi, x = self._dist.local_grids(*bases, scales=DEALIAS)
        field = self._dist.Field(bases=bases)
        field.preset_scales(DEALIAS)
        f = self.model.mu + self.model.sigma * x
        field["g"] = checks.real_array("the values of function", function(phi, f))
        return d3.Grid(field).evaluate()

    def state(self) -> State:
        """The density now, whole on every rank, in the laboratory frame."""
        return self._state_at(float(self.t.allreduce_data_max(layout="g")))

    def _state_at(self, t: float) -> State:
        n = np.arange(self._initial.modes.n_max + 1)
        c = to_moments(self.p.allgather_data(layout="c"), n) * self._form.scale
        c *= self._turns(np.array([t]), n).T
        return dataclasses.replace(self._initial, t=t, coefficients=c, density_error=math.nan)

    def _turns(self, times: NDArray[np.float64], n: NDArray[np.int64]) -> NDArray[np.complex128]:
        """The factors that take modes ``n`` to the laboratory frame, shaped (times, n)."""
        return np.exp(1j * np.outer(self._rotation * (times - self._initial.t), n))


Complex = NDArray[np.complex128]


def to_moments(rows: Real, n: NDArray[np.int64]) -> Complex:
    """∫ p exp(inφ) dφ, from the coefficients of cos nφ and −sin nφ in alternate rows."""
    return np.where(n, np.pi, 2 * np.pi)[:, None] * (rows[0::2] - 1j * rows[1::2])


def to_rows(moments: Complex, n: NDArray[np.int64]) -> Real:
    """The inverse of ``to_moments``."""
    rows = np.empty((2 * len(n), moments.shape[1]))
    factor = np.where(n, 1 / np.pi, 0.5 / np.pi)[:, None]
    rows[0::2], rows[1::2] = factor * moments.real, -factor * moments.imag
    return rows


class MeanField:
    """v = Σ_m Im(H_m exp(−imφ)) has a few harmonics, so its product with p is a short convolution.

    That is the dealiased product exactly, with no transform and no transpose between ranks. The
    frame has turned by ``rotation``·(t − ``start``), and ``integrals`` gives ∫ dx of a row of p.
    """

    def __init__(
        self, model: Model, p: Any, time: Any, integrals: Real, rotation: float, start: float
    ) -> None:
        self._model, self._p, self._time, self._integrals = model, p, time, integrals
        self._rotation, self._start = rotation, start
        self._gains = model.gains[:, 0, 0]
        self.n = local_rows(p)[::2] // 2
        self._halo = Halo(p.dist.comm, self.n, len(self._gains))
        # The forcings that are on. None leaves that to the time of each evaluation.
        self.pulses: Sequence[Forcing] | None = None

    def moments(self) -> Complex:
        """Z_0, Z_1, … of the coupled harmonics, in the problem's frame."""
        return self._moments(self._nearby(self._p))

    def field(self, moments: Complex, t: float) -> Complex:
        """H_1, H_2, …"""
        H = self._gains * moments[1:]
        pulses = self.pulses
        if pulses is None:
            pulses = [pulse for pulse in self._model.forcing if pulse.is_on(t)]
        for pulse in pulses:
            detuned = (pulse.frequency - self._rotation) * (t - self._start)
            H[0] += cmath.rect(
                pulse.strength, pulse.frequency * self._start + pulse.phase + detuned
            )
        return H

    def __call__(self, p: Any) -> Real:
        """The coefficients on this rank of (n/2) Σ_m (H_m c[n−m] − conj(H_m) c[n+m])."""
        c, reach, count = self._nearby(p), len(self._gains), len(self.n)
        H = self.field(self._moments(c), self._now())
        if not count:
            return p.data
        # Modes −reach…reach are followed by this rank's own and their neighbours, then by zeros.
        padded = np.concatenate([c[reach:0:-1].conj(), c, np.zeros((reach, c.shape[1]))])
        first = reach + int(np.searchsorted(self._halo.modes, self.n[0]))
        total = np.zeros((count, c.shape[1]), complex)
        for m in np.flatnonzero(H) + 1:
            total += H[m - 1] * padded[first - m :][:count]
            total -= H[m - 1].conjugate() * padded[first + m :][:count]
        total *= self.n[:, None] / 2
        return to_rows(total, self.n)

    def _nearby(self, p: Any) -> Complex:
        return self._halo.fetch(to_moments(p["c"], self.n))

    def _moments(self, nearby: Complex) -> Complex:
        return (nearby[: len(self._gains) + 1] * self._integrals).sum(axis=1)

    def _now(self) -> float:
        """The stage's time, which Dedalus holds on the first rank alone. Only forcing needs it."""
        if not self._model.forcing:
            return self._start
        comm = self._p.dist.comm
        return comm.bcast(self._time.data.item() if comm.rank == 0 else None)
