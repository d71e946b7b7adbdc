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


def test_installer_prints_the_commands_where_it_cannot_run_them(tmp_path):
    (tmp_path / "python").symlink_to(shutil.which("false"))
    for tool in ("cat", "dirname"):
        (tmp_path / tool).symlink_to(shutil.which(tool))
    done = subprocess.run(
        [shutil.which("bash"), ROOT / ".ci" / "install-dedalus", tmp_path / "python"],
        env=os.environ | {"PATH": str(tmp_path)},
        capture_output=True,
        text=True,
    )
    assert done.returncode == 1
    assert "apt-get install libopenmpi-dev" in done.stderr
    assert "pip install --editable '.[dedalus]'" in done.stderr


def test_a_missing_dedalus_is_a_skip_but_fails_in_ci(python, tmp_path):
    (tmp_path / "dedalus.py").write_text("raise ImportError('absent')")
    test = f"{Path(__file__).with_name('test_isolation.py')}::test_json_is_clean"
    arguments = ("-m", "pytest", "-p", "no:cacheprovider", test)
    assert "1 skipped" in python(*arguments, CI="").stdout
    assert "CI may not skip" in python(*arguments, CI="true").stdout
