"""One capture, saved in every way, gives one answer."""

import json

import numpy as np
import pytest
import sigmf as sigmf_library

from tests.ponemu.lab.captures.saving import (
    COMPLEX,
    RATE_HZ,
    REAL,
    TIMES_S,
    mat,
    mat73,
    npy,
    npz,
    read,
    sigmf,
    sigmf_archive,
    table,
    text,
)

HEADING = "Time,XI,XQ,YI,YQ\n"
PARTS = dict(zip(("XI", "XQ", "YI", "YQ"), REAL, strict=True))
SCOPE_TITLE = (
    "Model,DPO77002SX\nFirmware Version,10.8.3\n\nRecord Length,400\n"
    "Sample Interval,4e-10\nVertical Units,V,V,V,V\nVertical Scale,0.05,0.05,0.05,0.05\n\n"
)
SIDE_TITLE = ['"Record Length",400,"Points",', '"Sample Interval",4e-10,s,', *[",,,"] * 398]

SELF_DESCRIBING = {
    "sigmf by its data file": lambda d: sigmf(d).with_suffix(".sigmf-data"),
    "sigmf by its bare name": lambda d: sigmf(d).with_suffix(""),
    "sigmf with dots in its name": lambda d: sigmf(d, name="run.2.5"),
    "sigmf in capitals": lambda d: sigmf(d).rename(d / "A.SIGMF-META"),
    "sigmf edited in Notepad": lambda d: text(d, sigmf(d).read_text(), "utf-16", "a.sigmf-meta"),
    "sigmf tar": lambda d: sigmf_archive(d, ".sigmf"),
    "sigmf gz": lambda d: sigmf_archive(d, ".sigmf.gz"),
    "sigmf xz": lambda d: sigmf_archive(d, ".sigmf.xz"),
    "sigmf zip": lambda d: sigmf_archive(d, ".sigmf.zip"),
    "mat rows": lambda d: mat(d, {"rx": COMPLEX, "fs": RATE_HZ}),
    "mat columns": lambda d: mat(d, {"rx": COMPLEX.T, "Fs": RATE_HZ, "note": "bench 2"}),
    "mat compressed": lambda d: mat(d, {"rx": REAL.T, "dt": 4e-10}, do_compression=True),
    "mat v4": lambda d: mat(d, {"rx": COMPLEX, "fs": RATE_HZ}, format="4"),
    "mat int8": lambda d: mat(d, {"rx": REAL.astype("i1"), "sample_rate_gsps": 2.5}),
    "mat structure": lambda d: mat(d, {"scope": {"data": COMPLEX, "SampleRate": RATE_HZ}}),
    "mat parts and times": lambda d: mat(d, dict(reversed(PARTS.items())) | {"t": TIMES_S}),
    "mat polarisations": lambda d: mat(d, {"Ey": COMPLEX[1], "Ex": COMPLEX[0], "fs": RATE_HZ}),
    "mat 7.3 rows": lambda d: mat73(d, {"rx": COMPLEX, "fs": RATE_HZ}),
    "mat 7.3 columns": lambda d: mat73(d, {"rx": COMPLEX.T.astype("c8"), "fs": RATE_HZ}),
    "mat 7.3 structure": lambda d: mat73(d, {"scope/data": REAL.T, "scope/XInc": 4e-10}),
    "npy with times": lambda d: npy(d, np.vstack([TIMES_S, REAL]).T),
    "npz": lambda d: npz(d, samples=COMPLEX, sample_rate=RATE_HZ),
    "npz compressed": lambda d: npz(d, np.savez_compressed, iq=COMPLEX.T, time_ns=TIMES_S * 1e9),
    "npz parts": lambda d: npz(d, **PARTS, fs=int(RATE_HZ)),
    "npz beside a pickle": lambda d: npz(d, iq=COMPLEX, fs=RATE_HZ, notes=np.array([{}])),
    "csv": lambda d: text(d, HEADING + table()),
    "csv bare": lambda d: text(d, table()),
    "csv in capitals": lambda d: text(d, "TIME,xi,Xq,yI,YQ\n" + table().upper(), name="A.CSV"),
    "csv with a title": lambda d: text(d, SCOPE_TITLE + "TIME,CH1,CH2,CH3,CH4\n" + table()),
    "csv rate in the title": lambda d: text(d, "# Sample rate: 2.5 GSa/s\n" + table(REAL)),
    "csv interval in the title": lambda d: text(d, SCOPE_TITLE + table(REAL)),
    "csv row of units": lambda d: text(d, HEADING + "ns,V,V,V,V\n" + table([TIMES_S * 1e9, *REAL])),
    "csv columns reordered": lambda d: text(
        d,
        "Qy [V],Ix [V],t [µs],Iy [V],Qx [V]\n"
        + table([*REAL[[3, 0]], TIMES_S * 1e6, *REAL[[2, 1]]]),
    ),
    "csv with an index": lambda d: text(d, "," + HEADING + table([range(400), TIMES_S, *REAL])),
    "csv German": lambda d: text(
        d, "Messung Süd\nZeit;K1;K2;K3;K4\n" + table(delimiter=";", point=","), "cp1252"
    ),
    "csv quoted commas": lambda d: text(
        d, "".join(f'"{row}"\n' for row in table(delimiter='","', point=",").splitlines())
    ),
    "csv byte-order mark": lambda d: text(d, table(), "utf-8-sig"),
    "csv UTF-16 tabs": lambda d: text(d, table(delimiter="\t").replace("\n", "\r\n"), "utf-16"),
    "csv UTF-16 unmarked": lambda d: text(d, HEADING + table(), "utf-16-be"),
    "csv padded": lambda d: text(d, (HEADING + table()).replace("\n", ",,\n") + ",,,,,,\n\n"),
    "csv without a last line end": lambda d: text(d, table().rstrip()),
    "csv with settings beside the rows": lambda d: text(
        d, "".join(map(str.__add__, SIDE_TITLE, table().splitlines(keepends=True)))
    ),
    "csv with notes": lambda d: text(d, (HEADING + table()).replace("\n", ",run 2\n")),
    "csv spaces": lambda d: text(d, table(delimiter="  "), name="a.txt"),
    "csv gzip": lambda d: text(d, HEADING + table(), name="a.csv.gz"),
}
WITHOUT_RATE = {
    "sigmf": lambda d: sigmf(d, sample_rate=None),
    "mat": lambda d: mat(d, {"rx": COMPLEX}),
    "npy rows": lambda d: npy(d, COMPLEX),
    "npy columns": lambda d: npy(d, COMPLEX.T.copy()),
    "npy Fortran order": lambda d: npy(d, np.asfortranarray(COMPLEX)),
    "npy big-endian parts": lambda d: npy(d, REAL.T.astype(">i2")),
    "npy unsigned": lambda d: npy(d, (REAL + 2048).astype("u2")),
    "npy spare axis": lambda d: npy(d, COMPLEX[None]),
    "npz unnamed": lambda d: npz(d, arr_0=COMPLEX),
    "csv": lambda d: text(d, table(REAL)),
    "csv from pandas": lambda d: text(d, "0,1,2,3\n" + table(REAL)),
    "csv row for each channel": lambda d: text(d, table(REAL.T)),
    "csv complex from MATLAB": lambda d: text(d, table(COMPLEX).replace("j", "i")),
}


