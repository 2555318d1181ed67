"""One capture in random combinations of layouts: the same samples, or a refusal that helps."""

import gzip
import json
import re
import shlex

import h5py
import numpy as np
import pytest
import scipy.io

from ponemu.errors import InputError
from ponemu.lab.captures import open_capture
from tests.ponemu.lab.captures.saving import (
    COMPLEX,
    COUNT,
    RATE_HZ,
    REAL,
    TIMES_S,
    npz,
    table,
    text,
)

ROLES = ("XI", "XQ", "YI", "YQ")
NAMINGS = [
    ROLES,
    ("rx_xi", "rx_xq", "rx_yi", "rx_yq"),
    ("IxData", "QxData", "IyData", "QyData"),
    ("I1", "Q1", "I2", "Q2"),
    ("re_h", "im_h", "re_v", "im_v"),
    ("scopexi", "scopexq", "scopeyi", "scopeyq"),
    ("CH1", "CH2", "CH3", "CH4"),
    ("Channel_5", "Channel_6", "Channel_7", "Channel_8"),
]
RATES = {"XInc": 1 / RATE_HZ, "XDelta": 1 / RATE_HZ, "SampleRate": RATE_HZ, "fs_ghz": RATE_HZ / 1e9}


class Drawn:
    """The choices that all formats share: names, order, scales and the name of the rate."""

    def __init__(self, rng):
        self.rng = rng
        self.order = rng.permutation(4) if self.flip() else np.arange(4)
        self.naming = self.pick(NAMINGS)
        self.names = [self.naming[at] for at in self.order]
        self.steps = rng.choice([0.125, 0.25, 0.5, 1.0], 4) if self.flip() else None
        self.values = REAL[self.order] / (1 if self.steps is None else self.steps[:, None])
        self.scale_name = self.pick(["YInc", "YMult", "VerticalGain", "yscale"])
        self.rate_name = self.pick(list(RATES))
        self.lost = range(0)

    def flip(self):
        return self.rng.random() < 0.5

    def pick(self, choices):
        return choices[self.rng.integers(len(choices))]

    def settings(self, channel):
        scale = {} if self.steps is None else {self.scale_name: self.steps[channel]}
        return {self.rate_name: RATES[self.rate_name], **scale}


def write_text(path, drawn, rows, delimiter):
    content = "".join(delimiter.join(map(str, row)) + "\n" for row in rows)
    if delimiter == ";" and drawn.flip():
        content = content.replace(".", ",")
    data = content.replace("\n", drawn.pick(["\n", "\r\n"])).encode(drawn.pick(["utf-8", "utf-16"]))
    path = path.with_suffix(drawn.pick([".csv", ".txt", ".csv.gz"]))
    path.write_bytes(gzip.compress(data) if path.suffix == ".gz" else data)
    return path


def title(drawn, channels):
    rows = [["Model", "Imitation 4000"], []] * drawn.flip()
    rows.append([drawn.rate_name, RATES[drawn.rate_name]])
    if drawn.steps is not None:
        rows.append([drawn.scale_name, *drawn.steps[channels]])
    return rows


def columns(folder, drawn, channels=(0, 1, 2, 3), name="a"):
    channels, has_times = list(channels), drawn.flip()
    headings = [drawn.names[at] for at in channels]
    if len(channels) == 4 and drawn.names[0].startswith("CH") and drawn.flip():
        headings = [heading[2:] for heading in headings]
    if has_times and len(channels) == 4 and drawn.flip():
        start = drawn.pick([0, 100])
        drawn.lost = range(start, start + drawn.pick([1, 30]))
    # Only a heading that counts upward can be told from a row of counts.
    has_times |= headings[0].isdigit() and headings != sorted(headings)
    rows = [*title(drawn, channels), ["Time"] * has_times + headings]
    rows += [["s"] * has_times + ["V"] * len(channels)] * drawn.flip()
    for index in range(COUNT):
        cells = [""] * 4 if index in drawn.lost else drawn.values[channels, index].astype(int)
        rows.append([f"{TIMES_S[index]:.6e}"] * has_times + list(cells))
    return write_text(folder / name, drawn, rows, drawn.pick(",;\t"))


