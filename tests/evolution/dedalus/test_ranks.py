"""Real MPI ranks."""

import json
import signal

import numpy as np
import pytest

import fpsolver as fp

COMMAND = ("-m", "fpsolver")
GENERAL = fp.Model(
    K=2,
    gamma=1,
    mu=1,
    D=1.5,
    coupling=fp.Coupling([1, 0.4], [0.2, 0]),
    forcing=fp.Forcing(1, 2, start=0.2, stop=0.4),
)
FLAGS = (
    "-K 2 --gamma 1 --mu 1 -D 1.5 --weights 1,0.4 --lags 0.2,0 --times 0.3,0.6 --tol 1e-5 "
    "--forcing strength=1,frequency=2,start=0.2,stop=0.4"
)
# Four Fourier modes on three ranks leave one with none, and the coupling reaches past the next.
CROWDED = """
import numpy as np
import fpsolver as fp

def results():
    model = fp.Model(K=1, gamma=1, D=1, coupling=fp.Coupling([1, 0.5, 0.3], [0.1, 0.2, 0.3]))
    term = lambda e: e.dphi(e.field(lambda phi, f: 0.1 * f * np.sin(phi)) * e.p)
    for basis in ("hermite", "chebyshev"):
        yield fp.evolve(model, [0.2], engine="dedalus", basis=basis, modes=(3, 12)).Z[0]
        yield fp.dedalus_problem(model, (3, 12), basis=basis, term=term).advance(0.2, 0.1)[0]
    yield fp.evolve(model.replace(sigma=0), [0.2], engine="dedalus", modes=(3, 1)).Z[0]
    light = fp.Forcing(1, 2, stop=0.05, every=0.1, harmonic=2)
    first = fp.Population(gamma=2, D=3, mu=1)
    second = fp.Population(gamma=0, sigma=0, delta=1, forcing=light)
    network = fp.Network(K=1, populations={"a": first, "b": second})
    yield fp.evolve(network, [0.2], engine="dedalus", basis="chebyshev", modes=(3, 12)).Z[0]
    yield fp.evolve(network, [0.2], engine="dedalus", tol=1e-4).Z[0]

assert fp.dedalus_problem(fp.Model(gamma=1), (3, 4)).p.dist.comm.size == 3
shared = list(results())
with fpsolver.runtime.ranks.alone():
    np.testing.assert_allclose(shared, list(results()), rtol=0, atol=1e-11)
"""
FAILING_STEP = """
from fpsolver.runtime import ranks
from fpsolver.cli.main import main
from fpsolver.evolution.dedalus.scheme import ARK5

def fail(*_):
    raise OSError("out of luck")

if ranks.place()[0] == 1:
    ARK5.step = fail
main("evolve -K 2 --gamma 1 --t-end 1 --engine dedalus --modes 4,4".split())
"""
FAILING_START = """
from pathlib import Path
import numpy as np
import fpsolver as fp
from fpsolver.runtime import ranks

rank, model = ranks.place()[0], fp.Model(gamma=1)
initial = fp.Density(lambda phi, f: (1 - 2 * rank) * np.exp(-f * f), normalize=True)
told = []
for changes in ({"initial": initial}, {"model": model.replace(K=rank)}, {"times": [1 + rank]}):
    try:
        fp.evolve(**{"model": model, "times": [1]} | changes, engine="dedalus", basis="chebyshev")
    except ValueError as error:
        told.append(str(error))
Path(f"{rank}.txt").write_text("\\n".join(told))
"""
POOL = """
import fpsolver as fp
from mpi4py.futures import MPIPoolExecutor

def final_R(t):
    return fp.evolve(fp.Model(K=2, gamma=1), [t], engine="dedalus", tol=1e-4).R[0]

if __name__ == "__main__":
    with MPIPoolExecutor() as pool:
        print(pool.submit(final_R, 1).result())
"""
DECLARED = """
from pathlib import Path
import click
from fpsolver.runtime import ranks
from fpsolver.cli.launch import uses_mpi
from fpsolver.cli.main import main

@uses_mpi
@click.command()
def mark():
    Path(f"{ranks.place()[0]}.txt").touch()
    click.echo("marked")

main.add_command(mark)
main(["mark"])
"""


def names(folder):
    return sorted(path.name for path in folder.iterdir())


@pytest.mark.parametrize("basis", ["hermite", "chebyshev"])
def test_two_ranks_give_the_one_rank_result_once(basis, mpiexec, tmp_path):
    line = f"evolve {FLAGS} --engine dedalus --basis {basis} --out run.h5 --json"
    done = mpiexec(*COMMAND, *line.split())
    assert done.returncode == 0, done.stderr
    assert names(tmp_path) == ["run.h5"]
    one = fp.evolve(GENERAL, [0.3, 0.6], tol=1e-5, engine="dedalus", basis=basis)
    two = fp.load(tmp_path / "run.h5")
    assert json.loads(done.stdout)["R_final"] == two.R[-1]
    np.testing.assert_allclose(two.moments, one.moments, rtol=0, atol=1e-11)
    np.testing.assert_allclose(two.final.coefficients, one.final.coefficients, rtol=0, atol=1e-11)


