"""Files laid out as instruments export them, through the commands. The layouts are imitations."""

import io
import json
import re
import shlex
import tarfile
from pathlib import Path

import h5py
import numpy as np
import pytest
from typer.testing import CliRunner

from ponemu.cli.app import build_app
from tests.phy.registration.reference import received
from tests.ponemu.lab.captures.saving import mat, npy, npz, sigmf, table, text

DATA = Path(__file__).parents[3] / "data"
PLAN = ["--baud-gbd", 8, "--subcarrier-ghz", 13.2]


def parts_of(name):
    """XI, XQ, YI and YQ of one of the independent captures."""
    return np.fromfile(DATA / f"{name}.sigmf-data", np.float32).reshape(-1, 4).T.astype(float)


PARTS, TFIT = parts_of("registration"), parts_of("tfit")
FIELD = PARTS[0::2] + 1j * PARTS[1::2]
TIMES_S = np.arange(PARTS.shape[1]) / 2e9


def run(command, *words):
    return CliRunner().invoke(build_app(), [command, *map(str, words)])


def answer(command, *words):
    outcome = run(command, *words, "--json")
    assert outcome.exit_code == 0, outcome.output
    return json.loads(outcome.stdout)


def detected(*words):
    return answer("detect", *words, "--codes", 16, "--search", "gated")


def suggested(message):
    """The options, with their values, with which a message ends."""
    return shlex.split(re.search(r"--[a-z-]+( \S+| '.*')?( --\S+)?$", message.strip())[0])


def keysight_h5(folder):
    with h5py.File(folder / "a.h5", "w") as file:
        for number, values in enumerate(PARTS, 1):
            group = file.create_group(f"Waveforms/Channel {number}")
            group.attrs.update(XInc=5e-10, XOrg=0.0, YInc=1e-5 * number, YOrg=0.01, YUnits="Volt")
            counts = np.rint((values - 0.01) / (1e-5 * number))
            group[f"Channel {number}Data"] = counts.astype("i4")
        file["Frame/TheFrame"] = np.array((b"UXR", 3), [("Model", "S12"), ("Version", "i4")])
    return folder / "a.h5"


def lecroy_files(folder):
    title = "LECROYWM830Zi,1,Waveform\nSegments,1,SegmentSize,3200\nTime,Ampl\n"
    return [
        text(folder, title + table([TIMES_S, values]), name=f"C{number}Trace.csv")
        for number, values in enumerate(PARTS, 1)
    ]


def empty_rows(folder, count=33):
    blank = "".join(f"{time_s:+.4E},,,,\n" for time_s in TIMES_S[:count])
    rows = table([TIMES_S[count:], *PARTS[:, count:]])
    return text(folder, "x-axis,1,2,3,4\nsecond,Volt,Volt,Volt,Volt\n" + blank + rows)


def row_per_channel(folder):
    np.savetxt(folder / "a.csv", np.pad(PARTS[:2], ((0, 0), (0, 3000))), delimiter=",")
    return folder / "a.csv"


def structures(folder):
    records = np.zeros(4, [("data", "O"), ("dt", "O")])
    for record, values in zip(records, PARTS, strict=True):
        record["data"], record["dt"] = values, 5e-10
    return mat(folder, {"scope": records})


RIGOL = "X,CH1,CH2,CH3,CH4,Start,Increment,\nSequence,Volt,Volt,Volt,Volt,0.0e+00,5.0e-10\n"
EXPORTS = {
    "empty rows": (lambda d: [empty_rows(d)], "33 empty rows"),
    "numeric headings": (lambda d: [text(d, "# fs = 2e9\n1,2,3,4\n" + table(PARTS))], None),
    "prefixed headings": (
        lambda d: [
            text(d, "Time,rx_XI,rx_YI,rx_XQ,rx_YQ\n" + table([TIMES_S, *PARTS[[0, 2, 1, 3]]]))
        ],
        None,
    ),
    "Q before I": (
        lambda d: [text(d, "Time,Q_data,I_data\n" + table([TIMES_S, *PARTS[1::-1]]))],
        None,
    ),
    "a file for each channel": (lambda d: [*lecroy_files(d), "--join"], None),
    "a row for each channel": (lambda d: [row_per_channel(d), "--rate-gsps", 2], None),
    "Rigol": (lambda d: [text(d, RIGOL + table([range(3200), *PARTS]).replace("\n", ",\n"))], None),
    "signal analyser": (lambda d: [mat(d, {"Y": FIELD[0], "XDelta": 5e-10, "XStart": 0})], None),
    "Tektronix IQ": (
        lambda d: [
            mat(d, {"IQData": FIELD[0], "sampleInterval": 2.5e-10, "sampleRate": 1 / 5e-10})
        ],
        None,
    ),
    "Keysight HDF5": (lambda d: [keysight_h5(d)], None),
    "an array of structures": (lambda d: [structures(d)], None),
    "a spare channel": (
        lambda d: [text(d, "t,XI,XQ,YI,YQ,Trigger\n" + table([TIMES_S, *PARTS, PARTS[0] > 0]))],
        "Trigger",
    ),
    "a spare array": (lambda d: [npz(d, iq=FIELD, fs=2e9, picture=np.ones((99, 99)))], "picture"),
}


