"""Rogue detection: watching for light that nobody was granted."""

from mac.burst import DecodedBurst
from mac.modems.base import HeardBurst
from mac.timing import FRAME_PS, LOST_BURSTS
from olt.context import OltContext
from olt.frame.builder import FrameBuilder
from olt.onus.context import OnuContext
from olt.onus.table import OnuTable
from olt.transceiver import Transceiver
from olt.upstream.elimination import RogueElimination
from phy.units import US

CLEARANCE_PS = 1 * US
"""A burst this near its grant is mistimed, which is the tracking's business."""

WATCH_PS = 4 * US
"""Each subcarrier is left dark for this long in every frame, whatever its load."""

HUNT_PS, HUNT_FRAMES, HUNT_INTERVAL_FRAMES = FRAME_PS // 2, 2, 32
"""A hunt leaves the full subcarriers dark this long, in this many frames, at most this often."""

FULL_GAP_PS = FRAME_PS // 8
"""A subcarrier with no gap this long is too full for a rogue to be caught soon without a hunt."""

RELIABLE_SNR_DB = 7.0
"""At this Es/N0, noise alone does not cost a codeword."""
RELIABLE_FLOW_SNR_DB = {2: 9.0, 4: 16.0}
"""Likewise for a FEC block, by the bits per symbol."""

ALARM_FRAMES = 64
"""The alarm `unasked_light` is raised at most once in this many frames."""


class RogueDetector:
    """Listens while a subcarrier should be dark, and disables any ONU that it hears then.

    A rogue can be named only from a burst that falls in a gap. A full subcarrier has few, so it
    gets a short one in each frame, and a long one when bursts are damaged for no visible reason.
    """

    def __init__(self, context: OltContext, transceiver: Transceiver, onus: OnuTable) -> None:
        self._context, self._transceiver, self._onus = context, transceiver, onus
        self.elimination = RogueElimination(context, onus)
        self._plan = context.profile.upstream
        self._leaking = {k: self._plan.leaking_into(k) for k in self._plan.subcarriers}
        self._gaps_ps = dict.fromkeys(self._plan.subcarriers, FRAME_PS)
        """The longest gap on each subcarrier in the last frame."""
        self._kept_dark: dict[int, tuple[int, int]] = {}
        self._hunted: list[int] = []
        self._frame_number, self._hunt_frame = 0, -HUNT_INTERVAL_FRAMES
        self._alarm_frame = -ALARM_FRAMES

    def note_burst(self, onu: OnuContext, burst: DecodedBurst) -> None:
        """Begin a hunt if a strong ONU's burst lost packets, or those just before it were lost."""
        lost_packets = len(burst.delivered) < burst.header.packet_count
        if lost_packets or 0 < onu.missed_bursts < LOST_BURSTS:
            self._hunt_if_above(onu, RELIABLE_SNR_DB)

    def note_damage(self, onu: OnuContext, bits_per_symbol: int) -> None:
        """Begin a hunt if a flow has lost data that noise alone would not have cost it."""
        self._hunt_if_above(onu, RELIABLE_FLOW_SNR_DB[bits_per_symbol])

    def _hunt_if_above(self, onu: OnuContext, least_snr_db: float) -> None:
        is_rested = self._frame_number - self._hunt_frame >= HUNT_INTERVAL_FRAMES
        if is_rested and onu.link_control.expected_snr_db >= least_snr_db:
            self._hunt_frame = self._frame_number + 1
            self._hunted = [k for k, gap_ps in self._gaps_ps.items() if gap_ps < FULL_GAP_PS]

    def keep_dark(self, frame: FrameBuilder) -> None:
        """Reserve a gap on each subcarrier that the data would not leave one on."""
        self._frame_number = frame.number
        self.elimination.plan(frame)
        hunted = self._hunted if frame.number - self._hunt_frame < HUNT_FRAMES else []
        full = [k for k, gap_ps in self._gaps_ps.items() if gap_ps < WATCH_PS + CLEARANCE_PS]
        groups = {tuple(sorted((k, *self._leaking[k]))) for k in [*full, *hunted]}
        for group in sorted(groups):
            is_hunted = any(subcarrier in hunted for subcarrier in group)
            if slot := frame.find_slot(group, HUNT_PS if is_hunted else WATCH_PS):
                frame.reserve(slot)
                self._kept_dark |= dict.fromkeys(group, (slot.start_ps, slot.end_ps))

    def watch(self, frame: FrameBuilder) -> None:
        """Arm a trigger on every subcarrier, in its longest gap.

        A burst that begins on one that leaks into it ends a gap, since that could fire the trigger.
        """
        turn = frame.number % (self._context.reach.exchange_frames + 3)  # lapsed tags are reused
        span_ps = frame.upstream_start_ps, frame.upstream_end_ps
        for subcarrier, others in self._leaking.items():
            start_ps, end_ps = max(
                frame.upstream_slots.longest_gap(subcarrier, others, *span_ps),
                self._kept_dark.pop(subcarrier, (0, 0)),
                key=lambda gap: gap[1] - gap[0],
            )
            self._gaps_ps[subcarrier] = end_ps - start_ps
            if end_ps - start_ps > 2 * CLEARANCE_PS:
                tag = f"watch:{turn}:{subcarrier}"
                self._arm(tag, subcarrier, start_ps + CLEARANCE_PS, end_ps - CLEARANCE_PS)

    def _arm(self, tag: str, subcarrier: int, from_ps: int, until_ps: int) -> None:
        def hear(heard: HeardBurst | None) -> None:
            now_ps = self._context.dispatcher.now_ps
            # The registration signal of a laser that is far off lies on an inner subcarrier.
            may_be_joining = now_ps <= self._context.window_end_ps + CLEARANCE_PS
            if heard or not (may_be_joining and subcarrier in self._plan.pair(self._plan.home)):
                self._identify(heard)
            elif now_ps < until_ps:
                self._arm(tag, subcarrier, now_ps, until_ps)

        self._transceiver.await_light(tag, subcarrier, from_ps, until_ps, hear)

    def _identify(self, heard: HeardBurst | None) -> None:
        onu_id = heard.burst.header.onu_id if heard else None
        culprit = next((onu for onu in self._onus if onu.onu_id == onu_id), None)
        if culprit is not None:
            if not self._onus.is_disabled(culprit.serial):
                self._context.alarm("rogue_onu", culprit.serial, onu_id=onu_id)
                self._onus.disable(culprit.serial)
            return
        self.elimination.suspect()
        if self._frame_number - self._alarm_frame >= ALARM_FRAMES:
            self._alarm_frame = self._frame_number
            self._context.alarm("unasked_light", None)
