"""A node's actions for this step, and what it will do when each capture or timer comes back."""

from collections.abc import Callable
from typing import Any

from phy.block import Block
from phy.node import Action, Capture, Event, Listen, Wake, WakeAt

CaptureHandler = Callable[[tuple[Block, ...]], None]


class Dispatcher:
    def __init__(self) -> None:
        self.now_ps = 0
        self._actions: list[Action] = []
        self._on_capture: dict[str, CaptureHandler] = {}
        self._on_wake: dict[str, Callable[[], None]] = {}

    def emit(self, action: Action) -> None:
        self._actions.append(action)

    def log(self, name: str, /, **fields: Any) -> None:
        self._actions.append(Event(name, fields))

    def listen(self, listen: Listen, handler: CaptureHandler) -> None:
        self._actions.append(listen)
        self._on_capture[listen.tag] = handler

    def set_timer(self, tag: str, time_ps: int, handler: Callable[[], None]) -> None:
        self._actions.append(WakeAt(tag, max(time_ps, self.now_ps)))
        self._on_wake[tag] = handler

    def dispatch(self, due: Capture | Wake) -> None:
        """Run the handler that waits for this, unless it has been forgotten."""
        if isinstance(due, Capture):
            if on_capture := self._on_capture.pop(due.tag, None):
                on_capture(due.blocks)
        elif on_wake := self._on_wake.pop(due.tag, None):
            on_wake()

    def cancel_all(self) -> None:
        """Stop waiting for anything."""
        self._on_capture.clear()
        self._on_wake.clear()

    def take_actions(self) -> list[Action]:
        actions, self._actions = self._actions, []
        return actions
