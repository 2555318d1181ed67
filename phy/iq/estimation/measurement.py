"""The measurement of one TFIT: first the receiver's impairments, then the transmitter's."""

import math
from collections.abc import Sequence
from dataclasses import dataclass, replace
from typing import Literal, NamedTuple, TypeAlias

import numpy as np

from phy.block import Block
from phy.dsp import Complexes, excerpt, power, turns_phasor
from phy.fibre import walk_off_ps
from phy.iq.compensation import branches, compensate_receiver
from phy.iq.estimation import godard, residuals, search, summary
from phy.iq.estimation.lines import LineFitter, bin_hz, cut_slots, line_bins
from phy.iq.estimation.receiver import compare_branches, fit_receiver
from phy.iq.estimation.search import NoTfitError, TfitLocation
from phy.iq.estimation.transmitter import TransmitterFit, fit_transmitter
from phy.iq.observation import IqObservation
from phy.iq.ripple import RippleFit
from phy.iq.tfit import SAMPLES_PER_SYMBOL, SLOT_SAMPLES, Tfit
from phy.units import SECOND, to_db

Estimator: TypeAlias = Literal["least_squares", "godard"]

UNSEPARATED_DOUBT = 30.0
"""The factor by which an unknown receiver's image enlarges the transmitter's errors."""


@dataclass(frozen=True, kw_only=True)
class TfitMeasurement:
    """What one TFIT shows of its transmitter, its receiver and the link between them."""

    tx: IqObservation
    """The transmitter's impairments as the light shows them: with pre-compensation, what is left.
    """
    rx: IqObservation | None
    """The receiver's impairments; None at an offset where all lines lie on each other's images."""
    offset_hz: float
    delay_ps: float
    """The time from the capture's first sample to the burst's, to about a symbol."""
    blocks: int
    snr_db: float
    """The Es/N0 that data would have on this subcarrier."""
    warnings: tuple[str, ...]
    image_db: float
    """The transmitter's image across the subcarrier, in the worse polarisation."""
    rippled: bool
    """Whether the lines depart from every flat impairment, surely and by enough to matter."""
    ripple: RippleFit | None
    """All of ln G, the flat part included, if the TFIT is a comb; otherwise None."""


class _ReceiverEstimate(NamedTuple):
    """The receiver's impairments and noise, and whether lines lay on or near images."""

    observation: IqObservation | None
    is_crowded: bool
    noise_variance: float


def measure_tfit(
    bands: Sequence[Block],
    tfit: Tfit,
    *,
    method: Estimator = "least_squares",
    offset_hz: float | None = None,
    length_km: float = 0.0,
) -> TfitMeasurement | None:
    """Do as `analyse_tfit` does, but return None unless the capture holds the whole of `tfit`."""
    try:
        return analyse_tfit(bands, tfit, method=method, offset_hz=offset_hz, length_km=length_km)
    except NoTfitError:
        return None


def analyse_tfit(
    bands: Sequence[Block],
    tfit: Tfit,
    *,
    method: Estimator = "least_squares",
    offset_hz: float | None = None,
    length_km: float = 0.0,
    any_length: bool = False,
    checks_residuals: bool = False,
) -> TfitMeasurement:
    """Find a TFIT in uncompensated samples and measure both ends, or raise `NoTfitError`.

    `bands` is one band at 0 Hz, from an ONU whose LO sits on its subcarrier, or the
    subcarrier's band and its mirror from a wideband receiver. `offset_hz` narrows the search.
    With `any_length`, the capture says how many blocks there are. A comb is always fitted by
    least squares. `checks_residuals` adds the warnings that real instruments may call for.
    """
    _check_arguments(bands, tfit, method)
    bands = _normalised(bands)
    burst = search.locate_tfit(bands, tfit, offset_hz, None if any_length else tfit.blocks)
    tfit = replace(tfit, blocks=burst.blocks)
    uses_godard = method == "godard" and not tfit.comb
    # From here on, only the burst and half a slot on either side.
    origin, count = burst.start - SLOT_SAMPLES // 2, (tfit.slots + 1) * SLOT_SAMPLES
    bands = [replace(band, samples=excerpt(band.samples, origin, count)) for band in bands]
    burst = burst._replace(start=burst.start - origin)

    receiver = _measure_receiver(bands, tfit, burst, uses_godard)
    if offset_hz is None and len(bands) == 2 and _is_inverted(receiver.observation):
        burst = burst._replace(offset_hz=-burst.offset_hz)
        receiver = _measure_receiver(bands, tfit, burst, uses_godard)
    doubts: tuple[str, ...] = ()
    if receiver.observation is not None:
        if checks_residuals:
            doubts = tuple(residuals.residual_warnings(bands, tfit, burst))
        bands = compensate_receiver(bands, receiver.observation.iq)
    if len(bands) == 2:  # only now is each band's light, with its own delay, alone in it
        burst = _retimed(bands[0], tfit, burst)

    sides, snrs = zip(
        *(
            _measure_transmitter(band, tfit, burst, length_km, receiver.noise_variance, uses_godard)
            for band in bands
        ),
        strict=True,
    )
    by_polarisation = list(zip(*sides, strict=True))
    x, y = (summary.joined(fits, tfit) for fits in by_polarisation)
    if receiver.observation is None:
        x, y = x.doubted(UNSEPARATED_DOUBT), y.doubted(UNSEPARATED_DOUBT)
    tx = IqObservation((x, y))
    ripple = None
    if tfit.comb and receiver.observation is not None:
        x_curve, y_curve = map(summary.joined_curve, by_polarisation)
        ripple = RippleFit((x_curve, y_curve))
    rippled = receiver.observation is not None and any(
        summary.is_rippled(fits, tfit) for fits in by_polarisation
    )
    return TfitMeasurement(
        tx=tx,
        rx=receiver.observation,
        offset_hz=burst.offset_hz,
        delay_ps=(origin + burst.start) * SECOND / tfit.rate_hz,
        blocks=tfit.blocks,
        snr_db=to_db(sum(snrs) / len(snrs)),
        warnings=summary.warnings_for(
            tx, receiver.observation, tfit, burst.offset_hz, receiver.is_crowded, rippled
        )
        + doubts,
        image_db=max(summary.image_db(fits, tfit) for fits in by_polarisation),
        rippled=rippled,
        ripple=ripple,
    )


