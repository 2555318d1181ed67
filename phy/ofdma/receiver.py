"""The OLT's receiver for OFDM bursts."""

import numpy as np
from scipy import fft

from phy.block import Block, Samples
from phy.dsp import phasor, power
from phy.modem import Modulation, Reception
from phy.ofdma import frames, grid
from phy.ofdma.equaliser import equalise
from phy.ofdma.frames import TONE_NUMBERS, TRAINING_SYMBOLS, Tones
from phy.ofdma.grid import FFT_SIZE, PREFIX_SAMPLES, RATE_HZ, SYMBOL_SAMPLES
from phy.units import SECOND, to_db

NOTCH_HZ = 17.5 * grid.SPACING_HZ
"""Half the width of what joining ONUs send, roll-off included."""

NOTCH_EDGE_HZ = 2 * grid.SPACING_HZ

HARMLESS_DENSITY = 0.1
"""The ranging band's density, over the burst's, below which it does less harm than the notch."""


def receive_burst(
    capture: Block,
    group: int,
    due_ps: int | None = None,
    *,
    notch: bool = True,
    modulation: Modulation = Modulation.QPSK,
) -> Reception | None:
    """Demodulate a capture at `RATE_HZ` around a group's centre.

    The FFT windows lie where `due_ps` puts them, whenever the burst really came: all groups share
    them, so they cannot follow any one ONU. Its delay is measured, for the ONU to correct. Only
    a burst that nobody scheduled, with no `due_ps`, is searched for. A burst does not state its
    modulation, which the grant gives.
    """
    if capture.rate_hz != RATE_HZ:
        raise ValueError(f"an OFDM burst needs {RATE_HZ:g} samples/s, not {capture.rate_hz:g}")
    samples = capture.samples
    if samples.shape[1] < frames.ofdm_symbol_count(0) * SYMBOL_SAMPLES:
        return None
    if notch:
        samples = without_ranging(samples, grid.GROUP_CENTRES_HZ[group])
    if due_ps is None:
        start = _find_training(samples, group)
    else:
        start = round((due_ps - capture.start_ps) / grid.SAMPLE_PS)
    return _read(_tones(samples, start), group, start * grid.SAMPLE_PS, modulation)


def without_ranging(samples: Samples, centre_hz: float) -> Samples:
    """Notch the ranging tones in one long FFT.

    A preamble keeps to its own band, but not to the symbol grid: cut up by the short FFT's
    windows, it would spill over the data.
    """
    count = samples.shape[1]
    size = fft.next_fast_len(count + FFT_SIZE)
    spectrum = fft.fft(samples, size)
    frequency_hz = fft.fftfreq(size, 1 / RATE_HZ)
    beyond_hz = np.abs(frequency_hz + centre_hz - grid.RANGING_CENTRE_HZ) - NOTCH_HZ
    ranging = power(spectrum[:, beyond_hz < 0]).mean()
    own = power(spectrum[:, np.abs(frequency_hz) < grid.GROUP_BANDWIDTH_HZ / 2]).mean()
    if ranging < HARMLESS_DENSITY * own:
        return samples
    spectrum *= np.sin(np.pi / 2 * np.clip(beyond_hz / NOTCH_EDGE_HZ, 0, 1), dtype=np.float32) ** 2
    return np.asarray(fft.ifft(spectrum, overwrite_x=True)[:, :count], np.complex64)


def _find_training(samples: Samples, group: int) -> int:
    training = frames.waveform_of(frames.known_tones(group, TRAINING_SYMBOLS))
    size = fft.next_fast_len(samples.shape[1] + training.shape[1])
    products = fft.fft(samples, size)[:, None] * fft.fft(training, size).conj()
    matches = power(fft.ifft(products)[..., : samples.shape[1]]).sum(axis=(0, 1))
    # Each frame of a long burst repeats the training, and the first is wanted.
    first = int(np.argmax(matches >= matches.max() / 2))
    return first + int(matches[first : first + SYMBOL_SAMPLES].argmax())


def _tones(samples: Samples, start: int) -> Tones:
    """The group's bins of every whole FFT window, each centred in its prefix."""
    first = start + PREFIX_SAMPLES // 2
    count = max((samples.shape[1] - first + PREFIX_SAMPLES) // SYMBOL_SAMPLES, 0) * (first >= 0)
    indices = first + SYMBOL_SAMPLES * np.arange(count)[:, None] + np.arange(FFT_SIZE)
    bins = fft.fft(samples.take(indices, axis=1), norm="forward", overwrite_x=True)
    early = phasor(2 * np.pi * TONE_NUMBERS * (PREFIX_SAMPLES // 2) / FFT_SIZE)
    return np.asarray(bins[..., TONE_NUMBERS] * early, np.complex64)


def _read(heard: Tones, group: int, start_ps: int, modulation: Modulation) -> Reception | None:
    """The first frame gives the length. A longer burst then pools the training of all frames."""
    first_frame = heard[:, : frames.FRAME_SYMBOLS]
    burst = equalise(first_frame, group, modulation) if heard.shape[1] > TRAINING_SYMBOLS else None
    symbol_count = None if burst is None else frames.read_length(burst.data[:, 0])
    if symbol_count is None or (count := frames.ofdm_symbol_count(symbol_count)) > heard.shape[1]:
        return None
    if count != first_frame.shape[1]:
        burst = equalise(heard[:, :count], group, modulation)
    if burst is None:
        return None
    noise_variance = max(burst.channel.noise_power / burst.channel.tone_power, 1e-9)
    # In phase noise, the burst's two ends say more about the frequency than a fitted line does.
    turns_per_symbol = float(burst.phases[-1] - burst.phases[0]) / (2 * np.pi * (count - 1))
    return Reception(
        symbols=burst.data[:, 1:].reshape(2, -1)[:, :symbol_count],
        modulation=modulation,
        delay_ps=start_ps + burst.channel.late_ps,
        offset_hz=turns_per_symbol * SECOND / grid.SYMBOL_PS,
        noise_variance=noise_variance,
        snr_db=-to_db(noise_variance),
        power_mw=2 * grid.GROUP_TONES * burst.channel.tone_power,
    )
