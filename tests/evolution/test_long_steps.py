"""Long steps cost little, and step over no physics."""

import pickle

import numpy as np
import pytest
from scipy.integrate import solve_ivp
from scipy.optimize import fsolve

import fpsolver as fp
from fpsolver.equation.operator import Operator
from fpsolver.equation.terms import Modes
from fpsolver.evolution.native import kernel, long_steps, rosenbrock
from fpsolver.evolution.native.flow import Flow
from fpsolver.evolution.native.stepper import NativeStepper
from validation import plain

NOISY = {"gamma": 0, "sigma": 0, "D": 1}  # whose threshold is 2, and which needs few modes


@pytest.fixture(autouse=True)
def _eager(monkeypatch):
    """Long steps seldom pay with so few modes as the plain solver can afford. Here they seem to."""
    monkeypatch.setattr(long_steps, "_CALL_COST", 4e-6)


@pytest.fixture
def steppers(monkeypatch):
    made, start = [], NativeStepper.__init__

    def noting(self, *arguments, **options):
        start(self, *arguments, **options)
        made.append(self)

    monkeypatch.setattr(NativeStepper, "__init__", noting)
    return made


def checked(model, t, initial, tol, modes=(24, 1)):
    run = fp.evolve(model, t, initial=initial, tol=tol)
    equation = plain.Equation(model, modes, absorb=False)

    def rate(t, x):
        return equation.rate(t, x.view(complex)).view(float)

    start = equation.start(initial).ravel().view(float)
    x = solve_ivp(rate, (0, t[-1]), start, "LSODA", t, rtol=1e-10, atol=1e-16).y
    Z = x.T.copy().view(complex).reshape(-1, *equation.shape)[:, :, 1, 0]
    assert abs(run._by_population[..., 0] - Z).max() <= run.error <= tol
    return run


def long_stepper(coupling):
    groups = {"a": fp.Population(gamma=0.4, D=0.1, mu=0.3), "b": fp.Population(gamma=0, delta=0.2)}
    model = fp.Network(K=2, populations=groups, matrix=[[1, -0.4], [0.3, 0.5]], coupling=coupling)
    operator = Operator(model, [Modes(9, 5), Modes(15, 4)], frame=0.7)
    x = 0.1 * np.random.default_rng(0).normal(size=operator.size)
    flow = Flow(operator)
    flow._space.write(operator.unpack(x))
    long = long_steps.LongSteps(flow._space, 1e-8, 1.0)
    assert long.begin(0.0, 1.0)
    return operator, x, flow, long


def in_slot(space, slot):
    return [planes[0] + 1j * planes[1] for planes in (space._slot(s, slot) for s in space.shapes)]


COUPLINGS = [fp.Coupling(lags=[0.4]), fp.Coupling([1, -0.4, 0.3], [0.2, 0.5, -1])]


@pytest.mark.parametrize("coupling", COUPLINGS, ids=["complex-linear", "mirrored"])
def test_the_first_stage_solves_with_the_operators_jacobian(coupling):
    operator, x, flow, long = long_stepper(coupling)
    long._factorise(0.0, 1 / (rosenbrock.DIAGONAL * 7))
    rosenbrock.step(flow._space.equation, long._resolvent, 0.0, 7.0, long._changes)
    expected = operator.jacobian(x).inverse(1 / (rosenbrock.DIAGONAL * 7))(operator.rate(x))
    assert abs(operator.pack(in_slot(flow._space, kernel.COUPLED)) - expected).max() < 1e-12


def test_a_long_step_has_order_five():
    errors = []
    for h in (1 / 512, 1 / 1024):
        operator, x, flow, long = long_stepper(COUPLINGS[1])
        long._factorise(0.0, 1 / (rosenbrock.DIAGONAL * h))
        rosenbrock.step(flow._space.equation, long._resolvent, 0.0, h, long._changes)
        after = operator.pack(in_slot(flow._space, kernel.NEW))
        errors.append(abs(after - flow.march(x, np.linspace(0, h, 33))[0]).max())
    assert np.log2(errors[0] / errors[1]) == pytest.approx(6, abs=0.5)


@pytest.mark.parametrize(("gamma", "lag", "end"), [(0, 0, 1e6), (1, 0.3, 1e3), (1, 0, 1e300)])
def test_standing_still_costs_few_steps(steppers, gamma, lag, end):
    model = fp.Model(K=3, gamma=gamma, coupling=fp.Coupling(lags=[lag]))
    run, steady = fp.evolve(model, [end / 2, end], tol=1e-6), fp.stationary(model, tol=1e-11)
    turn = np.exp(0.5j * steady.frequency * end) if lag else 1
    assert abs(run.R - steady.R).max() <= run.error
    assert abs(run.Z[1] - run.Z[0] * turn) <= 2 * run.error
    assert max(stepper.steps for stepper in steppers) < 900


