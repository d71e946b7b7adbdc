"""The oscillators of all replicas in memory, and the threads that take them through the steps."""

import itertools
import math
import os
import time
from collections.abc import Iterator, Mapping
from concurrent.futures import ThreadPoolExecutor
from contextlib import contextmanager
from typing import Any

import numpy as np
from numpy.typing import NDArray

from fpsolver import checks
from fpsolver.model import System
from fpsolver.particles.kernel import BLOCK, SCRATCH_SHAPE, STAGE, advance, measure
from fpsolver.particles.schemes import Steps

Counts = NDArray[np.int64]
Complex = NDArray[np.complex128]
# First and last replica, first and last block; the last ones are not included.
Portion = tuple[int, int, int, int]

# Doubles in a cache line. Rows start on one, because a vector load across two costs double.
_LINE = 8
# Handing work to a thread takes about as long as moving a tenth of this many oscillators.
_LEAST_PER_THREAD = 2**17
# A batch of steps is sized to take this long. Its size changes no bit of the result.
_BATCH_SECONDS = 0.1
# The first batch moves about this many oscillators, which takes a few milliseconds.
_FIRST_WORK = 2**20
# Stages in a batch, times replicas, populations and harmonics: this bounds its tables' memory.
_MAX_RECORDS = 2**16
# Rough seconds of one core in a stage: for an oscillator, a population, and a pair of populations.
_PER_OSCILLATOR, _PER_POPULATION, _PER_PAIR = 2e-9, 1e-7, 1e-9
# A thousand times the paper's longest runs. More steps are a slip of units, if they take so long.
_MOST_STEPS, _TOLERABLE_SECONDS = 1e8, 600.0


def thread_count(threads: int | None) -> int:
    """The number asked for, or that of the CPUs that this process may use."""
    if threads is not None:
        return checks.integer("threads", threads, 1)
    return len(os.sched_getaffinity(0)) if hasattr(os, "sched_getaffinity") else os.cpu_count() or 1


