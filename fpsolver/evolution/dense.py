"""Outputs between time steps."""

import numpy as np
from numpy.typing import NDArray

from fpsolver.compiled import kernel

# Degree seven stays well ahead of the order of every time stepper here.
POINTS = 8


@kernel
def interpolate(
    steps: NDArray[np.float64], values: NDArray[np.complex128], times: NDArray[np.float64]
) -> NDArray[np.complex128]:
    """The polynomial through the ``POINTS`` nearest rows of ``values``, at each of ``times``.

    Both ``steps`` and ``times`` increase. A time that is a step gets that step's row exactly.
    Slopes are not used, because in a stiff problem they are far less accurate than values.
    """
    count = min(POINTS, len(steps))
    result = np.zeros((len(times), values.shape[1]), np.complex128)
    differences = np.empty((values.shape[1], count), np.complex128)
    after, fitted = 0, -1
    for k in range(len(times)):
        while after < len(steps) - 1 and steps[after] < times[k]:
            after += 1
        first = max(min(after - count // 2, len(steps) - count), 0)
        unit = steps[first + count - 1] - steps[first]
        for m in range(values.shape[1]):
            if first != fitted:  # Newton's divided differences, in time scaled by ``unit``
                for j in range(count):
                    differences[m, j] = values[first + j, m]
                for order in range(1, count):
                    for j in range(count - 1, order - 1, -1):
                        scale = unit / (steps[first + j] - steps[first + j - order])
                        differences[m, j] = (differences[m, j] - differences[m, j - 1]) * scale
            value = differences[m, count - 1]
            for j in range(count - 2, -1, -1):
                value = differences[m, j] + value * ((times[k] - steps[first + j]) / unit)
            result[k, m] = values[after, m] if times[k] == steps[after] else value
        fitted = first
    return result
