"""The ONU's end of its management channel, which is a flow each way on the port of its ONU-ID."""

from collections.abc import Iterable

from mac import omci
from mac.dispatcher import Dispatcher
from mac.flow_queue import FlowQueue
from mac.messages import PloamDirection
from onu.config import OnuConfig
from onu.omci.agent import OmciAgent
from phy.node import Packet

REBOOT_FRAMES = 8
"""An ONU that is to reboot waits this long, so that its answer can leave."""


class Management:
    """Passes OMCI to the agent. The MIB outlasts an activation, but not a reboot or the power."""

    def __init__(self, dispatcher: Dispatcher, config: OnuConfig) -> None:
        self._dispatcher, self._serial = dispatcher, config.serial
        self._key = bytes.fromhex(config.ploam_key)
        self._agent: OmciAgent | None = None
        self._frames_to_reboot = REBOOT_FRAMES
        self.is_locked = False
        """Whether the UNI passes no traffic."""

    def read(self, packets: Iterable[bytes], answers: FlowQueue) -> None:
        """Carry out the requests among these packets, and queue the answers."""
        agent = self._agent = self._agent or OmciAgent(self._serial)
        for packet in packets:
            if request := omci.unsealed(packet, self._key, PloamDirection.DOWNSTREAM):
                self._dispatcher.log("omci_received", hex=request.hex())
                if answer := agent.answer(request):
                    answers.add(
                        [Packet(0, omci.sealed(answer, self._key, PloamDirection.UPSTREAM))]
                    )
        self.is_locked = agent.mib.is_locked

    def reboots_with_this_header(self) -> bool:
        """Count down a reboot that was ordered. When it is due, forget the MIB and say so."""
        if self._agent and self._agent.must_reboot:
            self._frames_to_reboot -= 1
        if self._frames_to_reboot:
            return False
        self._agent, self._frames_to_reboot, self.is_locked = None, REBOOT_FRAMES, False
        return True
