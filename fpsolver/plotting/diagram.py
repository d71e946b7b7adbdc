"""Bifurcation diagrams in one parameter, and the boundaries in two."""

from __future__ import annotations

from collections.abc import Sequence
from itertools import groupby
from typing import TYPE_CHECKING, Any

import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from numpy.typing import NDArray

from fpsolver import checks
from fpsolver.plotting.canvas import COLOURS, axes_or_new, literal, model_title, parameter_label

if TYPE_CHECKING:
    from fpsolver.dynamics.branches import Diagram, DiagramBranch, Event
    from fpsolver.dynamics.phase_diagram import Boundaries, BoundaryCurve

Real = NDArray[np.float64]

LINES = {"stable": "-", "unstable": "--", "undecided": ":", "": "-"}
_COLOURS = {"stationary": COLOURS[0], "periodic": COLOURS[1], "threshold": COLOURS[6]}
_COLOURS |= {"fold": COLOURS[0], "hopf": COLOURS[1], "branch point": COLOURS[2]}
_SHADES = {"stable": 0.25, "unstable": 0.07, "undecided": 0.12}
# The label and the mark of each event, and its name in the legend.
_EVENTS = {
    "fold": ("F", "o", "fold"),
    "branch point": ("BP", "s", "branch point"),
    "hopf": ("H", "D", "Hopf"),
    "orbit fold": ("OF", "v", "orbit fold"),
    "period doubling": ("PD", "P", "period doubling"),
    "torus": ("T", "X", "torus"),
    "infinite period": ("IP", "*", "infinite period"),
    "cusp": ("C", "^", "cusp"),
    "takens-bogdanov": ("TB", "o", "Takens–Bogdanov"),
}
# Labels closer than this share of the axes would overlap, so they are joined into one.
_CROWDED = 0.04
# Lines that stay within this share of the axes are drawn once.
_COINCIDENT = 0.006
# A network's figure has a panel for each population, up to this many. The height is in inches.
_MOST_PANELS, _PANEL_HEIGHT = 4, 2.2


def plot_diagram(
    branches: Sequence[DiagramBranch],
    events: Sequence[Event],
    ax: Axes | None,
    population: str | None,
    whole: Diagram | None = None,
) -> Axes:
    model, parameter = (whole or branches[0]).model, (whole or branches[0]).parameter
    if population is not None and population not in model.names:
        raise ValueError(checks.unknown("population", population, model.names))
    ax = axes_or_new(ax)
    places = np.array([(e.value, _height(e, branches, population)) for e in events]).reshape(-1, 2)
    drawn: list[tuple[Real, list[str]]] = []
    for index, branch in enumerate(branches):
        verdicts, colour = branch._verdicts().tolist(), _COLOURS[branch.kind]
        low, high = branch._range(population)
        if branch.period is None:
            joints = places[[event.branch == index for event in events]]
            line = np.column_stack([branch.values, low])
            # Mirror images have one R, and two dashed lines on top of each other look solid.
            if not any(_covers(*other, line, verdicts) for other in drawn):
                draw_line(ax, line, verdicts, joints, colour)
                drawn.append((line, verdicts))
        else:
            _draw_band(ax, branch.values, low, high, verdicts)
        if not branch.complete:
            lost = [-i for i, ending in enumerate(branch.endings) if ending.startswith("lost")]
            ax.plot(branch.values[lost], high[lost], "x", color=colour, label=_once(ax, "lost"))
    present = {verdict for branch in branches for verdict in branch._verdicts()}
    for verdict in (each for each in LINES if each in present):
        ax.plot([], [], LINES[verdict], color="0.3", label=_once(ax, verdict))
    if any(branch.period is not None for branch in branches):
        shade: dict[str, Any] = {"color": _COLOURS["periodic"], "alpha": _SHADES["stable"], "lw": 0}
        ax.fill_between([], [], [], label=_once(ax, "range of an orbit"), **shade)
    if whole:
        ax.set_xlim(whole.span)
    name = "order parameter $R$" if population is None else f"$R$ of {literal(population)}"
    ax.set(xlabel=parameter_label(parameter), ylabel=name)
    if whole:
        ax.set_title(model_title(model, omit=whole.varying), fontsize="medium")
    _mark(ax, [event.kind for event in events], places)
    return ax


def compose_diagram(diagram: Diagram, figure: Figure) -> None:
    names = diagram.model.names
    shown = [None, *names] if 1 < len(names) <= _MOST_PANELS else [None]
    figure.set_figheight(figure.get_figheight() + _PANEL_HEIGHT * (len(shown) - 1))
    axes = figure.subplots(len(shown), sharex=True, squeeze=False)[:, 0]
    for ax, population in zip(axes, shown, strict=True):
        diagram.plot(ax, population=population).label_outer()
        if population is not None and (legend := ax.get_legend()):
            ax.set_title("")
            legend.remove()


