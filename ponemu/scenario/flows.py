"""An ONU's flows of user data: each one's source, queue and share of the line."""

from pathlib import Path
from statistics import fmean
from typing import TYPE_CHECKING, Annotated, Any, Literal, Self, TypeAlias

from pydantic import (
    Field,
    ValidatorFunctionWrapHandler,
    WrapValidator,
    field_validator,
    model_validator,
)

from mac.config import MAX_PACKET_BYTES
from mac.flows import FlowDirection, Surplus
from mac.xgem import frame_bytes
from ponemu.scenario.fields import LONGEST_RUN_MS, Drawn, LocatedErrors, Location, Name, Section

if TYPE_CHECKING:
    from ponemu.scenario.pcap import Replay

DEFAULT_QUEUE_KB = 4000.0
"""It holds the four frames from a report to its grant at 20 km, even of a subcarrier in 16QAM."""

MAX_FLOWS = 56
"""The most flows of one ONU, so that a full network has an XGEM port and an Alloc-ID for each."""

MAX_PACKETS_PER_US = 1000
SEND, TAP, CONTROLLER = "send", "tap", "controller"
OWN_FLOWS = {
    (kind, direction): f"{kind}-{direction.removesuffix('stream')}"
    for kind in (SEND, TAP, CONTROLLER)
    for direction in ("upstream", "downstream")
}
"""The names of the flows that `network.send`, `--tap` and `--openolt` add when they need them."""

_OF_A_GENERATOR = ("arrivals", "rate_mbps", "packet_bytes", "on_ms", "off_ms")

Rate: TypeAlias = Annotated[float, Drawn(0, 1e6)]
PositiveRate: TypeAlias = Annotated[float, Drawn(1e-6, 1e6)]
Time: TypeAlias = Annotated[float, Drawn(0, LONGEST_RUN_MS)]
Period: TypeAlias = Annotated[float, Drawn(0.001, LONGEST_RUN_MS)]
PacketBytes: TypeAlias = Annotated[int, Drawn(1, MAX_PACKET_BYTES)]


def _one_or_many(value: Any, validate: ValidatorFunctionWrapHandler) -> Any:
    if value in ([], ()):
        raise ValueError("should be a size, or a list of sizes to draw from")
    return validate(value if isinstance(value, list | tuple) else [value])


class FlowSection(Section):
    """A stream of packets between the OLT and one ONU. Rates count the packets' own bytes."""

    name: Name
    direction: FlowDirection = "upstream"
    arrivals: Literal["periodic", "poisson", "on_off"] = "periodic"
    rate_mbps: PositiveRate | None = None
    """The mean offered load. It is required, unless the flow replays a file."""
    packet_bytes: Annotated[
        tuple[PacketBytes, ...],
        WrapValidator(_one_or_many, json_schema_input_type=PacketBytes | list[PacketBytes]),
    ] = Field(default=(1500,))
    """A size, or a list of sizes to draw from evenly."""
    on_ms: Period | None = None
    """With on_off, the source sends for this long, and then rests for off_ms."""
    off_ms: Time | None = None
    pcap: str | None = None
    """A pcap or pcapng file to replay once. A relative path begins at the scenario's folder."""
    start_ms: Time | None = None
    """When the source starts; by default when the ONU first operates."""
    stop_ms: Time | None = None
    fixed_mbps: Rate = 0.0
    """The rate that is granted in every frame, whether or not it is used."""
    assured_mbps: Rate = 0.0
    """The further rate that it gets whenever it asks."""
    max_mbps: PositiveRate | None = None
    queue_kb: Annotated[float, Drawn(0.001, 1e6)] = DEFAULT_QUEUE_KB
    """The sender's queue, in thousands of bytes. What does not fit is lost."""
    surplus: Surplus = "best_effort"
    """How it shares in what the guarantees leave."""

    @field_validator("name")
    @classmethod
    def _not_reserved(cls, name: str) -> str:
        if name in (*OWN_FLOWS.values(), "*"):
            raise ValueError(f"{name!r} is reserved; give the flow another name")
        return name

    @field_validator("pcap")
    @classmethod
    def _readable(cls, pcap: str | None) -> str | None:
        if pcap is not None:
            _replay(pcap := str(Path(pcap).expanduser().absolute()))
        return pcap

    @model_validator(mode="after")
    def _consistent(self) -> Self:
        errors = self._replay_errors() if self.pcap else self._generator_errors()
        guaranteed_mbps = self.fixed_mbps + self.assured_mbps
        if self.max_mbps is not None and self.max_mbps < guaranteed_mbps * (1 - 1e-9):
            errors["max_mbps",] = f"is below fixed_mbps + assured_mbps, {guaranteed_mbps:g}"
        if self.stop_ms is not None and self.stop_ms <= (self.start_ms or 0.0):
            errors["stop_ms",] = f"should be after the start, {self.start_ms or 0:g} ms"
        if errors:
            raise LocatedErrors(errors)
        return self

    def _replay_errors(self) -> dict[Location, str]:
        fields = type(self).model_fields
        given = [key for key in _OF_A_GENERATOR if getattr(self, key) != fields[key].default]
        return {(key,): "has no meaning beside pcap, which sets sizes and times" for key in given}

    def _generator_errors(self) -> dict[Location, str]:
        errors: dict[Location, str] = {}
        for key in ("on_ms", "off_ms"):
            if (getattr(self, key) is None) == (self.arrivals == "on_off"):
                verb = "is required" if self.arrivals == "on_off" else "has a meaning only"
                errors[key,] = f"{verb} with arrivals: on_off"
        if self.rate_mbps is None:
            errors["rate_mbps",] = "is required, unless the flow has a pcap"
        elif self.rate_mbps / (8 * fmean(self.packet_bytes)) > MAX_PACKETS_PER_US:
            errors["rate_mbps",] = "makes more than a packet a nanosecond; raise packet_bytes"
        if self.queue_bytes < max(self.packet_bytes):
            errors["queue_kb",] = f"cannot hold a packet of {max(self.packet_bytes):,} bytes"
        return errors

    @property
    def queue_bytes(self) -> int:
        """The size of the sender's queue."""
        return round(1000 * self.queue_kb)

    @property
    def replay(self) -> "Replay | None":
        """The packets of its file, if it has one."""
        return _replay(self.pcap) if self.pcap else None

    @property
    def framing(self) -> float:
        """The bytes of XGEM frames for each byte of its packets."""
        sizes = list(map(len, replay.packets)) if (replay := self.replay) else self.packet_bytes
        return sum(map(frame_bytes, sizes)) / sum(sizes)


def check_flow_names(flows: list[FlowSection]) -> list[FlowSection]:
    """Return an ONU's flows, unless there are too many or two have one name."""
    if len(flows) > MAX_FLOWS:
        raise ValueError(
            f"a count of {len(flows)} flows is over the limit of {MAX_FLOWS} for an ONU"
        )
    names = [flow.name for flow in flows]
    for index, name in enumerate(names):
        if name in names[:index]:
            raise LocatedErrors({(index, "name"): f"duplicate flow name {name!r}"})
    return flows


def _replay(path: str) -> "Replay":
    from ponemu.scenario.pcap import read_replay  # dpkt takes longer to load than a check may

    return read_replay(Path(path))
