"""The predicted N·E[R²] below threshold."""

import numpy as np
import pytest

import fpsolver as fp
from fpsolver.particles.averages import time_average

REFERENCES = [(fp.Model(K=0.6, gamma=1), 2.4006068), (fp.Model(K=0.35, gamma=4), 4.04480809)]


def lagged(lag):
    return fp.Coupling(lags=(lag,))


@pytest.mark.parametrize(("model", "expected"), REFERENCES)
def test_references(model, expected):
    assert fp.fluctuation(model) == pytest.approx(expected, abs=1e-7)


@pytest.mark.parametrize("K", [0, 0.3, 0.99999, -2, -1e6])
@pytest.mark.parametrize("lag", [0, 1.5])
def test_identical_oscillators_have_a_closed_form(K, lag):
    model = fp.Model(K=K, gamma=1, sigma=0, D=0.5, coupling=lagged(lag))
    assert fp.fluctuation(model) == pytest.approx(1 / (1 - K * np.cos(lag)), rel=1e-8)


def test_units_and_fast_drift():
    assert fp.fluctuation(fp.Model(K=-3, gamma=1e8)) == pytest.approx(
        1 / (1 + 1.5e8), rel=1e-7, abs=0
    )
    hours = fp.Model(K=0.6 * 0.012, gamma=0.012, sigma=0.012, mu=0.26)
    assert fp.fluctuation(hours) == pytest.approx(2.4006068, abs=1e-7)
    assert fp.fluctuation(fp.Model(K=1e-3, gamma=1e3)) == pytest.approx(2, rel=1e-5)


@pytest.mark.parametrize(
    "model",
    [
        *(model for model, _ in REFERENCES),
        fp.Model(K=-2, gamma=0.5),
        fp.Model(K=0.7, gamma=1, coupling=fp.Coupling((1, 0.4), (0.8, 0))),
    ],
)
def test_simulation_matches(model):
    N = 1500
    ensemble = fp.simulate(model, np.arange(40, 400), N=N, replicas=8, initial=fp.VonMises(0))
    average = time_average(N * ensemble.R**2)
    assert average.standard_error < 0.07 * average.mean
    assert average.mean == pytest.approx(fp.fluctuation(model), abs=3 * average.standard_error)


@pytest.mark.parametrize(
    ("model", "message"),
    [
        (fp.Model(K=1.164, gamma=1), "past the threshold 1.16395"),
        (fp.Model(K=-2, gamma=1, coupling=fp.Coupling((-1,))), "past the threshold -1.16395"),
        (fp.Model(K=0.5, gamma=1, coupling=fp.Coupling((1, 10))), "past the threshold"),
        (fp.Model(gamma=1, forcing=[fp.Forcing(1)]), "forcing"),
    ],
)
def test_it_has_no_meaning_unless_incoherence_is_stable(model, message):
    with pytest.raises(ValueError, match=message):
        fp.fluctuation(model)
