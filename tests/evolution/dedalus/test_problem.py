"""``dedalus_problem``, and terms added to it."""

import h5py
import numpy as np
import pytest

import fpsolver as fp

MODEL = fp.Model(K=2, gamma=1, mu=0.5, D=0.2)
MODES = (15, 44)
pytestmark = [
    pytest.mark.usefixtures("d3"),
    pytest.mark.parametrize("basis", ["hermite", "chebyshev"]),
]


def native(model, times):
    return fp.evolve(model, times, tol=1e-10).Z


def test_a_term_in_phase_and_time_equals_a_forcing(basis):
    def drive(problem):
        sin, cos = (problem.field(lambda phi, f, g=g: g(phi)) for g in (np.sin, np.cos))
        velocity = 0.7 * (np.sin(2 * problem.t) * cos - np.cos(2 * problem.t) * sin)
        return -problem.dphi(velocity * problem.p)

    Z = fp.dedalus_problem(MODEL, MODES, basis=basis, term=drive).advance([0.3, 0.5], dt=0.025)
    forced = MODEL.replace(forcing=fp.Forcing(0.7, 2))
    assert pytest.approx(native(forced, [0.3, 0.5]), abs=1e-7) == Z


def test_a_term_in_frequency_equals_a_wider_spread(basis):
    def faster(problem):
        return -problem.dphi(problem.field(lambda phi, f: 0.2 * f) * problem.p)

    Z = fp.dedalus_problem(MODEL, MODES, basis=basis, term=faster).advance([0.5], dt=0.025)
    assert pytest.approx(native(MODEL.replace(sigma=1.2, mu=0.6), [0.5]), abs=1e-7) == Z


def test_a_drift_in_frequency_equals_another_mean(basis):
    model = MODEL.replace(sigma=0.7, gamma=2)
    problem = fp.dedalus_problem(model, MODES, basis=basis, term=lambda e: -e.df(0.3 * e.p))
    truth = fp.evolve(model.replace(mu=0.65), [0.5], initial=fp.VonMises(frequency_mean=0.5)).Z
    assert problem.advance([0.5], dt=0.025) == pytest.approx(truth, abs=1e-7)


def test_a_mean_field_of_the_users_own_equals_the_coupling(basis, d3):
    def coupling(problem):
        sin, cos = (problem.field(lambda phi, f, g=g: g(phi)) for g in (np.sin, np.cos))
        X, Y = d3.Integrate(cos * problem.p), d3.Integrate(sin * problem.p)
        return -problem.dphi(MODEL.K * (Y * cos - X * sin) * problem.p)

    problem = fp.dedalus_problem(MODEL.replace(K=0), MODES, basis=basis, term=coupling)
    assert problem.advance([0.3], dt=0.025) == pytest.approx(native(MODEL, [0.3]), abs=1e-7)


def test_advance_crosses_pulses_and_continues(basis):
    model = MODEL.replace(forcing=fp.Forcing(1, 3, start=0.11, stop=0.33))
    problem = fp.dedalus_problem(model, MODES, basis=basis)
    Z = [*problem.advance([0, 0.05, 0.33, 0.4], dt=0.025), *problem.advance(0.5, dt=0.025)]
    assert pytest.approx(native(model, [0, 0.05, 0.33, 0.4, 0.5]), abs=1e-7) == Z
    assert (problem.state().t, problem.state().Z) == pytest.approx((0.5, Z[-1]), abs=1e-13)


def test_a_scheme_and_a_handler_of_dedalus_itself_work(basis, d3):
    model = MODEL.replace(forcing=fp.Forcing(1, 3))
    problem = fp.dedalus_problem(model, MODES, basis=basis)
    solver = problem.ivp.build_solver(d3.RK443)
    handler = solver.evaluator.add_dictionary_handler(iter=1)
    handler.add_task(d3.Integrate(problem.p), name="mass")
    for _ in range(20):
        solver.step(0.01)
    assert pytest.approx(native(model, [0.2])[0], abs=1e-6) == problem.state().Z
    assert handler["mass"]["g"].item() == pytest.approx(1, abs=1e-12)


