"""Figures of a comparison between the PDE and particles."""

from typing import TYPE_CHECKING

import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure

from fpsolver.plotting.canvas import COLOURS, axes_or_new, colour, legend, literal, model_title
from fpsolver.plotting.particles import (
    FEW_TIMES,
    MOST_PANELS,
    MOST_SHOWN,
    curves,
    draw_band,
    draw_histogram,
    plot_ensemble,
)
from fpsolver.plotting.state import PHASES

if TYPE_CHECKING:
    from fpsolver.studies.cross_validation.compare import Comparison

# Scores are drawn to scale up to this multiple of the threshold, and logarithmically past it.
_LINEAR_REACH = 1.5


def _verdict(comparison: "Comparison") -> str:
    word = "consistent" if comparison.consistent else "NOT consistent"
    return f"{word} at a false-alarm rate of {100 * comparison.false_alarm:g}%"


def plot_overlay(comparison: "Comparison", ax: Axes | None) -> Axes:
    ax, run = axes_or_new(ax), comparison.run
    plot_ensemble(comparison.ensemble, ax)
    style = "k_" if run.t.size < FEW_TIMES else "k--"
    values = np.transpose(list(curves(run).values()))
    ax.plot(run.t, values, style, lw=1, markersize=12, zorder=3)[0].set_label("PDE")
    ax.set_title(f"{model_title(comparison.model)}\n{_verdict(comparison)}", fontsize="medium")
    legend(ax)
    return ax


def _plot_residual(comparison: "Comparison", ax: Axes) -> None:
    """The particles' band is too thin to see on the scale of R, so this takes the PDE away."""
    populations, kinds = comparison._kinds()
    order = {key: index for index, key in enumerate(curves(comparison.ensemble))}
    deviation = comparison.standard_error * np.sqrt(comparison.ensemble.replicas)
    for name in dict.fromkeys(populations.tolist()):
        rows, shade = (populations == name) & (kinds == "R"), colour(order[name or 1])
        draw_band(ax, comparison.t[rows], comparison.difference[rows], deviation[rows], shade, "")
    ax.axhline(0, color="k", ls="--", lw=1)
    ax.ticklabel_format(axis="y", scilimits=(-2, 2), useMathText=True)
    ax.set(xlabel="time $t$", ylabel="$R$, particles − PDE")


def _plot_scores(comparison: "Comparison", ax: Axes) -> None:
    quantity, t, z, limit = comparison._kinds()[1], comparison.t, comparison.z, comparison.threshold
    groups = {"$R$": quantity == "R", r"$\psi$": quantity == "psi"}
    final = quantity == "final"
    groups["higher $Z_m$"] = ~(final | groups["$R$"] | groups[r"$\psi$"])
    groups["final $p$"] = final
    for (label, rows), shade in zip(groups.items(), COLOURS, strict=False):
        if rows.any():
            ax.plot(t[rows], z[rows], ".", markersize=4, color=shade, label=label)
    ax.axhspan(-limit, limit, color="0.92", zorder=0)
    reach = _LINEAR_REACH * limit
    if abs(z).max() > 3 * reach:
        ax.set_yscale("symlog", linthresh=max(reach, 10))
        ax.set_ylim(-10 * abs(z).max(), 2 * abs(z).max())
    else:
        ax.set_ylim(np.array([-1.25, 1.1]) * max(reach, abs(z).max()))
    ax.set(xlabel="time $t$", ylabel="$z$, particles − PDE")
    ax.set_title(f"scores; the band is $|z|$ ≤ {limit:.2f}", fontsize="medium")
    ax.legend(frameon=False, ncols=4, loc="lower center", columnspacing=0.6, handletextpad=0)


def compose(comparison: "Comparison", figure: Figure) -> None:
    """R(t), its residual and the scores above; each histogram beside its density below."""
    names = [name for name in comparison.model.names if name in comparison.ensemble.populations]
    names = names[:MOST_PANELS]
    figure.set_size_inches(12, 3.6 * (1 + len(names)))
    above, *below = figure.subfigures(1 + len(names), 1, squeeze=False)[:, 0]
    order, residual, scores = above.subplots(1, 3)
    plot_overlay(comparison, order).set_title("")
    _plot_residual(comparison, residual)
    _plot_scores(comparison, scores)
    for row, name in zip(below, names, strict=True):
        _plot_distributions(comparison, name, *row.subplots(1, 2))
    figure.suptitle(f"{model_title(comparison.model, width=90)}: {_verdict(comparison)}")


def _plot_distributions(
    comparison: "Comparison", name: str, histogram: Axes, density: Axes
) -> None:
    own, state = comparison.ensemble.populations[name], comparison.run.final.populations[name]
    rotation, whose = comparison.rotation, ""
    if comparison.population_rotation is not None:
        rotation = comparison.population_rotation[:, comparison.model.names.index(name)]
        whose = f"{literal(name)}: "
    state.plot(density)
    density.set_title(f"{whose}PDE, {density.get_title()}", fontsize="medium")
    shown = np.s_[:, : max(MOST_SHOWN // len(rotation), 1)]
    phi = (own.phi[shown] - rotation[:, None] + np.pi) % (2 * np.pi) - np.pi
    if density.images:
        top = density.images[0].get_clim()[1]
        draw_histogram(histogram, phi, own.f[shown], density.get_ylim(), top)
    else:
        draw_histogram(histogram, phi, own.f[shown], None)
        histogram.plot(PHASES, state.phase_marginal(PHASES), "k--", lw=1)
        density.set_ylim(histogram.get_ylim())
    turned = ", each turned to the PDE's phase" if rotation.any() else ""
    histogram.set_title(f"{whose}all runs{turned}", fontsize="medium")
