"""An orbit with its multipliers, against shooting with SciPy on the plain NumPy equations.

The baseline is told the period to two digits and the resolution, and estimates no error. Its
resolution and tolerance are the cheapest that were found to come near ``orbit``'s true error.
"""

from pathlib import Path
from typing import NamedTuple

import numpy as np
from scipy.integrate import solve_ivp
from scipy.optimize import newton_krylov
from scipy.sparse.linalg import LinearOperator, eigs

import fpsolver as fp
from validation import plain
from validation.claims import Claim, best_times, ratio_claim

TARGET = 10.0
# ``orbit`` is asked for this, and is then in fact right to about eight digits.
TOL = 1e-6


class Case(NamedTuple):
    model: fp.Model
    guess: float
    modes: tuple[int, int]
    absorb: bool
    step_tol: float


def _beating(K: float, gamma: float, D: float) -> fp.Model:
    return fp.Model(K=K, gamma=gamma, D=D, forcing=fp.Forcing(0.5, frequency=1))


CASES = {
    "γ = 1.5": Case(_beating(2, 1.5, 0.1), 7.1, (16, 16), False, 1e-8),
    "γ = 0.1": Case(_beating(3, 0.1, 0), 7.1, (28, 60), True, 1e-8),
}


def plain_orbit(case: Case) -> tuple[float, complex]:
    """The period and the leading multiplier, by Newton–Krylov shooting and ARPACK."""
    equation = plain.Equation(case.model, case.modes, frame=1.0, absorb=case.absorb)
    start = equation.start(fp.VonMises(1)).ravel()
    fixed = case.modes[1]  # the frequencies' own distribution, which stays as it is

    def flow(x: np.ndarray, span: float, tol: float = case.step_tol) -> np.ndarray:
        c = np.append(start[:fixed], np.ascontiguousarray(x).view(complex))
        end = solve_ivp(equation.rate, (0, span), c, "DOP853", [span], rtol=tol, atol=tol).y[:, 0]
        return np.ascontiguousarray(end[fixed:]).view(float)

    x = flow(start[fixed:].view(float), 2 * case.guess, 1e-5)
    along = equation.rate(0, np.append(start[:fixed], x.view(complex)))[fixed:].view(float)

    def residual(y: np.ndarray) -> np.ndarray:
        return np.append(flow(y[:-1], y[-1]) - y[:-1], along[:2] @ (y[:2] - x[:2]))

    y = newton_krylov(residual, np.append(x, case.guess), method="gmres", f_tol=1e-8, rdiff=1e-6)
    end, step = flow(y[:-1], y[-1]), 1e-5
    monodromy = LinearOperator(
        (len(x),) * 2, lambda v: (flow(y[:-1] + step * v, y[-1]) - end) / step, dtype=float
    )
    values = eigs(monodromy, 2, ncv=6, tol=1e-3, v0=np.ones(len(x)), return_eigenvectors=False)
    return float(y[-1]), complex(values[abs(values).argmin()])


def run(quick: bool, folder: Path) -> list[Claim]:
    claims = []
    for name, case in list(CASES.items())[: 1 if quick else None]:
        if quick:
            case = case._replace(modes=(12, 12), step_tol=1e-7)
        truth = fp.orbit(case.model, tol=1e-7 if quick else 1e-9, count=1).period
        found: dict[str, tuple[float, complex]] = {}

        def ours(case: Case = case, found: dict = found) -> None:
            orbit = fp.orbit(case.model, tol=TOL, count=1)
            found["ours"] = orbit.period, orbit.error

        def baseline(case: Case = case, found: dict = found) -> None:
            found["plain"] = plain_orbit(case)

        slow, fast = best_times(baseline, repeats=1)[0], best_times(ours, repeats=3)[0]
        own, other = (abs(found[key][0] - truth) for key in ("ours", "plain"))
        detail = f"{fast:.2g} s with an error of {own:.0e}, against {slow:.2g} s with {other:.0e}"
        claims.append(ratio_claim(f"Speed at {name}", slow / fast, TARGET, detail, quick=quick))
        allowed = 1e-4 if quick else 1e-7
        claims.append(
            Claim(
                f"The two periods agree at {name}",
                f"≤ {allowed:g}",
                f"{other:.1e}",
                other <= allowed,
            )
        )
    return claims
