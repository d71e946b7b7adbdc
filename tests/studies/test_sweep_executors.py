"""Sweeps on threads, on standard pools, and inside other people's workers and launches."""

import multiprocessing
import os
import threading
import warnings
from concurrent.futures import ProcessPoolExecutor, ThreadPoolExecutor

import pytest

import fpsolver as fp
from fpsolver.runtime import ranks

MODEL, KC = fp.Model(gamma=1), 1.163953413738653
SHELL = {"SLURM_PROCID": "0", "SLURM_STEP_NUM_TASKS": "8"}


def test_threads_keep_their_warnings_apart_and_leave_the_users_alone():
    together = threading.Barrier(4, timeout=60)

    def task(model):
        together.wait()
        warnings.warn(f"at {model.K:g}", stacklevel=1)
        together.wait()
        return model.K

    def progress(share):
        warnings.warn("during", stacklevel=1)

    with warnings.catch_warnings(record=True) as seen, ThreadPoolExecutor(4) as pool:
        warnings.simplefilter("always")
        before = warnings.showwarning, [*warnings.filters]
        result = fp.sweep(task, MODEL, over={"K": range(8)}, executor=pool, progress=progress)
        assert (warnings.showwarning, warnings.filters) == before
        warnings.warn("after", stacklevel=1)
    assert result.warning.tolist() == [f"at {K}" for K in range(8)]
    assert [str(each.message) for each in seen] == ["during"] * 8 + ["after"]


def test_a_sweep_inside_a_pool():
    with multiprocessing.get_context("spawn").Pool(1) as pool:
        result = pool.apply(fp.sweep, ("threshold", MODEL), {"over": {"D": [0]}, "workers": 1})
    assert result.Kc == pytest.approx([KC])


def test_a_lambda_on_a_standard_pool_and_a_task_that_cannot_travel():
    lock, over = threading.Lock(), {"K": [1, 2]}
    with ProcessPoolExecutor(1, multiprocessing.get_context("spawn")) as pool:
        result = fp.sweep(lambda model: 2 * model.K, MODEL, over=over, executor=pool)
        assert result.value.tolist() == [2, 4]
        for where in ({"executor": pool}, {"workers": 1}):
            with pytest.raises(ValueError, match="cannot be sent to another process"):
                fp.sweep(lambda model: lock.locked(), MODEL, over=over, **where)


@pytest.mark.parametrize(
    ("variables", "place"),
    [
        ({}, (0, 1)),
        ({"SLURM_TASK_PID": "1", "SLURM_PTY_PORT": "40000"}, (0, 1)),  # srun --pty bash
        ({"SLURM_TASK_PID": "1", "SLURM_STEP_ID": "4294967290"}, (0, 1)),  # salloc
        ({"SLURM_TASK_PID": "own", "SLURM_PTY_PORT": "40000"}, (0, 8)),  # srun, typed there
        ({"SLURM_TASK_PID": "1", "SLURM_STEP_ID": "0"}, (0, 8)),  # srun script.sh
        ({"SLURM_PROCID": "3"}, (3, 8)),
    ],
)
def test_a_slurm_shell_is_no_launch(monkeypatch, variables, place):
    for name, value in (SHELL | variables).items():
        monkeypatch.setenv(name, value.replace("own", str(os.getpid())))
    assert ranks.place() == place


def test_a_slurm_shell_sweeps_on_its_own_workers(cli, monkeypatch):
    for name, value in SHELL.items():
        monkeypatch.setenv(name, value)
    assert cli.json("sweep threshold --over gamma=1 --workers 2")["Kc"] == pytest.approx([KC])


def test_the_workers_of_one_rank_are_not_taken_for_it(mpiexec):
    line = "sweep evolve --gamma 1 --over K=1,2 --times 1 --tol 1e-4 --engine dedalus --workers 2"
    done = mpiexec("-m", "fpsolver", *line.split(), ranks=1)
    assert done.returncode == 0, done.stderr
    assert "0.7086" in done.stdout
    assert "Failed" not in done.stdout


@pytest.mark.parametrize(
    "line",
    [
        "sweep threshold --over gamma=1,2 --out nowhere/x.h5",
        "evolve --gamma 1 --t-end 1 --engine dedalus --plot nowhere/x.png",
        "evolve --t-end 1 --engine=dedalus --from nowhere/x.h5",
    ],
)
def test_a_rank_that_fails_early_ends_the_others_through_mpi(python, tmp_path, line):
    """MPICH waits for ever for a rank that exits before it has started MPI."""
    (tmp_path / "mpi4py").mkdir()
    (tmp_path / "mpi4py" / "__init__.py").touch()
    (tmp_path / "mpi4py" / "MPI.py").write_text(
        "import os, types\n"
        "Is_initialized, Is_finalized = lambda: True, lambda: False\n"
        "COMM_WORLD = types.SimpleNamespace(rank=0, size=2, Abort=lambda code: os._exit(70 + code))"
    )
    done = python("-m", "fpsolver", *line.split(), PMI_RANK="0", PMI_SIZE="2")
    assert (done.returncode, "nowhere" in done.stderr) == (71, True)
