"""Runs tasks on a Dask cluster. Only this module imports Dask, which is an optional extra."""

import logging
import sys
from collections.abc import Callable, Iterator, Sequence
from concurrent.futures import CancelledError
from functools import partial
from typing import Any

import distributed

from ponemu.errors import InputError, RunAbortedError
from ponemu.experiments.parallel.tasks import Failure, Task, Value, attempt

CONNECT_TIMEOUT_S = 10

_dask: Any = distributed  # it ships type information, but leaves these calls unannotated


class DaskExecutor:
    """Runs tasks on the workers of a scheduler, which reruns those of a worker that dies."""

    def __init__(self, address: str) -> None:
        if not address.strip():  # Dask would start a cluster of its own
            raise InputError("an empty --scheduler is not an address like tcp://HOST:8786")
        self._address = address
        # Whatever goes wrong is raised here in plain words; Dask would also log its traceback.
        for name in ("distributed", "distributed.client"):  # the second has a level of its own
            logging.getLogger(name).setLevel(logging.CRITICAL)
        try:
            self._client = _dask.Client(address, timeout=CONNECT_TIMEOUT_S, set_as_default=False)
        except OSError as error:
            raise RunAbortedError(
                f"no Dask scheduler answers at {address}: start one with `dask scheduler`, "
                "or leave out --scheduler to use local processes"
            ) from error
        except (ValueError, RuntimeError) as error:
            raise InputError(
                f"--scheduler {address} is not an address like tcp://HOST:8786: {error}"
            ) from error
        if not self._client.nthreads():
            print(f"Waiting for a worker to join the scheduler at {address}.", file=sys.stderr)

    def map(
        self, function: Callable[[Task], Value], tasks: Sequence[Task]
    ) -> Iterator[tuple[int, Value | Failure]]:
        """Run the tasks on the cluster, and yield each one's index and outcome as it finishes."""
        try:
            # Bound here, since Dask would rebuild the containers and dataclasses in an argument.
            indices = {
                self._client.submit(partial(attempt, function, task), pure=False): index
                for index, task in enumerate(tasks)
            }
        except Exception as error:
            if self._client.status == "running":
                raise
            raise self._lost() from error
        for future in _dask.as_completed(indices, loop=self._client.loop):
            yield indices.pop(future), self._outcome(future)

    def close(self) -> None:
        """Disconnect from the scheduler, which abandons unfinished tasks."""
        self._client.close()

    def _lost(self) -> RunAbortedError:
        return RunAbortedError(f"lost the Dask scheduler at {self._address}")

    def _outcome(self, future: Any) -> Any:
        try:
            return future.result()
        except distributed.KilledWorker:
            return Failure("every Dask worker that ran it died")
        except (CancelledError, OSError) as error:
            raise self._lost() from error
        except Exception as error:  # not the task's own: attempt() has caught those
            raise RunAbortedError(
                f"the cluster at {self._address} cannot run ponemu; install this same version "
                f"for its scheduler and workers ({str(error).strip()})"
            ) from error
