"""Eigenvalues with no truncation: the ladder, or the roots of the dispersion relation."""

import numpy as np
from numpy.typing import NDArray

from fpsolver.model import Model
from fpsolver.spectra.eigenvectors import eigenvectors
from fpsolver.spectra.matrix import bands, dephasing_rate, mode_gain
from fpsolver.spectra.spectrum import ModeValues, rightmost_first
from fpsolver.theory import extended_precision
from fpsolver.theory.dispersion import Dispersion
from fpsolver.theory.roots import rightmost_roots

# A damped eigenfunction peaks at l ≈ −Re λ/γ, so this many coefficients reach γ ≈ 0.001σ.
MAX_VECTOR_SIZE = 16384
# A vector has ended where its last eighth is below this share of its norm.
_VECTOR_TAIL = 1e-13
# Above this, the sum that gives wᴴv keeps ten digits. Below it, the slope of χ gives wᴴv.
_SUMMABLE_OVERLAP = 1e-6
# γ/|n|σ and the gain are squared on the way, and must stay within the range of a float.
_LARGEST_RATIO = 1e100


def exact_values(
    model: Model, n: int, count: int, *, vectors: bool, near: NDArray[np.complex128] | None = None
) -> ModeValues:
    """The ``count`` rightmost eigenvalues of mode n > 0, for σ > 0. ``near`` are guesses."""
    if mode_gain(model, n):
        roots = _dispersion_roots(model, n, count, near)
    else:
        roots = extended_precision.ladder(model, n, count) if model.gamma else []
    values = np.array([root.eigenvalue for root in roots], complex)
    if not np.isfinite(values).all():
        raise ValueError(
            f"the eigenvalues of mode {n} are near −(n sigma)²/gamma, which is too large for a "
            f"float at gamma = {model.gamma:g}: use gamma = 0"
        )
    order = rightmost_first(values)[:count]
    values = values[order]
    # Rounding to floats is the whole error. The second term covers a value that is nearly zero.
    errors = np.spacing(abs(values)) + np.spacing(dephasing_rate(model, n) + n * n * model.D)
    found = ModeValues(values, errors, np.ones(values.size, bool), "exact")
    if not vectors:
        return found
    return _with_vectors(model, n, found, np.array([roots[j].log_overlap for j in order]))


def diagonal_values(model: Model, n: int, count: int, method: str, *, vectors: bool) -> ModeValues:
    """The spectrum where nothing hops in l, so that the matrix is diagonal: n = 0, or σ = 0."""
    if model.sigma == 0 and model.gamma == 0:  # there is only one frequency, for good
        count, size = 1, 1
    else:
        size = count + 1
    diagonal = bands(model, n, size, absorbing=False).diagonal + 0j
    l = rightmost_first(diagonal)[:count]
    # The decay is rounded twice, and the gain at most eight times.
    terms = model.gamma * l + model.D * n * n + 4 * abs(mode_gain(model, n)) * (l == 0)
    errors = np.finfo(float).eps * terms
    found = ModeValues(diagonal[l] + 0.0, errors, np.ones(count, bool), method)
    if not vectors:
        return found
    return found._replace(vectors=np.eye(size, dtype=complex)[l], condition=np.ones(count))


def _dispersion_roots(
    model: Model, n: int, count: int, near: NDArray[np.complex128] | None
) -> list[extended_precision.Root]:
    spread = n * model.sigma
    function = Dispersion(model.gamma / spread, mode_gain(model, n) / spread)
    if max(function.drift, abs(function.gain)) > _LARGEST_RATIO:
        raise ValueError(
            f"sigma = {model.sigma:g} is below {1 / _LARGEST_RATIO:g} of gamma or K: use sigma = 0"
        )
    if function.gain == 0:
        raise ValueError(f"K/sigma is too small for a float at K = {model.K:g}: use K = 0")
    guesses = None if near is None or not near.size else (near + n * n * model.D) / spread
    roots = rightmost_roots(function, count, guesses)
    # Roots that tie with the last one wanted are refined too, so that their order is right.
    last = roots[count - 1].real
    return extended_precision.refine(
        model, n, function, roots[roots.real > last - 1e-5 * function.length(0)]
    )


def _with_vectors(
    model: Model, n: int, found: ModeValues, log_overlaps: NDArray[np.float64]
) -> ModeValues:
    """Add eigenvectors, long enough to have ended, and their condition numbers."""
    values = found.eigenvalues
    damping = -(values.real + n * n * model.D)
    # A vector must have room for its peak, or the cut would make a false one.
    fits = damping < model.gamma * MAX_VECTOR_SIZE / 2
    size = 64 + int(2 * max(damping[fits & (damping > 0)] / (model.gamma or 1), default=0))
    with np.errstate(all="ignore"):  # a coefficient may underflow, and a condition overflow
        while True:
            size = min(size, MAX_VECTOR_SIZE)
            pairs = eigenvectors(bands(model, n, size, absorbing=False), values)
            ended = fits & (abs(pairs.vectors[:, -size // 8 :]).max(axis=1) < _VECTOR_TAIL)
            if size == MAX_VECTOR_SIZE or np.array_equal(ended, fits):
                break
            size *= 2
        from_slope = np.exp(-log_overlaps - 2 * np.log(abs(pairs.vectors[:, 0])))
        condition = np.where(pairs.overlaps > _SUMMABLE_OVERLAP, 1 / pairs.overlaps, from_slope)
    remarks = []
    if np.any(~ended & (fits | (model.gamma > 0))):  # the rest are Landau poles
        remarks.append(
            f"Eigenfunctions that need more than {MAX_VECTOR_SIZE} Hermite functions are NaN."
        )
    return found._replace(
        vectors=np.where(ended[:, None], pairs.vectors, np.nan),
        condition=np.where(ended, condition, np.nan),
        remarks=tuple(remarks),
    )
