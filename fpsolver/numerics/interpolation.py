"""Outputs between time steps."""

import numpy as np
from numpy.typing import NDArray

from fpsolver.runtime.compilation import kernel

# Degree seven stays well ahead of the order of every time stepper here.
POINTS = 8
# Points that crowd closer than this share of the step to be bridged would amplify its noise. That
# happens where a long step is followed by a collapse to very short ones.
_LEAST_SPACING = 0.2


@kernel
def _stencil(steps: NDArray[np.float64], after: int, chosen: NDArray[np.int64]) -> int:
    """Choose points about the step that ends at ``after``, nearest first. Returns their number."""
    chosen[0] = after
    if after == 0:
        return 1
    chosen[1] = low = after - 1
    high, least = after, _LEAST_SPACING * (steps[after] - steps[after - 1])
    for count in range(2, POINTS):
        left, right = low - 1, high + 1
        while left >= 0 and steps[low] - steps[left] < least:
            left -= 1
        while right < len(steps) and steps[right] - steps[high] < least:
            right += 1
        to_left = steps[after - 1] - steps[left] if left >= 0 else np.inf
        to_right = steps[right] - steps[after] if right < len(steps) else np.inf
        if to_left < to_right:
            chosen[count] = low = left
        elif to_right < np.inf:
            chosen[count] = high = right
        else:
            return count
    return POINTS


@kernel
def interpolate(
    steps: NDArray[np.float64], values: NDArray[np.complex128], times: NDArray[np.float64]
) -> NDArray[np.complex128]:
    """The polynomial through up to ``POINTS`` nearby rows of ``values``, at each of ``times``.

    Both ``steps`` and ``times`` increase. A time that is a step gets that step's row exactly.
    Slopes are not used, because in a stiff problem they are far less accurate than values.
    """
    result = np.zeros((len(times), values.shape[1]), np.complex128)
    differences = np.empty((values.shape[1], POINTS), np.complex128)
    chosen, after, fitted, count = np.zeros(POINTS, np.int64), 0, -1, 0
    for k in range(len(times)):
        while after < len(steps) - 1 and steps[after] < times[k]:
            after += 1
        unit = steps[after] - steps[max(after - 1, 0)]
        if after != fitted:  # Newton's divided differences, in time scaled by ``unit``
            fitted, count = after, _stencil(steps, after, chosen)
            for m in range(values.shape[1]):
                for j in range(count):
                    differences[m, j] = values[chosen[j], m]
                for order in range(1, count):
                    for j in range(count - 1, order - 1, -1):
                        scale = unit / (steps[chosen[j]] - steps[chosen[j - order]])
                        differences[m, j] = (differences[m, j] - differences[m, j - 1]) * scale
        for m in range(values.shape[1]):
            value = differences[m, count - 1]
            for j in range(count - 2, -1, -1):
                value = differences[m, j] + value * ((times[k] - steps[chosen[j]]) / unit)
            result[k, m] = value
    return result
