"""The size of the order parameter of a finite population that is incoherent."""

import cmath
import math

from fpsolver.errors import ConvergenceError
from fpsolver.model import Model, require_unforced
from fpsolver.theory.susceptibility import susceptibility
from fpsolver.theory.threshold import mode_thresholds

# The integral runs from this share of the peak's width to the model's rates over this share.
_NEGLECTED = 1e-12
# Rounding in χ costs 1e-16 over the relative distance from threshold. This much is accepted.
_TOLERANCE = 1e-6


def fluctuation(model: Model) -> float:
    """N·E[R²] in the long run, for large N, while incoherence is stable.

        N·E[R²] = (1/2π) ∫ 2 Re χ(iω) / |1 − gχ(iω)|² dω,        g = (K/2) w_1 exp(−iα_1)

    It is 1 without coupling, less under repulsion, and diverges at threshold. Higher harmonics
    do not enter at this order, but they too must be below their thresholds.
    """
    require_unforced(model, "the fluctuation")
    for threshold in mode_thresholds(model):
        if model.K / threshold.K >= 1:
            raise ValueError(
                f"K = {model.K:g} is at or past the threshold {threshold.K:.9g}, where "
                "incoherence is not stable and N·E[R²] grows without bound: choose a weaker K, "
                "or find the synchronised R with stationary"
            )
    weight, lag = model.coupling.weights[0], model.coupling.lags[0]
    unit = 1 / susceptibility(model, 0).real
    gain = model.K / 2 * weight * cmath.exp(-1j * lag) / unit
    neutral = abs(gain.real) <= _NEGLECTED * abs(gain)  # no coupling, or a lag of ±π/2 as typed
    return 1.0 if neutral else _integral(model, gain, unit)


def _integral(model: Model, gain: complex, unit: float) -> float:
    """With rates in units of 1/χ(0), over the logarithm of the distance from the one peak.

    The response G = 1/(1/χ − g) has ∫ 2 Re G dω = 2π, so the result is also 1 + (Re g/π) ∫|G|² dω.
    That form holds up where the peak is too sharp to resolve, for a lag near π/2. Under strong
    repulsion it cancels, and the first form serves.
    """
    from scipy.integrate import quad
    from scipy.optimize import brentq

    def inverse(omega: float) -> complex:
        return 1 / (unit * susceptibility(model, 1j * omega * unit))

    reach = 2 * (1 + abs(gain))
    while inverse(reach).imag < abs(gain.imag):
        reach *= 2
    peak = brentq(lambda omega: (inverse(omega) - gain).imag, -reach, reach, xtol=1e-15)
    width = max(abs(inverse(peak) - gain), _NEGLECTED * reach)
    direct = gain.real < -1

    def integrand(u: float) -> float:
        sides = [inverse(peak + math.exp(u)), inverse(peak - math.exp(u))]
        terms = [(side.real if direct else gain.real) / abs(side - gain) ** 2 for side in sides]
        return math.exp(u) * sum(terms) / math.pi

    limits = math.log(_NEGLECTED * min(width, 1)), math.log(reach / _NEGLECTED)
    marks = [math.log(width), 0.0, math.log(reach)]
    value, error, *_ = quad(
        integrand, *limits, points=marks, epsabs=0, epsrel=1e-11, limit=200, full_output=True
    )
    total = value if direct else 1 + value
    if not error <= _TOLERANCE * total:
        raise ConvergenceError(
            f"N·E[R²] is about {total:.3g}, but rounding hides its digits this close to an "
            "instability: move K further from the threshold, or the lag from ±π/2"
        )
    return total
