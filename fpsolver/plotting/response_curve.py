"""Figures of a response curve."""

from typing import TYPE_CHECKING

import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from numpy.typing import NDArray

from fpsolver.plotting.canvas import axes_or_new, colour, legend, literal, model_title

if TYPE_CHECKING:
    from fpsolver.studies.response_curve import ResponseCurve


def _draw(
    ax: Axes, curve: "ResponseCurve", values: NDArray[np.float64], label: str, style: str = "o-"
) -> None:
    """Points on one turn, joined all the way round except where an angle wraps."""
    phase = curve.phase % (2 * np.pi)
    order = np.argsort(phase)
    x, y = phase[order], values[order]
    gaps = np.diff(x, append=x[0] + 2 * np.pi)
    if gaps[-1] <= 1.01 * gaps[:-1].max(initial=0):
        x, y = np.append(x, x[0] + 2 * np.pi), np.append(y, y[0])
    wraps = 1 + np.flatnonzero(abs(np.diff(y)) > np.pi)
    own = colour(len(ax.get_legend_handles_labels()[1]))
    x, y = np.insert(x, wraps, np.nan), np.insert(y, wraps, np.nan)
    ax.plot(x, y, style, markersize=3, color=own, label=label, clip_on=False)
    ax.axhline(0, color="0.7", lw=0.6, zorder=0)
    ax.set_xticks(np.linspace(0, 2 * np.pi, 5), ["0", r"$\pi/2$", r"$\pi$", r"$3\pi/2$", r"$2\pi$"])
    ax.set(xlim=(0, 2 * np.pi), xlabel=r"mean phase $\psi$ as the pulse begins")


def _draw_populations(ax: Axes, curve: "ResponseCurve", field: str) -> None:
    if curve.population_shift is not None:
        for name, own in curve.populations.items():
            _draw(ax, curve, getattr(own, field), literal(name), ".--")
        legend(ax)


def _title(curve: "ResponseCurve") -> str:
    pulse = curve.settings["pulse"]
    length = pulse["stop"] - pulse["start"]
    title = f"{model_title(curve.model)}; pulse of {pulse['strength']:.3g} for {length:.3g}"
    title += f" in harmonic {pulse['harmonic']}" if "harmonic" in pulse else ""
    names = curve.settings.get("populations")
    return f"{title} on {literal(', '.join(names))}" if names else title


def _when(curve: "ResponseCurve") -> str:
    wait = curve.settings["wait"]
    return "lasting" if wait is None else f"{wait:.4g} after the pulse"


def plot_shift(curve: "ResponseCurve", ax: Axes | None) -> Axes:
    ax = axes_or_new(ax)
    _draw(ax, curve, curve.shift, _when(curve) if curve.population_shift is None else "whole")
    _draw_populations(ax, curve, "shift")
    ax.set_ylabel(rf"shift $\Delta\psi$ (rad), {_when(curve)}")
    ax.set_title(_title(curve), fontsize="medium")
    return ax


def plot_amplitude(curve: "ResponseCurve", ax: Axes | None) -> Axes:
    ax = axes_or_new(ax)
    _draw(ax, curve, curve.R_change, "as the pulse ends")
    _draw_populations(ax, curve, "R_change")
    if curve.settings["wait"]:
        _draw(ax, curve, curve.lasting_R_change, _when(curve))
    ax.set_ylabel(rf"change $\Delta R$, from $R$ = {curve.R_before:.3g}")
    legend(ax)
    ax.set_title(_title(curve), fontsize="medium")
    return ax


def compose(curve: "ResponseCurve", figure: Figure) -> None:
    figure.set_size_inches(9, 3.6)
    for draw, ax in zip((plot_shift, plot_amplitude), figure.subplots(1, 2), strict=True):
        draw(curve, ax).set_title("")
    figure.suptitle(_title(curve), fontsize="medium")
