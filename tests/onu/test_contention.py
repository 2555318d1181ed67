import numpy as np

from mac.header import FrameParameters
from mac.messages import RefusalReason
from onu.contention import Contention


def header(frame, answered_window, back_off_windows=1):
    return FrameParameters(
        1, frame, 1, 1, 200_000, 32, 24, 36, 32, back_off_windows, answered_window
    )


def unanswered_attempts(windows, back_off_windows=1):
    """The window and the level of each attempt of an ONU that nobody hears."""
    contention = Contention(np.random.default_rng(0), first_level_db=-21, loudest_db=-15)
    return [
        (frame, contention.level_db)
        for frame in range(1, windows)
        if contention.try_window(header(frame, frame - 1, back_off_windows), 32)
    ]


def test_the_level_rises_by_three_decibels_up_to_the_cap():
    assert [level_db for _, level_db in unanswered_attempts(30)][:4] == [-21, -18, -15, -15]


def test_an_unheard_onu_thins_out_unprompted_but_never_waits_beyond_sixteen_windows():
    gaps = np.diff([frame for frame, _ in unanswered_attempts(2000)])
    assert gaps[:2].tolist() == [1, 1]
    assert set(gaps[6:]) == set(range(1, 17))


def test_no_new_attempt_comes_before_its_window_has_been_answered():
    contention = Contention(np.random.default_rng(0), -21, -15)
    assert contention.try_window(header(5, 3), 32)[0].window == 5
    assert contention.try_window(header(7, 3), 32) == []
    assert contention.try_window(header(9, 5), 32)[0].window == 9


def test_a_refusal_that_power_cannot_mend_leaves_the_level_alone():
    contention = Contention(np.random.default_rng(0), -21, -15)
    contention.back_off(header(1, 0), RefusalReason.DUPLICATE_SERIAL)
    tries = [contention.try_window(header(frame, 0), 32) for frame in range(17)]
    assert (tries[:16], contention.level_db) == ([[]] * 16, -21)
    assert tries[16]


def test_a_window_that_is_never_answered_is_given_up_after_to1():
    contention = Contention(np.random.default_rng(0), -21, -15)
    frames = [frame for frame in range(5, 45) if contention.try_window(header(frame, 3), 32)]
    assert frames == [5, 5 + 32 + 1]


def shifted_tries(code_count):
    contention = Contention(np.random.default_rng(0), -21, -15)
    tries = [contention.try_window(header(n, n - 1), code_count, (1.0, 1.5)) for n in range(1, 200)]
    return [attempts for attempts in tries if attempts]


def test_an_unheard_onu_adds_shifted_copies_under_codes_of_their_own_on_a_slower_ramp():
    tries = shifted_tries(32)[:4]
    assert [[(one.shift_hz, one.level_db) for one in attempts] for attempts in tries] == [
        [(0, -21)],
        [(0, -18), (1.0, -21), (-1.0, -21)],
        [(0, -15), (1.5, -21), (-1.5, -21)],
        [(0, -15), (1.0, -18), (-1.0, -18)],
    ]
    assert all(len({one.code for one in attempts}) == len(attempts) for attempts in tries)


def test_with_a_single_code_every_shift_gets_a_window_to_itself():
    assert {one.shift_hz for (one,) in shifted_tries(1)} == {0, 1.0, -1.0, 1.5, -1.5}
