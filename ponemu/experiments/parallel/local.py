"""A pool of local processes that outlives the death of any one of them.

The standard pools either hang or fail every task when a worker dies, and cannot say whose it was.
"""

import os
import pickle
import select
import subprocess
import sys
from collections import Counter, deque
from collections.abc import Callable, Iterator, Sequence
from contextlib import suppress
from typing import IO, Any, cast

from ponemu.blas import ONE_THREAD_ENVIRONMENT
from ponemu.experiments.parallel.tasks import Failure, Task, Value

ATTEMPTS = 2
"""How often a task is tried, since a worker may die through no fault of its task."""


class LocalExecutor:
    """Runs tasks in up to `jobs` processes, by default one for each core that may be used."""

    def __init__(self, jobs: int | None = None) -> None:
        self._jobs = jobs or _usable_cores()
        self._idle: list[_Worker] = []
        self._busy: dict[_Worker, int] = {}

    def map(
        self, function: Callable[[Task], Value], tasks: Sequence[Task]
    ) -> Iterator[tuple[int, Value | Failure]]:
        """Run the tasks in workers, and yield each one's index and outcome as it finishes."""
        while self._busy:  # with the tasks of a map that was abandoned
            self._busy.popitem()[0].stop()
        waiting = deque(range(len(tasks)))
        deaths: Counter[int] = Counter()
        while waiting or self._busy:
            while waiting and len(self._busy) < self._jobs:
                worker = self._idle.pop() if self._idle else _Worker()
                self._busy[worker] = index = waiting.popleft()
                worker.send(pickle.dumps((function, tasks[index])))
            for worker in select.select(list(self._busy), [], [])[0]:
                index = self._busy.pop(worker)
                try:
                    outcome = worker.receive()
                except (EOFError, pickle.UnpicklingError):
                    outcome = Failure(f"its worker process {worker.stop()}")
                    deaths[index] += 1
                    if deaths[index] < ATTEMPTS:
                        waiting.appendleft(index)
                        continue
                else:
                    self._idle.append(worker)
                yield index, outcome

    def close(self) -> None:
        """Stop every worker, which abandons unfinished tasks."""
        for worker in (*self._idle, *self._busy):
            worker.stop()
        self._idle.clear()
        self._busy.clear()


class _Worker:
    def __init__(self) -> None:
        self._process = subprocess.Popen(
            [sys.executable, "-P", "-m", "ponemu.experiments.parallel.worker"],
            stdin=subprocess.PIPE,
            stdout=subprocess.PIPE,
            env=os.environ | ONE_THREAD_ENVIRONMENT | {"PYTHONPATH": os.pathsep.join(sys.path)},
            start_new_session=True,  # Ctrl-C reaches the parent alone, which then stops us
        )
        self._calls = cast(IO[bytes], self._process.stdin)
        self._outcomes = cast(IO[bytes], self._process.stdout)

    def fileno(self) -> int:
        return self._outcomes.fileno()

    def send(self, call: bytes) -> None:
        with suppress(BrokenPipeError):  # receive() finds out that it is dead
            pickle.dump(call, self._calls)
            self._calls.flush()

    def receive(self) -> Any:
        return pickle.load(self._outcomes)

    def stop(self) -> str:
        """Ends the process, and says how it ended."""
        self._process.kill()
        self._outcomes.close()
        with suppress(BrokenPipeError):
            self._calls.close()
        status = self._process.wait()
        return f"was killed by signal {-status}" if status < 0 else f"ended with status {status}"


def _usable_cores() -> int:
    if hasattr(os, "sched_getaffinity"):
        return len(os.sched_getaffinity(0))
    return os.cpu_count() or 1
