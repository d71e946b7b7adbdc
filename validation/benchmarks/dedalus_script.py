"""The baseline: the plain Dedalus script that a researcher would write. It uses no fpsolver code.

It solves K = 2, γ = σ = 1 from a von Mises start. Its modes, walls and step are the least that
reach 1e-8, and RK443 is the best of Dedalus's schemes here: SBDF4 is unstable at such steps.
"""

import dedalus.public as d3
import numpy as np
from scipy.special import i0

K, GAMMA = 2.0, 1.0
PHASE_POINTS, SIZE, WALL, DT = 56, 48, 7.0, 0.008


class Script:
    def __init__(self):
        coords = d3.CartesianCoordinates("phi", "f")
        dist = d3.Distributor(coords, dtype=np.float64)
        # The velocity has one harmonic and no f, so the product needs next to no dealiasing.
        circle = d3.RealFourier(coords["phi"], PHASE_POINTS, (0, 2 * np.pi))
        line = d3.ChebyshevT(coords["f"], SIZE, (-WALL, WALL))
        phases, frequencies = dist.local_grids(circle, line)
        p = dist.Field(name="p", bases=(circle, line))
        tau1, tau2, cos, sin = (dist.Field(bases=circle) for _ in range(4))
        f = dist.Field(bases=line)
        f["g"], cos["g"], sin["g"] = frequencies, np.cos(phases), np.sin(phases)
        cos, sin = d3.Grid(cos).evaluate(), d3.Grid(sin).evaluate()
        p["g"] = np.exp(np.cos(phases) - frequencies**2 / 2) / ((2 * np.pi) ** 1.5 * i0(1))

        def dphi(field):
            return d3.Differentiate(field, coords["phi"])

        def df(field):
            return d3.Differentiate(field, coords["f"])

        def lift(tau):
            return d3.Lift(tau, line.derivative_basis(1), -1)

        marginal = d3.Integrate(p, "f")
        self._X, self._Y = d3.Integrate(cos * marginal), d3.Integrate(sin * marginal)
        velocity = K * (self._Y * cos - self._X * sin)
        flux = f * p + df(p) + lift(tau1)
        problem = d3.IVP([p, tau1, tau2])
        linear = d3.TimeDerivative(p) + dphi(f * p) - GAMMA * df(flux) + lift(tau2)
        problem.add_equation((linear, -dphi(velocity * p)))
        problem.add_equation((flux(f="left"), 0))
        problem.add_equation((flux(f="right"), 0))
        self.solver = problem.build_solver(d3.RK443)

    def Z(self):
        return complex(self._X.evaluate()["g"].item(), self._Y.evaluate()["g"].item())

    def run(self, times):
        """Z at ``times``, which are multiples of the step."""
        values = []
        for t in times:
            for _ in range(round((t - self.solver.sim_time) / DT)):
                self.solver.step(DT)
            values.append(self.Z())
        return np.array(values)


if __name__ == "__main__":
    print(abs(Script().run(np.arange(1, 21))))
