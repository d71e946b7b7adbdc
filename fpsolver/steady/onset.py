"""Where and how synchrony sets in."""

from __future__ import annotations

import math
from dataclasses import dataclass
from typing import TYPE_CHECKING, Any

import numpy as np
from numpy.typing import NDArray

from fpsolver.errors import ConvergenceError
from fpsolver.model import Model, System
from fpsolver.numerics.refinement import moved
from fpsolver.result import Result, array
from fpsolver.steady.consistency import SelfConsistency
from fpsolver.steady.normal_form import NormalForm, normal_form
from fpsolver.theory.threshold import Threshold, first_threshold, thresholds

if TYPE_CHECKING:
    from matplotlib.axes import Axes

# Where the cubic term cannot tell, the branch itself is found at these two amplitudes.
_AMPLITUDES = (0.02, 0.04)
# Newton's method then takes at most this many steps, and has settled below the second number.
_STEPS, _SETTLED = 20, 1e-10
# Patterns whose frequencies differ by less than this share of Kc have one frequency.
_SAME = 1e-9
# What is below this share of a pattern is rounding error.
_ABSENT = 1e-14


@dataclass(frozen=True, eq=False, repr=False, kw_only=True)
class Onset(Result, kind="onset"):
    """The first instability of incoherence, and the stationary state that is born in it.

    Attributes
    ----------
    K : float
        The critical coupling Kc.
    mode : int
        The harmonic that goes unstable.
    frequency : float
        The rate at which the new state turns, in the laboratory frame.
    kappa : float
        That state has |Z_mode| ≈ κ √|(K − Kc)/Kc| over all oscillators.
    population_kappa : array or None
        The same for each population of a network. ``populations`` gives them by name.
    error : float
        Bounds the error of every κ.
    supercritical : bool
        True if the state lies beyond Kc. If not, it lies before Kc and is unstable, and R jumps.
    stable : bool or None
        Whether the state is stable close to Kc, or None if that was not established.
    remarks : tuple of str
        What holds where the onset is degenerate.

    Examples
    --------
    >>> found = fp.onset(fp.Model(gamma=0, sigma=0, delta=1))
    >>> print(f"{found.K:.6f} {found.kappa:.6f}", found.stable)
    2.000000 1.000000 True
    """

    K: float
    frequency: float
    kappa: float
    error: float
    supercritical: bool
    mode: int
    population_kappa: NDArray[np.float64] | None = array("population", default=None)
    stable: bool | None = None
    remarks: tuple[str, ...] = ()

    @property
    def populations(self) -> dict[str, float]:
        """Each population's own κ, by name."""
        each = [self.kappa] if self.population_kappa is None else self.population_kappa.tolist()
        return dict(zip(self.model.names, each, strict=True))

    def plot(self, ax: Axes | None = None) -> Axes:
        """Draw the square-root law near the threshold, for instance over a branch.

        Parameters
        ----------
        ax : matplotlib Axes, optional
            Where to draw. By default, in a new figure.
        """
        from fpsolver.plotting.branch import plot_onset

        return plot_onset(self, ax)

    def __repr__(self) -> str:
        return (
            f"Onset(K={self.K:.10g}, kappa={self.kappa:.10g}, frequency={self.frequency:.9g}, "
            f"mode={self.mode}, {self._character()}, {self.model!r})"
        )

    def _character(self) -> str:
        character = "supercritical" if self.supercritical else "subcritical"
        return character + " (see the remarks)" * bool(self.remarks)

    def _exported(self) -> dict[str, tuple[Any, tuple[str, ...]]]:
        names = (np.array(self.model.names), ("population",))
        return {} if self.population_kappa is None else {"population": names}

    def _table(self) -> dict[str, Any]:
        names = ("K", "frequency", "kappa", "error", "supercritical", "mode")
        own = {} if self.population_kappa is None else self.populations
        columns = {name: [getattr(self, name)] for name in names}
        return columns | {f"{name}.kappa": [kappa] for name, kappa in own.items()}


def onset(model: System) -> Onset:
    """The first instability of incoherence as K grows from 0, and the amplitude just beyond it.

    κ comes from an expansion to third order, not from a fit. In the paper's model it falls from
    √π at γ = 0 to √2 for fast drift. It is 0 where the amplitude grows more slowly than any square
    root, and infinite where it grows faster. ``remarks`` then say so, as they do where several
    patterns go unstable together.

    Parameters
    ----------
    model : Model or Network
        Its K is ignored. It must have no forcing.

    Returns
    -------
    Onset

    Raises
    ------
    ValueError
        If the model is forced, or no positive K makes incoherence unstable.
    ConvergenceError
        If there is a second harmonic, and γ and D are too near 0 to resolve the expansion.

    Examples
    --------
    >>> round(fp.onset(fp.Model(gamma=1)).kappa, 8)
    1.67468281
    """
    return onset_at(model, first_threshold(model))


