"""From a table to traces: side by side, or in long form with a row for each reading."""

import re
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from fpsolver.recordings.reading.notation import Kind
from fpsolver.recordings.reading.table import Table
from fpsolver.recordings.reading.times import Axis, Clock
from fpsolver.recordings.recording import listing, within_size

Array = NDArray[np.float64]
Indices = NDArray[np.intp]

# Columns that plate readers log beside the wells.
_CONDITIONS = re.compile(r"(temp\b|temperat|t ?°|co2\b|o2\b|humidity).*", re.IGNORECASE)
# What ImageJ's Multi Measure writes for each region.
_IMAGEJ = re.compile(r"(Area|Mean|StdDev|Min|Max|Median|Mode|IntDen|RawIntDen|XM?|YM?)(\d+|\(.*\))")
# Headers of the column that names the trace, and of the reading, the likeliest first.
_TRACE_HEADERS = (
    r"track",
    r"cell|well|roi|trace|dish|neuron|object|particle",
    r"sample|name|id\b|label|plate|replicate|rep\b|position$|subject|channel|series|variable",
)
_VALUE_HEADERS = (
    r"mean.?int|intensity.?mean|^mean$",
    r"value|signal|lumi|^lum|fluo|counts|^cps|^rlu|reading|expression",
    r"intens",
)


class Traces(NamedTuple):
    t: Array
    values: Array
    names: list[str]


def side_by_side(table: Table, axes: list[Axis], clock: Clock, measure: str | int | None) -> Traces:
    """One trace to a column."""
    grid, notes = table.grid, clock.notes
    columns = _trace_columns(table, axes, measure)
    corner = axes[0].column if axes else None
    names = table.names(columns, corner)
    rows = table.rows
    groups = _own_times(table, axes, columns)
    if not axes:
        if not clock.dt:
            raise ValueError(
                "no column holds times: give the hours between readings with --dt (dt= in Python), "
                "or name the column with --time-column"
            )
        # A row of empty cells is a missed reading, but a blank line or a remark is none.
        rows = np.arange(rows[0], rows[-1] + 1)
        kind = grid.kind[rows]
        missed = ~kind.any(1) & (grid.turned or len(columns) == 1 or ~grid.blank[rows])
        rows = rows[(kind == Kind.NUMBER).any(1) | missed]
        t: Array = np.arange(len(rows), dtype=np.float64) * clock.dt
        notes.append("With no times in the file, the first reading is at 0 h.")
        if missed.any():
            notes.append(f"Empty rows count as missed readings: there are {missed.sum():,}.")
    elif len(groups) > 1:
        notes.append(f"Each of {len(groups)} columns of times serves the traces to its right.")
        quiet = Clock(table, clock.dt, clock.unit, [])
        own = {axis.column: (quiet if i else clock).hours([axis]) for i, axis in enumerate(groups)}
        starts = np.array(list(own))
        t = np.column_stack([own[starts[starts < column][-1]] for column in columns]).ravel()
        trace = np.tile(np.arange(len(columns)), len(rows))
        lines = np.repeat(rows, len(columns))
        values = grid.numbers(rows, columns).ravel()
        kept = np.isfinite(t) & np.isfinite(values)
        return _gather(table, lines[kept], t[kept], trace[kept], values[kept], names, notes)
    else:
        t = clock.hours(axes)
        if axes[1:]:
            titles = ", ".join(dict.fromkeys(table.title(axis.column) for axis in axes[:8]))
            notes.append(f"Not traces, as they hold times or frames: {titles}.")
        _note_untimed(table, rows[np.isnan(t)], notes)
        rows, t = rows[np.isfinite(t)], t[np.isfinite(t)]
    _note_left_out(table, {*columns, *(axis.column for axis in axes)}, notes)
    _note_text(table, rows, columns, notes)
    within_size(len(rows), len(columns))
    values = grid.numbers(rows, columns)
    if np.unique(t).size == t.size:
        if (np.diff(t) < 0).any():
            notes.append("The times were sorted.")
        return Traces(t, values, names)
    row, trace = np.nonzero(np.isfinite(values))
    return _gather(table, rows[row], t[row], trace, values[row, trace], names, notes)


