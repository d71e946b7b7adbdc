"""Two like populations, one ordered and one not: a chimera, which can be steady or breathe.

Laing, "Chimera states in heterogeneous networks", Chaos 19, 013113 (2009).
"""

import numpy as np
from matplotlib import pyplot
from scipy.integrate import solve_ivp

import fpsolver as fp

LAG = np.pi / 2 - 0.15
KNOWN = {"gamma": 0, "sigma": 0, "delta": 0.02}
DRIFTING = {"gamma": 0.5, "sigma": 0.075}
START = {"ordered": fp.VonMises(5), "loose": fp.VonMises(1.5)}


def matrix(A):
    """Each population feels itself more strongly than the other, by A."""
    return np.array([[1 + A, 1 - A], [1 - A, 1 + A]]) / 2


def model(spread, A):
    pair = {name: fp.Population(**spread) for name in START}
    return fp.Network(K=1, populations=pair, matrix=matrix(A), coupling=fp.Coupling(lags=(LAG,)))


def draw(spread, ax):
    t = np.linspace(0, 900, 901)
    for A, style in ((0.39, "--"), (0.45, "-")):
        run = fp.evolve(model(spread, A), t, initial=START, tol=1e-3)
        for (name, own), colour in zip(run.populations.items(), ("C0", "C1"), strict=True):
            ax.plot(
                t[600:], own.R[600:], style, color=colour, label=f"$A$ = {A}" * (name == "loose")
            )
    ax.set(xlabel="time $t$", ylabel="order parameter $R$", ylim=(0, 1))
    ax.legend(frameon=False, fontsize="small", ncols=2, loc="lower center")


def check():
    """Both chimeras, where each population obeys dZ/dt = −Δ Z + (H − conj(H) Z²)/2."""

    def rate(t, Z, A):
        H = np.exp(-1j * LAG) * matrix(A) @ Z
        return -KNOWN["delta"] * Z + (H - H.conj() * Z * Z) / 2

    def dip(t, Z, A):
        return (Z[1].conjugate() * rate(t, Z, A)[1]).real

    dip.direction = 1
    run = {"t_span": (0, 3000), "y0": np.array([0.9, 0.6], complex), "method": "DOP853"}
    R = abs(solve_ivp(rate, **run, args=(0.35,), rtol=1e-10, atol=1e-10).y[1, -1])
    dips = solve_ivp(rate, **run, args=(0.45,), events=dip, rtol=1e-10, atol=1e-10).t_events[0]

    settled = fp.evolve(model(KNOWN, 0.35), [300], initial=START, tol=1e-3).final
    steady = fp.stationary(model(KNOWN, 0.35), near=settled)
    breathing = fp.orbit(model(KNOWN, 0.45), START, tol=1e-5, count=1)
    return {
        "R of the steady chimera's loose half": (steady.populations["loose"].R, R),
        "period of the breathing chimera": (breathing.period, dips[-1] - dips[-2]),
    }


if __name__ == "__main__":
    print(check())
    for spread, ax in zip(
        (KNOWN, DRIFTING), pyplot.subplots(2, layout="constrained")[1], strict=True
    ):
        draw(spread, ax)
    pyplot.show()
