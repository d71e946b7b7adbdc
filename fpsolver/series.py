"""What a run of the density and a run of oscillators both offer."""

import numpy as np
from numpy.typing import NDArray


class MomentSeries:
    """``moments`` holds Z_m along its last axis. ``remaining`` are the times still to come."""

    t: NDArray[np.float64]
    moments: NDArray[np.complex128]
    remaining: NDArray[np.float64] | None

    @property
    def Z(self) -> NDArray[np.complex128]:
        return self.moments[..., 0]

    @property
    def R(self) -> NDArray[np.float64]:
        return np.abs(self.Z)

    @property
    def psi(self) -> NDArray[np.float64]:
        """The mean phase, in (−π, π]."""
        return np.angle(self.Z)

    @property
    def m(self) -> NDArray[np.int64]:
        """The harmonics along the last axis of ``moments``."""
        return np.arange(1, self.moments.shape[-1] + 1)

    @property
    def complete(self) -> bool:
        """False for a run that was stopped, which ``resume`` finishes."""
        return self.remaining is None

    def _all_times(self) -> NDArray[np.float64]:
        return self.t if self.remaining is None else np.append(self.t, self.remaining)

    def _columns(self) -> dict[str, NDArray]:
        higher = {f"Z{m}": self.moments[..., m - 1] for m in self.m[1:]}
        return {"t": self.t, "R": self.R, "psi": self.psi, "Z": self.Z} | higher
