"""Our forms of the paper's Figs. 2 and 3."""

from pathlib import Path

import numpy as np
from matplotlib.axes import Axes
from numpy.typing import NDArray

import fpsolver as fp
from fpsolver.plotting.canvas import COLOURS
from validation.files import new_figure
from validation.paper.finite import mean_order
from validation.paper.fits import Stages, exact_curve, exact_order, stepped_order
from validation.paper.runs import Plan, Point

_KR, _MARKERS = r"$K_r = (K - K_c)/K_c$", "o^sDvP"
_DOTS = {"ls": "", "ms": 4, "mfc": "none", "elinewidth": 0.8}


def draw_figure_2(plan: Plan, points: list[Point], path: Path) -> None:
    with new_figure(path, 9, 4.4) as figure:
        axes = figure.subplot_mosaic("ab;ac", width_ratios=(1.3, 1))
        reduced = np.append(min(plan.reduced), np.linspace(0, 1, 41) ** 2 * max(plan.reduced))
        _curves_and_points(axes["a"], plan, points, reduced)
        axes["a"].set(title="continuum (lines), particles extrapolated in 1/N")
        _sizes(axes["b"], plan, [p for p in points if p.gamma == plan.gammas[1] and p.Kr <= 0])
        _residuals(axes["c"], plan, [point for point in points if point.Kr > 0])


def draw_figure_3(plan: Plan, points: list[Point], fits: tuple[Stages, Stages], path: Path) -> None:
    theory, found = fits
    with new_figure(path, 9, 4.8) as figure:
        axes = figure.subplot_mosaic("ab;ac", width_ratios=(1.1, 1))
        reduced = np.geomspace(0.8 * min(plan.reduced), 1.2 * max(plan.reduced), 9)
        _curves_and_points(axes["a"], plan, points, reduced)
        stepped = [stepped_order(plan.gammas[0], Kr) for Kr in reduced]
        label = rf"Euler's step, $\gamma$ = {plan.gammas[0]:g}"
        axes["a"].plot(reduced, stepped, "--", c=COLOURS[0], lw=0.8, label=label)
        axes["a"].legend(frameon=False, loc="lower right")
        axes["a"].set(xscale="log", yscale="log")
        axes["a"].set(title="continuum (lines), particles extrapolated in 1/N")
        axes["a"].set_xticks(plan.reduced, [f"{Kr:g}" for Kr in plan.reduced])
        axes["a"].xaxis.set_minor_formatter("")
        axes["a"].yaxis.set_minor_formatter("{x:g}")
        axes["a"].yaxis.set_major_formatter("{x:g}")
        for ax, name in ((axes["b"], "kappa"), (axes["c"], "beta")):
            _parameter(ax, name, plan, theory, found)
        figure.legend(
            *axes["b"].get_legend_handles_labels(),
            loc="outside lower center",
            ncols=5,
            frameon=False,
        )


def _style(plan: Plan, gamma: float) -> dict[str, str]:
    index = plan.gammas.index(gamma)
    return {"color": COLOURS[index], "marker": _MARKERS[index]}


def _curves_and_points(ax: Axes, plan: Plan, points: list[Point], reduced: NDArray) -> None:
    for gamma in plan.gammas:
        style = _style(plan, gamma)
        ax.plot(reduced, exact_curve(gamma, reduced), c=style["color"], lw=0.8)
        own = np.array([(p.Kr, p.R, p.standard_error) for p in points if p.gamma == gamma])
        ax.errorbar(*own.T, label=rf"$\gamma$ = {gamma:g}", **style, **_DOTS)
    ax.set(xlabel=_KR, ylabel=r"$R_\infty$")
    ax.legend(frameon=False, loc="lower right")


def _sizes(ax: Axes, plan: Plan, points: list[Point]) -> None:
    """The paper's inset, with the true approach to N = ∞ beside the straight line."""
    inverse = 1e4 / np.array(plan.sizes)
    grid = np.linspace(0.1, 1.02, 30) ** 4 * inverse.max()
    for point in points:
        means, errors = np.array(point.means), np.array(point.errors)
        ax.errorbar(inverse, means, errors, c="k", marker="o", **_DOTS)
        ax.plot(grid, [mean_order(point.gamma, point.Kr, 1e4 / x) for x in grid], "k", lw=0.8)
        slope = np.average((means - point.R) / inverse, weights=(inverse / errors) ** 2)
        ax.plot(grid, point.R + slope * grid, "--", c=COLOURS[1], lw=1)
        label = rf"$K_r$ = {point.Kr:g}"
        ax.annotate(label, (0.75 * inverse[0], means[0]), (-12, 5), textcoords="offset points")
    ax.legend(ax.lines[1:3], ["theory", "line in 1/N"], frameon=False, ncols=2, loc="upper left")
    ax.set(xlabel=r"$10^4/N$", ylabel="mean $R$", title=rf"$\gamma$ = {points[0].gamma:g}")
    ax.set(xlim=(0, None), ylim=(0, 1.3 * ax.get_ylim()[1]))


def _residuals(ax: Axes, plan: Plan, points: list[Point]) -> None:
    for point in points:
        # Points of one Kr are set side by side, each over the bias that it should have.
        x = point.Kr + 0.025 * (plan.gammas.index(point.gamma) - (len(plan.gammas) - 1) / 2)
        exact = exact_order(point.gamma, point.Kr)
        offset, error = 1e3 * (point.R - exact), 1e3 * point.standard_error
        ax.errorbar(x, offset, error, **_style(plan, point.gamma), **_DOTS)
        (dash,) = ax.plot(x, 1e3 * (stepped_order(point.gamma, point.Kr) - exact), "k_")
    ax.axhline(0, c="0.6", lw=0.8)
    ax.legend([dash], [r"Euler's step at $N = \infty$"], frameon=False, loc="lower right")
    ax.set(xlabel="$K_r$", ylabel=r"$10^3$ (particles $-$ PDE)")
    ax.set_xticks(sorted({point.Kr for point in points}))


def _parameter(ax: Axes, name: str, plan: Plan, theory: Stages, found: Stages) -> None:
    gammas = np.linspace(min(plan.gammas), max(plan.gammas), 17)
    exact = [fp.onset(fp.Model(gamma=g)).kappa if name == "kappa" else 0.5 for g in gammas]
    ax.plot(gammas, exact, "k", label="exact, at onset")
    labels = {"window": "+ window", "euler": "+ Euler's step", "extrapolated": "+ finite N, in 1/N"}
    for colour, dashes, stage in zip(COLOURS, ("--", "-.", ":"), labels, strict=False):
        values = [getattr(fit, name) for fit in theory[stage]]
        ax.plot(plan.gammas, values, dashes, c=colour, label=labels[stage])
    fits = found["extrapolated"]
    values, errors = ([getattr(fit, key) for fit in fits] for key in (name, f"{name}_error"))
    ax.errorbar(plan.gammas, values, errors, c="k", marker="o", label="particles", **_DOTS)
    ax.set(xlabel=r"$\gamma$", ylabel=rf"$\{name}$")
