"""The building blocks of the schema: sections, bounded numbers and random draws."""

import math
import random
from collections.abc import Mapping
from dataclasses import dataclass
from functools import cache
from typing import Annotated, Any, TypeAlias, get_args

from pydantic import (
    AfterValidator,
    BaseModel,
    BeforeValidator,
    ConfigDict,
    Field,
    GetCoreSchemaHandler,
    GetJsonSchemaHandler,
    model_validator,
)
from pydantic_core import CoreSchema, core_schema

from ponemu.scenario.names import Misspelt

Location: TypeAlias = tuple[str | int, ...]

LONGEST_RUN_MS = 30 * 24 * 3600 * 1000
LONGEST_PATH_KM = 200
JOINERS = dict.fromkeys((0x200C, 0x200D))
"""The zero-width joiners, which print nothing but belong to Persian, Indic and emoji text."""


class LocatedErrors(ValueError):
    """Error messages, each by its location within the value that was being validated."""

    def __init__(self, messages: Mapping[Location, object]) -> None:
        super().__init__(f"mistakes at {', '.join(map(str, list(messages)[:8]))}")
        self.messages = messages


class Section(BaseModel):
    """A mapping of a scenario. It is frozen, and refuses unknown keys, NaN and infinity."""

    model_config = ConfigDict(
        extra="forbid",
        frozen=True,
        allow_inf_nan=False,
        use_attribute_docstrings=True,
        defer_build=True,
    )

    @model_validator(mode="before")
    @classmethod
    def _check_keys(cls, data: Any) -> Any:
        if not isinstance(data, dict):
            return data
        fields = cls.model_fields
        if unknown := [key for key in data if key not in fields]:
            raise LocatedErrors({(k,): Misspelt("unknown key", str(k), fields) for k in unknown})
        return data | {key: None for key in _optional_keys(cls) if is_none(data.get(key, ""))}


def is_none(value: Any) -> bool:
    """Return whether a value is null, or the word that people write for it."""
    return value is None or (isinstance(value, str) and value.lower() == "none")


@cache
def _optional_keys(section: type[Section]) -> list[str]:
    """`onu` is not among them, since an ONU may be named none."""
    fields = section.model_fields
    return [k for k in fields if type(None) in get_args(fields[k].annotation) and k != "onu"]


def _refuse_truth_values(value: Any) -> Any:
    if isinstance(value, bool):
        raise ValueError(f"should be a number, not {str(value).lower()}")
    return value


class Between:
    """Annotates a number with its inclusive limits."""

    def __init__(self, low: float, high: float) -> None:
        self.low, self.high = low, high

    def __get_pydantic_core_schema__(self, source: Any, _: GetCoreSchemaHandler) -> CoreSchema:
        number: CoreSchema = core_schema.float_schema(ge=self.low, le=self.high)
        if source is int:
            number = core_schema.int_schema(ge=int(self.low), le=int(self.high))
        return core_schema.no_info_before_validator_function(_refuse_truth_values, number)


@dataclass(frozen=True)
class Draw:
    """A `{uniform: [low, high]}`, with the fraction of that range which its key has drawn."""

    written: dict[str, Any]
    fraction: float


def with_draws(value: Any, key: tuple[str | int, ...]) -> Any:
    """Replace each `{uniform: …}` in `value` by a Draw that depends on its own key alone."""
    if isinstance(value, dict):
        if "uniform" in value:
            return Draw(value, random.Random(repr(key)).random())
        return {name: with_draws(item, (*key, name)) for name, item in value.items()}
    if isinstance(value, list | tuple):
        return [with_draws(item, (*key, index)) for index, item in enumerate(value)]
    return value


class Drawn(Between):
    """Annotates a number that may also be written `{uniform: [low, high]}`."""

    def __get_pydantic_core_schema__(
        self, source: Any, handler: GetCoreSchemaHandler
    ) -> CoreSchema:
        number = super().__get_pydantic_core_schema__(source, handler)
        return core_schema.no_info_wrap_validator_function(self._draw, number)

    def __get_pydantic_json_schema__(
        self, schema: CoreSchema, handler: GetJsonSchemaHandler
    ) -> dict[str, Any]:
        number = handler(schema)
        ends = {"type": "array", "items": number, "minItems": 2, "maxItems": 2}
        uniform = {"type": "object", "properties": {"uniform": ends}, "required": ["uniform"]}
        return {"anyOf": [number, uniform | {"additionalProperties": False}]}

    @staticmethod
    def _draw(value: Any, validate: core_schema.ValidatorFunctionWrapHandler) -> Any:
        if not isinstance(value, Draw):
            if isinstance(value, dict) and "uniform" in value:
                raise ValueError("should be a number: only an ONU's numbers can be drawn")
            if isinstance(value, dict | list):
                raise ValueError("should be a number, or {uniform: [low, high]}")
            return validate(value)
        ends = value.written["uniform"]
        if len(value.written) > 1 or not isinstance(ends, list | tuple) or len(ends) != 2:
            raise ValueError("a draw is written {uniform: [low, high]}")
        low, high = map(validate, ends)
        if low > high:
            raise ValueError(f"a draw is written low end first, not [{low:g}, {high:g}]")
        if isinstance(low, int):
            return low + math.floor(value.fraction * (high - low + 1))
        return low + value.fraction * (high - low)


class OneOrBoth:
    """Annotates an (X, Y) pair that may be written as one number for both."""

    def __get_pydantic_core_schema__(
        self, source: Any, handler: GetCoreSchemaHandler
    ) -> CoreSchema:
        return core_schema.no_info_wrap_validator_function(self._pair, handler(source))

    def __get_pydantic_json_schema__(
        self, schema: CoreSchema, handler: GetJsonSchemaHandler
    ) -> dict[str, Any]:
        pair = handler(schema)
        return {"anyOf": [pair["prefixItems"][0], pair]}

    @staticmethod
    def _pair(value: Any, validate: core_schema.ValidatorFunctionWrapHandler) -> Any:
        if not isinstance(value, list | tuple):
            return validate((value, value))
        if len(value) != 2:
            raise ValueError("should be one number, or [X, Y]")
        return validate(value)


def _printable(text: str) -> str:
    if not text.translate(JOINERS).isprintable() or not text.strip():
        raise ValueError(f"should be printable text, not {text!r}")
    return text


def _hexadecimal_key(text: str) -> str:
    # The message does not repeat the text, which is meant to be a secret.
    if len(text) != 32 or set(text.lower()) - set("0123456789abcdef"):
        raise ValueError("should be 32 hexadecimal digits")
    return text.lower()


Number: TypeAlias = Annotated[float, BeforeValidator(_refuse_truth_values)]
Milliseconds: TypeAlias = Annotated[float, Between(0, LONGEST_RUN_MS)]
Name: TypeAlias = Annotated[str, Field(max_length=100), AfterValidator(_printable)]
PloamKey: TypeAlias = Annotated[str, AfterValidator(_hexadecimal_key)]
