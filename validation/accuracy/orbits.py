"""Orbits of random models: the right state, with a true error."""

from pathlib import Path

import numpy as np

import fpsolver as fp
from validation.claims import Claim
from validation.reduced_orbits import exact_beside, flow

# Ott and Antonsen's equation is followed this long, and must then be this close to what was found.
LONG, CLOSE = 1000.0, 1e-3


def random_model(seed: int, *, drifting: bool) -> tuple[fp.Network, dict[str, fp.InPhase]]:
    """One or two populations that are apt to oscillate, with no, steady or repeating forcing."""
    rng = np.random.default_rng(seed)
    strength, frequency = rng.uniform(0.2, 1.5), rng.uniform(-2, 2)
    drives = [
        (),
        fp.Forcing(strength, frequency),
        fp.Forcing(2 * strength, frequency, stop=1, every=2.5),
    ]
    kind = seed % 3
    count = 2 if kind == 0 else int(rng.integers(1, 3))
    populations = {}
    for a in range(count):
        spread = {"gamma": 0, "sigma": 0, "delta": rng.uniform(0.3, 0.9)}
        if drifting:
            spread = {"gamma": 10 ** rng.uniform(-1, 1), "sigma": rng.uniform(0.5, 1)}
        mu = (-1) ** a * rng.uniform(1, 2) * (count - 1) + frequency * (kind == 2)
        populations["ab"[a]] = fp.Population(mu=mu, forcing=drives[kind], **spread)
    matrix = np.eye(count) * 0.4 + rng.uniform(0.2, 0.6, (count, count))
    coupling = fp.Coupling(lags=(rng.uniform(-0.6, 0.6),))
    model = fp.Network(
        K=rng.uniform(2, 3.5), populations=populations, matrix=matrix, coupling=coupling
    )
    return model, {name: fp.InPhase(rng.uniform(-3, 3)) for name in populations}


def lorentzian(seed: int) -> tuple[str, bool, float]:
    """What was found, whether the reduced equation does the same, and true error over ``error``."""
    model, initial = random_model(seed, drifting=False)
    z = flow(model, np.exp([1j * start.centre for start in initial.values()]), 0, LONG, tol=1e-7)[0]
    try:
        orbit = fp.orbit(model, initial, tol=10.0 ** -(5 + seed % 4), count=4)
    except fp.ConvergenceError as error:
        repeating = any(drive.every for drive in model.drives)
        sizes = [
            abs(flow(model, z, LONG, span)[0]) for span in ((2.5, 5) if repeating else (1, 1.7))
        ]
        still = bool(abs(sizes - abs(z)).max() < 1e-5)
        steady = "settles on a steady" in str(error)
        return "steady" if steady else "neither", steady == still, 0.0
    period, multipliers = exact_beside(orbit)
    R = np.array([own.R for own in orbit.run.populations.values()]).T
    right = abs(R - abs(z)).max(axis=1).min() < CLOSE + abs(np.diff(R, axis=0)).max()
    ratios = [abs(period - orbit.period) / orbit.error]
    for value in multipliers[
        (abs(multipliers - 1) > 1e-5) & (abs(multipliers) > abs(orbit.multipliers[-1]) * 0.999)
    ]:
        index = abs(orbit.multipliers - value).argmin()
        ratios.append(abs(orbit.multipliers[index] - value) / orbit.multiplier_errors[index])
    return "orbit", bool(right and orbit.stable), max(ratios)


def drifting(seed: int) -> float | None:
    """True error over ``error``, by a second solution with a hundredth of that error."""
    model, initial = random_model(seed, drifting=True)
    try:
        orbit = fp.orbit(model, initial, tol=1e-5, count=1)
    except fp.ConvergenceError:
        return None
    finer = fp.orbit(model, orbit, tol=max(orbit.error / 100, 1e-9), count=1)
    names = ("period", "population_R_min", "population_R_max")
    return max(np.max(abs(getattr(orbit, n) - getattr(finer, n))) for n in names) / orbit.error


def run(quick: bool, folder: Path) -> list[Claim]:
    kinds, right, ratios = zip(*map(lorentzian, range(2 if quick else 30)), strict=True)
    counts = ", ".join(f"{kinds.count(kind)} {kind}" for kind in sorted(set(kinds)))
    claims = [
        Claim(
            "A Lorentzian model does what Ott and Antonsen's equation does from the same start",
            "every time",
            f"{sum(right)} of {len(right)} ({counts})",
            all(right),
        ),
        Claim(
            "True error over reported error, of its period and multipliers",
            "≤ 1",
            f"at most {max(ratios):.2g}",
            bool(max(ratios) <= 1),
        ),
    ]
    if not quick:
        found = [ratio for seed in range(100, 110) if (ratio := drifting(seed)) is not None]
        measured = f"at most {max(found):.2g}, in {len(found)} orbits"
        claims.append(
            Claim(
                "The same for the period and the range of R, with drift",
                "≤ 1",
                measured,
                bool(max(found) <= 1),
            )
        )
    return claims
