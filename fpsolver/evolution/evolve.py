"""``evolve``: its arguments, and the choice of engine."""

import warnings
from collections.abc import Callable
from os import PathLike
from pathlib import Path
from typing import Any

import numpy as np
from numpy.typing import ArrayLike, NDArray

from fpsolver import checks
from fpsolver.equation.network_state import AnyState
from fpsolver.equation.terms import Modes
from fpsolver.evolution.control import inherited_error, solve
from fpsolver.evolution.engine import Engine, Task
from fpsolver.evolution.run import Run
from fpsolver.evolution.twin_run import TwinRun
from fpsolver.model import System, require_model
from fpsolver.model.initial import DEFAULT_INITIAL, Initial, start_time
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
    """Solve the Fokker–Planck equation, and return Z = R exp(iψ) at ``times``.

        ∂p/∂t = γ ∂_f((f − μ) p + σ² ∂_f p) − ∂_φ((f + v) p) + D ∂_φ² p

    The run starts at t = 0, or at the time of the ``State`` given as ``initial``. It chooses its
    resolution and its steps so that true error ≤ ``run.error`` ≤ ``tol``, or raises
    ``ConvergenceError``. It warns if such a ``State`` is too coarse for what follows.

    ``engine`` is "native" or "dedalus"; the latter also offers ``basis="chebyshev"``.
    ``modes=(n_max, size)`` fixes the resolution, and ``dt`` the longest time step. With either,
    ``run.error`` is NaN. ``snapshots`` are times at which to keep the whole state.

    ``checkpoint`` is a file that holds the run so far, and the whole run at the end. It must be new
    unless ``overwrite``. With ``resume`` the same call goes on from it, if it exists. Ctrl-C raises
    ``Interrupted``, whose ``partial`` is the run so far. ``progress`` is told the share done.
    """
    require_model(model)
    start = start_time(initial)
    times = checks.increasing_times("times", times, start)
    output = times.size * (48 + 16 * (len(model.names) + 1) * model.harmonics)
    checks.within_memory(output, f"output at {times.size:,} times", "ask for fewer")
    task = Task(
        model=model,
        initial=initial,
        start=start,
        times=times,
        snapshots=_snapshot_times(snapshots, start, times),
        tol=checks.positive("tol", tol),
        engine=checks.choice("engine", engine, ["native", "dedalus"]),
        basis=checks.choice("basis", basis, ["hermite", "chebyshev"]),
        modes=None if modes is None else _fixed_modes(modes, model),
        dt=None if dt is None else checks.positive("dt", dt),
    )
    supervisor = Supervisor(checkpoint, resume=resume, overwrite=overwrite, progress=progress)
    if saved := supervisor.saved(Run):
        _require_same(saved, task, supervisor.path)
        if saved.complete:
            return saved
    run = _carry_out(task, supervisor, saved)
    if run.inherited_error > _ALARMING * task.tol:
        warnings.warn(
            f"the initial State lacks fine structure that this run draws on, which may move Z by "
            f"{run.inherited_error:.1e} or more: make one unbroken run, or compute that state "
            "with more modes or a smaller tol",
            stacklevel=2,
        )
    return run


def evolve_moments(
    model: System,
    times: NDArray[np.float64],
    initial: Initial,
    tol: float,
    progress: Callable[[float], None] | None = None,
) -> Run:
    """A native run for checked arguments, which spends nothing on the density."""
    start, method = start_time(initial), ("native", "hermite", None, None)
    return _carry_out(
        Task(model, initial, start, times, np.empty(0), tol, *method, density=False),
        Supervisor(progress=progress),
    )


def _carry_out(task: Task, supervisor: Supervisor, saved: Run | None = None) -> Run:
    engine = _engine_for(task)

    def pause(run: TwinRun) -> None:
        share, note = (run.t - task.start) / ((task.times[-1] - task.start) or 1.0), ""
        if run.missed_at is not None and run.t < run.missed_at:
            note = f" It had begun again, finer, after missing tol at t = {run.missed_at:.6g}."
        supervisor.pause(share, run.t, run.result, note)

    with supervisor.watching(engine):
        run = solve(task, engine, saved, pause)
        run.inherited_error = inherited_error(run, engine, pause)
        return supervisor.keep(run.result())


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
    from fpsolver.evolution.native.engine import NativeEngine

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
