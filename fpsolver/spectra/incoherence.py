"""The spectrum of the incoherent state."""

from __future__ import annotations

from collections.abc import Callable, Sequence
from dataclasses import replace
from itertools import product
from typing import Any

import numpy as np

from fpsolver import checks
from fpsolver.equation.fourier_mode import needs_absorption
from fpsolver.model import System, coupled_harmonics, phase_decay, require_unforced
from fpsolver.spectra.eigenvectors import MAX_VECTOR_SIZE, Vectors, vectors_of
from fpsolver.spectra.exact import exact_values
from fpsolver.spectra.matrix import MAX_SIZE, checked_mode, matrix_values
from fpsolver.spectra.spectrum import (
    LANDAU_POLE,
    MASS_CONSERVATION,
    ModeValue,
    Spectrum,
    incoherence_verdict,
    rightmost,
    rightmost_first,
)
from fpsolver.theory.factors import (
    Complex,
    Factor,
    centres,
    factors,
    mean_frequency,
    mode_gains,
    reaches,
)

METHODS = ("auto", "matrix", "exact")
# The search for roots is tested to this many per mode, where it takes a few seconds.
MAX_COUNT = 200
# "auto" tries one small matrix where γ is at least |n|σ, and keeps it if every error is below the
# second number times σ. That is a tenth of what "auto" promises.
_TRUSTED_DRIFT = 1.0
_TRUSTED_ERROR = 1e-10
# With more populations than this, that matrix is no quicker than the roots.
_FEW = 4


