"""A capture, opened for reading in pieces."""

import logging
import lzma
import os
import struct
import tarfile
import zipfile
import zlib
from collections.abc import Iterator, Mapping, Sequence
from contextlib import ExitStack, contextmanager
from dataclasses import dataclass, replace
from functools import cached_property, partial
from pathlib import Path
from typing import Any

import numpy as np
from numpy.typing import NDArray

from phy.block import Samples
from ponemu.errors import InputError
from ponemu.lab.captures.channels import (
    SKIP,
    assign_roles,
    mixing_matrix,
    other_orders,
    time_channels,
)
from ponemu.lab.captures.formats.dispatch import read_contents
from ponemu.lab.captures.headings import TIME
from ponemu.lab.captures.joining import Part, joined
from ponemu.lab.captures.rate import resolve_rate_hz
from ponemu.lab.captures.scales import scaled
from ponemu.lab.captures.screening import screen
from ponemu.lab.captures.stored import CaptureSource, FileContents, Traces
from ponemu.wording import counted

_DAMAGE = (
    EOFError,
    OSError,
    RuntimeError,  # from h5py and zipfile
    lzma.LZMAError,
    struct.error,
    tarfile.TarError,
    zipfile.BadZipFile,
    zlib.error,
)

_log = logging.getLogger(__name__)


@dataclass(frozen=True, eq=False)
class CaptureFile:
    """Dual-polarisation samples that stay in their files until they are read."""

    name: str
    """Its file's path, or those of its files joined by " + "."""
    rate_hz: float
    scale: float
    """The power of two by which `read` multiplies the file's values, for a peak of 0.5 to 1."""
    fields: Mapping[str, Any]
    """SigMF's global fields by full name, such as `ponemu:codes`. Other formats have none."""
    roles: Sequence[str]
    """What each stored channel is taken for, as --channels would say it."""
    is_conjugated: bool
    warnings: Sequence[str]
    """All that the file holds and the reader did not use, or had to fill in."""
    _traces: Traces
    _zero_levels: NDArray[Any]

    @property
    def count(self) -> int:
        """The number of samples in each polarisation."""
        return self._traces.count

    @property
    def polarisations(self) -> int:
        """The number of polarisations in the file, 1 or 2. With one, Y reads as zeros."""
        return 2 if self._mixing[1].any() else 1

    @cached_property
    def _mixing(self) -> NDArray[np.complex128]:
        return mixing_matrix(self.roles)

    def read(self, start: int, count: int) -> Samples:
        """Return `count` samples from `start`, as (2, count). Those outside the file are zero."""
        samples = np.zeros((2, count), np.complex64)
        first, stop = max(start, 0), min(start + count, self.count)
        if first < stop:
            stored = self._traces.read(first, stop)
            inside = samples[:, first - start : stop - start]
            for polarisation, channel in np.argwhere(self._mixing):
                values = stored[channel] - self._zero_levels[channel]
                values[~np.isfinite(values)] = 0
                inside[polarisation] += values * (self._mixing[polarisation, channel] * self.scale)
        return samples.conj() if self.is_conjugated else samples

    def other_readings(self) -> Iterator[tuple[str, "CaptureFile"]]:
        """Yield the capture in each other likely order of channels, and the options for it."""
        for roles in (self.roles, *other_orders(self.roles)):
            for is_conjugated in (False, True):
                added = [f"--channels {','.join(roles)}"] * (roles != self.roles)
                added += ["--conjugate"] * (is_conjugated > self.is_conjugated)
                phrases = ["without --conjugate"] * (is_conjugated < self.is_conjugated)
                if phrases := phrases + [f"with {' '.join(added)}"] * bool(added):
                    other = replace(self, roles=roles, is_conjugated=is_conjugated)
                    yield " and ".join(phrases), other

    def description(self) -> str:
        """Say in a few words how it was read."""
        return (
            f"read as channels {','.join(self.roles)}{', conjugated' * self.is_conjugated}; "
            f"{self.rate_hz / 1e9:g} GS/s; {counted(self.count, 'sample', ',')}"
        )

    def json_fields(self) -> dict[str, Any]:
        """Return its name and how it was read, as JSON values."""
        read = {"channels": list(self.roles), "conjugate": self.is_conjugated}
        read |= {"rate_gsps": self.rate_hz / 1e9, "samples": self.count}
        return {"file": self.name, "read": read}


def capture_name(paths: Sequence[Path]) -> str:
    """Return what messages call the capture in these files."""
    return " + ".join(map(str, paths))


@contextmanager
def open_capture(
    path: Path | str | Sequence[Path | str],
    *,
    rate_gsps: float | None = None,
    variable: str | None = None,
    channels: str | None = None,
    segment: int | None = None,
    conjugate: bool = False,
    salvage: bool = False,
) -> Iterator[CaptureFile]:
    """Open a capture in any format, or join a list of files. Keywords are the command's options.

    Every sample is checked first, so `InputError` is raised here and not by a later read.
    """
    is_joined = not isinstance(path, str | os.PathLike)
    paths = [Path(path)] if isinstance(path, str | os.PathLike) else [Path(one) for one in path]
    name, warnings = capture_name(paths), list[str]()

    def warn(text: str, about: Path | None = None) -> None:
        _log.warning("%s: %s", about or name, text)
        warnings.append(f"{about}: {text}" if about and len(paths) > 1 else text)

    with ExitStack() as files:
        sources = [
            CaptureSource(one, variable, segment, salvage, files, partial(warn, about=one))
            for one in paths
        ]
        parts = [_part(source, rate_gsps) for source in sources] if len(paths) > 1 else []
        with _naming(name):
            if parts:
                contents = joined(parts, sorts=channels is None, salvage=salvage, warn=warn)
            else:
                contents = _contents(sources[0], is_alone=True)
            roles = assign_roles(contents, channels, can_join=not is_joined)
            times = [at for at, role in enumerate(roles) if role == TIME]
            rate_hz = resolve_rate_hz(contents, times, rate_gsps, warn)
            if channels is None and SKIP in roles:
                skipped = [
                    n for n, role in zip(contents.names or (), roles, strict=True) if role == SKIP
                ]
                warn(f"the channels headed {', '.join(skipped)} were not used")
            used = [at for at, role in enumerate(roles) if role not in (TIME, SKIP)]
            scale, zeros = screen(contents, used, salvage, warn)
        yield CaptureFile(
            name,
            rate_hz,
            scale,
            contents.fields,
            roles,
            conjugate,
            warnings,
            contents.traces,
            zeros,
        )


def _contents(source: CaptureSource, is_alone: bool) -> FileContents:
    contents = read_contents(source)
    if contents.traces.count == 0:
        raise InputError("it holds no samples")
    return scaled(contents, source.warn, is_alone)


def _part(source: CaptureSource, rate_gsps: float | None) -> Part:
    with _naming(str(source.path)):
        contents = _contents(source, is_alone=False)
        rate_hz = resolve_rate_hz(contents, time_channels(contents), rate_gsps, source.warn)
    return Part(source.path, contents, rate_hz)


@contextmanager
def _naming(name: str) -> Iterator[None]:
    """Turn whatever a bad file raises into an `InputError` that begins with its name."""
    try:
        yield
    except InputError as error:
        raise InputError(f"{name}: {error}") from None
    except _DAMAGE as error:
        raise InputError(f"{name}: {_explain(error)}") from None


def _explain(error: Exception) -> str:
    if isinstance(error, OSError) and error.strerror and error.errno:
        return error.strerror
    cause = str(error).partition("\n")[0].strip(":") or "it ends too soon"
    return f"it is truncated or damaged ({cause}); copy it again"
