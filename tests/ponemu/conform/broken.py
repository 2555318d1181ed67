"""Nodes with one flaw each. As a script, it takes the flaw, a name and an address."""

import asyncio
import os
import subprocess
import sys
import time
from dataclasses import replace
from unittest import mock

import numpy as np

import ponemu
from mac import messages
from mac.header import NO_WINDOW, Grant, GrantKind, PackedHeader
from mac.messages import PloamDirection
from mac.ploam import message_integrity_check
from mac.xgem import Reassembler, XgemHeader
from onu.states import Cause, State
from phy import registration
from phy.block import Block
from phy.iq.model import IDEAL_IQ
from phy.node import Deliver, Event, Label, Packet, Transmit, Tune, WakeAt
from phy.units import NS, US
from ponemu.conform.instruments import FaultInjector


def _overriding(**fixed):
    """An ONU that takes every setting but these."""

    class Stubborn(ponemu.Onu):
        def _power_up(self):
            super()._power_up()
            configure = self._transmitter.configure
            self._transmitter.configure = lambda settings: configure(replace(settings, **fixed))

    return Stubborn


def _deaf_to(*kinds):
    class Deaf(ponemu.Onu):
        def _is_for_me(self, ploam):
            return not isinstance(ploam.message, kinds) and super()._is_for_me(ploam)

    return Deaf


def _unmoved_by(*causes):
    class Unmoved(ponemu.Onu):
        def _fire(self, cause):
            return cause not in causes and super()._fire(cause)

    return Unmoved


class TransmitsUnasked(ponemu.Onu):
    """It labels that light as if it had been granted."""

    def _on_frame(self, frame):
        super()._on_frame(frame)
        block = Block(frame.arrival_ps + 110 * US, 2e9, 6.25e9, np.ones((2, 64), np.complex64))
        self._dispatcher.emit(Transmit((block,), Label("data", 3, 0)))


class OnlyTalks:
    def __init__(self, config):
        pass

    def step(self, now_ps, inputs):
        return [Event("state", {"state": "operation", "onu_id": 1})]


class Mislabels(ponemu.Onu):
    """No flaw on the fibre: all its labels are nonsense, and it logs nothing."""

    def step(self, now_ps, inputs):
        return [
            replace(action, label=Label("x")) if isinstance(action, Transmit) else action
            for action in super().step(now_ps, inputs)
            if not isinstance(action, Event)
        ]


class RetunesEarly(ponemu.Onu):
    def _handle_admission(self, message, parameters):
        super()._handle_admission(message, parameters)
        if isinstance(message, messages.RegistrationResponse):
            self._dispatcher.emit(Tune(laser_hz=-message.offset_hz))


class TakesAnyId(ponemu.Onu):
    def _handle_admission(self, message, parameters):
        if isinstance(message, messages.AssignOnuId):
            message = replace(message, serial=self.config.serial)
        super()._handle_admission(message, parameters)


class NeverBacksOff(ponemu.Onu):
    def _on_frame(self, frame):
        header = frame.header.unpack()
        parameters = replace(header.parameters, back_off_windows=1)
        super()._on_frame(_with_header(frame, replace(header, parameters=parameters)))


class TrustsAnyMic(ponemu.Onu):
    def _on_frame(self, frame):
        header = frame.header.unpack()
        ploams = [
            data[:40] + message_integrity_check(self._key, PloamDirection.DOWNSTREAM, data[:40])
            for data in header.ploams
        ]
        super()._on_frame(_with_header(frame, replace(header, ploams=ploams)))


def _with_header(frame, header):
    return replace(frame, header=PackedHeader.of(header.pack()))


class GivesUpAtOnce(ponemu.Onu):
    def _on_silence(self, missed):
        super()._on_silence(missed)
        self._fire(Cause.TO2_EXPIRED)


class FrozenInOperation(ponemu.Onu):
    def _apply_setting(self, ploam):
        if self.state is not State.OPERATION:
            super()._apply_setting(ploam)


class GarblesPackets(ponemu.Onu):
    def step(self, now_ps, inputs):
        garbled = [
            replace(item, payload=item.payload[::-1]) if isinstance(item, Packet) else item
            for item in inputs
        ]
        return super().step(now_ps, garbled)


def _loud_serial_number(config):
    return FaultInjector(ponemu.Onu(config), "serial_number", lambda block: block.scaled(10))


def _sends_darkness(config):
    return FaultInjector(ponemu.Onu(config), "registration", lambda block: block.scaled(0))


def _olt_with(**settings):
    return lambda config: ponemu.Olt(replace(config, **settings))


def _hears_one_of_each_code(config):
    def detector(capture, codes):
        return {found.code: found for found in registration.detect(capture, codes)}.values()

    return ponemu.Olt(config, detector=detector)


