"""``fpsolver sweep``."""

import contextlib
import dataclasses
import os
from collections.abc import Iterator
from typing import TYPE_CHECKING, Any

import click
import numpy as np

from fpsolver.cli.launch import uses_mpi
from fpsolver.cli.options import (
    Numbers,
    Schedule,
    initial_options,
    model_options,
    output_options,
    parameter_name,
    times_options,
)
from fpsolver.cli.output import Output, progress_bar, table
from fpsolver.cli.runs import complete_request
from fpsolver.model.parameters import PARAMETERS
from fpsolver.runtime import ranks
from fpsolver.studies.sweep.grid import MOST_POINTS
from fpsolver.studies.sweep.tasks import TASKS

if TYPE_CHECKING:
    from fpsolver.studies.sweep.arrays import Sweep

# The terminal shows this many points, and this many different failures and warnings.
_MOST_ROWS, _MOST_REASONS = 60, 5
# It has a column for this many populations.
_MOST_POPULATIONS = 4


class _Axis(click.ParamType):
    name = "NAME=VALUES"

    def convert(self, value: Any, param: Any, ctx: Any) -> tuple[str, Any]:
        typed, text = value.rsplit("=", 1) if "=" in value else (value, "")
        name = parameter_name(typed)
        if "." not in name and name not in PARAMETERS:
            self.fail(f"{name!r} is none of {', '.join(PARAMETERS)}", param, ctx)
        try:
            if ":" not in text:
                return name, [float(part) for part in text.split(",")]
            first, last, count = text.removesuffix(":log").split(":")
            ends, logarithmic = [float(first), float(last)], text.endswith(":log")
            if not 1 <= int(count) <= MOST_POINTS:
                self.fail(f"{name} must have 1 to {MOST_POINTS:,} values", param, ctx)
            if np.isfinite(ends).all() and not (logarithmic and min(ends) <= 0):
                space = np.geomspace if logarithmic else np.linspace
                return name, space(ends[0], ends[1], int(count))
        except ValueError:
            pass
        forms = f"{name}=1,2,4 or {name}=0:4:21 or, with positive ends, {name}=0.1:10:21:log"
        raise click.BadParameter(f"cannot use {value!r}; write it like {forms}")


def _remember_axes(ctx: click.Context, _param: Any, axes: Any) -> dict[str, Any]:
    over = dict(axes)
    if len(over) < len(axes):
        raise click.BadParameter("a parameter is named twice")
    ctx.meta["swept"] = over
    return over


