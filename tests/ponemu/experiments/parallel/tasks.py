"""Tasks for executors, in a module that their workers can import."""

import os
import signal
import time

from ponemu.errors import InputError


def reciprocal(number):
    print("a task may print")
    if number < 0:
        raise InputError("negative")
    return 1 / number


def die_unless_marked(marker):
    """Kills its worker: once if it can leave a marker, always if it gets None."""
    if marker is None or not marker.exists():
        if marker is not None:
            marker.touch()
        os.kill(os.getpid(), signal.SIGKILL)
    return "survived"


def pid_after(seconds):
    time.sleep(seconds)
    return os.getpid()
