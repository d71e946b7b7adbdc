"""``fpsolver particles``."""

import dataclasses
import math
import warnings
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import TYPE_CHECKING, Any

import click

from fpsolver.cli.options import (
    Numbers,
    Schedule,
    initial_options,
    model_options,
    output_options,
    times_options,
)
from fpsolver.cli.output import Output, progress_bar, table
from fpsolver.initial import DEFAULT_INITIAL, start_time
from fpsolver.storage.plain import initial_from_plain
from fpsolver.storage.table import is_csv

if TYPE_CHECKING:
    from fpsolver.particles.ensemble import Ensemble


def simulation_options(*, replicas: int) -> Callable[[Any], Any]:
    """Flags named as the arguments of ``simulate``. Those left out have the value None."""
    flags = [
        click.option(
            "-N", "--N", "N", type=float, help="Oscillators, such as 1e6.  [default: 1e4]"
        ),
        click.option("--replicas", type=int, help=f"Independent runs.  [default: {replicas}]"),
        click.option("--seed", type=int, help="Seed of all the noise.  [default: 0]"),
        click.option("--scheme", type=click.Choice(["heun", "euler"]), help="[default: heun]"),
        click.option("--dt", type=float, help="Longest step.  [default: from the model's rates]"),
        click.option("--threads", type=int, help="They change no result.  [default: all CPUs]"),
    ]

    def decorate(command: Any) -> Any:
        for flag in reversed(flags):
            command = flag(command)
        return command

    return decorate


@contextmanager
def plain_warnings() -> Iterator[None]:
    """Print the block's warnings when it ends, as sentences with no source line."""
    with warnings.catch_warnings(record=True) as caught:
        warnings.simplefilter("always", UserWarning)
        yield
    for warning in caught:
        click.echo(f"Warning: {warning.message}.", err=True)


def complete_request(
    request: dict[str, Any], schedule: Schedule | None, **given: Any
) -> dict[str, Any]:
    """``request`` with the flags that were given. It must then have a model and times."""
    request = request | {name: value for name, value in given.items() if value is not None}
    if "model" not in request:
        raise click.UsageError("Missing option '--gamma', the rate at which frequencies drift.")
    if schedule:
        request["times"] = schedule(start_time(request.get("initial", DEFAULT_INITIAL)))
    if "times" not in request:
        raise click.UsageError("Missing option '--t-end' (or a list of '--times').")
    return request


@click.command()
@model_options(optional=True)
@times_options(optional=True)
@initial_options
@simulation_options(replicas=1)
@click.option("--sizes", type=Numbers(), help="Estimate R∞ from long runs with these N.")
@click.option("--resume", is_flag=True, help="Finish the interrupted run in the --out file.")
@output_options()
@plain_warnings()
def particles(
    schedule: Schedule | None,
    sizes: tuple[float, ...] | None,
    resume: bool,
    output: Output,
    **given: Any,
) -> None:
    """Simulate N oscillators.

    A long run keeps checkpoints in the --out file. After Ctrl-C, repeat the command with --resume,
    or give just --out FILE --resume.

    With --sizes it follows the paper's protocol instead: two runs to --t-end at each size, averaged
    over time and extrapolated in 1/N.
    """
    if sizes is not None:
        _long_run(complete_request({"times": [None]}, schedule, **given), sizes, resume, output)
        return
    checkpoint = output.out if output.out and not is_csv(output.out) else None
    if resume and not checkpoint:
        raise click.UsageError("--resume needs --out, the HDF5 file of the run to finish.")
    saved = _saved_request(checkpoint) if checkpoint and resume and checkpoint.exists() else {}
    request = complete_request(saved, schedule, **given)
    others = dataclasses.replace(output, out=None) if checkpoint else output
    others.check(tabular=True)
    dataclasses.replace(output, overwrite=resume or output.overwrite).check(tabular=True)

    from fpsolver.particles.simulate import simulate

    request |= {"checkpoint": checkpoint, "resume": resume, "overwrite": output.overwrite}
    with progress_bar("particles") as progress:
        ensemble = simulate(**request, progress=progress)
    others.write(ensemble)
    _report(ensemble, output)


def _saved_request(path: Path) -> dict[str, Any]:
    from fpsolver.particles.simulate import load_ensemble

    saved = load_ensemble(path)
    initial = saved.origin or initial_from_plain(saved.settings["initial"])
    if initial is None:
        raise ValueError(f"{path} began from a Python function: resume it from Python")
    request = {name: saved.settings[name] for name in ("seed", "scheme", "dt")}
    request |= {name: getattr(saved, name) for name in ("model", "N", "replicas")}
    return request | {"times": saved._all_times(), "initial": initial}


def _report(ensemble: "Ensemble", output: Output) -> None:
    last, replicas, settings = ensemble.R[:, -1], ensemble.replicas, ensemble.settings
    error = last.std(ddof=1) / math.sqrt(replicas) if replicas > 1 else math.nan
    data = {"model": ensemble.model, "N": ensemble.N, "replicas": replicas}
    data |= {"R_final": last.mean(), "standard_error": error, "settings": settings}
    if output.as_json:
        data |= {name: getattr(ensemble, name) for name in ("t", "R", "psi", "Z")}
        data |= {"moments": ensemble.moments} if ensemble.m.size > 1 else {}
    spread = f" ± {error:.1e} (standard error of {replicas} runs)" if replicas > 1 else " (one run)"
    lines = [
        repr(ensemble.model),
        f"N = {ensemble.N:,}, seed {settings['seed']}, {settings['steps']:,} steps of up to "
        f"{settings['longest_step']:.3g} ({settings['scheme']})",
        f"R(t = {ensemble.t[-1]:g}) = {last.mean():.5f}{spread}",
    ]
    output.report(data, lines)


def _long_run(request: dict[str, Any], sizes: Any, resume: bool, output: Output) -> None:
    if resume or request.keys() & {"N", "replicas", "initial"}:
        raise click.UsageError(
            "--sizes makes its own two runs at each size: drop -N, --replicas, --resume and the "
            "initial condition."
        )
    output.check(tabular=True)

    from fpsolver.particles.protocol import long_run_order

    request["duration"] = request.pop("times")[-1]
    with progress_bar("particles") as progress:
        result = long_run_order(**request, sizes=sizes, progress=progress)
    output.write(result)
    columns = zip(result.N, result.transient, result.means, result.standard_errors, strict=True)
    rows = [(f"{N:,}", f"{t:.4g}", f"{R:.6f}", f"{error:.1e}") for N, t, R, error in columns]
    lines = [repr(result.model), *table(("N", "transient", "mean R", "standard error"), rows)]
    lines.append(f"R∞ = {result.R:.6f} ± {result.standard_error:.1e} (standard error)")
    lines.append(f"The step of {result.settings['dt']:.3g} adds at most {result.step_bias:.1e}.")
    output.report(vars(result), lines)
