"""Zhou's estimator: Godard's timing detector for skew, and ratios of tone powers for imbalance.

With C_f = Σ S(f + δ)·S*(−f + δ) over a few bins δ around the offset, arg C_f is 4π·f times the
tone's timing. The paper estimates no quadrature error. So that pre-compensation can still remove
it, the phase at the subcarrier's centre is taken from the same bins.
"""

from dataclasses import replace

import numpy as np
from scipy import fft

from phy.block import Samples
from phy.dsp import Complexes, Reals, power
from phy.iq.estimation.fitting import reading_of
from phy.iq.estimation.transmitter import is_half_a_turn_off, turned_by_half
from phy.iq.observation import IqReading
from phy.iq.tfit import SLOT_SYMBOLS

BINS_AROUND = np.arange(-2, 3)
LEAST_OFFSET_BINS = 3
"""The least frequency offset, in bins, at which the images stay out of those bins."""

TONES = np.array([0.5, 0.25])
"""The frequencies of the two tones, in units of the baud rate."""

SKEW_PENALTY = 1.25
"""The error of the two tones' plain mean timing, over that of their inverse-variance mean."""


def receiver_readings(
    i: Samples,
    jq: Samples,
    offset_bins: float,
    centre_hz: float,
    baud_hz: float,
    least_squares: list[IqReading],
) -> list[IqReading]:
    """Estimate the receiver's X and Y from the TFIT slots of I and jQ.

    The standard errors are borrowed from `least_squares`.
    """
    on_i, on_q = _tone_bins(i, offset_bins), _tone_bins(jq, offset_bins)
    lag = np.angle((_timing(on_q) * _timing(on_i).conj()).sum(axis=1))
    skews_s = (lag / (4 * np.pi * TONES * baud_hz)).mean(axis=-1)
    ratios = _tone_power(on_q).sum(axis=1) / _tone_power(on_i).sum(axis=1)
    gains = np.log(ratios.mean(axis=-1)) / 2
    middle_hz = centre_hz + offset_bins * baud_hz / SLOT_SYMBOLS
    lines_hz = middle_hz + np.outer(TONES, [1, -1]) * baud_hz
    deskew = np.exp(-2j * np.pi * np.multiply.outer(skews_s, lines_hz))
    cross = ((on_q * on_i.conj()).sum(axis=(1, -1)) * deskew).sum(axis=(1, 2))
    cross /= np.sqrt(_tone_power(on_i).sum(axis=(1, 2)) * _tone_power(on_q).sum(axis=(1, 2)))
    # Gram-Schmidt: Q's share of I is −sin θ, on a line and on an image in the same bins alike.
    phases = -np.arcsin(np.clip(cross.imag, -1, 1))
    phases = np.where(cross.real < -0.5, np.pi - phases, phases)  # these are images alone
    phases -= 2 * np.pi * middle_hz * skews_s
    return [_reading(-middle_hz, skews_s[k], gains[k], phases[k], least_squares[k]) for k in (0, 1)]


def transmitter_readings(
    slots: Samples,
    offset_bins: float,
    centre_hz: float,
    baud_hz: float,
    least_squares: list[IqReading],
) -> list[IqReading]:
    """Estimate the transmitter's X and Y from TFIT slots free of the receiver's impairments."""
    bins = _tone_bins(slots, offset_bins)
    # Receive polarisation, block, transmit polarisation, first or second slot, tone, side, bin.
    bins = bins.reshape(2, -1, 2, 2, *bins.shape[2:])
    timing = _timing(bins).sum(axis=0)
    lead = timing[..., 1] ** 2 * timing[..., 0].conj()
    skews_s = np.angle((lead[..., 0] * lead[..., 1].conj()).sum(axis=0)) / (4 * np.pi * baud_hz)
    powers = _tone_power(bins).sum(axis=(0, 1))
    ratios = powers[:, 1] / powers[:, 0]
    gains = np.log(ratios[:, 0] / ratios[:, 1]) / 4

    steps = (bins[:, :, :, 1] * bins[:, :, :, 0].conj()).sum(axis=(0, -1))
    steps *= np.exp(-2j * np.pi * offset_bins)
    slopes = np.multiply.outer(skews_s, np.outer(TONES * [1, -1], [1, -1]) * baud_hz)
    outer, inner = np.moveaxis((steps * np.exp(-2j * np.pi * slopes)).sum(axis=-1), -1, 0)
    phases = np.angle(-(outer * inner.conj()).sum(axis=0)) / 2
    laser_steps = outer.sum(axis=0) * np.exp(-1j * (phases + np.pi / 2))
    readings = [
        _reading(centre_hz, skews_s[k], gains[k], phases[k], least_squares[k]) for k in (0, 1)
    ]
    return [
        turned_by_half(reading) if is_half_a_turn_off(reading, step) else reading
        for reading, step in zip(readings, laser_steps, strict=True)
    ]


def _tone_bins(slots: Samples, offset_bins: float) -> Complexes:
    """Shape (receive polarisation, slot, tone, upper or lower line, bin)."""
    centres = np.rint(np.outer(TONES, [1, -1]) * SLOT_SYMBOLS).astype(np.intp) + round(offset_bins)
    places = (centres[..., np.newaxis] + BINS_AROUND) % slots.shape[-1]
    return np.asarray(fft.fft(slots)[..., places], np.complex128)


def _timing(bins: Complexes) -> Complexes:
    """C_f of each tone."""
    result: Complexes = (bins[..., 0, :] * bins[..., 1, :].conj()).sum(axis=-1)
    return result


def _tone_power(bins: Complexes) -> Reals:
    result: Reals = power(bins).sum(axis=(-2, -1))
    return result


def _reading(
    pivot_hz: float, skew_s: float, gain_nepers: float, phase_rad: float, like: IqReading
) -> IqReading:
    return replace(
        reading_of(pivot_hz, (skew_s, 0), (gain_nepers, 0), (phase_rad, 0)),
        skew_error_ps=SKEW_PENALTY * like.skew_error_ps,
        imbalance_error_db=like.imbalance_error_db,
        pivot_error_deg=like.pivot_error_deg,
    )
