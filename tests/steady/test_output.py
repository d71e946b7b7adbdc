"""Files, figures and the two commands."""

import csv
import dataclasses
from pathlib import Path

import numpy as np
import pytest
import xarray
from matplotlib.figure import Figure

import fpsolver as fp

MODEL = fp.Model(K=0.3, gamma=20, mu=1, coupling=fp.Coupling([1, 1.5], [0.1, 0]))
FOLDED = "--gamma 0 --sigma 0 -D 1 --weights 1,1.5"


@pytest.fixture(scope="module")
def results():
    steady = fp.stationary(MODEL, 1e-6)
    return {
        "steady": steady,
        "spectrum": fp.stability(steady, 2),
        "onset": fp.onset(MODEL),
        "branch": fp.bifurcation(MODEL, 0.12, points=8, tol=1e-6),
        "list": fp.bifurcation(fp.Model(gamma=20), K=[0, 1], stability=False),
    }


@pytest.mark.parametrize("name", ["steady", "spectrum", "onset", "branch", "list"])
def test_results_round_trip_and_draw(results, name, tmp_path):
    result, path = results[name], tmp_path / "result.h5"
    result.save(path)
    loaded = fp.load(path)
    assert repr(loaded) == repr(result)
    for field in dataclasses.fields(result):
        if field.name != "state":
            np.testing.assert_equal(getattr(loaded, field.name), getattr(result, field.name))
    xarray.open_dataset(path, engine="h5netcdf").close()
    ax = Figure().add_subplot()
    assert loaded.plot(ax) is ax
    assert ax.has_data()


def test_a_loaded_state_gives_the_same_eigenvalues(results, tmp_path):
    results["steady"].save(tmp_path / "steady.h5")
    values = fp.stability(fp.load(tmp_path / "steady.h5"), 2).eigenvalues
    assert values == pytest.approx(results["spectrum"].eigenvalues, abs=1e-12)


def test_the_diagram_is_dashed_up_to_the_fold_and_solid_after(results):
    branch = results["branch"]
    lines = [
        line for line in branch.plot(Figure().add_subplot()).lines if len(line.get_xdata()) > 2
    ]
    assert [line.get_linestyle() for line in lines[:2]] == ["--", "-"]
    assert lines[0].get_xdata()[-1] == lines[1].get_xdata()[0] == branch.folds[0]


def test_stationary_as_json(cli):
    data = cli.json("stationary -K 1.2 --gamma 2 --eigenvalues 2 --velocity-at 0,1")
    assert abs(data["R"] - 0.7679451964612815) <= data["error"]
    assert data["stability"]["notes"] == ["rotation", ""]
    assert 0 < data["mean_velocity"][1] < 1


def test_a_saved_state_starts_evolve(cli):
    text = cli("stationary -K 0.04 --gamma 100 --eigenvalues 2 -o s.h5 --plot s.png").stdout
    assert "R = 0.83152907666" in text
    assert "rotation" in text
    assert Path("s.png").stat().st_size > 10_000
    assert cli("evolve -K 0.04 --gamma 100 --from s.h5 --times 30 -o run.h5").exit_code == 0
    assert abs(fp.load("run.h5").R[0] - 0.8315290766639165) < 1e-8


def test_bifurcation_writes_a_table_and_names_the_fold(cli):
    text = cli(f"bifurcation {FOLDED} --points 12 --out b.csv --plot b.png").stdout
    assert "subcritical" in text
    assert "folds at K = 1.894459" in text
    lines = [line for line in Path("b.csv").read_text().splitlines() if line[0] != "#"]
    rows = list(csv.DictReader(lines))
    assert [rows[0]["stability"], rows[-1]["stability"], len(rows)] == ["unstable", "stable", 12]
    assert float(rows[-1]["K"]) == pytest.approx(6)


def test_bifurcation_as_json(cli):
    data = cli.json("bifurcation --gamma 1 -K 1,2 --no-stability")
    assert data["R"] == pytest.approx([0, 0.8757761209594133], abs=1e-10)
    assert data["onset"]["kappa"] == pytest.approx(1.6746828100918199)


def test_an_infinite_kappa_is_valid_json(cli):
    data = cli.json("bifurcation --gamma 0 --sigma 0 -D 1 --weights 1,1 --points 3")
    assert data["onset"]["supercritical"]


@pytest.mark.parametrize(
    ("line", "message"),
    [
        ("stationary -K 2 --gamma 1 --forcing strength=1,stop=2", "evolve"),
        ("stationary -K 5 --gamma 0 --sigma 0 -D 1 --forcing strength=0.3,frequency=2", "evolve"),
        ("stationary -K 2 --gamma 1 --tol -1", "tol"),
        ("bifurcation --gamma 1 --K-max 1", "onset"),
        ("bifurcation --gamma 1 --K-max 3 -K 2", "not both"),
        ("bifurcation --gamma 1 --weights -1", "repels"),
    ],
)
def test_errors_are_one_message(cli, line, message):
    assert message in cli.error(line)
