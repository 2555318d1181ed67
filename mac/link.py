"""The settings that the OLT keeps for one ONU, and the messages that carry them."""

import zlib
from dataclasses import dataclass, replace
from functools import cached_property

from mac import fields
from mac.messages import (
    AssignCode,
    AssignDownstream,
    IqCorrection,
    Message,
    RangingTime,
    RippleCorrection,
    SettingsCheck,
    TuneTransmitter,
)
from phy.iq import RippleFit, with_ripple
from phy.iq.model import IDEAL_IQ, DualIq, IqImpairment

SETTING_MESSAGES = (
    RangingTime,
    TuneTransmitter,
    IqCorrection,
    RippleCorrection,
    AssignDownstream,
    AssignCode,
)

UNSETTLED = 0x80
"""An ONU whose settings fail their check flips this bit of the revision that it echoes."""


@dataclass(frozen=True, kw_only=True)
class LinkSettings:
    """What the OLT has set in one ONU. Each setting is absolute, so a repeat changes nothing."""

    downstream_subcarrier: int
    downstream_code: int | None = None
    equalisation_ps: int | None = None
    laser_hz: float = 0.0
    power_db: float = 0.0
    flat_iq: DualIq = IDEAL_IQ
    ripple: tuple[bytes, bytes] = (b"", b"")

    @cached_property
    def iq(self) -> DualIq:
        """The impairments to pre-compensate."""
        if not all(self.ripple):
            return self.flat_iq
        return with_ripple(self.flat_iq, RippleFit.unpack(*self.ripple))

    @cached_property
    def messages(self) -> tuple[Message, ...]:
        """The messages that bring any ONU to these settings."""
        x, y = self.flat_iq
        ranged = self.equalisation_ps
        return (
            *([] if ranged is None else [RangingTime.absolute(ranged)]),
            TuneTransmitter(self.laser_hz, self.power_db),
            IqCorrection(
                x.skew_ps, x.imbalance_db, x.phase_deg, y.skew_ps, y.imbalance_db, y.phase_deg
            ),
            *(RippleCorrection(index, fit) for index, fit in enumerate(self.ripple) if fit),
            AssignDownstream(self.downstream_subcarrier),
            *([] if self.downstream_code is None else [AssignCode(self.downstream_code)]),
        )

    @cached_property
    def check(self) -> SettingsCheck:
        """The CRC-32 of the type and the fields of each of those messages."""
        parts = (bytes([message.type_code]) + fields.pack(message) for message in self.messages)
        return SettingsCheck(zlib.crc32(b"".join(parts)))

    def updated(self, message: Message) -> "LinkSettings":
        """Return the settings as they are after this message."""
        match message:
            case RangingTime(flags=flags):
                base_ps = 0 if flags & RangingTime.ABSOLUTE else self.equalisation_ps or 0
                return replace(self, equalisation_ps=base_ps + message.delay_ps)
            case TuneTransmitter(laser_hz, power_db):
                return replace(self, laser_hz=laser_hz, power_db=min(power_db, 0.0))
            case IqCorrection():
                x = IqImpairment(message.x_skew_ps, message.x_imbalance_db, message.x_phase_deg)
                y = IqImpairment(message.y_skew_ps, message.y_imbalance_db, message.y_phase_deg)
                return replace(self, flat_iq=(x, y))
            case RippleCorrection(polarisation, fit):
                x_fit, y_fit = self.ripple
                return replace(self, ripple=(x_fit, fit) if polarisation else (fit, y_fit))
            case AssignDownstream(subcarrier):
                return replace(self, downstream_subcarrier=subcarrier)
            case AssignCode(code):
                return replace(self, downstream_code=code)
        return self
