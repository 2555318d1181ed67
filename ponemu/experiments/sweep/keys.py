"""The key of a sweep's point: a hash of its scenario that later versions' new defaults leave alone.

Sweep format 1 hashes the scenario as release 0.1.0 resolved it, and its folders hold nothing else
to know a point by. A scenario key that came later therefore counts only where leaving it out would
give another scenario. This holds for any default: fixed, drawn, or set by a profile or another key.
"""

import hashlib
import json
from collections.abc import Collection, Iterator, Mapping
from contextlib import suppress
from typing import Any

from ponemu.errors import InputError
from ponemu.scenario import load_scenario

_IQ_KEYS = "skew_ps imbalance_db phase_deg"
_FORMAT_1_KEYS = {
    "": "format name description seed profile duration_ms stop_when measure_from_ms plant olt "
    "downstream onus events expect record",
    "plant": "feeder_km split launch_dbm sensitivity_dbm leaf_sensitivity_dbm",
    "olt": "activation detector cancellation codes reach_km iq_calibration iq_estimator tracking "
    "tracking_period_ms idle_poll_ms window_interval_ms to1_frames to2_frames ploam_key "
    "linewidth_khz lo_linewidth_khz tx_bandwidth_ghz tx_iq rx_iq external",
    "downstream": "modulation symbols_per_frame phase_recovery code_family balance_power",
    "onus": "name serial drop_km extra_loss_db snr_db laser_offset_mhz lo_offset_mhz linewidth_khz "
    "tx_iq rx_iq lo_mismatch_m lo_power_dbm rx_bandwidth_ghz power_on_ms traffic "
    "registration_level_db ploam_key external",
    "tx_iq": f"{_IQ_KEYS} ripple_db ripple_deg ripple_period_ghz",
    "rx_iq": _IQ_KEYS,
    "traffic": "packet_bytes interval_us",
    "events": "at_ms action onu change_k time_constant_s mhz_per_s direction probability",
    "expect": "metric min max equals",
    "record": "node kind limit from_ms keep_empty",
}
"""The keys that are always hashed, by the name of their section. Never add one."""


def hash_key(identity: Any) -> str:
    """Returns 20 hexadecimal digits that stand for these plain values."""
    return hashlib.sha256(json.dumps(identity, sort_keys=True).encode()).hexdigest()[:20]


def scenario_key(scenario: Mapping[str, Any]) -> str:
    """Returns the hash of a resolved scenario, without the later keys that have their defaults."""
    kept, later = scenario, sorted(set(_later_keys(scenario)))
    for unwanted in (later, *([one] for one in later)):  # usually all can go, in one try
        with suppress(InputError):  # a key without a default
            trial = _without(kept, unwanted)
            if trial != kept and load_scenario(trial).as_data() == scenario:
                kept = trial
    return hash_key(kept)


def _later_keys(data: Any, section: str = "") -> Iterator[tuple[str, str]]:
    for item in data if isinstance(data, list) else [data]:
        for key in item if isinstance(item, dict) else ():
            if key not in _FORMAT_1_KEYS.get(section, "").split():
                yield section, key
            yield from _later_keys(item[key], key)


def _without(data: Any, unwanted: Collection[tuple[str, str]], section: str = "") -> Any:
    if isinstance(data, dict):
        return {
            k: _without(v, unwanted, k) for k, v in data.items() if (section, k) not in unwanted
        }
    return [_without(item, unwanted, section) for item in data] if isinstance(data, list) else data
