"""Traces of a reporter on one time axis."""

from __future__ import annotations

from collections import Counter
from collections.abc import Sequence
from dataclasses import dataclass
from os import PathLike
from typing import TYPE_CHECKING, Any

import numpy as np
from numpy.typing import ArrayLike, NDArray

from fpsolver import checks

if TYPE_CHECKING:
    from matplotlib.axes import Axes
    from matplotlib.figure import Figure

# Times × traces. A 384-well plate read every 5 minutes for a month has 3.3 million, and 5,000 cells
# imaged every half hour for a month have 7.2 million.
MAX_VALUES = 30_000_000
# Ten times the cells of a large imaging study.
MAX_TRACES = 50_000


@dataclass(frozen=True, eq=False, repr=False, init=False)
class Recording:
    """Traces of dishes or of single cells, on one time axis.

    `read_recording` makes one from a file, and `fit` takes it.

    Parameters
    ----------
    t : array_like
        The times in hours, in any order and at any spacing, with no repeats.
    values : array_like
        The readings, shaped (time, trace), or (time,) for one trace. NaN marks a missing one.
    names : sequence of str, optional
        One for each trace. The default is "1", "2", …
    notes : sequence of str, optional
        Sentences on how the data were read.

    Attributes
    ----------
    t : ndarray
        The times in hours, increasing.
    values : ndarray
        The readings, shaped (time, trace).
    names : tuple of str
        The names, made unique: a second "WT" becomes "WT (2)".
    labels : tuple of str
        The names as they were given, with their repeats.
    notes : tuple of str
        How the data were read.
    description : str
        How many traces there are and over what time, and then the notes. ``print`` shows it.

    Raises
    ------
    ValueError
        If the shapes disagree, a time is repeated or missing, a reading is infinite, or there are
        more than 50,000 traces or 30 million readings.

    Examples
    --------
    >>> t = np.arange(0, 96, 0.5)
    >>> recording = fp.Recording(t=t, values=np.cos(2 * np.pi * t[:, None] / [24, 25]))
    >>> print(recording)
    2 traces at 192 times, from 0 to 95.5 h, every 30 min.
    """

    t: NDArray[np.float64]
    values: NDArray[np.float64]
    names: tuple[str, ...]
    labels: tuple[str, ...]
    notes: tuple[str, ...]

    def __init__(
        self,
        t: ArrayLike,
        values: ArrayLike,
        names: Sequence[str] | None = None,
        notes: Sequence[str] = (),
    ) -> None:
        times, readings = _times(t), _readings(values)
        if len(readings) != len(times):
            turned = ": transpose it" if readings.shape[1] == len(times) else ""
            raise ValueError(
                f"values must be shaped (time, trace), with a row for each of the {len(times)} "
                f"times, but has shape {np.shape(values)}{turned}"
            )
        count = readings.shape[1]
        given = range(1, count + 1) if names is None else names
        labels = (given,) if isinstance(given, str) else tuple(map(str, given))
        if len(labels) != count:
            raise ValueError(f"names has {len(labels)} entries for {count} traces: give one each")
        order = np.argsort(times, kind="stable")
        times, readings = times[order], readings[order]
        if (repeats := times[1:][np.diff(times) == 0]).size:
            raise ValueError(f"t holds {repeats[0]:g} h twice: keep one row for each time")
        times.flags.writeable = readings.flags.writeable = False
        vars(self).update(
            t=times, values=readings, names=_unique(labels), labels=labels, notes=tuple(notes)
        )

    @property
    def description(self) -> str:
        times, traces = self.values.shape
        steps = np.diff(self.t)
        step = float(np.median(steps))
        regular = abs(steps - step) < 0.1 * step  # times are often rounded
        step = float(steps[regular].mean()) if regular.any() else step
        interval = f"{60 * step:.3g} min" if step < 0.999 else f"{step:.3g} h"
        spacing = "every" if regular.all() else "unevenly, about every"
        text = (
            f"{traces:,} trace{'s' * (traces != 1)} at {times:,} times, from {self.t[0]:.5g} to "
            f"{self.t[-1]:.5g} h, {spacing} {interval}."
        )
        if missing := np.count_nonzero(np.isnan(self.values)):
            text += f" Missing: {missing:,} of {self.values.size:,} readings."
        return " ".join((text, *self.notes))

    def select(self, names: str | Sequence[str]) -> Recording:
        """Keep some of the traces.

        Parameters
        ----------
        names : str or sequence of str
            Their names. A name that the file repeats stands for all traces that bear it.

        Returns
        -------
        Recording
        """
        wanted = dict.fromkeys([names] if isinstance(names, str) else names)
        known = {*self.names, *self.labels}
        if unknown := [name for name in wanted if name not in known]:
            raise ValueError(f"no trace is named {unknown[0]!r}: choose from {listing(self.names)}")
        pairs = enumerate(zip(self.names, self.labels, strict=True))
        kept = [index for index, (name, label) in pairs if name in wanted or label in wanted]
        part = Recording(self.t, self.values[:, kept], [self.labels[i] for i in kept], self.notes)
        vars(part)["names"] = tuple(self.names[index] for index in kept)
        return part

    def save(self, path: str | PathLike[str], *, overwrite: bool = False) -> None:
        """Write a plain table, with the time in hours and then a column for each trace.

        Parameters
        ----------
        path : str or path
            A name that ends in .csv.
        overwrite : bool
            Whether to replace a file that exists.
        """
        from fpsolver.storage import table

        if not table.is_csv(path):
            raise ValueError(f"a recording is saved as a table: end {path} in .csv")
        headers = _unique(["Time (h)", *self.names])
        columns = dict(zip(headers, (self.t, *self.values.T), strict=True))
        table.save(columns, path, overwrite=overwrite)

    def plot(self, ax: Axes | None = None) -> Axes:
        """Draw the traces: as lines if they are few, and else as an image with a row for each.

        Parameters
        ----------
        ax : matplotlib.axes.Axes, optional
            Where to draw. The default is a new figure.

        Returns
        -------
        matplotlib.axes.Axes
        """
        from fpsolver.plotting.recording import plot_recording

        return plot_recording(self, ax)

    def _compose(self, figure: Figure) -> None:
        self.plot(figure.add_subplot())

    def __str__(self) -> str:
        return self.description

    def __repr__(self) -> str:
        return f"Recording({self.description})"


