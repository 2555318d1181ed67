"""Works out a described burst's SINR at a receiver, and has the abstract modem demodulate it."""

import math
from collections.abc import Sequence

import numpy as np

from odn.medium.render import CaptureRequest
from odn.medium.signals import ReceivedSignal
from odn.optics.described import DescribedOutput, DescribedSideband, LinkResponse, link_response
from odn.optics.sideband import Sideband
from phy.abstract import modem
from phy.abstract.waveforms import OFDM
from phy.described import Demodulation, Demodulator

STEADY_SHARE = 0.05
"""Interference below this share of the noise is spread evenly over the burst that it meets."""


def demodulated(
    request: CaptureRequest,
    demodulator: Demodulator,
    signals: Sequence[ReceivedSignal],
    rng: np.random.Generator,
) -> Demodulation | None:
    """Return the first burst of its kind that the demodulator finds in a capture, if any."""
    capture_ps = request.start_ps + request.receiver.epoch_ps, request.duration_ps
    for signal in signals:
        output = signal.emission.output
        if not isinstance(output, DescribedOutput):
            continue
        burst = output.burst
        if burst.waveform != demodulator.waveform or burst.baud_hz != demodulator.baud_hz:
            continue
        lo_hz = request.oscillator_for(signal)[0].frequency_hz(request.start_ps)
        offset_hz = output.sidebands[0].frequency_hz - lo_hz - request.bands[0].centre_hz
        if abs(offset_hz) < burst.baud_hz / 2:
            channel = _channel(request, demodulator, signal, output, signals, lo_hz)
            if heard := modem.demodulate(burst, demodulator, channel, capture_ps, rng):
                return heard
    return None


def _channel(
    request: CaptureRequest,
    demodulator: Demodulator,
    signal: ReceivedSignal,
    output: DescribedOutput,
    signals: Sequence[ReceivedSignal],
    lo_hz: float,
) -> modem.Channel:
    receiver, path, wanted = request.receiver, signal.path, output.sidebands[0]
    centre_hz, baud_hz = request.bands[0].centre_hz, wanted.baud_hz
    link = link_response(
        output.response, receiver, demodulator.compensation, centre_hz, baud_hz, demodulator.code
    )
    origin_ps = request.start_ps
    delay_ps = wanted.start_ps - origin_ps + signal.delay_ps + path.walk_off_ps(wanted.frequency_hz)
    received_mw = output.burst.power_mw * path.gain + 1e-60
    noise = receiver.noise_density_mw_per_hz * baud_hz / received_mw

    # Times count from the burst's start. An OFDM receiver's windows may lie elsewhere.
    start_ps, windows_ps = wanted.start_ps + signal.delay_ps, 0.0
    if demodulator.due_ps is not None:
        windows_ps = demodulator.due_ps - receiver.epoch_ps - origin_ps - delay_ps
    interference = [
        modem.Interference(begin_ps - start_ps, end_ps - start_ps, modem.DARK)
        for begin_ps, end_ps in signal.outages
    ]
    steady, light_gain = 0.0, sum(link.light_gains) / 2
    for other in signals:
        for sideband in other.emission.output.sidebands:
            begin_ps = sideband.start_ps - wanted.start_ps + other.delay_ps - signal.delay_ps
            end_ps = begin_ps + sideband.duration_ps
            if end_ps <= 0 or begin_ps >= wanted.duration_ps:
                continue
            power_mw = _power_coming_in(sideband, wanted, lo_hz, link, begin_ps - windows_ps)
            if not (level := power_mw * other.path.gain / received_mw):
                continue
            for first_ps, last_ps in _lit_spans(begin_ps, end_ps, other.outages, start_ps):
                if level < STEADY_SHARE * noise or (
                    first_ps <= 0 and last_ps >= wanted.duration_ps
                ):
                    shared_ps = min(last_ps, wanted.duration_ps) - max(first_ps, 0)
                    steady += level * max(shared_ps, 0) / wanted.duration_ps
                else:
                    interference.append(modem.Interference(first_ps, last_ps, level * light_gain))

    lag_ps, sender = receiver.homodyne_lag_ps, signal.emission.laser.phase_noise
    oscillator = request.lo.phase_noise if lag_ps is None else sender
    powers = demodulator.code_powers
    return modem.Channel(
        delay_ps + link.delay_ps,
        wanted.frequency_hz - lo_hz - centre_hz,
        path.length_km,
        sender.linewidth_hz + oscillator.linewidth_hz,
        math.inf if lag_ps is None else abs(lag_ps),
        (
            (noise * link.noise_gains[0] + steady * link.light_gains[0]) / powers[0],
            (noise * link.noise_gains[1] + steady * link.light_gains[1]) / powers[1],
        ),
        interference,
    )


def _power_coming_in(
    sideband: Sideband | DescribedSideband,
    wanted: DescribedSideband,
    lo_hz: float,
    link: LinkResponse,
    late_ps: float,
) -> float:
    """Return what a sideband puts in the wanted band: directly, as an image, or by mistiming."""
    centre_hz, half_hz = wanted.frequency_hz, wanted.baud_hz / 2
    power_mw, apart_hz = 0.0, abs(sideband.frequency_hz - centre_hz)
    reach_hz = half_hz + sideband.rate_hz / 2
    if sideband is not wanted and apart_hz < reach_hz:
        is_ofdm = isinstance(sideband, DescribedSideband) and sideband.waveform == OFDM
        if is_ofdm and wanted.waveform == OFDM and abs(apart_hz - wanted.baud_hz) < half_hz:
            power_mw = sideband.power_mw * modem.leakage(late_ps, wanted.baud_hz)
        else:
            power_mw = sideband.power_between_mw(centre_hz - half_hz, centre_hz + half_hz)
    mirror_hz = 2 * lo_hz - centre_hz
    if link.image_ratio and abs(sideband.frequency_hz - mirror_hz) < reach_hz:
        mirrored_mw = sideband.power_between_mw(mirror_hz - half_hz, mirror_hz + half_hz)
        power_mw += link.image_ratio * mirrored_mw
    return power_mw


def _lit_spans(
    begin_ps: float, end_ps: float, outages: Sequence[tuple[int, int]], origin_ps: float
) -> list[tuple[float, float]]:
    """Return what is left of a span, counted from `origin_ps`, outside the outages."""
    spans = []
    for dark_ps, lit_ps in sorted(outages):
        spans.append((begin_ps, min(dark_ps - origin_ps, end_ps)))
        begin_ps = max(begin_ps, lit_ps - origin_ps)
    return [span for span in (*spans, (begin_ps, end_ps)) if span[0] < span[1]]
