"""Finding, loading and saving scenario files."""

import copy
import io
import warnings
from collections.abc import Mapping
from pathlib import Path
from typing import Any

from ruamel.yaml import YAML

from phy.plain import plain
from ponemu.errors import InputError
from ponemu.scenario.fields import is_none
from ponemu.scenario.model import Scenario
from ponemu.scenario.names import suggestion
from ponemu.scenario.reading.overrides import override
from ponemu.scenario.reading.source import PlacedDict, parse_text
from ponemu.scenario.reading.text import read_text
from ponemu.scenario.reading.validation import validate


def bundled_scenarios() -> dict[str, Path]:
    """Return the bundled scenario files by name, from the wheel or from a clone's scenarios/."""
    package = Path(__file__).parents[2]
    folder = package / "bundled" if (package / "bundled").is_dir() else package.parent / "scenarios"
    return {path.stem: path for path in sorted(folder.glob("*.yaml"))}


def load_scenario(
    source: str | Path | Mapping[str, Any],
    overrides: Mapping[str, Any] | None = None,
    *,
    seed: int | None = None,
    as_flags: bool = False,
) -> Scenario:
    """Read a file, a bundled scenario by name, or a mapping; `overrides` has dotted keys.

    With `as_flags`, errors name the overrides and the seed as a command line gives them.
    """
    try:
        data = read_source(source)
        for key, value in (overrides or {}).items():
            override(data, key, plain(value), f"{'--set' if as_flags else 'overrides:'} {key}")
    except RecursionError:
        raise InputError("scenario: a value contains itself, or is nested too deeply") from None
    if seed is not None:
        data.put("seed", plain(seed), "--seed" if as_flags else "argument seed")
    return validate(data)


def read_source(source: str | Path | Mapping[str, Any]) -> PlacedDict:
    """Return a scenario as it is written, in a copy that may be changed."""
    if not isinstance(source, Mapping):
        return _read(_find(str(source)))
    if isinstance(source, PlacedDict):
        return copy.deepcopy(source)
    data = PlacedDict("scenario")
    data.update(plain(source))
    return data


def _find(source: str) -> Path:
    path, bundled = Path(source), bundled_scenarios()
    if source in bundled and not path.is_file():
        return bundled[source]
    if not path.exists():
        hint = suggestion(source, bundled) if source == path.stem else ""
        raise InputError(f"{source}: no such file or bundled scenario{hint}")
    return path


def _read(path: Path) -> PlacedDict:
    text = read_text(path)
    data = parse_text(text.content, str(path))
    if text.is_guessed and not repr(data).isascii():
        message = f"{path} is not UTF-8, and was read as Windows-1252; save it as UTF-8 to be sure"
        warnings.warn(message, UnicodeWarning, stacklevel=4)
    if not isinstance(data, PlacedDict):
        found = "is empty" if data is None else "holds no keys"
        raise InputError(f"{path}: {found}; the smallest scenario is `onus: [{{name: a}}]`")
    if path.stem.isprintable() and path.stem.strip():
        data.setdefault("name", path.stem[:100])
    for onu in _entries(data, "onus"):
        for flow in _entries(onu, "flows"):
            if isinstance(pcap := flow.get("pcap"), str) and not is_none(pcap):
                flow["pcap"] = str(path.absolute().parent / Path(pcap).expanduser())
    return data


def _entries(section: dict[str, Any], key: str) -> list[dict[str, Any]]:
    """Return the mappings listed under a key. Validation will name whatever else is there."""
    listed = section.get(key)
    return [one for one in listed if isinstance(one, dict)] if isinstance(listed, list) else []


def scenario_yaml(scenario: Scenario) -> str:
    """Return the resolved scenario as YAML text that runs to the same trace."""
    yaml = YAML(typ="safe", pure=True)
    yaml.representer.sort_base_mapping_type_on_output = False
    yaml.width = 100
    text = io.StringIO()
    yaml.dump(scenario.as_data(), text)
    return text.getvalue()
