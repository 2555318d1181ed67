"""The things that a scenario can make happen."""

from typing import Annotated, Literal, TypeAlias

from pydantic import Field

from ponemu.scenario.fields import Between, Milliseconds, Name, Section


class TimedEvent(Section):
    """Something that happens at a given emulated time."""

    at_ms: Milliseconds


class OnuEvent(TimedEvent):
    """Power an ONU, have the OLT act on its serial number, or make it transmit unasked."""

    action: Literal["power_on", "power_off", "deactivate", "disable", "enable", "rogue"]
    onu: Name
    """The name of an ONU or a group."""


class FibreEvent(TimedEvent):
    """Cut or repair an ONU's drop fibre or, without `onu`, the feeder."""

    action: Literal["cut_fibre", "repair_fibre"]
    onu: Name | None = None


class TemperatureEvent(TimedEvent):
    """Warm or cool an ONU's drop fibre or, without `onu`, the feeder."""

    action: Literal["temperature"]
    onu: Name | None = None
    change_k: Annotated[float, Between(-200, 200)]
    time_constant_s: Annotated[float, Between(0, 1e7)] = 0.0
    """The time constant of the exponential approach; 0 gives a step."""


class LaserDriftEvent(TimedEvent):
    """Let an ONU's transmit laser drift, until the next such event."""

    action: Literal["laser_drift"]
    onu: Name
    mhz_per_s: Annotated[float, Between(-1e6, 1e6)]


class DropMessagesEvent(TimedEvent):
    """Lose headers or bursts at random, for one ONU or for all, until the next such event."""

    action: Literal["drop_messages"]
    onu: Name | None = None
    direction: Literal["upstream", "downstream"]
    probability: Annotated[float, Between(0, 1)]


ScenarioEvent: TypeAlias = Annotated[
    OnuEvent | FibreEvent | TemperatureEvent | LaserDriftEvent | DropMessagesEvent,
    Field(discriminator="action"),
]
