"""Intervals for single cells, on recordings simulated from particles"""

import time
import warnings
from pathlib import Path

import numpy as np

import fpsolver as fp
from validation.claims import Claim
from validation.files import save_rows
from validation.recordings import simulated
from validation.recordings.dishes import COVERED, FALSE, covers

QUANTITIES = ("period", "sigma", "gamma", "D", "K", "K/Kc")
# A culture like fibroblasts, but coupled at 2.6 Kc. It starts with R = 0.7.
STANDARD = fp.Model(K=0.04, sigma=0.012, gamma=0.01, D=3e-4, mu=2 * np.pi / 24.5)
# The share of its true value within which K must be found there.
WITHIN = 0.2


def draw(seed: int) -> tuple[fp.Model, dict]:
    """A culture and how it is recorded. Two in five are uncoupled; a third are joined late."""
    rng = np.random.default_rng([seed, 0])

    def between(low, high):
        return float(np.exp(rng.uniform(np.log(low), np.log(high))))

    model = fp.Model(
        mu=2 * np.pi / rng.uniform(21, 28),
        sigma=between(0.006, 0.025),
        gamma=between(0.002, 0.05) * (rng.random() > 0.15),
        D=between(1e-4, 3e-3) * (rng.random() > 0.25),
    )
    reduced = rng.uniform(0.3, 3.5) * (rng.random() > 0.4)
    return model.replace(K=reduced * fp.critical_coupling(model)), {
        "N": round(between(20, 300)),
        "days": int(rng.integers(7, 14)),
        "dt": float(rng.choice([0.5, 1.0, 2.0])),
        "scatter": between(0.1, 0.8),
        "harmonic": rng.uniform(0.1, 0.4),
        "concentration": float(rng.choice([0, 0.5, 2, 5, np.inf])),
        "skipped": float(rng.choice([0, 0, 60])),
    }


def trial(seed: int, model: fp.Model, skipped: float = 0.0, **recorded) -> dict:
    t, values = simulated.cells(model, np.random.default_rng([seed, 1]), **recorded)
    with warnings.catch_warnings(record=True):
        fit = fp.fit(fp.Recording(t=t, values=values), "cells", window=(skipped, None))
    truth = (2 * np.pi / model.mu, model.sigma, model.gamma, model.D, model.K)
    row = {"seed": seed, "cells": values.shape[1], "rhythmic": bool(fit.model)}
    for name, true in zip(QUANTITIES, (*truth, model.K / fp.critical_coupling(model)), strict=True):
        low, high = fit.intervals[name]
        row |= {name: true, f"{name}_fit": fit.values[name]}
        row |= {f"{name}_low": low, f"{name}_high": high}
    return row


def run(quick: bool, folder: Path) -> list[Claim]:
    varied, standard, blank = (1, 1, 3) if quick else (110, 30, 40)
    draws = (draw(seed) for seed in range(varied))
    series = {
        "Varied cultures": [trial(i, model, **how) for i, (model, how) in enumerate(draws)],
        "200 cells, 10 days, K = 0.04/h": [trial(1000 + i, STANDARD) for i in range(standard)],
    }
    mixed, coupled = series.values()
    save_rows(mixed + coupled, folder / "recordings_cells.csv", digits=4)

    def share(claim: str, hits: list[bool], *, least: float = 0, most: float = 1) -> Claim:
        expected = f"≥ {least:.0%}" if least else f"≤ {most:.0%}" if most < 1 else ""
        holds = bool(least <= np.mean(hits) <= most) if expected and not quick else None
        return Claim(claim, expected, f"{sum(hits)} of {len(hits)}", holds)

    claims = [
        share(f"{title}: {name} is covered", [covers(row, name) for row in rows], least=COVERED)
        for title, rows in series.items()
        for name in QUANTITIES
    ]
    ratios = np.array([row["K_fit"] / row["K"] for row in coupled])
    return [
        *claims,
        share(
            "Uncoupled cells are called coupled",
            [r["K_low"] > 0 for r in mixed if not r["K"]],
            most=FALSE,
        ),
        share("Coupled cells are called coupled", [r["K_low"] > 0 for r in mixed if r["K"]]),
        share("K = 0.04/h is told from 0", [row["K_low"] > 0 for row in coupled], least=0.95),
        share(f"It is found within {WITHIN:.0%}", list(abs(ratios - 1) < WITHIN), least=COVERED),
        Claim(
            "Its estimate over the truth",
            "",
            f"{ratios.mean():.3f} ± {ratios.std():.3f} (SD)",
            None,
        ),
        share("Noise on trends is called rhythmic", [_blank(i) for i in range(blank)], most=0.05),
        _speed(quick),
    ]


def _blank(seed: int) -> bool:
    """Cells with no rhythm, whose noise is correlated over 1 to 20 h."""
    rng = np.random.default_rng([seed, 2])
    t, N = np.arange(0, 24 * rng.integers(4, 11), 0.5), int(rng.choice([5, 20, 200]))
    noise = simulated.noise(t, N, rng, memory=20 ** rng.random())
    values = simulated.with_gaps(t, simulated.trends(t, N, rng) * (1 + 0.2 * noise), rng)
    with warnings.catch_warnings(record=True):
        return bool(fp.fit(fp.Recording(t=t, values=values), "cells").model)


def _speed(quick: bool) -> Claim:
    t, values = simulated.cells(STANDARD, np.random.default_rng(0), N=30 if quick else 300)
    start = time.process_time()
    fp.fit(fp.Recording(t=t, values=values), "cells")
    seconds = time.process_time() - start
    claim = f"Processor time for {values.shape[1]} cells over 10 days"
    return Claim(claim, "≤ 60 s", f"{seconds:.1f} s", None if quick else seconds <= 60, timing=True)
