"""Fits of R = κ Kr^β, with the causes of their departure from β = 1/2 added one at a time."""

from functools import cache
from typing import NamedTuple

import numpy as np
from numpy.typing import ArrayLike, NDArray

import fpsolver as fp
from fpsolver.particles.averages import extrapolate
from validation.paper.euler import euler_order
from validation.paper.finite import mean_order
from validation.paper.runs import DT, Plan, Point, model_at


class Fit(NamedTuple):
    beta: float
    kappa: float
    beta_error: float = 0.0
    kappa_error: float = 0.0


# One fit for each γ, by the name of what was fitted.
Stages = dict[str, list[Fit]]


def power_law(reduced: ArrayLike, R: ArrayLike, errors: ArrayLike = 0.0) -> Fit:
    """An unweighted line through ln R against ln Kr, so that all stages weigh the window alike."""
    solver = np.linalg.pinv(np.vander(np.log(reduced), 2))
    beta, intercept = solver @ np.log(R)
    spread = np.linalg.norm(solver * np.divide(errors, R), axis=1)
    kappa = np.exp(intercept)
    return Fit(float(beta), float(kappa), float(spread[0]), float(kappa * spread[1]))


def exact_curve(gamma: float, reduced: ArrayLike) -> NDArray[np.float64]:
    critical = model_at(gamma, 0)
    return fp.bifurcation(critical, K=critical.K * np.add(1, reduced), stability=False).R


@cache
def exact_order(gamma: float, Kr: float) -> float:
    return float(exact_curve(gamma, [Kr])[0])


def stepped_order(gamma: float, Kr: float) -> float:
    return euler_order(model_at(gamma, Kr).K, gamma, DT)


def extrapolated_order(gamma: float, Kr: float, sizes: tuple[int, ...]) -> float:
    """What the line in 1/N would give for runs of endless length."""
    N, means = np.array(sizes), np.array([mean_order(gamma, Kr, N) for N in sizes])
    return extrapolate(N, means, N**-0.5)[0]


def predicted(plan: Plan) -> Stages:
    """No particles enter. Each stage from "euler" on includes the window and the step."""
    curves = {"window": exact_order, "euler": stepped_order}
    curves |= {f"N={N}": lambda g, Kr, N=N: mean_order(g, Kr, N) for N in plan.sizes}
    curves["extrapolated"] = lambda g, Kr: extrapolated_order(g, Kr, plan.sizes)
    stages = {"onset": [Fit(0.5, fp.onset(fp.Model(gamma=g)).kappa) for g in plan.gammas]}
    for name, curve in curves.items():
        orders = [[curve(gamma, Kr) for Kr in plan.reduced] for gamma in plan.gammas]
        stages[name] = [power_law(plan.reduced, R) for R in orders]
    return stages


def matched(plan: Plan, points: list[Point], stage: str) -> list[Fit]:
    """A predicted stage over the Kr of ``points`` alone, since a missing one changes the window."""
    windows = {g: tuple(point.Kr for point in points if point.gamma == g) for g in plan.gammas}
    return [predicted(Plan((g,), window, plan.sizes))[stage][0] for g, window in windows.items()]


def measured(plan: Plan, points: list[Point]) -> Stages:
    stages: Stages = {}
    for gamma in plan.gammas:
        own = [point for point in points if point.gamma == gamma]
        series = {
            f"N={N}": [(p.Kr, p.means[i], p.errors[i]) for p in own]
            for i, N in enumerate(plan.sizes)
        }
        series["extrapolated"] = [(p.Kr, p.R, p.standard_error) for p in own]
        for name, rows in series.items():
            stages.setdefault(name, []).append(power_law(*zip(*rows, strict=True)))
    return stages


def average(fits: list[Fit]) -> Fit:
    """The mean over γ of fits with independent errors."""
    table = np.array(fits)
    return Fit(*table[:, :2].mean(axis=0), *np.linalg.norm(table[:, 2:], axis=0) / len(fits))
