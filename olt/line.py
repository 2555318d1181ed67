"""What all parts of the OLT share."""

from typing import Any

from mac.agenda import Agenda
from mac.messages import Direction
from mac.ploam import Ploam, is_authentic
from mac.profiles import PROFILES
from olt.config import OltConfig
from olt.reach import Reach
from olt.scheduling.calendar import Calendar


class Line:
    def __init__(self, config: OltConfig) -> None:
        self.config = config
        self.profile = PROFILES[config.profile]
        self.reach = Reach.of(config)
        self.key = bytes.fromhex(config.ploam_key)
        self.agenda = Agenda()
        self.upstream_calendar = Calendar()
        self.calibrates_upstream = config.iq_calibration and self.profile.upstream.has_iq_images
        self.calibrates_downstream = config.iq_calibration and self.profile.downstream.has_iq_images

    def alarm(self, kind: str, serial: str | None, **fields: Any) -> None:
        self.agenda.log("alarm", kind=kind, serial=serial, **fields)

    def read(self, data: bytes, serial: str | None = None) -> Ploam | None:
        """Check and log an upstream message, which came in a grant of `serial`, if any."""
        ploam = Ploam.unpack(data, self.key, Direction.UPSTREAM)
        if ploam is not None:
            self.agenda.log("ploam_received", **ploam.event_fields())
        elif not is_authentic(data, self.key, Direction.UPSTREAM):
            self.alarm("mic_failure", serial)
        return ploam
