"""Many steps in one call: their lengths, the switches of forcings, the frames and the outputs."""

import math
from typing import NamedTuple

import numpy as np

from fpsolver.evolution.native.kernel import (
    AMPLITUDE,
    ANGLE,
    DETUNING,
    ERROR,
    EVERY,
    FIELD_BOUND,
    HARMONIC,
    LEAST_AMPLITUDE,
    MU,
    ON,
    RATE,
    START,
    STOP,
    STRENGTH,
    TARGET,
    Complex,
    Equation,
    Real,
    U,
    accept,
    inner,
    outer,
    read_moments,
    step,
)
from fpsolver.numerics.interpolation import POINTS, interpolate
from fpsolver.runtime.compilation import kernel

# Why ``march`` returns.
ARRIVED, OUT_OF_STEPS, SLOW, BLOWN_UP = range(4)
# The entries of its ``clock``: the time, the next step, the steps tried, the outputs written, the
# number of steps tried before which it will not call the motion slow, and the last switch's time.
T, NEXT_STEP, TRIED, WRITTEN, PATIENCE, SWITCHED = range(6)
# Steps grow slowly enough for outputs to be interpolated between them.
_MOST_GROWTH = 1.6
# The moments of this many steps are held at a time. Then the frames are matched to them anew.
_HELD = 40
# A long step's error is about this share of the change that it makes, times (rate · step)⁴.
_LONG_STEP_ERROR = 5e-4
# Long steps are worth starting only if at least so many of them remain.
_LEAST_LONG_STEPS = 6


class Control(NamedTuple):
    tolerance: float  # per step; inf for equal steps, in frames that stay as they are
    first: float  # the step after a start or a switch
    level: int  # each one shortens the limits on a step, so that two runs differ whichever binds
    most_steps: float  # return once so many have been tried
    long_step_cost: float  # in these steps; inf if there are none
    long_tolerance: float


@outer
def switch_drives(drives: Real, t: float, end: float) -> tuple[float, bool]:
    """Set the drives as they are just after ``t``. Returns until when, and whether any changed."""
    changed = False
    for drive in drives:
        for edge in (drive[START], drive[STOP]):
            if edge <= t and drive[EVERY] < math.inf:
                cycle = np.floor((t - edge) / drive[EVERY])
                for _ in range(2):
                    cycle += edge + cycle * drive[EVERY] <= t
                edge += cycle * drive[EVERY]
            if t < edge < end:
                end = edge
    for drive in drives:
        since = (t - drive[START]) + (end - t) / 2
        if drive[EVERY] < since:
            since -= drive[EVERY] * np.floor(since / drive[EVERY])
        on = since >= 0 and since < drive[STOP] - drive[START]
        changed |= on != drive[ON]
        drive[ON] = on
    return end, changed


@outer
def turn_frames(own: Real, elapsed: float) -> None:
    for a in range(own.shape[1]):
        angle = own[RATE, a] * elapsed
        angle = own[ANGLE, a] + math.atan2(math.sin(angle), math.cos(angle))
        own[ANGLE, a] = angle - math.tau * np.rint(angle / math.tau)


@outer
def to_laboratory(equation: Equation, times: Real, since: Real, Z: Complex, out: Complex) -> None:
    """The moments Z[time, population and m], at ``times`` ``since`` the frames were set."""
    own, harmonics = equation.populations, equation.moments.shape[2]
    for k in range(len(times)):
        common = equation.mu * (times[k] - equation.epoch)
        for a in range(out.shape[1]):
            angle = common + own[ANGLE, a] + own[RATE, a] * since[k]
            power = turn = complex(math.cos(angle), math.sin(angle))
            for m in range(out.shape[2]):
                out[k, a, m] = Z[k, a * harmonics + m] * power
                power *= turn


@inner
def _count(times: Real, t: float) -> int:
    """How many of ``times`` are at most ``t``. NumPy's search takes seconds to compile."""
    low, high = 0, len(times)
    while low < high:
        middle = (low + high) // 2
        low, high = (middle + 1, high) if times[middle] <= t else (low, middle)
    return low


