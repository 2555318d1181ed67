"""The downstream test payload: a burst for each operating ONU, or one that they share by code."""

from mac.header import GrantKind
from mac.modems.base import Payload
from olt.config import DownstreamConfig
from olt.context import OltContext
from olt.downstream.balancing import PowerBalancer
from olt.downstream.calibration import DownstreamCalibration
from olt.downstream.codes import CodeAllocator
from olt.frame.builder import FrameBuilder
from olt.onus.context import OnuContext
from olt.transceiver import Transceiver
from phy.cdm import CodeFamily, Multiplex
from phy.modem import Modulation


class PayloadSender:
    """Sends each operating ONU a known pattern, against which it measures its BER and EVM."""

    def __init__(
        self,
        context: OltContext,
        transceiver: Transceiver,
        surveys: DownstreamCalibration,
        codes: CodeAllocator,
    ) -> None:
        self._context, self._transceiver = context, transceiver
        self._surveys, self._codes = surveys, codes
        self._plan, self._scheme = context.profile.downstream, context.profile.payload
        self._config = config = context.config.downstream or DownstreamConfig()
        self._balancer = PowerBalancer(
            context, CodeFamily(config.code_family), config.balance_power
        )

    def plan(self, frame: FrameBuilder) -> None:
        """Send as many of the frame's payloads as fit."""
        if self._context.config.downstream is None or not (audiences := self._codes.audiences()):
            return
        plan, duration_ps = self._plan, self._scheme.duration_ps(self._config.symbols_per_frame)
        needed = {k: (k,) if self._surveys.is_clean(k) else plan.pair(k) for k in plan.subcarriers}
        first = frame.number % len(audiences)  # if not all fit, they take turns
        for onus in audiences[first:] + audiences[:first]:
            subcarrier, *in_doubt = onus[0].settings.downstream_subcarriers
            if in_doubt or not frame.has_room:
                continue
            start_ps = frame.reserve_downstream(needed[subcarrier], duration_ps)
            if start_ps is not None:
                self._send(frame, onus, subcarrier, start_ps)

    def _send(
        self, frame: FrameBuilder, onus: list[OnuContext], subcarrier: int, start_ps: int
    ) -> None:
        modulation, symbols = Modulation(self._config.modulation), self._config.symbols_per_frame
        multiplex, form = Multiplex(modulation), modulation.bits_per_symbol
        if self._scheme.codes:
            weights = self._balancer.weights_for(onus)
            frame.add_ploam(weights)
            multiplex = weights.multiplex(modulation)
        for onu in onus:
            frame.add_grant(onu.alloc_id, GrantKind.PAYLOAD, start_ps, subcarrier, symbols, form)
        alloc_ids = {onu.settings.confirmed_code: onu.alloc_id for onu in onus}
        payload = Payload(frame.number, alloc_ids, symbols, multiplex)
        end_ps = self._transceiver.send_payload(payload, subcarrier, frame.start_ps + start_ps)
        serials = [onu.serial for onu in onus]
        self._context.dispatcher.log("payload_sent", serials=serials, end_ps=end_ps)
