"""Watching for light that nobody was asked to send."""

from functools import partial

from olt.converters import Converters, HeardBurst
from olt.line import Line
from olt.members.roster import Roster
from olt.scheduling.frame import Frame
from phy.units import US

CLEARANCE_PS = 1 * US
"""A burst this near its grant is mistimed, which is the tracking's business."""

ALARM_FRAMES = 64


class RogueWatch:
    """In each frame's longest dark stretch a trigger is armed on every subcarrier."""

    def __init__(self, line: Line, converters: Converters, roster: Roster) -> None:
        self._line, self._converters, self._roster = line, converters, roster
        self._alarm_frame = -ALARM_FRAMES

    def plan(self, frame: Frame) -> None:
        calendar, plan = self._line.upstream_calendar, self._line.profile.upstream
        start_ps, end_ps = calendar.longest_darkness(frame.upstream_start_ps, frame.upstream_end_ps)
        if end_ps - start_ps <= 2 * CLEARANCE_PS:
            return
        trigger = plan.trigger(until_ps=end_ps - CLEARANCE_PS)
        turn = frame.number % (self._line.reach.exchange_frames + 2)  # lapsed tags are reused
        for subcarrier in plan.subcarriers:
            tag, handler = f"watch:{turn}:{subcarrier}", partial(self._identify, frame.number)
            self._converters.await_light(tag, subcarrier, start_ps + CLEARANCE_PS, trigger, handler)

    def _identify(self, frame_number: int, heard: HeardBurst | None) -> None:
        onu_id = heard.burst.header.onu_id if heard else None
        culprit = next((member for member in self._roster if member.onu_id == onu_id), None)
        if culprit is not None:
            if not self._roster.is_disabled(culprit.serial):
                self._line.alarm("rogue_onu", culprit.serial, onu_id=onu_id)
                self._roster.disable(culprit.serial)
        elif frame_number - self._alarm_frame >= ALARM_FRAMES:
            self._alarm_frame = frame_number
            self._line.alarm("unasked_light", None)
