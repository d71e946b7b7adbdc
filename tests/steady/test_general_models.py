"""Lags, harmonics, repulsion and steady forcing."""

import numpy as np
import pytest

import fpsolver as fp
from fpsolver import Coupling, Forcing, Model
from tests.steady import truth

IDENTICAL = {"gamma": 0, "sigma": 0, "D": 1}
LATTICE = {"held": truth.held_on_a_lattice, "n_max": 48, "size": 20}
CASES = {
    "lag": (Model(K=0.5, gamma=8, mu=3, coupling=Coupling([1], [0.6])), LATTICE),
    "three harmonics": (
        Model(K=4, **IDENTICAL, coupling=Coupling([1, -0.5, 0.4], [0.3, -0.2, 1])),
        LATTICE,
    ),
    "repulsion by both signs": (Model(K=-0.5, gamma=8, coupling=Coupling([-1, 0.5])), LATTICE),
    "entrained": (Model(K=0.2, gamma=8, mu=1, forcing=Forcing(0.5, 0.7, phase=2)), LATTICE),
    "entrained against repulsion": (Model(K=-1, gamma=8, forcing=Forcing(0.5, 0.1)), LATTICE),
    "frozen, lag": (
        Model(K=3, gamma=0, coupling=Coupling([1], [0.5])),
        {"held": truth.held_without_noise},
    ),
    "frozen, harmonics": (
        Model(K=3, gamma=0, coupling=Coupling([1, 0.4])),
        {"held": truth.held_without_noise},
    ),
    "frozen, harmonics, lags, forcing": (
        Model(K=2, gamma=0, coupling=Coupling([1, 0.3], [0.4, -0.3]), forcing=Forcing(1.5, 0.2, 1)),
        {"held": truth.held_without_noise},
    ),
    "frozen, noise, harmonics": (
        Model(K=3, gamma=0, D=0.4, mu=1, coupling=Coupling([1, 0.6], [0.3, 0.1])),
        {"held": truth.held_with_noise, "n_max": 36, "count": 101},
    ),
}


@pytest.mark.parametrize("name", CASES)
def test_errors_are_true(name):
    model, method = CASES[name]
    steady = fp.stationary(model)
    error, frequency_error = truth.errors_of(steady, **method)
    assert steady.R > 0.1
    assert error <= steady.error <= 1e-10
    assert frequency_error <= steady.frequency_error + 1e-14
    moments = [steady.state.moment(m) for m in steady.m]
    assert abs(moments - steady.moments).max() < 1e-10


@pytest.mark.parametrize(
    "model",
    [
        Model(K=2, gamma=1, mu=0.3, coupling=Coupling([1], [0.5])),
        Model(K=2.2, gamma=0.2, coupling=Coupling([1, -0.3])),
        Model(K=3, gamma=0, D=0.5, coupling=Coupling([1, 0.3], [0.2, 0])),
        Model(K=0.4, gamma=2, mu=1, forcing=Forcing(1.5, 0.7, phase=1, start=2)),
    ],
)
def test_evolve_settles_on_the_state_and_turns_with_it(model):
    steady, run = fp.stationary(model, 1e-7), fp.evolve(model, [50, 51], tol=1e-6)
    assert steady.stable
    assert abs(run.R - steady.R).max() < 2e-6
    assert run.Z[1] / run.Z[0] == pytest.approx(np.exp(1j * steady.frequency), abs=5e-6)
    if model.forcing:
        assert run.Z[0] == pytest.approx(steady.Z * np.exp(50j * steady.frequency), abs=2e-6)


def test_a_pure_second_harmonic_is_the_papers_model_in_twice_the_phase():
    # θ = 2φ has K, σ and μ doubled and D four times as large.
    steady = fp.stationary(Model(K=2.5, gamma=0.5, D=0.075, coupling=Coupling([0, 1])))
    assert steady.R == 0
    assert abs(steady.moments[1] - 0.8228841353132397) <= steady.error <= 1e-10


@pytest.mark.parametrize(
    ("K", "coupling"), [(-2, Coupling([-1])), (-2, Coupling([1], [np.pi])), (1, Coupling([2, 0]))]
)
def test_other_spellings_of_the_papers_model(K, coupling):
    steady = fp.stationary(Model(K=K, gamma=1, coupling=coupling))
    assert abs(steady.R - 0.8757761209594133) <= steady.error


def test_a_state_that_lies_on_no_branch_from_incoherence_is_found():
    # Two equal clusters appear first, and lose their stability to one.
    model = Model(K=3, **IDENTICAL, coupling=Coupling([1, 3]))
    assert fp.onset(model).mode == 2
    assert abs(fp.stationary(model).R - fp.evolve(model, [2000]).R[0]) < 1e-7


def test_frozen_harmonics_grow_in_proportion_to_the_distance_from_the_onset():
    model, excesses = Model(gamma=0, coupling=Coupling([1, -0.3])), np.array([1e-8, 1e-5])
    branch = fp.bifurcation(model, K=fp.critical_coupling(model) * (1 + excesses))
    assert branch.R[1] / branch.R[0] == pytest.approx(1000, rel=1e-3)
    assert not branch.decided.any()


def test_forcings_of_one_frequency_add_up():
    def Z(*forcing):
        return fp.stationary(Model(K=1, **IDENTICAL, forcing=forcing)).Z

    assert Z(Forcing(3, 0.5), Forcing(4, 0.5, np.pi / 2)) == pytest.approx(
        Z(Forcing(5, 0.5, np.arctan2(4, 3))), abs=2e-10
    )
    assert Z(Forcing(1, 0.5), Forcing(-1, 0.5)) == 0


def test_a_population_that_slips_past_its_forcing_has_no_stable_state():
    model = Model(K=5, **IDENTICAL, forcing=Forcing(0.3, 1.5))
    with pytest.raises(fp.ConvergenceError, match=r"no stable .* evolve"):
        fp.stationary(model)
    assert np.ptp(fp.evolve(model, np.linspace(50, 60, 30)).R) > 1e-2
    listed = fp.bifurcation(model, K=[5])
    assert (listed.stable[0], listed.decided[0]) == (False, True)


def test_frozen_oscillators_with_two_wells_have_no_one_state():
    model = Model(gamma=0, coupling=Coupling([1, 0.9]), forcing=Forcing(2))
    branch = fp.bifurcation(model, 9, points=4, tol=1e-6, stability=False)
    assert branch.K[-1] < 9
    assert "history" in branch.remarks[-1]
    with pytest.raises(fp.ConvergenceError, match=r"history .* evolve"):
        fp.stationary(model.replace(K=9), 1e-6)


@pytest.mark.parametrize("solve", [fp.stationary, lambda model: fp.bifurcation(model, 3), fp.onset])
@pytest.mark.parametrize(
    "forcing", [[Forcing(1, stop=2)], [Forcing(1, frequency=1), Forcing(1, frequency=2)]]
)
def test_forcing_that_never_stands_still_points_to_evolve(solve, forcing):
    with pytest.raises(ValueError, match=r"forcing.*evolve"):
        solve(Model(K=2, gamma=1, forcing=forcing))
