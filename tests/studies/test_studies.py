"""Many fits, on any executor."""

import os
import subprocess
import sys
from concurrent.futures import ThreadPoolExecutor

import pandas as pd
import pytest
from distributed import Client
from helpers import Counting
from scipy.special import expit

import scr_models as scr
from scr_models.studies.jobs import _packed, _run
from scr_models.studies.study import _seeds

pytestmark = pytest.mark.filterwarnings("ignore::scr_models.FitWarning")


def study(replicates=4, fault=None, **options):
    def simulate(seed):
        data = scr.simulate_histories({"N": 80, "p": 0.3}, occasions=5, seed=seed)
        if fault:
            fault(seed)
        return data, {"N": 80, "p": 0.3}

    return scr.simulation_study(simulate, scr.m0, replicates=replicates, progressbar=False, draws=100, **options)


@pytest.fixture(scope="module")
def in_a_thread():
    return study(executor=ThreadPoolExecutor(1))


def test_a_study_reports_bias_coverage_and_precision(in_a_thread):
    row, N = in_a_thread.summary.loc["N"], in_a_thread.results.query("quantity == 'N'")
    assert row["bias"] == pytest.approx(N["estimate"].mean() - 80)
    assert row["coverage"] >= 0.75
    assert 0.03 < row["cv"] < 0.15


def test_results_are_the_same_on_a_dask_cluster(in_a_thread):
    with Client(n_workers=1, threads_per_worker=2, host="127.0.0.1", dashboard_address=None) as client:
        pd.testing.assert_frame_equal(study(executor=client).results, in_a_thread.results)


def test_results_are_the_same_in_processes_and_a_dead_worker_costs_one_replicate(in_a_thread):
    fatal = _seeds(0, 3)[0]
    result = study(fault=lambda seed: seed == fatal and os._exit(1))
    assert list(result.failures) == [3]
    pd.testing.assert_frame_equal(result.results, in_a_thread.results.query("replicate != 3"))


def test_a_failed_replicate_is_reported():
    with pytest.warns(scr.FitWarning, match="2 of 2 replicates failed.*ZeroDivisionError"):
        assert len(study(2, fault=lambda seed: 1 / 0, executor=ThreadPoolExecutor(1)).failures) == 2


def test_a_study_resumes_with_nothing_lost(in_a_thread, tmp_path):
    study(3, executor=ThreadPoolExecutor(1), path=tmp_path)
    (tmp_path / "replicate_1.json").unlink()
    executor = Counting(1)
    pd.testing.assert_frame_equal(study(executor=executor, path=tmp_path).results, in_a_thread.results)
    assert executor.jobs == 2
    with pytest.raises(scr.DataError, match="holds another study"):
        study(executor=executor, path=tmp_path, seed=5)


def test_fit_many_goes_into_compare_and_resumes(example, tmp_path):
    models = {"m0": scr.m0(example.data), "stuck": scr.m0(example.data, M=99, priors={"p": 0.2, "psi": 1})}
    fits = scr.fit_many(models, random_seed=1, draws=100, path=tmp_path)
    assert list(scr.compare(fits).index) == ["m0"]
    assert "nothing to sample" in fits.failures["stuck"]
    executor = Counting(1)
    for path in (tmp_path, None):
        again = scr.fit_many({"m0": models["m0"]}, random_seed=1, draws=100, path=path, executor=executor)
        assert again["m0"].posterior["N"].equals(fits["m0"].posterior["N"])
    assert executor.jobs == 1


def test_a_job_may_use_a_scipy_function_that_the_users_script_imported(monkeypatch):
    with monkeypatch.context() as script:
        script.setattr(sys.modules["__mp_main__"], "expit", expit, raising=False)
        for name in [name for name in sys.modules if name.startswith("scipy")]:
            sys.modules[name] = sys.modules.pop(name)  # as when the script imports SciPy last
        payload = _packed(lambda: expit(0))
    assert _run(payload)[:2] == (0.5, "")


@pytest.mark.thorough
def test_workers_end_with_a_study_that_is_killed(tmp_path):
    """The workers share the study's output, which closes only when the last of them has ended."""
    code = (
        "import scr_models as scr, time\n"
        "def simulate(seed): print(flush=True); time.sleep(100)\n"
        "scr.simulation_study(simulate, scr.m0, replicates=4, progressbar=False)"
    )
    with subprocess.Popen([sys.executable, "-c", code], stdout=subprocess.PIPE, stderr=subprocess.DEVNULL) as study:
        assert study.stdout.readline() == b"\n"
        study.kill()
        assert not study.communicate(timeout=60)[0].strip()
