"""The OFDM equaliser: a 2 × 2 tap for each tone, and a common phase for each symbol.

The taps come from the training, and the phases from the pilots.
"""

import math
from dataclasses import dataclass

import numpy as np
from numpy.typing import NDArray
from scipy import fft

from phy.dsp import Reals, phasor, power, turns_phasor
from phy.modem import Modulation
from phy.ofdma import frames
from phy.ofdma.frames import DATA_TONES, PILOT_TONES, TONE_NUMBERS, Tones, is_training
from phy.ofdma.grid import FFT_SIZE, SAMPLE_PS

LEAST_SNR = 0.25
"""The SNR below which the training is taken to be absent. Noise alone fits it at about 0.03."""

_TONE_RADIANS = (2 * np.pi / FFT_SIZE * TONE_NUMBERS).astype(np.float32)
_TILT = _TONE_RADIANS - _TONE_RADIANS.mean()


@dataclass(frozen=True)
class ChannelEstimate:
    """The channel of one group of tones, as its training symbols show it."""

    taps: NDArray[np.complex64]
    """A Jones matrix for each tone."""
    late_ps: float
    """The delay that the taps' phase slope shows, within half an FFT window either way."""
    tone_power: float
    noise_power: float
    """The power that the taps do not explain: noise, and interference between tones and symbols."""


@dataclass(frozen=True)
class EqualisedTones:
    """An equalised OFDM burst, with the channel and phases that were removed from it."""

    data: Tones
    """The data tones of the data symbols, unscrambled."""
    channel: ChannelEstimate
    phases: Reals
    """The common phase that was taken off each symbol, training included."""


def equalise(
    heard: Tones, group: int, modulation: Modulation = Modulation.QPSK
) -> EqualisedTones | None:
    """Equalise a burst's tones. Return None unless the group's training is there."""
    known, training = frames.known_tones(group, heard.shape[1]), is_training(heard.shape[1])
    channel = _estimate_channel(heard[:, training], known[:, training])
    if channel is None:
        return None
    inverse = np.linalg.inv(channel.taps).transpose(1, 2, 0)[:, :, None]
    tones = inverse[:, 0] * heard[0] + inverse[:, 1] * heard[1]
    phases = _common_phases(tones, known, modulation)
    tones *= turns_phasor(-phases / (2 * np.pi))[:, None]
    data = tones[:, ~training][..., DATA_TONES] / frames.scrambler(known)
    return EqualisedTones(data, channel, phases)


def _estimate_channel(heard: Tones, sent: Tones) -> ChannelEstimate | None:
    """Fit exp(−jωτ)·(J₀ + J₁ω) to training symbols, each of which has a phase of its own.

    A fibre is that smooth over 1 GHz. Taps fitted tone by tone would add a fifth to the noise.
    """
    responses = fft.ifft(heard[:, None] * sent.conj(), FFT_SIZE)
    peak = int(power(responses).sum(axis=(0, 1, 2)).argmax())
    late_samples = math.remainder(peak, FFT_SIZE)
    by_symbol = responses[..., peak].reshape(4, -1)
    phases = np.angle(np.linalg.svd(by_symbol, full_matrices=False).Vh[0])
    steady = heard * phasor(-phases)[:, None]

    regressors = np.concatenate([sent, sent * _TILT]).reshape(4, -1)
    solver = regressors.conj().T @ np.linalg.inv(regressors @ regressors.conj().T)
    for _ in range(2):  # the tilt of the first fit is the delay that is left for the second
        delay = phasor(-late_samples * _TONE_RADIANS)
        aligned = (steady * delay.conj()).reshape(2, -1)
        fit = aligned @ solver
        flat, tilt = fit[:, :2], fit[:, 2:]
        tone_power = float(power(flat).sum()) / 2
        late_samples -= float(np.vdot(flat, tilt).imag) / (2 * tone_power + 1e-30)

    noise_power = float(power(aligned - fit @ regressors).mean())
    if not tone_power > LEAST_SNR * noise_power or abs(np.linalg.det(flat)) < tone_power / 10:
        return None
    taps = (flat + tilt * _TILT[:, None, None]) * delay[:, None, None]
    return ChannelEstimate(taps, late_samples * SAMPLE_PS, tone_power, noise_power)


def _common_phases(equalised: Tones, known: Tones, modulation: Modulation) -> Reals:
    """Each symbol's unwrapped phase: roughly from its pilots, then from decisions on every tone."""
    training = is_training(equalised.shape[1])
    matches = (equalised * known.conj()).sum(axis=0)
    pilots = np.where(training, matches.mean(axis=1), matches[:, PILOT_TONES].mean(axis=1))
    # Neighbours steady a symbol's few pilots, once the turn from one to the next is allowed for.
    turn = np.exp(1j * np.angle(np.vdot(pilots[:-1], pilots[1:])))
    rough = np.angle(np.convolve(pilots, [turn.conjugate(), 1.5, turn], "same"))

    turned = equalised * phasor(-rough)[:, None]
    decided = (np.sign(turned.real) + 1j * np.sign(turned.imag)) * math.sqrt(0.5)
    if modulation is not Modulation.QPSK:  # the first data symbol, the length, is always QPSK
        data = np.s_[:, frames.TRAINING_SYMBOLS + 1 :]
        decided[data] = modulation.nearest(turned[data])
    decided[:, training] = known[:, training]
    decided[..., PILOT_TONES] = known[..., PILOT_TONES]
    phases: Reals = np.unwrap(rough + np.angle((turned * decided.conj()).sum(axis=(0, 2))))
    return phases
