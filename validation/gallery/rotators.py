"""Active rotators, dφ/dt = 1 − b sin φ + coupling + noise: they turn together, or rest.

Shinomoto and Kuramoto, "Phase transitions in active rotator systems", Prog. Theor. Phys. 75,
1105 (1986). Drifting frequencies with σ²/γ = D stand for the same noise, with a memory.
"""

import numpy as np
from matplotlib import pyplot
from scipy.integrate import solve_ivp

import fpsolver as fp

KNOWN = {"gamma": 0, "sigma": 0, "D": 0.25}
DRIFTING = {"gamma": 1, "sigma": 0.5}


def model(spread, b=0.8):
    return fp.Model(K=1, mu=1, **spread, forcing=fp.Forcing(b))


def draw(spread, ax):
    fp.diagram(lambda b: model(spread, b), "b", span=(0, 1.5), tol=1e-6).plot(ax)


def check():
    """The period at b = 0.8, from the equations of the moments Z_n = E[exp(inφ)]."""
    n = np.arange(1, 25)

    def rate(t, Z):
        H, below, above = Z[0] + 0.8, np.append(1, Z[:-1]), np.append(Z[1:], 0)
        return (1j * n - KNOWN["D"] * n * n) * Z + n * (H * below - H.conjugate() * above) / 2

    def passage(t, Z):
        return Z[0].imag

    passage.direction = 1
    turns = solve_ivp(rate, (0, 100), 0.5**n + 0j, "DOP853", events=passage, rtol=1e-11, atol=1e-11)
    return {
        "period of the turning": (fp.orbit(model(KNOWN)).period, np.diff(turns.t_events[0])[-1])
    }


if __name__ == "__main__":
    print(check())
    for spread, ax in zip(
        (KNOWN, DRIFTING), pyplot.subplots(2, layout="constrained")[1], strict=True
    ):
        draw(spread, ax)
    pyplot.show()
