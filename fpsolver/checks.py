"""Checks of users' arguments. Each raises ``ValueError`` with the argument's name."""

import datetime
import difflib
import math
import numbers
import os
from collections.abc import Callable, Collection
from typing import Any

import numpy as np
from numpy.typing import ArrayLike, NDArray

# The most that one request may allocate: it leaves a laptop usable.
MEMORY_LIMIT = 2 * 2**30
# The fewest bytes that any method needs for one output time.
PER_TIME = 80
# The longest that one request may be expected to take, and the variable that changes it.
WORK_LIMIT_HOURS = 24.0
WORK_LIMIT_VARIABLE = "FPSOLVER_WORK_LIMIT_HOURS"
# Times that differ by this share are one time, reached by different sums (0.3 and 3 × 0.1).
_ROUNDING = 8 * math.ulp(1.0)
# A message lists at most this many names.
_LISTED = 16
_DATED = (np.timedelta64, np.datetime64, datetime.timedelta, datetime.date, datetime.time)


def fields(instance: Any, check: Callable[[str, Any], Any], *names: str) -> None:
    """Replace fields of a frozen dataclass by their checked values."""
    for name in names:
        object.__setattr__(instance, name, check(name, getattr(instance, name)))


def finite(name: str, value: Any) -> float:
    _refuse_units(name, value)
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


def unknown(kind: str, name: Any, known: Collection[str]) -> str:
    """The message for a ``name`` that is not among the ``known`` ones, with the nearest of them."""
    by_case = {each.casefold(): each for each in known}
    nearest = difflib.get_close_matches(str(name).casefold(), by_case, n=1, cutoff=0.55)
    guess = f" Did you mean {by_case[nearest[0]]!r}?" if nearest else ""
    listed = ", ".join(list(known)[:_LISTED]) + ", …" * (len(known) > _LISTED)
    return f"there is no {kind} {name!r}.{guess} Choose from {listed}"


def real_array(name: str, values: ArrayLike) -> NDArray[np.float64]:
    """A copy of ``values`` as finite floats."""
    _refuse_units(name, values)
    if np.ma.is_masked(values):
        raise ValueError(f"{name} has masked entries: leave them out, or fill them in")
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
    if same_time(times[0], start) and not (times[1:2] <= start).any():
        times[0] = start
    if times[0] < start:
        raise ValueError(f"{name} begins at {times[0]:g}, before the run starts at t = {start:g}")
    return times


def same_time(a: Any, b: Any) -> Any:
    """Whether two times differ by no more than rounding."""
    return abs(a - b) <= _ROUNDING * np.minimum(abs(a), abs(b))


def snapped(times: NDArray[np.float64], onto: NDArray[np.float64]) -> NDArray[np.float64]:
    """``times``, with each that is the same time as one of the sorted ``onto`` replaced by it."""
    for shift in (1, 0):
        neighbour = onto[np.clip(np.searchsorted(onto, times) - shift, 0, len(onto) - 1)]
        times = np.where(same_time(times, neighbour), neighbour, times)
    return times


def within_work(seconds: float, what: str, remedy: str) -> None:
    """Refuse a request that is estimated to take ``seconds`` of one core, if that is hopeless."""
    limit = os.environ.get(WORK_LIMIT_VARIABLE) or WORK_LIMIT_HOURS
    try:
        hours = float(limit)
    except ValueError:
        hours = math.nan
    if not hours > 0:
        raise ValueError(f"{WORK_LIMIT_VARIABLE} must be a positive number of hours, not {limit!r}")
    if not seconds <= 3600 * hours:
        estimate = f"about {seconds / 3600:.2g} hours" if seconds < math.inf else "for ever"
        raise ValueError(
            f"{what} would take {estimate}, past the limit on work of {hours:g} hours "
            f"({WORK_LIMIT_VARIABLE} sets it): {remedy}"
        )


def within_memory(size: float, what: str, remedy: str) -> None:
    """Refuse a request for ``size`` bytes before they are taken."""
    if size > MEMORY_LIMIT:
        raise ValueError(
            f"{what} would need {size / 2**30:.3g} GiB, past the memory limit of "
            f"{MEMORY_LIMIT / 2**30:g} GiB: {remedy}"
        )


def _refuse_units(name: str, value: Any) -> None:
    if _has_unit(value):
        raise ValueError(
            f"{name} holds dates or quantities with a unit, which would be lost: give plain "
            "numbers in the model's own unit, such as (t - t[0]) / np.timedelta64(1, 'h') for hours"
        )


def _has_unit(value: Any) -> bool:
    if type(value) in (float, int):
        return False
    if isinstance(value, list | tuple):
        return any(map(_has_unit, value))
    # A quantity of pint, astropy or unyt has a unit, and converts itself with ``to``.
    quantity = hasattr(value, "to") and (hasattr(value, "unit") or hasattr(value, "units"))
    if quantity or isinstance(value, _DATED):
        return True
    kind = getattr(getattr(value, "dtype", None), "kind", "")
    return kind in ("m", "M") or (kind == "O" and any(map(_has_unit, np.ravel(value))))
