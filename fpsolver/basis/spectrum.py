"""Eigenvalues of the equation linearised about a state, and how far to trust each."""

from dataclasses import dataclass
from typing import TYPE_CHECKING, Any

import numpy as np
from numpy.typing import ArrayLike, NDArray

from fpsolver.result import Result, array

if TYPE_CHECKING:
    from matplotlib.axes import Axes

MASS_CONSERVATION = "mass conservation"
ROTATION = "rotation"
LANDAU_POLE = "Landau pole"
# Eigenvalues with these notes are zero by a symmetry, and say nothing about stability.
NEUTRAL_NOTES = (MASS_CONSERVATION, ROTATION)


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

    def __post_init__(self) -> None:
        shape = (len(self.eigenvalues),)
        types = {"eigenvalues": complex, "errors": float, "resolved": bool, "n": int}
        for name, kind in (types | {"methods": str, "notes": str}).items():
            if (values := getattr(self, name)) is not None:
                object.__setattr__(self, name, np.broadcast_to(values, shape).astype(kind))
        super().__post_init__()

    def plot(self, ax: "Axes | None" = None) -> "Axes":
        """Draw the eigenvalues in the complex plane. Those not resolved are crosses."""
        from fpsolver.plotting.spectrum import plot_spectrum

        return plot_spectrum(self, ax)

    def __repr__(self) -> str:
        state = {True: "stable", False: "unstable", None: "undecided"}[self.stable]
        telling = self.eigenvalues[~np.isin(self.notes, NEUTRAL_NOTES)]
        leading = f", leading {telling[0]:.9g}" if telling.size else ""
        return (
            f"Spectrum({self.about} {state}{leading}, "
            f"{self.resolved.sum()} of {self.resolved.size} resolved, {self.model!r})"
        )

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
