"""A plain self-homodyne link in double precision, which shares no code with the plant."""

import numpy as np
from scipy.stats import unitary_group

from phy.block import Block
from phy.cdm import CdmModem

BETA2_S2_PER_KM = -21.68e-24
DELAY_S_PER_M = 4.9e-9


def random_data(rng, modulation, count):
    bits = rng.integers(0, 2, (7, 2 * count * modulation.bits_per_symbol), dtype=np.uint8)
    return np.stack([modulation.map(row) for row in bits], axis=1)


def homodyne_phase(rng, linewidth_hz, mismatch_m, rate_hz, count):
    """θ(t) − θ(t − τ) of one Wiener walk, drawn at exactly those instants."""
    times = np.arange(count) / rate_hz
    both = np.concatenate([times, times - mismatch_m * DELAY_S_PER_M])
    order = np.argsort(both)
    gaps = np.diff(both[order], prepend=both.min())
    phase = np.empty(both.size)
    phase[order] = np.cumsum(rng.normal(0, np.sqrt(2 * np.pi * linewidth_hz * gaps)))
    return phase[:count] - phase[count:]


def through_link(
    rng,
    modem: CdmModem,
    samples,
    *,
    snr_db=17.0,
    mismatch_m=0.0,
    linewidth_hz=4e6,
    length_km=0.0,
    bandwidths_hz=(),
):
    field = np.pad(samples.astype(complex), ((0, 0), (800, 800)))
    hz = np.fft.fftfreq(field.shape[1], 1 / modem.rate_hz)
    delay_s = rng.uniform(-5e-9, 5e-9)
    response = np.exp(
        -2j * np.pi * hz * delay_s - 2j * np.pi**2 * BETA2_S2_PER_KM * length_km * hz**2
    )
    for bandwidth_hz in bandwidths_hz:
        response *= 2 ** (-0.5 * (hz / bandwidth_hz) ** 2)
    field = unitary_group.rvs(2, random_state=rng) @ np.fft.ifft(np.fft.fft(field) * response)
    field *= np.exp(1j * homodyne_phase(rng, linewidth_hz, mismatch_m, modem.rate_hz, hz.size))
    received_power = np.sum(abs(field) ** 2) / np.sum(abs(samples) ** 2)
    variance = received_power / 2 * modem.rate_hz / modem.chip_rate_hz / 10 ** (snr_db / 10)
    field += rng.normal(0, np.sqrt(variance / 2), (*field.shape, 2)) @ [1, 1j]
    return Block(0, modem.rate_hz, 0.0, (1e-2 * field).astype(np.complex64))


def channel_bers(modulation, received, sent):
    """Indexed [polarisation, code − 1]."""
    wrong = [
        modulation.decide(received[:, code]) != modulation.decide(sent[:, code])
        for code in range(7)
    ]
    return np.reshape(wrong, (7, -1, 2, modulation.bits_per_symbol)).mean(axis=(1, 3)).T


def channel_evms_pct(received, sent):
    return 100 * np.sqrt(np.mean(abs(received - sent) ** 2, axis=2))
