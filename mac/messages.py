"""The contents of PLOAM messages. Types below 0x80 are modelled on G.9807.1; the rest are ours."""

from collections.abc import Mapping
from dataclasses import dataclass
from enum import IntEnum
from typing import Annotated, ClassVar, Self, TypeAlias

import numpy as np

from mac.fields import U8, U16, U32, U48, Fixed, Opaque, Serial
from phy.cdm import CodeFamily, Multiplex, Weights
from phy.modem import Modulation

Hertz: TypeAlias = Annotated[float, Fixed(4, 1000)]
Fine: TypeAlias = Annotated[float, Fixed(4, 1e-4)]
Packed: TypeAlias = Annotated[bytes, Opaque(30)]


class PloamDirection(IntEnum):
    """The way that a message travels. Its value enters the message integrity check."""

    DOWNSTREAM = 1
    UPSTREAM = 2


TUNING_RANGE_HZ = 100e9
_IQ_LIMITS = {"skew_ps": 1000, "imbalance_db": 40, "phase_deg": 80}

MESSAGE_TYPES: dict[tuple[PloamDirection, int], type["Message"]] = {}
MESSAGES_BY_TITLE: dict[str, type["Message"]] = {}


class Message:
    """A message's 36 octets of content. Each subclass names its direction, type and title."""

    direction: ClassVar[PloamDirection]
    type_code: ClassVar[int]
    title: ClassVar[str]
    LIMITS: ClassVar[Mapping[str, float]] = {}
    """The largest magnitudes that hardware can follow, for fields that can hold more."""

    @property
    def makes_sense(self) -> bool:
        """Whether a receiver can use its contents."""
        return all(abs(getattr(self, name)) <= most for name, most in self.LIMITS.items())

    def __init_subclass__(cls, *, direction: PloamDirection, type_code: int, title: str) -> None:
        cls.direction, cls.type_code, cls.title = direction, type_code, title
        MESSAGE_TYPES[direction, type_code] = MESSAGES_BY_TITLE[title] = cls


DOWN, UP = PloamDirection.DOWNSTREAM, PloamDirection.UPSTREAM


@dataclass(frozen=True)
class AssignOnuId(Message, direction=DOWN, type_code=0x03, title="Assign_ONU-ID"):
    """Binds an ONU-ID to the serial number that answered under `alloc_id`."""

    assigned_id: U16
    serial: Serial
    alloc_id: U16


@dataclass(frozen=True)
class RangingTime(Message, direction=DOWN, type_code=0x04, title="Ranging_Time"):
    """The equalisation delay: `coarse` × 400 ps + `fine_ps`. Flags: 1 absolute, 2 negative."""

    flags: U8
    coarse: U32
    fine_ps: U16

    ABSOLUTE: ClassVar[int] = 1
    NEGATIVE: ClassVar[int] = 2
    COARSE_PS: ClassVar[int] = 400

    @classmethod
    def absolute(cls, delay_ps: int) -> Self:
        """Build the message that sets this delay."""
        flags = cls.ABSOLUTE | (cls.NEGATIVE if delay_ps < 0 else 0)
        return cls(flags, *divmod(abs(delay_ps), cls.COARSE_PS))

    @property
    def delay_ps(self) -> int:
        """The delay, or its change, with its sign."""
        magnitude_ps = self.coarse * self.COARSE_PS + self.fine_ps
        return -magnitude_ps if self.flags & self.NEGATIVE else magnitude_ps


@dataclass(frozen=True)
class DeactivateOnuId(Message, direction=DOWN, type_code=0x05, title="Deactivate_ONU-ID"):
    """Takes back the ONU-ID. The ONU acknowledges in this header's control grant."""


@dataclass(frozen=True)
class DisableSerialNumber(Message, direction=DOWN, type_code=0x06, title="Disable_Serial_Number"):
    """Stops the ONU of this serial number if `disable` is 0xFF, and lets it start if it is 0x00."""

    disable: U8
    serial: Serial

    DISABLE: ClassVar[int] = 0xFF
    ENABLE: ClassVar[int] = 0x00


@dataclass(frozen=True)
class AssignAllocId(Message, direction=DOWN, type_code=0x0A, title="Assign_Alloc-ID"):
    """Grants to `alloc_id` are for the flow on this XGEM port. `index` counts the ONU's flows."""

    alloc_id: U16
    port: U16
    index: U16


@dataclass(frozen=True)
class RegistrationResponse(Message, direction=DOWN, type_code=0x80, title="Registration_Response"):
    """What the OLT found for one code. The ONU applies the delay, but does not retune yet."""

    window: U32
    code: U16
    alloc_id: U16
    equalisation_ps: U48
    offset_hz: Hertz

    LIMITS: ClassVar = {"equalisation_ps": 1e12, "offset_hz": TUNING_RANGE_HZ}


@dataclass(frozen=True)
class RangingRequest(Message, direction=DOWN, type_code=0x81, title="Ranging_Request"):
    """With quiet windows: the ONU that was heard under this code is to be ranged next."""

    window: U32
    code: U16
    alloc_id: U16


class RefusalReason(IntEnum):
    """Why a Refuse message was sent."""

    NOT_HEARD = 1
    MISALIGNED = 2
    DUPLICATE_SERIAL = 3
    NO_FREE_ID = 4
    DISABLED = 5


@dataclass(frozen=True)
class Refuse(Message, direction=DOWN, type_code=0x82, title="Refuse"):
    """The OLT will give no ONU-ID to the ONU that it answered under `alloc_id`.

    Reason 1 is not heard, 2 misaligned, 3 duplicate serial, 4 no free ID and 5 disabled.
    """

    alloc_id: U16
    reason: U8


