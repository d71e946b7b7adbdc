"""``orbit``: from a start to a periodic state, with its error and its multipliers."""

from __future__ import annotations

import math
from collections.abc import Callable
from typing import Any

import numpy as np

from fpsolver import checks
from fpsolver.dynamics.orbits import floquet
from fpsolver.dynamics.orbits.convergence import MOST_WORK, Solved, Twins, converged
from fpsolver.dynamics.orbits.periodic_state import Orbit
from fpsolver.dynamics.orbits.settling import settle, with_period
from fpsolver.dynamics.orbits.shooting import Shooting
from fpsolver.dynamics.orbits.stepping import Real, Resolution, Stepper
from fpsolver.dynamics.orbits.symmetry import lasting, regular_from, symmetry_of
from fpsolver.dynamics.orbits.trajectory import UnresolvedError
from fpsolver.equation.network_state import joined
from fpsolver.equation.projection import project
from fpsolver.equation.state import State
from fpsolver.errors import ConvergenceError
from fpsolver.evolution.engine import BlowUpError
from fpsolver.evolution.evolve import evolve
from fpsolver.evolution.run import Run
from fpsolver.model.initial import DEFAULT_INITIAL, Initial, per_population, start_time
from fpsolver.model.models import System, require_model
from fpsolver.moments import moment_fields
from fpsolver.numerics.newton import LostRootError
from fpsolver.numerics.refinement import Levels, moved
from fpsolver.spectra.spectrum import ROTATION
from fpsolver.storage.plain import describe_initial

# The run that looks for an orbit has about this many digits.
ROUGH_DIGITS = 5.0
# Nor does the first try at the answer have more than this.
_MOST_DIGITS = 11.0
# Deeper multipliers are lost in rounding.
MAX_COUNT = 40
# The times in ``Orbit.run``: enough for a smooth curve.
_POINTS = 401
# A start whose frequencies are this close to stationary counts as having them.
_STATIONARY = 1e-4
# A multiplier is listed if its error is below this share of its size.
_RESOLVED = 1e-2
# For each unknown: the Krylov spaces and the equations of several resolutions.
_BYTES = 16e3
# A period lasts at least about this long, in units of the fastest rate.
_SHORT_PERIOD = 10.0
# The share of the progress that goes to finding the orbit.
_SEARCH = 0.6


def orbit(
    model: System,
    initial: Initial | Orbit = DEFAULT_INITIAL,
    *,
    tol: float = 1e-8,
    period: float | None = None,
    count: int = 8,
    progress: Callable[[float], None] | None = None,
) -> Orbit:
    """The periodic state that ``initial`` settles on, or the one that it already lies on.

    A state is periodic if it comes back with all its phases turned by one angle, as a beating, a
    standing wave or a state that is locked to a daily cycle does.

    Parameters
    ----------
    model : Model or Network
        With any forcing: none, steady, repeating, or several that come back together.
    initial : VonMises, InPhase, Density, State, dict of these, or Orbit
        The start, as for ``evolve``. An ``Orbit`` of a nearby model asks for the orbit next to it.
    tol : float
        The largest error of the period and of the moments.
    period : float, optional
        Asks for an orbit of about this period near the run's path, even if it is unstable.
    count : int
        The most multipliers to give besides the neutral ones. Those too small to resolve are
        left out.
    progress : callable, optional
        Is told the share that is done.

    Returns
    -------
    Orbit
        With ``period``, ``error``, ``multipliers``, ``stable``, and a ``run`` over one period.

    Raises
    ------
    ConvergenceError
        If the run is steady, quasi-periodic or chaotic, or ``tol`` is out of reach. The message
        says what was seen.
    ValueError
        If an argument is bad, or the forcings never come back together.

    Examples
    --------
    Two groups whose frequencies are too far apart to lock make a standing wave:

    >>> fast, slow = fp.Population(gamma=1.5, mu=1.6), fp.Population(gamma=1.5, mu=-1.6)
    >>> wave = fp.orbit(fp.Network(K=3.2, populations={"fast": fast, "slow": slow}), tol=1e-5)
    >>> round(wave.period, 4), wave.stable
    (3.384, True)
    """
    require_model(model)
    tol, count = checks.positive("tol", tol), checks.integer("count", count, 1)
    if count > MAX_COUNT:
        raise ValueError(
            f"count must be at most {MAX_COUNT}: deeper multipliers are rounding error"
        )
    if period is not None:
        period = checks.positive("period", period)
    if isinstance(initial, Orbit):
        initial, period = _moved_to(initial, model, period)
    report = progress or (lambda share: None)
    digits = min(max(-math.log10(tol), ROUGH_DIGITS), _MOST_DIGITS)
    levels: Levels = (0, 0, 0)
    # An orbit that is about to vanish may exist only at the rough resolution.
    for _ in range(2):
        found, levels = rough_orbit(model, initial, period, levels, lambda s: report(_SEARCH * s))
        try:
            first = Resolution.guess(found.anchor.stepper.model, digits, levels)
            twins = _refined(found, first, tol, report)
        except LostRootError:
            levels = moved(levels, (2, 2, 1))
            continue
        settings = {"initial": describe_initial(initial), "tol": tol}
        result = _result(model, twins, count, tol, settings)
        report(1.0)
        return result
    raise ConvergenceError(
        f"an orbit of period {found.anchor.period:.4g} was found, but lost at a finer resolution. "
        "It may be about to vanish: diagram shows where it exists"
    )


