"""Thresholds, stationary states, their eigenvalues and orbits, by the plainest methods.

Like `validation.plain`, whose equation it solves, it shares no code with fpsolver.
"""

import numpy as np
from scipy import sparse
from scipy.integrate import quad, solve_ivp
from scipy.optimize import brentq, fsolve, minimize_scalar, newton
from scipy.sparse.linalg import splu
from scipy.special import wofz

from validation.plain import Equation, Network, get


def susceptibility(network, a, rate):
    """χ(λ) = ∫₀^∞ exp(−λt) Z(t) dt for free oscillators that start in phase, at any complex λ."""
    gamma, sigma = network.gamma[a], network.sigma[a]
    z = rate - 1j * network.mu[a] + network.D[a] + network.delta[a]
    if not sigma:
        return 1 / z
    if not gamma:
        return np.sqrt(np.pi / 2) / sigma * wofz(1j * z / sigma / np.sqrt(2))
    # Kummer's series.
    ratio = (sigma / gamma) ** 2
    k = np.arange(int(100 + 20 * np.sqrt(ratio) + 3 * abs(z) / gamma))
    return np.cumprod(ratio / (ratio + z / gamma + k)).sum() / (gamma * ratio)


def _loop(network, rate):
    """The gain of the first harmonic around the loop of field and response."""
    response = [susceptibility(network, a, rate) for a in range(len(network.names))]
    return np.diag(response) @ network.gains[:, :, 0] / 2


def incoherent_eigenvalue(model, guess):
    network = Network(model)
    identity = np.eye(len(network.names))
    return newton(lambda x: np.linalg.det(identity - _loop(network, x)), guess + 0j, tol=1e-13)


def threshold(model):
    """The least K > 0 at which the first harmonic is neutral, and its frequency. Give K = 1."""
    network = Network(model)

    def gain(frequency):
        gains = np.linalg.eigvals(_loop(network, 1j * frequency))
        return gains[np.argmax(gains.real)]

    reach = 4 * (network.sigma + network.D + network.delta).max()
    grid = np.linspace(network.mu.min() - reach, network.mu.max() + reach, 200)
    signs = np.sign([gain(frequency).imag for frequency in grid])
    brackets = np.flatnonzero(signs[1:] != signs[:-1])
    roots = [brentq(lambda x: gain(x).imag, *grid[i : i + 2], xtol=1e-15) for i in brackets]
    best = max((x for x in roots if abs(gain(x).imag) < 1e-9), key=lambda x: gain(x).real)
    return 1 / gain(best).real, best


def fluctuation(model):
    """N E[R²] below the threshold: the spectrum of free oscillators, raised by the loop."""
    network = Network(model)

    def added(frequency):
        free = susceptibility(network, 0, 1j * frequency).real / np.pi
        return free / abs(1 - _loop(network, 1j * frequency)[0, 0]) ** 2 - free

    return 1 + quad(added, -100, 100, points=network.mu, epsabs=1e-11, limit=200)[0]


def onset_amplitude(model, size=4000):
    """κ in R ≈ κ √(K/Kc − 1), for sine coupling. If a weak H holds Z = aH − bH³, then κ² = a³/b."""
    equation = Equation(model, (2, size), Network(model).mu[0], absorb=False)

    def response(n, source):
        beside = equation.hopping[0, n]
        matrix = sparse.diags_array([beside, equation.diagonal[0, n], beside], offsets=[-1, 0, 1])
        return -splu(matrix.tocsc()).solve(source)

    first = response(1, np.eye(1, size, dtype=complex)[0] / 2)
    third = response(1, -response(2, first) / 2)
    return np.sqrt(-(first[0].real ** 3) / third[0].real)