@dataclass(frozen=True)
class TuneTransmitter(Message, direction=DOWN, type_code=0x83, title="Tune_Transmitter"):
    """The laser's tuning from where it runs free, and the power relative to nominal."""

    laser_hz: Hertz
    power_db: Fine

    LIMITS: ClassVar = {"laser_hz": TUNING_RANGE_HZ, "power_db": 40}


@dataclass(frozen=True)
class IqCorrection(Message, direction=DOWN, type_code=0x84, title="IQ_Correction"):
    """The impairments of the ONU's transmitter, which it is to pre-compensate."""

    x_skew_ps: Fine
    x_imbalance_db: Fine
    x_phase_deg: Fine
    y_skew_ps: Fine
    y_imbalance_db: Fine
    y_phase_deg: Fine

    LIMITS: ClassVar = {f"{xy}_{name}": most for xy in "xy" for name, most in _IQ_LIMITS.items()}


@dataclass(frozen=True)
class RippleCorrection(Message, direction=DOWN, type_code=0x85, title="Ripple_Correction"):
    """The ripple of the ONU's transmitter on its subcarrier, for polarisation 0 (X) or 1 (Y)."""

    polarisation: U8
    fit: Packed


@dataclass(frozen=True)
class AssignDownstream(Message, direction=DOWN, type_code=0x86, title="Assign_Downstream"):
    """The subcarrier on which the ONU is to listen from the next header on."""

    subcarrier: U8


@dataclass(frozen=True)
class RequestService(Message, direction=DOWN, type_code=0x87, title="Request_Service"):
    """Asks for a Service_Report."""


@dataclass(frozen=True)
class SettingsCheck(Message, direction=DOWN, type_code=0x88, title="Settings_Check"):
    """Follows a header's settings, with the CRC-32 of all that the ONU should now hold."""

    crc: U32


@dataclass(frozen=True)
class AssignCode(Message, direction=DOWN, type_code=0x90, title="Assign_Code"):
    """The ONU's downstream code, 1 to 7; or 0xFF, if none is free."""

    code: U8

    NONE_FREE: ClassVar[int] = 0xFF


@dataclass(frozen=True)
class CodeWeights(Message, direction=DOWN, type_code=0x91, title="Code_Weights"):
    """The amplitudes of the codes in this header's payload. Family 0 is Gold, and 1 is Walsh.

    Codes 1–7 on X come first, then on Y, in 2 octets each and in 16,384ths of the pilots'.
    """

    round: U8
    family: U8
    amplitudes: Annotated[bytes, Opaque(28)]

    UNIT: ClassVar[int] = 2**14

    @property
    def makes_sense(self) -> bool:
        """Whether its family is known, and every code has power."""
        return self.family < len(CodeFamily) and bool(self.weights.all())

    @classmethod
    def of(cls, round_number: int, family: CodeFamily, weights: Weights) -> Self:
        """Build the message that announces these weights."""
        amplitudes = np.rint(weights * cls.UNIT).astype(">u2").tobytes()
        return cls(round_number, list(CodeFamily).index(family), amplitudes)

    @property
    def weights(self) -> Weights:
        """The amplitudes relative to the pilots', by polarisation and code."""
        weights: Weights = np.frombuffer(self.amplitudes, ">u2").reshape(2, -1) / self.UNIT
        return weights

    def multiplex(self, modulation: Modulation) -> Multiplex:
        """Return the multiplex that these weights describe."""
        return Multiplex(modulation, list(CodeFamily)[self.family], self.weights)


@dataclass(frozen=True)
class SerialNumberOnu(Message, direction=UP, type_code=0x01, title="Serial_Number_ONU"):
    """Who is joining, under which code, and the random delay it added in a quiet window.

    `shift_hz` is how far from its laser it sends this message.
    """

    serial: Serial
    random_delay_ns: U32
    code: U16
    shift_hz: Hertz = 0.0

    LIMITS: ClassVar = {"shift_hz": TUNING_RANGE_HZ / 10}


@dataclass(frozen=True)
class Acknowledgment(Message, direction=UP, type_code=0x09, title="Acknowledgment"):
    """The ONU has given up its ONU-ID."""


@dataclass(frozen=True)
class ServiceReport(Message, direction=UP, type_code=0x80, title="Service_Report"):
    """The periodic traffic that the ONU wants carried; `packet_bytes` 0 for none."""

    packet_bytes: U16
    interval_ns: U48


@dataclass(frozen=True)
class HubIqReport(Message, direction=UP, type_code=0x81, title="Hub_IQ_Report"):
    """What is left of the OLT transmitter's impairments in the survey of `frame`."""

    frame: U32
    rippled: U8
    observation: Packed


@dataclass(frozen=True)
class HubRippleReport(Message, direction=UP, type_code=0x82, title="Hub_Ripple_Report"):
    """What is left of the OLT transmitter's ripple in the comb survey of `frame`."""

    frame: U32
    polarisation: U8
    fit: Packed


@dataclass(frozen=True)
class FlowReport(Message, direction=UP, type_code=0x83, title="Flow_Report"):
    """The ONU can carry user data, and holds the Alloc-ID of each `index` below `flows`."""

    flows: U16


@dataclass(frozen=True)
class EvmReport(Message, direction=UP, type_code=0x90, title="EVM_Report"):
    """The EVM on the ONU's code, over the `symbols` that it has had with the weights of `round`."""

    round: U8
    symbols: U32
    x_evm_pct: Fine
    y_evm_pct: Fine
