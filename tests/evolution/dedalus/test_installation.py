import os
import re
import shutil
import subprocess
import tomllib
from pathlib import Path

ROOT = Path(__file__).parents[3]


def test_conda_environment_lists_what_pyproject_does():
    project = tomllib.loads((ROOT / "pyproject.toml").read_text(encoding="utf-8"))["project"]
    extras = [name for group in project["optional-dependencies"].values() for name in group]
    wanted = [f"python{project['requires-python']}", "pip", *project["dependencies"], *extras]
    text = (ROOT / "environment.yml").read_text(encoding="utf-8").partition("\ndependencies:")[2]
    listed = re.findall(r"^ +- (\w\S*(?<!:))$", text, re.MULTILINE)
    assert set(listed) == {name.lower() for name in wanted if not name.startswith("fpsolver")}


def install(folder, *tools):
    """Runs the installer with no programs but ``tools`` and those in ``folder``."""
    for tool in ("cat", "dirname", *tools):
        (folder / tool).symlink_to(shutil.which(tool))
    return subprocess.run(
        [shutil.which("bash"), ROOT / ".ci" / "install-dedalus", folder / "python"],
        env=os.environ | {"PATH": str(folder)},
        stdout=subprocess.PIPE,
        stderr=subprocess.STDOUT,
        text=True,
    )


def test_installer_prints_the_commands_where_it_cannot_run_them(tmp_path):
    (tmp_path / "python").symlink_to(shutil.which("false"))
    done = install(tmp_path)
    assert done.returncode == 1
    assert "apt-get install libopenmpi-dev" in done.stdout
    assert "pip install --editable '.[dedalus]'" in done.stdout


def test_installer_says_so_before_it_installs_mpi_and_fftw(tmp_path):
    stand_ins = {"id": "echo 0", "apt-get": 'echo "ran apt-get $*" >&2', "python": "exit 1"}
    for name, body in stand_ins.items():
        (tmp_path / name).write_text(f"#!/bin/sh\n{body}\n")
        (tmp_path / name).chmod(0o755)
    told = install(tmp_path, "env").stdout
    assert told.index("Installing with apt-get") < told.index("ran apt-get install")
    assert "-y libopenmpi-dev openmpi-bin libfftw3-dev libfftw3-mpi-dev" in told


def test_a_missing_dedalus_is_a_skip_but_fails_in_ci(python, tmp_path):
    (tmp_path / "dedalus.py").write_text("raise ImportError('absent')")
    test = f"{Path(__file__).with_name('test_isolation.py')}::test_json_is_clean"
    arguments = ("-m", "pytest", "-p", "no:cacheprovider", test)
    assert "1 skipped" in python(*arguments, CI="").stdout
    assert "CI may not skip" in python(*arguments, CI="true").stdout
