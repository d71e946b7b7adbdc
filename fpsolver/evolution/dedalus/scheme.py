"""A fifth-order time stepper for Dedalus, whose own one-step schemes end at order three."""

import math
from collections.abc import Callable
from functools import lru_cache
from typing import Any

import numpy as np
from numpy.typing import NDArray
from scipy import sparse

from fpsolver.evolution.dedalus.internals import Real
from fpsolver.evolution.tableau import (
    DIAGONAL,
    EMBEDDED,
    EXPLICIT,
    IMPLICIT,
    NODES,
    WEIGHTS,
)

# Step sizes whose factors are kept: a step that hovers between two sizes then needs no new ones.
_KEPT_FACTORS = 2
# The two halves side by side, as [stage, earlier stage, half].
_BOTH = np.stack([EXPLICIT, IMPLICIT], axis=-1)
# Stages are solved for their change since the step began, so that rounding is relative to that.
_BOTH[1:, 0, 1] += DIAGONAL


class ARK5:
    """Steps M dX/dt + L X = F, with L implicit and F explicit, for several solvers as one.

    Rows with no time derivative are homogeneous wall conditions, which every stage obeys.
    """

    steps, stages = 1, len(NODES)  # which Dedalus asks of a scheme

    def __init__(self, solvers: list[Any]) -> None:
        self.system = system = LocalSystem(solvers)
        self._rows, self._columns = (np.unique(index) for index in system.M.nonzero())
        evolving = np.isin(np.arange(system.M.shape[0]), self._rows).astype(float)
        self._L = sparse.csr_array(sparse.diags_array(evolving) @ system.L)
        self._walls = sparse.csr_array(system.L - self._L)
        self._undo_M = system.inverse(system.M[self._rows][:, self._columns])
        self._implicit = lru_cache(_KEPT_FACTORS)(self._factorise)
        self._slopes = np.zeros((len(NODES), 2, len(evolving)))
        self._before = system.read()

    def step(self, dt: float, wall_time: float) -> None:
        system, slopes, t = self.system, self._slopes, self.system.time
        X = self._before = system.read()
        system.run_handlers(dt, wall_time)
        leak = self._walls @ X
        slopes[0] = system.F(t), -(self._L @ X)
        for i in range(1, len(NODES)):
            change = np.einsum("jh,jhk", dt * _BOTH[i, :i], slopes[:i]) - leak
            X = self._before + self._implicit(dt)(change)
            system.write(X)
            slopes[i] = system.F(t + dt * NODES[i]), -(self._L @ X)
        # The last stage ends the implicit half. The explicit half has a remainder.
        remainder = np.einsum("j,jk", dt * (WEIGHTS - EXPLICIT[-1]), slopes[:, 0])
        X[self._columns] += self._undo_M(remainder[self._rows])
        system.write(X)
        system.time = t + dt

    def error(self, dt: float) -> list[Real]:
        """The last step's error in each density.

        Errors in stiff modes die out and do not add up, so two implicit solves scale them down.
        """
        system, solve = self.system, self._implicit(dt)
        difference = np.einsum("j,jhk->k", dt * (WEIGHTS - EMBEDDED), self._slopes)
        return system.densities(solve(system.M @ solve(difference)))

    def undo(self) -> None:
        """Put the fields back as they were before the last step."""
        self.system.write(self._before)

    def _factorise(self, dt: float) -> Callable[[Real], Real]:
        return self.system.inverse(self.system.M + self._walls + dt * DIAGONAL * self._L)


