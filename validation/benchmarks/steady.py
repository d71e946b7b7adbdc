"""The speed of a whole branch, against sparse LU inside a root finder at each K."""

from functools import partial
from pathlib import Path

import numpy as np
from scipy import sparse
from scipy.optimize import brentq
from scipy.sparse.linalg import splu

import fpsolver as fp
from fpsolver.equation.block import Block
from fpsolver.equation.terms import Modes, absorption
from validation.claims import Claim, best_times, ratio_claim

TOL = 1e-10
TARGET = 20.0
# The baseline gets the cheapest of these that meets TOL, and the faster ordering, at no charge.
CANDIDATES = sorted(
    (Modes(n_max, size) for n_max in range(32, 57, 4) for size in range(28, 65, 4)),
    key=lambda modes: modes.n_max * modes.size * min(modes),
)
ORDERINGS = ("COLAMD", "NATURAL")


class Baseline:
    """The plain way. It assembles once, brackets from the last root, and estimates no error."""

    def __init__(self, model: fp.Model, modes: Modes, ordering: str = "NATURAL") -> None:
        block = Block(model, modes, [1], 1, "real")

        def matrix(h: float) -> sparse.csc_array:
            field = np.array([h + 0j])
            rows, columns, values = block.matrix(field, 0.0)
            tails = sparse.diags_array(block.pack(absorption(model, modes, h)))
            return (tails - sparse.coo_array((values, (rows, columns)))).tocsc()

        self.free, self.drive = matrix(0), matrix(1) - matrix(0)
        self.source, self.ordering = block.sources[0], ordering

    def ratio(self, h: float) -> float:
        """R/h."""
        return splu(self.free + h * self.drive, permc_spec=self.ordering).solve(self.source)[0]

    def branch(self, couplings: np.ndarray) -> np.ndarray:
        """R at increasing couplings above Kc."""
        roots, last, rise = [], 0.0, 0.25
        for K in couplings:
            known: dict[float, float] = {}

            def excess(R: float, K: float = K, known: dict[float, float] = known) -> float:
                if R not in known:
                    known[R] = K * self.ratio(K * R) - 1
                return known[R]

            guess = min(last + 1.5 * rise, 1.0)
            bracket = (last, guess) if excess(guess) < 0 else (guess, 1.0)
            roots.append(brentq(excess, *bracket, xtol=TOL))
            last, rise = roots[-1], roots[-1] - last
        return np.array(roots)


def tuned_baseline(branch: fp.Branch) -> tuple[Baseline, Modes]:
    """The cheapest baseline whose R is right to TOL along ``branch``."""
    K, R = branch.K[1:], branch.R[1:]
    # A relative error of R/h moves R by R + dR/d ln K times as much.
    sensitivity = R + np.gradient(branch.R**2, branch.K)[1:] / (2 * R) * K
    for modes in CANDIDATES:
        baseline = Baseline(branch.model, modes)
        order = [-1, 0, *range(1, len(K) - 1)]  # the ends fail first
        errors = (abs(K[i] * baseline.ratio(K[i] * R[i]) - 1) * sensitivity[i] for i in order)
        if all(error <= TOL for error in errors):
            options = [Baseline(branch.model, modes, ordering) for ordering in ORDERINGS]
            times = best_times(*(partial(option.ratio, K[-1]) for option in options), repeats=5)
            return options[int(np.argmin(times))], modes
    raise RuntimeError("no candidate resolution meets the tolerance")


def branch_claims(gamma: float, *, quick: bool) -> list[Claim]:
    model, points = fp.Model(gamma=gamma), 12 if quick else 50
    K_max = 3 * fp.critical_coupling(model)
    ours = partial(fp.bifurcation, model, K_max, points=points, stability=False, tol=TOL)
    branch = ours()
    baseline, modes = tuned_baseline(branch)
    plain = partial(baseline.branch, branch.K[1:])
    distance = abs(plain() - branch.R[1:]).max()
    fast, slow = best_times(ours, plain, repeats=1 if quick else 7)
    name = f"{points}-point branch to 3 Kc at γ = {gamma:g}"
    detail = f"{fast:.3f} s against {slow:.2f} s at {modes.n_max} × {modes.size} modes"
    speed = ratio_claim(f"{name}, against LU in brentq", slow / fast, TARGET, detail, quick=quick)
    # The baseline may be off by TOL from truncation, and by as much from its root finder.
    agreement = Claim(f"{name}: both give one R", "≤ 2e-10", f"{distance:.1e}", distance <= 2 * TOL)
    return [speed if gamma == 1 else speed._replace(expected="", holds=None), agreement]


def run(quick: bool, folder: Path) -> list[Claim]:
    claims = branch_claims(1.0, quick=quick) + branch_claims(0.01, quick=quick)
    one_point = partial(fp.stationary, fp.Model(K=2.5, gamma=0.01), tol=TOL)
    (seconds,) = best_times(one_point, repeats=1 if quick else 5)
    holds = None if quick else seconds < 1
    alone = Claim("one state at γ = 0.01", "< 1 s", f"{seconds:.2f} s", holds, timing=True)
    return [*claims, alone]
