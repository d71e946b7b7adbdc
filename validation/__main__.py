"""``python -m validation``: run the checks, print their claims, and fail if accuracy is missed."""

import importlib
import os
import platform
import sys
import time
from pathlib import Path

import click

from validation.claims import Claim, markdown

HERE = Path(__file__).parent
# In the order of the report. Timings come last, when the machine has nothing else to do.
CHECKS = (
    "paper.threshold",
    "paper.synchrony",
    "paper.slips",
    "accuracy.references",
    "accuracy.convergence",
    "accuracy.promise",
    "accuracy.incoherence",
    "accuracy.states",
    "accuracy.dedalus_networks",
    "accuracy.false_alarms",
    "accuracy.orbits",
    "recordings.dishes",
    "recordings.cells",
    "gallery.montage",
    "benchmarks.evolve",
    "benchmarks.dedalus_engine",
    "benchmarks.work_precision",
    "benchmarks.spectra",
    "benchmarks.steady",
    "benchmarks.diagrams",
    "benchmarks.orbit",
    "benchmarks.particles",
)


@click.command(context_settings={"help_option_names": ["-h", "--help"]})
@click.argument("names", nargs=-1)
@click.option("--quick", is_flag=True, help="Small sizes. Timings are printed and not judged.")
@click.option(
    "--folder",
    type=click.Path(file_okay=False, path_type=Path),
    help="For tables and figures.  [default: validation/results, or output/validation if quick]",
)
def main(names: tuple[str, ...], quick: bool, folder: Path | None) -> None:
    """Run every check, or those whose names begin with one of NAMES."""
    if unknown := [name for name in names if not any(c.startswith(name) for c in CHECKS)]:
        raise click.UsageError(f"No check is named {unknown[0]}. Choose from {', '.join(CHECKS)}.")
    folder = folder or (HERE.parent / "output" / "validation" if quick else HERE / "results")
    folder.mkdir(parents=True, exist_ok=True)
    claims: list[Claim] = []
    for name in CHECKS:
        if name.startswith(names or ""):
            claims += _run(name, quick, folder)
    missed = [claim.claim for claim in claims if claim.verdict == "MISSED"]
    click.echo(f"{len(claims)} claims, {len(missed)} missed. Tables and figures: {folder}")
    for claim in missed:
        click.echo(f"MISSED: {claim}")
    sys.exit(bool(missed))


def _run(name: str, quick: bool, folder: Path) -> list[Claim]:
    module, start = importlib.import_module(f"validation.{name}"), time.perf_counter()
    claims: list[Claim] = module.run(quick, folder)
    title = (module.__doc__ or name).splitlines()[0]
    report = f"# {title}\n\n{markdown(claims)}\n"
    click.echo(report)
    origin = f"`python -m validation{' --quick' * quick} {name}`"
    if name.startswith("benchmarks"):
        origin += f", in {time.perf_counter() - start:.0f} s on {_machine()}"
    (folder / f"{name}.md").write_text(f"{report}\nWritten by {origin}.\n", encoding="utf-8")
    return claims


def _machine() -> str:
    listing = Path("/proc/cpuinfo")
    lines = listing.read_text().splitlines() if listing.exists() else []
    names = [line.partition(":")[2].strip() for line in lines if line.startswith("model name")]
    processor = names[0] if names else platform.machine()
    return f"{os.cpu_count()} cores of {processor}, with Python {platform.python_version()}"


if __name__ == "__main__":
    main()
