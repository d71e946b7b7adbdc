"""What the commands that run through time share: their request, and resuming it from a file."""

import dataclasses
from pathlib import Path
from typing import Any

import click

from fpsolver.cli.options import MISSING_GAMMA, MISSING_TIMES, Schedule
from fpsolver.cli.output import Output
from fpsolver.model.initial import DEFAULT_INITIAL, start_time
from fpsolver.storage.plain import initial_from_plain
from fpsolver.storage.table import is_csv

resume_option = click.option(
    "--resume", is_flag=True, help="Finish the interrupted run in the --out file."
)


def complete_request(
    request: dict[str, Any], schedule: Schedule | None, *, timed: bool = True, **given: Any
) -> dict[str, Any]:
    """``request`` with the flags that were given. It needs a model, and times if ``timed``."""
    request = request | {name: value for name, value in given.items() if value is not None}
    if "model" not in request:
        raise click.UsageError(MISSING_GAMMA)
    if schedule:
        request["times"] = schedule(start_time(request.get("initial", DEFAULT_INITIAL)))
    if timed and "times" not in request:
        raise click.UsageError(MISSING_TIMES)
    return request


def checkpointing(output: Output, *, resume: bool) -> tuple[dict[str, Any], Output]:
    """Check the outputs. Returns the arguments by which the run writes --out, and what is left."""
    path = None if output.out is None or is_csv(output.out) else output.out
    if resume and path is None:
        raise click.UsageError("--resume needs --out, the HDF5 file of the run to finish.")
    rest = dataclasses.replace(output, out=None) if path else output
    rest.check(tabular=True)
    dataclasses.replace(output, overwrite=output.overwrite or resume).check(tabular=True)
    return {"checkpoint": path, "resume": resume, "overwrite": output.overwrite}, rest


def resuming(files: dict[str, Any], model: Any) -> bool:
    """Whether to read the file. A whole command with --resume may also start the run."""
    return bool(files["resume"] and (model is None or files["checkpoint"].exists()))


def saved_request(saved: Any, path: Path, *settings: str) -> dict[str, Any]:
    """The arguments that made the run or ensemble ``saved``, with those named in ``settings``."""
    initial = saved.origin or initial_from_plain(saved.settings["initial"])
    if initial is None:
        raise ValueError(f"{path} began from a Python function: resume it from Python")
    request = {name: saved.settings[name] for name in settings}
    return request | {"model": saved.model, "times": saved._all_times(), "initial": initial}
