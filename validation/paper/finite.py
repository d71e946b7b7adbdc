"""The time average of R that N oscillators should show near and below threshold.

Near threshold Z obeys Landau's equation with a noise of order 1/√N, so that R has the density

    P(R) ∝ R exp(−N (R² − R∞²)² / (2cκ²)),        c = lim |Kr| N E[R²] as Kr rises to 0,

where R∞² stands for κ² Kr below threshold. Nothing in it is fitted to the particles.
"""

import math
from functools import cache

import numpy as np
from scipy.stats import truncnorm

import fpsolver as fp
from validation.paper.euler import euler_order, euler_threshold
from validation.paper.runs import DT, model_at

# Down to this Kr the form above holds. Further below, Z is Gaussian with the linear variance.
_LOWEST = -0.05
# c is taken this far below threshold, and has a relative error of that order.
_GAP = 1e-4
# A mean over these quantiles is right to 1e-4 of itself.
_QUANTILES = (np.arange(2000) + 0.5) / 2000


def mean_order(gamma: float, Kr: float, N: int) -> float:
    """Under the paper's step, which moves the threshold a little."""
    K = model_at(gamma, Kr).K
    reduced = K / euler_threshold(gamma, DT) - 1
    if reduced < _LOWEST:
        return math.sqrt(math.pi / 4 * fp.fluctuation(model_at(gamma, reduced)) / N)
    kappa, c = _landau(gamma)
    centre = euler_order(K, gamma, DT) ** 2 if reduced > 0 else kappa**2 * reduced
    width = kappa * math.sqrt(c / N)  # R² is a Gaussian, cut off at 0
    order = truncnorm(-centre / width, math.inf, centre, width)
    return float(np.sqrt(order.ppf(_QUANTILES)).mean())


@cache
def _landau(gamma: float) -> tuple[float, float]:
    return fp.onset(fp.Model(gamma=gamma)).kappa, _GAP * fp.fluctuation(model_at(gamma, -_GAP))
