"""Axes, labels and image files for all figures. Nothing here changes matplotlib's settings."""

import os
import re
from pathlib import Path

from matplotlib.axes import Axes
from matplotlib.backend_bases import FigureCanvasBase
from matplotlib.figure import Figure

from fpsolver.model import Coupling, Model, System
from fpsolver.result import Result
from fpsolver.storage.atomic import atomic_write, check_writable

# Inches: one column of a journal page at 70% scale.
FIGURE_SIZE = (5.0, 3.6)
DPI = 200
# Okabe and Ito's colours, which colour-blind readers can tell apart.
COLOURS = ("#0072B2", "#D55E00", "#009E73", "#CC79A7", "#E69F00", "#56B4E9", "#000000")
# More entries than this hide the figure, and repeat the colours.
_MOST_LABELS = 10
SYMBOLS = {
    "K": "K",
    "gamma": r"\gamma",
    "sigma": r"\sigma",
    "mu": r"\mu",
    "D": "D",
    "delta": r"\Delta",
}
PARAMETER_LABELS = {
    "K": "coupling $K$",
    "gamma": r"drift rate $\gamma$",
    "sigma": r"frequency spread $\sigma$",
    "mu": r"mean frequency $\mu$",
    "D": "phase noise $D$",
    "delta": r"Lorentzian half-width $\Delta$",
    "share": "relative size $s$",
    "reduced_coupling": "$(K - K_c)/K_c$",
    "lag": r"lag $\alpha$",
    "forcing_strength": "forcing strength $F$",
    "forcing_frequency": r"forcing frequency $\Omega$",
}


def axes_or_new(ax: Axes | None) -> Axes:
    """``ax``, or the axes of a new pyplot figure, which a notebook or ``plt.show`` displays."""
    if ax is not None:
        return ax
    from matplotlib import pyplot

    return pyplot.figure(figsize=FIGURE_SIZE, layout="constrained").add_subplot()


def literal(text: object) -> str:
    """A user's ``text`` for a label, which matplotlib neither reads as mathematics nor hides."""
    shown = "".join(c if c.isprintable() else " " for c in str(text)).replace("$", r"\$")
    return f" {shown}" if shown.startswith("_") else shown  # a legend skips such a label


def parameter_label(name: str, labels: dict[str, str] = PARAMETER_LABELS) -> str:
    """The label of an axis. A name that is not among ``labels`` is the user's, and stays text."""
    owner, dot, own = name.rpartition(".")
    return labels[own] + f" of {literal(owner)}" * len(dot) if own in labels else literal(name)


def colour(index: int) -> str:
    return COLOURS[index % len(COLOURS)]


def legend(ax: Axes) -> None:
    """A legend of the labelled lines, unless there are too many to read."""
    if 0 < (count := len(ax.get_legend_handles_labels()[1])) <= _MOST_LABELS:
        ax.legend(frameon=False, fontsize="small", ncols=1 + (count > _MOST_LABELS // 2))


def model_title(model: System, *, omit: tuple[str, ...] = (), width: int = 44) -> str:
    """The model's parameters but those in ``omit``, in lines of about ``width`` characters.

    For a network they are those that all its populations share.
    """
    parts = [] if isinstance(model, Model) else [f"{len(model.names)} populations"]
    for name, symbol in SYMBOLS.items():
        value, *others = {
            getattr(each, name) for each in (model.members if name != "K" else [model])
        }
        if name not in omit and not others and (value or name in ("K", "gamma", "sigma")):
            parts.append(f"${symbol}$ = {value:.4g}")
    if not isinstance(model.coupling, Coupling):
        parts.append("a coupling for each pair")
    elif model.coupling != Coupling():
        for name, symbol in (("weights", "w"), ("lags", r"\alpha")):
            if any(values := getattr(model.coupling, name)) and name not in omit:
                parts.append(f"${symbol}$ = ({', '.join(f'{value:.3g}' for value in values)})")
    lines = [""]
    for part in parts + ["forced"] * bool(model.drives):
        if len(re.sub(r"\\[a-z]+|\$", "", lines[-1] + part)) > width:
            lines.append("")
        lines[-1] += f"{part}, "
    return "\n".join(line.rstrip() for line in lines).removesuffix(",")


def check_image_path(path: str | os.PathLike[str], *, overwrite: bool) -> None:
    """Raise now whatever would stop ``save_figure`` later."""
    usable = sorted(set(FigureCanvasBase.get_supported_filetypes()) - {"pgf", "raw", "rgba"})
    if Path(path).suffix[1:].lower() not in usable:
        raise ValueError(f"cannot draw to {path}: end its name in one of .{', .'.join(usable)}")
    check_writable(path, overwrite=overwrite)


def save_figure(result: Result, path: str | os.PathLike[str], *, overwrite: bool) -> None:
    """Write the full figure of any result, with no window and no pyplot."""
    check_image_path(path, overwrite=overwrite)
    figure = Figure(figsize=FIGURE_SIZE, layout="constrained")
    result._compose(figure)
    with atomic_write(path, overwrite=overwrite) as draft:
        figure.savefig(draft, dpi=DPI, format=Path(path).suffix[1:].lower())
