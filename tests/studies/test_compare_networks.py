"""``compare`` for several populations, and under Cauchy noise."""

from pathlib import Path

import numpy as np
import pytest
import xarray

import fpsolver as fp
from tests.particles.test_networks import CLOCK, STARTS, mixture
from validation.accuracy.false_alarms import CASES

TIMES = np.linspace(0, 3, 16)
SMALL = {"N": 4000, "replicas": 16, "initial": STARTS}


@pytest.fixture(scope="module")
def run():
    return fp.evolve(CLOCK, TIMES, initial=STARTS, tol=1e-6)


@pytest.mark.filterwarnings("error")
@pytest.mark.parametrize("name", CASES)
def test_the_two_methods_agree(name):
    model, initial, times = CASES[name]
    comparison = fp.compare(model, times, initial=initial, N=3000, replicas=16, tol=1e-5)
    assert comparison.consistent
    assert comparison.sensitivity < 0.06


@pytest.mark.filterwarnings("ignore:the particles follow another model")
@pytest.mark.parametrize(
    ("change", "quantity"),
    [
        ({"K": 2.1}, "R"),
        ({"shell.delta": 0.2}, "shell.R"),
        ({"core.mu": 0.4}, "core.psi"),
        ({"matrix": [[0.9, 0.7], [0.2, -0.3]]}, "shell.R"),
        ({"core.forcing": fp.Forcing(0.5, start=0.5, stop=1)}, "core.psi"),
    ],
)
def test_another_network_is_told_apart(run, change, quantity):
    comparison = fp.compare(run, fp.simulate(CLOCK.replace(**change), TIMES, **SMALL))
    assert abs(comparison.z[comparison.quantity == quantity]).max() > comparison.threshold


@pytest.mark.filterwarnings("ignore:the particles follow another model")
def test_populations_are_matched_by_name_or_else_compared_as_wholes(run):
    swapped = fp.Network(
        K=2, populations=dict(reversed(CLOCK.populations.items())), matrix=np.flip(CLOCK.matrix)
    )
    assert fp.compare(run, fp.simulate(swapped, TIMES, **SMALL)).consistent
    one = fp.evolve(fp.Model(K=2, gamma=1), TIMES, tol=1e-6)
    for K, consistent in (2, True), (2.2, False):
        split = fp.simulate(mixture(1, 2).replace(K=K), TIMES, N=2000, replicas=16)
        with pytest.warns(UserWarning, match="only Z_m of the whole"):
            assert fp.compare(one, split).consistent is consistent


def test_jumps_too_rare_to_show_in_the_scatter_raise_no_alarm():
    model, initial, times = CASES["rare Cauchy jumps"]
    exact = fp.evolve(model, times, initial=initial, tol=1e-6)
    runs = (
        fp.simulate(model, times, initial=initial, N=500, replicas=8, seed=s) for s in range(20)
    )
    results = [fp.compare(exact, particles) for particles in runs]
    unallowed = [
        abs(each.difference / each.standard_error).max() > each.threshold for each in results
    ]
    assert np.mean(unallowed) > 0.5
    assert all(each.consistent for each in results)


def test_a_small_population_is_given_enough_oscillators_or_refused():
    network = mixture(1, 99)
    comparison = fp.compare(network, [1], N=2000, replicas=8)
    assert comparison.ensemble.population_N.tolist() == [100, 1980]
    with pytest.raises(ValueError, match="'p0' has 20 oscillators"):
        fp.compare(comparison.run, fp.simulate(network, [1], N=2000, replicas=8))


def test_the_command_and_its_files_show_each_population(cli, run):
    run.save("pde.h5")
    fp.simulate(CLOCK, TIMES, **SMALL).save("particles.h5")
    data = cli.json("compare pde.h5 particles.h5 --out both.h5 --plot both.png")
    assert (data["consistent"], data["warnings"]) == (True, [])
    assert data["populations"]["core"]["N"] == 1600
    assert {"R", "core.R", "shell.psi", "shell.Re c[2,1]"} <= set(data["quantity"])
    assert "shell.psi" in cli("compare pde.h5 particles.h5").stdout
    assert Path("both.png").stat().st_size > 10_000
    with xarray.open_dataset("both.h5") as file:
        assert file.population_rotation.sel(population="shell").size == 16
