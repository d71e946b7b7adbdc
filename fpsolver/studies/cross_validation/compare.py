"""Test the Fokker–Planck solution against oscillators."""

from __future__ import annotations

import math
import warnings
from collections.abc import Callable, Mapping
from dataclasses import dataclass, replace
from typing import TYPE_CHECKING, Any

import numpy as np
from numpy.typing import ArrayLike, NDArray

from fpsolver import checks
from fpsolver.evolution.evolve import evolve
from fpsolver.evolution.run import Run
from fpsolver.model import Model, Network, System, require_model
from fpsolver.model.initial import DEFAULT_INITIAL, Initial
from fpsolver.particles.ensemble import Ensemble
from fpsolver.particles.oscillators import population_counts
from fpsolver.particles.schemes import LONGEST_PACE, ORDERS
from fpsolver.particles.simulate import Simulation
from fpsolver.result import Result, array, nested
from fpsolver.storage.checkpoint import Supervisor
from fpsolver.studies.cross_validation.differences import differences, quiet_pace
from fpsolver.studies.cross_validation.significance import significance

if TYPE_CHECKING:
    from matplotlib.axes import Axes
    from matplotlib.figure import Figure

# With fewer oscillators a mean is far from Gaussian, and with fewer replicas nothing is detected.
_LEAST_N, _LEAST_REPLICAS = 100, 4
# Rarer alarms lie in tails that are not Gaussian.
_FALSE_ALARMS = (1e-4, 0.5)
# Bytes of working memory for each Z_m of each replica.
_BYTES_PER_MOMENT = 200
# Times that differ by this share of the last one are the same but for rounding.
_SAME_TIME = 1e-12
# Agreement says little if a difference in R of this size would pass.
_INSENSITIVE = 0.1
# The share of the progress bar that the PDE gets.
_PDE_SHARE = 0.1


@dataclass(frozen=True, eq=False, repr=False, kw_only=True)
class Comparison(Result, kind="comparison"):
    """Whether the PDE and the particles agree, with the tests. ``compare`` returns it.

    Attributes
    ----------
    consistent : bool
        True unless some |z| is above ``threshold``.
    p_value, false_alarm : float
        The same test as a probability, and the chance of a wrong "no" that it was set to.
    sensitivity : float
        The least difference in R that the test can find.
    quantity, t : ndarray
        What each test is of, and when: "R" and "psi" at each time ("R2", "psi2", … for higher
        harmonics), then coefficients of the final distribution, such as "Re c[2,1]". In a network
        "R" is that of the whole, and each population adds its own, such as "core.R".
    difference, standard_error : ndarray
        The replicas' mean minus the PDE, and its error. For a phase it is the arc R·Δψ.
    allowance : ndarray
        The bias that finite N, the time step and the PDE's error may cause.
    z : ndarray
        The difference in standard errors, with the allowance discounted.
    warnings : tuple of str
        What may explain a "no", or weaken a "yes".
    run, ensemble : Run, Ensemble
        The two results that were compared.

    Examples
    --------
    >>> comparison = fp.compare(fp.Model(K=2, gamma=1), [1, 2], N=1000, replicas=8)
    >>> comparison.quantity[:4].tolist()
    ['R', 'R', 'psi', 'psi']
    """

    consistent: bool
    p_value: float
    false_alarm: float
    threshold: float
    quantity: NDArray[np.str_] = array("test")
    t: NDArray[np.float64] = array("test")
    difference: NDArray[np.float64] = array("test")
    standard_error: NDArray[np.float64] = array("test")
    allowance: NDArray[np.float64] = array("test")
    z: NDArray[np.float64] = array("test")
    # How far each replica had turned from the PDE's mean phase at the end.
    rotation: NDArray[np.float64] = array("replica")
    population_rotation: NDArray[np.float64] | None = array("replica", "population", default=None)
    warnings: tuple[str, ...]
    run: Run = nested()
    ensemble: Ensemble = nested()

    @property
    def sensitivity(self) -> float:
        """The least difference in R that the test can find, as a median over the times."""
        reach = self.allowance + self.threshold * self.standard_error
        return float(np.median(reach[self.quantity == "R"]))

    def plot(self, ax: Axes | None = None) -> Axes:
        """Draw the R(t) of the PDE in the band of the particles.

        Parameters
        ----------
        ax : matplotlib.axes.Axes, optional
            Where to draw. By default, on a new figure.
        """
        from fpsolver.plotting.compare import plot_overlay

        return plot_overlay(self, ax)

    def __repr__(self) -> str:
        worst = int(np.argmax(abs(self.z)))
        verdict = f"consistent={self.consistent}, p_value={self.p_value:.2g}"
        largest = f"z={self.z[worst]:.2f} for {self.quantity[worst]} at t={self.t[worst]:g}"
        doubt = ", see warnings" if self.warnings else ""
        return f"Comparison({verdict}, largest {largest}{doubt}, {self.model!r})"

    def _exported(self) -> dict[str, tuple[Any, tuple[str, ...]]]:
        names = np.array(self.model.names), ("population",)
        return {} if self.population_rotation is None else {"population": names}

    def _kinds(self) -> tuple[NDArray[np.str_], NDArray[np.str_]]:
        """Each test's population ("" for the whole), and its quantity or else "final"."""
        population, _, quantity = np.char.rpartition(self.quantity, ".").T
        return population, np.where(np.char.find(quantity, "c[") >= 0, "final", quantity)

    def _table(self) -> dict[str, Any]:
        names = ("quantity", "t", "difference", "standard_error", "allowance", "z")
        return {name: getattr(self, name) for name in names}

    def _compose(self, figure: Figure) -> None:
        from fpsolver.plotting.compare import compose

        compose(self, figure)


