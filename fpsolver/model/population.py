"""One group of like oscillators, and the named groups of a network."""

from __future__ import annotations

import dataclasses
from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from typing import Any

from fpsolver import checks
from fpsolver.model.forcing import Forcing, checked_drives

# The gains of all pairs are kept as a dense matrix, and figures name each population.
MAX_POPULATIONS = 256
# What each population has of its own, besides its forcing.
RATES = ("gamma", "sigma", "mu", "D", "delta")


@dataclass(frozen=True, kw_only=True, repr=False)
class Population:
    """One group of like oscillators in a ``Network``.

    Parameters
    ----------
    gamma, sigma, mu, D, delta : float
        The drift rate, spread and mean of the frequencies, the phase noise and the Lorentzian
        half-width, as in ``Model``.
    forcing : tuple of Forcing
        The drives that this population alone feels.
    share : float
        Its size relative to the other populations. With 0 it counts for nothing in the whole.

    Raises
    ------
    ValueError
        If a rate or the share is negative, or if sigma, D and delta are all 0.

    Examples
    --------
    >>> fp.Population(gamma=0.7, mu=0.3, share=0.4)
    Population(gamma=0.7, mu=0.3, share=0.4)
    """

    gamma: float
    sigma: float = 1.0
    mu: float = 0.0
    D: float = 0.0
    delta: float = 0.0
    forcing: Sequence[Forcing] = ()
    share: float = 1.0

    def __post_init__(self) -> None:
        check_oscillators(self)
        checks.fields(self, checks.non_negative, "share")

    def __repr__(self) -> str:
        return short_repr(self)


class _Populations(dict[str, Population]):
    """A dict that cannot change, since its network is frozen and keeps what it derives from it."""

    def _refuse(self, *_: Any, **__: Any) -> Any:
        raise TypeError("a Network is frozen: make a changed copy with network.replace(...)")

    __setitem__ = __delitem__ = __ior__ = clear = pop = popitem = setdefault = update = _refuse

    def __reduce__(self) -> tuple[Any, ...]:
        return type(self), (dict(self),)


def check_oscillators(group: Any) -> None:
    checks.fields(group, checks.finite, "mu")
    checks.fields(group, checks.non_negative, "gamma", "sigma", "D", "delta")
    checks.fields(group, checked_drives, "forcing")
    if not (group.sigma or group.D or group.delta):
        raise ValueError(
            "sigma and D are both 0, and so is delta: the oscillators are identical and noiseless "
            "and have no threshold. Make one of the three positive"
        )


def checked_populations(given: Any) -> _Populations:
    try:
        pairs = [(k, v) for k, v in (given.items() if isinstance(given, Mapping) else given)]
    except (TypeError, ValueError):
        pairs = []
    if not pairs or not all(isinstance(population, Population) for _, population in pairs):
        raise ValueError(
            'populations must give each Population a name, as in {"core": Population(gamma=1)}, '
            f"not {given!r}"
        )
    if len(pairs) > MAX_POPULATIONS:
        raise ValueError(
            f"populations has {len(pairs):,} entries, past the limit of {MAX_POPULATIONS}: merge "
            "those that are alike"
        )
    populations: dict[str, Population] = {}
    for name, population in pairs:
        if not (isinstance(name, str) and name.strip() and name.isprintable()):
            raise ValueError(f"the name of a population must be one line of text, not {name!r}")
        if name in populations:
            raise ValueError(f"the name {name!r} is repeated: give each population its own")
        populations[str(name)] = population
    if not any(population.share for population in populations.values()):
        raise ValueError("every share is 0: make at least one positive")
    return _Populations(populations)


def short_repr(instance: Any) -> str:
    shown = [
        f"{f.name}={getattr(instance, f.name)!r}"
        for f in dataclasses.fields(instance)
        if f.name == "K" or getattr(instance, f.name) != f.default
    ]
    return f"{type(instance).__name__}({', '.join(shown)})"
