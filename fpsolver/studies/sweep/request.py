"""A sweep's request as JSON data, by which a later call knows that it asks for the same."""

import dataclasses
import hashlib
import types
from collections.abc import Mapping
from typing import Any

import numpy as np

from fpsolver.storage.plain import to_plain
from fpsolver.studies.sweep.grid import Grid
from fpsolver.studies.sweep.tasks import TASKS, Job

# Longer arrays are recorded by their digest.
_LONGEST_LISTED = 1000


def describe(job: Job, grid: Grid) -> dict[str, Any]:
    options = {name: value for name, value in job.options.items() if name != "threads"}
    return {
        "task": job.name if job.name in TASKS else _plain(job.function),
        "model": to_plain(job.model),
        "over": [[name, _plain(values)] for name, values in grid.axes.items()],
        "options": _plain(options),
    }


def _plain(value: Any) -> Any:
    """A function is known by its name, code and defaults, but not by what it reads elsewhere."""
    if isinstance(value, types.FunctionType):
        code = _plain([value.__code__, value.__defaults__, value.__kwdefaults__])
        return f"{value.__qualname__} {_digest(repr(code).encode())}"
    if isinstance(value, types.CodeType):
        return [_digest(value.co_code), value.co_names, _plain(value.co_consts)]
    if isinstance(value, np.ndarray) and value.size > _LONGEST_LISTED:
        return _digest(value.tobytes())
    if dataclasses.is_dataclass(value) and not isinstance(value, type):
        fields = {field.name: getattr(value, field.name) for field in dataclasses.fields(value)}
        return {"type": type(value).__name__} | _plain(fields)
    if isinstance(value, Mapping):
        return {str(key): _plain(item) for key, item in value.items()}
    if isinstance(value, list | tuple | range):
        return [_plain(item) for item in value]
    if isinstance(value, set | frozenset):
        return sorted(map(repr, value))
    if isinstance(value, np.ndarray | np.generic | str | int | float | complex | None):
        return to_plain(value)
    return str(value) if hasattr(value, "__fspath__") else type(value).__name__


def _digest(data: bytes) -> str:
    return hashlib.sha256(data).hexdigest()[:16]
