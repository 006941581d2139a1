"""Where a sweep's tasks run: local processes, or a Dask cluster."""

import logging
import multiprocessing
import os
import signal
import threading
from collections.abc import Callable, Iterator
from concurrent.futures import Executor, ProcessPoolExecutor
from contextlib import contextmanager
from dataclasses import dataclass

from ..phy import _checks

MAX_WORKERS = 1024
_CONNECT_SECONDS = 10


@dataclass(frozen=True)
class Workers:
    executor: Executor
    count: Callable[[], int]  # how many tasks can run at once just now


def _follow_parent() -> None:
    """A worker leaves Ctrl-C to its parent, and ends with it however that ends."""
    signal.signal(signal.SIGINT, signal.SIG_IGN)
    signal.signal(signal.SIGTERM, signal.SIG_DFL)

    def watch() -> None:
        if parent := multiprocessing.parent_process():
            parent.join()
            os._exit(1)

    threading.Thread(target=watch, daemon=True).start()


@contextmanager
def local(count: int) -> Iterator[Workers]:
    count = _checks.integer("workers", count, 1, MAX_WORKERS)
    before = set(multiprocessing.active_children())
    pool = ProcessPoolExecutor(count, multiprocessing.get_context("fork"), _follow_parent)
    try:
        signal.pthread_sigmask(signal.SIG_BLOCK, [signal.SIGINT])
        try:
            pool.submit(int)  # forks them all now, before there are threads or locks to inherit
        finally:
            signal.pthread_sigmask(signal.SIG_UNBLOCK, [signal.SIGINT])
        yield Workers(pool, lambda: count)
    finally:
        for child in set(multiprocessing.active_children()) - before:
            child.kill()
        pool.shutdown()


@contextmanager
def cluster(address: str) -> Iterator[Workers]:
    """Dask runs a lost worker's tasks again. Every worker needs gr-otfs installed."""
    distributed = _checks.need("distributed", "--scheduler", "dask[distributed]")
    logging.getLogger("distributed").setLevel(logging.CRITICAL)  # it logs tracebacks
    try:
        client = distributed.Client(address, timeout=_CONNECT_SECONDS, set_as_default=False)
    except (OSError, ValueError, TypeError) as error:
        raise ValueError(f"cannot reach a Dask scheduler at {address}: {error}") from None

    def count() -> int:
        if client.status != "running":
            raise RuntimeError(f"lost the Dask scheduler at {address}")
        return sum(client.nthreads().values())

    try:
        yield Workers(client.get_executor(pure=False), count)
    finally:
        client.close(timeout=2)
