"""The definition of a conformance case."""

from collections.abc import Awaitable, Callable, Mapping
from dataclasses import dataclass, field
from typing import Any, TypeAlias

from ponemu.conform.bench import HOME, TAP, Bench, Role
from ponemu.rpc.nodes import NodeFactory
from ponemu.scenario import Scenario, load_scenario
from ponemu.scenario.profiles import PROFILE_RULES, remove_refused

Keys: TypeAlias = Mapping[str, Any]
Check: TypeAlias = Callable[[Bench], Awaitable[str]]
"""The body of a case.

It returns what it measured, or raises CaseFailedError or CaseBlockedError.
"""

# A window costs as much as the reach is long.
_OLT_KEYS = {"reach_km": [0, 1]}
_ONU_KEYS = {"drop_km": 0.6, "snr_db": 17, "laser_offset_mhz": 180}


@dataclass(frozen=True)
class Case:
    """A check, with the network that it needs.

    The case is named after its check, whose docstring states the rule.
    """

    check: Check
    olt: Keys = field(default_factory=dict)
    onus: Mapping[str, Keys] = field(default_factory=dict)
    """Scenario keys by ONU. `home` is always there."""
    feeder_km: float = 0.0
    needs: str | None = None
    """A scenario key that the case needs. In a profile that refuses it the case is skipped."""
    is_scripted: bool = False
    """Whether the check writes the headers itself, through `Bench.generator`."""
    factories: Mapping[str, NodeFactory] = field(default_factory=dict)

    @property
    def name(self) -> str:
        """The name by which `--case` chooses it."""
        return self.check.__name__.replace("_", "-")

    @property
    def rule(self) -> str:
        """The rule that it tests, as one line."""
        return " ".join((self.check.__doc__ or "").split())

    def applies_to(self, profile: str) -> bool:
        """Return whether the case has a meaning in this profile."""
        return self.needs not in PROFILE_RULES[profile].refused

    def scenario(self, role: Role, profile: str, seed: int) -> Scenario:
        """Return the case's scenario, with a tap added and the node under test marked external."""
        tested = {HOME: {"external": role == "onu"}}
        onus = [
            {"name": name, **_ONU_KEYS, **keys, **tested.get(name, {})}
            for name, keys in {HOME: {}, **self.onus}.items()
        ]
        data = {
            "name": self.name,
            "profile": profile,
            "plant": {"feeder_km": self.feeder_km},
            "olt": {**_OLT_KEYS, **self.olt, "external": role == "olt"},
            "onus": [*onus, {"name": TAP, "snr_db": 25}],
        }
        remove_refused(data, profile)
        return load_scenario(data, seed=seed)
