"""Random schedules of faults, as the events of a scenario."""

from collections.abc import Iterator
from typing import Any, NamedTuple

import numpy as np

from mac.messages import MESSAGES_BY_TITLE

ONUS = ("a", "b", "c")
LATEST_START_MS = 4.0
LONGEST_FAULT_MS = 6.0
"""The longest fault, which outlasts TO2 and the lease so that every timer can expire."""

MOST_FAULTS, MOST_LOSS, MOST_TAMPERED = 6, 0.3, 3

SPELLS = {
    "power": ("power_off", "power_on"),
    "drop_fibre": ("cut_fibre", "repair_fibre"),
    "feeder": ("cut_fibre", "repair_fibre"),
    "disable": ("disable", "enable"),
}
"""The actions that begin and end a fault."""
KINDS = (*SPELLS, "upstream", "downstream", "deactivate", "restart", *["tamper"] * 3)
EFFECTS = ("drop", "corrupt", "repeat", "delay")

_RARE = ("Ripple", "Code_Weights", "EVM")
MESSAGES = ("Registration", "TFIT", *(m for m in MESSAGES_BY_TITLE if not any(map(m.count, _RARE))))


class ScheduledFault(NamedTuple):
    """A fault of one of the `KINDS`. A tamper meets one message or a few, whenever they come."""

    kind: str
    onu: str
    start_ms: float
    duration_ms: float
    loss: float
    tamper: dict[str, Any] | None = None

    def events(self) -> Iterator[dict[str, Any]]:
        """Yield the scenario events that begin and end the fault."""
        start, end = {"at_ms": self.start_ms}, {"at_ms": self.start_ms + self.duration_ms}
        onu = {} if self.kind == "feeder" else {"onu": self.onu}
        if self.kind in SPELLS:
            for time, action in zip((start, end), SPELLS[self.kind], strict=True):
                yield {**time, "action": action, **onu}
        elif self.kind == "restart":
            yield {**start, "action": "restart_olt", "down_ms": self.duration_ms}
        elif self.kind == "deactivate":
            yield {**start, "action": "deactivate", **onu}
        elif self.kind == "tamper":
            yield {**start, "action": "tamper", **onu, **(self.tamper or {})}
        else:
            for time, loss in ((start, self.loss), (end, 0)):
                yield {
                    **time,
                    "action": "drop_messages",
                    "direction": self.kind,
                    "probability": loss,
                }


def draw_faults(rng: np.random.Generator) -> list[ScheduledFault]:
    """Draw one schedule. Half the tampers wait from the start, to meet the first activation."""
    faults = []
    for kind in rng.choice(KINDS, rng.integers(1, MOST_FAULTS + 1)).tolist():
        start_ms, tamper = rng.uniform(0, LATEST_START_MS), None
        if kind == "tamper":
            start_ms, tamper = start_ms * int(rng.integers(2)), _draw_tamper(rng)
        duration_ms = LONGEST_FAULT_MS * rng.uniform(0.03, 1) ** 2
        onu, loss = str(rng.choice(ONUS)), MOST_LOSS * rng.uniform(0.3, 1)
        faults.append(ScheduledFault(kind, onu, start_ms, duration_ms, loss, tamper))
    return faults


def _draw_tamper(rng: np.random.Generator) -> dict[str, Any]:
    message, count = str(rng.choice(MESSAGES)), int(rng.integers(1, MOST_TAMPERED + 1))
    effect = str(rng.choice(EFFECTS)) if message in MESSAGES_BY_TITLE else "drop"
    frames = {"frames": int(rng.integers(1, 17))} if effect in ("repeat", "delay") else {}
    return {"message": message, "effect": effect, "count": count, **frames}
