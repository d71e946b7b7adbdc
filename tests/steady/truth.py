"""Stationary states by plain methods that share no code with the package.

Each ``held_*`` gives the moments that the field H holds in the frame that rotates at μ + ν.
"""

import itertools
from collections import namedtuple

import mpmath
import numpy as np
from scipy import sparse
from scipy.integrate import quad_vec
from scipy.optimize import brentq
from scipy.sparse.linalg import splu

Given = namedtuple("Given", ["model", "moments", "frequency"])


def classical_R(model):
    """The root of the closed form for σ = 0, or for γ = D = 0, above the threshold."""
    K, I = mpmath.mpf(model.K), mpmath.besseli

    def excess(square):
        R = mpmath.sqrt(square)
        if model.sigma == 0:
            return I(1, K * R / model.D) / I(0, K * R / model.D) / R - 1
        y = (K * R / (2 * model.sigma)) ** 2
        return (
            mpmath.sqrt(mpmath.pi / 8) * K / model.sigma * mpmath.exp(-y) * (I(0, y) + I(1, y)) - 1
        )

    with mpmath.workdps(30):
        return float(np.sqrt(brentq(lambda square: float(excess(square)), 1e-20, 1, xtol=1e-30)))


def field_of(model, moments):
    """H_m at t = 0."""
    H = model.K * np.array(model.coupling.weights) * moments
    H = H * np.exp(-1j * np.array(model.coupling.lags))
    H[0] += sum(drive.strength * np.exp(1j * drive.phase) for drive in model.forcing)
    return H


def generator(model, H, nu, n_max, size):
    """The equation of c[n,l] for −n_max ≤ n ≤ n_max, with a hard cut."""
    n, l = np.arange(-n_max, n_max + 1.0), np.arange(size)
    x = sparse.diags_array([np.sqrt(l[1:])] * 2, offsets=[1, -1], shape=(size, size))
    phases = sparse.diags_array(-1j * n * nu - model.D * n**2)
    for m, h in enumerate(H, start=1):
        shift = sparse.eye_array(len(n), k=-m)
        phases += sparse.diags_array(n / 2) @ (h * shift - np.conj(h) * shift.T)
    return (
        sparse.kron(phases, sparse.eye_array(size))
        + sparse.kron(sparse.diags_array(1j * n * model.sigma), x)
        - sparse.kron(sparse.eye_array(len(n)), sparse.diags_array(model.gamma * l))
    ).tocsr()


def coefficients(model, H, nu, n_max, size):
    mass = sparse.coo_array(([1.0], ([n_max * size],) * 2), shape=((2 * n_max + 1) * size,) * 2)
    matrix = (generator(model, H, nu, n_max, size) + mass).tocsc()
    return splu(matrix).solve(mass.diagonal() + 0j).reshape(-1, size)


def held_on_a_lattice(model, H, nu, n_max=40, size=48):
    """For fast drift, or for σ = 0."""
    c = coefficients(model, H, nu, n_max, size if model.sigma else 1)
    return c[n_max + 1 : n_max + 1 + len(H), 0]


def held_with_noise(model, H, nu, n_max=50, count=241):
    """For γ = 0 and D > 0, where each frequency is a population of its own."""
    n, x = np.arange(-n_max, n_max + 1), np.linspace(-8, 8, count)
    fixed = generator(model, H, nu, n_max, 1).toarray() + np.diag(n == 0)
    moments = [np.linalg.solve(fixed + np.diag(1j * n * model.sigma * at), n == 0) for at in x]
    weights = np.exp(-x * x / 2)
    return (weights @ moments / weights.sum())[n_max + 1 : n_max + 1 + len(H)]


def held_without_noise(model, H, nu):
    """For γ = D = 0 and one well: locked oscillators sit in it, and the rest have p ∝ 1/speed."""
    m = np.arange(1, len(H) + 1)

    def v(phi, order=0):
        return (np.exp(-1j * np.multiply.outer(phi, m)) @ (H * (-1j * m) ** order)).imag

    grid = np.linspace(0, 2 * np.pi, 2000)
    top, bottom = (
        brentq(v, grid[k] - 0.01, grid[k] + 0.01, (1,), xtol=1e-15)
        for k in (v(grid).argmax(), v(grid).argmin())
    )
    bottom = top + (bottom - top) % (2 * np.pi)

    def gauss(offset):
        return np.exp(-(((offset + nu) / model.sigma) ** 2) / 2) / model.sigma / np.sqrt(2 * np.pi)

    def locked(phi):
        return np.exp(1j * m * phi) * gauss(-v(phi)) * -v(phi, 1)

    def drifting(s, slowest, side):
        count = int(min(60 * np.sqrt(abs(H).sum()) / s + 64, 1e5))
        phi = slowest + 2 * np.pi * (np.arange(count) + 0.5) / count
        time = 1 / (s * s + side * (v(phi) - v(slowest)))
        mean = time @ np.exp(1j * np.outer(phi, m)) / time.sum()
        return 2 * s * mean * gauss(side * s * s - v(slowest))

    total = quad_vec(locked, top, bottom, epsabs=1e-14, epsrel=0)[0]
    nodes, weights = np.polynomial.legendre.leggauss(16)
    edges = np.linspace(0, np.sqrt(9 * model.sigma + abs(nu)), 9)
    for (a, b), end in itertools.product(itertools.pairwise(edges), [(bottom, 1), (top, -1)]):
        total += (b - a) / 2 * weights @ [drifting(a + (b - a) * (t + 1) / 2, *end) for t in nodes]
    return total


def errors_of(state, held, **resolution):
    """How far the moments and the frequency lie from the root of ``held``, by a Newton step."""
    model, moments, frequency = state.model, state.moments, state.frequency
    count, forced = len(moments), bool(model.forcing)
    lead = int(np.flatnonzero(abs(moments) * (moments.imag == 0))[0]) if not forced else None

    def residual(y):
        Z = y[:count] + 1j * y[count:-1]
        gap = held(model, field_of(model, Z), y[-1], **resolution) - Z
        gauge = y[-1] - (model.forcing[0].frequency - model.mu) if forced else y[count + lead]
        return np.concatenate([gap.real, gap.imag, [gauge]])

    y = np.concatenate([moments.real, moments.imag, [frequency - model.mu]])
    steps = 1e-6 * np.append(np.full(2 * count, abs(moments).max()), abs(model.K) or 1)
    here = residual(y)
    jacobian = np.column_stack([residual(y + step) - here for step in np.diag(steps)]) / steps
    error = np.linalg.solve(jacobian, here)
    return np.hypot(error[:count], error[count:-1]).max(), abs(error[-1])


def dense_eigenvalues(state, n_max, size):
    """The whole spectrum of the linearised equation with a hard cut, for n ≠ 0."""
    model = state.model
    H, nu = field_of(model, state.moments), state.frequency - model.mu
    c, n = coefficients(model, H, nu, n_max, size), np.arange(-n_max, n_max + 1)
    jacobian = generator(model, H, nu, n_max, size).toarray()
    for m, gain in enumerate(field_of(model.replace(forcing=()), np.ones(len(H))), start=1):
        shift = np.eye(len(n), k=-m)
        jacobian[:, (n_max + m) * size] += (gain * n[:, None] / 2 * (shift @ c)).ravel()
        jacobian[:, (n_max - m) * size] -= (gain.conj() * n[:, None] / 2 * (shift.T @ c)).ravel()
    kept = np.repeat(n != 0, size)
    return np.linalg.eigvals(jacobian[np.ix_(kept, kept)])
