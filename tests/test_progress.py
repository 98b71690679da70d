"""When a bar shows, and that parallel work comes back in order."""

import joblib
import pytest

from msnar_nb.base import progress as module
from msnar_nb.base.progress import parallel_map, progress


@pytest.fixture
def clock(monkeypatch):
    now = [0.0]
    monkeypatch.delenv("TQDM_DISABLE", raising=False)
    monkeypatch.setattr(module, "monotonic", lambda: now[0])
    return now


def test_only_a_long_outermost_job_shows_a_bar(clock, capsys):
    with progress("outer", 10) as outer, progress("inner", 10) as inner:
        clock[0] = 1.9
        outer.update()
        assert capsys.readouterr().err == ""
        clock[0] = 5.0
        inner.update()
        outer.update(2)
    shown = capsys.readouterr().err
    assert "outer" in shown and "3/10" in shown and "inner" not in shown


def test_an_interrupted_job_does_not_silence_the_next(clock, capsys):
    with pytest.raises(KeyboardInterrupt), progress("first"):
        raise KeyboardInterrupt
    with progress("second") as job:
        clock[0] = 5.0
        job.update()
    assert "second" in capsys.readouterr().err


def test_bars_can_be_turned_off(clock, capsys, monkeypatch):
    monkeypatch.setenv("TQDM_DISABLE", "1")
    with progress("job") as job:
        clock[0] = 5.0
        job.update()
    assert capsys.readouterr().err == ""


def test_workers_show_no_bars(clock, capsys):
    def work(item):
        with progress("worker") as job:
            clock[0] += 5.0
            job.update()
        return item

    with joblib.parallel_config(backend="threading"):
        assert parallel_map(work, range(4), n_jobs=2, description="all") == [0, 1, 2, 3]
    shown = capsys.readouterr().err
    assert "all" in shown and "worker" not in shown


@pytest.mark.parametrize("backend", ["sequential", "loky", "multiprocessing"])
def test_results_come_in_order(backend):
    with joblib.parallel_config(backend=backend, n_jobs=2):
        assert parallel_map(abs, range(0, -9, -1), n_jobs=None, description="") == list(range(9))


@pytest.mark.parametrize(("n_jobs", "error"), [(0, ValueError), (1.5, TypeError), ("all", TypeError)])
def test_bad_n_jobs(n_jobs, error):
    with pytest.raises(error, match="n_jobs"):
        parallel_map(abs, [1], n_jobs=n_jobs, description="")