def population_counts(model: System, N: Any, name: str = "N") -> Counts:
    """The oscillators of each population: ``N`` by name, or a total that is split by share.

    Rounding biases nothing, because Z_m is a mean over each population, and the matrix and the
    shares weigh those means. A share that comes to less than one oscillator gets √N of them, so
    that as N grows it takes nothing from the others, and still tends to its mean field.
    """
    names = model.names
    if isinstance(N, Mapping):
        if unknown := [key for key in N if key not in names]:
            raise ValueError(f"in {name}, {checks.unknown('population', unknown[0], names)}")
        if missing := [key for key in names if key not in N]:
            raise ValueError(f"{name} has no number for {missing[0]!r}: give one for each")
        given = [checks.integer(f"{name}[{key!r}]", N[key], 1) for key in names]
        check_memory(model, sum(given), 1)
        return np.array(given)
    N = checks.integer(name, N, 1)
    if len(names) > N:
        raise ValueError(f"{name} is {N}, too few for {len(names)} populations: raise it")
    check_memory(model, N, 1)
    scarce = below_one(model, N)
    spare = max(min(math.isqrt(N), N // (2 * len(names))), 1)
    weights = np.where(scarce, 0, model.shares)
    exact = (N - spare * scarce.sum()) * weights / weights.sum()
    counts = np.where(scarce, spare, np.maximum(exact, 1)).astype(np.int64)
    while short := N - counts.sum():  # by largest remainder
        owed = np.where(scarce | (counts + np.sign(short) < 1), np.nan, exact - counts)
        counts[np.nanargmax(owed * short)] += np.sign(short)
    return counts


def below_one(model: System, N: int) -> NDArray[np.bool_]:
    """Which populations have a share of ``N`` that comes to less than one oscillator."""
    return N * model.shares < 1 - 1e-9


def check_memory(model: System, N: int, replicas: int, times: int = 0) -> None:
    populations = len(model.names)
    sums = model.harmonics * (N // BLOCK + populations)
    output = times * model.harmonics * (populations + (populations > 1))
    what = f"N = {N:,} with {replicas:,} replicas and {times:,} times" if times else f"N = {N:,}"
    remedy = "lower N" + ", or ask for fewer replicas or times" * bool(times)
    checks.within_memory(16.0 * replicas * (2 * (N + _LINE + sums) + output), what, remedy)


def check_work(steps: Steps, N: int, replicas: int) -> None:
    """Refuse a hopeless run at once."""
    populations = len(steps.model.names)
    per_stage = N * _PER_OSCILLATOR + populations * (_PER_POPULATION + populations * _PER_PAIR)
    per_stage *= (1 + steps.model.field_harmonics) / 2
    seconds = per_stage * replicas * steps.stages_per_step * steps.count
    what = f"{steps.count:.2g} steps of {N * replicas:,} oscillators"
    remedy = "shorten the run, lengthen dt or lower N, and check the units of the rates"
    checks.within_work(seconds, what, remedy)
    lifted = os.environ.get(checks.WORK_LIMIT_VARIABLE)
    if steps.count > _MOST_STEPS and seconds > _TOLERABLE_SECONDS and not lifted:
        raise ValueError(
            f"{what} would take about {seconds / 3600:.2g} hours, past the limit on work of "
            f"{_MOST_STEPS:g} steps (setting {checks.WORK_LIMIT_VARIABLE} lifts it): {remedy}"
        )


def slices(counts: Counts) -> list[slice]:
    """Where each population's oscillators are, in a row of all of them."""
    return [slice(*ends) for ends in itertools.pairwise([0, *np.cumsum(counts).tolist()])]


def _aligned_zeros(rows: int, columns: int) -> NDArray[np.float64]:
    width = _LINE * math.ceil(columns / _LINE)
    memory = np.zeros(rows * width + _LINE)
    first = -(memory.ctypes.data // 8) % _LINE
    return memory[first : first + rows * width].reshape(rows, width)


def _split(count: int, parts: int) -> Iterator[tuple[int, int]]:
    return itertools.pairwise(count * part // parts for part in range(parts + 1))


class Oscillators:
    """Fill ``phi`` and ``f``, one population after another, then ``march`` inside ``running``.

    Replica r takes its noise from stream ``first_stream + r`` of ``seed``.
    """

    def __init__(
        self, model: System, counts: Counts, replicas: int, seed: int, first_stream: int = 0
    ) -> None:
        N, self.counts = int(counts.sum()), counts
        self._blocks = blocks = np.array(
            [
                (a, first, min(first + BLOCK, own.stop))
                for a, own in enumerate(slices(counts))
                for first in range(own.start, own.stop, BLOCK)
            ]
        )
        rows = tuple(_aligned_zeros(replicas, N) for _ in range(4))
        self.phi, self.f = rows[0][:, :N], rows[1][:, :N]
        self._sums = np.zeros((2, replicas, len(blocks), model.harmonics), complex)
        self._side, self._shape = 0, (len(counts), model.harmonics)
        self._no_drive = np.zeros((1, len(counts), model.field_harmonics), complex)
        gains = np.moveaxis(model.gains, 0, -1).copy()
        self._data = (rows, self._sums, blocks, counts, gains, seed, first_stream)

    @contextmanager
    def running(self, threads: int) -> Iterator[None]:
        """Threads live only inside this block, so that the process can fork before and after."""
        self.threads = min(threads, max(len(self.phi), self.phi.size // _LEAST_PER_THREAD))
        self._spaces = [self._space() for _ in range(self.threads)]
        with ThreadPoolExecutor(self.threads, "fpsolver") as self._pool:
            self._apply(np.zeros((1, len(self.counts)), STAGE), self._no_drive)
            yield

    def march(self, steps: Steps, moments: Complex, done: int = 0) -> Iterator[int]:
        """Go on from step ``done``, and fill ``moments[replica, time, population, m]``.

        It yields the steps done after each batch, which is short enough to answer Ctrl-C.
        """
        records = len(self.phi) * self._no_drive.size * steps.stages_per_step
        most = max(_MAX_RECORDS // records, 1)
        size = _FIRST_WORK // (self.phi.size * self._no_drive.shape[-1])
        while True:
            reached = int(np.searchsorted(steps.outputs, done))
            if steps.outputs[reached] == done:
                for sums, Z in zip(self._sums[self._side], moments[:, reached], strict=True):
                    measure(sums, self._blocks, self.counts, Z)
            yield done
            if done == steps.count:
                return
            size = min(max(size, 1), most, steps.count - done)
            began = time.perf_counter()
            met = self._apply(*steps.stages(done, done + size))
            passed = slice(reached, int(np.searchsorted(steps.outputs, done + size)))
            moments[:, passed] = met[:, (steps.outputs[passed] - done) * steps.stages_per_step]
            done += size
            took = max(time.perf_counter() - began, _BATCH_SECONDS / 16)
            size = int(size * _BATCH_SECONDS / took)

    def _space(self) -> tuple[NDArray, Complex, Complex]:
        """One thread's own arrays. The spare room keeps two threads off one cache line."""
        harmonics, (populations, coupled) = self._no_drive.shape[-1], self._shape
        Z = np.empty((populations + _LINE, coupled), complex)[:populations]
        return _aligned_zeros(*SCRATCH_SHAPE), np.empty(harmonics + _LINE, complex)[:harmonics], Z

    def _apply(self, stages: NDArray, drives: Complex) -> Complex:
        """Returns the Z_m before each stage, shaped (replica, stage, population, m)."""
        replicas, blocks = len(self.phi), len(self._blocks)
        moments = np.empty((replicas, len(stages), *self._shape), complex)
        # Replicas that go round the threads evenly need no meeting between stages. The others are
        # split by blocks, if they are large enough to pay for the meetings.
        parts = min(self.threads, self.phi.shape[1] // _LEAST_PER_THREAD)
        whole = replicas - replicas % self.threads if parts > replicas % self.threads else replicas
        if whole:
            useful = max(self.phi.size * len(stages) // _LEAST_PER_THREAD, 1)
            ranges = _split(whole, min(self.threads, whole, useful))
            self._run([(a, b, 0, blocks) for a, b in ranges], self._side, stages, drives, moments)
        if whole < replicas:
            portions = [(whole, replicas, a, b) for a, b in _split(blocks, parts)]
            met = np.empty((replicas, 1, *self._shape), complex)
            for k in range(len(stages)):
                self._run(portions, self._side + k, stages[k : k + 1], drives[k : k + 1], met)
                moments[whole:, k] = met[whole:, 0]
        self._side = (self._side + len(stages)) % 2
        return moments

    def _run(self, portions: list[Portion], side: int, *tables: NDArray) -> None:
        def work(index: int) -> None:
            advance(self._data, side, portions[index], *tables, self._spaces[index])

        others = [self._pool.submit(work, index) for index in range(1, len(portions))]
        work(0)
        for other in others:
            other.result()
