"""A local worker process: pickled calls come on standard input, outcomes leave on its output."""

import os
import pickle
import queue
import sys
import threading
from typing import NoReturn

from ponemu.experiments.parallel.tasks import attempt


def serve() -> NoReturn:
    """Run each call that arrives and send back its outcome, until the parent is gone."""
    outcomes = os.fdopen(os.dup(sys.stdout.fileno()), "wb")
    os.dup2(sys.stderr.fileno(), sys.stdout.fileno())  # a task that prints must not garble them
    calls: queue.SimpleQueue[bytes] = queue.SimpleQueue()
    threading.Thread(target=_receive, args=(calls,), daemon=True).start()
    while True:
        outcomes.write(pickle.dumps(attempt(_call, calls.get())))
        outcomes.flush()


def _call(pickled: bytes) -> object:
    function, task = pickle.loads(pickled)
    return function(task)


def _receive(calls: queue.SimpleQueue[bytes]) -> NoReturn:
    """Ends the process, even in mid-task, as soon as its parent is gone."""
    try:
        while True:
            calls.put(pickle.load(sys.stdin.buffer))
    finally:
        os._exit(0)


if __name__ == "__main__":
    serve()
