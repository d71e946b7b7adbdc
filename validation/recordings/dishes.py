"""Intervals for dishes, on recordings simulated from particles."""

import time
import warnings
from pathlib import Path

import numpy as np

import fpsolver as fp
from fpsolver.recordings.dishes.envelopes import envelopes
from validation.claims import Claim
from validation.files import save_rows
from validation.recordings import simulated

QUANTITIES = ("period", "sigma", "gamma", "K", "K/Kc")
# The least share of 95% intervals that must cover, and the most of false findings.
COVERED, FALSE = 0.88, 0.10
REPLICATES = 3


def draw(seed: int) -> tuple[fp.Model, dict]:
    """A culture and how it is recorded. Half are uncoupled, and a fifth have no drift."""
    rng = np.random.default_rng([seed, 0])

    def between(low, high):
        return float(np.exp(rng.uniform(np.log(low), np.log(high))))

    model = fp.Model(
        mu=2 * np.pi / rng.uniform(21, 28),
        sigma=between(0.006, 0.03),
        gamma=between(0.002, 0.1) * (rng.random() > 0.2),
    )
    reduced = rng.uniform(0.1, 1.8) * (rng.random() > 0.5)
    return model.replace(K=reduced * fp.critical_coupling(model)), {
        "N": round(between(1000, 10_000)),
        "days": int(rng.integers(5, 9)),
        "dt": float(rng.choice([0.5, 1.0])),
        "scatter": between(0.02, 0.3),
        "harmonic": rng.uniform(0.1, 0.35),
        "additive": bool(rng.random() < 0.25),
    }


def trial(seed: int, replicates: int = 1, *, hold_K: bool = False) -> dict:
    model, recorded = draw(seed)
    rng = np.random.default_rng([seed, 1])
    dishes = [simulated.dish(model, rng, **recorded) for _ in range(replicates)]
    recording = fp.Recording(t=dishes[0][0], values=np.transpose([light for _, light in dishes]))
    with warnings.catch_warnings(record=True):
        fit = fp.fit(recording, replicates="all", fixed={"K": model.K} if hold_K else None)
    truth = (2 * np.pi / model.mu, model.sigma, model.gamma, model.K)
    row = {"seed": seed, "replicates": replicates, "K_held": hold_K, **recorded}
    row |= {"rhythmic": bool(fit.model), "jump": bool(fit.notes)}
    for name, true in zip(QUANTITIES, (*truth, model.K / fp.critical_coupling(model)), strict=True):
        low, high = fit.intervals[name]
        row |= {name: true, f"{name}_low": low, f"{name}_high": high}
    return row


def covers(row: dict, name: str) -> bool:
    """A dish that got no numbers counts as a miss."""
    return row["rhythmic"] and row[f"{name}_low"] <= row[name] <= row[f"{name}_high"]


def run(quick: bool, folder: Path) -> list[Claim]:
    alone, held, together, blank = (2, 1, 1, 3) if quick else (200, 100, 40, 200)
    series = {
        "Single dishes": [trial(seed) for seed in range(alone)],
        "With K held at its true value": [trial(1000 + seed, hold_K=True) for seed in range(held)],
        "Three replicates": [trial(2000 + seed, REPLICATES) for seed in range(together)],
    }
    every = [row for rows in series.values() for row in rows]
    save_rows(every, folder / "recordings_dishes.csv", digits=4)

    def share(claim: str, hits: list[bool], *, least: float = 0, most: float = 1) -> Claim:
        expected = f"≥ {least:.0%}" if least else f"≤ {most:.0%}" if most < 1 else ""
        judged = expected and not quick
        holds = bool(least <= np.mean(hits) <= most) if judged else None
        return Claim(claim, expected, f"{sum(hits)} of {len(hits)}", holds)

    claims = [
        share(f"{title}: {name} is covered", [covers(row, name) for row in rows], least=COVERED)
        for title, rows in series.items()
        for name in QUANTITIES
        if not (name == "K" and rows[0]["K_held"])
    ]
    free = [row for row in every if not row["K_held"]]
    uncoupled = [row for row in free if row["K"] == 0]
    called = [row["K_low"] > 0 for row in uncoupled]
    claims += [
        share("Uncoupled dishes are called coupled", called, most=FALSE),
        share("They are shown to be below Kc", [row["K/Kc_high"] < 1 for row in uncoupled]),
        share("Coupled dishes are called coupled", [r["K_low"] > 0 for r in free if r["K"]]),
        share("A jump is reported where there is none", [r["jump"] for r in every], most=FALSE),
        share("Noise on a trend is called rhythmic", _blanks(blank), most=0.05),
    ]
    for title, rows in series.items():
        width = np.median([row["period_high"] - row["period_low"] for row in rows])
        both = sum(row["sigma_low"] > 0 and row["sigma_high"] < np.inf for row in rows)
        found = f"{width:.2f} h; {both} of {len(rows)}"
        claims.append(
            Claim(f"{title}: median width for the period; σ has both ends", "", found, None)
        )
    return [*claims, _speed(quick)]


def _speed(quick: bool) -> Claim:
    model = fp.Model(mu=2 * np.pi / 24.5, sigma=0.012, gamma=0.01)
    t, light = simulated.dish(model, np.random.default_rng(0), N=500, dt=1 / 6)
    envelopes.cache_clear()
    seconds = []
    for _ in range(2):
        start = time.process_time()
        fp.fit(fp.Recording(t=t, values=light))
        seconds.append(time.process_time() - start)
    found = "{:.1f} s for the first, then {:.1f} s each".format(*seconds)
    holds = None if quick else seconds[0] <= 3
    return Claim(
        "CPU time for a dish of 6 days, with intervals", "≤ 3 s", found, holds, timing=True
    )


def _blanks(count: int) -> list[bool]:
    """Wells with no rhythm, whose noise is correlated over 1 to 12 h."""
    rng, t = np.random.default_rng(0), np.arange(0, 144, 0.5)
    noise = np.hstack([simulated.noise(t, 1, rng, memory) for memory in np.geomspace(1, 12, count)])
    values = simulated.with_gaps(t, simulated.trends(t, count, rng) * (1 + 0.05 * noise), rng)
    with warnings.catch_warnings(record=True):
        return (fp.fit(fp.Recording(t=t, values=values), workers=1).status == "rhythmic").tolist()