def compare(
    model: Model | Network | Run,
    times: ArrayLike | Ensemble,
    *,
    N: int | Mapping[str, int] = 10_000,
    initial: Initial = DEFAULT_INITIAL,
    seed: int = 0,
    replicas: int = 32,
    dt: float | None = None,
    scheme: str = "heun",
    threads: int | None = None,
    tol: float = 1e-6,
    false_alarm: float = 0.01,
    progress: Callable[[float], None] | None = None,
) -> Comparison:
    """Solve the PDE, simulate oscillators, and test whether the two agree.

    R and ψ are tested at all ``times``, and the distribution in (φ, f) at the last, for every
    population. ``compare(run, ensemble)`` tests results that exist, at the times that they share.

    Parameters
    ----------
    model : Model or Network, or Run
        What to solve, or else a result of ``evolve``.
    times : array_like, or Ensemble
        The times to compare at, or else a result of ``simulate``.
    N : int, or dict of str to int
        The oscillators in each run. A population whose share comes to fewer than 100 gets 100.
    initial, seed, replicas, dt, scheme, threads, progress
        As in ``simulate``. The default step is so short that its bias is lost in the noise.
    tol : float
        The error allowed to the PDE, as in ``evolve``.
    false_alarm : float
        If both methods are right, ``consistent`` is False with at most this probability, for all
        the tests together. From 1e-4 to 0.5.

    Returns
    -------
    Comparison

    Raises
    ------
    ValueError
        If there are fewer than 100 oscillators or 4 replicas, if ``dt`` is too long for its bias to
        be bounded, or if the work is past the limit.

    Examples
    --------
    >>> lorentzian = fp.Model(K=3, gamma=0, sigma=0, delta=1)
    >>> fp.compare(lorentzian, [1, 2, 3], N=2000, replicas=16).consistent
    True
    """
    if not _FALSE_ALARMS[0] <= checks.finite("false_alarm", false_alarm) <= _FALSE_ALARMS[1]:
        low, high = _FALSE_ALARMS
        raise ValueError(f"false_alarm must be between {low:g} and {high:g}, not {false_alarm:g}")
    if isinstance(model, Run | Ensemble) or isinstance(times, Run | Ensemble):
        settings = {"N": N, "initial": initial, "seed": seed, "replicas": replicas, "dt": dt}
        _require_defaults(settings | {"scheme": scheme, "threads": threads, "tol": tol})
        run, ensemble = _one_of_each(model, times)
        _require_testable(
            ensemble.model,
            ensemble._counts,
            ensemble._by_population.shape,
            ensemble.settings["pace"],
        )
    else:
        require_model(model)
        if not isinstance(N, Mapping):
            counts = population_counts(model, checks.integer("N", N, _LEAST_N))
            N = dict(zip(model.names, np.maximum(counts, _LEAST_N).tolist(), strict=True))
        oscillators = population_counts(model, N).sum() * float(
            checks.integer("replicas", replicas, 1)
        )
        pace = quiet_pace(checks.choice("scheme", scheme, ORDERS), oscillators)
        simulation = Simulation(model, times, N, initial, seed, dt, scheme, replicas, threads, pace)
        _require_testable(model, simulation.counts, simulation.shape, simulation.steps.pace)
        run = evolve(
            model, times, initial=initial, tol=tol, progress=_part(progress, 0, _PDE_SHARE)
        )
        ensemble = simulation.run(Supervisor(progress=_part(progress, _PDE_SHARE, 1)))
    comparison = _judge(run, ensemble, float(false_alarm))
    for doubt in comparison.warnings:
        warnings.warn(doubt, stacklevel=2)
    return comparison


def _part(progress: Any, start: float, end: float) -> Callable[[float], None] | None:
    return (lambda share: progress(start + (end - start) * share)) if progress else None


def _require_defaults(settings: dict[str, Any]) -> None:
    defaults = compare.__kwdefaults__ or {}
    if given := [name for name, value in settings.items() if value != defaults[name]]:
        raise ValueError(
            f"{' and '.join(given)} cannot change results that are already computed: leave "
            "that out, or give a model and times"
        )