def rows(folder, drawn):
    lines = [[name, *values] for name, values in zip(drawn.names, drawn.values, strict=True)]
    lines += [["time", *TIMES_S]] * drawn.flip()
    return write_text(folder / "a", drawn, title(drawn, [0, 1, 2, 3]) + lines, drawn.pick(",;\t"))


def files(folder, drawn):
    return [columns(folder, drawn, [at], f"C{at}") for at in np.argsort(drawn.order)]


def structures(folder, drawn):
    variables = {
        name: {"Data": drawn.values[at].astype("i2"), **drawn.settings(at)}
        for at, name in enumerate(drawn.names)
    }
    scipy.io.savemat(folder / "a.mat", variables, do_compression=drawn.flip())
    return folder / "a.mat"


def arrays(folder, drawn):
    variables = dict(zip(drawn.names, drawn.values, strict=True)) | drawn.settings(0)
    if drawn.steps is not None and drawn.flip():
        del variables[drawn.scale_name]
        variables |= {
            f"{n}_{drawn.scale_name}": drawn.steps[at] for at, n in enumerate(drawn.names)
        }
    elif drawn.steps is not None:
        variables[drawn.scale_name] = drawn.steps
    return npz(folder, **variables)


def hdf5(folder, drawn):
    with h5py.File(folder / "a.h5", "w") as file:
        is_grouped = drawn.flip()
        for at, name in enumerate(drawn.names):
            path = f"Waveforms/{name}/Data" if is_grouped else name
            dataset = file.create_dataset(path, data=drawn.values[at].astype("i2"))
            (dataset.parent if is_grouped else dataset).attrs.update(drawn.settings(at))
    return folder / "a.h5"


def segments(folder, drawn):
    drawn.lost = range(70, 70 + drawn.pick([0, 1, 200]))
    np.delete(COMPLEX, drawn.lost, axis=1).T.astype("<c8").tofile(folder / "a.sigmf-data")
    first = drawn.pick([0, 5000])
    places = [(0, first), (70, first + drawn.lost.stop)]
    metadata = {
        "global": {"core:datatype": "cf32_le", "core:sample_rate": RATE_HZ, "core:num_channels": 2},
        "captures": [{"core:sample_start": at, "core:global_index": index} for at, index in places],
    }
    (folder / "a.sigmf-meta").write_text(json.dumps(metadata))
    return folder / "a.sigmf-meta"


def read_as_advised(path):
    """Open it, adding whichever option each refusal ends with. Return the refusals too."""
    options, refusals = {}, []
    for _ in range(4):
        try:
            with open_capture(path, **options) as capture:
                return capture, capture.read(0, capture.count), refusals
        except InputError as error:
            refusals.append(str(error))
        advice = re.search(r"--([a-z-]+)( \S+| '.*'| to read .*)?$", refusals[-1])
        assert advice, refusals
        key = advice[1].replace("-", "_")
        assert key not in options, refusals
        known = {"rate_gsps": RATE_HZ / 1e9, "salvage": True}
        options[key] = known[key] if key in known else shlex.split(advice[2])[0]
    pytest.fail(str(refusals))


@pytest.mark.parametrize("seed", range(40))
@pytest.mark.parametrize("save", [columns, rows, files, structures, arrays, hdf5, segments])
def test_any_layout_gives_the_same_samples_or_asks_for_what_does(save, seed, tmp_path):
    drawn = Drawn(np.random.default_rng([seed, *save.__name__.encode()]))
    capture, samples, refusals = read_as_advised(save(tmp_path, drawn))
    expected = COMPLEX.copy()
    expected[:, drawn.lost] = 0
    assert capture.rate_hz == RATE_HZ
    np.testing.assert_allclose(
        samples / abs(samples).max(), expected / abs(expected).max(), atol=1e-6
    )
    assert bool(capture.warnings) == bool(drawn.lost), capture.warnings
    # Only numbered channels that are stored out of order leave any doubt.
    assert not refusals or drawn.naming[0].lower().startswith("ch"), refusals


