"""Figures of simulations."""

from typing import TYPE_CHECKING, Any

import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from numpy.typing import NDArray

from fpsolver.plotting.canvas import axes_or_new, colour, legend, literal, model_title
from fpsolver.plotting.run import shade_forcing
from fpsolver.plotting.state import label_phase_axis

if TYPE_CHECKING:
    from fpsolver.evolution.run import Run
    from fpsolver.particles.ensemble import Ensemble
    from fpsolver.particles.long_run import LongRunOrder

# With fewer output times than this a band has corners, so bars stand in for it.
FEW_TIMES = 12
# A histogram of more oscillators than this looks no different.
MOST_SHOWN = 2_000_000
# Populations that get a histogram of their own.
MOST_PANELS = 3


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
    return "all together, " * (ensemble.population_N is not None) + f"$N$ = {ensemble.N:,}{runs}"


def curves(result: "Ensemble | Run") -> dict[str | int, NDArray]:
    """What a figure shows: |Z_m| of the whole by m, then each population's R by name."""
    shown: dict[str | int, NDArray] = {int(m): abs(result.moments[..., m - 1]) for m in result.m}
    if result.population_moments is not None:
        shown |= {name: own.R for name, own in result.populations.items()}
    return shown


def plot_ensemble(ensemble: "Ensemble", ax: Axes | None) -> Axes:
    ax = axes_or_new(ax)
    for key, values in curves(ensemble).items():
        label = literal(key) if isinstance(key, str) else f"$|Z_{{{key}}}|$"
        shade = colour(len(ax.get_legend_handles_labels()[1]))
        spread = values.std(axis=0, ddof=int(ensemble.replicas > 1))
        label = _describe(ensemble) if key == 1 else label
        draw_band(ax, ensemble.t, values.mean(axis=0), spread, shade, label)
    if ensemble.t.size:
        shade_forcing(ax, ensemble.model, ensemble.t[0], ensemble.t[-1])
    ax.set(xlabel="time $t$", ylabel="order parameter $R$", ylim=(0, 1.02))
    ax.set_title(model_title(ensemble.model), fontsize="medium")
    legend(ax)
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
    shown = list(ensemble.populations.items())[:MOST_PANELS]
    figure.set_size_inches(5 + 4 * len(shown), 3.6)
    order, *clouds = figure.subplots(1, 1 + len(shown))
    plot_ensemble(ensemble, order)
    for cloud, (name, own) in zip(clouds, shown, strict=True):
        low, high = np.quantile(own.f[0], [1e-4, 1 - 1e-4])
        draw_histogram(cloud, own.phi[0], own.f[0], (low, high) if low < high else None)
        whose = "" if ensemble.population_N is None else f"{literal(name)}, "
        which = ", first run" if ensemble.replicas > 1 else ""
        cloud.set_title(f"{whose}$t$ = {ensemble.t_final:.4g}{which}", fontsize="medium")


def plot_extrapolation(result: "LongRunOrder", ax: Axes | None) -> Axes:
    ax, ends = axes_or_new(ax), np.array([0, 1.1 / result.N.min()])
    shown: list[tuple[str, Any]] = [("", result)]
    if result.population_means is not None:
        shown = [("all together: ", result)]
        shown += [(f"{literal(name)}: ", own) for name, own in result.populations.items()]
    for index, (whose, own) in enumerate(shown):
        limit = rf"{whose}$R_\infty$ = {own.R:.5f} ± {own.standard_error:.5f}"
        limit += " (in doubt)" * bool(result.warnings and not index)
        style: dict[str, Any] = {"capsize": 2, "color": colour(index)}
        ax.plot(ends, own.R + own.slope * ends, color=colour(index), lw=1)
        label = "time averages" if len(shown) == 1 else ""
        ax.errorbar(1 / result.N, own.means, own.standard_errors, fmt="o", label=label, **style)
        ax.errorbar(0, own.R, own.standard_error, fmt="s", mfc="w", label=limit, **style)
    ax.ticklabel_format(axis="x", scilimits=(-2, 2), useMathText=True)
    ax.ticklabel_format(axis="y", useOffset=False)
    ax.set(xlabel="$1/N$", ylabel="order parameter $R$")
    ax.set_title(model_title(result.model), fontsize="medium")
    legend(ax)
    return ax
