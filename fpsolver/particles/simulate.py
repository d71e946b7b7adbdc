"""Integrate the equations of N oscillators."""

from __future__ import annotations

import warnings
from collections.abc import Callable, Mapping
from functools import partial
from os import PathLike
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from fpsolver import checks
from fpsolver.model import Model, Network, System, require_model
from fpsolver.model.initial import DEFAULT_INITIAL, Initial, start_time
from fpsolver.moments import moment_fields
from fpsolver.particles.ensemble import Ensemble
from fpsolver.particles.oscillators import (
    Oscillators,
    below_one,
    check_memory,
    check_work,
    population_counts,
    slices,
    thread_count,
)
from fpsolver.particles.sampling import Sampler
from fpsolver.particles.schemes import DEFAULT_PACE, ORDERS, Steps
from fpsolver.result import Result
from fpsolver.storage.checkpoint import Supervisor
from fpsolver.storage.plain import describe_initial

# The generator's key is 64 bits, and a seed must also fit a signed integer in a file.
_MAX_SEED = 2**63 - 1


def simulate(
    model: Model | Network,
    times: ArrayLike,
    *,
    N: int | Mapping[str, int] = 10_000,
    initial: Initial = DEFAULT_INITIAL,
    seed: int = 0,
    dt: float | None = None,
    scheme: str = "heun",
    replicas: int = 1,
    threads: int | None = None,
    checkpoint: str | PathLike[str] | None = None,
    resume: bool = False,
    overwrite: bool = False,
    progress: Callable[[float], None] | None = None,
) -> Ensemble:
    """Integrate the equations of N oscillators, and record Z = R exp(iψ) at ``times``.

    It shares no numerics with the Fokker–Planck methods. R scatters by about 1/√N between runs.

    Parameters
    ----------
    model : Model or Network
        The oscillators and their coupling.
    times : array_like
        Increasing output times. The run starts at 0, or at the time of a state in ``initial``.
    N : int, or dict of str to int
        The oscillators in each run. A network splits them by share, unless they are given by name.
    initial : VonMises, InPhase, Density, State, or a dict of these by population
        What the oscillators are drawn from.
    seed : int
        One seed gives the same bits on any number of ``threads``.
    dt : float, optional
        The longest step. By default it follows from the model's rates. Steps shorten to end on the
        output times, and where a forcing switches.
    scheme : {"heun", "euler"}
        Heun's is of weak order two at any γ, and Euler's is the paper's. Both update the
        frequencies exactly.
    replicas : int
        The number of independent runs.
    threads : int, optional
        By default, one for each CPU.
    checkpoint : path, optional
        An HDF5 file that holds the run so far, and the whole run at the end.
    resume : bool
        Go on from ``checkpoint`` if it exists, to the same bits as an unbroken run.
    overwrite : bool
        Replace an existing ``checkpoint``.
    progress : callable, optional
        Is called with the share of the work that is done.

    Returns
    -------
    Ensemble

    Raises
    ------
    ValueError
        If an argument is out of range, or the run is past the limit on memory or on work.
    Interrupted
        On Ctrl-C. Its ``partial`` is the ensemble so far.

    Examples
    --------
    >>> ensemble = fp.simulate(fp.Model(K=2, gamma=1), [4], N=5000, replicas=8)
    >>> print(f"{ensemble.R.mean():.2f}")
    0.87
    """
    simulation = Simulation(model, times, N, initial, seed, dt, scheme, replicas, threads)
    supervisor = Supervisor(checkpoint, resume=resume, overwrite=overwrite, progress=progress)
    simulation.steps.warn_if_long()
    if not isinstance(N, Mapping) and (scarce := np.flatnonzero(below_one(model, N))).size:
        warnings.warn(
            f"the share of {model.names[scarce[0]]!r} comes to less than one oscillator, so it "
            f"is given {simulation.counts[scarce[0]]:,} of the {simulation.N:,}: to choose the "
            "numbers, give N for each population",
            stacklevel=2,
        )
    return simulation.run(supervisor)


def checked_seed(seed: Any) -> int:
    if (isinstance(seed, int) and seed > _MAX_SEED) or checks.integer("seed", seed, 0) > _MAX_SEED:
        raise ValueError("seed must be below 2**63")
    return int(seed)


