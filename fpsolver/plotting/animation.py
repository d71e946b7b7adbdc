"""The density of a run as a film, beside R(t)."""

import os
from collections.abc import Callable
from pathlib import Path
from typing import TYPE_CHECKING

import numpy as np
from matplotlib.animation import PillowWriter
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from numpy.typing import NDArray

from fpsolver.model import Model
from fpsolver.plotting.canvas import COLOURS, colour, legend, literal, model_title
from fpsolver.plotting.run import plot_order
from fpsolver.plotting.state import (
    PHASES,
    density_title,
    draw_image,
    label_phase_axis,
    visible_frequencies,
)
from fpsolver.storage.atomic import atomic_write, check_writable

if TYPE_CHECKING:
    from fpsolver.equation.network_state import AnyState
    from fpsolver.evolution.run import Run

# Frames are held in memory until the file is written, at about a megabyte each.
MOST_FRAMES = 600
_FRAMES_PER_SECOND = 12
_DPI = 90


def check_animation(path: str | os.PathLike[str], frames: int, *, overwrite: bool) -> None:
    """Raise now whatever would stop ``save_animation`` later."""
    if Path(path).suffix.lower() != ".gif":
        raise ValueError(f"cannot animate to {path}: end its name in .gif")
    if not 2 <= frames <= MOST_FRAMES:
        raise ValueError(
            f"an animation takes 2 to {MOST_FRAMES} snapshots, and this run has {frames}: "
            "compute it with --snapshots 60 (snapshots=times in Python)"
        )
    check_writable(path, overwrite=overwrite)


def save_animation(run: "Run", path: str | os.PathLike[str], *, overwrite: bool) -> None:
    check_animation(path, len(run.snapshots), overwrite=overwrite)
    figure = Figure(figsize=(9, 3.7), layout="constrained")
    figure.suptitle(model_title(run.model, width=90), fontsize="medium")
    order, density = figure.subplots(1, 2)
    plot_order(run, order, title=False)
    (dot,) = order.plot([], [], "o", color=COLOURS[1], clip_on=False)
    one_image = isinstance(run.model, Model) and run.model.sigma
    show = (_image if one_image else _curves)(density, run.snapshots)
    writer = PillowWriter(fps=_FRAMES_PER_SECOND)
    with atomic_write(path, overwrite=overwrite) as draft, writer.saving(figure, draft, _DPI):
        for state in run.snapshots:
            dot.set_data([state.t], [state.R])
            density.set_title(density_title(state, show(state)), fontsize="medium")
            writer.grab_frame()
            figure.set_layout_engine("none")  # the axes stay where the first frame put them


Show = Callable[["AnyState"], NDArray[np.float64]]


def _image(ax: Axes, states: tuple["AnyState", ...]) -> Show:
    f = visible_frequencies(*(state.parts[0] for state in states))
    image = draw_image(ax, f, states[0].density(PHASES, f))
    image.set_clim(*_limits([state.density(PHASES[::2], f[::4]) for state in states]))

    def show(state: "AnyState") -> NDArray[np.float64]:
        values = state.density(PHASES, f)
        image.set_data(values.T)
        return values

    return show


def _curves(ax: Axes, states: tuple["AnyState", ...]) -> Show:
    """The density of the phase, for each population."""

    def marginals(state: "AnyState") -> NDArray[np.float64]:
        return np.array([part.phase_marginal(PHASES) for part in state.parts])

    lines = [
        ax.plot(PHASES, 0 * PHASES, color=colour(index), label=literal(name))[0]
        for index, name in enumerate(states[0].populations)
    ]
    low, high = _limits([marginals(state) for state in states])
    label_phase_axis(ax)
    ax.set(ylabel=r"density $p(\varphi)$", ylim=(low, 1.05 * high))
    if len(lines) > 1:
        legend(ax)

    def show(state: "AnyState") -> NDArray[np.float64]:
        values = marginals(state)
        for line, own in zip(lines, values, strict=True):
            line.set_ydata(own)
        return values

    return show


def _limits(frames: list[NDArray[np.float64]]) -> tuple[float, float]:
    """One scale for all frames, which a brief singular start does not dominate."""
    return 0.0, float(np.quantile([frame.max() for frame in frames], 0.9))