def held(equation, H):
    """The c that stands still in the fixed field H[a, m − 1], by one sparse solve for each a."""
    count, size = equation.shape[1:]
    n = np.arange(1 - count, count)
    mass = np.eye(1, len(n) * size, (count - 1) * size)[0]
    states = []
    for diagonal, hopping, field in zip(equation.diagonal, equation.hopping, H, strict=True):
        diagonal, hopping = (np.r_[x[:0:-1].conj(), x] for x in (diagonal, hopping))
        beside = np.pad(hopping, ((0, 0), (0, 1))).ravel()[:-1]
        matrix = sparse.diags_array([beside, diagonal.ravel() + mass, beside], offsets=[-1, 0, 1])
        for m, h in enumerate(field, start=1):
            shift = sparse.eye_array(len(n), k=-m)
            pull = sparse.diags_array(n / 2) @ (h * shift - np.conj(h) * shift.T)
            matrix = matrix + sparse.kron(pull, sparse.eye_array(size))
        states.append(splu(sparse.csc_array(matrix)).solve(mass + 0j).reshape(-1, size))
    return np.array(states)[:, count - 1 :]


def stationary(model, moments, frequency, modes=(32, 48)):
    """The state next to Z[a, m − 1] = ``moments``: its equation, in its own frame, and its c.

    Under steady forcing it turns at ``frequency``. Otherwise that is a guess, and the first
    population's Z is made real.
    """
    moments = np.array(moments, complex)

    def state(x):
        equation, Z = Equation(model, modes, x[-1]), x[:-1].copy().view(complex)
        return equation, held(equation, equation.field(0.0, Z.reshape(moments.shape))), Z

    def residual(x):
        equation, c, Z = state(x)
        gauge = x[-1] - frequency if equation.forcing else x[1]
        return np.r_[(equation.moments(c).ravel() - Z).view(float), gauge]

    start = np.r_[moments.ravel().view(float), frequency] + 1e-3
    x = fsolve(residual, start, xtol=1e-13, epsfcn=1e-10, full_output=True)[0]
    if abs(residual(x)).max() > 1e-11:
        raise ArithmeticError("there is no stationary state near the guess")
    return state(x)[:2]


def eigenvalues(equation, c):
    """All eigenvalues about c, from the right. The rate is quadratic, so differences are exact."""
    x = c.ravel().view(float)
    moving = np.repeat(np.broadcast_to(equation.n > 0, c.shape).ravel(), 2)

    def rate(x):
        return equation.rate(0.0, x.view(complex)).view(float)[moving]

    columns = [(rate(x + step) - rate(x - step)) / 2 for step in np.eye(len(x))[moving]]
    values = np.linalg.eigvals(np.transpose(columns))
    return values[np.argsort(-values.real)]


def orbit(model, initial, settle, modes=(24, 32), tol=1e-11):
    """The period of a stable orbit, and the least and greatest R of the first population.

    The run lasts for the time ``settle``, and the period is that between its last two peaks of R.
    """
    drives = [get(drive, "frequency", 0.0) for _, drive in Network(model).forcing]
    equation = Equation(model, modes, drives[0] if drives else 0.0)
    first = equation.shape[2]

    def growth(t, c):
        return (c[first].conj() * equation.rate(t, c)[first]).real

    start = equation.start(initial).ravel()
    run = solve_ivp(
        equation.rate, (0, settle), start, "DOP853", [], events=growth, rtol=tol, atol=tol
    )
    times, R = run.t_events[0], abs(run.y_events[0][-2:, first])
    return times[-1] - times[-3], R.min(), R.max()


def forced_event(model, kind, fields, modes=(16, 20)):
    """The strength of the forcing at a "fold" or a "hopf", and the frequency that is born.

    The model is one population with sine coupling, given as a dict. Its locked states are known in
    closed form from the field H that holds them: the forcing is H − K Z(H). The event
    is sought between the two ``fields``.
    """
    (drive,) = model["forcing"]

    def locked(field):
        equation = Equation(model, modes, drive["frequency"])
        c = held(equation, np.array([[field]]))
        force = field - equation.gains[0, 0, 0] * c[0, 1, 0]
        forcing = [drive | {"strength": abs(force), "phase": np.angle(force)}]
        return abs(force), Equation(model | {"forcing": forcing}, modes, drive["frequency"]), c

    def leading(field):
        return eigenvalues(*locked(field)[1:])[0]

    if kind == "fold":
        return minimize_scalar(
            lambda x: locked(x)[0], bounds=fields, options={"xatol": 1e-9}
        ).fun, 0.0
    field = brentq(lambda x: leading(x).real, *fields, xtol=1e-11)
    return locked(field)[0], abs(leading(field).imag)
