"""How near the modems come to theory, and how weak a message may be."""

from collections.abc import Iterator
from dataclasses import dataclass, replace

import numpy as np

from mac.ploam import PLOAM_BYTES
from phy.block import Block
from phy.modem import Modulation, SpreadModem
from phy.modem.coding import decode_codeword, encode_codeword
from phy.node import Band
from phy.units import amplitude_of
from ponemu.experiments.studies import Quantity, Results, Row, Study, mean, proportion
from ponemu.experiments.studies.modem import bench
from ponemu.experiments.studies.modem.bench import MODEM, Uplink, block_of, our_bers

BER = Quantity("BER before correction", against="Es/N0 (dB)", log=True)
BER_OF = {one: replace(BER, name=f"{one.value.upper()} {BER.name}") for one in Modulation}
PENALTY = Quantity("SNR penalty against theory (dB)", against="Es/N0 (dB)")
CONTROL = Quantity("Control bursts read", against="Es/N0 (dB)")
SERIAL = Quantity("Spread serial numbers read", against="Level (dB)")

_BAND = Band(0.0, MODEM.rate_hz)
_SNRS_DB = {Modulation.QPSK: (5.0, 7.33, 9.8), Modulation.QAM16: (12.0, 14.0, 16.5)}
_LINEWIDTHS_HZ = (100e3, 1e6)


@dataclass(frozen=True)
class ModemPoint:
    """One kind of burst, at one Es/N0 or level and one linewidth."""

    quantity: Quantity
    setting_db: float
    linewidth_hz: float
    trials: int
    modulation: Modulation = Modulation.QPSK

    @property
    def lasers(self) -> str:
        """The linewidth, as the tables name it."""
        return f"{self.linewidth_hz / 1e6:g} MHz"


def plan(quick: bool) -> list[ModemPoint]:
    """List data bursts, control bursts and serial numbers at each linewidth."""
    trials = 2 if quick else 100
    points = []
    for linewidth_hz in _LINEWIDTHS_HZ:
        for modulation, snrs_db in _SNRS_DB.items():
            points += [ModemPoint(BER, db, linewidth_hz, trials, modulation) for db in snrs_db]
        points += [
            ModemPoint(CONTROL, db, linewidth_hz, 5 * trials) for db in (1.0, 2.0, 3.0, 4.0, 7.33)
        ]
        points += [ModemPoint(SERIAL, db, linewidth_hz, trials) for db in (-30, -29, -28, -27, -21)]
    return points


def measure(point: ModemPoint, rng: np.random.Generator) -> list[float]:
    """Return each data burst's BER, or whether each message was read."""
    trial = {BER: _data_burst, CONTROL: _control_burst, SERIAL: _serial_number}[point.quantity]
    return [trial(point, rng) for _ in range(point.trials)]


def _received(block: Block, point: ModemPoint, rng: np.random.Generator) -> Block:
    offset_hz = rng.uniform(-0.12, 0.12) * MODEM.baud_hz
    link = Uplink(snr_db=point.setting_db, linewidth_hz=point.linewidth_hz, offset_hz=offset_hz)
    return link.propagate([block], _BAND, int(rng.integers(2**62)))


def _data_burst(point: ModemPoint, rng: np.random.Generator) -> float:
    bits = bench.random_bits(rng, point.modulation, 4096)
    samples = MODEM.modulate(point.modulation.map(bits), point.modulation)
    return float(our_bers(_received(block_of(samples), point, rng), bits).mean())


def _control_burst(point: ModemPoint, rng: np.random.Generator) -> float:
    data = rng.bytes(PLOAM_BYTES)
    heard = MODEM.demodulate(_received(block_of(MODEM.modulate(encode_codeword(data))), point, rng))
    return heard is not None and decode_codeword(heard.symbols, heard.noise_variance).data == data


def _serial_number(point: ModemPoint, rng: np.random.Generator) -> float:
    modem, data, code = SpreadModem(), rng.bytes(PLOAM_BYTES), int(rng.integers(32))
    block = Block(0, modem.rate_hz, 0.0, modem.modulate(data, code))
    link = Uplink(snr_db=7.33, linewidth_hz=point.linewidth_hz, offset_hz=rng.uniform(-5e8, 5e8))
    sent, band = block.scaled(amplitude_of(point.setting_db)), Band(0.0, modem.rate_hz)
    capture = link.propagate([sent], band, int(rng.integers(2**62)))
    hint_hz = link.offset_hz + rng.uniform(-5e6, 5e6)
    heard = modem.demodulate(capture, PLOAM_BYTES, code, offset_hz=hint_hz)
    return heard is not None and heard.data == data


def tabulate(results: Results[ModemPoint, list[float]]) -> Iterator[Row]:
    """Yield the BERs with their penalties, and the shares of messages read."""
    for point, (outcomes,) in results.items():
        if point.quantity == BER:
            yield from _error_rows(point, outcomes)
        else:
            read = proportion(sum(outcomes), len(outcomes))
            yield Row(point.quantity, point.setting_db, case=point.lasers, ours=read)


def _error_rows(point: ModemPoint, bers: list[float]) -> Iterator[Row]:
    grid_db = np.linspace(20, -10, 601)
    log_theory = np.log([point.modulation.ber_in_noise(db) for db in grid_db])

    def penalty_db(ber: float) -> float:
        return point.setting_db - float(np.interp(np.log(max(ber, 1e-30)), log_theory, grid_db))

    name, ber = point.modulation.value.upper(), mean(bers)
    bound = point.modulation.ber_in_noise(point.setting_db)
    yield Row(BER_OF[point.modulation], point.setting_db, case=point.lasers, ours=ber, bound=bound)
    case = f"{name}, {point.lasers}"
    yield Row(PENALTY, point.setting_db, case=case, ours=ber and ber.map(penalty_db))


STUDY = Study(
    name="modem-sensitivity",
    title="The modems against theory, and their weakest messages",
    method=(
        "Bursts cross 20 km at 10 GBd with a random rotation and an offset within ±1.2 GHz, and "
        "the receiver gets no hint. Both lasers have the linewidth named. A data burst has 4,096 "
        "symbols; a control burst and a serial number each carry one 48-byte PLOAM message. The "
        "serial number's level is relative to a data subcarrier at Es/N0 = 7.33 dB; its offset "
        "lies within ±500 MHz and is hinted to ±5 MHz. A trial is one burst."
    ),
    plan=plan,
    measure=measure,
    tabulate=tabulate,
)
