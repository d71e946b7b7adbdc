"""The response of oscillators to a pulse, against the phase at which it is given."""

from __future__ import annotations

import contextlib
import dataclasses
from collections.abc import Callable, Sequence
from dataclasses import dataclass
from typing import TYPE_CHECKING, Any, NamedTuple

import numpy as np
from numpy.typing import ArrayLike, NDArray

from fpsolver import checks
from fpsolver.equation.network_state import joined
from fpsolver.errors import ConvergenceError, Interrupted
from fpsolver.model import Forcing, Model, System, require_model
from fpsolver.model.initial import Initial, start_time
from fpsolver.result import Result, array
from fpsolver.spectra.incoherence import spectrum
from fpsolver.spectra.spectrum import NEUTRAL_NOTES
from fpsolver.steady.choice import chosen
from fpsolver.steady.stability import stability
from fpsolver.steady.states import Steady, steady_of
from fpsolver.storage.plain import describe_initial, to_plain
from fpsolver.studies.pulse_experiment import LEAST_ORDER, Experiment, Outcome, Real, work_watch

if TYPE_CHECKING:
    from matplotlib.axes import Axes
    from matplotlib.figure import Figure

# Each phase is a run of its own.
MOST_PHASES = 10_000
# The accuracy sought for the stationary state. What it reaches counts in the error.
_STATE_TOL = 1e-11


class PopulationResponse(NamedTuple):
    """One population's part of a ``ResponseCurve``, against the same ``phase`` of the whole."""

    shift: Real
    R_change: Real
    lasting_R_change: Real


@dataclass(frozen=True, eq=False, repr=False, kw_only=True)
class ResponseCurve(Result, kind="response_curve"):
    """What a pulse does to oscillators, as differences from the same oscillators with no pulse.

    Attributes
    ----------
    phase : array
        The mean phase ψ as the pulse begins.
    shift : array
        The change of ψ, in (−π, π] and positive for an advance.
    R_change, lasting_R_change : arrays
        The change of R as the pulse ends, and when the shift is read.
    population_shift, population_R_change, population_lasting_R_change : arrays or None
        The same for each population of a network. ``populations`` gives them by name. A shift is
        NaN where a population has less than a thousandth of the whole's R.
    error : array
        Bounds the error of all of those.
    wait : array
        The time from the end of the pulse to the reading of the shift.
    R_before : float
        R as the pulse begins.
    settings : dict
        The arguments that made the curve.
    remarks : tuple of str
        Those of the stationary state that met the pulse.

    Examples
    --------
    >>> model, kick = fp.Model(K=4, gamma=0, sigma=0, delta=1), fp.Forcing(1, stop=0.1)
    >>> fp.response_curve(model, kick, phases=2).phase.round(4)
    array([0.    , 3.1416])
    """

    phase: Real = array("phase")
    shift: Real = array("phase")
    R_change: Real = array("phase")
    lasting_R_change: Real = array("phase")
    error: Real = array("phase")
    wait: Real = array("phase")
    R_before: float
    settings: dict[str, Any]
    population_shift: Real | None = array("phase", "population", default=None)
    population_R_change: Real | None = array("phase", "population", default=None)
    population_lasting_R_change: Real | None = array("phase", "population", default=None)
    remarks: tuple[str, ...] = ()

    @property
    def populations(self) -> dict[str, PopulationResponse]:
        """Each population's own ``shift``, ``R_change`` and ``lasting_R_change``, by name."""
        prefix = "" if self.population_shift is None else "population_"
        fields = (getattr(self, prefix + name) for name in PopulationResponse._fields)
        each = map(PopulationResponse, *(np.atleast_2d(values.T) for values in fields))
        return dict(zip(self.model.names, each, strict=True))

    def plot(self, ax: Axes | None = None) -> Axes:
        """Draw the phase response curve.

        Parameters
        ----------
        ax : matplotlib Axes, optional
            Where to draw. By default, in a new figure.
        """
        from fpsolver.plotting.response_curve import plot_shift

        return plot_shift(self, ax)

    def plot_amplitude(self, ax: Axes | None = None) -> Axes:
        """Draw the change in R.

        Parameters
        ----------
        ax : matplotlib Axes, optional
            Where to draw. By default, in a new figure.
        """
        from fpsolver.plotting.response_curve import plot_amplitude

        return plot_amplitude(self, ax)

    def __repr__(self) -> str:
        shifts = f"shift from {self.shift.min():.4g} to {self.shift.max():.4g}"
        error = f"error={self.error.max():.1e}"
        return f"ResponseCurve({len(self.phase)} phases, {shifts}, {error}, {self.model!r})"

    def _exported(self) -> dict[str, tuple[Any, tuple[str, ...]]]:
        names = (np.array(self.model.names), ("population",))
        return {} if self.population_shift is None else {"population": names}

    def _table(self) -> dict[str, Any]:
        columns = {name: getattr(self, name) for name in ("phase", *Outcome._fields)}
        for name, own in self.populations.items() if self.population_shift is not None else ():
            columns |= {f"{name}.{column}": values for column, values in own._asdict().items()}
        return columns

    def _compose(self, figure: Figure) -> None:
        from fpsolver.plotting.response_curve import compose

        compose(self, figure)


