"""A Kalman filter on the phase and frequency of each cell, seen through its mean phase per cycle.

The unit of time is one cycle. In the measured field R exp(iψ) of the other cells,

    dφ = (f + K R sin(ψ − φ)) dt + √(2D) dW′,        df = −γ f dt + σ √(2γ) dW.

The sine is linearised over what is known of φ from earlier cycles. A line through the phase that
is about to be measured would be closer, but would peek at the answer, and bias D upwards.
Steps are by the implicit midpoint rule, which keeps the stationary variances exact at any rate.
"""

import numpy as np
from numpy.typing import NDArray

from fpsolver.runtime.compilation import kernel

Array = NDArray[np.float64]
# rad²: a variance that says nothing about a phase.
_UNKNOWN = 100.0


@kernel
def innovations(
    phase: Array,
    error: Array,
    first: NDArray[np.int64],
    near: Array,
    lead: Array,
    unknown: NDArray[np.bool_],
    R: Array,
    psi: Array,
    pull: Array,
    rates: tuple[float, float, float],
    start: tuple[float, float, float],
    carried: float,
) -> tuple[Array, Array]:
    """What each phase adds to those before it, and the variance of that. Both are (cell, cycle).

    ``rates`` are σ², γ and D, and ``start`` is the variance of φ at time 0, its correlation with
    f, and how far that is with φ itself, as for free cells, and not sin φ, as for locked ones.
    A phase is measured with the standard deviation ``error``, of which the share
    ``carried`` comes from the cycle before. ``R`` and ``psi`` are (cell, cycle, step), and ``pull``
    is K at each (cycle, step). A cell's phase is ``near`` a value in its ``first`` cycle, and if it
    is ``unknown`` nothing is assumed of it before. ``lead`` is the surprise of a first phase.
    """
    variance, gamma, D = rates
    cells, cycles, steps = R.shape
    h = 1 / steps
    kept = (1 - gamma * h / 2) / (1 + gamma * h / 2)
    renewed, fresh = variance * (1 - kept * kept), 1 / np.sqrt(1 + carried * carried)
    surprise, spread = np.zeros((cells, cycles)), np.ones((cells, cycles))
    for i in range(cells):
        # The means and covariances of φ (p), f, and the cycle's mean phase so far (m).
        p = f = m = pm = fm = 0.0
        pp, ff, pf, mm = start[0], variance, start[1] * np.sqrt(start[0] * variance), 1.0
        middle, end = 0.0, 1.0  # what a shift of the start does to m and to φ
        for k in range(cycles):
            # Between cycles, m is the last cycle's noise, in units of its standard deviation.
            own = error[i, k] * fresh
            share = carried * own
            m, pm, fm, mm = share * m, share * pm, share * fm, share * share * mm
            if k == first[i] and unknown[i]:
                pp += _UNKNOWN
            for j in range(steps):
                strength, about, doubt = pull[k, j] * R[i, k, j], p + f * h / 2, pp
                if k <= first[i]:
                    about, doubt = near[i], error[i, first[i]] ** 2
                if k == first[i]:  # it is on its way to the others
                    way = np.tan((psi[i, k, j] - about) / 2)
                    since = min(strength, 3.0) * ((j + 0.5) * h - 0.5)
                    about += 2 * (np.arctan(way) - np.arctan(way * np.exp(-since)))
                strength *= np.exp(-doubt / 2)
                slope = max(strength * np.cos(psi[i, k, j] - about), -steps)
                offset = strength * np.sin(psi[i, k, j] - about) + slope * about
                half = slope * h / 2
                gain = 1 / (1 + half)
                # φ gains a·φ + b·f, and the share c of the kick to f. The mean gains w(φ + φ′).
                a, b, c, w = (1 - half) * gain, h * gain * (1 + kept) / 2, h * gain / 2, h / 2
                new_p = a * p + b * f + h * gain * offset
                with_p, with_f, with_m = a * pp + b * pf, a * pf + b * ff, a * pm + b * fm
                new_pp = a * with_p + b * with_f + c * c * renewed + 2 * D * h * gain * gain
                new_pf = kept * with_f + c * renewed
                m += w * (p + new_p)
                middle, end = middle + w * (1 + a) * end, a * end
                mm += 2 * w * (pm + with_m) + w * w * (pp + 2 * with_p + new_pp)
                pm = with_m + w * (with_p + new_pp)
                fm = kept * (fm + w * pf) + w * new_pf
                p, f, pp, pf, ff = new_p, kept * f, new_pp, new_pf, kept * kept * ff + renewed
            if np.isnan(phase[i, k]):
                m, pm, fm, mm = 0.0, 0.0, 0.0, 1.0
                continue
            v, s = phase[i, k] - m, mm + own * own
            if k == 0 and first[i] == 0:
                # The first phases are not Gaussian. Move the start until the surprise is what their
                # own distribution gives. The frequency follows that move if the cells ran free.
                wanted = lead[i]
                faster = start[2] * start[1] * np.sqrt(start[0] * variance) * (v - wanted) / s
                p += (v - wanted) * end / middle + faster / 2
                f += faster * kept**steps
                v = wanted
            elif first[i] >= 0:  # whole turns say nothing
                v -= 2 * np.pi * np.rint(v / (2 * np.pi))
            surprise[i, k], spread[i, k] = v, s
            p, f = p + pm * v / s, f + fm * v / s
            pp, pf, ff = pp - pm * pm / s, pf - pm * fm / s, ff - fm * fm / s
            m, pm, fm, mm = own * v / s, -pm * own / s, -fm * own / s, 1 - own * own / s
    return surprise, spread
