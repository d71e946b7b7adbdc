"""Contours of a pseudospectrum."""

import math
from typing import TYPE_CHECKING

import numpy as np
from matplotlib.axes import Axes
from matplotlib.ticker import MaxNLocator

from fpsolver.plotting.canvas import COLOURS, axes_or_new, model_title
from fpsolver.plotting.spectrum import label_plane
from fpsolver.spectra.spectrum import LANDAU_POLE

if TYPE_CHECKING:
    from fpsolver.spectra.pseudospectrum import Pseudospectrum


def plot_pseudospectrum(result: "Pseudospectrum", ax: Axes | None) -> Axes:
    ax = axes_or_new(ax)
    exponents = np.log10(result.epsilon)
    low = math.floor(exponents.min())
    high = max(math.ceil(exponents.max()), low + 1)
    levels = MaxNLocator(nbins=16, steps=[1, 2, 5]).tick_values(low, high)
    bands = ax.contourf(result.real, result.imag, exponents, levels=levels, cmap="Blues_r")
    ax.figure.colorbar(bands, ax=ax, label=r"$\log_{10}\,\varepsilon$")
    # Values are held at the rounding error, so an outline at that level would be ragged.
    edge = math.log10(10 * result.rounding)
    if exponents.min() < edge < exponents.max() and np.sum(exponents < edge) > 10:
        ax.contour(
            result.real, result.imag, exponents, levels=[edge], colors=[COLOURS[4]], linestyles="-"
        )
        ax.plot([], [], color=COLOURS[4], label="10 × rounding error")
    values = result.spectrum.eigenvalues
    if values.size:
        poles = LANDAU_POLE in result.spectrum.notes
        name = "roots of the dispersion relation" if poles else "eigenvalues"
        ax.plot(values.real, values.imag, "o", color=COLOURS[1], mec="w", mew=0.5, ms=5, label=name)
        ax.legend(fontsize="small", framealpha=0.85, edgecolor="none", loc="upper right")
    label_plane(ax)
    ax.set(xlim=result.real[[0, -1]], ylim=result.imag[[0, -1]])
    ax.set_title(f"$n$ = {result.n}, {model_title(result.model)}", fontsize="medium")
    return ax