def test_a_slow_instability_of_incoherence_grows(steppers):
    run = checked(
        fp.Model(K=2.04, **NOISY), np.linspace(0, 1200, 25), fp.VonMises(1e-8), 1e-6, (8, 1)
    )
    assert run.R[-1] > 0.19
    assert steppers[-1]._long.tried > 30


def test_a_seed_below_the_tolerance_grows_beside_a_state_at_rest():
    """Two synchronised groups that repel each other, and start all but in step."""
    groups = dict.fromkeys("ab", fp.Population(**NOISY))
    network = fp.Network(K=1, populations=groups, matrix=[[4, -0.05], [-0.05, 4]])
    initial = {"a": fp.VonMises(3), "b": fp.VonMises(3, centre=1e-9)}
    run = checked(network, np.linspace(0, 300, 13), initial, 1e-4, (12, 1))
    assert run.R[4] > 0.8
    assert run.R[-1] < 0.7


def test_an_oscillation_grows_from_a_stationary_state_that_is_unstable():
    """Past the Hopf point of Childs and Strogatz, from a state that errs by about 1e-8."""
    K, F, detuning = 5, 3.3, 3.5
    model = fp.Model(K=K, gamma=0, sigma=0, delta=1, forcing=fp.Forcing(F, detuning))

    def slope(Z):
        H = K * Z + F
        return (-1j * detuning - 1) * Z + (H - np.conj(H) * Z * Z) / 2

    rest = complex(
        *fsolve(lambda x: [(s := slope(complex(*x))).real, s.imag], [0, -0.6], xtol=1e-13)
    )
    start, t = rest + 1e-8, np.linspace(0, 700, 15)
    exact = solve_ivp(
        lambda _, Z: slope(Z), (0, 700), [start], "DOP853", t, rtol=1e-13, atol=1e-15
    ).y[0]
    state = fp.State(
        model=model, t=0, coefficients=start ** np.arange(80)[:, None], density_error=0
    )
    run = fp.evolve(model, t, initial=state, tol=1e-4)
    assert abs(exact - rest).max() > 3e-3
    assert abs(run.Z - exact * np.exp(1j * detuning * t)).max() <= run.error


@pytest.mark.parametrize("concentration", [3e-5, 2e-6])
def test_a_weak_oscillation_keeps_its_phase(concentration):
    """The second group is all but at its threshold, and rings on beside the first."""
    groups = {"a": fp.Population(**NOISY), "b": fp.Population(**NOISY, mu=1.5)}
    network = fp.Network(K=1, populations=groups, matrix=[[4, 0.3], [0, 1.995]])
    initial = {"a": fp.VonMises(3), "b": fp.VonMises(concentration)}
    checked(network, np.linspace(0, 80, 41), initial, 1e-6, (12, 1))


def test_a_weak_drive_at_another_frequency_is_felt_for_ever():
    forcing = (fp.Forcing(0.5), fp.Forcing(3e-6, frequency=2))
    checked(
        fp.Model(K=4, **NOISY, forcing=forcing),
        np.linspace(0, 50, 41),
        fp.VonMises(),
        1e-7,
        (14, 1),
    )


def test_a_late_pulse_is_felt(steppers):
    def model(start):
        return fp.Model(
            K=4, **NOISY, forcing=fp.Forcing(3, phase=2, start=start, stop=start + 0.25)
        )

    after = np.array([0.125, 0.5, 3])
    late = fp.evolve(model(1e7), 1e7 + after)
    early = plain.evolve(model(16), 16 + after, modes=(16, 1), tol=1e-10, absorb=False)[:, 0]
    assert abs(late.Z - early).max() <= late.error
    assert max(stepper.steps for stepper in steppers) < 2000


def test_the_density_is_paid_for_when_it_is_read_and_is_saved_whole(steppers, tmp_path):
    model = fp.Model(K=2, gamma=1)
    run = fp.evolve(model, [1, 3])
    repr(run), run.R, run.plot()
    assert len(steppers) == 2
    run.save(tmp_path / "run.h5")
    copies = [fp.load(tmp_path / "run.h5"), pickle.loads(pickle.dumps(fp.evolve(model, [1, 3])))]
    at_once = fp.evolve(model, [3], snapshots=[3]).final
    assert run.Z[-1] == run.final.Z
    assert run.modes == at_once.modes
    assert run.final.density_error <= 1.1 * at_once.density_error
    assert all(np.array_equal(c.final.coefficients, run.final.coefficients) for c in copies)


def test_many_populations_take_long_steps_too(steppers):
    groups = {str(a): fp.Population(**NOISY, delta=a / 1000) for a in range(64)}
    network = fp.Network(K=4, populations=groups)
    run = fp.evolve(network, [1e5, 1e6], tol=1e-5)
    assert abs(run.R[0] - run.R[1]) <= 2 * run.error < run.R[0] - 0.8
    assert max(stepper.steps for stepper in steppers) < 2000
