"""What a registration signal costs the data subcarrier beside it (Xu, Fig. 8)."""

import math
from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np
from matplotlib.figure import Figure

from mac.profiles.dscm import DSCM_6X10
from phy.block import Block
from phy.dsp import Reals, excerpt, root_raised_cosine
from phy.modem import Modulation
from phy.modem.pulse import ROLL_OFF
from phy.node import Band
from phy.registration import waveform
from phy.registration.waveform import BURST_PS, CHIP_RATE_HZ, LEAD_PS, RATE_HZ
from phy.units import SECOND, amplitude_of, from_db, to_db
from ponemu.experiments.figures import COLOURS, draw_curve, panels
from ponemu.experiments.studies import Estimate, Quantity, Results, Row, Study, mean
from ponemu.experiments.studies.modem import bench, cma
from ponemu.experiments.studies.modem.bench import MODEM, Uplink, block_of, our_bers

THRESHOLD_BER = 1e-2
THRESHOLD_SNR_DB = 7.33
SNRS_DB = (6.5, 7.5, 8.5, 9.5)

OVERLAP = Quantity("SNR penalty at BER 1e-2 (dB)", against="Overlap at −15 dB (%)")
APART = Quantity("SNR penalty on each polarisation (dB)", against="Overlap at −15 dB (%)")
WORST = Quantity("SNR penalty in the passband (dB)", against="Level and duty cycle")
NEEDED = Quantity("Es/N0 for BER 1e-2 (dB)", against="Registration signal")

_PLAN = DSCM_6X10.upstream
_VICTIM_HZ = _PLAN.centres_hz[_PLAN.home]


@dataclass(frozen=True)
class Interferer:
    """Registration signals, back to back for a share of the time."""

    centre_hz: float
    level_db: float = -15.0
    duty: float = 1.0

    def block(self, duration_ps: int, rng: np.random.Generator) -> Block:
        """Render registration signals of random codes over this duration."""
        lead, period, count = (
            round(time_ps * RATE_HZ / SECOND) for time_ps in (LEAD_PS, BURST_PS, duration_ps)
        )
        lit = round(self.duty * count)
        samples = np.zeros((2, count), np.complex64)
        for start in range(0, lit, period):
            signal = waveform.registration_waveform(int(rng.integers(32)))
            samples[:, :lit] += excerpt(signal, lead - start, lit)
        return Block(0, RATE_HZ, self.centre_hz, samples).scaled(amplitude_of(self.level_db))

    @property
    def gaussian_penalty_db(self) -> float:
        """The SNR penalty if what passes the data's matched filter were steady white noise.

        It is 1 / (1 − a·L·γ), where a is the share that passes times the duty cycle, L the level
        relative to the data, and γ the Es/N0 at the threshold.
        """
        from_centre_hz = np.linspace(-1, 1, 401) * CHIP_RATE_HZ
        own = root_raised_cosine(from_centre_hz, CHIP_RATE_HZ, ROLL_OFF) ** 2
        from_victim_hz = from_centre_hz + self.centre_hz - _VICTIM_HZ
        passed = root_raised_cosine(from_victim_hz, MODEM.baud_hz, ROLL_OFF) ** 2
        share = float(np.average(passed, weights=own)) * self.duty
        return to_db(1 / (1 - share * from_db(self.level_db + THRESHOLD_SNR_DB)))


# The paper does not say between which edges it counts overlap, so both readings are measured.
OVERLAPS = {
    "outer edges": {0: Interferer(475e6), 50: Interferer(750e6), 100: Interferer(1025e6)},
    "half-power edges": {0: Interferer(1000e6), 50: Interferer(1250e6), 100: Interferer(1500e6)},
}
IN_PASSBAND = {
    "−15 dB, 100 %": Interferer(2500e6),
    "−15 dB, 25 %": Interferer(2500e6, duty=0.25),
    "−21 dB, 100 %": Interferer(2500e6, level_db=-21.0),
}
INTERFERERS = (*(one for case in OVERLAPS.values() for one in case.values()), *IN_PASSBAND.values())


@dataclass(frozen=True)
class OverlapPoint:
    """One set of BER curves, over these values of Es/N0."""

    symbols: int
    snrs_db: tuple[float, ...]


Curves = dict[Interferer | None, Reals]
"""The BER beside each interferer, as (the paper's receiver or ours, polarisation, Es/N0)."""


def plan(quick: bool) -> list[OverlapPoint]:
    """List the batches, each of which measures every curve."""
    return [OverlapPoint(2**13, (7.0, 8.5))] * 2 if quick else [OverlapPoint(2**16, SNRS_DB)] * 12


def measure(point: OverlapPoint, rng: np.random.Generator) -> Curves:
    """Measure every curve with the same data, noise and lasers, so that differences are precise."""
    qpsk, seed = Modulation.QPSK, int(rng.integers(2**62))
    bits = {hz: bench.random_bits(rng, qpsk, point.symbols) for hz in _PLAN.centres_hz}
    data = [block_of(MODEM.modulate(qpsk.map(one)), hz) for hz, one in bits.items()]
    sent, band = qpsk.map(bits[_VICTIM_HZ]), Band(_VICTIM_HZ, MODEM.rate_hz)
    curves: Curves = {}
    for interferer in (None, *INTERFERERS):
        blocks = data if interferer is None else [*data, interferer.block(data[0].duration_ps, rng)]
        bers = []
        for snr_db in point.snrs_db:
            link = Uplink(snr_db=snr_db)
            capture = link.propagate(blocks, band, seed)
            symbols = cma.receive(capture, MODEM.baud_hz, link.length_km)
            bers.append((cma.bers(symbols, sent), our_bers(capture, bits[_VICTIM_HZ])))
        curves[interferer] = np.moveaxis(np.array(bers), 0, -1)
    return curves


