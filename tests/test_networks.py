"""Networks as data: their checks, their parameters by name, and their files."""

import pickle

import numpy as np
import pytest
import xarray

import fpsolver as fp
from fpsolver.model import forcing_edges
from fpsolver.model.initial import per_population

ONE = fp.Population(gamma=1)
LIGHT = fp.Forcing(0.3, start=6, stop=18, every=24)
NETWORK = fp.Network(
    K=2,
    populations={
        "E/I $x^{$": fp.Population(gamma=0.7, mu=0.3, share=2, forcing=(LIGHT,)),
        "=shell": fp.Population(gamma=2, delta=0.1, share=3),
    },
    coupling=[[fp.Coupling(lags=0.4), fp.Coupling()], [fp.Coupling((1, 0.2)), fp.Coupling()]],
)
FIRST, SECOND = NETWORK.names


@pytest.mark.parametrize(
    ("make", "message"),
    [
        (lambda: NETWORK.replace(matrix=[[1, 2]]), r"shape \(1, 2\).*2 rows of 2"),
        (lambda: NETWORK.replace(matrix=[[1, 2], [3]]), "2 rows of 2"),
        (lambda: NETWORK.replace(coupling=[fp.Coupling()] * 2), "2 rows of 2"),
        (lambda: fp.Network(populations=[("a", ONE), ("a", ONE)]), "'a' is repeated"),
        (lambda: fp.Network(populations={str(a): ONE for a in range(257)}), "limit of 256"),
        (lambda: fp.Population(gamma=1, share=-1), "share must be zero or positive"),
        (lambda: NETWORK.replace(**{"shel.mu": 1}), "Did you mean '=shell'"),
        (lambda: NETWORK.replace(gama=1), "Did you mean 'gamma'"),
        (lambda: NETWORK.replace(**{"=shell.forcing_strength": 1}), "exactly one"),
        (lambda: fp.Forcing(1, start=6, stop=31, every=24), "longer than every"),
        (lambda: fp.Forcing(1, every=24), "give a stop"),
        (lambda: per_population({FIRST: fp.InPhase()}, NETWORK), "no start for .*'=shell'"),
        (lambda: per_population({"shell": fp.InPhase()}, NETWORK), "Did you mean '=shell'"),
    ],
)
def test_bad_input_is_named(make, message):
    with pytest.raises(ValueError, match=message):
        make()


def test_without_a_matrix_every_row_is_the_shares():
    assert NETWORK.gains[0] == pytest.approx(np.array([[0.8 * np.exp(-0.4j), 1.2], [0.8, 1.2]]))
    assert NETWORK.gains[1] == pytest.approx(np.array([[0, 0], [0.16, 0]]))


def test_a_populations_own_value_wins():
    changed = NETWORK.replace(**{"=shell.D": 2, "D": 1, "forcing_frequency": 3})
    assert [each.D for each in changed.populations.values()] == [1, 2]
    assert [drive.frequency for drive in changed.drives] == [3]


def test_a_network_is_a_frozen_value():
    assert pickle.loads(pickle.dumps(NETWORK)) in {NETWORK}
    assert NETWORK.replace(populations=dict(reversed(NETWORK.populations.items()))) != NETWORK
    with pytest.raises(TypeError, match="frozen"):
        NETWORK.populations["more"] = ONE


def test_a_window_is_on_from_each_switch_exactly():
    drive = fp.Forcing(1, start=0.1, stop=0.2, every=0.3)
    edges = np.array(forcing_edges(fp.Model(gamma=1, forcing=drive), 0, 300))
    assert drive.is_on(edges).tolist() == [True, False] * 1000
    assert drive.is_on(np.nextafter(edges, 0)).tolist() == [False, True] * 1000


def test_a_run_keeps_its_populations_in_files_and_figures(tmp_path, cli):
    run = fp.evolve(NETWORK, [1, 2], tol=1e-5)
    run.save("run.h5")
    again = fp.load("run.h5")
    assert again.model == NETWORK
    assert pytest.approx(run.populations[SECOND].Z[-1]) == again.final.populations[SECOND].Z
    assert pytest.approx(0.4 * run.populations[FIRST].Z + 0.6 * run.populations[SECOND].Z) == run.Z
    with xarray.open_dataset("run.h5", engine="h5netcdf") as data:
        assert data.population_R.sel(population=FIRST).values == pytest.approx(
            run.populations[FIRST].R
        )
    run.save("run.csv")
    assert "'=shell.R" in (tmp_path / "run.csv").read_text()
    run.final.save("state.h5")
    assert [cli(f"plot {name}.h5").exit_code for name in ("run", "state")] == [0, 0]


def test_a_sweep_over_one_populations_parameter(cli):
    name, options = f"{FIRST}.mu", {"times": [1], "tol": 1e-5}
    fp.sweep("evolve", NETWORK, over={name: [0, 1]}, workers=1, out="s.h5", **options)
    result, run = fp.load("s.h5"), fp.evolve(NETWORK.replace(**{name: 1}), **options)
    assert result[name].tolist() == [0, 1]
    assert result[f"{SECOND}.R_final"][1] == pytest.approx(run.populations[SECOND].R[-1])
    assert cli("plot s.h5").exit_code == 0
    result.save("s.csv")
