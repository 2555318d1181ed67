"""Liu's Fig. 2: code division against frequency division, in EVM, spectrum and arithmetic."""

import math
from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np

from phy.cdm import CODE_LENGTH, Multiplex
from phy.modem.pulse import ROLL_OFF
from phy.units import amplitude_of, to_db
from ponemu.experiments.studies import Quantity, Results, Row, Study, mean
from ponemu.experiments.studies.cdm import subcarriers
from ponemu.experiments.studies.cdm.bench import CdmLink, send_payload
from ponemu.experiments.studies.cdm.subcarriers import SAMPLES_PER_SYMBOL, SUBCARRIERS

CHIP_RATE_GHZ = 32.0
BAUD_GHZ = CHIP_RATE_GHZ / SUBCARRIERS
SNR_DB = 25 + to_db(12.5 / CHIP_RATE_GHZ)
"""The Es/N0 at an OSNR of 25 dB in 12.5 GHz."""

FILTER_TAPS = (30, 50, 80, 120)
FFT_SIZE = 1024

EVM = Quantity("Mean EVM (%)", "Guard (GHz)")
EFFICIENCY = Quantity("Spectral efficiency of FDM, of CDM's (%)", "Guard (GHz)")
OPERATIONS = Quantity("Real operations a symbol", "Demultiplexer")


@dataclass(frozen=True)
class GuardPoint:
    """One guard band and filter length of frequency division, or code division if it has
    no guard.
    """

    guard_ghz: float | None
    taps: int | None
    symbols: int


def plan(quick: bool) -> list[GuardPoint]:
    """List code division, and frequency division with each filter and guard band."""
    symbols, batches = (1024, 1) if quick else (4000, 3)
    guards_ghz = (0.0, 0.35) if quick else (0.0, 0.1, 0.2, 0.35, 0.5)
    filters = (None, 30) if quick else (None, *FILTER_TAPS)
    points = [GuardPoint(guard_ghz, taps, symbols) for taps in filters for guard_ghz in guards_ghz]
    return [GuardPoint(None, None, symbols), *points] * batches


def measure(point: GuardPoint, rng: np.random.Generator) -> float:
    """Return one payload's mean EVM over all channels."""
    link = CdmLink(
        chip_rate_hz=CHIP_RATE_GHZ * 1e9,
        length_km=0.0,
        is_band_limited=False,
        mismatch_m=0.0,
        snr_db=SNR_DB,
    )
    if point.guard_ghz is None:
        score = send_payload(link, Multiplex(), point.symbols, ["none"], rng)["none"]
    else:
        guard_hz = point.guard_ghz * 1e9
        sent = subcarriers.send_subcarriers(link, guard_hz, point.symbols, rng, taps=point.taps)
        score = subcarriers.subcarrier_errors(*sent, window=None)
    return float(score.evm_pct.mean())


def operation_counts() -> dict[str, tuple[float, float]]:
    """Count the real multiplications and additions for one ONU's symbol, on one polarisation."""
    despreading = 2.0 * (CODE_LENGTH - 1)
    multiplications, additions = _fft_filter(CODE_LENGTH)
    counts = {
        "CDM": (0.0, despreading),
        "CDM+RRC": (multiplications, additions + despreading),
        "FFT": _fft_filter(1),
    }
    for taps in FILTER_TAPS:  # mix every sample down, then work out only the wanted outputs
        mixing = SAMPLES_PER_SYMBOL
        counts[f"FIR{taps}"] = (4.0 * mixing + 2 * taps, 2.0 * mixing + 2 * (taps - 1))
    return counts


def _fft_filter(outputs_per_symbol: int) -> tuple[float, float]:
    """Count the operations of split-radix transforms in and out, with a real response between.

    The overlap of the blocks is not counted.
    """
    symbols = FFT_SIZE / SAMPLES_PER_SYMBOL
    outputs = outputs_per_symbol * symbols
    multiplications, additions = 2 * (1 + ROLL_OFF) * outputs, 2 * ROLL_OFF * outputs
    for size in (FFT_SIZE, outputs):
        multiplications += size * math.log2(size) - 3 * size + 4
        additions += 3 * size * math.log2(size) - 3 * size + 4
    return multiplications / symbols, additions / symbols


def tabulate(results: Results[GuardPoint, float]) -> Iterator[Row]:
    """Yield the measured EVMs, and the calculated efficiencies and operation counts."""
    guards_ghz = sorted({point.guard_ghz for point in results if point.guard_ghz is not None})
    for point, evms in results.items():
        if point.guard_ghz is None:
            bound = 100 * amplitude_of(-SNR_DB)
            for guard_ghz in (guards_ghz[0], guards_ghz[-1]):
                yield Row(EVM, guard_ghz, case="CDM", paper_method=mean(evms), bound=bound)
        else:
            case = "FDM, FFT" if point.taps is None else f"FDM, {point.taps} taps"
            yield Row(EVM, point.guard_ghz, case=case, paper_method=mean(evms))
    for guard_ghz in guards_ghz:
        spacing_ghz, paper = BAUD_GHZ + guard_ghz, 92.0 if guard_ghz == 0.35 else None
        by_spacing = 100 * BAUD_GHZ / spacing_ghz
        yield Row(EFFICIENCY, guard_ghz, case="by spacing", paper=paper, bound=by_spacing)
        occupied_ghz = (SUBCARRIERS - 1) * spacing_ghz + (1 + ROLL_OFF) * BAUD_GHZ
        by_width = 100 * (1 + ROLL_OFF) * CHIP_RATE_GHZ / occupied_ghz
        yield Row(EFFICIENCY, guard_ghz, case="by occupied width", bound=by_width)
    for name, (multiplications, additions) in operation_counts().items():
        yield Row(OPERATIONS, name, case="multiplications", bound=multiplications)
        yield Row(OPERATIONS, name, case="additions", bound=additions)


STUDY = Study(
    name="cdm-versus-fdm",
    title="Code division against frequency division (Liu, Fig. 2)",
    method=(
        "32 GBd of 16QAM back to back at an OSNR of 25 dB, as eight codes or as eight 4 GBd "
        "subcarriers with a roll-off of 0.1. A subcarrier is cut out by an exact matched filter "
        "(FFT) or by a Hamming-windowed one at 64 GS/s, and then equalised like the chips. Trials "
        "are payloads. Efficiencies and operation counts are calculated, and stand under Bound. "
        "The paper counts neither the roll-off nor the matched filter of code division: "
        "`by occupied width` and `CDM+RRC` do. Counts are for one leaf and one polarisation."
    ),
    plan=plan,
    measure=measure,
    tabulate=tabulate,
)
