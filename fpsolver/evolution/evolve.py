"""``evolve``: its arguments, and the choice of engine."""

from __future__ import annotations

import dataclasses
import warnings
from collections.abc import Callable, Mapping
from functools import partial
from os import PathLike
from pathlib import Path
from typing import Any

import numpy as np
from numpy.typing import ArrayLike, NDArray

from fpsolver import checks
from fpsolver.equation.network_state import AnyState
from fpsolver.equation.terms import Modes
from fpsolver.errors import ConvergenceError
from fpsolver.evolution.control import inherited_error, solve
from fpsolver.evolution.engine import Engine, Task
from fpsolver.evolution.native.engine import NativeEngine
from fpsolver.evolution.run import Run
from fpsolver.evolution.twin_run import TwinRun
from fpsolver.model import System, require_model
from fpsolver.model.initial import DEFAULT_INITIAL, Density, Initial, start_time
from fpsolver.storage.checkpoint import Supervisor

# Each snapshot is a group in the file, and ends a segment.
MOST_SNAPSHOTS = 10_000
# The inherited error is a rough figure, so it draws a warning only this far past ``tol``.
_ALARMING = 10.0


def evolve(
    model: System,
    times: ArrayLike,
    *,
    initial: Initial = DEFAULT_INITIAL,
    tol: float = 1e-8,
    engine: str = "native",
    basis: str = "hermite",
    modes: tuple[int, int] | None = None,
    dt: float | None = None,
    snapshots: ArrayLike = (),
    checkpoint: str | PathLike[str] | None = None,
    resume: bool = False,
    overwrite: bool = False,
    progress: Callable[[float], None] | None = None,
) -> Run:
    """Follow a population, or a network of them, in time.

    This solves the Fokker–Planck equation for the density p(φ, f) of phases and frequencies,

        ∂p/∂t = γ ∂_f((f − μ) p + σ² ∂_f p) − ∂_φ((f + v) p) + D ∂_φ² p − Δ |∂_φ| p,

    where v is the pull of the mean field and the forcing. It chooses its resolution and its steps
    so that true error ≤ ``run.error`` ≤ ``tol``.

    Parameters
    ----------
    model : Model or Network
        The physics.
    times : array_like
        Increasing times at which to return Z. The run starts at t = 0, or at the time of a
        ``State`` given as ``initial``. Many times cost little more than one.
    initial : VonMises, InPhase, Density, State, or a dict of them by population
        The start. By default the phases are von Mises with concentration 1.
    tol : float
        The absolute error allowed in every Z_m of every population.
    engine : {"native", "dedalus"}
        The compiled engine, or the one that runs under MPI.
    basis : {"hermite", "chebyshev"}
        The functions of f. Chebyshev needs the Dedalus engine.
    modes : (int, int), optional
        Fixes the last Fourier mode and the number of functions of f. Then ``run.error`` is NaN.
    dt : float, optional
        Fixes the longest time step. Then ``run.error`` is NaN.
    snapshots : array_like
        Times at which to keep the whole density.
    checkpoint : str or path, optional
        An HDF5 file that holds the run so far, and the whole run at the end.
    resume : bool
        Go on from ``checkpoint`` if it exists. The other arguments must be as they were.
    overwrite : bool
        Whether ``checkpoint`` may replace an existing file.
    progress : callable, optional
        Is called now and then with the share that is done.

    Returns
    -------
    Run

    Raises
    ------
    ValueError
        If an argument is bad, or the request is past the limit on memory or on work.
    ConvergenceError
        If ``tol`` cannot be met. The message says what was reached and what to change.
    Interrupted
        On Ctrl-C. Its ``partial`` is the run so far.

    Warns
    -----
    UserWarning
        If a ``State`` given as ``initial`` is too coarse for what follows.

    Examples
    --------
    >>> run = fp.evolve(fp.Model(K=2, gamma=1), np.linspace(0, 20, 201))
    >>> round(float(run.R[-1]), 6)
    0.875776

    A core under a daily light cycle, and a shell that follows it:

    >>> light = fp.Forcing(1.0, start=0, stop=3, every=6)
    >>> groups = {"core": fp.Population(gamma=1, forcing=light), "shell": fp.Population(gamma=1)}
    >>> run = fp.evolve(fp.Network(K=1, populations=groups), [9], tol=1e-5)
    >>> bool(run.populations["core"].R[0] > run.populations["shell"].R[0])
    True
    """
    return _evolve(**locals(), density=False)


def evolve_with_density(**arguments: Any) -> Run:
    """``evolve`` for a caller that will read ``run.final``, which then takes no second run."""
    return _evolve(**(evolve.__kwdefaults__ or {}) | arguments, density=True)


def evolve_moments(
    model: System,
    times: NDArray[np.float64],
    initial: Initial,
    tol: float,
    progress: Callable[[float], None] | None = None,
) -> Run:
    """A native run for checked arguments. Its ``final`` has only the modes that Z needs."""
    start, method = start_time(initial), ("native", "hermite", None, None)
    task = Task(model, initial, start, times, np.empty(0), tol, *method, density=False)
    with (supervisor := Supervisor(progress=progress)).watching():
        run = _carry_out(task, NativeEngine(task), supervisor, None)
    return run.result(run.stopped().final)


