import csv
from pathlib import Path

import numpy as np
import pytest
from scipy.optimize import brentq, minimize_scalar

import fpsolver as fp
from fpsolver.dynamics.survey import Survey
from tests.dynamics import ott_antonsen as exact


@pytest.fixture(scope="module")
def forced():
    over = {"forcing_frequency": (2, 4), "forcing_strength": (2, 4)}
    return fp.boundaries(exact.forced(), over)


def only(items, kind):
    (item,) = (each for each in items if each.kind == kind)
    return item


def test_the_takens_bogdanov_point_and_the_cusp(forced):
    def least_slope(frequency):
        arguments = {"bounds": (0.6, 0.8), "args": (5, frequency), "options": {"xatol": 1e-11}}
        return minimize_scalar(exact.forced_slope, **arguments)

    frequency = brentq(lambda x: least_slope(x).fun, 3, 4, xtol=1e-14)
    cusp = frequency, exact.forced_strength(least_slope(frequency).x, 5, frequency)
    for kind, true in (
        ("takens-bogdanov", (75 / 28, exact.forced_hopf(5, 75 / 28))),
        ("cusp", cusp),
    ):
        point = only(forced.points, kind)
        assert abs(np.subtract([*point.values.values()], true)).max() <= point.error <= 1e-8


def test_the_curves_of_the_forced_model(forced):
    hopf, fold = (only(forced.curves, kind) for kind in ("hopf", "fold"))
    frequency, strength = hopf.values.values()
    assert np.all(abs(strength - exact.forced_hopf(5, frequency)) <= 2 * hopf.error)
    assert (frequency.max(), hopf.frequency.min()) == (4, 0)
    for (frequency, strength), error in zip(fold.coordinates, fold.error, strict=True):
        if frequency < 3.54:
            assert abs(exact.forced_folds(5, frequency) - strength).min() <= 2 * error <= 2e-8
    assert (forced.complete, forced.remarks) == (True, ())


def test_the_thresholds_of_two_peaks_meet_at_a_takens_bogdanov_point(monkeypatch):
    # The synchronised states take nine tenths of the time, and add nothing to the thresholds.
    monkeypatch.setattr(Survey, "_follow", lambda *_: None)
    monkeypatch.setattr(Survey, "_search", lambda *_: None)
    monkeypatch.setattr("fpsolver.dynamics.boundaries._LINES", (0.987, 0.017))
    result = fp.boundaries(exact.two_peaks, {"K": (3.9, 4.02), "offset": (0.96, 1.2)})
    thresholds = [curve for curve in result.curves if curve.kind == "threshold"]
    assert len(thresholds) == 2
    for curve in thresholds:
        K, offset = curve.values.values()
        true = 4 if abs(curve.frequency).max() > 0.1 else 2 * (offset**2 + 1)
        assert np.all(abs(K - true) <= 6 * curve.error)
    point = only(result.points, "takens-bogdanov")
    assert abs(np.subtract([*point.values.values()], (4, 1))).max() <= point.error <= 1e-8


def test_boundaries_are_saved_and_loaded(forced, tmp_path):
    forced.save(tmp_path / "forced.h5")
    forced.save(tmp_path / "forced.csv")
    loaded = fp.load(tmp_path / "forced.h5")
    assert (repr(loaded), loaded.points) == (repr(forced), forced.points)
    rows = list(csv.DictReader((tmp_path / "forced.csv").read_text().splitlines()))
    assert float(rows[0]["forcing_strength"]) == loaded.curves[0].values["forcing_strength"][0]


def test_the_command(cli):
    flags = "boundaries --gamma 0 --sigma 0 --over K=0:2.1"
    (curve,) = cli.json(f"{flags} --over delta=1:2 --plot b.png")["curves"]
    assert curve["values"]["K"] == pytest.approx(2 * np.array(curve["values"]["delta"]), abs=1e-12)
    assert Path("b.png").exists()
    assert "two different parameters" in cli.error(f"{flags} --delta 1")


def test_one_parameter_is_refused():
    with pytest.raises(ValueError, match="two parameters"):
        fp.boundaries(exact.forced(), {"K": (0, 1)})
