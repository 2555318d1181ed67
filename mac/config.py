"""The configuration that an operator gives to both ends of the line."""

from dataclasses import dataclass
from typing import Literal, TypeAlias, get_args

from phy.plain import make_fields_plain

DEFAULT_PLOAM_KEY = "55" * 16
MAX_PACKET_BYTES = 9600

Detector: TypeAlias = Literal["coherent", "differential"]
Cancellation: TypeAlias = Literal["none", "sic", "pic"]
Fidelity: TypeAlias = Literal["samples", "abstract"]
SearchEffort: TypeAlias = Literal["quick", "gated"]

FIDELITIES: tuple[Fidelity, ...] = get_args(Fidelity)


@dataclass(frozen=True, kw_only=True)
class NodeConfig:
    """What any node is told about itself. Nothing in here is the plant's truth."""

    profile: str = "dscm-6x10"
    fidelity: Fidelity = "samples"
    seed: int = 0
    launch_dbm: float = 2.0
    """Nominal power in one subcarrier."""
    ploam_key: str = DEFAULT_PLOAM_KEY
    """The key of the message integrity check, as 32 hexadecimal digits."""
    iq_estimator: Literal["least_squares", "godard"] = "least_squares"

    def __post_init__(self) -> None:
        make_fields_plain(self, *vars(self))
