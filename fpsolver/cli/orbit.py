"""``fpsolver orbit``."""

from __future__ import annotations

from typing import TYPE_CHECKING, Any

import click

from fpsolver.cli.options import initial_options, model_options, output_options
from fpsolver.cli.output import Output, plain_warnings, progress_bar, table, with_error
from fpsolver.model.initial import DEFAULT_INITIAL, Initial
from fpsolver.model.models import Network, System

if TYPE_CHECKING:
    from fpsolver.dynamics.orbits.periodic_state import Orbit

_KEYS = ("model", "period", "error", "turn", "cycles", "R_min", "R_max", "stable", "remarks")
_KEYS += ("multipliers", "multiplier_errors", "notes")  # type: ignore[assignment]


@click.command()
@model_options()
@initial_options
@click.option(
    "--tol", type=float, default=1e-8, show_default=True, help="Largest error of the period and R."
)
@click.option("--period", type=float, help="Seek an orbit of about this period, stable or not.")
@click.option(
    "--multipliers",
    "count",
    type=click.IntRange(min=1),
    default=8,
    show_default=True,
    help="The most Floquet multipliers to give, besides the neutral ones.",
)
@output_options()
@plain_warnings()
def orbit(model: System, initial: Initial | None, output: Output, **options: Any) -> None:
    """A periodic state, with its period and stability.

    It is the one that the start settles on, or already lies on.

    \b
    Examples:
      fpsolver orbit -K 2 --gamma 1.5 --forcing strength=0.5,frequency=1 --plot beat.png
      fpsolver orbit -K 2 --gamma 1 --mu 1 --forcing strength=0.8,stop=3,every=6
    """
    from fpsolver.dynamics.orbits.orbit import orbit as find

    output.check(tabular=True)
    with progress_bar("orbit") as progress:
        found = find(model, initial or DEFAULT_INITIAL, **options, progress=progress)
    output.write(found)
    run = found.run
    data = {name: getattr(found, name) for name in _KEYS} | {"t": run.t, "R": run.R, "Z": run.Z}
    if isinstance(model, Network):
        ranges = zip(model.names, found.population_R_min, found.population_R_max, strict=True)
        data["populations"] = {
            name: {"R_min": low, "R_max": high, "R": own.R, "Z": own.Z}
            for (name, low, high), own in zip(ranges, run.populations.values(), strict=True)
        }
    output.report(data, _lines(found))


def _lines(found: Orbit) -> list[str]:
    locked = f" ({found.cycles} × the forcing's cycle)" if found.cycles else ""
    ranges = [("all", found.R_min, found.R_max)]
    if isinstance(found.model, Network):
        ranges += zip(
            found.model.names, found.population_R_min, found.population_R_max, strict=True
        )
    rows = [(name, *(with_error(R, found.error) for R in both)) for name, *both in ranges]
    multipliers = [
        (
            with_error(m.real, error),
            with_error(m.imag, error) if m.imag else "0",
            f"{abs(m):.4g}",
            note,
        )
        for m, error, note in zip(
            found.multipliers, found.multiplier_errors, found.notes, strict=True
        )
    ]
    verdict = {True: "The orbit is stable.", False: "The orbit is unstable.", None: ""}[
        found.stable
    ]
    return [
        f"period = {with_error(found.period, found.error)}{locked}",
        f"After it the state is back, with all phases turned by {round(found.turn, 6) + 0.0:g}.",
        "",
        *table(("", "least R", "greatest R"), rows),
        "",
        *table(("Re multiplier", "Im multiplier", "size", ""), multipliers),
        *(found.remarks or [verdict]),
    ]
