"""Keeping one ONU's bursts on time, on frequency and no louder than they need to be."""

import math
from typing import Any, NamedTuple

from mac.link import LinkSettings
from mac.modems.base import Measurement
from mac.timing import FRAME_PS
from olt.context import OltContext
from olt.onus.tracking import Precision, Tracker
from phy.fibre import length_km_of
from phy.units import MS, NS

DELAY_DRIFT_PS_PER_S = 100.0
"""How fast a round trip is expected to drift, until it has been seen to."""

DEADBAND = 1 / 20
"""No correction is sent for less than this share of the profile's tolerance."""

POWER_DEADBAND_DB = 1.0
NEAR_FAR_DB = 10.0
"""An ONU is turned down to this much above the weakest, whom its image would otherwise hurt."""

AMPLE_SNR_DB = 20.0
"""No ONU is turned down below this Es/N0."""

FAILED_CORRECTIONS = 3
ASSUMED_SNR_DB = 12.0


class Ranging(NamedTuple):
    """What the OLT measured of the burst that carried an ONU's serial number."""

    serial: str
    round_trip_ps: float
    offset_hz: float
    precision: Precision


def _trackers(context: OltContext, ranging: Ranging) -> tuple[Tracker, Tracker]:
    """Start a tracker of the round trip and one of the laser offset."""
    now_ps, drift_hz_per_s = context.dispatcher.now_ps, context.profile.laser_drift_hz_per_s
    return (
        Tracker(now_ps, ranging.round_trip_ps, ranging.precision.timing_ps, DELAY_DRIFT_PS_PER_S),
        Tracker(now_ps, ranging.offset_hz, ranging.precision.frequency_hz, drift_hz_per_s),
    )


