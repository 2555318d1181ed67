"""Captures of the centre guard band with known contents, and the scoring of what is found there."""

import math
from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from functools import cache

import numpy as np
from scipy import fft

from phy.block import Block, Samples
from phy.dsp import phasor, root_raised_cosine, tone, turns_phasor
from phy.randomness import complex_noise, random_rotation, wiener_phase_noise
from phy.registration import LEAD_PS, RATE_HZ, Detection, registration_waveform
from phy.registration.waveform import BURST_PS
from phy.units import NS, SECOND, from_db
from ponemu.experiments.studies import Estimate, Quantity, Row, count_rate, proportion

DATA_ES_N0_DB = 7.33
LASER_LINEWIDTH_HZ = 100e3
MAX_OFFSET_HZ = 500e6
PAPER_WINDOW_PS = 500 * NS
PAPER_CODES = 16

FOUND_WITHIN_PS = 1.5 * NS
FOUND_WITHIN_HZ = 3e6

_DATA_BAUD_HZ = 10e9
_INNER_SUBCARRIER_HZ = 6.25e9
_waveform = cache(registration_waveform)


@dataclass(frozen=True)
class Sender:
    """An ONU that sends a registration signal.

    `level_db` is its power over that of a data subcarrier at the reference point.
    """

    code: int
    delay_ps: float
    offset_hz: float
    level_db: float
    linewidth_hz: float = LASER_LINEWIDTH_HZ
    """The linewidth of its own laser, and of the local oscillator too."""


@dataclass(frozen=True)
class DetectionScore:
    """How a detector did on one capture. A ghost is a detection that matches no sender."""

    senders: int
    ghosts: int
    errors: tuple[tuple[float, float], ...]
    """The errors of delay (ps) and offset (Hz), for each sender that was found."""


ScorePairs = list[tuple[DetectionScore, DetectionScore]]
"""The paper's score and ours, for each capture of a batch."""


def burst_snr(level_db: float) -> float:
    """Return a registration signal's E/N0 over both polarisations.

    It is 2·γ·L·B·T, where γ and B are a data subcarrier's Es/N0 and symbol rate, L is the signal's
    level, and T its duration.
    """
    return 2 * from_db(DATA_ES_N0_DB + level_db) * _DATA_BAUD_HZ * BURST_PS / SECOND


def random_sender(
    rng: np.random.Generator, codes: int, window_ps: float, level_db: float
) -> Sender:
    """Draw a sender with a random code, delay and frequency offset."""
    offset_hz = rng.uniform(-MAX_OFFSET_HZ, MAX_OFFSET_HZ)
    return Sender(int(rng.integers(codes)), rng.uniform(0, window_ps), offset_hz, level_db)


def capture_of(senders: Sequence[Sender], window_ps: float, rng: np.random.Generator) -> Block:
    """Return the senders' signals in unit noise, between the flanks of two data subcarriers."""
    count = math.ceil((window_ps + BURST_PS + LEAD_PS / 8) * RATE_HZ / SECOND)
    size = fft.next_fast_len(count)
    from_centre_hz = _INNER_SUBCARRIER_HZ - np.abs(fft.fftfreq(size, 1 / RATE_HZ))
    flanks = from_db(DATA_ES_N0_DB) * root_raised_cosine(from_centre_hz, _DATA_BAUD_HZ, 0.1) ** 2
    spectrum = complex_noise(rng, (2, size)) * np.sqrt(1 + flanks)
    samples: Samples = fft.ifft(spectrum, norm="ortho")[:, :count]
    for sender in senders:
        add_signal(samples, sender, rng)
    return Block(0, RATE_HZ, 0.0, samples)


def add_signal(samples: Samples, sender: Sender, rng: np.random.Generator) -> None:
    """Adds as much of a sender's signal as falls within the samples."""
    start, fraction = divmod((sender.delay_ps - LEAD_PS) * RATE_HZ / SECOND, 1)
    sent = _waveform(sender.code)
    size = fft.next_fast_len(sent.shape[1] + 1)
    signal = fft.ifft(fft.fft(sent, size) * turns_phasor(-fraction * fft.fftfreq(size)))
    signal *= tone(sender.offset_hz, RATE_HZ, size)
    signal *= phasor(wiener_phase_noise(rng, 2 * sender.linewidth_hz, RATE_HZ, size))
    signal *= math.sqrt(burst_snr(sender.level_db) / (BURST_PS * RATE_HZ / SECOND))
    places = int(start) + np.arange(size)
    inside = (places >= 0) & (places < samples.shape[1])
    samples[:, places[inside]] += (random_rotation(rng) @ signal)[:, inside]


def score(senders: Sequence[Sender], detections: Sequence[Detection]) -> DetectionScore:
    """Match detections to senders. Each counts for one sender at most, and the rest are ghosts."""
    unclaimed, errors = list(detections), []
    for sender in senders:
        for found in unclaimed:
            late_ps, high_hz = found.delay_ps - sender.delay_ps, found.offset_hz - sender.offset_hz
            is_near = abs(late_ps) <= FOUND_WITHIN_PS and abs(high_hz) <= FOUND_WITHIN_HZ
            if found.code == sender.code and is_near:
                unclaimed.remove(found)
                errors.append((late_ps, high_hz))
                break
    return DetectionScore(len(senders), len(unclaimed), tuple(errors))


def found_share(scores: Sequence[DetectionScore]) -> Estimate | None:
    """Return the share of all senders that were found."""
    return proportion(sum(len(one.errors) for one in scores), sum(one.senders for one in scores))


def ghosts_per_trial(scores: Sequence[DetectionScore]) -> Estimate | None:
    """Return the mean number of ghosts."""
    return count_rate(sum(one.ghosts for one in scores), len(scores))


def comparison_rows(
    found: Quantity, ghosts: Quantity, setting: int | str, case: str, batches: Sequence[ScorePairs]
) -> Iterator[Row]:
    """Yield the share found and the ghosts in a trial, for the paper's detector and for ours."""
    theirs, ours = zip(*(pair for batch in batches for pair in batch), strict=True)
    for quantity, estimate in ((found, found_share), (ghosts, ghosts_per_trial)):
        yield Row(quantity, setting, case=case, paper_method=estimate(theirs), ours=estimate(ours))
