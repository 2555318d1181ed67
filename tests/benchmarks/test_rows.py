"""The benchmarks' own logic. No time is held to any limit here."""

import pytest

from benchmarks.measuring import Row, Target
from benchmarks.scale import crowd


@pytest.mark.parametrize(
    ("value", "target", "cells"),
    [
        (7.99, Target(8, is_floor=True), ("7.99 ×", "≥ 8 ×", "no")),
        (1234.5, Target(100, is_floor=True), ("1,234 ×", "≥ 100 ×", "yes")),
        (30.0, Target(30, "MB"), ("30.0 MB", "≤ 30 MB", "yes")),
        (1.21, Target(1.2), ("1.21 ×", "≤ 1.2 ×", "no")),
        (None, Target(15, is_floor=True), ("", "≥ 15 ×", "")),
    ],
)
def test_a_row_says_whether_its_target_is_met(value, target, cells):
    assert Row("what", "ours", "theirs", value, target).cells()[3:] == cells


@pytest.mark.slow
def test_a_crowd_is_measured_alike_in_one_process_and_in_several():
    together, apart = crowd(2, "inprocess", 1), crowd(2, "grpc", 1)
    assert together.digest == apart.digest
    assert {len(sizes_mb) for sizes_mb in apart.onus_pss_mb} == {2}
