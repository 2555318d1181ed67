"""What the manual describes is what our transmitters send and our receivers read."""

import ast
import struct
from pathlib import Path

import numpy as np
import pytest

from mac import messages
from mac.burst import read_burst
from mac.header import FrameHeader, FrameParameters, Grant
from mac.messages import PloamDirection
from mac.pattern import payload_bits
from mac.ploam import Ploam
from mac.profiles import PROFILES
from mac.profiles.payload import ExpectedPayload
from phy.block import Block
from phy.cdm import Multiplex
from phy.iq import IqObservation, RippleFit, Tfit, precompensate, with_ripple
from phy.iq.model import IqImpairment
from phy.modem import BurstModem, Modulation
from phy.modem.coding import decode_codeword, encode_codeword
from phy.modem.fec import encode_blocks
from phy.node import Command, Label, Transmit
from ponemu import run_scenario
from tests.docs import air_formats as manual

KEY = b"\x55" * 16
UPSTREAMS = {
    "dscm-6x10": manual.burst,
    "dscm-4x8": manual.burst,
    "ofdma-256": lambda symbols: manual.ofdm_burst(symbols, 2),
}


def captured(samples, rate_hz, centre_hz=0.0, pad=200):
    padded = np.pad(samples, ((0, 0), (pad, pad)))
    noise = np.random.default_rng(0).normal(0, 0.02, (2, *padded.shape))
    return Block(0, rate_hz, centre_hz, (padded + noise[0] + 1j * noise[1]).astype(np.complex64))


def assert_same(described, ours):
    """But for where each cuts the pulse off."""
    assert described.shape == ours.shape
    assert np.linalg.norm(described - ours) < 0.005 * np.linalg.norm(ours)


def test_the_description_borrows_nothing_from_the_product():
    nodes = list(ast.walk(ast.parse(Path(manual.__file__).read_bytes())))
    names = [node.module for node in nodes if isinstance(node, ast.ImportFrom)]
    names += [one.name for node in nodes if isinstance(node, ast.Import) for one in node.names]
    assert {name.split(".")[0] for name in names} <= {
        *("cryptography", "hashlib", "numpy", "struct", "zlib")
    }


@pytest.mark.parametrize("byte_count", [1, 48, 1500])
def test_codeword(byte_count):
    data = manual.shake("any", byte_count)
    assert_same(manual.codeword(data), encode_codeword(data))


@pytest.mark.parametrize(
    ("profile", "baud_hz"),
    [("dscm-6x10", 10e9), ("dscm-4x8", 8e9), ("ofdma-256", 10e9), ("cdm-8", 35e9)],
)
def test_header(profile, baud_hz):
    parameters, grant = (1, 77, 2, 3, 196_396, 32, 24, 36, 32, 4, 70), (9, 7, 3, 0, 8000, 900)
    tuning = manual.ploam(1, 5, 0x83, struct.pack(">ii", -310_000, -25_000), sequence=6)
    samples = manual.burst(manual.header(parameters, [grant], [tuning]))

    heard = PROFILES[profile].downstream_modem.demodulate(captured(samples, 1.6 * baud_hz))
    header = FrameHeader.unpack(decode_codeword(heard.symbols, heard.noise_variance).data)
    assert header == FrameHeader(FrameParameters(*parameters), (Grant(*grant),), (tuning,))
    assert heard.delay_ps == pytest.approx(200e12 / (1.6 * baud_hz), abs=3)
    read = Ploam.unpack(tuning, KEY, PloamDirection.DOWNSTREAM)
    assert read == Ploam(messages.TuneTransmitter(-310e6, -2.5), 5, 6)


def test_our_onu_answers_a_described_header_at_another_sample_rate():
    parameters = (1, 0, 1, 1, 10_000, 32, 24, 36, 32, 1, 0xFFFFFFFF)
    samples = manual.burst(manual.header(parameters, [(0xFFFF, 1, 0, 0, 0, 0)], []), per_symbol=2)

    class OutsideOlt:
        def step(self, now_ps, inputs):
            assert inputs == (Command("power_on"),)
            block = Block(now_ps + 10**7, 20e9, 6.25e9, samples.astype(np.complex64))
            return [Transmit((block,), Label("header"))]

    scenario = {"onus": [{"name": "home", "drop_km": 0.5}], "duration_ms": 0.1}
    result = run_scenario(scenario, factories={"olt": lambda _: OutsideOlt()})
    assert result["onus"]["home"]["attempts"] == 1


@pytest.mark.parametrize("profile", UPSTREAMS)
def test_upstream_burst(profile):
    """Long enough for the scrambler, the pilots and the OFDM frame to start again."""
    report = manual.ploam(2, 5, 0x80, struct.pack(">H", 256) + (125_000).to_bytes(6))
    symbols = manual.upstream_symbols(8501, 5, 6, 3, [report], range(40, 43), 256)
    samples, modem = UPSTREAMS[profile](symbols), PROFILES[profile].upstream_modem
    assert_same(samples, modem.modulate(symbols.astype(np.complex64), 2, 0).samples)

    band = modem.band(2)
    heard = modem.demodulate(captured(samples, band.rate_hz, band.centre_hz), 2)
    burst = read_burst(heard.symbols, heard.noise_variance)
    assert (burst.header.onu_id, burst.header.revision) == (5, 6)
    assert (burst.delivered, burst.bit_errors) == ([40, 41, 42], 0)
    assert burst.error_energy < 0.01 * burst.symbols
    read = Ploam.unpack(*burst.ploams, KEY, PloamDirection.UPSTREAM)
    assert read.message == messages.ServiceReport(256, 125_000)


