"""What is added to the inside of Dedalus 3.0: a basis, an operator, and guards for both."""

import math
from functools import partial
from typing import Any

import numpy as np
from numpy.typing import NDArray
from scipy import linalg, sparse

from fpsolver.equation import hermite
from fpsolver.evolution.dedalus.library import d3

# isort: split
# Only now, because the first import of Dedalus has side effects.
from dedalus.core.arithmetic import Add
from dedalus.core.basis import IntervalBasis
from dedalus.core.field import Field, LockedField
from dedalus.core.future import Future, FutureField, FutureLockedField
from dedalus.core.operators import Power, SpectralOperator, SpectralOperator1D, UnaryGridFunction

Real = NDArray[np.float64]

# Far out, where the Gaussian underflows, grid values keep this scale so that they can be inverted.
_LEAST_SCALE = 1e-150


class Hermite(IntervalBasis):
    """The functions h_l(x) times the unit Gaussian, on the Gauss–Hermite grid."""

    group_shape = (1,)
    native_bounds = (-1, 1)  # also given as the bounds, so that x is not rescaled

    def __init__(self, coord: Any, size: int, dealias: float) -> None:
        super().__init__(coord, size, self.native_bounds, dealias)
        self._plans: dict[int, _GaussHermite] = {}

    def transform_plan(self, dist: Any, grid_size: int) -> "_GaussHermite":
        if grid_size not in self._plans:
            self._plans[grid_size] = _GaussHermite(grid_size, self.size)
        return self._plans[grid_size]

    def elements_to_groups(self, grid_space: Any, elements: Any) -> Any:
        return elements

    def valid_elements(self, tensorsig: Any, grid_space: Any, elements: Any) -> NDArray[np.bool_]:
        return np.ones(tuple(system.dim for system in tensorsig) + elements[0].shape, bool)

    def __add__(self, other: Any) -> Any:
        return self if other is None or other is self else NotImplemented

    __mul__ = __rmatmul__ = __add__

    def _native_grid(self, scale: float) -> Real:
        return self.transform_plan(None, *self.grid_shape((scale,))).nodes


class _GaussHermite:
    """The orthogonal Golub–Welsch matrix √weight_j h_l(x_j), and the scale that gives values."""

    def __init__(self, points: int, size: int) -> None:
        self.nodes, vectors = linalg.eigh_tridiagonal(
            np.zeros(points), np.sqrt(np.arange(1, points))
        )
        # The last row is ±1/√points throughout, whereas the first falls below rounding error.
        vectors *= np.sign(vectors[-1]) * (-1) ** np.arange(points)[::-1]
        scale = math.sqrt(points) * abs(hermite.functions(self.nodes, points)[-1])
        scale = np.maximum(scale, _LEAST_SCALE)
        orthogonal = np.zeros((size, points))
        orthogonal[:points] = vectors[:size]
        self._forward, self._backward = orthogonal / scale, (orthogonal * scale).T

    def forward(self, values: Real, coefficients: Real, axis: int) -> None:
        np.moveaxis(coefficients, axis, -1)[:] = np.moveaxis(values, axis, -1) @ self._forward.T

    def backward(self, coefficients: Real, values: Real, axis: int) -> None:
        np.moveaxis(values, axis, -1)[:] = np.moveaxis(coefficients, axis, -1) @ self._backward.T


class IntegrateHermite(d3.Integrate, SpectralOperator1D):
    """∫ dx, which is the first coefficient. Dedalus finds this class through its parent."""

    input_coord_type = d3.Coordinate
    input_basis_type = Hermite
    subaxis_dependence = subaxis_coupling = (True,)

    @staticmethod
    def _output_basis(input_basis: Hermite) -> None:
        return None

    @staticmethod
    def _full_matrix(input_basis: Hermite, output_basis: None) -> Real:
        return np.eye(1, input_basis.size)


