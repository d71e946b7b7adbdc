import dataclasses

import numpy as np
import pytest

import fpsolver as fp


def test_defaults_replacement_and_equality():
    model = fp.Model(gamma=1)
    assert (model.K, model.sigma, model.mu, model.D, model.forcing) == (0, 1, 0, 0, ())
    assert model.replace(K=np.float32(3)) == fp.Model(K=3, gamma=1.0)
    assert len({model, fp.Model(gamma=1, coupling=fp.Coupling([1], np.zeros(1)))}) == 1
    with pytest.raises(dataclasses.FrozenInstanceError):
        model.K = 1


def test_the_repr_rebuilds_the_model():
    model = fp.Model(K=-1, gamma=0, coupling=fp.Coupling((1, 0.4)), forcing=fp.Forcing(1, stop=2))
    names = {"Model": fp.Model, "Coupling": fp.Coupling, "Forcing": fp.Forcing}
    assert eval(repr(model), names) == model


@pytest.mark.parametrize("name", ["K", "gamma", "sigma", "mu", "D"])
@pytest.mark.parametrize("value", [np.nan, np.inf, "1", None, 1j, True, [1.0]], ids=repr)
def test_parameters_are_finite_reals(name, value):
    with pytest.raises(ValueError, match=f"^{name} must be a finite real"):
        fp.Model(gamma=1).replace(**{name: value})


@pytest.mark.parametrize(
    ("build", "message"),
    [
        (lambda: fp.Model(gamma=-1), "gamma must be zero or positive"),
        (lambda: fp.Model(gamma=1, sigma=-1), "sigma must be zero or positive"),
        (lambda: fp.Model(gamma=1, D=-1), "D must be zero or positive"),
        (lambda: fp.Model(gamma=1, sigma=0), "sigma and D are both 0"),
        (lambda: fp.Model(gamma=1, coupling=(1, 0.4)), "coupling must be a Coupling"),
        (lambda: fp.Model(gamma=1, forcing=[1.5]), "forcing must be"),
        (lambda: fp.Coupling(()), "weights must list"),
        (lambda: fp.Coupling([1] * 33), "weights must list"),
        (lambda: fp.Coupling((1, 2), (0.1,)), "one lag per weight"),
        (lambda: fp.Coupling((1,), (np.nan,)), "lags must hold finite"),
        (lambda: fp.Forcing(1, start=2, stop=2), "stop .* must come after start"),
        (lambda: fp.Forcing(np.nan), "strength must be"),
        (lambda: fp.VonMises(-1), "concentration must be"),
        (lambda: fp.VonMises(frequency_spread=-1), "frequency_spread must be"),
        (lambda: fp.InPhase(np.inf), "centre must be"),
        (lambda: fp.Density(np.ones((4, 4))), "function must be callable"),
    ],
)
def test_bad_input_is_named(build, message):
    with pytest.raises(ValueError, match=message):
        build()
