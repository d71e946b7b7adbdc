"""Both bases against values from a separate implementation, and against the native engine."""

import numpy as np
import pytest

import fpsolver as fp

pytestmark = pytest.mark.usefixtures("d3")
BASES = ["hermite", "chebyshev"]

# fmt: off
SYNCHRONISING = [
    0.7086827108224614, 0.8125134502177291, 0.8537801926114793, 0.8684561371295098,
    0.8733778822209572, 0.8749943038028395, 0.8755216456750449, 0.875693331118711,
    0.8757491905734444, 0.8757673613040191, 0.8757732717481516, 0.8757751942147982,
    0.8757758195236554, 0.8757760229135592, 0.8757760890687448, 0.8757761105865652,
    0.8757761175855121, 0.875776119862009, 0.8757761206024689, 0.8757761208433122,
]
# The model, the von Mises concentration, the times and Z, which is good to 2e-12.
REFERENCES = {
    "synchronising": (fp.Model(K=2, gamma=1), 1, range(1, 21), SYNCHRONISING),
    "rotating and noisy": (
        fp.Model(K=0.5, gamma=2, mu=3, D=0.1), 4, [0.5, 2, 7.3],
        [0.056600639632740014 + 0.7981493887398041j, 0.49122743085296683 - 0.14295022375623673j,
         -0.10667776498516021 + 0.00975054395448727j],
    ),
    "lag": (
        fp.Model(K=2, gamma=1, coupling=fp.Coupling([1], [0.5])), 1, [1, 5, 10],
        [0.5379466869082232 - 0.36767423366025415j, -0.7470886527905892 + 0.2526582787419169j,
         0.5126935447534761 - 0.6081873481704271j],
    ),
    "second harmonic": (
        fp.Model(K=1.5, gamma=2, D=0.05, coupling=fp.Coupling([1, 0.4], [0, 0.3])), 1, [1, 5, 10],
        [0.632202903797921 - 0.013875240049003361j, 0.841150523804384 - 0.24510760939534676j,
         0.6676544440074653 - 0.6078837130680435j],
    ),
    "pulse": (
        fp.Model(K=0.4, gamma=2, mu=1, forcing=fp.Forcing(1.5, 0.7, start=0.5, stop=2.5)), 0,
        [1, 3, 6],
        [0.2605788861784193 + 0.2536102906354018j, -0.5795432036001338 + 0.4934755775756037j,
         0.2281065016586449 - 0.25831281467813944j],
    ),
}
# fmt: on


@pytest.mark.parametrize("basis", BASES)
@pytest.mark.parametrize("name", REFERENCES)
def test_reference_is_met_within_the_stated_error(name, basis):
    model, concentration, times, Z = REFERENCES[name]
    initial = fp.VonMises(concentration)
    run = fp.evolve(model, times, initial=initial, tol=1e-6, engine="dedalus", basis=basis)
    assert abs(run.Z - Z).max() <= run.error <= 1e-6
    assert run.final.diagnostics.mass == pytest.approx(1, abs=1e-12)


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
    "stiff": (fp.Model(K=0.04, gamma=100), 100, fp.VonMises(1, frequency_mean=1)),
    "identical": (fp.Model(K=3, gamma=1, sigma=0, mu=2, D=0.5), 3, fp.VonMises(1)),
    "repulsive, in phase": (fp.Model(K=-2, gamma=1, D=0.1), 1, fp.InPhase(1)),
    "three harmonics": (fp.Model(K=1, gamma=2, D=0.3, coupling=THREE_HARMONICS), 1, fp.VonMises(2)),
    "two drives": (fp.Model(K=1, gamma=2, mu=2, D=0.3, forcing=TWO_DRIVES), 1, fp.VonMises(0)),
    "small seed": (fp.Model(K=6, gamma=3, D=1), 9, fp.VonMises(1e-6)),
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
    assert abs(run.Z[0] - SYNCHRONISING[0] * np.exp(1000j)) <= run.error <= 1e-6
