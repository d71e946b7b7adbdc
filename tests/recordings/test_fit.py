"""``fit`` as a user meets it: arguments, the result, its files and figures, and the command."""

import csv
import math
from pathlib import Path

import numpy as np
import pytest
import xarray
from matplotlib.figure import Figure

import fpsolver as fp
from fpsolver.recordings import fit as module
from fpsolver.recordings.summary import bounded

T = np.arange(0, 120, 1.0)
NAMES = ["=WT $x^$", "=WT $x^$", "slow", "empty"]


def light(period, seed=0):
    rhythm = np.exp(-((0.015 * T) ** 2) / 2) * np.cos(2 * np.pi * T / period)
    return 3 + rhythm + 0.02 * np.random.default_rng(seed).standard_normal(T.size)


VALUES = np.column_stack([light(24), light(24, 1), light(27, 2), np.full(T.size, np.nan)])
PLATE = fp.Recording(t=T, values=VALUES, names=NAMES)


@pytest.fixture(scope="module")
def plate():
    return fp.fit(PLATE, workers=1)


def test_a_row_for_each_trace(plate):
    assert plate.table["name"].tolist() == list(PLATE.names)
    assert plate.table["period"] == pytest.approx([24, 24, 27, np.nan], abs=0.1, nan_ok=True)
    assert plate["slow"].model.mu == pytest.approx(2 * np.pi / 27, rel=3e-3)
    assert plate[-1].model is None
    assert plate.values["period"] == pytest.approx(24, abs=0.1)
    assert np.nanstd(plate["slow"].observed - plate["slow"].fitted) == pytest.approx(0.02, rel=0.3)
    assert plate.table["spread_hours"][0] == pytest.approx(0.015 * 24**2 / (2 * np.pi), rel=0.2)
    with pytest.raises(KeyError, match="choose from"):
        plate["fast"]


def test_processes_give_the_same_rows(plate):
    shares = []
    spread = fp.fit(PLATE, workers=2, progress=shares.append)
    assert spread.estimate == pytest.approx(plate.estimate, nan_ok=True)
    assert shares == [0.25, 0.5, 0.75, 1]


def test_a_well_that_breaks_the_fit_does_not_stop_the_plate_but_ctrl_c_does(monkeypatch):
    failures = iter([np.linalg.LinAlgError("singular")] * 5 + [KeyboardInterrupt()])

    def fail(*arguments):
        raise next(failures)

    monkeypatch.setattr(module, "fit_dishes", fail)
    assert fp.fit(PLATE, workers=1).row_notes == (["The fit broke down (singular)."],) * 4
    with pytest.raises(fp.Interrupted, match="after 1 of 4") as stop:
        fp.fit(PLATE, workers=1)
    assert stop.value.partial.row_notes[1] == ["The fit was interrupted."]


def test_the_summary_says_what_is_open_and_what_is_assumed(plate):
    for fit in (plate, plate[0]):
        text = " ".join(str(fit).split())
        assert text.isascii() and repr(fit).isascii()
        assert "Coupling K, as a share of Kc at most 0." in text
        assert "not because each cell's own rhythm damps" in text
        assert "--kind cells" in text


@pytest.mark.parametrize(
    ("triple", "text"),
    [
        ((24.123, 23.988, 24.251), "24.12 (23.98 to 24.26)"),
        ((0.1, 0, 0.871), "at most 0.88"),
        ((5, 1.29, math.inf), "at least 1.2"),
        ((5, 0, math.inf), "undetermined"),
        ((0, 0, 0), "0 (fixed)"),
    ],
)
def test_a_bound_hides_the_value_and_is_rounded_outwards(triple, text):
    assert bounded(np.array(triple)) == text


