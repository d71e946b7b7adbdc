"""A plain solver of the mean-field equation, in NumPy and SciPy. It shares no code with fpsolver.

The unknowns of population a are c[a, n, l] = E[exp(inφ) He_l(x)] / √l!, with x = (f − μ)/σ. With
the phase velocity f + Σ_m Im(H_m exp(−imφ)), they obey

    dc/dt = (inμ − Dn² − |n|Δ − γl) c + inσ (√l c[l−1] + √(l+1) c[l+1])
            + (n/2) Σ_m (H_m c[n−m] − conj(H_m) c[n+m]),          c[−n] = conj(c[n]).

A model, a forcing or a start is a dict with the keyword arguments of fpsolver's class, or any
object that has them as attributes. Nothing here chooses a resolution: compare two.
"""

from collections.abc import Mapping
from itertools import pairwise

import numpy as np
from scipy.integrate import solve_ivp
from scipy.special import ive

RESOLUTIONS = [(12, 16), (16, 24), (24, 32), (32, 48), (48, 64), (64, 96), (96, 144), (128, 192)]


def get(thing, name, default=None):
    value = thing.get(name) if isinstance(thing, Mapping) else getattr(thing, name, None)
    return default if value is None else value


class Network:
    """The parameters as arrays over the populations, and ``gains[a, b, m − 1]`` between them."""

    def __init__(self, model):
        named = get(model, "populations", {"": model})
        self.names, members = list(named), list(named.values())
        for name, default in [("gamma", 0), ("sigma", 1), ("mu", 0), ("D", 0), ("delta", 0)]:
            setattr(self, name, np.array([get(p, name, default) for p in members], float))
        shares = np.array([get(p, "share", 1.0) for p in members], float)
        self.shares, count = shares / shares.sum(), len(members)
        self.forcing = [(a, f) for a, p in enumerate(members) for f in get(p, "forcing", ())]
        matrix = np.array(get(model, "matrix", [self.shares] * count), float)
        coupling = get(model, "coupling", {})
        pairs = coupling if isinstance(coupling, list | tuple) else [[coupling] * count] * count
        harmonics = [len(get(pair, "weights", [1])) for row in pairs for pair in row]
        harmonics += [get(f, "harmonic", 1) for _, f in self.forcing]
        self.gains = np.zeros((count, count, max(harmonics)), complex)
        for a, b in np.ndindex(count, count):
            weights = np.array(get(pairs[a][b], "weights", [1]), float)
            terms = weights * np.exp(-1j * np.array(get(pairs[a][b], "lags") or 0.0))
            self.gains[a, b, : len(terms)] = get(model, "K", 0.0) * matrix[a, b] * terms

    def forcing_on(self, t):
        """The forcings whose window holds ``t``, each with its population."""

        def is_on(forcing):
            start = get(forcing, "start", 0.0)
            within = (t - start) % get(forcing, "every", np.inf)
            return t >= start and within < get(forcing, "stop", np.inf) - start

        return [(a, forcing) for a, forcing in self.forcing if is_on(forcing)]

    def edges(self, end):
        """0, ``end``, and the times between them at which a forcing switches."""
        times = []
        for _, forcing in self.forcing:
            start, every = get(forcing, "start", 0.0), get(forcing, "every")
            shifts = np.arange(0, end - start, every) if every else np.zeros(1)
            times += [*(start + shifts), *(get(forcing, "stop", np.inf) + shifts)]
        return [0.0, *sorted({t for t in times if 0 < t < end}), end]


