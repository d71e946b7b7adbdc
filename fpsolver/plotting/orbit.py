"""Figures of an orbit."""

from __future__ import annotations

from typing import TYPE_CHECKING

import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure

from fpsolver.plotting.canvas import axes_or_new, colour, legend, literal, model_title
from fpsolver.plotting.run import plot_order

if TYPE_CHECKING:
    from fpsolver.dynamics.orbits.periodic_state import Orbit

_CIRCLE = np.exp(2j * np.pi * np.linspace(0, 1, 200))


def plot_period(orbit: Orbit, ax: Axes | None, *, title: bool = True) -> Axes:
    return plot_order(orbit.run, ax, title=title)


def plot_multipliers(orbit: Orbit, ax: Axes | None) -> Axes:
    ax = _unit_disc(axes_or_new(ax), r"multiplier")
    neutral = orbit.notes != ""
    outside = ~neutral & (abs(orbit.multipliers) > 1)
    for chosen, label, style in (
        (~neutral & ~outside, "decaying", {"color": colour(0)}),
        (outside, "growing", {"color": colour(1)}),
        (neutral, ", ".join(orbit.notes[neutral]), {"color": "black", "fillstyle": "none"}),
    ):
        if chosen.any():
            values = orbit.multipliers[chosen]
            ax.plot(values.real, values.imag, "o", label=label, **style)  # type: ignore[arg-type]
    legend(ax)
    verdict = {True: "stable", False: "unstable", None: "stability undecided"}[orbit.stable]
    ax.set_title(verdict, fontsize="medium")
    return ax


def compose(orbit: Orbit, figure: Figure) -> None:
    """R(t), the closed path of each Z, and the multipliers."""
    figure.set_size_inches(12, 3.9)
    order, plane, multipliers = figure.subplots(1, 3)
    plot_period(orbit, order, title=False)
    order.set_title(f"period {orbit.period:.7g}", fontsize="medium")
    _plot_paths(orbit, _unit_disc(plane, "$Z$"))
    plot_multipliers(orbit, multipliers)
    figure.suptitle(model_title(orbit.model, width=90), fontsize="medium")


def _plot_paths(orbit: Orbit, ax: Axes) -> None:
    """From the frame of the first lasting forcing, or else from one in which the paths close."""
    run, model = orbit.run, orbit.model
    drives = [d for d in model.drives if d.strength and (d.stop is None or d.every)]
    if drives:
        frame, title = drives[0].frequency / drives[0].harmonic, "seen from the forcing"
    else:
        mean = float(model.shares @ [member.mu for member in model.members])
        extra = np.angle(np.exp(1j * (orbit.turn - mean * orbit.period)))
        frame = mean + extra / orbit.period
        title = f"seen turning at the rate {frame:.3g}"
    for a, (name, own) in enumerate(run.populations.items()):
        Z = own.Z * np.exp(-1j * frame * run.t)
        many = len(model.names) > 1
        ax.plot(Z.real, Z.imag, color=colour(a), label=literal(name) if many else None)
        ax.plot(Z.real[0], Z.imag[0], "o", color=colour(a), markersize=4)
    legend(ax)
    ax.set_title(title, fontsize="medium")


def _unit_disc(ax: Axes, name: str) -> Axes:
    ax.plot(_CIRCLE.real, _CIRCLE.imag, color="0.7", lw=0.8)
    ax.set(xlabel=f"Re {name}", ylabel=f"Im {name}")
    ax.set_aspect("equal", adjustable="datalim")
    return ax
