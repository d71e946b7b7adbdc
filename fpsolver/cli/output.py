"""Where a command's results go: the terminal, JSON, a file and a figure."""

import json
import math
import sys
import threading
import time
from collections import deque
from collections.abc import Callable, Iterator, Sequence
from contextlib import contextmanager
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import click

from fpsolver.errors import Interrupted
from fpsolver.result import Result
from fpsolver.runtime import ranks
from fpsolver.runtime.recorded_warnings import recorded_warnings
from fpsolver.storage.atomic import check_writable
from fpsolver.storage.plain import to_plain
from fpsolver.storage.table import check_result_name, is_csv

# Seconds to the first line on progress. The pauses then double, up to the second figure.
_FIRST_REPORT, _LONGEST_SILENCE = 10.0, 300.0


@dataclass(frozen=True)
class Output:
    """The output flags of a command. Call ``check`` before the work, and the rest after it.

    Under MPI the first rank alone touches files.
    """

    as_json: bool
    out: Path | None = None
    plot: Path | None = None
    overwrite: bool = False

    def check(self, *, tabular: bool = False) -> None:
        if self.out:
            check_result_name(self.out)
        if self.out and is_csv(self.out) and not tabular:
            raise click.UsageError("This result is not a table: end the name of --out in .h5.")
        if self.out and self.plot and self.out.resolve() == self.plot.resolve():
            raise click.UsageError("--out and --plot name the same file: give two names.")
        if not ranks.leads():
            return
        if self.out:
            check_writable(self.out, overwrite=self.overwrite)
        if self.plot:
            from fpsolver.plotting.canvas import check_image_path

            check_image_path(self.plot, overwrite=self.overwrite)

    def write(self, result: Result) -> None:
        if not ranks.leads():
            return
        if self.out:
            result.save(self.out, overwrite=self.overwrite)
        if self.plot:
            from fpsolver.plotting.canvas import save_figure

            save_figure(result, self.plot, overwrite=self.overwrite)

    @contextmanager
    def keeping_partial(self) -> Iterator[None]:
        """If Ctrl-C stops the block, save what was done."""
        try:
            yield
        except Interrupted as stop:
            if not (self.out and stop.partial and ranks.leads()):
                raise
            stop.partial.save(self.out, overwrite=self.overwrite)
            message = f"{stop} {self.out} holds what was done, but cannot be resumed."
            raise Interrupted(message, stop.partial, stop.signum) from None

    def report(self, data: dict[str, Any], lines: Sequence[str]) -> None:
        """Print ``data`` under --json and ``lines`` otherwise, then name the files."""
        files = {name: str(p) for name, p in (("out", self.out), ("plot", self.plot)) if p}
        if self.as_json:
            click.echo(json.dumps(to_plain(data | files), allow_nan=False))
            return
        click.echo("\n".join(lines))
        if files:
            click.echo(f"Wrote {' and '.join(files.values())}")


def with_error(value: float, error: float) -> str:
    """``value`` to the digits that ``error`` supports, with the error rounded up to cover both."""
    if not (math.isfinite(error) and error > 0):
        return f"{value:.12g}" + ("" if error == 0 else " (error not estimated)")
    decimals = max(1 - math.floor(math.log10(error)), 0)
    unit = 10.0**-decimals
    shown = math.ceil((error + abs(round(value, decimals) - value)) / unit) * unit
    return f"{value:.{decimals}f} ± {shown:.1e}"


def table(header: Sequence[str], rows: Sequence[Sequence[str]]) -> list[str]:
    """Lines of right-aligned columns."""
    widths = [max(map(len, column)) for column in zip(header, *rows, strict=True)]
    return ["  ".join(map(str.rjust, row, widths)).rstrip() for row in (header, *rows)]


@contextmanager
def progress_bar(label: str) -> Iterator[Callable[[float], None] | None]:
    """A callback for the share done. Long work draws a bar, or writes lines if off a terminal."""
    if not ranks.leads():
        yield None
        return
    with (_bar if sys.stderr.isatty() else _progress_lines)(label) as show:
        yield show


@contextmanager
def _progress_lines(label: str) -> Iterator[Callable[[float], None]]:
    start, latest, ended = time.monotonic(), deque([0.0], maxlen=1), threading.Event()

    def report() -> None:
        wait = _FIRST_REPORT
        while not ended.wait(wait):
            elapsed = time.monotonic() - start
            click.echo(f"{label}: {min(latest[0], 1):.1%} done after {elapsed:.0f} s", err=True)
            wait = min(elapsed, _LONGEST_SILENCE)

    reporter = threading.Thread(target=report, daemon=True)
    reporter.start()
    try:
        yield latest.append
    finally:
        ended.set()
        reporter.join()


@contextmanager
def _bar(label: str) -> Iterator[Callable[[float], None]]:
    from tqdm import tqdm

    layout = "{desc} {percentage:3.0f}%|{bar}| {elapsed}<{remaining}"
    with tqdm(total=1.0, desc=label, delay=0.5, leave=False, miniters=0, bar_format=layout) as bar:

        def show(share: float) -> None:
            bar.update(min(share, 1.0) - bar.n)

        yield show


@contextmanager
def plain_warnings() -> Iterator[None]:
    """Print the block's warnings when it ends, as sentences with no source line."""
    with recorded_warnings() as caught:
        yield
    for text in caught if ranks.leads() else ():
        click.echo(f"Warning: {text}.", err=True)
