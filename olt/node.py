"""The OLT: it fills and sends one frame after another."""

from collections.abc import Sequence

from mac.config import FIDELITIES
from mac.flow_queue import enqueue
from mac.flows import ADD_FLOW, CHANGE_FLOW, FlowConfig
from mac.header import FrameHeader, FrameParameters
from mac.tampering import TAMPER, TamperRule
from mac.timing import FRAME_PS
from olt.activation.manager import ActivationManager
from olt.activation.overlay import OverlayDiscovery
from olt.activation.quiet_window import QuietWindowDiscovery
from olt.activation.tfit import TfitReceiver
from olt.config import OltConfig
from olt.context import OltContext, WindowDetector
from olt.downstream.calibration import DownstreamCalibration
from olt.downstream.codes import CodeAllocator
from olt.downstream.payloads import PayloadSender
from olt.flows.downstream import DownstreamFlows
from olt.flows.steering import SubcarrierSteering
from olt.flows.table import FlowTable
from olt.flows.upstream import UpstreamFlows
from olt.frame.builder import FrameBuilder
from olt.frame.idle import IdleScheduler
from olt.frame.slots import SlotAllocator
from olt.management import Management
from olt.onus.table import OnuTable
from olt.policy import DbaPolicy, itu_policy
from olt.transceiver import Transceiver
from olt.upstream.bursts import Bursts
from olt.upstream.dba import Dba
from olt.upstream.rogue import RogueDetector
from phy.node import PROCESSING_LATENCY_PS, Action, Command, Input, Packet
from phy.units import MS, NS

FIXED_HEADER_SHARE, CONTROL_HEADER_SHARE, DATA_HEADER_SHARE = 1 / 4, 1 / 2, 7 / 8
"""How full the header may be after the fixed grants, joining and releasing, and the data grants."""

FEATURES = ("restart", "elimination", "management")
"""What it does that the OLT of release 0.1.0 does not, and that no command of its own shows."""

RESTART_LEAP_FRAMES = 1_000_000
RESTART_PAUSE_PS = 3 * FRAME_PS
"""A restarted OLT waits this long, so that the bursts of its old grants are past."""


