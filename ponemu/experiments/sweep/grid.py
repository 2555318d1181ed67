"""The points of a sweep: every combination of the varied values, with every seed."""

import itertools
import json
import math
import random
import re
from collections.abc import Callable, Iterable, Iterator, Mapping, Sequence
from dataclasses import dataclass
from decimal import Decimal
from functools import cached_property
from pathlib import Path
from typing import Any, TypeAlias

from phy.plain import plain
from ponemu.errors import InputError
from ponemu.experiments.sweep.keys import hash_key, scenario_key
from ponemu.scenario import Scenario, load_scenario
from ponemu.scenario.reading.files import read_source
from ponemu.scenario.reading.source import parse_text

MAX_POINTS = 100_000
SETTINGS_TRIED = 128
"""How many settings must be invalid before a larger sweep is refused."""

VariedValue: TypeAlias = str | float
"""A varied value as tables show it: a number, or text."""

_NUMBER = r"\s*([+-]?(?:\d+\.?\d*|\.\d+)(?:[eE][+-]?\d{1,2})?)\s*"
_RANGE = re.compile(rf"{_NUMBER}:{_NUMBER}(?::{_NUMBER})?")


@dataclass(frozen=True)
class SweepPoint:
    """One planned run of a sweep: a setting of the varied keys, a seed, and their scenario.

    If the setting makes no valid scenario, `refusal` says why.
    """

    setting: tuple[VariedValue, ...]
    seed: int
    scenario: Mapping[str, Any] | None
    refusal: str = ""

    @cached_property
    def key(self) -> str:
        """The name of its stored result, shared by all points that have the same scenario."""
        return scenario_key(self.scenario) if self.scenario else self.key_if_refused

    @property
    def key_if_refused(self) -> str:
        """Its key in a version of ponemu that refuses its setting."""
        return hash_key([self.setting, self.seed])


def parse_variations(options: Sequence[str]) -> dict[str, list[Any]]:
    """Returns each varied key's values, from options such as `olt.codes=16,32`."""
    variations: dict[str, list[Any]] = {}
    for option in options:
        key, _, text = (part.strip() for part in option.partition("="))
        if not key or not text:
            raise InputError(f"--vary {option}: should be KEY=VALUES, like olt.codes=16,32,64")
        if key in variations:
            raise InputError(f"--vary {key}: given twice; list all its values at once")
        variations[key] = _parse_values(key, text)
    return checked_variations(variations)


def checked_variations(vary: Mapping[str, Iterable[Any]]) -> dict[str, list[Any]]:
    """Returns each varied key's values as a list of plain values, each once."""
    variations = {}
    for key, values in vary.items():
        if key == "seed":
            raise InputError("--vary seed: use --seeds N, and --seed for the first of them")
        if isinstance(values, str | Mapping) or not isinstance(values, Iterable):
            raise InputError(f"--vary {key}: should be a list of values, not {values!r}")
        variations[key] = list({_as_table_value(one): one for one in map(plain, values)}.values())
        if not variations[key]:
            raise InputError(f"--vary {key}: has no values")
    return variations


def _as_table_value(value: Any) -> VariedValue:
    is_plain = isinstance(value, str | int | float) and not isinstance(value, bool)
    return value if is_plain else json.dumps(value, ensure_ascii=False)


def plan_points(
    source: str | Path | Mapping[str, Any],
    variations: Mapping[str, Sequence[Any]],
    fixed: Mapping[str, Any],
    seeds: int,
    first_seed: int | None = None,
    check: Callable[[Scenario], object] = lambda _: None,
) -> list[SweepPoint]:
    """Returns a point for each setting and seed.

    Every setting meets the same seeds, so that their differences are not those of chance. Planning
    many points is slow, so `check` first gets one valid scenario, and may raise.
    """
    if both := variations.keys() & fixed.keys():
        raise InputError(f"{min(both)} is given with both --set and --vary")
    written = read_source(source)
    valid = _valid_scenario(written, fixed, variations, first_seed)
    if (count := seeds * math.prod(map(len, variations.values()))) > MAX_POINTS:
        raise InputError(f"this sweep has {count} runs; the limit is {MAX_POINTS}")
    check(valid)
    return [
        _plan_point(written, fixed, dict(zip(variations, values, strict=True)), seed)
        for values in itertools.product(*variations.values())
        for seed in range(valid.seed, valid.seed + seeds)
    ]


