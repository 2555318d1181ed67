"""Main offers every Python name, flag, scenario key and gRPC field that a release offers."""

import ast
import json
import math
import re
from inspect import Parameter, Signature
from pathlib import Path

import pytest

from tests.docs.examples import blocks_of, pages_of
from tests.release.installing import MAIN

pytestmark = pytest.mark.slow

WHOLE_MODULES = ("ponemu", "ponemu.studies", "ponemu.rpc.client", "ponemu.rpc.endpoint")
"""Offered with all their exports, as are the gRPC stubs and the packages of `phy`."""
NEVER_BUILT_BY_USERS = ("ponemu.Network",)
DOTTED_NAME = r"(?<![\w./])(?:phy|mac|olt|onu|odn|ponemu)(?:\.[A-Za-z]\w*)+"


def described(installation, *words, folder):
    script = Path(__file__).with_name("describe.py")
    return json.loads(installation.python(script, *words, folder=folder).stdout)


def text_of(tree):
    return "\n".join(page.read_text(encoding="utf-8") for page in pages_of(tree))


def python_examples(tree):
    yield from (path.read_text(encoding="utf-8") for path in tree.glob("scenarios/*.py"))
    for page in pages_of(tree):
        yield from (code for language, code in blocks_of(page) if language == "python")
        for link in re.findall(r"\]\(([^)]+\.py)\)", page.read_text(encoding="utf-8")):
            yield (page.parent / link).read_text(encoding="utf-8")


def names_shown(tree):
    """All that may be a Python name. Those that the release lacks are scenario keys or files."""
    names = set(re.findall(DOTTED_NAME, text_of(tree)))
    names |= {f"{name}.*" for name in names if name.startswith("phy.")}
    for module, cell in re.findall(rf"^\| `({DOTTED_NAME})` \|(.*?)\|", text_of(tree), re.M):
        names |= {f"{module}.{name}" for name in re.findall(r"`(\w+)`", cell)}
    for node in (node for code in python_examples(tree) for node in ast.walk(ast.parse(code))):
        if isinstance(node, ast.ImportFrom) and re.match(DOTTED_NAME, f"{node.module}.x"):
            names |= {f"{node.module}.{alias.name}" for alias in node.names}
    packages = [path.parent for path in tree.glob("phy/**/__init__.py")]
    stubs = [path.with_suffix("") for path in tree.glob("ponemu/rpc/generated/*_pb2*.py")]
    modules = [".".join(path.relative_to(tree).parts) for path in packages + stubs]
    return sorted(names | {f"{module}.*" for module in (*WHOLE_MODULES, *modules)})


def refusal_of_old_calls(then, now):
    """Why a call that fitted `then` does not fit `now`, if so."""
    if then is None:
        return None
    if now is None or now["awaited"] != then["awaited"]:
        return "is no longer called in the same way"
    old, new = (
        [Parameter(n, kind, default=0 if optional else Parameter.empty) for n, kind, optional in ps]
        for ps in (then["parameters"], now["parameters"])
    )
    for one in old:
        if one.kind in (one.VAR_POSITIONAL, one.VAR_KEYWORD) and not any(
            other.kind == one.kind for other in new
        ):
            return f"no longer takes {one}"
    old = [one for one in old if one.kind not in (one.VAR_POSITIONAL, one.VAR_KEYWORD)]
    for given in (old, [one for one in old if one.default is one.empty]):
        for last_by_place in (Parameter.POSITIONAL_ONLY, Parameter.POSITIONAL_OR_KEYWORD):
            by_place = [one.name for one in given if one.kind <= last_by_place]
            by_name = {one.name: one.name for one in given if one.kind > last_by_place}
            try:
                bound = Signature(new).bind(*by_place, **by_name).arguments
            except TypeError as error:
                return str(error)
            if moved := [v for k, v in bound.items() if v in by_place and k in by_place and k != v]:
                return f"has moved {moved}"
    return None


def python_breaks(name, then, now, documented_words):
    if now is None:
        yield f"{name} is gone"
        return
    if name not in NEVER_BUILT_BY_USERS and (
        why := refusal_of_old_calls(then["call"], now["call"])
    ):
        yield f"{name}: {why}"
    if lost := set(then["caught_as"]) - set(now["caught_as"]):
        yield f"{name} is no longer caught as {lost}"
    is_whole = name.startswith(("phy.", "ponemu.studies.", "ponemu.rpc."))
    for member, call in then["members"].items():
        if is_whole or member in documented_words:
            if member not in now["members"]:
                yield f"{name}.{member} is gone"
            elif why := refusal_of_old_calls(call, now["members"][member]):
                yield f"{name}.{member}: {why}"


