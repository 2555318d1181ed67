"""An unclear or damaged file names the cause and the option, and that option then settles it."""

import hashlib
from contextlib import suppress

import numpy as np
import pytest

from ponemu.errors import InputError
from tests.ponemu.lab.captures.saving import (
    COMPLEX,
    RATE_HZ,
    REAL,
    TIMES_S,
    cut,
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

RATE = {"rate_gsps": 2.5}
UNCLEAR = {
    "no rate": (lambda d: npy(d, COMPLEX), "does not state its sample rate", RATE),
    "rate without a unit": (lambda d: mat(d, {"a": COMPLEX, "fs": 2.5}), "unit", RATE),
    "two rates": (lambda d: npz(d, a=COMPLEX, fs=2e9, t=TIMES_S), "different sample rates", RATE),
    "times too coarse": (lambda d: text(d, table([TIMES_S.round(9), *REAL])), "evenly", RATE),
    "times without a unit": (lambda d: text(d, table([TIMES_S * 1e9, *REAL])), "unit", RATE),
    "several variables": (
        lambda d: mat73(d, {"tx": -COMPLEX, "rx": COMPLEX, "fs": RATE_HZ}),
        r"several variables: rx \(2×400\), tx",
        {"variable": "RX"},
    ),
    "a variable for each channel": (
        lambda d: npz(d, **{f"ch{4 - n}": values for n, values in enumerate(REAL)}, fs=RATE_HZ),
        "several variables",
        {"variable": "ch4,ch3, ch2,ch1"},
    ),
    "several recordings": (
        lambda d: sigmf_archive(d, ".sigmf", ("first", "second")),
        "several recordings: first, second",
        {"variable": "first"},
    ),
    "a trigger channel": (
        lambda d: text(d, table([TIMES_S, *REAL, REAL[0] > 0])),
        "5 real channels",
        {"channels": "xi,xq,yi,yq,skip"},
    ),
    "a heading twice": (
        lambda d: text(d, "t,I,Q,I,Q\n" + table()),
        "headed t, I, Q, I, Q",
        {"channels": "T,XI,XQ,YI,YQ"},
    ),
}


@pytest.mark.parametrize("case", UNCLEAR)
def test_the_named_option_settles_it(case, tmp_path):
    save, cause, options = UNCLEAR[case]
    path = save(tmp_path)
    with pytest.raises(InputError, match=cause) as refusal:
        read(path)
    assert str(refusal.value).startswith(f"{path}: ")
    assert f"--{next(iter(options)).replace('_', '-')}" in str(refusal.value)
    np.testing.assert_array_equal(read(path, **options)[1], COMPLEX)


def test_swapped_and_inverted_channels_are_put_right(tmp_path):
    path = npy(tmp_path, [REAL[0], REAL[2], REAL[1], -REAL[3]])
    np.testing.assert_array_equal(read(path, channels="XI,YI,XQ,-YQ", **RATE)[1], COMPLEX)
    np.testing.assert_array_equal(read(sigmf(tmp_path, COMPLEX.conj()), conjugate=True)[1], COMPLEX)


def test_a_rate_that_contradicts_the_file_wins_with_a_warning(tmp_path, caplog):
    assert read(sigmf(tmp_path), rate_gsps=5)[0] == 5e9
    assert "says 2.5 GS/s" in caplog.text


@pytest.mark.parametrize(
    ("options", "cause"),
    [
        ({"rate_gsps": 2.5e9}, "its unit is GS/s"),
        ({"rate_gsps": float("nan")}, "its unit is GS/s"),
        ({"channels": "XI,XQ"}, "does not fit its 4 real channels"),
        ({"channels": "XI,XI,YI,YQ"}, "does not fit"),
        ({"variable": "ry"}, r"none of its arrays: rx \(4×400\)"),
    ],
)
def test_an_option_that_does_not_fit(options, cause, tmp_path):
    with pytest.raises(InputError, match=cause):
        read(npz(tmp_path, rx=REAL, fs=RATE_HZ), **options)


def _cut_sigmf(folder, lost_bytes, **fields):
    return cut(sigmf(folder, **fields).with_suffix(".sigmf-data"), lost_bytes)


SHA512 = hashlib.sha512(COMPLEX.T.astype("<c8").tobytes()).hexdigest()
WHOLE = [{"core:sample_start": 0, "core:sample_count": 400}]
LAST_SAMPLE_LOST = {
    "sigmf in mid-sample": lambda d: _cut_sigmf(d, 3),
    "sigmf by its checksum": lambda d: _cut_sigmf(d, 16, sha512=SHA512),
    "sigmf by its annotations": lambda d: _cut_sigmf(d, 16, annotations=WHOLE),
    "npy rows": lambda d: cut(npy(d, COMPLEX), 5),
    "npy columns": lambda d: cut(npy(d, COMPLEX.T.copy()), 5),
    "csv between values": lambda d: cut(text(d, table()), 20),
    "csv inside a value": lambda d: cut(text(d, table()), 6),
}


@pytest.mark.parametrize("case", LAST_SAMPLE_LOST)
def test_a_truncated_file_is_read_only_when_salvaging(case, tmp_path):
    path = LAST_SAMPLE_LOST[case](tmp_path)
    with pytest.raises(InputError, match=r"truncated.*--salvage"):
        read(path, **RATE)
    np.testing.assert_array_equal(read(path, salvage=True, **RATE)[1], COMPLEX[:, :-1])


CONTAINERS = {
    "mat": lambda d: mat(d, {"fs": RATE_HZ, "a": COMPLEX}),
    "mat compressed": lambda d: mat(d, {"fs": RATE_HZ, "a": COMPLEX}, do_compression=True),
    "mat 7.3": lambda d: mat73(d, {"fs": RATE_HZ, "a": COMPLEX}),
    "npz": lambda d: npz(d, np.savez_compressed, a=COMPLEX, fs=RATE_HZ),
    "tar": lambda d: sigmf_archive(d, ".sigmf"),
    "xz": lambda d: sigmf_archive(d, ".sigmf.xz"),
    "zip": lambda d: sigmf_archive(d, ".sigmf.zip"),
    "csv.gz": lambda d: text(d, table(), name="a.csv.gz"),
}


@pytest.mark.parametrize("case", CONTAINERS)
def test_a_truncated_container_says_so(case, tmp_path):
    path = CONTAINERS[case](tmp_path)
    with pytest.raises(InputError, match="truncated"):
        read(cut(path, path.stat().st_size * 3 // 4))


@pytest.mark.parametrize("case", CONTAINERS)
def test_a_damaged_container_raises_nothing_but_input_errors(case, tmp_path):
    path = CONTAINERS[case](tmp_path)
    whole = path.read_bytes()
    rng, refused = np.random.default_rng(2), 0
    structure = 512 if case == "mat 7.3" else 0  # after MATLAB's title
    for position in [*rng.integers(structure, structure + 400, 30), *-rng.integers(1, 200, 10)]:
        damaged = bytearray(whole)
        damaged[position] ^= 1 << rng.integers(8)
        path.write_bytes(damaged)
        refused += 1
        with suppress(InputError):
            read(path)
            refused -= 1
    assert refused > 0


@pytest.mark.parametrize("broken", [np.nan, -np.inf])
@pytest.mark.parametrize("save", [npy, lambda d, values: text(d, table(values))])
def test_nan_is_located_or_read_as_zero(broken, save, tmp_path):
    values, expected = REAL.copy(), COMPLEX.copy()
    values[2, 17], expected[1, 17] = broken, 1j * REAL[3, 17]
    path = save(tmp_path, values)
    with pytest.raises(InputError, match=r"NaN.*sample 17 of channel 3.*--salvage"):
        read(path, **RATE)
    np.testing.assert_array_equal(read(path, salvage=True, **RATE)[1], expected)


@pytest.mark.parametrize("line", [1, 350])
@pytest.mark.parametrize("cell", ["", "#N/A", "9.91e37"])
def test_a_cell_without_a_value_shifts_nothing(line, cell, tmp_path):
    rows = [row.split(",") for row in table().splitlines()]
    rows[line - 1][2] = cell
    path = text(tmp_path, "".join(",".join(row) + "\n" for row in rows))
    with pytest.raises(InputError, match=rf"(line {line}|sample {line - 1})\b.*--salvage"):
        read(path)
    expected = COMPLEX.copy()
    expected[0, line - 1] = REAL[0, line - 1]
    np.testing.assert_array_equal(read(path, salvage=True)[1], expected)


def test_a_missing_row_is_noticed(tmp_path):
    path = text(tmp_path, table(np.delete([TIMES_S, *REAL], 200, axis=1)))
    with pytest.raises(InputError, match="rows are missing"):
        read(path)


class Touches:
    def __init__(self, path):
        self.path = path

    def __reduce__(self):
        return self.path.touch, ()


@pytest.mark.parametrize("save", [npy, lambda d, array: npz(d, samples=array)])
def test_nothing_is_unpickled(save, tmp_path):
    path = save(tmp_path, np.array([Touches(tmp_path / "ran")]))
    with pytest.raises(InputError, match="pickled"):
        read(path, **RATE)
    assert not (tmp_path / "ran").exists()


@pytest.mark.parametrize(
    ("save", "cause"),
    [
        (lambda d: d / "absent.npy", "no such file"),
        (lambda d: d, "folder"),
        (lambda d: text(d, ""), "empty"),
        (lambda d: text(d, "Time,XI,XQ\n"), "no table of numbers"),
        (lambda d: text(d, "1,2\n", name="a.wfm"), "format is unknown"),
        (lambda d: text(d, table(), name="a.mat"), "not a MATLAB file"),
        (lambda d: text(d, table(), name="a.npy"), "not a NumPy array"),
        (lambda d: text(d, "{}", name="a.sigmf-meta"), "metadata cannot be used: global"),
        (lambda d: sigmf(d).rename(d / "b.sigmf-meta"), "b.sigmf-data is missing"),
        (lambda d: npy(d, REAL[0]), "needs I and Q"),
        (lambda d: npy(d, np.ones((100, 100))), "not channels × samples"),
        (lambda d: npy(d, np.ones((2, 0))), "no samples"),
    ],
)
def test_what_is_no_capture(save, cause, tmp_path):
    with pytest.raises(InputError, match=cause):
        read(save(tmp_path), **RATE)


@pytest.mark.parametrize("batch_cells", [1, 495, 50_000])
def test_a_short_row_in_the_middle_is_never_dropped(batch_cells, tmp_path, monkeypatch):
    monkeypatch.setattr("ponemu.lab.captures.formats.csv_files._BATCH_CELLS", batch_cells)
    lines = table().splitlines(keepends=True)
    lines[99] = "1,2\n"
    with pytest.raises(InputError, match="line 100 has 2 values"):
        read(text(tmp_path, "".join(lines)), salvage=True)


@pytest.mark.parametrize("row", [0, 7])
@pytest.mark.parametrize("cell", ["n/a", "", "#DIV/0!", "about 0.0", "NaN"])
def test_a_row_with_a_damaged_time_keeps_its_place(tmp_path, row, cell):
    times = [cell if n == row else f"{n / 2e9:.2e}" for n in range(100)]
    lines = [f"{time},{n % 7}.5,-{n % 5}.5" for n, time in enumerate(times)]
    (path := tmp_path / "c.csv").write_text("\n".join(["time,I,Q", *lines, ""]))
    with suppress(InputError):  # without the option it may be refused, but never shortened
        assert read(path)[1].shape[1] == 100
    assert read(path, salvage=True)[1][0, 99] == 1.5 - 4.5j
