"""The plant: it owns the clock, steps the nodes, and carries their light."""

import math
from collections.abc import Sequence
from functools import partial

from odn.arrivals import ArrivalTracker
from odn.event_queue import NEVER_PS
from odn.limits import ActionError, check_samples_only
from odn.medium.fibre import FOREVER_PS, Fibre
from odn.medium.path import OpticalPath
from odn.medium.shared import SharedMedium
from odn.optics.laser import Laser
from odn.optics.phase_noise import PhaseNoise
from odn.optics.receiver import CoherentReceiver
from odn.port import NodePort
from odn.records import Arrival, NodeFault, Step, Truth
from odn.spec import DIRECTIONS, OLT, Direction, OnuSpec, Optics, PlantSpec
from phy.budget import noise_density_mw_per_hz
from phy.fibre import DELAY_PS_PER_KM
from phy.node import (
    PROCESSING_LATENCY_PS,
    Action,
    Command,
    Describe,
    Listen,
    Transmit,
    Tune,
    WakeAt,
)
from phy.randomness import derive_seed
from phy.units import SECOND, US

FORGET_EVERY_PS, FORGET_DESCRIBED_EVERY_PS = 60 * US, 500 * US
"""How often past light is dropped. Descriptions take so little memory that they can wait."""

AHEAD_PS = 3 * PROCESSING_LATENCY_PS