def test_downstream_payload():
    symbols = manual.qam16(manual.bits_of(manual.shake(struct.pack(">IH", 77, 9), 500)))
    heard = BurstModem(10e9).demodulate(captured(manual.burst(symbols, modulation=1), 16e9))
    assert np.array_equal(heard.modulation.decide(heard.symbols), payload_bits(77, 9, 4000))


def test_spread_serial_number():
    data = manual.ploam(2, 0x3FF, 0x01, b"PEMU" + struct.pack(">IIH", 0x2A, 0, 17))
    samples, modem = manual.spread(data, 17), PROFILES["dscm-6x10"].registration.serial_modem
    assert_same(samples, modem.modulate(data, 17))
    heard = modem.demodulate(captured(samples, 2e9), 48, 17, offset_hz=0.0)
    read = Ploam.unpack(heard.data, KEY, PloamDirection.UPSTREAM)
    assert read.message == messages.SerialNumberOnu("PEMU0000002A", 0, 17)


@pytest.mark.parametrize(
    ("profile", "describe", "rate_hz", "centre_hz", "lead_ns"),
    [
        ("dscm-6x10", manual.registration, 2e9, 0.0, 48),
        ("ofdma-256", manual.ofdm_preamble, 1.25e9, -9.765625e6, 26 * 1.6),
    ],
)
def test_registration_signal(profile, describe, rate_hz, centre_hz, lead_ns):
    samples, scheme = describe(5), PROFILES[profile].registration
    ours = scheme.signal(5, 0)
    assert (ours.rate_hz, ours.centre_hz) == (rate_hz, centre_hz)
    assert_same(samples, ours.samples)
    (found,) = scheme.detect(captured(0.02 * samples, rate_hz, centre_hz), 8, "coherent", "sic")
    assert found.code == 5
    assert found.delay_ps == pytest.approx(200e12 / rate_hz + lead_ns * 1e3, abs=200)


@pytest.mark.parametrize("comb", [False, True])
@pytest.mark.parametrize("centre_hz", [6.25e9, -17.75e9])
def test_tfit(centre_hz, comb):
    ours = Tfit(10e9, centre_hz, 2, comb).render(80e9)
    assert_same(manual.tfit(10e9, centre_hz, 2, comb, 80e9), ours)


def test_flat_report():
    readings, errors = [(5.0, 1.2, 2.0), (-9.0, -0.5, -3.0)], (0.3, 0.05, 0.4)
    observation = IqObservation.unpack(manual.flat_report(readings, -17.75e9, errors))
    for reading, values in zip(observation.readings, readings, strict=True):
        assert tuple(reading.values) == pytest.approx(values, abs=0.01)
        read_errors = reading.skew_error_ps, reading.imbalance_error_db, reading.pivot_error_deg
        assert read_errors == pytest.approx(errors, rel=0.04)


@pytest.mark.parametrize("centre_hz", [17.75e9, -17.75e9])
def test_precompensation_with_a_ripple_correction(centre_hz):
    terms = np.array([0.046j, 0.06, -0.04 + 0.03j, 0.02j, 0.01, -0.01j, 0.005, 0.005j])
    packed = manual.ripple_report(17.75e9, 10e9, 0.01, terms)

    def ripple(hz):
        place = 2 * (abs(hz) - 17.75e9) / 10e9
        fade = np.cos(np.pi / 2 * np.clip((abs(place) - 1) / 0.2, 0, 1)) ** 2
        curve = np.polynomial.legendre.legval(place.clip(-1, 1), terms) * fade
        return np.where(hz > 0, curve, curve.conj())

    samples = manual.burst(manual.codeword(manual.shake("any", 200)))
    described = manual.precompensated(samples, centre_hz, 16e9, 6, 1.5, 4, ripple)
    iq = with_ripple((IqImpairment(6, 1.5, 4),) * 2, RippleFit.unpack(packed, packed))
    ours = precompensate([Block(0, 16e9, centre_hz, samples.astype(np.complex64))], iq)
    assert [block.centre_hz for block in ours] == [centre_hz, -centre_hz]
    assert_same(described, np.stack([block.samples for block in ours]))


def test_code_division_payload():
    bits, weights = (
        manual.bits_of(manual.shake("any", 300)),
        np.linspace(0.8, 1.2, 14).reshape(2, 7),
    )
    symbols, scheme = manual.qam16(bits), PROFILES["cdm-8"].payload
    samples, multiplex = manual.cdm_payload({3: symbols}, weights), Multiplex(weights=weights)
    assert_same(samples, scheme.modulate({3: symbols}, multiplex))
    expected = ExpectedPayload(
        symbol_count=300,
        code=3,
        multiplex=multiplex,
        phase_recovery="pilot",
        length_km=0.0,
        offset_hz=None,
    )
    heard = scheme.demodulate(captured(samples, 52.5e9), expected)
    assert np.array_equal(Modulation.QAM16.decide(heard), bits)


@pytest.mark.parametrize("modulation", Modulation)
def test_fec_blocks_are_as_the_manual_says(modulation):
    data = np.random.default_rng(0).bytes(2500)
    mapping = manual.qpsk if modulation is Modulation.QPSK else manual.qam16
    assert encode_blocks(data, modulation) == pytest.approx(
        manual.fec_blocks(data, mapping), abs=1e-6
    )