@pytest.mark.parametrize("case", EXPORTS)
def test_an_export_gives_the_captures_own_answer(case, tmp_path):
    save, warning = EXPORTS[case]
    found = detected(*save(tmp_path))
    by_code = {one["code"]: one for one in found["detections"]}
    assert {5, 0} <= set(by_code) <= {12, 5, 0}
    assert by_code[5]["delay_ns"] == pytest.approx(231.4, abs=0.05)
    assert by_code[5]["snr_db"] == pytest.approx(35.05, abs=0.2)
    assert found["read"]["rate_gsps"] == 2
    assert [warning in one for one in found["warnings"]] == [True] * bool(warning)


def test_more_empty_rows_than_any_title_has_lines_keep_their_place(tmp_path):
    found = detected(empty_rows(tmp_path, 450))
    assert found["read"]["samples"] == 3200
    assert pytest.approx(231.4, abs=0.1) in [one["delay_ns"] for one in found["detections"]]


def test_both_commands_say_how_they_read_the_file(tmp_path):
    first = run("detect", empty_rows(tmp_path), "--codes", 1).stdout.splitlines()[0]
    assert first.endswith("(read as channels T,XI,XQ,YI,YQ; 2 GS/s; 3,200 samples)")
    path = DATA / "tfit.sigmf-meta"
    assert "channels X,Y; 16 GS/s; 16,384 samples" in run("calibrate", path, *PLAN).stdout
    read = answer("calibrate", path, *PLAN)["read"]
    assert read == {"channels": ["X", "Y"], "conjugate": False, "rate_gsps": 16, "samples": 16384}


def test_one_channels_file_names_the_option_that_joins_them(tmp_path):
    files = lecroy_files(tmp_path)
    assert suggested(run("detect", *files).stderr) == ["--join"]
    assert "--join" not in run("detect", files[0], "--join").stderr


def test_each_channels_scale_is_applied(tmp_path):
    channels = {
        f"Channel_{number}": {
            "Data": np.rint(values / step).astype("i2"),
            "XInc": 1 / 16e9,
            "YInc": step,
        }
        for number, (values, step) in enumerate(
            zip(TFIT, [2e-4, 2.5e-4, 2e-4, 2e-4], strict=True), 1
        )
    }
    found = answer("calibrate", mat(tmp_path, channels), *PLAN)
    assert found["rx"]["imbalance_db"] == pytest.approx([-1.07, 0.54], abs=0.01)
    assert found["warnings"] == []


@pytest.mark.parametrize(("rail_rms", "causes"), [(1.4, ["clipped", "residual"]), (6, [])])
def test_clipping_is_named(rail_rms, causes, tmp_path):
    counts = np.clip(np.rint(TFIT / TFIT.std() * 128 / rail_rms), -128, 127).astype("i1")
    warnings = answer("calibrate", npz(tmp_path, samples=counts, fs=16e9), *PLAN)["warnings"]
    assert [cause in text for cause, text in zip(causes, warnings, strict=True)] == [True] * len(
        causes
    )


def test_soft_compression_shows_in_the_residual(tmp_path):
    path = npz(tmp_path, samples=np.tanh(TFIT / TFIT.std() / 2), fs=16e9)
    (warning,) = answer("calibrate", path, *PLAN)["warnings"]
    assert "compression" in warning


def test_a_receiver_that_is_not_flat_shows_in_the_residual(tmp_path):
    gain = 1 + 0.25 * np.cos(2 * np.pi * np.fft.rfftfreq(TFIT.shape[1]) * 4)
    samples = TFIT.copy()
    samples[1] = np.fft.irfft(np.fft.rfft(samples[1]) * gain)
    warnings = answer("calibrate", npz(tmp_path, samples=samples, fs=16e9), *PLAN)["warnings"]
    assert any("receiver's impairments vary" in warning for warning in warnings)