def within_size(times: int, traces: int) -> None:
    """Refuse a recording past the limits, before its array is made."""
    if traces > MAX_TRACES or times * traces > MAX_VALUES:
        raise ValueError(
            f"{traces:,} traces at {times:,} times are past the size limit of {MAX_TRACES:,} "
            f"traces and {MAX_VALUES:,} readings: split the recording, or thin its times"
        )


def listing(names: Sequence[str], most: int = 8) -> str:
    """The first few of a user's names, for a message."""
    shown = ", ".join(repr(name if len(name) <= 40 else name[:39] + "…") for name in names[:most])
    return shown + (f" and {len(names) - most:,} more" if len(names) > most else "")


def _times(t: Any) -> NDArray[np.float64]:
    if np.asarray(t).dtype.kind in "mM":
        raise ValueError(
            "t must be numbers of hours, not dates or durations: give "
            "(t - t[0]) / np.timedelta64(1, 'h')"
        )
    times = checks.real_array("t", t)
    if times.ndim != 1 or times.size < 2:
        raise ValueError(f"t must be a flat list of two or more times, not of shape {times.shape}")
    return times


def _readings(values: Any) -> NDArray[np.float64]:
    try:
        shape = np.shape(values)
    except ValueError:
        raise ValueError("the rows of values differ in length: fill them up with NaN") from None
    if len(shape) not in (1, 2) or 0 in shape:
        raise ValueError(f"values must be shaped (time, trace) and not be empty, but is {shape}")
    within_size(shape[0], shape[1] if len(shape) == 2 else 1)
    try:
        if np.iscomplexobj(values):
            raise TypeError("they are complex")
        readings: Any = np.ma.filled(np.ma.asarray(values, float), np.nan)
    except (TypeError, ValueError) as error:
        raise ValueError(f"values must hold real numbers: {error}") from None
    if np.isinf(readings).any():
        raise ValueError("values holds an infinite reading: mark a missing one with NaN")
    return np.asarray(readings).reshape(shape[0], -1)


def _unique(labels: Sequence[str]) -> tuple[str, ...]:
    taken, seen, names = set(labels), Counter[str](), []
    for label in labels:
        seen[label] += 1
        name = label
        if seen[label] > 1:
            while (name := f"{label} ({seen[label]})") in taken:
                seen[label] += 1
            taken.add(name)
        names.append(name)
    return tuple(names)
