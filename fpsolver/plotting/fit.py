"""Figures of a fit to a recording."""

from __future__ import annotations

import math
from typing import TYPE_CHECKING

import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from matplotlib.lines import Line2D
from matplotlib.ticker import MaxNLocator

from fpsolver.plotting.canvas import COLOURS, axes_or_new, colour, legend, literal
from fpsolver.recordings.estimate import LEVEL, QUANTITIES
from fpsolver.recordings.summary import bounded, triples

if TYPE_CHECKING:
    from fpsolver.recordings.result import Fit

_LABELS = {
    "period": "period (h)",
    "sigma": r"spread $\sigma$ (rad/h)",
    "gamma": r"drift $\gamma$ (1/h)",
    "D": "phase noise $D$ (1/h)",
    "K": "coupling $K$ (1/h)",
    "K/Kc": "$K/K_c$",
}
# More curves than this get a panel each, up to the wells of the largest usual plate.
_OVERLAID, _MOST_PANELS = 4, 384
_DATA, _FIT, _RESIDUAL, _PALE = "0.45", COLOURS[1], COLOURS[5], "#B8D8EA"
# The top of a profile's axes.
_HIGHEST = 8.0


def plot_fit(fit: Fit, ax: Axes | None) -> Axes:
    ax = axes_or_new(ax)
    count, cells = len(fit.curve_names), fit.settings["kind"] == "cells"
    if count > _OVERLAID:
        return _panels(fit, ax)
    for i, name in enumerate(fit.curve_names):
        dots, line = (_DATA, _FIT) if count == 1 else (colour(i), colour(i))
        labels: tuple[str | None, ...]
        labels = ("data", "fit", "baseline") if count == 1 else (None, literal(name), None)
        if cells:
            labels = ("the cells", "the fitted model", None)
        ax.plot(fit.t, fit.observed[:, i], ".", ms=2, color=dots, alpha=0.6, label=labels[0])
        if np.isfinite(fit.fitted[:, i]).any():
            ax.plot(fit.t, fit.fitted[:, i], color=line, lw=1.2, label=labels[1])
        elif count > 1:
            ax.plot([], [], ".", color=dots, label=f"{labels[1]} (not fitted)")
        if np.isfinite(fit.baseline[:, i]).any():
            ax.plot(fit.t, fit.baseline[:, i], "--", color=line, lw=0.7, label=labels[2])
    ax.set(xlabel="time (h)", ylabel="synchrony $R$" if cells else "light")
    if cells:
        ax.set_ylim(0, 1.02)
    legend(ax)
    return ax


def plot_residuals(fit: Fit, ax: Axes | None) -> Axes:
    ax, residuals = axes_or_new(ax), fit.observed - fit.fitted
    for i, residual in enumerate(residuals.T):
        ax.plot(fit.t, residual, lw=0.6, color=colour(i) if residuals.shape[1] > 1 else _DATA)
    ax.axhline(0, color="k", lw=0.6)
    ax.set(xlabel="time (h)", ylabel="data − fit")
    return ax


def plot_profile(fit: Fit, name: str, ax: Axes | None) -> Axes:
    ax, column = axes_or_new(ax), QUANTITIES.index(name)
    x, deviance = fit.profile_value[:, column], fit.profile_deviance[:, column]
    ax.plot(x.T, deviance.T, color=COLOURS[0], lw=1.2, alpha=max(0.15, len(fit) ** -0.4))
    ax.axhline(LEVEL, color="k", ls=":", lw=0.8)
    positive = x[x > 0]
    if positive.size and positive.max() > 20 * np.quantile(positive, 0.2):
        if (x <= 0).any() or positive.min() < np.quantile(positive, 0.2) / 10:
            ax.set_xscale("symlog", linthresh=10 ** round(np.log10(np.quantile(positive, 0.2))))
            ax.set_xlim(left=min(0, np.nanmin(x)))
        else:
            ax.set_xscale("log")
    else:
        ax.xaxis.set_major_locator(MaxNLocator(3))
        ax.xaxis.set_major_formatter("{x:.5g}")
    if len(fit) == 1:
        limits, (low, high) = ax.get_xlim(), fit.intervals[name]
        if positive.size:
            ax.axvspan(
                max(low, limits[0]), min(high, limits[1]), color=COLOURS[0], alpha=0.12, lw=0
            )
        ax.set_xlim(limits)
        ax.set_title(bounded(triples(fit)[name]), fontsize="small")
    ax.set(xlabel=_LABELS[name], ylabel="worse fit (deviance)", ylim=(-0.2, _HIGHEST))
    return ax


