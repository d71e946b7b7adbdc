"""Figures of simulations."""

from typing import TYPE_CHECKING

import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from numpy.typing import NDArray

from fpsolver.plotting.canvas import COLOURS, axes_or_new, model_title
from fpsolver.plotting.run import shade_forcing
from fpsolver.plotting.state import label_phase_axis

if TYPE_CHECKING:
    from fpsolver.particles.ensemble import Ensemble
    from fpsolver.particles.long_run import LongRunOrder

# With fewer output times than this a band has corners, so bars stand in for it.
FEW_TIMES = 12
# A histogram of more oscillators than this looks no different.
MOST_SHOWN = 2_000_000


def draw_band(
    ax: Axes, t: NDArray, mean: NDArray, spread: NDArray, colour: str, label: str
) -> None:
    if t.size < FEW_TIMES:
        ax.errorbar(t, mean, spread, fmt="o", markersize=3, capsize=2, color=colour, label=label)
        return
    ax.plot(t, mean, color=colour, label=label)
    ax.fill_between(t, mean - spread, mean + spread, color=colour, alpha=0.3, lw=0)
    ax.margins(x=0)


def _describe(ensemble: "Ensemble") -> str:
    runs = f", mean ± s.d. of {ensemble.replicas} runs" if ensemble.replicas > 1 else ""
    return f"$N$ = {ensemble.N:,}{runs}"


def plot_ensemble(ensemble: "Ensemble", ax: Axes | None) -> Axes:
    ax = axes_or_new(ax)
    for m in ensemble.m:
        label = _describe(ensemble) if m == 1 else f"$|Z_{{{m}}}|$"
        colour = COLOURS[len(ax.get_legend_handles_labels()[1]) % len(COLOURS)]
        values = abs(ensemble.moments[:, :, m - 1])
        spread = values.std(axis=0, ddof=int(ensemble.replicas > 1))
        draw_band(ax, ensemble.t, values.mean(axis=0), spread, colour, label)
    if ensemble.t.size:
        shade_forcing(ax, ensemble.model, ensemble.t[0], ensemble.t[-1])
    ax.set(xlabel="time $t$", ylabel="order parameter $R$", ylim=(0, 1.02))
    ax.set_title(model_title(ensemble.model), fontsize="medium")
    ax.legend(frameon=False)
    return ax


def draw_histogram(
    ax: Axes, phi: NDArray, f: NDArray, span: tuple[float, float] | None, top: float | None = None
) -> None:
    """The density of oscillators over the ``span`` of f, or of their phases if it is None."""
    phi, f = phi.flat[:MOST_SHOWN], f.flat[:MOST_SHOWN]
    bins = int(np.clip(np.sqrt(phi.size) / 3, 32, 128))
    if span is None:
        ax.hist(
            phi, 2 * bins, range=(-np.pi, np.pi), density=True, histtype="stepfilled", alpha=0.5
        )
        ax.set_ylabel(r"density $p(\varphi)$")
    else:
        counts, *_ = np.histogram2d(phi, f, bins, [(-np.pi, np.pi), span])
        density = counts.T * bins**2 / (phi.size * 2 * np.pi * (span[1] - span[0]))
        extent = (-np.pi, np.pi, *span)
        image = ax.imshow(density, "magma_r", origin="lower", extent=extent, aspect="auto")
        image.set_clim(0, top)
        ax.figure.colorbar(image, ax=ax, label=r"density $p(\varphi, f)$")
        ax.set_ylabel("frequency $f$")
    label_phase_axis(ax)


def compose_ensemble(ensemble: "Ensemble", figure: Figure) -> None:
    """R(t), and the oscillators of the first replica at the end."""
    figure.set_size_inches(9, 3.6)
    order, cloud = figure.subplots(1, 2)
    plot_ensemble(ensemble, order)
    low, high = np.quantile(ensemble.f[0], [1e-4, 1 - 1e-4])
    draw_histogram(cloud, ensemble.phi[0], ensemble.f[0], (low, high) if low < high else None)
    which = ", first run" if ensemble.replicas > 1 else ""
    cloud.set_title(f"$t$ = {ensemble.t_final:.4g}{which}", fontsize="medium")


def plot_extrapolation(result: "LongRunOrder", ax: Axes | None) -> Axes:
    ax = axes_or_new(ax)
    ends = np.array([0, 1.1 / result.N.min()])
    ax.plot(ends, result.R + result.slope * ends, color=COLOURS[0], lw=1)
    limit = rf"$R_\infty$ = {result.R:.5f} ± {result.standard_error:.5f}"
    limit += " (in doubt)" * bool(result.warnings)
    averages = (1 / result.N, result.means, result.standard_errors)
    ax.errorbar(*averages, fmt="o", capsize=2, color=COLOURS[0], label="time averages")
    ax.errorbar(0, result.R, result.standard_error, fmt="s", capsize=2, c=COLOURS[1], label=limit)
    ax.ticklabel_format(axis="x", scilimits=(-2, 2), useMathText=True)
    ax.ticklabel_format(axis="y", useOffset=False)
    ax.set(xlabel="$1/N$", ylabel="order parameter $R$")
    ax.set_title(model_title(result.model), fontsize="medium")
    ax.legend(frameon=False)
    return ax
