"""Run independent jobs on this machine's cores or on a dask cluster."""

import functools
import os
import sys
from collections import deque
from collections.abc import Callable, Iterator, Sequence
from concurrent.futures import Executor, Future, ThreadPoolExecutor
from contextlib import contextmanager
from typing import TypeVar

from qpfexplore.jobs import checkpoint, within_this_job
from qpfexplore.messages import InputError

CONNECT_SECONDS, WORKER_SECONDS = 10, 60

Item = TypeVar("Item")
Result = TypeVar("Result")


def _cores() -> int:
    return len(os.sched_getaffinity(0)) if hasattr(os, "sched_getaffinity") else os.cpu_count() or 1


@functools.cache
def keep_blas_to_one_thread() -> None:
    """For a server. BLAS's own threads spin while they wait for a core, and SciPy holds the GIL all the while."""
    import scipy.linalg  # noqa: F401  (it brings a BLAS of its own, which must be loaded to be limited)
    from threadpoolctl import threadpool_limits

    threadpool_limits(1, "blas")


def _executor() -> tuple[Executor, int]:
    """The active dask.distributed client if there is one, else threads; and how many jobs it runs at once."""
    if distributed := sys.modules.get("distributed"):
        try:
            client = distributed.default_client()
        except ValueError:
            pass
        else:
            return client.get_executor(pure=False), max(2, sum(client.nthreads().values()))
    return ThreadPoolExecutor(_cores()), _cores()


def map_in_order(job: Callable[[Item], Result], items: Sequence[Item]) -> Iterator[Result]:
    """Results in the order of the items, so that sums do not depend on timing. Few wait in memory at a time."""
    if len(items) == 1 and "distributed" not in sys.modules:
        checkpoint()
        yield job(items[0])
        return
    executor, width = _executor()
    pending: deque[Future[Result]] = deque()
    if isinstance(executor, ThreadPoolExecutor):
        job = within_this_job(job)
    with executor:
        for item in items:
            checkpoint()
            pending.append(executor.submit(job, item))
            if len(pending) > 2 * width:
                yield pending.popleft().result()
        while pending:
            yield pending.popleft().result()


@contextmanager
def on_cluster(address: str | None) -> Iterator[None]:
    """While inside, jobs run on the dask.distributed scheduler at this address, if one is given."""
    if address is None:
        yield
        return
    from distributed import Client

    try:
        client = Client(address, timeout=CONNECT_SECONDS)
    except (OSError, ValueError) as error:
        raise InputError(f"no dask scheduler answers at {address} ({error}); start one with `dask scheduler`") from None
    with client:
        try:
            client.wait_for_workers(1, timeout=WORKER_SECONDS)
        except TimeoutError:
            raise InputError(
                f"the scheduler at {address} has no workers; start one with `dask worker {address}`"
            ) from None
        yield