def _evolve(
    checkpoint: Any, resume: bool, overwrite: bool, progress: Any, density: bool, **request: Any
) -> Run:
    task = _checked_task(**request, density=density or checkpoint is not None)
    supervisor = Supervisor(checkpoint, resume=resume, overwrite=overwrite, progress=progress)
    if saved := supervisor.saved(Run):
        _require_same(saved, task, supervisor.path)
        if saved.complete:
            return saved
    engine = _engine_for(task)
    with supervisor.watching(engine):
        run = _carry_out(task, engine, supervisor, saved)
        later = None if task.density else partial(_final_state, run.stopped())
        result = supervisor.keep(run.result(later))
    if run.inherited_error > _ALARMING * task.tol:
        warnings.warn(
            f"the initial State lacks fine structure that this run draws on, which may move Z by "
            f"{run.inherited_error:.1e} or more: make one unbroken run, or compute that state "
            "with more modes or a smaller tol",
            stacklevel=3,
        )
    return result


def _checked_task(model: System, times: Any, initial: Any, density: bool, **given: Any) -> Task:
    require_model(model)
    start, modes, dt = start_time(initial), given["modes"], given["dt"]
    times = checks.increasing_times("times", times, start)
    output = times.size * (48 + 16 * (len(model.names) + 1) * model.harmonics)
    checks.within_memory(output, f"output at {times.size:,} times", "ask for fewer")
    snapshots = _snapshot_times(given["snapshots"], start, times)
    initial = dict(initial) if isinstance(initial, Mapping) else initial
    # A user's function may change before the density is read, so its run cannot be repeated later.
    starts = initial.values() if isinstance(initial, dict) else [initial]
    density |= any(isinstance(each, Density) for each in starts) or snapshots.size > 0
    engine = checks.choice("engine", given["engine"], ["native", "dedalus"])
    return Task(
        model=model,
        initial=initial,
        start=start,
        times=times,
        snapshots=snapshots,
        tol=checks.positive("tol", given["tol"]),
        engine=engine,
        basis=checks.choice("basis", given["basis"], ["hermite", "chebyshev"]),
        modes=None if modes is None else _fixed_modes(modes, model),
        dt=None if dt is None else checks.positive("dt", dt),
        density=density or engine != "native" or modes is not None or dt is not None,
    )


def _carry_out(task: Task, engine: Engine, supervisor: Supervisor, saved: Run | None) -> TwinRun:
    def pause(run: TwinRun) -> None:
        share, note = (run.t - task.start) / ((task.times[-1] - task.start) or 1.0), ""
        if run.missed_at is not None and run.t < run.missed_at:
            note = f" It had begun again, finer, after missing tol at t = {run.missed_at:.6g}."
        supervisor.pause(share, run.t, run.result, note)

    run = solve(task, engine, saved, pause)
    run.inherited_error = inherited_error(run, engine, pause)
    return run


def _final_state(first: TwinRun) -> AnyState:
    """The last state of a second run, which resolves the density too.

    It is given the moments of the ``first``, which are as good, so that the two agree exactly.
    """
    task, parts = dataclasses.replace(first.task, times=first.task.times[-1:], density=True), []
    try:
        final = solve(task, NativeEngine(task), None, lambda _: None, first.coarse).final()
    except (ConvergenceError, ValueError):  # more modes are past a limit
        return first.final()
    for part, Z in zip(final.parts, first.moments[-1], strict=True):
        coefficients = part.coefficients.copy()
        coefficients[1 : len(Z) + 1, 0] = Z
        parts.append(dataclasses.replace(part, coefficients=coefficients))
    return task.joined(parts)


def _require_same(saved: Run, task: Task, path: Path | None) -> None:
    same = {name: saved.settings[name] == value for name, value in task.settings.items()}
    same["model"] = saved.model == task.model
    same["times"] = np.array_equal(saved._all_times(), task.times)
    if isinstance(task.initial, AnyState) and saved.origin:
        for before, now in zip(saved.origin.parts, task.initial.parts, strict=False):
            same["initial"] &= np.array_equal(before.coefficients, now.coefficients)
    if different := [name for name, equal in same.items() if not equal]:
        raise ValueError(
            f"cannot resume from {path}: that run differs in its {' and '.join(different)}. "
            "Repeat its arguments, or choose another file"
        )


def _engine_for(task: Task) -> Engine:
    if task.engine == "dedalus":
        from fpsolver.evolution.dedalus.engine import DedalusEngine

        return DedalusEngine(task)
    return NativeEngine(task)


def _snapshot_times(snapshots: ArrayLike, start: float, outputs: NDArray) -> NDArray[np.float64]:
    if snapshots is None or np.size(snapshots) == 0:
        return np.empty(0)
    if np.ndim(snapshots) == 0:
        raise ValueError("snapshots must list the times at which to keep the state, as in [0, 5]")
    times = checks.increasing_times("snapshots", snapshots, start)
    times, end = np.unique(checks.snapped(times, outputs)), outputs[-1]
    if times[-1] > end:
        raise ValueError(f"snapshots goes on to {times[-1]:g}, after the run ends at t = {end:g}")
    if times.size > MOST_SNAPSHOTS:
        raise ValueError(f"snapshots has {times.size:,} times: keep {MOST_SNAPSHOTS:,} or fewer")
    return times


def _fixed_modes(modes: Any, model: System) -> Modes:
    if not isinstance(modes, tuple | list | np.ndarray) or len(modes) != 2:
        raise ValueError(f"modes must be a pair (n_max, size), not {modes!r}")
    n_max = checks.integer("modes: n_max", modes[0], model.field_harmonics)
    spread = any(member.sigma for member in model.members)
    size = checks.integer("modes: size", modes[1], 2 if spread else 1)
    return Modes(n_max, size if spread else 1)
