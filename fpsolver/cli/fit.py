"""``fpsolver fit``."""

from collections.abc import Callable
from typing import Any

import click

from fpsolver.cli.options import output_options
from fpsolver.cli.output import Output, plain_warnings, progress_bar
from fpsolver.cli.read import reading_options


class Span(click.ParamType):
    """Two times in hours. One that is left out is an open end."""

    name = "FROM,TO"

    def convert(self, value: Any, param: Any, ctx: Any) -> tuple[float | None, ...]:
        ends = value.replace(":", ",").split(",")
        if len(ends) == 1:
            ends.append("")
        try:
            first, last = (float(end) if end.strip() else None for end in ends)
        except ValueError:
            self.fail(f"{value!r} is not two times in hours, as in 12,96", param, ctx)
        return first, last


def _values(ctx: click.Context, param: click.Parameter, given: tuple[str, ...]) -> dict[str, float]:
    pairs = [pair.partition("=") for text in given for pair in text.split(",")]
    try:
        return {name.strip(): float(value) for name, _, value in pairs}
    except ValueError:
        raise click.BadParameter("give NAME=VALUE, as in K=0") from None


@click.command()
@click.option(
    "--kind",
    type=click.Choice(["dishes", "cells"]),
    default="dishes",
    help="Is each trace a whole dish, or one cell of a population?  [default: dishes]",
)
@click.option("--window", type=Span(), help="The hours to fit: 12,96, or 12, for all from 12 h on.")
@click.option(
    "--fix",
    "fixed",
    metavar="NAME=VALUE",
    multiple=True,
    callback=_values,
    help="Hold period (in hours), or sigma, gamma, D or K (per hour). Repeatable.",
)
@click.option(
    "--replicates",
    type=click.Choice(["all", "names"]),
    help="Fit all dishes together, or those with the same name.  [default: each alone]",
)
@click.option("--periods", type=Span(), default="16,40", help="Periods to seek.  [default: 16,40]")
@click.option("--reset", type=float, help="The hour at which the dishes were reset.  [default: 0]")
@click.option("--workers", type=int, help="Processes for a plate.  [default: one for each core]")
@reading_options
@output_options()
def fit(output: Output, read: Callable[[], Any], **request: Any) -> None:
    """Fit a recording: the period, its spread and drift, and the coupling.

    FILE holds bioluminescence or fluorescence traces, as CSV, text or Excel. Every estimate has a
    95% interval, and what the data cannot determine is said to be undetermined.

    \b
    Examples:
      fpsolver fit plate.csv --plot fit.png --out fit.csv
      fpsolver fit plate.csv --window 12, --replicates names --fix K=0
      fpsolver fit cells.csv --kind cells --dt 1
    """
    output.check(tabular=True)

    from fpsolver.recordings.fit import fit as fit_recording

    recording = read()
    with output.keeping_partial(), plain_warnings(), progress_bar("fit") as progress:
        result = fit_recording(recording, **request, progress=progress)
    output.write(result)
    table, summary = result.table, result.summary()
    data = {
        "model": result.model,
        "values": result.values,
        "intervals": result.intervals,
        "rows": [dict(zip(table, row, strict=True)) for row in zip(*table.values(), strict=True)],
        "notes": result.notes,
        "summary": summary,
        "settings": result.settings,
    }
    output.report(data, [summary])
