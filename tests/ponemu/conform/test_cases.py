"""The cases themselves, with the tested node in this process."""

import re
from pathlib import Path

import pytest

import ponemu
from mac.profiles import PROFILES
from ponemu.conform.cases import SUITES, chosen_cases
from ponemu.conform.runner import Runner
from tests.ponemu.conform.broken import FLAWS, GrantsNonsense, Mislabels, without_user_data

OURS = {"onu": ponemu.Onu, "olt": ponemu.Olt}


async def verdicts_on(factory, role, *cases, **options):
    runner = Runner(role=role, factory=factory, **options)
    return [verdict async for verdict in runner.run(chosen_cases(role, cases))]


def slow(*values):
    return pytest.param(*values, marks=pytest.mark.slow)


@pytest.mark.slow
@pytest.mark.parametrize("profile", [name for name in PROFILES if name != "dscm-6x10"])
@pytest.mark.parametrize("role", OURS)
async def test_ours_pass_in_the_other_profiles(role, profile):
    """The cases that both suites share would be the very same runs twice."""
    cases = SUITES[role] if role == "onu" else [c for c in SUITES[role] if c not in SUITES["onu"]]
    verdicts = await verdicts_on(OURS[role], role, *(case.name for case in cases), profile=profile)
    assert [one for one in verdicts if one.outcome not in ("passed", "skipped")] == []
    assert sum(one.outcome == "skipped" for one in verdicts) <= 3


PROOFS = [
    ("onu", "ignores its delay", "ranging", r"serial number arrived 441\d\.\d+ ns early"),
    ("onu", "skips pre-compensation", "iq-precompensation", r"image at -1\d\.\d dB, above"),
    ("onu", "transmits unasked", "silent-unless-asked", "unasked, it sent light at"),
    ("onu", "transmits unasked", "own-grants-only", "lay in no grant"),
    ("onu", "never retunes", "frequency", r"420\.00 MHz off"),
    ("onu", "sends its serial number loudly", "weak-until-confirmed", r"-1\.0 dB"),
    ("onu", "retunes early", "weak-until-confirmed", "retuned"),
    ("onu", "takes any ONU-ID", "weak-until-confirmed", r"6\.25 GHz"),
    ("onu", "never backs off", "back-off", r"it skipped \[0, 0, "),
    slow("onu", "sends darkness", "back-off", "attempt 1 was at"),
    ("onu", "trusts any MIC", "wrong-mic", "obeyed"),
    ("onu", "has no TO1", "ranging-timeout", "never registered again"),
    ("onu", "garbles packets", "traffic", r"(49|50|51)% of the packets' bits"),
    ("onu", "ignores deactivation", "deactivate", "no Acknowledgment"),
    slow("onu", "only talks", "activation", "it sent no light"),
    slow("onu", "has no TO2", "long-cut", "former Alloc-ID"),
    slow("onu", "gives up at once", "loss-of-sync", "had to join again"),
    slow("onu", "takes no corrections", "tracking", r"1\.1\d ns late"),
    slow("onu", "ignores disabling", "disable-enable", "while disabled, it sent"),
    ("olt", "does not calibrate", "iq-precompensation", "image at"),
    ("olt", "has no quiet windows", "quiet-window", "without a quiet window"),
    ("olt", "answers a shared code", "shared-code", "two ONUs had sent"),
    ("olt", "hears ghosts", "headers", "nobody sent"),
    ("olt", "misjudges delays", "ranging", r"(29|30)\.\d+ ns early"),
    ("olt", "trusts any upstream MIC", "wrong-mic", "gave an ONU-ID"),
    ("olt", "grants no room", "traffic", "still waited"),
    ("olt", "only talks", "headers", "0 headers"),
    slow("olt", "does not track", "tracking", r"1\.1\d ns late"),
    slow("olt", "never answers windows", "back-off", "never told"),
    slow("olt", "ignores its operator", "disable-enable", "while disabled"),
    slow("onu", "skips surveys", "hub-survey", "no usable Hub_IQ_Report"),
    slow("onu", "never powers up again", "power-cycle", "it sent no light"),
    slow("onu", "gives up unassigned", "lost-assignment", "had to register again"),
    slow("onu", "adds up delays", "repeated-delay", "not in operation|late"),
    slow("onu", "keeps its lease", "olt-restart", "not in operation"),
    slow("onu", "cuts packets short", "user-data", "3 packets damaged"),
    slow("onu", "joins any fragments", "lost-fragments", "damaged"),
    slow("olt", "cuts upstream packets short", "user-data", "3 packets damaged"),
    slow("olt", "joins any upstream fragments", "lost-fragments", "damaged"),
    slow("olt", "gives all one ONU-ID", "crowd", "ONU-IDs are|not in operation"),
    slow("olt", "gives all one ONU-ID", "lease", "two ONUs hold the ONU-ID 1"),
    slow("olt", "takes any duplicate", "duplicate-serial", "let the duplicate in"),
    slow("olt", "ignores rogues", "rogue-onu", "never disabled"),
    slow("olt", "ignores rogues", "continuous-rogue", "the rogue and the others ended in"),
    slow("olt", "blames everyone", "continuous-rogue", "stopped, stopped, stopped"),
    slow("olt", "assigns once", "lost-assignment", "not in operation|register again"),
    slow("olt", "deactivates once", "lost-deactivation", "never sent Deactivate_ONU-ID again"),
    slow("olt", "stays down after a restart", "olt-restart", "not in operation"),
    slow("olt", "ignores the maximum", "flow-rates", r"assured_mbps 40 got 1[12]\d"),
]


