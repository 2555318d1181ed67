"""Every error becomes a few plain lines on standard error, and an exit status."""

import os

import typer

from ponemu.errors import (
    DEBUG_VARIABLE,
    INTERRUPTED_STATUS,
    InputError,
    PonemuError,
    RunAbortedError,
)


def explain(error: BaseException) -> int:
    """Prints the message, and returns the status."""
    if os.environ.get(DEBUG_VARIABLE):
        import traceback

        traceback.print_exception(error)
    if isinstance(error, KeyboardInterrupt):
        message, status = "interrupted", INTERRUPTED_STATUS
    elif isinstance(error, PonemuError):
        message, status = str(error), error.exit_status
    elif isinstance(error, OSError) and error.filename:
        message, status = f"{error.filename}: {error.strerror}", InputError.exit_status
    else:
        message = (
            f"unexpected {type(error).__name__}: {error}\nSet {DEBUG_VARIABLE}=1 to see where."
        )
        status = RunAbortedError.exit_status
    typer.echo(f"ponemu: {message}", err=True)
    return status
