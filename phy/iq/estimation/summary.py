"""A summary of one polarisation's fits on one or two subcarriers: figures, ripple, warnings."""

import math
from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from phy.dsp import power
from phy.iq.estimation.transmitter import TransmitterFit
from phy.iq.observation import IqObservation, IqReading, combine
from phy.iq.ripple import RIPPLE_IMAGE_DB, RippleCurve
from phy.iq.tfit import Tfit
from phy.units import from_db, to_db

SURE_DEVIATIONS = 4.5
"""The standard deviations that make a misfit sure: noise passes three times in a million."""

VAGUE_SKEW_PS = 1.0
VAGUE_IMBALANCE_DB = 0.2
IMPLAUSIBLE_PHASE_DEG = 30.0


def joined_sides(readings: Sequence[IqReading]) -> IqReading:
    """Combine a receiver's readings in a band and its mirror. Disagreement enlarges the errors."""
    mean, misfit = combine(readings)
    return mean.doubted(_excess(misfit, 3))


def joined(fits: Sequence[TransmitterFit], tfit: Tfit) -> IqReading:
    """Return the flat impairment, with errors as large as its misfit to the lines demands."""
    return combine([fit.reading for fit in fits])[0].doubted(_excess(*_misfit(fits, tfit)))


def is_rippled(fits: Sequence[TransmitterFit], tfit: Tfit) -> bool:
    """Return whether the lines depart from every flat impairment, surely and enough to matter."""
    misfit, freedom = _misfit(fits, tfit)
    line_count = len(fits) * tfit.lines().offsets_hz.size
    mean_square = (misfit - freedom) * fits[0].line_variance / line_count
    return misfit > sure_misfit(freedom) and mean_square / 4 > from_db(RIPPLE_IMAGE_DB)


def joined_curve(fits: Sequence[TransmitterFit]) -> RippleCurve:
    """Return ln G on the first subcarrier, averaged with its mirror's.

    The mirror has the same real filter, and differs by θ alone.
    """
    curve, *others = (fit.curve for fit in fits if fit.curve is not None)
    for other in others:
        terms = (np.array(curve.coefficients) + other.mirrored().coefficients) / 2
        terms[0] = complex(terms[0].real, curve.coefficients[0].imag)
        error = math.hypot(curve.error, other.error) / 2
        curve = replace(curve, coefficients=tuple(terms.tolist()), error=error)
    return curve


def image_db(fits: Sequence[TransmitterFit], tfit: Tfit) -> float:
    """Return image over signal, Σ|1 − G|²/Σ|1 + G|², for a flat spectrum on these subcarriers."""
    flat = combine([fit.reading for fit in fits])[0].impairment
    across_hz = np.linspace(-0.45, 0.45, 16) * tfit.baud_hz
    centres_hz = (tfit.subcarrier_hz, -tfit.subcarrier_hz)
    gains = np.exp(
        [
            (flat.log_gain if fit.curve is None else fit.curve.at)(centre_hz + across_hz)
            for fit, centre_hz in zip(fits, centres_hz, strict=False)
        ]
    )
    return to_db(float(power(1 - gains).sum() / power(1 + gains).sum()))


def warnings_for(
    tx: IqObservation,
    rx: IqObservation | None,
    tfit: Tfit,
    offset_hz: float,
    is_crowded: bool,
    rippled: bool,
) -> tuple[str, ...]:
    """Return every reason not to take the figures at face value."""
    degenerate = f"the frequency offset of {round(offset_hz / 1e6)} MHz is degenerate"
    advice = f"detune the oscillator by about {tfit.baud_hz / 80e6:.0f} MHz"
    if rx is None:
        return (
            f"{degenerate}: the lines lie on their own images, so the receiver cannot be measured "
            f"and its impairments falsify the transmitter's; {advice}",
        )
    readings = (*tx.readings, *rx.readings)
    skew_ps = max(reading.skew_error_ps for reading in readings)
    imbalance_db = max(reading.imbalance_error_db for reading in readings)
    reasons = {
        f"{degenerate}: lines lie on or near the images of others, which costs accuracy; "
        f"{advice}": is_crowded,
        "the transmitter's impairments vary with frequency, so the flat figures are only their "
        "trend on this subcarrier; a comb measures the rest": rippled and not tfit.comb,
        f"the figures are uncertain by up to {skew_ps:.1f} ps and {imbalance_db:.2f} dB rms; "
        "more blocks or more light would help": not rippled
        and (skew_ps > VAGUE_SKEW_PS or imbalance_db > VAGUE_IMBALANCE_DB),
        "the quadrature error is implausibly large: check the subcarrier's frequency and its sign, "
        "and that I and Q are not swapped": any(
            abs(reading.phase_deg) > IMPLAUSIBLE_PHASE_DEG + 3 * reading.phase_error_deg
            for reading in readings
        ),
    }
    return tuple(text for text, applies in reasons.items() if applies)


def _misfit(fits: Sequence[TransmitterFit], tfit: Tfit) -> tuple[float, int]:
    """χ² of all lines about one flat impairment, and its degrees of freedom."""
    between = combine([fit.reading for fit in fits])[1]
    # Each line gives a gain and a phase; a fit takes g, τ, ψ and a common gain and phase.
    within = 2 * tfit.lines().offsets_hz.size - 5
    return sum(fit.misfit for fit in fits) + between, len(fits) * (within + 3) - 3


def sure_misfit(freedom: int) -> float:
    """Return the χ² that noise surely does not reach, after Wilson and Hilferty."""
    variance = 2 / (9 * freedom)
    return freedom * (1 - variance + SURE_DEVIATIONS * math.sqrt(variance)) ** 3


def _excess(misfit: float, freedom: int) -> float:
    """By how much the errors were too small, if noise cannot explain the misfit."""
    return math.sqrt(misfit / freedom) if misfit > sure_misfit(freedom) else 1.0
