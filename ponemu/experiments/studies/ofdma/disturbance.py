"""What joining ONUs and mistimed ones do to the data of the others."""

import math
from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np

from phy.block import Block, Samples
from phy.dsp import power
from phy.fibre import walk_off_ps
from phy.modem import Modulation
from phy.node import Band
from phy.ofdma import GROUP_CENTRES_HZ, RATE_HZ, burst_duration_ps, burst_waveform, receive_burst
from phy.ofdma.grid import SYMBOL_PS
from phy.units import NS, amplitude_of
from ponemu.experiments.studies import Estimate, Quantity, Results, Row, Study, mean
from ponemu.experiments.studies.ofdma.bench import FEEDER_KM, SNR_DB, preamble, receive_upstream

SYMBOLS = 2496
"""The number of symbols that makes a burst as long as a preamble."""

DUE_PS = 2 * SYMBOL_PS
LATE_GROUP, ITS_NEIGHBOUR = 2, 3
BESIDE_RANGING = (1, 2)
NOISE_EVM_PCT = 100 * amplitude_of(-SNR_DB)

RANGING = Quantity("EVM beside the ranging tones (%)", against="ONUs ranging at equal density")
MISTIMING = Quantity("EVM with one ONU mistimed (%)", against="Its timing error (ns)")


@dataclass(frozen=True)
class EvmPoint:
    """A batch of data bursts, beside ranging ONUs or with one ONU mistimed."""

    bursts: int
    ranging_onus: int = 0
    late_ps: int | None = None
    """The timing error of the mistimed ONU, or None if the point is about ranging."""


def plan(quick: bool) -> list[EvmPoint]:
    """List the numbers of ranging ONUs, and the timing errors."""
    if quick:
        return [EvmPoint(2), EvmPoint(2, ranging_onus=16), EvmPoint(2, late_ps=2000)]
    lates_ps = (-3000, -2000, -1200, -800, -400, 0, 400, 800, 1200, 2000, 3000)
    return [
        *(EvmPoint(40, ranging_onus=onus) for onus in (0, 1, 4, 8, 16, 32)),
        *(EvmPoint(10, late_ps=late_ps) for late_ps in lates_ps),
    ]


def measure(point: EvmPoint, rng: np.random.Generator) -> dict[tuple[int, bool], list[float]]:
    """Return each burst's EVM, by group and by whether the ranging tones are notched."""
    groups = BESIDE_RANGING if point.late_ps is None else (LATE_GROUP, ITS_NEIGHBOUR)
    bands = [Band(GROUP_CENTRES_HZ[group], RATE_HZ) for group in groups]
    evms: dict[tuple[int, bool], list[float]] = {(g, n): [] for g in groups for n in (False, True)}
    for _ in range(point.bursts):
        sent = [
            Modulation.QPSK.map(bits)
            for bits in rng.integers(2, size=(4, 4 * SYMBOLS), dtype=np.uint8)
        ]
        blocks = [_burst(symbols, group, point) for group, symbols in enumerate(sent)]
        blocks += [
            preamble(code, DUE_PS + int(rng.integers(-SYMBOL_PS, SYMBOL_PS)), density_db=0.0)
            for code in range(point.ranging_onus)
        ]
        captures, _ = receive_upstream(blocks, bands, burst_duration_ps(SYMBOLS) + 2 * DUE_PS, rng)
        for group, notch in evms:
            reception = receive_burst(captures[groups.index(group)], group, DUE_PS, notch=notch)
            heard = 0 if reception is None else reception.symbols  # a lost burst counts as 100 %
            evms[group, notch].append(100 * math.sqrt(power(heard - sent[group]).mean()))
    return evms


def _burst(symbols: Samples, group: int, point: EvmPoint) -> Block:
    centre_hz = GROUP_CENTRES_HZ[group]
    late_ps = (point.late_ps or 0) if group == LATE_GROUP else 0
    start_ps = DUE_PS + late_ps - round(walk_off_ps(FEEDER_KM, centre_hz))
    return Block(start_ps, RATE_HZ, centre_hz, burst_waveform(symbols, group))


def tabulate(results: Results[EvmPoint, dict[tuple[int, bool], list[float]]]) -> Iterator[Row]:
    """Yield the EVM beside the ranging tones, and with one ONU mistimed."""

    def evm(point: EvmPoint, *groups: int, notch: bool = True) -> Estimate | None:
        return mean([batch[group, notch] for batch in results[point] for group in groups])

    for point in results:
        if point.late_ps is None:
            yield Row(
                RANGING,
                point.ranging_onus,
                paper_method=evm(point, *BESIDE_RANGING, notch=False),
                ours=evm(point, *BESIDE_RANGING),
                bound=NOISE_EVM_PCT,
            )
        else:
            for case, group in (("its own", LATE_GROUP), ("its neighbour's", ITS_NEIGHBOUR)):
                yield Row(MISTIMING, point.late_ps / NS, case=case, ours=evm(point, group))


STUDY = Study(
    name="ofdma-disturbance",
    title="OFDMA: what ranging and mistiming do to the data",
    method="""
Four ONUs send QPSK at an Es/N0 of 15 dB with 10 kHz lasers. First, others send preambles as dense
as the data, off the symbol grid and covering the whole burst, and the EVM is that of the two groups
beside the ranging tones. The paper's receiver goes straight to the 256-point FFT; ours first
notches the ranging tones in a long one. The bound is the noise alone. Second, one of the four is
early or late, while the FFT windows stay where they are.
""",
    plan=plan,
    measure=measure,
    tabulate=tabulate,
)
