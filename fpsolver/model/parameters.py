"""Parameters by name, the same in ``replace``, ``sweep``, ``diagram`` and on the command line."""

import dataclasses
from collections.abc import Callable, Mapping
from typing import Any

import fpsolver
from fpsolver import checks
from fpsolver.model.coupling import Coupling
from fpsolver.model.models import Model, Network, System
from fpsolver.model.population import RATES

_OF_FORCING = ("forcing_strength", "forcing_frequency")
# The numbers that any model has. A population's name and a dot may precede those in _OF_POPULATION.
PARAMETERS = ("K", *RATES, "reduced_coupling", "lag", *_OF_FORCING)
_OF_POPULATION = (*RATES, "share", *_OF_FORCING)


class UnknownParameterError(ValueError, TypeError):
    """Bad input, and also what Python raises for an unexpected keyword."""


def check_parameter(model: System, name: Any) -> str:
    """``name``, if it is that of one number in ``model``."""
    _check_name(model, name, PARAMETERS, _OF_POPULATION)
    if name.endswith(_OF_FORCING):
        _forced(model, name)
    return name


def parameter_value(model: System, name: str) -> float:
    """The value of a parameter. Where populations or pairs differ in it, that of the first."""
    owner, _, own = check_parameter(model, name).rpartition(".")
    if own == "K":
        return model.K
    if own == "reduced_coupling":
        return model.K / _threshold(model) - 1
    if own == "lag":
        return model.coupling_between(0, 0).lags[0]
    if own in _OF_FORCING:
        drive = model.populations[_forced(model, name)[0]].forcing[0]
        return getattr(drive, own.removeprefix("forcing_"))
    return getattr(model.populations[owner or model.names[0]], own)


def parameter_floor(name: str) -> float:
    """The least value that a parameter can have."""
    bounded = name.rpartition(".")[2] in ("gamma", "sigma", "D", "delta", "share")
    return 0.0 if bounded else -float("inf")


def changed(model: Any, changes: Mapping[str, Any]) -> Any:
    """``model.replace(**changes)``. A population's own value wins over one that is for all."""
    fields = [field.name for field in dataclasses.fields(model)]
    if direct := {name: value for name, value in changes.items() if name in fields}:
        model = dataclasses.replace(model, **direct)
    rest = {name: value for name, value in changes.items() if name not in fields}
    if not rest:
        return model
    for name in rest:
        _check_name(model, name, (*fields, *PARAMETERS, "forcing"), (*_OF_POPULATION, "forcing"))
    if "K" in direct and "reduced_coupling" in rest:
        raise ValueError("the coupling is given twice: keep K or reduced_coupling")
    of_populations = {
        name: value for name, value in rest.items() if name not in ("lag", "reduced_coupling")
    }
    model = _with_populations(model, of_populations, _own_fields)
    model = _with_populations(model, of_populations, _forcing_fields)
    if "lag" in rest:
        model = dataclasses.replace(model, coupling=_lagged(model.coupling, rest["lag"]))
    if "reduced_coupling" in rest:
        reduced = checks.finite("reduced_coupling", rest["reduced_coupling"])
        model = dataclasses.replace(model, K=_threshold(model) * (1 + reduced))
    return model


def _with_populations(
    model: System,
    changes: Mapping[str, Any],
    fields: Callable[[System, str, dict[str, Any]], dict[str, Any]],
) -> System:
    """``model`` with the new ``fields`` of each population, given the changes that concern it."""
    new = {}
    for population in model.names:
        own = {name: value for name, value in changes.items() if "." not in name}
        for name, value in changes.items():
            if name.rpartition(".")[0] == population:
                own[name] = value
        new[population] = fields(model, population, own)
    if not any(new.values()):
        return model
    if isinstance(model, Model):
        return dataclasses.replace(model, **new[model.names[0]])
    populations = {}
    for name, old in model.populations.items():
        try:
            populations[name] = dataclasses.replace(old, **new[name])
        except ValueError as error:
            raise ValueError(f"in the population {name!r}, {error}") from None
    return dataclasses.replace(model, populations=populations)


def _own_fields(model: System, population: str, changes: dict[str, Any]) -> dict[str, Any]:
    named = {name.rpartition(".")[2]: value for name, value in changes.items()}
    return {name: value for name, value in named.items() if name not in _OF_FORCING}


def _forcing_fields(model: System, population: str, changes: dict[str, Any]) -> dict[str, Any]:
    values = {
        name.rpartition("forcing_")[2]: value
        for name, value in changes.items()
        if name.endswith(_OF_FORCING) and population in _forced(model, name)
    }
    drives = model.populations[population].forcing
    return {"forcing": (dataclasses.replace(drives[0], **values),)} if values else {}


def _forced(model: System, name: str) -> list[str]:
    """The populations whose forcing the parameter ``name`` sets."""
    owner = name.rpartition(".")[0]
    counts = {each: len(model.populations[each].forcing) for each in model.names}
    forced = [each for each in ([owner] if owner else counts) if counts[each]]
    if not forced or any(counts[each] > 1 for each in forced):
        holder = "a population" if isinstance(model, Network) else "the model"
        raise ValueError(
            f"{name} can vary a forcing only if {holder} has exactly one: give it one, such as "
            "Forcing(strength=1) (--forcing strength=1)"
        )
    return forced


def _lagged(coupling: Any, lag: Any) -> Any:
    if not isinstance(coupling, Coupling):
        return [_lagged(each, lag) for each in coupling]
    return dataclasses.replace(coupling, lags=(checks.finite("lag", lag), *coupling.lags[1:]))


def _threshold(model: Any) -> float:
    """Kc without the forcing. This is the one thing that a model asks of a method."""
    return fpsolver.critical_coupling(model.replace(forcing=()))


def _check_name(model: System, name: Any, whole: tuple[str, ...], own: tuple[str, ...]) -> None:
    owner, dot, rest = str(name).rpartition(".")
    if isinstance(model, Model):
        own = tuple(each for each in own if each != "share")
    if dot and owner not in model.names:
        raise UnknownParameterError(checks.unknown("population", owner, model.names))
    if not isinstance(name, str) or rest not in (own if dot else whole):
        raise UnknownParameterError(checks.unknown("parameter", rest, own if dot else whole))
