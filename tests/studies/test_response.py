from types import SimpleNamespace

import numpy as np
import pytest
from matplotlib.figure import Figure
from scipy.integrate import solve_ivp
from scipy.optimize import brentq
from scipy.special import i0, i1

import fpsolver as fp
from tests.spectra.truth import network

NOISY = fp.Model(K=3, gamma=0, sigma=0, D=1, mu=0.7)
PULSE = fp.Forcing(1, stop=0.5)


def test_a_weak_kick_follows_the_adjoint_of_the_noisy_kuramoto_model():
    """Δψ = −A R sin(ψ − θ) / (1 − I₀(KR/D)⁻²), for a kick of area A."""
    R, area = brentq(lambda R: i1(3 * R) / i0(3 * R) - R, 0.1, 1), 1e-4
    kick = fp.Forcing(10, phase=0.4, stop=area / 10)
    curve = fp.response_curve(NOISY, kick, phases=5, tol=1e-9)
    exact = -area * R * np.sin(curve.phase - 0.4) / (1 - i0(3 * R) ** -2)
    assert abs(curve.shift - exact).max() < area**2
    assert curve.R_before == pytest.approx(R, abs=1e-10)
    assert abs(curve.lasting_R_change).max() <= curve.error.max() <= 1e-9


def test_a_strong_kick_is_a_mobius_map():
    r, b = 0.5, np.tanh(0.4)
    poisson = fp.Density(lambda phi, f: 1 / abs(1 - r * np.exp(1j * phi)) ** 2, normalize=True)
    model, kick = fp.Model(gamma=0, sigma=0, D=0.1), fp.Forcing(0.8e8, stop=1e-8)
    curve = fp.response_curve(model, kick, phases=[0, 1, 4], initial=poisson, wait=2)
    before = r * np.exp(1j * curve.phase)
    after = (before + b) / (1 + b * before)
    assert (abs(curve.shift - np.angle(after / before)) <= curve.error + 1e-9).all()
    assert curve.R_change == pytest.approx(abs(after) - r, abs=1e-6)
    assert curve.lasting_R_change == pytest.approx(np.exp(-0.2) * (abs(after) - r), abs=1e-6)


@pytest.mark.parametrize(
    "model",
    [fp.Model(K=2, gamma=1, mu=2, coupling=fp.Coupling(lags=(0.3,))), fp.Model(K=2.5, gamma=0.02)],
    ids=["rotating", "slow drift"],
)
def test_the_error_covers_a_direct_experiment(model):
    pulse = fp.Forcing(1.5, frequency=0.5, phase=1, start=40, stop=41)
    control = fp.evolve(model, [40, 41, 80], tol=1e-9)
    pulsed = fp.evolve(model.replace(forcing=pulse), [40, 41, 80], tol=1e-9)
    curve = fp.response_curve(model, pulse, phases=[control.psi[0]])
    assert abs(curve.shift[0] - np.angle(pulsed.Z / control.Z)[2]) <= curve.error[0] <= 1e-6
    assert abs(curve.R_change[0] - (pulsed.R - control.R)[1]) <= curve.error[0]


def test_a_slow_recovery_near_threshold_is_waited_for():
    """With a lag the rate of turning depends on R, so ψ drifts until R is back."""
    model = NOISY.replace(K=2.04 / np.cos(0.5), coupling=fp.Coupling(lags=(0.5,)))
    settled, late = (fp.response_curve(model, PULSE, phases=[1], wait=w) for w in (None, 1500))
    assert settled.wait[0] > 200
    assert abs(settled.shift - late.shift) <= settled.error + late.error


def test_a_drift_below_the_tolerance_is_not_taken_for_rest():
    model = fp.Model(
        K=2.002 / np.cos(0.8), gamma=0, sigma=0, D=1, coupling=fp.Coupling(lags=(0.8,))
    )
    weak = fp.Forcing(1e-4, stop=0.5)
    curve = fp.response_curve(model, weak, phases=[0], tol=1e-3)
    late = fp.response_curve(model, weak, phases=[0], wait=10_000, tol=1e-5)
    assert abs(curve.shift - late.shift) <= curve.error + late.error < abs(late.shift)


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        ({"model": NOISY.replace(K=1)}, "no mean phase"),
        ({"model": NOISY.replace(K=1), "initial": fp.InPhase()}, "give a wait"),
        ({"model": NOISY.replace(forcing=PULSE)}, "forcing of its own"),
        ({"pulse": fp.Forcing(1)}, "with a stop"),
        ({"pulse": fp.Forcing(1, start=-1, stop=1), "initial": fp.InPhase()}, "start it later"),
        ({"phases": 0}, "phases"),
        ({"pulse": fp.Forcing(1, stop=1, every=24)}, "never ends"),
        ({"populations": "core"}, "no population"),
        ({"phases": []}, "phases"),
        ({"phases": 10**9}, "phases"),
        ({"wait": -1}, "wait must be"),
    ],
    ids=str,
)
def test_a_question_with_no_answer_is_refused(arguments, message):
    with pytest.raises(ValueError, match=message):
        fp.response_curve(**{"model": NOISY, "pulse": PULSE} | arguments)


