"""Registration signals in a capture file: searching it piece by piece, and reporting."""

import math
from collections.abc import Callable, Iterator
from dataclasses import dataclass, replace
from functools import partial
from operator import attrgetter
from typing import Any, TypeVar, get_args

from mac.profiles.ofdma import OFDMA_256
from phy.block import Block
from phy.registration import MAX_CODES, RATE_HZ, Detection, detect
from phy.registration.detection import Cancellation, Method, Search
from phy.registration.residual import ALIASED_RATE_HZ
from phy.registration.waveform import BURST_PS
from phy.units import NS, SECOND
from ponemu.errors import InputError
from ponemu.lab.captures import CaptureFile, resampled_pieces
from ponemu.wording import counted

PIECE_SAMPLES = 2_200_000
"""The length of a searched piece, 1.1 ms, which holds the longest window of an OLT whole."""
OVERLAP_SAMPLES = 16_384
DEFAULT_CODES = 32

_SAME_RATE = 1e-5
_SAME_DELAY_PS, _SAME_OFFSET_HZ = 1 * NS, 3e6

Choice = TypeVar("Choice")


@dataclass(frozen=True)
class DetectionOptions:
    """The detector's settings.

    One that is None comes from the capture if an OLT recorded it, and otherwise has its default.
    """

    codes: int | None = None
    method: Method | None = None
    cancellation: Cancellation | None = None
    search: Search | None = None


@dataclass(frozen=True)
class DetectionResult:
    """The registration signals found in a capture, and the number of codes that were searched."""

    codes: int
    detections: list[Detection]
    better_options: str | None = None
    """If nothing was found, a phrase that names the options with which something is."""


def search_capture(capture: CaptureFile, options: DetectionOptions) -> DetectionResult:
    """Find every registration signal in a capture, earliest first. Powers have no fixed unit."""
    _check_capture(capture)

    def recorded(name: str, choices: Any, default: Choice) -> Choice:
        value: Choice = capture.fields.get(f"ponemu:{name}", default)
        if type(value) is not type(default) or value not in choices:
            option = "method" if name == "detector" else name
            raise InputError(
                f"{capture.name}: its ponemu:{name} cannot be {value!r}; give --{option}"
            )
        return value

    is_ofdma = capture.fields.get("ponemu:profile") == OFDMA_256.name
    most_codes = OFDMA_256.registration.max_codes if is_ofdma else MAX_CODES
    codes = options.codes or recorded("codes", range(1, most_codes + 1), DEFAULT_CODES)
    method: Method = options.method or recorded("detector", get_args(Method), "coherent")
    cancellation: Cancellation = options.cancellation or recorded(
        "cancellation", get_args(Cancellation), "sic"
    )
    search: Search = options.search or recorded("search", get_args(Search), "auto")
    if is_ofdma:
        return DetectionResult(codes, _ranging_preambles(capture, codes, cancellation))
    detector = partial(detect, codes=codes, method=method, recorded_rate_hz=capture.rate_hz)
    detections = _in_pieces(capture, partial(detector, cancellation=cancellation, search=search))
    if detections or "ponemu:profile" in capture.fields:
        return DetectionResult(codes, detections)
    # A quick look at the first piece is enough to tell a wrong order of channels.
    snrs_db = {
        options: found.snr_db
        for options, other in capture.other_readings()
        for found in sorted(
            detector(next(_pieces(other))[0], search="quick"), key=attrgetter("snr_db")
        )
    }
    return DetectionResult(codes, [], max(snrs_db, key=snrs_db.__getitem__, default=None))


def _in_pieces(
    capture: CaptureFile, detector: Callable[[Block], list[Detection]]
) -> list[Detection]:
    detections: list[Detection] = []
    earlier: list[Detection] = []
    for block, start_ps, (from_ps, until_ps) in _pieces(capture):
        placed = (replace(one, delay_ps=start_ps + one.delay_ps) for one in detector(block))
        # Two pieces may each place a signal on their border a little into the other.
        earlier = [
            one
            for one in placed
            if from_ps - _SAME_DELAY_PS <= one.delay_ps < until_ps + _SAME_DELAY_PS
            and not any(_is_same(one, known) for known in earlier)
        ]
        detections += earlier
    return detections


