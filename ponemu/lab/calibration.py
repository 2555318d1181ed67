"""IQ calibration from a capture file: finding its TFIT, and reporting both ends."""

from collections.abc import Iterator
from contextlib import suppress
from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from phy import iq
from phy.block import Block, Samples
from phy.dsp import turns_phasor
from phy.iq import Estimator, IqObservation, Tfit, TfitMeasurement
from phy.iq.tfit import SLOT_SAMPLES, SLOTS_PER_BLOCK
from phy.units import NS, SECOND
from ponemu.errors import InputError
from ponemu.lab.captures import CaptureFile, resampled_pieces
from ponemu.wording import counted

LONGEST_BLOCKS = 128
"""The overlap of the pieces that a long capture is searched in, unless more blocks are
asked for.
"""

FIGURES = (
    ("skew_ps", "skew_error_ps", "Skew (ps)"),
    ("imbalance_db", "imbalance_error_db", "Imbalance (dB)"),
    ("phase_deg", "phase_error_deg", "Quadrature (deg)"),
)
"""The reported IQ figures: each one's field, the field of its standard error, and a heading."""


@dataclass(frozen=True)
class CalibrationOptions:
    """The TFIT to look for, and the estimator to use.

    With `any_length`, the number of blocks is read from each capture.
    """

    tfit: Tfit
    any_length: bool
    method: Estimator

    @classmethod
    def of(
        cls, baud_gbd: float, subcarrier_ghz: float, blocks: int | None, method: Estimator
    ) -> "CalibrationOptions":
        """Build the options from the command line's values, and refuse any that is out of range."""
        if not 0.01 <= baud_gbd <= 1000:
            raise InputError(f"--baud-gbd is {baud_gbd:g}; give 0.01 to 1000, in GBd")
        if not abs(subcarrier_ghz) <= 1000:
            raise InputError(f"--subcarrier-ghz is {subcarrier_ghz:g}; give -1000 to 1000, in GHz")
        try:
            tfit = Tfit(baud_gbd * 1e9, subcarrier_ghz * 1e9, 1 if blocks is None else blocks)
        except ValueError as error:
            raise InputError(str(error)) from None
        return cls(tfit, blocks is None, method)


@dataclass(frozen=True)
class _Tuned:
    """A capture with `centre_hz` brought to 0 Hz."""

    capture: CaptureFile
    centre_hz: float

    @property
    def rate_hz(self) -> float:
        return self.capture.rate_hz

    @property
    def count(self) -> int:
        return self.capture.count

    def read(self, start: int, count: int) -> Samples:
        samples = self.capture.read(start, count)
        if self.centre_hz:
            samples *= turns_phasor((start + np.arange(count)) * (-self.centre_hz / self.rate_hz))
        return samples


def calibrate_capture(capture: CaptureFile, options: CalibrationOptions) -> TfitMeasurement:
    """Measure a capture's TFIT. Its warnings begin with those of reading the capture.

    The local oscillator may sit on the subcarrier or on the transmitter's laser.
    """
    tfit = options.tfit
    _check_capture(capture, tfit)
    try:
        found = _measure(capture, options)
    except iq.CutShortError as cut:
        advice = "record all of it, or name fewer blocks with --blocks"
        raise InputError(f"{capture.name}: {cut}; {advice}") from None
    except iq.NoTfitError as failure:
        advice = _better_reading(capture, options) or "check the baud rate and the sample rate"
        raise InputError(
            f"{capture.name}: {failure} at {tfit.baud_hz / 1e9:g} GBd "
            f"({capture.description()}); {advice}"
        ) from None
    advice = _better_reading(capture, options) if found.warnings else ""
    return replace(found, warnings=(*capture.warnings, *found.warnings, *[advice] * bool(advice)))


def _measure(capture: CaptureFile, options: CalibrationOptions) -> TfitMeasurement:
    failures: list[iq.NoTfitError] = []
    for start_s, bands in _tuned_pieces(capture, options.tfit):
        try:
            found = iq.analyse_tfit(
                bands,
                options.tfit,
                method=options.method,
                any_length=options.any_length,
                checks_residuals=True,
            )
        except iq.NoTfitError as failure:
            failures.append(failure)
        else:
            return replace(found, delay_ps=found.delay_ps + start_s * SECOND)
    raise max(failures, key=lambda failure: isinstance(failure, iq.CutShortError))


