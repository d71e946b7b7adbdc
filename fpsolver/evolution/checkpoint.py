"""Progress, checkpoints and interruptions, between the spans of a run."""

from collections.abc import Callable
from pathlib import Path
from typing import Any

import numpy as np

from fpsolver.equation.state import State
from fpsolver.errors import Interrupted
from fpsolver.evolution.attempt import Attempt
from fpsolver.evolution.engine import Engine, Task
from fpsolver.evolution.run import Run
from fpsolver.model.initial import Density
from fpsolver.storage import hdf5
from fpsolver.storage.checkpoint import Cadence, interruption, load_checkpoint
from fpsolver.storage.plain import describe_initial, to_plain


def settings_of(task: Task) -> dict[str, Any]:
    """What a run records of its task, as JSON data."""
    initial = describe_initial(task.initial)
    if isinstance(task.initial, Density):  # a few values, to tell one function from another
        f = task.model.mu + task.model.sigma * np.array([-1.1, 0.2, 0.9])
        initial["samples"] = task.initial.on_grid(np.array([-2.3, 0.1, 1.4]), f)
    names = ("tol", "engine", "basis", "modes", "dt", "snapshots")
    return dict(to_plain({"initial": initial} | {name: getattr(task, name) for name in names}))


def load_matching(path: Path, task: Task) -> Run:
    """The run in ``path``, which must have been asked for exactly as ``task`` is."""
    saved = load_checkpoint(path, Run)
    same = {name: saved.settings[name] == value for name, value in settings_of(task).items()}
    same["model"] = saved.model == task.model
    same["times"] = np.array_equal(saved._all_times(), task.times)
    if isinstance(task.initial, State) and saved.origin:
        same["initial"] &= np.array_equal(saved.origin.coefficients, task.initial.coefficients)
    if different := [name for name, equal in same.items() if not equal]:
        raise ValueError(
            f"cannot resume from {path}: that run differs in its {' and '.join(different)}. "
            "Repeat its arguments, or choose another file"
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
        self._cadence = Cadence()

    def pause(self, attempt: Attempt) -> None:
        task, engine = self._task, self._engine
        if self._progress:
            self._progress((attempt.t - task.start) / ((task.times[-1] - task.start) or 1.0))
        if signum := engine.agree(self._signals[0] if self._signals else 0):
            message = interruption(attempt.t, self._path)
            if attempt.missed_at is not None and attempt.t < attempt.missed_at:
                message += (
                    f" It had begun again, finer, after missing tol at t = {attempt.missed_at:.6g}."
                )
            raise Interrupted(message, self.keep(attempt), signum)
        if self._path and engine.agree(self._cadence.due):
            with self._cadence.writing():
                self.keep(attempt)

    def keep(self, attempt: Attempt) -> Run:
        """The run so far, saved if there is a file for it."""
        run, path = attempt.result(self._settings), self._path
        if path:
            self._engine.once(lambda: hdf5.save(run, path, overwrite=self._overwrite))
            self._overwrite = True
        return run