class Olt:
    """The optical line terminal.

    A `detector` takes the place of the one that `config` names, and `dba` that of the policy by
    which upstream flows share a subcarrier.
    """

    fidelities = FIDELITIES

    def __init__(
        self,
        config: OltConfig,
        *,
        detector: WindowDetector | None = None,
        dba: DbaPolicy | None = None,
    ) -> None:
        self.config, self._detector, self._policy = (
            config,
            detector,
            itu_policy if dba is None else dba,
        )
        self._restarts = 0  # the one thing that survives a loss of power
        self._power_up()

    def _power_up(self) -> None:
        config, policy = self.config, self._policy
        self._context = context = OltContext(config, self._detector)
        self._transceiver = transceiver = Transceiver(context)
        self._onus = onus = OnuTable(context, self._restarts)
        discovery = OverlayDiscovery if config.activation == "overlay" else QuietWindowDiscovery
        self._discovery = discovery(context, transceiver, onus)
        self._surveys = DownstreamCalibration(context, transceiver, onus)
        self._rogues = RogueDetector(context, transceiver, onus)
        self._bursts = bursts = Bursts(context, transceiver, onus, self._surveys, self._rogues)
        tfits = TfitReceiver(context, transceiver)
        self._activation = ActivationManager(context, onus, bursts, tfits)
        self._management = Management(context, onus, bursts)
        self._dba = Dba(context, transceiver, onus, bursts)
        self._flows = flows = FlowTable(context, onus)
        self._upstream = UpstreamFlows(context, transceiver, flows, bursts, self._rogues, policy)
        self._downstream = DownstreamFlows(context, transceiver, flows, self._surveys)
        self._steering = SubcarrierSteering(context, transceiver, onus, self._surveys, self._dba)
        self._codes = CodeAllocator(context, onus)
        self._payloads = PayloadSender(context, transceiver, self._surveys, self._codes)
        self._idle = IdleScheduler(context.reach.exchange_frames)
        self._slots = SlotAllocator()
        poll_frames = round(config.idle_poll_ms * MS) // FRAME_PS
        self._longest_gap_frames = min(max(poll_frames, 1), 2**32 - 1)
        self._frame_number, self._is_on = 0, False

    def step(self, now_ps: int, inputs: Sequence[Input]) -> list[Action]:
        """Handle the inputs that are due, and return what the OLT does about them."""
        self._context.dispatcher.now_ps = now_ps
        if self._flows.queues:
            enqueue([item for item in inputs if isinstance(item, Packet)], self._flows.queues)
        for item in inputs:
            if isinstance(item, Command):
                self._obey_operator(item)
            elif not isinstance(item, Packet):
                self._context.dispatcher.dispatch(item)
        return self._context.dispatcher.take_actions(with_light=self._management.is_lit)

    def _obey_operator(self, command: Command) -> None:
        onus, now_ps = self._onus, self._context.dispatcher.now_ps
        orders = {"deactivate": onus.deactivate, "disable": onus.disable, "enable": onus.enable}
        if command.name in orders:
            serial = str(command.arguments["serial"])
            orders[command.name](serial[:4] + serial[4:].upper())
        elif command.name == ADD_FLOW:
            self._flows.add(FlowConfig(**command.arguments))
        elif command.name == CHANGE_FLOW:
            self._flows.change(FlowConfig(**command.arguments))
        elif command.name == TAMPER:
            self._context.tamperer.add(TamperRule(**command.arguments))
        elif command.name == "power_on" and not self._is_on:
            self._start(now_ps)
        elif command.name == "power_off":
            self._restarts += 1
            self._power_up()
            self._context.dispatcher.now_ps = now_ps
        else:
            self._management.obey(command)

    def _start(self, now_ps: int) -> None:
        """After a restart, the frame numbers leap, which ends every lease and TO1 at once."""
        self._is_on, dispatcher = True, self._context.dispatcher
        dispatcher.log("features", offers=list(FEATURES))
        start_ps = -(-(now_ps + PROCESSING_LATENCY_PS) // NS) * NS
        if not self._restarts:
            self._send_frame(start_ps)
            return
        self._frame_number = (self._restarts * RESTART_LEAP_FRAMES + now_ps // FRAME_PS) % 2**31
        start_ps += RESTART_PAUSE_PS
        dispatcher.set_timer("frame", now_ps + RESTART_PAUSE_PS, lambda: self._send_frame(start_ps))

    def _send_frame(self, start_ps: int) -> None:
        self._slots.forget_before(start_ps)
        self._bursts.read_late_messages()
        self._activation.promote()
        self._surveys.assign_subcarriers()
        self._codes.update()
        self._flows.update()
        pace = self._idle.next_pace(self._allowed_gap_frames())
        frame = FrameBuilder(self._context, self._slots, self._frame_number, start_ps, pace.polling)
        if pace.granting:
            self._fill(frame)
        self._send_header(frame, pace.gap_frames)

        self._frame_number += 1
        next_ps = start_ps + pace.gap_frames * FRAME_PS
        due_ps = next_ps - PROCESSING_LATENCY_PS
        self._context.dispatcher.set_timer("frame", due_ps, lambda: self._send_frame(next_ps))

    def _allowed_gap_frames(self) -> int:
        busy = self._discovery, self._onus, self._rogues.elimination
        if any(part.is_busy for part in busy) or self._flows.is_busy(self._frame_number):
            return 1
        return int(min(self._longest_gap_frames, self._dba.longest_rest_ps() / FRAME_PS))

    def _fill(self, frame: FrameBuilder) -> None:
        """Fill it in order of precedence, so that neither data nor joining can starve the other."""
        self._steering.update(frame)
        if self._upstream.is_mostly_fixed:  # or what they leave could be too short for a TFIT
            self._plan_control(frame)
            self._upstream.plan_fixed(frame)
        else:
            frame.header_share = FIXED_HEADER_SHARE
            self._upstream.plan_fixed(frame)
            self._plan_control(frame)
        self._rogues.keep_dark(frame)
        frame.header_share = DATA_HEADER_SHARE
        self._dba.plan(frame)
        self._upstream.plan(frame)
        self._activation.plan_after_data(frame)
        self._rogues.watch(frame)
        frame.header_share = 1.0
        self._surveys.plan(frame)
        self._payloads.plan(frame)
        self._downstream.plan(frame)

    def _plan_control(self, frame: FrameBuilder) -> None:
        frame.header_share = CONTROL_HEADER_SHARE
        self._onus.plan(frame)
        self._discovery.plan(frame)
        self._activation.plan_before_data(frame)
        self._management.plan(frame)

    def _send_header(self, frame: FrameBuilder, gap_frames: int) -> None:
        profile, reach = self._context.profile, self._context.reach
        parameters = FrameParameters(
            profile_id=profile.wire_id,
            frame=frame.number,
            gap_frames=gap_frames,
            longest_gap_frames=self._longest_gap_frames,
            longest_round_trip_ns=reach.longest_round_trip_ps // NS,
            to1_frames=reach.to1_frames,
            to2_frames=reach.to2_frames,
            lease_frames=min(reach.lease_frames, 2**16 - 1),
            codes=self._onus.contention.codes,
            back_off_windows=self._onus.contention.back_off_windows,
            answered_window=self._discovery.answered_window,
        )
        header = FrameHeader(parameters, tuple(frame.grants), tuple(frame.ploams))
        plan = profile.downstream
        lit = {plan.home}.union(*(onu.settings.downstream_subcarriers for onu in self._onus))
        starts_ps = {k: frame.start_ps + plan.header_delay_ps(k) for k in sorted(lit)}
        self._transceiver.send_header(header.pack(), starts_ps)
