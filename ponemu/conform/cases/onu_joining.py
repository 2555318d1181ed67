"""Cases for an ONU that is not let in. They dictate each header, to say what our OLT would not."""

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
from ponemu.conform.bench import Bench, CaseBlockedError, CaseFailedError, require
from ponemu.conform.case import Case
from ponemu.conform.instruments import WRONG_KEY
from ponemu.conform.witness import Answer, Light

WINDOW = Grant(BROADCAST_ALLOC_ID, GrantKind.REGISTRATION, 0, 0, 0, 0)
ALLOC_ID = 7
STRANGER = "ZZZZ00000001"

PATIENCE_FRAMES = 16
LEVEL_TOLERANCE_DB = 1.0
BAND_TOLERANCE_HZ = 100e6
RETUNED_HZ = 5e6

ANSWER_FRAMES = 2
UNPROMPTED_SPANS = (1, 1, 2, 4, 8)
"""After each of its first failures. Fair draws from 16 all stay within these once in 16,384."""

PROMPTED_ATTEMPTS = len(UNPROMPTED_SPANS) + 1
ATTEMPTS = PROMPTED_ATTEMPTS + 4
SAME_CODE_CORRELATION = 0.9


async def silent_unless_asked(bench: Bench) -> str:
    """It sends nothing while headers hold no window, and only grants for others."""
    for _ in range(PATIENCE_FRAMES):
        await _send(bench, [_serial_grant(), *_full_grants(bench)])
        if lights := bench.lights():
            raise CaseFailedError(f"unasked, it sent {lights[0]}")
    await _await_registration(bench)
    return f"dark for {PATIENCE_FRAMES} frames"


