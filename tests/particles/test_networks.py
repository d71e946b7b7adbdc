"""Several populations, and Cauchy noise."""

import signal
from pathlib import Path

import numpy as np
import pytest
import xarray

import fpsolver as fp
from validation.references import NETWORK_TRANSIENTS

LIGHT = fp.Forcing(0.5, start=0.5, stop=1, every=2)
CLOCK = fp.Network(
    K=2,
    populations={
        "core": fp.Population(gamma=0.7, mu=0.3, share=0.4, forcing=(LIGHT,)),
        "shell": fp.Population(gamma=2, sigma=1.4, delta=0.1, share=0.6),
    },
    matrix=[[0.9, 0.2], [0.7, -0.3]],
)
STARTS = {"core": fp.VonMises(1), "shell": fp.InPhase(1)}


def mixture(*shares):
    populations = {f"p{a}": fp.Population(gamma=1, share=share) for a, share in enumerate(shares)}
    return fp.Network(K=2, populations=populations)


def counts(ensemble):
    return [own.N for own in ensemble.populations.values()]


@pytest.mark.parametrize("case", NETWORK_TRANSIENTS, ids=range(len(NETWORK_TRANSIENTS)))
def test_reference_values_are_met_within_the_scatter(case):
    ensemble = fp.simulate(
        case.model, case.t, initial=case.initial, N=10_000 * len(case.model.names), replicas=8
    )
    Z = np.stack([own.Z for own in ensemble.populations.values()], axis=-1)
    error = Z.std(axis=0, ddof=1) / np.sqrt(8)
    assert (abs(Z.mean(axis=0) - case.Z) < 3 * error).all()
    assert error.max() < 0.02


def test_one_long_step_of_cauchy_noise_is_exact():
    model = fp.Model(gamma=0, sigma=0, delta=0.5, coupling=fp.Coupling((0, 0, 0)))
    ensemble = fp.simulate(model, 1, N=500_000, dt=1, initial=fp.InPhase())
    assert ensemble.moments[0, 0] == pytest.approx(np.exp([-0.5, -1, -1.5]), abs=4e-3)


def test_frozen_lorentzian_frequencies_have_the_same_moments_under_sine_coupling():
    model, N, h = fp.Model(K=3, gamma=0, sigma=0, delta=0.7), 20_001, 0.01
    f, phi, R = 0.7 * np.tan(np.pi * ((np.arange(N) + 0.5) / N - 0.5)), np.zeros(N), []
    for _ in range(200):  # the midpoint rule, which follows even the fastest oscillators' phases
        z = np.exp(1j * phi)
        z = np.exp(1j * (phi + h / 2 * (f + 3 * (z.mean() * z.conj()).imag)))
        phi = phi + h * (f + 3 * (z.mean() * z.conj()).imag)
        R.append(abs(np.exp(1j * phi).mean()))
    ensemble = fp.simulate(model, [0.5, 1, 2], N=N, replicas=32, initial=fp.InPhase())
    assert ensemble.R.mean(axis=0) == pytest.approx([R[49], R[99], R[199]], abs=3e-3)
    assert R[-1] == pytest.approx(np.sqrt(1 - 2 * 0.7 / 3), abs=0.02)


def test_a_network_of_one_population_is_the_model():
    model = fp.Model(K=2, gamma=1)
    assert np.array_equal(*(fp.simulate(each, [1], N=99).Z for each in (model, mixture(5))))


def test_only_differences_of_mu_cost_steps():
    steps = [
        fp.simulate(CLOCK.replace(forcing=(), **change), 5, N=10).settings["steps"]
        for change in ({"mu": 0}, {"mu": 1e4}, {"core.mu": 30})
    ]
    assert steps[0] == steps[1] < steps[2] / 5


def test_a_cycle_that_repeats_often_is_followed_to_the_end():
    """The oscillator obeys tan(δ/2) ∝ exp(−∫F dt), for its lead δ on the drive."""
    model = fp.Model(gamma=0, forcing=[fp.Forcing(0.01, phase=2, stop=0.1, every=0.3)])
    ensemble = fp.simulate(model, 300, N=1, initial=fp.InPhase(frequency_spread=0))
    assert ensemble.psi[0, 0] == pytest.approx(2 + 2 * np.arctan(np.tan(-1) / np.e), abs=1e-6)


