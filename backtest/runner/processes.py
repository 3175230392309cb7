"""Workers as processes on this machine."""

import multiprocessing
import os
import pickle
from collections.abc import Iterator, Sequence
from concurrent.futures import Executor
from concurrent.futures.process import BrokenProcessPool
from contextlib import contextmanager
from contextvars import ContextVar
from functools import lru_cache
from importlib import import_module
from pathlib import Path
from typing import Any, NamedTuple

from forecasting.errors import InputError

_ONE_THREAD = {f"{pool}_NUM_THREADS": "1" for pool in ("OMP", "OPENBLAS", "MKL", "NUMBA")}
_SYNCHRONIZE = 0x00100000
_early_pool: ContextVar[Any] = ContextVar("early_pool", default=None)


class InFile(NamedTuple):
    """Arrives in another process as the value in the file."""

    path: Path

    def __reduce__(self) -> tuple:
        return _read_shared, (self.path,)


@lru_cache(maxsize=2)
def _read_shared(path: Path) -> object:
    return pickle.loads(path.read_bytes())


def process_count(jobs: int) -> int:
    """A pool's worker may not start processes of its own."""
    if jobs == 1 or multiprocessing.current_process().daemon:
        return 1
    from joblib import cpu_count

    return int(cpu_count()) if jobs == -1 else jobs


@contextmanager
def started_early(jobs: int, modules: Sequence[str]) -> Iterator[None]:
    """The next `process_pool` is one that imports these modules meanwhile, as while a file is read."""
    count = process_count(jobs)
    if count == 1:
        yield
        return
    with process_pool(count) as pool:
        for _ in range(count):
            pool.submit(_import, modules)
        token = _early_pool.set(pool)
        try:
            yield
        finally:
            _early_pool.reset(token)


def _import(modules: Sequence[str]) -> None:
    for name in modules:
        import_module(name)


@contextmanager
def process_pool(count: int) -> Iterator[Executor]:
    from joblib.externals.loky import ProcessPoolExecutor

    pool = _early_pool.get() or ProcessPoolExecutor(count, initializer=_end_with_parent, env=_ONE_THREAD)
    # A pool that replaces a broken one must be a new one.
    _early_pool.set(None)
    try:
        yield pool
    except BrokenProcessPool:
        raise InputError(
            "Worker processes keep dying, often for lack of memory. Run the command again with fewer "
            "--jobs: the cache keeps the finished work."
        ) from None
    finally:
        pool.shutdown(kill_workers=True)


def _end_with_parent() -> None:
    """Ctrl-C is the parent's to handle, and a parent that is killed must leave no workers behind."""
    import ctypes
    import signal
    import threading
    import time

    def watch(parent: int) -> None:
        if os.name == "nt":
            # There, a process keeps its parent's id after the parent has gone.
            kernel = ctypes.windll.kernel32  # type: ignore[attr-defined]
            kernel.WaitForSingleObject(kernel.OpenProcess(_SYNCHRONIZE, False, parent), -1)
        while os.name != "nt" and os.getppid() == parent:
            time.sleep(1)
        os._exit(1)

    signal.signal(signal.SIGINT, signal.SIG_IGN)
    threading.Thread(target=watch, args=(os.getppid(),), daemon=True).start()
