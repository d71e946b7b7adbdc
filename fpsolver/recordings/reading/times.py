"""Which columns of a table tell the time, and the hours that they stand for."""

import re
import unicodedata
from dataclasses import dataclass, replace

import numpy as np
from numpy.typing import NDArray

from fpsolver.recordings.reading.notation import HOURS, UNITS, Kind, date_hours, duration
from fpsolver.recordings.reading.table import Table

Array = NDArray[np.float64]
Indices = NDArray[np.intp]

_TIME = re.compile(
    r"(elapsed|rel|relative|position|run|total|kinetic|date)?(times?|t|zeit|temps|tiempo|tempo)"
    r"(points?|stamps?|elapsed|ofday)?|elapsed|date|datum|時間|时间|время"
)
_FRAME = re.compile(
    r"(frames?|slices?|cycles?|index|idx|image|scan|reading|row|step|unnamed0?)(no|nr|number|index|id)?|no|nr"
)
# What a circadian recording can be: its interval and its length, in hours.
_INTERVALS, _LENGTHS = (1 / 360, 6.5), (20, 120 * 24)
# Few recordings are read less often than this many days, so such times may be a short one in hours.
_COARSE_DAYS = 0.1
# Dates with a longer gap, in hours, have had day and month swapped.
_LONGEST_GAP = 20 * 24


@dataclass(frozen=True)
class Axis:
    """A column that may tell the time. Frames and an unnamed count 1, 2, 3, … have no interval."""

    column: int
    kind: int
    values: Array  # for dates and clocks, numbers that stand for their words
    unit: str | None
    named: bool
    frames: bool

    @property
    def distinct(self) -> Array:
        return np.unique(self.values[np.isfinite(self.values)])

    @property
    def evidence(self) -> int:
        return 1 if self.frames and not self.named else 2


def axis_of(table: Table, column: int) -> Axis:
    kind, header = int(table.kinds[column]), table.header(column)
    fits = table.grid.kind[table.rows, column] == kind
    values = np.where(fits, table.grid.value[table.rows, column], np.nan)
    timed, framed, unit = _read_header(header)
    if kind != Kind.NUMBER:
        return Axis(column, kind, values, "hours", named=True, frames=False)
    frames = _whole(values) and (framed or (not timed and _step(values) == 1))
    return Axis(column, kind, values, None if frames else unit, timed or framed, frames)


def _read_header(header: list[str]) -> tuple[bool, bool, str | None]:
    """Whether it names a time, whether it names a frame, and its unit."""
    timed, framed, unit = False, False, None
    for cell in header:
        cell = re.sub(r"(?<=[a-z])(?=[A-Z])", " ", unicodedata.normalize("NFKC", cell[:100]))
        words = re.findall(r"[^\W\d_]+|\d+", re.sub(r"\.\d+$", "", cell.lower()))
        if glued := re.fullmatch(r"times?(h|hrs?|hours|min|sec|days?)", "".join(words)):
            words = ["time", glued[1]]
        units = [UNITS[word] for word in words if word in UNITS]
        rest = "".join(word for word in words if word not in UNITS and word != "in")
        bracket = re.search(r"[(\[]\s*(\w+)\s*[)\]]$", cell.lower())
        phrase = "time" in words or re.match(r"elapsed|after|since|post|from", rest)
        if _FRAME.fullmatch(rest) or "frame" in words or "frames" in words:
            framed = True
        elif bracket and bracket[1] in UNITS:
            timed, unit = True, unit or UNITS[bracket[1]]
        elif _TIME.fullmatch(rest) or (units and (phrase or not rest)) or words[:1] == ["time"]:
            timed, unit = True, unit or next(iter(units), None)
    return timed, framed, unit


def _whole(values: Array) -> bool:
    return not (values[np.isfinite(values)] % 1).any()


def _step(values: Array) -> float:
    steps = np.diff(np.unique(values[np.isfinite(values)]))
    return float(np.median(steps)) if steps.size else 0.0


