"""The limit that growing modes set to a long step.

An implicit step damps any mode that it does not resolve, even one that should grow from a seed too
small for the error control to see. So the eigenvalues are looked at, and one that may have a
positive real part is resolved as closely as if its mode were large already.
"""

import math
from collections.abc import Callable

import numpy as np

from fpsolver.evolution.native.kernel import Complex, Real

# A step's relative error in a mode is at most this many times (rate · step)⁵.
_STEP_ERROR = 1e-3
# The eigenvalues are found anew after the moments have moved by between these amounts.
_LEAST_MOVE, _MOST_MOVE = 1e-3, 0.1
# Slow modes lie too close together for a large shift to tell their signs. So a limit that is in the
# way is looked at again with a shift so much smaller, or else after ever more steps.
_SMALLER_SHIFT = 8.0


class GrowthLimit:
    """``limit`` is the longest step, and ``modes`` are rough eigenvalues up to the ``fastest``."""

    def __init__(self, tolerance: float, fastest: float) -> None:
        self._reach, self._fastest = (tolerance / _STEP_ERROR) ** 0.2, fastest
        self.limit, self.modes = math.inf, np.empty(0, complex)
        self.looked_at: Complex | None = None
        self._shift = self._unstable = self._may_move = 0.0
        self._steps, self._patience = 0, 4

    def renew(
        self,
        h: float,
        moments: Complex,
        turning: bool,
        eigenvalues: Callable[[float], tuple[Complex, Real]],
    ) -> None:
        """Before a step ``h`` from these ``moments``. If ``turning``, turns do not count."""
        shift, self._steps = self._fastest, self._steps + 1
        if self._moved(moments, turning) < self._may_move:
            shift = min(shift, max(1 / min(h, 10 * self.limit), self._unstable))
            sharper = shift < self._shift / _SMALLER_SHIFT
            if h <= self.limit or not (sharper or self._steps > self._patience):
                return
            self._patience *= 1 if sharper else 2
        modes, doubts = eigenvalues(shift)
        found = doubts < math.inf
        growing = found & (modes.real + doubts > 0)
        rate = float((abs(modes) + doubts)[growing].max(initial=0))
        self.limit = self._reach / rate if rate else math.inf
        self._unstable = float(abs(modes[growing & (abs(modes) > doubts)]).max(initial=0))
        self._shift, self._steps = shift, 0
        if shift == self._fastest:  # a damped oscillation may come to grow as the state moves
            margin = -modes.real[found & ~growing & (modes.imag != 0)].max(initial=-math.inf)
            self._may_move = min(max(margin / self._fastest / 2, _LEAST_MOVE), _MOST_MOVE)
            self.looked_at, self.modes = moments, modes

    def _moved(self, now: Complex, turning: bool) -> float:
        if (before := self.looked_at) is None:
            return math.inf
        turn = np.angle(np.vdot(before[:, 0], now[:, 0])) if turning else 0.0
        return float(abs(now - before * np.exp(1j * turn * np.arange(1, now.shape[1] + 1))).max())
