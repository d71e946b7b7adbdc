"""Stationary states of Lorentzian networks from Ott and Antonsen's equation, as a check."""

import numpy as np
from scipy.optimize import brentq

import fpsolver as fp

LORENTZIAN = {"gamma": 0, "sigma": 0, "delta": 1}


def forced(K=5, strength=1, frequency=3.5):
    """Childs and Strogatz's model."""
    return fp.Model(K=K, **LORENTZIAN, forcing=fp.Forcing(strength, frequency))


def two_peaks(K, offset):
    """Martens and others' model."""
    peaks = {
        name: fp.Population(**LORENTZIAN, mu=mu) for name, mu in (("a", offset), ("b", -offset))
    }
    return fp.Network(K=K, populations=peaks)


def chimera(disparity, beta=0.1, delta=0.001):
    """Laing's two populations."""
    own, other = (1 + disparity) / 2, (1 - disparity) / 2
    return fp.Network(
        K=1,
        populations=dict.fromkeys("ab", fp.Population(gamma=0, sigma=0, delta=delta)),
        matrix=[[own, other], [other, own]],
        coupling=fp.Coupling(lags=[np.pi / 2 - beta]),
    )


def rate(model, Z, frequency):
    """dZ/dt in the frame that turns at ``frequency``."""
    H = model.gains[0] @ Z + [sum(d.strength for d in m.forcing) for m in model.members]
    linear = np.array([1j * (m.mu - frequency) - m.delta for m in model.members])
    return linear * Z + (H - H.conj() * Z * Z) / 2


def eigenvalues(model, Z, frequency):
    """Those about the state ``Z``, without the one of a free turn."""

    def real_rate(x):
        return rate(model, x.view(complex), frequency).view(float)

    def slope(way, h):
        return (real_rate(x + h * way) - real_rate(x - h * way)) / (2 * h)

    x = np.array(Z).view(float)
    # The equation is a cubic, so this difference is exact.
    values = np.linalg.eigvals([(4 * slope(e, 0.1) - slope(e, 0.2)) / 3 for e in np.eye(len(x))])
    free = Z.any() and not any(drive.strength for drive in model.drives)
    return np.delete(values, abs(values).argmin()) if free else values


def assert_true(diagram, model_at):
    """Every point is a state with the right stability, and every event is neutral."""
    for branch in (each for each in diagram.branches if each.kind == "stationary"):
        for i, value in enumerate(branch.values):
            state = model_at(value), branch._by_population[i, :, 0], branch.frequency[i]
            assert abs(rate(*state)).max() <= 20 * branch.error[i] + 1e-14
            growth = eigenvalues(*state).real.max()
            if abs(growth) > 1e-6:
                assert (branch.decided[i], branch.stable[i]) == (True, growth < 0)
    for event in diagram.events:
        if diagram.branches[event.branch].kind == "stationary":
            values = eigenvalues(model_at(event.value), event.moments[:, 0], event.rotation)
            frequency = event.frequency * (event.kind == "hopf")
            assert abs(values - 1j * frequency).min() < 1e-5


def forced_strength(R, K, frequency):
    """The forcing that holds the state of this R."""
    return 2 * np.sqrt((R / (1 - R * R) - K * R / 2) ** 2 + (frequency * R / (1 + R * R)) ** 2)


def forced_slope(R, K, frequency):
    return forced_strength(R + 1e-20j, K, frequency).imag / 1e-20


def forced_folds(K, frequency):
    R = np.linspace(0.01, 0.99, 5000)
    slopes = forced_slope(R, K, frequency)
    turns = np.flatnonzero(slopes[:-1] * slopes[1:] < 0)
    roots = [brentq(forced_slope, R[i], R[i + 1], (K, frequency), 1e-15) for i in turns]
    return sorted(forced_strength(np.array(roots), K, frequency))


def forced_hopf(K, frequency):
    """The forcing at which the trace vanishes, at R² = (K − 2)/(K + 2)."""
    return forced_strength(np.sqrt((K - 2) / (K + 2)), K, frequency)
