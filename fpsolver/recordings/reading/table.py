"""The table within a grid: its titles, headers and body, with time running down the rows."""

import re
from dataclasses import dataclass

import numpy as np
from numpy.typing import NDArray

from fpsolver.recordings.reading.grid import Grid
from fpsolver.recordings.reading.notation import UNITS, Kind, is_number
from fpsolver.recordings.recording import listing

# This many rows of readings in a row begin the body. Fewer may be part of a title.
_RUN = 3
# More rows than this above the body are titles, whatever they hold.
_MOST_HEADERS = 12
# What a spreadsheet's user puts under the readings.
_TOTAL = re.compile(r"(total|sum|mean|average|median|s\.?d\.?|sem|stdev|min|max):?", re.IGNORECASE)


@dataclass
class Table:
    """``rows`` of the body, and for each column its usual ``kinds`` and its ``headers``."""

    grid: Grid
    rows: NDArray[np.intp]
    kinds: NDArray[np.int8]
    headers: list[list[str]]

    @property
    def columns(self) -> list[int]:
        """Those that are not empty."""
        return np.flatnonzero(self.kinds).tolist()

    def header(self, column: int) -> list[str]:
        return [row[column] for row in self.headers if row[column]]

    def title(self, column: int) -> str:
        """How a message names a column."""
        cells = self.header(column)
        return listing(cells[:1]) if cells else self.grid.column_name(column)

    def numbers(self, column: int) -> NDArray[np.float64]:
        return self.grid.numbers(self.rows, [column])[:, 0]

    def find(self, wanted: str | int, flag: str) -> int:
        """The column with this header, or with this number, counted from 1."""
        for same in (str, str.casefold):
            for column in self.columns:
                if isinstance(wanted, str) and same(wanted) in map(same, self.header(column)):
                    return column
        if str(wanted).isdecimal() and int(wanted) - 1 in self.columns:
            return int(wanted) - 1
        names = [cells[0] for column in self.columns if (cells := self.header(column))]
        raise ValueError(
            f"{flag} asks for {wanted!r}, which is not a column: give its number, counted from 1"
            + f", or one of {listing(names)}" * bool(names)
        )

    def names(self, traces: list[int], corner: int | None) -> list[str]:
        """The headers of each trace, joined. ``corner`` is the column that labels header rows."""
        rows = [row for row in self.headers if any(row[column] for column in traces)]
        rows = [row for row in rows if len({row[column] for column in traces}) > 1] or rows[:1]
        parts = []
        for row in rows:
            cells = [row[column] for column in traces]
            if row is not rows[-1]:  # a merged cell stands over those to its right
                for index in range(1, len(cells)):
                    cells[index] = cells[index] or cells[index - 1]
            label = "" if corner is None or _is_unit(row[corner]) else row[corner]
            if len(rows) > 1 and all(map(is_number, cells)):
                cells = [f"{label} {cell}".strip() for cell in cells]
            parts.append(cells)
        joined = (" / ".join(filter(None, cells)) for cells in zip(*parts, strict=True))
        names = list(joined) or [""] * len(traces)
        return [name or str(number) for number, name in enumerate(names, start=1)]

    def mend_header(self) -> None:
        """Recognise two headers that begin with a count 1, 2, 3, …"""
        first = self.grid.numbers(self.rows[:1], self.columns)[0]
        numbered = len(first) > 2 and first[0] in (0, 1) and (np.diff(first) == 1).all()
        if numbered and not self.headers and len(self.rows) > 2:
            second = self.grid.numbers(self.rows[1:2], self.columns)[0]
            if not (np.diff(second) == 1).all():  # traces are numbered, as by pandas
                self.headers = [[self.grid.text(self.rows[0], c) for c in range(len(self.kinds))]]
                self.rows = self.rows[1:]
        elif len(self.headers) == 1 and all(self.headers[0][:-1]) and not self.headers[0][-1]:
            counts = np.array_equal(self.numbers(0), np.arange(1, len(self.rows) + 1))
            if counts and self.kinds[-1]:  # R gives its row numbers no header
                self.headers = [["", *self.headers[0][:-1]]]

    def roughness(self) -> float:
        """The change from one row to the next, over that across five: 1 if rows have no order."""
        columns = np.flatnonzero(self.kinds == Kind.NUMBER)[1:200].tolist()
        values = self.grid.numbers(self.rows[:400], columns)
        near, far = (abs(values[lag:] - values[:-lag]) for lag in (1, 5))
        near, far = near[np.isfinite(near)], far[np.isfinite(far)]
        return float(np.median(near) / np.median(far)) if far.size > 20 and np.median(far) else 1.0


