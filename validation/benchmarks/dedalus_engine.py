"""The native and Dedalus engines against a plain Dedalus script, and two ranks against one."""

import os
import shutil
import subprocess
import sys
import time
from pathlib import Path

import numpy as np

import fpsolver as fp
from validation.claims import Claim, best_times, ratio_claim
from validation.engines import has_dedalus
from validation.local_ranks import LOCAL_RANKS

MODEL = fp.Model(K=2, gamma=1)
# The step is stable at both of the resolutions that the ranks are compared at.
LARGE, LARGE_QUICK, LARGE_DT = (255, 256), (63, 64), 0.002


def run(quick: bool, folder: Path) -> list[Claim]:
    if not has_dedalus():
        return [Claim("Dedalus benchmarks", "Dedalus installed", "not run: it is missing", None)]
    return [*_at_equal_error(quick), _per_step(quick), *_ranks(quick)]


def _at_equal_error(quick: bool) -> list[Claim]:
    from validation.benchmarks.dedalus_script import Script

    times = np.array([0.4]) if quick else np.arange(1.0, 21)
    truth = fp.evolve(MODEL, times, tol=1e-12).Z
    start = time.perf_counter()
    script_error = abs(Script().run(times) - truth).max()
    script_time = time.perf_counter() - start

    def against_script(repeats: int, **method: str) -> tuple[float, str]:
        """Asking for the script's own error as ``tol`` makes sure of reaching it."""
        runs = []
        (best,) = best_times(
            lambda: runs.append(fp.evolve(MODEL, times, tol=script_error, **method)),
            repeats=repeats,
        )
        error = abs(runs[-1].Z - truth).max()
        detail = f"{best:.3g} s for {error:.1e}, against {script_time:.3g} s for {script_error:.1e}"
        return script_time / best if error <= script_error else 0.0, detail

    ratio, detail = against_script(5)
    what = "against a plain Dedalus script at equal error"
    claims = [ratio_claim(f"Native engine {what}", ratio, 300, detail, quick=quick)]
    for basis in ("hermite", "chebyshev"):
        ratio, detail = against_script(1, engine="dedalus", basis=basis)
        measured = f"{ratio:.3g}× ({detail})"
        claims.append(Claim(f"Dedalus engine, {basis.title()}, {what}", "", measured, None))
    return claims


def _per_step(quick: bool) -> Claim:
    from validation.benchmarks import dedalus_script as plain

    steps, modes = 10 if quick else 100, (plain.PHASE_POINTS // 2 - 1, plain.SIZE)
    script, problem = plain.Script(), fp.dedalus_problem(MODEL, modes, basis="chebyshev")
    theirs, ours = best_times(
        lambda: [script.solver.step(plain.DT) for _ in range(steps)],
        lambda: problem.advance(problem.solver.sim_time + steps * plain.DT, plain.DT),
        repeats=2 if quick else 5,
    )
    detail = (
        f"{1e3 * ours / steps:.2g} ms for 8 stages, against {1e3 * theirs / steps:.2g} ms for 4"
    )
    claim = "Dedalus engine against that script, per step at its modes"
    return ratio_claim(claim, theirs / ours, 1, detail, quick=quick)


def _ranks(quick: bool) -> list[Claim]:
    if not shutil.which("mpiexec"):
        return [Claim("Two ranks against one", "mpiexec", "not run: it is missing", None)]
    modes, steps = (LARGE_QUICK, 3) if quick else (LARGE, 15)
    one, two = (_launch(count, *modes, steps) for count in (1, 2))
    return [
        Claim(
            f"Two ranks against one, {basis.title()}, at {modes[0] + 1} × {modes[1]} modes",
            "",
            f"{alone / shared:.3g}× ({1e3 * shared:.3g} ms a step against {1e3 * alone:.3g} ms)",
            None,
        )
        for basis, alone, shared in zip(("hermite", "chebyshev"), one, two, strict=True)
    ]


def _launch(count: int, *arguments: int) -> list[float]:
    command = ["mpiexec", "-n", str(count), sys.executable, "-m", "mpi4py", "-m", __name__]
    done = subprocess.run(
        [*command, *map(str, arguments)],
        cwd=Path(__file__).parents[2],
        env=os.environ | LOCAL_RANKS,
        stdin=subprocess.DEVNULL,
        stdout=subprocess.PIPE,
        check=True,
        timeout=600,
    )
    return [float(word) for word in done.stdout.split()]


def _print_seconds_per_step(n_max: int, size: int, steps: int) -> None:
    for basis in ("hermite", "chebyshev"):
        problem = fp.dedalus_problem(MODEL, (n_max, size), basis=basis)
        solver = problem.solver
        solver.step(LARGE_DT)  # this one factorises
        (best,) = best_times(lambda s=solver: [s.step(LARGE_DT) for _ in range(steps)], repeats=3)
        if solver.dist.comm.rank == 0:
            print(best / steps)


if __name__ == "__main__":
    _print_seconds_per_step(*map(int, sys.argv[1:]))
