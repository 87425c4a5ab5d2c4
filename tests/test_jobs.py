"""Jobs stop when nobody wants them, and give way to quick ones. Events order the steps, so nothing here is timed."""

import itertools
import threading
from concurrent.futures import ThreadPoolExecutor

import numpy as np
import pytest
from builders import station_cases

import qpfexplore as qx
from qpfexplore import jobs
from qpfexplore.jobs import Job, NotKept, Stopped, checkpoint, computing
from qpfexplore.methods.probabilistic.marginals import fit_truncated
from qpfexplore.parallel import map_in_order
from qpfexplore.result_cache.memory import SharedCache

PATIENCE = 60


@pytest.fixture
def threads(monkeypatch):
    monkeypatch.setattr(jobs, "GRACE_SECONDS", 0)
    with ThreadPoolExecutor(4) as pool:
        yield pool


def until(condition):
    for _ in range(100 * PATIENCE):
        if condition():
            return
        threading.Event().wait(0.01)
    pytest.fail("it never came about")


def test_training_stops_at_the_next_refit_when_its_visitor_leaves(threads):
    trained = []

    class Counted:
        def train(self, history):
            trained.append(1)
            return {}

        def quantiles(self, parameters, cases, levels):
            raise AssertionError("it should have stopped before this")

    job = Job(lambda: not trained)
    with pytest.raises(Stopped):
        job.run(lambda: qx.verify(station_cases(days=900), methods=Counted, window_days=15))
    assert 0 < len(trained) < 100  # of 177
    assert job.step.text == "Training Counted"


def test_one_long_loop_stops_at_a_checkpoint(threads):
    steps = []

    def descend():
        for step in range(100):
            checkpoint()
            steps.append(step)

    with pytest.raises(Stopped):
        Job(lambda: len(steps) < 3).run(descend)
    assert steps == [0, 1, 2]


def test_the_search_for_a_marginal_can_be_stopped_between_its_steps(threads):
    amounts, checkpoints = 0.254 + np.random.default_rng(0).weibull(0.8, 300), itertools.count()
    with pytest.raises(Stopped):
        Job(lambda: next(checkpoints) < 5).run(lambda: fit_truncated("weibull", amounts, 0.254))


def test_the_threads_of_a_stopped_job_take_up_no_more_work(threads):
    done = []
    with pytest.raises(Stopped):
        Job(lambda: not done).run(lambda: list(map_in_order(done.append, range(1000))))
    assert len(done) < 500


def test_a_job_goes_on_while_another_waits_for_its_result(threads):
    cache, has_begun, has_left = SharedCache(), threading.Event(), threading.Event()

    def compute():
        has_begun.set()
        has_left.wait(PATIENCE)
        jobs.report("Training")
        checkpoint()
        checkpoint()
        return "the first job's"

    leader, follower = Job(lambda: not has_left.is_set()), Job(lambda: True)
    threads.submit(leader.run, lambda: cache.get("fit", compute))
    has_begun.wait(PATIENCE)
    answer = threads.submit(follower.run, lambda: cache.get("fit", lambda: "computed again"))
    until(lambda: leader._followers)
    has_left.set()
    assert answer.result(PATIENCE) == "the first job's"


def test_whoever_waits_for_an_interrupted_computation_takes_it_over(threads):
    cache, leader, has_begun = SharedCache(), Job(lambda: True), threading.Event()

    def interrupted():
        has_begun.set()
        until(lambda: leader._followers)
        raise KeyboardInterrupt

    threads.submit(leader.run, lambda: cache.get("fit", interrupted))
    has_begun.wait(PATIENCE)
    assert cache.get("fit", lambda: "mine") == "mine"


def test_a_long_job_pauses_until_a_quick_one_is_done(threads, monkeypatch):
    monkeypatch.setattr(jobs, "LONGEST_PAUSE_SECONDS", PATIENCE)
    monkeypatch.setattr(jobs, "SILENT_SECONDS", PATIENCE)
    order, long_job = [], Job(lambda: True)
    long_job._cpu_seconds = 10

    def quick():
        waiting = threads.submit(long_job.run, lambda: order.append("long"))
        until(lambda: long_job in jobs._running or waiting.done())
        threading.Event().wait(0.2)
        order.append("quick")
        return waiting

    Job(lambda: True).run(quick).result(PATIENCE)
    assert order == ["quick", "long"]


def test_a_job_that_may_use_only_kept_results_neither_computes_nor_waits_for_a_computation(threads):
    cache, has_begun, may_end = SharedCache(), threading.Event(), threading.Event()

    def compute():
        with computing():
            has_begun.set()
            return may_end.wait(PATIENCE)

    def only_if_kept(key):
        job = Job(lambda: True)
        with job.with_kept_results_only():
            return job.run(lambda: cache.get(key, compute))

    computed = threads.submit(Job(lambda: True).run, lambda: cache.get("under way", compute))
    has_begun.wait(PATIENCE)
    for key in ("missing", "under way"):
        with pytest.raises(NotKept):
            only_if_kept(key)
    may_end.set()
    assert computed.result(PATIENCE) and only_if_kept("under way")
