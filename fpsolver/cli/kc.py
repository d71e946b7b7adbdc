"""``fpsolver kc``."""

from typing import Any

import click

from fpsolver.cli.options import model_options, output_options
from fpsolver.cli.output import Output, table
from fpsolver.model import Coupling, Model
from fpsolver.theory.threshold import Threshold, first_of, mode_thresholds


@click.command()
@model_options(strength=False)
@click.option("--check", is_flag=True, help="Find Kc from the matrix too, and compare the two.")
@output_options(files=False)
def kc(model: Model, check: bool, output: Output) -> None:
    """The coupling at which synchrony sets in."""
    thresholds = [_in_laboratory(model, threshold) for threshold in mode_thresholds(model)]
    K, mode, frequency = first_of(thresholds)
    data: dict[str, Any] = {"model": model, "Kc": K, "mode": mode, "frequency": frequency}
    data["thresholds"] = [threshold._asdict() for threshold in thresholds]
    lines = [f"Kc = {K:.13g}"]
    if check:
        from fpsolver.spectra.threshold import matrix_threshold

        numerical = matrix_threshold(model).K
        data |= {"Kc_matrix": numerical, "difference": numerical - K}
        lines = [
            f"Kc = {K:.13g} (closed form)",
            f"Kc = {numerical:.13g} (matrix)",
            f"difference = {numerical - K:.2g} ({abs(numerical / K - 1):.2g} relative)",
        ]
    if model.coupling != Coupling():
        lines.append(f"Mode {mode} goes unstable first, at frequency {frequency:.13g}.")
    if len(thresholds) > 1:
        rows = [(str(one.mode), f"{one.K:.13g}", f"{one.frequency:.13g}") for one in thresholds]
        lines += table(("mode", "threshold", "frequency"), rows)
    output.report(data, lines)


def _in_laboratory(model: Model, threshold: Threshold) -> Threshold:
    return threshold._replace(frequency=threshold.turning(model))
