"""Cases for an ONU that is not let in. They script each header, to send what our OLT would not."""

from collections.abc import Sequence
from itertools import pairwise
from typing import Any

import numpy as np

from mac.burst import BURST_HEADER_SYMBOLS, PLOAM_SYMBOLS
from mac.header import BROADCAST_ALLOC_ID, NO_WINDOW, Grant, GrantKind
from mac.messages import AssignOnuId, DisableSerialNumber, Message, RegistrationResponse
from mac.ploam import Ploam
from mac.timing import LONGEST_BACK_OFF_WINDOWS
from onu.contention import RAMP_STEP_DB
from phy.units import NS
from ponemu.conform.bench import Bench
from ponemu.conform.case import Case
from ponemu.conform.instruments import WRONG_KEY
from ponemu.conform.monitor import GrantResponse, Transmission
from ponemu.conform.verdict import CaseBlockedError, CaseFailedError, require

WINDOW = Grant(BROADCAST_ALLOC_ID, GrantKind.REGISTRATION, 0, 0, 0, 0)
ALLOC_ID = 7
OTHER_SERIAL = "ZZZZ00000001"

WAIT_FRAMES = 16
LEVEL_TOLERANCE_DB = 1.0
BAND_TOLERANCE_HZ = 100e6
RETUNED_HZ = 5e6

ANSWER_FRAMES = 2
UNPROMPTED_SPANS = (1, 1, 2, 4, 8)
"""The back-off spans, in windows, that an ONU uses by itself after its first failures.

Fair draws from 16 windows all stay within these only once in 16,384 runs.
"""

PROMPTED_ATTEMPTS = len(UNPROMPTED_SPANS) + 1
ATTEMPTS = PROMPTED_ATTEMPTS + 4
SAME_CODE_CORRELATION = 0.9


async def silent_unless_asked(bench: Bench) -> str:
    """It sends nothing while headers hold no window, and only grants for others."""
    for _ in range(WAIT_FRAMES):
        await _send(bench, [_serial_grant(), *_full_grants(bench)])
        if signals := bench.transmissions():
            raise CaseFailedError(f"unasked, it sent {signals[0]}")
    await _await_registration(bench)
    return f"dark for {WAIT_FRAMES} frames"


