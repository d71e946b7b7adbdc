"""The finished points of a sweep that is under way, and the request that they belong to."""

import dataclasses
import hashlib
import io
import json
import os
import sqlite3
import tempfile
import types
from collections.abc import Iterator, Mapping
from contextlib import contextmanager
from pathlib import Path
from typing import Any

import numpy as np

from fpsolver.storage.plain import to_plain
from fpsolver.studies.sweep.grid import Grid
from fpsolver.studies.sweep.summaries import Variable
from fpsolver.studies.sweep.tasks import TASKS, Job, Outcome

_VERSION = 1
# Marks the file as ours: "fpsw".
_APPLICATION = 0x66707377
# Longer arrays of a request are recorded by their digest.
_LONGEST_LISTED = 1000
_OF_THE_DISK = (
    sqlite3.SQLITE_FULL,
    sqlite3.SQLITE_IOERR,
    sqlite3.SQLITE_CANTOPEN,
    sqlite3.SQLITE_READONLY,
)


class Journal:
    """An SQLite file beside ``out``. Each ``add`` is a transaction, so a kill loses nothing.

    One process at a time can hold it, wherever the file system has locks.
    """

    def __init__(self, out: Path) -> None:
        self.path = out.with_name(f"{out.name}.partial")
        address = self.path.as_uri() + "?vfs=unix-none" * (not _has_locks(out.parent))
        with self._explaining_failure():
            self._connection = sqlite3.connect(address, timeout=0, isolation_level=None, uri=True)
            try:
                self._open()
            except BaseException:
                self.close()
                raise

    def _open(self) -> None:
        execute = self._connection.execute
        execute("PRAGMA locking_mode = EXCLUSIVE")
        names = ("application_id", "user_version", "schema_version")
        application, version, schema = (execute(f"PRAGMA {n}").fetchone()[0] for n in names)
        if schema and (application, version) != (_APPLICATION, _VERSION):
            raise sqlite3.DatabaseError("it is another program's, or a newer release's")
        self._connection.executescript(
            f"""PRAGMA journal_mode = WAL; PRAGMA synchronous = NORMAL; BEGIN EXCLUSIVE;
            PRAGMA application_id = {_APPLICATION}; PRAGMA user_version = {_VERSION};
            CREATE TABLE IF NOT EXISTS request (json TEXT);
            CREATE TABLE IF NOT EXISTS points (
                number INTEGER PRIMARY KEY, failure TEXT, warning TEXT, names TEXT, arrays BLOB
            ); COMMIT"""
        )

    def request(self) -> dict | None:
        """The request whose points these are, if there are any."""
        with self._explaining_failure():
            row = self._connection.execute("SELECT json FROM request, points LIMIT 1").fetchone()
            return json.loads(row[0]) if row else None

    def restart(self, request: dict) -> None:
        with self._explaining_failure():
            for statement in ("DELETE FROM points", "DELETE FROM request"):
                self._connection.execute(statement)
            self._connection.execute("INSERT INTO request VALUES (?)", [json.dumps(request)])

    def add(self, number: int, outcome: Outcome) -> None:
        arrays = io.BytesIO()
        for variable in outcome.values.values():
            np.save(arrays, variable.values, allow_pickle=False)
        names = json.dumps({name: value.dimensions for name, value in outcome.values.items()})
        row = (number, outcome.failure, outcome.warning, names, arrays.getvalue())
        with self._explaining_failure():
            self._connection.execute("INSERT OR REPLACE INTO points VALUES (?, ?, ?, ?, ?)", row)

    def outcomes(self) -> dict[int, Outcome]:
        found = {}
        with self._explaining_failure():
            for number, failure, warning, names, blob in self._connection.execute(
                "SELECT * FROM points"
            ):
                arrays = io.BytesIO(blob)
                values = {
                    name: Variable(tuple(dimensions), np.load(arrays, allow_pickle=False))
                    for name, dimensions in json.loads(names).items()
                }
                found[number] = Outcome(values, failure, warning)
        return found

    def close(self) -> None:
        self._connection.close()

    def remove(self) -> None:
        self.close()
        self.path.unlink(missing_ok=True)

    @contextmanager
    def _explaining_failure(self) -> Iterator[None]:
        try:
            yield
        except (sqlite3.DatabaseError, ValueError, EOFError) as error:
            code = getattr(error, "sqlite_errorcode", 0) & 0xFF  # the higher bits are details
            if code == sqlite3.SQLITE_BUSY:
                raise ValueError(
                    f"another sweep is writing {self.path}: wait for it, or choose another out"
                ) from None
            if code in _OF_THE_DISK:
                raise OSError(
                    f"cannot write {self.path} ({error}): make sure that the disk has space and "
                    "may be written to, and the same command goes on"
                ) from None
            raise ValueError(
                f"cannot go on from {self.path} ({error}): move it away to start afresh"
            ) from None


def _has_locks(folder: Path) -> bool:
    """Some network and cluster file systems refuse every lock, which SQLite takes for a rival's."""
    if os.name != "posix":
        return True
    import fcntl

    try:
        with tempfile.TemporaryFile(dir=folder) as probe:
            fcntl.lockf(probe, fcntl.LOCK_EX | fcntl.LOCK_NB)
    except OSError:
        return False
    return True


def describe(job: Job, grid: Grid) -> dict[str, Any]:
    """A request as JSON data, by which a later call knows that it asks for the same."""
    order = {"populations": list(job.model.names)} if len(job.model.names) > 1 else {}
    options = {name: value for name, value in job.options.items() if name != "threads"}
    return {
        "task": job.name if job.name in TASKS else _plain(job.function),
        "model": to_plain(job.model),
        "over": [[name, _plain(values)] for name, values in grid.axes.items()],
        "options": _plain(options),
    } | order  # two dicts are equal in any order, but that of the populations matters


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
