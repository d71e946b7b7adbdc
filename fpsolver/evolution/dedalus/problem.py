"""``dedalus_problem``: the equation as a Dedalus problem, for terms of the user's own."""

import sys
from collections.abc import Callable
from typing import TYPE_CHECKING, Any

import numpy as np

from fpsolver import checks
from fpsolver.evolution.engine import Task
from fpsolver.evolution.evolve import _fixed_modes
from fpsolver.model import Model, require_model
from fpsolver.model.initial import DEFAULT_INITIAL, Initial, start_time

if TYPE_CHECKING:
    from fpsolver.evolution.dedalus.extension import DedalusProblem

# The walls are placed as for a run of this tolerance, as far as the given size can resolve them.
_TOL = 1e-8


def dedalus_problem(
    model: Model,
    modes: tuple[int, int],
    *,
    initial: Initial = DEFAULT_INITIAL,
    basis: str = "hermite",
    term: "Callable[[DedalusProblem], Any] | None" = None,
) -> "DedalusProblem":
    """The Fokker–Planck equation as a Dedalus problem at ``modes=(n_max, size)``.

    ``term(problem)`` returns a Dedalus operand, which is added to ∂p/∂t and stepped explicitly.
    This adds −a sin φ to the phase velocity:

        def pinning(problem):
            return problem.dphi(problem.field(lambda phi, f: a * np.sin(phi)) * problem.p)

        problem = fp.dedalus_problem(model, (24, 32), term=pinning)
        Z = problem.advance([1, 2, 3], dt=0.02)

    Nothing here estimates the error: repeat the run with more modes and a shorter step.
    """
    require_model(model)
    if not (term is None or callable(term)):
        raise ValueError(f"term must be a function of the problem, not {term!r}")
    task = Task(
        model=model,
        initial=initial,
        start=start_time(initial),
        times=np.array([sys.float_info.max]),  # the walls must serve for any length of time
        snapshots=np.empty(0),
        tol=_TOL,
        engine="dedalus",
        basis=checks.choice("basis", basis, ["hermite", "chebyshev"]),
        modes=_fixed_modes(modes, model),
        dt=None,
    )
    from fpsolver.evolution.dedalus.engine import DedalusEngine
    from fpsolver.evolution.dedalus.extension import DedalusProblem

    engine = DedalusEngine(task)
    return DedalusProblem(engine.initial_state(engine.first()), rotation=0.0, term=term)
