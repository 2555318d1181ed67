"""A node as the plant holds it: its power, its lasers, and what it has asked for."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import cached_property, partial

from odn import limits
from odn.diary import NEVER_PS, Appointment, Diary
from odn.medium.light import Emission, Passage
from odn.medium.line import Line
from odn.medium.path import Path
from odn.medium.render import Exposure, sample_count
from odn.medium.trigger import JITTER_PS, LEAD_PS, Pin
from odn.optics.laser import Laser
from odn.optics.receiver import Receiver
from odn.optics.transmitter import Launch, launch
from odn.records import Step
from phy.block import Block
from phy.node import (
    PROCESSING_LATENCY_PS,
    Action,
    Band,
    Capture,
    Command,
    Input,
    Listen,
    Transmit,
    Trigger,
    Tune,
    Wake,
    WakeAt,
)
from phy.randomness import derive_seed
from phy.units import from_db


@dataclass(frozen=True)
class _Shot:
    """All that a capture's samples depend on."""

    exposure: Exposure
    passages: list[Passage]

    @cached_property
    def blocks(self) -> tuple[Block, ...]:
        return self.exposure.render(self.passages)


class Station:
    def __init__(
        self,
        name: str,
        receiver: Receiver,
        lasers: tuple[Laser, Laser],
        incoming: Line,
        path: Path | None,
    ) -> None:
        """`path` brings `incoming` light to an ONU. At the OLT, light comes with its own."""
        self.name, self.receiver, self._incoming, self._path = name, receiver, incoming, path
        self.laser, self.oscillator = lasers
        self.epoch_ps = receiver.epoch_ps
        self.powered = False
        self.power_cycle = 0
        self.stepped_ps = 0
        self._commands: list[Command] = []
        self._commands_due_ps = NEVER_PS
        self._diary = Diary()
        self._triggers: dict[str, tuple[Pin, Exposure]] = {}
        self._ahead: _Shot | None = None
        self._requests = 0
        self._emissions = 0
        self._spin = (0, 0)
        """Since when steps have been counted, and how many."""

    @property
    def due_ps(self) -> int:
        first = self._diary.first()
        return min(self._commands_due_ps, first.due_ps if first else NEVER_PS)

    def oldest_need_ps(self, now_ps: int) -> int:
        """No light that passes the OLT before this can reach a capture of this node."""
        starts_ps = [one.exposure.start_ps for one in self._diary if one.exposure]
        delay_ps = self._path.delay_range_ps[1] if self._path else 0
        return min([now_ps, *starts_ps]) - delay_ps

    def command(self, command: Command, now_ps: int) -> None:
        self._commands.append(command)
        self._commands_due_ps = min(self._commands_due_ps, max(now_ps, self.stepped_ps))

    def lose_power(self) -> None:
        self.powered = False
        self.power_cycle += 1
        self._diary, self._triggers, self._spin = Diary(), {}, (0, 0)
        self.laser, self.oscillator = self.laser.tuned(0), self.oscillator.tuned(0)

    def take_step(self) -> Step:
        """Hand out all that is due first. Captures beyond one step's limit wait for the next."""
        time_ps = self.stepped_ps = self.due_ps
        since_ps, steps = self._spin
        recent = time_ps - since_ps < PROCESSING_LATENCY_PS
        self._spin = (since_ps, steps + 1) if recent else (time_ps, 1)
        commands: list[Command] = []
        if self._commands_due_ps <= time_ps:
            commands, self._commands, self._commands_due_ps = self._commands, [], NEVER_PS
        captures, wakes, room = [], [], limits.MAX_LISTEN_SAMPLES
        while (due := self._diary.first()) and due.due_ps <= time_ps:
            tag, exposure = due.key[1], due.exposure
            if exposure is None:
                wakes.append(Wake(tag))
            else:
                room -= sum(sample_count(exposure.duration_ps, b.rate_hz) for b in exposure.bands)
                if room < 0:
                    break
                shot = self._shot(exposure)
                captures.append((tag, self._ahead if self._ahead and self._ahead == shot else shot))
                self._triggers.pop(tag, None)
            self._diary.cancel(due.key)
        self._ahead = None
        render = partial(_inputs, commands, captures, wakes)
        return Step(self.name, time_ps, time_ps + self.epoch_ps, self.power_cycle, render)

    def render_ahead(self) -> bool:
        """Render the capture that is due first, unless that is done or a timer comes first."""
        due = self._diary.first()
        if self._ahead or due is None or due.exposure is None:
            return False
        self._ahead = self._shot(due.exposure)
        return bool(self._ahead.blocks)

    def _shot(self, exposure: Exposure) -> _Shot:
        """What was asked for less than a latency ago has not left, and may not be known yet."""
        end_ps = exposure.start_ps + exposure.duration_ps
        passages = [
            passage
            for passage in self._incoming.passages(self._path, exposure.start_ps, end_ps)
            if passage.emission.asked_ps + PROCESSING_LATENCY_PS <= end_ps
        ]
        return _Shot(exposure, passages)

    def check(self, actions: Sequence[Action], now_ps: int, samples_in_flight: int) -> None:
        """Raise a `Refusal` unless all of these can be done. `now_ps` is on the node's clock."""
        for action in actions:
            limits.check_action(action, now_ps)
        listens = [one for one in actions if isinstance(one, Listen)]
        waits = len(listens) + sum(isinstance(one, WakeAt) for one in actions)
        triggers = sum(one.trigger is not None for one in listens)
        if len(self._triggers) + triggers > limits.MAX_TRIGGERS:
            self.plan_triggers(now_ps - self.epoch_ps)  # drops those that have lapsed
        samples = sum(limits.held_samples(one) for one in actions if isinstance(one, Transmit))
        for what, count, limit in (
            ("timers and listens pending", len(self._diary) + waits, limits.MAX_PENDING),
            ("triggers armed", len(self._triggers) + triggers, limits.MAX_TRIGGERS),
            ("samples in flight", samples_in_flight + samples, limits.MAX_SAMPLES_IN_FLIGHT),
            ("steps within one processing latency", self._spin[1], limits.MAX_STEPS_PER_LATENCY),
        ):
            if count > limit:
                raise limits.Refusal(f"{count:,} {what}, where the limit is {limit:,}")

    def transmit(self, transmit: Transmit, time_ps: int) -> tuple[Emission, Launch]:
        light = launch(transmit.blocks, self.receiver.optics, self.laser, self.epoch_ps)
        self._emissions += 1
        emission = Emission(
            node=self.name,
            number=self._emissions,
            asked_ps=time_ps,
            start_ps=min(beam.start_ps for beam in light.beams),
            end_ps=max(beam.start_ps + beam.duration_ps for beam in light.beams),
            beams=light.beams,
            laser=self.laser,
            sample_count=limits.held_samples(transmit),
        )
        return emission, light

    def tune(self, tune: Tune) -> None:
        if tune.laser_hz is not None:
            self.laser = self.laser.tuned(tune.laser_hz)
        if tune.oscillator_hz is not None:
            self.oscillator = self.oscillator.tuned(tune.oscillator_hz)

    def set_timer(self, wake: WakeAt) -> None:
        self._requests += 1
        due_ps = int(wake.time_ps) - self.epoch_ps
        self._diary.enter(Appointment(due_ps, self._requests, ("wake", wake.tag)))

    def listen(self, listen: Listen, time_ps: int) -> None:
        self._requests += 1
        exposure = Exposure(
            receiver=self.receiver,
            oscillator=self.oscillator,
            number=self._requests,
            start_ps=int(listen.start_ps) - self.epoch_ps,
            duration_ps=int(listen.duration_ps),
            bands=tuple(Band(float(one.centre_hz), float(one.rate_hz)) for one in listen.bands),
        )
        if listen.trigger is None:
            self._triggers.pop(listen.tag, None)
            self._book(listen.tag, exposure, time_ps)
        else:
            self._diary.cancel(("listen", listen.tag))
            self._triggers[listen.tag] = self._pin(listen.trigger, exposure), exposure
            self._plan_trigger(listen.tag, time_ps)

    def plan_triggers(self, now_ps: int, news: tuple[int, int] | None = None) -> None:
        """Work out anew when each trigger fires; with `news`, only those that it can touch."""
        shortest_ps, longest_ps = self._path.delay_range_ps if self._path else (0, 0)
        for tag, (pin, _) in list(self._triggers.items()):
            if news is not None and pin.until_ps > now_ps:
                booked = self._diary.get(("listen", tag))
                last_ps = booked.due_ps if booked else pin.until_ps
                if news[0] + shortest_ps > last_ps or news[1] + longest_ps < pin.armed_ps:
                    continue
            self._plan_trigger(tag, now_ps)

    def _pin(self, trigger: Trigger, exposure: Exposure) -> Pin:
        noise_mw = self.receiver.noise_density_mw_per_hz * trigger.bandwidth_hz
        return Pin(
            centre_hz=self.oscillator.frequency_hz(exposure.start_ps) + exposure.bands[0].centre_hz,
            bandwidth_hz=trigger.bandwidth_hz,
            threshold_mw=noise_mw * from_db(trigger.threshold_db),
            armed_ps=exposure.start_ps,
            until_ps=NEVER_PS
            if trigger.until_ps is None
            else int(trigger.until_ps) - self.epoch_ps,
            lead_ps=LEAD_PS + derive_seed(self.receiver.seed, "pin", exposure.number) % JITTER_PS,
            longest_ps=exposure.duration_ps,
        )

    def _plan_trigger(self, tag: str, now_ps: int) -> None:
        pin, exposure = self._triggers[tag]
        booked = self._diary.get(("listen", tag))
        from_ps = min(now_ps, booked.exposure.start_ps) if booked and booked.exposure else now_ps
        if window := pin.firing(self._incoming, self._path, from_ps):
            start_ps, end_ps = window
            fired = replace(exposure, start_ps=start_ps, duration_ps=end_ps - start_ps)
            self._book(tag, fired, max(now_ps, start_ps + pin.lead_ps))
            return
        self._diary.cancel(("listen", tag))
        if pin.until_ps <= now_ps:
            del self._triggers[tag]

    def _book(self, tag: str, exposure: Exposure, earliest_ps: int) -> None:
        due_ps = max(exposure.start_ps + exposure.duration_ps, earliest_ps, self.stepped_ps)
        self._diary.enter(Appointment(due_ps, exposure.number, ("listen", tag), exposure))


def _inputs(
    commands: list[Command],
    captures: list[tuple[str, _Shot]],
    wakes: list[Wake],
) -> tuple[Input, ...]:
    heard = [Capture(tag, shot.blocks) for tag, shot in captures]
    return (*commands, *heard, *wakes)
