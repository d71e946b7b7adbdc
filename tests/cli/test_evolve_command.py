import contextlib
import os
import pty
import signal
import subprocess
import sys

import numpy as np
import pytest
from PIL import Image

import fpsolver as fp
from fpsolver.cli.output import with_error
from validation.transients import EXTENDED_TRANSIENTS, TRANSIENTS

MAIN = "evolve -K 2 --gamma 1 --t-end 20"


def test_the_main_job(cli, tmp_path):
    printed = cli(f"{MAIN} --out run.h5 --plot run.png").stdout
    assert "Kc = 1.163953414" in printed
    assert "modes: n ≤" in printed
    value, error = map(float, printed.split("R(t = 20) = ")[1].split("\n")[0].split("±"))
    assert abs(value - TRANSIENTS[0].Z[-1]) <= error <= 1e-8
    assert fp.load("run.h5").t[-1] == 20
    (tmp_path / "run.png").rename("first.png")
    assert cli("plot run.h5").exit_code == 0
    assert np.array_equal(Image.open("run.png"), Image.open("first.png"))


@pytest.mark.parametrize(
    ("flags", "case"),
    [
        ("-K 2 --gamma 1 --lag 0.5", EXTENDED_TRANSIENTS[0]),
        ("-K 1.5 --gamma 2 -D 0.05 --weights 1,0.4 --lags 0,0.3", EXTENDED_TRANSIENTS[1]),
        (
            "-K 0.4 --gamma 2 --mu 1 --concentration 0 "
            "--forcing strength=1.5,frequency=0.7,start=0.5,stop=2.5",
            EXTENDED_TRANSIENTS[2],
        ),
    ],
    ids=["lag", "harmonics", "pulse"],
)
def test_flags_reach_the_model(cli, flags, case):
    data = cli.json(f"evolve {flags} --times {','.join(map(str, case.t))}")
    assert abs(np.array(data["Z"]) @ [1, 1j] - case.Z).max() <= data["error"]


def test_the_coupling_relative_to_threshold(cli):
    data = cli.json("evolve --reduced-coupling 0.5 --gamma 1 --t-end 0")
    assert data["model"]["K"] == pytest.approx(1.5 * 1.163953413738653)
    assert data["t"] == [0]


def test_a_saved_run_is_continued_under_another_coupling(cli):
    cli("evolve -K 0 --gamma 1 --t-end 2 --in-phase --out first.h5")
    data = cli.json("evolve -K 2 --gamma 1 --t-end 40 --from first.h5")
    assert data["t"][0] == 2
    assert data["R"][0] == pytest.approx(np.exp(-1 - np.exp(-2)), abs=1e-8)
    assert data["R_final"] == pytest.approx(0.8757761209594133, abs=1e-8)


def test_a_film_has_one_frame_per_snapshot(cli):
    assert cli("evolve -K 2 --gamma 1 --t-end 2 --snapshots 3 --animate film.gif").exit_code == 0
    assert Image.open("film.gif").n_frames == 3


@pytest.mark.parametrize(
    ("line", "message"),
    [
        ("evolve -K nan --gamma 1 --t-end 1", "K must be a finite"),
        ("evolve --gamma -1 --t-end 1", "gamma must be zero or positive"),
        ("evolve -K 2 --t-end 1", "--gamma"),
        ("evolve --gamma 1", "--t-end"),
        ("evolve --gamma 1 --times 2,1", "--times must increase"),
        ("evolve --gamma 1 --times ''", "not a list of numbers"),
        (f"{MAIN} --Kr 1", "once"),
        (f"{MAIN} --tol 1e-20", "double precision"),
        (f"{MAIN} --modes 100000,100000", "memory limit"),
        (f"{MAIN} --points 100000000", "memory limit"),
        (f"{MAIN} --forcing 1.5", "write it like"),
        (f"{MAIN} --frequency-spread 2", "Hermite basis cannot"),
        (f"{MAIN} --resume", "--resume needs --out"),
        (f"{MAIN} --from absent.h5", "no such file"),
        ("evolve --out absent.h5 --resume", "no such file"),
        ("evolve --gamma 1 --t-end -1", "before the run starts"),
        ("plot absent.h5", "no such file"),
    ],
)
def test_errors_are_one_message(cli, line, message):
    assert message in cli.error(line)


