"""The downstream test payload: a burst for each operating ONU, or one that they share by code."""

from mac.header import GrantKind
from mac.pattern import payload_bits
from olt.config import DownstreamConfig
from olt.converters import Converters
from olt.line import Line
from olt.members.codes import CodeBook
from olt.members.member import Member, Phase
from olt.members.roster import Roster
from olt.scheduling.balancing import Balancer
from olt.scheduling.calendar import Calendar
from olt.scheduling.frame import Frame
from olt.scheduling.surveys import DOWNSTREAM_END_PS, DOWNSTREAM_START_PS, Surveys
from phy.block import Block
from phy.cdm import CodeFamily, Multiplex
from phy.modem import Modulation
from phy.node import Label
from phy.units import NS


class Payloads:
    def __init__(
        self, line: Line, converters: Converters, roster: Roster, surveys: Surveys, codes: CodeBook
    ) -> None:
        self._line, self._converters = line, converters
        self._roster, self._surveys, self._codes = roster, surveys, codes
        self._plan, self._scheme = line.profile.downstream, line.profile.payload
        self._config = config = line.config.downstream or DownstreamConfig()
        self._balancer = Balancer(line, CodeFamily(config.code_family), config.balance_power)

    def plan(self, frame: Frame, calendar: Calendar) -> None:
        if self._line.config.downstream is None:
            return
        audiences = self._codes.audiences(self._roster.in_phase(Phase.OPERATING))
        if not audiences:
            return
        plan, duration_ps = self._plan, self._scheme.duration_ps(self._config.symbols_per_frame)
        needed = {k: (k,) if self._surveys.is_clean(k) else plan.pair(k) for k in plan.subcarriers}
        first = frame.number % len(audiences)  # if not all fit, they take turns
        for members in audiences[first:] + audiences[:first]:
            subcarrier, *in_doubt = members[0].link.downstream_subcarriers
            if in_doubt or not frame.has_room:
                continue
            latest_ps = DOWNSTREAM_END_PS - duration_ps
            start_ps = calendar.reserve(
                needed[subcarrier], DOWNSTREAM_START_PS, latest_ps, duration_ps, NS
            )
            if start_ps is not None:
                self._send(frame, members, subcarrier, start_ps)

    def _send(self, frame: Frame, members: list[Member], subcarrier: int, start_ps: int) -> None:
        modulation, symbols = Modulation(self._config.modulation), self._config.symbols_per_frame
        multiplex, form = Multiplex(modulation), modulation.bits_per_symbol
        if self._scheme.codes:
            weights = self._balancer.weights_for(members)
            frame.say(weights)
            multiplex = weights.multiplex(modulation)
        shares = {}
        for member in members:
            frame.grant(member.alloc_id, GrantKind.PAYLOAD, start_ps, subcarrier, symbols, form)
            bits = payload_bits(frame.number, member.alloc_id, 2 * symbols * form)
            shares[member.link.confirmed_code] = modulation.map(bits)
        samples, centre_hz = (
            self._scheme.modulate(shares, multiplex),
            self._plan.centres_hz[subcarrier],
        )
        block = Block(frame.start_ps + start_ps, self._scheme.rate_hz, centre_hz, samples)
        self._converters.send([block], Label("payload", subcarrier))
