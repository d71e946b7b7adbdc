"""Figures of one state: its density, and the decay of its coefficients."""

from typing import TYPE_CHECKING

import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from matplotlib.image import AxesImage
from matplotlib.ticker import MaxNLocator
from numpy.typing import NDArray

from fpsolver.plotting.canvas import COLOURS, axes_or_new, colour, legend, literal, model_title

if TYPE_CHECKING:
    from fpsolver.equation.network_state import NetworkState
    from fpsolver.equation.state import State

PHASES = np.linspace(-np.pi, np.pi, 513)
# Frequencies are shown where their marginal is above this share of its peak: ±3.7σ when Gaussian.
_VISIBLE_SHARE = 1e-3
# An error or a negative value above this share of the peak shows in print, so the figure says so.
_NOTICEABLE_SHARE = 0.02
# A network's figure shows the density in (φ, f) of this many populations at most.
_MOST_PANELS = 3


def visible_frequencies(*states: "State") -> NDArray[np.float64]:
    """A grid over the frequencies at which any of ``states`` has visible mass."""
    ends = []
    for state in states:
        f = np.linspace(*state.frequency_range(), 1041)
        marginal = state.frequency_marginal(f)
        ends += list(f[marginal > _VISIBLE_SHARE * marginal.max()][[0, -1]])
    return np.linspace(min(ends), max(ends), 301)


def label_phase_axis(ax: Axes) -> None:
    ticks = [r"$-\pi$", r"$-\pi/2$", "0", r"$\pi/2$", r"$\pi$"]
    ax.set_xticks(np.linspace(-np.pi, np.pi, 5), ticks)
    ax.set(xlim=(-np.pi, np.pi), xlabel=r"phase $\varphi$")


def draw_image(ax: Axes, f: NDArray[np.float64], values: NDArray[np.float64]) -> AxesImage:
    """Draw a density given on PHASES × ``f``. The colour bar spans any negative values."""
    extent = (-np.pi, np.pi, f[0], f[-1])
    image = ax.imshow(values.T, origin="lower", extent=extent, aspect="auto", cmap="magma_r")
    ax.figure.colorbar(image, ax=ax, label=r"density $p(\varphi, f)$")
    label_phase_axis(ax)
    ax.set_ylabel("frequency $f$")
    return image


def density_title(state: "State | NetworkState", values: NDArray[np.float64]) -> str:
    doubt = np.nanmax([state.density_error, -values.min()])
    warning = ", point values not resolved" if doubt > _NOTICEABLE_SHARE * values.max() else ""
    return f"$t$ = {state.t:.4g}{warning}"


def plot_density(state: "State", ax: Axes | None) -> Axes:
    ax = axes_or_new(ax)
    if state.model.sigma == 0:
        values = state.phase_marginal(PHASES)
        ax.plot(PHASES, values, color=COLOURS[0])
        label_phase_axis(ax)
        ax.set_ylabel(r"density $p(\varphi)$")
    else:
        f = visible_frequencies(state)
        values = state.density(PHASES, f)
        draw_image(ax, f, values)
    ax.set_title(density_title(state, values), fontsize="medium")
    return ax


def plot_coefficients(state: "State", ax: Axes | None) -> Axes:
    ax = axes_or_new(ax)
    magnitudes = abs(state.coefficients)
    directions = [(1, "o", "phase index $n$"), (0, "s", "frequency index $l$")]
    for (other, marker, label), shade in zip(directions, COLOURS, strict=False):
        envelope = magnitudes.max(axis=other)
        if envelope.size > 1:
            shown = np.where(envelope > 0, envelope, np.nan)
            ax.semilogy(shown, marker=marker, markersize=2.5, lw=0.8, color=shade, label=label)
    ax.set_ylim(bottom=max(ax.get_ylim()[0], 1e-18), top=3 * magnitudes.max())
    ax.xaxis.set_major_locator(MaxNLocator(integer=True, nbins="auto"))
    ax.set(xlabel="index", ylabel="largest $|c_{nl}|$")
    ax.legend(frameon=False)
    return ax


def compose(state: "State", figure: Figure) -> None:
    figure.set_size_inches(9, 3.7)
    left, right = figure.subplots(1, 2)
    plot_density(state, left)
    plot_coefficients(state, right)
    figure.suptitle(model_title(state.model, width=90), fontsize="medium")


def plot_phases(state: "NetworkState", ax: Axes | None) -> Axes:
    ax = axes_or_new(ax)
    values = np.array([part.phase_marginal(PHASES) for part in state.parts])
    for index, name in enumerate(state.populations):
        ax.plot(PHASES, values[index], color=colour(index), label=literal(name))
    label_phase_axis(ax)
    ax.set_ylabel(r"density $p(\varphi)$")
    ax.set_title(density_title(state, values), fontsize="medium")
    legend(ax)
    return ax


def compose_network(state: "NetworkState", figure: Figure) -> None:
    spread = [(name, part) for name, part in state.populations.items() if part.model.sigma]
    shown = spread[:_MOST_PANELS]
    figure.set_size_inches(4.2 * (1 + len(shown)), 3.7)
    first, *others = figure.subplots(1, 1 + len(shown), squeeze=False)[0]
    plot_phases(state, first)
    for ax, (name, part) in zip(others, shown, strict=True):
        plot_density(part, ax)
        ax.set_title(f"{literal(name)}, {ax.get_title()}", fontsize="medium")
    figure.suptitle(model_title(state.model, width=44 * (1 + len(shown))), fontsize="medium")
