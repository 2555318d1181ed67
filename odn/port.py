"""A node's port on the plant: its power, its lasers, and its pending timers and captures."""

from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property, partial
from itertools import chain
from typing import Any

from odn import limits
from odn.event_queue import NEVER_PS, EntryKey, EventQueue, QueueEntry
from odn.medium.demodulation import demodulated
from odn.medium.path import OpticalPath
from odn.medium.render import CaptureRequest, sample_count
from odn.medium.shared import SharedMedium
from odn.medium.signals import Emission, ReceivedSignal
from odn.medium.trigger import JITTER_PS, PRE_TRIGGER_PS, SignalDetect
from odn.optics.described import DescribedOutput, launch_described
from odn.optics.laser import Laser
from odn.optics.receiver import CoherentReceiver
from odn.optics.transmitter import TransmitterOutput, launch
from odn.records import Step
from phy.block import Block
from phy.node import (
    PROCESSING_LATENCY_PS,
    Action,
    Band,
    Capture,
    Command,
    Demodulated,
    Describe,
    Event,
    Input,
    Listen,
    Transmit,
    Trigger,
    Tune,
    Wake,
    WakeAt,
)
from phy.randomness import derive_seed, keyed_rng
from phy.units import NS, from_db

LONGEST_WAIT_PS = PROCESSING_LATENCY_PS
"""How long a demodulator's result that may wait is held for a step that is due anyway."""

