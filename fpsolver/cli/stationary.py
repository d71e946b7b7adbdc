"""``fpsolver stationary``."""

from typing import TYPE_CHECKING, Any

import click

from fpsolver.cli.options import Numbers, model_options, output_options
from fpsolver.cli.output import Output, progress_bar, table, with_error
from fpsolver.model import Model

if TYPE_CHECKING:
    from fpsolver.spectra.spectrum import Spectrum
    from fpsolver.steady.result import Steady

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
    help="Which state to give where two are stable.",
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
    model: Model,
    tol: float,
    branch: str,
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
    from fpsolver.steady import old_stability as stability
    from fpsolver.steady import stationary

    output.check(tabular=True)
    steady = stationary.stationary(model, tol, branch=branch)
    names = ("model", "R", "error", "frequency", "frequency_error", "moments", "stable")
    data: dict[str, Any] = {name: getattr(steady, name) for name in names}
    lines = _state_lines(steady)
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


def _state_lines(steady: "Steady") -> list[str]:
    lines = [
        f"{'R' if m == 1 else f'|Z_{m}|'} = {with_error(abs(Z), steady.error)}"
        for m, Z in zip(steady.m, steady.moments, strict=True)
    ]
    coherent = steady.state.coefficients[1:].any()
    if coherent:
        lines.append(f"frequency = {with_error(steady.frequency, steady.frequency_error)}")
    kind = "The state" if coherent else "The population is incoherent. That state"
    if steady.stable:
        return [*lines, f"{kind} is stable."]
    return [*lines, f"{kind} has no mode that is known to grow, but its stability is undecided."]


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