@pytest.mark.parametrize("order", [[1, 0, 3, 2], [0, 3, 2, 1]])
def test_where_nothing_is_found_the_option_that_finds_a_signal_is_named(order, tmp_path):
    lone = received([(5, 248.0, 100)], 1400, snr_db=25)
    parts = np.stack([lone[0].real, lone[0].imag, lone[1].real, lone[1].imag])
    path = npz(tmp_path, samples=parts[order], fs=2e9)
    found = detected(path)
    if not found["detections"]:
        found = detected(path, *suggested(found["warnings"][0]))
    assert [one["code"] for one in found["detections"]] == [5]


def test_calibrate_names_the_order_of_channels_that_fits(tmp_path):
    path = npz(tmp_path, samples=TFIT[[0, 2, 1, 3]], fs=16e9)
    outcome = run("calibrate", path, *PLAN)
    options = suggested(outcome.output)
    assert options == ["--channels", "XI,YI,XQ,YQ"]
    assert answer("calibrate", path, *PLAN, *options)["rx"]["skew_ps"][1] == pytest.approx(
        12, abs=0.5
    )


SIGNAL = received([(5, 248.0, 100)], 1500, snr_db=40).astype(complex)


def segmented(folder, values, captures):
    path = sigmf(folder, values, sample_rate=2e9)
    fields = [{f"core:{key}": value for key, value in one.items()} for one in captures]
    path.write_text(json.dumps(json.loads(path.read_text()) | {"captures": fields}))
    return path


def archive(folder, recordings):
    with tarfile.open(folder / "all.sigmf", "w") as file:
        for name, values in recordings.items():
            meta = sigmf(folder, values, sample_rate=2e9)
            for part in (meta, meta.with_suffix(".sigmf-data")):
                member = tarfile.TarInfo(name + part.suffix)
                member.size = part.stat().st_size
                file.addfile(member, io.BytesIO(part.read_bytes()))
    return folder / "all.sigmf"


def places(found):
    return [
        (one["code"], round(one["delay_ns"]), round(one["offset_mhz"]))
        for one in found["detections"]
    ]


def test_samples_that_sigmf_says_were_lost_keep_their_time(tmp_path):
    captures = [{"sample_start": 0, "global_index": 0}, {"sample_start": 50, "global_index": 250}]
    found = detected(segmented(tmp_path, np.delete(SIGNAL, range(50, 250), axis=1), captures))
    assert places(found) == [(5, 248, 100)]
    assert "200 lost samples" in found["warnings"][0]


@pytest.mark.parametrize(
    ("second", "cause"),
    [
        ({"frequency": 2e8}, "retuned by +200 MHz"),
        ({}, "unknown time"),
        ({"global_index": 10**12}, "far"),
    ],
)
def test_segments_are_never_joined_silently(second, cause, tmp_path):
    captures = [{"sample_start": 0, "frequency": 0}, {"sample_start": 3000, **second}]
    path = segmented(tmp_path, np.hstack([SIGNAL, SIGNAL.conj()]), captures)
    said = run("detect", path, "--codes", 8, "--search", "quick").output
    assert cause in said
    assert places(detected(path, *suggested(said))) == [(5, 248, 100)]


@pytest.mark.parametrize(
    ("recordings", "names"),
    [
        ({"signal/capture": SIGNAL, "dark/capture": 0 * SIGNAL}, "signal/capture"),
        ({"pol-x/pol-x": SIGNAL[:1], "pol-y/pol-y": SIGNAL[1:]}, "pol-x,pol-y"),
    ],
)
def test_an_archive_of_several_recordings_asks_which(recordings, names, tmp_path):
    path = archive(tmp_path, recordings)
    options = suggested(run("detect", path).stderr)
    assert options == ["--variable", names]
    found = detected(path, *options)
    assert (places(found), found["read"]["channels"]) == ([(5, 248, 100)], ["X", "Y"])


@pytest.mark.parametrize(
    ("save", "cause"),
    [
        (lambda d: sigmf(d, sample_rate=48e3), "sample rate is too low"),
        (lambda d: text(d, "# Created by Octave 9\n# name: a\n", name="a.mat"), "Octave's own"),
        (lambda d: text(d, "1,2\n", name="a.h5"), "not an HDF5 file"),
        (lambda d: npy(d, np.zeros(50, [("i", "f4"), ("note", "S2")])), "not real or complex"),
    ],
)
def test_a_refusal_names_the_true_cause(save, cause, tmp_path):
    outcome = run("detect", save(tmp_path))
    assert (outcome.exit_code, cause in outcome.stderr) == (2, True), outcome.output