def test_ranks_with_few_modes_or_none(mpiexec):
    done = mpiexec("-m", "mpi4py", "-c", f"import fpsolver.runtime.ranks{CROWDED}", ranks=3)
    assert done.returncode == 0, done.stderr


def test_an_error_on_one_rank_ends_the_command(mpiexec):
    done = mpiexec("-c", FAILING_STEP)
    assert done.returncode != 0
    assert done.stderr.count("out of luck") == 1


def test_arguments_that_fail_or_differ_on_one_rank_raise_on_all(mpiexec, tmp_path):
    assert mpiexec("-c", FAILING_START).returncode == 0
    for rank in (0, 1):
        initial, model, times = (tmp_path / f"{rank}.txt").read_text().splitlines()
        assert "negative" in initial
        assert "differ in its model" in model
        assert "differ in its times" in times


def test_ranks_that_mpi_cannot_see_are_refused(d3, monkeypatch):
    monkeypatch.setenv("PMI_RANK", "0")
    monkeypatch.setenv("PMI_SIZE", "4")
    with pytest.raises(ValueError, match="MPI sees only one"):
        fp.evolve(GENERAL, [1], engine="dedalus")


def test_two_ranks_finish_a_checkpoint_and_write_one_film(mpiexec, tmp_path):
    model, times = fp.Model(K=2, gamma=1, forcing=fp.Forcing(1, stop=0.2)), [0.1, 0.4]
    request = {"engine": "dedalus", "modes": (7, 8), "dt": 0.05, "snapshots": times}
    with pytest.raises(fp.Interrupted):
        fp.evolve(
            model,
            times,
            checkpoint=tmp_path / "run.h5",
            progress=lambda _: signal.raise_signal(signal.SIGINT),
            **request,
        )
    done = mpiexec(*COMMAND, "evolve", "--out", "run.h5", "--resume", "--animate", "run.gif")
    assert (done.returncode, "does not use MPI" in done.stderr) == (0, False), done.stderr
    assert names(tmp_path) == ["run.gif", "run.h5"]
    whole = fp.evolve(model, times, **request)
    np.testing.assert_allclose(fp.load(tmp_path / "run.h5").Z, whole.Z, rtol=0, atol=1e-11)


def test_an_error_on_every_rank_is_told_once(mpiexec, tmp_path):
    (tmp_path / "run.h5").write_text("mine")
    done = mpiexec(*COMMAND, *f"evolve {FLAGS} --engine dedalus --out run.h5".split())
    assert done.returncode != 0
    assert done.stderr.count("run.h5 exists") == 1
    assert (tmp_path / "run.h5").read_text() == "mine"


def test_the_native_engine_runs_on_one_rank(mpiexec, tmp_path):
    done = mpiexec(*COMMAND, *f"evolve {FLAGS} --out run.h5".split())
    assert done.returncode == 0, done.stderr
    assert done.stdout.count("Wrote run.h5") == done.stderr.count("does not use MPI") == 1
    assert names(tmp_path) == ["run.h5"]


def test_independent_ranks_each_run_their_command(mpiexec):
    done = mpiexec(*COMMAND, "kc", "--gamma", "1", FPSOLVER_INDEPENDENT_RANKS="1")
    assert done.stdout.count("1.16395341373") == 2


def test_a_command_that_declares_mpi_runs_on_every_rank(mpiexec, tmp_path):
    assert mpiexec("-c", DECLARED).stdout == "marked\n"
    assert names(tmp_path) == ["0.txt", "1.txt"]


def test_a_worker_of_a_pool_does_not_wait_for_other_ranks(mpiexec, tmp_path):
    (tmp_path / "pool.py").write_text(POOL)
    done = mpiexec("-m", "mpi4py.futures", "pool.py")
    assert float(done.stdout) == pytest.approx(0.7086827108224614, abs=1e-4), done.stderr


@pytest.mark.parametrize(
    "variables",
    [{"PMI_RANK": "1", "PMI_SIZE": "4"}, {"SLURM_PROCID": "3", "SLURM_STEP_NUM_TASKS": "4"}],
)
def test_other_launchers_are_recognised(variables, cli, monkeypatch):
    for name, value in variables.items():
        monkeypatch.setenv(name, value)
    result = cli("kc --gamma 1")
    assert (result.exit_code, result.output) == (0, "")
