"""``fpsolver stationary`` and ``fpsolver stationary-states``."""

from pathlib import Path
from typing import TYPE_CHECKING, Any

import click

from fpsolver.cli.options import Numbers, model_options, output_options
from fpsolver.cli.output import Output, progress_bar, table, with_error
from fpsolver.model import Network, System

if TYPE_CHECKING:
    from fpsolver.spectra.spectrum import Spectrum
    from fpsolver.steady.states import Steady

tol_option = click.option(
    "--tol", type=float, default=1e-10, show_default=True, help="Largest error of R."
)
# The mean velocity is asked to this share of the field, which slow drift too can give.
_VELOCITY_TOL = 1e-6


@click.command()
@model_options()
@tol_option
@click.option(
    "--branch",
    type=click.Choice(["lower", "upper"]),
    default="lower",
    show_default=True,
    help="Which state to give where several are stable.",
)
@click.option(
    "--near",
    type=click.Path(dir_okay=False, path_type=Path),
    help="Give the state next to the one in this file, stable or not.",
)
@click.option(
    "--eigenvalues",
    "count",
    type=click.IntRange(min=1),
    help="Also give this many of the rightmost eigenvalues about the state.",
)
@click.option("--velocity-at", type=Numbers(), help="Also give the mean dφ/dt at these f.")
@output_options()
def stationary(
    model: System,
    tol: float,
    branch: str,
    near: Path | None,
    count: int | None,
    velocity_at: tuple[float, ...] | None,
    output: Output,
) -> None:
    """The stable stationary state, without time stepping.

    \b
    Examples:
      fpsolver stationary -K 2 --gamma 1 --eigenvalues 4
      fpsolver stationary --Kr 0.5 --gamma 0.1 --out state.h5 --plot state.png
    """
    from fpsolver.steady import stability, stationary
    from fpsolver.storage.hdf5 import load

    output.check(tabular=True)
    steady = stationary.stationary(model, tol, branch=branch, near=load(near) if near else None)
    data, lines = {"model": model} | _data(steady), _state_lines(steady)
    output.write(steady)
    if count:
        with progress_bar("eigenvalues") as progress:
            spectrum = stability.stability(steady, count, progress=progress)
        names_of_values = ("eigenvalues", "errors", "resolved", "notes", "stable", "remarks")
        data["stability"] = {name: getattr(spectrum, name) for name in names_of_values}
        lines += ["", *_spectrum_lines(spectrum)]
    if velocity_at:
        values = steady.mean_velocity(velocity_at, tol=max(tol, _VELOCITY_TOL))
        data |= {"f": velocity_at, "mean_velocity": values}
        rows = [(f"{f:g}", f"{v:.6g}") for f, v in zip(velocity_at, values, strict=True)]
        lines += ["", *table(("f", "mean dφ/dt"), rows)]
    if output.out and (count or velocity_at):
        lines.append("The file holds the state alone; --json gives these tables too.")
    output.report(data, lines)


@click.command("stationary-states")
@model_options()
@tol_option
@output_options()
def stationary_states(model: System, tol: float, output: Output) -> None:
    """All stationary states that a search finds, stable or not.

    \b
    Examples:
      fpsolver stationary-states -K 0.42 --gamma 4 --weights 1,1.7
      fpsolver stationary-states --model network.toml --out states.csv --plot states.png
    """
    from fpsolver.steady import stationary
    from fpsolver.steady.states import VERDICTS

    output.check(tabular=True)
    with progress_bar("states") as progress:
        states = stationary.stationary_states(model, tol, progress=progress)
    output.write(states)
    columns = [_sizes(steady) for steady in states]
    rows = [
        (
            str(number),
            *(with_error(size, steady.error).partition(" ")[0] for size in sizes.values()),
            f"{steady.error:.1e}",
            f"{steady.frequency:.9g}" if steady._by_population.any() else "none",
            VERDICTS[steady.stable],
        )
        for number, (steady, sizes) in enumerate(zip(states, columns, strict=True), start=1)
    ]
    lines = ["No stationary state was found."]
    if rows:
        lines = table(("", *columns[0], "error", "frequency", "stability"), rows)
    lines += [f"State {n}: {text}" for n, own in enumerate(states, 1) for text in own.remarks]
    data = {"states": [*map(_data, states)], "complete": states.complete, "remarks": states.remarks}
    output.report({"model": model} | data, [*lines, *states.remarks])


def _data(steady: "Steady") -> dict[str, Any]:
    names = ("R", "error", "frequency", "frequency_error", "moments", "stable", "remarks")
    data = {name: getattr(steady, name) for name in names}
    if isinstance(steady.model, Network):
        data["populations"] = {
            name: {"R": own.R, "psi": own.psi, "moments": own.moments}
            for name, own in steady.populations.items()
        }
    return data


def _sizes(steady: "Steady", *, whole: bool = False) -> dict[str, float]:
    sizes = {"R" if m == 1 else f"|Z_{m}|": abs(Z) for m, Z in enumerate(steady.moments, start=1)}
    if whole or not isinstance(steady.model, Network):
        return sizes
    return sizes | {f"R of {name}": own.R for name, own in steady.populations.items()}


def _state_lines(steady: "Steady") -> list[str]:
    sizes = _sizes(steady, whole=True)
    lines = [f"{name} = {with_error(size, steady.error)}" for name, size in sizes.items()]
    coherent = steady._by_population.any() or steady.model.drives
    if coherent:
        lines.append(f"frequency = {with_error(steady.frequency, steady.frequency_error)}")
    if coherent and isinstance(steady.model, Network):
        rows = [
            (
                name,
                with_error(own.R, steady.error),
                f"{own.psi:.6f}" if steady.error < own.R else "",
            )
            for name, own in steady.populations.items()
        ]
        lines += ["", *table(("population", "R", "psi"), rows), ""]
    kind = "The state" if coherent else "The population is incoherent. That state"
    verdicts = {
        True: "is stable",
        False: "is unstable",
        None: "has no mode that is known to grow, but its stability is undecided",
    }
    return [*lines, f"{kind} {verdicts[steady.stable]}.", *steady.remarks]


def _spectrum_lines(spectrum: "Spectrum") -> list[str]:
    notes = [
        note if known else "not resolved"
        for note, known in zip(spectrum.notes, spectrum.resolved, strict=True)
    ]
    rows = [
        (with_error(value.real, error), with_error(value.imag, error) if value.imag else "0", note)
        for value, error, note in zip(spectrum.eigenvalues, spectrum.errors, notes, strict=True)
    ]
    return [*table(("Re λ", "Im λ", ""), rows), *spectrum.remarks]
