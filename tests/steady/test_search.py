"""The search for all states, the choice among them, and what is said where history decides."""

import re

import mpmath
import numpy as np
import pytest

import fpsolver as fp
from fpsolver import Coupling, Forcing, Model
from fpsolver.steady import search
from tests.dynamics import ott_antonsen
from validation.accuracy.states import outcomes

FOLDED = Model(K=1.95, gamma=0, sigma=0, D=1, coupling=Coupling([1, 1.5]))
WEAKLY_FORCED = Model(K=3, gamma=0, sigma=0, D=0.1, coupling=Coupling([1], [1.2]))


def boltzmann_moments(model, Z):
    """Those of p ∝ exp(V/D), the exact state of identical oscillators with no lag."""
    phi, m = np.linspace(0, 2 * np.pi, 4096, endpoint=False), np.arange(1, len(Z) + 1)
    waves = np.exp(1j * np.outer(phi, m))
    V = (waves.conj() @ (model.K * np.array(model.coupling.weights) * Z / m)).real
    p = np.exp((V - V.max()) / model.D)
    return p @ waves / p.sum()


def test_a_weak_forcing_locks_a_state_that_lies_on_no_branch():
    model = WEAKLY_FORCED.replace(forcing=Forcing(0.02, -2.415))
    states = fp.stationary_states(model)
    assert [steady.stable for steady in states] == [True, False, False]
    assert pytest.approx(0.891188, abs=1e-6) == fp.stationary(model).R
    assert states.complete


def test_the_arnold_tongue_is_as_wide_as_the_phase_response_says():
    free, F = fp.stationary(WEAKLY_FORCED), 0.005

    def frequency(extra):  # a forcing in step with the state acts as a change of the coupling
        gain = 3 * np.exp(-1.2j) + extra / free.R
        model = WEAKLY_FORCED.replace(K=abs(gain), lag=-np.angle(gain))
        return fp.stationary(model, near=free).frequency

    width = abs(complex(*(frequency(F * way) - frequency(-F * way) for way in (1, 1j)))) / 2
    model = WEAKLY_FORCED.replace(forcing=Forcing(F))
    offsets = np.array([-1.03, -0.97, 0.97, 1.03])
    over = {"forcing_frequency": free.frequency + width * offsets}
    tongue = fp.sweep("stationary", model, over=over, workers=1)
    assert np.isfinite(tongue["R"]).tolist() == [False, True, True, False]


def test_upper_is_the_most_ordered_stable_state():
    model = Model(K=1, gamma=0, sigma=0, D=0.078, coupling=Coupling([1, 0.91], [1.81, -0.05]))
    assert pytest.approx(0.95053, abs=1e-5) == fp.stationary(model, branch="upper").R
    assert re.search(r"R = 0\.9505.*history decides.*upper", fp.stationary(model).remarks[0])


def test_chimeras_and_their_saddles():
    model = ott_antonsen.chimera(0.2)
    states = fp.stationary_states(model, 1e-8)
    assert [s.stable for s in states] == [True, False, False, True, True, False, False]
    for steady in states:
        Z = steady.population_moments[:, 0]
        assert abs(ott_antonsen.rate(model, Z, steady.frequency)).max() < 1e-8


@pytest.mark.parametrize(("D", "weights"), [(0.03, (1, 2)), (0.03, (0.2, 2)), (1e-4, (1, 2))])
def test_deep_wells_give_the_exact_shares(D, weights):
    model = Model(K=1, gamma=0, sigma=0, D=D, coupling=Coupling(weights))
    steady, exact = fp.stationary(model), np.ones(2)
    for _ in range(60):
        exact = boltzmann_moments(model, exact)
    assert abs(steady.moments - exact).max() <= steady.error + 1e-15
    assert steady.stable
    assert "history decides" in steady.remarks[-1]


def test_deep_wells_under_drift_give_the_state_that_a_start_in_phase_settles_on():
    model = Model(K=6, gamma=4, coupling=Coupling([1, 1.7]))
    steady = fp.stationary(model)
    assert (round(steady.R, 7), steady.stable) == (0.9993723, True)
    assert "history decides" in steady.remarks[-1]


