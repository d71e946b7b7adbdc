"""``fpsolver spectrum``."""

import math
import textwrap
from typing import TYPE_CHECKING, Any

import click
import numpy as np

from fpsolver.cli.options import Numbers, model_options, output_options
from fpsolver.cli.output import Output, progress_bar, table
from fpsolver.model import System

if TYPE_CHECKING:
    from fpsolver.spectra.spectrum import Spectrum

# Digits that the table shows at most. --json and --out keep them all.
_DIGITS = 13


@click.command()
@model_options()
@click.option(
    "-n",
    "--n",
    "modes",
    type=Numbers(),
    multiple=True,
    help="Fourier modes, such as 0,1,2.  [default: those that the coupling reaches]",
)
@click.option("--count", type=int, default=6, show_default=True, help="Eigenvalues per mode.")
@click.option(
    "--method",
    type=click.Choice(["auto", "matrix", "exact"]),
    default="auto",
    show_default=True,
    help="The truncated matrix, the dispersion relation, or whichever is right to 1e-9 sigma.",
)
@click.option("--size", type=int, help="Size of the matrix.  [default: chosen]")
@click.option("--vectors", is_flag=True, help="Add eigenvectors and condition numbers.")
@click.option(
    "--check/--no-check",
    default=None,
    help="Set the matrix against the exact values.  [default: with --plot]",
)
@output_options()
def spectrum(
    model: System,
    modes: tuple[tuple[float, ...], ...],
    check: bool | None,
    output: Output,
    **options: Any,
) -> None:
    """The rightmost eigenvalues of the incoherent state."""
    from fpsolver.spectra.incoherence import spectrum as solve

    output.check(tabular=True)
    n: list[Any] = [mode for listed in modes for mode in listed]
    both = output.plot is not None if check is None else check
    with progress_bar("spectrum") as progress:
        result = solve(model, n or None, check=both, progress=progress, **options)
    output.write(result)
    data, lines = {"model": model, **_data(result)}, _rows(result)
    remarks = result.remarks
    if result.check is not None:
        data["check"] = _data(result.check)
        lines += ["", *_rows(result.check)]
        remarks += tuple(remark for remark in result.check.remarks if remark not in remarks)
    output.report(data, [*lines, "", *(textwrap.fill(remark, 100) for remark in remarks)])


def _data(result: "Spectrum") -> dict[str, Any]:
    names = [
        "n",
        "eigenvalues",
        "errors",
        "resolved",
        "methods",
        "notes",
        "stable",
        "remarks",
        "frame",
    ]
    if result.vectors is not None:
        names += ["condition", "vectors"]
    data = {name: getattr(result, name) for name in names}
    if result.vectors is not None and (count := len(result.model.names)) > 1:
        parts = zip(result.model.names, np.hsplit(result.vectors, count), strict=True)
        data["populations"] = {name: {"vectors": own} for name, own in parts}
    return data


def _rows(result: "Spectrum") -> list[str]:
    assert result.n is not None
    if not result.n.size:
        return ["No eigenvalues."]
    shown = [_rounded(*pair) for pair in zip(result.eigenvalues, result.errors, strict=True)]
    real, imag, errors = zip(*shown, strict=True)
    columns = {"n": list(map(str, result.n)), "Re λ": real, "Im λ": imag, "error": errors}
    if result.condition is not None:
        columns["condition"] = ["-" if math.isnan(x) else f"{x:.3g}" for x in result.condition]
    columns["method"] = result.methods
    notes = [
        note if resolved else "NOT RESOLVED"
        for note, resolved in zip(result.notes, result.resolved, strict=True)
    ]
    if any(notes):
        columns["note"] = notes
    return table(list(columns), list(zip(*columns.values(), strict=True)))


def _rounded(value: complex, error: float) -> tuple[str, str, str]:
    """Both parts to the digits that ``error`` supports, and an error that covers the rounding."""
    if not math.isfinite(error):
        return f"{value.real:.3g}", f"{value.imag:.3g}", "unknown"
    supported = 2 + math.floor(math.log10(abs(value) / error)) if error and value else _DIGITS
    real, imag = (
        f"{x + 0.0:.{min(max(supported, 1), _DIGITS)}g}" for x in (value.real, value.imag)
    )
    # The factor makes the two digits shown a rounding up.
    covered = 1.05 * (error + abs(complex(float(real), float(imag)) - value))
    return real, imag, f"{covered:.1e}" if covered else "0"
