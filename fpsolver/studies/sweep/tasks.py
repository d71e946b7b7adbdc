"""What a sweep does at one point."""

import functools
import inspect
from collections.abc import Callable
from dataclasses import dataclass
from typing import Any, NamedTuple

import fpsolver
from fpsolver import checks
from fpsolver.model import System
from fpsolver.runtime.recorded_warnings import recorded_warnings
from fpsolver.studies.sweep.grid import seed_at
from fpsolver.studies.sweep.summaries import Summary, summarise

# Tasks by name. The names of these functions, and of the commands, are accepted too.
TASKS = {
    "threshold": "critical_coupling",
    "onset": "onset",
    "spectrum": "spectrum",
    "stationary": "stationary",
    "evolve": "evolve",
    "particles": "simulate",
}
_OTHER_NAMES = {"kc": "threshold", "evolution": "evolve"} | {f: t for t, f in TASKS.items()}
# These would have every point write one file.
_NOT_PER_POINT = ("checkpoint", "resume")
_LONGEST_MESSAGE = 400


class Outcome(NamedTuple):
    """``failure`` is the reason why there are no ``values``, or empty."""

    values: Summary
    failure: str = ""
    warning: str = ""


@dataclass(frozen=True)
class Job:
    """Called with a point, wherever the executor likes. Only a failure of the executor raises."""

    name: str
    function: Callable[..., Any]
    model: System
    options: dict[str, Any]

    def __call__(self, point: dict[str, float]) -> Outcome:
        options = dict(self.options)
        if options.get("seed") is not None:
            options["seed"] = seed_at(options["seed"], point)
        try:
            with recorded_warnings() as caught:
                result = self.function(self.model.replace(**point), **options)
            values = summarise({"Kc": result} if self.name == "threshold" else result, point)
        except Exception as error:
            return Outcome({}, _line(f"{type(error).__name__}: {error}"))
        if options.get("seed") is not None:
            values |= summarise({"seed": options["seed"]}, point)
        return Outcome(values, warning=_line("; ".join(caught)))


def job_for(task: Any, model: System, options: dict[str, Any]) -> Job:
    """The job, with a seed and one thread wherever its function takes them."""
    if isinstance(task, functools.partial) and not task.args:
        task, options = task.func, task.keywords | options
    name, function = _resolve(task)
    if refused := options.keys() & _NOT_PER_POINT:
        raise ValueError(f"a sweep takes no {refused.pop()}: give out, and it goes on by itself")
    try:
        signature = inspect.signature(function)
        signature.bind(model, **options)
    except TypeError as error:
        problem = str(error).replace("got an unexpected keyword argument", "it takes no")
        raise ValueError(f"the options do not suit the task {name}: {problem}") from None
    defaults: dict[str, Any] = {"seed": 0, "threads": 1}
    if name == "spectrum":  # the growth rate is that of incoherence, whichever mode leads
        defaults["n"] = None
    options = {key: defaults[key] for key in defaults if key in signature.parameters} | options
    if "seed" in options:
        options["seed"] = checks.integer("seed", options["seed"], 0)
    if name in ("evolve", "particles"):
        options["times"] = checks.increasing_times("times", options["times"], -float("inf"))
    return Job(name, function, model, options)


def _resolve(task: Any) -> tuple[str, Callable[..., Any]]:
    if callable(task):
        name = getattr(task, "__name__", type(task).__name__)
        if name in TASKS.values() and task is getattr(fpsolver, name):
            return _OTHER_NAMES[name], task
        return f"function {name}", task
    if isinstance(task, str):
        task = _OTHER_NAMES.get(task, task)
    name = checks.choice("task, unless it is a function,", task, TASKS)
    return name, getattr(fpsolver, TASKS[name])


def _line(text: str) -> str:
    """One line that any file can hold."""
    return "".join(c if c.isprintable() else " " for c in text[:_LONGEST_MESSAGE])
