"""Writes samples as SigMF, .mat, .npy or CSV, in the forms that `open_capture` reads unaided."""

import hashlib
import io
import json
import tarfile
from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass, field
from pathlib import Path
from typing import IO, Any, cast

import numpy as np

from phy.block import Samples
from ponemu.errors import InputError
from ponemu.lab.captures.formats.sigmf_files import DATA, META
from ponemu.outputs import replaced_file

SIGMF_VERSION = "1.2.6"
EXTENSION = {"name": "ponemu", "version": "1.0.0", "optional": True}
"""The SigMF extension that declares the fields `ponemu:…`, which a reader may ignore."""

_CSV_ROWS = 1 << 14


@dataclass(frozen=True)
class Annotation:
    """A label on `count` samples from `start`. What lies outside the capture is cut off."""

    start: int
    count: int
    label: str
    band_hz: tuple[float, float] | None = None
    """The lower and upper edge of its band, counted like the capture's `centre_hz`."""
    fields: Mapping[str, Any] = field(default_factory=dict)


@dataclass(frozen=True, eq=False)
class CaptureData:
    """Samples to be saved, and what is known of them. `fields` hold plain JSON values."""

    samples: Samples
    rate_hz: float
    description: str = ""
    centre_hz: float = 0.0
    """The centre's distance from the optical carrier, which is beyond SigMF's limit of 1 THz."""
    annotations: Sequence[Annotation] = ()
    fields: Mapping[str, Any] = field(default_factory=dict)


def files_of(path: Path) -> list[Path]:
    """Return the files that `write_capture` makes for a name: two for a SigMF pair, or else one."""
    ending = path.suffix.lower()
    if ending in (META, DATA):
        return [path.with_suffix(DATA), path.with_suffix(META)]
    if ending not in _WRITERS:
        raise InputError(
            f"{path}: the format is unknown; end the name in {', '.join([META, *_WRITERS])}"
        )
    return [path]


def write_capture(path: Path, data: CaptureData) -> None:
    """Writes the format that the name's ending asks for. Only SigMF holds annotations."""
    for target in files_of(path):
        with replaced_file(target) as file:
            (_WRITERS | _PAIR_WRITERS)[target.suffix.lower()](file, data, target.stem)


def _interleaved(data: CaptureData) -> bytes:
    return data.samples.T.astype("<c8").tobytes()


def _metadata(data: CaptureData) -> bytes:
    channels, count = data.samples.shape
    spans = ((max(a.start, 0), min(a.start + a.count, count), a) for a in data.annotations)
    metadata = {
        "global": {
            "core:datatype": "cf32_le",
            "core:version": SIGMF_VERSION,
            "core:num_channels": channels,
            "core:sample_rate": float(data.rate_hz),
            "core:sha512": hashlib.sha512(_interleaved(data)).hexdigest(),
            "core:description": data.description,
            "core:recorder": "ponemu",
            "core:extensions": [EXTENSION],
            **_own(data.fields),
        },
        "captures": [{"core:sample_start": 0, "core:frequency": float(data.centre_hz)}],
        "annotations": [
            _segment(start, stop, annotation)
            for start, stop, annotation in sorted(spans, key=lambda span: span[0])
            if start < stop
        ],
    }
    return json.dumps(metadata, indent=1, allow_nan=False, default=np.generic.item).encode() + b"\n"


def _segment(start: int, stop: int, annotation: Annotation) -> dict[str, Any]:
    band_hz = annotation.band_hz
    return {
        "core:sample_start": start,
        "core:sample_count": stop - start,
        "core:label": annotation.label,
        **(
            {"core:freq_lower_edge": band_hz[0], "core:freq_upper_edge": band_hz[1]}
            if band_hz
            else {}
        ),
        **_own(annotation.fields),
    }


def _own(fields: Mapping[str, Any]) -> dict[str, Any]:
    return {f"{EXTENSION['name']}:{name}": value for name, value in fields.items()}


def _write_archive(file: IO[bytes], data: CaptureData, name: str) -> None:
    with tarfile.open(fileobj=file, mode="w", format=tarfile.PAX_FORMAT) as archive:
        folder = tarfile.TarInfo(name)
        folder.type, folder.mode = tarfile.DIRTYPE, 0o755
        archive.addfile(folder)
        for ending, content in ((DATA, _interleaved(data)), (META, _metadata(data))):
            member = tarfile.TarInfo(f"{name}/{name}{ending}")
            member.size = len(content)
            archive.addfile(member, io.BytesIO(content))


def _write_mat(file: IO[bytes], data: CaptureData, _name: str) -> None:
    import scipy.io

    # A column for each polarisation, as MATLAB's own signal functions want.
    variables = {"samples": data.samples.T, "sample_rate_hz": float(data.rate_hz)}
    scipy.io.savemat(cast(Any, file), variables | {"description": data.description})


def _write_npz(file: IO[bytes], data: CaptureData, _name: str) -> None:
    np.savez(file, samples=data.samples, sample_rate_hz=data.rate_hz, description=data.description)


def _write_csv(file: IO[bytes], data: CaptureData, _name: str) -> None:
    file.write(b"time_s,XI,XQ,YI,YQ\n")
    for start in range(0, data.samples.shape[1], _CSV_ROWS):
        x, y = data.samples[:, start : start + _CSV_ROWS]
        times_s = np.arange(start, start + x.size) / data.rate_hz
        table = np.column_stack([times_s, x.real, x.imag, y.real, y.imag])
        np.savetxt(file, table, fmt="%.15g" + ",%.9g" * 4)  # nine digits restore any float32


_Writer = Callable[[IO[bytes], CaptureData, str], object]
_PAIR_WRITERS: dict[str, _Writer] = {
    DATA: lambda file, data, _name: file.write(_interleaved(data)),
    META: lambda file, data, _name: file.write(_metadata(data)),
}
_WRITERS: dict[str, _Writer] = {
    ".sigmf": _write_archive,
    ".mat": _write_mat,
    ".npy": lambda file, data, _name: np.save(file, data.samples),
    ".npz": _write_npz,
    ".csv": _write_csv,
}
