"""Converts steps and actions to protobuf messages and back, without rounding anything."""

import json
from collections.abc import Iterable, Mapping
from typing import Any

import numpy as np

from phy import node
from phy.block import Block
from phy.described import Demodulation, Demodulator, Description
from ponemu.results.trace import to_json
from ponemu.rpc.generated import node_pb2 as wire

VERSION = 1
SAMPLE = np.dtype("<c8")


def pack_step(now_ps: int, inputs: Iterable[node.Input]) -> wire.PlantMessage:
    """Encode a step for a node."""
    # Messages are filled in place, since nesting finished ones would copy the samples each time.
    message = wire.PlantMessage()
    message.step.now_ps = now_ps
    for item in inputs:
        packed = message.step.inputs.add()
        match item:
            case node.Capture(tag, blocks):
                packed.capture.tag = tag
                _pack_blocks(blocks, packed.capture)
            case node.Demodulated(tag, start_ps, burst):
                packed.demodulated.tag, packed.demodulated.start_ps = tag, start_ps
                if burst:
                    fields: dict[str, Any] = burst._asdict()
                    fields["codewords"] = [data or b"" for data in burst.codewords]
                    packed.demodulated.burst.CopyFrom(wire.Demodulation(**fields))
            case node.Wake(tag):
                packed.wake.tag = tag
            case node.Command(name, arguments):
                packed.command.name, packed.command.arguments_json = name, to_json(arguments)
            case node.Packet(sequence, payload, port):
                packet = packed.packet
                packet.sequence, packet.payload, packet.port = sequence, payload, port
    return message


def unpack_inputs(step: wire.Step) -> list[node.Input]:
    """Decode the inputs of a step."""
    return [_unpack_input(packed) for packed in step.inputs]


def pack_reply(actions: Iterable[node.Action]) -> wire.NodeMessage:
    """Encode a node's actions as its reply."""
    message = wire.NodeMessage(reply=wire.Reply())
    add = message.reply.actions.add
    for action in actions:
        match action:
            case node.Event(name, fields):
                add(event={"name": name, "fields_json": to_json(fields)})
            case node.Listen():
                add(listen=_pack_listen(action))
            case node.WakeAt(tag, time_ps):
                add(wake_at={"tag": tag, "time_ps": time_ps})
            case node.Tune(laser_hz, oscillator_hz):
                add(tune=wire.Tune(laser_hz=laser_hz, oscillator_hz=oscillator_hz))
            case node.Transmit(blocks, label):
                _pack_blocks(blocks, add(transmit={"label": _pack_label(label)}).transmit)
            case node.Describe(burst, label):
                add(describe={"burst": burst._asdict(), "label": _pack_label(label)})
            case node.Deliver(port, grant, packets, waited_ps):
                add(
                    deliver=wire.Deliver(
                        port=port, grant=grant, packets=packets, waited_ps=waited_ps
                    )
                )
            case _:
                raise TypeError(f"a {type(action).__name__} is not an action")
    return message


def unpack_actions(reply: wire.Reply) -> list[node.Action]:
    """Decode a reply, or raise ValueError if it cannot be read. The plant checks the rules."""
    return [_unpack_action(packed) for packed in reply.actions]


def _unpack_input(packed: wire.Input) -> node.Input:
    match packed.WhichOneof("kind"):
        case "capture":
            return node.Capture(packed.capture.tag, _unpack_blocks(packed.capture.blocks))
        case "demodulated":
            result = packed.demodulated
            burst = _unpack_demodulation(result.burst) if result.HasField("burst") else None
            return node.Demodulated(result.tag, result.start_ps, burst)
        case "wake":
            return node.Wake(packed.wake.tag)
        case "command":
            return node.Command(packed.command.name, _object(packed.command.arguments_json))
        case "packet":
            return node.Packet(packed.packet.sequence, packed.packet.payload, packed.packet.port)
    raise ValueError("an input is of no known kind")


def _unpack_action(packed: wire.Action) -> node.Action:
    match packed.WhichOneof("kind"):
        case "event":
            return node.Event(packed.event.name, _object(packed.event.fields_json))
        case "listen":
            return _unpack_listen(packed.listen)
        case "wake_at":
            return node.WakeAt(packed.wake_at.tag, packed.wake_at.time_ps)
        case "tune":
            return node.Tune(_given(packed.tune, "laser_hz"), _given(packed.tune, "oscillator_hz"))
        case "transmit":
            sent = packed.transmit
            return node.Transmit(_unpack_blocks(sent.blocks), _unpack_label(sent.label))
        case "describe":
            burst = Description(**_values(packed.describe.burst))
            return node.Describe(burst, _unpack_label(packed.describe.label))
        case "deliver":
            return node.Deliver(**_values(packed.deliver))
    raise ValueError("an action is of no known kind")


