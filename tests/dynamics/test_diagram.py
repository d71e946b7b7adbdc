import csv
from pathlib import Path

import numpy as np
import pytest
from matplotlib import pyplot

import fpsolver as fp
from fpsolver.dynamics.survey import Survey
from fpsolver.model.family import Family, family_of
from fpsolver.steady.consistency import SelfConsistency
from fpsolver.steady.continuation.events import scanned
from fpsolver.steady.continuation.paths import followed
from fpsolver.steady.continuation.tracing import Stationary, seed_node
from fpsolver.steady.solution import solve
from tests.dynamics import ott_antonsen as exact
from tests.dynamics.ott_antonsen import LORENTZIAN
from validation.references import FORCED_EVENTS

FLAGS = "--gamma 0 --sigma 0 --delta 1"


def stationary(model, over, span, **options):
    return fp.diagram(model, over, span=span, orbits=False, **options)


def kinds(diagram):
    return [event.kind for event in diagram.events]


@pytest.fixture(scope="module")
def peaks():
    return fp.diagram(lambda K: exact.two_peaks(K, 1.5), span=(3, 7), orbits=False, tol=1e-7)


@pytest.mark.parametrize("case", FORCED_EVENTS, ids=lambda case: case.kind)
def test_the_events_of_a_forced_population_with_drift(case):
    span = 0.8 * case.strength, 1.1 * case.strength
    (event,) = stationary(case.model, "forcing_strength", span).events
    assert event.kind == case.kind
    assert abs(event.value - case.strength) <= event.error + 3e-11 <= 1e-8
    assert abs(event.frequency - case.frequency) <= event.frequency_error + 3e-11 <= 1e-8


@pytest.mark.parametrize(
    ("frequency", "span", "tol"),
    [(3.5, (0, 4), 1e-8), (3.544, (0, 40), 1e-5), (2.7, (2.6, 2.7), 1e-11)],
    ids=["plain", "next to the cusp", "next to the Takens-Bogdanov point"],
)
def test_the_forced_lorentzian_model(frequency, span, tol):
    model, shares = exact.forced(frequency=frequency), []
    diagram = stationary(model, "forcing_strength", span, tol=tol, progress=shares.append)
    true = [(F, "fold") for F in exact.forced_folds(5, frequency)]
    true = sorted([*true, (exact.forced_hopf(5, frequency), "hopf")])
    assert kinds(diagram) == [kind for _, kind in true]
    for event, (value, _) in zip(diagram.events, true, strict=True):
        assert abs(event.value - value) <= event.error <= tol
    exact.assert_true(diagram, lambda F: model.replace(forcing_strength=F))
    assert (len(diagram.branches), diagram.complete) == (1, True)
    assert (shares == sorted(shares), shares[-1]) == (True, 1)


def test_two_peaks_have_travelling_waves_that_end_on_the_locked_state(peaks):
    assert kinds(peaks) == ["hopf", "fold", "branch point", "branch point"]
    hopf, *_, threshold = peaks.events
    assert abs(hopf.value - 4) <= hopf.error
    assert abs(hopf.frequency - 1.25**0.5) <= hopf.frequency_error
    assert abs(threshold.value - 6.5) <= threshold.error
    turning = sorted(np.sign(branch.frequency[5].round(6)) for branch in peaks.branches[1:])
    assert (turning, peaks.remarks) == ([-1, 0, 1], ())
    exact.assert_true(peaks, lambda K: exact.two_peaks(K, 1.5))


def test_a_weak_forcing_locks_on_a_narrow_closed_loop():
    lagged = fp.Coupling(lags=[1.2])
    model = fp.Model(K=3, gamma=0, sigma=0, D=0.1, coupling=lagged, forcing=fp.Forcing(0.005))
    diagram = stationary(model, "forcing_frequency", (-4, 0))
    (loop,) = (branch for branch in diagram.branches if branch.R.max() > 0.5)
    low, high = (event.value for event in diagram.events)
    assert (loop.endings, kinds(diagram)) == (("closes on itself",) * 2, ["fold"] * 2)
    assert 0 < loop.stable.sum() < loop.stable.size
    assert low < fp.stationary(model.replace(forcing=())).frequency < high < low + 0.1


def test_a_symmetry_of_three_gives_a_double_branch_point():
    def model(link):
        populations = dict.fromkeys("abc", fp.Population(**LORENTZIAN, forcing=fp.Forcing(1)))
        return fp.Network(K=3, populations=populations, matrix=link + (1 - link) * np.eye(3))

    family, rough = family_of(model, {"link": (-0.3, 0.1)}), np.full(3, 0.7)
    equations = SelfConsistency.about(model(0), rough, 0)
    alike = solve(equations, equations.vector(rough, 0), tol=1e-4)
    scan = scanned(followed(seed_node(family, alike, 0.0)))
    ((root,), (found,)) = scan.located(1e-8), scan.found
    values = exact.eigenvalues(model(*root.values), root.equations.moments(root.y)[:, 0], 0)
    assert (root.equations.kind, found.copies) == ("branch point", 2)
    assert np.sort(abs(values))[1] <= 10 * root.error <= 1e-7


def test_a_forcing_at_resonance_has_no_event_where_it_vanishes():
    model = exact.forced(K=3, frequency=0)
    diagram = stationary(model, "forcing_strength", (0, 1))
    (fold,) = diagram.events
    assert abs(fold.value - exact.forced_folds(3, 0)[-1]) <= fold.error
    assert (len(diagram.branches), diagram.complete) == (2, True)


