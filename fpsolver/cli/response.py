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
    help="The pulse: strength and stop, and any of frequency, phase, start, harmonic.",
)
@click.option(
    "--population",
    "populations",
    multiple=True,
    help="A population that feels the pulse; may be repeated.  [default: all]",
)
@click.option("--points", "phases", type=int, default=24, help="Number of phases.  [default: 24]")
@click.option("--wait", type=float, help="Read the shift so long after.  [default: once settled]")
@click.option("--tol", type=float, default=1e-6, help="Absolute error allowed.  [default: 1e-6]")
@initial_options
@output_options()
def response(output: Output, populations: tuple[str, ...], **request: Any) -> None:
    """The phase and amplitude response to a pulse.

    The pulse meets the synchronised stationary state, unless a flag gives an initial condition.

    \b
    Example:
      fpsolver response -K 2 --gamma 1 --pulse strength=1,stop=0.5 --plot response.png
    """
    output.check(tabular=True)

    from fpsolver.studies.response_curve import response_curve

    with output.keeping_partial(), progress_bar("response") as progress:
        curve = response_curve(**request, populations=populations or None, progress=progress)
    output.write(curve)
    data = {name: value for name, value in vars(curve).items() if "population" not in name}
    lines = [repr(curve.model), f"R = {curve.R_before:.7f} before the pulse", *_rows(curve, curve)]
    if curve.population_shift is not None:
        data["populations"] = {name: own._asdict() for name, own in curve.populations.items()}
        for name, own in curve.populations.items():
            lines += ["", f"Population {name}", *_rows(curve, own)]
    output.report(data, [*lines, *curve.remarks])


def _rows(curve: Any, of: Any) -> list[str]:
    columns = (curve.phase, of.shift, of.R_change, of.lasting_R_change, curve.error)
    rows = [
        (f"{phase:.4f}", *(f"{value:z.7f}" for value in values), f"{error:.1e}")
        for phase, *values, error in zip(*columns, strict=True)
    ]
    return table(("phase", "shift", "R change", "lasting R change", "error"), rows)
