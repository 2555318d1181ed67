"""Parses a large text with libyaml, which is over ten times as fast as ruamel.yaml.

libyaml lacks a little of YAML 1.2's syntax, so whatever it refuses is left to ruamel.yaml, whose
nodes and types are used throughout.
"""

from functools import cache
from typing import Any

from ruamel.yaml import YAML
from ruamel.yaml.nodes import MappingNode, Node, ScalarNode, SequenceNode
from ruamel.yaml.tag import Tag


class TooManyValuesError(Exception):
    """The text holds more values than were allowed."""


def compose_quickly(text: str, reader: YAML, max_values: int, max_depth: int) -> Node | None:
    """Return the root node, or None if the text has a mistake, a tag or a directive."""
    import yaml

    if not yaml.__with_libyaml__:
        return None
    try:
        return _compose(yaml.CBaseLoader(text), reader, max_values, max_depth)
    except (yaml.YAMLError, LookupError):
        return None


def _compose(parser: Any, reader: YAML, max_values: int, max_depth: int) -> Node | None:
    """It does not recurse as libyaml's own composer does, which deep nesting would crash."""
    string, sequence, mapping = (
        Tag(suffix=f"tag:yaml.org,2002:{k}") for k in ("str", "seq", "map")
    )
    resolve = cache(lambda value: reader.resolver.resolve(ScalarNode, value, (True, False)))
    anchors: dict[str, Node] = {}
    documents = SequenceNode(sequence, [])
    parents: list[Node] = [documents]
    values = 0
    for event in iter(parser.get_event, None):
        kind, parent = type(event).__name__, parents[-1]
        node: Node
        if getattr(event, "tag", None) or getattr(event, "version", None):
            return None
        if kind == "ScalarEvent":
            tag = string if event.style else resolve(event.value)
            node = ScalarNode(tag, event.value, event.start_mark)
        elif kind == "AliasEvent":
            node = anchors[event.anchor]
        elif kind == "SequenceStartEvent":
            parents.append(node := SequenceNode(sequence, [], event.start_mark))
        elif kind == "MappingStartEvent":
            parents.append(node := MappingNode(mapping, [], event.start_mark))
        else:
            if kind == "MappingEndEvent":
                parent.value = list(zip(parent.value[::2], parent.value[1::2], strict=True))
            if kind in ("MappingEndEvent", "SequenceEndEvent"):
                parents.pop()
            continue
        values += parent.ctag is sequence or len(parent.value) % 2  # a key is no value
        if values > max_values:
            raise TooManyValuesError
        if len(parents) > 2 * max_depth:
            raise RecursionError
        parent.value.append(node)
        if event.anchor:
            anchors[event.anchor] = node
    root: Node | None = documents.value[0] if len(documents.value) == 1 else None
    return root
