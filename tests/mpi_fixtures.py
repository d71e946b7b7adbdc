import importlib
import os
import shutil
import subprocess
import sys

import pytest

from validation.local_ranks import LOCAL_RANKS


def _unavailable(reason):
    if os.environ.get("CI") == "true":
        pytest.fail(f"CI may not skip this test: {reason}", pytrace=False)
    pytest.skip(reason)


@pytest.fixture(scope="session")
def d3():
    """Dedalus. A test that needs it is skipped without it, and fails in CI."""
    with pytest.MonkeyPatch.context() as patch:
        for name, value in LOCAL_RANKS.items():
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
        environment = os.environ | LOCAL_RANKS | variables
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
