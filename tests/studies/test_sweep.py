import csv
import os
from concurrent.futures import ThreadPoolExecutor
from functools import partial

import numpy as np
import pytest
import xarray
from matplotlib.figure import Figure

import fpsolver as fp

MODEL = fp.Model(K=2, gamma=1)
KC = {0.1: 1.5531303382272648, 1: 1.163953413738653, 4: 0.4714121503991327}


@pytest.fixture
def sweep():
    """A sweep in this process, which spares each test the start of a pool."""
    with ThreadPoolExecutor(1) as executor:
        yield partial(fp.sweep, executor=executor)


@pytest.mark.parametrize("task", ["threshold", "kc", fp.critical_coupling])
def test_thresholds(sweep, task):
    result = sweep(task, MODEL, over={"gamma": list(KC)}, method="matrix")
    assert result["Kc"] == pytest.approx(list(KC.values()), rel=1e-10)
    assert repr(result) == "Sweep(threshold over 3 gamma: Kc)"


def test_stationary_states_on_local_processes_open_in_xarray(tmp_path):
    over = {"gamma": [1, 2, -1], "K": [0.5, 1.2, 2]}
    result = fp.sweep("stationary", MODEL, over=over, out=tmp_path / "R.h5")
    assert [path.name for path in tmp_path.iterdir()] == ["R.h5"]
    for engine in ("netcdf4", "h5netcdf"):
        with xarray.open_dataset(tmp_path / "R.h5", engine=engine) as data:
            assert data.R.dims == ("gamma", "K")
            assert data.R.sel(gamma=1, K=2) == pytest.approx(0.8757761209594133, abs=1e-10)
            assert data.R.sel(gamma=2, K=1.2) == pytest.approx(0.7679451964612815, abs=1e-10)
            assert data.R.sel(gamma=1, K=0.5) == 0
            assert data.R.sel(gamma=-1).isnull().all()
            assert "gamma must be zero or positive" in data.failure.sel(gamma=-1, K=2).item()
    back = fp.load(tmp_path / "R.h5")
    assert back.failed.tolist() == [[False] * 3] * 2 + [[True] * 3]
    assert (back.over, back.settings, list(back.data)) == (
        result.over,
        result.settings,
        list(result.data),
    )


def test_spectra_of_different_lengths_are_padded(sweep):
    result = sweep("spectrum", MODEL, over={"K": [0, 2], "gamma": [0, 1]}, count=3)
    assert result.eigenvalues.shape == (2, 2, 3)
    assert np.isnan(result.eigenvalues[0, 0]).all()  # uncoupled frozen phases have none
    assert result.growth_rate[:, 1] == pytest.approx([-1, 0.5357180892696], abs=1e-9)
    assert result.stable[:, 1].tolist() == [1, 0]


def test_the_growth_rate_is_that_of_whichever_mode_leads(sweep):
    model = fp.Model(gamma=0, sigma=0, D=1, coupling=fp.Coupling((0, 1)))
    assert sweep("spectrum", model, over={"K": [5]}).growth_rate == pytest.approx([1])


def test_runs_keep_their_times_also_as_a_table(sweep, tmp_path):
    out = tmp_path / "runs.csv"
    result = sweep("evolve", MODEL, over={"lag": [0, 0.5]}, times=[1, 5], out=out)
    assert result.dimensions["Z"] == ["lag", "t"]
    assert result.Z[:, 0] == pytest.approx(
        [0.70868271082, 0.53794668691 - 0.36767423366j], abs=1e-8
    )
    with out.open(newline="") as file:
        rows = list(csv.DictReader(file))
    assert [(row["lag"], row["t"]) for row in rows][1:3] == [("0.0", "5.0"), ("0.5", "1.0")]
    assert [float(row["R"]) for row in rows] == result.R.ravel().tolist()


def test_derived_parameters_reach_the_model(sweep):
    def read(model):
        return {
            "coupling": model.K,
            "F": model.forcing[0].strength,
            "w": model.forcing[0].frequency,
        }

    over = {
        "reduced_coupling": [1],
        "gamma": [4],
        "forcing_strength": [3],
        "forcing_frequency": [5],
    }
    result = sweep(read, MODEL.replace(forcing=fp.Forcing(1)), over=over)
    assert [result[name].item() for name in ("coupling", "F", "w")] == pytest.approx(
        [2 * KC[4], 3, 5]
    )


