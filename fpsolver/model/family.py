"""Models along one or two parameters, as continuation sees them."""

from __future__ import annotations

import math
from collections.abc import Callable, Sequence
from functools import lru_cache

from fpsolver.model.models import System

# A step's two ends, and the neighbours from which derivatives are taken.
_KEPT_MODELS = 16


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

    def values(self, y: Sequence[float]) -> tuple[float, ...]:
        """The parameters that the last entries of ``y`` stand for."""
        scaled = y[-len(self.units) :]
        return tuple(float(x * unit) for x, unit in zip(scaled, self.units, strict=True))

    def model(self, y: Sequence[float]) -> System:
        """The model at ``y``, or at the nearest place within the spans."""
        pairs = zip(self.values(y), self.spans, strict=True)
        return self.at(*(min(max(value, low), high) for value, (low, high) in pairs))

    def describe(self, y: Sequence[float]) -> str:
        pairs = zip(self.names, self.values(y), strict=True)
        return ", ".join(f"{name} = {value:.6g}" for name, value in pairs)
