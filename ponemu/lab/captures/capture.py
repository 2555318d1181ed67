"""A capture file, opened for reading in pieces."""

import lzma
import math
import struct
import tarfile
import zipfile
import zlib
from collections.abc import Iterator, Mapping
from contextlib import ExitStack, contextmanager
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import numpy as np
from numpy.typing import NDArray

from phy.block import Samples
from ponemu.errors import InputError
from ponemu.lab.captures.channels import assign_roles, mixing_matrix
from ponemu.lab.captures.formats.dispatch import read_contents
from ponemu.lab.captures.rate import resolve_rate_hz
from ponemu.lab.captures.stored import CaptureSource, Traces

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


@dataclass(frozen=True, eq=False)
class CaptureFile:
    """Dual-polarisation samples that stay in their file until they are read."""

    rate_hz: float
    scale: float
    """The power of two by which `read` multiplies the file's values, for a peak of 0.5 to 1."""
    fields: Mapping[str, Any]
    """SigMF's global fields by full name, such as `ponemu:codes`. Other formats have none."""
    _traces: Traces
    _mixing: NDArray[np.complex128]
    _zero_levels: NDArray[Any]
    _is_conjugated: bool

    @property
    def count(self) -> int:
        """The number of samples in each polarisation."""
        return self._traces.count

    @property
    def polarisations(self) -> int:
        """The number of polarisations in the file, 1 or 2. With one, Y reads as zeros."""
        return 2 if self._mixing[1].any() else 1

    def read(self, start: int, count: int) -> Samples:
        """Return `count` samples from `start`, as (2, count). Those outside the file are zero."""
        samples = np.zeros((2, count), np.complex64)
        first, stop = max(start, 0), min(start + count, self.count)
        if first < stop:
            stored = self._traces.read(first, stop)
            inside = samples[:, first - start : stop - start]
            for polarisation, channel in np.argwhere(self._mixing):
                values = _finite(stored[channel] - self._zero_levels[channel])
                inside[polarisation] += values * (self._mixing[polarisation, channel] * self.scale)
        return samples.conj() if self._is_conjugated else samples


@contextmanager
def open_capture(
    path: Path | str,
    *,
    rate_gsps: float | None = None,
    variable: str | None = None,
    channels: str | None = None,
    conjugate: bool = False,
    salvage: bool = False,
) -> Iterator[CaptureFile]:
    """Opens a capture in any format. The keywords are the command line's options.

    The whole file is checked first, so `InputError` is raised here and not by a later read.
    """
    path = Path(path)
    with ExitStack() as files:
        try:
            contents = read_contents(CaptureSource(path, variable, salvage, files))
            if contents.traces.count == 0:
                raise InputError("it holds no samples")
            roles = assign_roles(contents, channels)
            rate_hz = resolve_rate_hz(path, contents, roles, rate_gsps)
            mixing = mixing_matrix(roles)
            scale, zero_levels = _scan_samples(
                contents.traces, np.abs(mixing).sum(axis=0) > 0, salvage
            )
        except InputError as error:
            raise InputError(f"{path}: {error}") from None
        except _DAMAGE as error:
            raise InputError(f"{path}: {_explain(error)}") from None
        yield CaptureFile(
            rate_hz, scale, contents.fields, contents.traces, mixing, zero_levels, conjugate
        )


def _scan_samples(
    traces: Traces, used: NDArray[np.bool], salvage: bool
) -> tuple[float, NDArray[Any]]:
    """Checks every sample, and finds the scale and each channel's zero level.

    Unsigned counts sit around their mean, since a converter need not fill its data type.
    """
    peak = 0.0
    zero_levels = np.zeros(traces.channels, complex if traces.is_complex else float)
    if traces.is_unsigned:
        for _, values in traces.scan():
            zero_levels += values.sum(axis=1, dtype=zero_levels.dtype) / traces.count
    for start, values in traces.scan():
        broken = ~np.isfinite(values) & used[:, None]
        if broken.any() and not salvage:
            sample, channel = np.argwhere(broken.T)[0]
            raise InputError(
                f"it holds NaN or infinity, first at sample {start + sample} of channel "
                f"{channel + 1}; add --salvage to read such samples as zero"
            )
        for channel in np.flatnonzero(used):
            peak = max(peak, np.abs(_finite(values[channel] - zero_levels[channel])).max())
    return math.ldexp(1.0, min(-math.frexp(peak)[1], 1000)), zero_levels


def _finite(values: NDArray[Any]) -> NDArray[Any]:
    values[~np.isfinite(values)] = 0
    return values


def _explain(error: Exception) -> str:
    if isinstance(error, OSError) and error.strerror and error.errno:
        return error.strerror
    cause = str(error).partition("\n")[0].strip(":") or "it ends too soon"
    return f"it is truncated or damaged ({cause}); copy it again"