def plot_boundaries(boundaries: Boundaries, ax: Axes | None) -> Axes:
    ax = plot_curves(boundaries.curves, boundaries.parameters, ax)
    ax.set(xlim=tuple(boundaries.spans[0]), ylim=tuple(boundaries.spans[1]))
    title = model_title(boundaries.model, omit=boundaries.varying)
    ax.set_title(title, fontsize="medium")
    _mark(ax, boundaries.point_kind.tolist(), boundaries.point_values)
    return ax


def plot_curves(curves: Sequence[BoundaryCurve], names: Sequence[str], ax: Axes | None) -> Axes:
    ax = axes_or_new(ax)
    for curve in curves:
        name = _EVENTS[curve.kind][2] if curve.kind in _EVENTS else curve.kind
        ax.plot(*curve.coordinates.T, color=_COLOURS[curve.kind], label=_once(ax, name))
        if lost := [-i for i, ending in enumerate(curve.endings) if ending.startswith("lost")]:
            ax.plot(*curve.coordinates[lost].T, "x", color="0.3", label=_once(ax, "lost"))
    ax.set(xlabel=parameter_label(names[0]), ylabel=parameter_label(names[1]))
    return ax


def draw_line(ax: Axes, points: Real, verdicts: list[str], events: Real, colour: str) -> None:
    """One line for each run of equal verdicts. Runs meet at one of ``events``, or else half-way."""
    joints = (points[:-1] + points[1:]) / 2
    size = np.ptp(points, axis=0) + np.finfo(float).tiny
    changes = np.array(verdicts[:-1]) != np.array(verdicts[1:])
    for event in events if len(joints) else ():
        distances = np.linalg.norm((points - event) / np.maximum(size, [0, 1e-3]), axis=1)
        lengths = np.linalg.norm(np.diff(points, axis=0) / np.maximum(size, [0, 1e-3]), axis=1)
        detours = distances[:-1] + distances[1:] - lengths
        joints[np.argmin(detours - 1e-9 * changes)] = event
    line = np.insert(points, np.arange(1, len(points)), joints, axis=0)
    start = 0
    for verdict, run in groupby(verdicts):
        stop = start + 2 * len(list(run))
        # A stable line goes on top of an unstable one with the same R.
        order = 2 + 0.1 * (verdict == "stable")
        ax.plot(*line[max(start - 1, 0) : stop].T, ls=LINES[verdict], color=colour, zorder=order)
        start = stop


def _covers(old: Real, judged: list[str], new: Real, verdicts: list[str]) -> bool:
    """Whether the line ``new`` lies on ``old``, and has no other verdicts."""
    places = np.linspace(0, len(old) - 1, 20 * len(old))
    dense = np.column_stack([np.interp(places, np.arange(len(old)), each) for each in old.T])
    distances = abs((new[:, None] - dense) / [np.ptp(old[:, 0]) or 1, 1]).max(axis=2).min(axis=1)
    return set(verdicts) <= set(judged) and bool(distances.max() < _COINCIDENT)


def _draw_band(ax: Axes, values: Real, low: Real, high: Real, verdicts: list[str]) -> None:
    start, colour = 0, _COLOURS["periodic"]
    for verdict, run in groupby(verdicts):
        stop = start + len(list(run))
        part = slice(start, stop + 1)
        ax.fill_between(
            values[part], low[part], high[part], color=colour, alpha=_SHADES[verdict], lw=0
        )
        for edge in (low, high):
            ax.plot(values[part], edge[part], ls=LINES[verdict], color=colour, lw=1)
        start = stop


def _height(event: Event, branches: Sequence[DiagramBranch], population: str | None) -> float:
    """Where an event is marked: on its state, or on the upper edge of its orbit's band."""
    branch = branches[event.branch]
    if branch.period is not None:
        across = (branch.values - event.value) / (np.ptp(branch.values) or 1)
        return branch._range(population)[1][np.argmin(np.hypot(across, branch.R - event.R))]
    if population is None:
        return event.R
    return abs(event.moments[branch.model.names.index(population), 0])


def _mark(ax: Axes, kinds: Sequence[str], places: Real) -> None:
    """A mark and a label for each event, and the legend."""
    size = np.ptp([ax.get_xlim(), ax.get_ylim()], axis=1)
    groups: list[tuple[Real, dict[str, None]]] = []
    for kind, place in zip(kinds, places, strict=True):
        label, mark, name = _EVENTS[kind]
        entry = _once(ax, f"{label}: {name}")
        ax.plot(*place, mark, color="k", ms=4, zorder=3, clip_on=False, label=entry)
        near = (labels for at, labels in groups if abs((place - at) / size).max() < _CROWDED)
        if (labels := next(near, None)) is None:
            groups.append((place, labels := {}))
        labels[label] = None
    for place, labels in groups:
        style: dict[str, Any] = {"textcoords": "offset points", "ha": "right", "fontsize": "small"}
        ax.annotate(", ".join(labels), tuple(place), (-3, 4), **style)
    if ax.get_legend_handles_labels()[1]:
        ax.legend(frameon=False, fontsize="x-small")


def _once(ax: Axes, label: str) -> str | None:
    return None if label in ax.get_legend_handles_labels()[1] else label
