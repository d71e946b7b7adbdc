"""``fpsolver diagram`` and ``fpsolver boundaries``."""

import dataclasses
from collections.abc import Callable
from typing import TYPE_CHECKING, Any

import click

from fpsolver.cli.options import model_options, output_options, parameter_name
from fpsolver.cli.output import Output, progress_bar, table, with_error
from fpsolver.model import System

if TYPE_CHECKING:
    from fpsolver.dynamics.branches import DiagramBranch

Spans = dict[str, tuple[float, float]]


class _Span(click.ParamType):
    name = "NAME=LOW:HIGH"

    def convert(self, value: Any, param: Any, ctx: Any) -> tuple[str, tuple[float, float]]:
        name, _, text = value.rpartition("=")
        try:
            low, high = map(float, text.replace(",", ":").split(":"))
        except ValueError:
            name = ""
        if not name:
            self.fail(f"cannot use {value!r}; write it like K=0:4", param, ctx)
        return parameter_name(name), (low, high)


def _over_option(count: int, wrong: str) -> Callable[..., Any]:
    def remember(ctx: click.Context, _param: Any, spans: Any) -> Spans:
        if not len(spans) == len(dict(spans)) == count:
            raise click.BadParameter(wrong)
        ctx.meta["swept"] = dict(spans)
        return dict(spans)

    text = "A parameter and its span, such as K=0:4, forcing_strength=0:3 or core.mu=-1:1."
    text += " Give two." * (count == 2)
    return click.option(
        "--over", type=_Span(), multiple=True, required=True, callback=remember, help=text
    )


_tol_option = click.option(
    "--tol", type=float, default=1e-8, help="The largest error of any value.  [default: 1e-8]"
)


@click.command()
@_over_option(1, "give one parameter; fpsolver boundaries takes two")
@model_options()
@click.option("--orbits/--no-orbits", default=True, help="Follow periodic states.  [default: on]")
@_tol_option
@output_options()
def diagram(model: System, over: Spans, orbits: bool, tol: float, output: Output) -> None:
    """All states along a parameter, with their bifurcations.

    \b
    Examples:
      fpsolver diagram --gamma 4 --weights 1,1.7 --over K=0.3:0.6 --plot diagram.png
      fpsolver diagram -K 2 --gamma 2 --forcing strength=1,frequency=2 --over forcing_strength=0:3
    """
    from fpsolver.dynamics import diagram

    output.check(tabular=True)
    ((name, span),) = over.items()
    with progress_bar("diagram") as progress:
        result = diagram.diagram(model, name, span=span, orbits=orbits, tol=tol, progress=progress)
    output.write(result)
    data = {key: getattr(result, key) for key in ("model", "parameter", "span", "events")}
    data["branches"] = [_branch_data(branch) for branch in result.branches]
    data |= {"complete": result.complete, "remarks": result.remarks}
    rows = [
        [e.kind, with_error(e.value, e.error), f"{e.frequency:.9g}", f"{e.R:.6f}", str(e.branch)]
        for e in result.events
    ]
    lines = table(["event", name, "frequency", "R", "branch"], rows) if rows else ["No events."]
    for index, branch in enumerate(result.branches):
        size = f"{branch.R.size} points with errors up to {branch.error.max():.1e}"
        lines += ["", f"Branch {index}, {branch.kind}: {size}", *_stretches(branch)]
    output.report(data, [*lines, *[""] * bool(result.remarks), *result.remarks])


@click.command()
@_over_option(2, "give two different parameters; fpsolver diagram takes one")
@model_options()
@_tol_option
@output_options()
def boundaries(model: System, over: Spans, tol: float, output: Output) -> None:
    """Thresholds, folds and Hopf points in two parameters.

    \b
    Examples:
      fpsolver boundaries --gamma 1 --over K=0:4 --over lag=0:1.2 --plot map.png
      fpsolver boundaries -K 5 --gamma 0 --sigma 0 --delta 1 --forcing strength=1 \\
          --over forcing_frequency=0:4 --over forcing_strength=0:4
    """
    from fpsolver.dynamics import boundaries

    output.check(tabular=True)
    with progress_bar("boundaries") as progress:
        result = boundaries.boundaries(model, over, tol=tol, progress=progress)
    output.write(result)
    keys = ("kind", "values", "error", "frequency", "R", "endings", "complete")
    data = {"model": result.model, "over": over, "points": result.points}
    data["curves"] = [{key: getattr(curve, key) for key in keys} for curve in result.curves]
    data |= {"complete": result.complete, "remarks": result.remarks}
    rows = [[p.kind, *(with_error(x, p.error) for x in p.values.values())] for p in result.points]
    lines = table(["point", *over], rows) if rows else ["No cusps or Takens–Bogdanov points."]
    for index, curve in enumerate(result.curves):
        size = f"{curve.R.size} points with errors up to {curve.error.max():.1e}"
        lines += ["", f"Curve {index}, {curve.kind}: {size}", *_ends(curve.endings)]
    output.report(data, [*lines, *[""] * bool(result.remarks), *result.remarks])


def _branch_data(branch: "DiagramBranch") -> dict[str, Any]:
    hidden = ("model", "parameter", "population_moments", "population_R_min", "population_R_max")
    names = [field.name for field in dataclasses.fields(branch) if field.name not in hidden]
    data = {name: getattr(branch, name) for name in ("kind", *names)}
    if branch.population_moments is not None:
        data["populations"] = {
            name: dict(zip(("R_min", "R_max"), branch._range(name), strict=True))
            | {"moments": own.moments}
            for name, own in branch.populations.items()
        }
    return data


def _stretches(branch: "DiagramBranch") -> list[str]:
    """The first and the last point of each stretch with one verdict on stability."""
    verdicts = branch._verdicts().tolist()
    padded = ["", *verdicts, ""]
    shown = [i for i, verdict in enumerate(verdicts) if {padded[i], padded[i + 2]} != {verdict}]
    columns = {branch.parameter: [f"{branch.values[i]:.6g}" for i in shown]}
    for name in (None, *(branch.model.names if branch.population_moments is not None else ())):
        low, high = branch._range(name)
        columns["R" if name is None else f"{name}.R"] = [
            f"{low[i]:.6f}" + f" to {high[i]:.6f}" * (branch.period is not None) for i in shown
        ]
    if branch.period is not None:
        columns["period"] = [f"{branch.period[i]:.7g}" for i in shown]
    columns["stability"] = [verdicts[i] for i in shown]
    rows = table(list(columns), list(zip(*columns.values(), strict=True)))
    return [*_ends(branch.endings), *(f"    {row}" for row in rows)]


def _ends(endings: tuple[str, ...]) -> list[str]:
    return [f"  {end} end: {why}" for end, why in zip(("first", "last"), endings, strict=True)]
