"""Reads YAML or JSON text into plain values that remember where they were written."""

import re
from collections.abc import Iterator
from typing import Any

from ruamel.yaml import YAML
from ruamel.yaml.error import MarkedYAMLError, YAMLError
from ruamel.yaml.nodes import MappingNode, Node, ScalarNode, SequenceNode
from ruamel.yaml.scanner import Scanner

from ponemu.errors import InputError
from ponemu.scenario.reading.large_texts import TooManyValuesError, compose_quickly

MAX_VALUES = 200_000
MAX_DEPTH = 16
LARGE_TEXT_CHARACTERS = 10_000

TEXT_KEYS = (
    "name",
    "description",
    "onu",
    "node",
    "serial",
    "ploam_key",
    "pcap",
    "fit",
    "observation",
    "amplitudes",
)
"""The keys whose values stay as typed, even where they look like numbers: 007 is not 7."""

_TAG = "tag:yaml.org,2002:"


class PlacedDict(dict[str, Any]):
    """A mapping that knows where it and each of its keys stand, as `file:line`."""

    def __init__(self, place: str) -> None:
        super().__init__()
        self.place = place
        self.places: dict[str, str] = {}

    def put(self, key: str, value: Any, place: str) -> None:
        """Set a key, and remember where it was written."""
        self[key], self.places[key] = value, place


def parse_text(text: str, source: str, *, key: str = "", numbered: bool = True) -> Any:
    """Parse a YAML 1.2 or JSON text as the value of `key`. No tag runs any code."""
    reader = _Reader(source, numbered)
    try:
        root = reader.compose(_normalised(text))
    except TooManyValuesError:
        raise InputError(f"{source}: holds more than the limit of {MAX_VALUES} values") from None
    except MarkedYAMLError as error:
        raise InputError(reader.syntax_message(error, text)) from None
    except YAMLError as error:
        raise InputError(f"{source}: not a text file ({str(error).splitlines()[0]})") from None
    except RecursionError:
        raise InputError(f"{source}: nested too deeply; the limit is {MAX_DEPTH}") from None
    return None if root is None else reader.value(root, key, depth=0)


def _normalised(text: str) -> str:
    """Mend what editors leave and YAML refuses, wherever that cannot change the meaning."""
    text = text.lstrip("\ufeff").rstrip("\x1a\0").replace("\xa0", " ")
    text = re.sub(r"\r\n?", "\n", text)
    if text.lstrip().startswith("{"):
        return text.replace("\t", " ")
    lines = []
    for line in text.split("\n"):
        content = line.lstrip(" \t")
        indent = line[: len(line) - len(content)] if content[:1] not in ("", "#") else ""
        lines.append(indent + content.replace("\t", " "))
    return "\n".join(lines)


class _ShallowScanner(Scanner):
    """A scanner that refuses deeply nested brackets, which would take it quadratic time."""

    def fetch_flow_collection_start(self, *arguments: Any, **options: Any) -> None:
        if self.flow_level > MAX_DEPTH:
            raise RecursionError
        super().fetch_flow_collection_start(*arguments, **options)


