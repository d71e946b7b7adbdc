"""Eigenvalues in the complex plane."""

from typing import TYPE_CHECKING, Any

import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from numpy.typing import NDArray

from fpsolver.plotting.canvas import axes_or_new, colour, legend, literal, model_title
from fpsolver.spectra.spectrum import LANDAU_POLE, NEUTRAL_NOTES

if TYPE_CHECKING:
    from fpsolver.spectra.spectrum import Spectrum

_GREY = "0.3"
_DOT = 4.5
_RING: dict[str, Any] = {"markersize": 8.5, "fillstyle": "none", "markeredgewidth": 0.9}
_BADGE: dict[str, Any] = {"markersize": 11, "fillstyle": "none", "markeredgewidth": 0.7}
# An eigenfunction is shown where it is above this share of its peak.
_VISIBLE_SHARE = 1e-3


def label_plane(ax: Axes) -> None:
    """Name the axes of the complex plane, and draw the line that separates growth from decay."""
    ax.axvline(0, color="0.6", lw=0.8, zorder=1.5)
    ax.set(xlabel=r"growth rate Re $\lambda$", ylabel=r"frequency Im $\lambda$")


def _mark(ax: Axes, values: NDArray[np.complex128], **style: Any) -> None:
    if values.size:
        style.setdefault("markersize", _DOT)
        ax.plot(values.real, values.imag, ls="none", **style)


def plot_spectrum(spectrum: "Spectrum", ax: Axes | None) -> Axes:
    """Dots and crosses. With a check, these are the matrix's values and rings are the exact."""
    ax = axes_or_new(ax)
    dots, rings = spectrum, spectrum.check
    if rings is not None and "matrix" in rings.methods:
        dots, rings = rings, dots
    modes = [] if dots.n is None else np.unique(dots.n).tolist()
    for k, n in enumerate(modes or [None]):
        name, own = f"$n = {n}$" if n is not None else "eigenvalues", colour(k)
        members = np.full(dots.resolved.shape, dots.n == n)
        _mark(ax, dots.eigenvalues[members & dots.resolved], marker="o", color=own)
        _mark(ax, dots.eigenvalues[members & ~dots.resolved], marker="x", color=own)
        ax.plot([], [], "o", color=own, markersize=_DOT, label=name)
        if rings is not None:
            _mark(ax, rings.eigenvalues[rings.n == n], marker="o", color=own, **_RING)
    if rings is not None:
        ax.plot([], [], "o", color=_GREY, label="exact", **_RING)
        ax.plot([], [], "o", color=_GREY, markersize=_DOT, label="matrix")
    if not dots.resolved.all():
        ax.plot([], [], "x", color=_GREY, markersize=_DOT, label="not resolved")
    for note, marker in zip((*NEUTRAL_NOTES, LANDAU_POLE), "sDD", strict=True):
        values = spectrum.eigenvalues[spectrum.notes == note]
        _mark(ax, values, marker=marker, color=_GREY, label=note, **_BADGE)
    label_plane(ax)
    ax.margins(0.08)
    _widen_flat_axis(ax)
    ax.set_title(model_title(spectrum.model), fontsize="medium")
    if dots.eigenvalues.size:
        ax.legend(fontsize="small", frameon=False, loc="upper left", bbox_to_anchor=(1, 1))
    else:
        ax.text(0.4, 0.5, "no eigenvalues", ha="center", transform=ax.transAxes)
        ax.set(xlim=(-4, 1), ylim=(-1, 1))
    return ax


def plot_eigenfunction(spectrum: "Spectrum", index: int, ax: Axes | None) -> Axes:
    members, names = spectrum.model.members, spectrum.model.names
    f = np.unique([each.mu + each.sigma * np.linspace(-8, 8, 1601) for each in members])
    values = np.atleast_2d(spectrum.eigenfunction(index, f))
    sizes = np.nanmax(abs(values), axis=0)
    first, last = np.flatnonzero(sizes >= _VISIBLE_SHARE * sizes.max())[[0, -1]]
    ax = axes_or_new(ax)
    ax.axhline(0, color="0.6", lw=0.8)
    alone = len(names) == 1
    for a, (name, own) in enumerate(zip(names, values, strict=True)):
        if members[a].sigma:
            ax.plot(f, own.real, color=colour(a), label="real part" if alone else literal(name))
            ax.plot(f, own.imag, color=colour(a + alone), ls="--")
    ax.plot([], [], color=colour(1) if alone else _GREY, ls="--", label="imaginary part")
    ax.set(xlim=(f[first], f[last]), xlabel="frequency $f$", ylabel="eigenfunction $q(f)$")
    assert spectrum.n is not None
    value = spectrum.eigenvalues[index]
    number = f"{value.real:.4g}" + (f" {value.imag:+.4g}i" if value.imag else "")
    title = rf"$n$ = {spectrum.n[index]}, $\lambda$ = {number.replace('-', '−')}"
    ax.set_title(title, fontsize="medium")
    legend(ax)
    return ax


def compose(spectrum: "Spectrum", figure: Figure) -> None:
    """The eigenvalues, and beside them the first eigenfunction that there is to show."""
    shown = []
    spread = any(member.sigma for member in spectrum.model.members)
    if spectrum.vectors is not None and spectrum.n is not None and spread:
        usable = spectrum.resolved & np.isfinite(spectrum.vectors[:, 0])
        shown = np.flatnonzero(usable & ~np.isin(spectrum.notes, NEUTRAL_NOTES))[:1].tolist()
    figure.set_size_inches(6.4 + 4.2 * len(shown), 3.6)
    plane, *others = figure.subplots(1, 1 + len(shown), squeeze=False)[0]
    plot_spectrum(spectrum, plane)
    for index, ax in zip(shown, others, strict=True):
        plot_eigenfunction(spectrum, index, ax)


def _widen_flat_axis(ax: Axes) -> None:
    """Keep a real spectrum from filling the height of the figure with its rounding errors."""
    least = 0.1 * np.ptp(ax.get_xlim())
    if np.ptp(ax.dataLim.intervaly) < 1e-3 * least:
        middle = ax.dataLim.intervaly.mean()
        ax.set_ylim(middle - least, middle + least)
