import csv

import numpy as np
import pytest
import xarray
from matplotlib.figure import Figure

import fpsolver as fp
from fpsolver.spectra.spectrum import ROTATION, rightmost_first, verdict


@pytest.fixture
def synchronised():
    return fp.Spectrum(
        model=fp.Model(K=1.2, gamma=2),
        eigenvalues=np.array([1e-12, -0.47, -2 + 1j, -2 - 1j]),
        errors=np.array([1e-10, 1e-9, 0.1, 0.1]),
        resolved=np.array([True, True, False, False]),
        notes=[ROTATION, "", "", ""],
        about="synchronised state",
        stable=True,
        remarks=("One remark.",),
    )


@pytest.mark.parametrize(
    ("values", "errors", "resolved", "expected"),
    [
        ([1e-12, -1], [1e-13, 1e-9], [True, True], True),
        ([0, -1], [0, 0.5], [True, False], True),
        ([0, 1e-3], [0, 1e-9], [True, True], False),
        ([0, 1e-3], [0, 1e-9], [True, False], None),
        ([0, -1e-10], [0, 1e-9], [True, True], None),
        ([0, -1], [0, np.nan], [True, False], None),
    ],
)
def test_verdict_leaves_out_symmetries_and_admits_doubt(values, errors, resolved, expected):
    assert verdict(values, errors, resolved, [ROTATION, ""]) is expected


def test_order():
    values = np.array([-2 - 1j, 0.5, -2 + 1j])
    assert values[rightmost_first(values)].tolist() == [0.5, -2 + 1j, -2 - 1j]


def test_repr_skips_the_neutral_value(synchronised):
    assert "synchronised state stable, leading -0.47" in repr(synchronised)


def test_files(synchronised, tmp_path):
    synchronised.save(tmp_path / "s.h5")
    loaded = fp.load(tmp_path / "s.h5")
    for name, value in vars(synchronised).items():
        np.testing.assert_equal(getattr(loaded, name), value)
    with xarray.open_dataset(tmp_path / "s.h5", engine="h5netcdf") as data:
        assert data.eigenvalues_imag.values.tolist() == [0, 0, 1, -1]
    synchronised.save(tmp_path / "s.csv")
    rows = list(csv.DictReader((tmp_path / "s.csv").read_text().splitlines()))
    assert (rows[0]["note"], rows[1]["eigenvalue_real"]) == ("rotation", "-0.47")


def test_plot_marks_what_is_special(synchronised):
    ax = synchronised.plot(Figure().add_subplot())
    labels = [text.get_text() for text in ax.get_legend().get_texts()]
    assert labels == ["eigenvalues", "not resolved", "rotation"]
