"""The coupling at which incoherence loses its stability, in closed form."""

import cmath
import math
from typing import NamedTuple

from fpsolver import checks
from fpsolver.model import Model, require_unforced
from fpsolver.theory.response import response

# A lag this close to ±π/2 is π/2 as typed in floating point, where the threshold is infinite.
_NEUTRAL_COSINE = 1e-14


class Threshold(NamedTuple):
    """At coupling ``K``, Fourier mode ``mode`` has the eigenvalue i·``frequency``."""

    K: float
    mode: int
    frequency: float


def critical_coupling(model: Model, method: str = "exact") -> float:
    """The smallest positive K at which incoherence is unstable. ``model.K`` is ignored.

    In the paper's model Kc = 2/χ(0). It falls from σ√(8/π) at γ = 0 to 2σ²/γ for fast drift,
    and is 2D for σ = 0.
    """
    checks.choice("method", method, ["exact"])
    return first_threshold(model).K


def first_threshold(model: Model) -> Threshold:
    """The first instability met as K grows from 0."""
    thresholds = mode_thresholds(model)
    attractive = [threshold for threshold in thresholds if threshold.K > 0]
    if attractive:
        return min(attractive)
    if thresholds:
        raise ValueError(
            "no positive K destabilises incoherence, because every harmonic of this coupling "
            f"repels; K below {max(thresholds).K:.9g} does, which is the same as changing the "
            "sign of the weights"
        )
    raise ValueError(
        "no K destabilises incoherence: every harmonic of this coupling has weight 0 or lag ±π/2"
    )


def mode_thresholds(model: Model) -> list[Threshold]:
    """For each harmonic m that has one, the root of (mK/2) w exp(−iα) χ_m(iω) = 1.

    Re χ > 0 on the imaginary axis, so K has the sign of w cos α.
    """
    require_unforced(model, "the threshold")
    thresholds = []
    harmonics = zip(model.coupling.weights, model.coupling.lags, strict=True)
    for m, (weight, lag) in enumerate(harmonics, start=1):
        if weight != 0 and abs(math.cos(lag)) > _NEUTRAL_COSINE:
            frequency = _frequency_of_phase(model, m, math.atan(math.tan(lag)))
            gain = m / 2 * weight * cmath.exp(-1j * lag) * response(model, 1j * frequency, m)
            thresholds.append(Threshold(1 / gain.real, m, frequency))
    return thresholds


def _frequency_of_phase(model: Model, m: int, phase: float) -> float:
    """The ω at which arg χ_m(iω) = ``phase``. It falls steadily from π/2 to −π/2 as ω grows."""
    if phase == 0:
        return 0.0
    from scipy.optimize import brentq

    def excess(omega: float) -> float:
        return -cmath.phase(response(model, 1j * omega, m)) - abs(phase)

    width = high = 1 / response(model, 0, m).real
    while excess(high) < 0:
        high *= 2
    return -math.copysign(brentq(excess, 0, high, xtol=1e-17 * width, rtol=1e-15), phase)
