"""Seeded random problems that span the range over which ``error`` is promised."""

from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

import fpsolver as fp


class Case(NamedTuple):
    model: fp.Model
    times: NDArray[np.float64]
    initial: fp.VonMises | fp.InPhase
    tol: float


def random_case(seed: int) -> Case:
    """Any units, γ/σ of 0 or 1e-3 to 1e3, −5 ≤ K/Kc ≤ 20, and at times a lag, harmonic or drive."""
    random = np.random.default_rng(seed)

    def sometimes(share: float, value: float) -> float:
        return value if random.random() < share else 0.0

    unit = 10 ** random.uniform(-2, 1)
    D = sometimes(0.4, unit * 10 ** random.uniform(-2, 0.5))
    model = fp.Model(
        gamma=sometimes(0.9, unit * 10 ** random.uniform(-3, 3)),
        sigma=sometimes(0.85 if D else 1, unit),
        mu=sometimes(0.5, 10 * unit * random.normal()),
        D=D,
    )
    Kc = fp.critical_coupling(model)
    K = Kc * random.uniform(*random.choice([(0, 2), (0, 2), (1, 5), (1, 5), (5, 20), (-5, 0)]))
    end = random.uniform(2, 20) / max(Kc, abs(K) / 3)
    weights = [1, random.uniform(-0.5, 0.5)][: 1 + (random.random() < 0.15)]
    lags = sometimes(0.25, 1) * random.uniform(-1, 1, len(weights))
    model = model.replace(K=K, coupling=fp.Coupling(weights, lags))
    if random.random() < 0.25:
        start, strength = random.uniform(0, end), Kc * random.uniform(0.1, 3)
        stop = start + random.uniform(0.01, 3) / Kc if random.random() < 0.5 else None
        frequency = model.mu + Kc * random.normal()
        drive = fp.Forcing(strength, frequency, random.uniform(0, 6), start, stop)
        model = model.replace(forcing=(drive,))
    centre, concentration = random.uniform(-3, 3), 10 ** random.uniform(-2, 1.5)
    initial = fp.InPhase(centre) if random.random() < 0.3 else fp.VonMises(concentration, centre)
    return Case(model, np.linspace(0, end, 12)[1:], initial, 10.0 ** -random.integers(4, 9))
