"""The Fokker–Planck equation as a Dedalus initial-value problem."""

import dataclasses
import math
from collections.abc import Callable
from functools import cache, cached_property
from typing import Any

import numpy as np
from numpy.typing import ArrayLike, NDArray
from scipy import sparse

from fpsolver import checks
from fpsolver.equation.chebyshev import ChebyshevState
from fpsolver.equation.state import State
from fpsolver.evolution.dedalus.communicator import communicator
from fpsolver.evolution.dedalus.coupling import MeanField, to_moments, to_rows
from fpsolver.evolution.dedalus.forms import DEALIAS, ChebyshevForm, HermiteForm
from fpsolver.evolution.dedalus.internals import Modewise, evaluated_whole
from fpsolver.evolution.dedalus.library import d3
from fpsolver.evolution.dedalus.scheme import ARK5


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
