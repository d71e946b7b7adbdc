"""The exceptions of the package. Bad input raises the built-in ``ValueError``."""

import signal
from typing import Any


class ConvergenceError(RuntimeError):
    """The tolerance cannot be met. The message says what was reached and what to change.

    Examples
    --------
    >>> try:
    ...     fp.evolve(fp.Model(K=2, gamma=1), [1], tol=1e-17)
    ... except fp.ConvergenceError as error:
    ...     print(error)
    tol=1e-17 is below what double precision can reach...
    """


class Interrupted(KeyboardInterrupt):
    """Ctrl-C or SIGTERM stopped a computation.

    Attributes
    ----------
    partial : result or None
        What was done so far.
    signum : int
        The signal that arrived.

    Examples
    --------
    >>> def press_ctrl_c(share):
    ...     raise KeyboardInterrupt
    >>> try:
    ...     fp.sweep("threshold", fp.Model(gamma=1), over={"D": [0]}, progress=press_ctrl_c)
    ... except fp.Interrupted as stop:
    ...     print(stop.partial.Kc.round(3))
    [1.164]
    """

    def __init__(self, message: str, partial: Any = None, signum: int = signal.SIGINT) -> None:
        super().__init__(message)
        self.partial = partial
        self.signum = signum
