"""``fpsolver read``, and the flags with which any command reads a recording."""

import functools
from collections.abc import Callable
from pathlib import Path
from typing import TYPE_CHECKING, Any

import click

from fpsolver.cli.options import FILE, output_options
from fpsolver.cli.output import Output

if TYPE_CHECKING:
    from fpsolver.recordings.recording import Recording

_FLAGS = {
    "dt": ("HOURS", "Interval between readings, if the file has no times: 0.5, or 30min."),
    "time_unit": ("UNIT", "Of the file's times: days, hours, minutes or seconds."),
    "layout": ("columns|rows|long", "Traces in columns, in rows, or one reading to a row."),
    "time_column": ("NAME", "Header or number of the column of times, or none."),
    "trace_column": ("NAME", "In long form, the column that names the trace."),
    "value_column": ("NAME", "In long form, the column of the readings."),
    "sheet": ("NAME", "Name or number of a workbook's sheet."),
    "decimal": (".|,", "The decimal mark."),
    "encoding": ("NAME", "Of text that is not Unicode, such as cp1250."),
    "traces": ("A,B,...", "Keep only the traces with these names."),
}


def reading_options(command: Callable[..., Any]) -> Callable[..., Any]:
    """Add FILE and the flags. The command receives ``read``, which returns the recording."""

    @functools.wraps(command)
    def wrapper(file: Path, **arguments: Any) -> Any:
        flags = {name: arguments.pop(name) for name in _FLAGS}
        return command(**arguments, read=functools.partial(_read, file, **flags))

    decorated: Callable[..., Any] = wrapper
    for name, (metavar, text) in reversed(_FLAGS.items()):
        flag = f"--{name.replace('_', '-')}"
        decorated = click.option(flag, metavar=metavar, help=text)(decorated)
    return click.argument("file", type=FILE)(decorated)


def _read(file: Path, traces: str | None, **flags: Any) -> "Recording":
    from fpsolver.recordings.reading.read import read_recording

    recording = read_recording(file, **flags)
    if traces is None:
        return recording
    whole = traces in recording.names  # a name may hold a comma
    return recording.select(traces if whole else [name.strip() for name in traces.split(",")])


@click.command()
@reading_options
@output_options()
def read(read: Callable[[], "Recording"], output: Output) -> None:
    """Show what is read from a recording: CSV, text or Excel.

    Try it with no flags. Where the file leaves something open, the message names the flag that
    settles it. --out writes the traces as a plain CSV table.

    \b
    Example:
      fpsolver read plate.xlsx --plot traces.png
    """
    from fpsolver.recordings.recording import listing

    output.check(tabular=True)
    recording = read()
    output.write(recording)  # type: ignore[arg-type]
    data = {name: getattr(recording, name) for name in ("description", "names", "t", "values")}
    head = recording.description.removesuffix(" ".join(recording.notes)).strip()
    output.report(data, [head, *recording.notes, f"Traces: {listing(recording.names)}"])
