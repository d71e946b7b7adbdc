"""Where we differ from the paper: four slips in its text, and the bias of its Euler step."""

import math
from pathlib import Path

import numpy as np

import fpsolver as fp
from validation.claims import Claim
from validation.files import save_rows
from validation.paper.euler import euler_order, euler_threshold
from validation.paper.runs import DT, FIGURE_3

_MODEL = fp.Model(K=2, gamma=1)
# A measured value may lie this many standard errors from the truth.
_SPREAD = 4


def run(quick: bool, folder: Path) -> list[Claim]:
    return [
        _diffusion_sign(),
        _unstable_mode(),
        *_orthogonality(),
        _fast_correction(),
        *_euler_map(),
        _euler_threshold(folder),
        *_particle_bias(quick),
    ]


def _diffusion_sign() -> Claim:
    """Uncoupled, Z decays at the rate D under +D ∂²p/∂φ², and would grow under the printed sign."""
    model, start = fp.Model(gamma=1, sigma=0, D=0.3), fp.VonMises(2.0)
    runs = (
        fp.evolve(model, [0, 1], initial=start).R,
        fp.simulate(model, [0, 1], initial=start, N=200_000, threads=1).R[0],
    )
    rates = [math.log(R[1] / R[0]) for R in runs]
    return Claim(
        "Phase noise adds +D ∂²p/∂φ²: d ln R/dt at K = σ = 0, D = 0.3",
        "−0.3 ± 0.01 (as printed: +0.3)",
        f"{rates[0]:.4f} (PDE), {rates[1]:.4f} (particles)",
        all(abs(rate + model.D) <= 0.01 for rate in rates),
    )


def _unstable_mode() -> Claim:
    def gain(n: int) -> float:
        ripple = fp.Density(
            lambda phi, f: (1 + 2e-3 * np.cos(n * phi)) * np.exp(-f * f / 2), normalize=True
        )
        return abs(fp.evolve(_MODEL, [1.5], initial=ripple, tol=1e-10).final.moment(n)) / 1e-3

    gains = [gain(n) for n in (1, 2, 3)]
    return Claim(
        "Only |n| = 1 grows: gain of a ripple in n = 1, 2, 3 by t = 1.5, at K = 2, γ = 1",
        "> 1, < 1, < 1 (as printed: the reverse)",
        ", ".join(f"{value:.2g}" for value in gains),
        gains[0] > 1 > max(gains[1:]),
    )


def _orthogonality() -> list[Claim]:
    """Shifted by 2i√a, Φ₀ has the squared norm exp(2a), and Φ₁ is (f − 2i√a) Φ₀."""
    model, a = fp.Model(gamma=1), 1.0
    found = fp.spectrum(model, count=2, method="matrix", vectors=True)
    overlap, condition = abs(np.vdot(*found.vectors)), found.condition[0]
    cosine = math.sqrt(4 * a / (1 + 4 * a))
    return [
        Claim(
            "The shifted Hermite functions are not orthogonal: cosine of the first two at γ = σ",
            f"√(4a/(1 + 4a)) = {cosine:.6f} (as printed: 0)",
            f"{overlap:.6f}",
            math.isclose(overlap, cosine, rel_tol=1e-8),
        ),
        Claim(
            "So the operator is not normal: condition number of the top eigenvalue at γ = σ",
            f"exp(2a) = {math.exp(2 * a):.6f} (as printed: 1)",
            f"{condition:.6f}",
            math.isclose(condition, math.exp(2 * a), rel_tol=1e-8),
        ),
    ]


def _fast_correction() -> Claim:
    sigma, gammas = 1.5, (100, 200)
    near, far = (
        fp.critical_coupling(fp.Model(gamma=gamma, sigma=sigma), method="matrix")
        - 2 * sigma**2 / gamma
        for gamma in gammas
    )
    power, factor = math.log2(far / near), far * gammas[1] ** 3 / sigma**4
    return Claim(
        "For fast drift Kc − 2σ²/γ is −2σ⁴/γ³: power of γ and factor, at σ = 1.5",
        "−3 and −2, ± 0.01 (as printed: power −2)",
        f"{power:.4f} and {factor:.4f}",
        max(abs(power + 3), abs(factor + 2)) <= 0.01,
    )


def _bias(dt: float) -> float:
    return euler_order(_MODEL.K, _MODEL.gamma, dt) - fp.stationary(_MODEL).R


def _euler_map() -> list[Claim]:
    whole, half, quarter = (_bias(DT / parts) for parts in (1, 2, 4))
    order, limit = math.log2(whole / half), (8 * quarter - 6 * half + whole) / 3
    return [
        Claim(
            "The Euler step biases R at first order (N = ∞, K = 2, γ = 1)",
            "order 1 ± 0.05",
            f"{order:.3f}, with {whole:.2e} at dt = {DT}",
            abs(order - 1) <= 0.05,
        ),
        Claim(
            "Extrapolated to dt = 0, it gives the R of `stationary`",
            "difference ≤ 1e-7",
            f"{abs(limit):.1e}",
            abs(limit) <= 1e-7,
        ),
    ]


def _euler_threshold(folder: Path) -> Claim:
    """The step sums the response from t = dt on, which takes dt/2 from χ(0) = 2/Kc."""
    rows = []
    for gamma in FIGURE_3.gammas:
        Kc, stepped = fp.critical_coupling(fp.Model(gamma=gamma)), euler_threshold(gamma, DT)
        shifts = {"shift": stepped / Kc - 1, "first_order_shift": Kc * DT / 4}
        rows.append({"gamma": gamma, "Kc": Kc, "Kc_euler": stepped} | shifts)
    save_rows(rows, folder / "paper_euler.csv")
    worst = max(abs(row["shift"] / row["first_order_shift"] - 1) for row in rows)
    return Claim(
        f"The Euler step raises the threshold by the share Kc dt/4 (dt = {DT}, γ = 0.8 to 4)",
        "within 15%",
        f"{rows[0]['shift']:.2%} to {rows[-1]['shift']:.2%}, within {worst:.0%}",
        worst <= 0.15,
    )


def _particle_bias(quick: bool) -> list[Claim]:
    """A quick run takes a longer step, whose bias stands out of its larger noise."""
    dt, duration = (5 * DT, 200) if quick else (DT, 1000)
    exact, claims = fp.stationary(_MODEL).R, []
    for scheme, bias in (("euler", _bias(dt)), ("heun", 0.0)):
        found = fp.long_run_order(_MODEL, scheme=scheme, dt=dt, duration=duration, threads=1)
        offset, margin = found.R - exact, _SPREAD * found.standard_error
        claims.append(
            Claim(
                f"Particles under {scheme.title()}'s step {'show that' if bias else 'show no'} "
                f"bias (K = 2, γ = 1, dt = {dt:g})",
                f"{bias:.2g} within {_SPREAD} standard errors" + ", and not 0" * bool(bias),
                f"{offset:.2e} ± {found.standard_error:.1e}",
                abs(offset - bias) <= margin and (not bias or abs(offset) > margin),
            )
        )
    return claims
