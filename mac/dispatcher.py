"""A node's actions in one step, and the handlers that wait for its captures and timers."""

from collections.abc import Callable
from typing import Any

from phy.block import Block
from phy.described import Demodulator
from phy.node import Action, Capture, Demodulated, Describe, Event, Listen, Transmit, Wake, WakeAt

CaptureHandler = Callable[[tuple[Block, ...]], None]


class Dispatcher:
    """Collects a node's actions, and calls the right handler for each capture and timer."""

    def __init__(self) -> None:
        self.now_ps = 0
        self._actions: list[Action] = []
        self._on_capture: dict[str, CaptureHandler] = {}
        self._on_demodulated: dict[str, Callable[[Demodulated], None]] = {}
        self._on_wake: dict[str, Callable[[], None]] = {}

    def emit(self, action: Action) -> None:
        """Add an action that needs no handler."""
        self._actions.append(action)

    def log(self, name: str, /, **fields: Any) -> None:
        """Add an event to the trace."""
        self._actions.append(Event(name, fields))

    def listen(self, listen: Listen, handler: CaptureHandler) -> None:
        """Ask for a capture, which `handler` is to get."""
        self._actions.append(listen)
        self._on_capture[listen.tag] = handler

    def demodulate(
        self, listen: Listen, demodulator: Demodulator, handler: Callable[[Demodulated], None]
    ) -> None:
        """Have a demodulator listen, and `handler` get its result."""
        span_ps = listen.start_ps, listen.duration_ps
        self._actions.append(
            Listen(listen.tag, *span_ps, listen.bands, listen.trigger, demodulator)
        )
        self._on_demodulated[listen.tag] = handler

    def set_timer(self, tag: str, time_ps: int, handler: Callable[[], None]) -> None:
        """Have `handler` called at a time. It replaces a pending timer of the same tag."""
        self._actions.append(WakeAt(tag, max(time_ps, self.now_ps)))
        self._on_wake[tag] = handler

    def dispatch(self, due: Capture | Demodulated | Wake) -> None:
        """Run the handler that waits for this input, unless it has been cancelled."""
        if isinstance(due, Capture):
            if on_capture := self._on_capture.pop(due.tag, None):
                on_capture(due.blocks)
        elif isinstance(due, Demodulated):
            if on_demodulated := self._on_demodulated.pop(due.tag, None):
                on_demodulated(due)
        elif on_wake := self._on_wake.pop(due.tag, None):
            on_wake()

    def cancel_all(self) -> None:
        """Stop waiting for any capture or timer."""
        self._on_capture.clear()
        self._on_demodulated.clear()
        self._on_wake.clear()

    def take_actions(self, with_light: bool = True) -> list[Action]:
        """Return the actions collected since the last call."""
        actions, self._actions = self._actions, []
        if with_light:
            return actions
        return [action for action in actions if not isinstance(action, Transmit | Describe)]