class LocalSystem:
    """The solvers' M dX/dt + L X = F(X), with all the Fourier modes on this rank in one vector.

    Dedalus's own schemes visit the modes one by one from Python, which takes most of their time.
    """

    def __init__(self, solvers: list[Any]) -> None:
        self._solvers = solvers
        self._fields = [field for solver in solvers for field in solver.state]
        modes = [[mode for mode in solver.subproblems if mode.size] for solver in solvers]
        every, nothing = [mode for own in modes for mode in own], [sparse.csr_array((0, 0))]
        self.M = sparse.block_diag([mode.M_min for mode in every] or nothing, format="csr")
        self.L = sparse.block_diag([mode.L_min for mode in every] or nothing, format="csr")
        self._columns = _positions([solver.state for solver in solvers], modes, "pre_right_pinv")
        self._rows = _positions([solver.F for solver in solvers], modes, "pre_left")
        self._shapes = [field["c"].shape for field in self._fields]
        self._ends = np.cumsum([math.prod(shape) for shape in self._shapes]).tolist()
        self._F_firsts = np.cumsum([0, *(_flatten(solver.F).size for solver in solvers)]).tolist()
        self._flat, self._flat_F = _flatten(self._fields), np.zeros(self._F_firsts[-1])

    @property
    def time(self) -> float:
        return float(self._solvers[0].sim_time)

    @time.setter
    def time(self, t: float) -> None:
        for solver in self._solvers:
            solver.sim_time = t

    def read(self) -> Real:
        """X, from the solvers' fields."""
        return _flatten(self._fields)[self._columns]

    def write(self, X: Real) -> None:
        for field, values in zip(self._fields, self._split(X), strict=True):
            field.preset_layout("c")
            field.data[:] = values

    def densities(self, X: Real) -> list[Real]:
        """The coefficients in ``X`` of each solver's first variable, valid until the next call."""
        return [
            c for c, field in zip(self._split(X), self._fields, strict=True) if field.name == "p"
        ]

    def F(self, t: float) -> Real:
        """F of the solvers' fields. Every equation after each solver's first has none."""
        self.time = t
        for solver, first in zip(self._solvers, self._F_firsts, strict=False):
            values = solver.problem.eqs[0]["F"].evaluate()["c"]
            self._flat_F[first : first + values.size] = values.ravel()
        return self._flat_F[self._rows]

    def run_handlers(self, dt: float, wall_time: float) -> None:
        """Run those of the user's output handlers that are due, as Dedalus does before a step."""
        now = {"iteration": max(solver.iteration for solver in self._solvers)}
        now |= {"sim_time": self.time, "timestep": dt, "wall_time": wall_time}
        for solver in self._solvers:
            solver.iteration, evaluator = now["iteration"], solver.evaluator
            handlers = [each for each in evaluator.handlers if each not in evaluator.groups["F"]]
            if due := [each for each in handlers if each.check_schedule(**now)]:
                evaluator.evaluate_handlers(due, **now)

    def inverse(self, matrix: Any) -> Callable[[Real], Real]:
        if not matrix.nnz:  # a rank that holds no modes
            return np.copy
        return self._solvers[0].matsolver(matrix, self._solvers[0]).solve

    def _split(self, X: Real) -> list[Real]:
        self._flat[self._columns] = X
        spans = zip([0, *self._ends], self._ends, self._shapes, strict=False)
        return [self._flat[first:last].reshape(shape) for first, last, shape in spans]


def _flatten(fields: list[Any]) -> Real:
    return np.concatenate([field["c"].ravel() for field in fields])


def _positions(fields: list[list[Any]], modes: list[list[Any]], picker: str) -> NDArray[np.int64]:
    """Where among all the flattened ``fields`` each mode's entries are, in its matrix's order."""
    positions, first = [np.zeros(0, int)], 0
    for own_fields, own_modes in zip(fields, modes, strict=True):
        labels = []
        for field in own_fields:
            labels.append((field, first + np.arange(field["c"].size).reshape(field["c"].shape)))
            first += field["c"].size
        for mode in own_modes:
            parts = [label[mode.field_slices(field)].ravel() for field, label in labels]
            positions.append(np.concatenate(parts)[getattr(mode, picker).indices])
    return np.concatenate(positions)
