"""How often ``compare`` says no when both methods are right, for networks and Cauchy noise."""

import warnings
from pathlib import Path

import numpy as np
from scipy import stats

import fpsolver as fp
from validation.claims import Claim

RATE = 0.1
LIGHT = fp.Forcing(0.8, start=0.5, stop=1, every=1.5)
ECHO = fp.Forcing(1.5, start=1, stop=1.5, harmonic=2)


def identical(**rates: float) -> fp.Population:
    return fp.Population(gamma=0, sigma=0, **rates)


def network(K: float, *populations: fp.Population, **rest: object) -> fp.Network:
    return fp.Network(K=K, populations=dict(zip("abcdefgh", populations, strict=False)), **rest)


# The model, its start, and the times.
CASES = {
    "Lorentzian": (fp.Model(K=3, gamma=0, sigma=0, delta=1), fp.VonMises(1), np.linspace(0, 4, 21)),
    "rare Cauchy jumps": (
        fp.Model(K=1, gamma=0, sigma=0, delta=1e-3),
        fp.InPhase(),
        np.geomspace(0.01, 2, 12),
    ),
    "a cycle and a second harmonic": (
        fp.Model(K=1, gamma=1, delta=0.1, forcing=[LIGHT, ECHO]),
        fp.VonMises(1),
        np.linspace(0, 4, 21),
    ),
    "a core in the light, and a shell": (
        network(
            2,
            fp.Population(gamma=0.7, mu=0.3, share=0.4, forcing=[LIGHT]),
            fp.Population(gamma=2, sigma=1.4, delta=0.1, share=0.6),
            matrix=[[0.9, 0.2], [0.7, -0.3]],
        ),
        {"a": fp.VonMises(1), "b": fp.InPhase(1)},
        np.linspace(0, 4, 21),
    ),
    "a pacemaker of share 0": (
        network(
            2, fp.Population(gamma=1, share=0), fp.Population(gamma=1), matrix=[[1, 0], [1, 0]]
        ),
        fp.VonMises(2),
        np.linspace(0, 3, 16),
    ),
    "two that do not interact": (
        network(2, fp.Population(gamma=1), fp.Population(gamma=1), matrix=np.eye(2)),
        fp.VonMises(2),
        np.linspace(0, 10, 11),
    ),
    "two that lock tightly": (
        network(1, identical(D=0.01, mu=0.3), identical(D=0.01, mu=-0.3)),
        {"a": fp.VonMises(50, 2), "b": fp.VonMises(50)},
        np.linspace(0, 5, 21),
    ),
    "two that beat": (
        network(3, identical(D=0.3, mu=1), identical(D=0.3, mu=-1), matrix=[[1, 0.2], [0.2, 1]]),
        fp.VonMises(2),
        np.linspace(0, 12, 61),
    ),
    "a mixture of eight": (
        network(3, *(fp.Population(gamma=1, mu=a / 8) for a in range(8))),
        fp.VonMises(1),
        np.linspace(0, 2, 11),
    ),
}


def false_alarms(name: str, trials: int) -> Claim:
    model, initial, times = CASES[name]
    first = fp.compare(model, times, initial=initial, N=2000, replicas=16)
    settings = {"N": {key: own.N for key, own in first.ensemble.populations.items()}}
    settings |= {"initial": initial, "dt": first.ensemble.settings["longest_step"], "replicas": 16}
    ensembles = (fp.simulate(model, times, seed=seed, **settings) for seed in range(trials))
    alarms = sum(not fp.compare(first.run, each, false_alarm=RATE).consistent for each in ensembles)
    measured = f"{alarms} of {trials}; it resolves {first.sensitivity:.1e} in R"
    holds = bool(alarms <= stats.binom.isf(1e-3, trials, RATE))
    return Claim(f"False alarms: {name}", f"at most {RATE:.0%}, but for chance", measured, holds)


def run(quick: bool, folder: Path) -> list[Claim]:
    with warnings.catch_warnings():
        warnings.filterwarnings("ignore", "the test is weak")
        return [
            false_alarms(name, 10 if quick else 60) for name in list(CASES)[: 2 if quick else None]
        ]
