import fcntl
import os
import shutil
import signal
import subprocess
import sys
import time
from concurrent.futures import ThreadPoolExecutor
from pathlib import Path

import numpy as np
import pytest

import fpsolver as fp

MODEL = fp.Model(gamma=1)
SCRIPT = """
import fcntl, os, time, fpsolver as fp

def task(model):
    with open("calls", "a") as file:
        fcntl.flock(file, fcntl.LOCK_EX)  # which shows that this worker is alive
        print(int(model.K), file=file, flush=True)
        while model.K == 5 and os.path.exists("stall"):
            time.sleep(0.05)
    return model.K ** 2

fp.sweep(task, fp.Model(gamma=1), over={"K": range(8)}, out="out.h5", workers=1)
"""


def locked(path):
    with path.open() as file:
        try:
            fcntl.flock(file, fcntl.LOCK_EX | fcntl.LOCK_NB)
        except BlockingIOError:
            return True
    return False


def test_after_kill_9_the_same_script_goes_on(tmp_path):
    calls, line = tmp_path / "calls", [sys.executable, "-c", SCRIPT]
    calls.touch()
    (tmp_path / "stall").touch()
    process = subprocess.Popen(line, cwd=tmp_path, stderr=subprocess.DEVNULL)
    while calls.read_text().count("\n") < 6 and process.poll() is None:
        time.sleep(0.05)
    second = subprocess.run(line, cwd=tmp_path, capture_output=True, text=True)
    assert locked(calls)
    os.kill(process.pid, signal.SIGKILL)
    process.wait()
    assert "another sweep is writing" in second.stderr
    deadline = time.monotonic() + 60
    while locked(calls) and time.monotonic() < deadline:
        time.sleep(0.1)
    assert not locked(calls)
    (tmp_path / "stall").unlink()
    for _ in range(2):  # the last finds nothing left to do
        subprocess.run(line, cwd=tmp_path, check=True)
    assert calls.read_text().split() == list("012345567")
    assert fp.load(tmp_path / "out.h5").value.tolist() == [K**2 for K in range(8)]
    assert sorted(path.name for path in tmp_path.iterdir()) == ["calls", "out.h5"]


@pytest.fixture
def stopped(tmp_path):
    """The arguments of a sweep that Ctrl-C stopped after two of its four points."""

    def press_ctrl_c(share):
        if share == 0.5:
            raise KeyboardInterrupt

    with ThreadPoolExecutor(1) as executor:
        arguments = {"task": "threshold", "model": MODEL, "over": {"gamma": [1, 2, 3, 4]}}
        arguments |= {"executor": executor, "out": tmp_path / "out.h5"}
        with pytest.raises(fp.Interrupted, match="2 of 4") as caught:
            fp.sweep(**arguments, progress=press_ctrl_c)
        assert caught.value.partial.failed.sum() == 2
        yield arguments


@pytest.mark.parametrize("overwrite", [False, True])
def test_ctrl_c_keeps_the_finished_points(stopped, overwrite):
    shares = []
    result = fp.sweep(**stopped, progress=shares.append, overwrite=overwrite)
    assert shares == [0.75, 1]
    assert result.Kc[[0, 3]] == pytest.approx([1.163953413738653, 0.4714121503991327])


@pytest.mark.parametrize(
    "change",
    [{"model": MODEL.replace(D=1)}, {"over": {"gamma": [5, 6]}}, {"method": "matrix"}],
    ids=str,
)
def test_points_of_another_sweep_are_neither_used_nor_lost(stopped, change):
    with pytest.raises(ValueError, match="differs in its"):
        fp.sweep(**stopped | change)
    shares = []
    fp.sweep(**stopped, progress=shares.append)
    assert len(shares) == 2
    with pytest.raises(FileExistsError):
        fp.sweep(**stopped | change)
    assert not fp.sweep(**stopped | change, overwrite=True).failed.any()


def test_a_function_that_was_edited_is_another_task(tmp_path):
    arguments = {"over": {"K": [1]}, "out": tmp_path / "out.h5", "executor": ThreadPoolExecutor(1)}
    fp.sweep(lambda model: 2 * model.K, MODEL, **arguments)
    with pytest.raises(FileExistsError):
        fp.sweep(lambda model: 3 * model.K, MODEL, **arguments)


def test_a_foreign_file_in_the_journals_place_is_left_alone(tmp_path):
    (tmp_path / "out.h5.partial").write_text("my notes " * 100)
    with pytest.raises(ValueError, match="move it away"):
        fp.sweep("threshold", MODEL, over={"D": [0]}, out=tmp_path / "out.h5", overwrite=True)
    assert (tmp_path / "out.h5.partial").read_text() == "my notes " * 100


def test_the_command(cli):
    line = "sweep threshold --over gamma=0.01:100:3:log --over D=0,-1"
    data = cli.json(f"{line} --out kc.h5 --plot kc.png")
    assert np.array(data["Kc"])[:, 0] == pytest.approx([1.59152298251, 1.16395341374, 0.0199980003])
    assert data["Kc"][0][1] is None
    printed = cli(f"{line} --out kc.h5").stdout
    assert "1.163953414" in printed
    assert "Failed at 3 of 6 points: ValueError: D must be zero or positive" in printed


@pytest.mark.parametrize(
    ("line", "message"),
    [
        ("threshold --over gamma=0:1:5:log", "write it like"),
        ("threshold --over gamma=1:2", "write it like"),
        ("threshold --over gamma=1:2:1000000000000", "1 to 250,000"),
        ("threshold --over g=1", "is none of"),
        ("threshold --over D=1", "--gamma"),
        ("threshold --over gamma=1 --over gamma=2", "twice"),
        ("threshold --over gamma=1 --gamma 2", "give it once"),
        ("threshold --over gamma=1 --replicas 2", "replicas"),
        ("threshold --over gamma=-1", "every point failed"),
        ("evolve --over gamma=1", "--t-end"),
        ("stationary --over gamma=1,2 --Kr 1", "--over reduced_coupling"),
        ("stationary --over gamma=1,2 --over K=1,2 --over D=0,1 --plot a.png", "one or two"),
        ("stationary --over gamma=1 --out absent/a.h5", "does not exist"),
    ],
)
def test_errors_of_the_command(cli, line, message):
    assert message in cli.error(f"sweep {line}")


def test_a_sweep_that_version_1_began_goes_on(tmp_path):
    shutil.copy(Path(__file__).parent / "format_1" / "kc.h5.partial", tmp_path)
    shares, request = [], {"over": {"gamma": [1, 2]}, "workers": 1, "out": tmp_path / "kc.h5"}
    result = fp.sweep("threshold", fp.Model(gamma=1), **request, progress=shares.append)
    assert shares == [1.0]
    assert result.Kc[0] == pytest.approx(1.163953413738653)
