"""The 48-byte PLOAM envelope: ONU-ID 2, type 1, sequence number 1, content 36, MIC 8."""

import hmac
from dataclasses import dataclass
from typing import Any

from cryptography.hazmat.primitives.ciphers.algorithms import AES
from cryptography.hazmat.primitives.cmac import CMAC

from mac import fields
from mac.messages import MESSAGE_TYPES, Direction, Message

PLOAM_BYTES = 48
CONTENT_BYTES = 36
MIC_BYTES = 8
BROADCAST_ID = 0x3FF
ONU_IDS = range(1021)


def message_integrity_check(key: bytes, direction: Direction, body: bytes) -> bytes:
    """The first 8 bytes of AES-CMAC(key, direction ‖ octets 1–40)."""
    cmac = CMAC(AES(key))
    cmac.update(bytes([direction]) + body)
    return cmac.finalize()[:MIC_BYTES]


def is_authentic(data: bytes, key: bytes, direction: Direction) -> bool:
    expected = message_integrity_check(key, direction, data[:-MIC_BYTES])
    return len(data) == PLOAM_BYTES and hmac.compare_digest(data[-MIC_BYTES:], expected)


def addressee(data: bytes) -> int:
    """The ONU-ID of a packed message, which is cheaper to read than its MIC is to check."""
    return int.from_bytes(data[:2])


@dataclass(frozen=True)
class Ploam:
    message: Message
    onu_id: int = BROADCAST_ID
    sequence: int = 0

    def pack(self, key: bytes) -> bytes:
        body = self.onu_id.to_bytes(2) + bytes([self.message.type_code, self.sequence])
        body += fields.pack(self.message).ljust(CONTENT_BYTES, b"\0")
        return body + message_integrity_check(key, self.message.direction, body)

    @staticmethod
    def unpack(data: bytes, key: bytes, direction: Direction) -> "Ploam | None":
        """None for a wrong MIC, an unknown type or contents that make no sense."""
        if not is_authentic(data, key, direction):
            return None
        try:
            message = fields.unpack(MESSAGE_TYPES[direction, data[2]], data[4:])
        except (KeyError, ValueError):
            return None
        return Ploam(message, addressee(data), data[3])

    def event_fields(self) -> dict[str, Any]:
        contents = {
            name: value.hex() if isinstance(value, bytes) else value
            for name, value in vars(self.message).items()
        }
        envelope = {"message": self.message.title, "onu_id": self.onu_id, "sequence": self.sequence}
        return envelope | contents