@pytest.mark.filterwarnings("error")
@pytest.mark.parametrize(
    ("shares", "N", "expected"),
    [
        ((0.4, 0.6), 1000, [400, 600]),
        ((1, 1, 1), 100, [34, 33, 33]),
        ((1, 999), 1000, [1, 999]),
        ((1, 1, 1), 3, [1, 1, 1]),
        ((0, 1), {"p1": 5, "p0": 70}, [70, 5]),
    ],
)
def test_oscillators_are_split_by_share(shares, N, expected):
    assert counts(fp.simulate(mixture(*shares), 0.1, N=N)) == expected


@pytest.mark.parametrize("share", [0, 1e-9])
def test_a_population_too_small_for_one_oscillator_gets_some_and_counts_by_its_share(share):
    with pytest.warns(UserWarning, match="'p0' comes to less than one.*given 100 of"):
        ensemble = fp.simulate(
            mixture(share, 1), 1, initial={"p0": fp.InPhase(3), "p1": fp.InPhase()}
        )
    assert counts(ensemble) == [100, 9900]
    assert abs(ensemble.Z - ensemble.populations["p1"].Z).max() <= 2 * share


def test_each_population_has_its_own_start_and_noise():
    bump = fp.Density(lambda phi, f: (1 + np.sin(phi)) * np.exp(-f * f), normalize=True)
    starts = {"p0": bump, "p1": fp.VonMises(0), "p2": fp.VonMises(0)}
    network = mixture(1, 1, 1).replace(K=0, D=1, delta=1)
    first, second, third = fp.simulate(
        network, [0, 1], N=90_000, initial=starts
    ).populations.values()
    assert (first.Z[0, 0], second.Z[0, 0]) == pytest.approx((0.5j, 0), abs=0.02)
    assert abs(np.corrcoef(second.f, third.f)[0, 1]) < 0.02
    assert abs(np.exp(1j * (second.phi - third.phi)).mean()) < 0.02


def test_an_interrupted_network_resumes_from_its_file_alone(cli):
    settings = {"N": {"core": 9000, "shell": 700}, "initial": STARTS, "replicas": 2}
    with pytest.raises(fp.Interrupted):
        fp.simulate(
            CLOCK,
            [1, 9],
            **settings,
            checkpoint="run.h5",
            progress=lambda share: share and signal.raise_signal(signal.SIGINT),
        )
    with pytest.raises(ValueError, match="N by population"):
        fp.simulate(CLOCK, [1, 9], **settings | {"N": 9700}, checkpoint="run.h5", resume=True)
    data = cli.json("particles --out run.h5 --resume --plot run.png")
    shell = fp.simulate(CLOCK, [1, 9], **settings).populations["shell"]
    assert (data["populations"]["shell"]["N"], data["N"]) == (700, 9700)
    assert data["populations"]["shell"]["R"] == shell.R.tolist()
    with xarray.open_dataset("run.h5") as file:
        assert np.array_equal(file.population_R.sel(population="shell"), shell.R)
    table = cli("particles --out run.h5 --resume").stdout
    assert f"shell    700  {shell.R[:, -1].mean():.5f}" in table
    fp.load("run.h5").save("run.csv")
    assert "shell.R" in Path("run.csv").read_text().partition("\n")[0]


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        ({"N": 1}, "too few for 2 populations"),
        ({"N": {"core": 5}}, "no number for 'shell'"),
        ({"N": {"core": 5, "shel": 5}}, "Did you mean 'shell'"),
        ({"N": {"core": 5, "shell": 0}}, "at least 1"),
        ({"N": {"core": 5, "shell": 1e30}}, "memory limit"),
        ({"initial": {"core": fp.InPhase()}}, "no start for the population 'shell'"),
        ({"times": 1e300}, "limit"),
    ],
)
def test_bad_input(arguments, message):
    with pytest.raises(ValueError, match=message):
        fp.simulate(**{"model": CLOCK, "times": 1} | arguments)
