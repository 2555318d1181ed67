"""Prepares output folders without overwriting anything silently, and writes files atomically."""

import itertools
import os
import re
import time
from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from pathlib import Path
from typing import IO

from ponemu.errors import InputError

DEFAULT_PARENT = Path("runs")


def prepare_output_folder(
    folder: Path | None, *, name: str, own_files: Sequence[str], overwrite: bool = False
) -> Path:
    """Return a folder that is ready for results; without `folder`, a new one under runs/.

    A folder that holds anything is refused, unless `overwrite` is set. Then the files that match
    the glob patterns `own_files` are removed, and all others stay.
    """
    try:
        if folder is None:
            return _new_folder(name)
        if folder.exists() and not folder.is_dir():
            raise InputError(f"{folder} is a file, but --out needs a folder")
        folder.mkdir(parents=True, exist_ok=True)
        if overwrite:
            for pattern in own_files:
                for path in list(folder.glob(pattern)):
                    path.unlink()
        elif held := sorted(path.name for path in folder.iterdir()):
            listing = ", ".join(held[:3]) + (", …" if len(held) > 3 else "")
            raise InputError(
                f"{folder} is not empty ({listing}). "
                "Name another folder with --out, or add --overwrite to replace earlier results."
            )
    except OSError as error:
        raise InputError(f"cannot write to {error.filename}: {error.strerror}") from None
    return folder


def checked_pcap_path(file: str | Path | None, overwrite: bool) -> Path | None:
    """Return the path that `--pcap` names, or raise InputError if it may not be written."""
    if file is None:
        return None
    if (path := Path(file)).is_dir():
        raise InputError(f"--pcap {path} is a folder; name a file, such as {path / 'run.pcapng'}")
    if path.is_file() and not overwrite:
        raise InputError(f"--pcap {path} exists. Name another file, or add --overwrite.")
    return path


def _new_folder(name: str) -> Path:
    safe_name = re.sub(r"[^\w-]+", "-", name).strip("-")[:60] or "run"
    stem = f"{safe_name}-{time.strftime('%Y%m%d-%H%M%S')}"
    DEFAULT_PARENT.mkdir(exist_ok=True)
    for count in itertools.count(1):
        folder = DEFAULT_PARENT / (stem if count == 1 else f"{stem}-{count}")
        try:
            folder.mkdir()
        except FileExistsError:
            continue
        break
    return folder


@contextmanager
def replaced_file(path: Path) -> Iterator[IO[bytes]]:
    """Yield a temporary file to write, which replaces `path` once it is complete."""
    unfinished = path.with_name(f".{path.name}.{os.getpid()}.part")
    try:
        path.parent.mkdir(parents=True, exist_ok=True)
        try:
            with unfinished.open("wb") as file:
                yield file
            unfinished.replace(path)
        finally:
            unfinished.unlink(missing_ok=True)
    except OSError as error:
        raise InputError(f"cannot write {path}: {error.strerror}") from None