def test_seeds_depend_on_the_point_and_not_on_the_order_or_the_grid(sweep):
    options = {"times": [0.5], "N": 200, "replicas": 2}
    one = sweep("particles", MODEL, over={"K": [1, 2, 3], "D": [0, 1]}, **options)
    other = fp.sweep("particles", MODEL, over={"D": [1, 0], "K": [3, 1]}, **options)
    assert np.array_equal(one.Z[[2, 0]][:, ::-1], other.Z.swapaxes(0, 1))
    assert np.unique(one.seed).size == 6
    alone = fp.simulate(MODEL.replace(K=3, D=1), seed=one.seed[2, 1], **options)
    assert np.array_equal(alone.Z, one.Z[2, 1])
    assert (
        sweep("particles", MODEL, over={"K": [1], "D": [0]}, seed=1, **options).seed
        != one.seed[0, 0]
    )


def test_workers_have_one_thread_and_leave_this_process_alone(monkeypatch):
    def threads(model):
        import scipy.linalg  # noqa: F401
        from threadpoolctl import threadpool_info

        return {
            "threads": max(pool["num_threads"] for pool in threadpool_info()),
            "pid": os.getpid(),
        }

    monkeypatch.setenv("OPENBLAS_NUM_THREADS", "2")
    result = fp.sweep(threads, MODEL, over={"K": [1, 2]})
    assert result.threads.tolist() == [1, 1]
    assert os.getpid() not in result.pid
    assert os.environ["OPENBLAS_NUM_THREADS"] == "2"


def test_a_point_that_kills_its_worker_fails_alone():
    result = fp.sweep(lambda m: os._exit(3) if m.K == 2 else m.K, MODEL, over={"K": range(8)})
    assert result.value[~result.failed].tolist() == [0, 1, 3, 4, 5, 6, 7]
    assert "worker process died" in result.failure[2]


def test_reasons_and_warnings_are_kept_as_text(sweep, tmp_path):
    def task(model):
        import warnings

        if model.K:
            raise KeyError if model.K == 1 else RuntimeError("nul\0 and\nnewline")
        warnings.warn("=doubt()", stacklevel=1)
        return 1

    sweep(task, MODEL, over={"K": [0, 1, 2]}, out=tmp_path / "a.h5").save(tmp_path / "a.csv")
    result = fp.load(tmp_path / "a.h5")
    assert result.failure.tolist() == ["", "KeyError: ", "RuntimeError: nul  and newline"]
    assert result.warning[0] == "=doubt()"
    assert "'=doubt()" in (tmp_path / "a.csv").read_text()


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        ({"task": "everything"}, "task"),
        ({"task": "evolve"}, "times"),
        ({"task": "evolve", "times": [2, 1]}, "times must increase"),
        ({"task": "evolve", "times": [1], "checkpoint": "a.h5"}, "no checkpoint"),
        ({"tolerance": 1}, "tolerance"),
        ({"over": {}}, "over must give"),
        ({"over": {"kappa": [1]}}, "each name in over"),
        ({"over": {"K": []}}, "one or more"),
        ({"over": {"K": 1}}, "one or more"),
        ({"over": {"K": [1, 1]}}, "repeated"),
        ({"over": {"K": [np.nan]}}, "finite"),
        ({"over": {"K": [1], "reduced_coupling": [1]}}, "twice"),
        ({"over": {"forcing_strength": [1]}}, "exactly one"),
        ({"over": {"K": range(10**9)}}, "past the limit"),
        ({"executor": 4}, "executor must be"),
        ({"workers": 0}, "workers"),
    ],
    ids=str,
)
def test_bad_requests_are_refused_before_any_work(arguments, message):
    with pytest.raises(ValueError, match=message):
        fp.sweep(**{"task": "stationary", "model": MODEL, "over": {"K": [1]}} | arguments)


def test_results_that_will_not_fit_are_refused_at_the_first_point(sweep):
    with pytest.raises(ValueError, match="memory limit"):
        sweep(lambda model: np.zeros(10**5), MODEL, over={"K": range(2000)})


def test_curves_and_phase_diagrams(sweep):
    over = {"gamma": np.geomspace(10, 0.1, 6), "K": np.arange(7), "D": [0, 1]}
    result = sweep(lambda m: m.K - m.gamma + m.D, MODEL, over=over)
    with pytest.raises(ValueError, match="fix the rest"):
        result.plot(Figure().add_subplot())
    ax = result.plot(Figure().add_subplot(), D=1)
    assert np.array_equal(ax.collections[0].get_array(), result.value[::-1, :, 1].T)
    assert (ax.get_xscale(), ax.get_yscale()) == ("log", "linear")
    ax = result.plot(Figure().add_subplot(), gamma=10)
    assert [line.get_ydata()[0] for line in ax.lines] == [-10, -9]