def _valid_scenario(
    written: Mapping[str, Any],
    fixed: Mapping[str, Any],
    variations: Mapping[str, Sequence[Any]],
    seed: int | None,
) -> Scenario:
    """Refuses a sweep in which nothing could run, as with a misspelt key."""
    keys_vary = any(isinstance(one, dict | list) for one in itertools.chain(*variations.values()))
    refusals = []
    for values in _trial_settings(list(variations.values())):
        setting = dict(zip(variations, values, strict=True))
        try:
            return load_scenario(written, {**fixed, **setting}, seed=seed, as_flags=True)
        except InputError as error:
            refusals.append(_blaming_vary(error, setting))
        if ": unknown key" in refusals[-1] and not keys_vary:
            break
    raise InputError(refusals[0])


def _trial_settings(values: list[Sequence[Any]]) -> Iterator[Sequence[Any]]:
    """Yields all settings if they are few, or else the first, the last and a random sample."""
    if math.prod(map(len, values)) <= SETTINGS_TRIED:
        yield from itertools.product(*values)
        return
    yield from ([each[end] for each in values] for end in (0, -1))
    rng = random.Random(0)
    yield from ([rng.choice(each) for each in values] for _ in range(SETTINGS_TRIED - 2))


def _plan_point(
    written: Mapping[str, Any], fixed: Mapping[str, Any], setting: Mapping[str, Any], seed: int
) -> SweepPoint:
    values = tuple(map(_as_table_value, setting.values()))
    try:
        scenario = load_scenario(written, {**fixed, **setting}, seed=seed, as_flags=True)
    except InputError as error:
        return SweepPoint(values, seed, None, _blaming_vary(error, setting))
    return SweepPoint(values, seed, scenario.as_data())


def _blaming_vary(error: InputError, setting: Mapping[str, Any]) -> str:
    message = str(error)
    for key in setting:
        message = message.replace(f"--set {key}:", f"--vary {key}:")
    return message


def _parse_values(key: str, text: str) -> list[Any]:
    source = f"--vary {key}"
    # Parsed one by one, under their key, so that a name such as 007 stays text.
    values = [
        value
        for item in _split_at_commas(text)
        for value in _expand_range(source, item)
        or [parse_text(item, source, key=key.rpartition(".")[2], numbered=False)]
    ]
    if len(values) == 1 and isinstance(values[0], list):
        values = values[0]  # nobody sweeps over a single pair
    return values


def _split_at_commas(text: str) -> list[str]:
    """Split at the commas that stand outside brackets and quotes."""
    items, depth = [""], 0
    for token in re.findall(r""""[^"]*"|'[^']*'|.""", text, re.DOTALL):
        depth += (token in "[{") - (token in "]}")
        if token == "," and depth == 0:
            items.append("")
        else:
            items[-1] += token
    return [item.strip() for item in items if item.strip()]


def _expand_range(source: str, item: str) -> list[Any]:
    """START:STOP[:STEP], with STOP included. Decimal steps land on 0.3, not beside it."""
    match = _RANGE.fullmatch(item)
    if match is None:
        return []
    start, stop, step = (Decimal(number) for number in match.groups("1"))
    if not step or not 0 <= (stop - start) / step < MAX_POINTS:
        raise InputError(
            f"{source}: {item} should be START:STOP:STEP, reaching STOP in under {MAX_POINTS} steps"
        )
    kind = int if start == int(start) and step == int(step) else float
    return [kind(start + index * step) for index in range(int((stop - start) / step) + 1)]
