"""Files of format version 1, which every release must open whole. They are never written again."""

from pathlib import Path

import h5py
import numpy as np
import pytest
import xarray
from matplotlib.figure import Figure

import fpsolver as fp

FOLDER = Path(__file__).parent / "format_1"
R_AT_1, R_STEADY, GROWTH, KAPPA = 0.7086827108, 0.8757761210, 0.5357180893, 1.6746828101
# For each kind: something to read, what it is known to be, and how closely the file has it.
KNOWN = {
    "run": (lambda run: run.Z[1], 0.6322029038 - 0.01387524j, 1e-2),
    "state": (lambda state: state.R, R_AT_1, 1e-3),
    "chebyshev_state": (lambda state: state.R, R_AT_1, 1e-3),
    "spectrum": (lambda found: found.check.eigenvalues[0], GROWTH, 1e-9),
    "eigenvalue_branches": (lambda found: np.nanmax(found.eigenvalues[-1].real), GROWTH, 1e-9),
    "pseudospectrum": (lambda found: found.spectrum.eigenvalues[0], GROWTH, 1e-9),
    "steady": (lambda steady: steady.state.R, 0.7241587176, 1e-9),  # R = I₁(3R)/I₀(3R)
    "branch": (lambda branch: branch.R[-1], R_STEADY, 1e-9),
    "onset": (lambda onset: onset.kappa, KAPPA, 1e-9),
    "ensemble": (lambda runs: np.exp(1j * runs.phi[1]).mean() - runs.Z[1, -1], 0, 1e-12),
    "long_run_order": (lambda limit: limit.R, R_STEADY, 0.01),
    "comparison": (lambda verdict: verdict.consistent * verdict.ensemble.N, 100, 0),
    "response_curve": (lambda curve: curve.R_before, 0.7241587176, 1e-9),
    "sweep": (lambda sweep: sweep.growth_rate[1, 0], GROWTH, 1e-9),
}


def contents(path):
    found = {}

    def visit(name, item):
        for key, value in item.attrs.items():
            if key not in ("format_version", "package_version", "DIMENSION_LIST", "REFERENCE_LIST"):
                found[name, key] = value
        if isinstance(item, h5py.Dataset):
            found[name] = item[()].tolist()

    with h5py.File(path) as file:
        visit("", file)
        file.visititems(visit)
    return found


def test_every_file_is_known():
    assert {path.stem for path in FOLDER.iterdir()} == set(KNOWN)


@pytest.mark.parametrize("kind", KNOWN)
def test_it_opens_whole(kind, tmp_path):
    path, (read, value, tolerance) = FOLDER / f"{kind}.h5", KNOWN[kind]
    result = fp.load(path)
    assert abs(read(result) - value) <= tolerance
    assert result.plot(Figure().add_subplot()).has_data()
    result.save(tmp_path / "again.h5")
    before, after = contents(path), contents(tmp_path / "again.h5")
    assert before.keys() <= after.keys()
    for key in [key for key in before if key[1:] == ("json_attributes",)]:  # may grow
        assert set(before.pop(key).split()) <= set(after[key].split())
    for key, stored in before.items():  # R and psi are computed anew, on another processor
        derived = isinstance(key, str) and key.rpartition("/")[2] in ("R", "psi")
        (np.testing.assert_allclose if derived else np.testing.assert_equal)(after[key], stored)
    for engine in ("netcdf4", "h5netcdf"):
        with xarray.open_dataset(path, engine=engine) as data:
            assert data.load().attrs["kind"] == kind
            assert not any(name.startswith("phony") for name in data.dims)
