"""Eigenvalues of the equation linearised about a state, and how far to trust each."""

from __future__ import annotations

import math
from collections.abc import Sequence
from dataclasses import dataclass
from typing import TYPE_CHECKING, Any, NamedTuple

import numpy as np
from numpy.typing import ArrayLike, NDArray

from fpsolver import checks
from fpsolver.equation import hermite
from fpsolver.equation.network_state import AnyState, joined
from fpsolver.equation.state import State
from fpsolver.model import Model, System
from fpsolver.result import Result, array, nested
from fpsolver.theory.factors import Factor, mean_frequency
from fpsolver.theory.threshold import thresholds

if TYPE_CHECKING:
    from matplotlib.axes import Axes
    from matplotlib.figure import Figure

MASS_CONSERVATION = "mass conservation"
ROTATION = "rotation"
LANDAU_POLE = "Landau pole"
# Eigenvalues with these notes are zero by a symmetry, and say nothing about stability.
NEUTRAL_NOTES = (MASS_CONSERVATION, ROTATION)
# Even 1 + 2 A cos φ, the smoothest perturbation, is negative in places past this amplitude.
_LARGEST_AMPLITUDE = 0.5
# Thresholds are sought to this multiple of K, to meet any whose error reaches back to K.
_BEYOND = 1.01


class ModeValue(NamedTuple):
    """One eigenvalue of a Fourier mode, and the ``factor`` of the dispersion relation that has it.

    A population with no spread has further values, whose eigenvectors are its ``hermite`` > 0.
    ``size`` is that of the blocks of the matrix that gave the value, or 0 if it is exact.
    """

    eigenvalue: complex
    error: float
    factor: Factor
    resolved: bool = True
    size: int = 0
    hermite: int = 0
    log_overlap: float = math.nan


def rightmost(values: Sequence[ModeValue], count: int) -> list[ModeValue]:
    """The first ``count`` in the order of a spectrum."""
    return sorted(values, key=lambda each: (-each.eigenvalue.real, -each.eigenvalue.imag))[:count]


def rightmost_first(eigenvalues: NDArray[np.complex128]) -> NDArray[np.intp]:
    """The order of a spectrum. Of two values with one real part, the upper comes first."""
    return np.lexsort((-eigenvalues.imag, -eigenvalues.real))


def verdict(
    eigenvalues: ArrayLike, errors: ArrayLike, resolved: ArrayLike, notes: ArrayLike = ""
) -> bool | None:
    """Whether a state with these rightmost eigenvalues is stable; None if they cannot tell.

    One resolved value that is positive beyond its error means unstable. Stable needs every value,
    resolved or not, to be negative beyond its error. Neutral values are left out.
    """
    growth, errors, resolved, notes = np.broadcast_arrays(
        np.asarray(eigenvalues).real, errors, resolved, notes
    )
    counted = ~np.isin(notes, NEUTRAL_NOTES)
    if np.any(counted & resolved & (growth > errors)):
        return False
    return True if counted.any() and np.all((growth < -errors)[counted]) else None


def incoherence_verdict(model: System) -> tuple[bool | None, str]:
    """The ``verdict`` on incoherence and its reason, from the thresholds between 0 and K."""
    sign, strength = 1 if model.K >= 0 else -1, abs(model.K)
    first = next(thresholds(model, sign), None)
    if first is None:
        side = "" if not any(thresholds(model, -sign)) else "positive " if sign > 0 else "negative "
        return True, f"Incoherence is stable, and no {side}K destabilises it."
    growing, doubt = 0, False
    for each in thresholds(model, sign, _BEYOND * strength):
        unsure = abs(abs(each.K) - strength) < each.error
        passed = each.gained < 0 if unsure else abs(each.K) < strength
        growing, doubt = growing + passed * each.gained, doubt or unsure
    stable = False if growing > 0 else None if doubt else True
    again = " again" if stable and strength > abs(first.K) else ""
    state = {True: f"stable{again}", False: "unstable", None: "at its threshold"}[stable]
    return stable, (
        f"Incoherence is {state}. Mode {first.mode} goes unstable first, at K = {first.K:.9g} and "
        f"Im λ = {first.frequency:.9g}."
    )