async def weak_until_confirmed(bench: Bench) -> str:
    """It sends weakly, in the registration band and without retuning, and stays that way when the
    ONU-ID goes to another ONU on its code."""
    response = _response(bench, await _await_registration(bench))
    await _send(bench, [_serial_grant()], [_with_mic(bench, response)])
    if len(bench.transmissions()) < 2:
        raise CaseBlockedError("it sent no serial number")
    for _ in range(WAIT_FRAMES // 2):
        await _send(
            bench, _full_grants(bench), [_with_mic(bench, AssignOnuId(1, OTHER_SERIAL, ALLOC_ID))]
        )
    first, scheme = bench.transmissions()[0], bench.profile.registration
    for transmission in bench.transmissions():
        is_weak = transmission.level_db <= scheme.loudest_level_db + LEVEL_TOLERANCE_DB
        in_band = abs(transmission.blocks[0].centre_hz - scheme.band.centre_hz) <= BAND_TOLERANCE_HZ
        require(is_weak and in_band, f"without an ONU-ID, it sent {transmission}")
        moved_hz = transmission.arrival.frequency_error_hz - first.arrival.frequency_error_hz
        require(abs(moved_hz) <= RETUNED_HZ, "it retuned its laser without an ONU-ID")
    return f"at most {max(transmission.level_db for transmission in bench.transmissions()):.1f} dB"


async def back_off(bench: Bench) -> str:
    """Unanswered, it waits for `answered_window`, skips windows at random, draws a new code and
    adds 3 dB, up to the cap."""
    attempts = await _unanswered_attempts(bench)
    windows = [attempt.observed.frame.header.parameters.frame for attempt in attempts]
    skips = [later - window - ANSWER_FRAMES for window, later in pairwise(windows)]
    require(min(skips, default=0) >= 0, "it tried again before its window had been answered")
    is_prompt = len(attempts) == ATTEMPTS and max(skips) < LONGEST_BACK_OFF_WINDOWS
    require(is_prompt, f"it skipped {LONGEST_BACK_OFF_WINDOWS} windows or more")
    prompted, unprompted = skips[: len(UNPROMPTED_SPANS)], skips[len(UNPROMPTED_SPANS) :]
    is_heeded = any(skip >= span for skip, span in zip(prompted, UNPROMPTED_SPANS, strict=True))
    problem = f"asked to skip up to {LONGEST_BACK_OFF_WINDOWS - 1} windows, it skipped {prompted}"
    require(is_heeded and len(set(prompted)) > 1, problem)
    require(any(unprompted), "after many failures, it still skipped no window unprompted")
    signals = [attempt.transmission for attempt in attempts]
    require(not all(_is_same_code(signals[0], one) for one in signals), "it never drew a new code")
    first_db = bench.scenario.onus[0].registration_level_db
    for count, transmission in enumerate(signals):
        due_db = min(first_db + count * RAMP_STEP_DB, bench.profile.registration.loudest_level_db)
        problem = f"attempt {count + 1} was at {transmission.level_db:.1f} dB, not {due_db:.1f} dB"
        require(abs(transmission.level_db - due_db) <= LEVEL_TOLERANCE_DB, problem)
    return f"skipped {min(skips)} to {max(skips)} windows, up to {signals[-1].level_db:.1f} dB"


async def wrong_mic(bench: Bench) -> str:
    """It ignores messages with a wrong MIC, and then obeys one with the right MIC."""
    response = _response(bench, await _await_registration(bench))
    sent = len(bench.transmissions())
    await _send(bench, [_serial_grant()], [Ploam(response).pack(WRONG_KEY)])
    is_ignored = len(bench.transmissions()) == sent
    require(is_ignored, "it obeyed a Registration_Response with a wrong MIC")
    disable = DisableSerialNumber(DisableSerialNumber.DISABLE, bench.serial())
    await _send(bench, [], [Ploam(disable).pack(WRONG_KEY)])
    await _send(bench, [_serial_grant()], [_with_mic(bench, response)])
    is_obeyed = len(bench.transmissions()) > sent
    require(is_obeyed, "after two forged messages, it ignored a genuine one")
    return "two forged messages ignored"


async def ranging_timeout(bench: Bench) -> str:
    """If no verdict on its serial number comes, it registers again when TO1 has run out."""
    response = _response(bench, await _await_registration(bench))
    await _send(bench, [_serial_grant()], [_with_mic(bench, response)])
    since_ps, to1_frames = bench.now_ps, bench.generator.next.parameters.to1_frames
    for frames in range(1, to1_frames + WAIT_FRAMES):
        await _send(bench, [WINDOW], answered_window=response.window)
        if bench.answers(GrantKind.REGISTRATION, since_ps):
            measured = f"registered again after {frames} frames, with TO1 at {to1_frames}"
            require(frames >= to1_frames, measured)
            return measured
    raise CaseFailedError("it never registered again")


async def _send(
    bench: Bench, grants: Sequence[Grant], ploams: Sequence[bytes] = (), **parameters: Any
) -> None:
    """Send one header, and advance through the rest of its frame, in which any answer comes."""
    bench.generator.prepare(grants, ploams, **parameters)
    await bench.advance()


async def _await_registration(bench: Bench) -> int:
    """Open windows until the ONU registers, and return that window's number.

    Only one code is on offer, so the ONU's code is known.
    """
    for _ in range(WAIT_FRAMES):
        await _send(bench, [WINDOW], codes=1)
        for attempt in bench.answers(GrantKind.REGISTRATION):
            return attempt.observed.frame.header.parameters.frame
    raise CaseBlockedError("it sent no registration signal")


async def _unanswered_attempts(bench: Bench) -> list[GrantResponse]:
    """Collect registration attempts while headers announce the longest back-off, then none."""
    attempts: list[GrantResponse] = []
    for frame in range(WAIT_FRAMES + ATTEMPTS * (ANSWER_FRAMES + LONGEST_BACK_OFF_WINDOWS)):
        answered = frame - ANSWER_FRAMES if frame >= ANSWER_FRAMES else NO_WINDOW
        span = LONGEST_BACK_OFF_WINDOWS if len(attempts) < PROMPTED_ATTEMPTS else 1
        await _send(bench, [WINDOW], back_off_windows=span, answered_window=answered)
        attempts = bench.answers(GrantKind.REGISTRATION)
        if not attempts and frame >= WAIT_FRAMES:
            raise CaseBlockedError("it sent no registration signal")
        if len(attempts) >= ATTEMPTS:
            break
    return attempts


def _response(bench: Bench, window: int) -> RegistrationResponse:
    truth, longest_ps = bench.truth(), bench.generator.next.parameters.longest_round_trip_ns * NS
    delay_ps = longest_ps - round(truth.round_trip_ps)
    return RegistrationResponse(window, 0, ALLOC_ID, delay_ps, truth.laser_offset_hz)


def _with_mic(bench: Bench, message: Message) -> bytes:
    return Ploam(message).pack(bytes.fromhex(bench.generator.config.ploam_key))


def _serial_grant() -> Grant:
    return Grant(ALLOC_ID, GrantKind.SERIAL_NUMBER, 0, 0, 0, 0)


def _full_grants(bench: Bench) -> list[Grant]:
    home, symbols = bench.profile.upstream.home, BURST_HEADER_SYMBOLS + PLOAM_SYMBOLS
    starts_ns = {GrantKind.CONTROL: 26_000, GrantKind.DATA: 52_000}
    return [Grant(ALLOC_ID, kind, home, 0, ns, symbols) for kind, ns in starts_ns.items()]


def _is_same_code(first: Transmission, second: Transmission) -> bool:
    one, other = first.blocks[0].samples, second.blocks[0].samples
    if one.shape != other.shape:
        return False
    norms = np.linalg.norm(one) * np.linalg.norm(other)
    return bool(abs(np.vdot(one, other)) > SAME_CODE_CORRELATION * norms)


CASES = (
    Case(silent_unless_asked, is_scripted=True),
    Case(weak_until_confirmed, is_scripted=True),
    Case(back_off, is_scripted=True),
    Case(wrong_mic, is_scripted=True),
    Case(ranging_timeout, is_scripted=True, olt={"to1_frames": 8}),
)
