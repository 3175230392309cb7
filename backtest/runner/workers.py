"""Where the work runs: in this process, in several, or on a Dask cluster."""

import multiprocessing
import os
import pickle
from collections.abc import Callable, Iterator, Sequence
from concurrent.futures import BrokenExecutor, CancelledError, Executor, Future
from contextlib import contextmanager
from dataclasses import dataclass
from typing import Any

from backtest.runner.cache import code_key
from forecasting.errors import InputError

_ONE_THREAD = {f"{pool}_NUM_THREADS": "1" for pool in ("OMP", "OPENBLAS", "MKL", "NUMBA")}
_CONNECT_SECONDS = 10
_SYNCHRONIZE = 0x00100000


class _InProcess(Executor):
    def submit(self, function: Callable, /, *args: Any, **kwargs: Any) -> Future:
        future: Future = Future()
        future.set_result(function(*args, **kwargs))
        return future


@dataclass(frozen=True)
class Workers:
    """An executor, and how many tasks to keep in it."""

    executor: Executor
    slots: int

    @property
    def remote(self) -> bool:
        return not isinstance(self.executor, _InProcess)


@contextmanager
def open_workers(jobs: int, cluster: str | None, models: Sequence[object] = ()) -> Iterator[Workers]:
    if cluster:
        with _connect(cluster) as client:
            _require_importable(client, models)
            threads = sum(client.nthreads().values())
            try:
                yield Workers(client.get_executor(pure=False, retries=2), 2 * max(threads, 1))
            except Exception as error:
                if isinstance(error, InputError) or (client.status == "running" and not _is_from_dask(error)):
                    raise
                raise InputError(
                    f"The Dask cluster at {cluster} was lost, or its workers keep dying "
                    f"({type(error).__name__}). Restart it and run the command again: "
                    "finished forecasts are kept."
                ) from None
    # A pool's worker may not start processes of its own.
    elif jobs == 1 or multiprocessing.current_process().daemon:
        yield Workers(_InProcess(), 1)
    else:
        from joblib import cpu_count
        from joblib.externals.loky import ProcessPoolExecutor

        count = cpu_count() if jobs == -1 else jobs
        pool = ProcessPoolExecutor(count, initializer=_end_with_parent, env=_ONE_THREAD)
        try:
            yield Workers(pool, 2 * count)
        except BrokenExecutor:
            raise InputError(
                "A worker process died, often for lack of memory. Run the command again with fewer --jobs: "
                "finished forecasts are kept."
            ) from None
        finally:
            pool.shutdown(kill_workers=True)


def _is_from_dask(error: Exception) -> bool:
    return isinstance(error, CancelledError) or type(error).__module__.startswith("distributed")


def _require_importable(client: Any, models: Sequence[object]) -> None:
    import cloudpickle

    def problem(pickled: bytes) -> str:
        try:
            pickle.loads(pickled)
        except Exception as error:
            return str(error)
        return ""

    for found in filter(None, client.run(problem, cloudpickle.dumps(list(models))).values()):
        raise InputError(
            f"The cluster's workers cannot load a model ({found}). "
            "Install its code on every worker, or use --jobs."
        )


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


@contextmanager
def _connect(address: str) -> Iterator[Any]:
    try:
        from distributed import Client
    except ImportError:
        raise InputError(
            "--cluster needs Dask. Install cashcast with its dask extra: pip install '.[dask]'."
        ) from None
    try:
        client = Client(address, timeout=_CONNECT_SECONDS, set_as_default=False)
    except (OSError, ValueError) as error:
        raise InputError(f"No Dask scheduler answers at {address} ({error}). Check the address.") from None
    with client:
        try:
            client.wait_for_workers(1, timeout=6 * _CONNECT_SECONDS)
            same = set(client.run(code_key).values()) == {code_key()}
        except TimeoutError:
            raise InputError(
                f"The Dask cluster at {address} has no workers. Start one: dask worker {address}"
            ) from None
        except Exception:
            same = False
        if not same:
            raise InputError(
                "The cluster's workers do not have this version of cashcast and its libraries, so results "
                "would differ. Install the same versions on every worker."
            )
        yield client
