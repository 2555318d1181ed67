"""Makes the controller's schedulers the contracts of the bandwidth allocation.

In each direction, an ONU's first scheduler governs its first flow, and so on.
"""

from collections.abc import Collection, Iterable
from itertools import zip_longest
from typing import Any, TypeAlias

from voltha_protos import tech_profile_pb2 as profile

from mac.flows import FlowDirection
from ponemu.gateways.openolt.refusals import BadRequestError, NoRoomError
from ponemu.run.session import Session
from ponemu.scenario.admission import line_capacities
from ponemu.scenario.flows import MAX_FLOWS, OWN_FLOWS, TAP, FlowSection
from ponemu.scenario.names import OLT
from ponemu.scenario.nodes import OnuSection

Rates: TypeAlias = dict[str, Any]
Places: TypeAlias = dict[tuple[str, FlowDirection], list[tuple[int, Rates] | None]]
"""By serial number and direction, each scheduler's Alloc-ID and rates. Removal leaves None."""

DIRECTIONS: dict[int, tuple[FlowDirection, ...]] = {
    profile.UPSTREAM: ("upstream",),
    profile.DOWNSTREAM: ("downstream",),
    profile.BIDIRECTIONAL: ("upstream", "downstream"),
}
NO_RATES: Rates = {"fixed_mbps": 0.0, "assured_mbps": 0.0, "max_mbps": None, "surplus": "none"}


class Contracts:
    """An ONU keeps its scenario's contracts in a direction until it is given a scheduler there."""

    def __init__(self, session: Session, tapped: Collection[str]) -> None:
        self._session, self._tapped = session, tapped
        self._places: Places = {}

    def create(self, serial: str, schedulers: Iterable[Any]) -> None:
        """Add or change all of these schedulers or, if the line cannot bear that, none."""
        trial = {key: list(places) for key, places in self._places.items()}
        for scheduler in schedulers:
            for direction in _directions(scheduler):
                places = trial.setdefault((serial, direction), [])
                held = [place and place[0] for place in places]
                wanted = scheduler.alloc_id if scheduler.alloc_id in held else None
                index = [*held, None].index(wanted)
                if index >= MAX_FLOWS:
                    raise NoRoomError(f"an ONU has at most {MAX_FLOWS} schedulers each way")
                places[index : index + 1] = [(scheduler.alloc_id, _rates(scheduler))]
        scenario = self._session.scenario
        onus = [onu.model_copy(update={"flows": self._flows(onu, trial)}) for onu in scenario.onus]
        for line in line_capacities(scenario.model_copy(update={"onus": onus})).values():
            if refusal := line.refusal():
                raise NoRoomError(refusal)
        self._places = trial
        self._apply(serial)

    def remove(self, serial: str, schedulers: Iterable[Any]) -> None:
        """Remove those of these schedulers that exist, which stops their flows."""
        for scheduler in schedulers:
            for direction in _directions(scheduler):
                places = self._places.get((serial, direction), [])
                places[:] = [None if p and p[0] == scheduler.alloc_id else p for p in places]
        self._apply(serial)

    def forget(self, serial: str) -> None:
        """Give an ONU its scenario's contracts again."""
        self._places = {key: places for key, places in self._places.items() if key[0] != serial}
        self._apply(serial)

    def _apply(self, serial: str) -> None:
        for onu in self._session.scenario.onus:
            for flow in self._flows(onu, self._places) if onu.serial == serial else ():
                if flow.name:
                    self._session.emulation.flows.set_contract(onu, flow)

    def _flows(self, onu: OnuSection, places: Places) -> list[FlowSection]:
        """Return an ONU's flows under its schedulers. One with nothing to carry has no name."""
        flows = []
        for direction in DIRECTIONS[profile.BIDIRECTIONAL]:
            plain = FlowSection.model_construct(name="", direction=direction)
            own = [flow for flow in onu.flows if flow.direction == direction]
            if (onu.name if direction == "upstream" else OLT) in self._tapped:
                own.insert(0, plain.model_copy(update={"name": OWN_FLOWS[TAP, direction]}))
            if (given := places.get((onu.serial, direction))) is None:
                flows += own
                continue
            for flow, place in zip_longest(own, given):
                flows.append((flow or plain).model_copy(update=place[1] if place else NO_RATES))
        return flows


def _directions(scheduler: Any) -> tuple[FlowDirection, ...]:
    if scheduler.direction not in DIRECTIONS:
        raise BadRequestError(f"{scheduler.direction} is no direction")
    return DIRECTIONS[scheduler.direction]


def _rates(scheduler: Any) -> Rates:
    """OpenOLT's rates are in kb/s: `gir` is fixed, `cir` assured, and `pir` the most, or 0."""
    shaping, extra = scheduler.traffic_shaping_info, scheduler.scheduler.additional_bw
    gir, cir, pir = shaping.gir, shaping.cir, shaping.pir
    if 0 < pir < max(gir, cir):
        raise BadRequestError(f"pir, {pir} kb/s, is below gir or cir")
    surplus = "non_assured" if extra == profile.AdditionalBW_NA else "best_effort"
    return {
        "fixed_mbps": gir / 1000,
        "assured_mbps": (min(cir, pir - gir) if pir else cir) / 1000,
        "max_mbps": pir / 1000 or None,
        "surplus": "none" if extra == profile.AdditionalBW_None and gir + cir else surplus,
    }
