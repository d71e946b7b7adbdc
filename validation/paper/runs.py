"""The particle runs behind the paper's Figs. 2 and 3, saved point by point."""

import hashlib
import json
import sys
import warnings
from pathlib import Path
from typing import NamedTuple

import numpy as np

import fpsolver as fp
from fpsolver.storage.atomic import atomic_write

DT = 0.01
CACHE = Path(__file__).parents[2] / "output" / "paper-points"


class Plan(NamedTuple):
    """``reduced`` holds the values of Kr = (K − Kc)/Kc."""

    gammas: tuple[float, ...]
    reduced: tuple[float, ...]
    sizes: tuple[int, ...]
    steps: int = 100_000


# All but the values of Kr are the paper's. There are few of those, to keep the run short.
FIGURE_2 = Plan((1.6, 1.8, 2, 2.5, 3, 4), (-0.2, 0, 0.2, 0.5, 1), (5_000, 10_000, 20_000))
FIGURE_3 = Plan((0.8, 1.2, 1.6, 2, 3, 4), (0.01, 0.02, 0.05, 0.1), (10_000, 20_000, 50_000))


class Point(NamedTuple):
    """``means`` and ``errors`` are for each size, and ``R`` is their limit in 1/N.

    All are NaN if the two starts never met. ``note`` holds that reason, or the library's warnings.
    """

    gamma: float
    Kr: float
    R: float
    standard_error: float
    means: list[float]
    errors: list[float]
    note: str


def model_at(gamma: float, Kr: float) -> fp.Model:
    model = fp.Model(gamma=gamma)
    return model.replace(K=fp.critical_coupling(model) * (1 + Kr))


def measure(plan: Plan, cache: Path | None) -> list[Point]:
    """Every point of ``plan``. Those in ``cache`` are read, if this simulator made them."""
    places = [(gamma, Kr) for gamma in plan.gammas for Kr in plan.reduced]
    if cache is None:
        return [_simulate(*place, plan.sizes, plan.steps) for place in places]
    cache.mkdir(parents=True, exist_ok=True)
    # Any change to the steps, the random numbers or the averaging shows in a short run.
    probe = _simulate(1, 1, (500, 1000), 12_000)
    fingerprint = [f"{value:.9f}" for value in (probe.R, probe.standard_error)]
    points = []
    for index, place in enumerate(places, start=1):
        path = cache / f"{_digest(fingerprint, *place, plan.sizes, plan.steps, DT):08x}.json"
        if not path.exists():
            print(f"Point {index} of {len(places)}: (γ, Kr) = {place}", file=sys.stderr)
            point = _simulate(*place, plan.sizes, plan.steps)
            with atomic_write(path, overwrite=True) as draft:
                draft.write_text(json.dumps(point))
        points.append(Point(*json.loads(path.read_text())))
    return points


def _simulate(gamma: float, Kr: float, sizes: tuple[int, ...], steps: int) -> Point:
    # A seed of its own makes each point independent of the rest, and of the order of the work.
    settings = {"duration": steps * DT, "dt": DT, "seed": _digest(gamma, Kr, sizes)}
    with warnings.catch_warnings(action="ignore", category=UserWarning):
        try:
            run = fp.long_run_order(
                model_at(gamma, Kr), sizes, scheme="euler", threads=1, **settings
            )
        except fp.ConvergenceError as error:
            missing = [np.nan] * len(sizes)
            return Point(gamma, Kr, np.nan, np.nan, missing, missing, str(error))
    means, errors = run.means.tolist(), run.standard_errors.tolist()
    return Point(gamma, Kr, run.R, run.standard_error, means, errors, "; ".join(run.warnings))


def _digest(*values: object) -> int:
    return int(hashlib.sha256(json.dumps(values).encode()).hexdigest()[:8], 16)