async def weak_until_confirmed(bench: Bench) -> str:
    """It sends weakly, in the registration band and without retuning, and stays that way when the
    ONU-ID goes to another ONU on its code."""
    response = _response(bench, await _await_registration(bench))
    await _send(bench, [_serial_grant()], [_sealed(bench, response)])
    if len(bench.lights()) < 2:
        raise CaseBlockedError("it sent no serial number")
    for _ in range(PATIENCE_FRAMES // 2):
        await _send(
            bench, _full_grants(bench), [_sealed(bench, AssignOnuId(1, STRANGER, ALLOC_ID))]
        )
    first, scheme = bench.lights()[0], bench.profile.registration
    for light in bench.lights():
        is_weak = light.level_db <= scheme.loudest_level_db + LEVEL_TOLERANCE_DB
        in_band = abs(light.blocks[0].centre_hz - scheme.band.centre_hz) <= BAND_TOLERANCE_HZ
        require(is_weak and in_band, f"without an ONU-ID, it sent {light}")
        moved_hz = light.arrival.frequency_error_hz - first.arrival.frequency_error_hz
        require(abs(moved_hz) <= RETUNED_HZ, "it retuned its laser without an ONU-ID")
    return f"at most {max(light.level_db for light in bench.lights()):.1f} dB"


async def back_off(bench: Bench) -> str:
    """Unanswered, it waits for `answered_window`, skips windows at random, draws a new code and
    adds 3 dB, up to the cap."""
    attempts = await _unanswered_attempts(bench)
    windows = [attempt.slot.frame.header.parameters.frame for attempt in attempts]
    skips = [later - window - ANSWER_FRAMES for window, later in pairwise(windows)]
    require(min(skips, default=0) >= 0, "it tried again before its window had been answered")
    is_prompt = len(attempts) == ATTEMPTS and max(skips) < LONGEST_BACK_OFF_WINDOWS
    require(is_prompt, f"it skipped {LONGEST_BACK_OFF_WINDOWS} windows or more")
    prompted, unprompted = skips[: len(UNPROMPTED_SPANS)], skips[len(UNPROMPTED_SPANS) :]
    is_heeded = any(skip >= span for skip, span in zip(prompted, UNPROMPTED_SPANS, strict=True))
    complaint = f"asked to skip up to {LONGEST_BACK_OFF_WINDOWS - 1} windows, it skipped {prompted}"
    require(is_heeded and len(set(prompted)) > 1, complaint)
    require(any(unprompted), "after many failures, it still skipped no window unprompted")
    lights = [attempt.light for attempt in attempts]
    require(not all(_is_same_code(lights[0], one) for one in lights), "it never drew a new code")
    first_db = bench.scenario.onus[0].registration_level_db
    for count, light in enumerate(lights):
        due_db = min(first_db + count * RAMP_STEP_DB, bench.profile.registration.loudest_level_db)
        complaint = f"attempt {count + 1} was at {light.level_db:.1f} dB, not {due_db:.1f} dB"
        require(abs(light.level_db - due_db) <= LEVEL_TOLERANCE_DB, complaint)
    return f"skipped {min(skips)} to {max(skips)} windows, up to {lights[-1].level_db:.1f} dB"


async def wrong_mic(bench: Bench) -> str:
    """It ignores messages with a wrong MIC, and then obeys one with the right MIC."""
    response = _response(bench, await _await_registration(bench))
    sent = len(bench.lights())
    await _send(bench, [_serial_grant()], [Ploam(response).pack(WRONG_KEY)])
    require(len(bench.lights()) == sent, "it obeyed a Registration_Response with a wrong MIC")
    disable = DisableSerialNumber(DisableSerialNumber.DISABLE, bench.serial())
    await _send(bench, [], [Ploam(disable).pack(WRONG_KEY)])
    await _send(bench, [_serial_grant()], [_sealed(bench, response)])
    require(len(bench.lights()) > sent, "after two forged messages, it ignored a genuine one")
    return "two forged messages ignored"


async def ranging_timeout(bench: Bench) -> str:
    """If no verdict on its serial number comes, it registers again when TO1 has run out."""
    response = _response(bench, await _await_registration(bench))
    await _send(bench, [_serial_grant()], [_sealed(bench, response)])
    since_ps, to1_frames = bench.now_ps, bench.beacon.next.parameters.to1_frames
    for frames in range(1, to1_frames + PATIENCE_FRAMES):
        await _send(bench, [WINDOW], answered_window=response.window)
        if bench.answers(GrantKind.REGISTRATION, since_ps):
            measured = f"registered again after {frames} frames, with TO1 at {to1_frames}"
            require(frames >= to1_frames, measured)
            return measured
    raise CaseFailedError("it never registered again")


async def _send(
    bench: Bench, grants: Sequence[Grant], ploams: Sequence[bytes] = (), **parameters: Any
) -> None:
    """One header, and the rest of its frame, in which any answer comes."""
    bench.beacon.prepare(grants, ploams, **parameters)
    await bench.advance()


async def _await_registration(bench: Bench) -> int:
    """Returns the window. With a single code on offer, the ONU's is known."""
    for _ in range(PATIENCE_FRAMES):
        await _send(bench, [WINDOW], codes=1)
        for attempt in bench.answers(GrantKind.REGISTRATION):
            return attempt.slot.frame.header.parameters.frame
    raise CaseBlockedError("it sent no registration signal")


async def _unanswered_attempts(bench: Bench) -> list[Answer]:
    """The headers first announce the longest back-off, and then none."""
    attempts: list[Answer] = []
    for frame in range(PATIENCE_FRAMES + ATTEMPTS * (ANSWER_FRAMES + LONGEST_BACK_OFF_WINDOWS)):
        answered = frame - ANSWER_FRAMES if frame >= ANSWER_FRAMES else NO_WINDOW
        span = LONGEST_BACK_OFF_WINDOWS if len(attempts) < PROMPTED_ATTEMPTS else 1
        await _send(bench, [WINDOW], back_off_windows=span, answered_window=answered)
        attempts = bench.answers(GrantKind.REGISTRATION)
        if not attempts and frame >= PATIENCE_FRAMES:
            raise CaseBlockedError("it sent no registration signal")
        if len(attempts) >= ATTEMPTS:
            break
    return attempts


def _response(bench: Bench, window: int) -> RegistrationResponse:
    truth, longest_ps = bench.truth(), bench.beacon.next.parameters.longest_round_trip_ns * NS
    delay_ps = longest_ps - round(truth.round_trip_ps)
    return RegistrationResponse(window, 0, ALLOC_ID, delay_ps, truth.laser_offset_hz)


def _sealed(bench: Bench, message: Message) -> bytes:
    return Ploam(message).pack(bytes.fromhex(bench.beacon.config.ploam_key))


def _serial_grant() -> Grant:
    return Grant(ALLOC_ID, GrantKind.SERIAL_NUMBER, 0, 0, 0, 0)


def _full_grants(bench: Bench) -> list[Grant]:
    home, symbols = bench.profile.upstream.home, BURST_HEADER_SYMBOLS + PLOAM_SYMBOLS
    starts_ns = {GrantKind.CONTROL: 26_000, GrantKind.DATA: 52_000}
    return [Grant(ALLOC_ID, kind, home, 0, ns, symbols) for kind, ns in starts_ns.items()]


def _is_same_code(first: Light, second: Light) -> bool:
    one, other = first.blocks[0].samples, second.blocks[0].samples
    if one.shape != other.shape:
        return False
    norms = np.linalg.norm(one) * np.linalg.norm(other)
    return bool(abs(np.vdot(one, other)) > SAME_CODE_CORRELATION * norms)


CASES = (
    Case(silent_unless_asked, is_dictated=True),
    Case(weak_until_confirmed, is_dictated=True),
    Case(back_off, is_dictated=True),
    Case(wrong_mic, is_dictated=True),
    Case(ranging_timeout, is_dictated=True, olt={"to1_frames": 8}),
)
