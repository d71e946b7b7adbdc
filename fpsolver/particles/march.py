"""Take a population through its steps, in batches short enough to answer Ctrl-C."""

import time
from collections.abc import Iterator

import numpy as np
from numpy.typing import NDArray

from fpsolver.particles.population import Population
from fpsolver.particles.schemes import Steps

# A batch is sized to take this long. Its size changes no bit of the result.
_BATCH_SECONDS = 0.1
# The first batch moves about this many oscillators, which takes a few milliseconds.
_FIRST_WORK = 2**20
# Sweeps in a batch, times replicas and harmonics: this bounds the memory of its tables.
_MAX_RECORDS = 2**16


def march(
    population: Population, steps: Steps, moments: NDArray[np.complex128], done: int = 0
) -> Iterator[int]:
    """Go on from step ``done``, filling ``moments``, and yield the steps done after each batch."""
    replicas, _, harmonics = moments.shape
    most = max(_MAX_RECORDS // (replicas * harmonics * steps.sweeps_per_step), 1)
    size = _FIRST_WORK // (population.phi.size * harmonics)
    while True:
        reached = int(np.searchsorted(steps.outputs, done))
        if steps.outputs[reached] == done:
            moments[:, reached] = population.moments()
        yield done
        if done == steps.count:
            return
        size = min(max(size, 1), most, steps.count - done)
        began = time.perf_counter()
        met = population.sweep(steps.sweeps(done, done + size))
        passed = slice(reached, int(np.searchsorted(steps.outputs, done + size)))
        moments[:, passed] = met[:, (steps.outputs[passed] - done) * steps.sweeps_per_step]
        done += size
        size = int(size * _BATCH_SECONDS / max(time.perf_counter() - began, _BATCH_SECONDS / 16))
