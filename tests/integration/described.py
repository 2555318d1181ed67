"""Runs in which data bursts are described and not sampled, so that a full line costs little.

The real nodes run on the real plant. A data burst is a tone of its length and power, and the OLT
is told its contents unless the plant says that it was late or overlapped. All else stays samples.
"""

from contextlib import ExitStack
from unittest.mock import patch

import numpy as np

from mac.burst import DecodedBurst
from mac.header import GrantKind
from mac.profiles import PROFILES
from mac.timing import CAPTURE_MARGIN_PS
from olt.transceiver import HeardBurst, Transceiver
from olt.upstream.bursts import Bursts
from onu.transmitter import Transmitter
from phy.block import Block
from phy.modem import Modulation, Reception
from ponemu.scenario.profiles import PROFILE_RULES
from tests.integration.logged import Log, run_scenario

TONE_RATE_HZ = 200e6
SNR_DB = 20.0


def interval_us(profile, packet_bytes, load):
    """The interval at which packets' codewords fill this share of a subcarrier's time."""
    return PROFILE_RULES[profile].limits.packet_ps(packet_bytes) / load / 1e6


def run_described(scenario):
    line = _DescribedLine(PROFILES[scenario["profile"]].upstream_modem)
    with ExitStack() as stack:
        for owner, name in (
            (Transmitter, "send_burst"),
            (Bursts, "grant"),
            (Transceiver, "receive_burst"),
        ):
            stack.enter_context(patch.object(owner, name, line.wrap(name, getattr(owner, name))))
        return run_scenario(scenario, observers=[line.log]), line.log


class _DescribedLine:
    def __init__(self, modem):
        self.modem, self.log = modem, Log()
        self.data_grants, self.contents = set(), {}

    def wrap(self, name, real):
        return lambda *arguments: getattr(self, name)(real, *arguments)

    def send_burst(self, real, transmitter, heard, *rest):
        if heard.grant.kind != GrantKind.DATA:
            return real(transmitter, heard, *rest)

        def describe(header, ploams, packets, symbol_count):
            self.contents[heard.number] = header, ploams
            return symbol_count

        def tone(modem, symbol_count, subcarrier, start_ps):
            count = int(modem.duration_ps(symbol_count) * TONE_RATE_HZ / 1e12)
            samples = np.full((2, count), 0.5**0.5, np.complex64)
            return Block(start_ps, TONE_RATE_HZ, modem.band(subcarrier).centre_hz, samples)

        with (
            patch("onu.transmitter.burst_symbols", describe),
            patch.object(type(self.modem), "modulate", tone),
        ):
            return real(transmitter, heard, *rest)

    def grant(self, real, bursts, frame, onu, kind, symbols, slot):
        granted = real(bursts, frame, onu, kind, symbols, slot)
        if kind is GrantKind.DATA:
            self.data_grants.add(slot.grant)
        return granted

    def receive_burst(self, real, transceiver, slot, handler, *hints):
        if slot.grant not in self.data_grants:
            return real(transceiver, slot, handler, *hints)
        due_ps = slot.end_ps + CAPTURE_MARGIN_PS
        hear = lambda: handler(self.heard_in(slot))  # noqa: E731
        return transceiver._dispatcher.set_timer(f"burst:{slot.grant}", due_ps, hear)

    def heard_in(self, slot):
        near = [
            one
            for one in self.log.arrivals[-400:]
            if one.delivered and one.label.subcarrier == slot.subcarrier
            if one.arrival_ps < slot.end_ps and slot.start_ps < one.end_ps
        ]
        own = next((one for one in near if one.label.grant == slot.grant), None)
        others = [one for one in near if one is not own]
        if own is None or abs(own.arrival_ps - slot.start_ps) > CAPTURE_MARGIN_PS:
            return None
        if any(other.arrival_ps <= own.arrival_ps for other in others):
            return None
        header, ploams = self.contents.pop(slot.grant)
        first, whole = header.first_sequence, max(header.packet_count - len(others), 0)
        burst = DecodedBurst(header, ploams, list(range(first, first + whole)), 0, 0, 0, 0.0)
        reception = Reception(
            symbols=np.empty((2, 0)),
            modulation=Modulation.QPSK,
            delay_ps=0.0,
            offset_hz=own.frequency_error_hz,
            noise_variance=10 ** (-SNR_DB / 10),
            snr_db=SNR_DB,
            power_mw=own.power_mw,
        )
        return HeardBurst(burst, reception, own.arrival_ps)
