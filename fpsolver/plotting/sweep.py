"""Figures of a sweep: curves, or a phase diagram."""

from typing import TYPE_CHECKING, Any

import numpy as np
from matplotlib.axes import Axes
from matplotlib.colors import TwoSlopeNorm
from matplotlib.ticker import LogLocator
from numpy.typing import NDArray

from fpsolver import checks
from fpsolver.plotting.canvas import (
    PARAMETER_LABELS,
    axes_or_new,
    colour,
    legend,
    literal,
    model_title,
    parameter_label,
)

if TYPE_CHECKING:
    from fpsolver.studies.sweep.arrays import Sweep

Real = NDArray[np.float64]

_LABELS = PARAMETER_LABELS | {
    "Kc": "threshold $K_c$",
    "kappa": r"onset amplitude $\kappa$",
    "growth_rate": r"growth rate Re $\lambda$",
    "R": "order parameter $R$",
    "R_final": "final order parameter $R$",
}
# A second parameter with up to this many values gives curves, and one with more a phase diagram.
_MOST_CURVES = 5
# On a logarithmic axis that spans less than this, the default labels run into one another.
_FEW_DECADES = 50


def plot_sweep(sweep: "Sweep", ax: Axes | None, variable: str | None, at: dict[str, float]) -> Axes:
    names = [name for name in sweep._variables(scalar=True) if not np.iscomplexobj(sweep[name])]
    if not names:
        raise ValueError("this sweep has no real number per point to draw: see its failure")
    own = [each for name in names for each in sweep._population_variables(name)]
    variable = checks.choice("variable", variable or names[0], names + own)
    fixed = _fixed_places(sweep, at)
    free = [name for name in sweep.over if name not in fixed]
    place: Any = np.ix_(*([fixed[n]] if n in fixed else np.argsort(sweep[n]) for n in sweep.over))
    axes = {name: np.sort(sweep[name]) for name in free}
    spread = sweep.data.get("standard_error") if variable == names[0] else None

    def cut(values: NDArray[Any]) -> NDArray[Any]:
        return values[place].reshape([len(axis) for axis in axes.values()])

    ax, failed = axes_or_new(ax), cut(sweep.failed)
    values = np.where(failed, np.nan, cut(sweep[variable]))
    if len(free) == 2 and min(values.shape) > _MOST_CURVES:
        _diagram(ax, axes, values, failed, variable)
    else:
        _curves(ax, axes, values, None if spread is None else cut(spread), variable)
    if len(free) == 1 and (parts := sweep._population_variables(variable)):
        ax.lines[-1].set_label("whole")
        for name, part in zip(sweep.model.names, parts, strict=True):
            ax.plot(
                axes[free[0]], cut(sweep[part]), color=colour(len(ax.lines)), label=literal(name)
            )
        legend(ax)
    swept = (*sweep.over, *["K"] * (sweep.task in ("threshold", "onset")))
    swept += tuple(name.rpartition(".")[2] for name in sweep.over)
    swept += ("K",) * ("reduced_coupling" in swept) + ("lags",) * ("lag" in swept)
    parts = [model_title(sweep.model, omit=swept)]
    parts += [f"{_symbol(name)} = {sweep[name][index]:.4g}" for name, index in fixed.items()]
    parts += [f"{failed.sum()} failed"] * bool(failed.any())
    ax.set_title(", ".join(filter(None, parts)), fontsize="medium")
    return ax


