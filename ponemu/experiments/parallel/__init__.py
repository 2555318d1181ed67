"""Runs independent tasks in local processes or on a Dask cluster, with the same results."""

import importlib.util

from ponemu.errors import InputError
from ponemu.experiments.parallel.local import LocalExecutor
from ponemu.experiments.parallel.tasks import Executor, Failure

__all__ = ["Executor", "Failure", "choose_executor"]


def choose_executor(jobs: int | None, scheduler: str | None) -> Executor:
    """Return the executor that the options --jobs and --scheduler ask for."""
    if scheduler is None:
        return LocalExecutor(jobs)
    if jobs is not None:
        raise InputError("--jobs counts local processes, so it cannot be given with --scheduler")
    if importlib.util.find_spec("distributed") is None:
        raise InputError("--scheduler needs Dask: pip install 'ponemu[dask]'")
    from ponemu.experiments.parallel.cluster import DaskExecutor

    return DaskExecutor(scheduler)