def _is_regular(axis: Axis) -> bool:
    """Whether the values, in any order, are nearly all different and evenly spaced."""
    steps = np.diff(axis.distinct)
    if steps.size < max(0.9 * np.isfinite(axis.values).sum() - 1, 1):
        return False
    return bool(np.mean(abs(steps / np.median(steps) - 1) < 0.15) > 0.7)


def _recurs(axis: Axis) -> bool:
    """Whether the values, without their repeats, are evenly spaced."""
    return _is_regular(replace(axis, values=axis.distinct))


def _rises(axis: Axis, share: float) -> bool:
    steps = np.diff(axis.values[np.isfinite(axis.values)])
    steps = steps[steps != 0]
    return bool(steps.size and max(np.mean(steps > 0), np.mean(steps < 0)) >= share)


def find_axes(table: Table, *, has_interval: bool) -> list[Axis]:
    """The columns that hold times or frames, and so no traces."""
    axes: list[Axis] = []
    measured = [column for column in table.columns if table.kinds[column] != Kind.TEXT]
    leading = True
    for column in measured:
        header = table.header(column)
        unheaded = bool(table.headers) and not header
        if not (
            leading or unheaded or table.kinds[column] != Kind.NUMBER or any(_read_header(header))
        ):
            continue
        axis = axis_of(table, column)
        if axis.distinct.size < min(3, len(table.rows) // 2):  # a title, or the dates of two days
            if axis.named and np.isfinite(axis.values).mean() > 0.5:
                axes.append(axis)
            continue
        if axis.kind != Kind.NUMBER:
            found = True
        elif axis.named:  # "H" may name a well, and "time course 1" a trace
            plain = any(len(cell) > 2 and not re.search(r"\d", cell) for cell in header)
            found = plain and (leading or "time" in header[0].lower() or _recurs(axis))
            found = found or _is_regular(axis) or _rises(axis, 0.9)
        elif leading and not axes:
            rising = _rises(axis, 1) and axis.distinct.size > 0.9 * len(table.rows)
            found = _is_regular(axis) or (rising and not has_interval)
        else:
            found = not header and len(table.rows) > 10 and _is_regular(axis)
        leading &= found
        axes += [axis] * found
    return axes


@dataclass
class Clock:
    """Turns the axes of a table into hours, given what the user said of them."""

    table: Table
    dt: float | None
    unit: str | None
    notes: list[str]

    def hours(self, axes: list[Axis], traces: Indices | None = None) -> Array:
        """The time of each row, or NaN. In long form, ``traces`` numbers the trace of each row."""
        axes = sorted((self._with_unit(axis, axes) for axis in axes), key=_preference)
        timed = [axis for axis in axes if not axis.frames]
        if not timed:
            return self._from_frames(max(axes, key=lambda axis: axis.named))
        most = max(axis.distinct.size for axis in timed)
        best = next(axis for axis in timed if axis.distinct.size >= 0.9 * most)
        if self.dt and best.unit is None and _whole(best.values) and _step(best.values) == 1:
            return self._from_frames(best)
        title, others = self.table.title(best.column), [a for a in timed if a is not best]
        if best.kind == Kind.DATE:
            t = self._dates(best)
            within_day = [axis for axis in others if axis.kind == Kind.CLOCK]
            if within_day and _whole(t / 24):
                t = t + self._clocks(within_day[0])
            t = t - np.nanmin(t)
            self.notes.append(f"Time is counted from the first date in {title}.")
        elif best.kind == Kind.CLOCK:
            self.notes.append(f"Time is from {title}, which begins at {self._first(best)!r}.")
            t = self._across_days(self._clocks(best), others, traces)
        else:
            t = self._across_days(self._numbers(best, axes), others, traces)
        if self.dt and not any(abs(step / self.dt - 1) < 0.05 for step in _steps(t, traces)):
            raise ValueError(
                f"{title} gives times {_step(t):.4g} h apart, but --dt is {self.dt:.4g} h: leave "
                "out --dt, or set those times aside with --time-column none"
            )
        return t

    def _first(self, axis: Axis) -> str:
        return self.table.grid.text(self.table.rows[np.isfinite(axis.values)][0], axis.column)

    def _with_unit(self, axis: Axis, axes: list[Axis]) -> Axis:
        """With the unit that the user gives, or else its header, the interval or dates nearby."""
        if axis.kind != Kind.NUMBER or axis.frames or axis.distinct.size < 2:
            return axis
        sizes = [self.dt / _step(axis.values)] if self.dt else []
        for other in axes:
            if other.kind == Kind.DATE and axis.unit is None:
                dates = Clock(self.table, None, None, [])._dates(other)
                sizes.append((np.nanmax(dates) - np.nanmin(dates)) / np.ptp(axis.distinct))
        implied = (
            u for size in sizes for u, hours in HOURS.items() if abs(size / hours - 1) < 0.05
        )
        return replace(axis, unit=self.unit or axis.unit or next(implied, None))

    def _from_frames(self, axis: Axis) -> Array:
        title = self.table.title(axis.column)
        if self.unit and not self.dt:
            self.notes.append(f"Time is from {title}, in {self.unit}.")
            return axis.values * HOURS[self.unit]
        if not self.dt:
            raise ValueError(
                f"{title} counts frames, and nothing gives the time between them: give that in "
                "hours with --dt (dt= in Python)"
            )
        self.notes.append(f"Time is counted from the first frame in {title}.")
        return (axis.values - np.nanmin(axis.values)) * self.dt

    def _by_word(self, axis: Axis, hours: list[float | None]) -> Array:
        table = np.array([*hours, None], float)
        return table[np.searchsorted(axis.distinct, axis.values)]

    def _words(self, axis: Axis) -> list[str]:
        return [self.table.grid.words[int(index)] for index in axis.distinct]

    def _clocks(self, axis: Axis) -> Array:
        words = self._words(axis)
        header = " ".join(self.table.header(axis.column)).lower()
        in_minutes = self.unit == "minutes" or re.search(r"(?<![:\w])(mm?|min):s", header)
        scale = 60 if in_minutes and all(word.count(":") == 1 for word in words) else 1
        return self._by_word(axis, [duration(word) for word in words]) / scale

    def _dates(self, axis: Axis) -> Array:
        """In the order of day and month that makes them one unbroken recording."""
        words, readings = self._words(axis), []
        for day_first in (True, False):
            hours = [date_hours(word, day_first=day_first) for word in words]
            if None not in hours:
                readings.append(self._by_word(axis, hours))
        if len(readings) == 2 and not np.array_equal(readings[0], readings[1], equal_nan=True):
            gaps = [np.diff(np.unique(t[np.isfinite(t)])).max(initial=0) for t in readings]
            if min(gaps) > _LONGEST_GAP:
                readings = []
            elif max(gaps) > _LONGEST_GAP:
                first = ("day", "month")[int(np.argmin(gaps))]
                self.notes.append(
                    f"Dates have the {first} first: the other order leaves long gaps."
                )
                return readings[int(np.argmin(gaps))]
        if not readings:
            raise ValueError(
                f"the dates in {self.table.title(axis.column)}, such as {words[0]!r}, fit neither "
                "order of day and month, or both: write them as 2024-12-31 23:59"
            )
        return readings[0]

    def _across_days(self, t: Array, others: list[Axis], traces: Indices | None) -> Array:
        """``t``, continued past midnight if it is the time of day."""
        if np.nanmin(t) < 0 or np.nanmax(t) > 24:
            return t
        for axis in others:
            if (axis.kind == Kind.DATE or axis.unit == "days") and axis.distinct.size > 1:
                day = self._dates(axis) if axis.kind == Kind.DATE else 24 * axis.values
                if _whole(day / 24):
                    self.notes.append(
                        f"It is the time of day, on the day in {self.table.title(axis.column)}, "
                        "and is counted from the first reading."
                    )
                    return t + day - np.nanmin(t + day)
        known = np.flatnonzero(np.isfinite(t))
        trace = np.zeros(len(known), int) if traces is None else traces[known]
        rows = known[np.argsort(trace, kind="stable")]
        steps, same = np.diff(t[rows]), np.diff(np.sort(trace)) == 0
        midnights = same & (steps < -12)
        if not midnights.any() or (same & (steps < 0) & ~midnights).any():
            return t
        passed = np.r_[0, np.cumsum(midnights)]
        passed -= np.maximum.accumulate(np.where(np.r_[True, ~same], passed, 0))
        t[rows] += 24 * passed
        self.notes.append(
            "It is the time of day, and is counted from the first reading, on through midnight."
        )
        return t - np.nanmin(t)

    def _numbers(self, axis: Axis, axes: list[Axis]) -> Array:
        if axis.unit:
            self.notes.append(f"Time is from {self.table.title(axis.column)}, in {axis.unit}.")
        else:
            self._assume_hours(axis, axes)
        size, first = HOURS[axis.unit or "hours"], np.nanmin(axis.values)
        if first * size > 10 * _LENGTHS[1]:  # a date as a serial number
            self.notes.append("It is counted from the first reading.")
            return (axis.values - first) * size
        return axis.values * size

    def _assume_hours(self, axis: Axis, axes: list[Axis]) -> None:
        """Say that hours are assumed, or refuse if another unit is likelier."""
        title, step = self.table.title(axis.column), _step(axis.values)
        length = np.ptp(axis.distinct)
        plausible = [
            unit
            for unit, hours in HOURS.items()
            if _INTERVALS[0] <= step * hours <= _INTERVALS[1]
            and _LENGTHS[0] <= length * hours <= _LENGTHS[1]
        ]
        if "days" in plausible and length > 4 and self._cycles_once_per_unit(axis):
            plausible = ["days"]
        elif plausible == ["days"] and step > _COARSE_DAYS:
            plausible = []
        if (plausible and "hours" not in plausible) or step > 24:
            raise ValueError(
                f"{title} names no unit, and its times, {step:.4g} apart over {length:.6g}, "
                f"look like {' or '.join(plausible) or 'another unit'} and not hours: give the "
                "unit with --time-unit (time_unit= in Python)"
            )
        note = f"Time is from {title}, which names no unit and was taken as hours (--time-unit)"
        if _whole(axis.values) and step == 1:
            note += ". If it counts frames, give their interval with --dt"
        if any(a.frames and np.array_equal(a.values, axis.values, equal_nan=True) for a in axes):
            note = (
                f"Time is from {title}, which equals the frame number and was taken as hours: if "
                "frames are not an hour apart, give --dt"
            )
        self.notes.append(f"{note}.")

    def _cycles_once_per_unit(self, axis: Axis) -> bool:
        """Whether the traces have a rhythm of period about 1, as they do if the unit is a day."""
        columns = [
            c for c in self.table.columns if self.table.kinds[c] == Kind.NUMBER and c != axis.column
        ]
        order = np.argsort(axis.values)[: np.isfinite(axis.values).sum()]
        changes = np.nan_to_num(
            np.diff(self.table.grid.numbers(self.table.rows[order], columns[:50]), axis=0)
        )
        power = abs(np.fft.rfft(changes * np.hanning(len(changes))[:, None], axis=0)) ** 2
        power = (power / np.maximum(power.sum(0), 1e-300)).sum(1)
        cycles = np.fft.rfftfreq(len(changes), np.ptp(axis.distinct) / len(changes))
        below, near, above = (
            power[(a < cycles) & (cycles <= b)].mean()
            for a, b in ((0.3, 0.7), (0.8, 1.2), (1.3, 1.7))
        )
        return bool(near > 4 * max(below, above) and near > power[cycles < 0.1].mean())


def _preference(axis: Axis) -> tuple[bool, ...]:
    return axis.frames, axis.unit is None, axis.kind != Kind.NUMBER, not axis.named


def _steps(t: Array, traces: Indices | None) -> tuple[float, float]:
    """The usual interval between all times, and between those of the first trace."""
    return _step(t), _step(t if traces is None else t[traces == traces[0]])
