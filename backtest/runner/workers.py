"""Where the work runs: in this process, in several, or on a Dask cluster."""

import multiprocessing
import os
import pickle
import warnings
from collections import deque
from collections.abc import Callable, Iterable, Iterator, Sequence
from concurrent.futures import FIRST_COMPLETED, BrokenExecutor, CancelledError, Executor, Future, wait
from contextlib import ExitStack, contextmanager
from functools import cached_property, lru_cache, partial
from pathlib import Path
from typing import Any, NamedTuple

from backtest.runner.cache import code_key
from forecasting.errors import InputError

# Called with a stage's name, the work done in it and its total.
Progress = Callable[[str, int, int], None]
_ONE_THREAD = {f"{pool}_NUM_THREADS": "1" for pool in ("OMP", "OPENBLAS", "MKL", "NUMBA")}
_CONNECT_SECONDS = 10
_SYNCHRONIZE = 0x00100000


def quietly(stage: str, done: int, total: int) -> None:
    """A `Progress` that shows nothing."""


class Task(NamedTuple):
    """A call for a worker.

    Args:
        arguments: called only when a worker is about to be free, since they may be large.
        then: takes the result in the main process, and may give further tasks, which go first.
        size: its share of the progress.
    """

    function: Callable
    arguments: Callable[[], tuple]
    then: Callable[[Any], "list[Task] | None"]
    size: int


class Workers:
    """They start when first needed, and stop with the `stack`. `scratch` holds what they `share`."""

    def __init__(
        self, jobs: int, cluster: str | None, progress: Progress, stack: ExitStack, scratch: Path
    ) -> None:
        # A pool's worker may not start processes of its own.
        self._jobs = 1 if multiprocessing.current_process().daemon else jobs
        self._cluster, self.progress, self._stack, self._scratch = cluster, progress, stack, scratch
        self.remote, self.share_files = bool(cluster) or self._jobs != 1, not cluster
        #: Called once the workers have their first tasks, while this process would only wait.
        self.errands: list[Callable[[], object]] = []
        self._shared: dict[int, tuple[object, object]] = {}

    def for_one_task(self) -> "Workers":
        """This process, unless there is a cluster: it would only wait for the other."""
        return self if self._cluster else Workers(1, None, self.progress, self._stack, self._scratch)

    @property
    def are_running(self) -> bool:
        """Brief work is not worth starting them for."""
        return "_executor" in vars(self)

    @property
    def count(self) -> int:
        if self._cluster:
            return max(sum(self._client.nthreads().values()), 1)
        if self._jobs == -1:
            from joblib import cpu_count

            return int(cpu_count())
        return self._jobs

    def share(self, value: object) -> Any:
        """Stands for a large argument of many tasks, which each worker then receives once."""
        if self.remote and id(value) not in self._shared:
            packed = pickle.dumps(value, protocol=pickle.HIGHEST_PROTOCOL)
            if self._cluster:
                # Unlike scattered data, a task's result is made again if its worker is lost.
                handle = self._client.submit(pickle.loads, packed, pure=False)
            else:
                handle = _InFile(self._scratch / f"shared-{len(self._shared)}.pickle")
                handle.path.write_bytes(packed)
            self._shared[id(value)] = value, handle
        return self._shared[id(value)][1] if self.remote else value

    def require_importable(self, models_or_policies: Sequence[object]) -> None:
        if self._cluster:
            _require_importable(self._client, models_or_policies)

    def run(self, tasks: Iterable[Task], stage: str, total: int) -> None:
        waiting, finished, slots = deque(tasks), 0, 2 * self.count if self.remote else 1
        running: dict[Future, Task] = {}
        self.progress(stage, 0, total)
        while waiting or running:
            while waiting and len(running) < slots:
                task = waiting.popleft()
                running[self._submit(task)] = task
            while self.remote and self.errands:
                self.errands.pop()()
            for future in wait(running, return_when=FIRST_COMPLETED).done:
                task = running.pop(future)
                waiting.extendleft(reversed(task.then(future.result()) or []))
                finished += task.size
                self.progress(stage, finished, total)

    def map(self, function: Callable, arguments: Iterator[tuple], count: int, stage: str) -> list:
        """The results for the first `count` of these arguments, in their order."""
        results: list = [None] * count
        self.run(
            [
                Task(function, partial(next, arguments), partial(results.__setitem__, at), 1)
                for at in range(count)
            ],
            stage,
            count,
        )
        return results

    def _submit(self, task: Task) -> Future:
        if not self.remote:
            future: Future = Future()
            future.set_result(task.function(*task.arguments()))
            return future
        with warnings.catch_warnings():
            # Dask would have the data loaded on the workers, which need not see the user's files.
            warnings.filterwarnings("ignore", "Sending large graph")
            return self._executor.submit(task.function, *task.arguments())

    @cached_property
    def _client(self) -> Any:
        assert self._cluster
        client = self._stack.enter_context(_connect(self._cluster))
        self._stack.enter_context(_losses_explained(client, self._cluster))
        return client

    @cached_property
    def _executor(self) -> Executor:
        if self._cluster:
            return self._client.get_executor(pure=False, retries=2)
        return self._stack.enter_context(_pool(self.count))


class _InFile(NamedTuple):
    """Arrives in another process as the value in the file."""

    path: Path

    def __reduce__(self) -> tuple:
        return _read_shared, (self.path,)


@lru_cache(maxsize=2)
def _read_shared(path: Path) -> object:
    return pickle.loads(path.read_bytes())


@contextmanager
def _pool(count: int) -> Iterator[Executor]:
    from joblib.externals.loky import ProcessPoolExecutor

    pool = ProcessPoolExecutor(count, initializer=_end_with_parent, env=_ONE_THREAD)
    try:
        yield pool
    except BrokenExecutor:
        raise InputError(
            "A worker process died, often for lack of memory. Run the command again with fewer --jobs: "
            "finished work is kept."
        ) from None
    finally:
        pool.shutdown(kill_workers=True)


@contextmanager
def _losses_explained(client: Any, address: str) -> Iterator[None]:
    try:
        yield
    except Exception as error:
        if isinstance(error, InputError) or (client.status == "running" and not _is_from_dask(error)):
            raise
        raise InputError(
            f"The Dask cluster at {address} was lost, or its workers keep dying "
            f"({type(error).__name__}). Restart it and run the command again: finished work is kept."
        ) from None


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
            f"The cluster's workers cannot load a model or a policy ({found}). "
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
