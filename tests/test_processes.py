"""Workers give their results in order, and can be stopped at any moment."""

import multiprocessing
import os
import signal

import pytest

from wfbridge import _processes, _signals

STARTS = sorted({"fork", "spawn"} & set(multiprocessing.get_all_start_methods()))


def jobs(values):
    return ((value, value) for value in values)


@pytest.mark.parametrize("start", STARTS)
def test_a_worker_may_be_stopped_while_it_sends_a_large_result(start):
    for taken in range(1, 12 if start == "fork" else 4):
        results = _processes.in_order(bytes, jobs([2**23] * 99), 2, in_hand=8, start=start)
        assert [len(next(results)[1]) for _ in range(taken)] == [2**23] * taken
        results.close()
        assert not multiprocessing.active_children()


def test_the_jobs_before_a_faulty_input_are_finished():
    results = _processes.in_order(abs, jobs(map(int, ["-1", "-2", "x"])), 2, start=STARTS[0])
    assert [next(results), next(results)] == [(-1, 1), (-2, 2)]
    with pytest.raises(ValueError, match="'x'"):
        next(results)


def test_an_error_in_a_worker_keeps_its_class():
    with pytest.raises(FileNotFoundError, match="nowhere"):
        list(_processes.in_order(os.stat, jobs([".", "nowhere"]), 2, start=STARTS[0]))


def test_a_stop_waits_for_a_deferred_block():
    steps = []
    with pytest.raises(KeyboardInterrupt), _signals.deferred():
        signal.raise_signal(signal.SIGINT)
        steps.append("finished")
    assert steps == ["finished"]
    assert signal.getsignal(signal.SIGINT) is signal.default_int_handler
