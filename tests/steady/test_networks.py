"""Stationary states of several populations, with a Lorentzian spread, or forced in a harmonic."""

import csv
import pickle
from pathlib import Path

import numpy as np
import pytest
import xarray

import fpsolver as fp
from fpsolver import Coupling, Forcing, Model, Network, Population
from tests.dynamics import ott_antonsen
from validation import plain
from validation.references import NETWORK_STATES

PAIR = {"a": Population(gamma=2, mu=0.2), "b": Population(gamma=0, sigma=0, delta=0.2, share=2)}
NETWORK = Network(
    K=2, populations=PAIR, matrix=[[0.8, 0.3], [0.5, 0.4]], coupling=Coupling([1], [0.3])
)


def lorentzian(**others):
    return Population(gamma=0, sigma=0, delta=0.5, **others)


def each(steady, name="R"):
    return np.array([getattr(own, name) for own in steady.populations.values()])


@pytest.mark.parametrize("case", NETWORK_STATES)
def test_reference_states(case):
    steady = fp.stationary(case.model)
    assert abs(each(steady) - case.R).max() <= steady.error <= 1e-10
    assert np.diff(each(steady, "psi")) == pytest.approx(case.phase_difference, abs=3e-10)
    assert abs(steady.frequency - case.frequency) <= steady.frequency_error
    assert pytest.approx(abs(case.model.shares @ each(steady, "Z")), abs=1e-15) == steady.Z


@pytest.mark.parametrize("K", [2 + 1e-6, 3, 100, 1e4])
def test_the_lorentzian_model(K):
    steady = fp.stationary(Model(K=K, gamma=0, sigma=0, delta=1))
    assert abs(steady.R - np.sqrt((K - 2) / K)) <= steady.error <= 1e-10
    spectrum = fp.stability(steady, 2)
    assert spectrum.eigenvalues == pytest.approx([0, 2 - K], rel=1e-7)
    assert spectrum.stable


@pytest.mark.parametrize(
    "model",
    [
        Model(K=2.5, gamma=0, coupling=Coupling([1], [0.3])),
        Model(K=1.2, gamma=2, D=0.1, coupling=Coupling([1, 0.3])),
    ],
)
def test_splitting_changes_nothing(model):
    part = model.populations["all"]
    split = Network(K=model.K, populations=dict.fromkeys("abc", part), coupling=model.coupling)
    whole, parts = fp.stationary(model, 1e-8), fp.stationary(split, 1e-8)
    assert abs(each(parts, "moments") - whole.moments).max() <= whole.error + parts.error
    assert parts.frequency == pytest.approx(whole.frequency, abs=1e-7)
    assert parts.stable is whole.stable
    assert parts.mean_velocity([0, 2]) == pytest.approx(whole.mean_velocity([0, 2]), abs=1e-5)


def test_the_order_of_the_populations_changes_nothing():
    backwards = NETWORK.replace(
        populations=dict(reversed(PAIR.items())), matrix=np.flip(NETWORK.matrix)
    )
    one, other = fp.stationary(NETWORK), fp.stationary(backwards)
    assert abs(each(one, "Z") - each(other, "Z")[::-1]).max() <= 2e-10
    assert [part.modes.size > 1 for part in one.state.parts] == [True, False]


@pytest.mark.parametrize(
    "model",
    [
        NETWORK,
        Model(K=1, gamma=2, D=0.2, forcing=Forcing(1, 0.4, 0.3, harmonic=2)),
        NETWORK.replace(**{"b.forcing": [Forcing(1.5, -0.3), Forcing(0.2, -0.6, 1, harmonic=2)]}),
    ],
)
def test_the_plain_equation_leaves_the_state_where_it_is(model):
    steady = pickle.loads(pickle.dumps(fp.stationary(model)))
    equation = plain.Equation(model, (14, 14), frame=steady.frequency, absorb=False)
    c = np.zeros(equation.shape, complex)
    for own, part in zip(c, steady.state.parts, strict=True):
        own[:, : part.modes.size] = part.coefficients[: len(own), : own.shape[1]]
    assert steady.R > 0.1
    assert abs(equation.rate(0.0, c.ravel()).reshape(c.shape)[:, :4, :4]).max() < 1e-8
    assert fp.stability(steady, 2).stable


def test_eigenvalues_are_those_of_ott_and_antonsen():
    model = ott_antonsen.two_peaks(4, 0.4)
    steady = fp.stationary(model)
    exact = ott_antonsen.eigenvalues(model, each(steady, "Z"), steady.frequency)
    found = fp.stability(steady, 3).eigenvalues[1:]
    assert abs(found[:, None] - exact).min(axis=1).max() < 1e-6


def test_populations_that_do_not_interact():
    apart = Network(
        K=2,
        populations={"a": lorentzian(), "b": lorentzian()},
        matrix=np.eye(2),
        coupling=Coupling([1], [0.4]),
    )
    steady = fp.stationary(apart)
    assert each(steady) == pytest.approx(np.sqrt(1 - 0.5 / np.cos(0.4)), abs=1e-10)
    assert "history decides the phases" in steady.remarks[0]
    assert fp.stability(steady, 3).notes.tolist() == ["rotation", "rotation", ""]
    with pytest.raises(fp.ConvergenceError, match="rates of their own"):
        fp.stationary(apart.replace(**{"b.mu": 1}))
    deaf = fp.stationary(apart.replace(matrix=[[1, 0], [0, 0]]))
    assert each(deaf) == pytest.approx([steady.R, 0], abs=1e-10)


def test_forcing_that_stands_still_in_no_frame_is_refused():
    for forcing, advice in [
        (Forcing(1, stop=1, every=2), "orbit"),
        ([Forcing(1, 1), Forcing(1, 1, harmonic=2)], "per harmonic"),
    ]:
        with pytest.raises(ValueError, match=advice):
            fp.stationary(NETWORK.replace(forcing=forcing))


def test_each_population_has_its_own_mean_velocity():
    steady = fp.stationary(NETWORK)
    H, Z = NETWORK.gains[0, 1] @ each(steady, "Z"), steady.populations["b"].Z
    assert steady.mean_velocity(0, population="b") == pytest.approx((H * Z.conjugate()).imag)
    assert steady.mean_velocity(1) == steady.mean_velocity(1, population="a")
    with pytest.raises(ValueError, match="population 'c'"):
        steady.mean_velocity(0, population="c")


def test_the_command_and_its_files_give_each_population(cli):
    Path("net.toml").write_text(
        "K = 3\n[populations.core]\ngamma = 2\nmu = 0.1\n[populations.shell]\ngamma = 4\n"
    )
    data = cli.json("stationary --model net.toml --out s.h5 --plot s.png")
    assert "shell" in cli("stationary --model net.toml --near s.h5 --out s.csv").stdout
    R = data["populations"]["core"]["R"]
    (row,) = csv.DictReader(
        line for line in Path("s.csv").read_text().splitlines() if line[0] != "#"
    )
    assert float(row["core.R"]) == pytest.approx(R, abs=2e-10)
    assert pytest.approx(R, abs=1e-9) == fp.load("s.h5").state.populations["core"].R
    with xarray.open_dataset("s.h5", engine="h5netcdf") as file:
        assert file.population_R.sel(population="core") == pytest.approx(R)
