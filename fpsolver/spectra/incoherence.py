"""The spectrum of the incoherent state."""

from collections.abc import Callable, Sequence
from dataclasses import replace
from itertools import product
from typing import Any

import numpy as np
from numpy.typing import NDArray

from fpsolver import checks
from fpsolver.model import Model, coupled_harmonics, require_unforced
from fpsolver.spectra.exact import MAX_VECTOR_SIZE, diagonal_values, exact_values
from fpsolver.spectra.matrix import MAX_SIZE, checked_mode, matrix_values, mode_gain
from fpsolver.spectra.spectrum import (
    LANDAU_POLE,
    MASS_CONSERVATION,
    ModeValues,
    Spectrum,
    incoherence_verdict,
    rightmost_first,
)

METHODS = ("auto", "matrix", "exact")
# The search for roots is tested to this many per mode, where it takes a few seconds.
MAX_COUNT = 200
# "auto" tries one small matrix where γ is at least |n|σ, and keeps it if every error is below the
# second number times σ. That is a tenth of what "auto" promises.
_TRUSTED_DRIFT = 1.0
_TRUSTED_ERROR = 1e-10


def spectrum(
    model: Model,
    n: int | Sequence[int] | None = 1,
    *,
    count: int = 6,
    method: str = "auto",
    size: int | None = None,
    vectors: bool = False,
    check: bool = False,
    progress: Callable[[float], None] | None = None,
) -> Spectrum:
    """The ``count`` rightmost eigenvalues of incoherence in Fourier mode ``n``, or in each of them.

    ``n=None`` stands for every mode that the coupling reaches. The values are per unit of time, in
    the frame that rotates at μ. A mode with no coupling has the ladder −γl − n²(σ²/γ + D).
    Harmonic n moves them to the roots of

        (nK/2) w_n exp(−iα_n) χ_n(λ) = 1.

    ``method`` "exact" finds these to the last digit, and checks their number. "matrix" uses the
    truncated matrix alone, of the given ``size`` or a good one, and marks what it cannot resolve.
    "auto" takes the matrix where that is good to 1e-10 σ, and is exact elsewhere.

    At γ = 0 the damped values are Landau poles, and an uncoupled mode has no values at all.
    ``vectors`` adds eigenvectors and condition numbers. ``check`` runs both methods, and keeps
    the second as ``.check``. The verdict ``stable`` covers every Fourier mode, listed or not.
    """
    require_unforced(model, "this spectrum")
    modes = (coupled_harmonics(model) or [1]) if n is None else _checked_modes(n)
    count = checked_count(count)
    checks.choice("method", method, METHODS)
    if size is not None and method == "exact" and not check:
        raise ValueError("size truncates a matrix, and method='exact' has none: drop one of them")
    size = _checked_size(size, count)
    if vectors:
        # Four copies of the result, and eight working arrays for one mode.
        longest = 16 * (4 * len(modes) + 8) * count * MAX_VECTOR_SIZE
        checks.within_memory(longest, "these eigenvectors", "ask for fewer n or a smaller count")
    both = ["matrix", "exact"] if method == "matrix" else ["exact", "matrix"]
    methods = both if check else [method]
    parts = []
    for name, mode in product(methods, modes):
        parts.append(mode_values(model, mode, count, name, size=size, vectors=vectors))
        if progress:
            progress(len(parts) / (len(methods) * len(modes)))
    result = _assemble(model, modes, parts[: len(modes)], vectors)
    if check:
        return replace(result, check=_assemble(model, modes, parts[len(modes) :], vectors))
    return result


def _checked_modes(n: Any) -> list[int]:
    listed = isinstance(n, list | tuple | range) or np.ndim(n) == 1
    if listed and not 1 <= len(n) <= MAX_COUNT:
        raise ValueError(f"n must be a Fourier mode, or a list of 1 to {MAX_COUNT} of them")
    return list(dict.fromkeys(map(checked_mode, n if listed else [n])))


def checked_count(count: Any) -> int:
    if (number := checks.integer("count", count, 1)) > MAX_COUNT:
        raise ValueError(f"count must be at most {MAX_COUNT}, not {number}")
    return number


def _checked_size(size: Any, count: int) -> int | None:
    if size is None:
        return None
    if not count <= (number := checks.integer("size", size, 1)) <= MAX_SIZE:
        raise ValueError(f"size must lie between count ({count}) and {MAX_SIZE}, not {number}")
    return number


