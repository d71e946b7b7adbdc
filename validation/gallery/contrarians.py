"""Conformists follow the crowd and contrarians oppose it. Together they can travel round.

Hong and Strogatz, "Kuramoto model of coupled oscillators with positive and negative coupling
parameters: an example of conformist and contrarian oscillators", Phys. Rev. Lett. 106, 054102
(2011).
"""

import numpy as np
from matplotlib import pyplot
from scipy.integrate import solve_ivp

import fpsolver as fp

PULLS = np.array([1.0, -0.5])
KNOWN = {"gamma": 0, "sigma": 0, "delta": 0.05}
DRIFTING = {"gamma": 0.2, "sigma": 0.1}


def model(spread, p):
    """A share p conforms. Both kinds feel the same mean field, with opposite signs."""
    shares = {"conformists": p, "contrarians": 1 - p}
    kinds = {name: fp.Population(share=share, **spread) for name, share in shares.items()}
    return fp.Network(K=1, populations=kinds, matrix=np.outer(PULLS, [p, 1 - p]))


def draw(spread, ax):
    fp.diagram(lambda p: model(spread, p), "p", span=(0.3, 0.8), orbits=False, tol=1e-6).plot(ax)


def check():
    """The travelling wave at p = 0.5, where dZ/dt = −Δ Z + (H − conj(H) Z²)/2 for each kind."""

    def rate(t, Z):
        H = PULLS * Z.mean()
        return -KNOWN["delta"] * Z + (H - H.conj() * Z * Z) / 2

    Z = solve_ivp(rate, (0, 3000), [0.8, 0.5j], "DOP853", rtol=1e-11, atol=1e-11).y[:, -1]
    wave = next(state for state in fp.stationary_states(model(KNOWN, 0.5)) if state.stable)
    return {
        "R of the travelling wave": (wave.R, abs(Z.mean())),
        "speed of the travelling wave": (abs(wave.frequency), abs((rate(0, Z) / Z)[0].imag)),
    }


if __name__ == "__main__":
    print(check())
    for spread, ax in zip(
        (KNOWN, DRIFTING), pyplot.subplots(2, layout="constrained")[1], strict=True
    ):
        draw(spread, ax)
    pyplot.show()
