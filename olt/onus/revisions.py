"""An ONU's settings as numbered revisions, repeated until its bursts echo the newest."""

from dataclasses import replace
from typing import Any

from mac.link import LinkSettings
from mac.messages import Message

MOST_UNCONFIRMED = 127
"""Revision numbers are one byte, so no more than this may be in doubt at once."""


class Revisions:
    """The revisions of its settings that an ONU may hold. `number` is that of the newest."""

    def __init__(self, initial: LinkSettings) -> None:
        self.number = 0
        self._possible = {self.number: initial}  # oldest first; the ONU holds one of these
        self.doubts = 0
        """For how many bursts running it has held none of them, as after a lost or late message."""

    @property
    def current(self) -> LinkSettings:
        """The newest settings."""
        return self._possible[self.number]

    @property
    def downstream_subcarriers(self) -> set[int]:
        """The subcarriers on which the ONU may be listening."""
        return {settings.downstream_subcarrier for settings in self._possible.values()}

    @property
    def confirmed_code(self) -> int | None:
        """The downstream code that the ONU holds, unless that is in doubt."""
        codes = {settings.downstream_code for settings in self._possible.values()}
        return codes.pop() if len(codes) == 1 else None

    def revise(self, **changes: Any) -> None:
        """Make a new revision, unless these changes change nothing."""
        if changes.items() <= vars(self.current).items():
            return
        revised = replace(self.current, **changes)
        if len(self._possible) < MOST_UNCONFIRMED:
            self.number = (self.number + 1) % 256
        self._possible[self.number] = revised

    def unconfirmed_messages(self) -> list[Message]:
        """List the messages that bring the ONU up to date, whichever revision it holds."""
        if self.doubts:
            return [*self.current.messages, self.current.check]
        if len(self._possible) == 1:
            return []
        older = [one.messages for number, one in self._possible.items() if number != self.number]
        news = [m for m in self.current.messages if any(m not in messages for messages in older)]
        return [*news, self.current.check] if news else []

    def confirm(self, number: int, downstream_subcarrier: int | None = None) -> LinkSettings | None:
        """Note a burst's echo, and return its settings, unless they are none that it may hold."""
        settings = self._possible.get(number)
        if settings is None or downstream_subcarrier not in (None, settings.downstream_subcarrier):
            self.doubts += 1
            return None
        self.doubts = 0
        while (oldest := next(iter(self._possible))) != number:
            del self._possible[oldest]
        return settings
