"""The oscillators of all replicas in memory, and the threads that move them."""

import itertools
import math
import os
import time
from collections.abc import Iterator
from concurrent.futures import ThreadPoolExecutor
from contextlib import contextmanager

import numpy as np
from numpy.typing import NDArray

from fpsolver import checks
from fpsolver.model import Model
from fpsolver.particles.kernel import BLOCK, SCRATCH_SHAPE, STAGE, advance
from fpsolver.particles.schemes import Steps

# Doubles in a cache line. Rows start on one, because a vector load across two costs double.
_LINE = 8
# Handing work to a thread takes about as long as moving a tenth of this many oscillators.
_LEAST_PER_THREAD = 2**17
# A batch is sized to take this long. Its size changes no bit of the result.
_BATCH_SECONDS = 0.1
# The first batch moves about this many oscillators, which takes a few milliseconds.
_FIRST_WORK = 2**20
# Stages in a batch, times replicas and harmonics: this bounds the memory of its tables.
_MAX_RECORDS = 2**16

# First and last replica, first and last block; the last ones are not included.
Portion = tuple[int, int, int, int]


def thread_count(threads: int | None) -> int:
    """The number asked for, or that of the CPUs that this process may use."""
    if threads is not None:
        return checks.integer("threads", threads, 1)
    return len(os.sched_getaffinity(0)) if hasattr(os, "sched_getaffinity") else os.cpu_count() or 1


def oscillator_bytes(model: Model, N: int, replicas: int) -> int:
    return 32 * replicas * (N + _LINE + len(model.coupling.weights) * (N // BLOCK + 1))


def _aligned_zeros(rows: int, columns: int) -> NDArray[np.float64]:
    width = _LINE * math.ceil(columns / _LINE)
    memory = np.zeros(rows * width + _LINE)
    first = -(memory.ctypes.data // 8) % _LINE
    return memory[first : first + rows * width].reshape(rows, width)


def _split(count: int, parts: int) -> Iterator[tuple[int, int]]:
    return itertools.pairwise(count * part // parts for part in range(parts + 1))


class Oscillators:
    """Fill ``phi`` and ``f``, then call ``stage`` inside ``running``.

    Replica r takes its noise from stream ``first_stream + r`` of ``seed``.
    """

    def __init__(self, model: Model, N: int, replicas: int, seed: int, first_stream: int) -> None:
        weights, lags = np.array(model.coupling.weights), np.array(model.coupling.lags)
        gains = model.K * weights * np.exp(-1j * lags)
        rows = tuple(_aligned_zeros(replicas, N) for _ in range(4))
        self.phi, self.f = rows[0][:, :N], rows[1][:, :N]
        self._sums = np.zeros((2, replicas, math.ceil(N / BLOCK), gains.size), complex)
        self._side = 0
        self._data = (rows, self._sums, gains, model.mu, N, seed, first_stream)

    @contextmanager
    def running(self, threads: int) -> Iterator[None]:
        """Threads live only inside this block, so that the process can fork before and after."""
        self.threads = min(threads, max(len(self.phi), self.phi.size // _LEAST_PER_THREAD))
        self._scratch = [_aligned_zeros(*SCRATCH_SHAPE) for _ in range(self.threads)]
        with ThreadPoolExecutor(self.threads, "fpsolver") as self._pool:
            self.stage(np.zeros(1, STAGE))
            yield

    def stage(self, stages: NDArray) -> NDArray[np.complex128]:
        """Apply ``stages``, and return the Z_m before each, shaped (replicas, stages, m)."""
        _, replicas, blocks, harmonics = self._sums.shape
        moments = np.empty((replicas, stages.size, harmonics), complex)
        # Replicas that go round the threads evenly need no meeting between stages. The others are
        # split by blocks, if they are large enough to pay for the meetings.
        parts = min(self.threads, self.phi.shape[1] // _LEAST_PER_THREAD)
        whole = replicas - replicas % self.threads if parts > replicas % self.threads else replicas
        if whole:
            useful = max(self.phi.size * stages.size // _LEAST_PER_THREAD, 1)
            ranges = _split(whole, min(self.threads, whole, useful))
            self._run([(a, b, 0, blocks) for a, b in ranges], self._side, stages, moments)
        if whole < replicas:
            portions = [(whole, replicas, a, b) for a, b in _split(blocks, parts)]
            met = np.empty((replicas, 1, harmonics), complex)
            for k in range(stages.size):
                self._run(portions, self._side + k, stages[k : k + 1], met)
                moments[whole:, k] = met[whole:, 0]
        self._side = (self._side + stages.size) % 2
        return moments

    def moments(self) -> NDArray[np.complex128]:
        """The present Z_m, summed in the kernel's order, shaped (replicas, m)."""
        totals = np.cumsum(self._sums[self._side], axis=1)[:, -1].copy()
        return (totals.view(float) / self.phi.shape[1]).view(complex)

    def _run(self, portions: list[Portion], side: int, stages: NDArray, moments: NDArray) -> None:
        def work(index: int) -> None:
            # The spare room keeps the fields of two threads off one cache line.
            field = np.empty(moments.shape[2] + _LINE, complex)[: moments.shape[2]]
            advance(self._data, side, portions[index], stages, moments, self._scratch[index], field)

        others = [self._pool.submit(work, index) for index in range(1, len(portions))]
        work(0)
        for other in others:
            other.result()


def march(
    oscillators: Oscillators, steps: Steps, moments: NDArray[np.complex128], done: int = 0
) -> Iterator[int]:
    """Go on from step ``done``, filling ``moments``, and yield the steps done after each batch."""
    replicas, _, harmonics = moments.shape
    most = max(_MAX_RECORDS // (replicas * harmonics * steps.stages_per_step), 1)
    size = _FIRST_WORK // (oscillators.phi.size * harmonics)
    while True:
        reached = int(np.searchsorted(steps.outputs, done))
        if steps.outputs[reached] == done:
            moments[:, reached] = oscillators.moments()
        yield done
        if done == steps.count:
            return
        size = min(max(size, 1), most, steps.count - done)
        began = time.perf_counter()
        met = oscillators.stage(steps.stages(done, done + size))
        passed = slice(reached, int(np.searchsorted(steps.outputs, done + size)))
        moments[:, passed] = met[:, (steps.outputs[passed] - done) * steps.stages_per_step]
        done += size
        size = int(size * _BATCH_SECONDS / max(time.perf_counter() - began, _BATCH_SECONDS / 16))
