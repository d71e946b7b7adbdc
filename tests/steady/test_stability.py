import numpy as np
import pytest

import fpsolver as fp
from fpsolver import Coupling, Forcing, Model
from tests.steady import truth

IDENTICAL = {"gamma": 0, "sigma": 0, "D": 1}


def test_reference_eigenvalues():
    spectrum = fp.stability(fp.stationary(Model(K=1.2, gamma=2)), 3)
    assert spectrum.eigenvalues == pytest.approx([0, -0.47397791, -1.98399484], abs=1e-7)
    assert spectrum.notes.tolist() == ["rotation", "", ""]
    assert spectrum.resolved.all()
    assert spectrum.stable


@pytest.mark.parametrize(
    ("model", "n_max", "size"),
    [
        (Model(K=5, **IDENTICAL), 50, 1),
        (Model(K=4, **IDENTICAL, coupling=Coupling([1, -0.5, 0.4], [0.3, -0.2, 1])), 50, 1),
        (Model(K=3, **IDENTICAL, coupling=Coupling([0, 2])), 50, 1),
        (Model(K=1, **IDENTICAL, mu=1, forcing=Forcing(2, 0.3, phase=1)), 50, 1),
        (Model(K=0.07, gamma=50, coupling=Coupling([1], [0.4])), 22, 9),
    ],
)
def test_agrees_with_the_whole_dense_spectrum(model, n_max, size):
    steady = fp.stationary(model, 1e-13)
    spectrum, dense = fp.stability(steady), truth.dense_eigenvalues(steady, n_max, size)
    gaps = abs(spectrum.eigenvalues[:, None] - dense).min(axis=1)
    assert spectrum.resolved.all()
    assert np.all(gaps <= spectrum.errors + 1e-10)  # the dense values are rounded by that much
    assert spectrum.eigenvalues.real == pytest.approx(np.sort(dense.real)[:-7:-1], abs=1e-7)
    assert ("rotation" in spectrum.notes) == (not model.forcing)


@pytest.mark.parametrize(("K", "gamma", "time"), [(1.2, 2, 22), (2, 1, 9), (2, 0.01, 16)])
def test_evolve_settles_at_the_leading_rate(K, gamma, time):
    steady = fp.stationary(Model(K=K, gamma=gamma))
    gaps = fp.evolve(steady.model, [time, time + 1], tol=1e-10).R - steady.R
    rate = fp.stability(steady, 2).eigenvalues[1]
    assert abs(gaps[1]) < 1e-4
    assert np.log(gaps[1] / gaps[0]) == pytest.approx(rate, rel=1e-3)


def test_just_past_the_onset_decay_is_twice_the_growth_of_incoherence():
    model = Model(K=1.163953413738653 * (1 + 1e-6), gamma=1)
    spectrum = fp.stability(fp.stationary(model), 2)
    growth = fp.spectrum(model, count=1).eigenvalues[0]
    assert spectrum.eigenvalues[1] == pytest.approx(-2 * growth, rel=1e-5)
    assert spectrum.stable


def test_about_incoherence_it_gives_the_reference_values():
    spectrum = fp.stability(fp.stationary(Model(K=0.5, gamma=1)), 2)
    assert np.all(abs(spectrum.eigenvalues + 0.4938122723331) <= spectrum.errors + 1e-13)
    assert "rotation" not in spectrum.notes


def test_frozen_frequencies_leave_stability_undecided():
    steady = fp.stationary(Model(K=1.7, gamma=0))
    spectrum = fp.stability(steady, 2)
    assert steady.stable is spectrum.stable is None
    assert "continuous spectrum" in spectrum.remarks[0]
    assert spectrum.notes.tolist() == ["rotation", "Landau pole"]


def test_artefacts_of_the_truncation_are_not_resolved():
    # The true values after the first are −2.45 ± 2.45i, which slow drift hides from any matrix.
    model = Model(K=1, gamma=0.003)
    spectrum, exact = fp.stability(fp.stationary(model), 3), fp.spectrum(model, count=2).eigenvalues
    assert spectrum.resolved.tolist() == [True, True, False]
    assert np.all(abs(spectrum.eigenvalues[:2] - exact[0]) <= spectrum.errors[:2])


def test_bad_arguments_are_named():
    model = Model(K=3, **IDENTICAL)
    with pytest.raises(ValueError, match="steady"):
        fp.stability(model)
    for count in (0, 2.5, 41):
        with pytest.raises(ValueError, match="count"):
            fp.stability(fp.stationary(model), count)