def test_python_names_remain_and_take_their_old_arguments(release, tmp_path):
    then = described(release, "names", *names_shown(release.tree), folder=tmp_path)
    assert then.keys() >= {  # one for each way in which a name is found
        "phy.registration.surface.detection_surfaces",
        "phy.modem.coding.encode_codeword",
        "phy.node.PROCESSING_LATENCY_PS",
        "phy.iq.measure_tfit",
        "ponemu.WaitTimeoutError",
        "ponemu.studies.Study",
        "ponemu.rpc.endpoint.Endpoint",
        "ponemu.rpc.generated.control_pb2_grpc.ControlStub",
    }
    now = described(MAIN, "names", *then, folder=tmp_path)
    code = re.findall(r"```.*?```|`[^`\n]+`", text_of(release.tree), re.DOTALL)
    words = set(re.findall(r"\w+", " ".join(code)))
    breaks = [why for n in then for why in python_breaks(n, then[n], now.get(n), words)]
    assert not breaks, "\n".join(breaks)


def command_breaks(then, now):
    for flag, old in then["flags"].items():
        new = now["flags"].get(flag)
        if new is None or new["takes_value"] != old["takes_value"]:
            yield f"{flag} is gone, or is used in another way"
        elif new["choices"] and not set(old["choices"] or ["any"]) <= set(new["choices"]):
            yield f"{flag} has fewer choices"
    for flag, new in now["flags"].items():
        if new["required"] and not then["flags"].get(flag, {}).get("required"):
            yield f"{flag} is now required"
    old, new = then["arguments_required"], now["arguments_required"]
    if len(new) < len(old) or sum(new) > sum(old):
        yield "takes other arguments"


def test_commands_and_flags_remain(release, tmp_path):
    then, now = (described(who, "commands", folder=tmp_path) for who in (release, MAIN))
    assert "--json" in then["ponemu ctl onu add"]["flags"]
    assert "grpc" in then["ponemu run"]["flags"]["--transport"]["choices"]
    assert not then.keys() - now.keys()
    breaks = [f"{name}: {why}" for name in then for why in command_breaks(then[name], now[name])]
    assert not breaks, "\n".join(breaks)


def test_the_studies_keep_their_names(release, tmp_path):
    then, now = (
        set(re.findall(r"^\s*(\w+-[\w-]+)\s", listed.stdout, re.MULTILINE))
        for listed in (
            who.ponemu("reproduce", "--list", folder=tmp_path) for who in (release, MAIN)
        )
    )
    assert then
    assert not then - now


def test_grpc_routes_and_fields_remain(release, tmp_path):
    then, now = (described(who, "grpc", folder=tmp_path) for who in (release, MAIN))
    assert any(line.startswith("/ponemu.v1.Plant/Attach(") for line in then)
    assert not set(then) - set(now)


def schema_places(node, definitions, path="scenario"):
    """Each alternative of each key in a JSON Schema, by its path. An event's holds its action."""
    node = definitions.get(node.get("$ref", "").rpartition("/")[2], {}) | node
    yield path, node
    if actions := node.get("discriminator", {}).get("mapping"):
        children = [(f"{path}({action})", {"$ref": ref}) for action, ref in actions.items()]
    else:
        children = [(path, one) for one in node.get("anyOf", []) + node.get("oneOf", [])]
    keys = node.get("properties", {}).items()
    children += [(f"{path}.{key}", one) for key, one in keys if key != "action"]
    children += [(f"{path}.{at}", one) for at, one in enumerate(node.get("prefixItems", []))]
    children += [(f"{path}.*", node["items"])] if "items" in node else []
    for at, child in children:
        yield from schema_places(child, definitions, at)


def takes_all_of(old, new):
    """Whether the new alternative accepts every value that the old one does."""

    def choices(node):
        return node.get("enum") or ([node["const"]] if "const" in node else None)

    return (
        new.get("type") in (old["type"], {"integer": "number"}.get(old["type"], old["type"]))
        and all(new.get(k, -math.inf) <= old.get(k, -math.inf) for k in ("minimum", "minItems"))
        and all(
            new.get(key, math.inf) >= old.get(key, math.inf)
            for key in ("maximum", "maxItems", "maxLength")
        )
        and (not choices(new) or set(choices(old) or ["any"]) <= set(choices(new)))
        and set(new.get("required", [])) <= set(old.get("required", []))
    )


def test_scenario_keys_take_all_their_old_values(release, tmp_path):
    schemas = [json.loads(who.ponemu("schema", folder=tmp_path).stdout) for who in (release, MAIN)]
    then, now = (list(schema_places(schema, schema["$defs"])) for schema in schemas)
    assert "scenario.events.*(temperature).change_k" in dict(then)
    narrowed = {
        path
        for path, old in then
        if "type" in old and not any(takes_all_of(old, new) for at, new in now if at == path)
    }
    assert not narrowed
