import os
import threading
import time
import warnings
from concurrent.futures import BrokenExecutor, ThreadPoolExecutor

import pytest
from hypothesis import given
from hypothesis import strategies as st
from threadpoolctl import threadpool_info

from bayesmort import DataError, Notice, _parallel
from bayesmort._parallel import WorkersLost, map_tasks, open_executor, run_tasks


def numbers(count):
    return ((number,) for number in range(count))


@given(st.lists(st.integers(0, 3), max_size=8), st.integers(1, 4))
def test_results_keep_their_order_whichever_finishes_first(delays, threads):
    def late(position, delay):
        time.sleep(delay / 2000)
        return position

    with ThreadPoolExecutor(threads) as executor:
        values = map_tasks(late, enumerate(delays), total=len(delays), executor=executor)
    assert values == list(range(len(delays)))


def test_tasks_are_read_only_a_little_ahead():
    read = []
    tasks = ((read.append(number),) for number in range(200))
    with ThreadPoolExecutor(3) as executor:
        outcomes = run_tasks(repr, tasks, total=200, executor=executor)
        ahead = [len(read) - done for done, _ in enumerate(outcomes)]
    assert len(ahead) == 200
    assert max(ahead) <= 6


@pytest.mark.parametrize("threads", [None, 2])
def test_an_error_is_one_outcome_but_stops_a_map(threads):
    def invert(number):
        return 1 / (number - 1)

    executor = threads and ThreadPoolExecutor(threads)
    outcomes = sorted(run_tasks(invert, numbers(3), total=3, executor=executor))
    assert [outcome.value for outcome in outcomes] == [-1, None, 1]
    assert isinstance(outcomes[1].error, ZeroDivisionError)
    with pytest.raises(ZeroDivisionError):
        map_tasks(invert, numbers(3), total=3, executor=executor)


def test_workers_survive_deaths_and_bring_back_notices(tmp_path):
    def task(number):
        first_try = not (tmp_path / str(number)).exists()
        (tmp_path / str(number)).touch()
        if number == 1 or (number == 2 and first_try):
            os._exit(1)
        warnings.warn(f"from {number}", Notice, stacklevel=1)
        return os.getpid(), os.environ["OPENBLAS_NUM_THREADS"]

    with open_executor(2) as executor, pytest.warns(Notice) as caught:
        outcomes = sorted(run_tasks(task, numbers(6), total=6, executor=executor))
    assert [outcome.position for outcome in outcomes if outcome.error] == [1]
    assert "died twice" in str(outcomes.pop(1).error)
    assert all(pid != os.getpid() and blas == "1" for pid, blas in (o.value for o in outcomes))
    assert {str(each.message) for each in caught} >= {f"from {n}" for n in (0, 2, 3, 4, 5)}


def test_workers_start_only_when_the_work_is_worth_it(monkeypatch):
    monkeypatch.setattr("loky.cpu_count", lambda: 2)

    def here(total, threads=1):
        with open_executor(threads=threads) as executor:
            pids = map_tasks(os.getpid, [()] * total, total=total, executor=executor)
        return [pid == os.getpid() for pid in pids]

    assert here(50) == [True] * 50
    monkeypatch.setattr(_parallel, "_SECONDS_WORTH_WORKERS", -1)
    assert here(4) == [True, False, False, False]
    assert here(4, threads=4) == [True] * 4


def test_blas_keeps_to_one_thread_among_threads():
    def blas_threads():
        return {pool["num_threads"] for pool in threadpool_info() if pool["user_api"] == "blas"}

    with ThreadPoolExecutor(2) as executor:
        assert all(n <= {1} for n in map_tasks(blas_threads, [()] * 3, total=3, executor=executor))


def test_a_broken_executor_that_is_not_ours_stops_the_run():
    class Broken(ThreadPoolExecutor):
        def submit(self, *_):
            raise BrokenExecutor

    with pytest.raises(WorkersLost):
        list(run_tasks(threading.get_ident, [()], total=1, executor=Broken()))


@pytest.mark.parametrize("terminal", [False, True])
def test_progress_is_on_standard_error(capsys, monkeypatch, terminal):
    monkeypatch.setattr("sys.stderr.isatty", lambda: terminal)
    map_tasks(abs, numbers(3), total=3, progress="Counting")
    out, err = capsys.readouterr()
    assert not out
    assert "Counting" in err
    assert "3/3" in err
    map_tasks(abs, numbers(3), total=3)
    assert capsys.readouterr() == ("", "")


@pytest.mark.parametrize("arguments", [(0,), (-1,), (1.5,), (2, "tcp://127.0.0.1:1")])
def test_bad_workers_are_refused(arguments):
    with pytest.raises(DataError, match="jobs"), open_executor(*arguments):
        pass
