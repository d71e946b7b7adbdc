"""The exceptions of the package. Bad input raises the built-in ``ValueError``."""

import signal
from typing import Any


class ConvergenceError(RuntimeError):
    """The tolerance cannot be met. The message says what was reached and what to change."""


class Interrupted(KeyboardInterrupt):
    """Ctrl-C or SIGTERM stopped a computation. ``partial`` is the result so far, or None."""

    def __init__(self, message: str, partial: Any = None, signum: int = signal.SIGINT) -> None:
        super().__init__(message)
        self.partial = partial
        self.signum = signum
