"""How fast the spectrum of incoherence is found, and the threshold of its matrix."""

from collections.abc import Callable
from functools import partial
from pathlib import Path
from typing import Any

import numpy as np
from scipy.optimize import bisect, brentq

import fpsolver as fp
from fpsolver.equation.operator import Operator
from fpsolver.storage import table
from validation.claims import Claim, best_times, ratio_claim

# The relative accuracy of Kc that both sides must reach.
_ACCURACY = 1e-10
# Seconds within which exploring feels interactive.
_INTERACTIVE = 1.0
# K/Kc: no coupling, barely any, both sides of the threshold, far above it, and repulsion.
_COUPLINGS = (0, 1e-6, 0.5, 2, 50, -1)


def run(quick: bool, folder: Path) -> list[Claim]:
    return [*_latency(quick, folder), *_thresholds(quick, folder)]


def _latency(quick: bool, folder: Path) -> list[Claim]:
    # The search for roots is slowest where they turn from Landau's arcs into the ladder.
    drifts = [0.01, 0.3, 1e3] if quick else [*np.geomspace(0.01, 1e3, 21), 0.15, 0.25, 0.35, 0.45]
    models = [
        fp.Model(K=share * fp.critical_coupling(fp.Model(gamma=gamma)), gamma=gamma)
        for gamma in sorted(drifts)
        for share in (_COUPLINGS[2:4] if quick else _COUPLINGS)
    ]
    columns: dict[str, Any] = {name: [getattr(m, name) for m in models] for name in ("gamma", "K")}
    claims = []
    for method in ("auto", "exact", "matrix"):
        works = [partial(fp.spectrum, model, method=method) for model in models]
        columns[f"{method}_seconds"] = seconds = best_times(*works, repeats=1 if quick else 2)
        slowest = models[np.argmax(seconds)]
        claims.append(
            Claim(
                f"Six rightmost eigenvalues by '{method}', slowest of {len(models)} models",
                f"< {_INTERACTIVE:g} s",
                f"{max(seconds):.2g} s (γ = {slowest.gamma:.3g}, K = {slowest.K:.3g}; "
                f"median {np.median(seconds):.2g} s)",
                None if quick else max(seconds) < _INTERACTIVE,
                timing=True,
            )
        )
    table.save(columns, folder / "spectrum_times.csv", overwrite=True)
    return claims


def _thresholds(quick: bool, folder: Path) -> list[Claim]:
    drifts = np.geomspace(0.01, 1e3, 8 if quick else 100)
    models = [fp.Model(gamma=gamma) for gamma in drifts]
    exact = np.array([fp.critical_coupling(model) for model in models])
    # The baseline is told its least sufficient size for free. Ours finds its own, on the clock.
    sizes = [_least_size(model, Kc) for model, Kc in zip(models, exact, strict=True)]

    def ours() -> list[float]:
        return [fp.critical_coupling(model, method="matrix") for model in models]

    def dense(search: Callable[..., float]) -> list[float]:
        return [_dense_threshold(*case, search) for case in zip(models, sizes, strict=True)]

    works = ours, partial(dense, bisect), partial(dense, brentq)
    errors = [abs(np.array(work()) / exact - 1) for work in works]
    fast, halving, brent = best_times(*works, repeats=1 if quick else 5)
    columns = {"gamma": drifts, "Kc": exact, "matrix_error": errors[0]}
    columns |= {"dense_size": np.array(sizes), "bisection_error": errors[1]}
    table.save(columns, folder / "matrix_threshold.csv", overwrite=True)
    name = f"Matrix Kc at {drifts.size} values of γ"
    return [
        Claim(
            f"{name} equals the closed form, as do both baselines",
            f"≤ {_ACCURACY:g} (relative)",
            f"{errors[0].max():.1e} (baselines {np.max(errors[1:]):.1e})",
            bool(np.max(errors) <= _ACCURACY),
        ),
        ratio_claim(
            f"{name}, against bisection on dense eig",
            halving / fast,
            20,
            f"{fast:.2g} s against {halving:.2g} s",
            quick=quick,
        ),
        Claim(f"{name}, against Brent's method on dense eig", "", f"{brent / fast:.3g}×", None),
    ]


def _dense_threshold(model: fp.Model, size: int, search: Callable[..., float]) -> float:
    """The K at which the leading eigenvalue of the real, dense matrix changes its sign."""
    matrix = Operator.fourier_mode(model, 1, size).dense()

    def growth(K: float) -> float:
        matrix[0, 0] = K / 2
        return float(np.linalg.eigvals(matrix).real.max())

    # Kc is below both of its limits, σ√(8/π) and 2σ²/γ, and above half of the lesser.
    limit = min(1.6, 2 / model.gamma)
    return search(growth, limit / 2, 1.1 * limit, rtol=_ACCURACY / 2, xtol=1e-300)


def _least_size(model: fp.Model, Kc: float) -> int:
    for size in np.unique(np.geomspace(2, 512, 33).astype(int)).tolist():
        try:
            if abs(_dense_threshold(model, size, brentq) / Kc - 1) < _ACCURACY / 2:
                return size
        except ValueError:  # so small a matrix has no threshold in the bracket
            continue
    raise fp.ConvergenceError(f"no dense matrix gives the threshold at gamma = {model.gamma:g}")
