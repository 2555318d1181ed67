"""Every error becomes a few plain lines on standard error, and an exit status."""

import os

import typer

from ponemu import errors
from ponemu.wording import printable


def explain(error: BaseException) -> int:
    """Print an error's message on standard error, and return its exit status."""
    if os.environ.get(errors.DEBUG_VARIABLE):
        import traceback

        traceback.print_exception(error)
    if isinstance(error, KeyboardInterrupt):
        message, status = "interrupted", errors.INTERRUPTED_STATUS
    elif isinstance(error, errors.PonemuError):
        message, status = str(error), error.exit_status
    elif isinstance(error, OSError) and error.filename:
        message, status = f"{error.filename}: {error.strerror}", errors.InputError.exit_status
    else:
        hint = f"Set {errors.DEBUG_VARIABLE}=1 to see where."
        message = f"unexpected {type(error).__name__}: {error}\n{hint}"
        status = errors.RunAbortedError.exit_status
    typer.echo(f"ponemu: {printable(message)}", err=True)
    return status
