"""Times with units, times one rounding apart, and the limit on work."""

import datetime

import numpy as np
import pytest
import xarray

import fpsolver as fp
from fpsolver import checks

MODEL, HOUR = fp.Model(K=2, gamma=1), np.timedelta64(1, "h")


class Quantity(np.ndarray):
    """As astropy's and pint's look from outside."""

    unit, to = "min", None


@pytest.mark.parametrize(
    "times",
    [
        HOUR,
        [HOUR],
        [0.5, np.timedelta64(60, "m")],
        np.array([60], "timedelta64[m]"),
        np.array([HOUR], object),
        np.array(["2020-01-01"], "datetime64[D]"),
        [datetime.timedelta(hours=1)],
        [datetime.date(2020, 1, 1)],
        xarray.DataArray([HOUR]),
        np.ones(1).view(Quantity),
    ],
)
def test_a_time_with_a_unit_is_refused(times):
    for call in (
        lambda: fp.evolve(MODEL, times),
        lambda: fp.evolve(MODEL, [100], snapshots=times),
        lambda: fp.simulate(MODEL, times, N=10),
        lambda: fp.sweep("evolve", MODEL, over={"K": [1]}, times=times),
    ):
        with pytest.raises(ValueError, match=r"unit, which would be lost|must list the times"):
            call()


def test_so_is_any_other_argument_with_one():
    for call in (
        lambda: fp.Forcing(1, stop=HOUR),
        lambda: fp.Forcing(1, stop=1, every=np.array(24 * HOUR)),
        lambda: fp.evolve(MODEL, [1], dt=HOUR),
    ):
        with pytest.raises(ValueError, match="unit, which would be lost"):
            call()


def test_masked_times_are_refused():
    with pytest.raises(ValueError, match="masked"):
        fp.evolve(MODEL, np.ma.masked_greater([1.0, 2.0], 1.5))


def test_times_one_rounding_apart_are_the_same():
    assert checks.increasing_times("times", [0.3, 1], 3 * 0.1)[0] == 3 * 0.1
    assert checks.increasing_times("times", [1], -np.inf)[0] == 1
    assert checks.snapped(np.arange(4) * 0.1, np.array([0.15, 0.3])).tolist() == [0, 0.1, 0.2, 0.3]
    with pytest.raises(ValueError, match="before the run starts"):
        checks.increasing_times("times", [0.3 - 1e-12], 0.3)


def test_the_limit_on_work_can_be_raised(monkeypatch):
    with pytest.raises(ValueError, match=r"about 48 hours, past the limit on work of 24 hours"):
        checks.within_work(48 * 3600, "this", "do less")
    monkeypatch.setenv(checks.WORK_LIMIT_VARIABLE, "100")
    checks.within_work(48 * 3600, "this", "do less")
    with pytest.raises(ValueError, match="for ever"):
        checks.within_work(np.nan, "this", "do less")