def _check_arguments(bands: Sequence[Block], tfit: Tfit, method: str) -> None:
    if method not in ("least_squares", "godard"):
        raise ValueError(f"unknown estimator {method!r}: choose least_squares or godard")
    centres_hz = [band.centre_hz for band in bands]
    if centres_hz not in ([0], [tfit.subcarrier_hz, -tfit.subcarrier_hz]):
        raise ValueError("expected one band at 0 Hz, or the subcarrier's band and its mirror")
    if not all(math.isclose(band.rate_hz, tfit.rate_hz) for band in bands):
        raise ValueError(f"a TFIT is measured at {SAMPLES_PER_SYMBOL} samples per symbol")


def _normalised(bands: Sequence[Block]) -> Sequence[Block]:
    """Captures come in any unit, and single precision has little room for fourth powers."""
    peak = max(float(np.abs(band.samples.real).max(initial=0)) for band in bands)
    if not 0 < peak < math.inf:
        raise NoTfitError
    return [band.scaled(1 / peak) for band in bands]


def _is_inverted(observation: IqObservation | None) -> bool:
    """To take the images for the lines is to turn the receiver's Q upside down."""
    return observation is not None and abs(observation.readings[0].phase_deg) > 90


def _measure_receiver(
    bands: Sequence[Block], tfit: Tfit, burst: TfitLocation, uses_godard: bool
) -> _ReceiverEstimate:
    offset_bins = burst.offset_hz / bin_hz(tfit)
    sides, noises = [], []
    is_crowded = uses_godard and abs(offset_bins) < godard.LEAST_OFFSET_BINS
    for band, mirror in zip(bands, bands[::-1], strict=True):
        i, jq = (cut_slots(branch, burst.start, tfit.slots) for branch in branches(band, mirror))
        lines = compare_branches(i, jq, line_bins(tfit), offset_bins, is_onu=len(bands) == 1)
        noises.append(lines.noise_variance)
        is_crowded |= lines.is_crowded
        if uses_godard:  # which borrows the errors of the same lines
            lines = lines._replace(is_neighbour=np.zeros_like(lines.is_neighbour))
        readings = fit_receiver(lines, band.centre_hz + lines.bins * bin_hz(tfit))
        if readings is not None and uses_godard:
            readings = godard.receiver_readings(
                i, jq, offset_bins, band.centre_hz, tfit.baud_hz, readings
            )
        if readings is not None:
            sides.append(readings)
    noise = sum(noises) / len(noises)
    if not sides:
        return _ReceiverEstimate(None, is_crowded, noise)
    x, y = (summary.joined_sides(readings) for readings in zip(*sides, strict=True))
    return _ReceiverEstimate(IqObservation((x, y)), is_crowded, noise)


def _check_polarisations(amplitudes: Complexes) -> None:
    """Steady tones are no TFIT: two slots on, the light must be in the other polarisation."""
    overlap = np.abs((amplitudes[:, 2:] * amplitudes[:, :-2].conj()).sum(axis=0)).sum()
    if overlap > 0.75 * power(amplitudes[:, 2:]).sum():
        raise NoTfitError("no TFIT found: there are tones, but they do not swap polarisation")


def _retimed(band: Block, tfit: Tfit, burst: TfitLocation) -> TfitLocation:
    bins = line_bins(tfit) + burst.offset_hz / bin_hz(tfit)
    energy = search.window_energy(band.samples, bins)
    return burst._replace(start=search.best_phase(energy))


def _measure_transmitter(
    band: Block, tfit: Tfit, burst: TfitLocation, length_km: float, noise: float, uses_godard: bool
) -> tuple[list[TransmitterFit], float]:
    """X and Y as one band shows them, and its Es/N0."""
    centre_hz = band.centre_hz or tfit.subcarrier_hz
    later_ps = walk_off_ps(length_km, centre_hz - tfit.subcarrier_hz)
    start = burst.start + round(later_ps * tfit.rate_hz / SECOND)
    slots = cut_slots(band.samples, start, tfit.slots)
    offset_bins = burst.offset_hz / bin_hz(tfit)
    bins = line_bins(tfit) + offset_bins
    fit = LineFitter(bins).fit(slots)
    _check_polarisations(fit.amplitudes)
    running_on = turns_phasor(-offset_bins * np.arange(tfit.slots))[:, np.newaxis]
    fit = fit._replace(amplitudes=fit.amplitudes * running_on)
    fits = fit_transmitter(fit, noise, tfit.lines(centre_hz), centre_hz, tfit.baud_hz)
    if uses_godard:
        readings = godard.transmitter_readings(
            slots, offset_bins, centre_hz, tfit.baud_hz, [one.reading for one in fits]
        )
        fits = [one._replace(reading=new) for one, new in zip(fits, readings, strict=True)]
    lit_power = float(power(fit.amplitudes).sum()) / tfit.slots
    return fits, SAMPLES_PER_SYMBOL * lit_power / noise
