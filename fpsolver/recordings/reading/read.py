"""``read_recording``."""

from __future__ import annotations

import os
from pathlib import Path

from fpsolver import checks
from fpsolver.recordings.reading import layouts, text, workbook
from fpsolver.recordings.reading.grid import Grid
from fpsolver.recordings.reading.notation import UNITS, Kind, duration
from fpsolver.recordings.reading.table import Table, find_table
from fpsolver.recordings.reading.times import Axis, Clock, axis_of, find_axes
from fpsolver.recordings.recording import Recording

# Bytes: 5,000 cells every half hour for a month take 180 MiB at full precision.
MAX_FILE = 500 * 2**20
# By how much less rough the rows must be than the columns for time to run along them.
_SMOOTHER = 0.15


def read_recording(
    path: str | os.PathLike[str],
    dt: float | str | None = None,
    *,
    time_unit: str | None = None,
    layout: str | None = None,
    time_column: str | int | None = None,
    trace_column: str | int | None = None,
    value_column: str | int | None = None,
    sheet: str | int | None = None,
    decimal: str | None = None,
    encoding: str | None = None,
) -> Recording:
    """Read the traces in a CSV, text or Excel file, as the instrument or a spreadsheet saved it.

    Titles, headers, the delimiter, the layout and the unit of time are found from the file. Print
    the result to see what was read. Where the file leaves something open, the error names the
    argument that settles it, so start with none.

    Parameters
    ----------
    path : str or path
        Delimited text, or a workbook (.xlsx, .xls, .xlsb, .ods).
    dt : float or str, optional
        The interval between readings, for a file with no times or only frame numbers. A number is
        in hours; text may name its unit, as in "10 min".
    time_unit : {"days", "hours", "minutes", "seconds", "milliseconds"}, optional
        The unit of the file's times, if they are plain numbers. "d", "h", "min" and "s" do too.
    layout : {"columns", "rows", "long"}, optional
        Whether each trace is a column or a row, or each row is one reading of one trace.
    time_column : str or int, optional
        The header of the times, or the number of their column, counted from 1. "none" sets all
        times in the file aside, in favour of ``dt``.
    trace_column : str or int, optional
        In long form, the column that names the trace.
    value_column : str or int, optional
        In long form, the column of the readings. For ImageJ's Multi Measure, the measure.
    sheet : str or int, optional
        The name of a workbook's sheet, or its number, counted from 1.
    decimal : {".", ","}, optional
        The decimal mark.
    encoding : str, optional
        The encoding of text that is not Unicode, such as "cp1250" or "shift_jis".

    Returns
    -------
    Recording
        With times in hours, and NaN for each missing reading. Zeros stay zeros.

    Raises
    ------
    ValueError
        If the file holds no recording, can be read in two ways, or is past the size limit:
        500 MiB, 30 million cells or 50,000 traces.
    OSError
        If the file cannot be opened.

    Examples
    --------
    >>> import pathlib, tempfile
    >>> with tempfile.TemporaryDirectory() as folder:
    ...     path = pathlib.Path(folder, "plate.csv")
    ...     _ = path.write_text("Plate 7\\nTime (min);A1;A2\\n0;1,5;2\\n30;1,7;2,4\\n60;1,6;2,1\\n")
    ...     recording = fp.read_recording(path)
    >>> recording.names, recording.t.tolist()
    (('A1', 'A2'), [0.0, 0.5, 1.0])
    """
    interval = None if dt is None else _interval(dt)
    if time_unit is not None and (time_unit := UNITS.get(str(time_unit).lower())) is None:
        raise ValueError(
            "time_unit must be 'days', 'hours', 'minutes', 'seconds' or 'milliseconds'"
        )
    if layout is not None:
        checks.choice("layout", layout, ("columns", "rows", "long"))
    if decimal is not None:
        checks.choice("decimal", decimal, (".", ","))
    if not isinstance(path, str | os.PathLike):
        raise ValueError(
            f"path must be the name of a file, not {type(path).__name__}: arrays go "
            "to Recording(t, values)"
        )
    notes: list[str] = []
    try:
        data = _contents(path)
        if data.startswith(workbook.SIGNATURES):
            grid = workbook.read_sheet(data, sheet, decimal, notes)
        elif sheet is not None:
            raise ValueError("it is text, which has no sheets: leave out --sheet")
        else:
            grid = text.read_text(data, decimal, encoding, notes)
        del data
        layout = layout or ("long" if trace_column is not None else None)
        table, axes = _orient(grid, layout, time_column, has_interval=interval is not None)
        if table.grid.turned:
            notes.append("Each row is a trace (--layout).")
        clock = Clock(table, interval, time_unit, notes)
        traces = None
        if layout == "long" or (layout is None and layouts.repeats_times(table, axes)):
            traces = (
                layouts.long_form(table, axes, clock, trace_column, value_column) if axes else None
            )
            if traces is None and layout:
                raise ValueError(
                    "long form needs a column of times and one that names the trace: give them "
                    "with --time-column and --trace-column"
                )
        traces = traces or layouts.side_by_side(table, axes, clock, value_column)
        return Recording(*traces, notes)
    except ValueError as error:
        raise ValueError(f"cannot read {path}: {error}") from None


