"""The compiled steps against the equations written plainly, and their independence of threads."""

import numpy as np
import pytest

import fpsolver as fp
from fpsolver.particles.kernel import BLOCK
from fpsolver.particles.noise import fill_normal

GENERAL = {
    "mu": 0.7,
    "coupling": fp.Coupling((1, -0.4, 0.2), (0.5, 0.3, -1)),
    "forcing": (fp.Forcing(1.5, 0.7, 0.2), fp.Forcing(-0.5, start=0.1, stop=0.3)),
}


def velocity(model, phi, t, during):
    """The sum over all pairs, with no order parameter."""
    gaps = phi[None, :] - phi[:, None]
    harmonics = enumerate(zip(model.coupling.weights, model.coupling.lags, strict=True), start=1)
    v = model.K * sum(w * np.sin(m * gaps - lag).mean(axis=1) for m, (w, lag) in harmonics)
    drives = [drive for drive in model.forcing if drive.is_on(during)]
    return v + sum(d.strength * np.sin(d.frequency * t + d.phase - phi) for d in drives)


def noise(N, draw):
    out = np.empty(N + 3)
    fill_normal(out, np.empty(N, np.uint64), N, 0, draw, 0, 0)
    return out[:N]


def assert_same_oscillators(ensemble, phi, f):
    assert abs(np.exp(1j * ensemble.phi[0]) - np.exp(1j * phi)).max() < 1e-13
    assert abs(ensemble.f[0] - f).max() < 1e-13
    moments = np.exp(1j * np.outer(ensemble.m, phi)).mean(axis=1)
    assert abs(ensemble.moments[0, -1] - moments).max() < 1e-13


@pytest.mark.parametrize("extras", [{}, GENERAL | {"D": 0.3}])
def test_euler_is_the_papers_step(extras):
    model, N, h = fp.Model(K=2, gamma=1.3, sigma=0.8, **extras), 203, 0.05
    start = fp.simulate(model, 0, N=N)
    phi, f, decay = start.phi[0], start.f[0], np.exp(-model.gamma * h)
    for k in range(8):
        phi = phi + h * (f + velocity(model, phi, k * h, (k + 0.5) * h))
        phi = phi + np.sqrt(2 * model.D * h) * noise(N, 2 * k + 1)
        f = f * decay + model.mu * (1 - decay) + 0.8 * np.sqrt(1 - decay**2) * noise(N, 2 * k)
    assert_same_oscillators(fp.simulate(model, 8 * h, N=N, dt=h, scheme="euler"), phi, f)


@pytest.mark.parametrize(("extras", "N"), [({}, BLOCK + 5), (GENERAL, 1), (GENERAL, 203)])
def test_heun_is_the_trapezoid_rule_with_a_predictor(extras, N):
    model, h = fp.Model(K=2, gamma=0, **extras), 0.05
    start = fp.simulate(model, 0, N=N)
    phi, f = start.phi[0], start.f[0]
    for k in range(8):
        first = f + velocity(model, phi, k * h, (k + 0.5) * h)
        second = f + velocity(model, phi + h * first, (k + 1) * h, (k + 0.5) * h)
        phi = phi + h * (first + second) / 2
    assert_same_oscillators(fp.simulate(model, 8 * h, N=N, dt=h), phi, f)


def test_a_network_moves_by_its_sum_over_all_pairs():
    drive = fp.Forcing(0.8, 1.1, 0.4, start=0.05, stop=0.15, every=0.2, harmonic=3)
    populations = {
        "a": fp.Population(gamma=0, mu=1, share=3),
        "b": fp.Population(gamma=0, sigma=2, mu=-0.5, forcing=[drive]),
    }
    pairs = [[fp.Coupling(), fp.Coupling((1, 0.4), (0.3, -1))], [fp.Coupling(lags=(2,))] * 2]
    matrix, h = [[0.9, 0.2], [0.7, -0.3]], 0.05
    network = fp.Network(K=2, populations=populations, matrix=matrix, coupling=pairs)
    N = {"a": BLOCK + 7, "b": 13}

    def rate(phi, t, during):
        groups = np.split(phi, [N["a"]])
        v = [0 * groups[0], 0.8 * drive.is_on(during) * np.sin(1.1 * t + 0.4 - 3 * groups[1])]
        for a, b in np.ndindex(2, 2):
            Z = [np.exp(1j * m * groups[b]).mean() for m in (1, 2)]
            for m, (w, lag) in enumerate(zip(pairs[a][b].weights, pairs[a][b].lags, strict=True)):
                v[a] += (
                    2 * matrix[a][b] * w * (Z[m] / np.exp(1j * ((m + 1) * groups[a] + lag))).imag
                )
        return f + np.concatenate(v)

    start = fp.simulate(network, 0, N=N)
    phi, f = start.phi[0], start.f[0]
    for t in h * np.arange(8):
        first = rate(phi, t, t + h / 2)
        phi = phi + h * (first + rate(phi + h * first, t + h, t + h / 2)) / 2
    ensemble = fp.simulate(network, 8 * h, N=N, dt=h)
    assert abs(np.exp(1j * ensemble.phi[0]) - np.exp(1j * phi)).max() < 1e-13
    Z = [np.exp(1j * own).mean() for own in np.split(phi, [N["a"]])]
    assert ensemble.populations["b"].Z[0, 0] == pytest.approx(Z[1], abs=1e-13)
    assert ensemble.Z[0, 0] == pytest.approx(0.75 * Z[0] + 0.25 * Z[1], abs=1e-13)


@pytest.mark.parametrize(("N", "replicas"), [(400_003, 1), (400_003, 4), (5000, 7)])
def test_threads_change_no_bit(N, replicas):
    populations = {
        "a": fp.Population(gamma=1, D=0.1, forcing=GENERAL["forcing"]),
        "b": fp.Population(gamma=2, mu=0.7, delta=0.3, share=2),
    }
    model = fp.Network(K=2, populations=populations, coupling=GENERAL["coupling"])
    times = [0.02, 0.04] if N > 5000 else [0.5, 1]
    one, *others = (
        fp.simulate(model, times, N=N, replicas=replicas, threads=threads, dt=0.02, seed=5)
        for threads in (1, 2, 3)
    )
    for other in others:
        for name in "population_moments", "phi", "f":
            assert np.array_equal(getattr(one, name), getattr(other, name))


def test_a_replica_depends_on_the_seed_and_not_on_how_many_there_are():
    model = fp.Model(K=2, gamma=1)
    few, many = (fp.simulate(model, [1, 2], N=50, replicas=count) for count in (2, 5))
    assert np.array_equal(few.moments, many.moments[:2])
    assert not np.isin(fp.simulate(model, [1, 2], N=50, seed=1).Z, many.Z).any()
