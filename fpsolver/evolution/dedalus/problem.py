"""``dedalus_problem``: the equation as a Dedalus problem, for terms of the user's own."""

from __future__ import annotations

import sys
from collections.abc import Callable, Mapping
from typing import TYPE_CHECKING, Any

import numpy as np
from numpy.typing import ArrayLike, NDArray

from fpsolver import checks
from fpsolver.equation.network_state import AnyState
from fpsolver.evolution.engine import Task
from fpsolver.evolution.evolve import _fixed_modes
from fpsolver.model import Model, Network, require_model
from fpsolver.model.initial import DEFAULT_INITIAL, Initial, start_time

if TYPE_CHECKING:
    from fpsolver.evolution.dedalus.equation import Equation, PopulationProblem

# The walls are placed as for a run of this tolerance, as far as the given size can resolve them.
_TOL = 1e-8
# What a problem of one population has of that population's.
_OF_POPULATION = ("p", "ivp", "solver", "field", "dphi", "df")


class DedalusProblem:
    """The equation in the laboratory frame. Under MPI every rank must call each method.

    Attributes
    ----------
    p, t : Dedalus fields
        The density per unit of φ and of x = (f − μ)/σ, and the time.
    ivp, solver
        The Dedalus problem and its solver, which takes output handlers.
    field, dphi, df : callable
        A function of φ and f as a factor for ``p``, and the two derivatives.
    populations : dict
        Each population's own ``p``, ``solver``, ``field``, ``dphi`` and ``df``, by name. A network
        has those only here.
    """

    def __init__(self, equation: Equation) -> None:
        self._equation, self.model, self.t = equation, equation.model, equation.time
        self.populations = equation.parts[0].populations

    def advance(self, times: ArrayLike, dt: float) -> NDArray[np.complex128]:
        """Step on, and return Z of all the oscillators at each of ``times``.

        Parameters
        ----------
        times : array_like
            Increasing times, from the problem's own.
        dt : float
            The longest step. Steps also end where a forcing switches.

        Raises
        ------
        ConvergenceError
            If the solution blows up.
        """
        from fpsolver.evolution.dedalus.stepper import DedalusStepper, Pace, check_work

        now, dt = self._equation.now(), checks.positive("dt", dt)
        times = checks.increasing_times("times", times, now)
        check_work([part._initial for part in self._equation.parts], times[-1] - now, dt)
        try:
            Z = DedalusStepper(self._equation, Pace(dt=dt)).advance(times)[:, :, 0]
        finally:
            self._equation.pulses = None
        return Z @ self.model.shares

    def state(self) -> AnyState:
        """The density now, whole on every rank. It keeps the model, but not the term."""
        return self._equation.state(self._equation.now())

    def __getattr__(self, name: str) -> Any:
        if name not in _OF_POPULATION:
            raise AttributeError(f"a DedalusProblem has no attribute {name!r}")
        first, *others = self.populations.values()
        if others:
            raise AttributeError(
                f"each population of a network has its own {name}: use "
                f"problem.populations[{first.name!r}].{name}"
            )
        return getattr(first, name)

    def __dir__(self) -> list[str]:
        return [*super().__dir__(), *_OF_POPULATION * (len(self.populations) == 1)]

    def __repr__(self) -> str:
        modes = max(tuple(part._initial.modes) for part in self._equation.parts)
        return f"DedalusProblem(modes={modes}, {self.model!r})"


def dedalus_problem(
    model: Model | Network,
    modes: tuple[int, int],
    *,
    initial: Initial = DEFAULT_INITIAL,
    basis: str = "hermite",
    term: Callable[[PopulationProblem], Any] | Mapping[str, Callable[..., Any]] | None = None,
) -> DedalusProblem:
    """The Fokker–Planck equation as a Dedalus problem, to which you can add a term.

    Nothing here estimates the error: repeat the run with more modes and a shorter step.

    Parameters
    ----------
    model : Model or Network
        The equation before the term is added.
    modes : (int, int)
        The last Fourier mode, and the number of functions of the frequency.
    initial : VonMises, InPhase, Density, State, or a dict of these by population
        The start, as in ``evolve``.
    basis : {"hermite", "chebyshev"}
        The functions of the frequency.
    term : callable, or dict of str to callable, optional
        ``term(problem)`` returns a Dedalus operand, which is added to ∂p/∂t and stepped explicitly.
        It is called with each population's problem, or with those that the dict names.

    Returns
    -------
    DedalusProblem
        Its ``advance(times, dt)`` returns Z, and its ``state()`` the density.

    Raises
    ------
    ValueError
        If an argument is out of range, or the term is not built from ``problem.p``.
    ImportError
        If Dedalus is not installed.

    Examples
    --------
    This adds −0.3 sin φ to the phase velocity.

    >>> def pinning(problem):
    ...     return problem.dphi(problem.field(lambda phi, f: 0.3 * np.sin(phi)) * problem.p)
    >>> problem = fp.dedalus_problem(fp.Model(K=2, gamma=1), (12, 12), term=pinning)
    >>> print(f"{abs(problem.advance(1, dt=0.1)[0]):.2f}")
    0.79
    """
    require_model(model)
    terms: Mapping[str, Any] = {} if term is None else dict.fromkeys(model.names, term)
    if isinstance(term, Mapping):
        terms = term
    for name, function in terms.items():
        if name not in model.names:
            raise ValueError(f"in term, {checks.unknown('population', name, model.names)}")
        if not callable(function):
            raise ValueError(f"term must be a function of the problem, not {function!r}")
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
    from fpsolver.evolution.dedalus.equation import Equation

    engine = DedalusEngine(task)
    return DedalusProblem(
        Equation(engine.initial_state(engine.first()), turning=False, extra=terms)
    )
