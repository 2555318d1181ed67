"""Compensation of IQ impairments on blocks of samples.

A band s and its mirror m together hold the real branches: around the band's centre, I is (s + m*)/2
and jQ is (s − m*)/2. Only Q needs a filter, so a pair of bands costs one.
"""

import math
from collections.abc import Iterator, Sequence
from dataclasses import replace
from functools import lru_cache

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view
from numpy.typing import NDArray
from scipy import fft

from phy.block import FLAT_FRACTION, Block, Samples
from phy.dsp import excerpt
from phy.iq.model import IDEAL_IQ, DualIq, image_ratio
from phy.node import Band
from phy.units import from_db

NEGLIGIBLE_IMAGE_DB = -42.0

FILTER_SIZE = 1024
OVERLAP = 64
"""The samples on either side of an overlap-save segment; the filter has died away within them."""


def precompensate(blocks: Sequence[Block], iq: DualIq) -> tuple[Block, ...]:
    """Return what to send so that a transmitter with these impairments puts out `blocks`.

    The blocks keep their order, start and length. Each that lacks a mirror gains one, at the end.
    One common factor keeps their total energy, which is what a transmitter launches.
    """
    if iq == IDEAL_IQ:
        return tuple(blocks)
    result = list(blocks)
    for index, mirror_index in _pairs(blocks):
        block = blocks[index]
        mirror = None if mirror_index is None else blocks[mirror_index]
        i, jq = branches(block, mirror)
        i = i - _j_tangents(iq) * jq
        jq = _undo_response(jq, iq, block)
        if mirror_index != index:
            mirrored = Block(block.start_ps, block.rate_hz, -block.centre_hz, np.conj(i - jq))
            if mirror_index is None:
                result.append(mirrored)
            else:
                result[mirror_index] = mirrored
        result[index] = replace(block, samples=i + jq)
    if energy := _energy(result):
        amplitude = math.sqrt(_energy(blocks) / energy)
        for block in result:
            np.multiply(block.samples, amplitude, out=block.samples)
    return tuple(result)


def compensate_receiver(bands: Sequence[Block], iq: DualIq) -> tuple[Block, ...]:
    """Return what reached a receiver with these impairments. A band at 0 Hz is its own mirror."""
    if iq == IDEAL_IQ:
        return tuple(bands)
    result = list(bands)
    for index, mirror_index in _pairs(bands):
        band = bands[index]
        if mirror_index is None:
            raise ValueError(f"the band at {band.centre_hz / 1e9:g} GHz lacks its mirror")
        i, jq = branches(band, bands[mirror_index])
        jq = _undo_response(jq, iq, band)
        jq += _j_tangents(iq) * i
        if mirror_index != index:
            result[mirror_index] = replace(bands[mirror_index], samples=np.conj(i - jq))
        result[index] = replace(band, samples=i + jq)
    return tuple(result)


@lru_cache(maxsize=4096)
def is_negligible(iq: DualIq, band: Band) -> bool:
    """Return whether the image is too weak to matter to a QPSK burst in this band or its mirror."""
    edges_hz = (band.centre_hz - band.rate_hz / 4, band.centre_hz + band.rate_hz / 4)
    images = (image_ratio(one, side * hz) for one in iq for hz in edges_hz for side in (1, -1))
    return max(images) < from_db(NEGLIGIBLE_IMAGE_DB)


def branches(band: Block, mirror: Block | None) -> tuple[Samples, Samples]:
    """Return I and jQ around the band's centre. A mirror of None is taken to be dark."""
    half = band.samples * np.float32(0.5)
    if mirror is None:
        return half, half
    reflected = np.conj(mirror.samples)
    reflected *= np.float32(0.5)
    return half + reflected, half - reflected


def _energy(blocks: Sequence[Block]) -> float:
    return sum(float(np.vdot(one.samples, one.samples).real) / one.rate_hz for one in blocks)


def _pairs(blocks: Sequence[Block]) -> Iterator[tuple[int, int | None]]:
    """Each block's index with its mirror's, once for each pair."""
    waiting = list(range(len(blocks)))
    while waiting:
        index = waiting[0]
        mirror = next((k for k in waiting if _are_mirrors(blocks[index], blocks[k])), None)
        waiting = [k for k in waiting if k not in (index, mirror)]
        yield index, mirror


def _are_mirrors(one: Block, other: Block) -> bool:
    return (
        one.centre_hz == -other.centre_hz
        and (one.start_ps, one.rate_hz) == (other.start_ps, other.rate_hz)
        and one.samples.shape == other.samples.shape
    )


def _j_tangents(iq: DualIq) -> NDArray[np.complex64]:
    return np.array([[1j * math.tan(one.phase_rad)] for one in iq], np.complex64)


def _undo_response(jq: Samples, iq: DualIq, band: Block) -> Samples:
    """Overlap-save at one size, so that one cached response serves bursts of every length."""
    count, hop = jq.shape[1], FILTER_SIZE - 2 * OVERLAP
    segments = max(math.ceil(count / hop), 1)
    padded = excerpt(jq, -OVERLAP, segments * hop + 2 * OVERLAP)
    spectra = fft.fft(sliding_window_view(padded, FILTER_SIZE, axis=1)[:, ::hop])
    spectra *= _inverse_response(iq, band.centre_hz, band.rate_hz)
    filtered = np.asarray(fft.ifft(spectra, overwrite_x=True), np.complex64)
    return filtered[..., OVERLAP:-OVERLAP].reshape(2, -1)[:, :count]


@lru_cache(maxsize=1024)  # of 16 kB each: two or three for every ONU in a process
def _inverse_response(iq: DualIq, centre_hz: float, rate_hz: float) -> NDArray[np.complex64]:
    """1/(H·cos θ). Beyond the flat band it joins its two ends smoothly, so that it rings little."""
    fraction = fft.fftfreq(FILTER_SIZE)
    into_edge = np.clip((np.abs(fraction) - FLAT_FRACTION) / (1 - 2 * FLAT_FRACTION), 0, 1)
    alias_share = into_edge - np.sin(2 * np.pi * into_edge) / (2 * np.pi)
    own_hz = centre_hz + fraction * rate_hz
    alias_hz = own_hz - np.sign(fraction) * rate_hz
    responses = [
        ((1 - alias_share) / one.q_response(own_hz) + alias_share / one.q_response(alias_hz))
        / math.cos(one.phase_rad)
        for one in iq
    ]
    return np.array(responses, np.complex64)[:, np.newaxis]
