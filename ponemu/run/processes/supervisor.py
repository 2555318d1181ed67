"""Runs the plant in a child process, so that even its death or silence is reported.

The child sends a heartbeat, whose failure in turn tells it that the launcher has gone.
"""

import os
import select
import signal
import sys
import threading
import time
from collections.abc import Callable
from contextlib import suppress
from typing import NoReturn

from ponemu.errors import RunAbortedError
from ponemu.run.processes.tuning import describe_exit, name_process

HEARTBEAT_S = 0.25
STOP_SIGNALS = (signal.SIGINT, signal.SIGTERM)


def supervise(plant: Callable[[], int], timeout_s: float) -> int:
    """Run `plant` in a child process, and return the exit status that it returns.

    Call this before any thread or gRPC starts. Raises RunAbortedError if the child dies or hangs.
    """
    if not hasattr(os, "fork"):
        return plant()
    sys.stdout.flush()
    sys.stderr.flush()
    read_fd, write_fd = os.pipe()
    if not (pid := os.fork()):
        os.close(read_fd)
        _run_plant(plant, write_fd)
    os.close(write_fd)

    def forward(number: int, _: object) -> None:
        with suppress(ProcessLookupError):
            os.kill(pid, number)

    handlers = {number: signal.signal(number, forward) for number in STOP_SIGNALS}
    try:
        has_ended = _await_exit(read_fd, timeout_s)
    finally:
        os.close(read_fd)
        for number, handler in handlers.items():
            signal.signal(number, handler)
    if not has_ended:
        os.kill(pid, signal.SIGKILL)
    code = os.waitstatus_to_exitcode(os.waitpid(pid, 0)[1])
    if not has_ended:
        raise RunAbortedError(f"the plant (odn) hung: silent past the deadline of {timeout_s:g} s")
    if code < 0:
        raise RunAbortedError(f"the plant (odn) died: its process {describe_exit(code)}")
    return code


def _await_exit(read_fd: int, timeout_s: float) -> bool:
    """Return True when the plant ends, or False if it falls silent.

    Time for which the run is suspended does not count.
    """
    missed_beats = 0
    while (missed_beats - 2) * HEARTBEAT_S <= timeout_s:
        if not select.select([read_fd], [], [], HEARTBEAT_S)[0]:
            missed_beats += 1
        elif os.read(read_fd, 4096):
            missed_beats = 0
        else:
            return True
    return False


def _run_plant(plant: Callable[[], int], write_fd: int) -> NoReturn:
    status = RunAbortedError.exit_status
    try:
        name_process("odn")
        threading.Thread(target=_send_heartbeats, args=(write_fd,), daemon=True).start()
        status = plant()
    except BaseException:
        sys.excepthook(*sys.exc_info())
    finally:
        for stream in (sys.stdout, sys.stderr):
            with suppress(OSError):
                stream.flush()
        os._exit(status)


def _send_heartbeats(write_fd: int) -> None:
    with suppress(BrokenPipeError):
        while os.write(write_fd, b"."):
            time.sleep(HEARTBEAT_S)
    os.kill(os.getpid(), signal.SIGTERM)
