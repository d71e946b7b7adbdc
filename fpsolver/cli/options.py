"""Groups of flags that several commands share. Each group reaches a command as one object."""

import functools
from collections.abc import Callable, Sequence
from pathlib import Path
from typing import Any

import click
import numpy as np
from numpy.typing import NDArray

from fpsolver import checks
from fpsolver.cli.output import Output
from fpsolver.model import Coupling, Forcing, Model
from fpsolver.model.initial import Initial, InPhase, VonMises
from fpsolver.theory.threshold import coupling_from_reduced

Decorator = Callable[[Callable[..., Any]], Callable[..., Any]]
FILE = click.Path(path_type=Path)
# Output times of a run unless the user says otherwise: enough for a smooth curve.
DEFAULT_POINTS = 201
MISSING_GAMMA = "Missing option '--gamma', the rate at which frequencies drift."
MISSING_TIMES = "Missing option '--t-end' (or a list of '--times')."


class Numbers(click.ParamType):
    """A comma-separated list of numbers."""

    name = "X,Y,..."

    def convert(self, value: Any, param: Any, ctx: Any) -> tuple[float, ...]:
        try:
            return tuple(float(part) for part in value.split(","))
        except ValueError:
            self.fail(f"{value!r} is not a list of numbers such as 1,2.5,4", param, ctx)


class ForcingSpec(click.ParamType):
    name = "strength=F,..."

    def convert(self, value: Any, param: Any, ctx: Any) -> Forcing:
        try:
            pairs = [part.split("=") for part in value.split(",")]
            numbers: dict[str, Any] = {key.strip(): float(number) for key, number in pairs}
            if len(numbers) == len(pairs):
                return Forcing(**numbers)
            problem = "a name is repeated"
        except (TypeError, ValueError) as error:
            problem = str(error)
        example = "strength=1.5,frequency=0.7,phase=0,start=0.5,stop=2.5"
        raise click.BadParameter(f"cannot use {value!r} ({problem}); write it like {example}")


def _group(target: str, build: Callable[..., Any], flags: dict[str, Decorator]) -> Decorator:
    """Add ``flags`` to a command, which receives ``build(**their values)`` as ``target``."""

    def decorate(command: Callable[..., Any]) -> Callable[..., Any]:
        @functools.wraps(command)
        def wrapper(**arguments: Any) -> Any:
            values = {name: arguments.pop(name) for name in flags}
            return command(**arguments, **{target: build(**values)})

        decorated: Callable[..., Any] = wrapper
        for flag in reversed(flags.values()):
            decorated = flag(decorated)
        return decorated

    return decorate


def _flags(**declarations: tuple[str, Any, str]) -> dict[str, Decorator]:
    """Options from name=(spellings, type, help). Those left out have the value None."""
    return {
        name: click.option(*spellings.split(), name, type=kind, help=text)
        for name, (spellings, kind, text) in declarations.items()
    }


def _given(**values: Any) -> dict[str, Any]:
    return {name: value for name, value in values.items() if value not in (None, ())}


def _build_model(
    K: float | None = None,
    reduced: float | None = None,
    weights: Sequence[float] | None = None,
    lags: tuple[float, ...] | None = None,
    **parameters: Any,
) -> Model:
    swept = click.get_current_context().meta.get("swept", {})
    if swept.keys() & parameters or (swept.keys() & {"K", "reduced_coupling"} and K is not None):
        raise click.UsageError("A parameter has both a flag and --over: give it once.")
    if swept and reduced is not None:
        raise click.UsageError("Kc changes along a sweep: write --over reduced_coupling=VALUE.")
    # Any valid value can stand for one that a sweep replaces.
    parameters |= dict.fromkeys(swept.keys() & {"gamma", "D"}, 1.0)
    saved = _saved_model()
    if "gamma" not in parameters and saved is None:
        raise click.UsageError(MISSING_GAMMA)
    if K is not None and reduced is not None:
        raise click.UsageError("Give the coupling once: -K or --reduced-coupling.")
    model = saved.replace(**parameters) if saved else Model(**parameters)
    if weights or lags:
        weights = weights or model.coupling.weights
        kept = model.coupling.lags if len(weights) == len(model.coupling.lags) else ()
        model = model.replace(coupling=Coupling(weights, lags or kept))
    if reduced is not None:
        K = coupling_from_reduced(model, checks.finite("--reduced-coupling", reduced))
    return model if K is None else model.replace(K=K)


def _saved_model() -> Model | None:
    """The model of the state that --from names, which the flags then change."""
    state = click.get_current_context().params.get("source")
    return state.model if state else None


