"""SigMF: a pair of files, or an archive of them."""

import hashlib
import re
import shlex
import tarfile
import zipfile
from collections.abc import Callable, Collection
from dataclasses import replace
from pathlib import Path, PurePosixPath
from typing import IO, Annotated, Any

import numpy as np
from numpy.typing import NDArray
from pydantic import AliasGenerator, BaseModel, ConfigDict, Field, ValidationError

from ponemu.errors import InputError
from ponemu.lab.captures import headings, stored
from ponemu.lab.captures.formats.encoding import decode
from ponemu.lab.captures.formats.sigmf_segments import Segment, by_segments
from ponemu.lab.captures.stored import CaptureSource, FileContents, Setting, Traces

META, DATA = ".sigmf-meta", ".sigmf-data"

_DATATYPE = re.compile(r"([cr])(f(?:16|32|64)|[iu](?:8|16|32|64))(_le|_be)?")
_Count = Annotated[int, Field(ge=0)]


class _Core(BaseModel):
    model_config = ConfigDict(alias_generator=AliasGenerator(lambda name: f"core:{name}"))


class _Global(_Core, extra="allow"):
    datatype: str
    sample_rate: float | None = None
    num_channels: Annotated[int, Field(ge=1, le=stored.MAX_CHANNELS)] = 1
    sha512: str | None = None
    dataset: str | None = None
    offset: _Count = 0
    trailing_bytes: _Count = 0


class _Segment(_Core):
    sample_start: _Count = 0
    sample_count: _Count = 0
    header_bytes: _Count = 0
    global_index: _Count | None = None
    frequency: float | None = None


class _Metadata(BaseModel):
    """The fields that bear on reading the samples."""

    overall: _Global = Field(alias="global")
    captures: list[_Segment] = []
    annotations: list[_Segment] = []


def read_pair(source: CaptureSource) -> FileContents:
    """Read a SigMF pair, given the name of either file or the stem that they share."""
    path = source.path
    base = path.stem if path.suffix.lower() in (META, DATA) else path.name
    return _read(source, base, lambda name: source.open(_sibling(path, name)))


def read_tar(source: CaptureSource) -> FileContents:
    """Read a recording from a SigMF tar archive, which may be compressed."""
    archive = source.files.enter_context(tarfile.open(source.path))  # noqa: SIM115
    members = [member.name for member in archive if member.isfile()]
    is_plain = source.path.suffix.lower() == ".sigmf"

    def open_member(member: str) -> IO[bytes]:
        file: Any = archive.extractfile(member)
        return source.files.enter_context(file) if is_plain else source.unpacked(file)

    return _read_archive(source, members, open_member)


def read_zip(source: CaptureSource) -> FileContents:
    """Read a recording from a SigMF zip archive."""
    archive = source.files.enter_context(zipfile.ZipFile(source.path))
    return _read_archive(
        source, archive.namelist(), lambda member: source.unpacked(archive.open(member))
    )


def _sibling(path: Path, name: str) -> Path:
    """The file of that name beside `path`, whatever the letter case."""
    if path.with_name(name).exists():
        return path.with_name(name)
    for other in path.parent.iterdir():
        if other.name.casefold() == name.casefold():
            return other
    raise InputError(f"{name} is missing: SigMF needs the metadata and the data side by side")


def _read_archive(
    source: CaptureSource, members: Collection[str], open_member: Callable[[str], IO[bytes]]
) -> FileContents:
    # macOS adds a "._" companion of every file to its archives.
    files = {PurePosixPath(member): member for member in members if "/._" not in f"/{member}"}
    metas = [path for path in files if path.name.endswith(META)]
    if not metas:
        raise InputError(f"the archive holds no {META} file, or is truncated")
    stems = [path.stem for path in metas]
    recordings = {
        path.stem if stems.count(path.stem) == 1 else str(path.with_suffix("")): path
        for path in metas
    }

    def read(meta: PurePosixPath) -> FileContents:
        def open_by_name(name: str) -> IO[bytes]:
            if meta.with_name(name) not in files:
                raise InputError(f"the archive lacks {name}, or is truncated")
            return open_member(files[meta.with_name(name)])

        return _read(source, meta.stem, open_by_name)

    names = _chosen_recordings(list(recordings), source.variable)
    return _side_by_side(names, [read(recordings[name]) for name in names])


