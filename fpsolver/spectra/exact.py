"""Eigenvalues with no truncation: the ladder, or the roots of the dispersion relation."""

from __future__ import annotations

import cmath
import math

import numpy as np

from fpsolver.model import System, phase_decay
from fpsolver.spectra.matrix import dephasing_rate
from fpsolver.spectra.spectrum import ModeValue, rightmost
from fpsolver.theory.dispersion import Points
from fpsolver.theory.extended_precision import Relation, Root, ladder
from fpsolver.theory.factors import Factor, centres
from fpsolver.theory.roots import has_no_root_right_of, rightmost_roots

# γ/|n|σ and the gain are squared on the way, and must stay within the range of a float.
_LARGEST_RATIO = 1e100
# Double precision may put roots in the wrong order if they are this close, in Dispersion.length.
_TIED = 1e-4


def exact_values(
    model: System, n: int, factors: list[Factor], count: int, near: Points | None = None
) -> list[ModeValue]:
    """The ``count`` rightmost eigenvalues that the ``factors`` of mode n ≥ 0 have together.

    ``near`` are guesses. A factor is searched only if it has roots among those.
    """
    found: list[ModeValue] = []
    for factor in sorted(factors, key=lambda each: -abs(each.gains).max()):
        edge = found[-1].eigenvalue.real if len(found) == count else -math.inf
        wanted = math.ceil(count / factor.copies)
        if factor.gains.any():
            roots = _roots(model, n, factor, wanted, edge, near if len(factors) == 1 else None)
        else:
            roots = _uncoupled(model, n, factor.populations[0], wanted)
        members = [model.members[a] for a in factor.populations]
        least = min(dephasing_rate(each, n) + phase_decay(each, n) for each in members)
        for value, log_overlap, error in roots:
            # Rounding to floats is the rest of the error. The last term covers a value near zero.
            error += math.ulp(abs(value)) + (least and math.ulp(least))
            each = ModeValue(value, error if n else 0.0, factor, log_overlap=log_overlap)
            found += [each] * factor.copies
        found = rightmost(found, count)
    if not all(cmath.isfinite(each.eigenvalue) for each in found):
        raise ValueError(
            f"the eigenvalues of mode {n} are near −(n sigma)²/gamma, which is too large for a "
            "float at so small a gamma: use gamma = 0"
        )
    return found


def _uncoupled(model: System, n: int, a: int, count: int) -> list[Root]:
    member = model.members[a]
    if n * member.sigma:
        return ladder(model, a, n, count) if member.gamma else []
    centre, noise = centres(model, n)[a], phase_decay(member, n)
    return [Root(complex(0.0 - noise, centre), error=math.ulp(noise) + math.ulp(centre))]


def _roots(
    model: System, n: int, factor: Factor, count: int, edge: float, near: Points | None
) -> list[Root]:
    """The ``count`` rightmost roots of one factor, as far as they lie right of ``edge``."""
    strength = abs(model.K) * float(abs(factor.gains).max())
    for member in (model.members[a] for a in factor.populations):
        if member.sigma and max(member.gamma, strength) > _LARGEST_RATIO * n * member.sigma:
            raise ValueError(
                f"sigma = {member.sigma:g} is below {1 / _LARGEST_RATIO:g} of gamma or K: use "
                "sigma = 0"
            )
        if strength / (n * member.sigma or 1) == 0:
            raise ValueError(f"K/sigma is too small for a float at K = {model.K:g}: use K = 0")
    relation = Relation(model, n, factor)
    function, line = relation.rounded, (edge - relation.origin.real) / relation.unit
    if not any(peak.spread for peak in function.peaks):
        roots = np.sort_complex(function.lorentzian_roots())[::-1]
    elif line > -math.inf and has_no_root_right_of(function, line - 1e-3 * function.scale):
        return []
    else:
        guesses = (
            None if near is None or not near.size else (near - relation.origin) / relation.unit
        )
        roots = rightmost_roots(function, count, guesses)
    # Roots that tie with the last one wanted are refined too, so that their order is right.
    line = max(line, roots[:count][-1].real)
    return relation.refined(roots[roots.real > line - _TIED * function.length(roots)])
