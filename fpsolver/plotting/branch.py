"""Bifurcation diagrams."""

from typing import TYPE_CHECKING, Any

import numpy as np
from matplotlib.axes import Axes
from numpy.typing import NDArray

from fpsolver.plotting.canvas import axes_or_new, colour, legend, literal, model_title
from fpsolver.plotting.diagram import LINES, draw_line

if TYPE_CHECKING:
    from fpsolver.steady.continuation.branch import Branch
    from fpsolver.steady.onset import Onset

_MARKS: dict[str, dict[str, Any]] = {
    "stable": {"marker": "o"},
    "unstable": {"marker": "o", "fillstyle": "none"},
    "undecided": {"marker": "x"},
    "": {"marker": "o"},
}
# The square-root law is drawn up to this amplitude, and at most this share of Kc from the onset.
_LAW_AMPLITUDE, _LAW_REACH = 0.7, 0.25
# Incoherence is drawn from this share of the branch's width before its first K.
_LEAD_IN = 0.15
# A network with more populations than this is drawn only as a whole.
_MOST_POPULATIONS = 4


def plot_branch(branch: "Branch", ax: Axes | None) -> Axes:
    ax = axes_or_new(ax)
    known = branch._verdicts()
    verdicts = [""] * branch.K.size if known is None else known.tolist()
    sizes = abs(branch.moments)
    shown = [m for m in branch.m if sizes[:, m - 1].any()] or [1]
    curves: dict[str, Any] = {
        _amplitude(m): (sizes[:, m - 1], abs(branch.fold_moments[:, m - 1])) for m in shown
    }
    if 1 < len(branch.model.names) <= _MOST_POPULATIONS:
        for name, own in branch.populations.items():
            curves[f"{_amplitude(shown[0])} of {literal(name)}"] = (
                abs(own.moments[:, shown[0] - 1]),
                None,
            )
    first = len([line for line in ax.lines if line.get_gid() == "harmonic"])
    for index, (label, (heights, at_folds)) in enumerate(curves.items(), start=first):
        ax.plot(
            [], [], color=colour(index), label=label if len(curves) > 1 else None, gid="harmonic"
        )
        points = np.column_stack([branch.K, heights])
        if branch.listed:
            _draw_points(ax, points, verdicts, colour(index))
            continue
        folds = np.empty((0, 2)) if at_folds is None else np.column_stack([branch.folds, at_folds])
        draw_line(ax, points, verdicts, folds, colour(index))
        for fold in folds:
            ax.plot(*fold, "o", ms=4, color=colour(index))
    if not branch.listed and np.isfinite(branch.Kc):
        _draw_incoherence(ax, branch, known is not None)
    _legend(ax, branch, verdicts)
    ax.set(xlabel="coupling $K$", ylabel=_amplitude(shown[0]) if len(shown) == 1 else "$|Z_m|$")
    ax.set_title(model_title(branch.model, omit=("K",)), fontsize="medium")
    return ax


def plot_onset(onset: "Onset", ax: Axes | None) -> Axes:
    largest = max(onset.populations.values())
    if not 0 < largest < np.inf:
        raise ValueError("this onset follows no square-root law: draw bifurcation(model, K_max)")
    ax = axes_or_new(ax)
    root = np.linspace(0, min(_LAW_AMPLITUDE / largest, _LAW_REACH**0.5), 101)
    K = onset.K * (1 + (1 if onset.supercritical else -1) * root**2)
    label = rf"$\kappa\,|K/K_c - 1|^{{1/2}}$, $\kappa$ = {onset.kappa:.5g}"
    ax.plot(K, onset.kappa * root, color="0.2", lw=0.9, ls="-.", label=label)
    if onset.population_kappa is not None and not ax.get_xlabel():
        for a, (name, kappa) in enumerate(onset.populations.items()):
            ax.plot(K, kappa * root, color=colour(a + 1), lw=0.9, ls="-.", label=literal(name))
    if not ax.get_xlabel():
        ax.set(xlabel="coupling $K$", ylabel=_amplitude(onset.mode))
        ax.locator_params("x", nbins=5)
        ax.set_title(model_title(onset.model, omit=("K",)), fontsize="medium")
    legend(ax)
    return ax


def _amplitude(m: int) -> str:
    return "$R$" if m == 1 else f"$|Z_{{{m}}}|$"


def _draw_points(ax: Axes, points: NDArray[np.float64], verdicts: list[str], shade: str) -> None:
    """Listed states may lie on different branches, so no line joins them."""
    for verdict in set(verdicts):
        chosen = points[np.array(verdicts) == verdict]
        ax.plot(*chosen.T, ls="none", ms=4, color=shade, **_MARKS[verdict])


def _draw_incoherence(ax: Axes, branch: "Branch", judged: bool) -> None:
    """R = 0 on both sides of the onset."""
    side = np.sign(branch.Kc)
    near, far = abs(branch.K).min(), abs(branch.K).max()
    start = side * max(near - _LEAD_IN * (far - near), 0)
    damped = all(each.gamma or each.D or each.delta for each in branch.model.members)
    before = "stable" if damped or not judged else "undecided"
    ax.plot([start, branch.Kc], [0, 0], ls=LINES[before], color="0.45", zorder=1)
    if len(branch.model.names) == 1:  # a network may regain its stability
        ax.plot([branch.Kc, side * far], [0, 0], ls=LINES["unstable"], color="0.45", zorder=1)


def _legend(ax: Axes, branch: "Branch", verdicts: list[str]) -> None:
    present = set(verdicts)
    if (
        not branch.listed
        and np.isfinite(branch.Kc)
        and "" not in present
        and len(branch.model.names) == 1
    ):
        present.add("unstable")
    labelled = ax.get_legend_handles_labels()[1]
    for verdict in ("stable", "unstable", "undecided"):
        if verdict in present and verdict not in labelled:
            style = _MARKS[verdict] | {"ls": "none"} if branch.listed else {"ls": LINES[verdict]}
            ax.plot([], [], color="0.3", ms=4, label=verdict, **style)
    if branch.folds.size and "fold" not in labelled:
        ax.plot([], [], "o", color="0.3", ms=4, label="fold")
    if ax.get_legend_handles_labels()[1]:
        ax.legend(frameon=False, fontsize="small")