def test_files(plate, tmp_path):
    for number, fit in enumerate((plate, plate["empty"])):
        fit.save(tmp_path / f"{number}.h5")
        loaded = fp.load(tmp_path / f"{number}.h5")
        assert (str(loaded), loaded.model, loaded.intervals) == (str(fit), fit.model, fit.intervals)
        np.testing.assert_array_equal(loaded.profile_deviance, fit.profile_deviance)
    with xarray.open_dataset(tmp_path / "0.h5", engine="h5netcdf") as data:
        assert data.estimate.sel(row="slow", quantity="period") == plate["slow"].values["period"]
    plate.save(tmp_path / "fit.csv")
    rows = list(csv.DictReader((tmp_path / "fit.csv").read_text(encoding="utf-8").splitlines()))
    assert rows[0]["name"] == "'=WT $x^$"
    assert float(rows[2]["period_low"]) == plate["slow"].intervals["period"][0]


def test_figures(plate):
    def axes():
        return Figure().add_subplot()

    one = plate["slow"]
    assert one.plot(axes()).lines[1].get_ydata() == pytest.approx(one.fitted[:, 0])
    assert one.plot_residuals(axes()).lines[0].get_ydata().std() < 0.03
    x, deviance = one.plot_profile("period", axes()).lines[0].get_data()
    inside = x[deviance <= 3.84]
    assert (inside.min(), inside.max()) == one.intervals["period"]
    plate.plot(axes()).figure.draw_without_rendering()  # a name is no formula


def test_a_jump_draws_a_warning_whose_window_cures_it():
    recording = fp.Recording(t=T, values=light(24) + 2 * (T > 90))
    with pytest.warns(UserWarning, match=r"jumps near 90 h.*window=\(0, 84\)"):
        assert fp.fit(recording).table["jump"] == pytest.approx([90.5])
    cured = fp.fit(recording, window=(0, 84))
    assert cured.notes == () and cured.values["period"] == pytest.approx(24, abs=0.1)


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"kind": "dish"}, "'dishes' or 'cells'"),
        ({"window": 12}, "must be a pair"),
        ({"window": (50, 20)}, "must rise"),
        ({"window": (math.nan, None)}, "finite"),
        ({"window": (100, None)}, "less than two cycles"),
        ({"reset": 500}, "less than two cycles"),
        ({"fixed": {"gama": 0}}, "gamma"),
        ({"fixed": {"K": -1}}, "zero or positive"),
        ({"fixed": {"sigma": 0}}, "identical"),
        ({"fixed": ["K"]}, "by name"),
        ({"replicates": ["a", "b"]}, "each of the 4"),
        ({"replicates": "all", "kind": "cells"}, "for dishes"),
        ({"periods": (1, 2)}, "cannot show a period"),
        ({"periods": (70, 100)}, "check the unit"),
        ({"periods": (5, 50)}, "factor of 4"),
        ({"workers": 0}, "at least 1"),
        ({"progress": True}, "must be a function"),
    ],
)
def test_bad_arguments(options, message):
    with pytest.raises(ValueError, match=message):
        fp.fit(PLATE, **options)


def test_what_is_no_recording_or_too_long():
    with pytest.raises(ValueError, match="read_recording"):
        fp.fit("plate.csv")
    with pytest.raises(ValueError, match="choose a window"):
        fp.fit(fp.Recording(t=np.arange(9000), values=np.ones(9000)))


def test_the_command(cli):
    header = ",".join(["Time (h)", *NAMES, "dark"])
    table = np.column_stack([T, VALUES[:, :3], np.ones((T.size, 2))])
    np.savetxt("plate.csv", table, delimiter=",", header=header, comments="")
    line = "fit plate.csv --replicates names --window 6, --fix K=0 --workers 1"
    data = cli.json(f"{line} --out fit.h5 --plot fit.png")
    assert [row["status"] for row in data["rows"]] == ["rhythmic"] * 2 + ["no rhythm"] * 2
    assert data["rows"][1]["period"] == pytest.approx(27, abs=0.1)
    assert data["intervals"]["K"] == [0, 0] and data["intervals"]["D"] == [0, None]
    assert data["settings"]["window"] == [6, 119]
    assert fp.load("fit.h5").summary() == data["summary"]
    assert Path("fit.png").stat().st_size > 50_000
    assert "no rhythm" in cli("fit plate.csv --traces dark --plot dark.png").stdout
    assert "NAME=VALUE" in cli.error("fit plate.csv --fix K")
    assert "two times" in cli.error("fit plate.csv --window 1,2,3")
