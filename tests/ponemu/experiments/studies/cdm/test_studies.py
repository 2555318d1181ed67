import numpy as np
import pytest
from matplotlib.figure import Figure

from ponemu.experiments.studies import Estimate
from ponemu.experiments.studies.cdm import (
    balance,
    closed_loop,
    mismatch,
    phase,
    sensitivity,
    spectra,
    versus_fdm,
)
from ponemu.experiments.studies.cdm.bench import FEC_LIMIT, limit_crossing
from ponemu.experiments.studies.cdm.subcarriers import filter_response


def quick_rows(module):
    """The rows of the quick run, once its picture has been drawn."""
    results = module.STUDY.run(module.STUDY.plan(True))
    if module.STUDY.illustrate:
        module.STUDY.illustrate(figure := Figure(), results)
        assert all(axes.has_data() for axes in figure.axes)
    rows = module.STUDY.tabulate(results)
    return {(row.quantity, row.case, row.setting): row for row in rows}


def test_mismatch():
    rows = quick_rows(mismatch)
    assert rows[mismatch.TOLERANCE, "", "blind phase search"].paper_method.value > 0.04
    far = rows[mismatch.BY_LONG_MISMATCH, "pilot code", 100.0]
    assert far.bound == pytest.approx(5.8e-4, rel=0.01)
    assert far.bound < far.ours.value < FEC_LIMIT
    assert far.paper_method.value < 2 * FEC_LIMIT
    for (quantity, case, setting), row in rows.items():
        if case == mismatch.RIVALS["pilot"]:
            assert (
                row.paper_method.value <= rows[quantity, "pilot code", setting].paper_method.value
            )
    rival = rows[mismatch.BY_MISMATCH, "frequency division, pilots", 1.0]
    assert far.bound < rival.paper_method.value < 2 * FEC_LIMIT


def test_balance():
    rows = quick_rows(balance)
    gold, walsh = (
        [rows[balance.SPREAD, f"{name}, {balance.FIGURE_12}", n].ours.value for n in (0, 2)]
        for name in ("Gold", "Walsh")
    )
    assert walsh[0] > gold[0] > 1.5 * max(gold[1], walsh[1])


def test_the_papers_figures_stand_only_beside_the_powers_that_it_had():
    link = balance.LINKS[balance.FIGURE_12]
    assert (link.lo_power_dbm, link.received_dbm) == (4, -20)
    assert {key[1] for key in balance.PAPER if key[0] is balance.WORST} == {balance.FIGURE_12}


def test_the_phase_steps_are_those_of_wiener_noise():
    rows = quick_rows(phase)
    for stage, step_rad in (phase.UNSPREAD, 0.0501), (phase.DESPREAD, 0.116):
        row = rows[phase.STEP, "", stage]
        assert row.bound == pytest.approx(step_rad, rel=0.005)
        assert row.paper_method.value == pytest.approx(step_rad, rel=0.04)


def test_a_codes_spectrum_is_that_of_its_chips():
    rows = quick_rows(spectra)
    assert all(row.paper_method.value == pytest.approx(row.bound, abs=1) for row in rows.values())
    steady, alternating = (rows[spectra.OUTER, "Walsh", code].bound for code in (0, 1))
    assert steady == pytest.approx(100 - alternating)
    assert steady < 5


@pytest.mark.slow
def test_a_running_network_balances_its_codes_with_either_recovery():
    rows = quick_rows(closed_loop)
    for source in ("paper_method", "ours"):
        before, after = (
            rows[closed_loop.SPREAD, "", at].entry(source) for at in ("before", "after")
        )
        assert after.value < before.value / 3
        assert 0 < rows[closed_loop.BER, "", "after"].entry(source).value < FEC_LIMIT


def test_sensitivity():
    rows = quick_rows(sensitivity)
    weak, strong = (rows[sensitivity.SENSITIVITY, "", lo_power_dbm] for lo_power_dbm in (0.0, 2.0))
    for source in ("paper_method", "ours"):
        assert 0.5 < weak.entry(source).value - strong.entry(source).value < 1.3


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
    # Without a guard, each of two neighbours leaks an eighth of the roll-off factor, at most.
    assert evm["FDM, FFT", 0.0] < np.hypot(cdm.bound, 100 * (2 * 0.1 / 8) ** 0.5)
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