def _trace_columns(table: Table, axes: list[Axis], measure: str | int | None) -> list[int]:
    timing = {axis.column for axis in axes}
    counts = np.count_nonzero(table.grid.kind[table.rows] == Kind.NUMBER, axis=0)
    # A stray number beside the table is no trace, unless it has a header like the others.
    columns = [
        column
        for column in table.columns
        if column not in timing
        and (table.kinds[column] == Kind.NUMBER or counts[column] > len(table.rows) / 5)
        and (
            counts[column] > min(2, len(table.rows) - 1)
            or (table.header(column) and column > min(timing, default=-1))
        )
        and not any(map(_CONDITIONS.fullmatch, table.header(column)[:1]))
    ]
    # Nor is a constant to the left of the times, such as the number of the plate.
    left = [column for column in columns if column < min(timing, default=0)]
    constant = {c for c in left if np.unique(table.numbers(c)).size == 1}
    columns = [column for column in columns if column not in constant] or columns
    measures = [_IMAGEJ.fullmatch("".join(table.header(column))) for column in columns]
    if all(measures) and (measure or "Mean") in (found := [m[1] for m in measures if m]):
        return [c for c, name in zip(columns, found, strict=True) if name == (measure or "Mean")]
    if measure is not None:
        return [table.find(measure, "--value-column")]
    if not columns:
        raise ValueError(
            "it holds times but no readings. If the column taken for times is a trace, give "
            "--time-column none and --dt"
        )
    return columns


def _own_times(table: Table, axes: list[Axis], columns: list[int]) -> list[Axis]:
    """The columns of times, if they differ and take turns with the traces."""
    timed = [axis for axis in axes if not axis.frames]
    alike = [a for a in timed if (a.kind, a.unit) == (timed[0].kind, timed[0].unit)]
    following = np.searchsorted(columns, [axis.column for axis in alike])
    if len(alike) < 2 or following[0] or not np.diff([*following, len(columns)]).all():
        return []
    same = all(np.array_equal(a.values, alike[0].values, equal_nan=True) for a in alike)
    return [] if same else alike


def repeats_times(table: Table, axes: list[Axis]) -> bool:
    """Whether the table looks like long form: its times recur, or it has a column of tracks."""
    if any(
        re.fullmatch(r"track.?id", cell, re.IGNORECASE) for row in table.headers for cell in row
    ):
        return True
    if not axes:
        return False
    if len(np.unique(np.nan_to_num([axis.values for axis in axes]), axis=1).T) < 0.75 * len(
        table.rows
    ):
        return True
    # Wells that are read one after the other each have their own times.
    named = [
        c
        for c in table.columns
        if table.kinds[c] == Kind.TEXT and _rank(table, c, _TRACE_HEADERS) < 2
    ]
    return any(1 < _codes(table, column).max() + 1 <= len(table.rows) / 3 for column in named)


