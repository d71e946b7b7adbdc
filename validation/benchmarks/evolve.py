"""The native engine against plain NumPy under DOP853, and how its cost grows."""

import os
import subprocess
import sys
import tempfile
import time
import tracemalloc
from functools import partial
from pathlib import Path

import numpy as np

import fpsolver as fp
from validation.benchmarks.numpy_script import Settings, solve
from validation.claims import Claim, best_times, ratio_claim

MODEL, TIMES, TOL = fp.Model(K=2, gamma=1), np.arange(1.0, 21), 1e-8
# For each γ, about the cheapest settings with which the script reaches TOL, found by search.
# Without absorbing tails it would need far more at the slow and the fast drift.
BASELINES = (
    (1, Settings(25, 25, 1e-6)),
    (0.01, Settings(24, 160, 1e-7, absorbing=True)),
    (1000, Settings(152, 2, 1e-6, absorbing=True)),
)
ABSORBING = Settings(19, 21, 1e-7, absorbing=True)
TARGET = 10


def run(quick: bool, folder: Path) -> list[Claim]:
    claims = [_against_script(gamma, best, quick) for gamma, best in BASELINES[: 1 if quick else 3]]
    claims.append(_against_script(1, ABSORBING, quick)._replace(expected="", holds=None))
    claims += [_dense_output(), _scaling(quick), _memory(quick)]
    return claims if quick else [*claims, _compilation()]


def _against_script(gamma: float, settings: Settings, quick: bool) -> Claim:
    model = MODEL.replace(gamma=gamma)
    works = (partial(solve, model.K, gamma, TIMES, settings), lambda: fp.evolve(model, TIMES).Z)
    truth = fp.evolve(model, TIMES, tol=1e-11).Z
    their_error, our_error = (abs(work() - truth).max() for work in works)
    theirs, *ours = best_times(works[0], *works[1:] * 4, repeats=1 if quick else 5)
    detail = f"{1e3 * min(ours):.3g} ms for {our_error:.0e}, "
    detail += f"against {theirs:.2g} s for {their_error:.0e}"
    script = "NumPy with absorbing tails" if settings.absorbing else "plain NumPy"
    what = f"evolve against {script}, K = 2, γ = {gamma:g}, t = 1…20"
    claim = ratio_claim(what, theirs / min(ours), TARGET, detail, quick=quick)
    return claim if max(their_error, our_error) <= TOL else claim._replace(holds=False)


def _dense_output() -> Claim:
    grids = (np.linspace(0, 20, 20_001), TIMES)
    dense, sparse = best_times(*(partial(fp.evolve, MODEL, times) for times in grids), repeats=7)
    return Claim("Time for 20,001 outputs over that for 20", "", f"{dense / sparse:.2f}×", None)


def _scaling(quick: bool) -> Claim:
    """The difference of two lengths of run leaves the steps alone."""
    sizes, dt, steps = ((31, 32), (95, 107)), 0.002, 100 if quick else 1000
    works = [
        partial(fp.evolve, MODEL, [count * dt], modes=modes, dt=dt)
        for modes in sizes
        for count in (steps, 2 * steps)
    ]
    times = np.reshape(best_times(*works, repeats=1 if quick else 7), (2, 2))
    small, large = np.diff(times)[:, 0] / steps / [(n + 1) * size for n, size in sizes]
    measured = f"{large / small:.2f}× ({1e9 * large:.1f} ns against {1e9 * small:.1f} ns)"
    holds = None if quick else bool(large < 2 * small)
    return Claim("Cost per step and coefficient, at 10× the coefficients", "< 2×", measured, holds)


def _memory(quick: bool) -> Claim:
    peaks, ends = [], (200, 400) if quick else (500, 5000)
    for end in ends:
        tracemalloc.start()
        fp.evolve(MODEL, [end])
        peaks.append(tracemalloc.get_traced_memory()[1] / 2**20)
        tracemalloc.stop()
    measured = f"{peaks[1] / peaks[0]:.2f}× ({peaks[1]:.2f} MiB against {peaks[0]:.2f} MiB)"
    what = f"Peak memory of a run to t = {ends[1]} over one to t = {ends[0]}"
    return Claim(what, "< 1.5×", measured, peaks[1] < 1.5 * peaks[0])


def _compilation() -> Claim:
    line = [sys.executable, "-m", "fpsolver", "evolve", "-K", "2", "--gamma", "1", "--t-end", "20"]
    seconds = []
    with tempfile.TemporaryDirectory() as cache:
        for _ in range(2):
            start, environment = time.perf_counter(), os.environ | {"NUMBA_CACHE_DIR": cache}
            subprocess.run(line, env=environment, check=True, stdout=subprocess.DEVNULL)
            seconds.append(time.perf_counter() - start)
    measured = f"{seconds[0]:.1f} s (the second takes {seconds[1]:.1f} s)"
    return Claim("The first command, with compilation", "< 30 s", measured, seconds[0] < 30)
