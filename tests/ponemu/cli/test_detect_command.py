import json
import tracemalloc
from pathlib import Path

import numpy as np
import pytest
from typer.testing import CliRunner

from phy.block import Block
from phy.registration import detect
from ponemu.cli.app import build_app
from ponemu.lab import detection
from ponemu.lab.captures import CaptureData, write_capture
from tests.phy.registration.reference import received

CAPTURE = Path(__file__).parents[2] / "data" / "registration.sigmf-meta"


def run(*words):
    return CliRunner().invoke(build_app(), ["detect", *map(str, words)])


def rows(*words):
    outcome = run(*words, "--json")
    assert outcome.exit_code == 0, outcome.output
    found = json.loads(outcome.stdout)["detections"]
    return [(one["code"], one["delay_ns"], one["offset_mhz"]) for one in found]


@pytest.fixture
def saved(tmp_path):
    def save(samples, rate_gsps=2.0, name="a.sigmf-meta", **fields):
        write_capture(tmp_path / name, CaptureData(samples, rate_gsps * 1e9, fields=fields))
        return tmp_path / name

    return save


def test_the_independent_capture_gives_its_true_values():
    truth = [(12, 71.05, 478.0), (5, 231.42, -310.2), (0, 236.9, -305.0)]
    np.testing.assert_allclose(rows(CAPTURE, "--codes", 16), truth, atol=0.3)


def test_people_get_a_table_or_advice(saved):
    table = run(CAPTURE, "--method", "differential").stdout.splitlines()
    assert table[1].split()[0] == "Code"
    assert ["5", "231.50"] in [line.split()[:2] for line in table]
    outcome = run(CAPTURE, "--conjugate", "--search", "quick")
    assert outcome.exit_code == 0
    assert "no registration signal" in outcome.stdout
    assert "--conjugate" in outcome.stdout


@pytest.mark.parametrize("rate_gsps", [1, 1.000001, 1.1, 1.25, 1.6, 2.5, 31.25, 200])
@pytest.mark.parametrize("snr_db", [30, 60])
def test_any_rate_gives_the_same_answer(saved, rate_gsps, snr_db):
    onus = [(1, 60.3, -480), (3, 90.8, 130)]
    path = saved(received(onus, 1200, rate_gsps, snr_db, tail_chips=8) * 3e4, rate_gsps)
    np.testing.assert_allclose(rows(path, "--codes", 4, "--search", "gated"), onus, atol=0.3)


def test_one_polarisation_without_a_stated_rate(tmp_path):
    onus = [(2, 44.4, 250)]
    np.save(tmp_path / "x.npy", received(onus, 1100, 5, snr_db=35)[0])
    np.testing.assert_allclose(rows(tmp_path / "x.npy", "--rate-gsps", 5), onus, atol=0.3)


def test_a_long_capture_is_read_in_pieces_and_loses_nothing_at_their_borders(saved, monkeypatch):
    monkeypatch.setattr(detection, "PIECE_SAMPLES", 2 * detection.OVERLAP_SAMPLES)
    border_ns = 1.5 * detection.OVERLAP_SAMPLES / 2
    delays_ns = [10, border_ns - 500, *(border_ns + 8192 * k for k in range(12)), 998_000]
    onus = [(index % 4, delay_ns, 100) for index, delay_ns in enumerate(delays_ns)]
    path = saved(received(onus, 1_000_000, snr_db=32))
    tracemalloc.start()
    found = rows(path, "--codes", 4, "--search", "quick")
    peak_bytes = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    np.testing.assert_allclose(found, onus, rtol=0, atol=0.3)
    assert peak_bytes < path.with_suffix(".sigmf-data").stat().st_size


@pytest.mark.parametrize("method", ["coherent", "differential"])
def test_a_recorded_window_is_searched_as_its_olt_searched_it(saved, method):
    samples = received([(40, 700.2, 30), (3, 705.0, 35)], 9000, snr_db=38) * np.float32(1e-3)
    by_olt = detect(
        Block(0, 2e9, 0, samples), 64, method=method, cancellation="pic", search="quick"
    )
    path = saved(samples, codes=64, detector=method, cancellation="pic", search="quick")
    assert len(by_olt) == 2
    assert rows(path) == [(one.code, one.delay_ps / 1e3, one.offset_hz / 1e6) for one in by_olt]
    assert [row[0] for row in rows(path, "--codes", 8)] == [3]


def test_a_bad_file_is_explained_and_costs_the_others_nothing(saved, tmp_path):
    noise = received([], 1100, snr_db=0)
    causes = {
        tmp_path / "absent.npy": "absent.npy",
        saved(noise, 0.5, "slow.sigmf-meta"): "1 GS/s or more",
        saved(noise, 80, "short.sigmf-meta"): "lasts 27.5 ns",
        saved(noise, name="odd.sigmf-meta", codes="many"): "give --codes",
    }
    good = saved(0 * noise)
    outcome = run(*causes, good, "--json")
    *failures, last = map(json.loads, outcome.stdout.splitlines())
    assert outcome.exit_code == 2
    read = {"channels": ["X", "Y"], "conjugate": False, "rate_gsps": 2, "samples": 2200}
    assert last == {"file": str(good), "read": read, "detections": [], "warnings": []}
    for failure, (path, cause) in zip(failures, causes.items(), strict=True):
        assert failure["file"] == str(path)
        assert cause in failure["error"]
        assert cause in outcome.stderr


@pytest.mark.parametrize("words", ["--codes 0", "--codes 512", "--method blind"])
def test_bad_options_are_refused(words):
    outcome = run(CAPTURE, *words.split())
    assert outcome.exit_code == 2
    assert words.split()[0] in outcome.stderr