def long_form(
    table: Table, axes: list[Axis], clock: Clock, by: str | int | None, measure: str | int | None
) -> Traces | None:
    """One reading to a row. None if no column tells the traces apart."""
    notes, timing = clock.notes, {axis.column for axis in axes}
    others = [column for column in table.columns if column not in timing]
    reading = None if measure is None else table.find(measure, "--value-column")
    others = [column for column in others if column != reading]
    keys = _trace_keys(table, axes, others) if by is None else [table.find(by, "--trace-column")]
    if not keys:
        return None
    if reading is None:
        reading = _value_column(table, [column for column in others if column not in keys])
    trace = _joint_codes([_codes(table, key) for key in keys])
    t = clock.hours(axes, trace)
    _note_untimed(table, table.rows[np.isnan(t)], notes)
    named = (table.grid.kind[table.rows[:, None], keys] != Kind.EMPTY).any(1)
    titles = " and ".join(map(table.title, keys))
    notes.append(
        f"Each row is one reading: of {table.title(reading)} (--value-column), for the trace in "
        f"{titles} (--trace-column)."
    )
    if unnamed := np.count_nonzero(~named & np.isfinite(t)):
        notes.append(f"Left out: {unnamed:,} rows that name no trace.")
    kept = named & np.isfinite(t)
    rows = table.rows[kept]
    _note_text(table, rows, [reading], notes)
    _, first, trace = np.unique(trace[kept], return_index=True, return_inverse=True)
    within_size(1, len(first))
    names = [" / ".join(table.grid.text(row, key) for key in keys) for row in rows[np.sort(first)]]
    in_file_order = np.argsort(np.argsort(first))[trace]
    return _gather(table, rows, t[kept], in_file_order, table.numbers(reading)[kept], names, notes)


def _rank(table: Table, column: int, patterns: tuple[str, ...]) -> int:
    header = [cell.lower() for cell in table.header(column)]
    hits = (any(re.search(pattern, cell) for cell in header) for pattern in patterns)
    return next((rank for rank, hit in enumerate(hits) if hit), len(patterns))


def _codes(table: Table, column: int) -> Indices:
    """0, 1, 2, … for the different cells of a column."""
    kind, value = table.grid.kind[table.rows, column], table.grid.value[table.rows, column]
    spelling: dict[str, int] = {}
    words = kind != Kind.NUMBER
    indices, inverse = np.unique(value[words], return_inverse=True)
    same = [spelling.setdefault(table.grid.words[int(index)], index) for index in indices]
    value[words] = np.array(same)[inverse]
    return _joint_codes([np.unique(value, return_inverse=True)[1], words.astype(np.intp)])


def _joint_codes(codes: list[Indices]) -> Indices:
    joint = codes[0]
    for more in codes[1:]:
        joint = np.unique(joint * (more.max() + 1) + more, return_inverse=True)[1]
    return joint


def _trace_keys(table: Table, axes: list[Axis], columns: list[int]) -> list[int]:
    """The fewest columns that, with the time, tell the rows apart."""
    moments = _joint_codes([np.unique(axis.values, return_inverse=True)[1] for axis in axes])
    candidates = {}
    for column in columns:
        numeric = table.kinds[column] == Kind.NUMBER
        rank = _rank(table, column, _TRACE_HEADERS)
        if (
            numeric
            and rank == len(_TRACE_HEADERS)
            and np.nan_to_num(table.numbers(column) % 1).any()
        ):
            continue
        codes = _codes(table, column)
        # Unnamed whole numbers may be readings, which take more values than there are traces.
        unlikely = numeric and rank == len(_TRACE_HEADERS)
        if codes.max() < (np.bincount(moments).max() * 1.5 if unlikely else len(codes) / 2):
            candidates[column] = (rank, numeric, codes)
    order = sorted(candidates, key=lambda column: candidates[column][:2])

    def separates(keys: list[int]) -> bool:
        named = (table.grid.kind[table.rows[:, None], keys] != Kind.EMPTY).any(1)
        joint = _joint_codes([moments, *(candidates[key][2] for key in keys)])[named]
        return np.unique(joint).size > 0.95 * len(joint)

    for column in order:
        if separates([column]):
            return [column]
    if not order or not separates(order):  # a time of day recurs within a trace
        return order[:1] if all(axis.kind == Kind.CLOCK for axis in axes) else []
    for column in order[::-1]:
        if len(order) > 1 and separates(fewer := [key for key in order if key != column]):
            order = fewer
    return sorted(order)


