"""One ONU and the OLT on the emulator's own plant, without a MAC."""

from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np
from numpy.typing import NDArray

from odn import OLT, Budget, OnuSpec, Optics, Plant, PlantSpec
from phy.block import Block, Samples
from phy.dsp import Reals
from phy.fibre import DELAY_PS_PER_KM
from phy.modem import BurstModem, Modulation
from phy.node import PROCESSING_LATENCY_PS, Band, Label, Listen, Transmit
from phy.units import NS
from ponemu.experiments.studies.single_shot import single_shot

MODEM = BurstModem(10e9)
BURST_MARGIN_PS = 10 * NS
_ONU = "onu"


@dataclass(frozen=True, kw_only=True)
class Uplink:
    """An upstream link, by default that of Xu's paper.

    A signal of unit power at 10 GBd arrives with an Es/N0 of `snr_db`.
    """

    snr_db: float
    length_km: float = 20.0
    linewidth_hz: float = 100e3
    """The linewidth of each of the two lasers."""
    offset_hz: float = 0.0

    def propagate(self, blocks: Sequence[Block], band: Band, seed: int) -> Block:
        """Send blocks that start at time 0, and return what the OLT samples, with 10 ns around.

        The seed alone sets the noise, the phase noise and the polarisation rotation.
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
        duration_ps = blocks[0].end_ps + 2 * BURST_MARGIN_PS
        listen = Listen("bench", due_ps - BURST_MARGIN_PS, duration_ps, (band,))
        (heard,), _ = single_shot(plant, {_ONU: [Transmit(sent, Label("bench"))], OLT: [listen]})
        return heard


def random_bits(rng: np.random.Generator, modulation: Modulation, count: int) -> NDArray[np.uint8]:
    """Draw the bits for `count` symbols on both polarisations."""
    return rng.integers(0, 2, 2 * count * modulation.bits_per_symbol, np.uint8)


def block_of(samples: Samples, centre_hz: float = 0.0) -> Block:
    """Wrap the modem's samples in a block that starts at time 0."""
    return Block(0, MODEM.rate_hz, centre_hz, samples)


def polarisation_bers(symbols: Samples, sent: Samples, modulation: Modulation) -> Reals:
    """Return the BER on X and on Y."""
    wrong = modulation.decide(symbols) != modulation.decide(sent)
    bers: Reals = wrong.reshape(-1, 2, modulation.bits_per_symbol).mean(axis=(0, 2))
    return bers


def our_bers(capture: Block, bits: NDArray[np.uint8]) -> Reals:
    """Return our receiver's BER on X and on Y, given no hints. A missed burst counts as 0.5."""
    heard = MODEM.demodulate(capture)
    if heard is None:
        return np.full(2, 0.5)
    return polarisation_bers(heard.symbols, heard.modulation.map(bits), heard.modulation)
