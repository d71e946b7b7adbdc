"""Time against true error, for every way of solving the main job."""

from collections.abc import Callable
from functools import partial
from pathlib import Path

import numpy as np

import fpsolver as fp
from fpsolver.plotting.canvas import COLOURS
from validation import engines
from validation.benchmarks import numpy_script
from validation.claims import Claim, best_times
from validation.files import new_figure, save_rows
from validation.transients import TRANSIENTS

CASE = TRANSIENTS[0]
Work = Callable[[], np.ndarray]


def run(quick: bool, folder: Path) -> list[Claim]:
    times = np.array(CASE.t[:1] if quick else CASE.t, float)
    fp.evolve(CASE.model, times)
    claims, rows = [], []
    for name, works in _methods(times, quick).items():
        for work in works[: 1 if quick else None]:
            found: list[np.ndarray] = []
            (seconds,) = best_times(lambda w=work, f=found: f.append(w()), repeats=1)
            if seconds < 1 and not quick:
                (seconds,) = best_times(work, repeats=3)
            error = float(abs(found[0] - CASE.Z[: len(times)]).max())
            rows.append({"method": name, "error": error, "seconds": seconds})
        reached = [row["seconds"] for row in rows if row["method"] == name and row["error"] <= 1e-8]
        measured = f"{min(reached):.3g} s" if reached else "not reached"
        claims.append(Claim(f"Least time for a true error of 1e-8: {name}", "", measured, None))
    save_rows(rows, folder / "work_precision.csv", digits=3)
    _draw(rows, folder / "work_precision.png")
    return claims


def _methods(times: np.ndarray, quick: bool) -> dict[str, list[Work]]:
    """Each of evolve's times includes its choice of resolution and its error estimate."""

    def evolve(tol: float, method: dict) -> np.ndarray:
        return fp.evolve(CASE.model, times, tol=tol, **method).Z

    def particles(N: int) -> np.ndarray:
        return fp.simulate(CASE.model, times, N=N, threads=1).Z[0]

    methods: dict[str, list[Work]] = {}
    for name, method in engines.installed().items():
        digits = range(2, 12) if name in engines.NATIVE else (2, 4, 6, 8)
        methods[name] = [partial(evolve, 10.0**-digit, method) for digit in digits]
    script = partial(numpy_script.solve, CASE.model.K, CASE.model.gamma, times)
    methods["plain NumPy, DOP853"] = [
        partial(script, numpy_script.Settings(size, size, tol))
        for size, tol in ((10, 1e-4), (15, 1e-5), (20, 1e-6), (25, 1e-6), (30, 1e-8), (35, 1e-10))
    ]
    if engines.has_dedalus() and not quick:
        from validation.benchmarks.dedalus_script import Script

        methods["plain Dedalus script"] = [lambda: Script().run(times)]
    methods["particles, one run"] = [partial(particles, 10**power) for power in (3, 4, 5, 6)]
    particles(10)
    return methods


def _draw(rows: list[dict], path: Path) -> None:
    with new_figure(path, 7.2, 4) as figure:
        ax = figure.add_subplot()
        for name, colour in zip(dict.fromkeys(r["method"] for r in rows), COLOURS, strict=False):
            points = [(row["error"], row["seconds"]) for row in rows if row["method"] == name]
            ax.loglog(*np.transpose(points), "o-", markersize=4, color=colour, label=name)
        ax.set(xlabel="true error of $Z$", ylabel="seconds")
        ax.set_title(r"$K$ = 2, $\gamma$ = 1, $t$ = 1…20", fontsize="medium")
        figure.legend(loc="outside right center", frameon=False)
