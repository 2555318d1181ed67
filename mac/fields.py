"""Big-endian fields, declared on a dataclass's annotations and packed in their order."""

import re
import struct
from dataclasses import dataclass
from functools import cache
from typing import Annotated, Any, Protocol, TypeAlias, TypeVar, get_origin, get_type_hints

Record = TypeVar("Record")


class WireField(Protocol):
    """How one value is laid out on the wire."""

    @property
    def octets(self) -> int:
        """Its length."""

    def pack(self, value: Any) -> bytes:
        """Encode a value."""

    def unpack(self, data: bytes) -> Any:
        """Decode a value."""


@dataclass(frozen=True)
class Unsigned:
    """An unsigned integer."""

    octets: int

    def pack(self, value: int) -> bytes:
        """Encode an integer."""
        return value.to_bytes(self.octets)

    def unpack(self, data: bytes) -> int:
        """Decode an integer."""
        return int.from_bytes(data)

    def __str__(self) -> str:
        return "unsigned"


@dataclass(frozen=True)
class Fixed:
    """A fixed-point number: a two's-complement count of steps."""

    octets: int
    step: float

    def pack(self, value: float) -> bytes:
        """Encode a number, saturating at the field's limits."""
        limit = 2 ** (8 * self.octets - 1) - 1
        return max(-limit, min(limit, round(value / self.step))).to_bytes(self.octets, signed=True)

    def unpack(self, data: bytes) -> float:
        """Decode a number."""
        return int.from_bytes(data, signed=True) * self.step

    def __str__(self) -> str:
        return f"signed, steps of {self.step:g}"


@dataclass(frozen=True)
class Opaque:
    """Bytes that the message layer does not interpret."""

    octets: int

    def pack(self, value: bytes) -> bytes:
        """Pad the bytes with zeros."""
        return value.ljust(self.octets, b"\0")

    def unpack(self, data: bytes) -> bytes:
        """Return the bytes, with their padding."""
        return data

    def __str__(self) -> str:
        return "bytes"


class SerialNumber:
    """A serial number: four vendor letters, then four bytes written in hexadecimal."""

    octets = 8

    def pack(self, value: str) -> bytes:
        """Encode a serial number, or raise ValueError."""
        if not re.fullmatch(r"[A-Za-z]{4}[0-9A-Fa-f]{8}", value):
            raise ValueError(f"serial number {value!r} is not 4 letters and 8 hexadecimal digits")
        return value[:4].encode() + bytes.fromhex(value[4:])

    def unpack(self, data: bytes) -> str:
        """Decode a serial number, or raise ValueError."""
        if not data[:4].isalpha():
            raise ValueError("a serial number begins with four letters")
        return data[:4].decode() + data[4:].hex().upper()

    def __str__(self) -> str:
        return "serial number"


U8: TypeAlias = Annotated[int, Unsigned(1)]
U16: TypeAlias = Annotated[int, Unsigned(2)]
U32: TypeAlias = Annotated[int, Unsigned(4)]
U48: TypeAlias = Annotated[int, Unsigned(6)]
Serial: TypeAlias = Annotated[str, SerialNumber()]

_STRUCT_CODES: dict[WireField, str] = {Unsigned(1): "B", Unsigned(2): "H", Unsigned(4): "I"}


def layout(record_type: type) -> dict[str, WireField]:
    """Return a record type's fields on the wire, by name."""
    return _layout(record_type)


@cache
def _layout(record_type: type) -> dict[str, WireField]:
    hints = get_type_hints(record_type, include_extras=True)
    return {
        name: hint.__metadata__[0] for name, hint in hints.items() if get_origin(hint) is Annotated
    }


@cache
def packed_size(record_type: type) -> int:
    """Return a record type's length in octets."""
    return sum(field.octets for field in layout(record_type).values())


@cache
def _struct_of(record_type: type) -> struct.Struct | None:
    """Return the quick way for a record of nothing but plain integers, as a burst's header is."""
    codes = [_STRUCT_CODES.get(field, "") for field in layout(record_type).values()]
    return struct.Struct(">" + "".join(codes)) if all(codes) else None


def pack(record: object) -> bytes:
    """Encode a record."""
    record_type: type = type(record)
    fields = layout(record_type)
    if quick := _struct_of(record_type):
        return quick.pack(*[getattr(record, name) for name in fields])
    return b"".join(field.pack(getattr(record, name)) for name, field in fields.items())


def unpack(record_type: type[Record], data: bytes) -> Record:
    """Read a record from the start of `data`. Raises ValueError if it is not one."""
    kind: type = record_type
    if len(data) < packed_size(kind):
        raise ValueError(f"too few bytes for {kind.__name__}")
    if quick := _struct_of(kind):
        return record_type(*quick.unpack_from(data))
    values, position = {}, 0
    for name, field in layout(kind).items():
        values[name] = field.unpack(data[position : position + field.octets])
        position += field.octets
    return record_type(**values)
