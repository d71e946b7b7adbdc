"""``fpsolver kc``."""

import click

from fpsolver.cli.options import model_options, output_options
from fpsolver.cli.output import Output
from fpsolver.model import Model
from fpsolver.theory.threshold import first_threshold


@click.command()
@model_options(strength=False)
@output_options(files=False)
def kc(model: Model, output: Output) -> None:
    """The coupling at which synchrony sets in."""
    threshold = first_threshold(model).K
    output.report({"model": model, "Kc": threshold}, [f"Kc = {threshold:.13g}"])