class LinkControl:
    """Tracks one ONU's round trip, laser offset and SNR, and works out their corrections."""

    def __init__(self, context: OltContext, ranging: Ranging) -> None:
        self._context, now_ps = context, context.dispatcher.now_ps
        self._serial = ranging.serial
        self.round_trip, self.offset = _trackers(context, ranging)
        self.snr_db: float | None = None
        """Es/N0 at nominal power."""
        self._timing_tolerance_ps = context.profile.timing_tolerance_ps
        self._frequency_tolerance_hz = context.profile.frequency_tolerance_hz
        self._held: tuple[float, float] | None = None
        """With a fixed tracking period, the round trip and offset measured when it last ended."""
        self._held_ps = now_ps
        self._periodic = _trackers(context, ranging)
        """Trackers that see only those measurements."""
        self._logged = (math.inf, math.inf)
        self._failed_delays: set[int | None] = set()
        self._is_off_frequency = False

    @property
    def length_km(self) -> float:
        """The fibre's length, as the round trip implies it."""
        return max(length_km_of(self.round_trip.value), 0.0)

    @property
    def expected_snr_db(self) -> float:
        """The Es/N0 at nominal power, or a cautious guess until that has been measured."""
        return ASSUMED_SNR_DB if self.snr_db is None else self.snr_db

    def measure(
        self,
        sent_with: LinkSettings,
        due_ps: int,
        late_ps: float,
        measured: Measurement,
        precision: Precision,
    ) -> None:
        """Update the trackers from a burst that came `late_ps` after it was due."""
        assumed_ps = self._context.reach.longest_round_trip_ps - (sent_with.equalisation_ps or 0)
        round_trip_ps, free_hz = assumed_ps + late_ps, measured.offset_hz - sent_with.laser_hz
        self.round_trip.update(due_ps, round_trip_ps, precision.timing_ps)
        self.offset.update(due_ps, free_hz, precision.frequency_hz)
        period_ms = self._context.config.tracking_period_ms
        if period_ms and due_ps - self._held_ps >= period_ms * MS - FRAME_PS / 2:
            self._held, self._held_ps = (round_trip_ps, free_hz), due_ps
            self._periodic[0].update(due_ps, round_trip_ps, precision.timing_ps)
            self._periodic[1].update(due_ps, free_hz, precision.frequency_hz)
        nominal_db = measured.snr_db - sent_with.power_db
        self.snr_db = nominal_db if self.snr_db is None else (3 * self.snr_db + nominal_db) / 4

    def raise_drift_alarms(self, sent_with: LinkSettings, late_ps: float) -> None:
        """Raise an alarm when a burst strays, and another if three corrections do not help."""
        failed = self._failed_delays
        if abs(late_ps) <= self._timing_tolerance_ps:
            if failed:
                self._context.dispatcher.log("drift_ended", serial=self._serial)
            failed.clear()
        elif sent_with.equalisation_ps not in failed and len(failed) <= FAILED_CORRECTIONS:
            failed.add(sent_with.equalisation_ps)
            if len(failed) in (1, 1 + FAILED_CORRECTIONS):
                kind = "drift_of_window" if len(failed) == 1 else "interference"
                self._context.alarm(kind, self._serial, late_ns=late_ps / NS)

        error_hz = self.offset.value + sent_with.laser_hz
        is_off_frequency = abs(error_hz) > self._frequency_tolerance_hz
        if is_off_frequency and not self._is_off_frequency:
            self._context.alarm("frequency_drift", self._serial, error_mhz=error_hz / 1e6)
        self._is_off_frequency = is_off_frequency

    def corrections(
        self, current: LinkSettings, time_ps: int, detuning_hz: float = 0.0
    ) -> dict[str, Any]:
        """Return the changes to `current` that make delay and tuning right at `time_ps`."""
        offset_hz = self.offset.predict(time_ps) - detuning_hz
        return self._cancelling(current, self.round_trip.predict(time_ps), offset_hz)

    def tracking(self, current: LinkSettings, time_ps: int, weakest_db: float) -> dict[str, Any]:
        """Return the changes for an operating ONU, under the OLT's tracking policy."""
        config = self._context.config
        if not config.tracking:
            return {}
        changes = self._power_levelling(current, weakest_db)
        if config.tracking_period_ms is None:
            return changes | self.corrections(current, time_ps)
        if self._held is None:
            return changes
        predicted = [tracker.predict(time_ps) for tracker in self._periodic]
        values = predicted if config.tracking_predicts else self._held
        return changes | self._cancelling(current, *values)

    def _cancelling(
        self, current: LinkSettings, round_trip_ps: float, offset_hz: float
    ) -> dict[str, Any]:
        changes: dict[str, Any] = {}
        delay_ps = self._context.reach.longest_round_trip_ps - round(round_trip_ps)
        held_ps = math.inf if current.equalisation_ps is None else current.equalisation_ps
        if abs(delay_ps - held_ps) > DEADBAND * self._timing_tolerance_ps:
            changes["equalisation_ps"] = delay_ps
        laser_hz = round(-offset_hz, -3)
        if abs(laser_hz - current.laser_hz) > DEADBAND * self._frequency_tolerance_hz:
            changes["laser_hz"] = laser_hz
        return changes

    def _power_levelling(self, current: LinkSettings, weakest_snr_db: float) -> dict[str, Any]:
        if self.snr_db is None:
            return {}
        power_db = min(max(weakest_snr_db + NEAR_FAR_DB, AMPLE_SNR_DB) - self.snr_db, 0.0)
        restores_nominal = power_db == 0 and weakest_snr_db + NEAR_FAR_DB > self.snr_db + 1
        if abs(power_db - current.power_db) > POWER_DEADBAND_DB or restores_nominal:
            return {"power_db": round(power_db, 1)}
        return {}

    def safe_interval_ps(self) -> float:
        """Return how long the ONU can go unmeasured and stay within half the tolerances."""
        config = self._context.config
        if not config.tracking:
            return math.inf
        if config.tracking_period_ms is not None:
            return config.tracking_period_ms * MS
        return min(
            self.round_trip.safe_interval_ps(self._timing_tolerance_ps / 2),
            self.offset.safe_interval_ps(self._frequency_tolerance_hz / 2),
        )

    def log_estimate(self, onu_id: int) -> None:
        """Log the estimates if they have moved, so that a steady network's log stays short."""
        round_trip_ps, offset_hz = self.round_trip.value, self.offset.value
        if abs(round_trip_ps - self._logged[0]) < 5 and abs(offset_hz - self._logged[1]) < 50e3:
            return
        self._logged = (round_trip_ps, offset_hz)
        self._context.dispatcher.log(
            "onu_estimated",
            serial=self._serial,
            onu_id=onu_id,
            round_trip_ns=round_trip_ps / NS,
            laser_offset_mhz=offset_hz / 1e6,
        )
