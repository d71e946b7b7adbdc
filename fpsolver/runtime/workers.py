"""Numbered items of work, handed to an executor: the user's, or a pool of local processes."""

import contextlib
import multiprocessing
import os
import pickle
import queue
import signal
import threading
import time
from collections import deque
from collections.abc import Callable, Generator
from concurrent.futures import BrokenExecutor, Executor, Future, ThreadPoolExecutor
from functools import cached_property
from typing import Any, TypeVar

from fpsolver.runtime import ranks

Item = TypeVar("Item")
Outcome = TypeVar("Outcome")

ONE_THREAD = dict.fromkeys(
    ("OMP_NUM_THREADS", "OPENBLAS_NUM_THREADS", "MKL_NUM_THREADS", "VECLIB_MAXIMUM_THREADS"), "1"
)
CRASHED = "the worker process died: it crashed, ran out of memory or was killed"
# Enough items in flight to keep a large cluster busy, and few enough to cancel at once.
_IN_FLIGHT = 4096


def on_executor(
    executor: Executor,
    work: Callable[[Item], Outcome],
    items: dict[int, Item],
    in_flight: int = _IN_FLIGHT,
) -> Generator[tuple[int, Outcome], None, None]:
    """Each number with its outcome, as they finish. It leaves ``items`` as it is yielded."""
    portable, waiting, running = _Portable(work), deque(items), dict[Future, int]()
    finished: queue.SimpleQueue[Future] = queue.SimpleQueue()
    try:
        while waiting or running:
            while waiting and len(running) < in_flight and finished.empty():
                future = executor.submit(portable, items[waiting[0]])
                running[future] = waiting.popleft()
                future.add_done_callback(finished.put)
            future = finished.get()
            if future.exception() and portable.refusal:  # which some executors wrap in their own
                raise portable.refusal
            number, outcome = running.pop(future), future.result()
            del items[number]
            yield number, outcome
    finally:
        for future in running:
            future.cancel()


def on_processes(
    work: Callable[[Item], Outcome], items: dict[int, Item], workers: int | None, crashed: Outcome
) -> Generator[tuple[int, Outcome], None, None]:
    """The same on local processes of one thread. An item that kills one gives ``crashed``."""
    import loky

    if multiprocessing.current_process().daemon:  # a worker of a Pool may start no process
        with ThreadPoolExecutor(workers or 1) as threads:
            yield from on_executor(threads, work, items, workers or 1)
    count = min(workers or loky.cpu_count(), len(items))
    while items:
        try:
            yield from _on_pool(work, items, count)
        except BrokenExecutor:
            # The culprit is among the first that are left. Alone, each has only itself to blame.
            suspects = {number: items.pop(number) for number in list(items)[: 2 * count]}
            while suspects:
                try:
                    yield from _on_pool(work, suspects, 1)
                except BrokenExecutor as error:
                    if type(error).__name__ != "TerminatedWorkerError":  # the pool's own fault
                        raise
                    del suspects[number := next(iter(suspects))]
                    yield number, crashed


def _on_pool(
    work: Callable[[Item], Outcome], items: dict[int, Item], count: int
) -> Generator[tuple[int, Outcome], None, None]:
    import loky

    pool = loky.ProcessPoolExecutor(
        count, env=ONE_THREAD, initializer=_become_worker, initargs=(os.getpid(),)
    )
    try:
        yield from on_executor(pool, work, items, 2 * count - 1)
    finally:
        pool.shutdown(kill_workers=bool(items))


def _become_worker(parent: int) -> None:
    """Leave Ctrl-C and MPI to the parent, and end when it does, even if it is killed outright."""

    def watch() -> None:
        while os.getppid() == parent:
            time.sleep(0.5)
        os._exit(1)

    ranks.leave_launch()
    signal.signal(signal.SIGINT, signal.SIG_IGN)
    if os.name == "posix":
        threading.Thread(target=watch, daemon=True).start()


class _Portable:
    """A function that any executor can send to a process, even if it is a lambda or a closure."""

    def __init__(self, work: Callable[[Any], Any]) -> None:
        self._work = work
        self.refusal: ValueError | None = None

    def __call__(self, item: Any) -> Any:
        return self._work(item)

    def __reduce__(self) -> tuple[Any, ...]:
        return _first_that_loads, self._forms

    @cached_property
    def _forms(self) -> tuple[bytes, ...]:
        """By name, for a process that has the function already, and then with its code."""
        import cloudpickle

        forms, cause = [], None
        for dumps in (pickle.dumps, cloudpickle.dumps):
            try:
                forms.append(dumps(self._work))
            except Exception as error:
                cause = error
        if not forms:
            self.refusal = ValueError(
                f"the task cannot be sent to another process ({cause}): make that object inside "
                "the task, or give executor=ThreadPoolExecutor()"
            )
            raise self.refusal
        return tuple(forms)


def _first_that_loads(*forms: bytes) -> Any:
    for form in forms[:-1]:
        with contextlib.suppress(AttributeError, ImportError):
            return pickle.loads(form)
    return pickle.loads(forms[-1])
