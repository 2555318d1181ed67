"""The interface of an executor, and the result of a task that failed."""

from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass
from typing import Protocol, TypeVar

from ponemu.blas import one_blas_thread
from ponemu.errors import PonemuError

Task = TypeVar("Task")
Value = TypeVar("Value")


@dataclass(frozen=True)
class Failure:
    """Stands in for the value of a task that raised, or that kept killing its worker."""

    reason: str


class Executor(Protocol):
    """Something that runs independent tasks in parallel."""

    def map(
        self, function: Callable[[Task], Value], tasks: Sequence[Task]
    ) -> Iterator[tuple[int, Value | Failure]]:
        """Yields (index of the task, its outcome) as tasks finish. All three must pickle."""

    def close(self) -> None:
        """Abandons unfinished tasks, and leaves nothing running."""


def attempt(function: Callable[[Task], Value], task: Task) -> Value | Failure:
    """Calls the function, so that one bad task does not end the others."""
    try:
        with one_blas_thread():
            return function(task)
    except PonemuError as error:
        return Failure(str(error))
    except Exception as error:
        return Failure(f"{type(error).__name__}: {error}")
