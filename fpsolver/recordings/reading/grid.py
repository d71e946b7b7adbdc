"""The cells of a table, each read as a number or kept as a word."""

import math
from array import array
from collections.abc import Iterable, Sequence
from dataclasses import dataclass, replace
from typing import Any

import numpy as np
from numpy.typing import NDArray

from fpsolver.recordings.reading.notation import Kind, Marks, kind_of
from fpsolver.recordings.recording import MAX_VALUES

# Headers lie within this many rows, whose spelling is kept: a trace may be named 007 or NA.
_SPELT_ROWS = 200
# No number or date is longer, so longer text is not examined.
_LONGEST = 64

Row = Sequence[str | float]


@dataclass(frozen=True)
class Grid:
    """``value`` is a cell's number, or else the index of its text in ``words``.

    ``lines`` are the numbers that the rows have in the file, and a ``blank`` one has no delimiter.
    """

    kind: NDArray[np.int8]
    value: NDArray[np.float64]
    words: list[str]
    lines: NDArray[np.int64]
    blank: NDArray[np.bool_]
    spelt: list[Row]
    turned: bool = False

    def transposed(self) -> "Grid":
        return replace(self, kind=self.kind.T, value=self.value.T, turned=not self.turned)

    def text(self, row: int, column: int) -> str:
        line, place = (column, row) if self.turned else (row, column)
        spelt = self.spelt[line] if line < len(self.spelt) else ()
        if place < len(spelt) and isinstance(cell := spelt[place], str):
            return " ".join(cell.split())
        value = self.value[row, column]
        if self.kind[row, column] == Kind.NUMBER:
            return f"{value:.15g}"
        return " ".join(self.words[int(value)].split())

    def numbers(self, rows: NDArray[np.intp], columns: Sequence[int]) -> NDArray[np.float64]:
        """The block of these rows and columns, with NaN for all that is not a number."""
        block = rows[:, None], np.asarray(columns, np.intp)
        values = self.value[block]
        values[self.kind[block] != Kind.NUMBER] = np.nan
        return values

    def row_name(self, row: int) -> str:
        return f"column {row + 1}" if self.turned else f"line {self.lines[row]}"

    def column_name(self, column: int) -> str:
        return f"line {self.lines[column]}" if self.turned else f"column {column + 1}"


def within_cells(count: int) -> None:
    if count > MAX_VALUES:
        raise ValueError(
            f"the table has {count:,} cells or more, past the size limit of {MAX_VALUES:,}: split "
            "it, or delete the rows and columns that are not needed"
        )


def _all_numbers(row: Any, *, comma: bool) -> list[float] | None:
    """Most rows are plain numbers, which are read several times faster all at once."""
    try:
        text = "\n".join(row)
        if "_" in text or (comma and "." in text):
            return None
        numbers = list(map(float, text.replace(",", ".").split("\n") if comma else row))
    except (TypeError, ValueError):
        return None
    return numbers if len(numbers) == len(row) and math.isfinite(sum(numbers)) else None


def make_grid(rows: Iterable[tuple[int, Row]], marks: Marks) -> Grid:
    """From rows with their line numbers. Time and memory are linear in the number of cells."""
    values, kinds, lengths, lines = array("d"), array("b"), array("q"), array("q")
    words, spelt = [""], list[Row]()
    known: dict[str | float, tuple[int, float]] = {"": (Kind.EMPTY, 0)}
    comma, number, width = marks.decimal == ",", int(Kind.NUMBER), 0

    def read(cell: str | float) -> tuple[int, float]:
        if not isinstance(cell, str):
            return number, cell
        if "_" not in cell and not (comma and "." in cell):  # Python reads 1_2 as 12
            try:
                value = float(cell.replace(",", ".") if comma else cell)
                if math.isfinite(value):
                    return number, value
            except ValueError:
                pass
        text = cell.strip().removeprefix("'")
        short = len(text) <= _LONGEST
        if short and (found := marks.number(text)) is not None and math.isfinite(found):
            return number, found
        known[cell] = kind_of(text) if short else Kind.TEXT, len(words)
        words.append(text)
        return known[cell]

    for line, row in rows:
        if len(spelt) < _SPELT_ROWS:
            spelt.append(row)
        lines.append(line)
        lengths.append(len(row))
        width = max(width, len(row))
        within_cells(width * len(lines))
        if (numbers := _all_numbers(row, comma=comma)) is not None:
            kinds.frombytes(bytes([number]) * len(row))
            values.fromlist(numbers)
            continue
        for cell in row:
            kind, value = known.get(cell) or read(cell)
            kinds.append(kind)
            values.append(value)
    filled = np.arange(width) < np.array(lengths)[:, None]
    grid = Grid(
        np.zeros(filled.shape, np.int8),
        np.zeros(filled.shape),
        words,
        np.array(lines),
        np.array(lengths) <= 1,
        spelt,
    )
    grid.kind[filled], grid.value[filled] = np.asarray(kinds), np.asarray(values)
    return grid
