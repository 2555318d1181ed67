"""Finding a rogue whose light never ends, and so names nobody, by elimination.

The OLT disables the suspects, and sees the light go. It then enables them again in groups, and
halves any group with which the light comes back. So an ONU is blamed only if the light has
followed its own enabling and disabling.
"""

from collections.abc import Generator, Sequence
from functools import partial
from typing import TypeAlias

from olt.context import OltContext
from olt.frame.builder import FrameBuilder
from olt.onus.table import OnuTable
from phy.block import Block
from phy.dsp import power
from phy.node import Band, Listen
from phy.units import US

PROBE_PS = 1 * US
"""A probe measures the power on every subcarrier, while none has a grant."""

LIT_RATIO = 1.3
"""Light is this much above the darkest subcarrier. Noise alone is within a few per cent of it."""

STEADY_PROBES = 3
"""Light in this many probes running is no burst."""
PATIENT_PROBES = 4
"""The light gets this many probes to go, since an order may be lost and have to be repeated."""

PROBE_INTERVAL_FRAMES, RETRY_FRAMES = 8, 256
"""The least time between two suspicions, and after a search that found nobody."""

Search: TypeAlias = Generator[None, list[bool], None]
"""Each `yield` waits for a probe, and gets which subcarriers are lit."""


class RogueElimination:
    """Probes the upstream when there is reason to, and searches if it finds steady light."""

    def __init__(self, context: OltContext, onus: OnuTable) -> None:
        self._context, self._onus, self._plan = context, onus, context.profile.upstream
        self._bands = tuple(Band(hz, self._plan.baud_hz) for hz in self._plan.centres_hz)
        self._search: Search | None = None
        self._is_probing = False
        self._frame_number = self._rested_frame = self._orders_frame = 0
        self._brightest = 0

    @property
    def is_busy(self) -> bool:
        """Whether a search is under way."""
        return self._search is not None

    def suspect(self) -> None:
        """Have a look, since a burst was lost or unreadable light was seen."""
        if self._search is None and self._frame_number >= self._rested_frame:
            self._search = self._look()
            next(self._search)

    def plan(self, frame: FrameBuilder) -> None:
        """Add a probe if one is awaited, once the ONUs have had time to obey the last orders."""
        self._frame_number = frame.number
        if self._onus.has_orders_waiting:
            self._orders_frame = frame.number + 1
        if self._search is None or self._is_probing or frame.number <= self._orders_frame:
            return
        if slot := frame.find_slot(self._plan.outward, PROBE_PS):
            frame.reserve(slot)
            self._is_probing = True
            listen = Listen("probe", slot.start_ps, slot.duration_ps, self._bands)
            self._context.dispatcher.listen(listen, partial(self._measure, self._search))

    def _measure(self, search: Search, bands: tuple[Block, ...]) -> None:
        levels_mw = [float(power(band.samples).mean()) for band in bands]
        self._is_probing, self._brightest = False, levels_mw.index(max(levels_mw))
        self._rested_frame = self._frame_number + PROBE_INTERVAL_FRAMES
        try:
            search.send([level_mw > LIT_RATIO * min(levels_mw) for level_mw in levels_mw])
        except StopIteration:
            self._search = None

    def _look(self) -> Search:
        lit = yield
        subcarrier = self._brightest
        for _ in range(STEADY_PROBES - 1):
            if lit[subcarrier]:
                lit = yield
        if lit[subcarrier]:
            self._context.alarm("continuous_light", None, subcarrier=subcarrier)
            yield from self._eliminate(subcarrier)
            self._resume(list(self._onus.suspended))

    def _eliminate(self, subcarrier: int) -> Search:
        """Those on the lit subcarrier are the first suspects, and have no service anyway."""
        known = {serial: onu.subcarrier for serial, onu in self._onus.known.items()}
        for is_near in (True, False):
            self._suspend([serial for serial, k in known.items() if (k == subcarrier) == is_near])
            if (yield from self._goes_dark(subcarrier)):
                break
        else:
            self._context.alarm("rogue_not_found", None, subcarrier=subcarrier)
            self._rested_frame = self._frame_number + RETRY_FRAMES
            return
        groups = _halves(list(self._onus.suspended))
        while groups:
            self._resume(group := groups.pop())
            if not (yield)[subcarrier]:
                continue
            self._suspend(group)
            if not (yield from self._goes_dark(subcarrier)):
                return
            if len(group) > 1:
                groups += _halves(group)
            else:
                self._context.alarm("rogue_onu", group[0], onu_id=self._onus.known[group[0]].onu_id)
                self._onus.disable(group[0])

    def _goes_dark(self, subcarrier: int) -> Generator[None, list[bool], bool]:
        for _ in range(PATIENT_PROBES):
            if not (yield)[subcarrier]:
                return True
        return False

    def _suspend(self, serials: Sequence[str]) -> None:
        self._orders_frame = self._frame_number + 1
        for serial in serials:
            self._onus.suspend(serial)

    def _resume(self, serials: Sequence[str]) -> None:
        self._orders_frame = self._frame_number + 1
        for serial in serials:
            self._onus.resume(serial)


def _halves(serials: list[str]) -> list[list[str]]:
    middle = len(serials) // 2
    return [half for half in (serials[middle:], serials[:middle]) if half]
