"""Where the nodes of a run live. None of it changes the trace."""

from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass, field
from typing import TYPE_CHECKING, Literal, TypeAlias

from ponemu.errors import InputError
from ponemu.rpc.endpoint import ATTACH_TIMEOUT_S, NODE_TIMEOUT_S, Endpoint
from ponemu.scenario.names import EVERY_ONU, OLT, members, suggestion

if TYPE_CHECKING:
    from ponemu.rpc.nodes import NodeFactory

Transport: TypeAlias = Literal["grpc", "inprocess"]


@dataclass(frozen=True, kw_only=True)
class Hosting:
    transport: Transport = "inprocess"
    launch: bool = True
    """With False, every node is started by hand, as if it were `external`."""
    factories: Mapping[str, "NodeFactory"] = field(default_factory=dict)
    """By "olt", an ONU, a group, or "*" for every ONU. These nodes run in this process."""
    listen: Endpoint = field(default_factory=Endpoint)
    services: Sequence[Callable[..., None]] = ()
    """Each is called with the `grpc.aio.Server` before that starts, to add a service to it."""
    attach_timeout_s: float = ATTACH_TIMEOUT_S
    node_timeout_s: float = NODE_TIMEOUT_S

    def __post_init__(self) -> None:
        if self.transport not in ("grpc", "inprocess"):
            raise InputError(f"unknown transport {self.transport!r}; choose from grpc, inprocess")

    def factory_of(self, name: str) -> "NodeFactory | None":
        """Its own, or else its group's, or else that of every ONU."""
        keys = [key for key in (name, name.rpartition("-")[0]) if members(key, [name])]
        keys += [] if name == OLT else [EVERY_ONU]
        return next((self.factories[key] for key in keys if key in self.factories), None)

    def check_factories(self, onu_names: Sequence[str]) -> None:
        for key in self.factories:
            if key not in (OLT, EVERY_ONU) and not members(key, onu_names):
                hint = suggestion(key, [OLT, *onu_names])
                raise InputError(f"factories: unknown node {key!r}{hint}")