@uses_mpi
@click.command()
@click.argument("task", type=click.Choice([*TASKS, "kc"]), metavar="TASK")
@click.option(
    "--over",
    type=_Axis(),
    multiple=True,
    required=True,
    callback=_remember_axes,
    help=f"X,Y,... or FIRST:LAST:COUNT[:log], for one of {', '.join(PARAMETERS)}, or a "
    "population's own, such as core.mu. May be repeated.",
)
@model_options()
@times_options
@initial_options
@click.option("--tol", type=float, help="For stationary and evolve.")
@click.option("--engine", type=click.Choice(["native", "dedalus"]), help="For evolve.")
@click.option("--basis", type=click.Choice(["hermite", "chebyshev"]), help="For evolve.")
@click.option("--branch", type=click.Choice(["lower", "upper"]), help="For stationary.")
@click.option("--method", help="For threshold and spectrum.")
@click.option("-n", "n", type=Numbers(), help="Fourier modes, for spectrum.")
@click.option("--count", "eigenvalues", type=int, help="Eigenvalues, for spectrum.")
@click.option("-N", "--N", "N", type=float, help="Oscillators, for particles.")
@click.option("--replicas", type=int, help="For particles.")
@click.option("--seed", type=int, help="For particles.")
@click.option("--scheme", type=click.Choice(["heun", "euler"]), help="For particles.")
@click.option("--dt", type=float, help="For particles and evolve.")
@click.option("--workers", type=int, help="Local processes.  [default: one per CPU]")
@click.option("--resume", is_flag=True, expose_value=False, help="Implied: a sweep always goes on.")
@output_options()
def sweep(schedule: Schedule | None, output: Output, **given: Any) -> None:
    """Run one task over a grid of models.

    TASK is threshold, onset, spectrum, stationary, evolve or particles. Each point is saved as it
    finishes if there is an --out file, and after any stop the same command goes on. Under mpiexec
    the first rank hands the points to the others.

    \b
    Examples:
      fpsolver sweep threshold --over gamma=0.01:100:41:log --plot kc.png
      fpsolver sweep stationary --over gamma=0.1:10:21:log --over K=0:4:21 --out R.h5 --plot R.png
    """
    given["count"] = given.pop("eigenvalues")
    timed = given["task"] in ("evolve", "particles")
    request = complete_request({}, schedule, timed=timed, **given)
    if output.plot and sum(len(values) > 1 for values in request["over"].values()) > 2:
        raise click.UsageError("--plot shows one or two parameters: draw this sweep from Python.")
    dataclasses.replace(output, overwrite=True).check(tabular=True)
    figure = dataclasses.replace(output, out=None)
    figure.check()

    from fpsolver.studies.sweep.sweep import sweep as run

    with _executor() as executor:
        if not ranks.leads():
            return
        request |= {"executor": executor, "out": output.out, "overwrite": output.overwrite}
        with progress_bar("sweep") as progress:
            result = run(**request, progress=progress)
    if result.failed.all():
        raise ValueError(f"every point failed. The first says: {result.failure.flat[0]}")
    figure.write(result)
    _report(result, output)


@contextlib.contextmanager
def _executor() -> Iterator[Any]:
    """Under mpiexec, a pool of the other ranks. They enter the block once the first has left it."""
    if ranks.place()[1] == 1:
        yield None
        return
    try:
        from mpi4py.futures import MPICommExecutor
    except (ImportError, RuntimeError) as error:
        raise ImportError(
            f"a sweep under mpiexec needs mpi4py ({error}): pip install mpi4py"
        ) from None
    from threadpoolctl import threadpool_limits

    from fpsolver.runtime.workers import ONE_THREAD

    os.environ.update(ONE_THREAD)  # for the libraries that are still to be loaded
    with threadpool_limits(1), MPICommExecutor() as executor:
        yield executor


def _report(result: "Sweep", output: Output) -> None:
    names, count = result._variables(scalar=True), result.failed.size
    names += result._population_variables(names[0])[:_MOST_POPULATIONS]
    rows = [
        [f"{result[name][index]:.6g}" for name, index in zip(result.over, place, strict=True)]
        + ["–" if result.failed[place] else _cell(name, result[name][place]) for name in names]
        for place, _ in zip(np.ndindex(result.failed.shape), range(_MOST_ROWS), strict=False)
    ]
    lines = [repr(result), *table([*result.over, *names], rows)]
    if count > len(rows):
        lines.append(f"… and {count - len(rows):,} more points, which --out and --json give")
    for what, reasons in (("Failed", result.failure), ("Warning", result.warning)):
        texts, counts = np.unique(reasons[reasons != ""], return_counts=True)
        for k in np.argsort(-counts, kind="stable")[:_MOST_REASONS]:
            lines.append(f"{what} at {counts[k]} of {count} points: {texts[k]}")
    header = {name: getattr(result, name) for name in ("task", "model", "over", "dimensions")}
    output.report(header | result.data, lines)


def _cell(name: str, value: Any) -> str:
    if name == "stable" or isinstance(value, np.bool_):
        return {1: "yes", 0: "no"}.get(value, "undecided")
    if isinstance(value, np.integer):
        return str(value)
    return f"{value:.1e}" if name.endswith("error") else f"{value:.10g}"
