"""The phases at which an oscillator can lock in a field of several harmonics.

Each is a well of the potential U with U′ = −(f − frame + v). Weak noise takes an oscillator out of
a well at a rate of about exp(−action), which can be far below rounding error. The stationary
equation is then singular, and these estimates say where the oscillators end up.
"""

from __future__ import annotations

from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from fpsolver.model import Model

Real = NDArray[np.float64]

# Phases per harmonic at which the velocity is sampled.
_SAMPLES = 96
# Under drift an action is an interpolation between its fast and slow limits. Where a difference of
# two could be measured it was at most 4% too high, and this share of it is relied on.
_TRUSTED = 0.88
# A well with a larger gap than this holds too few oscillators to matter.
EMPTY = 10.0


class Wells(NamedTuple):
    """Two or more wells, the fullest first. A well's share in the end is about exp(−gap)."""

    phases: Real
    curvatures: Real
    actions: Real
    gaps: Real


def wells(
    member: Model, harmonics: NDArray[np.intp], field: NDArray[np.complex128], detuning: float
) -> Wells | None:
    """The wells of an oscillator at f = μ, within one period of the field; None if there is one.

    Cauchy noise jumps over any barrier, and with neither drift nor noise nothing crosses one.
    """
    if len(harmonics) == 1 or member.delta or not (member.D or member.gamma * member.sigma):
        return None
    count = _SAMPLES * len(harmonics)
    step = 2 * np.pi / (harmonics[0] * count)
    speed = np.fft.fft(np.append(0, field), count).imag - detuning
    rising = speed > 0
    edges = np.flatnonzero(rising[1:] != rising[:-1]) + 1
    if len(edges) < 3:
        return None
    # Begin just past the bottom of a well. Then the stretches climb out of each and down the next.
    first = int(edges[int(rising[edges[0]])])
    speed = np.roll(speed, -first)
    starts = np.append(0, np.flatnonzero(np.diff(speed > 0)) + 1)
    actions = _actions(
        member, np.add.reduceat(abs(speed), starts) * step, np.maximum.reduceat(abs(speed), starts)
    )
    onward, back, bottoms = actions[::2], np.roll(actions[1::2], 1), starts[::2]
    drops = speed[bottoms - 1] - speed[bottoms]
    phases = (first + bottoms + speed[bottoms] / drops) * step
    costs = _costs(onward, back)
    order = np.argsort(costs)
    gaps = (costs - costs.min()) * (_TRUSTED if member.gamma * member.sigma else 1.0)
    return Wells(phases[order], drops[order] / step, np.minimum(onward, back)[order], gaps[order])


def _actions(member: Model, heights: Real, forces: Real) -> Real:
    """Noise must climb a barrier's height, and a slow frequency must outdo its greatest force."""
    variance = member.D / np.maximum(heights, np.finfo(float).tiny ** 0.5)
    if member.gamma * member.sigma:
        sigma = member.sigma
        variance += 1 / (heights / sigma * (member.gamma / sigma) + (forces / sigma) ** 2 / 2)
    return 1 / variance


def _costs(onward: Real, back: Real) -> Real:
    """For each well, the least total action that takes all the others to it, around the ring."""
    costs = []
    for well in range(len(onward)):
        falling, climbing = (np.roll(actions, -well)[1:] for actions in (back, onward))
        before, after = np.append(0, falling.cumsum()), np.append(0, climbing[::-1].cumsum())
        costs.append((before + after[::-1]).min())
    return np.array(costs)
