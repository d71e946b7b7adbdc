"""The paper's Figs. 2 and 3: the order above threshold, from particles and from the PDE."""

import math
from pathlib import Path

import numpy as np
from scipy.stats import chi2

from validation.claims import Claim
from validation.files import save_rows
from validation.paper import fits
from validation.paper.drawing import draw_figure_2, draw_figure_3
from validation.paper.finite import mean_order
from validation.paper.fits import (
    Stages,
    average,
    exact_curve,
    exact_order,
    power_law,
    stepped_order,
)
from validation.paper.runs import CACHE, FIGURE_2, FIGURE_3, Plan, Point, measure

# Small populations relax in a short run only if they keep further from the threshold.
_QUICK_2 = Plan((1.6, 1.8), (-0.2, 0, 1), (1_000, 2_000, 4_000), 15_000)
_QUICK_3 = Plan((0.8, 1.6), (0.1, 0.2), (1_000, 2_000, 4_000), 60_000)
# Right values with right error bars miss a test of their scatter this rarely.
_FALSE_ALARM = 1e-3
# Near threshold an average holds few independent samples, and its error bar may be short by this.
_SHORT_BARS = 1.25


def run(quick: bool, folder: Path) -> list[Claim]:
    wide, near = (_QUICK_2, _QUICK_3) if quick else (FIGURE_2, FIGURE_3)
    near_points, wide_points = (measure(plan, None if quick else CACHE) for plan in (near, wide))
    met = [[point for point in own if math.isfinite(point.R)] for own in (wide_points, near_points)]
    theory, found = fits.predicted(near), fits.measured(near, met[1])
    _save_points(wide, wide_points, folder / "paper_fig2.csv")
    _save_points(near, near_points, folder / "paper_fig3.csv")
    _save_fits(near, theory, found, folder / "paper_fits.csv")
    draw_figure_2(wide, met[0], folder / "paper_fig2.png")
    draw_figure_3(near, met[1], (theory, found), folder / "paper_fig3.png")
    count, asked = sum(map(len, met)), len(wide_points + near_points)
    # The stages need no particles, so a quick run judges them in the paper's own window.
    stages = fits.predicted(FIGURE_3) if quick else theory
    return [
        Claim(
            "The two starts meet",
            "at 90% of the points",
            f"{count} of {asked}",
            count >= 0.9 * asked,
        ),
        *_above_threshold([point for point in met[0] if point.Kr > 0]),
        *_up_to_threshold(wide, [point for point in met[0] if point.Kr <= 0]),
        *_onset(stages),
        *_causes(stages),
        _follows_theory("Fig. 3: each size has the R that theory gives for its N", near, met[1]),
        *_fitted(near, met[1], found, quick),
    ]


def _scatter(claim: str, z: list[float], *, slack: float = 1.0) -> Claim:
    rms, limit = (
        math.sqrt(np.mean(np.square(z))),
        math.sqrt(chi2.isf(_FALSE_ALARM, len(z)) / len(z)),
    )
    expected = f"rms ≤ {slack * limit:.2f} standard errors"
    return Claim(claim, expected, f"{rms:.2f}, over {len(z)} values", rms <= slack * limit)


def _follows_theory(claim: str, plan: Plan, points: list[Point]) -> Claim:
    z = [
        (mean - mean_order(point.gamma, point.Kr, N)) / error
        for point in points
        for N, mean, error in zip(plan.sizes, point.means, point.errors, strict=True)
    ]
    return _scatter(claim, z, slack=_SHORT_BARS)


def _span(values: list[float], form: str = ".3f") -> str:
    return f"{min(values):{form}} to {max(values):{form}}"


def _above_threshold(points: list[Point]) -> list[Claim]:
    gap = max(abs(point.R - exact_order(point.gamma, point.Kr)) for point in points)
    z = [
        (point.R - stepped_order(point.gamma, point.Kr)) / point.standard_error for point in points
    ]
    orders = [[point.R for point in points if point.Kr == Kr] for Kr in {p.Kr for p in points}]
    spread = max(max(R) / min(R) - 1 for R in orders)
    return [
        Claim(
            "Fig. 2: above threshold, particles lie on the PDE's curves",
            "within 0.01",
            f"{gap:.4f}",
            gap <= 0.01,
        ),
        _scatter("Fig. 2: what is left is the Euler step and noise", z),
        Claim(
            "Fig. 2: at one Kr, R varies little with γ",
            "by at most 10%",
            f"{spread:.1%}",
            spread <= 0.1,
        ),
    ]


def _up_to_threshold(plan: Plan, points: list[Point]) -> list[Claim]:
    claims = [
        _follows_theory("Fig. 2: for Kr ≤ 0, R is what theory gives for finite N", plan, points)
    ]
    for Kr, power in ((-0.2, "−1/2"), (0, "−1/4")):
        own = [point for point in points if point.Kr == Kr]
        fit = average([power_law(plan.sizes, point.means, point.errors) for point in own])
        exponent = f"{fit.beta:.2f} ± {fit.beta_error:.2f}"
        claims.append(
            Claim(
                f"Fig. 2: at Kr = {Kr:g}, the power of N in R, and the limit of a line in 1/N",
                f"{power}, and a true limit of 0",
                f"{exponent}, and {_span([point.R for point in own])}",
                None,
            )
        )
    return claims


