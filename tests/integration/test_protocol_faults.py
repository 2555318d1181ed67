"""The standard's reactions to what goes wrong on the fibre."""

import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from mac.messages import MESSAGES_BY_TITLE
from ponemu.experiments.studies.protocol import faults, schedules
from tests.integration.logged import IMPAIRED, TRAFFIC, run_logged, run_until_operating

pytestmark = pytest.mark.usefixtures("each_fidelity")

ONU = {"name": "a", **IMPAIRED}
BYSTANDER = {"name": "b", **IMPAIRED, **TRAFFIC}
FRAME_MS = 0.125
JOIN = ["registration", "ranging", "calibration", "operation"]


def events(**at_ms):
    return [{"at_ms": ms, "action": action, "onu": "a"} for action, ms in at_ms.items()]


def test_a_short_cut_costs_sync_but_not_the_activation():
    result, log = run_until_operating([ONU], 6, events=events(cut_fibre=3, repair_fibre=4))
    assert log.states("a") == ["initial", *JOIN, "lost_sync", "operation"]
    assert log.ms_of("state", state="lost_sync") == pytest.approx(3 + 3 * FRAME_MS, abs=0.2)
    assert log.find("alarm", kind="loss_of_bursts")
    assert result["onus"]["a"]["attempts"] == 1


def test_after_to2_the_onu_starts_over_and_its_id_is_freed_only_later():
    result, log = run_until_operating([ONU], 18, events=events(cut_fibre=3, repair_fibre=13))
    assert log.states("a") == ["initial", *JOIN, "lost_sync", "initial", *JOIN]
    given_up_ms = log.ms_of("state", cause="to2_expired")
    assert given_up_ms - log.ms_of("state", state="lost_sync") == pytest.approx(24 * FRAME_MS)
    assert given_up_ms < log.ms_of("id_released", cause="lease_expired") < 13
    assert result["onus"]["a"]["activations"] == 2


def test_to1_sends_an_onu_back_whose_assignment_is_lost():
    _, clean = run_until_operating([ONU], 4)
    deaf_ms = clean.ms_of("state", state="ranging")
    _, log = run_logged([ONU], deaf_ms + 1, olt={"to1_frames": 1})
    assert log.ms_of("state", cause="to1_expired") <= deaf_ms + 2.1 * FRAME_MS


def test_a_power_cycle_ends_in_a_second_activation():
    result, _ = run_until_operating([ONU], 8, events=events(power_off=3, power_on=3.05))
    assert result["onus"]["a"]["activations"] == 2


def test_a_deactivated_onu_acknowledges_and_joins_again():
    _, log = run_until_operating([ONU], 8, events=events(deactivate=3))
    assert log.states("a") == ["initial", *JOIN, "initial", *JOIN]
    assert log.find("id_released", cause="acknowledged")


def test_a_disabled_onu_stays_dark_through_a_power_cycle_until_it_is_enabled():
    schedule = events(disable=3, power_off=4, power_on=4.5, enable=6)
    _, log = run_until_operating([ONU], 10, events=schedule)
    assert log.states("a") == ["initial", *JOIN, "stopped", "off", "stopped", "initial", *JOIN]
    assert not [arrival for arrival in log.arrivals if 3.6e9 < arrival.arrival_ps < 6e9]


@pytest.mark.parametrize("twin_on_ms", [0, 3])
def test_only_one_holder_of_a_serial_number_gets_in(twin_on_ms):
    first = ONU | TRAFFIC | {"serial": "PEMU00000001"}
    result, log = run_logged([first, first | {"name": "twin", "power_on_ms": twin_on_ms}], 7)
    loser, winner = sorted(result["onus"].values(), key=lambda onu: onu["activations"])
    assert (loser["activations"], winner["activations"]) == (0, 1)
    assert winner["upstream"]["packets_lost"] == result["collisions"] == 0
    assert log.find("alarm", kind="duplicate_serial")


def test_an_onu_with_the_wrong_key_obeys_nothing():
    result, log = run_logged([ONU | {"ploam_key": "ab" * 16}, BYSTANDER], 4)
    assert log.find("mic_failure", "a")
    assert log.states("a") == ["initial", "registration"]
    assert result["onus"]["b"]["state"] == "operation"


def test_a_rogue_onu_is_named_and_stopped():
    result, log = run_logged([ONU, BYSTANDER], 5, events=events(rogue=3))
    (alarm,) = log.find("alarm", kind="rogue_onu")
    assert alarm.fields["serial"] == result["onus"]["a"]["serial"]
    assert [onu["state"] for onu in result["onus"].values()] == ["stopped", "operation"]


def test_a_healthy_network_raises_no_alarm():
    _, log = run_logged([ONU, BYSTANDER], 5)
    assert not log.find("alarm")


def tampers(message):
    effects = schedules.EFFECTS if message in MESSAGES_BY_TITLE else ["drop"]
    keys = {"effect": st.sampled_from(effects), "count": st.integers(1, schedules.MOST_TAMPERED)}
    return st.fixed_dictionaries({"message": st.just(message), **keys})


FAULT = st.builds(
    schedules.ScheduledFault,
    kind=st.sampled_from(schedules.KINDS),
    onu=st.sampled_from(schedules.ONUS),
    start_ms=st.floats(0, schedules.LATEST_START_MS),
    duration_ms=st.floats(0.001, schedules.LONGEST_FAULT_MS),
    loss=st.floats(0, schedules.MOST_LOSS),
    tamper=st.sampled_from(schedules.MESSAGES).flatmap(tampers),
)


@pytest.mark.parametrize("examples", [6, pytest.param(40, marks=pytest.mark.slow)])
def test_any_mix_of_faults_ends_with_every_onu_in_operation(examples):
    @settings(max_examples=examples, deadline=None, derandomize=True, database=None)
    @given(st.lists(FAULT, min_size=1, max_size=schedules.MOST_FAULTS), st.integers(0, 2**31))
    def check(schedule, seed):
        outcome = faults.run_with_faults(schedule, seed, faults.Network())
        assert (outcome.recovered, outcome.collisions, outcome.shared_ids) == (True, 0, 0)

    check()
