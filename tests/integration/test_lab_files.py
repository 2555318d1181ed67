"""An independently generated capture gives the same, true answer however it was saved."""

import json
from pathlib import Path

import numpy as np
import pytest
from typer.testing import CliRunner

from ponemu.cli.app import build_app
from tests.ponemu.lab.captures import saving

DATA = Path(__file__).parents[1] / "data"
TRUTH = json.loads((DATA / "truth.json").read_text())


def answers(name, rate_hz, folder, *command):
    samples = np.fromfile(DATA / f"{name}.sigmf-data", "<c8").reshape(-1, 2).T
    real = np.stack([part for one in samples for part in (one.real, one.imag)]).astype(float)
    counts = np.round(real * (30_000 / abs(real).max()))
    times_s = np.arange(real.shape[1]) / rate_hz
    german = saving.table([times_s, *real / 1000], delimiter=";", point=",")
    files = [
        DATA / f"{name}.sigmf-meta",
        saving.sigmf(folder, counts, "ri16_be", sample_rate=rate_hz),
        saving.mat73(folder, {"rx": samples.T, "Fs": rate_hz}),
        saving.npz(folder, Ey=samples[1], Ex=samples[0], t=times_s),
        saving.text(folder, "Messung 3\n\nZEIT;XI;XQ;YI;YQ\n" + german, "utf-16"),
    ]
    outcome = CliRunner().invoke(build_app(), [*command, "--json", *map(str, files)])
    assert outcome.exit_code == 0, outcome.stderr
    lines = [json.loads(line) for line in outcome.stdout.splitlines()]
    assert [line["file"] for line in lines] == list(map(str, files))
    return lines


def test_detect(tmp_path):
    lines = answers("registration", 2e9, tmp_path, "detect", "--codes", "16")
    first, *others = ({d["code"]: d["delay_ns"] for d in line["detections"]} for line in lines)
    truth = {onu["code"]: onu["delay_ns"] for onu in TRUTH["registration"]["onus"]}
    assert first == pytest.approx(truth, abs=0.3)
    assert others == [pytest.approx(first, abs=0.002)] * 4


def test_calibrate(tmp_path):
    command = ("calibrate", "--baud-gbd", "8", "--subcarrier-ghz", "13.2")
    lines = answers("tfit", 16e9, tmp_path, *command)
    first, *others, truth = (
        line["tx"]["skew_ps"] + line["rx"]["skew_ps"] for line in (*lines, TRUTH["tfit"])
    )
    assert first == pytest.approx(truth, abs=0.5)
    assert others == [pytest.approx(first, abs=0.002)] * 4
