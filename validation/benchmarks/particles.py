"""The speed of the particle kernel: against NumPy, on two threads, and across sizes."""

import math
import time
from functools import partial
from pathlib import Path

import numpy as np

import fpsolver as fp
from fpsolver.particles.averages import Average, time_average
from fpsolver.particles.oscillators import thread_count
from validation.claims import Claim, best_times, ratio_claim

MODEL, DT = fp.Model(K=2, gamma=1), 0.01
# The paper's largest size for its main figure.
PAPER_N = 20_000
# R has settled by then from an in-phase start, to 1e-8.
SETTLED = 15.0
ACCURACY = 1e-4


def numpy_euler(N: int, steps: int) -> float:
    """The paper's step in NumPy: one sine, one cosine and one Gaussian, and no temporaries."""
    random = np.random.default_rng(0)
    phi, f = np.zeros(N), random.normal(size=N)
    cos, sin, work = np.empty((3, N))
    decay = math.exp(-MODEL.gamma * DT)
    for _ in range(steps):
        np.cos(phi, out=cos)
        np.sin(phi, out=sin)
        Z = complex(cos.mean(), sin.mean())
        phi += np.multiply(cos, MODEL.K * DT * Z.imag, out=cos)
        phi -= np.multiply(sin, MODEL.K * DT * Z.real, out=sin)
        phi += np.multiply(f, DT, out=work)
        f *= decay
        f += np.multiply(random.standard_normal(out=work), math.sqrt(1 - decay**2), out=work)
    return abs(Z)


def euler(N: int, steps: int, model: fp.Model = MODEL, threads: int = 1, replicas: int = 1) -> None:
    settings = {"initial": fp.InPhase(), "dt": DT, "scheme": "euler", "threads": threads}
    fp.simulate(model, steps * DT, N=N, replicas=replicas, **settings)


def settled(N: int, duration: float, **step: object) -> tuple[Average, float]:
    """The time average of R on one core, and the seconds that it took."""
    began, times = time.perf_counter(), SETTLED + np.arange(0, duration, 0.5)
    ensemble = fp.simulate(MODEL, times, N=N, initial=fp.InPhase(), threads=1, **step)
    return time_average(ensemble.R), time.perf_counter() - began


def against_numpy(quick: bool) -> list[Claim]:
    """The runs take about equally long, so that a passing load is as likely to hit either."""
    slow, fast = (20, 300) if quick else (300, 4500)
    lagged = MODEL.replace(coupling=fp.Coupling(lags=(0.5,)), forcing=[fp.Forcing(1, 0.7, stop=9)])
    richer = MODEL.replace(coupling=fp.Coupling((1, 0.4)))
    works = [partial(euler, PAPER_N, fast, model) for model in (MODEL, lagged, richer)]
    seconds = best_times(partial(numpy_euler, PAPER_N, slow), *works, repeats=2 if quick else 12)
    plain, ours, forced, second = np.array(seconds) / [slow, fast, fast, fast] / PAPER_N * 1e9
    detail = f"{ours:.2f} against {plain:.1f} ns per oscillator and step, N = {PAPER_N:,}"
    extras = f"{forced / ours:.2f}× with a lag and a pulse, {second / ours:.2f}× with two harmonics"
    return [
        ratio_claim(
            "Euler's step on one core, against NumPy", plain / ours, 15, detail, quick=quick
        ),
        Claim("Cost of a step in the extended models", "", extras, None),
    ]


def at_equal_bias(exact: float, quick: bool) -> Claim:
    """Heun's step is the longest that divides the output interval and has no more bias."""
    size = (5000, 30) if quick else (100_000, 200)
    paper, slow = settled(*size, scheme="euler", dt=DT)
    for parts in range(2, 16):
        ours, fast = settled(*size, dt=0.5 / parts)
        if abs(ours.mean - exact) <= abs(paper.mean - exact):
            break
    measured = (
        f"{slow / fast:.1f}× as fast (bias {ours.mean - exact:.1e} at dt = {0.5 / parts:.3g}, "
        f"against {paper.mean - exact:.1e} at dt = {DT}; each ± {paper.standard_error:.0e})"
    )
    return Claim("The default scheme against Euler's, at equal bias in R∞", "", measured, None)


def on_two_threads(quick: bool) -> list[Claim]:
    claims = []
    for what, N, replicas in ("at N = 1e6", 10**6, 1), ("across 32 replicas of 1e4", 10**4, 32):
        name = f"Two threads against one, {what}"
        if thread_count(None) < 2:
            claims.append(Claim(name, "≥ 1.5×", "not measured: there is one CPU", None))
            continue
        steps = (10**7 if quick else 5 * 10**8) // (N * replicas)
        works = [partial(euler, N, steps, threads=count, replicas=replicas) for count in (1, 2)]
        one, two = best_times(*works, repeats=1 if quick else 4)
        claims.append(ratio_claim(name, one / two, 1.5, f"{two:.2f} s, {one:.2f} s", quick=quick))
    return claims


def across_sizes(quick: bool) -> Claim:
    sizes, work = ([10**4, 10**5], 10**7) if quick else ([10**k for k in range(4, 8)], 10**9)
    works = [partial(euler, N, work // N) for N in sizes]
    costs = np.array(best_times(*works, repeats=1 if quick else 3)) / work * 1e9
    listed = ", ".join(f"{cost:.2f} ns at {N:,}" for N, cost in zip(sizes, costs, strict=True))
    ratio = costs.max() / costs.min()
    holds = None if quick else bool(ratio <= 2)
    measured = f"{ratio:.2f}× ({listed})"
    return Claim("Cost per oscillator across N", "within 2×", measured, holds, timing=True)


def to_equal_accuracy(exact: float, quick: bool) -> Claim:
    """A pilot run tells how long two standard errors take to fall to the accuracy."""
    accuracy, N = (20 * ACCURACY, 5000) if quick else (ACCURACY, 100_000)
    pilot, _ = settled(N, 100, seed=1)
    average, slow = settled(N, max(100 * (2 * pilot.standard_error / accuracy) ** 2, 20))
    solve = partial(fp.stationary, MODEL, tol=accuracy)
    (fast,) = best_times(solve, repeats=5)
    measured = (
        f"particles {slow:.1f} s (off by {average.mean - exact:.1e}, standard error "
        f"{average.standard_error:.1e}); stationary {1e3 * fast:.1f} ms (off by "
        f"{solve().R - exact:.0e})"
    )
    return Claim(f"Time to get R∞ to {accuracy:g} at K = 2, γ = 1", "", measured, None)


def run(quick: bool, folder: Path) -> list[Claim]:
    euler(10, 1)  # compiles
    exact = fp.stationary(MODEL).R
    return [
        *against_numpy(quick),
        at_equal_bias(exact, quick),
        *on_two_threads(quick),
        across_sizes(quick),
        to_equal_accuracy(exact, quick),
    ]
