"""A whole scenario. Once validated it is resolved: no group, draw or derived value is left."""

from collections.abc import Mapping
from functools import cache
from typing import Annotated, Any, Literal, Self

from pydantic import (
    AfterValidator,
    BeforeValidator,
    Field,
    ValidationInfo,
    ValidatorFunctionWrapHandler,
    WrapValidator,
    field_validator,
    model_validator,
)

from mac.config import Fidelity
from phy.plain import plain
from ponemu.scenario import nodes
from ponemu.scenario.events import ScenarioEvent
from ponemu.scenario.expectations import Expectation
from ponemu.scenario.fields import (
    LONGEST_PATH_KM,
    LONGEST_RUN_MS,
    Between,
    LocatedErrors,
    Location,
    Milliseconds,
    Name,
    Section,
    is_none,
)
from ponemu.scenario.groups import check_onu_count, expand_entry, join_entries
from ponemu.scenario.metrics import Names
from ponemu.scenario.names import EVERY_ONU, OLT, Misspelt, members, suggestion
from ponemu.scenario.profiles import DEFAULT_PROFILE, PROFILE_RULES, apply_profile, remove_refused
from ponemu.scenario.recording import RecordSection

SCENARIO_FORMAT = 1
MAY_BE_LEFT_EMPTY = ("plant", "olt", "events", "expect", "record")


def _expand(entry: Any, validate: ValidatorFunctionWrapHandler, info: ValidationInfo) -> Any:
    return expand_entry(entry, validate, info.data.get("seed", 0))


class Scenario(Section):
    """A network, what happens to it, and what is expected of it."""

    format: Annotated[int, Between(1, 1000)] = SCENARIO_FORMAT
    """The version of this schema."""
    name: Name = "scenario"
    """The scenario's name; by default that of its file."""
    description: str = ""
    seed: Annotated[int, Between(0, 2**63 - 1)] = 0
    profile: str = Field(DEFAULT_PROFILE, json_schema_extra={"enum": [*PROFILE_RULES]})
    fidelity: Fidelity = "samples"
    """With abstract, headers, bursts and payloads are described and not sampled."""
    event_log: Literal["full", "brief"] = "full"
    """With brief, the routine events of each burst and packet stay out of events.jsonl."""
    duration_ms: Annotated[float, Between(0.001, LONGEST_RUN_MS)] = 5.0
    """The emulated time to run for; an upper bound when stop_when is given."""
    stop_when: Literal["all_operating"] | None = None
    strict: bool = False
    """Whether any warning fails the run."""
    measure_from_ms: Milliseconds = 0.0
    """Traffic, BER, EVM and the *_max statistics count from here."""
    plant: nodes.PlantSection
    olt: nodes.OltSection
    downstream: nodes.DownstreamSection | None = None
    onus: Annotated[
        list[Annotated[nodes.OnuSection, WrapValidator(_expand)]],
        BeforeValidator(check_onu_count),
        AfterValidator(join_entries),
    ]
    events: list[ScenarioEvent] = Field(default_factory=list)
    expect: list[Expectation] = Field(default_factory=list)
    record: list[RecordSection] = Field(default_factory=list)

    @model_validator(mode="before")
    @classmethod
    def _apply_profile(cls, data: Any) -> Any:
        if not isinstance(data, dict):
            return data
        unused = {"$schema", *(key for key in MAY_BE_LEFT_EMPTY if is_none(data.get(key)))}
        if data.get("description") is None:
            unused.add("description")
        data = {key: value for key, value in data.items() if key not in unused}
        if isinstance(data.get("format"), int) and data["format"] > SCENARIO_FORMAT:
            message = f"is {data['format']}, but this ponemu reads {SCENARIO_FORMAT}; upgrade it"
            raise LocatedErrors({("format",): message})
        profile = str(data.get("profile", DEFAULT_PROFILE))
        if profile not in PROFILE_RULES:
            hint = suggestion(profile, PROFILE_RULES)
            raise LocatedErrors({("profile",): f"unknown profile {profile!r}{hint}"})
        return apply_profile(data, profile)

    @field_validator("olt")
    @classmethod
    def _default_reach(cls, olt: nodes.OltSection, info: ValidationInfo) -> nodes.OltSection:
        if olt.reach_km or "plant" not in info.data:
            return olt
        feeder_km = info.data["plant"].feeder_km
        farthest_km = min(feeder_km + nodes.DEFAULT_REACH_KM, LONGEST_PATH_KM)
        return olt.model_copy(update={"reach_km": (feeder_km, float(farthest_km))})

    @model_validator(mode="after")
    def _check_references(self) -> Self:
        names = self.names
        exists = cache(lambda name: bool(members(name, names)))
        errors: dict[Location, object] = {}
        for index, event in enumerate(self.events):
            if (onu := event.onu) is not None and not exists(onu):
                errors["events", index, "onu"] = Misspelt(f"unknown ONU {onu!r}", onu, names)
        for index, expectation in enumerate(self.expect):
            try:
                expectation.check_against(names)
            except ValueError as error:
                errors["expect", index, "metric"] = error
        nodes = [OLT, *names]
        for index, rule in enumerate(self.record):
            if (node := rule.node) not in (OLT, EVERY_ONU) and not exists(node):
                errors["record", index, "node"] = Misspelt(f"unknown node {node!r}", node, nodes)
        if errors:
            raise LocatedErrors(errors)
        return self

    @property
    def names(self) -> Names:
        """The name of each ONU, with the names of its flows."""
        return {onu.name: [flow.name for flow in onu.flows] for onu in self.onus}

    @property
    def reach_km(self) -> tuple[float, float]:
        """The nearest and the farthest path length that the OLT searches."""
        assert self.olt.reach_km, "validation fills it in"
        return self.olt.reach_km

    def extended(
        self, key: Literal["onus", "events", "record"], entry: Mapping[str, Any]
    ) -> dict[str, Any]:
        """Return this scenario's data with one more entry under `key`, yet to be validated."""
        return dict(self) | {key: [*getattr(self, key), plain(entry)]}

    def as_data(self) -> dict[str, Any]:
        """Return plain values that validate to this same scenario."""
        data = self.model_dump(mode="json", exclude_none=True)
        for onu, written in zip(self.onus, data["onus"], strict=True):
            written["power_on_ms"] = onu.power_on_ms
        data["expect"] = [{"metric": one.metric, **one.conditions()} for one in self.expect]
        remove_refused(data, self.profile)
        return data


def json_schema() -> dict[str, Any]:
    """Return the JSON Schema of a scenario as users write it."""
    schema = Scenario.model_json_schema()
    schema["properties"]["$schema"] = {"type": "string", "description": "Only editors read this."}
    return {"$schema": "https://json-schema.org/draft/2020-12/schema", **schema} | {
        "required": ["onus"]
    }
