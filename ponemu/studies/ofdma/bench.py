"""The paper's upstream without its protocol: ONUs send one block each, and the OLT listens once."""

from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from odn import OLT, Budget, OnuSpec, Optics, Plant, PlantSpec
from phy.block import Block
from phy.fibre import DELAY_PS_PER_KM
from phy.node import Band, Capture, Label, Listen, Transmit
from phy.ofdma import PREAMBLE_RATE_HZ, RANGING_CENTRE_HZ, preamble_waveform
from phy.ofdma.grid import GROUP_BANDWIDTH_HZ
from phy.ofdma.preamble import EQUAL_DENSITY_DB
from phy.units import MS, amplitude_of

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
    """At this power per tone, relative to the data's."""
    block = Block(start_ps, PREAMBLE_RATE_HZ, RANGING_CENTRE_HZ, preamble_waveform(code))
    return block.scaled(amplitude_of(density_db + EQUAL_DENSITY_DB))


def overhear(
    blocks: Sequence[Block], bands: Sequence[Band], duration_ps: int, rng: np.random.Generator
) -> tuple[tuple[Block, ...], list[int]]:
    """What the OLT hears of one ONU for each block, and when each block truly arrived.

    All times count from the capture's start. A block's own is when it should arrive, walk-off
    aside. At unit power a group of data tones has an Es/N0 of `SNR_DB`.
    """
    plant = Plant(_PLANT, int(rng.integers(2**62)))
    senders = {f"onu-{index}": block for index, block in enumerate(blocks)}
    for name in senders:
        plant.add_onu(name, OnuSpec(snr_db=SNR_DB, linewidth_hz=LINEWIDTH_HZ))
    for name in plant.nodes:
        plant.set_power(name, True)

    arrivals_ps = {}
    for step in plant.next_steps(0):
        if step.node == OLT:
            plant.apply(step, [Listen("all", _ORIGIN_PS, duration_ps, tuple(bands))])
            continue
        block = senders[step.node]
        start_ps = step.now_ps + _ORIGIN_PS + block.start_ps - round(FEEDER_KM * DELAY_PS_PER_KM)
        transmit = Transmit((replace(block, start_ps=start_ps),), Label("bench"))
        (arrival,) = plant.apply(step, [transmit])
        arrivals_ps[step.node] = arrival.arrival_ps - _ORIGIN_PS

    (step,) = plant.next_steps(_ORIGIN_PS + duration_ps + MS)
    (capture,) = (one for one in step.inputs if isinstance(one, Capture))
    heard = tuple(replace(one, start_ps=one.start_ps - _ORIGIN_PS) for one in capture.blocks)
    return heard, [arrivals_ps[name] for name in senders]
