"""Two peaks of frequency: incoherence, then a standing wave, then partial synchrony.

Martens, Barreto, Strogatz, Ott, So and Antonsen, "Exact results for the Kuramoto model with a
bimodal frequency distribution", Phys. Rev. E 79, 026204 (2009).
"""

import numpy as np
from matplotlib import pyplot
from scipy.integrate import solve_ivp

import fpsolver as fp

OFFSET = 2.0
KNOWN = {"gamma": 0, "sigma": 0, "delta": 1}
DRIFTING = {"gamma": 4, "sigma": 2}


def model(spread, K=5.0):
    peaks = {
        "fast": fp.Population(mu=OFFSET, **spread),
        "slow": fp.Population(mu=-OFFSET, **spread),
    }
    return fp.Network(K=K, populations=peaks)


def draw(spread, ax):
    fp.diagram(model(spread), "K", span=(2, 8), tol=1e-6).plot(ax)


def check():
    """The wave at K = 5. Its peaks are mirror images, so that the field is K Re Z."""

    def rate(t, Z):
        return (1j * OFFSET - 1) * Z + 5 * Z.real * (1 - Z * Z) / 2

    def node(t, Z):  # the whole population's order vanishes once in each period
        return Z[0].real

    nodes = solve_ivp(rate, (0, 120), [0.5 + 0j], "DOP853", events=node, rtol=1e-11, atol=1e-11)
    exact = np.diff(nodes.t_events[0])[-1]
    return {"period of the standing wave": (fp.orbit(model(KNOWN)).period, exact)}


if __name__ == "__main__":
    print(check())
    for spread, ax in zip(
        (KNOWN, DRIFTING), pyplot.subplots(2, layout="constrained")[1], strict=True
    ):
        draw(spread, ax)
    pyplot.show()
