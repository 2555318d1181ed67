"""The errors that users see: a plain message and an exit status, never a traceback."""

DEBUG_VARIABLE = "PONEMU_DEBUG"
"""The environment variable that, when set, adds a traceback to each error message."""

INTERRUPTED_STATUS = 130


class PonemuError(Exception):
    """The base of the errors whose message names the cause, each with its exit status."""

    exit_status = 2


class InputError(PonemuError):
    """A scenario, capture, option or path cannot be used."""


class RunAbortedError(PonemuError):
    """A run could not go on: a node died or hung, or a port was taken."""

    exit_status = 3


class WaitTimeoutError(PonemuError, TimeoutError):
    """What a script waited for did not come within its emulated time."""

    exit_status = 1