def _value_column(table: Table, columns: list[int]) -> int:
    numeric = [column for column in columns if table.kinds[column] == Kind.NUMBER]
    ranks = [_rank(table, column, _VALUE_HEADERS) for column in numeric]
    best = [column for column, rank in zip(numeric, ranks, strict=True) if rank == min(ranks)]
    if len(best) != 1:
        choices = ", ".join(table.title(column) for column in best[:8]) or "no column"
        raise ValueError(
            f"each row is one reading, which could be in {choices}: name the column with "
            "--value-column (value_column= in Python)"
        )
    return best[0]


def _gather(
    table: Table,
    rows: Indices,
    t: Array,
    trace: Indices,
    values: Array,
    names: list[str],
    notes: list[str],
) -> Traces:
    """Single readings, from ``rows`` of the grid, put on one time axis."""
    times, slot = np.unique(_by_round(t, trace, notes), return_inverse=True)
    within_size(len(times), len(names))
    gathered = np.full((len(times), len(names)), np.nan)
    known = np.isfinite(values)
    rows, slot, trace, values = rows[known], slot[known], trace[known], values[known]
    gathered[slot, trace] = values
    if (clashes := np.flatnonzero(gathered[slot, trace] != values)).size:
        first = clashes[0]
        last = np.flatnonzero((slot == slot[first]) & (trace == trace[first]))[-1]
        raise ValueError(
            f"{table.grid.row_name(rows[first])} and {table.grid.row_name(rows[last])} give "
            f"{listing([names[trace[first]]])} two readings at {times[slot[first]]:.6g} h: "
            "delete one, or name the columns with --time-column and --trace-column"
        )
    if repeats := len(values) - np.count_nonzero(np.isfinite(gathered)):
        notes.append(f"{repeats:,} readings stand twice, and were taken once.")
    return Traces(times, gathered, names)


def _by_round(t: Array, trace: Indices, notes: list[str]) -> Array:
    """If the traces are read in turn, in rounds that are well apart, each round's mean time."""
    order = np.lexsort((t, trace))
    steps = np.diff(t[order])[np.diff(trace[order]) == 0]
    times, slot = np.unique(t, return_inverse=True)
    if not steps.any():
        return t
    interval = np.median(steps[steps > 0])
    rounds = np.r_[0, np.cumsum(np.diff(times) > interval / 4)][slot]
    if (
        rounds.max() + 1 == len(times)
        or not np.diff(rounds[order])[np.diff(trace[order]) == 0].all()
    ):
        return t
    shared = (np.bincount(rounds, t) / np.bincount(rounds))[rounds]
    notes.append(
        "The readings of each round were given their mean time, a shift of at most "
        f"{60 * abs(shared - t).max():.2g} min."
    )
    return shared


def _note_untimed(table: Table, rows: Indices, notes: list[str]) -> None:
    if rows.size:
        more = f" and {rows.size - 1:,} more" * (rows.size > 1)
        notes.append(f"Left out, with no time: {table.grid.row_name(rows[0])}{more}.")


def _note_left_out(table: Table, used: set[int], notes: list[str]) -> None:
    unused = (column for column in range(len(table.kinds)) if column not in used)
    names = [cells[0] for column in unused if (cells := table.header(column))]
    if names:
        notes.append(f"Left out, as empty or not a trace: {listing(names)}.")


def _note_text(table: Table, rows: Indices, columns: list[int], notes: list[str]) -> None:
    kind = table.grid.kind[rows[:, None], columns]
    row, column = np.nonzero((kind != Kind.NUMBER) & (kind != Kind.EMPTY))
    if row.size:
        example = listing([table.grid.text(rows[row[0]], columns[column[0]])])
        if row.size > kind.size / 3:
            raise ValueError(f"it is not a table of numbers: many cells hold text like {example}")
        notes.append(
            f"Taken as missing: {row.size:,} cell{'s' * (row.size > 1)} with no number, such "
            f"as {example} in {table.grid.row_name(rows[row[0]])}."
        )