def rough_orbit(
    model: System,
    initial: Initial,
    period: float | None,
    levels: Levels,
    progress: Callable[[float], None],
    *,
    patience: float = 1.0,
    idle: bool = False,
) -> tuple[Shooting, Levels]:
    """The equations of the ``lasting`` model at the orbit that ``initial`` leads to.

    With them come the ``levels`` by which the first guess at a resolution had to be raised.
    ``patience`` scales the limits on work, and ``idle`` is as in ``lasting``.
    """
    regular = lasting(model, idle=idle)
    while True:
        resolution = Resolution.guess(regular, ROUGH_DIGITS, levels)
        what = f"an orbit with {resolution.unknowns:,} unknowns"
        checks.within_memory(_BYTES * resolution.unknowns, what, "use fewer populations")
        stepper = Stepper(regular, resolution)
        span = period or stepper.symmetry.cycle or _SHORT_PERIOD / stepper.rate()
        if stepper.steps(span) * resolution.unknowns > patience * MOST_WORK:
            raise (ConvergenceError if any(levels) else ValueError)(
                f"{what} and {stepper.steps(span):.2g} time steps in a period is past the limit on "
                "work: follow the model with evolve"
            )
        x, cycles = _lead_in(model, initial, stepper)
        try:
            if period:
                return with_period(stepper, x, cycles, period, progress, patience), levels
            return settle(stepper, x, cycles, progress, patience), levels
        except UnresolvedError as error:
            levels = moved(levels, error.levels)
        except BlowUpError:
            levels = moved(levels, (2, 0, 1))


def _moved_to(known: Orbit, model: System, period: float | None) -> tuple[Initial, float]:
    """The start and the period of ``known``, as they would be in a nearby ``model``."""
    if known.model.names != model.names:
        return known.state, period or known.period
    old, new = (symmetry_of(lasting(each)) for each in (known.model, model))
    start = max(new.start, regular_from(model))
    angle = new.frame * start - old.frame * known.run.t[0] - known.turn
    parts = []
    for member, part in zip(model.members, known.state.parts, strict=True):
        c = part.coefficients[:, : None if member.sigma else 1]
        turned = c * np.exp(1j * angle * np.arange(len(c)))[:, None]
        parts.append(State(model=member, t=start, coefficients=turned))
    return joined(model, parts), period or known.cycles * new.cycle or known.period