def compose(fit: Fit, figure: Figure) -> None:
    count = min(len(fit.curve_names), _MOST_PANELS)
    names = [n for i, n in enumerate(QUANTITIES) if np.isfinite(fit.profile_value[:, i]).any()]
    width, heights = 11.0, [3.8]
    if count > _OVERLAID:
        columns = _columns(count)
        width, heights = max(width, 1.25 * columns), [0.5 + 0.95 * math.ceil(count / columns)]
    heights += [2.2] * bool(names) * (1 + (len(fit) > 1))
    figure.set_size_inches(width, sum(heights) + 0.4)
    parts = figure.subfigures(len(heights), squeeze=False, height_ratios=heights)[:, 0]
    if count > _OVERLAID or not fit.model:
        plot_fit(fit, parts[0].add_subplot())
    else:
        above, below = parts[0].subplots(2, sharex=True, height_ratios=(3, 1))
        plot_fit(fit, above).set_xlabel("")
        plot_residuals(fit, below)
    if len(fit) == 1:
        figure.suptitle(f"{literal(fit.names[0][:80])}: {fit.status[0]}")
    if not names:
        return
    profiles = parts[-1].subplots(1, len(names), sharey=True, squeeze=False)[0]
    for name, ax in zip(names, profiles, strict=True):
        plot_profile(fit, name, ax).label_outer()
    parts[-1].suptitle("Values whose profile is below the dotted line fit the data", size="medium")
    if len(fit) > 1:
        for name, ax in zip(names, parts[1].subplots(1, len(names), squeeze=False)[0], strict=True):
            _intervals(fit, name, ax)
        title = "95% intervals. The pale ones have no upper bound"
        parts[1].suptitle(title, size="medium")


def _columns(count: int) -> int:
    return 4 if count <= 16 else 8 if count <= 96 else 16


def _panels(fit: Fit, ax: Axes) -> Axes:
    """Every trace in one set of axes, as hundreds of axes would take a minute to lay out."""
    count = min(len(fit.curve_names), _MOST_PANELS)
    columns = _columns(count)
    for i in range(count):
        level, left = divmod(i, columns)
        row, data, fitted = fit.curve_row[i], fit.observed[:, i], fit.fitted[:, i]
        x = left + 0.04 + 0.92 * (fit.t - fit.t[0]) / np.ptp(fit.t)
        if (seen := data[np.isfinite(data)]).size:
            low, high = np.quantile(seen, [0.002, 0.998])
            scale = 0.58 / ((high - low) or 1)
            for y, shade in ((data, _DATA), (fitted, _FIT)):
                ax.plot(x, (0.18 + scale * (y - low)).clip(0.03, 0.8) - level, color=shade, lw=0.7)
            residual = (0.1 + scale * (data - fitted)).clip(0, 0.5)
            ax.plot(x, residual - level, color=_RESIDUAL, lw=0.5)
        name, room = str(fit.curve_names[i]), 40 if columns == 4 else 22
        name = name if len(name) <= room else "…" + name[1 - room :]
        ax.text(left + 0.04, 0.84 - level, f"{row + 1}. {literal(name)}", size=6.5)
        if not np.isfinite(fitted).any():
            status = "left out" if np.isfinite(fit.estimate[row, 0]) else fit.status[row]
            ax.text(left + 0.96, 0.05 - level, status, size=6.5, color=_FIT, ha="right")
    shown = "" if count == len(fit.curve_names) else f"The first {count} traces. "
    title = f"{shown}Each panel runs from {fit.t[0]:.4g} to {fit.t[-1]:.4g} h, on its own scale"
    keys = {"data": _DATA, "fit": _FIT, "data − fit": _RESIDUAL}
    ax.legend(
        [Line2D([], [], color=shade) for shade in keys.values()],
        list(keys),
        title=title,
        loc="lower center",
        bbox_to_anchor=(0.5, 1),
        ncols=3,
        frameon=False,
        fontsize="small",
    )
    ax.set(xlim=(0, columns), ylim=(1 - math.ceil(count / columns), 1))
    ax.set_axis_off()
    return ax


def _intervals(fit: Fit, name: str, ax: Axes) -> None:
    """Each row's interval, with a dot for its value if both ends are known."""
    column, rows = QUANTITIES.index(name), np.arange(1, len(fit) + 1)
    value, low, high = (part[:, column] for part in (fit.estimate, fit.low, fit.high))
    ends = np.concatenate([low[np.isfinite(low) & (low > 0)], high[np.isfinite(high)]])
    top = min(1.05 * ends.max(), 3 * np.median(ends)) if ends.size else 1.0
    shades = np.where(np.isfinite(high), COLOURS[0], _PALE).tolist()
    ax.vlines(rows, low, np.minimum(high, 2 * top), colors=shades, lw=min(2, 60 / len(fit)))
    known = (low > 0) & np.isfinite(high)
    ax.plot(rows[known], value[known], "o", color="k", ms=min(3, 120 / len(fit)))
    bottom = 0.97 * ends.min() if name == "period" and ends.size else 0
    ax.set(xlabel="row", ylabel=_LABELS[name], xlim=(0.4, len(fit) + 0.6), ylim=(bottom, top))
    ax.xaxis.set_major_locator(MaxNLocator(5, integer=True))
