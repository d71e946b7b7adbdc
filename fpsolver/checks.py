"""Checks of users' arguments. Each raises ``ValueError`` with the argument's name."""

import math
import numbers
from collections.abc import Collection
from typing import Any

import numpy as np
from numpy.typing import ArrayLike, NDArray

# The most that one request may allocate: it leaves a laptop usable.
MEMORY_LIMIT = 2 * 2**30
# The fewest bytes that any method needs for one output time.
PER_TIME = 80


def finite(name: str, value: Any) -> float:
    if isinstance(value, np.ndarray) and value.ndim == 0:
        value = value.item()
    if isinstance(value, bool) or not isinstance(value, numbers.Real) or not math.isfinite(value):
        raise ValueError(f"{name} must be a finite real number, not {value!r}")
    return float(value)


def non_negative(name: str, value: Any) -> float:
    number = finite(name, value)
    if number < 0:
        raise ValueError(f"{name} must be zero or positive, not {number:g}")
    return number


def positive(name: str, value: Any) -> float:
    number = finite(name, value)
    if number <= 0:
        raise ValueError(f"{name} must be positive, not {number:g}")
    return number


def integer(name: str, value: Any, minimum: int | None = None) -> int:
    if not finite(name, value).is_integer():
        raise ValueError(f"{name} must be a whole number, not {value!r}")
    if minimum is not None and value < minimum:
        raise ValueError(f"{name} must be at least {minimum}, not {value!r}")
    return int(value)


def choice(name: str, value: Any, allowed: Collection[str]) -> str:
    if not isinstance(value, str) or value not in allowed:
        raise ValueError(f"{name} must be {' or '.join(map(repr, allowed))}, not {value!r}")
    return value


def real_array(name: str, values: ArrayLike) -> NDArray[np.float64]:
    """A copy of ``values`` as finite floats."""
    try:
        if np.iscomplexobj(values):
            raise TypeError("they are complex")
        array = np.array(values, dtype=float)
    except (TypeError, ValueError) as error:
        raise ValueError(f"{name} must hold real numbers: {error}") from None
    if not np.isfinite(array).all():
        raise ValueError(f"{name} must hold finite numbers, with no NaN or infinity")
    return array


def increasing_times(name: str, values: ArrayLike, start: float) -> NDArray[np.float64]:
    """Times that increase strictly, from ``start`` or later. One number is a list of one."""
    if isinstance(values, range | np.ndarray):
        count = len(values) if isinstance(values, range) else values.size
        within_memory(PER_TIME * count, f"output at {count:,} {name}", "ask for fewer")
    if isinstance(values, range):
        values = np.arange(values.start, values.stop, values.step)
    times = np.atleast_1d(real_array(name, values))
    if times.ndim != 1:
        raise ValueError(f"{name} must be a flat list, not an array of shape {times.shape}")
    if times.size == 0:
        raise ValueError(f"{name} is empty: give at least one time")
    backwards = np.flatnonzero(times[1:] <= times[:-1])
    if backwards.size:
        before, after = times[backwards[0] : backwards[0] + 2]
        raise ValueError(
            f"{name} must increase, but {after:g} follows {before:g}: sort them and drop repeats"
        )
    if times[0] < start:
        raise ValueError(f"{name} begins at {times[0]:g}, before the run starts at t = {start:g}")
    return times


def within_memory(size: float, what: str, remedy: str) -> None:
    """Refuse a request for ``size`` bytes before they are taken."""
    if size > MEMORY_LIMIT:
        raise ValueError(
            f"{what} would need {size / 2**30:.3g} GiB, past the memory limit of "
            f"{MEMORY_LIMIT / 2**30:g} GiB: {remedy}"
        )
