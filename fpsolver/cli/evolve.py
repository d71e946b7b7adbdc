"""``fpsolver evolve``."""

from pathlib import Path
from typing import TYPE_CHECKING, Any

import click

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
from fpsolver.cli.output import Output, plain_warnings, progress_bar, table, with_error
from fpsolver.cli.runs import (
    checkpointing,
    complete_request,
    resume_option,
    resuming,
    saved_request,
)
from fpsolver.model.initial import DEFAULT_INITIAL, start_time
from fpsolver.runtime import ranks
from fpsolver.theory.threshold import first_threshold

if TYPE_CHECKING:
    from fpsolver.evolution.run import Run
    from fpsolver.moments import PopulationMoments

# Snapshots for --animate unless the user says otherwise: five seconds of film.
_FRAMES = 61


@click.command()
@model_options(optional=True)
@times_options
@initial_options
@click.option("--tol", type=float, help="Absolute error allowed in Z.  [default: 1e-8]")
@click.option("--engine", type=click.Choice(["native", "dedalus"]), help="[default: native]")
@click.option("--basis", type=click.Choice(["hermite", "chebyshev"]), help="[default: hermite]")
@click.option("--modes", type=Numbers(), metavar="N_MAX,SIZE", help="Fix the resolution.")
@click.option("--dt", type=float, help="Fix the time step.")
@click.option("--snapshots", type=int, help="Keep this many states, evenly spaced in time.")
@click.option("--animate", type=FILE, help="Write a film of the density to this file (.gif).")
@resume_option
@output_options()
@plain_warnings()
def evolve(
    schedule: Schedule | None,
    snapshots: int | None,
    animate: Path | None,
    resume: bool,
    output: Output,
    **given: Any,
) -> None:
    """Follow the density in time, to a tolerance.

    A long run keeps checkpoints in an HDF5 --out file. After Ctrl-C, repeat the command with
    --resume, or give just --out FILE --resume.
    """
    files, rest = checkpointing(output, resume=resume)
    saved = _saved_request(files["checkpoint"]) if resuming(files, given["model"]) else {}
    request = complete_request(saved, schedule, **given)
    if snapshots is None and animate and "snapshots" not in request:
        snapshots = _FRAMES
    if snapshots is not None:
        start = start_time(request.get("initial", DEFAULT_INITIAL))
        request["snapshots"] = evenly_spaced(start, request["times"][-1], snapshots, "--snapshots")
    if animate:
        from fpsolver.plotting.animation import check_animation

        check_animation(animate, len(request["snapshots"]), overwrite=output.overwrite)

    from fpsolver.evolution.evolve import evolve_with_density

    with rest.keeping_partial(), progress_bar("evolve") as progress:
        run = evolve_with_density(**request, **files, progress=progress)
    rest.write(run)
    if animate and ranks.leads():
        run.animate(animate, overwrite=output.overwrite)
    _report(run, output, animate)


def _saved_request(path: Path) -> dict[str, Any]:
    from fpsolver.evolution.run import Run
    from fpsolver.storage.checkpoint import load_checkpoint

    names = ("tol", "engine", "basis", "modes", "dt", "snapshots")
    return saved_request(load_checkpoint(path, Run), path, *names)


def _series(of: "Run | PopulationMoments") -> dict[str, Any]:
    higher = {"moments": of.moments} if of.moments.shape[1] > 1 else {}
    return {"R": of.R, "psi": of.psi, "Z": of.Z} | higher


def _report(run: "Run", output: Output, film: Path | None) -> None:
    try:
        threshold = first_threshold(run.model.replace(forcing=())).K
    except ValueError:  # this coupling has none
        threshold = None
    settings, diagnostics = run.settings, run.final.diagnostics
    data = {"model": run.model, "Kc": threshold, "R_final": run.R[-1], "error": run.error}
    data |= {"inherited_error": run.inherited_error}
    data |= {"modes": run.modes, "t": run.t} | _series(run)
    data |= {"diagnostics": diagnostics._asdict(), "settings": settings}
    unforced = " without the forcing" if run.model.drives else ""
    lines = [
        repr(run.model),
        f"Kc = {threshold:.10g}{unforced}" if threshold else "No positive K is a threshold",
        f"R(t = {run.t[-1]:g}) = {with_error(run.R[-1], run.error)}",
    ]
    method = f"({settings['engine']}, {settings['basis']})"
    if run.population_moments is None:
        lines.append(f"modes: n ≤ {run.modes.n_max}, {run.modes.size} in f {method}")
    else:
        data["populations"], rows = {}, []
        for (name, own), state in zip(run.populations.items(), run.final.parts, strict=True):
            data["populations"][name] = {"R_final": own.R[-1], "modes": state.modes} | _series(own)
            R, modes = with_error(own.R[-1], run.error), "n ≤ {}, {} in f".format(*state.modes)
            rows.append([name, R, f"{own.psi[-1]:.6f}", modes])
        lines += table(["population", "R", "psi", f"modes {method}"], rows)
    if film:
        data["animation"] = str(film)
        lines.append(f"Wrote {film}")
    output.report(data, lines)
