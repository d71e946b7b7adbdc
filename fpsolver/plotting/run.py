"""Figures of a run."""

import math
from itertools import pairwise
from typing import TYPE_CHECKING

from matplotlib.axes import Axes
from matplotlib.figure import Figure

from fpsolver.model import System
from fpsolver.model.forcing import switches
from fpsolver.plotting.canvas import COLOURS, axes_or_new, colour, legend, literal, model_title

if TYPE_CHECKING:
    from fpsolver.evolution.run import Run

# With fewer output times than this the curve has corners, so its points are marked.
_SMOOTH_POINTS = 40
# More cycles than this are too narrow to see, and are shaded as one.
_MOST_CYCLES = 200
# A network's figure shows the density in (φ, f) of this many populations at most.
_MOST_PANELS = 3


def shade_forcing(ax: Axes, model: System, start: float, end: float) -> None:
    """Shade the times at which a forcing is on."""
    windows = set()
    for drive in dict.fromkeys(model.drives):
        if drive.every and end - max(start, drive.start) > _MOST_CYCLES * drive.every:
            windows.add((max(start, drive.start), end))
            continue
        edges = pairwise([start, *switches([drive], start, end), end])
        windows |= {(a, b) for a, b in edges if a < b and drive.is_on((a + b) / 2)}
    for left, right in sorted(windows):
        ax.axvspan(left, right, color=COLOURS[4], alpha=0.2, lw=0)


def plot_order(run: "Run", ax: Axes | None, *, title: bool = True) -> Axes:
    ax = axes_or_new(ax)
    marker = "o" if len(run.t) < _SMOOTH_POINTS else ""
    if run.population_moments is None:
        curves = {"$R$" if m == 1 else f"$|Z_{{{m}}}|$": abs(run.moments[:, m - 1]) for m in run.m}
    else:
        curves = {literal(name): own.R for name, own in run.populations.items()}
    for label, values in curves.items():
        ax.plot(run.t, values, marker=marker, ms=3, color=colour(len(ax.lines)), label=label)
    if run.population_moments is not None:
        ax.plot(run.t, run.R, "k--", marker=marker, ms=3, lw=1.2, label="all together")
    if len(run.t):
        shade_forcing(ax, run.model, run.t[0], run.t[-1])
    ax.set(xlabel="time $t$", ylabel="order parameter $R$", ylim=(0, 1.02))
    ax.margins(x=0.02 if marker else 0)
    if len(curves) > 1:
        legend(ax)
    if title:
        ax.set_title(model_title(run.model), fontsize="medium")
    return ax


def compose(run: "Run", figure: Figure) -> None:
    """R(t), and the last density: with its coefficients, or else with that of each population."""
    final = run.final
    if run.population_moments is None:
        figure.set_size_inches(12, 3.7)
        order, density, coefficients = figure.subplots(1, 3)
        final.parts[0].plot_coefficients(coefficients)
        modes = "{} × {} modes".format(*final.parts[0].coefficients.shape)
        coefficients.set_title(modes, fontsize="medium")
    else:
        spread = [(name, part) for name, part in final.populations.items() if part.model.sigma]
        shown = spread if len(spread) <= _MOST_PANELS else []
        figure.set_size_inches(4 * (2 + len(shown)), 3.7)
        order, density, *panels = figure.subplots(1, 2 + len(shown))
        for ax, (name, part) in zip(panels, shown, strict=True):
            part.plot(ax)
            ax.set_title(f"{literal(name)}, {ax.get_title()}", fontsize="medium")
    plot_order(run, order, title=False)
    # The factor keeps a bound that is rounded to two digits from falling below the error.
    error = "error not estimated" if math.isnan(run.error) else f"error ≤ {1.05 * run.error:.1e}"
    order.set_title(error + ", unfinished" * (not run.complete), fontsize="medium")
    final.plot(density)
    figure.suptitle(model_title(run.model, width=90), fontsize="medium")
