"""What the Chebyshev basis can start from, and states that pass between the engines."""

import numpy as np
import pytest
from scipy.integrate import solve_ivp
from scipy.special import i0, i1

import fpsolver as fp

pytestmark = pytest.mark.usefixtures("d3")
CHEBYSHEV = {"engine": "dedalus", "basis": "chebyshev"}
TIMES = np.linspace(0, 1, 11)


def uncoupled(model, t, characteristic):
    """Z(t)/Z(0) at K = 0, given E[exp(is(f − μ))] at the start."""
    gamma = model.gamma
    memory = -np.expm1(-gamma * t) / gamma
    variance = (model.sigma / gamma) ** 2 * (2 * gamma * (t - memory) - (gamma * memory) ** 2)
    return characteristic(memory) * np.exp(1j * model.mu * t - variance / 2)


@pytest.mark.parametrize(("mean", "spread"), [(0, 3), (9, 1), (1, 0.05), (-1, 0)])
def test_gaussians_of_any_width_follow_the_closed_form(mean, spread):
    model = fp.Model(gamma=1, mu=2)
    initial = fp.VonMises(1, frequency_mean=2 + mean, frequency_spread=spread)
    run = fp.evolve(model, TIMES, initial=initial, tol=1e-6, **CHEBYSHEV)
    decay = uncoupled(model, TIMES, lambda s: np.exp(1j * mean * s - (spread * s) ** 2 / 2))
    assert abs(run.Z - i1(1) / i0(1) * decay).max() <= run.error <= 1e-6


@pytest.mark.parametrize(
    ("profile", "characteristic"),
    [
        (lambda f: abs(f) < 4, lambda s: np.sinc(4 * s / np.pi)),
        (lambda f: 1 / np.cosh(np.pi * f / 2), lambda s: 1 / np.cosh(s)),
    ],
    ids=["jumps", "exponential tails"],
)
def test_other_distributions_follow_the_closed_form(profile, characteristic):
    model = fp.Model(gamma=1)
    initial = fp.Density(lambda phi, f: (1 + np.cos(phi)) * profile(f), normalize=True)
    run = fp.evolve(model, TIMES, initial=initial, tol=1e-6, **CHEBYSHEV)
    assert abs(run.Z - uncoupled(model, TIMES, characteristic) / 2).max() <= run.error <= 1e-6


def test_two_coupled_groups_far_apart_follow_the_ott_antonsen_equations():
    """With frozen frequencies, a Poisson kernel stays one, so each frequency is one ODE."""
    K, start = 4, 0.4

    def groups(f):
        return np.exp(-2 * (f - 4) ** 2) + np.exp(-2 * (f + 3) ** 2)

    def rates(t, z):
        Z = shares @ z
        return 1j * f * z + K / 2 * (Z - Z.conjugate() * z * z)

    f = np.linspace(-8, 9, 400)
    shares = groups(f) / groups(f).sum()
    z = solve_ivp(rates, (0, 1), np.full(400, start + 0j), "DOP853", TIMES, rtol=1e-11, atol=1e-12)
    initial = fp.Density(
        lambda phi, f: groups(f) / (1 + start**2 - 2 * start * np.cos(phi)), normalize=True
    )
    run = fp.evolve(fp.Model(K=K, gamma=0), TIMES, initial=initial, tol=1e-5, **CHEBYSHEV)
    assert abs(run.Z - shares @ z.y).max() <= run.error <= 1e-5


def test_walls_follow_the_tolerance():
    model = fp.Model(gamma=1)
    loose, tight = (fp.evolve(model, [0.1], tol=tol, **CHEBYSHEV).final for tol in (1e-4, 1e-10))
    assert 4 < loose.upper < tight.upper - 1 < 8


@pytest.mark.parametrize(
    ("function", "normalize", "message"),
    [
        (lambda phi, f: 1 / (1 + f * f), True, "too wide"),
        (lambda phi, f: np.exp(-f * f), False, "has mass"),
        (lambda phi, f: 0 * f, True, "zero wherever"),
    ],
)
def test_unusable_densities_are_refused(function, normalize, message):
    with pytest.raises(ValueError, match=message):
        fp.evolve(
            fp.Model(gamma=1), [1], initial=fp.Density(function, normalize=normalize), **CHEBYSHEV
        )


def test_a_state_passes_through_every_engine():
    first = fp.Model(K=2, gamma=1, mu=1, D=1)
    models = [first, first.replace(sigma=1.2, mu=0.5), first, first, first.replace(sigma=1.1)]
    methods = [{}, CHEBYSHEV, CHEBYSHEV, {"engine": "dedalus"}, {}]
    state = truth = fp.VonMises(1)
    for leg, (model, method) in enumerate(zip(models, methods, strict=True), start=1):
        state = fp.evolve(model, [0.3 * leg], initial=state, tol=1e-7, **method).final
        truth = fp.evolve(model, [0.3 * leg], initial=truth, tol=1e-11).final
        assert abs(state.Z - truth.Z) < 1e-7 * leg


def test_a_saved_run_loads_and_plots_without_dedalus(python, tmp_path):
    run = fp.evolve(fp.Model(K=2, gamma=1), [0.2], modes=(8, 32), dt=0.05, **CHEBYSHEV)
    run.save(tmp_path / "run.h5")
    done = python(
        "-c",
        "import sys; sys.modules['dedalus'] = sys.modules['mpi4py'] = None\n"
        "import fpsolver as fp\n"
        "state = fp.load('run.h5').final\n"
        "state.plot()\n"
        "print(float(state.density(0.3, 0.4)))",
    )
    assert float(done.stdout) == pytest.approx(run.final.density(0.3, 0.4), rel=1e-13), done.stderr
