"""The paper's Fig. 1: the critical coupling against the drift rate."""

import math
from pathlib import Path

import numpy as np
from flint import arb, ctx
from numpy.typing import NDArray
from scipy.special import gammainc

import fpsolver as fp
from fpsolver.plotting.canvas import COLOURS
from validation.claims import Claim
from validation.files import new_figure, save_rows

_STATIC = math.sqrt(8 / math.pi)


def run(quick: bool, folder: Path) -> list[Claim]:
    gammas = np.geomspace(1e-3, 1e3, 13 if quick else 49)
    models = [fp.Model(gamma=gamma) for gamma in gammas]
    columns = {
        "gamma": gammas,
        "paper": np.array([_printed_formula(model) for model in models]),
        "exact": np.array([fp.critical_coupling(model) for model in models]),
        "matrix": np.array([fp.critical_coupling(model, method="matrix") for model in models]),
    }
    for limit in ("slow", "fast"):
        columns[limit] = np.array([fp.asymptotic_coupling(model, limit) for model in models])
    rows = [dict(zip(columns, row, strict=True)) for row in zip(*columns.values(), strict=True)]
    save_rows(rows, folder / "paper_fig1.csv", digits=12)
    _draw(columns, folder / "paper_fig1.png")
    noisy = [model.replace(sigma=2, D=D) for model in models for D in (0.03, 3)]
    with_noise = np.array([[fp.critical_coupling(m), _printed_formula(m)] for m in noisy])
    fall = float(np.diff(np.log(columns["matrix"])).max())
    return [
        _agrees("Kc is the paper's formula, for 1e-3 ≤ γ ≤ 1e3", *_pair(columns, "exact"), 1e-12),
        _agrees("So is the threshold of the matrix", *_pair(columns, "matrix"), 1e-10),
        _agrees("So is Kc with phase noise (σ = 2, D = 0.03 and 3)", *with_noise.T, 1e-12),
        Claim("Kc falls as γ grows", "every step in ln Kc < 0", f"largest {fall:.1e}", fall < 0),
        *_limits(),
        *(_crossing(gamma) for gamma in ((1,) if quick else (0.1, 1, 4))),
    ]


def _printed_formula(model: fp.Model) -> float:
    """2γ/Kc = e^a a^−s γ(s, a), with s = a + D/γ. Its factors overflow a float for slow drift."""
    a = (model.sigma / model.gamma) ** 2
    s = a + model.D / model.gamma
    saved, ctx.prec = ctx.prec, 128
    try:
        factor = float((a - s * arb(a).log() + arb(s).lgamma()).exp())
    finally:
        ctx.prec = saved
    return 2 * model.gamma / (factor * float(gammainc(s, a)))


def _pair(columns: dict[str, NDArray], name: str) -> tuple[NDArray, NDArray]:
    return columns[name], columns["paper"]


def _agrees(claim: str, ours: NDArray, printed: NDArray, tol: float) -> Claim:
    worst = float(abs(ours / printed - 1).max())
    return Claim(claim, f"relative difference ≤ {tol:g}", f"{worst:.1e}", worst <= tol)


def _limits() -> list[Claim]:
    def ratio(limit: str, **parameters: float) -> float:
        model = fp.Model(**parameters)
        return fp.critical_coupling(model, method="matrix") / fp.asymptotic_coupling(model, limit)

    static = fp.critical_coupling(fp.Model(gamma=1e-7), method="matrix")
    order = math.log2((ratio("slow", gamma=0.04) - 1) / (ratio("slow", gamma=0.02) - 1))
    fast = max(abs(ratio("fast", gamma=1e3, D=D) - 1) for D in (0, 0.3))
    return [
        Claim(
            "Slow drift gives Kuramoto's threshold (γ = 1e-7)",
            f"√(8/π) = {_STATIC:.7f} ± 1e-7",
            f"{static:.7f}",
            abs(static - _STATIC) <= 1e-7,
        ),
        Claim(
            "The paper's series for slow drift is right up to γ²",
            "remainder of order 3 ± 0.1",
            f"{order:.3f}",
            abs(order - 3) <= 0.1,
        ),
        Claim(
            "Fast drift gives 2(σ²/γ + D) (γ = 1e3, D = 0 and 0.3)",
            "relative difference ≤ 2e-6",
            f"{fast:.1e}",
            fast <= 2e-6,
        ),
    ]


def _crossing(gamma: float) -> Claim:
    """The nonlinear equation knows nothing of the formula, and must turn unstable at it."""
    model = fp.Model(gamma=gamma)
    rates = []
    for share in (0.999, 1.001):
        near = model.replace(K=share * _printed_formula(model))
        R = fp.evolve(near, [15, 25], initial=fp.VonMises(1e-3), tol=1e-10).R
        rates.append(math.log(R[1] / R[0]) / 10)
    return Claim(
        f"In `evolve`, a small R dies at 0.999 Kc and grows at 1.001 Kc (γ = {gamma:g})",
        "rates < 0 and > 0",
        f"{rates[0]:+.2e} and {rates[1]:+.2e}",
        rates[0] < 0 < rates[1],
    )


def _draw(columns: dict[str, NDArray], path: Path) -> None:
    gammas = np.geomspace(1e-2, 1e2, 200)
    models = [fp.Model(gamma=gamma) for gamma in gammas]
    with new_figure(path, 5.6, 3.8) as figure:
        ax = figure.add_subplot(xscale="log", xlim=(1e-2, 1e2), ylim=(0, 1.8))
        ax.plot(
            gammas, [_printed_formula(m) for m in models], c=COLOURS[0], label="paper's formula"
        )
        ax.plot(columns["gamma"], columns["matrix"], "o", c=COLOURS[1], ms=3.5, label="matrix")
        ax.axhline(_STATIC, c="k", ls=":", lw=1, label=r"$\sqrt{8/\pi}$")
        for limit, style, label in (
            ("slow", "-.", "slow series"),
            ("fast", "--", r"$2\sigma/\gamma$"),
        ):
            values = [fp.asymptotic_coupling(model, limit) for model in models]
            ax.plot(gammas, values, style, c="k", lw=1, label=label)
        ax.set(xlabel=r"$\gamma/\sigma$", ylabel=r"$K_c/\sigma$")
        ax.legend(frameon=False, loc="lower left")
