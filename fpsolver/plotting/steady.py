"""Figures of stationary states."""

from typing import TYPE_CHECKING

from matplotlib.axes import Axes
from matplotlib.figure import Figure
from numpy.typing import NDArray

from fpsolver.plotting.canvas import axes_or_new, colour, legend, literal, model_title
from fpsolver.plotting.state import PHASES, label_phase_axis

if TYPE_CHECKING:
    from fpsolver.steady.states import StationaryStates, Steady

_DIAGONAL = "uncoupled"
_STYLES = {True: ("-", "stable"), False: ("--", "unstable"), None: (":", "undecided")}


def plot_steady(steady: "Steady", ax: Axes | None) -> Axes:
    ax = steady.state.plot(ax)
    warning = ax.get_title().partition(",")[2]
    ax.set_title(f"$R$ = {steady.R:.6g}{',' if warning else ''}{warning}", fontsize="medium")
    return ax


def plot_velocity(
    steady: "Steady", curves: list[tuple[NDArray, NDArray, NDArray]], ax: Axes | None
) -> Axes:
    """Each population's curve, in a band as wide as its error."""
    ax, names = axes_or_new(ax), steady.model.names
    if not any(line.get_label() == _DIAGONAL for line in ax.lines):
        ends = [min(f[0] for f, *_ in curves), max(f[-1] for f, *_ in curves)]
        ax.plot(ends, ends, color="0.6", lw=0.8, ls="--", label=_DIAGONAL)
    for name, (f, values, errors) in zip(names, curves, strict=True):
        own = colour(len(ax.lines) - 1)
        label = literal(name) if len(names) > 1 else model_title(steady.model, width=30)
        ax.plot(f, values, color=own, label=label, marker="o" * (len(f) == 1))
        ax.fill_between(f, values - errors, values + errors, color=own, alpha=0.25, lw=0)
    ax.margins(x=0)
    ax.set(xlabel="frequency $f$", ylabel=r"mean phase velocity $\langle\dot\varphi\rangle$")
    legend(ax)
    return ax


def compose(steady: "Steady", figure: Figure) -> None:
    spread = any(member.sigma for member in steady.model.members)
    if spread:
        figure.set_size_inches(9, 3.6)
    first, *others = figure.subplots(1, 1 + spread, squeeze=False)[0]
    steady.plot(first)
    for ax in others:
        steady.plot_velocity(ax)
    if not spread or len(steady.model.names) > 1:
        figure.suptitle(model_title(steady.model, width=44 * (1 + spread)), fontsize="medium")


def plot_states(states: "StationaryStates", ax: Axes | None) -> Axes:
    """The density of the phase of all oscillators together, in each state."""
    ax = axes_or_new(ax)
    for index, steady in enumerate(states):
        style, verdict = _STYLES[steady.stable]
        density, label = steady.state.phase_marginal(PHASES), f"$R$ = {steady.R:.4f}, {verdict}"
        ax.plot(PHASES, density, color=colour(index), ls=style, label=label)
    label_phase_axis(ax)
    ax.set_ylabel(r"density $p(\varphi)$")
    ax.set_title(model_title(states.model), fontsize="medium")
    legend(ax)
    return ax
