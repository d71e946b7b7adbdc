"""The shifts of time and turns of all phases that leave a model's forcing as it was."""

from __future__ import annotations

import math
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from fpsolver.model.forcing import is_steady, switches
from fpsolver.model.models import System

# Several forcings must come back together within this many cycles of the slowest.
_MOST_CYCLES = 64
# Two forcings that differ by this share of their strength are one, but for rounding.
_SAME = 1e-10
# Shares of a cycle that have no simple ratio to it, or to each other.
_GENERIC = np.arange(1, 6) * (math.sqrt(5) - 1) / 2 % 1


class Symmetry(NamedTuple):
    """From the time ``start`` on, and seen from a frame that turns at the rate ``frame``:

    the equation comes back after each ``cycle``, turned by ``turn``. A cycle of 0 means that it
    does not depend on time at all. It is also unchanged by a turn of 2π/``order``, or by any turn
    if the order is 0.
    """

    frame: float
    start: float = 0.0
    cycle: float = 0.0
    turn: float = 0.0
    order: int = 0

    @property
    def neutral(self) -> int:
        """How many of the two, a shift in time and a turn, can be made by any small amount."""
        return (not self.cycle) + (not self.order)


def lasting(model: System, *, idle: bool = False) -> System:
    """``model`` without its single pulses, and unless ``idle`` without forcings of strength 0."""
    kept = {
        f"{name}.forcing": tuple(
            drive
            for drive in population.forcing
            if (drive.stop is None or drive.every) and (idle or drive.strength)
        )
        for name, population in model.populations.items()
    }
    return model if sum(map(len, kept.values())) == len(model.drives) else model.replace(**kept)


def regular_from(model: System) -> float:
    """The time by which every single pulse is over and every other forcing has begun."""
    times = [0.0]
    for drive in model.drives:
        if drive.stop is None or is_steady(drive):
            times.append(drive.start)
        else:
            times.append(drive.stop - (drive.every or 0.0))
    return max(times)


def symmetry_of(model: System) -> Symmetry:
    """For a ``lasting`` model. Refuses one whose forcing never repeats."""
    if not model.drives:
        return Symmetry(float(np.mean([member.mu for member in model.members])))
    first, start = model.drives[0], regular_from(model)
    order = math.gcd(*(drive.harmonic for drive in model.drives))
    steady = Symmetry(first.frequency / first.harmonic, start, order=order)
    windows = [drive.every for drive in model.drives if drive.every and not is_steady(drive)]
    beats = [abs(drive.frequency - drive.harmonic * steady.frame) for drive in model.drives]
    beats = [beat for beat in beats if beat > 8 * math.ulp(steady.frame * first.harmonic)]
    if not (windows or beats):
        return steady
    unit = max(windows) if windows else 2 * math.pi / (first.harmonic * min(beats))
    # The first forcing stands still in the frame, so that only these turns bring it back.
    turns = 2 * math.pi * np.arange(first.harmonic) / first.harmonic
    for count in range(1, _MOST_CYCLES * first.harmonic + 1):
        if found := _repeating(model, steady, count * unit, turns):
            break
    else:
        raise ValueError(
            f"the forcings do not come back together within {_MOST_CYCLES} cycles, so that a "
            "state which follows them is quasi-periodic: give their cycles and the differences of "
            "their frequencies exact simple ratios, or follow the model with evolve"
        )
    # Like windows that take turns come back sooner than any one of them.
    for parts in range(len(model.drives), 1, -1):
        turns = (found.turn + 2 * math.pi * np.arange(parts * order) / order) / parts
        if sooner := _repeating(model, steady, found.cycle / parts, turns):
            return sooner
    return found


def _repeating(
    model: System, steady: Symmetry, cycle: float, turns: NDArray[np.float64]
) -> Symmetry | None:
    """The symmetry with this ``cycle``, if the forcing has it with one of ``turns``."""
    start = math.ceil(steady.start / cycle - _SAME) * cycle
    end = start + max([cycle, *(drive.every or 0.0 for drive in model.drives)])
    edges = [switches(model.drives, start + shift, end + shift) - shift for shift in (0, cycle)]
    times = np.unique(np.concatenate([[start, end], *edges]))
    lengths = np.diff(times)
    t = (times[:-1] + np.outer(_GENERIC, lengths))[:, lengths > _SAME * cycle].ravel()
    now, later = (_shape(model, steady.frame, t + shift) for shift in (0, cycle))
    harmonics = np.arange(1, model.field_harmonics + 1)
    for turn in turns:
        if abs(later - now * np.exp(1j * harmonics * turn)).max() <= _SAME * abs(now).max():
            return steady._replace(start=start, cycle=cycle, turn=float(turn))
    return None


def _shape(model: System, frame: float, t: NDArray[np.float64]) -> NDArray[np.complex128]:
    """The forcing's H at [time, population, harmonic]. A strength of 0 still sets the cycle."""
    field = np.zeros((len(t), len(model.names), model.field_harmonics), complex)
    for a, member in enumerate(model.members):
        for drive in member.forcing:
            angles = (drive.frequency - drive.harmonic * frame) * t + drive.phase
            push = (drive.strength or 1.0) * np.exp(1j * angles)
            field[:, a, drive.harmonic - 1] += push * drive.is_on(t)
    return field
