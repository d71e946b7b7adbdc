"""The notebooks run, show what their text says, and are stored with their output."""

import re
from pathlib import Path

import nbformat
import pytest
from nbclient import NotebookClient

NOTEBOOKS = sorted((Path(__file__).parents[1] / "notebooks").glob("*.ipynb"))
# Each runs in its notebook's kernel, after the last cell.
STATEMENTS = {
    "1_continuum_limit": """
assert abs(steady.R - 0.8757761209594) < 1e-9
assert abs(onset.K - 1.1639534137387) < 1e-9 and abs(onset.kappa - 1.6746828100918) < 1e-9
assert abs(population.R[0] - run.R).max() < 10 / np.sqrt(population.N)
assert (np.diff(thresholds.Kc) < 0).all()
""",
    "2_spectrum": """
assert abs(growth - 0.5357180892696) < 1e-9
assert abs(np.log(run.R[10] / run.R[0]) / run.t[10] - growth) < 1e-4
assert abs(plain.real.max() + 10) > 1
""",
    "3_cross_validation": """
assert comparison.consistent and not wrong.consistent
assert abs(late.R[-1] - steady.R) < 1e-8
assert abs(particles.R - steady.R) < 4 * particles.standard_error < 0.01
assert abs(squares.mean() / fp.fluctuation(ensemble.model) - 1) < 0.3
""",
    "4_circadian_culture": """
assert culture.K < Kc and (np.diff(dark.R[DAY:]) < 0).all()
timely, untimely = (run.R[hours == 9 * DAY] / dark.R[hours == 9 * DAY] for run in lit.values())
assert timely > 1.5 and untimely < 0.5
fresh, faded = (abs(curve.shift).max() / culture.mu for curve in curves.values())
assert 2 < fresh < 5 and faded > 9
assert all(fit.intervals[name][0] < true < fit.intervals[name][1] for name, true in truth.items())
assert fit.intervals["K"][0] == 0 and np.ptp(fit.intervals["period"]) < 0.2
""",
    "5_jet_lag": """
assert abs(home.Z[1] - home.Z[0]) < 1e-5
for hours, (run, shifts) in trips.items():
    assert recovery[hours]["shell"] - recovery[hours]["core"] in (1, 2)
    assert abs(shifts["shell"][-1] - hours) < 0.1
    assert all(own.R.min() < own.R[0] for own in run.populations.values())
assert recovery[-8]["shell"] < recovery[8]["shell"]
""",
}

each_notebook = pytest.mark.parametrize("path", NOTEBOOKS, ids=lambda path: path.stem)


def code_cells(notebook):
    return [cell for cell in notebook.cells if cell.cell_type == "code"]


def shown(cell):
    """What kinds of output a cell has. Warnings and errors count."""
    return {out.get("name") or tuple(sorted(out.get("data", ["error"]))) for out in cell.outputs}


def test_every_notebook_is_checked():
    assert [path.stem for path in NOTEBOOKS] == list(STATEMENTS)


@each_notebook
def test_runs_and_bears_out_its_text(path, tmp_path, monkeypatch):
    monkeypatch.delenv("MPLBACKEND")  # so that the kernel draws into the notebook
    monkeypatch.setenv("IPYTHONDIR", str(tmp_path))
    stored, fresh = nbformat.read(path, 4), nbformat.read(path, 4)
    fresh.cells.append(nbformat.v4.new_code_cell(STATEMENTS[path.stem]))
    NotebookClient(fresh, timeout=600, resources={"metadata": {"path": tmp_path}}).execute()
    for old, new in zip(code_cells(stored), code_cells(fresh)[:-1], strict=True):
        # A first import may report that it builds a cache.
        assert shown(new) - {"stderr"} == shown(old), old.source
        assert not any("Warning" in out.get("text", "") for out in new.outputs), new.outputs


@each_notebook
def test_is_stored_fit_to_read(path):
    notebook = nbformat.read(path, 4)
    nbformat.validate(notebook)
    cells = code_cells(notebook)
    assert [cell.execution_count for cell in cells] == list(range(1, len(cells) + 1))
    assert all(cell.outputs for cell in cells)
    assert path.stat().st_size < 300_000
    for cell in notebook.cells:
        printed = "".join(out.get("text", "") for out in cell.get("outputs", []))
        assert not re.search(r"(?<![\w.])/\w+/|[A-Z]:\\", printed), "a local path"
        for link in re.findall(r"\]\((\.\./[^)#]+)", cell.source):
            assert (path.parent / link).exists()
