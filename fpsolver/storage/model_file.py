"""A model from a TOML file, whose keys are the arguments of ``Model`` or ``Network``."""

import codecs
import dataclasses
import tomllib
from collections.abc import Collection, Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import Any

from fpsolver import checks
from fpsolver.model import Coupling, Forcing, Model, Network, Population, System
from fpsolver.model.population import RATES

# The largest network, with a coupling for every pair, takes a quarter of this.
_MOST_BYTES = 2**24
_OF_COUPLING = ("weights", "lags")
_OF_ALL = (*RATES, "forcing")
_KEYS = ("K", "reduced_coupling", *_OF_ALL, "coupling", *_OF_COUPLING, "populations", "matrix")


def read_model(path: Path, given: dict[str, Any]) -> System:
    """The model in ``path``. The ``given`` rates replace the file's, which may lack them."""
    with _within(f"in {path},"):
        data = _table(_parsed(path), _KEYS)
        if "K" in data and "reduced_coupling" in data:
            raise ValueError("the coupling is given twice: keep K or reduced_coupling")
        if beside := {key: data[key] for key in _OF_COUPLING if key in data}:
            if "coupling" in data:
                raise ValueError(f"{next(iter(beside))} stands outside [coupling]: move it there")
            data["coupling"] = beside
        whole = {"K": data.get("K", 0.0), "coupling": _coupling(data.get("coupling", {}))}
        shared = {key: data[key] for key in _OF_ALL if key in data}
        if "populations" in data:
            populations = dict(_populations(data["populations"], shared, given))
            model: System = Network(**whole, populations=populations, matrix=data.get("matrix"))
        elif "matrix" in data:
            raise ValueError("matrix needs populations: give each a table [populations.NAME]")
        else:
            model = _built(Model, _with_drives(shared) | whole | given)
        if "reduced_coupling" in data:
            return model.replace(reduced_coupling=data["reduced_coupling"])
        return model


def _parsed(path: Path) -> dict[str, Any]:
    try:
        with path.expanduser().open("rb") as file:
            raw = file.read(_MOST_BYTES + 1)
    except OSError as error:
        raise type(error)(f"cannot read the model {path}: {error.strerror}") from None
    if len(raw) > _MOST_BYTES:
        raise ValueError(f"there are over {_MOST_BYTES // 2**20} MiB, past the limit for a model")
    wide = raw.startswith((codecs.BOM_UTF16_LE, codecs.BOM_UTF16_BE))
    text = raw.decode("utf-16" if wide else "utf-8-sig", "replace")
    if "\0" in text:
        raise ValueError("the content is not text in UTF-8: give a TOML file, saved as UTF-8")
    text = text.replace("\r\n", "\n").replace("\r", "\n")
    text = text.replace("\N{NO-BREAK SPACE}", " ")  # as pasted from a web page
    try:
        data = tomllib.loads(text)
    except (tomllib.TOMLDecodeError, RecursionError) as error:
        _, found, place = str(error).rpartition("(at line ")
        line = text.split("\n")[int(place.partition(",")[0]) - 1][:100] if found else ""
        raise ValueError(
            f"the text is not TOML: {error}{f', in {line!r}' if line else ''}. Write each key "
            "once, as in gamma = 0.5, and each population once, under [populations.NAME]"
        ) from None
    if "\N{REPLACEMENT CHARACTER}" in repr(data):  # in a comment it does no harm
        raise ValueError("a name is not in UTF-8: save the file as UTF-8")
    return data


def _populations(
    tables: Any, shared: dict[str, Any], given: dict[str, Any]
) -> Iterator[tuple[str, Population]]:
    if not isinstance(tables, dict) or not tables:
        raise ValueError("populations must be tables with names, as in [populations.core]")
    for name, table in tables.items():
        with _within(f"in the population {name!r},"):
            yield (
                name,
                _built(
                    Population, _with_drives(shared | _table(table, _fields(Population))) | given
                ),
            )


def _with_drives(table: dict[str, Any]) -> dict[str, Any]:
    drives = table.get("forcing", [])
    listed = drives if isinstance(drives, list) else [drives]
    with _within("in a forcing,"):
        return table | {"forcing": [_built(Forcing, drive) for drive in listed]}


def _coupling(data: Any) -> Any:
    if isinstance(data, list):
        return [_coupling(each) for each in data]
    with _within("in coupling,"):
        return _built(Coupling, data)


def _built(kind: Any, data: Any) -> Any:
    table = _table(data, _fields(kind))
    for field in dataclasses.fields(kind):
        if field.default is dataclasses.MISSING and field.name not in table:
            raise ValueError(f"{field.name} is missing: add a line such as {field.name} = 1")
    return kind(**table)


def _fields(kind: Any) -> list[str]:
    return [field.name for field in dataclasses.fields(kind)]


def _table(data: Any, keys: Collection[str]) -> dict[str, Any]:
    if not isinstance(data, dict):
        raise ValueError(f"a table of keys and values is needed, not {data!r}")
    for key in data:
        if key in _KEYS and key not in keys:  # TOML files a key under the last heading above it
            raise ValueError(f"{key} has no place here: move it above this [heading]")
        if key not in keys:
            raise ValueError(checks.unknown("key", key, keys))
    return data


@contextmanager
def _within(place: str) -> Iterator[None]:
    try:
        yield
    except ValueError as error:
        raise ValueError(f"{place} {error}") from None
