"""A sheet of an Excel or OpenDocument workbook."""

import io
import re
import zipfile
from datetime import date, datetime, time, timedelta
from itertools import islice
from typing import Any

import numpy as np

from fpsolver.recordings.reading.grid import Grid, make_grid, within_cells
from fpsolver.recordings.reading.notation import Kind, find_marks
from fpsolver.recordings.recording import listing

# How a zip archive (.xlsx, .xlsb, .ods) and an old .xls begin.
SIGNATURES = (b"PK\x03\x04", b"\xd0\xcf\x11\xe0")
# The bytes of an unpacked workbook: about ten million cells.
MAX_UNPACKED = 500 * 2**20
# A sheet with less than this share of the numbers of the fullest holds settings or a summary.
_MINOR = 0.1
_CELL_ADDRESS = re.compile(rb'<(?:\w+:)?c [^>]*?\br="([A-Z]{1,3})(\d+)"[^>/]*>')


def read_sheet(data: bytes, sheet: str | int | None, decimal: str | None, notes: list[str]) -> Grid:
    from python_calamine import CalamineError, CalamineWorkbook

    try:
        if data.startswith(SIGNATURES[0]):
            _check_size(data)
        book = CalamineWorkbook.from_filelike(io.BytesIO(data))
        names = book.sheet_names if sheet is None else [_sheet_name(book.sheet_names, sheet)]
        grids = {name: _grid(book.get_sheet_by_name(name), decimal) for name in names}
    except (CalamineError, zipfile.BadZipFile, NotImplementedError, RuntimeError) as error:
        raise ValueError(
            f"it is not a workbook that can be opened ({error}): save it again as .xlsx or CSV, "
            "with no password"
        ) from None
    counts = {name: np.count_nonzero(grid.kind == Kind.NUMBER) for name, grid in grids.items()}
    full = [name for name in names if counts[name] > _MINOR * max(counts.values())] or names[:1]
    if len(full) > 1:
        raise ValueError(
            f"the sheets {listing(full)} all hold numbers: choose one with --sheet (sheet= in "
            "Python)"
        )
    if len(book.sheet_names) > 1:
        notes.append(f"Of {len(book.sheet_names)} sheets, {full[0]!r} was read (--sheet).")
    return grids[full[0]]


def _sheet_name(names: list[str], sheet: str | int) -> str:
    if isinstance(sheet, str) and sheet in names:
        return sheet
    if str(sheet).isdecimal() and 1 <= int(sheet) <= len(names):
        return names[int(sheet) - 1]
    raise ValueError(f"it has no sheet {sheet!r}: choose from {listing(names)}, or count from 1")


def _check_size(data: bytes) -> None:
    """A sheet is loaded as a full rectangle, so one far-off cell could take all memory."""
    with zipfile.ZipFile(io.BytesIO(data)) as archive:
        if (size := sum(member.file_size for member in archive.infolist())) > MAX_UNPACKED:
            raise ValueError(
                f"it unpacks to {size / 2**20:,.0f} MiB, past the size limit of "
                f"{MAX_UNPACKED // 2**20} MiB for a workbook: save the sheet as CSV"
            )
        for name in archive.namelist():
            if "worksheets/" in name and name.endswith(".xml"):
                height, letters = 0, {b"A"}
                for cell in _CELL_ADDRESS.finditer(archive.read(name)):
                    height = max(height, int(cell[2]))
                    letters.add(cell[1])
                last = max(letters, key=lambda column: (len(column), column))
                within_cells(height * sum((c - 64) * 26**i for i, c in enumerate(last[::-1])))


def _grid(sheet: Any, decimal: str | None) -> Grid:
    rows = sheet.to_python(skip_empty_area=False)
    typed = ([cell for cell in row if isinstance(cell, str)] for row in islice(rows, 400))
    marks = find_marks(typed, decimal, "")
    return make_grid(enumerate(([_cell(cell) for cell in row] for row in rows), start=1), marks)


def _cell(cell: Any) -> str | float:
    """A number as it is, and anything else as text."""
    if isinstance(cell, float | str):
        return cell
    if isinstance(cell, time):
        cell = datetime.combine(date.min, cell) - datetime.min
    elif isinstance(cell, date):
        moment = cell if isinstance(cell, datetime) else datetime.combine(cell, time())
        if moment.year > 1904:
            return moment.isoformat()
        # A duration past 24 h arrives as a date. Excel's calendar has a 29 February 1900.
        zero = datetime(1899, 12, 31 if moment < datetime(1900, 3, 1) else 30)
        cell = moment - (datetime(1904, 1, 1) if moment.year == 1904 else zero)
    if isinstance(cell, timedelta):
        minutes, milliseconds = divmod(round(abs(cell).total_seconds() * 1000), 60_000)
        sign = "-" * (cell.days < 0)
        return f"{sign}{minutes // 60}:{minutes % 60:02}:{milliseconds / 1000:06.3f}".removesuffix(
            ".000"
        )
    return str(cell)
