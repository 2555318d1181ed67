"""Holds an Ethernet frame against a flow's classifier, and changes its VLAN tags by its action."""

import struct
from dataclasses import dataclass, replace
from typing import Any, NamedTuple, Self

TPIDS = (0x8100, 0x88A8, 0x9100)
IPV4, TCP, UDP = 0x0800, 6, 17
ANY_VID, ANY_PRIORITY = (0, 4096), 0xFF
TAG_COUNTS = {"untagged": 0, "single_tag": 1, "double_tag": 2}


class Tag(NamedTuple):
    """A VLAN tag."""

    tpid: int
    priority: int
    vid: int
    drop_eligible: int = 0


@dataclass(frozen=True)
class Frame:
    """An Ethernet frame: its two addresses, its tags from the outside in, and all after them."""

    addresses: bytes
    tags: tuple[Tag, ...]
    rest: bytes

    @classmethod
    def of(cls, data: bytes) -> Self:
        """Split any bytes. Those that are too short to be a frame match only wildcards."""
        tags, at = [], 12
        while len(data) >= at + 6 and int.from_bytes(data[at : at + 2]) in TPIDS:
            tpid, control = struct.unpack_from(">HH", data, at)
            tags.append(Tag(tpid, control >> 13, control & 0xFFF, control >> 12 & 1))
            at += 4
        return cls(data[:12], tuple(tags), data[at:])

    def __bytes__(self) -> bytes:
        words = [(t.tpid, t.priority << 13 | t.drop_eligible << 12 | t.vid) for t in self.tags]
        return self.addresses + b"".join(struct.pack(">HH", *two) for two in words) + self.rest

    def matches(self, classifier: Any) -> bool:
        """Say whether it has each field that the classifier sets. A field left at 0 is free."""
        if TAG_COUNTS.get(classifier.pkt_tag_type, len(self.tags)) != len(self.tags):
            return False
        if self.tags and classifier.o_pbits not in (ANY_PRIORITY, self.tags[0].priority):
            return False
        for name, value in self._fields().items():
            wanted = getattr(classifier, name)
            if wanted and wanted != value and not (name.endswith("vid") and wanted in ANY_VID):
                return False
        return True

    def after(self, action: Any) -> Self:
        """Return the frame with its tags as the action has them."""
        tags, command = list(self.tags), action.cmd
        outer = Tag(action.o_tpid or TPIDS[0], action.o_pbits & 7, action.o_vid & 0xFFF)
        inner = Tag(action.i_tpid or TPIDS[0], action.i_pbits & 7, action.i_vid & 0xFFF)
        for index, side, new in ((1, "inner", inner), (0, "outer", outer)):
            if getattr(command, f"remove_{side}_tag"):
                del tags[index : index + 1]
            if getattr(command, f"add_{side}_tag"):
                kept = tags[0].priority if tags else 0
                tags.insert(index, new._replace(tpid=new.tpid & 0xFFFF, priority=kept))
            if getattr(command, f"translate_{side}_tag") and index < len(tags):
                tags[index] = tags[index]._replace(vid=new.vid)
            if getattr(command, f"remark_{side}_pbits") and index < len(tags):
                tags[index] = tags[index]._replace(priority=new.priority)
        return replace(self, tags=tuple(tags))

    def _fields(self) -> dict[str, Any]:
        """Return what a classifier can name, with 0 for what the frame lacks."""
        outer, inner = (*self.tags, Tag(0, 0, 0), Tag(0, 0, 0))[:2]
        eth_type = int.from_bytes(self.rest[:2])
        ip = self.rest[2:].ljust(20, b"\0") if eth_type == IPV4 else bytes(20)
        ports = ip[4 * (ip[0] & 15) :][:4] if ip[9] in (TCP, UDP) else b""
        return {
            "dst_mac": self.addresses[:6],
            "src_mac": self.addresses[6:],
            "o_tpid": outer.tpid,
            "o_vid": outer.vid,
            "i_tpid": inner.tpid,
            "i_vid": inner.vid,
            "eth_type": eth_type,
            "ip_proto": ip[9],
            "src_ip": int.from_bytes(ip[12:16]),
            "dst_ip": int.from_bytes(ip[16:20]),
            "src_port": int.from_bytes(ports[:2]),
            "dst_port": int.from_bytes(ports[2:]),
        }
