"""``fpsolver bifurcation``."""

import math
from typing import TYPE_CHECKING, Any

import click

from fpsolver.cli.options import Numbers, model_options, output_options
from fpsolver.cli.output import Output, progress_bar, table, with_error
from fpsolver.cli.stationary import tol_option
from fpsolver.errors import ConvergenceError
from fpsolver.model import System

if TYPE_CHECKING:
    from fpsolver.steady.continuation.branch import Branch

# Unless told, the branch ends at this multiple of Kc, where R is about 0.96.
_DEFAULT_REACH = 3.0


@click.command()
@model_options(strength=False)
@click.option("--K-max", "--k-max", "K_max", type=float, help="Where to end.  [default: 3 Kc]")
@click.option("--points", type=int, help="Points along the branch.  [default: 50]")
@click.option("-K", "--K", "K", type=Numbers(), help="These couplings, in place of the branch.")
@click.option("--stability/--no-stability", default=True, help="Judge each state.  [default: on]")
@tol_option
@output_options()
def bifurcation(
    model: System,
    K_max: float | None,
    points: int | None,
    K: tuple[float, ...] | None,
    stability: bool,
    tol: float,
    output: Output,
) -> None:
    """R against K from the onset of synchrony, through any folds.

    \b
    Examples:
      fpsolver bifurcation --gamma 1 --K-max 4 --out branch.csv --plot branch.png
      fpsolver bifurcation --gamma 1 -K 1,1.5,2
    """
    from fpsolver.steady.continuation import bifurcation
    from fpsolver.theory.threshold import first_threshold

    if K is not None and (K_max is not None or points is not None):
        raise click.UsageError("Give a list -K, or --K-max and --points, not both.")
    if K is None and K_max is None:
        K_max = _DEFAULT_REACH * first_threshold(model.replace(forcing=())).K
    output.check(tabular=True)
    options: dict[str, Any] = {} if points is None else {"points": points}
    with progress_bar("bifurcation") as progress:
        branch = bifurcation.bifurcation(
            model, K_max, K=K, stability=stability, tol=tol, progress=progress, **options
        )
    output.write(branch)
    names = ("model", "K", "R", "error", "frequency", "moments", "stable", "decided", "folds")
    data = {name: getattr(branch, name) for name in (*names, "Kc", "complete", "remarks")}
    if branch.population_moments is not None:
        each = branch.populations.items()
        data["populations"] = {name: {"R": own.R, "moments": own.moments} for name, own in each}
    data["onset"], heading = _onset(branch)
    folds = [f"The branch folds at K = {fold:.10g}." for fold in branch.folds]
    output.report(data, [*heading, *_rows(branch), *folds, *branch.remarks])


def _onset(branch: "Branch") -> tuple[dict[str, Any] | None, list[str]]:
    """The onset on the branch's side of K = 0, as data and as lines."""
    from fpsolver.steady.continuation.paths import nearest_threshold
    from fpsolver.steady.onset import onset_at

    if math.isnan(branch.Kc) or not (threshold := nearest_threshold(branch.model, branch.Kc)):
        return None, []
    try:
        onset = onset_at(branch.model, threshold)
    except ConvergenceError as error:  # the branch itself is sound, and is still worth printing
        return None, [f"Kc = {branch.Kc:.13g}; {error}", ""]
    line = (
        f"Kc = {onset.K:.13g}, {onset._character()} in mode {onset.mode} at frequency "
        f"{onset.frequency:.9g}, kappa = {onset.kappa:.10g}"
    )
    return {name: column[0] for name, column in onset._table().items()}, [line, ""]


def _rows(branch: "Branch") -> list[str]:
    columns = {"K": [f"{K:.15g}" for K in branch.K]}
    for m, sizes in zip(branch.m, abs(branch.moments).T, strict=True):
        columns["R" if m == 1 else f"|Z_{m}|"] = list(map(with_error, sizes, branch.error))
    for name, own in branch.populations.items() if len(branch.model.names) > 1 else ():
        columns[f"{name}.R"] = list(map(with_error, own.R, branch.error))
    if (branch.frequency != branch.frequency[0]).any():
        columns["frequency"] = [f"{frequency:.9g}" for frequency in branch.frequency]
    if (verdicts := branch._verdicts()) is not None:
        columns["stability"] = verdicts.tolist()
    return table(list(columns), list(zip(*columns.values(), strict=True)))
