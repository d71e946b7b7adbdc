"""What looks after a long run: its progress, the file that it keeps of itself, and Ctrl-C."""

import time
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from os import PathLike
from pathlib import Path
from typing import Protocol, TypeVar

from fpsolver.errors import Interrupted
from fpsolver.result import Result
from fpsolver.runtime.interrupts import deferred_signals
from fpsolver.storage.atomic import check_writable
from fpsolver.storage.hdf5 import load
from fpsolver.storage.table import check_result_name, is_csv

R = TypeVar("R", bound=Result)

# Seconds to the first checkpoint and between later ones, which take at most a 20th of the time.
FIRST_WAIT = 1.0
WAIT = 5.0
_WORK_PER_WRITE = 20.0


def load_checkpoint(path: Path, kind: type[R]) -> R:
    if isinstance(saved := load(path), kind):
        return saved
    raise ValueError(f"cannot resume from {path}: it holds no {kind._kind}; name another file")


class Ranks(Protocol):
    """The processes that share a run, which must stop and save together."""

    def agree(self, value: int) -> int:
        """The largest of the ranks' values."""

    def once(self, action: Callable[[], None]) -> None:
        """Do ``action`` on one rank. If it raises, all ranks do."""


class OneRank:
    def agree(self, value: int) -> int:
        return value

    def once(self, action: Callable[[], None]) -> None:
        action()


class Supervisor:
    """Looks after a long run: its progress, its checkpoint file, and Ctrl-C."""

    def __init__(
        self,
        checkpoint: str | PathLike[str] | None = None,
        *,
        resume: bool = False,
        overwrite: bool = False,
        progress: Callable[[float], None] | None = None,
    ) -> None:
        self.path = None if checkpoint is None else Path(checkpoint).expanduser()
        if checkpoint is not None:
            if is_csv(checkpoint):
                raise ValueError(
                    f"checkpoint is an HDF5 file, not a table: end {checkpoint} in .h5"
                )
            check_result_name(checkpoint)
            check_writable(checkpoint, overwrite=overwrite or resume)
        elif resume:
            raise ValueError("resume needs checkpoint, the file to go on from")
        self._resume, self._overwrite, self._progress = resume, overwrite or resume, progress

    def saved(self, kind: type[R]) -> R | None:
        """The run to resume, if there is one."""
        resuming = self._resume and self.path is not None and self.path.exists()
        return load_checkpoint(self.path, kind) if resuming and self.path else None

    @contextmanager
    def watching(self, ranks: Ranks | None = None) -> Iterator[None]:
        """Within this block a signal waits for the next ``pause``."""
        self._ranks, self._due = ranks or OneRank(), time.monotonic() + FIRST_WAIT
        with deferred_signals(terminate=self.path is not None) as self._signals:
            yield
        if self._progress:
            self._progress(1.0)

    def pause(self, share: float, t: float, so_far: Callable[[], Result], note: str = "") -> None:
        """Report that ``share`` of the run is done, up to ``t``. Save it or stop it if need be."""
        if self._progress:
            self._progress(share)
        if signum := self._ranks.agree(self._signals[0] if self._signals else 0):
            kept = f"; {self.path} holds the run so far, and --resume (resume=True) finishes it"
            message = f"Interrupted at t = {t:.6g}{kept if self.path else ''}.{note}"
            raise Interrupted(message, self.keep(so_far()), signum)
        if self.path and self._ranks.agree((start := time.monotonic()) >= self._due):
            self.keep(so_far())
            now = time.monotonic()
            self._due = now + max(WAIT, _WORK_PER_WRITE * (now - start))

    def keep(self, result: R) -> R:
        """Save ``result``, if there is a file for it."""
        if path := self.path:
            self._ranks.once(lambda: result.save(path, overwrite=self._overwrite))
            self._overwrite = True
        return result