DESCRIBED_SPREAD_PS = 20 * NS
"""A bound on how far walk-off moves a described burst, which neither rings nor echoes."""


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
        self._waiting = EventQueue()
        """The captures whose results may wait, by when they end."""
        self._rng = keyed_rng(receiver.seed, "demodulator")
        self._triggers: dict[str, tuple[SignalDetect, CaptureRequest]] = {}
        self._ahead: _RenderJob | None = None
        self._request_count = 0
        self._emission_count = 0
        self._recent_steps = (0, 0)
        """Since when steps have been counted, and how many."""

    @property
    def due_ps(self) -> int:
        """The time of the node's next step, or `NEVER_PS`."""
        due_ps = self._commands_due_ps
        if (first := self._queue.first) and first.due_ps < due_ps:
            due_ps = first.due_ps
        if first := self._waiting.first:
            due_ps = min(due_ps, first.due_ps + LONGEST_WAIT_PS)
        return due_ps

    def oldest_need_ps(self, now_ps: int) -> int:
        """Return the time before which no light that passed the OLT can reach a capture here."""
        entries = chain(self._queue.entries.values(), self._waiting.entries.values())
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
        self._queue, self._waiting = EventQueue(), EventQueue()
        self._triggers, self._recent_steps = {}, (0, 0)
        self.laser, self.lo = self.laser.tuned(0), self.lo.tuned(0)

    def has_lost_power_since(self, step: Step) -> bool:
        """Say whether the node has been without power since this step was taken."""
        return not self.powered or step.power_cycle != self.power_cycle

    def take_step(self) -> Step:
        """Hand out all that is due first. Captures beyond one step's limit wait for the next."""
        time_ps = self.stepped_ps = self.due_ps
        since_ps, steps = self._recent_steps
        recent = time_ps - since_ps < PROCESSING_LATENCY_PS
        self._recent_steps = (since_ps, steps + 1) if recent else (time_ps, 1)
        inputs: list[Input | tuple[str, _RenderJob]] = []
        while (due := self._waiting.first) and due.due_ps <= time_ps and due.request:
            inputs.append(self._demodulated(due.key[1], due.request))
            self._waiting.cancel(due.key)
        if self._commands_due_ps <= time_ps:
            inputs += self._commands
            self._commands, self._commands_due_ps = [], NEVER_PS
        wakes: list[Input] = []
        room = limits.MAX_LISTEN_SAMPLES
        while (due := self._queue.first) and due.due_ps <= time_ps:
            tag, request = due.key[1], due.request
            if request is None:
                wakes.append(Wake(tag))
            elif request.demodulator:
                inputs.append(self._demodulated(tag, request))
            else:
                room -= sum(sample_count(request.duration_ps, b.rate_hz) for b in request.bands)
                if room < 0:
                    break
                job = self._render_job(request)
                inputs.append((tag, self._ahead if self._ahead and self._ahead == job else job))
            if request is not None:
                self._triggers.pop(tag, None)
            self._queue.cancel(due.key)
        self._ahead = None
        render = partial(_rendered, [*inputs, *wakes])
        return Step(self.name, time_ps, time_ps + self.epoch_ps, self.power_cycle, render)

    def render_ahead(self) -> bool:
        """Render the capture that is due first, unless that is done or a timer comes first."""
        due = self._queue.first
        if self._ahead or due is None or due.request is None or due.request.demodulator:
            return False
        self._ahead = self._render_job(due.request)
        return bool(self._ahead.blocks)

    def _render_job(self, request: CaptureRequest) -> _RenderJob:
        return _RenderJob(request, self._signals(request))

    def _demodulated(self, tag: str, request: CaptureRequest) -> Demodulated:
        assert request.demodulator, "only such a capture is demodulated"
        lo_hz, centre_hz = request.lo.frequency_hz(request.start_ps), request.bands[0].centre_hz
        half_hz = request.demodulator.baud_hz / 2
        bands_hz = [(lo_hz + centre_hz - half_hz, lo_hz + centre_hz + half_hz)]
        if centre_hz and self.receiver.has_images:
            bands_hz.append((lo_hz - centre_hz - half_hz, lo_hz - centre_hz + half_hz))
        signals = self._signals(request, bands_hz, DESCRIBED_SPREAD_PS)
        burst = demodulated(request, request.demodulator, signals, self._rng)
        return Demodulated(tag, request.start_ps + self.epoch_ps, burst)

    def _signals(self, request: CaptureRequest, *selection: Any) -> list[ReceivedSignal]:
        """Collect a capture's signals, but none that was asked for within a latency of its end.

        Those have not left their sender, and may not be known yet.
        """
        end_ps = request.start_ps + request.duration_ps
        signals = self._incoming.signals(self._path, request.start_ps, end_ps, *selection)
        return [one for one in signals if one.emission.asked_ps + PROCESSING_LATENCY_PS <= end_ps]

    def check(self, actions: Sequence[Action], now_ps: int, samples_in_flight: int) -> None:
        """Raise `ActionError` unless all of these can be done. `now_ps` is on the node's clock."""
        waits, triggers, samples = len(self._queue.entries) + len(self._waiting.entries), 0, 0
        for action in actions:
            if isinstance(action, Event):
                continue
            limits.check_action(action, now_ps)
            if isinstance(action, Listen):
                waits += 1
                triggers += action.trigger is not None
            elif isinstance(action, WakeAt):
                waits += 1
            elif isinstance(action, Transmit | Describe):
                samples += limits.held_samples(action)
        if len(self._triggers) + triggers > limits.MAX_TRIGGERS:
            self.plan_triggers(now_ps - self.epoch_ps)  # drops those that have lapsed
        triggers += len(self._triggers)
        limits.check_counts(waits, triggers, samples_in_flight + samples, self._recent_steps[1])

    def transmit(self, sent: Transmit | Describe, time_ps: int) -> Emission:
        """Return the emission of a transmission that was asked for at `time_ps`."""
        output: DescribedOutput | TransmitterOutput
        if isinstance(sent, Describe):
            output = launch_described(sent.burst, self.receiver, self.laser)
            start_ps = output.sidebands[0].start_ps
            end_ps = start_ps + sent.burst.duration_ps
        else:
            output = launch(sent.blocks, self.receiver.optics, self.laser, self.epoch_ps)
            start_ps = min(sideband.start_ps for sideband in output.sidebands)
            end_ps = max(sideband.start_ps + sideband.duration_ps for sideband in output.sidebands)
        self._emission_count += 1
        return Emission(
            node=self.name,
            number=self._emission_count,
            asked_ps=time_ps,
            start_ps=start_ps,
            end_ps=end_ps,
            output=output,
            laser=self.laser,
            sample_count=limits.held_samples(sent),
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
        span_ps = int(listen.start_ps) - self.epoch_ps, int(listen.duration_ps)
        bands = tuple(map(_plain_band, listen.bands))
        key: EntryKey = "listen", listen.tag
        request = CaptureRequest(
            self.receiver, self.lo, self._request_count, *span_ps, bands, listen.demodulator
        )
        for queue in self._queue, self._waiting:
            if key in queue.entries:
                queue.cancel(key)
        if listen.trigger is None:
            self._triggers.pop(listen.tag, None)
            may_wait = bool(listen.demodulator and listen.demodulator.may_wait)
            self._schedule_capture(listen.tag, request, time_ps, may_wait)
        else:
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
            fired = request._replace(start_ps=start_ps, duration_ps=end_ps - start_ps)
            self._schedule_capture(tag, fired, max(now_ps, start_ps + detect.lead_ps))
            return
        if pending:
            self._queue.cancel(pending.key)
        if detect.until_ps <= now_ps:
            del self._triggers[tag]

    def _schedule_capture(
        self, tag: str, request: CaptureRequest, earliest_ps: int, may_wait: bool = False
    ) -> None:
        due_ps = max(request.start_ps + request.duration_ps, earliest_ps, self.stepped_ps)
        queue = self._waiting if may_wait else self._queue
        queue.schedule(QueueEntry(due_ps, request.number, ("listen", tag), request))


def _plain_band(band: Band) -> Band:
    """A numpy number would give other samples than the float that comes over gRPC."""
    is_plain = type(band.centre_hz) is type(band.rate_hz) is float
    return band if is_plain else Band(float(band.centre_hz), float(band.rate_hz))


def _rendered(inputs: list[Input | tuple[str, _RenderJob]]) -> tuple[Input, ...]:
    return tuple(
        [Capture(one[0], one[1].blocks) if isinstance(one, tuple) else one for one in inputs]
    )