class Simulation:
    """A checked request. ``pace`` replaces the scheme's default step times the fastest rate."""

    def __init__(
        self,
        model: System,
        times: ArrayLike,
        N: int | Mapping[str, int],
        initial: Initial,
        seed: int,
        dt: float | None,
        scheme: str,
        replicas: int,
        threads: int | None,
        pace: float | None = None,
    ) -> None:
        require_model(model)
        start = start_time(initial)
        self.model, self.times = model, checks.increasing_times("times", times, start)
        self.counts = population_counts(model, N)
        self.N, self.replicas = int(self.counts.sum()), checks.integer("replicas", replicas, 1)
        self.seed, self.threads = checked_seed(seed), thread_count(threads)
        checks.choice("scheme", scheme, ORDERS)
        dt = None if dt is None else checks.positive("dt", dt)
        check_memory(model, self.N, self.replicas, self.times.size)
        self.shape = (self.replicas, self.times.size, len(model.names), model.harmonics)
        self.sampler = Sampler(initial, model)
        self.origin = initial if isinstance(initial, Result) else None
        pace, spreads = pace or DEFAULT_PACE[scheme], self.sampler.spreads
        self.steps = Steps(model, scheme, start, self.times, dt=dt, pace=pace, spreads=spreads)
        check_work(self.steps, self.N, self.replicas)
        self.settings = {
            "initial": describe_initial(initial),
            "initial_error": self.sampler.error,
            "fingerprint": self.sampler.fingerprint,
            "start": start,
            "seed": self.seed,
            "scheme": scheme,
            "dt": dt,
            "longest_step": self.steps.longest,
            "pace": self.steps.pace,
        }

    def run(self, supervisor: Supervisor) -> Ensemble:
        oscillators, moments, first = self._begin(supervisor.saved(Ensemble))
        with oscillators.running(self.threads), supervisor.watching():
            for done in oscillators.march(self.steps, moments, first):
                so_far = partial(self._ensemble, oscillators, moments, done)
                supervisor.pause(done / (self.steps.count or 1), self.steps.time(done), so_far)
            return supervisor.keep(so_far())

    def _begin(self, saved: Ensemble | None) -> tuple[Oscillators, np.ndarray, int]:
        """The oscillators, the outputs so far, and the number of steps done."""
        oscillators = Oscillators(self.model, self.counts, self.replicas, self.seed)
        moments = np.zeros(self.shape, complex)
        if saved is None:
            places, streams = slices(self.counts), range(self.replicas)
            self.sampler.fill(oscillators.phi, oscillators.f, places, self.seed, streams)
            return oscillators, moments, 0
        self._require_same_run(saved)
        oscillators.phi[:], oscillators.f[:] = saved.phi, saved.f
        moments[:, : saved.t.size] = saved._by_population
        return oscillators, moments, saved.settings["steps"]

    def _require_same_run(self, saved: Ensemble) -> None:
        names = ("model", "N", "replicas")
        pairs = {name: (getattr(saved, name), getattr(self, name)) for name in names}
        pairs["N by population"] = saved._counts.tolist(), self.counts.tolist()
        for name in ("initial", "seed", "scheme", "dt"):
            pairs[name] = (saved.settings[name], self.settings[name])
        for name, (before, now) in pairs.items():
            if before != now:
                raise ValueError(
                    f"cannot resume: the checkpoint has {name} = {before}, not {now}; "
                    "repeat the arguments of the first run"
                )
        if not np.allclose(saved.settings["fingerprint"], self.sampler.fingerprint, atol=1e-9):
            raise ValueError("cannot resume: the checkpoint began from another initial density")
        planned = saved._all_times()
        if not np.array_equal(planned, self.times[: planned.size]):
            raise ValueError(
                "cannot resume: the checkpoint was made for other times; repeat those of the "
                "first run. To go further, list them and the later ones in --times (times)"
            )

    def _ensemble(self, oscillators: Oscillators, moments: np.ndarray, done: int) -> Ensemble:
        reached = int(np.searchsorted(self.steps.outputs, done, side="right"))
        return Ensemble(
            model=self.model,
            t=self.times[:reached],
            **moment_fields(self.model, moments[:, :reached]),
            population_N=None if isinstance(self.model, Model) else self.counts.copy(),
            phi=oscillators.phi[:],
            f=oscillators.f[:],
            t_final=self.steps.time(done),
            settings=self.settings | {"steps": done},
            origin=self.origin,
            remaining=self.times[reached:] if reached < self.times.size else None,
        )
