"""One ONU and the OLT on the emulator's own plant, without a MAC."""

import math
from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np
from numpy.typing import NDArray

from odn import OLT, Budget, OnuSpec, Optics, Plant, PlantSpec
from phy.block import Block, Samples
from phy.fibre import DELAY_PS_PER_KM
from phy.modem import BurstModem, Modulation
from phy.node import PROCESSING_LATENCY_PS, Band, Label, Listen, Transmit
from phy.units import NS
from ponemu.experiments.studies.single_shot import single_shot

MODEM = BurstModem(10e9)
_BURST_MARGIN_PS = 10 * NS
_ONU = "onu"


@dataclass(frozen=True, kw_only=True)
class Uplink:
    """By default Xu's. A signal of unit power at 10 GBd arrives with an Es/N0 of `snr_db`."""

    snr_db: float
    length_km: float = 20.0
    linewidth_hz: float = 100e3
    """Of each of the two lasers."""
    offset_hz: float = 0.0

    def propagate(self, blocks: Sequence[Block], band: Band, seed: int) -> Block:
        """What the OLT samples of blocks that start at time 0, from `_BURST_MARGIN_PS` before them.

        The seed alone sets the noise, the lasers' walks and the rotation.
        """
        olt, budget = Optics(linewidth_hz=self.linewidth_hz), Budget(launch_dbm=0.0)
        plant = Plant(PlantSpec(feeder_km=self.length_km, olt=olt, upstream=budget), seed)
        onu = OnuSpec(
            snr_db=self.snr_db, linewidth_hz=self.linewidth_hz, laser_offset_hz=self.offset_hz
        )
        plant.add_onu(_ONU, onu)
        start_ps = plant.truth(_ONU).epoch_ps + PROCESSING_LATENCY_PS
        sent = tuple(replace(block, start_ps=start_ps + block.start_ps) for block in blocks)
        due_ps = PROCESSING_LATENCY_PS + round(self.length_km * DELAY_PS_PER_KM)
        duration_ps = blocks[0].end_ps + 2 * _BURST_MARGIN_PS
        listen = Listen("bench", due_ps - _BURST_MARGIN_PS, duration_ps, (band,))
        (heard,), _ = single_shot(plant, {_ONU: [Transmit(sent, Label("bench"))], OLT: [listen]})
        return heard


def random_bits(rng: np.random.Generator, modulation: Modulation, count: int) -> NDArray[np.uint8]:
    """For `count` time slots."""
    return rng.integers(0, 2, 2 * count * modulation.bits_per_symbol, np.uint8)


def block_of(samples: Samples, centre_hz: float = 0.0) -> Block:
    return Block(0, MODEM.rate_hz, centre_hz, samples)


def our_ber(capture: Block, bits: NDArray[np.uint8]) -> float:
    """With no hints. A missed burst counts as guessed."""
    heard = MODEM.demodulate(capture)
    return 0.5 if heard is None else float(np.mean(heard.modulation.decide(heard.symbols) != bits))


def theory_ber(modulation: Modulation, snr_db: float) -> float:
    """Of Gray coding in white Gaussian noise."""
    snr = 10 ** (snr_db / 10)
    if modulation is Modulation.QPSK:
        return math.erfc(math.sqrt(snr / 2)) / 2
    x = math.sqrt(snr / 10)
    return (3 * math.erfc(x) + 2 * math.erfc(3 * x) - math.erfc(5 * x)) / 8
