"""Downstream codes: who holds which, and who is waiting for one."""

from mac.messages import AssignCode
from olt.context import OltContext
from olt.onus.context import OnuContext
from olt.onus.states import ServingState
from olt.onus.table import OnuTable


class CodeAllocator:
    """Hands out the spreading codes of a code-division downstream. Other profiles have none."""

    def __init__(self, context: OltContext, onus: OnuTable) -> None:
        self._context, self._onus = context, onus
        self._codes = context.profile.payload.codes
        self._holders: dict[int, OnuContext] = {}
        self._waiting: list[OnuContext] = []

    def update(self) -> None:
        """Take back the codes of ONUs that go, and give them to those that have waited longest."""
        if not self._codes:
            return
        for code, holder in list(self._holders.items()):
            if holder.state is not ServingState.OPERATION:
                del self._holders[code]
                self._log("code_released", holder, code)
        operating = self._onus.in_state(ServingState.OPERATION)
        newcomers = [one for one in operating if one.settings.current.downstream_code is None]
        self._waiting = [one for one in self._waiting if one in operating] + newcomers
        for code in self._codes:
            if self._waiting and code not in self._holders:
                self._holders[code] = onu = self._waiting.pop(0)
                onu.settings.revise(downstream_code=code)
                self._log("code_assigned", onu, code)
        for onu in newcomers:
            if onu in self._waiting:
                onu.settings.revise(downstream_code=AssignCode.NONE_FREE)
                self._context.alarm("no_free_code", onu.serial, onu_id=onu.onu_id)

    def audiences(self) -> list[list[OnuContext]]:
        """Group the operating ONUs by the payload that serves them. A code must be confirmed."""
        onus = self._onus.in_state(ServingState.OPERATION)
        if not self._codes:
            return [[onu] for onu in onus]
        holders = [one for one in onus if one.settings.confirmed_code in self._codes]
        return [holders] if holders else []

    def _log(self, event: str, onu: OnuContext, code: int) -> None:
        self._context.dispatcher.log(event, serial=onu.serial, onu_id=onu.onu_id, code=code)
