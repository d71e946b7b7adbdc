"""The finished points of a sweep that is under way, in an SQLite file beside its output."""

import io
import json
import sqlite3
from pathlib import Path

import numpy as np

from fpsolver.studies.sweep.summaries import Variable
from fpsolver.studies.sweep.tasks import Outcome

_VERSION = 1
# Marks the file as ours: "fpsw".
_APPLICATION = 0x66707377


class Journal:
    """Each ``add`` is a transaction, so a kill loses nothing. One process at a time can hold it."""

    def __init__(self, out: Path) -> None:
        self.path = out.with_name(f"{out.name}.partial")
        self._connection = sqlite3.connect(self.path, timeout=0, isolation_level=None)
        try:
            self._open()
        except BaseException:
            self.close()
            raise

    def _open(self) -> None:
        execute = self._connection.execute
        try:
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
        except sqlite3.DatabaseError as error:
            if getattr(error, "sqlite_errorcode", None) == sqlite3.SQLITE_BUSY:
                raise ValueError(
                    f"another sweep is writing {self.path}: wait for it, or choose another out"
                ) from None
            raise self._unreadable(error) from None

    def request(self) -> dict | None:
        """The request whose points these are, if there are any."""
        row = self._connection.execute("SELECT json FROM request, points LIMIT 1").fetchone()
        return json.loads(row[0]) if row else None

    def restart(self, request: dict) -> None:
        for statement in ("DELETE FROM points", "DELETE FROM request"):
            self._connection.execute(statement)
        self._connection.execute("INSERT INTO request VALUES (?)", [json.dumps(request)])

    def add(self, number: int, outcome: Outcome) -> None:
        arrays = io.BytesIO()
        for variable in outcome.values.values():
            np.save(arrays, variable.values, allow_pickle=False)
        names = json.dumps({name: value.dimensions for name, value in outcome.values.items()})
        row = (number, outcome.failure, outcome.warning, names, arrays.getvalue())
        try:
            self._connection.execute("INSERT INTO points VALUES (?, ?, ?, ?, ?)", row)
        except sqlite3.OperationalError as error:
            raise OSError(f"cannot write {self.path} ({error}): mend that, and go on") from None

    def outcomes(self) -> dict[int, Outcome]:
        found = {}
        try:
            for number, failure, warning, names, blob in self._connection.execute(
                "SELECT * FROM points"
            ):
                arrays = io.BytesIO(blob)
                values = {
                    name: Variable(tuple(dimensions), np.load(arrays, allow_pickle=False))
                    for name, dimensions in json.loads(names).items()
                }
                found[number] = Outcome(values, failure, warning)
        except (sqlite3.DatabaseError, ValueError, EOFError) as error:
            raise self._unreadable(error) from None
        return found

    def close(self) -> None:
        self._connection.close()

    def remove(self) -> None:
        self.close()
        self.path.unlink(missing_ok=True)

    def _unreadable(self, error: Exception) -> ValueError:
        return ValueError(f"cannot go on from {self.path} ({error}): move it away to start afresh")
