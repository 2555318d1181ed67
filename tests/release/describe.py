"""A script that prints, as JSON, what the ponemu of its Python environment offers.

`describe.py commands`, `describe.py grpc`, or `describe.py names NAME...`. It runs in a release's
environment and in main's, so it uses nothing but public names.
"""

import contextlib
import enum
import importlib
import inspect
import io
import json
import pkgutil
import re
import runpy
import sys


def help_of(words):
    sys.argv = ["ponemu", *words, "--help"]
    with contextlib.redirect_stdout(io.StringIO()) as text, contextlib.suppress(SystemExit):
        runpy.run_module("ponemu", run_name="__main__")
    return text.getvalue()


def entries(text, heading):
    """The entries under the headings that begin so: their first column, and the rest."""
    lines = "".join(re.findall(rf"^{heading}[ \w]*:\n((?: .*\n)+)", text, re.MULTILINE))
    for entry in re.split(r"\n(?=  \S)", lines) if lines else ():
        first, *rest = re.split(r"\s{2,}", entry.strip())
        yield first, " ".join(rest)


def commands(*words):
    """Each command's arguments and flags, from its --help."""
    text = help_of(words)
    flags = {}
    for first, rest in entries(text, "Options"):
        spellings, value = re.fullmatch(r"((?:-[\w-]+(?:, | / )?)+) ?(.*)", first).groups()
        choices = re.fullmatch(r"[\[<](.*\|.*)[\]>]", value)
        for flag in re.findall(r"-[\w-]+", spellings):
            flags[flag] = {
                "takes_value": bool(value),
                "choices": choices[1].split("|") if choices else None,
                "required": "required]" in rest,
            }
    arguments = ["required]" in rest for _, rest in entries(text, "Arguments")]
    found = {" ".join(["ponemu", *words]): {"flags": flags, "arguments_required": arguments}}
    for name, _ in entries(text, "Commands"):
        found |= commands(*words, name)
    return found


def grpc():
    """A line for each route, field and enumerated value, with all that the wire depends on."""
    from ponemu.rpc import generated

    modules = [one.name for one in pkgutil.iter_modules(generated.__path__)]
    lines = []
    for name in (name for name in modules if name.endswith("_pb2")):
        file = importlib.import_module(f"{generated.__name__}.{name}").DESCRIPTOR
        for service in file.services_by_name.values():
            for route in service.methods:
                request = f"{'stream ' * route.client_streaming}{route.input_type.full_name}"
                reply = f"{'stream ' * route.server_streaming}{route.output_type.full_name}"
                lines.append(f"/{service.full_name}/{route.name}({request}) {reply}")
        lines += wire_types(file.message_types_by_name.values(), file.enum_types_by_name.values())
    return lines


def wire_types(messages, enums):
    for kind in enums:
        yield from (f"{kind.full_name}.{value.name} = {value.number}" for value in kind.values)
    for message in messages:
        yield message.full_name
        for field in message.fields:
            kind = getattr(field.message_type or field.enum_type, "full_name", field.type)
            oneof = f" in {field.containing_oneof.name}" if field.containing_oneof else ""
            yield f"{field.full_name} = {field.number}: {kind}{'[]' * field.is_repeated}{oneof}"
        yield from wire_types(message.nested_types, message.enum_types)


def names(*wanted):
    """Each name that exists, with its parameters and members. `MODULE.*` is all that it exports."""
    found = {}
    for name in wanted:
        with contextlib.suppress(ImportError, AttributeError):
            if name.endswith(".*"):
                found |= names(
                    *(name[:-1] + one for one in exports(pkgutil.resolve_name(name[:-2])))
                )
            else:
                found[name] = describe(pkgutil.resolve_name(name))
    return found


def exports(module):
    """Its `__all__`, or else the public classes and functions that it defines."""
    if hasattr(module, "__all__"):
        return module.__all__
    own = (n for n, v in vars(module).items() if getattr(v, "__module__", "") == module.__name__)
    return [name for name in own if not name.startswith("_")]


def describe(thing):
    members = {}
    if inspect.isclass(thing):
        for base in thing.__mro__[::-1]:
            if base.__module__.split(".")[0] not in sys.stdlib_module_names | {"google"}:
                public = [*inspect.get_annotations(base), *vars(base)]
                members |= {n: call(getattr(thing, n, None)) for n in public if n[0] != "_"}
    bases = [base.__name__ for base in thing.__mro__[1:]] if is_a(thing, BaseException) else []
    return {"call": call(thing), "members": members, "caught_as": bases}


def is_a(thing, kind):
    return inspect.isclass(thing) and issubclass(thing, kind)


def call(thing):
    """How it is called, or None if that says nothing about it."""
    is_function = inspect.isroutine(thing) and callable(thing)  # a cached property is not callable
    if not (is_function or inspect.isclass(thing)) or is_a(thing, enum.Enum):
        return None
    try:
        parameters = inspect.signature(thing).parameters.values()
    except ValueError:
        return None
    return {
        "awaited": inspect.iscoroutinefunction(thing),
        "parameters": [(one.name, one.kind, one.default is not one.empty) for one in parameters],
    }


if __name__ == "__main__":
    subject, *arguments = sys.argv[1:]
    print(json.dumps({"commands": commands, "grpc": grpc, "names": names}[subject](*arguments)))