def test_every_case_has_a_broken_node_that_fails_it():
    proved = {(row[0], row[2]) for row in (getattr(one, "values", one) for one in PROOFS)}
    proved.add(("olt", "misaligned-serial"))  # by the test below
    for role, suite in SUITES.items():
        for case in suite:
            roles = [one for one in SUITES if case in SUITES[one]]
            assert any((one, case.name) in proved for one in roles), (role, case.name)


@pytest.mark.parametrize("role", OURS)
async def test_the_cases_of_user_data_are_skipped_for_a_node_without_it(role):
    verdicts = await verdicts_on(without_user_data(OURS[role]), role, "user-data", "lost-fragments")
    assert {(one.outcome, one.detail) for one in verdicts} == {
        ("skipped", "it does not offer user data")
    }


@pytest.mark.parametrize(("role", "flaw", "case", "complaint"), PROOFS)
async def test_a_flaw_fails_its_case(role, flaw, case, complaint):
    (verdict,) = await verdicts_on(FLAWS[flaw], role, case)
    assert verdict.outcome == "failed"
    assert re.search(complaint, verdict.detail)


async def test_an_olt_that_lets_a_late_serial_number_in_fails(monkeypatch):
    monkeypatch.setattr("olt.activation.overlay.ALIGNED_PS", 50_000)
    (verdict,) = await verdicts_on(ponemu.Olt, "olt", "misaligned-serial")
    assert (verdict.outcome, "20 ns late" in verdict.detail) == ("failed", True)


async def test_a_flaw_fails_no_case_that_is_about_something_else():
    flawed = FLAWS["skips pre-compensation"]
    verdicts = await verdicts_on(flawed, "onu", "activation", "frequency", "wrong-mic")
    assert [verdict.outcome for verdict in verdicts] == ["passed"] * 3


@pytest.mark.slow
async def test_a_case_that_cannot_begin_is_blocked_and_says_how_far_the_node_came():
    (verdict,) = await verdicts_on(FLAWS["ignores its delay"], "onu", "frequency")
    assert verdict.outcome == "blocked"
    assert "not in operation after 8 ms" in verdict.detail


async def test_grants_that_make_no_sense_do_not_upset_the_bench():
    (verdict,) = await verdicts_on(GrantsNonsense, "olt", "headers")
    assert verdict.outcome == "passed"


async def test_labels_and_events_do_not_count():
    verdicts = await verdicts_on(Mislabels, "onu", "ranging", "weak-until-confirmed")
    assert [verdict.outcome for verdict in verdicts] == ["passed"] * 2


@pytest.mark.parametrize("role", OURS)
async def test_a_node_that_breaks_the_plant_s_rules_aborts_each_case(role):
    verdicts = await verdicts_on(FLAWS["lives in the past"], role, "activation", "ranging")
    assert [(v.outcome, "was dropped" in v.detail) for v in verdicts] == [("aborted", True)] * 2


async def test_a_node_that_lets_no_time_pass_meets_the_deadline():
    (verdict,) = await verdicts_on(FLAWS["dawdles"], "onu", "activation", case_timeout_s=0.2)
    assert (verdict.outcome, "--case-timeout" in verdict.detail) == ("aborted", True)


def test_the_manual_lists_every_case_with_its_rule():
    page = (Path(__file__).parents[3] / "docs" / "conformance.md").read_text(encoding="utf-8")
    rows = set(re.findall(r"^\| `([a-z-]+)` \| (.*) \|$", page, re.MULTILINE))
    assert {(case.name, case.rule) for suite in SUITES.values() for case in suite} <= rows
