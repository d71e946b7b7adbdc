"""Recordings made from particles, with the faults of real ones. Times are in hours.

The particles are stepped here, in plain NumPy, so that the fits are judged by other code than
their own.
"""

import numpy as np
from scipy.signal import lfilter

# Hours. Heun's step is then exact to 1e-3 for rates up to 0.2/h.
STEP = 0.5


def phases(model, t, N, rng, concentration=np.inf):
    """The phase of each of N oscillators at ``t``, from a von Mises start at time 0."""
    f = model.sigma * rng.standard_normal(N)
    phi = np.zeros(N) if np.isinf(concentration) else rng.vonmises(0, concentration, N)

    def pull(phi):
        if not model.K:
            return 0.0
        cos, sin = np.cos(phi), np.sin(phi)
        return model.K * (sin.mean() * cos - cos.mean() * sin)

    history = np.empty((len(t), N))
    for row, span in enumerate(np.diff(t, prepend=0.0)):
        count = int(np.ceil(span / STEP - 1e-9))
        for _ in range(count):
            dt = span / count
            kept = np.exp(-model.gamma * dt)
            later = kept * f + model.sigma * np.sqrt(1 - kept**2) * rng.standard_normal(N)
            free = (f + later) * dt / 2 + np.sqrt(2 * model.D * dt) * rng.standard_normal(N)
            first = pull(phi)
            phi, f = phi + free + (first + pull(phi + free + first * dt)) * dt / 2, later
        history[row] = phi
    return history + model.mu * np.asarray(t)[:, None]


def waveform(phi, harmonic):
    """A cosine with a share ``harmonic`` of the second harmonic, and a little of the third."""
    return np.cos(phi) + harmonic * np.cos(2 * phi + 0.7) + harmonic**2 * np.cos(3 * phi + 1.9)


def noise(t, count, rng, memory):
    """Columns of unit variance: half white, half correlated over ``memory`` hours."""
    kept = np.exp(-(t[1] - t[0]) / memory)
    kicks = rng.standard_normal((len(t), count))
    kicks[1:] *= np.sqrt(1 - kept**2)
    return (lfilter([1], [1, -kept], kicks, axis=0) + rng.standard_normal(kicks.shape)) / np.sqrt(2)


def trends(t, count, rng):
    """Positive baselines that mostly fall, by up to a factor of 3, and bend."""
    x = (t / t[-1])[:, None]
    slope, bend, turn = rng.uniform((-1.1, 0, 0), (0.3, 0.15, 2 * np.pi), (count, 3)).T
    return np.exp(slope * x + bend * np.sin(1.5 * np.pi * x + turn))


def with_gaps(t, values, rng):
    """``values`` less 2% of the points, and less one stretch of up to 10 h in each column."""
    begin = rng.uniform(t[0], t[-1], values.shape[1])
    inside = (t[:, None] > begin) & (t[:, None] < begin + rng.uniform(2, 10, begin.size))
    return np.where(inside | (rng.random(values.shape) < 0.02), np.nan, values)


def dish(model, rng, *, N=5000, days=6, dt=0.5, scatter=0.05, harmonic=0.25, additive=False):
    """The light of N cells that start in phase. ``scatter`` is noise over the first amplitude.

    The trend scales the rhythm, or with ``additive`` lies under it.
    """
    t = np.arange(0, 24 * days, dt)
    brightness = rng.lognormal(0, 0.5, N)
    phi = phases(model, t, N, rng) + rng.uniform(0, 2 * np.pi)
    rhythm = waveform(phi.astype(np.float32), harmonic) @ brightness / brightness.sum()
    signal = 0.5 * (rhythm[:, None] + scatter * noise(t, 1, rng, memory=2.5))
    trend = trends(t, 1, rng)
    values = 1000 * (trend + signal if additive else trend * (1 + signal))
    return t, with_gaps(t, values, rng)[:, 0]


def cells(model, rng, *, N=200, days=10, dt=0.5, scatter=0.5, harmonic=0.25, concentration=2.0):
    """The light of each of N cells. ``scatter`` is noise over the amplitude."""
    t = np.arange(0, 24 * days, dt)
    rhythm = waveform(phases(model, t, N, rng, concentration), harmonic)
    signal = rng.uniform(0.3, 0.7, N) * (rhythm + scatter * noise(t, N, rng, memory=2.5))
    return t, with_gaps(t, rng.lognormal(3, 0.5, N) * trends(t, N, rng) * (1 + signal), rng)
