"""Measures each ONU's received power, from the spectrum of a burst that is granted for that."""

from collections.abc import Sequence

import numpy as np

from mac.header import GrantKind
from olt.context import OltContext
from olt.frame.builder import FrameBuilder
from olt.onus.context import OnuContext, PowerReading
from olt.upstream.bursts import Bursts
from phy.block import Block
from phy.node import Band, Listen
from phy.units import from_db, to_db

SYMBOLS = 8192
INTERVAL_FRAMES = 64
"""An ONU is measured this often, and again whenever its power is set."""

FLAT_SHARE = 0.4
"""The capture is as wide as the baud rate. Signal and converter are flat this far each way."""


class PowerMeter:
    """Measures at most one ONU in a frame."""

    def __init__(self, context: OltContext, bursts: Bursts) -> None:
        self._context, self._bursts, self._plan = context, bursts, context.profile.upstream
        self._is_measuring: set[OnuContext] = set()

    def plan(self, frame: FrameBuilder, onus: Sequence[OnuContext]) -> None:
        """Grant the burst of the ONU that has waited longest, and listen to its latter half."""
        due = {onu: _due_frame(onu) for onu in onus if onu not in self._is_measuring}
        onu = min(due, key=due.__getitem__, default=None)
        if onu is None or due[onu] > frame.number or not frame.has_room:
            return
        duration_ps = self._context.profile.upstream_modem.duration_ps(SYMBOLS)
        if (slot := frame.find_slot(self._plan.pair(onu.subcarrier), duration_ps)) is None:
            return
        grant = self._bursts.grant(frame, onu, GrantKind.CONTROL, SYMBOLS, slot)
        self._bursts.send_settings(frame, onu)
        self._is_measuring.add(onu)
        captures: list[Block] = []

        def conclude() -> None:
            self._is_measuring.discard(onu)
            if grant.sent_with and captures:
                # The spectrum holds the noise too, by the share that the modem has measured.
                snr = from_db(onu.link_control.expected_snr_db + grant.sent_with.power_db)
                power_dbm = float(to_db(_flat_power_mw(captures[0]) * snr / (1 + snr)))
                onu.power_reading = PowerReading(frame.number, grant.sent_with.power_db)
                self._context.dispatcher.log("power_measured", serial=onu.serial, dbm=power_dbm)

        band = Band(self._plan.centres_hz[onu.subcarrier], self._plan.baud_hz)
        span_ps = slot.start_ps + duration_ps // 2, duration_ps * 2 // 5
        listen = Listen(f"power:{slot.grant}", *span_ps, (band,))
        self._context.dispatcher.listen(listen, captures.extend)
        self._bursts.receive(grant, then=conclude)


def _due_frame(onu: OnuContext) -> int:
    reading = onu.power_reading
    if reading is None:
        return -1
    is_outdated = reading.power_db != onu.settings.current.power_db
    return reading.frame + (1 if is_outdated else INTERVAL_FRAMES)


def _flat_power_mw(capture: Block) -> float:
    """Return the power that the capture would have if all of it were like its middle."""
    count = capture.samples.shape[1]
    is_flat = np.abs(np.fft.fftfreq(count)) < FLAT_SHARE
    return float((np.abs(np.fft.fft(capture.samples)[:, is_flat]) ** 2).sum(axis=0).mean() / count)