def model_options(*, strength: bool = True, optional: bool = False) -> Decorator:
    """``model``. Without ``strength`` there is no -K; if ``optional``, no flags give None."""
    coupling = _flags(
        K=("-K --K", float, "Coupling strength.  [default: 0]"),
        reduced=("--reduced-coupling --Kr", float, "The coupling as (K − Kc)/Kc, in place of -K."),
    )
    flags = _flags(
        gamma=("--gamma", float, "Rate at which frequencies drift; 0 freezes them.  [required]"),
        sigma=("--sigma", float, "Spread of the frequencies.  [default: 1]"),
        mu=("--mu", float, "Mean frequency.  [default: 0]"),
        D=("-D --D", float, "Phase noise.  [default: 0]"),
        weights=("--weights", Numbers(), "Weights of the coupling's harmonics.  [default: 1]"),
        lags=("--lags --lag", Numbers(), "Their phase lags, in radians.  [default: 0]"),
    )
    flags["forcing"] = click.option(
        "--forcing",
        type=ForcingSpec(),
        multiple=True,
        help="A drive: strength, and any of frequency, phase, start, stop. May be repeated.",
    )

    def build(**values: Any) -> Model | None:
        given = _given(**values)
        return None if optional and not (given or _saved_model()) else _build_model(**given)

    return _group("model", build, (coupling if strength else {}) | flags)


def _build_initial(in_phase: bool, source: Initial | None, **values: Any) -> Initial | None:
    given = _given(**values)
    if source is not None:
        if in_phase or given:
            raise click.UsageError("--from is a whole initial condition: drop the other ones.")
        return source
    if in_phase and "concentration" in given:
        raise click.UsageError("Give --in-phase or --concentration, not both.")
    if in_phase:
        return InPhase(**given)
    return VonMises(**given) if given else None


class _SavedState(click.ParamType):
    name = "FILE"

    def convert(self, value: Any, param: Any, ctx: Any) -> Initial:
        from fpsolver.equation.state import State
        from fpsolver.storage.hdf5 import load

        result = load(value)
        for candidate in (result, getattr(result, "final", None), getattr(result, "state", None)):
            if isinstance(candidate, State):
                return candidate
        raise ValueError(f"{value} holds no density: give a file from evolve or stationary")


# ``initial``, or None if no flag asks for one.
initial_options = _group(
    "initial",
    _build_initial,
    _flags(
        concentration=("--concentration", float, "Von Mises start; 0 is uniform.  [default: 1]"),
        centre=("--centre", float, "Mean initial phase.  [default: 0]"),
        frequency_mean=("--frequency-mean", float, "Mean initial frequency.  [default: mu]"),
        frequency_spread=("--frequency-spread", float, "Their spread.  [default: sigma]"),
        source=(
            "--from",
            _SavedState(),
            "Go on from the last state in this file, with its model as changed by the flags.",
        ),
    )
    | {"in_phase": click.option("--in-phase", is_flag=True, help="Start all in phase.")},
)

# Output times, given the time at which the run starts.
Schedule = Callable[[float], NDArray[np.float64]]


def evenly_spaced(start: float, end: float, points: int, name: str) -> NDArray[np.float64]:
    """``points`` times from ``start`` to ``end``; ``name`` is the flag that gave their number."""
    checks.integer(name, points, 1)
    checks.within_memory(checks.PER_TIME * points, f"{name} {points}", "ask for fewer")
    return np.linspace(start, end, points) if points > 1 and end > start else np.array([end])


def _build_schedule(t_end: float | None, count: int | None, times: Any) -> Schedule | None:
    if times is not None:
        if t_end is not None or count is not None:
            raise click.UsageError("Give --times, or --t-end and --points, not both.")
        return lambda start: checks.increasing_times("--times", times, start)
    if t_end is None:
        if count is None:
            return None
        raise click.UsageError(MISSING_TIMES)

    def schedule(start: float) -> NDArray[np.float64]:
        if checks.finite("--t-end", t_end) < start:
            raise ValueError(f"--t-end ({t_end:g}) is before the run starts, at t = {start:g}")
        return evenly_spaced(start, t_end, DEFAULT_POINTS if count is None else count, "--points")

    return schedule


# ``schedule``, or None if no flag asks for one.
times_options = _group(
    "schedule",
    _build_schedule,
    _flags(
        t_end=("--t-end", float, "Time at which the run ends."),
        count=("--points", int, f"Evenly spaced output times.  [default: {DEFAULT_POINTS}]"),
        times=("--times", Numbers(), "The output times themselves, in place of --t-end."),
    ),
)


overwrite_option = click.option(
    "--overwrite", "--force", "overwrite", is_flag=True, help="Replace files that exist."
)


def output_options(*, files: bool = True) -> Decorator:
    """``output``. Without ``files`` there is only --json."""
    flags = _flags(
        out=("--out -o", FILE, "Save the result to this file."),
        plot=("--plot", FILE, "Draw the result to this file (.png, .pdf, .svg)."),
    ) | {"overwrite": overwrite_option}
    as_json = click.option("--json", "as_json", is_flag=True, help="Print JSON and nothing else.")
    return _group("output", Output, (flags if files else {}) | {"as_json": as_json})
