"""What importing and starting fpsolver may and may not do. Each test needs a fresh interpreter."""

import os
import shutil
import subprocess
import sys
from pathlib import Path

import pytest

import fpsolver as fp


def python(code, **options):
    done = subprocess.run([sys.executable, "-c", code], capture_output=True, text=True, **options)
    assert done.returncode == 0, done.stderr
    return done.stdout


@pytest.mark.parametrize("line", ["--help", "evolve --help", "kc --gamma 1"])
def test_quick_commands_load_neither_numba_nor_matplotlib(line):
    loaded = python(
        "import sys; from fpsolver.cli.main import main\n"
        f"main({line.split()}, standalone_mode=False); print(*sys.modules)"
    ).split()
    assert "click" in loaded
    assert not {"numba", "matplotlib", "h5py", "dedalus", "mpi4py"} & set(loaded)


def test_loading_every_public_name_has_no_side_effects():
    printed = python(
        "import logging, os, signal, sys, threading, warnings\n"
        "def world():\n"
        "    root = logging.getLogger()\n"
        "    return (dict(os.environ), root.level, [*root.handlers], threading.active_count(),\n"
        "            signal.getsignal(signal.SIGINT))\n"
        "before = world()\n"
        "from fpsolver import *\n"
        "print(world() == before, {'matplotlib', 'dedalus', 'mpi4py'} & set(sys.modules))"
    )
    assert printed == "True set()\n"


def test_drawing_leaves_matplotlibs_settings_alone(tmp_path):
    printed = python(
        "import sys, matplotlib; from fpsolver.cli.main import main\n"
        "before = dict(matplotlib.rcParams)\n"
        "main('evolve -K 2 --gamma 1 --t-end 1 --plot a.png'.split(), standalone_mode=False)\n"
        "print(before == dict(matplotlib.rcParams))",
        cwd=tmp_path,
    )
    assert printed.endswith("True\n")


def test_a_second_process_compiles_nothing():
    fp.evolve(fp.Model(gamma=1), [1])
    printed = python(
        "import fpsolver as fp; fp.evolve(fp.Model(K=2, gamma=1), [1])\n"
        "from fpsolver.evolution.native.march import march\n"
        "print(len(march.stats.cache_hits), len(march.stats.cache_misses))"
    )
    assert printed == "1 0\n"


def test_it_runs_where_no_cache_can_be_written(tmp_path):
    """Files stand where the cache folders would go, which stops even the superuser."""
    package = tmp_path / "fpsolver"
    shutil.copytree(Path(fp.__file__).parent, package, ignore=shutil.ignore_patterns("__pycache__"))
    for folder in {path.parent for path in package.rglob("*.py")}:
        (folder / "__pycache__").touch()
    blocked = str(package / "__pycache__")
    environment = os.environ | dict.fromkeys(["HOME", "XDG_CACHE_HOME", "NUMBA_CACHE_DIR"], blocked)
    printed = python(
        "import fpsolver as fp; print(fp.__file__, fp.evolve(fp.Model(K=2, gamma=1), [1]).R[0])",
        cwd=tmp_path,
        env=environment,
    ).split()
    assert Path(printed[0]).parent == package
    assert float(printed[1]) == pytest.approx(0.7086827108224614, abs=1e-8)


def test_a_kernel_is_compiled_again_when_a_file_that_it_uses_changes(tmp_path):
    package = tmp_path / "fpsolver"
    shutil.copytree(Path(fp.__file__).parent, package, ignore=shutil.ignore_patterns("__pycache__"))
    (package / "middle.py").write_text("from fpsolver.constant import VALUE")
    (package / "outer.py").write_text(
        "from fpsolver.middle import VALUE\n"
        "from fpsolver.runtime.compilation import kernel\n"
        "@kernel\n"
        "def value(): return VALUE\n"
    )
    for value in (1, 22):
        (package / "constant.py").write_text(f"VALUE = {value}")
        printed = python("from fpsolver.outer import value; print(value())", cwd=tmp_path)
        assert int(printed) == value
