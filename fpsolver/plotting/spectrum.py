"""Eigenvalues in the complex plane."""

from itertools import cycle
from typing import TYPE_CHECKING, Any

import numpy as np
from matplotlib.axes import Axes
from numpy.typing import NDArray

from fpsolver.basis.spectrum import LANDAU_POLE, NEUTRAL_NOTES
from fpsolver.plotting.canvas import COLOURS, axes_or_new, model_title

if TYPE_CHECKING:
    from fpsolver.basis.spectrum import Spectrum


def label_plane(ax: Axes) -> None:
    """Name the axes of the complex plane, and draw the line that separates growth from decay."""
    ax.axvline(0, color="0.6", lw=0.8, zorder=0)
    ax.set(xlabel=r"growth rate Re $\lambda$", ylabel=r"frequency Im $\lambda$")


def _mark(ax: Axes, values: NDArray[np.complex128], **style: Any) -> None:
    if values.size:
        style.setdefault("markersize", 4.5)
        ax.plot(values.real, values.imag, ls="none", **style)


def plot_spectrum(spectrum: "Spectrum", ax: Axes | None) -> Axes:
    ax = axes_or_new(ax)
    values, resolved = spectrum.eigenvalues, spectrum.resolved
    name = "Landau poles" if np.all(spectrum.notes == LANDAU_POLE) else "eigenvalues"
    groups = {name: np.ones_like(resolved)}
    if spectrum.n is not None and np.unique(spectrum.n).size > 1:
        groups = {f"$n$ = {n}": spectrum.n == n for n in np.unique(spectrum.n)}
    for (label, members), colour in zip(groups.items(), cycle(COLOURS)):
        _mark(ax, values[members & resolved], marker="o", color=colour, label=label)
        _mark(ax, values[members & ~resolved], marker="x", color=colour)
    if not resolved.all():
        ax.plot([], [], "x", color="0.3", markersize=4.5, label="not resolved")
    for note, marker in zip(NEUTRAL_NOTES, "sD", strict=True):
        style = {"marker": marker, "markersize": 8, "color": "0.3", "fillstyle": "none"}
        _mark(ax, values[spectrum.notes == note], label=note, **style)
    label_plane(ax)
    ax.margins(0.08)
    _widen_flat_axis(ax)
    ax.set_title(model_title(spectrum.model), fontsize="medium")
    ax.legend(fontsize="small", framealpha=0.85, edgecolor="none")
    return ax


def _widen_flat_axis(ax: Axes) -> None:
    """Keep a real spectrum from filling the height of the figure with its rounding errors."""
    least = 0.1 * np.ptp(ax.get_xlim())
    if np.ptp(ax.dataLim.intervaly) < 1e-3 * least:
        middle = ax.dataLim.intervaly.mean()
        ax.set_ylim(middle - least, middle + least)
