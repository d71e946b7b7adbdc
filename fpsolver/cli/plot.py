"""``fpsolver plot``."""

from pathlib import Path

import click

from fpsolver.cli.options import FILE, overwrite_option


@click.command()
@click.argument("file", type=FILE)
@click.option("--out", "-o", type=FILE, help="The figure to write.  [default: FILE as .png]")
@overwrite_option
def plot(file: Path, out: Path | None, overwrite: bool) -> None:
    """Draw a saved result."""
    from fpsolver.plotting.canvas import save_figure
    from fpsolver.storage.hdf5 import load

    result = load(file)
    target = out or file.with_suffix(".png")
    save_figure(result, target, overwrite=overwrite)
    click.echo(f"Wrote {target}")
