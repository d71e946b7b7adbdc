"""Hold back Ctrl-C and SIGTERM until a computation can stop cleanly."""

import signal
import threading
from collections.abc import Iterator
from contextlib import contextmanager
from types import FrameType


@contextmanager
def deferred_signals(*, terminate: bool) -> Iterator[list[int]]:
    """Yield a list that collects SIGINT, and SIGTERM if ``terminate``, for the caller to poll.

    A second Ctrl-C interrupts at once. Handlers that the user installed are left alone. A signal
    that is still in the list when the block ends normally is delivered then.
    """
    received: list[int] = []

    def note(signum: int, _frame: FrameType | None) -> None:
        if received and signum == signal.SIGINT:
            raise KeyboardInterrupt
        received.append(signum)

    defaults = {signal.SIGINT: signal.default_int_handler, signal.SIGTERM: signal.SIG_DFL}
    wanted = [signal.SIGINT, signal.SIGTERM] if terminate else [signal.SIGINT]
    in_main_thread = threading.current_thread() is threading.main_thread()
    taken = [s for s in wanted if in_main_thread and signal.getsignal(s) == defaults[s]]
    for signum in taken:
        signal.signal(signum, note)
    try:
        yield received
    finally:
        for signum in taken:
            signal.signal(signum, defaults[signum])  # type: ignore[arg-type]
    if received:
        signal.raise_signal(received[0])
