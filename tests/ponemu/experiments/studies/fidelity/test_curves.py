"""The stored curves against the real modems of today. If these fail, run `make curves`."""

import json

import numpy as np
import pytest

from phy.abstract import curves
from phy.modem import BurstModem, Modulation
from phy.randomness import complex_noise
from ponemu.experiments.studies.fidelity import bench
from ponemu.experiments.studies.fidelity.curves import GRIDS, STUDY, CurvePoint, is_usual, measure
from ponemu.experiments.studies.fidelity.store import tables_from

LIMITS = {
    "errors": (0.2, 0.25),
    "estimates": (0.2, 2.0, 2.0, 2.0),
    "codewords": (0.2,),
    "blocks": (0.15,),
    "acquisition": (0.7,),
    "search": (0.01,),
}
"""For each column, about four standard errors of a point that is measured anew."""

QUICK_PLACES = {"sinr_db": (6, 14), "bytes_db": (24.08, 32.82)}


def stale_columns(point):
    stale = []
    for name, columns in measure(point, np.random.default_rng(2026)).items():
        if name.startswith(("spread/none", "spread/bps")):
            limits = (1.5,)  # they rest on the few turns that the phase takes in a payload
        else:
            limits = LIMITS.get(name.rpartition("/")[2], (0.01 + 0.1 * columns[0].value,))
        stored = curves.tables()[name].at(**point.at)
        stale += [
            f"{name} at {point.at} is {old:.4g}, and the modem gives {new.value:.4g}"
            for old, new, limit in zip(stored, columns, limits, strict=False)
            if abs(old - new.value) > limit + 0.1 * abs(old) * name.endswith("errors")
        ]
    return stale


def checked_points(grid):
    """One point for each quality, and the whole slope of each distortion."""
    points = [one for one in STUDY.plan(False) if one.grid == grid and is_usual(one)]
    for point in points:
        if all(point.at.get(name, places[0]) in places for name, places in QUICK_PLACES.items()):
            is_missed = "size" in point.at and curves.tables()[grid].at(**point.at)[0] > 0.9
            yield from [] if is_missed else [point]


@pytest.mark.parametrize("grid", GRIDS)
def test_the_stored_curves_are_those_of_todays_modems(grid):
    points = list(checked_points(grid))
    assert points
    assert [text for point in points[::-1][::3] for text in stale_columns(point)] == []


def test_a_modem_that_has_lost_half_a_decibel_is_caught(monkeypatch):
    real = BurstModem.modulate

    def noisy(modem, *arguments):
        samples = real(modem, *arguments)
        return samples + complex_noise(np.random.default_rng(samples.size), samples.shape, 0.06)

    monkeypatch.setattr(BurstModem, "modulate", noisy)
    assert stale_columns(next(checked_points("burst/qpsk")))
    assert stale_columns(next(checked_points("burst/codewords")))


def test_the_file_has_the_grids_of_the_study():
    stored = json.loads(curves.CURVES_FILE.read_bytes())
    assert curves.CURVES_FILE.stat().st_size < 100_000
    grids = [{name: list(axis) for name, axis in axes.items()} for axes in GRIDS.values()]
    assert [name for name, table in stored.items() if table["axes"] not in grids] == []
    assert all(table in [one["axes"] for one in stored.values()] for table in grids)


def test_a_point_without_bursts_takes_the_next_higher_sinr_or_the_narrower_laser():
    def columns(point):
        linewidth_db, _, sinr_db = point.place
        is_found = sinr_db > 2 and linewidth_db < -25
        return {"t": [bench.Estimate(sinr_db + linewidth_db, 1)]} if is_found else {}

    points = [one for one in STUDY.plan(False) if one.grid == "ofdm/qpsk"]
    table = curves.Table(**tables_from({one: [columns(one)] for one in points})["t"])
    assert table.at(linewidth_db=-46.99, symbols_db=30, sinr_db=0) == pytest.approx([-42.99])
    assert table.at(linewidth_db=-20, symbols_db=30, sinr_db=9) == pytest.approx([-17.99])


def test_the_fit_finds_a_known_loss_curve():
    rng = np.random.default_rng(1)
    middle, width = bench.loss_curve(lambda db: bool(rng.normal(5.0, 0.2) > db), 900)
    assert middle.interval[0] < 5.0 < middle.interval[1] < 5.05
    assert width.value == pytest.approx(0.2, rel=0.2)


@pytest.mark.parametrize(("bits", "snr_db"), [(2, 7.33), (2, 9.8), (4, 16.54)])
def test_between_its_points_the_ber_lies_just_above_theory(bits, snr_db):
    theory = (Modulation.QPSK if bits == 2 else Modulation.QAM16).ber_in_noise(snr_db)
    assert theory < curves.quality("burst", bits, snr_db, -47, 0, 36).ber < 1.35 * theory


def test_the_study_tabulates_its_quick_points():
    point = CurvePoint("ofdm/lateness", (1.5,), 0.2)
    (row,) = STUDY.tabulate(STUDY.run([point]))
    assert (row.setting, row.case) == (1.5, "ofdm/lateness")
    assert row.ours.value == pytest.approx(0.18, abs=0.02)