def mode_values(
    model: Model,
    n: int,
    count: int,
    method: str,
    *,
    size: int | None = None,
    vectors: bool = False,
    near: NDArray[np.complex128] | None = None,
) -> ModeValues:
    """The values of one mode. ``near`` are guesses, such as the values of a similar model."""
    if n < 0:
        guesses = None if near is None else near.conj()
        mirror = mode_values(model, -n, count, method, size=size, vectors=vectors, near=guesses)
        return _conjugate(mirror, real=not mode_gain(model, n).imag)
    if n == 0 or model.sigma == 0:
        name = "matrix" if method == "matrix" else "exact"
        return diagonal_values(model, n, count, name, vectors=vectors)
    if method == "matrix":
        return matrix_values(model, n, count, size, vectors=vectors)
    promising = mode_gain(model, n) and model.gamma >= _TRUSTED_DRIFT * n * model.sigma
    if method == "auto" and (size or (promising and not vectors)):
        found = matrix_values(model, n, count, size or 32 + 2 * count, vectors=vectors)
        if found.errors.max() <= _TRUSTED_ERROR * model.sigma:
            return found._replace(remarks=())
    return exact_values(model, n, count, vectors=vectors, near=near)


def _conjugate(part: ModeValues, *, real: bool) -> ModeValues:
    """Mode −n from mode n. A real spectrum is its own mirror image, and keeps its order."""
    if part.vectors is None:
        return part if real else part._replace(eigenvalues=part.eigenvalues.conj())
    if real:  # the two matrices differ by the sign of the hopping
        return part._replace(vectors=part.vectors * (-1) ** np.arange(part.vectors.shape[1]))
    return part._replace(eigenvalues=part.eigenvalues.conj(), vectors=part.vectors.conj())


def _assemble(model: Model, modes: list[int], parts: list[ModeValues], vectors: bool) -> Spectrum:
    def joined(name: str) -> NDArray[Any]:
        return np.concatenate([getattr(part, name) for part in parts])

    lengths = [part.eigenvalues.size for part in parts]
    columns = {name: joined(name) for name in ("eigenvalues", "errors", "resolved")}
    columns["n"] = np.repeat(modes, lengths)
    columns["methods"] = np.repeat([part.method for part in parts], lengths)
    columns["notes"] = _notes(model, columns)
    if vectors:
        columns["vectors"] = _padded([part.vectors for part in parts])
        columns["vectors"][columns["notes"] == LANDAU_POLE] = np.nan
        columns["left_vectors"] = columns["vectors"].conj()
        columns["condition"] = joined("condition")
    order = rightmost_first(columns["eigenvalues"])
    ordered: dict[str, Any] = {name: values[order] for name, values in columns.items()}
    stable, reason = incoherence_verdict(model)
    remarks = [reason, *_explanations(model, modes, columns["notes"])]
    remarks += [remark for part in parts for remark in part.remarks]
    if not columns["resolved"].all():
        remarks.append("Values that are not resolved may be artefacts: method 'exact' has none.")
    return Spectrum(model=model, stable=stable, remarks=tuple(dict.fromkeys(remarks)), **ordered)


def _padded(blocks: list[Any]) -> NDArray[np.complex128]:
    width = max(block.shape[1] for block in blocks)
    rows = np.vstack([np.pad(block, [(0, 0), (0, width - block.shape[1])]) for block in blocks])
    rows[np.isnan(rows[:, 0])] = np.nan
    return rows


def _notes(model: Model, columns: dict[str, NDArray[Any]]) -> NDArray[np.str_]:
    n, values = columns["n"], columns["eigenvalues"]
    frozen = model.gamma == 0 and model.sigma > 0
    damped = values.real + model.D * n * n <= columns["errors"]
    continued = frozen & columns["resolved"] & (n != 0) & damped
    return np.select([(n == 0) & (values == 0), continued], [MASS_CONSERVATION, LANDAU_POLE], "")


def _explanations(model: Model, modes: list[int], notes: NDArray[np.str_]) -> list[str]:
    remarks = []
    if others := [m for m in coupled_harmonics(model) if model.K and m not in map(abs, modes)]:
        remarks.append(
            f"The coupling also reaches n = {', '.join(map(str, others))}, which the verdict "
            "covers and the list does not."
        )
    if MASS_CONSERVATION in notes:
        kept = "each frequency's share of the mass" if model.gamma == 0 else "the total mass"
        remarks.append(f"A zero of n = 0 is no instability: it says that {kept} is conserved.")
    if LANDAU_POLE in notes:
        remarks.append(
            "Landau poles are rates at which Z decays by phase mixing. They have no "
            "eigenfunctions: at gamma = 0 the spectrum proper is the line Re λ = −n²D and any "
            "values to its right."
        )
    if model.gamma == 0 < model.sigma and any(n and not mode_gain(model, n) for n in modes):
        remarks.append(
            "At gamma = 0 an uncoupled mode has no eigenvalues and no Landau poles: it decays as "
            "exp(−n²σ²t²/2 − n²Dt)."
        )
    if model.sigma == 0 < model.gamma:
        remarks.append(
            "With sigma = 0, the values −γl − n²D for l ≥ 1 belong to frequencies that start "
            "away from mu."
        )
    return remarks
