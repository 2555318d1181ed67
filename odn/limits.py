"""The limits on a node's actions, and their checks. Every limit lies far above real use."""

import numbers
import operator
from collections.abc import Sequence
from functools import lru_cache
from typing import get_args

import numpy as np

from odn.medium.render import sample_count
from phy.abstract.iq import unpack_matrices
from phy.abstract.waveforms import SPREAD, WAVEFORMS
from phy.block import Block
from phy.cdm import PhaseRecovery
from phy.described import Demodulator, Description
from phy.modem.coding import codeword_symbols
from phy.modem.fec import fec_symbols
from phy.node import (
    PROCESSING_LATENCY_PS,
    Action,
    Band,
    Deliver,
    Describe,
    Event,
    Listen,
    Transmit,
    Trigger,
    Tune,
    WakeAt,
)
from phy.units import MS, SECOND

MAX_BLOCK_SAMPLES = 2**22
"""The most samples in the blocks of one `Transmit`. A sample is both polarisations, 16 bytes."""
MAX_LISTEN_SAMPLES = 2**22
"""The most samples of all the bands of one `Listen`, and of all the captures of one step."""
MAX_SAMPLES_IN_FLIGHT = 2**27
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
MAX_KM = 1e6
MAX_POWER_MW = 1e6
MAX_TIME_PS = 2**62
MAX_TAG_LENGTH = 256
MAX_PENDING = 2**14
"""The most pending timers and listens of one node."""
MAX_TRIGGERS = 1024
MAX_STEPS_PER_LATENCY = 4096
"""The most steps within one processing latency. More would let a node stop the clock."""

_WHOLE, _REAL = (int, np.integer), (float, int, numbers.Real)

_remembered = lru_cache(maxsize=8192, typed=True)
"""Most of an action is the same from frame to frame, and need not be checked again."""


class ActionError(Exception):
    """A node asked for an action that is malformed or beyond a limit. The text says why."""


def check_action(action: Action, now_ps: int) -> None:
    """Raise `ActionError` unless the action is valid at `now_ps`, on the node's clock."""
    try:
        if isinstance(action, Listen):
            _check_listen(action, now_ps)
        elif isinstance(action, WakeAt):
            _check_tagged_time("WakeAt", action.tag, action.time_ps, now_ps)
        elif isinstance(action, Describe):
            _check_description(action.burst, now_ps)
        elif isinstance(action, Transmit):
            _check_transmit(action.blocks, now_ps)
        elif isinstance(action, Tune):
            _check_frequency("Tune laser_hz", action.laser_hz or 0.0)
            _check_frequency("Tune oscillator_hz", action.oscillator_hz or 0.0)
        elif isinstance(action, Deliver):
            _check_delivery(action)
        elif not isinstance(action, Event):
            raise ActionError(f"a {type(action).__name__} is not an action")
    except (TypeError, AttributeError) as error:
        raise ActionError(f"a {type(action).__name__} is malformed: {error}") from None


def check_counts(pending: int, triggers: int, samples: int, steps: int) -> None:
    """Raise `ActionError` if a node would have too much of something at once."""
    if pending > MAX_PENDING:
        raise _too_many(pending, "timers and listens pending", MAX_PENDING)
    if triggers > MAX_TRIGGERS:
        raise _too_many(triggers, "triggers armed", MAX_TRIGGERS)
    if samples > MAX_SAMPLES_IN_FLIGHT:
        raise _too_many(samples, "samples in flight", MAX_SAMPLES_IN_FLIGHT)
    if steps > MAX_STEPS_PER_LATENCY:
        raise _too_many(steps, "steps within one processing latency", MAX_STEPS_PER_LATENCY)


def check_samples_only(actions: Sequence[Action]) -> None:
    """Raise `ActionError` if an action belongs to the abstract fidelity."""
    for action in actions:
        if isinstance(action, Describe) or (isinstance(action, Listen) and action.demodulator):
            raise ActionError("it uses described bursts, but this run's fidelity is samples")


