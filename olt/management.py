"""What an OLT does for a controller: it carries OMCI, measures power and says who is up."""

from dataclasses import dataclass

from mac import omci
from mac.messages import PloamDirection
from mac.timing import LOST_BURSTS
from olt.context import OltContext
from olt.flows.table import MANAGEMENT_FLOWS
from olt.frame.builder import FrameBuilder
from olt.onus.context import FLOW_TRIES, OnuContext
from olt.onus.states import ServingState
from olt.onus.table import OnuTable
from olt.upstream.bursts import Bursts
from olt.upstream.power_meter import PowerMeter
from phy.node import Command, Packet


@dataclass
class Management:
    """Obeys the commands `manage`, `provision` and `omci`. It is idle until the first of them."""

    context: OltContext
    onus: OnuTable
    bursts: Bursts
    is_lit: bool = True

    def __post_init__(self) -> None:
        self._meter = PowerMeter(self.context, self.bursts)
        self._in_service: dict[str, OnuContext] = {}

    def obey(self, command: Command) -> None:
        """Act on a command, if it is one of the three."""
        arguments = command.arguments
        if command.name == "manage":
            self.context.is_managed, self.is_lit = True, bool(arguments["lit"])
        elif command.name == "provision":
            self.onus.provision(str(arguments["serial"]), arguments["onu_id"])
        elif command.name == "omci" and (onu := self._in_service.get(str(arguments["serial"]))):
            request = bytes.fromhex(arguments["hex"])
            packet = Packet(0, omci.sealed(request, self.context.key, PloamDirection.DOWNSTREAM))
            for flow in onu.flows[:MANAGEMENT_FLOWS]:
                if flow.queue:
                    flow.queue.add([packet])

    def plan(self, frame: FrameBuilder) -> None:
        """Measure one ONU's power if any is due, and log who has come into or out of service."""
        if not self.context.is_managed:
            return
        operating = self.onus.in_state(ServingState.OPERATION)
        heard = [onu for onu in operating if onu.missed_bursts < LOST_BURSTS]
        self._meter.plan(frame, heard)
        before, log = self._in_service, self.context.dispatcher.log
        self._in_service = {onu.serial: onu for onu in heard if _is_ready(onu)}
        for serial, onu in before.items():
            if self._in_service.get(serial) is not onu:
                log("onu_down", serial=serial, onu_id=onu.onu_id)
        for serial, onu in self._in_service.items():
            if before.get(serial) is not onu:
                log("onu_up", serial=serial, onu_id=onu.onu_id)


def _is_ready(onu: OnuContext) -> bool:
    """An ONU without user data never confirms its management channel, and is served without."""
    has_settled = onu.confirmed_flows >= MANAGEMENT_FLOWS or onu.flow_tries >= FLOW_TRIES
    return has_settled and onu.power_reading is not None
