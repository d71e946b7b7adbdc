"""The warnings of one thread, kept apart from those of the others.

``warnings.catch_warnings`` swaps state that all threads share, so blocks that overlap file their
warnings in each other's lists, and the last to end can leave every later warning swallowed.
"""

import threading
import warnings
from collections.abc import Iterator
from contextlib import contextmanager
from contextvars import ContextVar
from typing import Any

_record: ContextVar[list[str] | None] = ContextVar("record", default=None)


class _InRecordingThread(type):
    def __subclasscheck__(cls, category: type) -> bool:
        return _record.get() is not None and issubclass(category, UserWarning)


class _RecordedWarning(Warning, metaclass=_InRecordingThread):
    """A filter on this category matches a ``UserWarning``, in the threads that record alone."""


class _Hook:
    """Stands in for ``warnings.showwarning`` while any thread records."""

    def __init__(self) -> None:
        self._lock, self._users, self._shown = threading.Lock(), 0, warnings.showwarning

    def __call__(self, message: Any, *place: Any, **options: Any) -> None:
        if (record := _record.get()) is None:
            self._shown(message, *place, **options)
        else:
            record.append(str(message))

    def __enter__(self) -> None:
        with self._lock:
            self._users += 1
            if warnings.showwarning is not self:
                self._shown, warnings.showwarning = warnings.showwarning, self
            warnings.simplefilter("always", _RecordedWarning)

    def __exit__(self, *_: Any) -> None:
        with self._lock:
            self._users -= 1
            if not self._users:
                if warnings.showwarning is self:
                    warnings.showwarning = self._shown
                filters: Any = warnings.filters
                filters[:] = [each for each in filters if each[2] is not _RecordedWarning]


_hook = _Hook()


@contextmanager
def recorded_warnings() -> Iterator[list[str]]:
    """Yield a list that collects the text of this thread's warnings, which are not shown."""
    record: list[str] = []
    token = _record.set(record)
    try:
        with _hook:
            yield record
    finally:
        _record.reset(token)