def held_samples(sent: Transmit | Describe) -> int:
    """Return the samples that a transmission counts toward `MAX_SAMPLES_IN_FLIGHT`."""
    if isinstance(sent, Describe):
        held_bytes = len(sent.burst.data) + sum(map(len, sent.burst.codewords))
        return max(held_bytes // 16, BLOCK_OVERHEAD_SAMPLES)
    return sum(max(block.samples.shape[1], BLOCK_OVERHEAD_SAMPLES) for block in sent.blocks)


def _too_many(count: int, what: str, limit: int) -> ActionError:
    return ActionError(f"{count:,} {what}, where the limit is {limit:,}")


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
        _check_start("a Transmit", block.start_ps, now_ps)
    total = sum(block.samples.shape[1] for block in blocks)
    _check_range("the number of samples in a Transmit", total, 1, MAX_BLOCK_SAMPLES)
    span_ps = max(block.end_ps for block in blocks) - min(block.start_ps for block in blocks)
    _check_range("a Transmit's duration in ps", span_ps, 1, MAX_DURATION_PS)
    for block in blocks:
        _check_power(block)


def _check_start(name: str, start_ps: int, now_ps: int) -> None:
    if type(start_ps) is int and now_ps + PROCESSING_LATENCY_PS <= start_ps <= MAX_TIME_PS:
        return
    _check_time(name, start_ps, now_ps)
    if (notice_ps := start_ps - now_ps) < PROCESSING_LATENCY_PS:
        raise ActionError(
            f"{name} starts {notice_ps:,} ps after its step, "
            f"sooner than the processing latency of {PROCESSING_LATENCY_PS:,} ps"
        )


def _check_description(burst: Description, now_ps: int) -> None:
    waveform, start_ps, *shape, codewords, precompensation, user_data = burst
    _check_start("a Describe", start_ps, now_ps)
    _check_shape(waveform, precompensation, *shape)
    if not isinstance(user_data, bytes):
        raise ActionError("the data of a Describe is bytes")
    symbols = fec_symbols(len(user_data), burst.bits_per_symbol)
    for data in codewords:
        if not isinstance(data, bytes) or not data:
            raise ActionError("each codeword of a Describe is one byte or more")
        symbols += codeword_symbols(len(data))
    if symbols > burst.symbol_count:
        what = "codewords and data" if user_data else "codewords"
        raise ActionError(f"a Describe's {what} do not fit its {burst.symbol_count:,} symbols")
    if user_data and waveform == SPREAD:
        raise ActionError("a spread burst carries no data")


def _check_delivery(delivery: Deliver) -> None:
    for number in delivery.port, delivery.grant, delivery.waited_ps:
        _check_range("a number in a Deliver", operator.index(number), 0, MAX_TIME_PS)
    if {*map(type, delivery.packets)} - {bytes}:
        raise ActionError("the packets of a Deliver are bytes")


@_remembered
def _check_shape(
    waveform: str,
    precompensation: bytes,
    duration_ps: int,
    centre_hz: float,
    baud_hz: float,
    power_mw: float,
    bits_per_symbol: int,
    symbol_count: int,
) -> None:
    _check_band(waveform, baud_hz, precompensation)
    _check_frequency("a Describe's centre_hz", centre_hz)
    _check_range("a Describe's power_mw", power_mw, 0, MAX_POWER_MW)
    _check_range("a Describe's symbol_count", operator.index(symbol_count), 1, MAX_BLOCK_SAMPLES)
    _check_whole("a Describe's duration_ps", duration_ps)
    # A burst cannot carry more than its time allows.
    least_ps = int((WAVEFORMS[waveform].preamble + symbol_count) * SECOND / baud_hz)
    _check_range("a Describe's duration_ps", duration_ps, least_ps, MAX_DURATION_PS)
    if bits_per_symbol not in (2, 4):
        raise ActionError(f"no {waveform} has {bits_per_symbol!r} bits a symbol")


def _check_demodulator(demodulator: Demodulator) -> None:
    waveform, baud_hz, hints_hz, length_km, due_ps, *settings, _ = demodulator
    _check_settings(waveform, baud_hz, len(hints_hz), *settings)
    for hint_hz in hints_hz:
        _check_range("a hint", hint_hz, -MAX_FREQUENCY_HZ, MAX_FREQUENCY_HZ)
    _check_range("length_km", length_km, -MAX_KM, MAX_KM)
    if due_ps is not None:
        _check_whole("due_ps", due_ps)


@_remembered
def _check_settings(
    waveform: str,
    baud_hz: float,
    hint_count: int,
    compensation: bytes,
    phase_recovery: str,
    code: tuple[int, ...],
    code_powers: tuple[float, float],
) -> None:
    _check_band(waveform, baud_hz, compensation)
    _check_range("the number of hints", hint_count, 1, MAX_BANDS)
    if waveform == SPREAD and phase_recovery not in get_args(PhaseRecovery):
        raise ActionError(f"unknown phase recovery {phase_recovery!r}")
    if len(code) > 64 or {*code} - {1, -1}:
        raise ActionError("a code is up to 64 chips of ±1")
    _check_range("the number of code_powers", len(code_powers), 2, 2)
    for power in code_powers:
        _check_range("a code's power", power, 1e-9, 1e3)


def _check_band(waveform: str, baud_hz: float, iq_correction: bytes) -> None:
    if waveform not in WAVEFORMS:
        raise ActionError(f"unknown waveform {waveform!r}; choose from {', '.join(WAVEFORMS)}")
    _check_range("a baud rate", baud_hz, MIN_RATE_HZ, MAX_RATE_HZ)
    try:
        unpack_matrices(iq_correction)
    except ValueError as error:
        raise ActionError(str(error)) from None


def _check_power(block: Block) -> None:
    power_mw = np.vdot(block.samples, block.samples).real / block.samples.shape[1]
    if power_mw <= MAX_POWER_MW:
        return
    if not np.isfinite(block.samples).all():
        raise ActionError("a block has samples that are NaN or infinite")
    raise ActionError(f"a block's power is above the limit of {MAX_POWER_MW:g} mW")


def _check_listen(listen: Listen, now_ps: int) -> None:
    _check_tagged_time("Listen", listen.tag, listen.start_ps, now_ps)
    try:
        _check_capture(tuple(listen.bands), listen.duration_ps)
        if listen.demodulator is not None:
            _check_demodulator(listen.demodulator)
        if listen.trigger is not None:
            _check_trigger(listen.trigger)
    except ActionError as error:
        raise ActionError(f"Listen {listen.tag!r}: {error}") from None


@_remembered
def _check_capture(bands: tuple[Band, ...], duration_ps: int) -> None:
    _check_whole("duration_ps", duration_ps)
    _check_range("duration_ps", duration_ps, 1, MAX_DURATION_PS)
    _check_range("the number of bands", len(bands), 1, MAX_BANDS)
    for band in bands:
        _check_range("rate_hz", band.rate_hz, MIN_RATE_HZ, MAX_RATE_HZ)
        _check_frequency("centre_hz", band.centre_hz)
    rates_hz = [band.rate_hz for band in bands]
    _check_range("the ratio of its rates", max(rates_hz) / min(rates_hz), 1, MAX_RATE_RATIO)
    total = sum(sample_count(int(duration_ps), band.rate_hz) for band in bands)
    _check_range("the number of samples", total, 1, MAX_LISTEN_SAMPLES)


def _check_trigger(trigger: Trigger) -> None:
    _check_range("the trigger's bandwidth_hz", trigger.bandwidth_hz, 1, MAX_FREQUENCY_HZ)
    _check_range("the trigger's threshold_db", trigger.threshold_db, -300, 300)
    if trigger.until_ps is not None:
        _check_whole("the trigger's until_ps", trigger.until_ps)


def _check_tagged_time(kind: str, tag: str, time_ps: int, now_ps: int) -> None:
    if not isinstance(tag, str) or len(tag) > MAX_TAG_LENGTH:
        raise ActionError(f"a tag must be text of at most {MAX_TAG_LENGTH} characters")
    if not (type(time_ps) is int and now_ps <= time_ps <= MAX_TIME_PS):
        _check_time(f"{kind} {tag!r}", time_ps, now_ps)


def _check_time(name: str, time_ps: int, now_ps: int) -> None:
    _check_whole(f"the time of {name}", time_ps)
    if int(time_ps) < now_ps:
        raise ActionError(f"{name} lies {now_ps - int(time_ps):,} ps in the past")
    if time_ps > MAX_TIME_PS:
        raise ActionError(f"{name} lies beyond the clock's end, {MAX_TIME_PS:,} ps")


def _check_whole(name: str, value: int) -> None:
    if not isinstance(value, _WHOLE):
        raise ActionError(f"{name} must be whole picoseconds, not {value!r}")


def _check_frequency(name: str, value: float) -> None:
    _check_range(name, value, -MAX_FREQUENCY_HZ, MAX_FREQUENCY_HZ)


def _check_range(name: str, value: float, low: float, high: float) -> None:
    if not (isinstance(value, _REAL) and low <= value <= high):
        raise ActionError(f"{name} is {value!r}, outside {_plain(low)} to {_plain(high)}")


def _plain(limit: float) -> str:
    return f"{limit:,}" if isinstance(limit, int) else f"{limit:g}"
