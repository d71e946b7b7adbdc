import importlib
import os
import shutil
import subprocess
import sys
from pathlib import Path

import pytest

ROOT = Path(__file__).parents[3]
# Open MPI as root, with more ranks than free cores, and talking within this machine alone.
OPEN_MPI = {
    "OMPI_ALLOW_RUN_AS_ROOT": "1",
    "OMPI_ALLOW_RUN_AS_ROOT_CONFIRM": "1",
    "OMPI_MCA_btl": "self,vader",
    "OMPI_MCA_ess_singleton_isolated": "1",
    "OMPI_MCA_hwloc_base_binding_policy": "none",
    "OMPI_MCA_mpi_yield_when_idle": "1",
    "OMPI_MCA_oob_tcp_if_include": "lo0" if sys.platform == "darwin" else "lo",
    "OMPI_MCA_rmaps_base_oversubscribe": "1",
    "PRTE_MCA_rmaps_default_mapping_policy": ":oversubscribe",
}


def _unavailable(reason):
    if os.environ.get("CI") == "true":
        pytest.fail(f"CI may not skip this test: {reason}", pytrace=False)
    pytest.skip(reason)


@pytest.fixture(scope="session")
def d3():
    """Dedalus. A test that needs it is skipped without it, and fails in CI."""
    with pytest.MonkeyPatch.context() as patch:
        for name, value in OPEN_MPI.items():
            patch.setenv(name, value)
        try:
            return importlib.import_module("fpsolver.evolution.dedalus.library").d3
        except ImportError:
            pass
    return _unavailable("Dedalus is not installed; `make dedalus` builds it")


@pytest.fixture
def python(tmp_path):
    """Runs a new interpreter in the test's folder. A hang fails the test."""

    def run(*arguments, launcher=(), **variables):
        threads = {"OMP_NUM_THREADS": "1", "OPENBLAS_NUM_THREADS": "1"}
        environment = os.environ | OPEN_MPI | threads | {"PYTHONPATH": str(ROOT)} | variables
        command = [*launcher, sys.executable, *arguments]
        pipes = {"stdin": subprocess.DEVNULL, "stdout": subprocess.PIPE, "stderr": subprocess.PIPE}
        with subprocess.Popen(command, cwd=tmp_path, env=environment, text=True, **pipes) as child:
            try:
                out, err = child.communicate(timeout=240)
            finally:
                child.terminate()  # which, unlike a kill, mpiexec passes on to its ranks
        return subprocess.CompletedProcess(command, child.returncode, out, err)

    return run


@pytest.fixture
def mpiexec(d3, python):
    """Like ``python``, on real MPI ranks."""
    if not shutil.which("mpiexec"):
        _unavailable("mpiexec is not installed")

    def run(*arguments, ranks=2, **variables):
        return python(*arguments, launcher=("mpiexec", "-n", str(ranks)), **variables)

    return run
