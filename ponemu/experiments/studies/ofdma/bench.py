"""The paper's upstream without its protocol: ONUs send one block each, and the OLT listens once."""

from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from odn import OLT, Budget, OnuSpec, Optics, Plant, PlantSpec
from phy.block import Block
from phy.fibre import DELAY_PS_PER_KM
from phy.node import Action, Band, Label, Listen, Transmit
from phy.ofdma import PREAMBLE_RATE_HZ, RANGING_CENTRE_HZ, preamble_waveform
from phy.ofdma.grid import GROUP_BANDWIDTH_HZ
from phy.ofdma.preamble import EQUAL_DENSITY_DB
from phy.units import MS, amplitude_of
from ponemu.experiments.studies.single_shot import single_shot

SNR_DB = 15.0
LINEWIDTH_HZ = 10e3
FEEDER_KM = 28.2

_ORIGIN_PS = 1 * MS
_PLANT = PlantSpec(
    feeder_km=FEEDER_KM,
    olt=Optics(linewidth_hz=LINEWIDTH_HZ),
    upstream=Budget(launch_dbm=0.0, reference_baud_hz=GROUP_BANDWIDTH_HZ),
)


def preamble(code: int, start_ps: int, density_db: float) -> Block:
    """Return a ranging preamble whose power per tone is `density_db` relative to the data's."""
    block = Block(start_ps, PREAMBLE_RATE_HZ, RANGING_CENTRE_HZ, preamble_waveform(code))
    return block.scaled(amplitude_of(density_db + EQUAL_DENSITY_DB))


def receive_upstream(
    blocks: Sequence[Block], bands: Sequence[Band], duration_ps: int, rng: np.random.Generator
) -> tuple[tuple[Block, ...], list[int]]:
    """Send each block from its own ONU, and return the OLT's capture and the true arrivals.

    All times count from the capture's start. A block's own is when it should arrive, walk-off
    aside. At unit power a group of data tones has an Es/N0 of `SNR_DB`.
    """
    plant = Plant(_PLANT, int(rng.integers(2**62)))
    actions: dict[str, list[Action]] = {OLT: [Listen("all", _ORIGIN_PS, duration_ps, tuple(bands))]}
    names = [f"onu-{index}" for index in range(len(blocks))]
    for name, block in zip(names, blocks, strict=True):
        plant.add_onu(name, OnuSpec(snr_db=SNR_DB, linewidth_hz=LINEWIDTH_HZ))
        origin_ps = plant.truth(name).epoch_ps + _ORIGIN_PS - round(FEEDER_KM * DELAY_PS_PER_KM)
        sent = replace(block, start_ps=origin_ps + block.start_ps)
        actions[name] = [Transmit((sent,), Label("bench"))]

    captured, arrivals = single_shot(plant, actions)
    arrivals_ps = {arrival.node: arrival.arrival_ps - _ORIGIN_PS for arrival in arrivals}
    heard = tuple(replace(one, start_ps=one.start_ps - _ORIGIN_PS) for one in captured)
    return heard, [arrivals_ps[name] for name in names]
