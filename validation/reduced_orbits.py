"""Orbits of Ott and Antonsen's equation, by SciPy. A Lorentzian model's orbits are these."""

from itertools import pairwise

import numpy as np
from scipy.integrate import solve_ivp

from validation import plain


def flow(model, z, start, span, variations=False, tol=3e-13):
    """Each population's Z after ``span``, in the laboratory frame, and its real Jacobian."""
    network = plain.Network(model)
    gains, count = network.gains[:, :, 0], len(z)

    def rate(t, y, forcing):
        z, changes = y[:count], y[count:].reshape(-1, count)
        H, dH = gains @ z, changes @ gains.T
        for a, drive in forcing:
            H[a] += drive.strength * np.exp(1j * (drive.frequency * t + drive.phase))
        own = 1j * network.mu - network.delta
        linear = (own - H.conj() * z) * changes + (dH - dH.conj() * z * z) / 2
        return np.append(own * z + (H - H.conj() * z * z) / 2, linear)

    y = np.append(z, [np.eye(count), 1j * np.eye(count)] if variations else []).astype(complex)
    edges = [start, *(t for t in network.edges(start + span) if t > start)]
    for begin, end in pairwise(edges):
        forcing = network.forcing_on((begin + end) / 2)
        y = solve_ivp(rate, (begin, end), y, "DOP853", args=(forcing,), rtol=tol, atol=tol / 30).y[
            :, -1
        ]
    return y[:count], y[count:].reshape(-1, count)


def exact(model, z, period, turn, start=0.0, *, locked=False):
    """The period and the multipliers, largest first, of the orbit next to the given one."""
    count = len(z)

    def unpacked(y):
        T = period if locked else y[-2]
        angle = y[-1]
        if model.drives:
            first = model.drives[0]
            angle = (
                first.frequency * T
                + round((turn - first.frequency * period) / 2 / np.pi) * 2 * np.pi
            )
        return y[:count] + 1j * y[count:-2], T, angle

    def residual(y):
        z, T, angle = unpacked(y)
        gap = flow(model, z, start, T)[0] * np.exp(-1j * angle) - z
        return np.concatenate([gap.real, gap.imag])

    y = np.concatenate([np.real(z), np.imag(z), [period, turn]])
    for _ in range(3):  # Gauss and Newton's method; the neutral directions are left alone
        gap = residual(y)
        if abs(gap).max() < 2e-13:
            break
        jacobian = np.array([residual(y + 1e-7 * e) - gap for e in np.eye(len(y))]).T / 1e-7
        y = y - np.linalg.lstsq(jacobian, gap, rcond=1e-6)[0]
    assert abs(residual(y)).max() < 1e-11
    z, T, angle = unpacked(y)
    changes = flow(model, z, start, T, variations=True)[1] * np.exp(-1j * angle)
    multipliers = np.linalg.eigvals(np.hstack([changes.real, changes.imag]))
    return T, multipliers[np.argsort(-abs(multipliers))]


def exact_beside(orbit):
    z = np.array([own.Z[0] for own in orbit.run.populations.values()])
    return exact(
        orbit.model, z, orbit.period, orbit.turn, orbit.run.t[0], locked=bool(orbit.cycles)
    )
