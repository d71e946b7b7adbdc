"""The coupling at which incoherence loses its stability, in closed form."""

import cmath
import math
from collections.abc import Callable
from functools import partial
from typing import NamedTuple

from fpsolver.model import Model, require_unforced
from fpsolver.model.coupling import right_angle
from fpsolver.theory.susceptibility import susceptibility

# The response is about the reciprocal of the rate at which phases scatter, and must not overflow.
_SLOWEST_RATE = 1e-300


class Threshold(NamedTuple):
    """At coupling ``K``, Fourier mode ``mode`` has the eigenvalue i·``frequency``."""

    K: float
    mode: int
    frequency: float

    def turning(self, model: Model) -> float:
        """The rate at which the unstable pattern turns in the laboratory frame."""
        return model.mu + self.frequency / self.mode


def first_threshold(model: Model) -> Threshold:
    """The first instability met as K grows from 0."""
    return first_of(mode_thresholds(model))


def coupling_from_reduced(model: Model, reduced: float) -> float:
    """The K at which (K − Kc)/Kc is ``reduced``, where Kc is that of the unforced model."""
    return first_threshold(model.replace(forcing=())).K * (1 + reduced)


def mode_thresholds(model: Model) -> list[Threshold]:
    """The threshold of each harmonic that has one. It is negative where the harmonic repels."""
    return [
        crossing(model, m, partial(susceptibility, model, n=m)) for m in active_harmonics(model)
    ]


def first_of(thresholds: list[Threshold]) -> Threshold:
    """The least positive threshold, or an error that says why there is none."""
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


def active_harmonics(model: Model) -> list[int]:
    """The Fourier modes that some K of either sign makes unstable."""
    require_unforced(model, "the threshold")
    if model.D + model.sigma * (model.sigma / (model.sigma + model.gamma or 1)) < _SLOWEST_RATE:
        raise ValueError(
            f"D and sigma²/(sigma + gamma) are both below {_SLOWEST_RATE:g}, too small for a float "
            "to hold the threshold: choose a longer unit of time"
        )
    harmonics = zip(model.coupling.weights, model.coupling.lags, strict=True)
    return [
        m
        for m, (weight, lag) in enumerate(harmonics, start=1)
        if weight != 0 and right_angle(lag) not in (1j, -1j)
    ]


def crossing(model: Model, m: int, chi: Callable[[complex], complex]) -> Threshold:
    """The root (K, ω) of (mK/2) w exp(−iα) χ(iω) = 1, where χ is the response of mode m.

    Re χ > 0 on the imaginary axis, so K has the sign of w cos α.
    """
    weight, lag = model.coupling.weights[m - 1], model.coupling.lags[m - 1]
    frequency = 0.0 if right_angle(lag) else _frequency_of_slope(chi, math.tan(lag))
    gain = m / 2 * weight * cmath.exp(-1j * lag) * chi(1j * frequency)
    return Threshold(1 / gain.real, m, frequency)


def _frequency_of_slope(chi: Callable[[complex], complex], slope: float) -> float:
    """The ω at which Im χ(iω) / Re χ(iω) = ``slope``. That ratio falls steadily as ω grows."""
    from scipy.optimize import brentq

    def excess(omega: float) -> float:
        # Unlike a difference of angles, this keeps its digits when the lag is close to π/2.
        value = chi(1j * omega)
        return (-value.imag - abs(slope) * value.real) / abs(value)

    width = high = 1 / chi(0).real
    while excess(high) < 0:
        high *= 2
    return -math.copysign(brentq(excess, 0, high, xtol=1e-17 * width, rtol=1e-15), slope)
