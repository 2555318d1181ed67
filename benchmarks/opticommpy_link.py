"""The benchmark's link, put together from OptiCommPy's public functions at two samples a symbol."""

import itertools
import math
from typing import Any

import numpy as np
from optic.comm.modulation import demodulateGray, modulateGray
from optic.dsp import carrierRecovery, core, equalization
from optic.models import channels, devices
from optic.utils import parameters

from benchmarks.peer_set_ups import PeerSetUp
from phy.fibre import DISPERSION_PS_PER_NM_KM, LOSS_DB_PER_KM
from phy.modem import Modulation
from phy.modem.burst.framing import PREAMBLE_SYMBOLS, ROW
from phy.modem.pulse import ROLL_OFF
from ponemu.experiments.studies.modem.bench import Uplink


def settings(**values: Any) -> Any:
    bag = parameters()
    vars(bag).update(values)
    return bag


class PeerLink:
    """Arrays have OptiCommPy's shape, (n, 2). Bits have one row for each polarisation."""

    def __init__(self, modulation: Modulation, link: Uplink, baud_hz: float) -> None:
        self._link, self._baud_hz, self._rate_hz = link, baud_hz, 2 * baud_hz
        self._order = 2**modulation.bits_per_symbol
        self._rms = math.sqrt(2 * (self._order - 1) / 3)
        pulse = settings(pulseType="rrc", SpS=2, nFilterTaps=1024, rollOff=ROLL_OFF)
        self._pulse = core.pulseShape(pulse)
        self._fibre = {
            "L": link.length_km,
            "D": DISPERSION_PS_PER_NM_KM,
            "Fc": 193.1e12,
            "Fs": self._rate_hz,
        }

    def send(self, bits: Any, seed: int) -> Any:
        link, rate_hz = self._link, self._rate_hz
        shaped = core.firFilter(self._pulse, core.upsample(self.symbols(bits), 2))
        field = channels.linearFiberChannel(
            0.02 * core.pnorm(shaped), settings(alpha=LOSS_DB_PER_KM, **self._fibre)
        )
        walk_rad = core.phaseNoise(link.linewidth_hz, len(field), 1 / rate_hz, 3 * seed)
        noise = settings(snr=link.snr_db, Fs=rate_hz, B=self._baud_hz, seed=3 * seed + 1)
        field = channels.awgn(field * np.exp(1j * walk_rad)[:, None], noise)
        laser = settings(
            P=10,
            lw=link.linewidth_hz,
            freqShift=link.offset_hz,
            Fs=rate_hz,
            Ns=len(field),
            seed=3 * seed + 2,
        )
        optics, diodes = settings(Fs=rate_hz, polRotation=0.5), settings(Fs=rate_hz, ideal=True)
        return devices.pdmCoherentReceiver(field, devices.basicLaserModel(laser), optics, diodes)

    def receive(self, capture: Any, set_up: PeerSetUp, sent: Any) -> Any:
        """Of `sent`, an aided set-up reads the preamble and the pilots, and a blind one none."""
        count = len(capture) // 2
        pilots = np.r_[:PREAMBLE_SYMBOLS, PREAMBLE_SYMBOLS:count:ROW]
        known = np.zeros_like(sent)
        if set_up.is_aided:
            known[pilots] = sent[pilots]
        dispersion = settings(Rs=self._baud_hz, NfilterCoeffs=65, Nfft=4096, **self._fibre)
        signal = core.pnorm(equalization.edc(core.firFilter(self._pulse, capture), dispersion))
        signal = np.roll(signal, -1, axis=0)  # it is told the timing: its filters delay by a sample
        if set_up.needs_carrier_first:
            offset_hz = np.mean(carrierRecovery.fourthPowerFOE(signal[::2], self._baud_hz, 4)[1])
            turns = offset_hz / self._rate_hz * np.arange(2 * count)
            signal *= np.exp(-2j * np.pi * turns)[:, None]
        equaliser = settings(
            domain=set_up.domain,
            alg=list(set_up.algorithms),
            mu=list(set_up.steps),
            L=set_up.stage_lengths(count),
            numIter=set_up.passes,
            nTaps=set_up.taps,
            SpS=2,
            M=self._order,
            constType="qam",
            prgsBar=False,
        )
        symbols = equalization.mimoAdaptEqualizer(signal, equaliser, known)
        phase = settings(
            alg=set_up.recovery,
            M=self._order,
            N=set_up.window,
            B=set_up.test_phases,
            Kv=set_up.loop_gain,
            Ts=1 / self._baud_hz,
            pilotInd=pilots,
            runFOE=not set_up.needs_carrier_first,
        )
        return carrierRecovery.cpr(symbols, phase, known)

    def decide(self, symbols: Any) -> Any:
        return np.array([demodulateGray(self._rms * one, self._order, "qam") for one in symbols.T])

    def ber(self, symbols: Any, sent: Any) -> float:
        """In its favour: once converged, and with the true order, delay, quadrant and gain."""
        settled = slice(len(symbols) // 4, len(symbols) - 256)
        candidates = [
            np.roll(symbols[:, output], lag)[settled]
            for output, lag in itertools.product(range(2), range(-4, 5))
        ]
        aligned = []
        for wanted in sent[settled].T:
            gains = np.array(candidates) @ wanted.conj() / np.vdot(wanted, wanted)
            best = int(np.abs(gains).argmax())
            quadrant = 1j ** round(np.angle(gains[best]) / (np.pi / 2))
            aligned.append(candidates[best] / (quadrant * abs(gains[best])))
        return float(np.mean(self.decide(np.transpose(aligned)) != self.decide(sent[settled])))

    def symbols(self, bits: Any) -> Any:
        return np.stack([modulateGray(row, self._order, "qam") for row in bits], 1) / self._rms
