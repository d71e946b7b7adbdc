"""Drives from outside, and the times at which they switch."""

from __future__ import annotations

import math
from collections.abc import Sequence
from dataclasses import dataclass, field
from typing import Any

import numpy as np
from numpy.typing import ArrayLike, NDArray

from fpsolver import checks
from fpsolver.model.coupling import MAX_HARMONICS

# Marks a field that files leave out at its default, so that a model which does not use it is
# described exactly as in format version 1, and old checkpoints and sweeps recognise it.
OPTIONAL_IN_FILES = {"optional": True}
# A window that fills its cycle to this share fills it all, but for rounding.
_FULL = 1e-12
# What a run keeps for each switch of a forcing, in bytes.
_PER_SWITCH = 80


@dataclass(frozen=True)
class Forcing:
    """An outside drive that adds F sin(Ωt + θ − hφ) to the phase velocity while it is on.

    With no ``stop`` it is steady entrainment. With one it is a pulse, and with ``every`` too it is
    a cycle, such as that of day and night.

    Parameters
    ----------
    strength : float
        F, a rate.
    frequency : float
        Ω, in the laboratory frame. The t in Ωt counts from 0, also in a cycle.
    phase : float
        θ, in radians.
    start, stop : float
        The drive is on for start ≤ t < stop. By default it never stops.
    every : float, optional
        The window comes again after this time, for ever.
    harmonic : int
        h. With h = 2 the drive pulls phases into two opposite clusters.

    Raises
    ------
    ValueError
        If the window is empty, or longer than ``every``.

    Examples
    --------
    >>> light = fp.Forcing(0.3, start=6, stop=18, every=24)
    >>> light.is_on(12), light.is_on(24), light.is_on(36)
    (True, False, True)
    """

    strength: float
    frequency: float = 0.0
    phase: float = 0.0
    start: float = 0.0
    stop: float | None = None
    every: float | None = field(default=None, metadata=OPTIONAL_IN_FILES)
    harmonic: int = field(default=1, metadata=OPTIONAL_IN_FILES)

    def __post_init__(self) -> None:
        checks.fields(self, checks.finite, "strength", "frequency", "phase", "start")
        object.__setattr__(self, "harmonic", checks.integer("harmonic", self.harmonic, 1))
        if self.harmonic > MAX_HARMONICS:
            raise ValueError(f"harmonic must be at most {MAX_HARMONICS}, not {self.harmonic}")
        if self.stop is None or (isinstance(self.stop, float) and self.stop == math.inf):
            object.__setattr__(self, "stop", None)
            if self.every is not None:
                raise ValueError("every repeats the window from start to stop: give a stop too")
            return
        checks.fields(self, checks.finite, "stop")
        if self.stop <= self.start:
            raise ValueError(f"stop ({self.stop:g}) must come after start ({self.start:g})")
        if self.every is not None:
            checks.fields(self, checks.positive, "every")
            if self.stop - self.start > self.every * (1 + _FULL):
                raise ValueError(
                    f"the window from start to stop lasts {self.stop - self.start:g}, longer than "
                    f"every ({self.every:g}): shorten the window, or lengthen every"
                )

    def is_on(self, t: ArrayLike) -> Any:
        """Whether the drive acts at the time ``t``, or at each of several."""
        times = np.asarray(t, float)
        on = times >= self.start
        if self.stop is not None and not is_steady(self):
            shift: Any = 0.0
            if self.every is not None:  # the same sums as in ``switches``, to the last bit
                cycle = np.floor((times - self.start) / self.every) + 1
                for _ in range(2):
                    cycle -= times < self.start + cycle * self.every
                shift = cycle * self.every
            on &= times < self.stop + shift
        return on if on.ndim else bool(on)

    def __repr__(self) -> str:
        names = ["strength", "frequency", "phase", "start", "stop"]
        names += ["every"] * (self.every is not None) + ["harmonic"] * (self.harmonic != 1)
        return f"Forcing({', '.join(f'{name}={getattr(self, name)!r}' for name in names)})"


def is_steady(drive: Forcing) -> bool:
    """Whether ``drive`` stays on once it has started."""
    if drive.stop is None or drive.every is None:
        return drive.stop is None
    return drive.stop - drive.start >= drive.every * (1 - _FULL)


def switches(drives: Sequence[Forcing], start: float, stop: float) -> NDArray[np.float64]:
    """The times strictly between ``start`` and ``stop`` at which one of ``drives`` switches."""
    edges = [np.empty(0)]
    for drive in dict.fromkeys(drives):
        window = [drive.start] if is_steady(drive) else [drive.start, drive.stop]
        shifts: Any = np.zeros(1)
        if drive.every is not None and len(window) == 2:
            first, last = (max((t - drive.start) / drive.every, 0) for t in (start, stop))
            what = f"{last - first:.3g} cycles of the forcing"
            checks.within_memory(2 * _PER_SWITCH * (last - first), what, "shorten the run")
            shifts = np.arange(max(math.floor(first) - 1, 0), math.ceil(last) + 1) * drive.every
        edges.append(np.add.outer(shifts, np.array(window)).ravel())
    times = np.unique(np.concatenate(edges))
    return times[(start < times) & (times < stop)]


def checked_drives(name: str, drives: Any) -> tuple[Forcing, ...]:
    listed = [drives] if isinstance(drives, Forcing) else drives
    if not isinstance(listed, Sequence) or not all(isinstance(f, Forcing) for f in listed):
        raise ValueError(f"{name} must be a tuple of Forcing, not {drives!r}")
    return tuple(listed)