class Equation(Network):
    """The equation for n ≤ ``modes[0]`` and l < ``modes[1]``, in a frame that turns at ``frame``.

    Slow drift carries detail to ever higher n and l, which a hard cut would send back. So the
    upper half of either range absorbs it, unless ``absorb`` is false.
    """

    def __init__(self, model, modes=(32, 48), frame=0.0, absorb=True):
        super().__init__(model)
        n_max, size = modes[0], modes[1] if self.sigma.any() else 1
        self.shape, self.frame = (len(self.names), n_max + 1, size), frame
        self.n, l = np.arange(n_max + 1)[:, None], np.arange(size)
        n = self.n
        gamma, sigma, mu, D, delta = (
            value[:, None, None] for value in (self.gamma, self.sigma, self.mu, self.D, self.delta)
        )
        self.diagonal = 1j * n * (mu - frame) - D * n**2 - delta * n - gamma * l
        self.hopping = 1j * n * sigma * np.sqrt(l[1:])
        if absorb:
            pull = abs(self.gains).sum((1, 2))
            for a, forcing in self.forcing:
                pull[a] += abs(get(forcing, "strength"))
            self.diagonal -= 2 * n * sigma * np.sqrt(size) * _ramp(l / size)
            self.diagonal -= pull[:, None, None] * n_max * _ramp(n / n_max)

    def start(self, initial):
        """c at t = 0, from one start for all or a dict of them by name.

        A start has von Mises phases, all at its ``centre`` if it has no ``concentration``, and
        Gaussian frequencies.
        """
        by_name = isinstance(initial, Mapping) and set(initial) == set(self.names)
        c, n = np.zeros(self.shape, complex), self.n[:, 0]
        for a, name in enumerate(self.names):
            start = initial[name] if by_name else initial
            kappa = get(start, "concentration")
            phases = np.exp(1j * n * get(start, "centre", 0.0))
            c[a, :, 0] = phases if kappa is None else phases * ive(n, kappa) / ive(0, kappa)
            if self.sigma[a]:
                shift = (get(start, "frequency_mean", self.mu[a]) - self.mu[a]) / self.sigma[a]
                excess = (get(start, "frequency_spread", self.sigma[a]) / self.sigma[a]) ** 2 - 1
                for l in range(1, self.shape[2]):
                    before = excess * np.sqrt(l - 1) * c[a, :, max(l - 2, 0)]
                    c[a, :, l] = (shift * c[a, :, l - 1] + before) / np.sqrt(l)
        return c

    def moments(self, c):
        """Z[a, m − 1], for the harmonics that act."""
        return c[:, 1 : self.gains.shape[2] + 1, 0]

    def field(self, t, moments, forcing=None):
        """H[a, m − 1], under the given forcings or else those that are on at ``t``."""
        H = np.einsum("abm,bm->am", self.gains, moments)
        for a, drive in self.forcing_on(t) if forcing is None else forcing:
            h = get(drive, "harmonic", 1)
            angle = (get(drive, "frequency", 0.0) - h * self.frame) * t + get(drive, "phase", 0.0)
            H[a, h - 1] += get(drive, "strength") * np.exp(1j * angle)
        return H

    def rate(self, t, flat, forcing=None):
        """dc/dt, flat like its argument, as ``solve_ivp`` takes it."""
        c = flat.reshape(self.shape)
        H = self.field(t, self.moments(c), forcing)
        top, count = H.shape[1], self.shape[1]
        wide = np.concatenate([c[:, top:0:-1].conj(), c, np.zeros_like(c[:, :top])], axis=1)
        change = self.diagonal * c
        change[..., 1:] += self.hopping * c[..., :-1]
        change[..., :-1] += self.hopping * c[..., 1:]
        for m in range(1, top + 1):
            pull = H[:, m - 1, None, None] * self.n / 2
            change += pull * wide[:, top - m : top - m + count]
            change -= pull.conj() * wide[:, top + m : top + m + count]
        return change.ravel()

    def march(self, c, times, tol=1e-12):
        """c at each of the increasing ``times``, from ``c`` at t = 0."""
        times, flat = np.asarray(times, float), c.ravel()
        states = [flat] * np.count_nonzero(times == 0)
        for begin, end in pairwise(self.edges(times[-1])):
            wanted = times[(begin < times) & (times <= end)]
            forcing = self.forcing_on((begin + end) / 2)
            path = solve_ivp(
                self.rate, (begin, end), flat, "DOP853", np.union1d(wanted, end),
                args=(forcing,), rtol=tol, atol=tol,
            ).y.T  # fmt: skip
            states += list(path[: len(wanted)])
            flat = path[-1]
        return np.reshape(states, (-1, *self.shape))


def _ramp(share):
    return np.maximum(2 * share - 1, 0) ** 6


def evolve(model, times, initial=None, modes=(32, 48), tol=1e-12, harmonic=1, absorb=True):
    """Z_harmonic[time, population] in the laboratory frame. The default start is VonMises(1)."""
    equation = Equation(model, modes, Network(model).mu.mean(), absorb)
    c = equation.start({"concentration": 1.0} if initial is None else initial)
    turn = np.exp(1j * harmonic * equation.frame * np.asarray(times, float))
    return equation.march(c, times, tol)[:, :, harmonic, 0] * turn[:, None]


def converged(model, times, initial=None, within=1e-10, largest=64):
    """Z[time, population] and its uncertainty, the change since the resolution before.

    The resolution grows until that is ``within`` what is asked, or n has reached ``largest``.
    """
    tol = max(within / 30, 1e-13)
    Z = evolve(model, times, initial, RESOLUTIONS[0], tol)
    for modes in RESOLUTIONS[1:]:
        before, Z = Z, evolve(model, times, initial, modes, tol)
        uncertainty = float(abs(Z - before).max())
        if uncertainty <= within or modes[0] >= largest:
            break
    return Z, max(uncertainty, tol)
