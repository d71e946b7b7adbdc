"""Delimited text: its encoding, its delimiter and its decimal mark."""

import codecs
import csv
import io
import re
from collections.abc import Iterable, Iterator
from itertools import islice

from fpsolver.recordings.reading.grid import Grid, make_grid, within_cells
from fpsolver.recordings.reading.notation import find_marks, is_number

# UTF-32 comes first, as its mark begins like that of UTF-16.
_BYTE_ORDER_MARKS = {
    codecs.BOM_UTF32_LE: "utf-32",
    codecs.BOM_UTF32_BE: "utf-32",
    codecs.BOM_UTF16_LE: "utf-16",
    codecs.BOM_UTF16_BE: "utf-16",
    codecs.BOM_UTF8: "utf-8-sig",
}
# A later one also occurs inside cells, so an earlier one wins if it yields this share of the
# numbers that the best does.
_DELIMITERS = {"\t": 0.3, ";": 0.3, "|": 0.3, ",": 0.7, " ": 1.0}
# The characters, and the lines among them, from which the conventions are found.
_SAMPLE, _SAMPLE_LINES = 400_000, 400
# Between spaces, a unit in brackets stays with its name and a clock time with its date.
_SPACED_CELL = re.compile(
    r'"([^"]*)"|(\S+(?: [(\[][^\s)\]]*[)\]]|(?:(?<=[-/.]\d\d)|(?<=[/.]\d{4})) \d\d?:\S+)?)',
    re.ASCII,
)


def read_text(data: bytes, decimal: str | None, encoding: str | None, notes: list[str]) -> Grid:
    encoding = encoding or _find_encoding(data, notes)

    def lines() -> io.TextIOWrapper:
        return io.TextIOWrapper(io.BytesIO(data), encoding)

    try:
        sample = lines().read(_SAMPLE).split("\n")[:_SAMPLE_LINES]
        if sum(line.rstrip("\0").count("\0") for line in sample) > sum(map(len, sample)) / 500:
            raise ValueError("it is neither text nor a workbook: export it as CSV or as Excel")
        delimiter = _find_delimiter(sample, decimal)
        if delimiter != " ":
            within_cells(data.count(delimiter.encode()) // (1 + (decimal == delimiter)))
        rows = (row for _, row in _split(sample, delimiter))
        marks = find_marks(rows, decimal, delimiter)
        if marks.decimal == ",":
            notes.append("The decimal mark is a comma.")
        return make_grid(_split(lines(), delimiter), marks)
    except (UnicodeError, LookupError) as error:
        raise ValueError(
            f"it cannot be read as {encoding} ({error}): give its encoding with --encoding "
            "(encoding= in Python)"
        ) from None
    except csv.Error as error:
        raise ValueError(
            f"it is not a table ({error}): look for a quote that is left open"
        ) from None


def _find_encoding(data: bytes, notes: list[str]) -> str:
    for mark, encoding in _BYTE_ORDER_MARKS.items():
        if data.startswith(mark):
            return encoding
    even, odd = data[0:2000:2], data[1:2000:2]
    for encoding, high, low in (("utf-16-le", odd, even), ("utf-16-be", even, odd)):
        if high.count(0) > len(high) / 2 and low.count(0) < len(low) / 10:
            return encoding
    try:
        data.isascii() or data.decode()
        return "utf-8"
    except UnicodeDecodeError:
        pass
    # A few accents or a µ are too little to tell code pages apart, and mostly mean Western text.
    runs = [run[0] for run in islice(re.finditer(rb"[\x80-\xff]+", data), 2000)]
    encoding = "mac-roman" if re.search(rb"[\x81\x8d\x8f\x90\x9d]", data) else "cp1252"
    if max(map(len, runs)) > 2:
        from charset_normalizer import from_bytes

        foreign = (line for line in data[:_SAMPLE].splitlines() if not line.isascii())
        if best := from_bytes(b"\n".join(foreign)).best():
            encoding = best.encoding
    notes.append(
        f"The text is not Unicode and was read as {encoding}: if names look wrong, give --encoding."
    )
    return encoding


def _find_delimiter(sample: list[str], decimal: str | None) -> str:
    if declared := re.fullmatch(r'\ufeff?"?sep=(.)"?', sample[0]):
        return declared[1]
    counts = {}
    for delimiter in _DELIMITERS:
        rows = [row for _, row in _split(sample, delimiter) if len(row) > 1]
        counts[delimiter] = sum(is_number(cell.strip()) for row in rows for cell in row)
    if decimal == "," and not any('"' in line for line in sample):
        counts[","] = 0
    most = max(counts.values())
    if most < sum(is_number(line.strip()) and "," not in line for line in sample):
        return "\t"  # a single column
    return next(each for each, share in _DELIMITERS.items() if counts[each] >= share * most)


def _split(lines: Iterable[str], delimiter: str) -> Iterator[tuple[int, list[str]]]:
    """The rows with their line numbers. A blank line is a row of no cells."""
    lines = (line.strip("\ufeff\x1a").replace("\0", "") for line in lines)
    if delimiter == " ":
        for number, line in enumerate(lines, start=1):
            cells = _SPACED_CELL.findall(line.removeprefix("# "))
            yield number, [quoted or bare for quoted, bare in cells]
    else:
        reader = csv.reader(lines, delimiter=delimiter, skipinitialspace=True)
        for row in reader:
            yield reader.line_num, row
