import subprocess
import sys

import numpy as np
import pytest
from matplotlib.figure import Figure
from matplotlib.image import imread

import fpsolver as fp


@pytest.mark.parametrize("method", ["exact", "matrix"])
def test_printed_errors_cover_the_printed_digits(cli, method):
    lines = cli(f"spectrum -K 1 --gamma 0.1 --method {method}").stdout.splitlines()
    exact = fp.spectrum(fp.Model(K=1, gamma=0.1), method="exact").eigenvalues
    for line, value in zip(lines[1:4], exact, strict=False):
        _, real, imag, error, name = line.split()
        assert abs(complex(float(real), float(imag)) - value) <= float(error) < 1e-6
        assert name == method
    assert lines[6].endswith("NOT RESOLVED") == (method == "matrix")


def test_json_lists_every_coupled_mode(cli):
    data = cli.json("spectrum -K 3 --gamma 1 --weights 0.1,0,2 --count 2")
    assert (data["n"][0], sorted(data["n"]), data["stable"]) == (3, [1, 1, 3, 3], False)


def test_json_has_null_for_an_unknown_error(cli):
    data = cli.json("spectrum --gamma 0.1 --count 2 --check")
    assert data["eigenvalues"][0] == [-10, 0]
    assert (data["check"]["errors"], data["check"]["resolved"]) == ([None] * 2, [False] * 2)


def test_files_and_figure(cli):
    result = cli("spectrum -K 1 --gamma 0.1 -n 0,1 -n 2 --vectors --out s.h5 --plot s.png")
    assert "mass conservation" in result.stdout
    assert imread("s.png").std() > 0.05
    loaded = fp.load("s.h5")
    fresh = fp.spectrum(loaded.model, [0, 1, 2], method="exact", vectors=True)
    for name, value in vars(fresh).items():
        if name != "check":
            np.testing.assert_equal(getattr(loaded, name), value)
    lines = loaded.plot(Figure().add_subplot()).lines
    crosses = sum(len(line.get_xdata()) for line in lines if line.get_marker() == "x")
    assert crosses == np.sum(~loaded.check.resolved) > 0
    curve = loaded.plot_eigenfunction(1, ax=Figure().add_subplot()).lines[1]
    assert curve.get_ydata() == pytest.approx(loaded.eigenfunction(1, curve.get_xdata()).real)


def test_an_empty_spectrum(cli):
    assert "No eigenvalues." in cli("spectrum --gamma 0 --no-check --out s.h5 --plot s.png").stdout
    assert fp.load("s.h5").eigenvalues.size == 0


def test_kc_check(cli):
    data = cli.json("kc --gamma 0.01 --check")
    assert data["Kc_matrix"] == pytest.approx(1.5915229825143742, rel=1e-10)
    assert data["difference"] == data["Kc_matrix"] - data["Kc"]
    lines = cli("kc --gamma 1 --check").stdout.splitlines()
    assert lines[:2] == ["Kc = 1.163953413739 (closed form)", "Kc = 1.163953413739 (matrix)"]
    assert lines[2].startswith("difference = ")


def test_kc_names_the_mode_and_frequency(cli):
    text = cli("kc --gamma 1 --weights 1,-4 --lags 0.5,0").stdout
    assert "Mode 1 goes unstable first, at frequency -0.416883638602" in text
    assert float(text.splitlines()[-1].split()[1]) < 0


@pytest.mark.parametrize(
    ("line", "message"),
    [
        ("kc --gamma 1 --weights -1", "no positive K destabilises"),
        ("kc --gamma 1 --forcing strength=1", "forcing"),
        ("spectrum --gamma 1 --forcing strength=1", "forcing"),
        ("spectrum --gamma 1 -n 1.5", "n must be a whole number"),
        ("spectrum --gamma 1 --count 1000000", "count must be at most"),
    ],
)
def test_errors(cli, line, message):
    assert message in cli.error(line)


def test_commands_load_neither_numba_nor_matplotlib():
    script = (
        "import sys; from fpsolver.cli.main import main\n"
        "for name in 'kc', 'spectrum':\n"
        "    main([name, '--gamma', '1', '--check'], standalone_mode=False)\n"
        "sys.exit('numba' in sys.modules or 'matplotlib' in sys.modules)"
    )
    assert subprocess.run([sys.executable, "-c", script], capture_output=True).returncode == 0
