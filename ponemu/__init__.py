"""A coherent point-to-multipoint PON emulator. docs/scripting.md describes each name below."""

from importlib import import_module
from typing import TYPE_CHECKING, Any

if TYPE_CHECKING:
    from olt.config import OltConfig as OltConfig
    from olt.node import Olt as Olt
    from olt.policy import Demand as Demand
    from olt.policy import itu_policy as itu_policy
    from onu.config import OnuConfig as OnuConfig
    from onu.node import Onu as Onu
    from ponemu import sync as sync
    from ponemu.errors import InputError as InputError
    from ponemu.errors import PonemuError as PonemuError
    from ponemu.errors import RunAbortedError as RunAbortedError
    from ponemu.errors import WaitTimeoutError as WaitTimeoutError
    from ponemu.experiments.sweep.api import Sweep as Sweep
    from ponemu.experiments.sweep.api import run_sweep as run_sweep
    from ponemu.observers.messages.trace import TracedMessage as TracedMessage
    from ponemu.results.model import Result as Result
    from ponemu.results.trace import Record as Record
    from ponemu.run.flows.host import ReceivedPacket as ReceivedPacket
    from ponemu.scripting.network import Network as Network
    from ponemu.scripting.opening import open_network as open_network
    from ponemu.scripting.opening import serve_node as serve_node
    from ponemu.scripting.running import run_scenario as run_scenario

# Imported on first use, so that the command line and pytest start without numpy.
_EXPORTS = {
    "olt.config": ["OltConfig"],
    "olt.node": ["Olt"],
    "olt.policy": ["Demand", "itu_policy"],
    "onu.config": ["OnuConfig"],
    "onu.node": ["Onu"],
    "ponemu.errors": ["InputError", "PonemuError", "RunAbortedError", "WaitTimeoutError"],
    "ponemu.experiments.sweep.api": ["Sweep", "run_sweep"],
    "ponemu.observers.messages.trace": ["TracedMessage"],
    "ponemu.results.model": ["Result"],
    "ponemu.results.trace": ["Record"],
    "ponemu.run.flows.host": ["ReceivedPacket"],
    "ponemu.scripting.network": ["Network"],
    "ponemu.scripting.opening": ["open_network", "serve_node"],
    "ponemu.scripting.running": ["run_scenario"],
}
_MODULES = {name: module for module, names in _EXPORTS.items() for name in names}
__all__ = sorted(_MODULES)


def __dir__() -> list[str]:
    return __all__


if not TYPE_CHECKING:

    def __getattr__(name: str) -> Any:
        if name == "sync":
            return import_module("ponemu.sync")
        if name not in _MODULES:
            raise AttributeError(f"module 'ponemu' has no attribute {name!r}")
        if _MODULES[name] != "ponemu.errors":
            import_module("ponemu.shadowing").check_for_shadowing()
        return getattr(import_module(_MODULES[name]), name)
