"""A fifth-order time stepper for Dedalus, whose own one-step schemes end at order three."""

from collections.abc import Callable
from functools import lru_cache
from typing import Any

import numpy as np
from scipy import sparse

from fpsolver.evolution.dedalus.internals import LocalSystem, Real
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
    """Steps M dX/dt + L X = F, with L implicit and F explicit. For ``build_solver``.

    Rows with no time derivative are homogeneous wall conditions, which every stage obeys.
    """

    steps = 1  # Dedalus asks how many earlier steps a scheme uses

    def __init__(self, solver: Any) -> None:
        self._solver = solver
        self._system = system = LocalSystem(solver)
        self._rows, self._columns = (np.unique(index) for index in system.M.nonzero())
        evolving = np.isin(np.arange(system.M.shape[0]), self._rows).astype(float)
        self._L = sparse.csr_array(sparse.diags_array(evolving) @ system.L)
        self._walls = sparse.csr_array(system.L - self._L)
        self._undo_M = system.inverse(system.M[self._rows][:, self._columns])
        self._implicit = lru_cache(_KEPT_FACTORS)(self._factorise)
        self._slopes = np.zeros((len(NODES), 2, len(evolving)))
        self._before = system.read()

    def step(self, dt: float, wall_time: float) -> None:
        system, slopes, t = self._system, self._slopes, self._solver.sim_time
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
        self._solver.sim_time = t + dt

    def error(self, dt: float) -> Real:
        """The last step's error in the first variable.

        Errors in stiff modes die out and do not add up, so two implicit solves scale them down.
        """
        system, solve = self._system, self._implicit(dt)
        difference = np.einsum("j,jhk->k", dt * (WEIGHTS - EMBEDDED), self._slopes)
        return system.split(solve(system.M @ solve(difference)))[0]

    def undo(self) -> None:
        """Put the fields back as they were before the last step."""
        self._system.write(self._before)

    def _factorise(self, dt: float) -> Callable[[Real], Real]:
        return self._system.inverse(self._system.M + self._walls + dt * DIAGONAL * self._L)
