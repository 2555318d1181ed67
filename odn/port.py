"""A node's port on the plant: its power, its lasers, and its pending timers and captures."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import cached_property, partial

from odn import limits
from odn.event_queue import NEVER_PS, EventQueue, QueueEntry
from odn.medium.path import OpticalPath
from odn.medium.render import CaptureRequest, sample_count
from odn.medium.shared import SharedMedium
from odn.medium.signals import Emission, ReceivedSignal
from odn.medium.trigger import JITTER_PS, PRE_TRIGGER_PS, SignalDetect
from odn.optics.laser import Laser
from odn.optics.receiver import CoherentReceiver
from odn.optics.transmitter import launch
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
class _RenderJob:
    """A capture ready to be rendered: all that its samples depend on."""

    request: CaptureRequest
    signals: list[ReceivedSignal]

    @cached_property
    def blocks(self) -> tuple[Block, ...]:
        """The capture's samples, which the first read renders."""
        return self.request.render(self.signals)


class NodePort:
    """The plant's side of one node. It turns actions into emissions and requests into steps."""

    def __init__(
        self,
        name: str,
        receiver: CoherentReceiver,
        lasers: tuple[Laser, Laser],
        incoming: SharedMedium,
        path: OpticalPath | None,
    ) -> None:
        """Make a port without power.

        `path` brings `incoming` to an ONU. It is None at the OLT, where each signal has its own.
        """
        self.name, self.receiver, self._incoming, self._path = name, receiver, incoming, path
        self.laser, self.lo = lasers
        self.epoch_ps = receiver.epoch_ps
        self.powered = False
        self.power_cycle = 0
        self.stepped_ps = 0
        self._commands: list[Command] = []
        self._commands_due_ps = NEVER_PS
        self._queue = EventQueue()
        self._triggers: dict[str, tuple[SignalDetect, CaptureRequest]] = {}
        self._ahead: _RenderJob | None = None
        self._request_count = 0
        self._emission_count = 0
        self._recent_steps = (0, 0)
        """Since when steps have been counted, and how many."""

    @property
    def due_ps(self) -> int:
        """The time of the node's next step, or `NEVER_PS`."""
        first = self._queue.first()
        return min(self._commands_due_ps, first.due_ps if first else NEVER_PS)

    def oldest_need_ps(self, now_ps: int) -> int:
        """Return the time before which no light that passed the OLT can reach a capture here."""
        entries = self._queue.entries.values()
        starts_ps = [one.request.start_ps for one in entries if one.request]
        delay_ps = self._path.delay_range_ps[1] if self._path else 0
        return min([now_ps, *starts_ps]) - delay_ps

    def command(self, command: Command, now_ps: int) -> None:
        """Queue a command for a step as soon as possible."""
        self._commands.append(command)
        self._commands_due_ps = min(self._commands_due_ps, max(now_ps, self.stepped_ps))

    def lose_power(self) -> None:
        """Cancel the node's timers, captures and tuning."""
        self.powered = False
        self.power_cycle += 1
        self._queue, self._triggers, self._recent_steps = EventQueue(), {}, (0, 0)
        self.laser, self.lo = self.laser.tuned(0), self.lo.tuned(0)

    def take_step(self) -> Step:
        """Hand out all that is due first. Captures beyond one step's limit wait for the next."""
        time_ps = self.stepped_ps = self.due_ps
        since_ps, steps = self._recent_steps
        recent = time_ps - since_ps < PROCESSING_LATENCY_PS
        self._recent_steps = (since_ps, steps + 1) if recent else (time_ps, 1)
        commands: list[Command] = []
        if self._commands_due_ps <= time_ps:
            commands, self._commands, self._commands_due_ps = self._commands, [], NEVER_PS
        captures, wakes, room = [], [], limits.MAX_LISTEN_SAMPLES
        while (due := self._queue.first()) and due.due_ps <= time_ps:
            tag, request = due.key[1], due.request
            if request is None:
                wakes.append(Wake(tag))
            else:
                room -= sum(sample_count(request.duration_ps, b.rate_hz) for b in request.bands)
                if room < 0:
                    break
                job = self._render_job(request)
                captures.append((tag, self._ahead if self._ahead and self._ahead == job else job))
                self._triggers.pop(tag, None)
            self._queue.cancel(due.key)
        self._ahead = None
        render = partial(_inputs, commands, captures, wakes)
        return Step(self.name, time_ps, time_ps + self.epoch_ps, self.power_cycle, render)

    def render_ahead(self) -> bool:
        """Render the capture that is due first, unless that is done or a timer comes first."""
        due = self._queue.first()
        if self._ahead or due is None or due.request is None:
            return False
        self._ahead = self._render_job(due.request)
        return bool(self._ahead.blocks)

    def _render_job(self, request: CaptureRequest) -> _RenderJob:
        """Collect a capture's signals, but none that was asked for within a latency of its end.

        Those have not left their sender, and may not be known yet.
        """
        end_ps = request.start_ps + request.duration_ps
        signals = [
            signal
            for signal in self._incoming.signals(self._path, request.start_ps, end_ps)
            if signal.emission.asked_ps + PROCESSING_LATENCY_PS <= end_ps
        ]
        return _RenderJob(request, signals)

    def check(self, actions: Sequence[Action], now_ps: int, samples_in_flight: int) -> None:
        """Raise `ActionError` unless all of these can be done. `now_ps` is on the node's clock."""
        for action in actions:
            limits.check_action(action, now_ps)
        listens = [one for one in actions if isinstance(one, Listen)]
        waits = len(listens) + sum(isinstance(one, WakeAt) for one in actions)
        triggers = sum(one.trigger is not None for one in listens)
        if len(self._triggers) + triggers > limits.MAX_TRIGGERS:
            self.plan_triggers(now_ps - self.epoch_ps)  # drops those that have lapsed
        samples = sum(limits.held_samples(one) for one in actions if isinstance(one, Transmit))
        for what, count, limit in (
            ("timers and listens pending", len(self._queue.entries) + waits, limits.MAX_PENDING),
            ("triggers armed", len(self._triggers) + triggers, limits.MAX_TRIGGERS),
            ("samples in flight", samples_in_flight + samples, limits.MAX_SAMPLES_IN_FLIGHT),
            (
                "steps within one processing latency",
                self._recent_steps[1],
                limits.MAX_STEPS_PER_LATENCY,
            ),
        ):
            if count > limit:
                raise limits.ActionError(f"{count:,} {what}, where the limit is {limit:,}")

    def transmit(self, transmit: Transmit, time_ps: int) -> Emission:
        """Return the emission of a `Transmit` that was asked for at `time_ps`."""
        output = launch(transmit.blocks, self.receiver.optics, self.laser, self.epoch_ps)
        self._emission_count += 1
        return Emission(
            node=self.name,
            number=self._emission_count,
            asked_ps=time_ps,
            start_ps=min(sideband.start_ps for sideband in output.sidebands),
            end_ps=max(sideband.start_ps + sideband.duration_ps for sideband in output.sidebands),
            output=output,
            laser=self.laser,
            sample_count=limits.held_samples(transmit),
        )

    def tune(self, tune: Tune) -> None:
        """Tune the transmit laser, the local oscillator, or both."""
        if tune.laser_hz is not None:
            self.laser = self.laser.tuned(float(tune.laser_hz))
        if tune.oscillator_hz is not None:
            self.lo = self.lo.tuned(float(tune.oscillator_hz))

    def set_timer(self, wake: WakeAt) -> None:
        """Schedule a timer, in place of any with the same tag."""
        self._request_count += 1
        due_ps = int(wake.time_ps) - self.epoch_ps
        self._queue.schedule(QueueEntry(due_ps, self._request_count, ("wake", wake.tag)))

    def listen(self, listen: Listen, time_ps: int) -> None:
        """Schedule a capture or arm its trigger, in place of any with the same tag."""
        self._request_count += 1
        request = CaptureRequest(
            receiver=self.receiver,
            lo=self.lo,
            number=self._request_count,
            start_ps=int(listen.start_ps) - self.epoch_ps,
            duration_ps=int(listen.duration_ps),
            bands=tuple(Band(float(one.centre_hz), float(one.rate_hz)) for one in listen.bands),
        )
        if listen.trigger is None:
            self._triggers.pop(listen.tag, None)
            self._schedule_capture(listen.tag, request, time_ps)
        else:
            self._queue.cancel(("listen", listen.tag))
            self._triggers[listen.tag] = self._signal_detect(listen.trigger, request), request
            self._plan_trigger(listen.tag, time_ps)

    def plan_triggers(self, now_ps: int, added: tuple[int, int] | None = None) -> None:
        """Work out anew when each trigger fires.

        With `added`, the span at the OLT of new signals, only the triggers that those can touch.
        """
        shortest_ps, longest_ps = self._path.delay_range_ps if self._path else (0, 0)
        for tag, (detect, _) in list(self._triggers.items()):
            if added is not None and detect.until_ps > now_ps:
                pending = self._queue.entries.get(("listen", tag))
                last_ps = pending.due_ps if pending else detect.until_ps
                if added[0] + shortest_ps > last_ps or added[1] + longest_ps < detect.armed_ps:
                    continue
            self._plan_trigger(tag, now_ps)

    def _signal_detect(self, trigger: Trigger, request: CaptureRequest) -> SignalDetect:
        bandwidth_hz = float(trigger.bandwidth_hz)
        noise_mw = self.receiver.noise_density_mw_per_hz * bandwidth_hz
        until_ps = NEVER_PS if trigger.until_ps is None else int(trigger.until_ps) - self.epoch_ps
        return SignalDetect(
            centre_hz=self.lo.frequency_hz(request.start_ps) + request.bands[0].centre_hz,
            bandwidth_hz=bandwidth_hz,
            threshold_mw=noise_mw * from_db(float(trigger.threshold_db)),
            armed_ps=request.start_ps,
            until_ps=until_ps,
            lead_ps=PRE_TRIGGER_PS
            + derive_seed(self.receiver.seed, "pin", request.number) % JITTER_PS,
            longest_ps=request.duration_ps,
        )

    def _plan_trigger(self, tag: str, now_ps: int) -> None:
        detect, request = self._triggers[tag]
        pending = self._queue.entries.get(("listen", tag))
        from_ps = min(now_ps, pending.request.start_ps) if pending and pending.request else now_ps
        if window := detect.capture_window(self._incoming, self._path, from_ps):
            start_ps, end_ps = window
            fired = replace(request, start_ps=start_ps, duration_ps=end_ps - start_ps)
            self._schedule_capture(tag, fired, max(now_ps, start_ps + detect.lead_ps))
            return
        self._queue.cancel(("listen", tag))
        if detect.until_ps <= now_ps:
            del self._triggers[tag]

    def _schedule_capture(self, tag: str, request: CaptureRequest, earliest_ps: int) -> None:
        due_ps = max(request.start_ps + request.duration_ps, earliest_ps, self.stepped_ps)
        self._queue.schedule(QueueEntry(due_ps, request.number, ("listen", tag), request))


def _inputs(
    commands: list[Command], captures: list[tuple[str, _RenderJob]], wakes: list[Wake]
) -> tuple[Input, ...]:
    return (*commands, *(Capture(tag, job.blocks) for tag, job in captures), *wakes)
