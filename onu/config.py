"""The ONU's identity and policy."""

from dataclasses import dataclass

from mac.config import NodeConfig
from phy.cdm import PhaseRecovery


@dataclass(frozen=True, kw_only=True)
class Service:
    """The upstream traffic that an ONU asks the OLT to carry."""

    packet_bytes: int
    interval_us: float


@dataclass(frozen=True, kw_only=True)
class OnuConfig(NodeConfig):
    """An ONU's settings. `serial` is four vendor letters and eight hexadecimal digits."""

    serial: str
    service: Service | None = None
    phase_recovery: PhaseRecovery = "iterative"
    registration_level_db: float = -21.0
    """The power of its first registration signal, relative to a data subcarrier."""
