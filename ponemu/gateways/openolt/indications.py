"""The stream of indications to the controller."""

from queue import SimpleQueue
from typing import Any

from voltha_protos.openolt_pb2 import Indication

MOST_UNREAD = 100_000


class Inbox(SimpleQueue[Any]):
    """One client's indications, and at last the reason why they end."""

    is_open = True

    def close(self, reason: str) -> None:
        """End it, from any thread."""
        self.is_open = False
        self.put(reason)


class IndicationStream:
    """Has at most one reader. Without one, indications are lost."""

    def __init__(self) -> None:
        self._inbox: Inbox | None = None

    def open(self) -> Inbox:
        """Begin a stream, which ends the one before."""
        self.end("another client has asked for the indications")
        self._inbox = Inbox()
        return self._inbox

    def send(self, kind: str, **fields: Any) -> None:
        """Send the indication of this kind, such as `onu_ind`."""
        if self._inbox and self._inbox.qsize() >= MOST_UNREAD:
            self.end(f"{MOST_UNREAD:,} indications were not read")
        if self._inbox and self._inbox.is_open:
            self._inbox.put(Indication(**{kind: fields}))

    def alarm(self, kind: str, **fields: Any) -> None:
        """Send the alarm of this kind, such as `onu_alarm_ind`."""
        self.send("alarm_ind", **{kind: fields})

    def end(self, reason: str) -> None:
        """End the stream, if there is one."""
        if self._inbox:
            self._inbox.close(reason)
            self._inbox = None
