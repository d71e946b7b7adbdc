"""One Fourier mode of the operator, linearised about incoherence: a tridiagonal matrix."""

from typing import TYPE_CHECKING, Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from fpsolver import checks
from fpsolver.equation import terms
from fpsolver.model import Model, require_unforced

if TYPE_CHECKING:
    from scipy.sparse import csr_array

# Below this γ/|n|σ, drift does not damp a wave before it comes back from the cut of a small matrix.
_ABSORBING_DRIFT = 0.2
# Bytes per row while a sparse matrix is built, measured with room to spare.
_ROW_BYTES = 256
# n² must be exact in a float, and no density has structure on a finer scale.
_MAX_MODE = 10**6


class Bands(NamedTuple):
    """The matrix in the operator's real form: ``hopping[l]`` at (l, l−1), minus it at (l−1, l)."""

    diagonal: NDArray[Any]
    hopping: NDArray[np.float64]

    def dense(self) -> NDArray[Any]:
        below = np.diag(self.hopping[1:], -1)
        return np.diag(self.diagonal) + below - below.T


def linear_operator(
    model: Model, n: int, *, size: int = 64, absorbing: bool = False
) -> "csr_array":
    """The matrix A in dc[n,·]/dt = A c[n,·] for a small perturbation of incoherence.

    c[n,l] = E[exp(inφ) h_l((f − μ)/σ)] for l < ``size``, in the frame that rotates at μ:

        A[l,l] = −γl − Dn²,        A[l,l−1] = A[l−1,l] = inσ√l,

    and the coupling adds (nK/2) w_n exp(−iα_n) to A[0,0]. Mode −n has the conjugate matrix.
    ``absorbing`` adds the damping of the last l that time evolution uses for slow drift.

    A is complex symmetric but far from normal. Below γ ≈ 0.3 |n|σ a plain ``eig`` of it returns
    wrong eigenvalues with no warning: use ``spectrum``.
    """
    from scipy.sparse import diags_array

    require_unforced(model, "the linear operator")
    n, size = checked_mode(n), checks.integer("size", size, 1)
    checks.within_memory(_ROW_BYTES * size, f"a matrix of size {size:,}", "choose a smaller size")
    diagonal, hopping = bands(model, n, size, absorbing=absorbing)
    beside = 1j * hopping[1:]
    return diags_array([beside, diagonal + 0j, beside], offsets=[-1, 0, 1], format="csr")


def checked_mode(n: Any) -> int:
    if abs(mode := checks.integer("n", n)) > _MAX_MODE:
        raise ValueError(f"n must lie between −{_MAX_MODE:,} and {_MAX_MODE:,}")
    return mode


def bands(model: Model, n: int, size: int, *, absorbing: bool) -> Bands:
    """The matrix of mode n. It is real if the gain is."""
    diagonal = -terms.decay(model, n, size)
    if absorbing:  # incoherence has no field, so the damping is proportional to |n|
        diagonal -= abs(n) * terms.absorption(model, terms.Modes(1, size), 0.0)[1]
    gain = mode_gain(model, n)
    diagonal = diagonal + (gain if gain.imag else gain.real) * (np.arange(size) == 0)
    return Bands(diagonal, terms.hopping(model, n, size))


def mode_gain(model: Model, n: int) -> complex:
    """What the coupling adds to the first entry of mode n's matrix."""
    gains = model.gains[:, 0, 0]
    if not 1 <= abs(n) <= gains.size:
        return 0j
    gain = complex(abs(n) / 2 * gains[abs(n) - 1])
    return gain if n > 0 else gain.conjugate()


def needs_absorption(model: Model, n: int) -> bool:
    return model.gamma < _ABSORBING_DRIFT * abs(n) * model.sigma


def dephasing_rate(model: Model, n: int) -> float:
    """The rate at which drift alone scatters mode n, to within a factor of two."""
    spread = abs(n) * model.sigma
    return spread * (spread / (spread + model.gamma)) if spread else 0.0