def _lead_in(model: System, initial: Initial, stepper: Stepper) -> tuple[Real, int]:
    """The state once the forcing is regular and the frequencies are stationary.

    Under a repeating forcing that is at the start of a cycle, whose number comes with it.
    """
    symmetry, modes, t = stepper.symmetry, stepper.resolution.modes, start_time(initial)

    def projected(start: Any) -> list[Any]:
        each = zip(per_population(start, model), model.members, modes, strict=True)
        return [project(*arguments) for arguments in each]

    coefficients, end = projected(initial), max(t, regular_from(model), symmetry.start)
    for member, c in zip(model.members, coefficients, strict=True):
        if (excess := abs(c[0, 1:]).max(initial=0) / _STATIONARY) > 1:
            if not member.gamma:
                raise ValueError(
                    "with gamma = 0 the frequencies of initial never become the model's: put their "
                    "mean and spread into the model as mu and sigma"
                )
            end = max(end, t + math.log(excess) / member.gamma)
    cycles = math.ceil((end - symmetry.start) / symmetry.cycle - 1e-12) if symmetry.cycle else 0
    if symmetry.cycle:
        end = symmetry.start + cycles * symmetry.cycle
    if end > t and not checks.same_time(end, t):
        coefficients = projected(evolve(model, [end], initial=initial, tol=10**-ROUGH_DIGITS).final)
    angle = symmetry.frame * end + symmetry.turn * cycles
    return stepper.turned(stepper.packed(coefficients), -angle), cycles


def _refined(
    found: Shooting, first: Resolution, tol: float, report: Callable[[float], None]
) -> Twins:
    done = [_SEARCH]

    def solve(near: Solved, resolution: Resolution) -> Solved:
        done[0] += (0.9 - done[0]) / 3
        report(done[0])
        return Solved.near(near.at(resolution), tol)

    twins = converged(solve, Solved(found.linearise(found.y)), first, tol)
    if twins.error > tol:
        enough = 10.0 ** math.ceil(math.log10(twins.error))
        advice = f": ask for tol={enough:g}" if enough <= 1e-2 else ""
        raise ConvergenceError(
            f"the orbit has the period {twins.fine.loop.period:.10g}, but its error stays at "
            f"{twins.error:.1e}, above tol={tol:g}{advice}"
        )
    return twins


def _result(model: System, twins: Twins, count: int, tol: float, settings: dict[str, Any]) -> Orbit:
    fine: Solved = twins.fine
    stepper, x, period, turn = fine.loop
    symmetry, accuracy = stepper.symmetry, min(max(tol, 1e-8), 1e-5)
    coarse = floquet.multipliers(twins.coarse.shot, count, max(accuracy, 1e-6), seed=1)
    found = floquet.multipliers(fine.shot, count, accuracy).against(coarse)
    stable = floquet.is_stable(found, stepper.model)
    sizes = abs(found.values)
    listed = (found.errors < _RESOLVED * sizes) | (sizes == sizes[0])
    listed &= sizes >= sizes[min(count, len(sizes)) - 1]
    neutral = [floquet.TIME_SHIFT, ROTATION][: symmetry.neutral]

    t = np.linspace(0, period, _POINTS)
    turns = np.exp(
        1j * np.outer(symmetry.frame * (symmetry.start + t), np.arange(1, model.harmonics + 1))
    )
    moments = fine.path.at(t)[..., : model.harmonics] * turns[:, None]
    final = stepper.state(stepper.turned(x, turn), model, symmetry.start + period)
    run = Run(
        model=model,
        t=symmetry.start + t,
        **moment_fields(model, moments),
        error=twins.error,
        final=final,
        settings=settings,
    )
    lows, highs = fine.extremes
    return Orbit(
        model=model,
        period=period,
        turn=math.remainder(turn + symmetry.frame * period, 2 * math.pi),
        error=twins.error,
        cycles=round(period / symmetry.cycle) if symmetry.cycle else 0,
        R_min=float(lows[-1]),
        R_max=float(highs[-1]),
        population_R_min=lows[:-1],
        population_R_max=highs[:-1],
        multipliers=np.append(np.ones(len(neutral)), found.values[listed]),
        multiplier_errors=np.append(np.zeros(len(neutral)), found.errors[listed]),
        notes=np.array(neutral + [""] * listed.sum()),
        stable=stable,
        remarks=() if stable is not None else (floquet.why_undecided(stepper.model),),
        run=run,
    )
