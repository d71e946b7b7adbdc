"""The result of ``fit``."""

from __future__ import annotations

import dataclasses
import math
from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from typing import TYPE_CHECKING, Any

import numpy as np
from numpy.typing import NDArray

from fpsolver import checks
from fpsolver.recordings.estimate import QUANTITIES, RHYTHMIC, Array, Estimate, model_of
from fpsolver.recordings.recording import listing
from fpsolver.recordings.summary import in_plain_units, summary
from fpsolver.result import Result, array

if TYPE_CHECKING:
    from matplotlib.axes import Axes
    from matplotlib.figure import Figure


@dataclass(frozen=True, eq=False, repr=False, kw_only=True)
class Fit(Result, kind="fit"):
    """The model fitted to a recording, with a row for each dish, or one for all the cells.

    ``print`` gives the summary. ``fit["name"]`` or ``fit[0]`` is the `Fit` of one row. With
    several rows, ``model``, ``values`` and each end of ``intervals`` are medians over the
    rhythmic ones.

    Attributes
    ----------
    model : Model or None
        The best fit, in rad/h, or None if there is no rhythm. Where an interval is wide, it is
        one of many models that fit.
    values : dict
        The best "period" in hours; "sigma", "gamma", "D" and "K" in rad/h; and "K/Kc".
    intervals : dict
        The 95% interval of each. An end that the data do not fix is 0 or infinite.
    table : dict
        The columns of the CSV form, which ``pandas.DataFrame`` takes.
    names, status : ndarray
        Each row's name, and "rhythmic", "no rhythm" or "not fitted".
    estimate, low, high : ndarray
        The values and intervals, shaped (row, quantity). NaN in a row that is not rhythmic.
    profile_value, profile_deviance : ndarray
        The profile likelihoods, shaped (row, quantity, point) and filled up with NaN.
    t : ndarray
        The times in the window.
    observed, fitted, baseline : ndarray
        Shaped (time, curve): the light of each dish, or R of the cells, which has no baseline.
    curve_names, curve_row : ndarray
        Each curve's name, and the number of its row.
    details, row_notes : tuple
        For each row, its further columns and its remarks.
    notes : tuple of str
        Remarks on the whole recording.
    settings : dict
        The kind, window, fixed values, periods and reset that were used.

    Examples
    --------
    >>> t = np.arange(0, 120, 0.5)
    >>> light = 3 + np.exp(-t / 80)[:, None] * np.cos(2 * np.pi * t / 24)[:, None] * [1, 0]
    >>> light += np.random.default_rng(0).normal(0, 0.05, light.shape)
    >>> fit = fp.fit(fp.Recording(t=t, values=light, names=["wild type", "knockout"]))
    >>> fit.status.tolist()
    ['rhythmic', 'no rhythm']
    >>> low, high = fit["wild type"].intervals["period"]
    >>> low < 24 < high
    True
    """

    names: NDArray[np.str_] = array("row")
    status: NDArray[np.str_] = array("row")
    estimate: Array = array("row", "quantity")
    low: Array = array("row", "quantity")
    high: Array = array("row", "quantity")
    profile_value: Array = array("row", "quantity", "point")
    profile_deviance: Array = array("row", "quantity", "point")
    t: Array = array("t")
    observed: Array = array("t", "curve")
    fitted: Array = array("t", "curve")
    baseline: Array = array("t", "curve")
    curve_names: NDArray[np.str_] = array("curve")
    curve_row: NDArray[np.intp] = array("curve")
    details: tuple[dict[str, Any], ...]
    row_notes: tuple[list[str], ...]
    notes: tuple[str, ...]
    settings: dict[str, Any]

    def _exported(self) -> dict[str, tuple[Any, tuple[str, ...]]]:
        return {"quantity": (np.array(QUANTITIES), ("quantity",)), "row": (self.names, ("row",))}

    @property
    def values(self) -> dict[str, float]:
        return _typical(self.estimate, math.nan)

    @property
    def intervals(self) -> dict[str, tuple[float, float]]:
        low, high = _typical(self.low, 0.0), _typical(self.high, math.inf)
        return {name: (low[name], high[name]) for name in QUANTITIES}

    @property
    def table(self) -> dict[str, NDArray[Any]]:
        triples = np.stack([self.estimate, self.low, self.high])
        named = {name.replace("/", "_over_"): triples[:, :, i] for i, name in enumerate(QUANTITIES)}
        columns: dict[str, NDArray[Any]] = {"name": self.names, "status": self.status}
        for name, triple in (named | in_plain_units(named)).items():
            columns |= dict(zip((name, f"{name}_low", f"{name}_high"), triple, strict=True))
        for name in dict.fromkeys(name for row in self.details for name in row):
            cells = [row.get(name) for row in self.details]
            plain = all(type(cell) in (float, type(None)) for cell in cells)
            columns[name] = np.array(cells, float if plain else object)
        return columns | {"notes": np.array([" ".join(notes) for notes in self.row_notes])}

    def summary(self) -> str:
        """Say in words what was found, what the data leave open, and what the model assumes."""
        return summary(self)

    def plot(self, ax: Axes | None = None) -> Axes:
        """Draw the data with the fit. A plate gets a small panel for each trace.

        Parameters
        ----------
        ax : matplotlib.axes.Axes, optional
            Where to draw. The default is a new figure.
        """
        from fpsolver.plotting.fit import plot_fit

        return plot_fit(self, ax)

    def plot_residuals(self, ax: Axes | None = None) -> Axes:
        """Draw the data minus the fit.

        Parameters
        ----------
        ax : matplotlib.axes.Axes, optional
            Where to draw. The default is a new figure.
        """
        from fpsolver.plotting.fit import plot_residuals

        return plot_residuals(self, ax)

    def plot_profile(self, name: str, ax: Axes | None = None) -> Axes:
        """Draw how much worse the fit is at each value of one quantity, with the others refitted.

        Parameters
        ----------
        name : str
            One of the keys of ``intervals``.
        ax : matplotlib.axes.Axes, optional
            Where to draw. The default is a new figure.
        """
        from fpsolver.plotting.fit import plot_profile

        return plot_profile(self, checks.choice("name", name, QUANTITIES), ax)

    def __len__(self) -> int:
        return len(self.names)

    def __iter__(self) -> Iterator[Fit]:
        return map(self.__getitem__, range(len(self)))

    def __getitem__(self, key: int | str) -> Fit:
        names = self.names.tolist()
        if isinstance(key, str) and key not in names:
            raise KeyError(f"no row is named {key!r}: choose from {listing(names)}")
        row = names.index(key) if isinstance(key, str) else range(len(self))[key]
        curves, parts = self.curve_row == row, {}
        for field in dataclasses.fields(self):
            axes, value = field.metadata.get("dimensions", ()), getattr(self, field.name)
            if "row" in axes or field.name in ("details", "row_notes"):
                parts[field.name] = value[row : row + 1]
            elif "curve" in axes:
                parts[field.name] = value[..., curves]
        parts |= {"curve_row": 0 * parts["curve_row"], "model": _model(parts["estimate"])}
        return dataclasses.replace(self, **parts)

    def __str__(self) -> str:
        return self.summary()

    def __repr__(self) -> str:
        rows = f"{np.count_nonzero(self.status == RHYTHMIC)} of {len(self)} rows rhythmic"
        return f"Fit({self.settings['kind']}, {rows}, {self.model!r})"

    def _table(self) -> dict[str, Any]:
        return self.table

    def _compose(self, figure: Figure) -> None:
        from fpsolver.plotting.fit import compose

        compose(self, figure)


