"""Output that does not go to a UTF-8 terminal."""

import threading

import pytest
from click.testing import CliRunner

from fpsolver.cli import output
from fpsolver.cli.main import main

LINES = [
    "evolve -K 2 --gamma 1 --t-end 1",
    "spectrum -K 2 --gamma 1",
    "compare -K 2 --gamma 1 --t-end 1 -N 200",
    "--help",
    *(f"{name} --help" for name in main.commands),
]


@pytest.mark.parametrize("encoding", ["cp1252", "cp437"])
@pytest.mark.parametrize("line", LINES)
def test_any_encoding_gets_the_whole_text(line, encoding):
    full, narrow = (CliRunner(charset=each).invoke(main, line) for each in ("utf-8", encoding))
    assert narrow.exit_code == 0, narrow.output
    assert narrow.stdout.count("\n") == full.stdout.count("\n") > 1
    assert "\\u" not in narrow.stdout


def test_symbols_are_spelt_out_in_a_real_process(python):
    done = python("-m", "fpsolver", "evolve", "--help", PYTHONIOENCODING="koi8-r")
    assert "(K - Kc)/Kc" in " ".join(done.stdout.split())


def test_long_work_off_a_terminal_says_how_far_it_is(monkeypatch):
    lines, written = [], threading.Semaphore(0)
    monkeypatch.setattr(output, "_FIRST_REPORT", 0.01)
    monkeypatch.setattr(
        output.click, "echo", lambda text, err: (lines.append(text), written.release())
    )
    with output.progress_bar("evolve") as progress:
        progress(0.25)
        assert written.acquire(timeout=60) and written.acquire(timeout=60)
    assert lines[-1].startswith("evolve: 25.0% done after")
