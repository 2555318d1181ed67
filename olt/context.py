"""What all parts of the OLT share."""

import math
from collections.abc import Callable, Iterable
from typing import Any, TypeAlias

from mac.dispatcher import Dispatcher
from mac.messages import PloamDirection
from mac.ploam import Ploam, is_authentic
from mac.profiles import PROFILES
from mac.tampering import Tamperer
from olt.config import OltConfig
from olt.reach import Reach
from phy.block import Block
from phy.registration import Detection

WindowDetector: TypeAlias = Callable[[Block, int], Iterable[Detection]]
"""Finds the registration signals in a window's capture, among this many codes."""


class OltContext:
    """The OLT's configuration, its line profile, its timing and its dispatcher."""

    def __init__(self, config: OltConfig, detector: WindowDetector | None = None) -> None:
        self.config = config
        self._detector = detector
        self.profile = PROFILES[config.profile]
        self.reach = Reach.of(config)
        self.key = bytes.fromhex(config.ploam_key)
        self.dispatcher = Dispatcher()
        self.tamperer = Tamperer(self.dispatcher, self.key)
        self.is_managed = False
        """Whether a controller says who may join, and under which ONU-ID."""
        self.window_end_ps = 0
        """When the last registration window that has been opened ends."""
        self.calibrates_upstream = config.iq_calibration and self.profile.upstream.has_iq_images
        self.calibrates_downstream = config.iq_calibration and self.profile.downstream.has_iq_images

    def detect(self, capture: Block, codes: int) -> list[Detection]:
        """Find the registration signals in a window, with the user's detector if there is one."""
        if self._detector is None:
            config = self.config
            return self.profile.registration.detect(
                capture, codes, config.detector, config.cancellation, config.search
            )
        return [_checked(found, codes) for found in self._detector(capture, codes)]

    def alarm(self, kind: str, serial: str | None, **fields: Any) -> None:
        """Raise an alarm about the ONU of this serial number, or about none."""
        self.dispatcher.log("alarm", kind=kind, serial=serial, **fields)

    def read_ploam(self, data: bytes, serial: str | None = None) -> Ploam | None:
        """Check and log an upstream message, which came in a grant of `serial`, if any."""
        if ploam := Ploam.unpack(data, self.key, PloamDirection.UPSTREAM):
            sender = getattr(ploam.message, "serial", serial)
            if (tampered := self.tamperer.apply(ploam, data, sender)) is not data:
                return self.read_untampered(tampered, serial) if tampered else None
        return self._logged(ploam, data, serial)

    def read_untampered(self, data: bytes, serial: str | None) -> Ploam | None:
        """Do as `read_ploam` does, for a message that a tamper has already had."""
        return self._logged(Ploam.unpack(data, self.key, PloamDirection.UPSTREAM), data, serial)

    def _logged(self, ploam: Ploam | None, data: bytes, serial: str | None) -> Ploam | None:
        if ploam is not None:
            self.dispatcher.log("ploam_received", **ploam.event_fields())
        elif not is_authentic(data, self.key, PloamDirection.UPSTREAM):
            self.alarm("mic_failure", serial)
        return ploam


def _checked(found: Detection, codes: int) -> Detection:
    """Check a user's detection, and replace numpy's numbers, which a message cannot hold."""
    numbers = [float(n) for n in (found.delay_ps, found.offset_hz, found.snr_db, found.power_mw)]
    if found.code not in range(codes):
        raise ValueError(f"the detector found code {found.code}, outside 0 … {codes - 1}")
    if not all(map(math.isfinite, numbers)):
        raise ValueError(f"the detector's numbers are not all finite: {found}")
    return Detection(int(found.code), *numbers)
