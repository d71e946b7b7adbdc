import numpy as np
import pytest
from scipy.special import ive

import fpsolver as fp

UNIFORM = fp.VonMises(0)


@pytest.mark.parametrize("length", [1e-4, 1e-9])
def test_a_short_pulse_between_outputs_is_a_kick(length):
    """F·length = A maps uniform phases to a Poisson kernel with R = tanh(A/2)."""
    pulse = fp.Forcing(1.2 / length, phase=0.8, start=0.5, stop=0.5 + length)
    run = fp.evolve(fp.Model(gamma=0, sigma=0, D=0.1, forcing=pulse), [0.1, 3], initial=UNIFORM)
    assert run.R[0] == 0
    assert run.Z[1] == pytest.approx(np.tanh(0.6) * np.exp(0.8j - 0.1 * 2.5), abs=length + 1e-6)


def test_steady_forcing_entrains():
    drive = fp.Forcing(1.5, frequency=2, phase=0.3)
    run = fp.evolve(fp.Model(gamma=0, sigma=0, mu=2, D=0.5, forcing=drive), [40], initial=UNIFORM)
    assert abs(run.Z[0] - ive(1, 3) / ive(0, 3) * np.exp(80.3j)) <= run.error


def test_forcings_add_up():
    model, t = fp.Model(K=1, gamma=1), [1, 2, 4]
    parts = (fp.Forcing(1, 0.7, 0, 0.5, 2.5), fp.Forcing(1, 0.7, np.pi / 2, 0.5, 2.5))
    whole = fp.Forcing(np.sqrt(2), 0.7, np.pi / 4, 0.5, 2.5)
    one, other = (fp.evolve(model.replace(forcing=forcing), t) for forcing in (parts, whole))
    assert abs(one.Z - other.Z).max() <= one.error + other.error
    assert abs(one.Z - fp.evolve(model, t).Z).max() > 0.1


def test_a_continued_run_keeps_the_clock_of_the_forcing():
    model = fp.Model(K=1, gamma=1, mu=0.4, forcing=fp.Forcing(1, 0.9, 0.2, start=0.5, stop=3))
    whole = fp.evolve(model, [1.3, 4], snapshots=[1.3], tol=1e-10)
    rest = fp.evolve(model, [4], initial=whole.snapshots[0])
    assert abs(rest.Z[0] - whole.Z[1]) <= rest.error + whole.error
