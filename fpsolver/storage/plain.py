"""Models, initial conditions and numbers as JSON data, and back."""

import dataclasses
import math
from collections.abc import Mapping
from typing import Any

import numpy as np

from fpsolver.model import Coupling, Forcing, Model, Network, Population, System
from fpsolver.model.initial import ComputedState, Density, InPhase, VonMises

_NAMED_INITIALS = {"VonMises": VonMises, "InPhase": InPhase}


def to_plain(value: Any) -> Any:
    """``value`` as strict JSON data: a complex number is [re, im], NaN and infinity are null."""
    if dataclasses.is_dataclass(value):
        return {
            f.name: to_plain(getattr(value, f.name))
            for f in dataclasses.fields(value)
            if not (f.metadata.get("optional") and getattr(value, f.name) == f.default)
        }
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


def model_from_plain(data: dict[str, Any]) -> System:
    """The inverse of ``to_plain`` for a Model or a Network."""
    coupling = _coupling(data["coupling"])
    if "populations" not in data:
        return Model(**(_with_drives(data) | {"coupling": coupling}))
    populations = {
        name: Population(**_with_drives(own)) for name, own in data["populations"].items()
    }
    return Network(K=data["K"], populations=populations, matrix=data["matrix"], coupling=coupling)


def _coupling(data: Any) -> Any:
    return Coupling(**data) if isinstance(data, dict) else [_coupling(each) for each in data]


def _with_drives(data: dict[str, Any]) -> dict[str, Any]:
    return data | {"forcing": [Forcing(**drive) for drive in data["forcing"]]}


def describe_initial(initial: Any) -> dict[str, Any]:
    """An initial condition for a result's settings. A function or a state is only named."""
    if isinstance(initial, Mapping):
        each = {name: describe_initial(start) for name, start in initial.items()}
        return {"type": "populations", "populations": each}
    if isinstance(initial, VonMises | InPhase):
        return {"type": type(initial).__name__} | to_plain(initial)
    if isinstance(initial, Density):
        name = getattr(initial.function, "__name__", type(initial.function).__name__)
        return {"type": "Density", "function": name, "normalize": bool(initial.normalize)}
    assert isinstance(initial, ComputedState)
    return {"type": "State", "t": initial.t, "model": to_plain(initial.model)}


def initial_from_plain(data: dict[str, Any]) -> Any:
    """The inverse of ``describe_initial``; None for a function or a state."""
    if data["type"] == "populations":
        each = {name: initial_from_plain(own) for name, own in data["populations"].items()}
        return None if None in each.values() else each
    arguments = dict(data)
    kind = _NAMED_INITIALS.get(arguments.pop("type"))
    return kind(**arguments) if kind else None
