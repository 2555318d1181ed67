"""The plant: it owns the clock, steps the nodes, and carries their light."""

import math
from collections.abc import Sequence
from dataclasses import dataclass

from odn.arrivals import Arrivals
from odn.diary import NEVER_PS
from odn.limits import Refusal
from odn.medium.fibre import FOREVER_PS, Fibre
from odn.medium.line import Line
from odn.medium.path import Path
from odn.optics.laser import Laser
from odn.optics.noise import noise_density_mw_per_hz
from odn.optics.receiver import Receiver
from odn.optics.walk import PhaseWalk
from odn.records import Arrival, NodeFault, Step, Truth
from odn.spec import OLT, Direction, OnuSpec, Optics, PlantSpec
from odn.station import Station
from phy.fibre import DELAY_PS_PER_KM
from phy.node import PROCESSING_LATENCY_PS, Action, Command, Listen, Transmit, Tune, WakeAt
from phy.randomness import derive_seed
from phy.units import SECOND, US

FORGET_EVERY_PS = 60 * US
AHEAD_PS = 3 * PROCESSING_LATENCY_PS


@dataclass(frozen=True)
class _Branch:
    drop: Fibre
    paths: dict[Direction, Path]


class Plant:
    """Call `next_steps`, `apply` each step's actions in any order, and repeat.

    Every other method acts at `now_ps`. All nodes start without power.
    """

    def __init__(self, spec: PlantSpec, seed: int) -> None:
        self.spec, self._seed = spec, seed
        self.now_ps = 0
        self._feeder = Fibre(spec.feeder_km)
        self._upstream, self._downstream = Line(), Line()
        self._arrivals = Arrivals()
        self._branches: dict[str, _Branch] = {}
        self._loss_rates: dict[Direction, float] = {}
        self._stations: list[Station] = []
        self._indices: dict[str, int] = {}
        self._due_ps: list[int] = []
        self._forgot_ps = 0

        receiver = Receiver(
            optics=spec.olt,
            epoch_ps=0,
            noise_density_mw_per_hz=noise_density_mw_per_hz(spec.upstream),
            homodyne_lag_ps=None,
            seed=derive_seed(seed, OLT, "receiver"),
        )
        self._add(Station(OLT, receiver, self._lasers(OLT, spec.olt, 0, 0), self._upstream, None))

    @property
    def nodes(self) -> tuple[str, ...]:
        return tuple(self._indices)

    @property
    def transmissions_held(self) -> int:
        """How many are queued, or may still be heard."""
        return len(self._upstream) + len(self._downstream)

    def add_onu(self, name: str, spec: OnuSpec) -> None:
        """Its drop is spliced on now, so light that has passed the splitter never reaches it."""
        if name in self._indices:
            raise ValueError(f"there is a node named {name!r} already")
        drop = Fibre(spec.drop_km)
        if self.now_ps:
            drop.cut(-FOREVER_PS)
            drop.repair(self.now_ps)
        ways: dict[Direction, tuple[Fibre, Fibre]] = {
            "upstream": (drop, self._feeder),
            "downstream": (self._feeder, drop),
        }
        paths = {
            way: Path(self.spec, spec, way, fibres, derive_seed(self._seed, name, way))
            for way, fibres in ways.items()
        }
        for direction, probability in self._loss_rates.items():
            paths[direction].drop_messages(0, probability)
        self._branches[name] = _Branch(drop, paths)

        mismatch_m = spec.lo_mismatch_m
        receiver = Receiver(
            optics=spec,
            epoch_ps=derive_seed(self._seed, name, "epoch") % SECOND,
            noise_density_mw_per_hz=noise_density_mw_per_hz(
                self.spec.downstream, spec.lo_power_dbm
            ),
            homodyne_lag_ps=None if mismatch_m is None else mismatch_m / 1e3 * DELAY_PS_PER_KM,
            seed=derive_seed(self._seed, name, "receiver"),
        )
        lo_offset_hz = spec.lo_offset_hz if mismatch_m is None else 0.0
        lasers = self._lasers(name, spec, spec.laser_offset_hz, lo_offset_hz)
        self._add(Station(name, receiver, lasers, self._downstream, paths["downstream"]))

    def next_steps(self, until_ps: int) -> list[Step]:
        """The steps of all nodes that are due within one processing latency of the first.

        None of them can affect another. With nothing due by `until_ps`, the clock moves there.
        """
        until_ps = int(until_ps)  # numpy's integers would overflow in the carrier phases
        self._tell_triggers()
        first_ps = min(self._due_ps)
        if first_ps > until_ps or first_ps == NEVER_PS:
            self.now_ps = max(self.now_ps, until_ps)
            return []
        self.now_ps = max(self.now_ps, first_ps)
        if self.now_ps >= self._forgot_ps + FORGET_EVERY_PS:
            self._forget()
        last_ps = min(first_ps + PROCESSING_LATENCY_PS - 1, until_ps)
        due = [self._stations[k] for k, due_ps in enumerate(self._due_ps) if due_ps <= last_ps]
        steps = [station.take_step() for station in due]
        self._note_due(due)
        return sorted(steps, key=lambda step: (step.time_ps, step.node != OLT, step.node))

    def render_ahead(self) -> bool:
        """Spend idle time on one capture that is soon due. False if there is none left.

        It changes no sample: a capture whose light has changed by its step is rendered anew.
        """
        last_ps = self.now_ps + AHEAD_PS
        soon = sorted((due_ps, k) for k, due_ps in enumerate(self._due_ps) if due_ps <= last_ps)
        return any(self._stations[k].render_ahead() for _, k in soon)

    def apply(self, step: Step, actions: Sequence[Action]) -> list[Arrival]:
        """Do all that a node asked for, or raise `NodeFault` and do none of it.

        Returns the truth about each `Transmit` of an ONU. Events are the host's to log.
        """
        station = self._station(step.node)
        if not station.powered or step.power_cycle != station.power_cycle:
            return []
        branch, line = self._branches.get(step.node), self._line_from(step.node)
        try:
            station.check(actions, step.now_ps, line.samples_of[step.node])
        except Refusal as refusal:
            raise NodeFault(step.node, str(refusal)) from None
        path, arrivals = branch.paths["upstream"] if branch else None, []
        for action in actions:
            match action:
                case Transmit():
                    emission, light = station.transmit(action, step.time_ps)
                    line.add(emission, path)
                    if path:
                        arrivals.append(self._arrivals.add(action, emission, light, path))
                case Listen():
                    station.listen(action, step.time_ps)
                case Tune():
                    station.tune(action)
                case WakeAt():
                    station.set_timer(action)
        self._note_due([station])
        return arrivals

    def command(self, node: str, command: Command) -> None:
        """Deliver it in a step of its own. A node without power never hears of it."""
        station = self._station(node)
        if station.powered:
            station.command(command, self.now_ps)
            self._note_due([station])

    def set_power(self, node: str, on: bool) -> None:
        """Power-off stops the node's light at once, and cancels all that it has asked for."""
        station = self._station(node)
        if on == station.powered:
            return
        station.command(Command("power_on" if on else "power_off"), self.now_ps)
        if on:
            station.powered = True
        else:
            station.lose_power()
            self._line_from(node).silence(node, max(self.now_ps, station.stepped_ps))
            self._reconsider(self._stations if node == OLT else self._stations[:1])
        self._note_due([station])

    def cut_fibre(self, onu: str | None = None) -> None:
        """Cut an ONU's drop, or the feeder, at the splitter."""
        self._fibre(onu).cut(self.now_ps)
        self._reconsider(self._ends_of(onu))

    def repair_fibre(self, onu: str | None = None) -> None:
        self._fibre(onu).repair(self.now_ps)
        self._reconsider(self._ends_of(onu))

    def change_temperature(
        self, onu: str | None, change_k: float, time_constant_s: float = 0.0
    ) -> None:
        """Warm an ONU's drop, or the feeder, through a first-order lag. Changes add up."""
        if not (math.isfinite(change_k) and 0 <= time_constant_s < math.inf):
            raise ValueError("a temperature change needs a finite size and time constant")
        self._fibre(onu).change_temperature(self.now_ps, change_k, time_constant_s)
        self._upstream.retime()
        self._reconsider(self._ends_of(onu))

    def drift_laser(self, node: str, hz_per_s: float) -> None:
        """Let an ONU's transmit laser drift from where it is. Zero holds it there."""
        self._branch(node)
        if not math.isfinite(hz_per_s):
            raise ValueError(f"a laser cannot drift at {hz_per_s} Hz/s")
        station = self._station(node)
        station.laser = station.laser.drifting(self.now_ps, hz_per_s)

    def drop_messages(
        self, direction: Direction, probability: float, onu: str | None = None
    ) -> None:
        """From now on, lose each transmission to or from an ONU, or each ONU, by this chance."""
        if direction not in ("upstream", "downstream"):
            raise ValueError(f"{direction!r} is neither upstream nor downstream")
        if not 0 <= probability <= 1:
            raise ValueError(f"a probability lies between 0 and 1, unlike {probability}")
        for branch in self._branches.values() if onu is None else [self._branch(onu)]:
            branch.paths[direction].drop_messages(self.now_ps, probability)
        if onu is None:
            self._loss_rates[direction] = probability
        self._reconsider(self._ends_of(onu))

    def truth(self, node: str) -> Truth:
        station = self._station(node)
        optics = station.receiver.optics
        if node == OLT:
            return Truth(powered=station.powered, tx_iq=optics.tx_iq, rx_iq=optics.rx_iq)
        branch = self._branches[node]
        upstream, downstream = branch.paths["upstream"], branch.paths["downstream"]
        return Truth(
            powered=station.powered,
            tx_iq=optics.tx_iq,
            rx_iq=optics.rx_iq,
            connected=not (self._feeder.is_cut or branch.drop.is_cut),
            epoch_ps=station.epoch_ps,
            length_km=upstream.length_km,
            round_trip_ps=2 * upstream.delay_ps(self.now_ps),
            laser_offset_hz=station.laser.free_running_hz(self.now_ps),
            lo_offset_hz=station.oscillator.free_running_hz(self.now_ps),
            upstream_snr_db=upstream.snr_db,
            downstream_snr_db=downstream.snr_db,
        )

    def _lasers(
        self, node: str, optics: Optics, laser_hz: float, oscillator_hz: float
    ) -> tuple[Laser, Laser]:
        oscillator_linewidth_hz = optics.oscillator_linewidth_hz
        if oscillator_linewidth_hz is None:
            oscillator_linewidth_hz = optics.linewidth_hz
        laser = PhaseWalk(derive_seed(self._seed, node, "laser"), optics.linewidth_hz)
        oscillator = PhaseWalk(derive_seed(self._seed, node, "oscillator"), oscillator_linewidth_hz)
        return Laser(laser, float(laser_hz)), Laser(oscillator, float(oscillator_hz))

    def _add(self, station: Station) -> None:
        self._indices[station.name] = len(self._stations)
        self._stations.append(station)
        self._due_ps.append(NEVER_PS)

    def _station(self, node: str) -> Station:
        if node not in self._indices:
            raise ValueError(f"there is no node named {node!r}")
        return self._stations[self._indices[node]]

    def _branch(self, onu: str) -> _Branch:
        if onu not in self._branches:
            raise ValueError(f"there is no ONU named {onu!r}")
        return self._branches[onu]

    def _fibre(self, onu: str | None) -> Fibre:
        return self._feeder if onu is None else self._branch(onu).drop

    def _ends_of(self, onu: str | None) -> list[Station]:
        return self._stations if onu is None else [self._stations[0], self._station(onu)]

    def _line_from(self, node: str) -> Line:
        return self._downstream if node == OLT else self._upstream

    def _note_due(self, stations: Sequence[Station]) -> None:
        for station in stations:
            self._due_ps[self._indices[station.name]] = station.due_ps

    def _tell_triggers(self) -> None:
        for line, listeners in (self._upstream, slice(1)), (self._downstream, slice(1, None)):
            if news := line.take_news():
                for station in self._stations[listeners]:
                    station.plan_triggers(self.now_ps, news)
                self._note_due(self._stations[listeners])

    def _reconsider(self, listeners: Sequence[Station]) -> None:
        """After an event, light that is on its way may come at another time, or not at all."""
        self._arrivals.update()
        for station in listeners:
            station.plan_triggers(self.now_ps)
        self._note_due(listeners)

    def _forget(self) -> None:
        now_ps = self._forgot_ps = self.now_ps
        olt, *onus = (station.oldest_need_ps(now_ps) for station in self._stations)
        in_feeder_ps = math.ceil(self._feeder.settled_ps + self._feeder.unsettled_ps)
        self._upstream.forget(olt)
        self._downstream.forget(min([now_ps - in_feeder_ps, *onus]))
        self._arrivals.forget(now_ps)
