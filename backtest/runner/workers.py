"""Where the work runs: in this process, in several, or on a Dask cluster."""

import pickle
from collections import deque
from collections.abc import Callable, Iterable, Iterator, Sequence
from concurrent.futures import FIRST_COMPLETED, Executor, Future, wait
from concurrent.futures.process import BrokenProcessPool
from contextlib import ExitStack
from functools import cached_property, partial
from pathlib import Path
from typing import Any, NamedTuple

from backtest.runner.cluster import connect, require_importable, sending_data
from backtest.runner.processes import InFile, process_count, process_pool

# Called with a stage's name, the work done in it and its total.
Progress = Callable[[str, int, int], None]
_MOST_RESTARTS = 2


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
        self._jobs = process_count(jobs)
        self._cluster = cluster
        self.progress = progress
        self._stack = stack
        self._scratch = scratch
        self.remote = bool(cluster) or self._jobs != 1
        self.share_files = not cluster
        #: Called once the workers have their first tasks, while this process would only wait.
        self.errands: list[Callable[[], object]] = []
        self._restarts = 0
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
        return self._jobs

    def share(self, value: object) -> Any:
        """Stands for a large argument of many tasks, which each worker then receives once."""
        if self.remote and id(value) not in self._shared:
            packed = pickle.dumps(value, protocol=pickle.HIGHEST_PROTOCOL)
            if self._cluster:
                # Unlike scattered data, a task's result is made again if its worker is lost.
                with sending_data():
                    handle = self._client.submit(pickle.loads, packed, pure=False)
            else:
                handle = InFile(self._scratch / f"shared-{len(self._shared)}.pickle")
                handle.path.write_bytes(packed)
            self._shared[id(value)] = value, handle
        return self._shared[id(value)][1] if self.remote else value

    def require_importable(self, models_or_policies: Sequence[object]) -> None:
        if self._cluster:
            require_importable(self._client, models_or_policies)

    def run(self, tasks: Iterable[Task], stage: str, total: int) -> None:
        """Until these and all that they give are done. `total` is the sum of all their sizes."""
        waiting = deque(tasks)
        running: dict[Future, Task] = {}
        # Each worker has its next task at hand.
        slots = 2 * self.count if self.remote else 1
        finished = 0
        self.progress(stage, finished, total)
        while waiting or running:
            while waiting and len(running) < slots:
                task = _with_arguments_kept(waiting.popleft())
                running[self._submit(task)] = task
            while self.remote and self.errands:
                self.errands.pop()()
            for future in wait(running, return_when=FIRST_COMPLETED).done:
                if isinstance(future.exception(), BrokenProcessPool) and self._restarts < _MOST_RESTARTS:
                    # A process died. A new pool takes all the tasks that were under way.
                    self._restarts += 1
                    del self._executor
                    waiting.extendleft(reversed(running.values()))
                    running.clear()
                    break
                task = running.pop(future)
                further_tasks = task.then(future.result()) or []
                waiting.extendleft(reversed(further_tasks))
                finished += task.size
                self.progress(stage, finished, total)

    def map(self, function: Callable, arguments: Iterator[tuple], count: int, stage: str) -> list:
        """The results for the first `count` of these arguments, in their order."""
        results: list = [None] * count

        def keep(number: int, result: object) -> None:
            results[number] = result

        tasks = [
            Task(function, partial(next, arguments), partial(keep, number), 1) for number in range(count)
        ]
        self.run(tasks, stage, count)
        return results

    def _submit(self, task: Task) -> Future:
        future: Future = Future()
        if not self.remote:
            future.set_result(task.function(*task.arguments()))
            return future
        try:
            with sending_data():
                return self._executor.submit(task.function, *task.arguments())
        except BrokenProcessPool as error:
            future.set_exception(error)
            return future

    @cached_property
    def _client(self) -> Any:
        assert self._cluster
        return self._stack.enter_context(connect(self._cluster))

    @cached_property
    def _executor(self) -> Executor:
        if self._cluster:
            return self._client.get_executor(pure=False, retries=2)
        return self._stack.enter_context(process_pool(self.count))


def _with_arguments_kept(task: Task) -> Task:
    """They are made once, in case the task has to be run again."""
    arguments = task.arguments()
    return task._replace(arguments=lambda: arguments)
