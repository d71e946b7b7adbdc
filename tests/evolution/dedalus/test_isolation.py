"""Dedalus leaves no trace on its user, and its absence is explained."""

import json

LOGGING = """
import logging, os, sys
logging.basicConfig(level=logging.WARNING, stream=sys.stdout)
del os.environ["OPENBLAS_NUM_THREADS"]
import fpsolver as fp
def settings():
    root = logging.root
    return root.level, list(root.handlers), root.manager.disable, dict(os.environ)
before = settings()
fp.evolve(fp.Model(K=2, gamma=1), [0.1], engine="dedalus", basis="chebyshev", modes=(4, 16))
assert settings() == before
"""
WITHOUT = """
import sys
sys.modules["dedalus"] = None
from fpsolver import *
from fpsolver.cli.main import main
main("evolve --gamma 1 --t-end 1 --engine dedalus".split())
"""


def test_logging_environment_and_files_are_left_alone(d3, python, tmp_path):
    (tmp_path / "snapshots").mkdir()
    (tmp_path / "snapshots" / "snapshots_s1.h5").write_text("mine")
    before = sorted(tmp_path.rglob("*"))
    done = python("-c", LOGGING, OMP_NUM_THREADS="2")
    assert (done.returncode, done.stdout) == (0, ""), done.stderr
    assert sorted(tmp_path.rglob("*")) == before


def test_a_run_is_silent_after_xarray_has_imported_dedalus(d3, python):
    program = (
        "import sys, xarray, fpsolver as fp\n"
        "xarray.backends.list_engines()\n"
        "assert 'dedalus' in sys.modules\n"
        "fp.evolve(fp.Model(K=2, gamma=1), [0.1], engine='dedalus', modes=(4, 4))\n"
        "fp.dedalus_problem(fp.Model(gamma=1), (4, 4)).advance(0.1, 0.1)"
    )
    done = python("-c", program, OMP_NUM_THREADS="1")
    assert (done.returncode, done.stdout, done.stderr) == (0, "", "")


def test_json_is_clean(d3, python):
    line = "evolve -K 2 --gamma 1 --times 1 --tol 1e-4 --engine dedalus --json"
    done = python("-m", "fpsolver", *line.split(), OMP_NUM_THREADS="2")
    data = json.loads(done.stdout)
    assert abs(data["R_final"] - 0.7086827108224614) <= data["error"]


def test_without_dedalus_one_message_gives_the_command(python):
    done = python("-c", WITHOUT)
    assert done.returncode == 1
    assert done.stderr.count("pip install 'fpsolver[dedalus]'") == 1
    assert "Traceback" not in done.stderr


def test_another_series_of_dedalus_is_refused(python, tmp_path):
    (tmp_path / "dedalus.py").write_text("__version__ = '2.2207'")
    done = python("-m", "fpsolver", "evolve", "--gamma", "1", "--t-end", "1", "--engine", "dedalus")
    assert "needs Dedalus 3.0.x, not 2.2207" in done.stderr
