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
# The main job's ratio, and that of the others.
TARGET, OTHER_TARGET = 30, 10


def run(quick: bool, folder: Path) -> list[Claim]:
    claims = [_against_script(gamma, best, quick) for gamma, best in BASELINES[: 1 if quick else 3]]
    claims.append(_against_script(1, ABSORBING, quick)._replace(expected="", holds=None))
    settled = [(1, 0.0)] if quick else [(0, 0.0), (0.1, 0.0), (1, 0.0), (0.1, 0.3), (1, 0.3)]
    claims += [claim for gamma, lag in settled for claim in _standing_still(gamma, lag, quick)]
    claims += [_populations(count, quick) for count in ((2,) if quick else (2, 8, 32))]
    claims += [_cycles(quick), _dense_output(), _scaling(quick), _memory(quick)]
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
    claim = ratio_claim(
        what, theirs / min(ours), TARGET if gamma == 1 else OTHER_TARGET, detail, quick=quick
    )
    return (
        claim if max(their_error, our_error) <= TOL else claim._replace(holds=False, timing=False)
    )


def _at_most(what: str, ours: float, theirs: float, target: float, quick: bool) -> Claim:
    measured = f"{ours / theirs:.2f}× ({1e3 * ours:.3g} ms against {1e3 * theirs:.3g} ms)"
    return Claim(what, f"≤ {target:g}×", measured, None if quick else ours <= target * theirs, True)


def _standing_still(gamma: float, lag: float, quick: bool) -> list[Claim]:
    model = fp.Model(gamma=gamma, coupling=fp.Coupling(lags=[lag]))
    model = model.replace(K=2 * fp.critical_coupling(model))
    works = (partial(fp.evolve, model, np.linspace(0, end, 21)) for end in (20, 1e3, 1e6))
    short, *longer = best_times(*works, repeats=1 if quick else 3)
    what = f"over t = 20, at K = 2Kc, γ = {gamma:g}" + f", lag {lag:g}" * (lag > 0)
    rows = zip(("1000", "1e6"), longer, (4, 5), strict=True)
    return [_at_most(f"Time to t = {end} {what}", t, short, most, quick) for end, t, most in rows]


def _populations(count: int, quick: bool) -> Claim:
    """No two are quite the same, so that none can share another's work."""
    groups = {str(a): fp.Population(gamma=1 + a / 1000) for a in range(count)}
    works = (partial(fp.evolve, m, TIMES) for m in (fp.Network(K=2, populations=groups), MODEL))
    many, one = best_times(*works, repeats=1 if quick else 5)
    what = f"Time for {count} like populations over {count} times that for one"
    return _at_most(what, many, count * one, 1.3, quick)


def _cycles(quick: bool) -> Claim:
    model, count = MODEL.replace(forcing=fp.Forcing(1, stop=0.5, every=1)), 100 if quick else 1000
    works = (partial(fp.evolve, model, [end], tol=1e-6) for end in (count, count / 10))
    many, few = best_times(*works, repeats=1 if quick else 3)
    what = f"Time for {count} cycles of a forcing over ten times that for {count // 10}"
    return _at_most(what, many, 10 * few, 1.1, quick)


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
    return Claim(
        "Cost per step and coefficient, at 10× the coefficients", "< 2×", measured, holds, True
    )


def _memory(quick: bool) -> Claim:
    """Under a cycle, which never lets the state settle."""
    model = MODEL.replace(forcing=fp.Forcing(1, stop=0.5, every=1))
    peaks, ends = [], (200, 400) if quick else (500, 5000)
    for end in ends:
        tracemalloc.start()
        fp.evolve(model, [end], tol=1e-5)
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
    return Claim("The first command, with compilation", "< 30 s", measured, seconds[0] < 30, True)