def assert_is_the_capture(path, **options):
    rate_hz, samples = read(path, **options)
    assert rate_hz == RATE_HZ
    np.testing.assert_allclose(samples, COMPLEX, atol=1e-4)


@pytest.mark.parametrize("way", SELF_DESCRIBING)
def test_needs_no_option(way, tmp_path):
    assert_is_the_capture(SELF_DESCRIBING[way](tmp_path))


@pytest.mark.parametrize("way", WITHOUT_RATE)
def test_needs_only_the_rate(way, tmp_path):
    assert_is_the_capture(WITHOUT_RATE[way](tmp_path), rate_gsps=2.5)


@pytest.mark.parametrize("kind", "cr")
@pytest.mark.parametrize(
    "number",
    ["i8", "u8"]
    + [f"{n}_{end}" for n in ("f32", "f64", "i16", "i32", "u16", "u32") for end in ("le", "be")],
)
def test_every_sigmf_datatype(kind, number, tmp_path):
    assert_is_the_capture(sigmf(tmp_path, COMPLEX if kind == "c" else REAL, kind + number))


def test_archive_written_by_the_sigmf_library(tmp_path):
    sigmf_library.fromfile(sigmf(tmp_path, version="1.2.0")).archive(tmp_path / "theirs.sigmf")
    assert_is_the_capture(tmp_path / "theirs.sigmf")


def test_sigmf_describing_an_instruments_own_file(tmp_path):
    path = sigmf(tmp_path, dataset="trace.bin", trailing_bytes=3)
    data = path.with_suffix(".sigmf-data").read_bytes()
    (tmp_path / "trace.bin").write_bytes(b"HEADER!" + data + b"END")
    metadata = json.loads(path.read_text())
    metadata["captures"][0]["core:header_bytes"] = 7
    path.write_text(json.dumps(metadata))
    assert_is_the_capture(path)


@pytest.mark.parametrize("array", [COMPLEX[0], REAL[:2].T, COMPLEX[:1].T])
def test_one_polarisation_leaves_y_empty(array, tmp_path):
    _, samples = read(npy(tmp_path, array), rate_gsps=2.5)
    np.testing.assert_array_equal(samples, [COMPLEX[0], np.zeros(400)])