def _onset(stages: Stages) -> list[Claim]:
    reduced, kappas = (1e-6, 1e-5), np.array([fit.kappa for fit in stages["onset"]])
    close = [power_law(reduced, exact_curve(g, reduced)) for g in FIGURE_3.gammas]
    beta = max(abs(fit.beta - 0.5) for fit in close)
    kappa = max(abs([fit.kappa for fit in close] / kappas - 1))
    return [
        Claim(
            "The PDE has β = 1/2 and the κ of `onset`, fitted over 1e-6 ≤ Kr ≤ 1e-5",
            "β within 1e-4, κ within 1e-3",
            f"{beta:.0e} and {kappa:.0e}",
            beta <= 1e-4 and kappa <= 1e-3,
        ),
        Claim(
            "The exact κ falls from γ = 0.8 to 4",
            "at every step",
            ", ".join(f"{value:.3f}" for value in kappas),
            bool(all(np.diff(kappas) < 0)),
        ),
    ]


def _causes(stages: Stages) -> list[Claim]:
    """Each compares a stage with the one that lacks its cause, at every γ."""
    claims = []
    for cause, after, before, low, high in (
        ("The window 0.01 ≤ Kr ≤ 0.1 lowers β", "window", "onset", -math.inf, -0.02),
        ("The Euler step raises β", "euler", "window", 0.02, math.inf),
        ("N = 10,000 lowers β", "N=10000", "euler", -math.inf, 0),
        ("N = 50,000 moves β by little", "N=50000", "euler", -0.02, 0.02),
        ("So does finite N after the line in 1/N", "extrapolated", "euler", -0.02, 0.02),
    ):
        pairs = list(zip(stages[after], stages[before], strict=True))
        beta = [new.beta - old.beta for new, old in pairs]
        kappa = [new.kappa / old.kappa - 1 for new, old in pairs]
        bounds = [f"{side} {x:g}" for side, x in ((">", low), ("<", high)) if math.isfinite(x)]
        changes = f"β {_span(beta, '+.3f')}; κ {_span(kappa, '+.0%')}"
        holds = low < min(beta) and max(beta) < high
        claims.append(Claim(cause, f"change {' and '.join(bounds)}", changes, holds))
    return claims


def _fitted(plan: Plan, points: list[Point], found: Stages, quick: bool) -> list[Claim]:
    last = found["extrapolated"]
    fit = average(last)
    expected, bare = (
        average(fits.matched(plan, points, s)).beta for s in ("extrapolated", "window")
    )
    kappas, errors = np.array([(one.kappa, one.kappa_error) for one in last]).T
    (slope, _), covariance = np.polyfit(plan.gammas, kappas, 1, w=1 / errors, cov="unscaled")
    slope_error, beta = math.sqrt(covariance[0, 0]), f"{fit.beta:.3f} ± {fit.beta_error:.3f}"
    return [
        Claim(
            "Fig. 3: the particles' β, averaged over γ, is what window, step and N make it",
            f"{expected:.3f} within 3 standard errors",
            beta,
            abs(fit.beta - expected) <= 3 * fit.beta_error,
        ),
        Claim(
            "Fig. 3: it is higher than the PDE's in the same window",
            f"above {bare:.3f} by 3 standard errors",
            beta,
            None if quick else fit.beta - bare > 3 * fit.beta_error,
        ),
        Claim(
            "Fig. 3: the particles' κ falls with γ",
            "slope below 0 by 2 standard errors",
            f"{slope:.3f} ± {slope_error:.3f}",
            None if quick else slope < -2 * slope_error,
        ),
    ]


def _save_points(plan: Plan, points: list[Point], path: Path) -> None:
    rows = []
    for point in points:
        place = point.gamma, point.Kr
        row = {"gamma": point.gamma, "Kr": point.Kr}
        row |= {"R_pde": exact_order(*place), "R_euler": stepped_order(*place)}
        row |= {"R_extrapolated": point.R, "error_extrapolated": point.standard_error}
        for N, mean, error in zip(plan.sizes, point.means, point.errors, strict=True):
            row |= {f"R_{N}": mean, f"error_{N}": error}
        rows.append(row | {"warned": bool(point.note)})
    save_rows(rows, path, digits=5)


def _save_fits(plan: Plan, theory: Stages, found: Stages, path: Path) -> None:
    rows = [
        {"source": source, "stage": stage, "gamma": gamma} | fit._asdict()
        for source, stages in (("theory", theory), ("particles", found))
        for stage, own in stages.items()
        for gamma, fit in zip([*plan.gammas, "mean"], [*own, average(own)], strict=True)
    ]
    save_rows(rows, path, digits=4)