def _chosen_recordings(names: list[str], wanted: str | None) -> list[str]:
    if wanted is None and len(names) == 1:
        return names
    chosen = [wanted] if wanted in names else [name.strip() for name in (wanted or "").split(",")]
    if set(chosen) <= set(names):
        return chosen
    is_one_capture = headings.is_complete(headings.stated_roles(names))
    example = shlex.quote(",".join(names) if is_one_capture else names[0])
    problem = "it holds several recordings" if wanted is None else f"{wanted!r} is not among"
    raise InputError(
        f"{problem}: {', '.join(names)}. Name one, or several channels, as in --variable {example}"
    )


def _side_by_side(names: list[str], parts: list[FileContents]) -> FileContents:
    if len({(part.traces.count, part.traces.is_complex) for part in parts}) > 1:
        raise InputError(f"{', '.join(names)} differ in length, or are not all real or all complex")
    traces = stored.side_by_side([part.traces for part in parts])
    return FileContents(
        traces,
        names=names if 1 < len(names) == traces.channels else None,
        is_in_order=True,
        settings=[setting for part in parts for setting in part.settings],
        gaps=[gap for part in parts for gap in part.gaps],
        fields=parts[0].fields,
    )


def _read(
    source: CaptureSource, base: str, open_by_name: Callable[[str], IO[bytes]]
) -> FileContents:
    metadata = _parse(open_by_name(base + META).read())
    overall = metadata.overall
    file = open_by_name(PurePosixPath(overall.dataset or "").name or base + DATA)
    traces = _traces(source, metadata, file)
    segments = (*metadata.captures, *metadata.annotations)
    described = max((part.sample_start + part.sample_count for part in segments), default=0)
    if described - overall.offset > traces.count:
        source.refuse_unless_salvaging(
            f"it is truncated: the metadata describes {described} samples, but {traces.count} exist"
        )
    if overall.sha512 and _sha512(file) != overall.sha512.lower():
        source.refuse_unless_salvaging("it is truncated or altered: core:sha512 does not match")
    captures = [
        Segment(part.sample_start - overall.offset, part.global_index, part.frequency)
        for part in metadata.captures
    ]
    traces, gaps = by_segments(source, traces, captures)
    rate_hz = overall.sample_rate
    rates = [] if rate_hz is None else [Setting("sample_rate_hz", (rate_hz,))]
    return FileContents(traces, settings=rates, gaps=gaps, fields=overall.model_dump(by_alias=True))


def _parse(content: bytes) -> _Metadata:
    try:
        return _Metadata.model_validate_json(decode(content))
    except ValidationError as error:
        first = error.errors()[0]
        where = "".join(f"{part}: " for part in first["loc"])
        raise InputError(f"its SigMF metadata cannot be used: {where}{first['msg']}") from None


def _traces(source: CaptureSource, metadata: _Metadata, file: IO[bytes]) -> Traces:
    overall = metadata.overall
    datatype = _DATATYPE.fullmatch(overall.datatype.strip().lower())
    if datatype is None:
        raise InputError(f"core:datatype {overall.datatype!r} is not a SigMF type like cf32_le")
    if any(segment.header_bytes for segment in metadata.captures[1:]):
        raise InputError("core:header_bytes between capture segments cannot be read")
    kind, number, byte_order = datatype.groups()
    part = np.dtype(f"{'>' if byte_order == '_be' else '<'}{number[0]}{int(number[1:]) // 8}")
    columns = overall.num_channels * (2 if kind == "c" else 1)
    offset = metadata.captures[0].header_bytes if metadata.captures else 0
    payload = max(stored.size_of(file) - offset - overall.trailing_bytes, 0)
    count, spare = divmod(payload, columns * part.itemsize)
    if spare:
        source.refuse_unless_salvaging(
            f"it is truncated: {payload} bytes are no whole number of samples "
            f"of {overall.num_channels} × {overall.datatype}"
        )
    parts = stored.binary_traces(file, offset, part, columns, count, interleaved=True)
    if kind == "r":
        return parts

    def read(start: int, stop: int) -> NDArray[Any]:
        values = parts.read(start, stop)
        return stored.complex_of(values[0::2], values[1::2])

    return replace(parts, channels=overall.num_channels, read=read, is_complex=True)


def _sha512(file: Any) -> str:
    file.seek(0)
    return hashlib.file_digest(file, "sha512").hexdigest()
