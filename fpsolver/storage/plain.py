"""Models, initial conditions and numbers as JSON data, and back."""

import dataclasses
import math
from typing import Any

import numpy as np

from fpsolver.initial import ComputedState, Density, InPhase, VonMises
from fpsolver.model import Coupling, Forcing, Model

_NAMED_INITIALS = {"VonMises": VonMises, "InPhase": InPhase}


def to_plain(value: Any) -> Any:
    """``value`` as strict JSON data: a complex number is [re, im], NaN and infinity are null."""
    if dataclasses.is_dataclass(value):
        return {f.name: to_plain(getattr(value, f.name)) for f in dataclasses.fields(value)}
    if isinstance(value, np.ndarray | np.generic):
        return to_plain(value.tolist())
    if isinstance(value, dict):
        return {key: to_plain(item) for key, item in value.items()}
    if isinstance(value, list | tuple):
        return [to_plain(item) for item in value]
    if isinstance(value, complex):
        return to_plain([value.real, value.imag])
    if isinstance(value, float) and not math.isfinite(value):
        return None
    return value


def model_from_plain(data: dict[str, Any]) -> Model:
    parts: dict[str, Any] = {
        "coupling": Coupling(**data["coupling"]),
        "forcing": [Forcing(**pulse) for pulse in data["forcing"]],
    }
    return Model(**(data | parts))


def describe_initial(initial: Any) -> dict[str, Any]:
    """An initial condition for a result's settings. A function or a state is only named."""
    if isinstance(initial, VonMises | InPhase):
        return {"type": type(initial).__name__} | to_plain(initial)
    if isinstance(initial, Density):
        name = getattr(initial.function, "__name__", type(initial.function).__name__)
        return {"type": "Density", "function": name, "normalize": bool(initial.normalize)}
    assert isinstance(initial, ComputedState)
    return {"type": "State", "t": initial.t, "model": to_plain(initial.model)}


def initial_from_plain(data: dict[str, Any]) -> VonMises | InPhase | None:
    """The inverse of ``describe_initial``; None for a function or a state."""
    arguments = dict(data)
    kind = _NAMED_INITIALS.get(arguments.pop("type"))
    return kind(**arguments) if kind else None