def find_table(grid: Grid) -> Table | None:
    """The table whose first column of numbers runs down ``grid``, if there is one."""
    kind = grid.kind
    kinds = _usual_kinds(kind[(kind >= Kind.NUMBER).any(1)])
    measured = np.flatnonzero(kinds >= Kind.NUMBER)
    if not measured.size:
        return None
    fits = kind[:, measured] == kinds[measured]
    misfits = ~fits & (kind[:, measured] != Kind.EMPTY)
    # A header may look like numbers, but not above the times, which come first and are complete.
    counts = fits.sum(0)
    lead = int(np.argmax(counts >= counts.max() / 2))
    steps = np.diff(grid.value[fits[:, lead], measured[lead]])
    ordered = kinds[measured[lead]] != Kind.NUMBER or np.count_nonzero(steps > 0) > 0.9 * steps.size
    readings = fits.sum(1) > misfits.sum(1)
    if ordered:
        readings = fits[:, lead] & (fits.sum(1) >= np.minimum(misfits.sum(1), 2))
    elif misfits[:, lead].sum() < _MOST_HEADERS:
        readings &= ~misfits[:, lead]
    used = np.flatnonzero(kind.any(1))
    runs = np.convolve(readings[used], np.ones(_RUN), "full")[_RUN - 1 :]
    if runs.max() < 2:
        return None
    start = int(used[np.argmax(np.where(readings[used], runs, 0))])
    above = used[used < start][-2:]
    if len(above) == 2 and fits[above[1]].sum() >= len(measured) - 1 > fits[above[0]].sum():
        header, spoilt = (grid.text(row, measured[lead]) for row in above)
        if header and (kind[above[1], measured[lead]] == Kind.EMPTY or re.search(r"\d", spoilt)):
            start = int(above[1])  # readings whose time is missing, and not a header
    rows = start + np.flatnonzero(fits[start:].any(1))
    last = len(rows)
    while last > 2 and any(
        _TOTAL.fullmatch(grid.text(rows[last - 1], c)) for c in range(measured[lead] + 1)
    ):
        last -= 1
    kinds = _usual_kinds(kind[start : np.flatnonzero(readings)[-1] + 1])
    return Table(grid, rows[:last], kinds, _headers(grid, start, np.flatnonzero(kinds)))


def _usual_kinds(kind: NDArray[np.int8]) -> NDArray[np.int8]:
    # Where two kinds are as common, the earlier in this list wins.
    order = np.array([Kind.EMPTY, Kind.DATE, Kind.CLOCK, Kind.NUMBER, Kind.TEXT], np.int8)
    counts = [np.count_nonzero(kind == each, axis=0) * bool(each) for each in order]
    return order[np.argmax(counts, axis=0)]


def _headers(grid: Grid, start: int, columns: NDArray[np.intp]) -> list[list[str]]:
    """The rows above the body that name its columns, from the top. The rest are titles."""
    headers: list[list[str]] = []
    for row in range(start - 1, max(start - 1 - _MOST_HEADERS, -1), -1):
        filled = np.count_nonzero(grid.kind[row, columns[1:]])
        if not grid.kind[row].any():
            if headers:
                break
            continue
        cells = [grid.text(row, column) for column in range(grid.kind.shape[1])]
        first = cells[columns[0]]
        if not headers:
            if filled or len(columns) == 1 or not first.endswith(":"):
                headers.append(cells)
            continue
        # Further up, a title is one cell, or a key and its value.
        complete = filled == len(columns) - 1 > 0
        units_below = len(headers) == 1 and len({headers[0][c] for c in columns[1:]}) == 1
        spans = filled >= 2 and (not first or filled >= len(columns) / 2)
        if re.search(r":$|^#", first) or not (
            spans or (complete and units_below and _is_unit(headers[0][columns[0]]))
        ):
            break
        headers.append(cells)
    if len(headers) == 1 and len(columns) > 2 and not any(headers[0][c] for c in columns[1:]):
        return []  # a title above a table that has no header
    return headers[::-1]


def _is_unit(cell: str) -> bool:
    return cell.strip("()[] ").lower() in UNITS
