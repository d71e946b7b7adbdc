"""Models along one or two parameters, as continuation sees them."""

from __future__ import annotations

import itertools
import math
from collections.abc import Callable, Mapping, Sequence
from functools import lru_cache
from typing import Any

import numpy as np
from numpy.typing import NDArray

from fpsolver import checks
from fpsolver.model.models import RATES, Model, Network, System
from fpsolver.model.parameters import check_parameter, parameter_floor

Unknowns = Sequence[float] | NDArray[np.float64]

# A step's two ends, and the neighbours from which derivatives are taken.
_KEPT_MODELS = 16
# Derivatives along a span are differences, which drown in rounding if it is relatively narrower.
_NARROWEST = 1e-6


class Family:
    """``build(*values)`` for parameters with these ``names``, each within its span (low, high).

    Continuation holds a parameter as its value divided by its entry of ``units``, so that a span
    has a length of about 1. Units are powers of two, which keeps the ends of a span exact.
    """

    def __init__(
        self,
        build: Callable[..., System],
        names: Sequence[str],
        spans: Sequence[tuple[float, float]],
    ) -> None:
        self.at: Callable[..., System] = lru_cache(_KEPT_MODELS)(build)
        self.names, self.spans = tuple(names), tuple(spans)
        self.units = tuple(2.0 ** round(math.log2(high - low)) for low, high in spans)
        # For ``Curve``: the parameters are the last entries of y.
        self.bounds = {
            i - len(spans): (low / unit, high / unit)
            for i, ((low, high), unit) in enumerate(zip(spans, self.units, strict=True))
        }

    def values(self, y: Unknowns) -> tuple[float, ...]:
        """The parameters that the last entries of ``y`` stand for."""
        scaled = y[-len(self.units) :]
        return tuple(float(x * unit) for x, unit in zip(scaled, self.units, strict=True))

    def model(self, y: Unknowns) -> System:
        """The model at ``y``, or at the nearest place within the spans."""
        pairs = zip(self.values(y), self.spans, strict=True)
        return self.at(*(min(max(value, low), high) for value, (low, high) in pairs))

    def varying(self) -> tuple[str, ...]:
        """Which of the model's own numbers change, which a user's function does not tell."""
        places = itertools.product(*((low, (low + 2 * high) / 3, high) for low, high in self.spans))
        models = [self.at(*place) for place in places]
        seen: dict[str, set[Any]] = {"K": {model.K for model in models}}
        for name in RATES:
            seen[name] = {tuple(getattr(each, name) for each in model.members) for model in models}
        for name in ("weights", "lags"):
            seen[name] = {getattr(model.coupling, name, None) for model in models}
        return tuple(name for name, values in seen.items() if len(values) > 1)

    def describe(self, y: Unknowns) -> str:
        pairs = zip(self.names, self.values(y), strict=True)
        return ", ".join(f"{name} = {value:.6g}" for name, value in pairs)


def family_of(model: System | Callable[..., System], over: Mapping[str, Any]) -> Family:
    """The models that a user means by a model or a function, and a span for each name."""
    names = list(over)
    spans = [_checked_span(name, span) for name, span in over.items()]
    if isinstance(model, Model | Network):
        for name, (low, _) in zip(names, spans, strict=True):
            if low < parameter_floor(check_parameter(model, name)):
                raise ValueError(f"{name} cannot be negative: start its span at 0 or above")
        build = lambda *values: model.replace(**dict(zip(names, values, strict=True)))  # noqa: E731
    elif callable(model):
        build = _checked_function(model)
    else:
        raise ValueError(
            f"model must be a fpsolver.Model or Network, or a function that returns one, not "
            f"{model!r}"
        )
    for corner in itertools.product(*spans):  # a span that leaves the valid models fails at once
        build(*corner)
    return Family(build, names, spans)


def _checked_span(name: Any, span: Any) -> tuple[float, float]:
    if not (isinstance(name, str) and name.strip() and name.isprintable()):
        raise ValueError(f'a parameter is named by one line of text, such as "K", not {name!r}')
    ends = checks.real_array(f"the span of {name}", span)
    if ends.shape != (2,):
        raise ValueError(f"the span of {name} must be two numbers, such as (0, 3), not {span!r}")
    low, high = sorted(ends.tolist())
    if not _NARROWEST * max(abs(low), abs(high)) < high - low < math.inf:
        raise ValueError(
            f"the span of {name}, from {low!r} to {high!r}, is too narrow or too wide to follow: "
            f"its ends must differ by more than {_NARROWEST:g} of their size"
        )
    return low, high


def _checked_function(function: Callable[..., Any]) -> Callable[..., System]:
    shapes = set()

    def build(*values: float) -> System:
        model = function(*values)
        if not isinstance(model, Model | Network):
            raise ValueError(f"the function must return a Model or a Network, not {model!r}")
        shapes.add((model.names, model.harmonics, model.field_harmonics))
        if len(shapes) > 1:
            raise ValueError(
                "the function's models must all have the same populations and number of harmonics: "
                "give what is absent a weight or a strength of 0"
            )
        return model

    return build