def test_the_command_its_file_and_its_figure(cli):
    line = "response -K 3 --gamma 0 --sigma 0 -D 1 --pulse strength=8,stop=0.5 --points 5"
    data = cli.json(f"{line} --out curve.h5 --plot curve.png")
    curve = fp.load("curve.h5")
    assert data["shift"] == curve.shift.tolist()
    assert curve.shift[1] == pytest.approx(-curve.shift[4], abs=1e-6)
    assert curve.shift[1] < -1
    drawn = curve.plot(Figure().add_subplot()).lines[0].get_ydata()
    assert np.isnan(drawn).sum() == 1  # a strong pulse resets, so the curve wraps once
    assert f"{curve.shift[1]:.7f}" in cli(line).stdout


LORENTZIAN = {"gamma": 0, "sigma": 0, "delta": 0.5}


def test_a_pulse_on_one_population_follows_ott_and_antonsen(tmp_path):
    mu, matrix = np.array([0.3, -0.2]), np.array([[0.8, 0.3], [0.6, 0.4]])
    model = network([LORENTZIAN | {"mu": each} for each in mu], matrix, K=2.5)
    curve = fp.response_curve(model, PULSE, phases=[1, 4], populations="p0")

    def after(Z, duration, push=0):
        def rate(t, Z):
            H = model.K * matrix @ Z + [push, 0]
            return (1j * mu - 0.5) * Z + (H - H.conj() * Z * Z) / 2

        return solve_ivp(rate, (0, duration), Z, "DOP853", rtol=1e-11, atol=1e-12).y[:, -1]

    steady = after([0.7 + 0j, 0.7], 60)
    for k, phase in enumerate(curve.phase):
        start = steady * np.exp(1j * (phase - np.angle(steady.mean())))
        pulsed, control = after(start, 0.5, 1), after(start, 0.5)
        assert (
            abs(curve.population_R_change[k] - abs(pulsed) + abs(control)).max() <= curve.error[k]
        )
        shifts = np.angle(after(pulsed, 60) / after(control, 60))
        assert abs(curve.populations["p1"].shift[k] - shifts[1]) <= curve.error[k] <= 1e-6
        assert abs(curve.shift[k] - shifts[0]) <= curve.error[k]
    curve.save(tmp_path / "curve.h5")
    assert np.array_equal(fp.load(tmp_path / "curve.h5").population_shift, curve.population_shift)


def test_a_pulse_in_the_second_harmonic():
    pulse = fp.Forcing(1, phase=0.3, start=1, stop=1.5, harmonic=2)
    control, pulsed = (
        fp.evolve(NOISY.replace(forcing=f), [1, 3], initial=fp.VonMises(2)) for f in ((), pulse)
    )
    phases = control.psi[0] + np.array([0, np.pi])
    curve = fp.response_curve(NOISY, pulse, phases=phases, initial=fp.VonMises(2), wait=1.5)
    assert curve.shift == pytest.approx(np.angle(pulsed.Z / control.Z)[[1, 1]], abs=1e-6)


@pytest.mark.parametrize(
    ("pulse", "error", "message"),
    [
        (fp.Forcing(1, stop=1e300), ValueError, "so late"),
        (fp.Forcing(1, frequency=5, stop=1e9), fp.ConvergenceError, "tol=1e-06 needs a run"),
    ],
)
def test_a_pulse_too_long_for_double_precision_is_refused(pulse, error, message):
    with pytest.raises(error, match=message):
        fp.response_curve(fp.Model(K=3, gamma=1), pulse)


def test_the_work_of_all_phases_is_limited(monkeypatch):
    clock = iter(range(0, 10**6, 60))  # each look at it finds another minute gone
    monkeypatch.setattr(
        "fpsolver.studies.pulse_experiment.time", SimpleNamespace(process_time=clock.__next__)
    )
    with pytest.raises(ValueError, match="this response curve would take about"):
        fp.response_curve(NOISY, PULSE, phases=10_000, wait=1)