def onset_at(model: System, threshold: Threshold) -> Onset:
    """The onset at the threshold nearest to K = 0 on its side."""
    form, remarks = normal_form(model, threshold), []
    size, relative, supercritical = abs(form.bend), 0.0, form.bend > 0
    if math.isinf(size):
        scale = 0.0
        remarks.append(
            "The amplitude grows more slowly than a square root: twice the unstable harmonic goes "
            "unstable too, or acts on frozen frequencies with no noise."
        )
    elif size > 2 * form.error:
        scale, relative = 1 / math.sqrt(size), form.error / size
    else:
        scale = relative = math.inf if size >= 0 else math.nan
        supercritical = _leans_forward(model, threshold, form)
        remarks.append(
            "The cubic term vanishes within its error, so the amplitude outgrows a square root."
            if size >= 0
            else "The critical eigenvalue is degenerate, and no square-root law was found."
        )
    sizes = abs(np.append(model.shares @ form.pattern, form.pattern))
    kappa, *each = (scale * x if x > _ABSENT else 0.0 for x in sizes.tolist())
    if scale and not kappa:
        remarks.append("The populations cancel in the whole, or those that move have no share.")
    stable, reasons = _stability(model, threshold, form) if supercritical else (False, [])
    return Onset(
        model=model,
        K=threshold.K,
        frequency=threshold.turning(model),
        mode=threshold.mode,
        kappa=kappa,
        population_kappa=None if isinstance(model, Model) else np.array(each),
        error=scale * relative,
        supercritical=supercritical,
        stable=stable,
        remarks=(*remarks, *reasons),
    )


def _stability(model: System, first: Threshold, form: NormalForm) -> tuple[bool | None, list[str]]:
    """Whether the state beyond the threshold is stable, and why if that is not the usual case."""
    margin = abs(first.K) * _SAME
    tied = list(thresholds(model, int(np.sign(first.K)), abs(first.K) + margin))
    if form.colliding:
        return None, [
            "Two eigenvalues meet at this threshold (a Takens–Bogdanov point), so the expansion "
            "does not decide what is stable."
        ]
    if len(tied) == 1:
        return True if math.isfinite(form.bend) else None, []
    others = [each for each in tied if abs(each.frequency - first.frequency) > margin]
    if len(tied) == 2 and others and others[0].mode == first.mode and math.isfinite(form.bend):
        return _double_hopf(model, first, others[0], form)
    return None, [
        f"{len(tied)} patterns go unstable at this K. This is one of the states that they give "
        "rise to, and its stability was not established."
    ]


def _double_hopf(
    model: System, first: Threshold, second: Threshold, form: NormalForm
) -> tuple[bool | None, list[str]]:
    """The two |A|² then obey d|A_i|²/dt = 2 |A_i|² (linear_i ε + Σ_j cubic_ij |A_j|²)."""
    forms = [form, normal_form(model, first, second), normal_form(model, second, first)]
    forms.append(normal_form(model, second))
    bends = np.reshape([each.bend for each in forms], (2, 2))
    error = 2 * sum(each.error for each in forms)
    # The other pattern grows on this one at a rate proportional to 1 − bend_21/bend_11.
    excess = bends[1, 0] - bends[0, 0]
    stable = bool(excess > 0) if abs(excess) > error else None
    state = {True: "stable", False: "unstable", None: "of undecided stability"}[stable]
    remark = (
        f"Two patterns go unstable together (a double Hopf point), turning at "
        f"{first.turning(model):.9g} and {second.turning(model):.9g}. kappa is that of the "
        f"travelling wave made of the first alone, which is {state}."
    )
    determinant = bends[0, 0] * bends[1, 1] - bends[0, 1] * bends[1, 0]
    if np.isfinite(bends).all() and determinant > error * abs(bends).sum() and bends[1, 1] > 0:
        squares = np.linalg.solve(bends, np.ones(2))
        if (squares > 0).all():
            wholes = abs(np.array([each.pattern for each in forms[::3]]) @ model.shares)
            remark += (
                " The standing wave made of both is stable. Its amplitude beats, up to "
                f"{wholes @ np.sqrt(squares):.7g} times the square root of (K - Kc)/Kc: orbit "
                "finds it."
            )
    return stable, [remark]


def _leans_forward(model: System, threshold: Threshold, form: NormalForm) -> bool:
    """Whether |K| rises with the amplitude along the branch itself."""
    small, large = (_coupling_at(model, threshold, size * form.pattern) for size in _AMPLITUDES)
    return abs(large) > abs(small)


def _coupling_at(model: System, threshold: Threshold, Z: NDArray[np.complex128]) -> float:
    """The K of the stationary state whose moments have the component ``Z`` in that direction."""
    K, frequency = threshold.K, threshold.turning(model)
    moments = np.outer(Z, np.arange(1, threshold.mode + 1) == threshold.mode)
    equations = SelfConsistency.about(model.replace(K=K), moments, frequency)
    y, levels = equations.vector(moments, frequency), moved(equations.first_levels(), 3)
    fixed = np.append(equations.vector(2 * moments, frequency) - y, 0)
    for _ in range(_STEPS):
        here, doubled = (equations.at(model.replace(K=at)) for at in (K, 2 * K))
        linear = here.linearise(y, levels, [doubled])
        matrix = np.vstack([np.column_stack([linear.jacobian, linear.changes[0]]), fixed])
        step = np.linalg.lstsq(matrix, np.append(linear.residual, 0))[0]
        y, K = y - step[:-1], K * (1 - step[-1])
        if abs(step).max() < _SETTLED:
            return K
    raise ConvergenceError(
        f"the onset at K = {threshold.K:.9g} is degenerate, and no branch was found beside it"
    )