def spectrum(
    model: System,
    n: int | Sequence[int] | None = 1,
    *,
    count: int = 6,
    method: str = "auto",
    size: int | None = None,
    vectors: bool = False,
    check: bool = False,
    progress: Callable[[float], None] | None = None,
) -> Spectrum:
    """The rightmost eigenvalues of the incoherent state, and whether it is stable.

    Each Fourier mode n has eigenvalues of its own. With no coupling they are the ladder
    −γl − n²(σ²/γ + D) − |n|Δ. Harmonic n of the coupling moves them to the roots of

        det(1 − (nK/2) w_n exp(−iα_n) diag(χ_a(λ)) M) = 0,

    where χ_a is the susceptibility of population a. The values are per unit of time, in the frame
    that turns at the mean frequency of all oscillators.

    Parameters
    ----------
    model : Model or Network
        It must have no forcing.
    n : int, list of int or None
        The Fourier modes. None stands for all that the coupling reaches.
    count : int
        How many values of each mode, at most 200. At γ = 0 or σ = 0 there may be fewer.
    method : {"auto", "exact", "matrix"}
        "exact" finds the roots to the last digit, and checks their number. "matrix" uses the
        truncated matrix alone, and marks what it cannot resolve. "auto" takes the matrix where
        that is good to 1e-10 σ, and is exact elsewhere.
    size : int, optional
        The number of Hermite functions for each population in that matrix. By default it is chosen.
    vectors : bool
        Add eigenvectors and condition numbers.
    check : bool
        Run both methods, and keep the second as ``.check``.
    progress : callable, optional
        Called with the share of the work that is done.

    Returns
    -------
    Spectrum
        Its verdict ``stable`` covers every Fourier mode, listed or not.

    Raises
    ------
    ValueError
        If the model is forced, or an argument is out of its range.
    ConvergenceError
        If the roots cannot all be accounted for.

    Examples
    --------
    >>> fp.spectrum(fp.Model(gamma=0.5), count=3).eigenvalues.real
    array([-2. , -2.5, -3. ])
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
        found = mode_values(model, mode, count, name, size=size, vectors=vectors)
        parts.append(_Part(model, mode, found, vectors))
        if progress:
            progress(len(parts) / (len(methods) * len(modes)))
    verdict = incoherence_verdict(model)
    result = _assemble(model, parts[: len(modes)], *verdict)
    return (
        replace(result, check=_assemble(model, parts[len(modes) :], *verdict)) if check else result
    )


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
    model: System,
    n: int,
    count: int,
    method: str = "auto",
    *,
    size: int | None = None,
    vectors: bool = False,
    near: Complex | None = None,
) -> list[ModeValue]:
    """The rightmost values of one mode. ``near`` are guesses, such as those of a similar model."""
    if n < 0:
        guesses = None if near is None else near.conj()
        mirror = mode_values(model, -n, count, method, size=size, vectors=vectors, near=guesses)
        if is_real(model, n):  # it is its own mirror image, and keeps its order
            return mirror
        return [each._replace(eigenvalue=each.eigenvalue.conjugate()) for each in mirror]
    parts = factors(model, n, mode_gains(model, n) * (model.K != 0))
    spreads = [n * member.sigma for member in model.members]
    promising = (
        any(spreads)
        and len(spreads) <= _FEW
        and all(each.gains.any() for each in parts)
        and all(m.gamma >= _TRUSTED_DRIFT * n * m.sigma for m in model.members)
    )
    found = None
    if method == "matrix":
        found = matrix_values(model, n, parts, count, size)
    elif method == "auto" and any(spreads) and (size or (promising and not vectors)):
        found = matrix_values(model, n, parts, count, size or 32 + 2 * count)
        allowed = _TRUSTED_ERROR * min(filter(None, spreads)) / n
        found = found if all(each.error <= allowed for each in found) else None
    if found is None:
        found = exact_values(model, n, parts, count, near)
    size = max((each.size for each in found), default=0)
    return rightmost(found + _relaxations(model, n, count, size), count)


def is_real(model: System, n: int) -> bool:
    """Whether the matrix of mode n is real, so that complex values come in conjugate pairs."""
    return not ((model.K * mode_gains(model, n)).imag.any() or centres(model, n).any())


def _relaxations(model: System, n: int, count: int, size: int) -> list[ModeValue]:
    """Where n or σ is 0, the Hermite functions l ≥ 1 decay on their own, at γl plus the noise."""
    found, nothing = [], np.zeros((1, 1), complex)
    for a, (member, centre) in enumerate(zip(model.members, centres(model, n), strict=True)):
        if n * member.sigma == 0 and (member.gamma or member.sigma):
            factor = Factor((a,), (a,), nothing, nothing, nothing)
            for l in range(1, count + 1):
                value = complex(0.0 - member.gamma * l - phase_decay(member, n), centre)
                error = 2 * np.finfo(float).eps * abs(value)
                found.append(ModeValue(value, error, factor, size=size, hermite=l))
    return found


class _Part:
    """The columns of a ``Spectrum`` for one mode, and the remarks on them."""

    def __init__(self, model: System, n: int, found: list[ModeValue], vectors: bool) -> None:
        self.n, self.remarks = n, _on_the_matrix(model, n, found)
        notes = np.array(_notes(model, n, found), str)
        self.columns: dict[str, Any] = {
            "eigenvalues": np.array([each.eigenvalue for each in found], complex),
            "errors": np.array([each.error for each in found]),
            "resolved": np.array([each.resolved for each in found], bool),
            "methods": np.array(["matrix" if each.size else "exact" for each in found], str),
            "notes": notes,
            "n": np.full(len(found), n),
        }
        if not vectors:
            return
        right, left, condition = _vectors(model, n, found)
        if np.isnan(right[notes != LANDAU_POLE]).any():
            self.remarks.append(
                f"Eigenfunctions that need more than {MAX_VECTOR_SIZE} Hermite functions are NaN."
            )
        if any(each.size for each in found):
            self.remarks.append("Vectors and condition numbers are those of the truncated matrix.")
        right[notes == LANDAU_POLE] = left[notes == LANDAU_POLE] = np.nan
        self.columns |= {"vectors": right, "left_vectors": left, "condition": condition}


def _vectors(model: System, n: int, found: list[ModeValue]) -> Vectors:
    if n >= 0:
        return vectors_of(model, n, found)
    if is_real(model, n):  # the two matrices differ by the sign of the hopping
        right, left, condition = vectors_of(model, -n, found)
        signs = (-1) ** np.arange(right.shape[2])
        return Vectors(right * signs, left * signs, condition)
    mirror = [each._replace(eigenvalue=each.eigenvalue.conjugate()) for each in found]
    right, left, condition = vectors_of(model, -n, mirror)
    return Vectors(right.conj(), left.conj(), condition)


def _notes(model: System, n: int, found: list[ModeValue]) -> list[str]:
    """A root is a Landau pole if it lies behind the continuous spectrum of a population in it."""
    if n == 0:
        return [MASS_CONSERVATION * (each.eigenvalue == 0) for each in found]
    lines = np.array(
        [-np.inf if m.gamma or not m.sigma else -phase_decay(m, n) for m in model.members]
    )
    feels = reaches(model.K * mode_gains(model, n))

    def is_behind(each: ModeValue) -> bool:
        moved = feels[:, each.factor.group[0]].copy()
        moved[list(each.factor.group)] = False
        moved[list(each.factor.populations)] = True
        return each.eigenvalue.real - lines[moved].max() <= each.error

    return [LANDAU_POLE * bool(v.resolved and not v.hermite and is_behind(v)) for v in found]


def _on_the_matrix(model: System, n: int, found: list[ModeValue]) -> list[str]:
    size = max((each.size for each in found), default=0)
    if not (size and any(n * member.sigma for member in model.members)):
        return []
    absorbing = any(needs_absorption(member, n) for member in model.members)
    each = " for each population" * (len(model.names) > 1)
    tails = "absorbing tails" if absorbing else "a hard cut"
    return [f"The matrix of |n| = {abs(n)} has size {size}{each} and {tails}."]


def _assemble(model: System, parts: list[_Part], stable: bool | None, reason: str) -> Spectrum:
    columns = {}
    for name in parts[0].columns:
        pieces = [part.columns[name] for part in parts]
        columns[name] = _padded(pieces) if pieces[0].ndim > 1 else np.concatenate(pieces)
    order = rightmost_first(columns["eigenvalues"])
    ordered: dict[str, Any] = {name: values[order] for name, values in columns.items()}
    remarks = [reason, *_explanations(model, [part.n for part in parts], columns["notes"].tolist())]
    remarks += [remark for part in parts for remark in part.remarks]
    if not columns["resolved"].all():
        remarks.append("Values that are not resolved may be artefacts: method 'exact' has none.")
    return Spectrum(model=model, stable=stable, remarks=tuple(dict.fromkeys(remarks)), **ordered)


def _padded(blocks: list[Complex]) -> Complex:
    """Rows of equal length, with one population after another."""
    _, count, size = np.max([block.shape for block in blocks], axis=0)
    total = 64 * sum(map(len, blocks)) * count * size
    checks.within_memory(total, "these eigenvectors", "ask for fewer n or a smaller count")
    padded = [np.pad(block, [(0, 0), (0, 0), (0, size - block.shape[2])]) for block in blocks]
    rows = np.concatenate(padded).reshape(-1, count * size)
    rows[np.isnan(rows).any(axis=1)] = np.nan
    return rows


def _explanations(model: System, modes: list[int], notes: list[str]) -> list[str]:
    remarks, members = [], model.members
    frozen = np.array([member.gamma == 0 < member.sigma for member in members])
    if others := [m for m in coupled_harmonics(model) if model.K and m not in map(abs, modes)]:
        remarks.append(
            f"The coupling also reaches n = {', '.join(map(str, others))}, which the verdict "
            "covers and the list does not."
        )
    if len(members) > 1 and (frame := mean_frequency(model)):
        remarks.append(f"The frame turns at the mean frequency {frame:.9g}.")
    if MASS_CONSERVATION in notes:
        kept = "the total mass" if len(members) == 1 else "each population's mass"
        kept = "each frequency's share of the mass" if frozen.all() else kept
        remarks.append(f"A zero of n = 0 is no instability: it says that {kept} is conserved.")
    if LANDAU_POLE in notes:
        remarks.append(
            "Landau poles are rates at which Z decays by phase mixing. They have no "
            "eigenfunctions: at gamma = 0 the spectrum proper is the line Re λ = −n²D − |n|Δ and "
            "any values to its right."
        )
    if any((frozen & ~(model.K * mode_gains(model, n)).any(axis=1)).any() for n in modes if n):
        remarks.append(
            "At gamma = 0 an uncoupled mode has no eigenvalues and no Landau poles: it decays as "
            "exp(−n²σ²t²/2 − n²Dt − |n|Δt)."
        )
    if any(member.sigma == 0 < member.gamma for member in members):
        remarks.append(
            "With sigma = 0, the values −γl − n²D − |n|Δ for l ≥ 1 belong to frequencies that "
            "start away from mu."
        )
    return remarks
