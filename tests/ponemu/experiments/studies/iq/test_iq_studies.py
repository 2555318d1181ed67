import numpy as np
import pytest
from matplotlib.figure import Figure

from phy.iq.model import IDEAL_IQ, IqImpairment
from ponemu.experiments.studies.iq import accuracy, bench, ber, closed_loop, hub, offsets, presets

TX_SKEW = presets.Impairment(end=0, kind=0)


def rows_of(module, points):
    results = module.STUDY.run(points)
    rows = module.STUDY.tabulate(results)
    return results, {(row.quantity.name, row.case, row.setting): row for row in rows}


def test_the_reference_point_and_its_bounds_are_the_known_ones():
    assert bench.snr_db_at(17) == pytest.approx(12.9, abs=0.05)
    assert bench.bounds(3) == pytest.approx((0.29, 0.050), rel=0.01)


def test_the_bench_delivers_the_snr_and_the_offset_that_it_is_asked_for():
    (found,) = bench.IqLink(offset_hz=-140e6).measure_tfit(
        np.random.default_rng(0), 3, ["least_squares"]
    )
    assert found.snr_db == pytest.approx(12.9, abs=0.4)
    assert found.offset_hz == pytest.approx(-140e6, abs=1e6)


def test_presets_are_recovered_among_the_other_impairments():
    points = [
        presets.PresetPoint(one, one.settings(3)[0], True, 3, subcarrier)
        for one in presets.IMPAIRMENTS
        for subcarrier in bench.SUBCARRIERS
    ]
    results, rows = rows_of(presets, points)
    assert [row.ours.value < 2.5 * row.bound for row in rows.values() if row.bound] == [True] * 8
    pooled = rows["Error over all presets, rms (ps)", "Tx skew", "inner"]
    assert pooled.ours == rows["Tx skew error, rms (ps)", "inner, among the others", -15].ours
    assert TX_SKEW.both_ends(9, True) == [(IqImpairment(9, 1),) * 2, (IqImpairment(-5, -1),) * 2]
    figure = Figure()
    presets.illustrate(figure, results)
    assert len(figure.axes) == 16


def test_accuracy_lies_near_the_bound():
    _, rows = rows_of(accuracy, [accuracy.AccuracyPoint(3, 12)])
    for quantity in (accuracy.SKEW, accuracy.IMBALANCE):
        row = rows[quantity.name, "transmitter", 3]
        assert 0.55 < row.ours.value / row.bound < 1.5


def test_only_degenerate_offsets_are_warned_of():
    _, rows = rows_of(offsets, [offsets.OffsetPoint(mhz, 2) for mhz in (0, 180, 400)])
    shares = [rows["Share of captures with a warning", "", mhz] for mhz in ("0", "180", "400")]
    assert [row.ours.value for row in shares] == [1, 0, 1]
    assert rows["Rx skew error, rms (ps)", "", "0"].ours is None


def test_fusion_and_the_plain_mean_near_their_bounds_and_combs_beat_tones():
    points = [hub.Fusing("2, mirrors", 6), hub.Correcting(None, 1), hub.Correcting(20, 1)]
    _, rows = rows_of(hub, points)
    skew = rows["Hub skew error, rms (ps)", "", "2, mirrors"]
    assert skew.bound == pytest.approx(0.048, abs=0.002)
    assert skew.ours.value < 0.1
    assert skew.paper_method.value < 2 * bench.bounds(3)[0] / 2**0.5
    images = {key[1:]: row.ours.value for key, row in rows.items() if key[0] == hub.IMAGE.name}
    assert images["with combs", "none"] == images["tones only", "none"] < -45
    assert images["with combs", "20"] < -38 < images["tones only", "20"]


def test_a_running_network_calibrates_every_part_with_either_estimator():
    _, rows = rows_of(closed_loop, closed_loop.plan(quick=True))
    for source in ("paper_method", "ours"):
        assert rows[closed_loop.IMAGE.name, "", "dscm-4x8"].entry(source).value < -45
        for part in closed_loop.PARTS:
            assert 0 < rows[closed_loop.ERRORS[0].name, "dscm-4x8", part].entry(source).value < 0.5


def test_without_compensation_three_decibels_leave_the_formulas_image():
    image = hub.residual_image((IqImpairment(imbalance_db=3),) * 2, IDEAL_IQ)
    assert 10 * np.log10(image) == pytest.approx(-15.34, abs=0.01)


def test_skew_hurts_the_outer_subcarrier_most_until_it_is_compensated():
    _, rows = rows_of(ber, [ber.BerPoint(TX_SKEW, 5.0, name, 1, 4000) for name in ber.SUBCARRIERS])
    bers = {case: row.ours.value for (_, case, _), row in rows.items()}
    assert bers["outer, uncompensated"] > 5 * bers["inner, uncompensated"]
    assert bers["outer, compensated"] < 1e-3 < bers["outer, uncompensated"]
