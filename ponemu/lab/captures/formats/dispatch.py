"""Chooses the reader of a file by the ending of its name."""

from collections.abc import Callable

from ponemu.errors import InputError
from ponemu.lab.captures.formats import csv_files, hdf5, matlab, numpy_files, sigmf_files
from ponemu.lab.captures.stored import CaptureSource, FileContents

_READERS: dict[tuple[str, ...], Callable[[CaptureSource], FileContents]] = {
    (sigmf_files.META, sigmf_files.DATA): sigmf_files.read_pair,
    (".sigmf", ".sigmf.gz", ".sigmf.xz"): sigmf_files.read_tar,
    (".sigmf.zip",): sigmf_files.read_zip,
    (".mat",): matlab.read_mat,
    (".h5", ".hdf5", ".hdf"): hdf5.read_hdf5,
    (".npy",): numpy_files.read_npy,
    (".npz",): numpy_files.read_npz,
    (".csv", ".tsv", ".txt", ".csv.gz"): csv_files.read_csv,
}


def read_contents(source: CaptureSource) -> FileContents:
    """Read a capture file with the reader that its name calls for."""
    path = source.path
    if not path.is_file():
        if path.name and path.with_name(path.name + sigmf_files.META).is_file():
            return sigmf_files.read_pair(source)
        raise InputError("it is a folder, not a capture" if path.is_dir() else "no such file")
    if path.stat().st_size == 0:
        raise InputError("the file is empty")
    for endings, read in _READERS.items():
        if path.name.lower().endswith(endings):
            _warn_of_idle_options(source, read)
            return read(source)
    known = ", ".join(ending for endings in _READERS for ending in endings)
    raise InputError(f"its format is unknown; a capture's name ends in {known}")


def _warn_of_idle_options(source: CaptureSource, read: object) -> None:
    if source.variable and read in (
        sigmf_files.read_pair,
        numpy_files.read_npy,
        csv_files.read_csv,
    ):
        source.warn(f"it has no named arrays, so the variable {source.variable} was not looked for")
    if source.segment and ".sigmf" not in source.path.name.lower():
        raise InputError("only SigMF has segments to choose from")
