"""An ONU's managed entities with their values, and what OMCI may do to them."""

from collections.abc import Iterator
from enum import IntEnum

from onu.omci import entities
from onu.omci.entities import CLASSES, Attribute

MOST_INSTANCES = 4096
GET_BYTES, SET_BYTES, UPLOAD_BYTES = 25, 30, 26
"""The room for values in the answer to a Get, in a Set, and in one piece of an upload."""

Key = tuple[int, int]
"""A class and an instance."""


class Result(IntEnum):
    """The first octet of most answers."""

    SUCCESS = 0
    PROCESSING_ERROR = 1
    NOT_SUPPORTED = 2
    PARAMETER_ERROR = 3
    UNKNOWN_CLASS = 4
    UNKNOWN_INSTANCE = 5
    INSTANCE_EXISTS = 7
    ATTRIBUTES_FAILED = 9


class Mib:
    """Each method for a request returns the contents of its answer."""

    def __init__(self, serial: str) -> None:
        self._values: dict[Key, dict[str, bytes]] = {}
        for key, values in entities.first_instances(serial).items():
            self._add(key, values)

    def __contains__(self, key: Key) -> bool:
        return key in self._values

    @property
    def is_locked(self) -> bool:
        """Whether the UNI or the whole ONU is administratively locked."""
        keys = (entities.ETHERNET_UNI, entities.UNI), (entities.ONU_G, 0)
        return any(any(self._values[key]["admin_state"]) for key in keys)

    def create(self, key: Key, contents: bytes) -> bytes:
        """Make an instance from the values of its set-by-create attributes."""
        if key in self._values:
            return bytes([Result.INSTANCE_EXISTS])
        if not (given := CLASSES[key[0]].created):
            return bytes([Result.NOT_SUPPORTED])
        if len(self._values) >= MOST_INSTANCES:
            return bytes([Result.PROCESSING_ERROR])
        values = {one.name: value for one, value in _split(given, contents)}
        self._add(key, {**entities.DEFAULTS.get(key[0], {}), **values})
        return self._changed()

    def delete(self, key: Key) -> bytes:
        """Remove an instance, unless it is the ONU's own."""
        if not CLASSES[key[0]].created:
            return bytes([Result.NOT_SUPPORTED])
        del self._values[key]
        return self._changed()

    def set(self, key: Key, mask: int, contents: bytes) -> bytes:
        """Set all the attributes of a mask or, if any cannot be set, none."""
        chosen, values = CLASSES[key[0]].chosen(mask), self._values[key]
        if sum(one.octets for one in chosen) > SET_BYTES:
            return bytes([Result.PARAMETER_ERROR])
        changes = {
            one: _with_row(values[one.name], value) if one.access == "T" else value
            for one, value in _split(chosen, contents)
        }
        unsupported = mask - sum(one.bit for one in chosen if one.access != "-")
        failed = sum(one.bit for one, value in changes.items() if not _may_be(one, value))
        if unsupported or failed:
            return bytes([Result.ATTRIBUTES_FAILED]) + _masks(unsupported, failed)
        values |= {one.name: value for one, value in changes.items()}
        return bytes([Result.SUCCESS]) if key[0] == entities.ONU_DATA else self._changed()

    def get(self, key: Key, mask: int) -> bytes:
        """Read as many of a mask's attributes as fit. A table gives its size."""
        chosen = [one for one in CLASSES[key[0]].chosen(mask) if one.access != "-"]
        unsupported, given, data = mask - sum(one.bit for one in chosen), 0, b""
        for one in chosen:
            value = self._values[key][one.name]
            value = len(value).to_bytes(4) if one.access == "T" else value
            if len(data + value) > GET_BYTES:
                break
            given, data = given | one.bit, data + value
        result = Result.ATTRIBUTES_FAILED if unsupported else Result.SUCCESS
        return bytes([result]) + _masks(given) + data.ljust(GET_BYTES, b"\0") + _masks(unsupported)

    def table(self, key: Key, mask: int) -> bytes | None:
        """Return the rows of the table that a mask names, if it names just that."""
        match CLASSES[key[0]].chosen(mask):
            case [Attribute(name=name, access="T")]:
                return self._values[key][name]
        return None

    def upload(self) -> Iterator[bytes]:
        """Yield all but the tables, in pieces that each begin with class, instance and mask."""
        for key, values in self._values.items():
            mask, data = 0, b""
            for one in CLASSES[key[0]].attributes:
                if one.access not in "T-":
                    if len(data) + one.octets > UPLOAD_BYTES:
                        yield _masks(*key, mask) + data
                        mask, data = 0, b""
                    mask, data = mask | one.bit, data + values[one.name]
            yield _masks(*key, mask) + data

    def _add(self, key: Key, given: entities.Values) -> None:
        values = self._values[key] = {}
        for one in CLASSES[key[0]].attributes:
            value, octets = given.get(one.name, 0), 0 if one.access == "T" else one.octets
            value = value.to_bytes(octets) if isinstance(value, int) else value
            values[one.name] = value.ljust(octets, b"\0")

    def _changed(self) -> bytes:
        """Count a change. Zero stands for a reset MIB, so the count goes from 255 to 1."""
        data = self._values[entities.ONU_DATA, 0]
        data["mib_data_sync"] = bytes([data["mib_data_sync"][0] % 255 + 1])
        return bytes([Result.SUCCESS])


def _masks(*numbers: int) -> bytes:
    return b"".join(number.to_bytes(2) for number in numbers)


def _split(attributes: list[Attribute], data: bytes) -> Iterator[tuple[Attribute, bytes]]:
    for one in attributes:
        yield one, data[: one.octets]
        data = data[one.octets :]


def _may_be(attribute: Attribute, value: bytes) -> bool:
    if attribute.name == "admin_state":
        return value[0] <= 1
    return attribute.access != "R" and len(value) <= entities.MOST_RULES * attribute.octets


def _with_row(table: bytes, row: bytes) -> bytes:
    """A row's first half is its key. A second half of all ones deletes it."""
    half = len(row) // 2
    rows = [table[at : at + len(row)] for at in range(0, len(table), len(row))]
    others = [one for one in rows if one[:half] != row[:half]]
    return b"".join(others if row[half:] == b"\xff" * half else [*others, row])
