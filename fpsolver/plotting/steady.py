"""Figures of one stationary state."""

from typing import TYPE_CHECKING

import numpy as np
from matplotlib.axes import Axes
from numpy.typing import NDArray

from fpsolver.plotting.canvas import COLOURS, axes_or_new, model_title

if TYPE_CHECKING:
    from fpsolver.steady.result import Steady

_DIAGONAL = "uncoupled"


def plot_steady(steady: "Steady", ax: Axes | None) -> Axes:
    ax = steady.state.plot(ax)
    warning = ax.get_title().partition(",")[2]
    ax.set_title(f"$R$ = {steady.R:.6g}{',' if warning else ''}{warning}", fontsize="medium")
    return ax


def plot_velocity(
    steady: "Steady",
    f: NDArray[np.float64],
    values: NDArray[np.float64],
    errors: NDArray[np.float64],
    ax: Axes | None,
) -> Axes:
    """The curve, in a band as wide as its error."""
    ax = axes_or_new(ax)
    if not any(line.get_label() == _DIAGONAL for line in ax.lines):
        ax.plot(f, f, color="0.6", lw=0.8, ls="--", label=_DIAGONAL)
    colour = COLOURS[(len(ax.lines) - 1) % len(COLOURS)]
    ax.plot(f, values, color=colour, label=model_title(steady.model, width=30))
    ax.fill_between(f, values - errors, values + errors, color=colour, alpha=0.25, lw=0)
    ax.margins(x=0)
    ax.set(xlabel="frequency $f$", ylabel=r"mean phase velocity $\langle\dot\varphi\rangle$")
    ax.legend(frameon=False, fontsize="small", loc="upper left")
    return ax