def _fixed_places(sweep: "Sweep", at: dict[str, float]) -> dict[str, int]:
    """The index of each parameter that is not drawn along an axis."""
    fixed = {}
    for name, value in at.items():
        values = sweep[checks.choice("a parameter to fix", name, sweep.over)]
        fixed[name] = int(np.argmin(abs(values - checks.finite(name, value))))
        if not np.isclose(values[fixed[name]], value, rtol=1e-3, atol=1e-9 * np.ptp(values)):
            raise ValueError(
                f"{name} = {value:g} was not swept; the nearest is {values[fixed[name]]}"
            )
    free = [name for name in sweep.over if name not in fixed]
    drawn = [name for name in free if len(sweep[name]) > 1] or free[:1]
    if not 1 <= len(drawn) <= 2:
        raise ValueError(
            f"a figure shows one or two parameters, not {len(drawn)}: in Python, fix the rest as "
            f"in plot({sweep.over[-1]}={sweep[sweep.over[-1]][0]:g})"
        )
    return fixed | {name: 0 for name in free if name not in drawn}


def _symbol(name: str) -> str:
    owner, dot, own = name.rpartition(".")
    return literal(owner) + " " * len(dot) + _LABELS[own][_LABELS[own].index("$") :]


def _label(name: str) -> str:
    return parameter_label(name, _LABELS)


def _is_logarithmic(values: Real) -> bool:
    """Whether the values span a wide range, and are more evenly spaced in their logarithm."""
    if len(values) < 3 or values[0] <= 0 or values[-1] <= 4 * values[0]:
        return False
    steps, ratios = np.diff(values), np.diff(np.log(values))
    return bool(ratios.max() / ratios.min() < steps.max() / steps.min())


def _curves(
    ax: Axes, axes: dict[str, Real], values: Real, spread: Real | None, variable: str
) -> None:
    along = max(axes, key=lambda name: len(axes[name]))
    other = next((name for name in axes if name != along), None)
    x, index = axes[along], list(axes).index(along)
    rows = np.moveaxis(values, index, -1).reshape(-1, len(x))
    spreads = None if spread is None else np.moveaxis(spread, index, -1).reshape(rows.shape)
    for k, row in enumerate(rows):
        shade = colour(len(ax.lines))
        label = other and f"{_symbol(other)} = {axes[other][k]:.4g}"
        ax.plot(x, row, "o-", markersize=3, color=shade, label=label)
        if spreads is not None:
            ax.vlines(x, row - spreads[k], row + spreads[k], color=shade)
    _label_axis(ax, "x", along, x)
    ax.set_ylabel(_label(variable))
    if other:
        ax.legend(frameon=False)


def _diagram(ax: Axes, axes: dict[str, Real], values: Real, failed: NDArray, variable: str) -> None:
    (across, x), (up, y) = axes.items()
    known = values[np.isfinite(values)]
    signed = known.min(initial=0) < 0 < known.max(initial=0)
    style: dict[str, Any] = {"cmap": "RdBu_r", "norm": TwoSlopeNorm(0)} if signed else {}
    mesh = ax.pcolormesh(_edges(x), _edges(y), values.T, rasterized=True, **style)
    ax.figure.colorbar(mesh, ax=ax, label=_label(variable))
    if signed:
        ax.contour(x, y, values.T, [0], colors="k", linewidths=0.8)
    rows, columns = np.nonzero(failed)
    ax.plot(x[rows], y[columns], "x", color="0.4", markersize=4)
    _label_axis(ax, "x", across, x)
    _label_axis(ax, "y", up, y)


def _label_axis(ax: Axes, which: str, name: str, values: Real) -> None:
    logarithmic = _is_logarithmic(values)
    ax.set(**{f"{which}label": _label(name), f"{which}scale": "log" if logarithmic else "linear"})
    if logarithmic and values[-1] < _FEW_DECADES * values[0]:
        axis = getattr(ax, f"{which}axis")
        axis.set_major_locator(LogLocator(subs=(1, 2, 5)))
        axis.set_major_formatter("{x:g}")
        axis.set_minor_formatter("")


def _edges(values: Real) -> Real:
    """The edges of the cells: halfway between the values, on the scale that they are drawn on."""
    logarithmic = _is_logarithmic(values)
    padded = np.pad(np.log(values) if logarithmic else values, 1, "reflect", reflect_type="odd")
    edges = (padded[1:] + padded[:-1]) / 2
    return np.exp(edges) if logarithmic else edges
