import json

import pytest
from click.testing import CliRunner
from hypothesis import settings

from fpsolver.cli.main import main

pytest_plugins = ["tests.mpi_fixtures"]

settings.register_profile("seeded", derandomize=True, deadline=None, max_examples=40, database=None)
settings.load_profile("seeded")


@pytest.fixture(autouse=True)
def _environment(monkeypatch, pytestconfig):
    """No windows, and this checkout for child processes wherever they start."""
    monkeypatch.setenv("MPLBACKEND", "Agg")
    monkeypatch.setenv("PYTHONPATH", str(pytestconfig.rootpath))


class CommandLine:
    """Runs fpsolver in this process. An exception that would be a traceback fails the test."""

    def __call__(self, line):
        return CliRunner().invoke(main, line, catch_exceptions=False)

    def json(self, line):
        result = self(f"{line} --json")
        assert result.exit_code == 0, result.output
        return json.loads(result.stdout)

    def error(self, line):
        result = self(line)
        assert result.exit_code != 0
        assert result.stdout == ""
        return result.stderr


@pytest.fixture
def cli(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    return CommandLine()