@dataclass(frozen=True, eq=False, repr=False, kw_only=True)
class Spectrum(Result, kind="spectrum"):
    """The rightmost eigenvalues about a state, from ``spectrum`` or ``stability``.

    Attributes
    ----------
    eigenvalues : complex array
        Per unit of time, rightmost first. A multiple eigenvalue comes once for each copy.
    errors, resolved : arrays
        ``errors`` bound the distance to the true values wherever ``resolved`` is true. A value
        that is not resolved may be an artefact of truncation or rounding.
    methods, notes : arrays of str
        How each value was found, and what it is if that is special. "mass conservation" and
        "rotation" are zeros that a symmetry forces. A "Landau pole" is a rate of decay with no
        eigenfunction.
    n : int array or None
        The Fourier mode of each value, or None about a state that mixes the modes.
    vectors, left_vectors : complex arrays or None
        If they were asked for, row k holds v and w of norm 1 with A v = λ v and wᴴA = λ wᴴ, for
        the A of ``linear_operator``. In a network each population has an equal part of the row.
    condition : array or None
        The factor by which each value amplifies a change of that matrix.
    about : str
        The name of the state.
    stable : bool or None
        The verdict on it, or None where the errors leave that open.
    remarks : tuple of str
        Sentences that qualify the verdict and the list.
    check : Spectrum or None
        The same spectrum by a second method, if that was asked for.

    Examples
    --------
    >>> found = fp.spectrum(fp.Model(K=2, gamma=1))
    >>> print(f"{found.eigenvalues[0].real:.8f}", found.stable)
    0.53571809 False
    """

    eigenvalues: NDArray[np.complex128] = array("index")
    errors: NDArray[np.float64] = array("index")
    resolved: NDArray[np.bool_] = array("index")
    # One string stands for the same string at every value.
    methods: Any = array("index", default="matrix")
    notes: Any = array("index", default="")
    n: NDArray[np.int64] | None = array("index", default=None)
    vectors: NDArray[np.complex128] | None = array("index", "coefficient", default=None)
    left_vectors: NDArray[np.complex128] | None = array("index", "coefficient", default=None)
    condition: NDArray[np.float64] | None = array("index", default=None)
    about: str = "incoherent state"
    stable: bool | None = None
    remarks: tuple[str, ...] = ()
    check: Spectrum | None = nested(default=None)

    def __post_init__(self) -> None:
        shape = (len(self.eigenvalues),)
        types = {"eigenvalues": complex, "errors": float, "resolved": bool, "n": int}
        for name, kind in (types | {"methods": str, "notes": str}).items():
            if (values := getattr(self, name)) is not None:
                object.__setattr__(self, name, np.broadcast_to(values, shape).astype(kind))
        super().__post_init__()

    @property
    def frame(self) -> float | None:
        """For ``spectrum``, the mean frequency μ: add inμ to a value for the laboratory frame."""
        return None if self.n is None else mean_frequency(self.model)

    def eigenfunction(self, index: int, f: ArrayLike) -> NDArray[np.complex128]:
        """The q(f) for which ∫ exp(inφ) p dφ = q(f) exp(λt) solves the linearised equation.

        Parameters
        ----------
        index : int
            Which of the ``eigenvalues`` is λ.
        f : array_like
            The frequencies.

        Returns
        -------
        complex array
            Shaped like ``f``. A network adds a first axis for its populations, with NaN for any
            that has sigma = 0.
        """
        _, vectors = self._mode_vectors(index)
        if not any(member.sigma for member in self.model.members):
            raise ValueError("with sigma = 0 every frequency is mu: there is no function of f")
        f = checks.real_array("f", f)
        checks.within_memory(8 * f.size * vectors.size, f"{f.size:,} values of f", "use fewer")
        values = np.full((len(vectors), f.size), np.nan + 0j)
        for row, member, c in zip(values, self.model.members, vectors, strict=True):
            if member.sigma:
                functions = hermite.functions((f.ravel() - member.mu) / member.sigma, c.size)
                row[:] = (c.real @ functions + 1j * (c.imag @ functions)) / member.sigma
        return values.reshape(f.shape if isinstance(self.model, Model) else (-1, *f.shape))

    def perturbation(self, index: int = 0, *, amplitude: complex = 1e-6) -> AnyState:
        """Incoherence plus a multiple of one eigenvector: an ``initial`` for ``evolve``.

        While it stays small, its moments Z_n change as exp((λ + in·``frame``) t).

        Parameters
        ----------
        index : int
            Which of the ``eigenvalues`` is λ.
        amplitude : complex
            The multiple.

        Returns
        -------
        State or NetworkState
        """
        n, vectors = self._mode_vectors(index)
        members = self.model.members
        parts = (amplitude.real, amplitude.imag) if np.iscomplexobj(amplitude) else [amplitude]
        factor = complex(*(checks.finite("amplitude", part) for part in parts))
        if n == 0 and vectors[:, 0].any():
            raise ValueError(f"index {index} is mass conservation: adding it would change the mass")
        if vectors[[member.sigma == 0 for member in members], 1:].any():
            raise ValueError(f"index {index} moves the frequencies, which sigma = 0 holds at mu")
        if n == 0 and factor.imag:
            raise ValueError("amplitude must be real for n = 0, where it adds to a real density")
        if abs(factor) > _LARGEST_AMPLITUDE:
            raise ValueError(
                f"amplitude must be at most {_LARGEST_AMPLITUDE:g} in size, not {abs(factor):g}: "
                "a larger one makes the density negative"
            )
        shape = (len(members), max(abs(n), 1) + 1, vectors.shape[1])
        checks.within_memory(16 * math.prod(shape), f"a state with n = {n}", "use a lower mode")
        c = np.zeros(shape, complex)
        c[:, abs(n)] = factor * vectors if n >= 0 else np.conj(factor * vectors)
        c[:, 0, 0] = 1
        states = [
            State(model=member, t=0.0, coefficients=own if member.sigma else own[:, :1])
            for member, own in zip(members, c, strict=True)
        ]
        return joined(self.model, states)

    def plot_eigenfunction(self, index: int = 0, *, ax: Axes | None = None) -> Axes:
        """Draw the real and imaginary parts of one eigenfunction against the frequency.

        Parameters
        ----------
        index : int
            Which of the ``eigenvalues`` it belongs to.
        ax : matplotlib Axes, optional
            Where to draw. By default, in a new figure.
        """
        from fpsolver.plotting.spectrum import plot_eigenfunction

        return plot_eigenfunction(self, index, ax)

    def plot(self, ax: Axes | None = None) -> Axes:
        """Draw the eigenvalues in the complex plane. Those not resolved are crosses.

        Parameters
        ----------
        ax : matplotlib Axes, optional
            Where to draw. By default, in a new figure.
        """
        from fpsolver.plotting.spectrum import plot_spectrum

        return plot_spectrum(self, ax)

    def __repr__(self) -> str:
        state = {True: "stable", False: "unstable", None: "undecided"}[self.stable]
        return (
            f"Spectrum({self.about} {state}, {self._leading()}, "
            f"{self.resolved.sum()} of {self.resolved.size} resolved, {self.model!r})"
        )

    def _leading(self) -> str:
        telling = np.flatnonzero(~np.isin(self.notes, NEUTRAL_NOTES))
        if not telling.size:
            return "no discrete rates"
        first = telling[0]
        value = self.eigenvalues[first]
        note = self.notes[first] if self.resolved[first] else "not resolved"
        text = f"leading {value if value.imag else value.real:.9g}"
        if self.n is not None:
            modes = np.unique(self.n)
            text += f" of n = {', '.join(map(str, modes))}" if modes.size < 6 else ""
        return f"{text} ({note})" if note else text

    def _mode_vectors(self, index: int) -> tuple[int, NDArray[np.complex128]]:
        """One value's Fourier mode, and its vector by population with no tail of rounding."""
        if self.n is None:
            raise ValueError(f"the eigenfunctions of the {self.about} mix all Fourier modes")
        if self.vectors is None:
            raise ValueError("this spectrum has no vectors: compute it with vectors=True")
        if not -self.n.size <= (index := checks.integer("index", index)) < self.n.size:
            raise ValueError(f"index must be below {self.n.size}, the number of eigenvalues")
        vectors = self.vectors[index].reshape(len(self.model.names), -1)
        if self.notes[index] == LANDAU_POLE:
            raise ValueError(f"index {index} is a Landau pole, which has no eigenfunction")
        if not self.resolved[index]:
            raise ValueError(f"index {index} is not resolved: use method='exact'")
        if np.isnan(vectors).any():
            raise ValueError(
                f"the eigenfunction of index {index} is too fine for the basis: it is smoother "
                "at a larger gamma, and for a value further to the right"
            )
        last = np.flatnonzero(abs(vectors).max(axis=0) > np.finfo(float).eps)[-1]
        return int(self.n[index]), vectors[:, : last + 1]

    def _compose(self, figure: Figure) -> None:
        from fpsolver.plotting.spectrum import compose

        compose(self, figure)

    def _table(self) -> dict[str, Any]:
        columns = {
            "n": self.n,
            "eigenvalue": self.eigenvalues,
            "error": self.errors,
            "resolved": self.resolved,
            "condition": self.condition,
            "method": self.methods,
            "note": self.notes,
        }
        return {name: values for name, values in columns.items() if values is not None}
