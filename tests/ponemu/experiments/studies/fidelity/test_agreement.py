"""The two fidelities side by side, and the physics that must bite in both."""

from dataclasses import replace

import numpy as np
import pytest

from mac.config import FIDELITIES
from mac.profiles import PROFILES
from phy.iq.model import IqImpairment
from phy.units import NS, from_db, to_db
from ponemu.experiments.studies.fidelity.agreement import STUDY, AgreementPoint
from ponemu.experiments.studies.fidelity.line import Line, Shot
from ponemu.scenario import load_scenario

both = pytest.mark.parametrize("fidelity", FIDELITIES)


def line(fidelity, a=None, b=None, profile="dscm-6x10", seed=0, **keys):
    onus = [{"name": name, "snr_db": 30} | (own or {}) for name, own in (("a", a), ("b", b))]
    return Line(
        load_scenario({"profile": profile, "fidelity": fidelity, "onus": onus, **keys}), seed
    )


def snr_db(fidelity, shots, **keys):
    """By the error vectors against the known packets."""
    outcomes = [line(fidelity, seed=k, **keys).upstream(shots) for k in range(4)]
    return -to_db(np.mean([one.error_variance for one in outcomes]))


def differences():
    trials = {"losses": 300, "scatter": 400, "service": 1, "payloads": 1, "overload": 1}
    for profile in PROFILES:
        for experiment, count in trials.items():
            is_quick = (profile, experiment) in (("dscm-6x10", "losses"), ("cdm-8", "payloads"))
            point, marks = AgreementPoint(experiment, profile, count), [pytest.mark.slow]
            yield pytest.param(point, id=f"{experiment}-{profile}", marks=[] if is_quick else marks)


@pytest.mark.parametrize("point", list(differences()))
def test_no_difference_is_known_to_lie_beyond_its_bound(point):
    rows = [row for row in STUDY.tabulate(STUDY.run([point])) if row.bound]
    assert rows
    for row in rows:
        low, high = row.ours.interval or (row.ours.value,) * 2
        assert high - low < 2 * row.bound, "with so wide an interval, nothing could fail"
        assert -row.bound < high, row
        assert low < row.bound, row


@both
def test_the_snr_follows_the_path_and_the_launch_power(fidelity):
    shots = [Shot("a", 3, 4, power_db=-3)]
    assert snr_db(fidelity, shots, a={"snr_db": 13}) == pytest.approx(10, abs=0.25)
    assert line(fidelity, a={"snr_db": 13}).upstream(shots).snr_db == pytest.approx(10, abs=0.6)


@both
def test_a_collision_costs_the_packets_that_it_covers_and_no_others(fidelity):
    packet_ps = PROFILES["dscm-6x10"].upstream_modem.duration_ps(8 * 1040) // 8
    intruder = Shot("b", 3, 8, late_ps=round(4.4 * packet_ps))
    assert line(fidelity).upstream([Shot("a", 3, 8), intruder]).delivered == 4
    assert (
        line(fidelity).upstream([Shot("a", 3, 8), replace(intruder, subcarrier=4)]).delivered == 8
    )
    assert line(fidelity).upstream([Shot("a", 3), Shot("b", 3, 8, -packet_ps, 6.0)]) is None


@both
def test_a_transmitters_image_harms_its_mirror_until_it_is_precompensated(fidelity):
    impaired, known = {"tx_iq": {"imbalance_db": 3}}, (IqImpairment(imbalance_db=3),) * 2
    gain = from_db(3 / 2)
    image = (gain - 1) ** 2 / (2 * (gain**2 + 1))
    shots = [Shot("a", 2, 4), Shot("b", 3, 6, -100 * NS)]
    expected_db = -to_db(image + from_db(-30))
    assert snr_db(fidelity, shots, b=impaired) == pytest.approx(expected_db, abs=0.4)
    shots[1] = replace(shots[1], precompensation=known)
    assert snr_db(fidelity, shots, b=impaired) > 29


@both
def test_the_olts_own_receiver_brings_in_the_mirror(fidelity):
    gain, shots = from_db(2 / 2), [Shot("a", 2, 4), Shot("b", 3, 6, -100 * NS)]
    expected_db = -to_db(((gain - 1) / (gain + 1)) ** 2 + from_db(-30))
    found_db = snr_db(fidelity, shots, olt={"rx_iq": {"imbalance_db": 2}})
    assert found_db == pytest.approx(expected_db, abs=0.4)


@both
@pytest.mark.parametrize(
    ("late_ns", "is_read"), [(-16, True), (16, True), (-20, False), (20, False)]
)
def test_a_burst_must_lie_within_its_capture(fidelity, late_ns, is_read):
    outcome = line(fidelity).upstream([Shot("a", 3, late_ps=late_ns * NS)])
    assert bool(outcome and outcome.delivered) == is_read
    assert not outcome or abs(outcome.timing_error_ps) < 1


@both
@pytest.mark.parametrize(
    ("offset_mhz", "hint_mhz", "is_found"), [(1400, 0, True), (1800, 0, False), (1800, 1500, True)]
)
def test_nothing_is_found_beyond_the_modems_search(fidelity, offset_mhz, hint_mhz, is_found):
    network = line(fidelity, a={"laser_offset_mhz": offset_mhz})
    outcome = network.upstream([Shot("a", 3)], hint_mhz * 1e6)
    assert bool(outcome) == is_found
    assert not outcome or abs(outcome.frequency_error_hz) < 3e6


def test_ofdm_beyond_its_prefix_harms_itself_and_its_neighbour_alike_in_both():
    def snrs_db(fidelity):
        neighbour = Shot("b", 3, 3, -52 * NS)
        cases = (
            [Shot("a", 2, 2, 300)],
            [Shot("a", 2, 2, 1500)],
            [Shot("a", 2, 2), neighbour],
            [Shot("a", 2, 2), replace(neighbour, late_ps=-47 * NS)],
        )
        return [snr_db(fidelity, shots, profile="ofdma-256") for shots in cases]

    within, beyond, beside, beside_late = abstract = snrs_db("abstract")
    assert beyond < within - 10
    assert beside_late < beside - 5
    assert abstract == pytest.approx(snrs_db("samples"), abs=1.0)


@both
def test_nothing_crosses_a_cut_fibre(fidelity):
    for trial in (lambda one: one.upstream([Shot("a", 3)]), lambda one: one.header("a", b"hello")):
        whole, cut = line(fidelity), line(fidelity)
        cut.plant.cut_fibre("a")
        assert trial(whole).delivered == 1
        assert trial(cut) is None