def _pack_label(label: node.Label) -> dict[str, Any]:
    return {name: getattr(label, name) for name in node.Label.__slots__}


def _unpack_label(packed: wire.Label) -> node.Label:
    return node.Label(
        packed.kind, _given(packed, "subcarrier"), _given(packed, "grant"), packed.contents
    )


def _unpack_demodulation(packed: wire.Demodulation) -> Demodulation:
    codewords = tuple(data or None for data in packed.codewords)
    return Demodulation(**_values(packed))._replace(codewords=codewords)


def _unpack_demodulator(packed: wire.Demodulator) -> Demodulator:
    """What is empty takes its default, since protobuf cannot tell that from what is missing."""
    values = {name: value for name, value in _values(packed).items() if value != ()}
    return Demodulator(**values | {"due_ps": _given(packed, "due_ps")})


def _pack_listen(listen: node.Listen) -> wire.Listen:
    packed = wire.Listen(tag=listen.tag, start_ps=listen.start_ps, duration_ps=listen.duration_ps)
    for band in listen.bands:
        packed.bands.add(centre_hz=band.centre_hz, rate_hz=band.rate_hz)
    if trigger := listen.trigger:
        packed.trigger.bandwidth_hz = trigger.bandwidth_hz
        packed.trigger.threshold_db = trigger.threshold_db
        if trigger.until_ps is not None:
            packed.trigger.until_ps = trigger.until_ps
    if listen.demodulator:
        packed.demodulator.CopyFrom(wire.Demodulator(**listen.demodulator._asdict()))
    return packed


def _unpack_listen(packed: wire.Listen) -> node.Listen:
    bands = tuple(node.Band(band.centre_hz, band.rate_hz) for band in packed.bands)
    trigger = None
    if packed.HasField("trigger"):
        armed = packed.trigger
        trigger = node.Trigger(armed.bandwidth_hz, armed.threshold_db, _given(armed, "until_ps"))
    demodulator = None
    if packed.HasField("demodulator"):
        demodulator = _unpack_demodulator(packed.demodulator)
    return node.Listen(packed.tag, packed.start_ps, packed.duration_ps, bands, trigger, demodulator)


def _pack_blocks(blocks: Iterable[Block], owner: wire.Capture | wire.Transmit) -> None:
    for block in blocks:
        if block.samples.ndim != 2 or len(block.samples) != 2:
            raise ValueError(f"samples have the shape (2, n), not {block.samples.shape}")
        owner.blocks.add(
            start_ps=block.start_ps,
            rate_hz=block.rate_hz,
            centre_hz=block.centre_hz,
            samples=block.samples.astype(SAMPLE, copy=False).tobytes(),
        )


def _unpack_blocks(packed: Iterable[wire.Block]) -> tuple[Block, ...]:
    blocks = []
    for block in packed:
        data = block.samples
        if len(data) % (2 * SAMPLE.itemsize):
            raise ValueError(f"a block has the wrong length: {len(data)} bytes is not 16 a sample")
        samples = np.frombuffer(data, SAMPLE).astype(np.complex64).reshape(2, len(data) // 16)
        blocks.append(Block(block.start_ps, block.rate_hz, block.centre_hz, samples))
    return tuple(blocks)


def _values(message: Any) -> dict[str, Any]:
    """Return a flat message's fields by name, the repeated ones as tuples."""
    values = {name: getattr(message, name) for name in message.DESCRIPTOR.fields_by_name}
    return {
        name: value if isinstance(value, int | float | str | bytes) else tuple(value)
        for name, value in values.items()
    }


def _given(message: Any, field: str) -> Any:
    return getattr(message, field) if message.HasField(field) else None


def _object(text: str) -> Mapping[str, Any]:
    try:
        value = json.loads(text or "{}")
    except (ValueError, RecursionError):
        value = None
    if not isinstance(value, dict):
        raise ValueError(f"{text[:60]!r} is not a JSON object")
    return value
