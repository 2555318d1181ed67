"""The paper's Fig. 10: the BER of 16QAM against each impairment, with and without compensation."""

import math
from collections.abc import Iterator
from dataclasses import dataclass, replace

import numpy as np
from matplotlib.figure import Figure

from phy.block import Block
from phy.dsp import Complexes
from phy.iq import compensate_receiver, precompensate
from phy.iq.model import IDEAL_IQ, DualIq
from phy.modem import BurstModem, Modulation
from phy.units import from_db
from ponemu.experiments.figures import COLOURS, draw_constellation
from ponemu.experiments.studies import Estimate, Quantity, Results, Row, Study, proportion
from ponemu.experiments.studies.iq import bench
from ponemu.experiments.studies.iq.bench import (
    BAUD_HZ,
    CENTRES_HZ,
    REFERENCE,
    SUBCARRIERS,
    IqLink,
    random_link,
)
from ponemu.experiments.studies.iq.presets import IMPAIRMENTS, Impairment

OSNR_DB = 22.0
SHOWN_SYMBOLS = 3000
QAM = Modulation.QAM16


@dataclass(frozen=True)
class BerPoint:
    """One value of one impairment, on the inner or the outer subcarrier."""

    impairment: Impairment
    preset: float
    subcarrier: str
    bursts: int
    symbols: int


@dataclass(frozen=True, eq=False)
class BurstErrors:
    """The bit errors of one burst."""

    bits: int
    bit_errors: int
    symbols: Complexes
    """Some of the demodulated symbols, to be drawn."""


ErrorsByMethod = dict[str, list[BurstErrors]]
"""Each burst's errors, by compensation: "none", "paper_method" and "ours"."""


def plan(quick: bool) -> list[BerPoint]:
    """List the values of each impairment, on each subcarrier."""
    return [
        BerPoint(impairment, preset, subcarrier, *((1, 3000) if quick else (3, 12_000)))
        for impairment in IMPAIRMENTS
        for subcarrier in SUBCARRIERS
        for preset in (impairment.settings(3)[1:] if quick else impairment.settings(7))
    ]


def measure(point: BerPoint, rng: np.random.Generator) -> ErrorsByMethod:
    """Count the errors of bursts that are each calibrated afresh, from three blocks at one ONU."""
    tx_iq, rx_iq = point.impairment.both_ends(point.preset)
    outcome: ErrorsByMethod = {"none": [], "paper_method": [], "ours": []}
    for _ in range(point.bursts):
        link = replace(
            random_link(rng, tx_iq, rx_iq, SUBCARRIERS[point.subcarrier]), osnr_db=OSNR_DB
        )
        godard, ours = link.measure_tfit(rng)
        assert godard.rx is not None
        assert ours.rx is not None
        # The paper compensates a transmitter's skew and imbalance, and no quadrature error.
        x, y = (replace(one, phase_deg=0.0) for one in godard.tx.iq)
        outcome["none"].append(send(link, IDEAL_IQ, IDEAL_IQ, point.symbols, rng))
        outcome["paper_method"].append(send(link, (x, y), godard.rx.iq, point.symbols, rng))
        outcome["ours"].append(send(link, ours.tx.iq, ours.rx.iq, point.symbols, rng))
    return outcome


def send(
    link: IqLink, assumed_tx: DualIq, assumed_rx: DualIq, count: int, rng: np.random.Generator
) -> BurstErrors:
    """Send data on all four subcarriers, and count the errors on the link's own.

    A burst that is missed counts as half wrong.
    """
    modem = BurstModem(BAUD_HZ)
    data = rng.integers(0, 2, (2, 2 * count * QAM.bits_per_symbol), np.uint8)
    wanted, other = (modem.modulate(QAM.map(bits), QAM) for bits in data)
    # The others' frames are out of step, or an image would share the wanted burst's pilots.
    blocks = [
        Block(0, modem.rate_hz, hz, np.roll(other, int(rng.integers(1000, count - 1000)), axis=1))
        for hz in CENTRES_HZ
        if hz != link.centre_hz
    ]
    blocks.append(Block(0, modem.rate_hz, link.centre_hz, wanted))
    (capture,) = compensate_receiver(
        [link.propagate(precompensate(blocks, assumed_tx), rng)], assumed_rx
    )
    heard = modem.demodulate(capture, length_km=bench.LENGTH_KM, offset_hz=link.offset_hz)
    bits = data[0]
    if heard is None or heard.symbols.shape[1] != count:
        return BurstErrors(bits.size, bits.size // 2, np.empty(0, np.complex64))
    wrong = int(np.count_nonzero(QAM.decide(heard.symbols) != bits))
    return BurstErrors(bits.size, wrong, heard.symbols[0, :SHOWN_SYMBOLS].copy())


def ber(scores: list[BurstErrors]) -> Estimate | None:
    """Return the BER over all these bursts."""
    bits = sum(score.bits for score in scores)
    return proportion(sum(score.bit_errors for score in scores), bits)


def tabulate(results: Results[BerPoint, ErrorsByMethod]) -> Iterator[Row]:
    """Yield the BER without compensation, and with each method's."""
    ideal = 3 / 8 * math.erfc(math.sqrt(from_db(bench.snr_db_at(OSNR_DB)) / 10))
    for point, (outcome,) in results.items():
        swept = point.impairment
        quantity = Quantity(f"BER against {swept.name}", f"{swept.name} ({swept.unit})", log=True)
        case = f"{point.subcarrier}, uncompensated"
        yield Row(quantity, point.preset, case=case, ours=ber(outcome["none"]))
        yield Row(
            quantity,
            point.preset,
            case=f"{point.subcarrier}, compensated",
            paper_method=ber(outcome["paper_method"]),
            ours=ber(outcome["ours"]),
            bound=ideal if point.subcarrier == "outer" else None,
        )


def illustrate(figure: Figure, results: Results[BerPoint, ErrorsByMethod]) -> None:
    """Draw the constellations at 15 ps and at 3 dB."""
    figure.set_size_inches(11, 11.5)
    views = [(subcarrier, way) for subcarrier in SUBCARRIERS for way in ("none", "ours")]
    for swept, row in zip(IMPAIRMENTS, figure.subplots(4, 4), strict=True):
        for (subcarrier, way), axes in zip(views, row, strict=True):
            points = [p for p in results if (p.impairment, p.subcarrier) == (swept, subcarrier)]
            point = max(points, key=lambda one: one.preset)
            symbols = results[point][0][way][0].symbols
            is_ours = way == "ours"
            draw_constellation(axes, symbols, COLOURS[not is_ours])
            if not symbols.size:
                axes.text(0, 0, "burst not found", horizontalalignment="center")
            axes.set_title(f"{subcarrier}, {'compensated' if is_ours else 'uncompensated'}")
        row[0].set_ylabel(f"{swept.name}, {point.preset:g} {swept.unit}")


STUDY = Study(
    name="iq-ber",
    title="The BER of 16QAM against IQ impairments, with and without compensation",
    method=f"{REFERENCE} The OSNR is 22 dB and all four subcarriers are lit. Before each burst the "
    "one leaf measures three TFIT blocks, compensates its receiver, and has the hub "
    "pre-compensate. The bound is 16QAM in white noise. The paper's link has 3.8e-3 at this OSNR.",
    plan=plan,
    measure=measure,
    tabulate=tabulate,
    illustrate=illustrate,
)