class _Reader:
    def __init__(self, source: str, numbered: bool) -> None:
        self.yaml = YAML(typ="safe", pure=True)
        self.yaml.Scanner = _ShallowScanner
        self._source = source
        self._numbered = numbered
        self._values = 0
        self._seen: set[int] = set()
        self._has_aliases = False
        self._scalars: dict[tuple[str, str], Any] = {}

    def compose(self, text: str) -> Node | None:
        """Return the text's tree of nodes, or None if it is empty."""
        version = re.search(r"^%YAML +(\S+)", text.partition("\n---")[0], re.MULTILINE)
        if version and version[1] not in ("1.1", "1.2"):
            raise InputError(f"{self._source}: is YAML {version[1]}, but only 1.1 and 1.2 are read")
        root = None
        if len(text) > LARGE_TEXT_CHARACTERS:
            root = compose_quickly(text, self.yaml, MAX_VALUES, MAX_DEPTH)
        return root or self.yaml.compose(text)

    def _place(self, line_index: int) -> str:
        return f"{self._source}:{line_index + 1}" if self._numbered else self._source

    def _error(self, node: Node, message: str) -> InputError:
        return InputError(f"{self._place(node.start_mark.line)}: {message}")

    def syntax_message(self, error: MarkedYAMLError, text: str) -> str:
        line = (error.problem_mark or error.context_mark).line
        if any(re.match(r" *\t", one) for one in text.splitlines()[line : line + 1]) and (
            "\\t" in str(error.problem)
        ):
            return f"{self._place(line)}: indented with a tab; YAML needs spaces"
        context = error.context or ""
        if context and error.context_mark and error.context_mark.line != line:
            context += f" from line {error.context_mark.line + 1}"
        problem = ", ".join(filter(None, (context, error.problem)))
        return f"{self._place(line)}: not valid YAML or JSON: {problem}"

    def value(self, node: Node, key: str, depth: int) -> Any:
        self._values += 1
        self._has_aliases |= id(node) in self._seen
        self._seen.add(id(node))
        if self._values > MAX_VALUES:
            cause = "aliases expand" if self._has_aliases else "it goes"
            raise self._error(node, f"{cause} beyond the limit of {MAX_VALUES} values")
        if depth > MAX_DEPTH:
            cause = "aliases or nesting go" if self._has_aliases else "nesting goes"
            raise self._error(node, f"{cause} beyond the limit of {MAX_DEPTH} deep")
        kind = str(node.tag).removeprefix(_TAG)
        if isinstance(node, MappingNode) and kind == "map":
            return self._mapping(node, depth)
        if isinstance(node, SequenceNode) and kind == "seq":
            return [self.value(item, "", depth + 1) for item in node.value]
        if isinstance(node, ScalarNode) and kind in ("str", "timestamp", "value"):
            return self._text(node)
        if isinstance(node, ScalarNode) and kind in ("null", "bool", "int", "float"):
            return self._text(node) if key in TEXT_KEYS and kind != "null" else self._scalar(node)
        raise self._error(node, f"the tag {kind} is not allowed: a scenario is plain data")

    def _text(self, node: ScalarNode) -> str:
        # JSON writes some characters as a pair of surrogates, which YAML leaves apart.
        text: str = node.value.encode("utf-16", "surrogatepass").decode("utf-16", "replace")
        if "\ufffd" in text:
            raise self._error(node, f"cannot decode {text!r}; save the file as UTF-8")
        return text

    def _scalar(self, node: ScalarNode) -> Any:
        try:
            if (key := (str(node.tag), node.value)) not in self._scalars:
                self._scalars[key] = self.yaml.constructor.construct_object(node)
            return self._scalars[key]
        except (ValueError, LookupError):
            raise self._error(node, f"cannot read the value {node.value[:40]!r}") from None

    def _mapping(self, node: MappingNode, depth: int) -> PlacedDict:
        mapping = PlacedDict(self._place(node.start_mark.line))
        merged: list[PlacedDict] = []
        for key_node, value_node in node.value:
            if not isinstance(key_node, ScalarNode):
                raise self._error(key_node, "a key should be a plain word")
            key = self._text(key_node)
            if key in mapping:
                raise self._error(key_node, f"duplicate key {key!r} (see {mapping.places[key]})")
            value = self.value(value_node, key, depth + 1)
            if key == "<<":
                merged.extend(self._merged(key_node, value))
            else:
                mapping.put(key, value, self._place(key_node.start_mark.line))
        for other in merged:
            for key in [key for key in other if key not in mapping]:
                mapping.put(key, other[key], other.places[key])
        return mapping

    def _merged(self, node: Node, value: Any) -> Iterator[PlacedDict]:
        for other in value if isinstance(value, list) else [value]:
            if not isinstance(other, PlacedDict):
                raise self._error(node, "<< merges mappings only")
            yield other
