"""``fpsolver response``."""

from typing import Any

import click

from fpsolver.cli.options import ForcingSpec, initial_options, model_options, output_options
from fpsolver.cli.output import Output, progress_bar, table


@click.command()
@model_options()
@click.option(
    "--pulse",
    type=ForcingSpec(),
    required=True,
    help="The pulse: strength and stop, and any of frequency, phase, start.",
)
@click.option("--points", "phases", type=int, default=24, help="Number of phases.  [default: 24]")
@click.option("--wait", type=float, help="Read the shift so long after.  [default: once settled]")
@click.option("--tol", type=float, default=1e-6, help="Absolute error allowed.  [default: 1e-6]")
@initial_options
@output_options()
def response(output: Output, **request: Any) -> None:
    """The phase and amplitude response to a pulse.

    The pulse meets the synchronised stationary state, unless a flag gives an initial condition.

    \b
    Example:
      fpsolver response -K 2 --gamma 1 --pulse strength=1,stop=0.5 --plot response.png
    """
    output.check(tabular=True)

    from fpsolver.studies.response_curve import response_curve

    with output.keeping_partial(), progress_bar("response") as progress:
        curve = response_curve(**request, progress=progress)
    output.write(curve)
    columns = (curve.phase, curve.shift, curve.R_change, curve.lasting_R_change, curve.error)
    rows = [
        (f"{phase:.4f}", *(f"{value:z.7f}" for value in values), f"{error:.1e}")
        for phase, *values, error in zip(*columns, strict=True)
    ]
    header = ("phase", "shift", "R change", "lasting R change", "error")
    lines = [repr(curve.model), f"R = {curve.R_before:.7f} before the pulse", *table(header, rows)]
    output.report(vars(curve), lines)
