"""The test bench's own nodes: a passive tap, a header generator and a fault injector."""

from collections.abc import Callable, Sequence
from dataclasses import replace
from typing import Any

from mac.dispatcher import Dispatcher
from mac.header import NO_WINDOW, FrameHeader, FrameParameters, Grant
from mac.profiles import PROFILES
from mac.timing import FRAME_PS
from olt.config import OltConfig
from olt.reach import Reach
from onu.config import OnuConfig
from onu.receiver import Receiver
from onu.sync import HeaderSync, HeardFrame
from phy.block import Block
from phy.modem.coding import encode_codeword
from phy.node import (
    PROCESSING_LATENCY_PS,
    Action,
    Capture,
    Input,
    Label,
    Node,
    Transmit,
    Wake,
    WakeAt,
)
from phy.units import NS, US, amplitude_of

WRONG_KEY = bytes(range(16))

GENERATOR_PHASE_PS = 5 * US
"""How far into each frame the generator takes its next header, so a case can set it first."""


class PassiveTap:
    """A protocol analyser on a port of the splitter. It reads the headers and sends nothing."""

    def __init__(self, config: OnuConfig, on_frame: Callable[[HeardFrame], None]) -> None:
        self._dispatcher, profile = Dispatcher(), PROFILES[config.profile]
        receiver = Receiver(self._dispatcher, profile, config)
        self._sync = HeaderSync(self._dispatcher, profile, receiver, on_frame, lambda _: None)

    def step(self, now_ps: int, inputs: Sequence[Input]) -> list[Action]:
        """Search for headers at power-on, and pass captures and timers to the header receiver."""
        self._dispatcher.now_ps = now_ps
        for item in inputs:
            if isinstance(item, Capture | Wake):
                self._dispatcher.dispatch(item)
            else:
                self._sync.search()
        return self._dispatcher.take_actions()


class HeaderGenerator:
    """A stand-in for the OLT that receives nothing, and sends the headers that a case scripts."""

    def __init__(self, config: OltConfig) -> None:
        self.config = config
        self._profile, reach = PROFILES[config.profile], Reach.of(config)
        parameters = FrameParameters(
            profile_id=self._profile.wire_id,
            frame=0,
            gap_frames=1,
            longest_gap_frames=1,
            longest_round_trip_ns=reach.longest_round_trip_ps // NS,
            to1_frames=reach.to1_frames,
            to2_frames=reach.to2_frames,
            lease_frames=reach.lease_frames,
            codes=config.codes,
            back_off_windows=1,
            answered_window=NO_WINDOW,
        )
        self.next = FrameHeader(parameters)

    def prepare(self, grants: Sequence[Grant], ploams: Sequence[bytes], **parameters: Any) -> None:
        """Set the next header. Grants and messages go once, while FrameParameters stay as set."""
        self.next = FrameHeader(replace(self.next.parameters, **parameters), (*grants,), (*ploams,))

    def step(self, now_ps: int, inputs: Sequence[Input]) -> list[Action]:
        """Send the prepared header once in each frame."""
        if not any(isinstance(item, Wake) for item in inputs):
            return [WakeAt("frame", now_ps + GENERATOR_PHASE_PS)]
        plan, modem = self._profile.downstream, self._profile.downstream_modem
        samples = modem.modulate(encode_codeword(self.next.pack()))
        self.prepare((), (), frame=self.next.parameters.frame + 1)
        start_ps = now_ps + PROCESSING_LATENCY_PS
        block = Block(start_ps, modem.rate_hz, plan.centres_hz[plan.home], samples)
        header = Transmit((block.scaled(amplitude_of(self.config.launch_dbm)),), Label("header"))
        return [header, WakeAt("frame", now_ps + FRAME_PS)]


class FaultInjector:
    """Wraps a node, and alters its transmissions of one kind on their way out."""

    def __init__(self, node: Node, kind: str, alter: Callable[[Block], Block]) -> None:
        self._node, self._kind, self._alter = node, kind, alter

    def step(self, now_ps: int, inputs: Sequence[Input]) -> list[Action]:
        """Step the node, and return its actions with those transmissions altered."""
        return [
            replace(action, blocks=tuple(map(self._alter, action.blocks)))
            if isinstance(action, Transmit) and action.label.kind == self._kind
            else action
            for action in self._node.step(now_ps, inputs)
        ]