def _one_of_each(first: Any, second: Any) -> tuple[Run, Ensemble]:
    for run, ensemble in (first, second), (second, first):
        if isinstance(run, Run) and isinstance(ensemble, Ensemble):
            if not (run.complete and ensemble.complete):
                which = "simulation" if run.complete else "run of the PDE"
                raise ValueError(f"the {which} is unfinished: resume it before comparing")
            return run, ensemble
    raise ValueError(
        "compare takes a model and times, or one Run from evolve and one Ensemble from simulate, "
        f"not {type(first).__name__} and {type(second).__name__}"
    )


def _require_testable(model: System, counts: NDArray, shape: tuple[int, ...], pace: float) -> None:
    checks.integer("N", counts.sum(), _LEAST_N)
    if counts.min() < _LEAST_N:
        raise ValueError(
            f"the population {model.names[counts.argmin()]!r} has {counts.min()} oscillators, and "
            f"the test needs at least {_LEAST_N}: raise N, or give it for each population"
        )
    if shape[0] < _LEAST_REPLICAS:
        raise ValueError(
            f"replicas is {shape[0]}, and the test needs at least {_LEAST_REPLICAS} to measure "
            "their scatter: simulate more, such as 32"
        )
    what = f"comparing {shape[0]:,} replicas at {shape[1]:,} times"
    checks.within_memory(_BYTES_PER_MOMENT * math.prod(shape), what, "use fewer of either")
    if pace > LONGEST_PACE:
        raise ValueError(
            f"dt is {pace:.3g} times the model's fastest time, too long for its bias to be "
            f"bounded: divide it by {pace / LONGEST_PACE:.2g} or more, or leave it out"
        )


def _shared_times(run: Run, ensemble: Ensemble) -> tuple[NDArray, NDArray]:
    slack = _SAME_TIME * abs(run.t[-1])
    if abs(run.t[-1] - ensemble.t[-1]) > slack:
        raise ValueError(
            f"the run of the PDE ends at t = {run.t[-1]:.15g} and the simulation at "
            f"t = {ensemble.t[-1]:.15g}: compute both with the same times"
        )
    nearest = np.minimum(np.searchsorted(ensemble.t, run.t - slack), ensemble.t.size - 1)
    shared = np.flatnonzero(abs(ensemble.t[nearest] - run.t) <= slack)
    return shared, nearest[shared]


def _judge(run: Run, ensemble: Ensemble, false_alarm: float) -> Comparison:
    rows = _shared_times(run, ensemble)
    tests, rotation, strayed = differences(run, ensemble, rows)
    test = significance(tests.samples, tests.allowance, false_alarm, ensemble.settings["seed"])
    comparison = Comparison(
        model=run.model,
        consistent=bool(abs(test.z).max() <= test.threshold),
        false_alarm=false_alarm,
        **test._asdict(),
        quantity=tests.quantity,
        t=tests.t,
        difference=tests.samples.mean(axis=0),
        allowance=tests.allowance,
        rotation=rotation[:, 0]
        if rotation.shape[1] == 1
        else np.angle(np.exp(1j * rotation) @ run.model.shares),
        population_rotation=rotation if rotation.shape[1] > 1 else None,
        warnings=(),
        run=run,
        ensemble=ensemble,
    )
    return replace(comparison, warnings=_doubts(comparison, strayed, rows[0].size))


def _start(result: Run | Ensemble, population: str) -> dict[str, Any]:
    initial = result.settings["initial"]
    return initial["populations"][population] if initial["type"] == "populations" else initial


def _doubts(comparison: Comparison, strayed: NDArray, shared: int) -> tuple[str, ...]:
    run, ensemble, doubts = comparison.run, comparison.ensemble, []
    if ensemble.model != run.model:
        doubts.append(f"the particles follow another model than the PDE, {ensemble.model!r}")
    elif strayed.size:
        doubts.append(
            f"from t = {strayed[0]:g} the particles have an order that the PDE lacks. A finite "
            "population leaves an unstable state, such as incoherence above threshold, on which "
            "the PDE can stay: start further from it, or raise N"
        )
    if set(run.model.names) != set(ensemble.model.names):
        doubts.append("the two have different populations, so only Z_m of the whole is compared")
    elif not all(
        _start(ensemble, name).items() <= _start(run, name).items() for name in run.model.names
    ):
        doubts.append("the particles and the PDE were given different initial conditions")
    if shared < min(run.t.size, ensemble.t.size):
        doubts.append(f"the two results share only {shared} of their times")
    if math.isnan(run.error):
        doubts.append("the PDE's error was not estimated, so nothing is allowed for it")
    if comparison.consistent and comparison.sensitivity > _INSENSITIVE:
        doubts.append(
            f"the test is weak, since a difference of {comparison.sensitivity:.2g} in R would "
            "pass: raise N or replicas, or shorten dt"
        )
    return tuple(doubts)
