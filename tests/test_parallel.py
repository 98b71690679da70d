"""The same call gives the same result in one process, in two, and on a Dask cluster."""

import os

import joblib
import numpy as np
import pandas as pd
import pytest
from distributed import Client, LocalCluster

import msnar_nb as ms
from msnar_nb.base.progress import parallel_map

pytestmark = pytest.mark.filterwarnings("ignore::msnar_nb.MSNARWarning")
Y = pd.Series(ms.paper_model().simulate(300, rng=0).y, pd.date_range("2000", periods=300))


def selection(n_jobs):
    choice = ms.select(Y, (1, 2), n_jobs=n_jobs, rng=np.random.default_rng(1))
    return [choice.table, choice.best.smoothed]


def backtest(n_jobs):
    result = ms.backtest(Y, steps=3, n_fits=2, n_paths=100, n_jobs=n_jobs, rng=np.random.default_rng(1))
    return [result.table, result.forecasts]


def bootstraps(n_jobs):
    result, options = ms.fit(Y), {"n_replicates": 20, "n_jobs": n_jobs, "rng": 1}
    found = result.bands(np.linspace(-1, 2, 7), **options)
    return [pd.DataFrame(found.lower), pd.DataFrame(found.upper), result.intervals(**options)]


@pytest.fixture(scope="module")
def client():
    # With no dashboard the scheduler still serves a status page, which takes any free port here.
    status = {"dashboard_address": "127.0.0.1:0"}
    local = {"host": "127.0.0.1", "dashboard_address": None, "scheduler_kwargs": status}
    with LocalCluster(n_workers=2, threads_per_worker=1, **local) as cluster, Client(cluster) as client:
        yield client


@pytest.mark.parametrize("job", [selection, backtest, bootstraps])
def test_workers_do_not_change_the_result(job, client):
    alone, in_two = job(1), job(2)
    before = client.run_on_scheduler(lambda dask_scheduler: dask_scheduler.n_tasks)
    with joblib.parallel_config(backend="dask"):
        on_cluster = job(-1)
    assert client.run_on_scheduler(lambda dask_scheduler: dask_scheduler.n_tasks) > before
    for expected, *others in zip(alone, in_two, on_cluster, strict=True):
        for other in others:
            pd.testing.assert_frame_equal(other, expected, check_exact=True)


def test_two_jobs_leave_this_process():
    assert os.getpid() not in parallel_map(lambda _: os.getpid(), range(4), n_jobs=2, description="")
