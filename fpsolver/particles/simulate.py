"""Integrate the equations of N oscillators."""

from collections.abc import Callable
from functools import partial
from os import PathLike
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from fpsolver import checks
from fpsolver.model import Model, require_model
from fpsolver.model.initial import DEFAULT_INITIAL, Initial, start_time
from fpsolver.particles.ensemble import Ensemble
from fpsolver.particles.oscillators import Oscillators, march, oscillator_bytes, thread_count
from fpsolver.particles.sampling import Sampler
from fpsolver.particles.schemes import DEFAULT_PACE, ORDERS, Steps
from fpsolver.result import Result
from fpsolver.storage.checkpoint import Supervisor
from fpsolver.storage.plain import describe_initial

Progress = Callable[[float], None] | None
# The generator's key is 64 bits, and a seed must also fit a signed integer in a file.
_MAX_SEED = 2**63 - 1


def simulate(
    model: Model,
    times: ArrayLike,
    *,
    N: int = 10_000,
    initial: Initial = DEFAULT_INITIAL,
    seed: int = 0,
    dt: float | None = None,
    scheme: str = "heun",
    replicas: int = 1,
    threads: int | None = None,
    checkpoint: str | PathLike[str] | None = None,
    resume: bool = False,
    overwrite: bool = False,
    progress: Progress = None,
) -> Ensemble:
    """Run ``replicas`` independent populations of ``N`` oscillators, and record Z_m at ``times``.

    The frequencies are updated exactly. ``scheme="heun"`` is of weak order two at any γ, and
    ``"euler"`` is the paper's step. ``dt`` is the longest step, chosen from the model's rates
    unless given; steps shorten to end on the output times and on the edges of pulses.

    One ``seed`` gives the same bits on any number of ``threads`` (all CPUs by default).

    ``checkpoint`` is a file that holds the run so far, and the whole run at the end. It must be new
    unless ``overwrite``. With ``resume`` the same call goes on from it, to the same bits as an
    unbroken run. Ctrl-C raises ``Interrupted``, whose ``partial`` is the ensemble so far.
    """
    simulation = Simulation(model, times, N, initial, seed, dt, scheme, replicas, threads)
    simulation.steps.warn_if_long()
    return simulation.run(
        Supervisor(checkpoint, resume=resume, overwrite=overwrite, progress=progress)
    )


def checked_seed(seed: Any) -> int:
    if (isinstance(seed, int) and seed > _MAX_SEED) or checks.integer("seed", seed, 0) > _MAX_SEED:
        raise ValueError("seed must be below 2**63")
    return int(seed)


class Simulation:
    """A checked request. ``pace`` replaces the scheme's default step times the fastest rate."""

    def __init__(
        self,
        model: Model,
        times: ArrayLike,
        N: int,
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
        self.N, self.replicas = checks.integer("N", N, 1), checks.integer("replicas", replicas, 1)
        self.seed, self.threads = checked_seed(seed), thread_count(threads)
        checks.choice("scheme", scheme, ORDERS)
        dt = None if dt is None else checks.positive("dt", dt)
        self.shape = (self.replicas, self.times.size, len(model.coupling.weights))
        checks.within_memory(
            oscillator_bytes(model, self.N, self.replicas) + 16 * np.prod(self.shape, dtype=float),
            f"N = {self.N:,} with {self.replicas:,} replicas and {self.times.size:,} times",
            "lower N, or ask for fewer replicas or times",
        )
        self.sampler = Sampler(initial, model)
        self.origin = initial if isinstance(initial, Result) else None
        pace, spread = pace or DEFAULT_PACE[scheme], self.sampler.spread
        self.steps = Steps(model, scheme, start, self.times, dt=dt, pace=pace, spread=spread)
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
            for done in march(oscillators, self.steps, moments, first):
                so_far = partial(self._ensemble, oscillators, moments, done)
                supervisor.pause(done / (self.steps.count or 1), self.steps.time(done), so_far)
            return supervisor.keep(so_far())

    def _begin(self, saved: Ensemble | None) -> tuple[Oscillators, np.ndarray, int]:
        """The oscillators, the outputs so far, and the number of steps done."""
        oscillators = Oscillators(self.model, self.N, self.replicas, self.seed, 0)
        moments = np.zeros(self.shape, complex)
        if saved is None:
            for r in range(self.replicas):
                self.sampler.fill(oscillators.phi[r], oscillators.f[r], self.seed, r)
            return oscillators, moments, 0
        self._require_same_run(saved)
        oscillators.phi[:], oscillators.f[:] = saved.phi, saved.f
        moments[:, : saved.t.size] = saved.moments
        return oscillators, moments, saved.settings["steps"]

    def _require_same_run(self, saved: Ensemble) -> None:
        names = ("model", "N", "replicas")
        pairs = {name: (getattr(saved, name), getattr(self, name)) for name in names}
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
            moments=moments[:, :reached],
            phi=oscillators.phi[:],
            f=oscillators.f[:],
            t_final=self.steps.time(done),
            settings=self.settings | {"steps": done},
            origin=self.origin,
            remaining=self.times[reached:] if reached < self.times.size else None,
        )
