"""Thresholds and spectra of random networks, with rates that span many decades."""

from pathlib import Path

import numpy as np

import fpsolver as fp
from validation.claims import Claim

# The share of Kc to either side at which the sign of the leading eigenvalue is taken.
_BESIDE = 1e-5


def run(quick: bool, folder: Path) -> list[Claim]:
    networks = [_network(seed) for seed in range(3 if quick else 100)]
    differences, wrong_signs, excesses = [], 0, []
    for network in networks:
        try:
            Kc = fp.critical_coupling(network)
        except ValueError:  # it has no threshold, so nothing may grow
            wrong_signs += _grows(network.replace(K=30))
            continue
        differences.append(abs(fp.critical_coupling(network, "matrix") / Kc - 1))
        for share in (0.4, 1 - _BESIDE, 1 + _BESIDE):
            wrong_signs += _grows(network.replace(K=share * Kc)) != (share > 1)
        exact = fp.spectrum(network.replace(K=3 * Kc), count=3, method="exact")
        matrix = fp.spectrum(network.replace(K=3 * Kc), count=2, method="matrix", size=48)
        for k in np.flatnonzero(matrix.resolved):
            apart = abs(exact.eigenvalues - matrix.eigenvalues[k])
            excesses.append(np.min(apart / (exact.errors + matrix.errors[k])))
    return [
        Claim(
            f"Kc by both methods, for the {len(differences)} of {len(networks)} networks with one",
            "≤ 1e-10 apart (relative)",
            f"{max(differences):.1e}",
            max(differences) <= 1e-10,
        ),
        Claim(
            f"Roots of the dispersion relation grow at {1 + _BESIDE:g} Kc, and not at "
            f"{1 - _BESIDE:g} Kc, at 0.4 Kc, or at K = 30 where there is no Kc",
            "no exception",
            f"{wrong_signs} exceptions",
            wrong_signs == 0,
        ),
        Claim(
            f"The {len(excesses)} resolved matrix eigenvalues at 3 Kc against the exact ones",
            "within their errors",
            f"at most {max(excesses):.2g} of the errors apart",
            bool(max(excesses) <= 1),
        ),
    ]


def _grows(network: fp.Network) -> bool:
    return bool((fp.spectrum(network, None, count=1, method="exact").eigenvalues.real > 0).any())


def _network(seed: int) -> fp.Network:
    """Two to seven populations: frozen or drifting, narrow or far apart, and at times alike."""
    random = np.random.default_rng(seed)

    def sometimes(share: float, low: float, high: float) -> float:
        return 10 ** random.uniform(low, high) * (random.random() < share)

    def population() -> fp.Population:
        D, delta = sometimes(0.3, -3, 0), sometimes(0.3, -3, 0)
        return fp.Population(
            gamma=sometimes(0.7, -3, 3),
            sigma=sometimes(0.6 if D or delta else 1, -2, 0.5),
            mu=sometimes(0.7, -0.5, 1.5) * random.normal(),
            D=D,
            delta=delta,
            share=sometimes(1, -2, 0),
        )

    def coupling() -> fp.Coupling:
        weights = [1, 0.4 * random.normal()][: 1 + (seed % 3 == 0)]
        return fp.Coupling(weights, random.normal(size=len(weights)) * (seed % 2))

    members = [population() for _ in range(random.integers(2, 6))]
    members += members[:1] * 2 * (seed % 4 == 0)
    full = random.normal(size=(len(members), len(members)))
    matrices = [None, full, full * (abs(full) > 0.7), np.rint(full), np.outer(*full[:2])]
    return fp.Network(
        populations={f"p{a}": each for a, each in enumerate(members)},
        matrix=matrices[seed % 5],
        coupling=[[coupling() for _ in members] for _ in members] if seed % 7 == 1 else coupling(),
    )
