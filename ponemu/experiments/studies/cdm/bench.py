"""The OLT and one ONU on the emulator's own plant, without a MAC."""

import math
from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np
from numpy.typing import NDArray

from odn import OLT, Budget, OnuSpec, Optics, Plant, PlantSpec
from phy.block import Block, Samples
from phy.budget import path_loss_db
from phy.cdm import LEAF_CODES, CdmModem, Channels, Multiplex, PhaseRecovery, recover
from phy.cdm.equaliser import EqualisedChips
from phy.dsp import Complexes, Reals, power
from phy.fibre import DELAY_PS_PER_KM
from phy.modem import Modulation
from phy.node import PROCESSING_LATENCY_PS, Band, Label, Listen, Transmit
from phy.units import amplitude_of
from ponemu.experiments.studies import Estimate, proportion
from ponemu.experiments.studies.single_shot import single_shot
from ponemu.scenario import cdm

FEC_LIMIT = 3.8e-3
OPERATING_DBM = -17.0
"""The power that an ONU receives in the paper's full system."""

METHODS: tuple[PhaseRecovery, ...] = ("pilot", "iterative")
"""The phase recoveries that are compared: the paper's, and then ours."""

_ONU = "leaf"
_SHOWN_SYMBOLS = 3000


@dataclass(frozen=True, kw_only=True)
class CdmLink:
    """A code-division downstream link, by default the paper's full system.

    The paper does not give that system's path mismatch.
    """

    chip_rate_hz: float = 35e9
    length_km: float = 10.0
    is_band_limited: bool = True
    linewidth_hz: float = cdm.OLT_LINEWIDTH_KHZ * 1e3
    mismatch_m: float = 1.0
    lo_power_dbm: float = cdm.LO_POWER_DBM
    received_dbm: float = OPERATING_DBM
    snr_db: float | None = None
    """The Es/N0 at the ONU. If given, it sets the noise in place of `received_dbm`."""

    def propagate(self, samples: Samples, rate_hz: float, rng: np.random.Generator) -> Block:
        """Send a unit-power signal, and return what the ONU samples from the instant it arrives."""
        launch_dbm = self.received_dbm + path_loss_db(self.length_km, split=1)
        plant = self._plant(launch_dbm, int(rng.integers(2**63)))
        sent = Block(PROCESSING_LATENCY_PS, rate_hz, 0.0, samples).scaled(amplitude_of(launch_dbm))
        due_ps = sent.start_ps + round(self.length_km * DELAY_PS_PER_KM)
        listen = Listen(
            "payload", due_ps + plant.truth(_ONU).epoch_ps, sent.duration_ps, (Band(0.0, rate_hz),)
        )
        transmit = Transmit((sent,), Label("payload"))
        (heard,), _ = single_shot(plant, {OLT: [transmit], _ONU: [listen]})
        return heard

    def _plant(self, launch_dbm: float, seed: int) -> Plant:
        olt_hz, onu_hz = cdm.OLT_BANDWIDTH_GHZ * 1e9, cdm.ONU_BANDWIDTH_GHZ * 1e9
        olt = Optics(
            linewidth_hz=self.linewidth_hz, tx_bandwidth_hz=olt_hz if self.is_band_limited else None
        )
        budget = Budget(
            launch_dbm=launch_dbm,
            reference_baud_hz=self.chip_rate_hz,
            sensitivity_dbm=cdm.ONU_SENSITIVITY_DBM,
        )
        onu = OnuSpec(
            snr_db=self.snr_db,
            rx_bandwidth_hz=onu_hz if self.is_band_limited else None,
            lo_mismatch_m=self.mismatch_m,
            lo_power_dbm=self.lo_power_dbm,
        )
        spec = PlantSpec(feeder_km=self.length_km, split=1, olt=olt, downstream=budget)
        plant = Plant(spec, seed)
        plant.add_onu(_ONU, onu)
        return plant


@dataclass(frozen=True, eq=False)
class ChannelErrors:
    """The errors of each data channel, indexed [polarisation, code − 1]."""

    bits: int
    bit_errors: NDArray[np.int64]
    evm_pct: Reals
    worst_symbols: Complexes
    """Some symbols of the channel with the highest EVM, to be drawn."""

    @classmethod
    def of(cls, received: Channels, sent: Channels) -> "ChannelErrors":
        """Count the bit errors and the EVM of received 16QAM symbols against those sent."""
        qam, (_, codes, count) = Modulation.QAM16, sent.shape
        wrong = [qam.decide(received[:, k]) != qam.decide(sent[:, k]) for k in range(codes)]
        bit_errors = np.reshape(wrong, (codes, count, 2, -1)).sum(axis=(1, 3)).T
        evm_pct = 100 * np.sqrt(power(received - sent).mean(axis=2, dtype=np.float64))
        worst = received[np.unravel_index(evm_pct.argmax(), evm_pct.shape)][:_SHOWN_SYMBOLS]
        return cls(count * qam.bits_per_symbol, bit_errors, evm_pct, worst.copy())


def random_data(rng: np.random.Generator, count: int, codes: int = len(LEAF_CODES)) -> Channels:
    """Draw `count` random 16QAM symbols for each code and polarisation."""
    bits = rng.integers(0, 2, (codes, 2 * count * Modulation.QAM16.bits_per_symbol), np.uint8)
    return np.stack([Modulation.QAM16.map(row) for row in bits], axis=1)


def receive_payload(
    link: CdmLink, multiplex: Multiplex, count: int, rng: np.random.Generator
) -> tuple[EqualisedChips, Channels]:
    """Send `count` random symbols on each channel, and return the equalised chips and the data."""
    modem, data = CdmModem(link.chip_rate_hz), random_data(rng, count)
    capture = link.propagate(modem.modulate(data, multiplex), modem.rate_hz, rng)
    payload = modem.equalise(capture, count, link.length_km)
    if payload is None:
        raise RuntimeError("the leaf did not find the burst")
    return payload, data


def send_payload(
    link: CdmLink,
    multiplex: Multiplex,
    count: int,
    methods: Sequence[PhaseRecovery],
    rng: np.random.Generator,
) -> dict[str, ChannelErrors]:
    """Send `count` random symbols on each channel, and give the one capture to every method."""
    payload, data = receive_payload(link, multiplex, count, rng)
    return {
        method: ChannelErrors.of(recover(payload, multiplex, method), data) for method in methods
    }


def worst_ber(scores: Sequence[ChannelErrors]) -> Estimate:
    """Return the BER of the channel with the most errors over all these payloads."""
    errors = np.sum([score.bit_errors for score in scores], axis=0)
    estimate = proportion(errors.max(), sum(score.bits for score in scores))
    assert estimate is not None
    return estimate


def limit_crossing(settings: Sequence[float], bers: Sequence[Estimate]) -> Estimate | None:
    """Return the setting at which the BER first crosses the FEC limit, interpolated in log BER."""

    def crossing(values: Sequence[float]) -> float | None:
        excess = [math.log(max(value, 1e-12) / FEC_LIMIT) for value in values]
        for index in range(len(excess) - 1):
            if (excess[index] > 0) != (excess[index + 1] > 0):
                share = excess[index] / (excess[index] - excess[index + 1])
                return settings[index] + share * (settings[index + 1] - settings[index])
        return None

    value = crossing([ber.value for ber in bers])
    if value is None:
        return None
    first, second = (
        crossing([ber.interval[end] for ber in bers if ber.interval]) for end in (0, 1)
    )
    if first is None or second is None:
        return Estimate(value, bers[0].trials)
    return Estimate(value, bers[0].trials, (min(first, second), max(first, second)))
