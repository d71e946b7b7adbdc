import numpy as np
import pytest

import fpsolver as fp


def gaps(limit, drifts, **parameters):
    models = [fp.Model(gamma=2 * drift, sigma=2, **parameters) for drift in drifts]
    return np.array([fp.asymptotic_coupling(m, limit) - fp.critical_coupling(m) for m in models])


def test_slow_form_is_right_to_third_order():
    drifts = np.geomspace(0.002, 0.02, 4)
    errors = abs(gaps("slow", drifts))
    assert np.polyfit(np.log(drifts), np.log(errors), 1)[0] == pytest.approx(3, abs=0.1)
    assert errors.max() < 1e-6


@pytest.mark.parametrize("D", [0, 0.01])
def test_fast_form_lacks_the_next_term(D):
    drifts = np.array([100.0, 300.0])
    assert gaps("fast", drifts, D=D) == pytest.approx(2 * (2 / drifts + D) / drifts**2, rel=1e-3)


@pytest.mark.parametrize(
    ("model", "limit", "message"),
    [
        ({"gamma": 0}, "fast", "gamma > 0"),
        ({"gamma": 1, "D": 1}, "slow", "D = 0"),
        ({"gamma": 1, "coupling": fp.Coupling(lags=[1])}, "slow", "plain sine"),
        ({"gamma": 1}, "medium", "limit must be"),
    ],
)
def test_forms_that_do_not_apply_are_refused(model, limit, message):
    with pytest.raises(ValueError, match=message):
        fp.asymptotic_coupling(fp.Model(**model), limit)