def _interval(dt: float | str) -> float:
    if not isinstance(dt, str):
        return checks.positive("dt", dt)
    try:
        hours = duration(dt.strip()) or float(dt)
    except ValueError:
        raise ValueError(f"dt must be hours, or name its unit as in '10 min', not {dt!r}") from None
    return checks.positive("dt", hours)


def _contents(path: str | os.PathLike[str]) -> bytes:
    source = Path(path).expanduser()
    if not source.exists():
        raise FileNotFoundError(f"cannot read {path}: there is no such file")
    if source.is_dir():
        raise IsADirectoryError(f"cannot read {path}: it is a folder, so name a file in it")
    if (size := source.stat().st_size) <= MAX_FILE:
        with source.open("rb") as file:
            data = file.read(size or MAX_FILE + 1)  # a pipe has no size
        if len(data) <= MAX_FILE:
            return data
    raise ValueError(f"it is past the size limit of {MAX_FILE // 2**20} MiB: split it")


def _orient(
    grid: Grid, layout: str | None, time_column: str | int | None, *, has_interval: bool
) -> tuple[Table, list[Axis]]:
    """The table with time running down it, and its columns of times."""
    ways = {"rows": [grid.transposed()], None: [grid, grid.transposed()]}.get(layout, [grid])
    found: list[tuple[Table, list[Axis]]] = []
    for way in ways:
        # Far more columns than any recording has traces are its times.
        if (found and way.kind.shape[1] > 50_000) or not (table := find_table(way)):
            continue
        table.mend_header()
        found.append((table, find_axes(table, has_interval=has_interval)))
    if not found:
        raise ValueError("it holds no table of numbers with two or more times")
    table, axes = found[0]
    if len(found) == 2 and _runs_along_rows(*found):
        table, axes = found[1]
    if time_column is None:
        return table, axes
    if str(time_column).lower() == "none":
        table.kinds[[axis.column for axis in axes if axis.named or axis.frames]] = Kind.EMPTY
        return table, []
    column = table.find(time_column, "--time-column")
    if table.kinds[column] == Kind.TEXT:
        raise ValueError(
            f"{table.title(column)} holds text that is not read as times: write them as "
            "numbers, as 36:30:00 or as 2024-12-31 23:59"
        )
    table.kinds[[axis.column for axis in axes if axis.named and axis.column != column]] = Kind.EMPTY
    return table, [axis_of(table, column)]


def _runs_along_rows(down: tuple[Table, list[Axis]], across: tuple[Table, list[Axis]]) -> bool:
    """By which way has the clearer times, or else by which way the readings change smoothly."""
    evidence = [max((axis.evidence for axis in axes), default=0) for _, axes in (down, across)]
    if max(evidence) == 2 and min(evidence) == 0:
        return evidence[1] == 2
    smoother = down[0].roughness() - across[0].roughness()
    if abs(smoother) > _SMOOTHER:
        return smoother > 0 and (evidence[0] <= evidence[1] or smoother > 2 * _SMOOTHER)
    if evidence[0] != evidence[1]:
        return evidence[1] > evidence[0]
    labelled = [bool(table.headers) for table, _ in (down, across)]
    return labelled == [False, True]