def assemble(
    rows: dict[str, Estimate],
    curve_names: Sequence[str],
    t: Array,
    settings: dict[str, Any],
    notes: Sequence[str],
) -> Fit:
    """The result that holds these rows, each of which has its ``observed`` curves."""
    estimates = list(rows.values())
    longest = max((x.size for row in estimates for x, _ in row.profiles.values()), default=1)
    numbers = np.full((3, len(rows), len(QUANTITIES)), np.nan)
    profiles = np.full((2, *numbers.shape[1:], longest), np.nan)
    for i, row in enumerate(estimates):
        values = row.values
        if row.status == RHYTHMIC and "K/Kc" not in values:
            from fpsolver.theory.threshold import first_threshold

            values = values | {"K/Kc": values["K"] / first_threshold(model_of(values)).K}
        for j, name in enumerate(QUANTITIES if row.status == RHYTHMIC else ()):
            numbers[:, i, j] = values[name], *row.intervals[name]
            if name in row.profiles:
                profiles[:, i, j, : row.profiles[name][0].size] = row.profiles[name]

    def curves(name: str) -> list[Array]:
        given = [(getattr(row, name), np.asarray(row.observed).shape) for row in estimates]
        return [np.full(shape, np.nan) if part is None else part for part, shape in given]

    return Fit(
        model=_model(numbers[0]),
        names=np.array(list(rows)),
        status=np.array([row.status for row in estimates]),
        estimate=numbers[0],
        low=numbers[1],
        high=numbers[2],
        profile_value=profiles[0],
        profile_deviance=profiles[1],
        t=t,
        observed=np.hstack(curves("observed")),
        fitted=np.hstack(curves("fitted")),
        baseline=np.hstack(curves("baseline")),
        curve_names=np.array(curve_names),
        curve_row=np.repeat(np.arange(len(rows)), [part.shape[1] for part in curves("observed")]),
        details=tuple(row.details for row in estimates),
        row_notes=tuple(list(row.notes) for row in estimates),
        notes=tuple(notes),
        settings=settings,
    )


def _typical(values: Array, otherwise: float) -> dict[str, float]:
    """The median of each quantity over the rows that have numbers."""
    known = values[~np.isnan(values[:, 0])]
    medians = np.median(known, axis=0).tolist() if known.size else [otherwise] * len(QUANTITIES)
    return dict(zip(QUANTITIES, medians, strict=True))


def _model(estimate: Array) -> Any:
    values = _typical(estimate, math.nan)
    return None if math.isnan(values["period"]) else model_of(values)
