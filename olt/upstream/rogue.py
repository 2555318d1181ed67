"""Rogue detection: watching for light that nobody was granted."""

from functools import partial

from olt.context import OltContext
from olt.frame.builder import FrameBuilder
from olt.onus.table import OnuTable
from olt.transceiver import HeardBurst, Transceiver
from phy.units import US

CLEARANCE_PS = 1 * US
"""A burst this near its grant is mistimed, which is the tracking's business."""

ALARM_FRAMES = 64
"""The alarm `unasked_light` is raised at most once in this many frames."""


class RogueDetector:
    """Listens while the line should be dark, and disables any ONU that it hears then."""

    def __init__(self, context: OltContext, transceiver: Transceiver, onus: OnuTable) -> None:
        self._context, self._transceiver, self._onus = context, transceiver, onus
        self._alarm_frame = -ALARM_FRAMES

    def plan(self, frame: FrameBuilder) -> None:
        """Arm a trigger on every subcarrier, in the frame's longest dark stretch."""
        span_ps = frame.upstream_start_ps, frame.upstream_end_ps
        start_ps, end_ps = frame.upstream_slots.longest_gap(*span_ps)
        if end_ps - start_ps <= 2 * CLEARANCE_PS:
            return
        watched_ps = start_ps + CLEARANCE_PS, end_ps - CLEARANCE_PS
        turn = frame.number % (self._context.reach.exchange_frames + 2)  # lapsed tags are reused
        for subcarrier in self._context.profile.upstream.subcarriers:
            tag, handler = f"watch:{turn}:{subcarrier}", partial(self._identify, frame.number)
            self._transceiver.await_light(tag, subcarrier, *watched_ps, handler)

    def _identify(self, frame_number: int, heard: HeardBurst | None) -> None:
        onu_id = heard.burst.header.onu_id if heard else None
        culprit = next((onu for onu in self._onus if onu.onu_id == onu_id), None)
        if culprit is not None:
            if not self._onus.is_disabled(culprit.serial):
                self._context.alarm("rogue_onu", culprit.serial, onu_id=onu_id)
                self._onus.disable(culprit.serial)
        elif frame_number - self._alarm_frame >= ALARM_FRAMES:
            self._alarm_frame = frame_number
            self._context.alarm("unasked_light", None)
