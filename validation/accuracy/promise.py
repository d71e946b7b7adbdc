"""The true error of evolve against the error that it reports."""

from pathlib import Path

import loky
import numpy as np

import fpsolver as fp
from fpsolver.evolution.unresolved_modes import recurs
from fpsolver.plotting.canvas import COLOURS
from fpsolver.runtime.workers import ONE_THREAD
from validation import engines, plain
from validation.cases import random_case
from validation.claims import Claim
from validation.files import new_figure, save_rows
from validation.networks import Problem, random_network
from validation.transients import EXTENDED_TRANSIENTS, REFERENCE_ERROR, TRANSIENTS

# The tests use the seeds below this one.
FIRST_SEED = 1000
# The plain solver's cost rises steeply below this tolerance.
LEAST_PLAIN_TOL = 1e-6


def run(quick: bool, folder: Path) -> list[Claim]:
    groups = {}
    with loky.ProcessPoolExecutor(env=ONE_THREAD) as pool:
        for name, (row, count) in RANDOM.items():
            seeds = range(FIRST_SEED, FIRST_SEED + (2 if quick else count))
            groups[name] = list((map if quick else pool.map)(row, seeds))
    cases = TRANSIENTS[1:2] if quick else [*TRANSIENTS[:2], *EXTENDED_TRANSIENTS]
    for name, method in engines.installed().items():
        rows = groups[f"{name}, reference values"] = []
        for case in cases:
            for tol in (1e-3,) if quick else (1e-3, 1e-5, 1e-7):
                result = fp.evolve(case.model, case.t, initial=case.initial, tol=tol, **method)
                true = abs(result.Z - case.Z).max() + REFERENCE_ERROR
                rows.append(_row(case.name, tol, result.error, true))
    return report(groups, folder)


def report(groups: dict[str, list[dict]], folder: Path) -> list[Claim]:
    unjudged = sum(not row for rows in groups.values() for row in rows)
    groups = {name: [row for row in rows if row] for name, rows in groups.items() if any(rows)}
    table = [{"group": name} | row for name, rows in groups.items() for row in rows]
    save_rows(table, folder / "promise.csv", digits=3)
    _draw(groups, folder / "promise.png")
    left_out = Claim(
        "Runs left out because the plain solver had not converged", "", str(unjudged), None
    )
    return [*(_claim(name, rows) for name, rows in groups.items()), left_out]


def _row(case: str, tol: float, reported: float, true: float) -> dict:
    return {"case": case, "tol": float(tol), "reported": float(reported), "true": float(true)}


def _against_plain(seed: int, case: Problem, tol: float, modes: list[tuple[int, int]]) -> dict:
    """The plain solver's change from one of ``modes`` to the next counts against us.

    Where that never falls to a third of the reported error, there is no truth and no row.
    """
    result = fp.evolve(case.model, case.t, initial=case.initial, tol=tol)
    Z = np.inf
    for each in modes:
        before, Z = Z, plain.evolve(case.data, case.t, case.start, each, tol=tol / 300)
        if (uncertainty := abs(Z - before).max()) < result.error / 3:
            break
    else:
        return {}
    ours = np.column_stack([own.Z for own in result.populations.values()])
    return _row(f"seed {seed}", tol, result.error, abs(ours - Z).max() + uncertainty)


def network(seed: int) -> dict:
    case = random_network(seed)
    return _against_plain(seed, case, max(case.tol, LEAST_PLAIN_TOL), plain.RESOLUTIONS[:5])


def long_run(seed: int) -> dict:
    """Without drift the plain solver can afford a time in which most states settle."""
    case = random_network(seed, forced=seed % 4 == 0)
    for own in case.data.get("populations", {"": case.data}).values():
        own |= {"sigma": 0.0, "D": 0.15 + own["D"] / 3, "mu": own["mu"] / 3}
    case.t = np.linspace(0, 60, 21)[1:]
    return _against_plain(seed, case, case.tol, [(n, 1) for n in (12, 17, 24, 34, 48)])


def whole_range(seed: int) -> dict:
    """The truth is a much finer run, whose own error counts against us."""
    model, times, initial, tol = random_case(seed)
    result = fp.evolve(model, times, initial=initial, tol=tol)
    # A second harmonic under slow drift converges slowly, and more digits cost too much.
    finest = result.error / (10 if recurs(model) else 100)
    try:
        finer = fp.evolve(model, times, initial=initial, tol=finest)
    except fp.ConvergenceError:  # a large μt leaves too few digits
        finer = fp.evolve(model, times, initial=initial, tol=result.error / 3)
    true = abs(result.moments - finer.moments).max() + finer.error
    return _row(f"seed {seed}", tol, result.error, true)


RANDOM = {
    "random networks, against the plain solver": (network, 1000),
    "long runs, against the plain solver": (long_run, 80),
    "the whole range, against a finer run": (whole_range, 100),
}


def _claim(name: str, rows: list[dict]) -> Claim:
    kept = sum(row["true"] <= row["reported"] <= row["tol"] for row in rows)
    ratios = [row["true"] / row["reported"] for row in rows]
    measured = f"{kept}; true/reported has median {np.median(ratios):.2g}, most {max(ratios):.2g}"
    what = f"Runs with true error ≤ `error` ≤ `tol`: {name}"
    return Claim(what, f"all {len(rows)}", measured, kept == len(rows))


def _draw(groups: dict[str, list[dict]], path: Path) -> None:
    with new_figure(path, 5.6, 4.4) as figure:
        ax = figure.add_subplot()
        for (name, rows), colour, marker in zip(groups.items(), COLOURS, ".+1oxs", strict=False):
            points = np.array([(row["reported"], row["true"]) for row in rows])
            ax.loglog(*points.T, marker, color=colour, mfc="none", markersize=4, label=name)
        ends = np.array([1e-10, 1e-2])
        ax.plot(ends, ends, "k", lw=0.8, label="true = reported")
        ax.set(xlabel="reported error", ylabel="true error", xlim=ends)
        ax.legend(frameon=False, fontsize="small")
