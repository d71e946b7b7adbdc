"""Convergence of the three discretisations, in the resolution and in the time step."""

from pathlib import Path

import numpy as np
from matplotlib.axes import Axes

import fpsolver as fp
from fpsolver.plotting.canvas import COLOURS
from validation import engines
from validation.claims import Claim
from validation.files import new_figure, save_rows
from validation.transients import TRANSIENTS

CASE = TRANSIENTS[0]
# A short step leaves the error of the resolution alone, down to about 1e-12.
SHORT_STEP = 1 / 256
# With few Fourier modes the step is not limited by stability, so the order shows until rounding
# hides it, below a step of 1/64. The size puts Chebyshev's walls where the density is negligible.
FEW_MODES = (7, 48)


def run(quick: bool, folder: Path) -> list[Claim]:
    times = CASE.t[:1] if quick else CASE.t[:5]
    sizes, least = ((8, 16, 32), 1e-4) if quick else ((8, 16, 24, 32, 48, 64, 80), 1e-10)
    steps = 1 / np.array([32, 64] if quick else [8, 16, 32, 64])
    claims, rows = [], []
    for name, method in engines.installed().items():

        def Z(modes: tuple[int, int], dt: float, method: dict = method) -> np.ndarray:
            return fp.evolve(CASE.model, times, modes=modes, dt=dt, **method).Z

        dt = 4 * SHORT_STEP if quick else SHORT_STEP
        in_size = [abs(Z((size // 2, size), dt) - CASE.Z[: len(times)]).max() for size in sizes]
        limit = Z(FEW_MODES, steps[-1] / 4)
        in_step = [abs(Z(FEW_MODES, dt) - limit).max() for dt in steps]
        order = np.log2(in_step[-2] / in_step[-1])
        what = f"{name}: error of Z at {sizes[-1] // 2 + 1} × {sizes[-1]} modes"
        claims += [
            Claim(what, f"< {least:g}", f"{in_size[-1]:.1e}", bool(in_size[-1] < least)),
            Claim(f"{name}: order in time", "5 ± 0.4", f"{order:.2f}", bool(abs(order - 5) < 0.4)),
        ]
        for varied, values, errors in (("size", sizes, in_size), ("dt", steps, in_step)):
            rows += [
                {"method": name, "varied": varied, "value": float(value), "error": float(error)}
                for value, error in zip(values, errors, strict=True)
            ]
    save_rows(rows, folder / "convergence.csv", digits=3)
    with new_figure(folder / "convergence.png", 8, 3.4) as figure:
        left, right = figure.subplots(1, 2, sharey=True)
        _draw(left, [row for row in rows if row["varied"] == "size"])
        _draw(right, [row for row in rows if row["varied"] == "dt"])
        right.loglog(steps, 0.3 * steps**5, "k:", label="slope 5")
        left.set(xlabel="functions of $f$, with half as many Fourier modes", ylabel="error of $Z$")
        right.set(xlabel="time step")
        right.set_xticks(steps, [f"1/{1 / step:.0f}" for step in steps])
        right.set_xticks([], minor=True)
        right.legend(frameon=False)
        figure.suptitle(rf"$K$ = 2, $\gamma$ = 1, $t \leq$ {times[-1]}", fontsize="medium")
    return claims


def _draw(ax: Axes, rows: list[dict]) -> None:
    names = dict.fromkeys(row["method"] for row in rows)
    for name, colour, marker in zip(names, COLOURS, "oxs", strict=False):
        points = [(row["value"], row["error"]) for row in rows if row["method"] == name]
        ax.semilogy(*np.transpose(points), marker=marker, mfc="none", color=colour, label=name)
