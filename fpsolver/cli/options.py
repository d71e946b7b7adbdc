"""Groups of flags that several commands share. Each group reaches a command as one object."""

import dataclasses
import functools
from collections.abc import Callable, Sequence
from pathlib import Path
from typing import Any

import click
import numpy as np
from numpy.typing import NDArray

from fpsolver import checks
from fpsolver.cli.output import Output
from fpsolver.model import Coupling, Forcing, Model, System
from fpsolver.model.initial import ComputedState, Initial, InPhase, VonMises

Decorator = Callable[[Callable[..., Any]], Callable[..., Any]]
FILE = click.Path(path_type=Path)
# Output times of a run unless the user says otherwise: enough for a smooth curve.
DEFAULT_POINTS = 201
MISSING_GAMMA = "Missing option '--gamma', the rate at which frequencies drift (or '--model')."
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
            known = [field.name for field in dataclasses.fields(Forcing)]
            if misspelt := [key for key in numbers if key not in known]:
                raise ValueError(checks.unknown("key", misspelt[0], known))
            if len(numbers) == len(pairs):
                return Forcing(**numbers)
            problem = "a name is repeated"
        except (TypeError, ValueError) as error:
            problem = str(error)
        example = "strength=1.5,frequency=0.7,phase=0,start=0.5,stop=2.5"
        raise click.BadParameter(f"cannot use {value!r} ({problem}); write it like {example}")


class _Setting(click.ParamType):
    name = "NAME=VALUE"

    def convert(self, value: Any, param: Any, ctx: Any) -> tuple[str, float]:
        name, _, number = value.rpartition("=")
        try:
            return parameter_name(name), float(number)
        except ValueError:
            self.fail(f"cannot use {value!r}; write it like core.mu=0.3", param, ctx)


def parameter_name(typed: str) -> str:
    """The library's name for a parameter that may be spelt as its flag is."""
    owner, dot, own = typed.strip().rpartition(".")
    return owner + dot + {"Kr": "reduced_coupling"}.get(own, own.replace("-", "_"))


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
    model_file: Path | None = None,
    named: Sequence[tuple[str, float]] = (),
    **parameters: Any,
) -> System:
    context, changes = click.get_current_context(), dict(named)
    swept = context.meta.get("swept", {})
    given = {*parameters, *changes, *["K", "reduced_coupling"] * (K is not None)}
    if swept.keys() & given:
        raise click.UsageError("A parameter has both a flag and --over: give it once.")
    if swept and (reduced is not None or "reduced_coupling" in changes):
        raise click.UsageError("Kc changes along a sweep: write --over reduced_coupling=VALUE.")
    if K is not None and reduced is not None:
        raise click.UsageError("Give the coupling once: -K or --reduced-coupling.")
    # Any valid value can stand for one that a sweep replaces.
    parameters |= dict.fromkeys(swept.keys() & {"gamma", "D", "delta"}, 1.0)
    if model_file:
        from fpsolver.storage.model_file import read_model

        model = read_model(model_file, parameters)
    elif saved := _saved_model():
        model = saved.replace(**parameters)
    elif "gamma" in parameters:
        model = Model(**parameters)
    else:
        raise click.UsageError(MISSING_GAMMA)
    if weights or lags:
        model = model.replace(coupling=_with_harmonics(model.coupling, weights, lags))
    if reduced is not None:
        changes["reduced_coupling"] = checks.finite("--reduced-coupling", reduced)
    context.meta["model"] = model = model.replace(**_given(K=K) | changes)
    return model


def _with_harmonics(coupling: Any, weights: Any, lags: Any) -> Any:
    if not isinstance(coupling, Coupling):
        return [_with_harmonics(each, weights, lags) for each in coupling]
    weights = weights or coupling.weights
    return Coupling(weights, lags or (coupling.lags if len(weights) == len(coupling.lags) else ()))


def _saved_model() -> System | None:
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
        model_file=("--model", FILE, "A TOML file with any model or network. Flags override it."),
        gamma=("--gamma", float, "Drift rate of the frequencies; 0 freezes them. Has no default."),
        sigma=("--sigma", float, "Spread of the frequencies.  [default: 1]"),
        mu=("--mu", float, "Mean frequency.  [default: 0]"),
        D=("-D --D", float, "Phase noise.  [default: 0]"),
        delta=("--delta", float, "Half-width of a Lorentzian spread.  [default: 0]"),
        weights=("--weights", Numbers(), "Weights of the coupling's harmonics.  [default: 1]"),
        lags=("--lags --lag", Numbers(), "Their phase lags, in radians.  [default: 0]"),
    )
    flags["forcing"] = click.option(
        "--forcing",
        type=ForcingSpec(),
        multiple=True,
        help="A drive: strength, and any of frequency, phase, start, stop, every, harmonic. "
        "May be repeated.",
    )
    flags["named"] = click.option(
        "--set",
        "named",
        type=_Setting(),
        multiple=True,
        help="Any parameter by name, such as core.mu=0.3 for one population. May be repeated.",
    )

    def build(**values: Any) -> System | None:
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
    kind = InPhase if in_phase else VonMises
    if all(len(numbers) == 1 for numbers in given.values()):
        return kind(**{name: one for name, (one,) in given.items()}) if given or in_phase else None
    names = getattr(click.get_current_context().meta.get("model"), "names", ())
    if any(len(numbers) not in (1, len(names)) for numbers in given.values()):
        raise click.UsageError("Give a start one number for all populations, or one for each.")
    return {
        population: kind(**{name: numbers[a % len(numbers)] for name, numbers in given.items()})
        for a, population in enumerate(names)
    }


class _SavedState(click.ParamType):
    name = "FILE"

    def convert(self, value: Any, param: Any, ctx: Any) -> Initial:
        from fpsolver.storage.hdf5 import load

        result = load(value)
        holder = getattr(result, "run", result)
        for candidate in (holder, getattr(holder, "final", None), getattr(holder, "state", None)):
            if isinstance(candidate, ComputedState):
                return candidate
        raise ValueError(f"{value} holds no density: give a file from evolve or stationary")


_EACH = Numbers()
# ``initial``, or None if no flag asks for one.
initial_options = _group(
    "initial",
    _build_initial,
    _flags(
        concentration=(
            "--concentration",
            _EACH,
            "Von Mises start; 0 is uniform. This and the next three take one number, or one for "
            "each population.  [default: 1]",
        ),
        centre=("--centre", _EACH, "Mean initial phase.  [default: 0]"),
        frequency_mean=("--frequency-mean", _EACH, "Mean initial frequency.  [default: mu]"),
        frequency_spread=("--frequency-spread", _EACH, "Their spread.  [default: sigma]"),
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