def test_the_default_tolerance_holds_where_passages_become_rare():
    steady = fp.stationary(Model(K=2.4, gamma=4, coupling=Coupling([1, 1.7])), branch="upper")
    assert 0.9953 < steady.R < 0.9975  # its values at K = 2 and 2.8


def test_without_drift_or_noise_only_history_is_named():
    model = Model(K=1.7, gamma=0, coupling=Coupling([1, 1.3]))
    with pytest.raises(fp.ConvergenceError, match=r"history decides.*evolve") as caught:
        fp.stationary(model, 1e-6)
    assert "slips" not in str(caught.value)


def test_the_tolerance_that_is_advised_works():
    model = Model(K=2 * (1 + 1e-13), gamma=0, sigma=0, D=1)
    with pytest.raises(fp.ConvergenceError, match="ask for tol") as caught:
        fp.stationary(model)
    advised = float(re.search(r"ask for tol = (\S+)", str(caught.value))[1])
    exact = mpmath.sqrt(2 * (mpmath.mpf(model.K) / 2 - 1))
    assert abs(fp.stationary(model, advised).R - exact) <= advised <= 1e-6


@pytest.mark.parametrize("excess", [1e-3, 1e-8])
def test_a_faint_state_just_past_the_onset_is_listed(excess):
    model = Model(gamma=3, mu=1, coupling=Coupling([1, -0.5], [0.4, 0.7]))
    onset = fp.onset(model)
    faint, uniform = fp.stationary_states(model.replace(K=onset.K * (1 + excess)), 1e-9)
    assert pytest.approx(onset.kappa * np.sqrt(excess), rel=3e-3) == faint.R
    assert (faint.stable, uniform.stable) == (True, False)


def test_a_search_that_is_cut_short_says_so(monkeypatch):
    monkeypatch.setattr(search, "_MOST_SOLVES", 3)
    states = fp.stationary_states(FOLDED)
    assert not states.complete
    assert "not complete" in states.remarks[0]
    assert "incomplete" in repr(states)


def test_near_gives_the_state_next_to_another():
    upper, saddle, _ = fp.stationary_states(FOLDED)
    moved = fp.stationary(FOLDED.replace(K=1.96), near=saddle)
    assert moved.stable is False
    assert 0.1 < moved.R < saddle.R
    assert abs(boltzmann_moments(moved.model, moved.moments) - moved.moments).max() < 1e-12
    for concentration, R in [(5, upper.R), (0.01, 0)]:
        run = fp.evolve(FOLDED, [20], initial=fp.VonMises(concentration, 2), tol=1e-4)
        assert pytest.approx(R, abs=1e-10) == fp.stationary(FOLDED, near=run).R


def test_near_turns_a_forced_state_back_to_time_zero():
    model = WEAKLY_FORCED.replace(forcing=Forcing(0.02, -2.415))
    saddle = fp.stationary_states(model, 1e-8)[1]
    run = fp.evolve(model, [1.3], initial=saddle.state, tol=1e-6)
    assert pytest.approx(saddle.Z, abs=1e-7) == fp.stationary(model, near=run.final).Z


@pytest.mark.parametrize("arguments", [{"near": 0.5}, {"near": "upper"}])
def test_near_must_be_a_state(arguments):
    with pytest.raises(ValueError, match="near must be"):
        fp.stationary(FOLDED, **arguments)


def test_the_command_lists_saves_and_draws(cli):
    line = "stationary-states -K 1.95 --gamma 0 --sigma 0 -D 1 --weights 1,1.5"
    data = cli.json(f"{line} --out s.h5 --plot s.png")
    assert [state["stable"] for state in data["states"]] == [True, False, True]
    assert [steady.R for steady in fp.load("s.h5")] == [state["R"] for state in data["states"]]
    assert fp.stability(fp.load("s.h5")[1], 2).eigenvalues[0].real > 0
    assert cli(f"{line} --out s.csv").stdout.count("unstable") == 1


@pytest.mark.parametrize("seed", [0, 9, 12, 23])
def test_evolve_settles_only_on_listed_stable_states(seed):
    found = outcomes(seed)
    assert "stable" in found
    assert set(found) <= {"stable", "not settled"}
