"""Several populations, a Lorentzian spread, and forcings that repeat or act on a harmonic."""

import numpy as np
import pytest

import fpsolver as fp
from fpsolver.equation import terms
from fpsolver.equation.operator import Operator
from validation.references import NETWORK_TRANSIENTS

pytestmark = pytest.mark.usefixtures("d3")
BASES = ["hermite", "chebyshev"]
CYCLE = fp.Forcing(0.8, 1.3, 0.4, start=0.1, stop=0.25, every=0.3, harmonic=3)
NETWORK = fp.Network(
    K=1.5,
    populations={
        "core": fp.Population(gamma=2, mu=0.8, D=0.5, share=2, forcing=[CYCLE]),
        "shell": fp.Population(gamma=0, sigma=0, mu=-0.4, delta=0.7),
    },
    matrix=[[0.9, 0.4], [0.7, -0.3]],
    coupling=[[fp.Coupling(), fp.Coupling((1, 0.4), (0.3, -1))], [fp.Coupling(lags=(0.5,))] * 2],
)
STARTS = {"core": fp.VonMises(1, 0.5), "shell": fp.VonMises(0.5, -1)}


def test_the_dedalus_form_is_the_operator():
    modes, random = [terms.Modes(7, 6), terms.Modes(7, 1)], np.random.default_rng(0)
    operator = Operator(NETWORK, modes)
    x = random.normal(size=operator.size) / 10
    parts = [
        fp.State(model=member, t=0.5, coefficients=u * terms.quarter_turns(u.shape[1]))
        for member, u in zip(NETWORK.members, operator.unpack(x), strict=True)
    ]
    problem = fp.dedalus_problem(
        NETWORK, (7, 6), initial=dict(zip(NETWORK.names, parts, strict=True))
    )
    system = problem.populations["core"].solver.timestepper.system
    system.write(system.inverse(system.M)(system.F(0.5) - system.L @ system.read()))
    rates = [p.coefficients / terms.quarter_turns(p.modes.size) for p in problem.state().parts]
    assert CYCLE.is_on(0.5)
    assert operator.pack(rates) == pytest.approx(operator.rate(x, 0.5), abs=1e-13)


@pytest.mark.parametrize("number", range(len(NETWORK_TRANSIENTS)))
def test_reference_is_met_within_the_stated_error(number):
    """Each case on one basis, in turn. The validation has all of them on both."""
    case, method = NETWORK_TRANSIENTS[number], {"engine": "dedalus", "basis": BASES[number % 2]}
    run = fp.evolve(case.model, case.t[:1], initial=case.initial, tol=1e-5, **method)
    Z = np.transpose([own.Z for own in run.populations.values()])
    assert abs(Z - case.Z[:1]).max() <= run.error <= 1e-5


@pytest.mark.parametrize("basis", BASES)
def test_cycles_and_harmonics_agree_with_the_native_engine(basis):
    network, times = NETWORK.replace(**{"core.mu": 1e3 + 0.8, "shell.mu": 1e3}), [0.2, 0.45, 0.8]
    network = network.replace(forcing_frequency=3e3 + 1)
    truth = fp.evolve(network, times, initial=STARTS, tol=1e-9)
    run = fp.evolve(network, times, initial=STARTS, tol=1e-5, engine="dedalus", basis=basis)
    assert abs(run.population_moments - truth.population_moments).max() <= run.error <= 1e-5
    assert run.final.populations["shell"].modes.size == 1 < run.final.populations["core"].modes.size


@pytest.mark.parametrize("basis", BASES)
def test_a_term_that_reads_another_population_equals_an_entry_of_the_matrix(basis, d3):
    def feeling_the_shell(core):
        shell = core.populations["shell"]
        X, Y = (
            d3.Integrate(shell.field(lambda phi, f, g=g: g(phi)) * shell.p)
            for g in (np.cos, np.sin)
        )
        cos, sin = (core.field(lambda phi, f, g=g: g(phi)) for g in (np.cos, np.sin))
        return -core.dphi(1.5 * 0.4 * (Y * cos - X * sin) * core.p)

    network = NETWORK.replace(coupling=fp.Coupling(), forcing=())
    deaf = network.replace(matrix=[[0.9, 0], [0.7, -0.3]])
    problem = fp.dedalus_problem(
        deaf, (12, 36), initial=STARTS, basis=basis, term={"core": feeling_the_shell}
    )
    shell = problem.populations["shell"]
    handler = shell.solver.evaluator.add_dictionary_handler(iter=3)
    handler.add_task(d3.Integrate(shell.field(lambda phi, f: np.cos(phi)) * shell.p), name="X")
    truth = fp.evolve(network, [0.15, 0.2], initial=STARTS)
    assert problem.advance(0.2, dt=0.05) == pytest.approx(truth.Z[1], abs=1e-6)
    assert (
        pytest.approx(truth.populations["core"].Z[1], abs=1e-6)
        == problem.state().populations["core"].Z
    )
    assert handler["X"]["g"].item() == pytest.approx(truth.populations["shell"].Z[0].real, abs=1e-6)


def test_a_network_says_where_its_populations_are():
    problem = fp.dedalus_problem(NETWORK, (4, 4))
    with pytest.raises(AttributeError, match=r"populations\['core'\].p"):
        _ = problem.p
    with pytest.raises(ValueError, match="cannot step them together"):
        _ = problem.populations["core"].ivp
    with pytest.raises(ValueError, match="Did you mean 'core'"):
        fp.dedalus_problem(NETWORK, (4, 4), term={"cor": lambda problem: 0})
    with pytest.raises(ValueError, match="its own population's p"):
        fp.dedalus_problem(NETWORK, (4, 4), term={"core": lambda own: own.populations["shell"].p})
