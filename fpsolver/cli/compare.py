"""``fpsolver compare``."""

from pathlib import Path
from typing import TYPE_CHECKING, Any

import click
import numpy as np

from fpsolver.cli.options import (
    FILE,
    Schedule,
    initial_options,
    model_options,
    output_options,
    times_options,
)
from fpsolver.cli.output import Output, plain_warnings, progress_bar, table
from fpsolver.cli.particles import simulation_options, sized
from fpsolver.cli.runs import complete_request

if TYPE_CHECKING:
    from fpsolver.studies.cross_validation.compare import Comparison

# Apart from 1, a failure, and 2, a wrong command line.
DISAGREEMENT = 3


@click.command()
@click.argument("files", nargs=-1, type=FILE, metavar="[RUN PARTICLES]")
@model_options(optional=True)
@times_options
@initial_options
@simulation_options(replicas=32)
@click.option("--tol", type=float, help="Error allowed in the PDE's Z.  [default: 1e-6]")
@click.option("--false-alarm", default=0.01, show_default=True, help="Chance of a wrong 'no'.")
@output_options()
def compare(
    files: tuple[Path, ...],
    schedule: Schedule | None,
    false_alarm: float,
    output: Output,
    **given: Any,
) -> None:
    """Test the PDE against oscillators.

    Give a model and times to compute both, or the two files that evolve and particles wrote. The
    exit status is 3 if they disagree.
    """
    if files and (len(files) != 2 or schedule or any(x is not None for x in given.values())):
        raise click.UsageError(
            "Give two files, one from evolve and one from particles, with no flags that describe "
            "a run; or give a model and times."
        )
    request = {} if files else sized(complete_request({}, schedule, **given))
    output.check(tabular=True)

    from fpsolver.storage.hdf5 import load
    from fpsolver.studies.cross_validation.compare import compare as judge

    with plain_warnings():
        with progress_bar("compare") as progress:
            request |= {"false_alarm": false_alarm, "progress": progress}
            comparison = judge(*map(load, files), **request)
        output.write(comparison)
        _report(comparison, output)
    if not comparison.consistent:
        raise click.exceptions.Exit(DISAGREEMENT)


def _report(comparison: "Comparison", output: Output) -> None:
    ensemble, columns = comparison.ensemble, comparison._table()
    names = ("consistent", "p_value", "false_alarm", "threshold", "sensitivity", "warnings")
    data = {"model": comparison.model, "N": ensemble.N, "replicas": ensemble.replicas}
    data |= {name: getattr(comparison, name) for name in names} | columns
    populations, kinds = comparison._kinds()
    groups = np.char.add(np.char.add(populations, "."), kinds)
    if named := [name for name in dict.fromkeys(populations.tolist()) if name]:
        largest = {name: abs(comparison.z[populations == name]).max() for name in named}
        data["populations"] = {
            name: {"N": ensemble.populations[name].N, "largest_z": z} for name, z in largest.items()
        }
    rows = []
    for group in dict.fromkeys(groups):
        worst = np.argmax(np.where(groups == group, abs(comparison.z), -1))
        name, t, *sizes, z = (column[worst] for column in columns.values())
        rows.append((name, f"{t:.4g}", *(f"{size:.1e}" for size in sizes), f"{z:.2f}"))
    verdict = (
        "Consistent: every |z| is within" if comparison.consistent else "NOT consistent: |z| >"
    )
    lines = [
        repr(comparison.model),
        f"N = {ensemble.N:,}, {ensemble.replicas} replicas, {comparison.z.size} tests. "
        "The largest score of each kind:",
        *table(("quantity", "t", "difference", "standard error", "allowance", "z"), rows),
        f"{verdict} {comparison.threshold:.2f} (p ≤ {comparison.p_value:.2g}, "
        f"false-alarm rate {100 * comparison.false_alarm:g}%).",
        f"The test resolves about {comparison.sensitivity:.1e} in R.",
    ]
    output.report(data | {"settings": ensemble.settings}, lines)
