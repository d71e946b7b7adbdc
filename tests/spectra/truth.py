"""The dispersion relation in its textbook forms, with no code in common with the package."""

import mpmath
import numpy as np
from flint import acb, ctx
from scipy.linalg import block_diag
from scipy.special import wofz

import fpsolver as fp


def harmonic(n, lag=0.0, **parameters):
    """A model whose coupling is the harmonic n alone."""
    return fp.Model(coupling=fp.Coupling([0] * (n - 1) + [1], [0] * (n - 1) + [lag]), **parameters)


def distance_to_root(model, n, value):
    """The length of Newton's step from ``value`` to a root of mode n, in 60 digits."""
    with mpmath.workdps(60):
        spread = n * mpmath.mpf(model.sigma)
        g, z = model.gamma / spread, (mpmath.mpc(value) + n * n * mpmath.mpf(model.D)) / spread
        k = n * mpmath.mpf(model.K) * model.coupling.weights[n - 1] / (2 * spread)
        k *= mpmath.expj(-model.coupling.lags[n - 1])
        pole = max(0, int(mpmath.nint(-1 / g**2 - z.real / g))) if g else None

        def function(z):
            if not g:
                growth = mpmath.sqrt(mpmath.pi / 2) * mpmath.exp(z * z / 2)
                return 1 - k * growth * mpmath.erfc(z / mpmath.sqrt(2))
            s = 1 / g**2 + z / g
            kummer = mpmath.hyp1f1(1, 1 + s, 1 / g**2, maxterms=10**6, maxprec=50_000)
            return (1 - k * kummer / (g * s)) * (s + pole)

        step = mpmath.mpf(10) ** -30 * (abs(z) + 1e-3)
        here, there = function(z + 1j * step), function(z + 2j * step)
        return float(abs(1j * step * here / (there - here) - 1j * step) * spread)


def roots_right_of(left, gamma, gain, reach):
    """For σ = 1, the roots with left < Re λ < reach and |Im λ| < reach, by the winding number."""
    corners = [left - 1j * reach, reach - 1j * reach, reach + 1j * reach, left + 1j * reach]
    z = np.append(np.linspace(corners, np.roll(corners, -1), 100, endpoint=False).T, corners[0])
    values = 1 - gain * _response(z, gamma)
    while (coarse := np.flatnonzero(abs(np.log(values[1:] / values[:-1])) > 0.5)).size:
        middles = (z[coarse] + z[coarse + 1]) / 2
        z = np.insert(z, coarse + 1, middles)
        values = np.insert(values, coarse + 1, 1 - gain * _response(middles, gamma))
    poles = np.sum(-1 / gamma - gamma * np.arange(1000) > left) if gamma else 0
    return round(np.angle(values[1:] / values[:-1]).sum() / (2 * np.pi)) + poles


def _response(points, gamma):
    if not gamma:
        return np.sqrt(np.pi / 2) * wofz(1j * points / np.sqrt(2))
    before, ctx.prec = ctx.prec, 400 + int(4 / gamma**2)
    try:
        a = acb(gamma) ** -2
        shifts = [a + acb(complex(z)) / gamma for z in points]
        return np.array([complex(a.hypgeom_1f1(1, 1 + s) / (gamma * s)) for s in shifts])
    finally:
        ctx.prec = before


def network(populations, matrix=None, **rest):
    """A network of populations p0, p1, … from their keywords."""
    members = {f"p{a}": fp.Population(**each) for a, each in enumerate(populations)}
    return fp.Network(populations=members, matrix=matrix, **rest)


def random_populations(random, count, drifts):
    """Keywords for populations that differ in everything, some of them Lorentzian."""

    def one():
        delta, D = random.choice([0, 0, 0.2]), random.choice([0, 0.1])
        sigma = random.uniform(0.4, 1.3) * (not delta or random.random() < 0.5)
        rates = {"gamma": random.choice(drifts), "sigma": sigma, "D": D, "delta": delta}
        return rates | {"mu": 2 * random.normal(), "share": random.uniform(1, 3)}

    return [one() for _ in range(count)]


def dense_matrix(model, n, size=40):
    """Mode n from the equations as the manual gives them, in the frame of the mean frequency."""
    l, blocks = np.arange(size), []
    mean = model.shares @ [each.mu for each in model.members]
    for each in model.members:
        beside = np.diag(1j * n * each.sigma * np.sqrt(l[1:]), 1)
        own = 1j * n * (each.mu - mean) - each.D * n * n - each.delta * n
        blocks.append(np.diag(own - each.gamma * l) + beside + beside.T)
    matrix = block_diag(*blocks)
    matrix[::size, ::size] += n / 2 * model.gains[n - 1]
    return matrix


def distance_to_network_root(model, value):
    """The length of Newton's step from ``value`` to a simple root of mode 1, in 60 digits."""
    frame, (lag,) = fp.spectrum(model.replace(K=0), count=1).frame, model.coupling.lags

    def chi(each, rate):
        z = rate - 1j * (mpmath.mpf(each.mu) - frame) + each.D + each.delta
        sigma, gamma = mpmath.mpf(each.sigma), mpmath.mpf(each.gamma)
        if not sigma:
            return 1 / z
        if not gamma:
            x = z / sigma / mpmath.sqrt(2)
            return mpmath.sqrt(mpmath.pi / 2) / sigma * mpmath.exp(x * x) * mpmath.erfc(x)
        a = (sigma / gamma) ** 2
        return mpmath.hyp1f1(1, 1 + a + z / gamma, a, maxprec=50_000) / (gamma * a + z)

    def determinant(rate):
        gains = mpmath.matrix(model.interactions.tolist()) * model.K / 2 * mpmath.expj(-lag)
        return mpmath.det(mpmath.diag([1 / chi(each, rate) for each in model.members]) - gains)

    with mpmath.workdps(60):
        step = mpmath.mpf(10) ** -30
        here, there = (determinant(mpmath.mpc(value) + k * step) for k in (1, 2))
        return float(abs(step * here / (there - here) - step))
