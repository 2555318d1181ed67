"""The things that a scenario can make happen."""

from typing import Annotated, Any, ClassVar, Literal, Self, TypeAlias

from pydantic import Field, model_validator

from ponemu.scenario.fields import Between, LocatedErrors, Milliseconds, Name, Section


class TimedEvent(Section):
    """Something that happens at a given emulated time."""

    at_ms: Milliseconds


class OnuEvent(TimedEvent):
    """Power an ONU, or have the OLT act on its serial number."""

    action: Literal["power_on", "power_off", "deactivate", "disable", "enable"]
    onu: Name
    """The name of an ONU or a group."""


class RogueEvent(TimedEvent):
    """Make an ONU transmit unasked: in bursts at random times, or without end."""

    action: Literal["rogue"]
    onu: Name
    mode: Literal["bursts", "continuous"] = "bursts"


class RestartOltEvent(TimedEvent):
    """Switch the OLT off and on again, so that it forgets everything."""

    action: Literal["restart_olt"]
    down_ms: Milliseconds = 1.0
    onu: ClassVar[None] = None


class TamperEvent(TimedEvent):
    """Harm the next messages of one name, to or from an ONU or, without `onu`, each ONU."""

    action: Literal["tamper"]
    onu: Name | None = None
    message: Name
    """A PLOAM message's name or, to drop, Registration or TFIT."""
    effect: Literal["drop", "corrupt", "repeat", "delay", "rewrite"]
    count: Annotated[int, Between(1, 10**9)] = 1
    skip: Annotated[int, Between(0, 10**9)] = 0
    """How many such messages pass unharmed first."""
    frames: Annotated[int, Between(1, 10**6)] | None = None
    """How much later a delayed message or a repeat comes; by default one frame."""
    fields: dict[str, Any] = Field(default_factory=dict)
    """The new values of a rewritten message."""

    @model_validator(mode="after")
    def _can_be_done(self) -> Self:
        from ponemu.scenario.tampering import tamper_errors  # the messages need numpy

        errors = tamper_errors(self.message, self.effect, self.fields)
        if bool(self.fields) != (self.effect == "rewrite"):
            verb = "has a meaning only" if self.fields else "is required"
            errors["fields",] = f"{verb} with effect: rewrite"
        if self.frames and self.effect not in ("delay", "repeat"):
            errors["frames",] = "has a meaning only with effect: delay or repeat"
        if errors:
            raise LocatedErrors(errors)
        return self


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
    OnuEvent
    | RogueEvent
    | RestartOltEvent
    | TamperEvent
    | FibreEvent
    | TemperatureEvent
    | LaserDriftEvent
    | DropMessagesEvent,
    Field(discriminator="action"),
]
