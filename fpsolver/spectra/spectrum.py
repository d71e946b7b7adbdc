"""Eigenvalues of the equation linearised about a state, and how far to trust each."""

from dataclasses import dataclass
from typing import TYPE_CHECKING, Any, NamedTuple

import numpy as np
from numpy.typing import ArrayLike, NDArray

from fpsolver import checks
from fpsolver.equation import hermite
from fpsolver.equation.state import State
from fpsolver.model import System
from fpsolver.result import Result, array, nested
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


class ModeValues(NamedTuple):
    """What one method finds, rightmost first. A value with no vector has a row of NaN."""

    eigenvalues: NDArray[np.complex128]
    errors: NDArray[np.float64]
    resolved: NDArray[np.bool_]
    method: str
    vectors: NDArray[np.complex128] | None = None
    condition: NDArray[np.float64] | None = None
    remarks: tuple[str, ...] = ()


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
    """The rightmost ``eigenvalues`` about a state, per unit of time, rightmost first.

    ``errors`` bound the distance to the true values wherever ``resolved`` is true. A value that
    is not resolved may be an artefact of truncation or rounding. ``methods`` says how each value
    was found, and ``notes`` what it is, if that is special: "mass conservation" and "rotation"
    are zeros that a symmetry forces, and a "Landau pole" is a decay rate with no eigenfunction.
    ``n`` is each value's Fourier mode, or None about a state that mixes the modes.

    ``stable`` is the verdict on the state named in ``about``: True, False, or None where the
    errors leave it open. ``remarks`` are sentences that qualify it.

    ``vectors[k]`` and ``left_vectors[k]`` belong to ``eigenvalues[k]``, if they were asked for,
    and ``condition[k]`` is the factor by which that value amplifies a change of the matrix.
    Both have norm 1, with A v = λ v and wᴴA = λ wᴴ. ``check`` is the same spectrum by a second
    method, if that was asked for.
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
    check: "Spectrum | None" = nested(default=None)

    def __post_init__(self) -> None:
        shape = (len(self.eigenvalues),)
        types = {"eigenvalues": complex, "errors": float, "resolved": bool, "n": int}
        for name, kind in (types | {"methods": str, "notes": str}).items():
            if (values := getattr(self, name)) is not None:
                object.__setattr__(self, name, np.broadcast_to(values, shape).astype(kind))
        super().__post_init__()

    def eigenfunction(self, index: int, f: ArrayLike) -> NDArray[np.complex128]:
        """q(f) for ``eigenvalues[index]``: ∫ exp(inφ) p dφ = q(f) exp(λt) solves the equation."""
        _, vector = self._mode_vector(index)
        if self.model.sigma == 0:
            raise ValueError("with sigma = 0 every frequency is mu: there is no function of f")
        x = (checks.real_array("f", f) - self.model.mu) / self.model.sigma
        checks.within_memory(8 * x.size * vector.size, f"{x.size:,} values of f", "use fewer")
        functions = hermite.functions(x.ravel(), vector.size) / self.model.sigma
        return (vector.real @ functions + 1j * (vector.imag @ functions)).reshape(x.shape)

    def perturbation(self, index: int = 0, *, amplitude: complex = 1e-6) -> State:
        """Incoherence plus ``amplitude`` times ``vectors[index]``: an ``initial`` for ``evolve``.

        While it stays small, its moment Z_n changes as exp((λ + inμ) t).
        """
        n, vector = self._mode_vector(index)
        parts = (amplitude.real, amplitude.imag) if np.iscomplexobj(amplitude) else [amplitude]
        factor = complex(*(checks.finite("amplitude", part) for part in parts))
        if n == 0 and vector[0]:
            raise ValueError(f"index {index} is mass conservation: adding it would change the mass")
        if self.model.sigma == 0 and vector[1:].any():
            raise ValueError(f"index {index} moves the frequencies, which sigma = 0 holds at mu")
        if n == 0 and factor.imag:
            raise ValueError("amplitude must be real for n = 0, where it adds to a real density")
        if abs(factor) > _LARGEST_AMPLITUDE:
            raise ValueError(
                f"amplitude must be at most {_LARGEST_AMPLITUDE:g} in size, not {abs(factor):g}: "
                "a larger one makes the density negative"
            )
        shape = (max(abs(n), 1) + 1, vector.size)
        checks.within_memory(16 * shape[0] * shape[1], f"a state with n = {n}", "use a lower mode")
        coefficients = np.zeros(shape, complex)
        coefficients[abs(n)] = factor * vector if n >= 0 else np.conj(factor * vector)
        coefficients[0, 0] = 1
        return State(model=self.model, t=0.0, coefficients=coefficients)

    def plot_eigenfunction(self, index: int = 0, *, ax: "Axes | None" = None) -> "Axes":
        """Draw the real and imaginary parts of one eigenfunction against the frequency."""
        from fpsolver.plotting.spectrum import plot_eigenfunction

        return plot_eigenfunction(self, index, ax)

    def plot(self, ax: "Axes | None" = None) -> "Axes":
        """Draw the eigenvalues in the complex plane. Those not resolved are crosses."""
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

    def _mode_vector(self, index: int) -> tuple[int, NDArray[np.complex128]]:
        """The Fourier mode of one value, and its vector without the tail that is rounding error."""
        if self.n is None:
            raise ValueError(f"the eigenfunctions of the {self.about} mix all Fourier modes")
        if self.vectors is None:
            raise ValueError("this spectrum has no vectors: compute it with vectors=True")
        if not -self.n.size <= (index := checks.integer("index", index)) < self.n.size:
            raise ValueError(f"index must be below {self.n.size}, the number of eigenvalues")
        vector = self.vectors[index]
        if self.notes[index] == LANDAU_POLE:
            raise ValueError(f"index {index} is a Landau pole, which has no eigenfunction")
        if not self.resolved[index]:
            raise ValueError(f"index {index} is not resolved: use method='exact'")
        if np.isnan(vector).any():
            raise ValueError(
                f"the eigenfunction of index {index} is too fine for the basis: it is smoother "
                "at a larger gamma, and for a value further to the right"
            )
        last = np.flatnonzero(abs(vector) > np.finfo(float).eps)[-1]
        return int(self.n[index]), vector[: last + 1]

    def _compose(self, figure: "Figure") -> None:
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
