"""The file that a long run keeps of itself, and when it is renewed."""

import time
from collections.abc import Iterator
from contextlib import contextmanager
from os import PathLike
from pathlib import Path
from typing import TypeVar

from fpsolver.result import Result
from fpsolver.storage.atomic import check_writable
from fpsolver.storage.hdf5 import load
from fpsolver.storage.table import check_result_name, is_csv

R = TypeVar("R", bound=Result)

# Seconds to the first checkpoint and between later ones, which take at most a 20th of the time.
FIRST_WAIT = 1.0
WAIT = 5.0
_WORK_PER_WRITE = 20.0


def checkpoint_path(
    checkpoint: str | PathLike[str] | None, *, resume: bool, overwrite: bool
) -> Path | None:
    if checkpoint is None:
        if resume:
            raise ValueError("resume needs checkpoint, the file to go on from")
        return None
    if is_csv(checkpoint):
        raise ValueError(f"checkpoint is an HDF5 file, not a table: end {checkpoint} in .h5")
    check_result_name(checkpoint)
    check_writable(checkpoint, overwrite=overwrite or resume)
    return Path(checkpoint).expanduser()


def load_checkpoint(path: Path, kind: type[R]) -> R:
    if isinstance(saved := load(path), kind):
        return saved
    raise ValueError(f"cannot resume from {path}: it holds no {kind._kind}; name another file")


def interruption(t: float, path: Path | None) -> str:
    kept = f"; {path} holds the run so far, and --resume (resume=True) finishes it"
    return f"Interrupted at t = {t:.6g}{kept if path else ''}."


class Cadence:
    def __init__(self) -> None:
        self._due = time.monotonic() + FIRST_WAIT

    @property
    def due(self) -> bool:
        return time.monotonic() >= self._due

    @contextmanager
    def writing(self) -> Iterator[None]:
        start = time.monotonic()
        yield
        now = time.monotonic()
        self._due = now + max(WAIT, _WORK_PER_WRITE * (now - start))