@inner
def _hold(moments: Complex, row: Complex) -> None:
    for a in range(moments.shape[0]):
        for m in range(moments.shape[1]):
            row[a * moments.shape[1] + m] = moments[a, m]


@inner
def _fastest_change(equation: Equation) -> float:
    """The fastest rate at which a field can change, which a step must resolve however weak it is.

    A drive or another population that turns in this one's frame would otherwise be aliased. And
    steps that are long against the coupling's own feedback have errors that their estimate misses.
    """
    rates, fastest = equation.populations[RATE], 0.0
    for drive in equation.drives:
        beat = drive[DETUNING] - drive[HARMONIC] * rates[int(drive[TARGET])]
        fastest = max(fastest, abs(beat) if drive[ON] and drive[STRENGTH] else 0.0)
    for m in range(len(equation.gains)):
        for a in range(len(rates)):
            feedback = 0.0
            for b in range(len(rates)):
                if equation.gains[m, a, b] != 0:
                    feedback += abs(equation.gains[m, a, b])
                    fastest = max(fastest, feedback, (m + 1) * abs(rates[a] - rates[b]))
    return fastest


@inner
def _follow(equation: Equation, steps: Real, held: Complex) -> None:
    """Match each frame to the mean rate of its largest moment over the later of these steps."""
    own, harmonics, last = equation.populations, equation.moments.shape[2], len(steps) - 1
    for a in range(own.shape[1]):
        first = largest = a * harmonics
        for column in range(first, first + harmonics):
            largest = column if abs(held[last, column]) > abs(held[last, largest]) else largest
        turned = 0.0
        for k in range(last // 2, last):
            ratio = held[k + 1, largest] * held[k, largest].conjugate()
            turned += math.atan2(ratio.imag, ratio.real) / (largest - first + 1)
        rate = own[RATE, a] + turned / (steps[last] - steps[last // 2])
        # The turning is explicit, so a rate beyond the field's own would shorten the steps.
        if not abs(rate - own[MU, a]) <= own[FIELD_BOUND, a]:
            rate = own[MU, a]
        for k in range(last):
            for m in range(harmonics):
                angle = (m + 1) * (rate - own[RATE, a]) * (steps[last] - steps[k])
                held[k, first + m] *= complex(math.cos(angle), math.sin(angle))
        own[RATE, a] = rate


@inner
def _long_step_error(equation: Equation, sizes: Real) -> float:
    """A guess from |Z_m| now and at the last two calls, which ``sizes`` remembers."""
    own, change, bend = equation.populations, 0.0, 0.0
    for k in range(sizes.shape[1]):
        a, m = divmod(k, equation.moments.shape[2])
        size, scale = (
            abs(equation.moments[0, a, m]),
            max(own[AMPLITUDE, a], own[LEAST_AMPLITUDE, a]),
        )
        change = max(change, abs(size - sizes[0, k]) / scale)
        bend = max(bend, abs(size - 2 * sizes[0, k] + sizes[1, k]) / scale)
        sizes[0, k], sizes[1, k] = size, sizes[0, k]
    return _LONG_STEP_ERROR * change * (bend / change if bend < change else 1.0) ** 4


@outer
def march(equation: Equation, control: Control, clock: Real, times: Real, out: Complex) -> int:
    """Step towards ``times[-1]``, and write Z_m at the ``times`` passed to ``out``."""
    status = ARRIVED
    while status == ARRIVED and clock[WRITTEN] < len(times):
        if clock[TRIED] >= control.most_steps:
            return OUT_OF_STEPS
        end, changed = switch_drives(equation.drives, clock[T], times[-1])
        if changed:  # a switch opens a layer on the fastest time scale
            clock[NEXT_STEP], clock[PATIENCE], clock[SWITCHED] = control.first, 0, clock[T]
        status = _between_switches(equation, control, clock, end, times, out)
    return status


@kernel(inline="always")  # or it would be optimised twice
def _between_switches(
    equation: Equation, control: Control, clock: Real, end: float, times: Real, out: Complex
) -> int:
    """Time counts from the start here, so that a very short pulse keeps all its digits."""
    own, moments = equation.populations, equation.moments[0]
    begin, h, written = clock[T], clock[NEXT_STEP], int(clock[WRITTEN])
    length, adaptive = end - begin, control.tolerance < math.inf
    inside = times[min(_count(times, begin), len(times) - 1)] < end
    even = length / (1 + (POINTS - 2) * inside + 2 * control.level)
    steps, held = np.empty(_HELD), np.empty((_HELD, moments.size), np.complex128)
    sizes, looks, looked = np.empty((2, moments.size)), 0, clock[TRIED]
    read_moments(equation.work, equation.shapes, np.int64(U), moments)
    _hold(moments, held[0])
    count, steps[0], now, frames_set, longest = 1, 0.0, 0.0, 0.0, even
    status, beat = ARRIVED, -1.0
    while True:
        if beat < 0 and adaptive:
            beat = _fastest_change(equation)
            longest = min(even, 2 / (2 + control.level) / beat)
        if now < length:
            # Equal steps to the end, so that the last is not a sliver.
            left = np.ceil((length - now) / min(h, longest) - 1e-6)
            after = now + (length - now) / left if length - now < 1e9 * h else now + min(h, longest)
            if left <= 1:
                after = length
            elif after - now > 1e-12 * (abs(begin) + after):  # so that a float is this time
                after = (begin + after) - begin
            if not after > now:
                return BLOWN_UP
            step(equation, begin + frames_set, now - frames_set, after - now)
            clock[TRIED] += 1
            if adaptive:
                error = 0.0
                for a in range(len(moments)):
                    error = max(error, own[ERROR, a] / control.tolerance)
                factor = 0.85 * error**-0.2 if error < 1e4 else 0.1
                if factor < _MOST_GROWTH or h < _MOST_GROWTH * (after - now):
                    h = (after - now) * min(factor, _MOST_GROWTH)
                if error > 1:
                    continue
            if not accept(equation):
                clock[T] = begin + now
                return BLOWN_UP
            taken, now = after - now, after
            _hold(moments, held[count])
            steps[count], count = now - frames_set, count + 1
            may_stop = count >= POINTS and now < length and (begin + now) - begin == now
            if may_stop and clock[TRIED] >= control.most_steps:
                status = OUT_OF_STEPS
            elif may_stop and clock[TRIED] >= looked + control.long_step_cost:
                looks, looked = looks + 1, clock[TRIED]
                slow = _long_step_error(equation, sizes) < control.long_tolerance and looks > 2
                far = length - now > _LEAST_LONG_STEPS * control.long_step_cost * taken
                status = SLOW if slow and far and looked >= clock[PATIENCE] else status
        stopping = now == length or status != ARRIVED
        if count < _HELD and not stopping:
            continue
        reached = begin + (now if stopping else frames_set + steps[-POINTS // 2])
        reached = end if now == length else reached
        due = times[written : _count(times, reached)]
        since = np.empty(len(due))
        for k in range(len(due)):
            since[k] = due[k] - begin - frames_set
        values = interpolate(steps[:count], held[:count], since)
        to_laboratory(equation, due, since, values, out[written:])
        turn_frames(own, now - frames_set)
        written, frames_set = written + len(due), now
        if adaptive and count >= POINTS and equation.shapes[0, 3] == 2:
            _follow(equation, steps[:count], held[:count])
            beat = -1.0
        if stopping:
            clock[T], clock[NEXT_STEP], clock[WRITTEN] = reached, h, written
            return status
        for k in range(POINTS):
            steps[k] = steps[k - POINTS] - steps[-1]
            for column in range(held.shape[1]):
                held[k, column] = held[k - POINTS, column]
        count = POINTS


@outer
def march_through(equation: Equation, times: Real, moments: Complex) -> bool:
    """One step from each of ``times`` to the next, with no choices. False after a blow-up."""
    read_moments(equation.work, equation.shapes, np.int64(U), moments[0])
    for k in range(1, len(times)):
        switch_drives(equation.drives, (times[k - 1] + times[k]) / 2, times[k])
        step(equation, times[0], times[k - 1] - times[0], times[k] - times[k - 1])
        if not accept(equation):
            return False
        read_moments(equation.work, equation.shapes, np.int64(U), moments[k])
    return True