def _better_reading(capture: CaptureFile, options: CalibrationOptions) -> str:
    """Name the options, if any, with which the capture gives a TFIT that raises no doubt."""
    for words, other in capture.other_readings():
        with suppress(iq.NoTfitError):
            if not _measure(other, options).warnings:
                return f"a TFIT that raises no doubt is found {words}"
    return ""


def _check_capture(capture: CaptureFile, tfit: Tfit) -> None:
    if capture.polarisations < 2:
        raise InputError(
            f"{capture.name}: it holds one polarisation, and a TFIT needs both, since the fibre "
            "may null either"
        )
    if capture.rate_hz <= tfit.baud_hz:
        raise InputError(
            f"{capture.name}: at {capture.rate_hz / 1e9:g} GS/s it cannot hold a TFIT of "
            f"{tfit.baud_hz / 1e9:g} GBd; check --baud-gbd and --rate-gsps"
        )


def _tuned_pieces(capture: CaptureFile, tfit: Tfit) -> Iterator[tuple[float, list[Block]]]:
    """Yield each piece's start and bands.

    They come first as an ONU receives them, then, if the capture is wide enough, as a wideband
    receiver does.
    """
    tunings: list[tuple[float, ...]] = [(0.0,)]
    if tfit.subcarrier_hz and 2 * tfit.highest_hz < capture.rate_hz:
        tunings.append((tfit.subcarrier_hz, -tfit.subcarrier_hz))
    overlap = (max(tfit.blocks, LONGEST_BLOCKS) + 1) * SLOTS_PER_BLOCK * SLOT_SAMPLES
    for centres_hz in tunings:
        streams = [
            resampled_pieces(_Tuned(capture, hz), tfit.rate_hz, 4 * overlap, overlap)
            for hz in centres_hz
        ]
        for pieces in zip(*streams, strict=True):
            blocks = zip(pieces, centres_hz, strict=True)
            yield pieces[0].start_s, [replace(one.block, centre_hz=hz) for one, hz in blocks]


def json_fields(capture: CaptureFile, found: TfitMeasurement) -> dict[str, Any]:
    """Return the measurement as JSON values.

    Pairs are [X, Y], and what could not be measured is null.
    """
    ends = {"tx": found.tx, "rx": found.rx}
    return {
        **capture.json_fields(),
        "offset_mhz": found.offset_hz / 1e6,
        "warnings": list(found.warnings),
        **{end: {name: _pair(seen, name) for name, _, _ in FIGURES} for end, seen in ends.items()},
        "standard_errors": {
            end: {name: _pair(seen, error) for name, error, _ in FIGURES}
            for end, seen in ends.items()
        },
        "delay_ns": found.delay_ps / NS,
        "blocks": found.blocks,
        "snr_db": found.snr_db,
    }


def summary(capture: CaptureFile, found: TfitMeasurement) -> str:
    """Return text for people: what was found, the values with their errors, and any warnings."""
    length = counted(found.blocks, "block")
    lines = [
        f"{capture.name}: {length} at {found.delay_ps / NS:z.1f} ns, "
        f"offset {found.offset_hz / 1e6:z.1f} MHz, Es/N0 {found.snr_db:.1f} dB "
        f"({capture.description()})",
        " " * 15 + "".join(f"{heading:>18}" for _, _, heading in FIGURES),
    ]
    for end, seen in (("Transmitter", found.tx), ("Receiver", found.rx)):
        if seen is None:
            lines.append(f"  {end:<13}{'not measured':>18}")
            continue
        for polarisation, reading in zip("XY", seen.readings, strict=True):
            cells = (
                f"{getattr(reading, name):+z.2f} ± {getattr(reading, error):.2f}"
                for name, error, _ in FIGURES
            )
            lines.append(f"  {end:<12}{polarisation}" + "".join(f"{cell:>18}" for cell in cells))
    return "\n".join([*lines, *(f"  Warning: {warning}" for warning in found.warnings)])


def _pair(seen: IqObservation | None, field: str) -> list[float | None]:
    return [None, None] if seen is None else [getattr(one, field) for one in seen.readings]
