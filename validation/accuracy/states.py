"""The search for stationary states, against where evolve settles from several starts."""

import time
from collections import Counter
from pathlib import Path

import numpy as np

import fpsolver as fp
from validation.claims import Claim

MODELS, QUICK_MODELS = 300, 4
# A run has settled if its moments keep this still over the last fifth, in a frame that turns.
END, STILL = 120.0, 2e-5
# It has settled on a listed state if their moments are this close.
SAME = 3e-3
# In the full check a run is given up after this many seconds of processor time.
PATIENCE = 1.0


def random_model(seed: int) -> fp.Model | fp.Network:
    """One or two populations, with up to three harmonics, and at times lags and a forcing."""
    random = np.random.default_rng([seed, 14])

    def sometimes(share, value):
        return value if random.random() < share else 0.0

    def rates():
        D, delta = (sometimes(share, 10 ** random.uniform(-1.2, -0.4)) for share in (0.6, 0.25))
        sigma = sometimes(0.5 if D or delta else 1, random.uniform(0.4, 1.2))
        gamma = sometimes(0.8 if D or delta else 1, 10 ** random.uniform(-0.5, 0.7))
        return {"gamma": gamma, "sigma": sigma, "D": D, "delta": delta}

    weights = [1.0, *random.uniform(-0.7, 1.0, random.integers(3))]
    lags = sometimes(0.7, 1.0) * random.uniform(-1.2, 1.2, len(weights))
    common = {"K": random.uniform(1.2, 4.5), "coupling": fp.Coupling(weights, lags)}
    # A forcing near the population's own frequency can lock it, however weak it is.
    frequency = -0.6 * common["K"] * np.sin(lags[0]) + random.normal(0, 0.3)
    drive = fp.Forcing(10 ** random.uniform(-1.3, 0.2), frequency, random.uniform(0, 6))
    forcing = [drive] * (random.random() < 0.35)
    if random.random() < 0.55:
        return fp.Model(**rates(), forcing=forcing, **common)
    first, offset = rates(), sometimes(0.6, random.uniform(0, 0.8))
    populations = {
        "a": fp.Population(**first, mu=offset, forcing=forcing),
        "b": fp.Population(**(first if random.random() < 0.4 else rates()), mu=-offset),
    }
    matrix = np.diag(random.uniform(0.2, 0.6, 2)) + random.uniform(-0.3, 0.6, (2, 2))
    return fp.Network(populations=populations, matrix=matrix, **common)


def starts(model, seed: int) -> list[dict]:
    """One tight cluster, a loose one, and two unequal ones, each population at its own phase.

    The phases always differ a little, since an exactly symmetric start can rest on a saddle.
    """
    random, n = np.random.default_rng([seed, 15]), np.arange(25)

    def clusters(member, variance, share, centre):
        apart = 1 - share + share * np.exp(1j * n * random.uniform(2, 4))
        moments = np.exp(1j * n * centre - variance * n * n / 2) * apart
        return fp.State(model=member, t=0.0, coefficients=moments[:, None])

    return [
        {
            name: clusters(member, variance, share, scatter * random.uniform(-np.pi, np.pi))
            for name, member in zip(model.names, model.members, strict=True)
        }
        for variance, share, scatter in ((0.1, 0, 0.01), (3, 0, 1), (0.15, 0.4, 1))
    ]


def gap(first: np.ndarray, second: np.ndarray, forced: bool) -> float:
    """Between moments shaped (population, m), after the best turn of all phases unless forced."""
    m, angle = np.arange(1, first.shape[1] + 1), 0.0
    for width in [] if forced else (np.pi, 0.03, 3e-4):
        angles = angle + np.linspace(-width, width, 301)
        gaps = abs(first * np.exp(1j * angles[:, None, None] * m) - second).max(axis=(1, 2))
        angle = angles[gaps.argmin()]
    return float(abs(first * np.exp(1j * angle * m) - second).max())


def by_population(result) -> np.ndarray:
    return np.stack([own.moments for own in result.populations.values()], axis=-2)


def settled(model, initial, patience: float) -> np.ndarray | None:
    """The moments at which a run comes to rest, if it does."""
    times = END * np.array([0.8, 0.83, 0.91, 1])
    deadline = time.process_time() + patience

    def watch(share):
        if share < 1 and time.process_time() > deadline:
            raise TimeoutError

    Z = by_population(fp.evolve(model, times, initial=initial, tol=SAME / 3, progress=watch))
    for drive in model.drives:
        Z = (
            Z
            * np.exp(-1j * drive.frequency * np.outer(times, np.arange(1, Z.shape[2] + 1)))[:, None]
        )
    return Z[-1] if all(gap(z, Z[-1], bool(model.drives)) < STILL for z in Z[:-1]) else None


def outcomes(seed: int, patience: float = np.inf) -> list[str]:
    """What became of each start of one model."""
    model, found = random_model(seed), []
    states = fp.stationary_states(model, 1e-5)
    for initial in starts(model, seed):
        try:
            Z = settled(model, initial, patience)
        except (TimeoutError, fp.ConvergenceError):
            found.append("given up")
            continue
        if Z is None:
            found.append("not settled")
            continue
        same = [s for s in states if gap(by_population(s), Z, bool(model.drives)) < SAME]
        if same:
            found.append(
                {True: "stable", None: "undecided", False: "called unstable"}[same[0].stable]
            )
        else:
            warned = any(
                "history decides" in remark for s in (states, *states) for remark in s.remarks
            )
            found.append("left to history" if warned else "missing")
    return found + ["incomplete"] * (not states.complete)


def run(quick: bool, folder: Path) -> list[Claim]:
    count, counts, start = QUICK_MODELS if quick else MODELS, Counter(), time.process_time()
    with (folder / "accuracy.states.csv").open("w", encoding="utf-8") as table:
        print("seed,outcomes", file=table)
        for seed in range(count):
            counts.update(found := outcomes(seed, np.inf if quick else PATIENCE))
            print(f"{seed},{'; '.join(found)}", file=table, flush=True)
    rested = 3 * count - counts["not settled"] - counts["given up"]

    def none(claim: str, outcome: str) -> Claim:
        return Claim(claim, "0", f"{counts[outcome]} of {rested}", not counts[outcome])

    def reported(claim: str, measured: str) -> Claim:
        return Claim(claim, "", measured, None)

    return [
        reported(f"runs that settle, from 3 starts of {count} random models", f"{rested}"),
        reported(f"runs given up after {PATIENCE:g} s, and not judged", f"{counts['given up']}"),
        none("their state is not in stationary_states, with no remark on history", "missing"),
        none("their state is called unstable", "called unstable"),
        reported("their state is listed as undecided", f"{counts['undecided']}"),
        reported(
            "their state is not listed, and a remark says that history decides",
            f"{counts['left to history']}",
        ),
        reported("searches that say they are not complete", f"{counts['incomplete']} of {count}"),
        reported("processor time", f"{time.process_time() - start:.0f} s"),
    ]
