"""A coherent point-to-multipoint PON emulator. docs/scripting.md describes each name below."""

from importlib import import_module
from typing import TYPE_CHECKING, Any

if TYPE_CHECKING:
    from olt.config import OltConfig as OltConfig
    from olt.node import Olt as Olt
    from onu.config import OnuConfig as OnuConfig
    from onu.node import Onu as Onu
    from ponemu.errors import InputError as InputError
    from ponemu.errors import PonemuError as PonemuError
    from ponemu.errors import RunAbortedError as RunAbortedError
    from ponemu.errors import WaitTimeoutError as WaitTimeoutError
    from ponemu.results.model import Result as Result
    from ponemu.results.trace import Record as Record
    from ponemu.scripting.network import Network as Network
    from ponemu.scripting.opening import open_network as open_network
    from ponemu.scripting.opening import serve_node as serve_node
    from ponemu.scripting.running import run_scenario as run_scenario

# Imported on first use, so that the command line and pytest start without numpy.
_HOMES = {
    "InputError": "ponemu.errors",
    "Network": "ponemu.scripting.network",
    "Olt": "olt.node",
    "OltConfig": "olt.config",
    "Onu": "onu.node",
    "OnuConfig": "onu.config",
    "PonemuError": "ponemu.errors",
    "Record": "ponemu.results.trace",
    "Result": "ponemu.results.model",
    "RunAbortedError": "ponemu.errors",
    "WaitTimeoutError": "ponemu.errors",
    "open_network": "ponemu.scripting.opening",
    "run_scenario": "ponemu.scripting.running",
    "serve_node": "ponemu.scripting.opening",
}
__all__ = [*_HOMES]


def __dir__() -> list[str]:
    return __all__


if not TYPE_CHECKING:

    def __getattr__(name: str) -> Any:
        if name not in _HOMES:
            raise AttributeError(f"module 'ponemu' has no attribute {name!r}")
        return getattr(import_module(_HOMES[name]), name)
