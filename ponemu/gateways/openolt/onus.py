"""The ONUs that the controller has activated, and what the OLT has said of each."""

from collections import Counter
from collections.abc import Iterator
from dataclasses import dataclass, field
from typing import Any

from ponemu.gateways.openolt.refusals import BadRequestError, TakenError, UnknownError

ONU_IDS = range(1, 1021)
PON_PORT, NNI_PORT = 0x20000000, 0x01000000
"""The numbers that stand for the one PON and the one NNI in statistics and in alarms."""


@dataclass(eq=False)
class ManagedOnu:
    """An ONU-ID and the serial number that it is bound to."""

    onu_id: int
    serial: str
    is_active: bool = True
    """Whether the controller wants it in service."""
    is_up: bool = False
    alarms: set[str] = field(default_factory=set)
    power_dbm: float | None = None
    ranged_ns: float | None = None
    round_trip_ns: float | None = None
    counters: Counter[str] = field(default_factory=Counter)
    """The fields of its OnuStatistics."""

    def identity(self) -> dict[str, Any]:
        """Return the fields that name it in an indication."""
        return {"onu_id": self.onu_id, "serial_number": serial_fields(self.serial)}


class ManagedOnus:
    """The ONUs by serial number and by ONU-ID."""

    def __init__(self) -> None:
        self.by_serial: dict[str, ManagedOnu] = {}
        self.by_id: dict[int, ManagedOnu] = {}

    def __iter__(self) -> Iterator[ManagedOnu]:
        return iter(list(self.by_id.values()))

    def bind(self, onu_id: int, serial: str) -> ManagedOnu:
        """Return the ONU of this ONU-ID and serial number, unless an active one has either."""
        if onu_id not in ONU_IDS:
            raise BadRequestError(f"an ONU-ID is from 1 to {ONU_IDS[-1]}, not {onu_id}")
        holders = {*filter(None, (self.by_id.get(onu_id), self.by_serial.get(serial)))}
        others = [onu for onu in holders if (onu.onu_id, onu.serial) != (onu_id, serial)]
        for onu in others:
            if onu.is_active:
                raise TakenError(f"{onu.serial} has the ONU-ID {onu.onu_id}")
        for onu in others:
            self.remove(onu)
        onu = self.by_serial[serial] = self.by_id.setdefault(onu_id, ManagedOnu(onu_id, serial))
        return onu

    def remove(self, onu: ManagedOnu) -> None:
        """Forget an ONU."""
        del self.by_id[onu.onu_id], self.by_serial[onu.serial]

    def named(self, intf_id: int, onu_id: int) -> ManagedOnu:
        """Return the ONU that a request names."""
        check_interface(intf_id)
        if onu_id not in self.by_id:
            raise UnknownError(f"no ONU has been activated under the ONU-ID {onu_id}")
        return self.by_id[onu_id]


def check_interface(intf_id: int) -> None:
    """Refuse any interface but the first."""
    if intf_id:
        raise UnknownError(f"there is no interface {intf_id}; the one PON and the one NNI are 0")


def serial_fields(serial: str) -> dict[str, bytes]:
    """Return a serial number as OpenOLT's SerialNumber has it."""
    return {"vendor_id": serial[:4].encode(), "vendor_specific": bytes.fromhex(serial[4:])}


def serial_of(message: Any) -> str:
    """Return OpenOLT's SerialNumber as text."""
    vendor, number = message.vendor_id, message.vendor_specific
    if not (vendor.isalpha() and len(vendor) == len(number) == 4):
        raise BadRequestError("a serial number is 4 letters and 4 bytes")
    return str(vendor.decode() + number.hex()).upper()
