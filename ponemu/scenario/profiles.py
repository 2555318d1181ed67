"""What each line profile changes about a scenario: its defaults, and the keys it has no use for."""

from collections.abc import Iterator, Mapping
from dataclasses import dataclass, field, replace
from typing import Any

from ponemu.scenario import cdm
from ponemu.scenario.fields import LocatedErrors, Location, is_none

DEFAULT_PROFILE = "dscm-6x10"


@dataclass(frozen=True, kw_only=True)
class LineLimits:
    """What a line can do. It repeats `mac.profiles`, which takes too long to load for a check."""

    upstream_baud_hz: float = 10e9
    downstream_baud_hz: float = 10e9
    subcarriers: int = 6
    downstream_subcarriers: int = 6
    payload_chips: int = 1
    """The periods that a symbol of the test payload takes."""
    byte_ps: float = 426.8
    """The upstream time that a byte of a codeword takes in a long burst."""
    laser_range_hz: float = 2e9
    """How far off a laser may be, with overlay activation."""

    def packet_ps(self, packet_bytes: int) -> float:
        """Return the upstream time of a packet, with its CRC-32."""
        return (packet_bytes + 4) * self.byte_ps


@dataclass(frozen=True)
class ProfileRules:
    """One profile's defaults, refused keys and limits.

    Keys are written `section.key`, where the section `onus` stands for each ONU.
    """

    defaults: Mapping[str, Any]
    refused: tuple[str, ...]
    limits: LineLimits
    refused_values: Mapping[str, str] = field(default_factory=dict)
    """A choice that the profile lacks, for a key that it otherwise takes."""


_DSCM = ProfileRules(
    defaults={"onus.lo_offset_mhz": {"uniform": [-300, 300]}},
    refused=cdm.CDM_KEYS,
    limits=LineLimits(),
)

_DSCM_4X8 = replace(
    _DSCM,
    limits=LineLimits(
        upstream_baud_hz=8e9,
        downstream_baud_hz=8e9,
        subcarriers=4,
        downstream_subcarriers=4,
        byte_ps=533.5,
    ),
)

_CDM = ProfileRules(
    defaults={
        **cdm.CDM_DEFAULTS,
        "plant.split": cdm.SPLIT,
        "olt.linewidth_khz": cdm.OLT_LINEWIDTH_KHZ,
    },
    refused=("olt.tx_iq", "onus.rx_iq", "onus.lo_offset_mhz"),
    limits=LineLimits(downstream_baud_hz=35e9, downstream_subcarriers=1, payload_chips=8),
)

_OFDMA = ProfileRules(
    defaults={
        "olt.linewidth_khz": 10.0,
        "onus.linewidth_khz": 10.0,
        "onus.registration_level_db": -11.94,  # a tenth of the data's density
    },
    refused=(
        *(f"olt.{key}" for key in ("tx_iq", "rx_iq", "iq_calibration", "iq_estimator")),
        *(f"olt.{key}" for key in ("detector", "search")),
        *(f"onus.{key}" for key in ("tx_iq", "rx_iq", "laser_offset_mhz", "lo_offset_mhz")),
        *cdm.CDM_KEYS,
    ),
    limits=LineLimits(
        upstream_baud_hz=976.5625e6,
        subcarriers=4,
        downstream_subcarriers=1,
        byte_ps=4590,
        laser_range_hz=0,
    ),
    refused_values={"olt.cancellation": "pic"},
)

PROFILE_RULES = {"dscm-6x10": _DSCM, "dscm-4x8": _DSCM_4X8, "ofdma-256": _OFDMA, "cdm-8": _CDM}


def apply_profile(data: dict[str, Any], profile: str) -> dict[str, Any]:
    """Return a copy of a scenario's data with the profile's defaults, or refuse its keys."""
    rules = PROFILE_RULES[profile]
    data = {"olt": {}, "plant": {}} | {name: _copied(part) for name, part in data.items()}
    errors = {
        (*location, key): f"has no meaning in the profile {profile}"
        for dotted in rules.refused
        for location, section, key in _sections(data, dotted)
        if key in section
    }
    errors |= {
        (*location, key): f"cannot be {value} in the profile {profile}"
        for dotted, value in rules.refused_values.items()
        for location, section, key in _sections(data, dotted)
        if section.get(key) == value
    }
    if errors:
        raise LocatedErrors(errors)
    for dotted, default in rules.defaults.items():
        for _, section, key in _sections(data, dotted):
            if is_none(section.get(key)):
                section[key] = default
    return data


def remove_refused(data: dict[str, Any], profile: str) -> None:
    """Take the keys that the profile would refuse out of a scenario that is to be saved."""
    for dotted in PROFILE_RULES[profile].refused:
        for _, section, key in _sections(data, dotted):
            section.pop(key, None)


def _copied(part: Any) -> Any:
    if isinstance(part, list | tuple):
        return [_copied(item) for item in part]
    return dict(part) if isinstance(part, dict) else part


def _sections(data: dict[str, Any], dotted: str) -> Iterator[tuple[Location, dict[str, Any], str]]:
    name, key = dotted.split(".")
    part = data.get(name)
    if isinstance(part, dict):
        yield (name,), part, key
    elif isinstance(part, list):
        yield from (((name, i), item, key) for i, item in enumerate(part) if isinstance(item, dict))
