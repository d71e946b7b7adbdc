"""Problems written as plain data, which both solvers take, and a seeded spread of random ones."""

from types import SimpleNamespace

import numpy as np

import fpsolver as fp


class Problem(SimpleNamespace):
    """``data`` and ``start`` are for the plain solver; ``model`` and ``initial`` for fpsolver."""

    @property
    def model(self):
        data = dict(self.data)
        if "coupling" in data:
            data["coupling"] = _coupling(data["coupling"])
        if "populations" not in data:
            return fp.Model(**_with_forcing(data))
        members = data.pop("populations").items()
        populations = {name: fp.Population(**_with_forcing(each)) for name, each in members}
        return fp.Network(populations=populations, **data)

    @property
    def initial(self):
        if "centre" in self.start:
            return _initial(self.start)
        return {name: _initial(start) for name, start in self.start.items()}


def _coupling(data):
    return [_coupling(each) for each in data] if isinstance(data, list) else fp.Coupling(**data)


def _with_forcing(data):
    return data | {"forcing": tuple(fp.Forcing(**each) for each in data.get("forcing", ()))}


def _initial(data):
    return fp.VonMises(**data) if "concentration" in data else fp.InPhase(**data)


def random_network(seed: int, populations: int | None = None, *, forced: bool = True) -> Problem:
    """One to four populations, with times ``t`` and a ``tol``, within the plain solver's reach.

    Rates are of order 1. At times there is a Lorentzian spread, phase noise, no drift, a lag,
    further harmonics, a coupling for each pair, or a forcing that is steady, a pulse or a cycle.
    One population gives a ``Model``.
    """
    random = np.random.default_rng(seed)
    count = populations or int(random.choice([1, 2, 2, 2, 3, 4]))
    end = random.uniform(2, 8)

    def sometimes(share, value):
        return value if random.random() < share else 0.0

    def forcing():
        drive = {"strength": random.uniform(0.2, 1.5), "frequency": random.normal()}
        drive |= {"phase": random.uniform(0, 6), "harmonic": int(random.choice([1, 1, 1, 2]))}
        start, length = random.uniform(0, end / 3), random.uniform(0.2, 1)
        pulse = {"start": start, "stop": start + length}
        cycle = pulse | {"every": length * random.uniform(1.2, 3)}
        return drive | [{}, pulse, cycle][random.integers(3)]

    def population():
        D, delta = (sometimes(0.4, 10 ** random.uniform(-1.5, -0.3)) for _ in range(2))
        return {
            "gamma": sometimes(0.9, 10 ** random.uniform(-1, 0.7)),
            "sigma": sometimes(0.8 if D or delta else 1, random.uniform(0.5, 1.5)),
            "mu": sometimes(0.8, random.normal()),
            "D": D,
            "delta": delta,
            "forcing": [forcing()] if forced and random.random() < 0.3 else [],
        }

    def coupling():
        weights = [1.0, *random.uniform(-0.4, 0.4, random.choice([0, 0, 0, 1, 2])).tolist()]
        lags = sometimes(0.5, 1.0) * random.uniform(-1, 1, len(weights))
        return {"weights": weights, "lags": lags.tolist()}

    def start():
        return {"concentration": 10 ** random.uniform(-1, 0.6), "centre": random.uniform(-3, 3)}

    data = {"K": random.uniform(0.3, 3.5), "coupling": coupling()}
    asked = {"t": np.linspace(0, end, 7)[1:], "tol": 10.0 ** -int(random.integers(4, 9))}
    if count == 1:
        return Problem(data=data | population(), start=start(), **asked)
    names = [f"p{a}" for a in range(count)]
    data["populations"] = {name: population() | {"share": random.uniform(1, 3)} for name in names}
    if random.random() < 0.8:
        data["matrix"] = (random.uniform(-0.6, 1.8, (count, count)) / count).tolist()
    if random.random() < 0.25:
        data["coupling"] = [[coupling() for _ in names] for _ in names]
    return Problem(data=data, start={name: start() for name in names}, **asked)
