"""OpenOLT, through which control software such as VOLTHA drives the emulated OLT."""

from importlib.util import find_spec

from ponemu.errors import InputError


def check_installed() -> None:
    """Raise InputError unless the package with OpenOLT's messages is there."""
    if find_spec("voltha_protos") is None:
        raise InputError(
            '--openolt needs the package voltha-protos; install it with pip install ".[openolt]" '
            "in ponemu's folder, or with pip install voltha-protos"
        )