def needed_snr_db(snrs_db: tuple[float, ...], bers: Reals) -> float:
    """Return the Es/N0 at which a BER curve crosses the threshold, from its two nearest points."""
    excess = np.log(np.maximum(bers, 1e-9) / THRESHOLD_BER)
    index = int(np.clip(np.sum(excess > 0), 1, len(snrs_db) - 1))
    share = float(excess[index - 1] / (excess[index - 1] - excess[index]))
    return snrs_db[index - 1] + share * (snrs_db[index] - snrs_db[index - 1])


def tabulate(results: Results[OverlapPoint, Curves]) -> Iterator[Row]:
    """Yield each interferer's SNR penalty, and the Es/N0 that each receiver needs."""
    ((point, batches),) = results.items()

    def needed(interferer: Interferer | None, polarisations: slice = slice(2)) -> Reals:
        pairs = (batch[interferer][:, polarisations].mean(axis=1) for batch in batches)
        return np.transpose([[needed_snr_db(point.snrs_db, one) for one in two] for two in pairs])

    def row(
        quantity: Quantity,
        setting: float | str,
        interferer: Interferer,
        case: str = "",
        polarisations: slice = slice(2),
    ) -> Row:
        theirs, ours = needed(interferer, polarisations) - needed(None, polarisations)
        return Row(
            quantity,
            setting,
            case=case,
            paper="< 0.2" if quantity is not WORST else None,
            paper_method=mean(theirs),
            ours=mean(ours),
            bound=interferer.gaussian_penalty_db,
        )

    for case, interferers in OVERLAPS.items():
        for share, interferer in interferers.items():
            yield row(OVERLAP, share, interferer, case)
            for index, name in enumerate("XY"):
                yield row(APART, share, interferer, f"{case}, {name}", slice(index, index + 1))
    yield from (row(WORST, name, interferer) for name, interferer in IN_PASSBAND.items())
    for name, other in {"none": None, "in the passband": IN_PASSBAND["−15 dB, 100 %"]}.items():
        theirs, ours = needed(other)
        yield Row(NEEDED, name, paper_method=mean(theirs), ours=mean(ours), bound=THRESHOLD_SNR_DB)


def illustrate(figure: Figure, results: Results[OverlapPoint, Curves]) -> None:
    """Draw both receivers' BER curves on each polarisation, beside theory."""
    ((point, batches),) = results.items()
    shown = {
        "No registration signal": None,
        **{f"{share} % by outer edges": one for share, one in OVERLAPS["outer edges"].items()},
        "100 % by half-power edges": OVERLAPS["half-power edges"][100],
    }
    theory = [(db, Estimate(Modulation.QPSK.ber_in_noise(db), 0)) for db in point.snrs_db]
    titles = ("The paper's CMA receiver", "Our receiver")
    for (side, polarisation), axes in zip(np.ndindex(2, 2), panels(figure, 4), strict=True):
        title = f"{titles[side]}, {'XY'[polarisation]}"
        axes.set(title=title, xlabel="Es/N0 (dB)", ylabel="BER", yscale="log")
        axes.set_ylim(theory[-1][1].value / math.sqrt(2), 3 * theory[0][1].value)
        axes.axhline(THRESHOLD_BER, color=COLOURS[-1], linewidth=0.8)
        for colour, (label, interferer) in zip(COLOURS, shown.items(), strict=False):
            by_snr = np.transpose([batch[interferer][side, polarisation] for batch in batches])
            bers = zip(point.snrs_db, map(mean, by_snr), strict=True)
            draw_curve(axes, [(db, ber) for db, ber in bers if ber], label, color=colour)
        draw_curve(axes, theory, "Theory", color="black", linestyle=":")
        axes.legend()


STUDY = Study(
    name="modem-overlap",
    title="What a registration signal costs the data (Xu, Fig. 8)",
    method=(
        "As in the paper, one transmitter sends six modulated 10 GBd DP-QPSK subcarriers and the "
        "registration signal over 20 km, with 100 kHz lasers. The registration signal repeats "
        "without a pause unless a duty cycle is given. Each capture of the subcarrier at "
        "+6.25 GHz goes to the paper's blind receiver and to ours. A penalty is the shift of a "
        "receiver's own BER curve at 1e-2, with the same data and noise; a trial is one set of "
        "curves. The paper does not define overlap. Counted between the outer edges of the "
        "roll-offs, 0, 50 and 100 % put the signal at 475, 750 and 1025 MHz; between half-power "
        "edges, at 1000, 1250 and 1500 MHz. The passband is 2500 MHz. In the penalty tables, "
        "Bound is a reference and no limit: the cost if all that passes the matched filter acted "
        "as steady white noise. An equaliser that notches the signal pays less."
    ),
    plan=plan,
    measure=measure,
    tabulate=tabulate,
    illustrate=illustrate,
)
