"""The settings for where a run's nodes execute. None of them changes the trace."""

from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass, field
from typing import TYPE_CHECKING, Literal, TypeAlias

from phy.plain import make_fields_plain
from ponemu.errors import InputError
from ponemu.rpc.endpoint import ATTACH_TIMEOUT_S, NODE_TIMEOUT_S, Endpoint
from ponemu.scenario.names import EVERY_ONU, OLT, members, suggestion

if TYPE_CHECKING:
    from ponemu.rpc.nodes import NodeFactory

Transport: TypeAlias = Literal["grpc", "inprocess"]


@dataclass(frozen=True, kw_only=True)
class Hosting:
    """The transport, node factories, listening address and timeouts of a run."""

    transport: Transport = "inprocess"
    launch: bool = True
    """Whether the run starts its nodes. If not, all are started by hand, as if `external`."""
    factories: Mapping[str, "NodeFactory"] = field(default_factory=dict)
    """Factories for nodes that run in this process, by "olt", ONU, group, or "*" for every ONU."""
    listen: Endpoint = field(default_factory=Endpoint)
    services: Sequence[Callable[..., None]] = ()
    """Functions that each add a service to the `grpc.aio.Server` before it starts."""
    attach_timeout_s: float = ATTACH_TIMEOUT_S
    node_timeout_s: float = NODE_TIMEOUT_S
    realtime: bool = False
    """Whether emulated time is kept from running ahead of the wall clock."""

    def __post_init__(self) -> None:
        make_fields_plain(self, "attach_timeout_s", "node_timeout_s")
        if self.transport not in ("grpc", "inprocess"):
            raise InputError(f"unknown transport {self.transport!r}; choose from grpc, inprocess")

    def factory_of(self, name: str) -> "NodeFactory | None":
        """Return the node's own factory, or else its group's, or else the one for every ONU."""
        keys = [key for key in (name, name.rpartition("-")[0]) if members(key, [name])]
        keys += [] if name == OLT else [EVERY_ONU]
        return next((self.factories[key] for key in keys if key in self.factories), None)

    def check_factories(self, onu_names: Sequence[str]) -> None:
        """Raise InputError if a factory is given for a node that does not exist."""
        for key in self.factories:
            if key not in (OLT, EVERY_ONU) and not members(key, onu_names):
                hint = suggestion(key, [OLT, *onu_names])
                raise InputError(f"factories: unknown node {key!r}{hint}")
