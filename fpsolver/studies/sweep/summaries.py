"""The numbers that a sweep keeps of each kind of result. The first is the one that it draws."""

import math
from collections.abc import Callable, Collection, Mapping
from typing import Any, NamedTuple

import numpy as np

from fpsolver.result import Result


class Variable(NamedTuple):
    """An array with the names of its dimensions. One named after its only dimension labels it."""

    dimensions: tuple[str, ...]
    values: Any


Summary = dict[str, Variable]
# Names that the sweep's own variables have.
_TAKEN = ("failure", "failed", "warning")


def _verdict(stable: bool | None) -> float:
    return math.nan if stable is None else float(stable)


def _fields(result: Result, *names: str) -> dict[str, Any]:
    return {name: getattr(result, name) for name in names}


def _along(result: Any, dimensions: tuple[str, ...], *names: str) -> Summary:
    return {name: Variable(dimensions, getattr(result, name)) for name in names}


def _harmonics(result: Any, *dimensions: str) -> Summary:
    if len(result.m) == 1:
        return {}
    return _along(result, (*dimensions, "m"), "moments") | _along(result, ("m",), "m")


def _populations(result: Any, *dimensions: str) -> Summary:
    """R and Z of each population, along a last axis, if the model is a network."""
    if result.population_moments is None:
        return {}
    Z, axes = result.population_moments[..., 0], (*dimensions, "population")
    found = {"population_R": Variable(axes, abs(Z)), "population_Z": Variable(axes, Z)}
    if dimensions:  # the last time, and the mean over any replicas
        last = abs(Z[..., -1, :]).reshape(-1, Z.shape[-1]).mean(axis=0)
        found["population_R_final"] = Variable(("population",), last)
    return found | {"population": Variable(("population",), np.array(result.model.names))}


def _onset(onset: Any) -> dict[str, Any]:
    names = ("kappa", "error", "frequency", "supercritical", "mode")
    return _fields(onset, *names[:2]) | {"Kc": onset.K} | _fields(onset, *names[2:])


def _spectrum(found: Any) -> dict[str, Any]:
    known = bool(found.resolved[:1].any())
    leading = {
        "growth_rate": found.eigenvalues[0].real if known else math.nan,
        "error": found.errors[0] if known else math.nan,
        "stable": _verdict(found.stable),
    }
    names = ("eigenvalues", "errors", "resolved", *["n"] * (found.n is not None))
    return leading | _along(found, ("index",), *names)


def _steady(steady: Any) -> dict[str, Any]:
    values = _fields(steady, "R", "error", "frequency") | {"stable": _verdict(steady.stable)}
    return values | _harmonics(steady) | _populations(steady)


def _run(run: Any) -> dict[str, Any]:
    last = {"R_final": run.R[-1], "error": run.error}
    last |= {"inherited_error": run.inherited_error} if run.origin else {}
    series = _along(run, ("t",), "t", "R", "Z") | _harmonics(run, "t")
    return last | series | _populations(run, "t")


def _ensemble(ensemble: Any) -> dict[str, Any]:
    axes = ("replica", "t")
    series = _along(ensemble, ("t",), "t") | _along(ensemble, axes, "R", "Z")
    series |= _harmonics(ensemble, *axes) | _populations(ensemble, *axes)
    return ensemble._final_order() | series


_BY_KIND: dict[str, Callable[[Any], dict[str, Any]]] = {
    "onset": _onset,
    "spectrum": _spectrum,
    "steady": _steady,
    "run": _run,
    "ensemble": _ensemble,
    "orbit": lambda orbit: (
        _fields(orbit, "period", "error", "R_min", "R_max") | {"stable": _verdict(orbit.stable)}
    ),
    "long_run_order": lambda result: _fields(result, "R", "standard_error", "step_bias"),
}


def summarise(result: Any, swept: Collection[str]) -> Summary:
    """A result, a number, an array, or a dict of numbers and arrays, as named variables."""
    if isinstance(result, Result):
        if result._kind not in _BY_KIND:
            raise ValueError(
                f"the task gave a {type(result).__name__}: return a dict of its numbers"
            )
        result = _BY_KIND[result._kind](result)
    items = result.items() if isinstance(result, Mapping) else [("value", result)]
    summary = {}
    for name, value in items:
        usable = isinstance(name, str) and name.isidentifier()
        if not usable or name in (*swept, *_TAKEN) or name.endswith(("_real", "_imag", "_index")):
            raise ValueError(f"the task gave a value named {name!r}: choose another plain name")
        given = isinstance(value, Variable)
        values = np.asarray(value.values if given else value)
        if not given and (values.dtype.kind not in "biufc" or values.ndim > 1):
            raise ValueError(f"the task's {name} must be a number or a flat array of numbers")
        dimensions = value.dimensions if given else (f"{name}_index",) * values.ndim
        summary[name] = Variable(dimensions, values)
    if not summary:
        raise ValueError("the task gave an empty dict: return at least one number")
    return summary
