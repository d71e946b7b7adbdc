"""Sweeps on real MPI ranks, through mpi4py.futures."""

import json

import pytest

import fpsolver as fp

SCRIPT = """
import fpsolver as fp
from mpi4py import MPI
from mpi4py.futures import MPIPoolExecutor

def task(model):
    return {"rank": MPI.COMM_WORLD.rank, "Kc": fp.critical_coupling(model)}

if __name__ == "__main__":
    with MPIPoolExecutor() as executor:
        over = {"gamma": [1, 2, 3, 4]}
        fp.sweep(task, fp.Model(gamma=1), over=over, executor=executor, out="out.h5")
"""


def test_a_script_with_a_pool_of_ranks(mpiexec, tmp_path):
    (tmp_path / "script.py").write_text(SCRIPT)
    done = mpiexec("-m", "mpi4py.futures", "script.py", ranks=3)
    assert done.returncode == 0, done.stderr
    result = fp.load(tmp_path / "out.h5")
    assert set(result.rank) <= {1, 2}
    assert result.Kc[[0, 3]] == pytest.approx([1.163953413738653, 0.4714121503991327])


@pytest.mark.parametrize("engine", ["native", "dedalus"])
def test_the_command_prints_once_and_writes_one_file(mpiexec, tmp_path, engine):
    line = f"sweep evolve --gamma 1 --over K=1,2 --times 1 --tol 1e-4 --engine {engine} --out a.h5"
    done = mpiexec("-m", "fpsolver", *line.split(), "--json", ranks=3)
    assert done.returncode == 0, done.stderr
    assert json.loads(done.stdout)["R_final"][1] == pytest.approx(0.7086827108, abs=1e-4)
    assert [path.name for path in tmp_path.iterdir()] == ["a.h5"]


def test_an_error_on_the_first_rank_ends_them_all(mpiexec):
    done = mpiexec("-m", "fpsolver", "sweep", "threshold", "--over", "gamma=1,1")
    assert done.returncode != 0
    assert done.stderr.count("no value repeated") == 1
