"""Downstream codes: who holds which, and who is waiting for one."""

from mac.messages import AssignCode
from olt.line import Line
from olt.members.member import Member, Phase
from olt.members.roster import Roster


class CodeBook:
    def __init__(self, line: Line, roster: Roster) -> None:
        self._line, self._roster = line, roster
        self._codes = line.profile.payload.codes
        self._holders: dict[int, Member] = {}
        self._waiting: list[Member] = []

    def update(self) -> None:
        """Take back the codes of leaves that go, and give them to those who have waited longest."""
        if not self._codes:
            return
        for code, holder in list(self._holders.items()):
            if holder.phase is not Phase.OPERATING:
                del self._holders[code]
                self._log("code_released", holder, code)
        operating = self._roster.in_phase(Phase.OPERATING)
        newcomers = [one for one in operating if one.link.current.downstream_code is None]
        self._waiting = [one for one in self._waiting if one.phase is Phase.OPERATING] + newcomers
        for code in self._codes:
            if self._waiting and code not in self._holders:
                self._holders[code] = member = self._waiting.pop(0)
                member.link.revise(downstream_code=code)
                self._log("code_assigned", member, code)
        for member in newcomers:
            if member in self._waiting:
                member.link.revise(downstream_code=AssignCode.NONE_FREE)
                self._line.alarm("no_free_code", member.serial, onu_id=member.onu_id)

    def audiences(self, members: list[Member]) -> list[list[Member]]:
        """The members grouped by the burst that serves them. A code counts once it is confirmed."""
        if not self._codes:
            return [[member] for member in members]
        holders = [one for one in members if one.link.confirmed_code in self._codes]
        return [holders] if holders else []

    def _log(self, event: str, member: Member, code: int) -> None:
        self._line.dispatcher.log(event, serial=member.serial, onu_id=member.onu_id, code=code)
