"""Progress, checkpoints and interruptions, between the spans of a run."""

import os
import time
from collections.abc import Callable
from pathlib import Path
from typing import Any

import numpy as np

from fpsolver.basis.state import State
from fpsolver.errors import Interrupted
from fpsolver.evolution.attempt import Attempt
from fpsolver.evolution.engine import Engine, Task
from fpsolver.evolution.run import Run
from fpsolver.initial import Density
from fpsolver.storage import hdf5
from fpsolver.storage.plain import describe_initial, to_plain

# Seconds to the first checkpoint and between later ones, which take at most a 20th of the time.
_FIRST_WAIT = 1.0
_WAIT = 5.0
_WORK_PER_WRITE = 20.0


def settings_of(task: Task) -> dict[str, Any]:
    """What a run records of its task, as JSON data."""
    initial = describe_initial(task.initial)
    if isinstance(task.initial, Density):  # a few values, to tell one function from another
        f = task.model.mu + task.model.sigma * np.array([-1.1, 0.2, 0.9])
        initial["samples"] = task.initial.on_grid(np.array([-2.3, 0.1, 1.4]), f)
    names = ("tol", "engine", "basis", "modes", "dt", "snapshots")
    return dict(to_plain({"initial": initial} | {name: getattr(task, name) for name in names}))


def all_times(run: Run) -> np.ndarray:
    return run.t if run.remaining is None else np.concatenate([run.t, run.remaining])


def load_run(path: str | os.PathLike[str]) -> Run:
    saved = hdf5.load(path)
    if not isinstance(saved, Run):
        raise ValueError(f"cannot resume from {path}: evolve did not write it; name another file")
    return saved


def load_matching(path: Path, task: Task) -> Run:
    """The run in ``path``, which must have been asked for exactly as ``task`` is."""
    saved = load_run(path)
    same = {name: saved.settings[name] == value for name, value in settings_of(task).items()}
    same["model"] = saved.model == task.model
    same["times"] = np.array_equal(all_times(saved), task.times)
    if isinstance(task.initial, State) and saved.origin:
        same["initial"] &= np.array_equal(saved.origin.coefficients, task.initial.coefficients)
    if different := [name for name, equal in same.items() if not equal]:
        raise ValueError(
            f"cannot resume from {path}: that run has another {' and '.join(different)}. Repeat "
            "its arguments, or choose another file"
        )
    return saved


class Supervisor:
    """Looks after a run between its spans. ``signals`` is a list that fills as they arrive."""

    def __init__(
        self,
        task: Task,
        engine: Engine,
        signals: list[int],
        path: Path | None,
        overwrite: bool,
        progress: Callable[[float], None] | None,
    ) -> None:
        self._task, self._engine, self._signals = task, engine, signals
        self._path, self._overwrite, self._progress = path, overwrite, progress
        self._settings = settings_of(task)
        self._due = time.monotonic() + _FIRST_WAIT

    def pause(self, attempt: Attempt) -> None:
        task, engine = self._task, self._engine
        if self._progress:
            self._progress((attempt.t - task.start) / ((task.times[-1] - task.start) or 1.0))
        if signum := engine.agree(self._signals[0] if self._signals else 0):
            partial = self.keep(attempt)
            kept = f"; {self._path} holds the run so far, and --resume (resume=True) finishes it"
            message = f"Interrupted at t = {attempt.t:.6g}{kept if self._path else ''}."
            raise Interrupted(message, partial, signum)
        if self._path and engine.agree(time.monotonic() >= self._due):
            start = time.monotonic()
            self.keep(attempt)
            now = time.monotonic()
            self._due = now + max(_WAIT, _WORK_PER_WRITE * (now - start))

    def keep(self, attempt: Attempt) -> Run:
        """The run so far, saved if there is a file for it."""
        run, path = attempt.result(self._settings), self._path
        if path:
            self._engine.once(lambda: hdf5.save(run, path, overwrite=self._overwrite))
            self._overwrite = True
        return run