def response_curve(
    model: System,
    pulse: Forcing,
    *,
    phases: int | ArrayLike = 24,
    populations: str | Sequence[str] | None = None,
    initial: Initial | None = None,
    wait: float | None = None,
    tol: float = 1e-6,
    progress: Callable[[float], None] | None = None,
) -> ResponseCurve:
    """The shift in ψ and the change in R that a pulse causes, against ψ as the pulse begins.

    Parameters
    ----------
    model : Model or Network
        It must have no forcing of its own.
    pulse : Forcing
        With a ``stop``. It is applied as it is given, and the oscillators are turned.
    phases : int or array_like
        The values of ψ at ``pulse.start``, or their number, evenly spaced from 0.
    populations : str or list of str, optional
        The populations that feel the pulse. By default all do.
    initial : initial condition, optional
        Where the oscillators start. By default they are in their most ordered stable state.
    wait : float, optional
        How long after the pulse to read the shift. By default, once it has settled to ``tol``.
        Below threshold nothing lasts, so both ``initial`` and ``wait`` are needed there.
    tol : float
        The largest error of any shift or change of R.
    progress : callable, optional
        Called with the share of the phases that are done.

    Returns
    -------
    ResponseCurve

    Raises
    ------
    ValueError
        If the model is forced, the pulse never ends, the oscillators have no mean phase, or the
        work is hopeless.
    ConvergenceError
        If the shift does not settle, or cannot be found to ``tol``.
    Interrupted
        On Ctrl-C. Its ``partial`` holds the phases that were done.

    Examples
    --------
    >>> model, kick = fp.Model(K=4, gamma=0, sigma=0, delta=1), fp.Forcing(1, stop=0.1)
    >>> fp.response_curve(model, kick, phases=[np.pi / 2]).shift.round(3)
    array([-0.106])
    """
    _check_pulse(model, pulse)
    angles, tol = _checked_phases(phases), checks.positive("tol", tol)
    receivers = _checked_receivers(model, populations)
    wait = None if wait is None else checks.non_negative("wait", wait)
    if initial is not None and pulse.start < start_time(initial):
        raise ValueError(
            f"pulse starts at t = {pulse.start:g}, before the initial condition at "
            f"t = {start_time(initial):g}: start it later"
        )
    described = "stationary" if initial is None else describe_initial(initial)
    settings: dict[str, Any] = {"pulse": pulse, "initial": described, "wait": wait, "tol": tol}
    settings |= {} if populations is None else {"populations": receivers}
    steady, doubt = None, 0.0
    if initial is None:
        steady = _most_ordered(
            model, "give an initial condition, such as InPhase() (--in-phase), and a wait"
        )
        parts = [dataclasses.replace(part, t=pulse.start) for part in steady.state.parts]
        initial, doubt = joined(model, parts), steady.error
    experiment = Experiment(model, pulse, receivers, initial, doubt, tol)
    relaxation = 0.0 if wait is not None else _relaxation_time(model, steady)

    def curve(outcomes: list[Outcome]) -> ResponseCurve:
        fields: dict[str, Any] = dict(
            zip(Outcome._fields, map(np.array, zip(*outcomes, strict=True)), strict=True)
        )
        for name in PopulationResponse._fields:
            fields[f"population_{name}"] = None if isinstance(model, Model) else fields[name][:, 1:]
            fields[name] = fields[name][:, 0]
        return ResponseCurve(
            model=model,
            phase=angles[: len(outcomes)],
            R_before=float(abs(experiment.Z[0])),
            settings=to_plain(settings),
            remarks=steady.remarks if steady else (),
            **fields,
        )

    outcomes: list[Outcome] = []
    watch = work_watch(1)
    try:
        for phase in angles.tolist():
            experiment.runs_left = len(angles) - len(outcomes)
            outcomes.append(
                experiment.settled(phase, relaxation)
                if wait is None
                else experiment.after(phase, wait)
            )
            for report in filter(None, (watch, progress)):
                report(len(outcomes) / len(angles))
    except KeyboardInterrupt:
        message = f"Interrupted after {len(outcomes)} of {len(angles)} phases."
        raise Interrupted(message, curve(outcomes) if outcomes else None) from None
    return curve(outcomes)


