import csv

import h5py
import numpy as np
import pytest
import xarray

import fpsolver as fp
from fpsolver.storage import hdf5, table


@pytest.fixture(scope="module")
def run():
    pulse = fp.Forcing(1, stop=1)
    model = fp.Model(K=2, gamma=1, coupling=fp.Coupling((1, 0.2), (0.1, 0)), forcing=pulse)
    return fp.evolve(model, [0, 1, 2], snapshots=[0, 2], tol=1e-5)


@pytest.fixture
def path(run, tmp_path):
    run.save(tmp_path / "run.h5")
    return tmp_path / "run.h5"


def test_a_run_comes_back_whole(run, path):
    back = fp.load(path)
    assert (back.model, back.settings, back.error) == (run.model, run.settings, run.error)
    assert np.array_equal(back.moments, run.moments)
    assert np.array_equal(back.snapshots[1].coefficients, run.final.coefficients)
    assert back.final.diagnostics == run.final.diagnostics


@pytest.mark.parametrize("engine", ["netcdf4", "h5netcdf"])
def test_xarray_opens_it_with_labels(run, path, engine):
    with xarray.open_dataset(path, engine=engine) as data:
        assert data.R.sel(t=1).item() == run.R[1]
        assert data.moments_imag.sel(t=2, m=2).item() == run.moments[2, 1].imag
        assert data.attrs["format_version"] == 2
        assert data.attrs["package_version"] == fp.__version__


def test_a_file_is_replaced_only_on_request(run, path):
    with pytest.raises(FileExistsError, match="overwrite"):
        run.final.save(path)
    assert isinstance(fp.load(path), fp.Run)
    run.final.save(path, overwrite=True)
    assert isinstance(fp.load(path), fp.State)


def test_a_write_that_fails_leaves_the_old_file_and_no_litter(run, path, monkeypatch):
    def full_disk(*_):
        raise OSError("No space left on device")

    before = path.read_bytes()
    monkeypatch.setattr(hdf5, "_write_array", full_disk)
    with pytest.raises(OSError, match="No space"):
        run.save(path, overwrite=True)
    assert path.read_bytes() == before
    assert list(path.parent.iterdir()) == [path]


@pytest.mark.parametrize("share", [0.01, 0.5, 0.99])
def test_a_truncated_file(path, share):
    data = path.read_bytes()
    path.write_bytes(data[: int(share * len(data))])
    with pytest.raises(ValueError, match="truncated or damaged"):
        fp.load(path)


def test_a_changed_number_is_noticed(run, path):
    data = bytearray(path.read_bytes())
    data[data.index(run.moments.real.tobytes()) + 3] ^= 1
    path.write_bytes(data)
    with pytest.raises(ValueError, match="truncated or damaged"):
        fp.load(path)


@pytest.mark.parametrize(
    ("attribute", "value", "message"),
    [
        ("format", "other", "not an fpsolver file"),
        ("format_version", 3, "format version 3.*upgrade"),
        ("kind", "future", "unknown kind.*upgrade"),
    ],
)
def test_foreign_and_newer_files(path, attribute, value, message):
    with h5py.File(path, "r+") as file:
        file.attrs[attribute] = value
    with pytest.raises(ValueError, match=message):
        fp.load(path)


def test_a_file_that_claims_too_much_memory(path):
    with h5py.File(path, "r+") as file:
        del file["t"]
        file.create_dataset("t", shape=(10**12,), dtype=float, chunks=True)
    with pytest.raises(ValueError, match="memory limit"):
        fp.load(path)


def test_csv_keeps_every_digit(run, tmp_path):
    run.save(tmp_path / "run.csv")
    columns = np.genfromtxt(tmp_path / "run.csv", delimiter=",", names=True)
    assert np.array_equal(columns["Z2_imag"], run.moments[:, 1].imag)
    assert np.array_equal(columns["R"], run.R)
    with pytest.raises(ValueError, match="not an fpsolver file"):
        fp.load(tmp_path / "run.csv")


def test_text_in_a_table_stays_text(tmp_path):
    table.save({"note": ["=1+1", 'a,"b"\nc'], "x": -1.0}, tmp_path / "t.csv", overwrite=False)
    with (tmp_path / "t.csv").open(newline="") as file:
        assert list(csv.reader(file))[1:] == [["'=1+1", "-1.0"], ['a,"b"\nc', "-1.0"]]
