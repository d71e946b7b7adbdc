"""Branches of orbits and their events, against Ott and Antonsen's equation."""

import numpy as np
import pytest
from scipy.integrate import solve_ivp
from scipy.optimize import brentq, fsolve

import fpsolver as fp
from tests.dynamics.test_orbit import forced, kicked, peaks
from validation.reduced_orbits import exact, flow

# What vanishes at each event, for the 2 × 2 matrix of one period.
TESTS = {
    "orbit fold": lambda M: np.linalg.det(M - np.eye(2)),
    "period doubling": lambda M: np.linalg.det(M + np.eye(2)),
    "torus": lambda M: np.linalg.det(M) - 1,
}


def require_exact(event, model, name, period):
    """For one population that is locked to a repeating forcing."""

    def conditions(y):
        z = complex(y[0], y[1])
        end, changes = flow(model.replace(**{name: y[2]}), [z], 0, period, variations=True)
        conditions.matrix = np.hstack([changes.real, changes.imag])
        return (end[0] - z).real, (end[0] - z).imag, TESTS[event.kind](conditions.matrix)

    z = event.moments[0, 0]
    root = fsolve(conditions, [z.real, z.imag, event.value], xtol=1e-11)
    assert abs(np.array(conditions(root))).max() < 1e-10
    assert abs(event.value - root[2]) <= event.error <= 1e-7
    return np.linalg.eigvals(conditions.matrix)


