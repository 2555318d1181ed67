"""`--factory NODE=MODULE:CALLABLE`: nodes of the user's own, from the command line."""

import pkgutil
import sys
from collections.abc import Sequence
from importlib.util import find_spec
from pathlib import Path
from typing import TYPE_CHECKING

from ponemu.errors import InputError

if TYPE_CHECKING:
    from ponemu.rpc.nodes import NodeFactory


def load_factories(options: Sequence[str] | None) -> dict[str, "NodeFactory"]:
    """Import each factory. The working folder is searched last, so that it hides none of ours."""
    if options and (here := str(Path.cwd())) not in sys.path:
        sys.path.append(here)
    factories = {}
    for option in options or ():
        node, _, target = option.rpartition("=")
        module, _, name = target.partition(":")
        if not (node and module and name):
            raise InputError(
                f"--factory {option}: should be NODE=MODULE:CALLABLE, like olt=mine:olt"
            )
        if node in factories:
            raise InputError(f"--factory {option}: {node} has a factory already")
        try:
            factories[node] = _load(module.removesuffix(".py"), name)
        except Exception as error:
            cause = error if isinstance(error, InputError) else f"{type(error).__name__}: {error}"
            raise InputError(f"--factory {option}: {cause}") from error
    return factories


def _load(module: str, name: str) -> "NodeFactory":
    own, found = Path(f"{module}.py"), find_spec(module.partition(".")[0])
    if own.is_file() and found and found.origin != str(own.absolute()):
        raise InputError(f"{own} has the name of an installed module; rename it to my_{own}")
    factory: NodeFactory = pkgutil.resolve_name(f"{module}:{name}")
    if not callable(factory):
        raise InputError(f"{name} is a {type(factory).__name__}, which cannot be called")
    return factory
