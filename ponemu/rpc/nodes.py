"""Building an OLT or an ONU from its settings, wherever it is to run."""

from collections.abc import Callable, Collection, Mapping
from typing import Any, TypeAlias

from pydantic import TypeAdapter

from mac.config import NodeConfig
from olt.config import OltConfig
from olt.node import Olt
from onu.config import OnuConfig
from onu.node import Onu
from phy.node import Node
from ponemu.scenario.names import OLT

NodeFactory: TypeAlias = Callable[[Any], Node]
"""Builds a node from its OltConfig or OnuConfig, as the classes Olt and Onu do."""

_OLT_CONFIG, _ONU_CONFIG = TypeAdapter(OltConfig), TypeAdapter(OnuConfig)


def config_from(name: str, settings: Mapping[str, Any]) -> NodeConfig:
    """Build a node's configuration from a mapping of settings.

    Only the keys that the configuration has are taken, so no node is told the plant's truth.
    """
    return (_OLT_CONFIG if name == OLT else _ONU_CONFIG).validate_python(settings)


def standard_factory(name: str) -> NodeFactory:
    """Return the class of our own node for this name: Olt or Onu."""
    return Olt if name == OLT else Onu


def offered_fidelities(node: object) -> Collection[str]:
    """Return the `fidelities` of a node or of its factory. One that names none needs samples."""
    return getattr(node, "fidelities", None) or ("samples",)


def lack_of_fidelity(name: str, config: NodeConfig, offered: Collection[str]) -> str | None:
    """Return why a node that offers these fidelities cannot take part, or None if it can."""
    if config.fidelity in offered:
        return None
    listed = ", ".join(offered)[:200]
    return f"{name!r} does not offer the {config.fidelity} fidelity of this run, only {listed}"
