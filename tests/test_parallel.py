import time
from concurrent.futures import ThreadPoolExecutor

import pytest
from threadpoolctl import threadpool_info, threadpool_limits

from pysae import PysaeWarning
from pysae.errors import recording, warn
from pysae.parallel import one_blas_thread, run_tasks


def blas_threads():
    return {each["num_threads"] for each in threadpool_info() if each["user_api"] == "blas"}


def test_overlapping_threads_leave_warnings_and_blas_as_they_were():
    def task(number):
        time.sleep(0.05 * number)
        warn(f"task {number}")
        return min(blas_threads())

    with one_blas_thread():
        pass
    with threadpool_limits(2), ThreadPoolExecutor(3) as threads, pytest.warns(PysaeWarning) as seen:
        before = blas_threads()
        outcomes = list(run_tasks(task, [1, 2, 3], label="", executor=threads))
        assert blas_threads() == before
        warn("afterwards")
    assert sorted((each.value, *each.notes) for each in outcomes) == [
        (1, f"task {n}") for n in (1, 2, 3)
    ]
    assert [str(each.message) for each in seen] == ["afterwards"]


def test_more_tasks_than_are_kept_in_flight_all_run_once():
    with ThreadPoolExecutor(2) as threads:
        outcomes = run_tasks(abs, range(0, -300, -1), label="", executor=threads)
        assert sorted((each.index, each.value) for each in outcomes) == [(n, n) for n in range(300)]


def test_a_task_in_this_process_reports_as_one_in_another_does():
    with recording() as outer:
        (outcome,) = run_tasks(warn, ["mine"], label="", workers=1)
    assert (outcome.notes, outer) == (("mine",), [])