def require_exact_points(branch, model):
    for i in (1, len(branch.values) // 2, -2):
        period, turn = branch.period[i], branch.frequency[i] * branch.period[i]
        z = [own.Z[i] for own in branch.populations.values()]
        true, multipliers = exact(
            model.replace(**{branch.parameter: branch.values[i]}), z, period, turn
        )
        assert abs(period - true) <= branch.error[i] < 1e-4 * period
        assert branch.stable[i] == (abs(multipliers[0]) < 1 + 1e-4)


def periodic(diagram):
    return [branch for branch in diagram.branches if branch.kind == "periodic"]


def test_a_weakly_locked_state_makes_a_closed_loop_with_two_folds():
    model = forced(fp.Forcing(0.3, stop=1, every=2))
    diagram = fp.diagram(model, "mu", span=(-0.25, 0.25), tol=1e-7)
    (branch,) = diagram.branches
    assert branch.endings == ("closes on itself",) * 2
    assert [event.kind for event in diagram.events] == ["orbit fold"] * 2
    for event in diagram.events:
        require_exact(event, model, "mu", 2)
    assert branch.stable.any() and (branch.decided & ~branch.stable).any()
    assert "quasi-periodic" in diagram.remarks[0]


def test_a_torus():
    model = forced(fp.Forcing(1, stop=1, every=2.5), mu=1)
    (event,) = fp.diagram(model, "forcing_strength", span=(1.7, 3)).events
    assert event.kind == "torus"
    multiplier = require_exact(event, model, "forcing_strength", 2.5)[0]
    assert abs(event.frequency - abs(np.angle(multiplier)) / 2.5) <= event.frequency_error < 1e-6


def test_a_period_doubling_gives_birth_to_a_branch():
    model = kicked(1.65, 6, lag=1.2, delta=0.5)
    diagram = fp.diagram(model, "mu", span=(1.3, 1.455), tol=1e-7)
    event = next(event for event in diagram.events if event.kind == "period doubling")
    require_exact(event, model, "mu", 3)
    doubled = next(branch for branch in diagram.branches if branch.period[0] == 6)
    assert "born at the period doubling" in doubled.endings[0]


def test_a_standing_wave_from_its_birth_to_an_infinite_period():
    diagram = fp.diagram(peaks(), "K", span=(3.8, 5.9), tol=1e-6)
    (branch,) = periodic(diagram)
    require_exact_points(branch, peaks())
    assert (branch.values[0], branch.period[0]) == pytest.approx((4, np.pi / np.sqrt(3)))
    assert branch.complete
    fold, end = (e for e in diagram.events if e.kind in ("fold", "infinite period"))
    assert {fold.kind, end.kind} == {"fold", "infinite period"}
    assert fold.value == end.value


def test_an_orbit_that_runs_into_a_saddle():
    model = forced(fp.Forcing(1, 2.9), K=5)
    diagram = fp.diagram(model, "forcing_strength", span=(2.82, 2.834), tol=1e-5)
    (end,) = (event for event in diagram.events if event.kind == "infinite period")

    def escapes(F):
        """Whether the saddle's unstable manifold, after one loop, passes outside it."""

        def rate(t, y):
            z = complex(*y)
            change = -(1 + 2.9j) * z + (5 * z + F - (5 * z + F).conjugate() * z * z) / 2
            return np.array([change.real, change.imag])

        z = end.moments[0, 0]
        saddle = fsolve(lambda y: rate(0, y), [z.real, z.imag], xtol=1e-12)
        J = np.array([rate(0, saddle + e) - rate(0, saddle - e) for e in 1e-6 * np.eye(2)]).T
        values, vectors = np.linalg.eig(J)
        away = vectors[:, values.argmax()] * -np.sign(vectors[:, values.argmax()] @ saddle)
        y = solve_ivp(rate, (0, 250), saddle + 1e-6 * away, "DOP853", rtol=1e-11, atol=1e-12).y
        return 1.0 if np.hypot(*y[:, -1]) > np.hypot(*saddle) + 0.02 else -1.0

    true = brentq(escapes, end.value - 1e-4, end.value + 1e-4, xtol=1e-8)
    assert abs(end.value - true) <= end.error + 1e-8 < 2e-5


def test_a_symmetry_breaks_at_a_branch_point():
    like = fp.Population(gamma=0, sigma=0, delta=1, forcing=fp.Forcing(1, stop=1, every=2))
    model = fp.Network(K=3, populations={"a": like, "b": like}, matrix=[[1, -0.2], [-0.2, 1]])
    diagram = fp.diagram(model, "forcing_strength", span=(1.5, 2), tol=1e-7)
    (event,) = diagram.events
    assert event.kind == "branch point"
    alike = np.full(2, event.moments.mean())
    below, above = (
        exact(model.replace(forcing_strength=event.value + shift), alike, 2, 0, locked=True)[1][0]
        for shift in (-event.error, event.error)
    )
    assert abs(above) < 1 < abs(below)
    (broken,) = (
        b for b in diagram.branches if abs(b.populations["a"].Z - b.populations["b"].Z).max() > 0.01
    )
    assert broken.values.max() == pytest.approx(event.value, abs=1e-3)


def test_a_branch_is_followed_past_the_largest_period_of_a_canard():
    def model(lag):
        coupling = fp.Coupling(weights=(1, 0.2797175), lags=(lag, 1.0612136))
        drive = fp.Forcing(2.767952, frequency=1.8424421)
        return fp.Model(
            K=4.5852088, gamma=0, sigma=0, delta=0.8722085, coupling=coupling, forcing=drive
        )

    diagram = fp.diagram(model, span=(-1.5, 0.1505), tol=1e-6)
    (branch,) = periodic(diagram)
    assert diagram.complete
    assert branch.values[-1] == pytest.approx(0.1505)
    assert 0 < branch.period.argmax() < len(branch.period) - 1


def test_a_branch_on_whose_orbits_the_moments_pause_does_not_turn_back():
    coupling = fp.Coupling(weights=(1, 0.93895), lags=(-0.33729, 0.72957))
    drive = fp.Forcing(0.30381, frequency=-0.06841)
    model = fp.Model(K=4.69474, gamma=0, sigma=0, delta=1, coupling=coupling, forcing=drive)
    (branch,) = periodic(fp.diagram(model, "delta", span=(0.475, 0.9), tol=1e-5))
    assert all("Hopf point" in ending for ending in branch.endings)
    assert abs(np.sign(np.diff(branch.values)).sum()) == len(branch.values) - 1


def test_a_diagram_that_lacks_the_orbits_of_a_hopf_point_is_not_complete(monkeypatch):
    def fail(*_, **__):
        raise fp.ConvergenceError("no orbit")

    for way in ("from_hopf", "from_run"):
        monkeypatch.setattr(f"fpsolver.dynamics.orbits.births.{way}", fail)
    diagram = fp.diagram(peaks(), "K", span=(3.8, 4.2))
    assert all(branch.complete for branch in diagram.branches)
    assert not diagram.complete
    assert "The orbits of the Hopf point at K = 4 were not followed" in diagram.remarks[0]