class Plant:
    """The emulated optical network, with the clock and every node's optics.

    Call `next_steps`, `apply` each step's actions in any order, and repeat. Every other method acts
    at `now_ps`. All nodes start without power.
    """

    def __init__(self, spec: PlantSpec, seed: int) -> None:
        self.spec, self._seed = spec, seed
        self.now_ps = 0
        self._feeder = Fibre(spec.feeder_km)
        self._upstream, self._downstream = SharedMedium(), SharedMedium()
        self._trackers: list[ArrivalTracker] = []
        self._paths: dict[str, dict[Direction, OpticalPath]] = {}
        self._loss_rates: dict[Direction, float] = {}
        self._ports: list[NodePort] = []
        self._indices: dict[str, int] = {}
        self._due_ps: list[int] = []
        self._forgot_ps = 0

        self._add_port(OLT, spec.olt, 0, noise_density_mw_per_hz(spec.upstream))

    @property
    def nodes(self) -> tuple[str, ...]:
        """The names of all nodes, the OLT first."""
        return tuple(self._indices)

    @property
    def transmissions_held(self) -> int:
        """The number of transmissions that are queued, or may still be received."""
        return len(self._upstream) + len(self._downstream)

    def add_onu(self, name: str, spec: OnuSpec) -> None:
        """Add an ONU.

        Its drop is spliced on now, so light that is past the splitter never reaches it.
        """
        if name in self._indices:
            raise ValueError(f"there is a node named {name!r} already")
        drop = Fibre(spec.drop_km)
        if self.now_ps:
            drop.cut(-FOREVER_PS)
            drop.repair(self.now_ps)
        fibres, seed_for = (self._feeder, drop), partial(derive_seed, self._seed, name)
        paths = {
            direction: OpticalPath(self.spec, spec, direction, fibres, seed_for(direction))
            for direction in DIRECTIONS
        }
        for direction, probability in self._loss_rates.items():
            paths[direction].drop_messages(0, probability)
        self._paths[name] = paths
        epoch_ps = seed_for("epoch") % SECOND
        density = noise_density_mw_per_hz(self.spec.downstream, spec.lo_power_dbm)
        self._add_port(name, spec, epoch_ps, density)

    def next_steps(self, until_ps: int) -> list[Step]:
        """Return the steps of all nodes that are due within one processing latency of the first.

        None of them can affect another. With nothing due by `until_ps`, the clock moves there.
        """
        until_ps = int(until_ps)  # numpy's integers would overflow in the carrier phases
        self._replan_for_new_signals()
        first_ps = min(self._due_ps)
        if first_ps > until_ps or first_ps == NEVER_PS:
            self.now_ps = max(self.now_ps, until_ps)
            return []
        self.now_ps = max(self.now_ps, first_ps)
        every_ps = FORGET_DESCRIBED_EVERY_PS if self.spec.carries_descriptions else FORGET_EVERY_PS
        if self.now_ps >= self._forgot_ps + every_ps:
            self._forget()
        last_ps = min(first_ps + PROCESSING_LATENCY_PS - 1, until_ps)
        due = [self._ports[k] for k, due_ps in enumerate(self._due_ps) if due_ps <= last_ps]
        steps = [port.take_step() for port in due]
        self._note_due(due)
        return sorted(steps, key=lambda step: (step.time_ps, step.node != OLT, step.node))

    def render_ahead(self) -> bool:
        """Spend idle time on one capture that is soon due. False if there is none left.

        It changes no sample: a capture whose light has changed by its step is rendered anew.
        """
        last_ps = self.now_ps + AHEAD_PS
        soon = sorted((due_ps, k) for k, due_ps in enumerate(self._due_ps) if due_ps <= last_ps)
        return any(self._ports[k].render_ahead() for _, k in soon)

    def apply(self, step: Step, actions: Sequence[Action]) -> list[Arrival]:
        """Do all that a node asked for, or raise `NodeFault` and do none of it.

        Returns the truth about each `Transmit` of an ONU. Events and deliveries are the host's.
        """
        port = self._port(step.node)
        if port.has_lost_power_since(step):
            return []
        paths, medium = self._paths.get(step.node), self._medium_from(step.node)
        try:
            if not self.spec.carries_descriptions:
                check_samples_only(actions)
            port.check(actions, step.now_ps, medium.samples_of[step.node])
        except ActionError as error:
            raise NodeFault(step.node, str(error)) from None
        path, arrivals = paths["upstream"] if paths else None, []
        for action in actions:
            match action:
                case Listen():
                    port.listen(action, step.time_ps)
                case WakeAt():
                    port.set_timer(action)
                case Describe() | Transmit():
                    emission = port.transmit(action, step.time_ps)
                    medium.add(emission, path)
                    if path:
                        self._trackers.append(ArrivalTracker(action, emission, path))
                        arrivals.append(self._trackers[-1].arrival)
                case Tune():
                    port.tune(action)
        self._note_due([port])
        return arrivals

    def has_lost_power_since(self, step: Step) -> bool:
        """Say whether a step's node has lost its power, which voids the step's actions."""
        return self._port(step.node).has_lost_power_since(step)

    def command(self, node: str, command: Command) -> None:
        """Deliver a command in a step of its own. A node without power never gets it."""
        port = self._port(node)
        if port.powered:
            port.command(command, self.now_ps)
            self._note_due([port])

    def set_power(self, node: str, on: bool) -> None:
        """Switch a node on or off. Power-off stops its light at once, and cancels its requests."""
        port = self._port(node)
        if on == port.powered:
            return
        port.command(Command("power_on" if on else "power_off"), self.now_ps)
        if on:
            port.powered = True
        else:
            port.lose_power()
            self._medium_from(node).silence(node, max(self.now_ps, port.stepped_ps))
            self._replan_after_event(self._ports if node == OLT else self._ports[:1])
        self._note_due([port])

    def cut_fibre(self, onu: str | None = None) -> None:
        """Cut an ONU's drop, or the feeder, at the splitter."""
        self._fibre(onu).cut(self.now_ps)
        self._replan_after_event(self._ends_of(onu))

    def repair_fibre(self, onu: str | None = None) -> None:
        """Repair an ONU's drop, or the feeder."""
        self._fibre(onu).repair(self.now_ps)
        self._replan_after_event(self._ends_of(onu))

    def change_temperature(
        self, onu: str | None, change_k: float, time_constant_s: float = 0.0
    ) -> None:
        """Warm an ONU's drop, or the feeder, through a first-order lag. Changes add up."""
        if not (math.isfinite(change_k) and 0 <= time_constant_s < math.inf):
            raise ValueError("a temperature change needs a finite size and time constant")
        self._fibre(onu).change_temperature(self.now_ps, change_k, time_constant_s)
        for paths in self._paths.values() if onu is None else [self._paths[onu]]:
            for path in paths.values():
                path.retime()
        self._upstream.retime()
        self._replan_after_event(self._ends_of(onu))

    def drift_laser(self, node: str, hz_per_s: float) -> None:
        """Let an ONU's transmit laser drift from where it is. Zero holds it there."""
        self._paths_of(node)
        if not math.isfinite(hz_per_s):
            raise ValueError(f"a laser cannot drift at {hz_per_s} Hz/s")
        port = self._port(node)
        port.laser = port.laser.drifting(self.now_ps, hz_per_s)

    def drop_messages(
        self, direction: Direction, probability: float, onu: str | None = None
    ) -> None:
        """From now on, lose each transmission to or from an ONU, or each ONU, by this chance."""
        if direction not in DIRECTIONS:
            raise ValueError(f"{direction!r} is neither upstream nor downstream")
        if not 0 <= probability <= 1:
            raise ValueError(f"a probability lies between 0 and 1, unlike {probability}")
        for paths in self._paths.values() if onu is None else [self._paths_of(onu)]:
            paths[direction].drop_messages(self.now_ps, probability)
        if onu is None:
            self._loss_rates[direction] = probability
        self._replan_after_event(self._ends_of(onu))

    def truth(self, node: str) -> Truth:
        """Return a node's real state now, for scoring. No node may see it."""
        port = self._port(node)
        optics = port.receiver.optics
        if node == OLT:
            return Truth(powered=port.powered, tx_iq=optics.tx_iq, rx_iq=optics.rx_iq)
        upstream, downstream = self._paths[node]["upstream"], self._paths[node]["downstream"]
        return Truth(
            powered=port.powered,
            tx_iq=optics.tx_iq,
            rx_iq=optics.rx_iq,
            connected=not (self._feeder.is_cut or self._fibre(node).is_cut),
            epoch_ps=port.epoch_ps,
            length_km=upstream.length_km,
            round_trip_ps=2 * upstream.delay_ps(self.now_ps),
            laser_offset_hz=port.laser.free_running_hz(self.now_ps),
            lo_offset_hz=port.lo.free_running_hz(self.now_ps),
            upstream_snr_db=upstream.snr_db,
            downstream_snr_db=downstream.snr_db,
        )

    def _add_port(self, node: str, optics: Optics, epoch_ps: int, noise_density: float) -> None:
        """Build a node's receiver and lasers. The OLT's have no offset, since they define 0 Hz."""
        laser_hz, lo_hz, lag_ps, incoming, path = 0.0, 0.0, None, self._upstream, None
        if node != OLT and isinstance(optics, OnuSpec):
            incoming, path = self._downstream, self._paths[node]["downstream"]
            laser_hz, lo_hz = float(optics.laser_offset_hz), float(optics.lo_offset_hz)
            if optics.lo_mismatch_m is not None:
                lo_hz, lag_ps = 0.0, optics.lo_mismatch_m / 1e3 * DELAY_PS_PER_KM
        lo_linewidth_hz = optics.oscillator_linewidth_hz
        if lo_linewidth_hz is None:
            lo_linewidth_hz = optics.linewidth_hz
        seed_for = partial(derive_seed, self._seed, node)
        laser = Laser(PhaseNoise(seed_for("laser"), optics.linewidth_hz), laser_hz)
        lo = Laser(PhaseNoise(seed_for("oscillator"), lo_linewidth_hz), lo_hz)
        receiver = CoherentReceiver(optics, epoch_ps, noise_density, lag_ps, seed_for("receiver"))
        self._indices[node] = len(self._ports)
        self._ports.append(NodePort(node, receiver, (laser, lo), incoming, path))
        self._due_ps.append(NEVER_PS)

    def _port(self, node: str) -> NodePort:
        try:
            return self._ports[self._indices[node]]
        except KeyError:
            raise ValueError(f"there is no node named {node!r}") from None

    def _paths_of(self, onu: str) -> dict[Direction, OpticalPath]:
        if onu not in self._paths:
            raise ValueError(f"there is no ONU named {onu!r}")
        return self._paths[onu]

    def _fibre(self, onu: str | None) -> Fibre:
        return self._feeder if onu is None else self._paths_of(onu)["upstream"].first

    def _ends_of(self, onu: str | None) -> list[NodePort]:
        return self._ports if onu is None else [self._ports[0], self._port(onu)]

    def _medium_from(self, node: str) -> SharedMedium:
        return self._downstream if node == OLT else self._upstream

    def _note_due(self, ports: Sequence[NodePort]) -> None:
        for port in ports:
            self._due_ps[self._indices[port.name]] = port.due_ps

    def _replan_for_new_signals(self) -> None:
        for medium, listeners in (self._upstream, slice(1)), (self._downstream, slice(1, None)):
            if added := medium.take_added_span():
                for port in self._ports[listeners]:
                    port.plan_triggers(self.now_ps, added)
                self._note_due(self._ports[listeners])

    def _replan_after_event(self, listeners: Sequence[NodePort]) -> None:
        """Update arrivals and triggers: light on its way may now come at another time, or never."""
        for tracker in self._trackers:
            tracker.update()
        for port in listeners:
            port.plan_triggers(self.now_ps)
        self._note_due(listeners)

    def _forget(self) -> None:
        now_ps = self._forgot_ps = self.now_ps
        olt, *onus = (port.oldest_need_ps(now_ps) for port in self._ports)
        in_feeder_ps = math.ceil(self._feeder.settled_ps + self._feeder.unsettled_ps)
        self._upstream.forget(olt)
        self._downstream.forget(min([now_ps - in_feeder_ps, *onus]))
        self._trackers = [one for one in self._trackers if one.arrival.end_ps >= now_ps]