def _hears_ghosts(config):
    ghost = registration.Detection(0, 5e6, 0.0, 20.0, 1.0)
    return ponemu.Olt(config, detector=lambda capture, codes: [ghost])


def _misjudges_delays(config):
    def detector(capture, codes):
        found = registration.detect(capture, codes)
        return [replace(one, delay_ps=one.delay_ps + 30 * NS) for one in found]

    return ponemu.Olt(config, detector=detector)


class TrustsAnyUpstreamMic(ponemu.Olt):
    def __init__(self, config):
        super().__init__(config)
        read, key = self._context.read_ploam, self._context.key
        self._context.read_ploam = lambda data, serial=None: read(
            data[:40] + message_integrity_check(key, PloamDirection.UPSTREAM, data[:40]), serial
        )


class NeverAnswersWindows(ponemu.Olt):
    def _send_header(self, frame, gap_frames):
        self._discovery.answered_window = NO_WINDOW
        super()._send_header(frame, gap_frames)


class GrantsNoRoom(ponemu.Olt):
    def _send_header(self, frame, gap_frames):
        frame.grants = [
            grant._replace(size=100) if grant.kind == GrantKind.DATA else grant
            for grant in frame.grants
        ]
        super()._send_header(frame, gap_frames)


class GrantsNonsense(ponemu.Olt):
    def _send_header(self, frame, gap_frames):
        frame.grants += [
            Grant(1, kind, subcarrier, 255, 2**32 - 1, size)
            for kind in range(11)
            for subcarrier in (0, 255)
            for size in (0, 2**32 - 1)
        ]
        super()._send_header(frame, gap_frames)


class IgnoresOperator(ponemu.Olt):
    def _obey_operator(self, command):
        if command.name == "power_on":
            super()._obey_operator(command)


class SkipsSurveys(ponemu.Onu):
    def _power_up(self):
        super()._power_up()
        self._receiver.expect_survey = lambda *_: None


class NeverPowersUpAgain(ponemu.Onu):
    is_spent = False

    def _obey_operator(self, command):
        if not self.is_spent:
            super()._obey_operator(command)
        self.is_spent |= command.name == "power_off"


class GivesUpUnassigned(ponemu.Onu):
    """It waits only one header for its ONU-ID, once it has been granted a control burst."""

    def _on_frame(self, frame):
        super()._on_frame(frame)
        grants = frame.header.grants_to(self._grants.alloc_id)
        if self.state is State.RANGING and any(g.kind == GrantKind.CONTROL for _, g in grants):
            self._fire(Cause.REFUSED)


class AddsUpDelays(ponemu.Onu):
    last = None

    def _apply_setting(self, ploam):
        if isinstance(ploam.message, messages.RangingTime):
            if ploam == self.last:
                doubled = messages.RangingTime.absolute(2 * ploam.message.delay_ps)
                ploam = replace(ploam, message=doubled)
            self.last = ploam
        super()._apply_setting(ploam)


def _garbling_deliveries(kind):
    class Garbling(kind):
        def step(self, now_ps, inputs):
            return [
                replace(one, packets=tuple(p[:1400] for p in one.packets))
                if isinstance(one, Deliver)
                else one
                for one in super().step(now_ps, inputs)
            ]

    return Garbling


def _joining_any_fragments(kind):
    """After a loss it delivers the end of a packet as if that were all of it."""

    def read(self, data, lost_blocks=()):
        (length, _, _, options, is_last), rest = XgemHeader.unpack(data[:8]), data[8:]
        orphans = [rest[:length]] if options and is_last and not self._begun else []
        return orphans + real(self, data, lost_blocks)

    real = Reassembler.read

    class Joining(kind):
        def step(self, now_ps, inputs):
            with mock.patch.object(Reassembler, "read", read):
                return super().step(now_ps, inputs)

    return Joining


class GivesAllOneId(ponemu.Olt):
    def _power_up(self):
        super()._power_up()
        assign = self._onus._assign_id
        self._onus._assign_id = lambda candidate, ranging, _: assign(candidate, ranging, 1)


class TakesAnyDuplicate(ponemu.Olt):
    def _power_up(self):
        super()._power_up()
        self._onus.admit = lambda candidate, ranging: self._onus._assign_id(candidate, ranging, 1)


class IgnoresRogues(ponemu.Olt):
    def _power_up(self):
        super()._power_up()
        self._rogues._identify = lambda heard: None
        self._rogues.elimination.suspect = lambda: None


class BlamesEveryone(ponemu.Olt):
    def _power_up(self):
        super()._power_up()
        self._onus.resume = lambda serial: None
        self._onus.suspend = lambda _: [self._onus.disable(serial) for serial in self._onus.known]


