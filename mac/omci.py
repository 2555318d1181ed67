"""OMCI on the fibre: baseline messages, with a MIC, on the XGEM port that is the ONU's ONU-ID."""

import hmac

from mac.messages import PloamDirection
from mac.ploam import message_integrity_check

MESSAGE_BYTES, MIC_BYTES = 44, 4
QUEUE_BYTES = 2**16


def sealed(message: bytes, key: bytes, direction: PloamDirection) -> bytes:
    """Return a message with its MIC, which is made as that of a PLOAM message and cut shorter."""
    return message + message_integrity_check(key, direction, message)[:MIC_BYTES]


def unsealed(packet: bytes, key: bytes, direction: PloamDirection) -> bytes | None:
    """Return the message in a packet, unless its length or its MIC is wrong."""
    message = packet[:MESSAGE_BYTES]
    return message if hmac.compare_digest(packet, sealed(message, key, direction)) else None
