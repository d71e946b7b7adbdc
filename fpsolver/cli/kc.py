"""``fpsolver kc``."""

from itertools import chain
from typing import Any

import click
import numpy as np

from fpsolver.cli.options import model_options, output_options
from fpsolver.cli.output import Output, table
from fpsolver.model import Coupling, Network, System, coupled_harmonics
from fpsolver.theory.threshold import Threshold, critical_vectors, first_thresholds, thresholds


@click.command()
@model_options(strength=False)
@click.option("--check", is_flag=True, help="Find Kc from the matrix too, and compare the two.")
@output_options(files=False)
def kc(model: System, check: bool, output: Output) -> None:
    """The coupling at which synchrony sets in."""
    first, *tied = first_thresholds(model)
    K, mode, frequency = _described(model, first).values()
    data: dict[str, Any] = {"model": model, "Kc": K, "mode": mode, "frequency": frequency}
    data |= {"error": first.error, "thresholds": _of_each_mode(model)}
    lines = [f"Kc = {K:.13g}"]
    if check:
        from fpsolver.spectra.critical_coupling import matrix_threshold

        numerical = matrix_threshold(model).K
        data |= {"Kc_matrix": numerical, "difference": numerical - K}
        lines = [
            f"Kc = {K:.13g} (closed form)",
            f"Kc = {numerical:.13g} (matrix)",
            f"difference = {numerical - K:.2g} ({abs(numerical / K - 1):.2g} relative)",
        ]
    if isinstance(model, Network) or model.coupling != Coupling():
        lines.append(f"Mode {mode} goes unstable first, at frequency {frequency:.13g}.")
    if tied:
        data["simultaneous"] = [_described(model, each) for each in tied]
        others = dict.fromkeys(f"mode {t.mode} at frequency {t.turning(model):.9g}" for t in tied)
        lines.append(f"{len(tied) + 1} patterns go unstable at this K: also {', '.join(others)}.")
    if len(data["thresholds"]) > 1:
        rows = [
            (str(m), f"{at:.13g}", f"{turning:.13g}")
            for at, m, turning in map(dict.values, data["thresholds"])
        ]
        lines += table(("mode", "threshold", "frequency"), rows)
    if isinstance(model, Network):
        pattern = dict(zip(model.names, critical_vectors(model, first)[0], strict=True))
        data["populations"] = {
            name: {"amplitude": abs(Z), "phase": np.angle(Z) + 0.0} for name, Z in pattern.items()
        }
        rows = [(name, f"{abs(Z):.7f}", f"{np.angle(Z):z.7f}") for name, Z in pattern.items()]
        lines += table(("population", "amplitude", "phase"), rows)
    output.report(data, lines)


def _of_each_mode(model: System) -> list[dict[str, Any]]:
    """The least positive threshold of each harmonic, or else its nearest negative one."""
    nearest = (
        next(chain(thresholds(model, 1, mode=m), thresholds(model, -1, mode=m)), None)
        for m in coupled_harmonics(model)
    )
    return [_described(model, each) for each in nearest if each]


def _described(model: System, threshold: Threshold) -> dict[str, Any]:
    return {"K": threshold.K, "mode": threshold.mode, "frequency": threshold.turning(model)}
