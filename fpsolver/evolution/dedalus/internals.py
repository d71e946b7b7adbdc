"""Everything that leans on the inside of Dedalus 3.0: a basis, an operator, and the matrices."""

import math
from collections.abc import Callable
from typing import Any

import numpy as np
from numpy.typing import NDArray
from scipy import linalg, sparse

from fpsolver.equation import hermite
from fpsolver.evolution.dedalus.library import d3

# isort: split
# Only now, because the first import of Dedalus has side effects.
from dedalus.core.basis import IntervalBasis
from dedalus.core.future import Future
from dedalus.core.operators import SpectralOperator, SpectralOperator1D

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


def evaluated_whole(term: Any, p: Any) -> Any:
    """``term``, hidden from the evaluator, which takes half-finished products to coefficients.

    A velocity has no Hermite coefficients, because it does not fall off like a Gaussian.
    """
    if not isinstance(term, Future):
        return term

    def coefficients(p: Any) -> Real:
        values = term.evaluate()["c"]
        p.change_layout("c")  # where the evaluator takes it to be
        return values

    return d3.GeneralFunction(p.dist, term.domain, (), p.dtype, "c", coefficients, [p])


def local_rows(field: Any) -> NDArray[np.int64]:
    """The rows of coefficients on this rank. Rows 2n and 2n + 1 are those of cos nφ and −sin nφ."""
    return field.dist.coeff_layout.local_elements(field.domain, scales=1)[0]


class LocalSystem:
    """A solver's M dX/dt + L X = F(X), with all the Fourier modes on this rank in one vector.

    Dedalus's own schemes visit the modes one by one from Python, which takes most of their time.
    """

    def __init__(self, solver: Any) -> None:
        self._solver = solver
        modes = [mode for mode in solver.subproblems if mode.size]
        nothing = [sparse.csr_array((0, 0))]
        self.M = sparse.block_diag([mode.M_min for mode in modes] or nothing, format="csr")
        self.L = sparse.block_diag([mode.L_min for mode in modes] or nothing, format="csr")
        self._columns = _positions(solver.state, [(mode, mode.pre_right_pinv) for mode in modes])
        self._rows = _positions(solver.F, [(mode, mode.pre_left) for mode in modes])
        self._flat, self._flat_F = _flatten(solver.state), np.zeros_like(_flatten(solver.F))

    def read(self) -> Real:
        """X, from the solver's fields."""
        return _flatten(self._solver.state)[self._columns]

    def write(self, X: Real) -> None:
        for field, values in zip(self._solver.state, self.split(X), strict=True):
            field.preset_layout("c")
            field.data[:] = values

    def split(self, X: Real) -> list[Real]:
        """The coefficients of each variable in ``X``, valid until the next call."""
        self._flat[self._columns] = X
        parts, first = [], 0
        for field in self._solver.state:
            shape = field["c"].shape
            parts.append(self._flat[first : first + math.prod(shape)].reshape(shape))
            first += math.prod(shape)
        return parts

    def F(self, t: float) -> Real:
        """F of the solver's fields. Every equation after the first has none."""
        self._solver.sim_time = t
        first = self._solver.problem.eqs[0]["F"].evaluate()["c"]
        self._flat_F[: first.size] = first.ravel()
        return self._flat_F[self._rows]

    def run_handlers(self, dt: float, wall_time: float) -> None:
        """Run those of the user's output handlers that are due, as Dedalus does before a step."""
        solver, evaluator = self._solver, self._solver.evaluator
        now = {"iteration": solver.iteration, "sim_time": solver.sim_time}
        now |= {"timestep": dt, "wall_time": wall_time}
        handlers = [each for each in evaluator.handlers if each not in evaluator.groups["F"]]
        if due := [each for each in handlers if each.check_schedule(**now)]:
            evaluator.evaluate_handlers(due, **now)

    def inverse(self, matrix: Any) -> Callable[[Real], Real]:
        if not matrix.nnz:  # a rank that holds no modes
            return np.copy
        return self._solver.matsolver(matrix, self._solver).solve


def _flatten(fields: list[Any]) -> Real:
    return np.concatenate([field["c"].ravel() for field in fields])


def _positions(fields: list[Any], modes: list[tuple[Any, Any]]) -> NDArray[np.int64]:
    """Where in ``_flatten(fields)`` each mode's entries are, in the order that its matrix picks."""
    labels, first = [], 0
    for field in fields:
        labels.append(first + np.arange(field["c"].size).reshape(field["c"].shape))
        first += field["c"].size
    positions = [np.zeros(0, int)]
    for mode, picker in modes:
        parts = [
            label[mode.field_slices(f)].ravel() for f, label in zip(fields, labels, strict=True)
        ]
        positions.append(np.concatenate(parts)[picker.indices])
    return np.concatenate(positions)