def _ranging_preambles(
    capture: CaptureFile, codes: int, cancellation: Cancellation
) -> list[Detection]:
    """Find the ranging preambles in a window that an OFDMA OLT recorded."""
    scheme = OFDMA_256.registration
    if capture.rate_hz != scheme.band.rate_hz or capture.count > PIECE_SAMPLES:
        raise InputError(
            f"{capture.name}: of the captures of {OFDMA_256.name}, only a window can be "
            "searched, as it was recorded"
        )
    window = Block(0, capture.rate_hz, scheme.band.centre_hz, capture.read(0, capture.count))
    return scheme.detect(window, codes, "coherent", cancellation)


def _check_capture(capture: CaptureFile) -> None:
    if capture.rate_hz < ALIASED_RATE_HZ * (1 - _SAME_RATE):
        raise InputError(
            f"{capture.name}: its {capture.rate_hz / 1e9:g} GS/s cannot hold a registration "
            "signal, which needs 1 GS/s or more; if the rate is wrong, give --rate-gsps"
        )
    duration_ns = capture.count / capture.rate_hz * SECOND / NS
    if duration_ns < BURST_PS / NS / 2:
        raise InputError(
            f"{capture.name}: it lasts {duration_ns:.4g} ns, less than half of a registration "
            f"signal's {BURST_PS // NS} ns; record more, or correct it with --rate-gsps"
        )


def _pieces(capture: CaptureFile) -> Iterator[tuple[Block, float, tuple[float, float]]]:
    """Yield each piece with its start and the span of delays that it is responsible for.

    A capture at 1 GS/s is not resampled, so it keeps its aliases.
    """
    is_aliased = math.isclose(capture.rate_hz, ALIASED_RATE_HZ, rel_tol=_SAME_RATE)
    rate_hz = capture.rate_hz if is_aliased else RATE_HZ
    for piece in resampled_pieces(capture, rate_hz, PIECE_SAMPLES, OVERLAP_SAMPLES):
        block = replace(piece.block, rate_hz=ALIASED_RATE_HZ) if is_aliased else piece.block
        first_s, last_s = piece.owned_s
        yield block, piece.start_s * SECOND, (first_s * SECOND, last_s * SECOND)


def _is_same(one: Detection, other: Detection) -> bool:
    return (
        one.code == other.code
        and abs(one.delay_ps - other.delay_ps) < _SAME_DELAY_PS
        and abs(one.offset_hz - other.offset_hz) < _SAME_OFFSET_HZ
    )


def json_fields(capture: CaptureFile, result: DetectionResult) -> dict[str, Any]:
    """Return the detections as JSON values."""
    detections = [
        {
            "code": found.code,
            "delay_ns": found.delay_ps / NS,
            "offset_mhz": found.offset_hz / 1e6,
            "snr_db": found.snr_db,
        }
        for found in result.detections
    ]
    return capture.json_fields() | {
        "detections": detections,
        "warnings": _warnings(capture, result),
    }


def _warnings(capture: CaptureFile, result: DetectionResult) -> list[str]:
    advice = [f"a signal is found {result.better_options}"] if result.better_options else []
    return [*capture.warnings, *advice]


def summary(capture: CaptureFile, result: DetectionResult) -> str:
    """Return text for people: a table of detections, or what to try when there are none."""
    count = len(result.detections)
    signals = counted(count, "registration signal") if count else "no registration signal"
    lines = [
        f"{capture.name}: {signals} among codes 0 to {result.codes - 1} ({capture.description()})"
    ]
    if count:
        lines.append(f"  {'Code':>4}  {'Delay (ns)':>14}  {'Offset (MHz)':>12}  {'SNR (dB)':>8}")
    elif not result.better_options:
        lines.append("  If there should be one, check the rate and the number of codes.")
    lines += [
        f"  {found.code:4}  {found.delay_ps / NS:z14.2f}  {found.offset_hz / 1e6:z12.2f}  "
        f"{found.snr_db:z8.1f}"
        for found in result.detections
    ]
    return "\n".join([*lines, *(f"  Warning: {text}" for text in _warnings(capture, result))])
