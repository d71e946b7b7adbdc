"""``fpsolver plot``."""

from pathlib import Path

import click

from fpsolver.cli.options import FILE, overwrite_option


@click.command()
@click.argument("file", type=FILE)
@click.option("--out", "-o", type=FILE, help="The figure, or a film as .gif.  [default: FILE.png]")
@overwrite_option
def plot(file: Path, out: Path | None, overwrite: bool) -> None:
    """Draw a saved result."""
    from fpsolver.plotting.canvas import save_figure
    from fpsolver.storage.hdf5 import load

    result = load(file)
    target = out or file.with_suffix(".png")
    if target.resolve() == file.resolve():
        raise click.UsageError("The figure would replace the result: give another --out.")
    if target.suffix.lower() == ".gif" and hasattr(result, "animate"):
        result.animate(target, overwrite=overwrite)
    else:
        save_figure(result, target, overwrite=overwrite)
    click.echo(f"Wrote {target}")
