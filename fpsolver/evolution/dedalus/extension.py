"""The problem that a user is handed."""

import numpy as np
from numpy.typing import ArrayLike, NDArray

from fpsolver import checks
from fpsolver.evolution.dedalus.equation import Equation
from fpsolver.evolution.dedalus.stepper import DedalusStepper, Pace


class DedalusProblem(Equation):
    """The equation in the laboratory frame. Under MPI every rank must call each method.

    ``ivp`` is the Dedalus problem and ``solver`` its solver. ``p`` is the field of the density, per
    unit of φ and of x = (f − μ)/σ, and ``t`` is that of the time.
    """

    def advance(self, times: ArrayLike, dt: float) -> NDArray[np.complex128]:
        """Step to the last of ``times`` by at most ``dt``, and return Z at each of them.

        Steps end on the edges of pulses. A blow-up raises ``ConvergenceError``.
        """
        now = float(self.solver.sim_time)
        times = checks.increasing_times("times", times, now)
        stepper = DedalusStepper(self, Pace(dt=checks.positive("dt", dt)))
        try:
            return stepper.advance(times)[:, 0, 0]
        finally:
            self._mean_field.pulses = None