@pytest.mark.parametrize(
    ("flag", "message"),
    [
        ("--out absent/run.h5", "folder absent does not exist"),
        ("--plot absent/run.png", "folder absent does not exist"),
        ("--out run.png", "not saved as .png"),
        ("--plot run.doc", "end its name in"),
        ("--animate run.mp4", "end its name in .gif"),
        ("--out taken.h5", "--overwrite"),
    ],
)
def test_a_bad_output_is_found_before_the_work(cli, tmp_path, flag, message):
    (tmp_path / "taken.h5").write_text("mine")
    assert message in cli.error(f"evolve -K 2 --gamma 1 --t-end 1e12 {flag}")
    assert (tmp_path / "taken.h5").read_text() == "mine"


def test_long_work_shows_a_bar_on_a_terminal_and_json_stays_clean():
    ours, theirs = pty.openpty()
    # A fixed step, since a state at rest would otherwise cost nothing.
    flags = ["-K2", "--gamma=1", "--t-end=5000", "--dt=0.02", "--json"]
    line = [sys.executable, "-m", "fpsolver", "evolve", *flags]
    subprocess.run(["stty", "cols", "80", "rows", "24"], stdin=theirs, check=True)
    done = subprocess.run(line, stdout=subprocess.PIPE, stderr=theirs, text=True, check=True)
    os.close(theirs)
    assert b"%|" in os.read(ours, 4096)
    os.close(ours)
    assert done.stdout.startswith("{")
    assert done.stdout.count("\n") == 1


def test_a_printed_error_covers_the_rounding_of_its_value():
    assert with_error(0.123456789, 1.04e-4) == "0.12346 ± 1.1e-04"
    assert with_error(0.5, np.nan) == "0.5 (error not estimated)"


def test_from_takes_the_saved_model_as_changed_by_the_flags(cli):
    cli("evolve -K 2 --gamma 1 --sigma 0.5 --mu 3 --weights 1,0.2 --lags 0.1,0 --t-end 1 -o a.h5")
    saved = cli.json("evolve --from a.h5 --t-end 1")["model"]
    assert (saved["K"], saved["sigma"], saved["mu"]) == (2, 0.5, 3)
    changed = cli.json("evolve --from a.h5 --t-end 1 -K 0 --weights 1,0.3")["model"]
    assert changed == saved | {"K": 0, "coupling": {"weights": [1, 0.3], "lags": [0.1, 0]}}


@pytest.mark.parametrize(
    ("line", "column", "rows"),
    [
        ("evolve -K 2 --gamma 1 --times 0,1,1e4", "R", 2),
        ("response -K 3 --gamma 0 --sigma 0 -D 1 --pulse strength=1,stop=1", "shift", 1),
    ],
)
def test_ctrl_c_keeps_the_rows_of_a_table(cli, monkeypatch, line, column, rows):
    @contextlib.contextmanager
    def impatient(_label):
        yield lambda share: signal.raise_signal(signal.SIGINT)

    monkeypatch.setattr(f"fpsolver.cli.{line.split()[0]}.progress_bar", impatient)
    assert "a.csv holds what was done" in cli.error(f"{line} --out a.csv")
    assert np.genfromtxt("a.csv", delimiter=",", names=True)[column].size == rows


def test_kc_and_the_onset_give_one_frequency(cli):
    flags = "--gamma 1 --mu 2 --lag 0.5"
    assert cli.json(f"kc {flags}")["frequency"] == pytest.approx(2 - 0.41688363860282535)


def test_a_network_shows_each_population(cli, pytestconfig, tmp_path):
    line = f"evolve --model {pytestconfig.rootpath}/examples/brain_clock.toml --t-end 30 --tol 1e-4"
    printed = cli(f"{line} --out run.csv --plot run.png --snapshots 2 --animate film.gif").stdout
    data = cli.json(line)
    for name, own in data["populations"].items():
        row = next(row.split() for row in printed.splitlines() if row.split()[:1] == [name])
        assert float(row[1]) == pytest.approx(own["R_final"], abs=2e-4)
        assert f"{name}.R" in (tmp_path / "run.csv").read_text()
    assert list(data["populations"]) == ["core", "shell"]
    assert Image.open("film.gif").n_frames == 2
