"""Figures of a run."""

import math
from typing import TYPE_CHECKING

from matplotlib.axes import Axes
from matplotlib.figure import Figure

from fpsolver.model import Model
from fpsolver.plotting.canvas import COLOURS, axes_or_new, model_title

if TYPE_CHECKING:
    from fpsolver.evolution.run import Run

# With fewer output times than this the curve has corners, so its points are marked.
_SMOOTH_POINTS = 40


def shade_forcing(ax: Axes, model: Model, start: float, end: float) -> None:
    """Shade the times at which a forcing is on."""
    for pulse in model.forcing:
        left, right = max(pulse.start, start), end if pulse.stop is None else min(pulse.stop, end)
        if left < right:
            ax.axvspan(left, right, color=COLOURS[4], alpha=0.2, lw=0)


def plot_order(run: "Run", ax: Axes | None, *, title: bool = True) -> Axes:
    ax = axes_or_new(ax)
    marker = "o" if len(run.t) < _SMOOTH_POINTS else ""
    for m in run.m:
        colour = COLOURS[len(ax.lines) % len(COLOURS)]
        label = "$R$" if m == 1 else f"$|Z_{{{m}}}|$"
        values = abs(run.moments[:, m - 1])
        ax.plot(run.t, values, marker=marker, markersize=3, color=colour, label=label)
    if len(run.t):
        shade_forcing(ax, run.model, run.t[0], run.t[-1])
    ax.set(xlabel="time $t$", ylabel="order parameter $R$", ylim=(0, 1.02))
    ax.margins(x=0.02 if marker else 0)
    if len(run.m) > 1:
        ax.legend(frameon=False)
    if title:
        ax.set_title(model_title(run.model), fontsize="medium")
    return ax


def compose(run: "Run", figure: Figure) -> None:
    """R(t), the last density, and the decay of its coefficients."""
    figure.set_size_inches(12, 3.7)
    order, density, coefficients = figure.subplots(1, 3)
    plot_order(run, order, title=False)
    # The factor keeps a bound that is rounded to two digits from falling below the error.
    error = "error not estimated" if math.isnan(run.error) else f"error ≤ {1.05 * run.error:.1e}"
    order.set_title(error + ", unfinished" * (not run.complete), fontsize="medium")
    run.final.plot(density)
    run.final.plot_coefficients(coefficients)
    coefficients.set_title("{} × {} modes".format(*run.final.coefficients.shape), fontsize="medium")
    figure.suptitle(model_title(run.model, width=90), fontsize="medium")
