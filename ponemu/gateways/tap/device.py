"""A Linux TAP interface, and the `--tap` options that ask for them."""

import errno
import os
import re
import socket
import struct
import sys
from collections.abc import Collection, Iterator, Sequence
from contextlib import suppress

from ponemu.errors import InputError
from ponemu.scenario.names import OLT, suggestion

CLONE_DEVICE = "/dev/net/tun"
LONGEST_FRAME_BYTES = 2**16

_TUNSETIFF, _SIOCGIFFLAGS, _SIOCSIFFLAGS = 0x400454CA, 0x8913, 0x8914
_IFF_UP, _IFF_TAP, _IFF_NO_PI = 0x1, 0x2, 0x1000
_REQUEST = struct.Struct("16sH22x")
_NAME = re.compile(r"(?!\.\.?$)[^\s/:%]+")


class TapDevice:
    """An Ethernet interface whose other side is this process. It lasts until it is closed.

    It is held by its file descriptor alone, so it may be moved to another network namespace.
    """

    def __init__(self, name: str) -> None:
        if sys.platform != "linux":
            raise InputError("--tap needs Linux")
        import fcntl

        self.name = name
        try:
            self.descriptor = os.open(CLONE_DEVICE, os.O_RDWR | os.O_NONBLOCK)
        except OSError as error:
            raise _refusal(name, error) from None
        try:
            request = _REQUEST.pack(name.encode(), _IFF_TAP | _IFF_NO_PI)
            fcntl.ioctl(self.descriptor, _TUNSETIFF, request)
        except OSError as error:
            self.close()
            raise _refusal(name, error) from None
        # Who was given an interface by root may use it, but not bring it up.
        with suppress(PermissionError), socket.socket(type=socket.SOCK_DGRAM) as control:
            _, flags = _REQUEST.unpack(fcntl.ioctl(control, _SIOCGIFFLAGS, request))
            fcntl.ioctl(control, _SIOCSIFFLAGS, _REQUEST.pack(name.encode(), flags | _IFF_UP))

    def read(self) -> Iterator[bytes]:
        """Yield the frames that the kernel has sent. Raises OSError if the interface is gone."""
        with suppress(BlockingIOError):
            while True:
                yield os.read(self.descriptor, LONGEST_FRAME_BYTES)

    def write(self, frame: bytes) -> None:
        """Hand the kernel a frame. An interface that is down drops it, as any other would."""
        with suppress(OSError):
            os.write(self.descriptor, frame)

    def close(self) -> None:
        """Give the interface up."""
        os.close(self.descriptor)


def parse_taps(options: Sequence[str], onu_names: Collection[str]) -> dict[str, str]:
    """Return the interface that each `NODE=INTERFACE` gives its node, or raise InputError."""
    taps: dict[str, str] = {}
    for option in options:
        node, _, name = option.rpartition("=")
        if not node or not name:
            raise InputError(f"--tap {option}: should be NODE=INTERFACE, like olt=pon0")
        if node != OLT and node not in onu_names:
            hint = suggestion(node, [OLT, *onu_names])
            raise InputError(f"--tap {option}: unknown node {node!r}{hint}")
        if not _NAME.fullmatch(name) or len(name.encode()) > 15:
            raise InputError(f"--tap {option}: a name has up to 15 bytes, and no space, /, : or %")
        if node in taps or name in taps.values():
            raise InputError(f"--tap {option}: {node if node in taps else name} is named twice")
        taps[node] = name
    return taps


def _refusal(name: str, error: OSError) -> InputError:
    if error.errno in (errno.EPERM, errno.EACCES):
        cause = (
            f"that needs root or the capability CAP_NET_ADMIN, and access to {CLONE_DEVICE}. Root "
            f"can also make one for you: ip tuntap add dev {name} mode tap user $USER"
        )
    elif error.errno in (errno.ENOENT, errno.ENODEV):
        cause = (
            f"there is no {CLONE_DEVICE}. Load the module tun, or start the container with "
            f"--device {CLONE_DEVICE} --cap-add NET_ADMIN"
        )
    elif error.errno in (errno.EBUSY, errno.EINVAL):
        cause = "an interface of that name is in use; choose another"
    else:
        cause = error.strerror or str(error)
    return InputError(f"--tap: cannot make the interface {name}: {cause}")