def _most_ordered(model: System, remedy: str) -> Steady:
    """The most ordered stable state. It must have a mean phase for a pulse to shift."""
    solution, stable, remarks = chosen(model, _STATE_TOL, True)
    if stable is False:
        raise ValueError(
            f"no stable stationary state was found, in which a shift could rest: {remedy}"
        )
    steady = steady_of(solution, stable, remarks)
    if steady.R < LEAST_ORDER:
        raise ValueError(
            f"the most ordered stable state that was found has no mean phase (R = {steady.R:.1g}), "
            f"so no shift lasts in it: {remedy}"
        )
    return steady


def _relaxation_time(model: System, steady: Steady | None) -> float:
    """The time of the slowest known return to synchrony, which is long near a threshold or fold."""
    rates = []
    with contextlib.suppress(ConvergenceError):  # then only the runs themselves can tell
        rates += abs(spectrum(model, None, count=1).eigenvalues[:1].real).tolist()
        remedy = "give a wait, the time after the pulse at which to read the shift"
        found = stability(steady or _most_ordered(model, remedy), 3)
        counted = found.resolved & ~np.isin(found.notes, NEUTRAL_NOTES)
        rates += (
            -found.eigenvalues.real[counted & (-found.eigenvalues.real > found.errors)]
        ).tolist()
    return max((1 / rate for rate in rates if rate > 0), default=0.0)


def _check_pulse(model: System, pulse: Forcing) -> None:
    require_model(model)
    if model.drives:
        raise ValueError(
            "model has forcing of its own, which fixes its phase, so no shift would last: leave "
            "that out and give the pulse as pulse (--pulse), or follow the model with evolve"
        )
    if not isinstance(pulse, Forcing) or pulse.stop is None:
        raise ValueError(
            f"pulse must be one Forcing with a stop, as in strength=1, stop=0.5, not {pulse!r}"
        )
    if pulse.every is not None:
        raise ValueError(
            "a pulse that repeats never ends, so there is no shift after it: leave out every, or "
            "follow the cycle with evolve"
        )


def _checked_receivers(model: System, given: Any) -> list[str]:
    names = model.names if given is None else [given] if isinstance(given, str) else given
    if not isinstance(names, Sequence) or not names:
        raise ValueError(f"populations must name those that feel the pulse, not {given!r}")
    for name in names:
        if name not in model.names:
            raise ValueError(checks.unknown("population", name, model.names))
    return list(dict.fromkeys(names))


def _checked_phases(phases: int | ArrayLike) -> NDArray[np.float64]:
    listed = np.ndim(phases) > 0
    count = np.size(phases) if listed else checks.integer("the number of phases", phases, 1)
    if not 1 <= count <= MOST_PHASES or np.ndim(phases) > 1:
        raise ValueError(
            f"phases must be a flat list of 1 to {MOST_PHASES:,} values, or their number"
        )
    if listed:
        return checks.real_array("phases", phases)
    return np.linspace(0, 2 * np.pi, count, endpoint=False)
