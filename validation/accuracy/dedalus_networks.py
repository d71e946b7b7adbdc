"""The promise true error ≤ error ≤ tol for networks on the Dedalus engine, on both bases."""

from pathlib import Path

import numpy as np

import fpsolver as fp
from validation import plain
from validation.claims import Claim
from validation.networks import random_network
from validation.references import NETWORK_TRANSIENTS

TOL, RANDOM = 1e-5, 2


def run(quick: bool, folder: Path) -> list[Claim]:
    try:
        import fpsolver.evolution.dedalus.library  # noqa: F401
    except ImportError:
        return [Claim("Networks on Dedalus", "", "not measured: Dedalus is not installed", None)]
    references = NETWORK_TRANSIENTS[: 1 if quick else None]
    cases = [(f"reference {k + 1}", case, case.Z) for k, case in enumerate(references)]
    for seed in range(0 if quick else RANDOM):
        case = random_network(seed)
        truth, _ = plain.converged(case.model, case.t, case.initial, within=TOL / 1000)
        cases.append((f"random network {seed + 1}", case, truth))
    claims, tol = [], 1e-4 if quick else TOL
    for name, case, truth in cases:
        for basis in ("hermite",) if quick else ("hermite", "chebyshev"):
            method = {"tol": tol, "engine": "dedalus", "basis": basis}
            found = fp.evolve(case.model, case.t, initial=case.initial, **method)
            true = abs(np.transpose([own.Z for own in found.populations.values()]) - truth).max()
            expected, holds = f"true ≤ error ≤ {tol:g}", bool(true <= found.error <= tol)
            measured = f"{true:.1e} ≤ {found.error:.1e}"
            claims.append(Claim(f"Dedalus, {basis}: {name}", expected, measured, holds))
    return claims
