import numpy as np
import pytest

from ponemu.experiments.studies import Estimate
from ponemu.experiments.studies.cdm import balance, mismatch, sensitivity, versus_fdm
from ponemu.experiments.studies.cdm.bench import FEC_LIMIT, limit_crossing
from ponemu.experiments.studies.cdm.subcarriers import filter_response


def quick_rows(module):
    rows = module.STUDY.tabulate(module.STUDY.run(module.STUDY.plan(True)))
    return {(row.quantity, row.case, row.setting): row for row in rows}


def test_mismatch():
    rows = quick_rows(mismatch)
    assert 0.04 < rows[mismatch.TOLERANCE, "", "blind phase search"].paper_method.value < 0.09
    far = rows[mismatch.BY_LONG_MISMATCH, "pilot code", 100.0]
    assert far.bound == pytest.approx(5.8e-4, rel=0.01)
    assert far.bound < far.ours.value < far.paper_method.value < 2 * FEC_LIMIT
    assert rows[mismatch.BY_LONG_MISMATCH, "no recovery", 100.0].paper_method.value > 0.1
    rival = rows[mismatch.BY_MISMATCH, "frequency division, pilots", 1.0]
    assert far.bound < rival.paper_method.value < 2 * FEC_LIMIT


def test_balance():
    rows = quick_rows(balance)
    gold, walsh = (
        [rows[balance.SPREAD, f"{name}, 35 Gchip/s", n].ours.value for n in (0, 2)]
        for name in ("Gold", "Walsh")
    )
    assert walsh[0] > gold[0] > 1.5 * max(gold[1], walsh[1])


def test_sensitivity():
    rows = quick_rows(sensitivity)
    weak, strong = (rows[sensitivity.SENSITIVITY, "", lo_power_dbm] for lo_power_dbm in (0.0, 2.0))
    assert strong.ours.value < strong.paper_method.value < weak.paper_method.value


@pytest.mark.slow
def test_the_fitted_receiver_has_the_papers_sensitivities():
    points = [sensitivity.LoPowerPoint(lo_dbm, (-18.5, -17.0), 32768) for lo_dbm in (0.0, 2.0)]
    rows = sensitivity.tabulate(sensitivity.STUDY.run(points))
    misses_db = [row.paper_method.value - row.paper for row in rows if row.paper is not None]
    assert misses_db == pytest.approx([0, 0], abs=0.25)


def test_versus_fdm():
    rows = quick_rows(versus_fdm)
    cdm = rows[versus_fdm.EVM, "CDM", 0.0]
    evm = {key[1:]: row.paper_method.value for key, row in rows.items() if row.paper_method}
    assert cdm.paper_method.value == pytest.approx(cdm.bound, rel=0.03)
    assert evm["FDM, FFT", 0.35] == pytest.approx(cdm.bound, rel=0.03)
    assert min(evm["FDM, FFT", 0.0], evm["FDM, 30 taps", 0.35]) > 1.3 * cdm.bound
    efficiency = rows[versus_fdm.EFFICIENCY, "by spacing", 0.35]
    assert efficiency.bound == pytest.approx(efficiency.paper, abs=0.1)


def test_a_long_windowed_filter_is_the_matched_filter():
    frequencies = np.linspace(-2, 2, 81)
    exact = filter_response(frequencies, None)
    np.testing.assert_allclose(filter_response(frequencies, 4000), exact, atol=0.04)


def test_a_crossing_is_interpolated_in_log_ber():
    bers = [Estimate(FEC_LIMIT * factor, 10) for factor in (100, 10, 0.1)]
    assert limit_crossing([0, 1, 2], bers).value == pytest.approx(1.5)
    assert limit_crossing([0, 1], bers[:2]) is None