def test_a_lost_branch_is_kept_as_far_as_it_goes(monkeypatch):
    monkeypatch.setattr(Stationary, "most_steps", 6)
    diagram = stationary(fp.Model(**LORENTZIAN), "K", (0, 4), tol=1e-5)
    first = diagram.branches[1]
    assert (diagram.complete, first.complete, first.values[0]) == (False, False, 2)
    assert first.endings[1].startswith(f"lost at K = {first.values[-1]:.6g}: it had not ended")
    assert f"Branch 1 was {first.endings[1]}." in diagram.remarks
    assert np.all(abs(first.R**2 - (1 - 2 / first.values)) <= 1e-5)


def test_a_diagram_is_saved_loaded_and_drawn(peaks, tmp_path):
    peaks.save(tmp_path / "peaks.h5")
    peaks.save(tmp_path / "peaks.csv")
    loaded = fp.load(tmp_path / "peaks.h5")
    assert repr(loaded) == repr(peaks)
    assert list(map(repr, loaded.events)) == list(map(repr, peaks.events))
    assert np.array_equal(
        loaded.branches[1].populations["a"].R, peaks.branches[1].populations["a"].R
    )
    rows = list(csv.DictReader((tmp_path / "peaks.csv").read_text().splitlines()))
    assert len(rows) == sum(branch.R.size for branch in peaks.branches)
    ax = loaded.plot(population="a")
    assert {"-", "--"} <= {line.get_linestyle() for line in ax.lines}
    assert {"H", "F", "BP"} <= {text.get_text() for text in ax.texts}
    pyplot.close("all")


def test_the_command(cli):
    data = cli.json(f"diagram {FLAGS} --over K=0:4 --no-orbits --out d.h5 --plot d.png")
    assert [(e["kind"], round(e["value"], 9)) for e in data["events"]] == [("branch point", 2)]
    assert data["branches"][1]["R"][-1] == pytest.approx(0.5**0.5, abs=1e-8)
    assert Path("d.png").exists()
    assert "No events" in cli(f"diagram {FLAGS} --over K=0:1 --no-orbits --out e.h5").stdout
    assert fp.load("e.h5").events == ()
    assert "K=0:4" in cli.error(f"diagram {FLAGS} --over K=4")
    assert "give it once" in cli.error(f"diagram {FLAGS} -K 1 --over K=0:4")


@pytest.mark.parametrize(
    ("model", "over", "span", "message"),
    [
        (exact.forced(), "gama", (0, 1), "gamma"),
        (exact.forced(), None, (0, 1), "name the parameter"),
        (exact.forced(), "K", None, "span="),
        (exact.forced(), "K", (1, 1), "too narrow"),
        (exact.forced(), "K", (0, np.inf), "span of K"),
        (exact.forced(), "K", (0, 1, 2), "two numbers"),
        (exact.forced(), "D", (-1, 1), "negative"),
        (exact.forced(), "delta", (0, 1), "so is delta"),
        (exact.forced(), {"K": (0, 1)}, (0, 1), "boundaries"),
        (fp.Model(gamma=1), "forcing_strength", (0, 1), "exactly one"),
        (fp.Model(gamma=1, forcing=fp.Forcing(1, stop=2)), "K", (0, 1), "pulse"),
        (lambda p: p, None, (0, 1), "must return a Model"),
        (
            lambda p: exact.two_peaks(1, 1) if p else exact.forced(),
            None,
            (0, 1),
            "same populations",
        ),
    ],
)
def test_bad_arguments_are_named(model, over, span, message):
    with pytest.raises(ValueError, match=message):
        fp.diagram(model, over, span=span)


def test_a_forced_branch_that_reaches_no_coupling_is_listed_once():
    weak, strong = (fp.Forcing(strength, frequency=-0.56) for strength in (0.005, 0.38))
    narrow = fp.Population(gamma=0, sigma=0.027, mu=-0.13, forcing=weak)
    wide = fp.Population(gamma=0.19, sigma=0.15, D=0.07, delta=0.16, forcing=strong)
    diagram = stationary(fp.Network(populations={"a": narrow, "b": wide}), "K", (0, 0.9))
    assert (len(diagram.branches), kinds(diagram)) == (1, ["hopf"])


def test_singular_equations_of_a_branch_point_count_as_a_lost_root():
    family = Family(lambda K: exact.two_peaks(K, 1.5), ["K"], [(3, 7)])
    everything = [found for scan in Survey(family, lambda _: None).scans for found in scan.found]
    point = next(found for found in everything if found.equations.kind == "branch point")
    singular = point.equations.changed(w=0 * point.equations.w)
    with pytest.raises(fp.ConvergenceError, match="neutral"):
        singular.linearise(point.y)


@pytest.mark.parametrize("sign", [1, -1])
def test_a_branch_that_barely_enters_the_span_is_found(sign):
    model = fp.Model(K=5, forcing=fp.Forcing(1, frequency=1), **LORENTZIAN)
    fold = min(exact.forced_folds(5, 1))
    diagram = stationary(model, "forcing_strength", sorted([sign * 0.1, sign * 1.002 * fold]))
    (event,) = diagram.events
    assert (event.kind, event.value) == ("fold", pytest.approx(sign * fold, abs=event.error))
