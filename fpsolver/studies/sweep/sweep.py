"""``sweep``: its arguments, and going on from where an earlier call stopped."""

from __future__ import annotations

import contextlib
from collections.abc import Callable, Iterator, Mapping
from concurrent.futures import Executor
from os import PathLike
from pathlib import Path
from typing import Any

from numpy.typing import ArrayLike

from fpsolver import checks
from fpsolver.errors import Interrupted
from fpsolver.model import System, require_model
from fpsolver.runtime.workers import CRASHED, on_executor, on_processes
from fpsolver.storage.atomic import check_writable
from fpsolver.storage.hdf5 import load
from fpsolver.storage.table import check_result_name
from fpsolver.studies.sweep.arrays import Sweep, assemble, check_size
from fpsolver.studies.sweep.grid import Grid
from fpsolver.studies.sweep.journal import Journal, describe
from fpsolver.studies.sweep.tasks import Outcome, job_for


def sweep(
    task: str | Callable[..., Any],
    model: System,
    *,
    over: Mapping[str, ArrayLike],
    executor: Executor | None = None,
    out: str | PathLike[str] | None = None,
    workers: int | None = None,
    overwrite: bool = False,
    progress: Callable[[float], None] | None = None,
    **options: Any,
) -> Sweep:
    """Run ``task`` on ``model`` at every combination of the values in ``over``.

    A point that fails is recorded with its reason, and the rest go on.

    Parameters
    ----------
    task : str or function
        "threshold", "onset", "spectrum", "stationary", "evolve" or "particles", or a function of a
        model that returns one of their results, a number, or a dict of numbers and flat arrays.
    model : Model or Network
        It gives the parameters that are not swept.
    over : dict of str to array
        The values of each swept parameter: K, gamma, sigma, mu, D, delta, reduced_coupling, lag,
        forcing_strength, forcing_frequency, or one population's, such as "core.mu".
    executor : concurrent.futures.Executor, optional
        Where the points run, in place of local processes.
    out : str or path, optional
        The file for the result. Each point is then saved as it finishes, and the same call goes on
        after any stop.
    workers : int, optional
        The number of local processes. By default there is one for each CPU.
    overwrite : bool
        Whether to compute ``out`` anew if it exists.
    progress : function, optional
        It is called with the share of the points that are done.
    **options
        Arguments of the task, such as ``times`` or ``tol``. Each point's seed follows from
        ``seed`` and its own parameters.

    Returns
    -------
    Sweep
        Arrays by name, shaped as the grid.

    Raises
    ------
    ValueError
        If a name or an option is unknown, the grid has more than 250,000 points, or ``out`` holds
        part of another sweep.
    Interrupted
        On Ctrl-C. Its ``partial`` holds the points that were done.

    Examples
    --------
    >>> over = {"gamma": [0, 1], "D": [0, 0.1, 0.2]}
    >>> fp.sweep("threshold", fp.Model(gamma=1), over=over, workers=1).Kc.shape
    (2, 3)
    """
    require_model(model)
    job, grid = job_for(task, model, options), Grid(over, model)
    _check_executor(executor, workers)
    request = describe(job, grid)
    if out is not None and not overwrite and (saved := _finished(Path(out).expanduser(), request)):
        return saved
    with _journal(out, request, overwrite=overwrite) as journal:
        outcomes = journal.outcomes() if journal else {}
        points = {n: grid.point(n) for n in range(grid.size) if n not in outcomes}
        finished = (
            on_executor(executor, job, points)
            if executor
            else on_processes(job, points, workers, Outcome({}, CRASHED))
        )
        try:
            with contextlib.closing(finished):
                for number, outcome in finished:
                    check_size(outcome.values, grid)
                    if journal:
                        journal.add(number, outcome)
                    outcomes[number] = outcome
                    if progress:
                        progress(len(outcomes) / grid.size)
        except KeyboardInterrupt:
            kept = f"; {journal.path} holds them, and the same command goes on" if journal else ""
            message = f"Interrupted after {len(outcomes)} of {grid.size} points{kept}."
            raise Interrupted(message, assemble(job, grid, outcomes, request)) from None
        result = assemble(job, grid, outcomes, request)
        if out is not None:
            result.save(out, overwrite=overwrite)
    return result


def _check_executor(executor: Any, workers: Any) -> None:
    if executor is not None and not hasattr(executor, "submit"):
        raise ValueError(f"executor must be a concurrent.futures executor, not {executor!r}")
    if workers is not None:
        checks.integer("workers", workers, 1)
        if executor is not None:
            raise ValueError("workers counts local processes: drop it, or drop the executor")


def _finished(path: Path, request: dict[str, Any]) -> Sweep | None:
    """The sweep in ``path``, if it is the one that is asked for."""
    with contextlib.suppress(ValueError, OSError):
        if isinstance(saved := load(path), Sweep) and saved.settings == request:
            return saved
    return None


@contextlib.contextmanager
def _journal(
    out: str | PathLike[str] | None, request: dict[str, Any], *, overwrite: bool
) -> Iterator[Journal | None]:
    """The journal of this request. It is removed when the block succeeds."""
    if out is None:
        yield None
        return
    check_result_name(out)
    with contextlib.closing(Journal(check_writable(out, overwrite=overwrite))) as journal:
        earlier = journal.request()
        if earlier and earlier != request and not overwrite:
            different = " and ".join(name for name in request if earlier.get(name) != request[name])
            raise ValueError(
                f"{journal.path} holds part of a sweep that differs in its {different}: repeat its "
                "arguments, choose another file, or drop it with --overwrite (overwrite=True)"
            )
        if earlier != request:
            journal.restart(request)
        yield journal
        journal.remove()
