"""Many independent tasks: in this process, on local cores, or on a Dask cluster."""

import os
import signal
import sys
import threading
import time
import warnings
from collections.abc import Callable, Iterator, Sequence
from concurrent.futures import BrokenExecutor, CancelledError, Executor, as_completed
from typing import TYPE_CHECKING, TypeVar

from fishstate.errors import InputError
from fishstate.progress import quiet, track

if TYPE_CHECKING:
    from concurrent.futures import ProcessPoolExecutor

R = TypeVar("R")

_WORTH_STARTING = 4.0
"""Seconds of work left above which it pays to start worker processes."""
_ONE_THREAD = dict.fromkeys(("OMP_NUM_THREADS", "OPENBLAS_NUM_THREADS", "MKL_NUM_THREADS"), "1")


def cores(jobs: int | None) -> int:
    """`jobs`, or all the cores that this process may use if that is fewer or it is None."""
    if jobs is not None and (not isinstance(jobs, int) or jobs < 1):
        raise InputError(f"jobs is {jobs!r}, but must be a whole number from 1 up.")
    if jobs == 1:
        return 1
    import loky  # it knows of a container's quota, as well as of this process's affinity

    available = int(loky.cpu_count())
    return min(jobs or available, available)


def results(tasks: Sequence[Callable[[], R]], label: str, jobs: int | None) -> list[R]:
    """Each task's result, in order."""
    done = dict(completed(tasks, label, jobs))
    return [done[k] for k in range(len(tasks))]


def completed(
    tasks: Sequence[Callable[[], R]], label: str, jobs: int | None, scheduler: str | None = None
) -> Iterator[tuple[int, R]]:
    """Each task's position and result as it finishes, with progress shown."""
    source = _local(tasks, cores(jobs)) if scheduler is None else _on_cluster(tasks, scheduler)
    return track(source, label, len(tasks))


def _run(task: Callable[[], R]) -> R:
    with quiet():
        return task()


def _local(tasks: Sequence[Callable[[], R]], workers: int) -> Iterator[tuple[int, R]]:
    pending, started = dict(enumerate(tasks)), time.monotonic()
    while pending:
        done = len(tasks) - len(pending)
        left = (time.monotonic() - started) / max(done, 1) * len(pending)
        if workers > 1 and len(pending) > 1 and left > _WORTH_STARTING:
            break
        yield done, _run(pending.pop(done))
    # Unlike the standard library's spawn, loky does not run the user's script again in each
    # worker, so a script needs no __main__ guard.
    deaths = 0
    while pending:
        import loky

        pool = loky.ProcessPoolExecutor(workers, initializer=_ignore_interrupts, env=_ONE_THREAD)
        try:
            _start_deaf(pool)
            yield from _drain(pool, pending)
        except BrokenExecutor:
            if (deaths := deaths + 1) > 2:
                raise InputError(
                    "worker processes keep being killed, perhaps for lack of memory. "
                    "Try again with fewer jobs."
                ) from None
        finally:
            pool.shutdown(wait=True, kill_workers=bool(pending))


def _start_deaf(pool: Executor) -> None:
    """Start the workers while Ctrl-C is ignored. They inherit that, and so print no traceback."""
    if threading.current_thread() is threading.main_thread():
        handler = signal.signal(signal.SIGINT, signal.SIG_IGN)
        try:
            pool.submit(int)
        finally:
            signal.signal(signal.SIGINT, handler or signal.default_int_handler)


def _ignore_interrupts() -> None:
    signal.signal(signal.SIGINT, signal.SIG_IGN)


def forked(workers: int) -> "ProcessPoolExecutor | None":
    """Copies of this process, which need not load anything again. None where that is not safe."""
    if sys.platform != "linux" or threading.active_count() > 1:
        return None
    from concurrent.futures import ProcessPoolExecutor
    from multiprocessing import get_context

    pool = ProcessPoolExecutor(workers, get_context("fork"), _follow_parent)
    try:
        with warnings.catch_warnings():  # Python counts the idle threads of BLAS
            warnings.simplefilter("ignore", DeprecationWarning)
            pool.submit(int)
    except (OSError, AssertionError):  # no memory, or a process that may have no children
        return None
    return pool


def _follow_parent() -> None:
    """Leave Ctrl-C to the parent, and end if it is killed."""
    parent = os.getppid()

    def check(*_: object) -> None:
        if os.getppid() != parent:
            os._exit(1)

    _ignore_interrupts()
    signal.signal(signal.SIGALRM, check)
    signal.setitimer(signal.ITIMER_REAL, 0.5, 0.5)


def _drain(executor: Executor, pending: dict[int, Callable[[], R]]) -> Iterator[tuple[int, R]]:
    """Run the pending tasks, removing each as it finishes. A few thousand are queued at a time."""
    while pending:
        futures = {executor.submit(_run, pending[k]): k for k in list(pending)[:2000]}
        for future in as_completed(futures):
            result = future.result()
            del pending[futures[future]]
            yield futures[future], result


def _on_cluster(tasks: Sequence[Callable[[], R]], address: str) -> Iterator[tuple[int, R]]:
    try:
        from distributed import Client, KilledWorker
    except ImportError:
        raise InputError(
            'a scheduler needs Dask. Install it from the checkout with pip install ".[dask]".'
        ) from None
    try:
        client = Client(address, timeout=10, set_as_default=False)
    except (OSError, ValueError) as error:
        raise InputError(
            f"cannot reach a Dask scheduler at {address} ({error}). Start one with dask "
            "scheduler, and give the address that it prints."
        ) from None
    with client:
        try:  # the scheduler itself gives the tasks of a lost worker to the others
            yield from _drain(client.get_executor(pure=False), dict(enumerate(tasks)))
        except (KilledWorker, CancelledError, ImportError, OSError) as error:
            raise InputError(
                f"the cluster at {address} could not finish ({type(error).__name__}: {error}). "
                "Check that it is running, and that its workers have this version of fishstate."
            ) from None