def _sending_once(kind):
    class SendsOnce(ponemu.Olt):
        sent = frozenset()

        def _send_header(self, frame, gap_frames):
            frame.ploams = [data for data in frame.ploams if data not in self.sent]
            self.sent |= {data for data in frame.ploams if data[2] == kind.type_code}
            super()._send_header(frame, gap_frames)

    return SendsOnce


class StaysDownAfterRestart(ponemu.Olt):
    def _start(self, now_ps):
        if not self._restarts:
            super()._start(now_ps)


class IgnoresMaximum(ponemu.Olt):
    def __init__(self, config):
        super().__init__(
            config, dba=lambda demands, _: {d.alloc_id: d.backlog_bytes for d in demands}
        )


def without_user_data(kind):
    class Old(kind):
        def _obey_operator(self, command):
            if command.name != "add_flow":
                super()._obey_operator(command)

    return Old


class Dies(ponemu.Onu):
    def step(self, now_ps, inputs):
        print("last \x1b[2J words <&>", flush=True)
        os._exit(9)


class Hangs(ponemu.Onu):
    """It leaves a child of its own, and the pids of both."""

    def step(self, now_ps, inputs):
        child = subprocess.Popen(["sleep", "1000"])
        print(os.getpid(), child.pid, flush=True)
        time.sleep(1000)


class Dawdles(OnlyTalks):
    def step(self, now_ps, inputs):
        time.sleep(0.05)
        return [WakeAt("again", now_ps + 10 * NS)]


class LivesInThePast(OnlyTalks):
    def step(self, now_ps, inputs):
        return [WakeAt("then", now_ps - 1)]


FLAWS = {
    "ignores its delay": _overriding(equalisation_ps=None),
    "skips pre-compensation": _overriding(flat_iq=IDEAL_IQ, ripple=(b"", b"")),
    "never retunes": _overriding(laser_hz=0.0),
    "transmits unasked": TransmitsUnasked,
    "only talks": OnlyTalks,
    "sends its serial number loudly": _loud_serial_number,
    "sends darkness": _sends_darkness,
    "retunes early": RetunesEarly,
    "takes any ONU-ID": TakesAnyId,
    "never backs off": NeverBacksOff,
    "trusts any MIC": TrustsAnyMic,
    "has no TO1": _unmoved_by(Cause.TO1_EXPIRED),
    "has no TO2": _unmoved_by(Cause.TO2_EXPIRED),
    "gives up at once": GivesUpAtOnce,
    "takes no corrections": FrozenInOperation,
    "garbles packets": GarblesPackets,
    "ignores deactivation": _deaf_to(messages.DeactivateOnuId),
    "ignores disabling": _deaf_to(messages.DisableSerialNumber),
    "does not calibrate": _olt_with(iq_calibration=False),
    "does not track": _olt_with(tracking=False),
    "has no quiet windows": _olt_with(activation="overlay"),
    "answers a shared code": _hears_one_of_each_code,
    "hears ghosts": _hears_ghosts,
    "misjudges delays": _misjudges_delays,
    "trusts any upstream MIC": TrustsAnyUpstreamMic,
    "never answers windows": NeverAnswersWindows,
    "grants no room": GrantsNoRoom,
    "ignores its operator": IgnoresOperator,
    "skips surveys": SkipsSurveys,
    "never powers up again": NeverPowersUpAgain,
    "gives up unassigned": GivesUpUnassigned,
    "adds up delays": AddsUpDelays,
    "keeps its lease": _unmoved_by(Cause.LEASE_EXPIRED),
    "cuts packets short": _garbling_deliveries(ponemu.Onu),
    "cuts upstream packets short": _garbling_deliveries(ponemu.Olt),
    "joins any fragments": _joining_any_fragments(ponemu.Onu),
    "joins any upstream fragments": _joining_any_fragments(ponemu.Olt),
    "gives all one ONU-ID": GivesAllOneId,
    "takes any duplicate": TakesAnyDuplicate,
    "ignores rogues": IgnoresRogues,
    "blames everyone": BlamesEveryone,
    "assigns once": _sending_once(messages.AssignOnuId),
    "deactivates once": _sending_once(messages.DeactivateOnuId),
    "stays down after a restart": StaysDownAfterRestart,
    "ignores the maximum": IgnoresMaximum,
    "dies": Dies,
    "hangs": Hangs,
    "dawdles": Dawdles,
    "lives in the past": LivesInThePast,
}

if __name__ == "__main__":
    flaw, name, address = sys.argv[1:]
    asyncio.run(ponemu.serve_node(name, address, FLAWS[flaw]))
