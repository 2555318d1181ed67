"""The limits on a node's actions, and their checks. Every limit lies far above real use."""

import numbers
from collections.abc import Sequence

import numpy as np

from odn.medium.render import sample_count
from phy.block import Block
from phy.node import PROCESSING_LATENCY_PS, Action, Event, Listen, Transmit, Trigger, Tune, WakeAt
from phy.units import MS

MAX_BLOCK_SAMPLES = 2**22
"""The most samples in the blocks of one `Transmit`. A sample is both polarisations, 16 bytes."""
MAX_LISTEN_SAMPLES = 2**22
"""The most samples of all the bands of one `Listen`, and of all the captures of one step."""
MAX_SAMPLES_IN_FLIGHT = 2**26
"""The most samples of one node, queued or in the fibre."""
BLOCK_OVERHEAD_SAMPLES = 1024
MAX_BLOCKS = 64
MAX_BANDS = 16
MAX_DURATION_PS = 10 * MS
MIN_RATE_HZ = 100e6
MAX_RATE_HZ = 500e9
MAX_RATE_RATIO = 64
"""The largest ratio between the sample rates of one `Listen`'s bands."""
MAX_FREQUENCY_HZ = 1e12
MAX_POWER_MW = 1e6
MAX_TIME_PS = 2**62
MAX_TAG_LENGTH = 256
MAX_PENDING = 2**14
"""The most pending timers and listens of one node."""
MAX_TRIGGERS = 1024
MAX_STEPS_PER_LATENCY = 4096
"""The most steps within one processing latency. More would let a node stop the clock."""


class ActionError(Exception):
    """A node asked for an action that is malformed or beyond a limit. The text says why."""


def check_action(action: Action, now_ps: int) -> None:
    """Raise `ActionError` unless the action is valid at `now_ps`, on the node's clock."""
    match action:
        case Transmit(blocks):
            _check_transmit(blocks, now_ps)
        case Listen():
            _check_listen(action, now_ps)
        case Tune(laser_hz, oscillator_hz):
            _check_frequency("Tune laser_hz", laser_hz or 0.0)
            _check_frequency("Tune oscillator_hz", oscillator_hz or 0.0)
        case WakeAt(tag, time_ps):
            _check_tag(tag)
            _check_time(f"WakeAt {tag!r}", time_ps, now_ps)
        case Event():
            pass
        case _:
            raise ActionError(f"a {type(action).__name__} is not an action")


def held_samples(transmit: Transmit) -> int:
    """Return the samples that a `Transmit` counts toward `MAX_SAMPLES_IN_FLIGHT`."""
    return sum(max(block.samples.shape[1], BLOCK_OVERHEAD_SAMPLES) for block in transmit.blocks)


def _check_transmit(blocks: Sequence[Block], now_ps: int) -> None:
    _check_range("the number of blocks in a Transmit", len(blocks), 1, MAX_BLOCKS)
    for block in blocks:
        samples = block.samples
        if not isinstance(samples, np.ndarray) or samples.dtype.kind not in "cf":
            raise ActionError("a block's samples must be a complex array")
        if samples.ndim != 2 or samples.shape[0] != 2 or not samples.size:
            raise ActionError(f"a block's samples must have the shape (2, n), not {samples.shape}")
        _check_range("a block's rate_hz", block.rate_hz, MIN_RATE_HZ, MAX_RATE_HZ)
        _check_frequency("a block's centre_hz", block.centre_hz)
        _check_time("a Transmit", block.start_ps, now_ps)
        if (notice_ps := block.start_ps - now_ps) < PROCESSING_LATENCY_PS:
            raise ActionError(
                f"a Transmit starts {notice_ps:,} ps after its step, "
                f"sooner than the processing latency of {PROCESSING_LATENCY_PS:,} ps"
            )
    total = sum(block.samples.shape[1] for block in blocks)
    _check_range("the number of samples in a Transmit", total, 1, MAX_BLOCK_SAMPLES)
    span_ps = max(block.end_ps for block in blocks) - min(block.start_ps for block in blocks)
    _check_range("a Transmit's duration in ps", span_ps, 1, MAX_DURATION_PS)
    for block in blocks:
        _check_power(block)


def _check_power(block: Block) -> None:
    power_mw = np.vdot(block.samples, block.samples).real / block.samples.shape[1]
    if power_mw <= MAX_POWER_MW:
        return
    if not np.isfinite(block.samples).all():
        raise ActionError("a block has samples that are NaN or infinite")
    raise ActionError(f"a block's power is above the limit of {MAX_POWER_MW:g} mW")


def _check_listen(listen: Listen, now_ps: int) -> None:
    _check_tag(listen.tag)
    name = f"Listen {listen.tag!r}"
    _check_time(name, listen.start_ps, now_ps)
    _check_whole(f"{name}: duration_ps", listen.duration_ps)
    _check_range(f"{name}: duration_ps", listen.duration_ps, 1, MAX_DURATION_PS)
    _check_range(f"{name}: the number of bands", len(listen.bands), 1, MAX_BANDS)
    for band in listen.bands:
        _check_range(f"{name}: rate_hz", band.rate_hz, MIN_RATE_HZ, MAX_RATE_HZ)
        _check_frequency(f"{name}: centre_hz", band.centre_hz)
    rates_hz = [band.rate_hz for band in listen.bands]
    _check_range(
        f"{name}: the ratio of its rates", max(rates_hz) / min(rates_hz), 1, MAX_RATE_RATIO
    )
    total = sum(sample_count(int(listen.duration_ps), band.rate_hz) for band in listen.bands)
    _check_range(f"{name}: the number of samples", total, 1, MAX_LISTEN_SAMPLES)
    if listen.trigger is not None:
        _check_trigger(name, listen.trigger)


def _check_trigger(name: str, trigger: Trigger) -> None:
    _check_range(f"{name}: the trigger's bandwidth_hz", trigger.bandwidth_hz, 1, MAX_FREQUENCY_HZ)
    _check_range(f"{name}: the trigger's threshold_db", trigger.threshold_db, -300, 300)
    if trigger.until_ps is not None:
        _check_whole(f"{name}: the trigger's until_ps", trigger.until_ps)


def _check_tag(tag: str) -> None:
    if not isinstance(tag, str) or len(tag) > MAX_TAG_LENGTH:
        raise ActionError(f"a tag must be text of at most {MAX_TAG_LENGTH} characters")


def _check_time(name: str, time_ps: int, now_ps: int) -> None:
    _check_whole(f"the time of {name}", time_ps)
    if int(time_ps) < now_ps:
        raise ActionError(f"{name} lies {now_ps - int(time_ps):,} ps in the past")
    if time_ps > MAX_TIME_PS:
        raise ActionError(f"{name} lies beyond the clock's end, {MAX_TIME_PS:,} ps")


def _check_whole(name: str, value: int) -> None:
    if not isinstance(value, int | np.integer):
        raise ActionError(f"{name} must be whole picoseconds, not {value!r}")


def _check_frequency(name: str, value: float) -> None:
    _check_range(name, value, -MAX_FREQUENCY_HZ, MAX_FREQUENCY_HZ)


def _check_range(name: str, value: float, low: float, high: float) -> None:
    if not (isinstance(value, int | float | numbers.Real) and low <= value <= high):
        raise ActionError(f"{name} is {value!r}, outside {_plain(low)} to {_plain(high)}")


def _plain(limit: float) -> str:
    return f"{limit:,}" if isinstance(limit, int) else f"{limit:g}"
