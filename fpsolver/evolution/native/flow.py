"""An ``Operator``'s equation stepped by the kernel on a given mesh, as shooting needs it."""

import numpy as np

from fpsolver.equation.operator import Operator
from fpsolver.evolution.engine import BlowUpError
from fpsolver.evolution.native import kernel
from fpsolver.evolution.native.kernel import Complex, Real
from fpsolver.evolution.native.march import march_through
from fpsolver.evolution.native.workspace import Workspace


class Flow:
    """The equation of ``operator``, with its tails and in its frame."""

    def __init__(self, operator: Operator) -> None:
        tails = [np.asarray(abs(own), float) for own in operator.unpack(operator.tails)]
        for own, block in zip(tails, operator.blocks, strict=True):
            own /= abs(block.units.sum())
            own[0] = 0
        self._operator, self._space = (
            operator,
            Workspace(operator.model, operator.modes, 2, 0, tails),
        )
        self._rate = operator.frame - self._space.equation.mu
        self._space.populations[kernel.RATE] = self._rate

    def march(self, x: Real, times: Real) -> tuple[Real, Complex]:
        """x after one step between each two of ``times``, and Z[time, population, m] on the way.

        Both are smooth in ``x`` and ``times``. A forcing that is on halfway through a step is on
        for all of it.
        """
        space, times = self._space, np.array(times, float)
        space.write(self._operator.unpack(x))
        space.populations[kernel.ANGLE] = self._rate * times[0]
        moments = np.empty((len(times), *space.equation.moments[0].shape), complex)
        if not march_through(space.equation, times, moments):
            raise BlowUpError(f"the solution blew up before t = {times[-1]:.6g}")
        return self._operator.pack(space.read()), moments
