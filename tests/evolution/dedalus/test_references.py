"""Both bases against values from a separate implementation, and against the native engine."""

import numpy as np
import pytest

import fpsolver as fp
from validation.transients import EXTENDED_TRANSIENTS, TRANSIENTS

pytestmark = pytest.mark.usefixtures("d3")
BASES = ["hermite", "chebyshev"]

REFERENCES = [case for case in TRANSIENTS + EXTENDED_TRANSIENTS if case.model.gamma >= 1]


@pytest.mark.parametrize("basis", BASES)
@pytest.mark.parametrize("case", REFERENCES, ids=lambda case: case.name)
def test_reference_is_met_within_the_stated_error(case, basis):
    method = {"tol": 1e-6, "engine": "dedalus", "basis": basis}
    run = fp.evolve(case.model, case.t, initial=case.initial, **method)
    assert abs(run.Z - case.Z).max() <= run.error <= 1e-6
    assert run.final.diagnostics.mass == pytest.approx(1, abs=1e-14)


def test_three_discretisations_agree_on_the_density():
    model = fp.Model(K=2, gamma=1, mu=0.7, coupling=fp.Coupling([1], [0.3]))
    phi, f = np.linspace(-np.pi, np.pi, 41), np.linspace(-9, 9, 73)
    native = fp.evolve(model, [1], tol=1e-11).final.density(phi, f)
    for basis in BASES:
        state = fp.evolve(model, [1], engine="dedalus", basis=basis).final
        assert abs(state.density(phi, f) - native).max() <= min(state.density_error, 1e-6)


THREE_HARMONICS = fp.Coupling([1, -0.5, 0.3], [0.2, 0, -1])
TWO_DRIVES = (fp.Forcing(0.8, 3, 1), fp.Forcing(40, 0, 2, start=0.5, stop=0.51))
CASES = {
    "slow drift": (fp.Model(K=2.5, gamma=0.1), 3, fp.VonMises(1)),
    "frozen": (fp.Model(K=2, gamma=0), 2, fp.VonMises(1)),
    "stiff": (fp.Model(K=0.004, gamma=1000), 1000, fp.VonMises(1, frequency_mean=1)),
    "identical": (fp.Model(K=3, gamma=1, sigma=0, mu=2, D=0.5), 3, fp.VonMises(1)),
    "repulsive, in phase": (fp.Model(K=-2, gamma=1, D=0.1), 1, fp.InPhase(1)),
    "three harmonics": (fp.Model(K=1, gamma=2, D=0.3, coupling=THREE_HARMONICS), 1, fp.VonMises(2)),
    "two drives": (fp.Model(K=1, gamma=2, mu=2, D=0.3, forcing=TWO_DRIVES), 1, fp.VonMises(0)),
    "small seed": (fp.Model(K=6, gamma=3, D=1), 7, fp.VonMises(1e-5)),
}


@pytest.mark.parametrize("basis", BASES)
@pytest.mark.parametrize("name", CASES)
def test_agrees_with_the_native_engine(name, basis):
    model, end, initial = CASES[name]
    times = np.linspace(0, end, 30)
    truth = fp.evolve(model, times, initial=initial, tol=1e-9)
    run = fp.evolve(model, times, initial=initial, tol=1e-5, engine="dedalus", basis=basis)
    assert abs(run.moments - truth.moments).max() <= run.error <= 1e-5


@pytest.mark.parametrize("basis", BASES)
@pytest.mark.parametrize("rate", [1e-14, 1e11])
def test_units_do_not_matter(rate, basis):
    model = fp.Model(K=2 * rate, gamma=rate, sigma=rate, mu=1000 * rate)
    run = fp.evolve(model, [1 / rate], tol=1e-6, engine="dedalus", basis=basis)
    assert abs(run.Z[0] - TRANSIENTS[0].Z[0] * np.exp(1000j)) <= run.error <= 1e-6
