"""A population under a periodic force: where it locks, and how it lets go.

Childs and Strogatz, "Stability diagram for the forced Kuramoto model", Chaos 18, 043128 (2008).
"""

import numpy as np
from matplotlib import pyplot

import fpsolver as fp

K = 5.0
KNOWN = {"gamma": 0, "sigma": 0, "delta": 1}
DRIFTING = {"gamma": 2, "sigma": 2}


def model(spread, strength=1.0, frequency=3.5):
    return fp.Model(K=K, **spread, forcing=fp.Forcing(strength, frequency))


def draw(spread, ax):
    plane = {"forcing_frequency": (0, 5), "forcing_strength": (0, 5)}
    fp.boundaries(model(spread), plane, tol=1e-6).plot(ax)


def check():
    """The Hopf point, which the paper gives in closed form from Ott and Antonsen's equation."""
    square = 3.5**2
    quartic = K**4 - 4 * K**3 + 4 * (square + 1) * K**2 + 16 * square * (K + 1)
    exact = np.sqrt((K - 2) * quartic / (K + 2)) / (2 * K)
    events = fp.diagram(model(KNOWN), "forcing_strength", span=(3, 4), orbits=False).events
    return {"F at the Hopf point": (next(e.value for e in events if e.kind == "hopf"), exact)}


if __name__ == "__main__":
    print(check())
    for spread, ax in zip(
        (KNOWN, DRIFTING), pyplot.subplots(2, layout="constrained")[1], strict=True
    ):
        draw(spread, ax)
    pyplot.show()
