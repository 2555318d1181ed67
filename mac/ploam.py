"""The 48-byte PLOAM envelope: ONU-ID 2, type 1, sequence number 1, content 36, MIC 8."""

import hmac
from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any

from cryptography.hazmat.primitives.ciphers.algorithms import AES
from cryptography.hazmat.primitives.cmac import CMAC

from mac import fields
from mac.messages import MESSAGE_TYPES, MESSAGES_BY_TITLE, Message, PloamDirection

PLOAM_BYTES = 48
CONTENT_BYTES = 36
MIC_BYTES = 8
BROADCAST_ID = 0x3FF
ONU_IDS = range(1021)
ENVELOPE_FIELDS = {"onu_id": fields.Unsigned(2), "sequence": fields.Unsigned(1)}


def message_integrity_check(key: bytes, direction: PloamDirection, body: bytes) -> bytes:
    """Compute the MIC: the first 8 bytes of AES-CMAC(key, direction ‖ octets 1–40)."""
    cmac = CMAC(AES(key))
    cmac.update(bytes([direction]) + body)
    return cmac.finalize()[:MIC_BYTES]


def is_authentic(data: bytes, key: bytes, direction: PloamDirection) -> bool:
    """Say whether a packed message has the right length and MIC."""
    expected = message_integrity_check(key, direction, data[:-MIC_BYTES])
    return len(data) == PLOAM_BYTES and hmac.compare_digest(data[-MIC_BYTES:], expected)


def addressee(data: bytes) -> int:
    """Read a packed message's ONU-ID, which is cheaper than checking its MIC."""
    return int.from_bytes(data[:2])


@dataclass(frozen=True)
class Ploam:
    """A PLOAM message in its envelope."""

    message: Message
    onu_id: int = BROADCAST_ID
    sequence: int = 0

    def pack(self, key: bytes) -> bytes:
        """Encode the message, with its MIC."""
        body = self.body()
        return body + message_integrity_check(key, self.message.direction, body)

    def body(self) -> bytes:
        """Encode all but the MIC."""
        envelope = self.onu_id.to_bytes(2) + bytes([self.message.type_code, self.sequence])
        return envelope + fields.pack(self.message).ljust(CONTENT_BYTES, b"\0")

    @staticmethod
    def unpack(data: bytes, key: bytes, direction: PloamDirection) -> "Ploam | None":
        """Decode a message. It is None for a wrong MIC, an unknown type or senseless contents."""
        if not is_authentic(data, key, direction):
            return None
        try:
            ploam = Ploam.of_body(data, direction)
        except (KeyError, ValueError):
            return None
        return ploam if ploam.message.makes_sense else None

    @staticmethod
    def of_body(data: bytes, direction: PloamDirection) -> "Ploam":
        """Decode a message without checking its MIC. Raises KeyError or ValueError."""
        message = fields.unpack(MESSAGE_TYPES[direction, data[2]], data[4:])
        return Ploam(message, addressee(data), data[3])

    @staticmethod
    def of_event(logged: Mapping[str, Any]) -> "Ploam":
        """Rebuild a message from its `event_fields`. A missing field has its default."""
        kind = MESSAGES_BY_TITLE[logged["message"]]
        contents = {
            name: bytes.fromhex(logged[name]) if isinstance(field, fields.Opaque) else logged[name]
            for name, field in fields.layout(kind).items()
            if name in logged
        }
        return Ploam(kind(**contents), logged["onu_id"], logged["sequence"])

    def event_fields(self) -> dict[str, Any]:
        """Return the message as the fields of an event."""
        contents = {
            name: value.hex() if isinstance(value, bytes) else value
            for name, value in vars(self.message).items()
        }
        envelope = {"message": self.message.title, "onu_id": self.onu_id, "sequence": self.sequence}
        return envelope | contents
