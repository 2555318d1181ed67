"""The modems of headers, bursts and payloads: the one place where the two fidelities differ."""

from mac.config import NodeConfig
from mac.dispatcher import Dispatcher
from mac.modems.base import Modems
from mac.modems.described import DescribedModems
from mac.modems.sampled import SampledModems
from mac.profiles import PROFILES

__all__ = ["Modems", "modems_for"]


def modems_for(config: NodeConfig, dispatcher: Dispatcher) -> Modems:
    """Return the modems of a node's profile and fidelity, which act through its dispatcher."""
    kind = DescribedModems if config.fidelity == "abstract" else SampledModems
    return kind(PROFILES[config.profile], dispatcher)
