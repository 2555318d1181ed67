"""The entry point of both registration detectors."""

from typing import get_args

from phy.block import Block
from phy.registration.coherent.search import detect_coherently
from phy.registration.detection import Cancellation, Detection, Method, Search
from phy.registration.differential import detect_differentially
from phy.registration.residual import ResidualCapture
from phy.registration.waveform import MAX_CODES
from phy.units import US

_EXHAUSTIVE_CODE_PS = 160 * US
"""The product of codes and delays up to which searching everywhere takes a few seconds at most."""


def detect(
    capture: Block,
    codes: int,
    *,
    method: Method = "coherent",
    cancellation: Cancellation = "sic",
    search: Search = "auto",
    recorded_rate_hz: float | None = None,
) -> list[Detection]:
    """Return the registration signals of codes 0 … `codes` − 1 in a capture, earliest first.

    The capture has 2 GS/s, or 1 GS/s, at which offsets alias. If it was resampled from a rate
    between the two, `recorded_rate_hz` says how much of the band it really holds.
    """
    if not 1 <= codes <= MAX_CODES:
        raise ValueError(f"a code set has 1 … {MAX_CODES} codes, not {codes}")
    for choice, choices in ((method, Method), (cancellation, Cancellation), (search, Search)):
        if choice not in get_args(choices):
            raise ValueError(f"{choice!r} is none of {', '.join(get_args(choices))}")
    residual = ResidualCapture(capture, recorded_rate_hz)
    if not residual.holds_half(0):
        return []
    if search == "auto":
        is_short = residual.window_ps <= max(_EXHAUSTIVE_CODE_PS / codes, US)
        search = "exhaustive" if is_short else "gated"
    detector = detect_coherently if method == "coherent" else detect_differentially
    found = detector(residual, codes, cancellation, search)
    return sorted(found, key=lambda detection: (detection.delay_ps, detection.code))
