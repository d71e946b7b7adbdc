"""Branches of eigenvalues against a parameter."""

from itertools import cycle
from typing import TYPE_CHECKING

import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure

from fpsolver.plotting.canvas import COLOURS, axes_or_new, model_title

if TYPE_CHECKING:
    from fpsolver.spectra.eigenvalue_branches import EigenvalueBranches

# Values that span more than this factor get a logarithmic axis.
_WIDE_RANGE = 100


def _draw(branches: "EigenvalueBranches", ax: Axes, part: str) -> None:
    x = branches.values
    for values, errors, colour in zip(branches.eigenvalues.T, branches.errors.T, cycle(COLOURS)):
        y, real = getattr(values, part), abs(values.imag) <= errors
        ax.plot(x, y, color=colour, ls="--", lw=1.2)
        ax.plot(x, np.where(real, y, np.nan), color=colour, lw=1.6)
    if branches.collisions.size:
        heights = getattr(branches.collision_eigenvalues, part)
        ax.plot(branches.collisions, heights, "ko", markersize=4, label="collision")
    for rank, i in enumerate(np.flatnonzero(branches.doubtful)):
        ax.axvspan(x[i - 1], x[i], color="0.9", zorder=0, label=None if rank else "doubtful step")
    ax.axhline(0, color="0.6", lw=0.8, zorder=0)
    if x.min() > 0 and x.max() > _WIDE_RANGE * x.min():
        ax.set_xscale("log")
    ax.margins(x=0)
    ax.set_xlabel({"K": "coupling $K$", "gamma": r"drift rate $\gamma$"}[branches.parameter])


def plot_growth(branches: "EigenvalueBranches", ax: Axes | None) -> Axes:
    ax = axes_or_new(ax)
    ax.plot([], [], color="0.3", lw=1.6, label="real")
    ax.plot([], [], color="0.3", ls="--", lw=1.2, label="complex")
    _draw(branches, ax, "real")
    ax.set_ylabel(r"growth rate Re $\lambda$")
    title = model_title(branches.model, omit=(branches.parameter,))
    ax.set_title(f"$n$ = {branches.n}, {title}", fontsize="medium")
    ax.legend(fontsize="small", framealpha=0.85, edgecolor="none")
    return ax


def compose(branches: "EigenvalueBranches", figure: Figure) -> None:
    figure.set_size_inches(9, 3.6)
    left, right = figure.subplots(1, 2)
    plot_growth(branches, left)
    _draw(branches, right, "imag")
    right.set_ylabel(r"frequency Im $\lambda$")
