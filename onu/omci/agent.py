"""Answers baseline OMCI requests."""

import struct
from enum import IntEnum

from onu.omci.entities import CLASSES, ONU_DATA, ONU_G
from onu.omci.mib import Key, Mib, Result

MESSAGE = struct.Struct(">HBBHH32sI")
"""Transaction, type, format, class, instance, contents, and the length of all that."""

WANTS_ANSWER, IS_ANSWER, BASELINE, LENGTH = 0x40, 0x20, 0x0A, 40
TABLE_PIECE_BYTES = 29


class Action(IntEnum):
    """The low five bits of a message's type."""

    CREATE = 4
    DELETE = 6
    SET = 8
    GET = 9
    GET_ALL_ALARMS = 11
    GET_ALL_ALARMS_NEXT = 12
    MIB_UPLOAD = 13
    MIB_UPLOAD_NEXT = 14
    MIB_RESET = 15
    SYNCHRONISE_TIME = 24
    REBOOT = 25
    GET_NEXT = 26


_WITHOUT_RESULT = range(Action.GET_ALL_ALARMS, Action.MIB_UPLOAD_NEXT + 1)


class OmciAgent:
    """Holds the MIB. A request that is repeated gets the same answer, and is not done twice."""

    def __init__(self, serial: str) -> None:
        self._serial, self.mib = serial, Mib(serial)
        self.must_reboot = False
        self._upload: list[bytes] = []
        self._last: dict[bool, tuple[bytes, bytes]] = {}
        """The last request of each priority, and the contents of its answer."""

    def answer(self, request: bytes) -> bytes | None:
        """Carry out a request, and return the answer if it asks for one."""
        transaction, kind, form, class_id, instance, contents, _ = MESSAGE.unpack(request)
        if form != BASELINE or kind & IS_ANSWER:
            return None
        action, is_urgent = kind & 0x1F, transaction >= 0x8000
        if self._last.get(is_urgent, (b"",))[0] != request:
            self._last[is_urgent] = request, self._do(action, (class_id, instance), contents)
        if not kind & WANTS_ANSWER:
            return None
        envelope = transaction, action | IS_ANSWER, form, class_id, instance
        return MESSAGE.pack(*envelope, self._last[is_urgent][1], LENGTH)

    def _do(self, action: int, key: Key, contents: bytes) -> bytes:
        if action in _WITHOUT_RESULT:
            return (
                self._audit(action, int.from_bytes(contents[:2])) if key == (ONU_DATA, 0) else b""
            )
        if key[0] not in CLASSES:
            return bytes([Result.UNKNOWN_CLASS])
        if action == Action.CREATE:
            return self.mib.create(key, contents)
        if key not in self.mib:
            return bytes([Result.UNKNOWN_INSTANCE])
        return self._do_to_instance(action, key, int.from_bytes(contents[:2]), contents[2:])

    def _do_to_instance(self, action: int, key: Key, mask: int, rest: bytes) -> bytes:
        match action:
            case Action.GET:
                return self.mib.get(key, mask)
            case Action.SET:
                return self.mib.set(key, mask, rest)
            case Action.DELETE:
                return self.mib.delete(key)
            case Action.GET_NEXT:
                start = int.from_bytes(rest[:2]) * TABLE_PIECE_BYTES
                piece = (self.mib.table(key, mask) or b"")[start : start + TABLE_PIECE_BYTES]
                return (
                    b"\0" + mask.to_bytes(2) + piece if piece else bytes([Result.PARAMETER_ERROR])
                )
            case Action.MIB_RESET if key[0] == ONU_DATA:
                self.mib = Mib(self._serial)
            case Action.REBOOT if key[0] == ONU_G:
                self.must_reboot = True
            case Action.SYNCHRONISE_TIME if key[0] == ONU_G:
                pass  # it restarts the 15-minute counters, of which there are none
            case _:
                return bytes([Result.NOT_SUPPORTED])
        return bytes([Result.SUCCESS])

    def _audit(self, action: int, number: int) -> bytes:
        """The agent raises no alarms, so their list is empty."""
        if action == Action.MIB_UPLOAD:
            self._upload = list(self.mib.upload())
            return len(self._upload).to_bytes(2)
        is_piece = action == Action.MIB_UPLOAD_NEXT and number < len(self._upload)
        return self._upload[number] if is_piece else b""
