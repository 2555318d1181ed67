"""One capture, and the ways in which people save it. No code of ponemu's writes these files."""

import gzip
import json
import tarfile
import zipfile

import h5py
import numpy as np
import scipy.io

from ponemu.lab.captures import open_capture

RATE_HZ = 2.5e9
COUNT = 400


def _counts():
    """XI, XQ, YI, YQ as converter counts of mean zero, which every data type holds exactly."""
    rng = np.random.default_rng(1)
    half = rng.integers(-100, 101, (4, COUNT // 2))
    return rng.permuted(np.hstack([half, -half]), axis=1).astype(float)


REAL = _counts()
COMPLEX = REAL[0::2] + 1j * REAL[1::2]
TIMES_S = np.arange(COUNT) / RATE_HZ - 8e-8


def read(path, **options):
    """(rate, the samples in the file's own unit)"""
    with open_capture(path, **options) as capture:
        return capture.rate_hz, capture.read(0, capture.count).astype(complex) / capture.scale


def sigmf(folder, values=COMPLEX, datatype="cf32_le", name="a", annotations=(), **fields):
    columns = np.ascontiguousarray(values.T)
    number, _, byte_order = datatype[1:].partition("_")
    dtype = f"{'>' if byte_order == 'be' else '<'}{number[0]}{int(number[1:]) // 8}"
    middle = 2 ** (int(number[1:]) - 1) if number[0] == "u" else 0
    (columns.view(float) + middle).astype(dtype).tofile(folder / f"{name}.sigmf-data")
    overall = {"datatype": datatype, "sample_rate": RATE_HZ, "num_channels": len(values)} | fields
    metadata = {
        "global": {f"core:{key}": value for key, value in overall.items() if value is not None},
        "captures": [{"core:sample_start": 0}],
        "annotations": annotations,
    }
    (folder / f"{name}.sigmf-meta").write_text(json.dumps(metadata))
    return folder / f"{name}.sigmf-meta"


def sigmf_archive(folder, ending, names=("a",)):
    files = [
        sigmf(folder, COMPLEX * (index + 1), name=name).with_suffix(part)
        for index, name in enumerate(names)
        for part in (".sigmf-data", ".sigmf-meta")
    ]
    path = folder / f"archive{ending}"
    if ending.endswith(".zip"):
        with zipfile.ZipFile(path, "w", zipfile.ZIP_DEFLATED) as archive:
            for file in files:
                archive.write(file, f"{file.stem}/{file.name}")
    else:
        with tarfile.open(path, "w:" + ending[len(".sigmf.") :]) as archive:
            for file in files:
                archive.add(file, f"{file.stem}/{file.name}")
    return path


def mat(folder, variables, **options):
    scipy.io.savemat(folder / "a.mat", variables, **options)
    return folder / "a.mat"


def mat73(folder, variables):
    """As MATLAB does: HDF5 behind a text header, transposed, with complex numbers as pairs."""
    with h5py.File(folder / "a.mat", "w", userblock_size=512) as file:
        for name, value in variables.items():
            array = np.ascontiguousarray(np.atleast_2d(value).T)
            if np.iscomplexobj(array):
                array = array.view([("real", array.real.dtype), ("imag", array.real.dtype)])
            dataset = file.create_dataset(name, data=array, compression="gzip")
            dataset.attrs["MATLAB_class"] = np.bytes_("double")
    with (folder / "a.mat").open("r+b") as file:
        file.write(b"MATLAB 7.3 MAT-file".ljust(124) + b"\0\2IM")
    return folder / "a.mat"


def npy(folder, array):
    np.save(folder / "a.npy", array)
    return folder / "a.npy"


def npz(folder, save=np.savez, **arrays):
    save(folder / "a.npz", **arrays)
    return folder / "a.npz"


def table(columns=(TIMES_S, *REAL), delimiter=",", point="."):
    rows = (delimiter.join(f"{value:.6e}" for value in row) for row in zip(*columns, strict=True))
    return "".join(row.replace(".", point) + "\n" for row in rows)


def text(folder, content, encoding="utf-8", name="a.csv"):
    data = content.encode(encoding)
    (folder / name).write_bytes(gzip.compress(data) if name.endswith(".gz") else data)
    return folder / name


def cut(path, lost_bytes):
    path.write_bytes(path.read_bytes()[:-lost_bytes])
    return path