def columns_headed(heading, values):
    return lambda folder: text(folder, heading + "\n" + table([TIMES_S, *values]))


UNCLEAR = {
    "three channels": columns_headed("Time,CH1,CH2,CH3", REAL[:3]),
    "five channels": columns_headed("Time,a,b,c,d,e", [*REAL, REAL[0]]),
    "I and Q among others": columns_headed("Time,Trigger,Q,I", REAL[:3]),
    "only some headings": columns_headed("Time,XI,b,c,d", REAL),
    "three complex channels": lambda d: npz(d, a=COMPLEX[[0, 1, 0]]),
    "two captures": lambda d: npz(d, run1=COMPLEX[0], run2=COMPLEX[1]),
    "three vectors": lambda d: npz(d, **{"first one": REAL[0], "b": REAL[1], "c": REAL[2]}),
    "a vector before an array": lambda d: npz(d, trigger=REAL[0, :50], samples=REAL),
    "an array of five channels": lambda d: npz(d, other=REAL[[0, 1, 2, 3, 0]], b=REAL[0]),
    "an empty row and no times": lambda d: text(d, table(REAL).replace("\n", "\n,,,\n", 1)),
    "empty rows below headings": lambda d: text(d, "XI,XQ,YI,YQ\n,,,\n" + table(REAL)),
    "a first row of one value": lambda d: text(d, "0.5,,,\n" + table(REAL)),
    "files of different lengths": lambda d: [
        text(d, table([values]), name=f"{len(values)}.csv") for values in (REAL[0], REAL[1, :-1])
    ],
    "a row cut short": lambda d: text(d, table(REAL.T)[:-200]),
    "a missing row": lambda d: text(d, table(np.delete([TIMES_S, *REAL], 200, axis=1))),
}


@pytest.mark.parametrize("case", UNCLEAR)
def test_the_option_that_a_refusal_suggests_works_when_pasted(case, tmp_path):
    capture, _, refusals = read_as_advised(UNCLEAR[case](tmp_path))
    assert refusals
    if any("--salvage" in refusal or "evenly" in refusal for refusal in refusals):
        assert capture.warnings, "what was made up is named"


def test_a_scale_beside_volts_is_named_and_not_applied(tmp_path):
    title = "Vertical Scale,0.05,0.1,0.05,0.05\nTime,CH1,CH2,CH3,CH4\n"
    capture, samples, _ = read_as_advised(text(tmp_path, title + table([TIMES_S, *REAL / 128])))
    np.testing.assert_allclose(samples / capture.scale, COMPLEX / 128, atol=1e-6)
    assert "Vertical Scale differs" in capture.warnings[0]


def test_channels_in_millivolts_and_in_volts_get_one_scale(tmp_path):
    values = REAL * [[1000], [1], [1], [1000]]
    path = text(tmp_path, "Time,A,B,C,D\n(s),(mV),(V),(V),(mV)\n" + table([TIMES_S, *values]))
    capture, samples, _ = read_as_advised(path)
    np.testing.assert_allclose(samples / capture.scale, COMPLEX, atol=1e-4)


@pytest.mark.parametrize(("late_s", "outcome"), [(2e-11, "20 ps apart"), (4e-9, "do not belong")])
def test_files_that_begin_at_different_times_are_not_joined_silently(late_s, outcome, tmp_path):
    paths = [
        text(tmp_path, table([TIMES_S + n * late_s, REAL[n]]), name=f"{n}.csv") for n in (0, 1)
    ]
    try:
        with open_capture(paths) as capture:
            said = capture.warnings[0]
    except InputError as error:
        said = str(error)
    assert outcome in said
