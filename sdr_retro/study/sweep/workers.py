"""Where a sweep's tasks run: in processes on this host, or on a dask.distributed cluster."""

import contextlib
import itertools
import multiprocessing
import os
import signal
import threading
from collections.abc import Callable, Generator, Iterator
from concurrent import futures
from concurrent.futures.process import BrokenProcessPool
from multiprocessing.connection import Connection
from typing import Any

from sdr_retro.errors import InputError, RunError, require_extra
from sdr_retro.study.sweep.plan import Piece
from sdr_retro.study.sweep.work import Result, Task, run_task

CONNECT_S = 10.0
WORKERS_WAIT_S = 120.0
_TIDY_UP_S = 2.0

Results = Generator[tuple[Piece, Result], None, None]

_busy = threading.Lock()


def core_count() -> int:
    if hasattr(os, "sched_getaffinity"):
        return len(os.sched_getaffinity(0))
    return os.cpu_count() or 1


def run_locally(tasks: Iterator[Task], workers: int) -> Results:
    """The workers watch a pipe that only this process holds open, so none can outlive it."""
    context = multiprocessing.get_context("spawn")
    lifeline, held = context.Pipe(duplex=False)
    pool = futures.ProcessPoolExecutor(workers, context, _watch, (lifeline,))

    def submit(task: Task) -> "futures.Future[tuple[Piece, Result]]":
        # A worker inherits the mask, and so cannot be caught by Ctrl-C while it starts.
        before = signal.pthread_sigmask(signal.SIG_BLOCK, {signal.SIGINT})
        try:
            return pool.submit(_run_in_worker, task)
        finally:
            signal.pthread_sigmask(signal.SIG_SETMASK, before)

    def wait(running: set[Any]) -> set[Any]:
        return futures.wait(running, return_when=futures.FIRST_COMPLETED).done

    try:
        yield from _keep_busy(tasks, submit, wait, lambda: workers)
    except BrokenProcessPool:
        raise RunError(
            "a worker died, perhaps for want of memory; try again with fewer --workers"
        ) from None
    finally:
        held.close()
        pool.shutdown(cancel_futures=True)
        lifeline.close()


@contextlib.contextmanager
def connected(address: str) -> Iterator[Any]:
    distributed = require_extra("distributed", "cluster")
    try:
        client = distributed.Client(address, timeout=CONNECT_S, set_as_default=False)
    except (OSError, ValueError, TypeError, RuntimeError) as error:
        raise InputError(
            f"no dask scheduler answers at {address}: {error}; "
            "start one with `dask scheduler`, and give its address as tcp://HOST:PORT"
        ) from error
    with client:
        yield client


def run_on_cluster(tasks: Iterator[Task], client: Any) -> Results:
    distributed = require_extra("distributed", "cluster")

    def threads() -> int:
        if not client.nthreads():
            try:
                client.wait_for_workers(1, timeout=WORKERS_WAIT_S)
            except TimeoutError:
                raise RunError(
                    f"the cluster has had no worker for {WORKERS_WAIT_S:g} s; "
                    "start some with `dask worker`"
                ) from None
        return int(sum(client.nthreads().values()))

    def wait(running: set[Any]) -> set[Any]:
        try:
            return set(distributed.wait(running, CONNECT_S, "FIRST_COMPLETED").done)
        except TimeoutError:
            return set()

    try:
        yield from _keep_busy(
            tasks, lambda t: client.submit(run_task, t, pure=False), wait, threads
        )
    except RunError:
        raise
    except Exception as error:  # dask's own are of many kinds
        raise RunError(
            f"the cluster failed: {type(error).__name__}: {error}; "
            "check that it is up, and that its workers have sdr-retro installed"
        ) from error


def _keep_busy(
    tasks: Iterator[Task],
    submit: Callable[[Task], Any],
    wait: Callable[[set[Any]], set[Any]],
    workers: Callable[[], int],
) -> Results:
    """Only a few tasks wait for each worker, so memory does not grow with the sweep."""
    running: set[Any] = set()
    while True:
        room = max(3 * max(workers(), 1) - len(running), 0)
        running.update(map(submit, itertools.islice(tasks, room)))
        if not running:
            return
        for future in wait(running):
            running.remove(future)
            yield future.result()


def _watch(lifeline: Connection) -> None:
    """In a worker. Ctrl-C is the sweep's to act on; a closed lifeline interrupts the task."""
    ending = threading.Event()

    def interrupt(*_: object) -> None:
        if ending.is_set() and _busy.locked():
            raise KeyboardInterrupt

    def end_with_the_sweep() -> None:
        lifeline.poll(None)
        ending.set()
        signal.pthread_kill(threading.main_thread().ident or 0, signal.SIGINT)
        _busy.acquire(timeout=_TIDY_UP_S)
        os._exit(0)

    signal.signal(signal.SIGINT, interrupt)
    signal.pthread_sigmask(signal.SIG_UNBLOCK, {signal.SIGINT})
    os.dup2(2, 1)  # what a user's rule prints must not get into --json
    threading.Thread(target=end_with_the_sweep, daemon=True).start()


def _run_in_worker(task: Task) -> tuple[Piece, Result]:
    with _busy:
        return run_task(task)
