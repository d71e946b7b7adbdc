"""Points handed to an executor: the user's, or a pool of local processes."""

import os
import queue
import signal
import threading
import time
from collections import deque
from collections.abc import Callable, Generator
from concurrent.futures import BrokenExecutor, Executor, Future

from fpsolver.studies.sweep.tasks import Outcome

Point = dict[str, float]
Work = Callable[[Point], Outcome]
Finished = Generator[tuple[int, Outcome], None, None]

ONE_THREAD = dict.fromkeys(
    ("OMP_NUM_THREADS", "OPENBLAS_NUM_THREADS", "MKL_NUM_THREADS", "VECLIB_MAXIMUM_THREADS"), "1"
)
# Enough points in flight to keep a large cluster busy, and few enough to cancel at once.
_IN_FLIGHT = 4096
_CRASHED = Outcome({}, "the worker process died: it crashed, ran out of memory or was killed")


def on_executor(
    executor: Executor, work: Work, points: dict[int, Point], in_flight: int = _IN_FLIGHT
) -> Finished:
    """The outcomes as they finish. Each is taken out of ``points`` as it is yielded."""
    waiting, running = deque(points), dict[Future, int]()
    finished: queue.SimpleQueue[Future] = queue.SimpleQueue()
    try:
        while waiting or running:
            while waiting and len(running) < in_flight and finished.empty():
                future = executor.submit(work, points[waiting[0]])
                running[future] = waiting.popleft()
                future.add_done_callback(finished.put)
            future = finished.get()
            number, outcome = running.pop(future), future.result()
            del points[number]
            yield number, outcome
    finally:
        for future in running:
            future.cancel()


def on_processes(work: Work, points: dict[int, Point], workers: int | None) -> Finished:
    """The same on local processes, with one thread each. A point that kills its worker fails."""
    import loky

    count = min(workers or loky.cpu_count(), len(points))
    while points:
        try:
            yield from _on_pool(work, points, count)
        except BrokenExecutor:
            # The culprit is among the first that are left. Alone, each has only itself to blame.
            suspects = {number: points.pop(number) for number in list(points)[: 2 * count]}
            while suspects:
                try:
                    yield from _on_pool(work, suspects, 1)
                except BrokenExecutor as error:
                    if type(error).__name__ != "TerminatedWorkerError":  # the pool's own fault
                        raise
                    del suspects[number := next(iter(suspects))]
                    yield number, _CRASHED


def _on_pool(work: Work, points: dict[int, Point], count: int) -> Finished:
    import loky

    pool = loky.ProcessPoolExecutor(
        count, env=ONE_THREAD, initializer=_follow_parent, initargs=(os.getpid(),)
    )
    try:
        yield from on_executor(pool, work, points, 2 * count - 1)
    finally:
        pool.shutdown(kill_workers=bool(points))


def _follow_parent(parent: int) -> None:
    """Leave Ctrl-C to the parent, and end when it does, even if it is killed outright."""

    def watch() -> None:
        while os.getppid() == parent:
            time.sleep(0.5)
        os._exit(1)

    signal.signal(signal.SIGINT, signal.SIG_IGN)
    if os.name == "posix":
        threading.Thread(target=watch, daemon=True).start()
