"""The downstream test payload: one burst for each operating ONU, on its own subcarrier."""

from mac.header import GrantKind
from mac.pattern import payload_bits
from olt.converters import Converters
from olt.line import Line
from olt.members.member import Phase
from olt.members.roster import Roster
from olt.scheduling.calendar import Calendar
from olt.scheduling.frame import Frame
from olt.scheduling.surveys import DOWNSTREAM_END_PS, DOWNSTREAM_START_PS, Surveys
from phy.block import Block
from phy.modem import Modulation
from phy.node import Label
from phy.units import NS


class Payloads:
    def __init__(
        self, line: Line, converters: Converters, roster: Roster, surveys: Surveys
    ) -> None:
        self._line, self._converters = line, converters
        self._roster, self._surveys = roster, surveys

    def plan(self, frame: Frame, calendar: Calendar) -> None:
        config, members = self._line.config.downstream, self._roster.in_phase(Phase.OPERATING)
        if config is None or not members:
            return
        plan, modem = self._line.profile.downstream, self._line.profile.downstream_modem
        modulation, symbols = Modulation(config.modulation), config.symbols_per_frame
        duration_ps, bits_per_symbol = modem.duration_ps(symbols), modulation.bits_per_symbol
        needed = {k: (k,) if self._surveys.is_clean(k) else plan.pair(k) for k in plan.subcarriers}
        first = frame.number % len(members)  # if not all fit, they take turns
        for member in members[first:] + members[:first]:
            subcarrier, *in_doubt = member.link.downstream_subcarriers
            if in_doubt or not frame.has_room:
                continue
            latest_ps = DOWNSTREAM_END_PS - duration_ps
            start_ps = calendar.reserve(
                needed[subcarrier], DOWNSTREAM_START_PS, latest_ps, duration_ps, NS
            )
            if start_ps is None:
                continue
            frame.grant(
                member.alloc_id, GrantKind.PAYLOAD, start_ps, subcarrier, symbols, bits_per_symbol
            )
            bits = payload_bits(frame.number, member.alloc_id, 2 * symbols * bits_per_symbol)
            samples = modem.modulate(modulation.map(bits), modulation)
            centre_hz = plan.centres_hz[subcarrier]
            block = Block(frame.start_ps + start_ps, modem.rate_hz, centre_hz, samples)
            self._converters.send([block], Label("payload", subcarrier))
