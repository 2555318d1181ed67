"""The limits on a node's actions, and their checks. Every limit lies far above real use."""

import numbers
from collections.abc import Sequence
from functools import lru_cache
from typing import get_args

import numpy as np

from odn.medium.render import sample_count
from phy.abstract.iq import unpack_matrices
from phy.abstract.waveforms import OFDM, SPREAD, WAVEFORMS
from phy.block import Block
from phy.cdm import PhaseRecovery
from phy.described import Demodulator, Description
from phy.modem.coding import codeword_symbols
from phy.node import (
    PROCESSING_LATENCY_PS,
    Action,
    Band,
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


class ActionError(Exception):
    """A node asked for an action that is malformed or beyond a limit. The text says why."""


def check_action(action: Action, now_ps: int) -> None:
    """Raise `ActionError` unless the action is valid at `now_ps`, on the node's clock."""
    match action:
        case Transmit(blocks):
            _check_transmit(blocks, now_ps)
        case Describe(burst):
            _check_description(burst, now_ps)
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


def check_samples_only(actions: Sequence[Action]) -> None:
    """Raise `ActionError` if an action belongs to the abstract fidelity."""
    for action in actions:
        if isinstance(action, Describe) or (isinstance(action, Listen) and action.demodulator):
            raise ActionError("it uses described bursts, but this run's fidelity is samples")


def held_samples(sent: Transmit | Describe) -> int:
    """Return the samples that a transmission counts toward `MAX_SAMPLES_IN_FLIGHT`."""
    if isinstance(sent, Describe):
        return max(sent.burst.symbol_count, BLOCK_OVERHEAD_SAMPLES)
    return sum(max(block.samples.shape[1], BLOCK_OVERHEAD_SAMPLES) for block in sent.blocks)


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
    _check_time(name, start_ps, now_ps)
    if (notice_ps := start_ps - now_ps) < PROCESSING_LATENCY_PS:
        raise ActionError(
            f"{name} starts {notice_ps:,} ps after its step, "
            f"sooner than the processing latency of {PROCESSING_LATENCY_PS:,} ps"
        )


def _check_description(burst: Description, now_ps: int) -> None:
    _check_start("a Describe", burst.start_ps, now_ps)
    _check_band(burst.waveform, burst.baud_hz, burst.precompensation)
    _check_frequency("a Describe's centre_hz", burst.centre_hz)
    _check_range("a Describe's power_mw", burst.power_mw, 0, MAX_POWER_MW)
    _check_whole("a Describe's symbol_count", burst.symbol_count)
    _check_range("a Describe's symbol_count", burst.symbol_count, 1, MAX_BLOCK_SAMPLES)
    _check_whole("a Describe's duration_ps", burst.duration_ps)
    # A burst cannot carry more than its time allows.
    symbols = WAVEFORMS[burst.waveform].preamble + burst.symbol_count
    least_ps = int(symbols * SECOND / burst.baud_hz)
    _check_range("a Describe's duration_ps", burst.duration_ps, least_ps, MAX_DURATION_PS)
    if burst.bits_per_symbol != 2 and (burst.bits_per_symbol != 4 or burst.waveform == OFDM):
        raise ActionError(f"no {burst.waveform} has {burst.bits_per_symbol!r} bits a symbol")
    if not all(isinstance(data, bytes) and data for data in burst.codewords):
        raise ActionError("each codeword of a Describe is one byte or more")
    if sum(codeword_symbols(len(data)) for data in burst.codewords) > burst.symbol_count:
        raise ActionError(f"a Describe's codewords do not fit its {burst.symbol_count:,} symbols")


def _check_demodulator(name: str, demodulator: Demodulator) -> None:
    _check_band(demodulator.waveform, demodulator.baud_hz, demodulator.compensation)
    _check_range(f"{name}: the number of hints", len(demodulator.hints_hz), 1, MAX_BANDS)
    for hint_hz in demodulator.hints_hz:
        _check_frequency("a demodulator's hint", hint_hz)
    _check_range("a demodulator's length_km", demodulator.length_km, -MAX_KM, MAX_KM)
    if demodulator.due_ps is not None:
        _check_whole("a demodulator's due_ps", demodulator.due_ps)
    if demodulator.waveform == SPREAD and demodulator.phase_recovery not in get_args(PhaseRecovery):
        raise ActionError(f"{name}: unknown phase recovery {demodulator.phase_recovery!r}")
    if demodulator.code and (len(demodulator.code) > 64 or {*demodulator.code} - {1, -1}):
        raise ActionError(f"{name}: a code is up to 64 chips of ±1")
    if demodulator.code_powers != (1, 1):
        _check_range(f"{name}: the number of code_powers", len(demodulator.code_powers), 2, 2)
        for power in demodulator.code_powers:
            _check_range(f"{name}: a code's power", power, 1e-9, 1e3)


@lru_cache(maxsize=4096)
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
    _check_tag(listen.tag)
    name = f"Listen {listen.tag!r}"
    _check_time(name, listen.start_ps, now_ps)
    _check_whole(f"{name}: duration_ps", listen.duration_ps)
    _check_range(f"{name}: duration_ps", listen.duration_ps, 1, MAX_DURATION_PS)
    try:
        _check_bands(tuple(listen.bands), listen.duration_ps)
    except ActionError as error:
        raise ActionError(f"{name}: {error}") from None
    if listen.demodulator is not None:
        _check_demodulator(name, listen.demodulator)
    if listen.trigger is not None:
        _check_trigger(name, listen.trigger)


@lru_cache(maxsize=1024)
def _check_bands(bands: tuple[Band, ...], duration_ps: int) -> None:
    _check_range("the number of bands", len(bands), 1, MAX_BANDS)
    for band in bands:
        _check_range("rate_hz", band.rate_hz, MIN_RATE_HZ, MAX_RATE_HZ)
        _check_frequency("centre_hz", band.centre_hz)
    rates_hz = [band.rate_hz for band in bands]
    _check_range("the ratio of its rates", max(rates_hz) / min(rates_hz), 1, MAX_RATE_RATIO)
    total = sum(sample_count(int(duration_ps), band.rate_hz) for band in bands)
    _check_range("the number of samples", total, 1, MAX_LISTEN_SAMPLES)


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
    if not isinstance(value, _WHOLE):
        raise ActionError(f"{name} must be whole picoseconds, not {value!r}")


def _check_frequency(name: str, value: float) -> None:
    _check_range(name, value, -MAX_FREQUENCY_HZ, MAX_FREQUENCY_HZ)


def _check_range(name: str, value: float, low: float, high: float) -> None:
    if not (isinstance(value, _REAL) and low <= value <= high):
        raise ActionError(f"{name} is {value!r}, outside {_plain(low)} to {_plain(high)}")


def _plain(limit: float) -> str:
    return f"{limit:,}" if isinstance(limit, int) else f"{limit:g}"
