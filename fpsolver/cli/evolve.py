"""``fpsolver evolve``."""

import dataclasses
from pathlib import Path
from typing import TYPE_CHECKING, Any

import click

from fpsolver import ranks
from fpsolver.cli.options import (
    FILE,
    Numbers,
    Schedule,
    evenly_spaced,
    initial_options,
    model_options,
    output_options,
    times_options,
)
from fpsolver.cli.output import Output, progress_bar, with_error
from fpsolver.initial import DEFAULT_INITIAL, Initial, start_time
from fpsolver.model import Model
from fpsolver.storage.plain import initial_from_plain
from fpsolver.storage.table import is_csv
from fpsolver.theory.threshold import first_threshold

if TYPE_CHECKING:
    from fpsolver.evolution.run import Run

# Snapshots for --animate unless the user says otherwise: five seconds of film.
_FRAMES = 61


@click.command()
@model_options(optional=True)
@times_options(optional=True)
@initial_options
@click.option("--tol", type=float, help="Absolute error allowed in Z.  [default: 1e-8]")
@click.option("--engine", type=click.Choice(["native", "dedalus"]), help="[default: native]")
@click.option("--basis", type=click.Choice(["hermite", "chebyshev"]), help="[default: hermite]")
@click.option("--modes", type=Numbers(), metavar="N_MAX,SIZE", help="Fix the resolution.")
@click.option("--dt", type=float, help="Fix the time step.")
@click.option("--snapshots", type=int, help="Keep this many states, evenly spaced in time.")
@click.option("--animate", type=FILE, help="Write a film of the density to this file (.gif).")
@click.option("--resume", is_flag=True, help="Finish the interrupted run in the --out file.")
@output_options()
def evolve(
    model: Model | None,
    schedule: Schedule | None,
    initial: Initial | None,
    snapshots: int | None,
    animate: Path | None,
    resume: bool,
    output: Output,
    **method: Any,
) -> None:
    """Follow the density in time, to a tolerance.

    A long run keeps checkpoints in the --out file. After Ctrl-C, repeat the command with --resume,
    or give just --out FILE --resume.
    """
    checkpoint = None if output.out is None or is_csv(output.out) else output.out
    if resume and checkpoint is None:
        raise click.UsageError("--resume needs --out, the HDF5 file of the run to finish.")
    request = _saved_request(checkpoint) if resume and checkpoint and checkpoint.exists() else {}
    given = method | {"model": model, "initial": initial}
    request |= {name: value for name, value in given.items() if value is not None}
    _add_times(request, schedule, snapshots, animated=animate is not None)
    rest = dataclasses.replace(output, out=None if checkpoint else output.out)
    rest.check(tabular=True)
    dataclasses.replace(output, overwrite=output.overwrite or resume).check(tabular=True)
    if animate:
        from fpsolver.plotting.animation import check_animation

        check_animation(animate, len(request["snapshots"]), overwrite=output.overwrite)

    from fpsolver.evolution.evolve import evolve as solve

    with progress_bar("evolve") as progress:
        request |= {"checkpoint": checkpoint, "resume": resume, "overwrite": output.overwrite}
        run = solve(**request, progress=progress)
    rest.write(run)
    if animate and ranks.leads():
        run.animate(animate, overwrite=output.overwrite)
    _report(run, output, animate)


def _saved_request(path: Path) -> dict[str, Any]:
    from fpsolver.evolution.checkpoint import all_times, load_run

    run = load_run(path)
    initial = run.origin or initial_from_plain(run.settings["initial"])
    if initial is None:
        raise ValueError(f"{path} began from a Python function: resume it from Python")
    names = ("tol", "engine", "basis", "modes", "dt", "snapshots")
    request = {name: run.settings[name] for name in names}
    return request | {"model": run.model, "times": all_times(run), "initial": initial}


def _add_times(
    request: dict[str, Any], schedule: Schedule | None, snapshots: int | None, *, animated: bool
) -> None:
    if "model" not in request:
        raise click.UsageError("Missing option '--gamma', the rate at which frequencies drift.")
    start = start_time(request.get("initial", DEFAULT_INITIAL))
    if schedule:
        request["times"] = schedule(start)
    if "times" not in request:
        raise click.UsageError("Missing option '--t-end' (or a list of '--times').")
    if snapshots is None and animated and "snapshots" not in request:
        snapshots = _FRAMES
    if snapshots is not None:
        request["snapshots"] = evenly_spaced(start, request["times"][-1], snapshots, "--snapshots")


def _report(run: "Run", output: Output, film: Path | None) -> None:
    try:
        threshold = first_threshold(run.model.replace(forcing=())).K
    except ValueError:  # this coupling has none
        threshold = None
    settings, diagnostics = run.settings, run.final.diagnostics
    data = {"model": run.model, "Kc": threshold, "R_final": run.R[-1], "error": run.error}
    data |= {"modes": run.modes, "t": run.t, "R": run.R, "psi": run.psi, "Z": run.Z}
    data |= {"moments": run.moments} if len(run.m) > 1 else {}
    data |= {"diagnostics": diagnostics._asdict(), "settings": settings}
    unforced = " without the forcing" if run.model.forcing else ""
    lines = [
        repr(run.model),
        f"Kc = {threshold:.10g}{unforced}" if threshold else "No positive K is a threshold",
        f"R(t = {run.t[-1]:g}) = {with_error(run.R[-1], run.error)}",
        f"modes: n ≤ {run.modes.n_max}, {run.modes.size} in f "
        f"({settings['engine']}, {settings['basis']})",
    ]
    if film:
        data["animation"] = str(film)
        lines.append(f"Wrote {film}")
    output.report(data, lines)
