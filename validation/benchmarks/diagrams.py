"""The time of a diagram with orbits, and of the forced model's boundaries."""

import time
from pathlib import Path

import fpsolver as fp
from validation.claims import Claim
from validation.references import FORCED_EVENTS

# Seconds on one core.
DIAGRAM_AIM, BOUNDARIES_AIM = 10.0, 60.0
PLANE = {"forcing_frequency": (0, 3), "forcing_strength": (0, 3)}


def timed(name: str, aim: float | None, work) -> tuple[object, Claim]:
    start = time.process_time()
    result = work()
    seconds = time.process_time() - start
    expected, holds = ("", None) if aim is None else (f"< {aim:g} s", seconds < aim)
    return result, Claim(name, expected, f"{seconds:.1f} s", holds, timing=True)


def sound(name: str, result, kinds: list[str], needed: set[str]) -> Claim:
    expected = f"complete, with {', '.join(sorted(needed))}"
    return Claim(name, expected, ", ".join(kinds), result.complete and needed <= set(kinds))


def reference_claims() -> list[Claim]:
    claims = []
    for case in FORCED_EVENTS:
        span = 0.8 * case.strength, 1.1 * case.strength
        (event,) = fp.diagram(case.model, "forcing_strength", span=span, orbits=False).events
        distance = abs(event.value - case.strength)
        # The reference is itself uncertain by 3e-11.
        holds = event.kind == case.kind and distance <= event.error + 3e-11 <= 1e-7
        measured = f"{distance:.1e} off, error {event.error:.1e}"
        claims.append(
            Claim(f"the reference {case.kind}", "within its error ≤ 1e-7", measured, holds)
        )
    return claims


def run(quick: bool, folder: Path) -> list[Claim]:
    claims = reference_claims()
    if quick:
        return claims
    fp.evolve(fp.Model(K=2, gamma=1), [0.1])  # compiles the kernel
    for gamma in (1, 0.1):
        model = fp.Model(K=3, gamma=gamma, forcing=fp.Forcing(1, 2))
        name = f"diagram with orbits, K = 3, Ω = 2, F from 0 to 3, γ = {gamma:g}"
        diagram, claim = timed(
            name, DIAGRAM_AIM, lambda m=model: fp.diagram(m, "forcing_strength", span=(0, 3))
        )
        kinds = [branch.kind for branch in diagram.branches]
        claims += [claim, sound("its branches", diagram, kinds, {"stationary", "periodic"})]
        name = f"boundaries, K = 3, Ω and F from 0 to 3, γ = {gamma:g}"
        plane, claim = timed(name, BOUNDARIES_AIM, lambda m=model: fp.boundaries(m, PLANE))
        kinds = [point.kind for point in plane.points]
        claims += [claim, sound("their points", plane, kinds, {"cusp", "takens-bogdanov"})]
    lagged = fp.Model(gamma=0.1, coupling=fp.Coupling((1, 0.5), (0.3, 0.2)))
    name = "bifurcation to K = 4, γ = 0.1, weights (1, 0.5), lags (0.3, 0.2)"
    return [*claims, timed(name, None, lambda: fp.bifurcation(lagged, 4))[1]]
