"""The OLT and one ONU on the emulator's own plant, without a MAC."""

import math
from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np

from odn import OLT, Budget, OnuSpec, Optics, Plant, PlantSpec
from phy.block import Block
from phy.dsp import Reals
from phy.fibre import DELAY_PS_PER_KM, walk_off_ps
from phy.iq import Estimator, Tfit, TfitMeasurement, analyse_tfit, precompensate, safe_detuning_hz
from phy.iq.model import IDEAL_IQ, DualIq, IqImpairment, Ripple
from phy.iq.planning import line_snr
from phy.node import PROCESSING_LATENCY_PS, Action, Band, Label, Listen, Transmit, Tune
from phy.units import NS, SECOND, to_db
from ponemu.experiments.studies.single_shot import single_shot

BAUD_HZ = 8e9
INNER_HZ, OUTER_HZ = 4.4e9, 13.2e9
CENTRES_HZ = (-OUTER_HZ, -INNER_HZ, INNER_HZ, OUTER_HZ)
SUBCARRIERS = {"outer": OUTER_HZ, "inner": INNER_HZ}
LENGTH_KM = 100.0
RANGES = (15.0, 3.0, 5.0)
"""The largest skew (ps), imbalance (dB) and quadrature error (degrees), in either direction."""

METHODS: tuple[Estimator, Estimator] = ("godard", "least_squares")
"""The estimators that are compared: the paper's, and then ours."""

REFERENCE = (
    "The bench has the paper's four 8 GBd subcarriers, 100 km and 100 kHz lasers. The centres, "
    "±4.4 and ±13.2 GHz, and the power of the tones, which is that of the data, are assumed. Each "
    "capture has a random polarisation rotation."
)

_ONU = "leaf"
_TFIT_MARGIN_PS = 20 * NS


def snr_db_at(osnr_db: float) -> float:
    """Return the Es/N0 for an OSNR of all four subcarriers in 12.5 GHz.

    Es/N0 = OSNR · 12.5 GHz / (4·B), where B is a subcarrier's symbol rate.
    """
    return osnr_db + to_db(12.5e9 / (len(CENTRES_HZ) * BAUD_HZ))


@dataclass(frozen=True, kw_only=True)
class IqLink:
    """A downstream link with IQ impairments, by default at 17 dB on an outer subcarrier."""

    tx_iq: DualIq = IDEAL_IQ
    rx_iq: DualIq = IDEAL_IQ
    centre_hz: float = OUTER_HZ
    offset_hz: float
    osnr_db: float = 17.0

    def propagate(self, blocks: Sequence[Block], rng: np.random.Generator) -> Block:
        """Send blocks that start together, and return what the ONU samples.

        A block of unit power has the power of one subcarrier.
        """
        budget = Budget(launch_dbm=0.0, reference_baud_hz=BAUD_HZ)
        spec = PlantSpec(feeder_km=LENGTH_KM, olt=Optics(tx_iq=self.tx_iq), downstream=budget)
        plant = Plant(spec, int(rng.integers(2**63)))
        onu = OnuSpec(
            snr_db=snr_db_at(self.osnr_db), rx_iq=self.rx_iq, lo_offset_hz=-self.offset_hz
        )
        plant.add_onu(_ONU, onu)

        sent = tuple(replace(block, start_ps=PROCESSING_LATENCY_PS) for block in blocks)
        flight_ps = round(LENGTH_KM * DELAY_PS_PER_KM + walk_off_ps(LENGTH_KM, self.centre_hz))
        start_ps = plant.truth(_ONU).epoch_ps + PROCESSING_LATENCY_PS + flight_ps - _TFIT_MARGIN_PS
        bands = (Band(0.0, sent[0].rate_hz),)
        listen = Listen("bench", start_ps, sent[0].duration_ps + 2 * _TFIT_MARGIN_PS, bands)
        actions: dict[str, list[Action]] = {
            OLT: [Transmit(sent, Label("bench"))],
            _ONU: [Tune(oscillator_hz=self.centre_hz), listen],
        }
        (heard,), _ = single_shot(plant, actions)
        return heard

    def measure_tfit(
        self,
        rng: np.random.Generator,
        blocks: int = 3,
        methods: Sequence[Estimator] = METHODS,
        *,
        comb: bool = False,
        applied: DualIq = IDEAL_IQ,
    ) -> list[TfitMeasurement]:
        """Send one TFIT, and give the one capture to every method, with no hint."""
        tfit = Tfit(BAUD_HZ, self.centre_hz, blocks, comb)
        capture = self.propagate(precompensate(tfit.transmit_blocks(0), applied), rng)
        return [analyse_tfit([capture], tfit, method=method) for method in methods]


def random_iq(rng: np.random.Generator, ripple: Ripple | None = None) -> DualIq:
    """Draw IQ impairments uniformly over the whole range, for each polarisation by itself."""
    x, y = rng.uniform(-1, 1, (2, 3)) * RANGES
    return IqImpairment(x[0], x[1], x[2], ripple), IqImpairment(y[0], y[1], y[2], ripple)


def random_link(
    rng: np.random.Generator, tx_iq: DualIq, rx_iq: DualIq, centre_hz: float = OUTER_HZ
) -> IqLink:
    """Make a link with a random frequency offset within ±300 MHz.

    A degenerate offset is detuned, as an ONU would detune it.
    """
    offset_hz = rng.uniform(-300e6, 300e6)
    neighbours_hz = [hz - centre_hz for hz in CENTRES_HZ if hz != centre_hz]
    offset_hz += safe_detuning_hz(offset_hz, BAUD_HZ, neighbours_hz)
    return IqLink(tx_iq=tx_iq, rx_iq=rx_iq, centre_hz=centre_hz, offset_hz=offset_hz)


def values(iq: DualIq | None) -> Reals:
    """Return impairments as (polarisation, skew or imbalance or phase), or NaN if not measured."""
    if iq is None:
        return np.full((2, 3), np.nan)
    return np.array([[one.skew_ps, one.imbalance_db, one.phase_deg] for one in iq])


def errors(link: IqLink, found: TfitMeasurement) -> Reals:
    """Return estimate − truth, as (Tx or Rx, polarisation, skew or imbalance or phase)."""
    rx_iq = None if found.rx is None else found.rx.iq
    return np.array([values(found.tx.iq) - values(link.tx_iq), values(rx_iq) - values(link.rx_iq)])


def bounds(blocks: int) -> tuple[float, float]:
    """Return the least rms errors of skew (ps) and imbalance (dB) from four lines, at 17 dB.

    They are 1 / (2π·B·√(5ρ/8)) and (20 / ln 10) / √(4ρ), where B is the symbol rate and ρ one
    line's SNR over all blocks.
    """
    total_snr = line_snr(snr_db_at(17.0)) * blocks
    skew_ps = SECOND / (2 * math.pi * BAUD_HZ * math.sqrt(5 * total_snr / 8))
    return skew_ps, 20 / math.log(10) / math.sqrt(4 * total_snr)
