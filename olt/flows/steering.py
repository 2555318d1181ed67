"""Which ONUs may change their subcarriers, and to which: only where their calibration holds."""

from mac.flows import GUARANTEED_SHARE, FlowDirection
from olt.context import OltContext
from olt.downstream.calibration import DownstreamCalibration
from olt.flows.balancing import Tenant, rebalance
from olt.frame.builder import FrameBuilder
from olt.onus.context import OnuContext
from olt.onus.states import ServingState
from olt.onus.table import OnuTable
from olt.transceiver import Transceiver
from olt.upstream.dba import Dba

BALANCE_FRAMES = 4
"""Loads are looked at once in this many frames."""
SETTLING_FRAMES = 16
"""An ONU that has been moved stays for this long, until the loads show what came of it."""


class SubcarrierSteering:
    """Balances the subcarriers of both directions. A network without flows is left alone."""

    def __init__(
        self,
        context: OltContext,
        transceiver: Transceiver,
        onus: OnuTable,
        surveys: DownstreamCalibration,
        dba: Dba,
    ) -> None:
        self._context, self._transceiver = context, transceiver
        self._onus, self._surveys, self._dba = onus, surveys, dba

    def update(self, frame: FrameBuilder) -> None:
        """Move the ONUs that should be moved, before anything is granted in this frame."""
        if frame.number % BALANCE_FRAMES == 0:
            onus = self._onus.in_state(ServingState.OPERATION)
            if any(onu.flows for onu in onus):
                self._steer_upstream(frame, onus)
                self._steer_downstream(frame, [onu for onu in onus if onu.flows])

    def _steer_upstream(self, frame: FrameBuilder, onus: list[OnuContext]) -> None:
        """A ripple correction holds on one subcarrier, and no ONU may send on two at once."""
        plan, tenants = self._context.profile.upstream, {}
        clean = [k for k in plan.outward if self._transceiver.receives_cleanly(k)]
        usable = clean if plan.has_iq_images else list(plan.outward)
        for onu in onus:
            is_clean = not plan.has_iq_images or (onu.is_calibrated and onu.subcarrier in usable)
            is_free = onu.sends_until_ps <= frame.upstream_start_ps
            may_move = is_clean and is_free and not any(onu.settings.current.ripple)
            tenant = tenants[onu] = _tenant(frame, onu, "upstream", onu.subcarrier, may_move)
            tenant.also_blocks = () if is_clean else plan.pair(onu.subcarrier)[1:]
            service = min(self._dba.service_share(onu), GUARANTEED_SHARE)
            tenant.load, tenant.guaranteed = (
                min(tenant.load + service, 1),
                tenant.guaranteed + service,
            )
        if usable:
            rebalance(list(tenants.values()), usable)
        for onu, tenant in tenants.items():
            if tenant.subcarrier != onu.subcarrier:
                onu.subcarrier = self._note_move(frame, onu, "upstream", tenant)

    def _steer_downstream(self, frame: FrameBuilder, onus: list[OnuContext]) -> None:
        plan, tenants = self._context.profile.downstream, {}
        usable = [k for k in plan.outward if self._surveys.is_clean(k)]
        for onu in onus:
            is_in_doubt = len(onu.settings.downstream_subcarriers) > 1
            may_move = onu.survey.is_placed and not onu.survey.awaited and not is_in_doubt
            own = onu.settings.current.downstream_subcarrier
            tenants[onu] = _tenant(frame, onu, "downstream", own, may_move)
        if len(usable) > 1:
            rebalance(list(tenants.values()), usable)
        for onu, tenant in tenants.items():
            if tenant.subcarrier != onu.settings.current.downstream_subcarrier:
                moved_to = self._note_move(frame, onu, "downstream", tenant)
                onu.settings.revise(downstream_subcarrier=moved_to)

    def _note_move(
        self, frame: FrameBuilder, onu: OnuContext, direction: FlowDirection, tenant: Tenant
    ) -> int:
        onu.moved_frames[direction] = frame.number
        self._context.dispatcher.log(
            "onu_moved", serial=onu.serial, direction=direction, subcarrier=tenant.subcarrier
        )
        return tenant.subcarrier


def _tenant(
    frame: FrameBuilder, onu: OnuContext, direction: FlowDirection, subcarrier: int, may_move: bool
) -> Tenant:
    flows = [flow for flow in onu.flows if flow.config.direction == direction]
    has_settled = (
        frame.number - onu.moved_frames.get(direction, -SETTLING_FRAMES) >= SETTLING_FRAMES
    )
    return Tenant(
        subcarrier,
        load=min(sum(flow.load for flow in flows), 1.0),
        guaranteed=sum(flow.config.guaranteed_share for flow in flows),
        has_fixed_flow=any(flow.config.fixed_mbps for flow in flows),
        is_movable=may_move and has_settled,
    )