class Modewise(SpectralOperator):
    """Applies a sparse ``matrix``, or ``matrix(n)``, to the coefficients in x of each mode n."""

    name = "Modewise"
    first_axis, last_axis = 0, 1
    subaxis_dependence, subaxis_coupling = (True, True), (False, True)

    def __init__(self, operand: Any, matrix: Any) -> None:
        super().__init__(operand)
        self.operand, self.matrix = operand, matrix
        self.domain, self.tensorsig, self.dtype = operand.domain, operand.tensorsig, operand.dtype

    def new_operand(self, operand: Any, **_: Any) -> Any:
        if operand == 0:
            return 0
        # Dedalus drops conversions when it rewrites an operand, and the matrix is for one basis.
        return Modewise(d3.Convert(operand, self.domain.bases[-1]), self.matrix)

    def subproblem_matrix(self, subproblem: Any) -> Any:
        one = sparse.csr_array(self._of_mode(subproblem.group[0]))
        size = one.shape[0]
        # Once for the cosine and once for the sine.
        columns = np.concatenate([one.indices, one.indices + size])
        starts = np.concatenate([one.indptr, one.indptr[1:] + one.nnz])
        return sparse.csr_matrix((np.tile(one.data, 2), columns, starts), shape=(2 * size,) * 2)

    def operate(self, out: Any) -> None:
        (field,) = self.args
        out.preset_layout(field.layout)
        if not callable(self.matrix):
            out.data[:] = (self.matrix @ field.data.T).T
            return
        for row, n in enumerate(local_rows(field) // 2):
            out.data[row] = self.matrix(n) @ field.data[row]

    def _of_mode(self, n: int) -> Any:
        return self.matrix(n) if callable(self.matrix) else self.matrix


def checked_term(term: Any, p: Any) -> Any:
    """A user's ``term`` for ∂p/∂t, made safe to evaluate."""
    if np.isscalar(term) and term == 0:
        return 0
    if getattr(term, "dist", None) is not p.dist:
        raise ValueError(
            f"term must return a Dedalus operand that is built from problem.p, not {term!r}"
        )
    if any(
        basis not in p.domain.bases for basis in term.domain.bases if isinstance(basis, Hermite)
    ):
        raise ValueError("term must be built from its own population's p, and integrals of others")
    _require_coefficients(term)

    def coefficients(p: Any) -> Real:
        values = term.evaluate()["c"]
        p.change_layout("c")  # where the evaluator takes it to be
        return values

    return d3.GeneralFunction(p.dist, term.domain, (), p.dtype, "c", coefficients, [p])


class GuardedIVP(d3.IVP):
    """Its solvers' handlers evaluate each task whole.

    Dedalus's evaluator takes half-finished products to coefficients and back. A factor such as a
    velocity has no Hermite coefficients, because it does not fall off like a Gaussian.
    """

    def build_solver(self, *arguments: Any, **options: Any) -> Any:
        solver = super().build_solver(*arguments, **options)
        add_handler = solver.evaluator.add_handler

        def add_guarded(handler: Any) -> Any:
            handler.add_task = partial(_add_whole, handler, handler.add_task)
            return add_handler(handler)

        solver.evaluator.add_handler = add_guarded
        return solver


def _add_whole(
    handler: Any, add: Any, task: Any, layout: Any = "g", name: Any = None, scales: Any = None
) -> None:
    name = str(task) if name is None else name
    if isinstance(task, str):
        task = FutureField.parse(task, handler.vars, handler.dist)
    if handler.dist.get_layout_object(layout) is not handler.dist.grid_layout:
        _require_coefficients(task)
    on_grid = isinstance(task, LockedField | FutureLockedField) or not _has_coefficients(task)
    kept = "g" if on_grid and layout != "c" else "c"

    def values() -> Real:
        return task.evaluate()[kept]

    whole = d3.GeneralFunction(task.dist, task.domain, task.tensorsig, task.dtype, kept, values)
    add(d3.Grid(whole) if kept == "g" else whole, layout, name, scales)


def _require_coefficients(operand: Any) -> None:
    if not _has_coefficients(operand):
        raise ValueError(
            f"{operand} does not have p as a factor, so it has no Hermite coefficients: multiply "
            "it by p first, or take its derivative by hand inside problem.field"
        )


def _has_coefficients(operand: Any) -> bool:
    power = _power_of_p(operand)
    return power >= 0.5 or not any(isinstance(basis, Hermite) for basis in operand.domain.bases)


def _power_of_p(operand: Any) -> float:
    """The power of the Gaussian by which ``operand`` falls off, if it has a Hermite basis.

    It refuses a derivative or an integral of what does not fall off, and adds such on the grid.
    """
    if not isinstance(operand, Field | Future):
        return 0.0
    hermite = any(isinstance(basis, Hermite) for basis in operand.domain.bases)
    if isinstance(operand, Field):
        return float(hermite and not isinstance(operand, LockedField))
    if isinstance(operand, SpectralOperator):
        _require_coefficients(operand.args[0])
        return float(hermite)
    powers = [_power_of_p(argument) for argument in operand.args]
    if isinstance(operand, Add):
        if hermite and min(powers) < 0.5:
            operand.choose_layout = lambda: operand.dist.grid_layout
        return min(powers)
    if isinstance(operand, Power):
        return powers[0] * operand.args[1]
    if isinstance(operand, UnaryGridFunction):
        with np.errstate(all="ignore"):
            return powers[0] * (0.5 if operand.func is np.sqrt else operand.func(0.0) == 0)
    return float(hermite) if isinstance(operand, d3.GeneralFunction) else sum(powers)


def local_rows(field: Any) -> NDArray[np.int64]:
    """The rows of coefficients on this rank. Rows 2n and 2n + 1 are those of cos nφ and −sin nφ."""
    return field.dist.coeff_layout.local_elements(field.domain, scales=1)[0]
