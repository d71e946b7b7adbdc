"""The term −∂φ(v p), with the mean field taken from p itself each time that it is evaluated."""

import cmath
from collections.abc import Sequence
from typing import Any

import numpy as np
from numpy.typing import NDArray

from fpsolver.evolution.dedalus.communicator import Halo
from fpsolver.evolution.dedalus.internals import Real, local_rows
from fpsolver.model import Forcing, Model

Complex = NDArray[np.complex128]


def to_moments(rows: Real, n: NDArray[np.int64]) -> Complex:
    """∫ p exp(inφ) dφ, from the coefficients of cos nφ and −sin nφ in alternate rows."""
    return np.where(n, np.pi, 2 * np.pi)[:, None] * (rows[0::2] - 1j * rows[1::2])


def to_rows(moments: Complex, n: NDArray[np.int64]) -> Real:
    """The inverse of ``to_moments``."""
    rows = np.empty((2 * len(n), moments.shape[1]))
    factor = np.where(n, 1 / np.pi, 0.5 / np.pi)[:, None]
    rows[0::2], rows[1::2] = factor * moments.real, -factor * moments.imag
    return rows


class MeanField:
    """v = Σ_m Im(H_m exp(−imφ)) has a few harmonics, so its product with p is a short convolution.

    That is the dealiased product exactly, with no transform and no transpose between ranks. The
    frame has turned by ``rotation``·(t − ``start``), and ``integrals`` gives ∫ dx of a row of p.
    """

    def __init__(
        self, model: Model, p: Any, time: Any, integrals: Real, rotation: float, start: float
    ) -> None:
        self._model, self._p, self._time, self._integrals = model, p, time, integrals
        self._rotation, self._start = rotation, start
        self._gains = model.gains[:, 0, 0]
        self.n = local_rows(p)[::2] // 2
        self._halo = Halo(p.dist.comm, self.n, len(self._gains))
        # The forcings that are on. None leaves that to the time of each evaluation.
        self.pulses: Sequence[Forcing] | None = None

    def moments(self) -> Complex:
        """Z_0, Z_1, … of the coupled harmonics, in the problem's frame."""
        return self._moments(self._nearby(self._p))

    def field(self, moments: Complex, t: float) -> Complex:
        """H_1, H_2, …"""
        H = self._gains * moments[1:]
        pulses = self.pulses
        if pulses is None:
            pulses = [pulse for pulse in self._model.forcing if pulse.is_on(t)]
        for pulse in pulses:
            detuned = (pulse.frequency - self._rotation) * (t - self._start)
            H[0] += cmath.rect(
                pulse.strength, pulse.frequency * self._start + pulse.phase + detuned
            )
        return H

    def __call__(self, p: Any) -> Real:
        """The coefficients on this rank of (n/2) Σ_m (H_m c[n−m] − conj(H_m) c[n+m])."""
        c, reach, count = self._nearby(p), len(self._gains), len(self.n)
        H = self.field(self._moments(c), self._now())
        if not count:
            return p.data
        # Modes −reach…reach are followed by this rank's own and their neighbours, then by zeros.
        padded = np.concatenate([c[reach:0:-1].conj(), c, np.zeros((reach, c.shape[1]))])
        first = reach + int(np.searchsorted(self._halo.modes, self.n[0]))
        total = np.zeros((count, c.shape[1]), complex)
        for m in np.flatnonzero(H) + 1:
            total += H[m - 1] * padded[first - m :][:count]
            total -= H[m - 1].conjugate() * padded[first + m :][:count]
        total *= self.n[:, None] / 2
        return to_rows(total, self.n)

    def _nearby(self, p: Any) -> Complex:
        return self._halo.fetch(to_moments(p["c"], self.n))

    def _moments(self, nearby: Complex) -> Complex:
        return (nearby[: len(self._gains) + 1] * self._integrals).sum(axis=1)

    def _now(self) -> float:
        """The stage's time, which Dedalus holds on the first rank alone. Only forcing needs it."""
        if not self._model.forcing:
            return self._start
        comm = self._p.dist.comm
        return comm.bcast(self._time.data.item() if comm.rank == 0 else None)