@pytest.mark.parametrize("scheme", [None, "RK222"])
def test_handlers_record_products_whatever_their_order(basis, scheme, d3, tmp_path):
    problem = fp.dedalus_problem(
        fp.Model(K=2, gamma=1), (10, 24 if basis == "hermite" else 56), basis=basis
    )
    solver = problem.ivp.build_solver(scheme) if scheme else problem.solver
    p, c, g = problem.p, problem.field(lambda phi, f: np.cos(phi)), problem.field(lambda phi, f: f)
    R = problem.state().R
    means = [(g * g * p, 1), (2 * c * p, 2 * R), (-c * p, -R), ((c + g) * p, R), (g**4 * p, 3)]
    means += [(np.cos(g) * p, np.exp(-0.5)), (g * problem.df(g * g * p), -1)]
    handler = solver.evaluator.add_dictionary_handler(iter=1)
    for index, (integrand, _) in enumerate(means):
        handler.add_task(d3.Integrate(integrand), name=index)
    handler.add_task(2 * g * g, name="square")
    handler.add_task(p + 2 * g, name="sum")
    files = solver.evaluator.add_file_handler(tmp_path / "out", iter=1)
    files.add_task(d3.Integrate(g * g * p), name="variance")
    files.add_task(-g, name="minus")
    solver.step(0.01)
    recorded = [handler[index]["g"].item() for index in range(len(means))]
    assert recorded == pytest.approx([value for _, value in means], abs=1e-6)
    if basis == "hermite":
        assert handler["square"]["g"] == pytest.approx(2 * g["g"] ** 2, abs=1e-9)
        assert handler["sum"]["g"] == pytest.approx(2 * g["g"], abs=0.2)
    with h5py.File(tmp_path / "out" / "out_s1.h5") as file:
        assert file["tasks/variance"][0].item() == pytest.approx(1, abs=1e-6)
        assert abs(file["tasks/minus"][0]).max() == pytest.approx(abs(g["g"]).max(), rel=0.01)


def test_what_has_no_hermite_coefficients_is_refused(basis, d3):
    def steep(problem):
        return problem.dphi(2 * problem.field(lambda phi, f: np.sin(phi))) * problem.p

    if basis == "chebyshev":
        assert (
            abs(fp.dedalus_problem(MODEL, MODES, basis=basis, term=steep).advance(0.02, 0.02)) < 1
        )
        return
    with pytest.raises(ValueError, match="does not have p as a factor"):
        fp.dedalus_problem(MODEL, MODES, term=steep)
    problem = fp.dedalus_problem(MODEL, (3, 4))
    with pytest.raises(ValueError, match="does not have p as a factor"):
        problem.solver.evaluator.add_dictionary_handler(iter=1).add_task(
            d3.Integrate(steep(problem))
        )


def test_a_hopeless_number_of_steps_is_refused(basis):
    with pytest.raises(ValueError, match="limit on work"):
        fp.dedalus_problem(MODEL, (3, 4), basis=basis).advance(20, dt=1e-8)
    with pytest.raises(ValueError, match="limit on work"):
        fp.evolve(MODEL, 20, dt=1e-8, engine="dedalus", basis=basis)


def test_grid_values_are_the_density(basis, d3):
    problem = fp.dedalus_problem(MODEL.replace(sigma=2), MODES, basis=basis)
    handler = problem.solver.evaluator.add_dictionary_handler(iter=2)
    handler.add_task(problem.p, name="p")
    problem.advance(0.1, dt=0.025)
    state = problem.state()
    problem.advance(0.125, dt=0.025)
    phi, x = problem.p.dist.local_grids(*problem.p.domain.bases)
    assert handler["p"]["g"] == pytest.approx(2 * state.density(phi, 0.5 + 2 * x), abs=1e-12)


@pytest.mark.parametrize("term", ["p", lambda problem: None, lambda problem: np.ones(3)])
def test_a_term_must_be_a_function_that_returns_an_operand(term, basis):
    with pytest.raises(ValueError, match="term must"):
        fp.dedalus_problem(MODEL, MODES, basis=basis, term=term)
