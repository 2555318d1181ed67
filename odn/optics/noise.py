"""A receiver's noise: one white field, seen through the converter of each band and the IQ error.

The field is drawn as spectra of short tiles. That costs one small inverse transform a tile, and
bands that overlap, or mirror each other, simply read the same bins.
"""

import math
from dataclasses import dataclass
from functools import lru_cache

import numpy as np
from numpy.typing import NDArray

from odn.optics.fourier import synthesise
from odn.optics.gaussian import Gaussians
from odn.optics.laser import carrier_turns
from odn.optics.response import converter_gain, q_responses, quadrature_turns
from phy.block import Samples
from phy.dsp import phasor, ramp_rad, tone
from phy.iq.model import IDEAL_IQ, DualIq
from phy.node import Band

TILE_SAMPLES = 1024
BATCH_TILES = 16


@dataclass(frozen=True)
class _Subband:
    """Where one band lies in a tile's spectrum."""

    band: Band
    period: float
    """A tile's length in the band's samples."""
    lowest_hz: float
    """The frequency of the first bin, from the band's centre."""
    bins: slice
    mirror_bins: slice
    direct: NDArray[np.complex64]
    image: NDArray[np.complex64] | None


def _subbands(
    bands: tuple[Band, ...], iq: DualIq, density: float
) -> tuple[int, tuple[_Subband, ...]]:
    """The number of bins to draw for each tile, and each band's share of them."""
    spacing_hz = min(band.rate_hz for band in bands) / TILE_SAMPLES
    spans = []
    for band in bands:
        count = math.floor(band.rate_hz / spacing_hz)
        spans.append((round(band.centre_hz / spacing_hz) - count // 2, count))
    mirrors = [(1 - first - count, count) for first, count in spans]
    total, places = _packed(spans if iq == IDEAL_IQ else spans + mirrors)

    subbands = []
    for band, span, mirror in zip(bands, spans, mirrors, strict=True):
        frequency_hz = (np.arange(span[1]) + span[0]) * spacing_hz
        gain = converter_gain((frequency_hz - band.centre_hz).astype(np.float32), band.rate_hz)
        gain *= math.sqrt(density / 2 * spacing_hz)
        direct, image = gain.astype(np.complex64), None
        if iq != IDEAL_IQ:
            response, turn = q_responses(iq, frequency_hz.astype(np.float32)), quadrature_turns(iq)
            image = (gain * (1 - response * turn) / 2).astype(np.complex64)
            direct = (gain * (1 + response / turn) / 2).astype(np.complex64)
        lowest_hz, period = frequency_hz[0] - band.centre_hz, band.rate_hz / spacing_hz
        bins = places[span]
        subbands.append(
            _Subband(band, period, lowest_hz, bins, places.get(mirror, bins), direct, image)
        )
    return total, tuple(subbands)


_kept_subbands = lru_cache(maxsize=512)(_subbands)


def _packed(spans: list[tuple[int, int]]) -> tuple[int, dict[tuple[int, int], slice]]:
    """Lay spans of (first bin, count) in one array, with their overlaps but without the gaps."""
    places = {}
    shift = end = min(spans)[0]
    for first, count in sorted(spans):
        shift += max(first - end, 0)
        places[first, count] = slice(first - shift, first - shift + count)
        end = max(end, first + count)
    return end - shift, places


def fill_with_noise(
    captures: dict[Band, Samples],
    draws: Gaussians,
    density_mw_per_hz: float,
    iq: DualIq,
    start_ps: int,
) -> None:
    """Overwrite each band's samples with noise. The first is at `start_ps` on the node's clock."""
    is_small = len(captures) <= 2 and len({band.rate_hz for band in captures}) == 1
    total, subbands = (_kept_subbands if is_small else _subbands)(
        tuple(captures), iq, density_mw_per_hz
    )
    tiles = max(math.ceil(captures[subband.band].shape[1] / subband.period) for subband in subbands)
    batch = max(1, BATCH_TILES * TILE_SAMPLES // total)
    for first in range(0, tiles, batch):
        count = min(batch, tiles - first)
        field = draws.circular(count * 2 * total).reshape(count, 2, total)
        for subband in subbands:
            bins = field[..., subband.bins] * subband.direct
            if subband.image is not None:
                image = field[..., subband.mirror_bins][..., ::-1].conj()
                image *= subband.image
                bins += image
            _lay_tiles(captures[subband.band], bins, subband, first, start_ps)


def _lay_tiles(
    samples: Samples, bins: NDArray[np.complex64], subband: _Subband, first_tile: int, start_ps: int
) -> None:
    """Turn spectra of shape (tiles, 2, bins) into samples, from `first_tile` on."""
    band, period, step = subband.band, subband.period, subband.lowest_hz / subband.band.rate_hz
    if band.centre_hz:
        turns_per_tile = period * band.centre_hz / band.rate_hz
        turns = carrier_turns(band.centre_hz, start_ps) + first_tile * turns_per_tile
        bins *= phasor(ramp_rad(-turns, -turns_per_tile, len(bins)))[:, np.newaxis, np.newaxis]
    if period.is_integer():
        size = int(period)
        waves = synthesise(bins, size, 0, size)
        into = samples[:, first_tile * size :][:, : len(bins) * size]
        shift = _kept_tone(step, 1.0, size)
        whole, rest = divmod(into.shape[1], size)
        tiles = into[:, : whole * size].reshape(2, whole, size)
        np.multiply(waves[:whole].swapaxes(0, 1), shift, out=tiles)
        if rest:
            into[:, -rest:] = waves[whole, :, :rest] * shift[:rest]
        return
    for tile, spectrum in enumerate(bins, first_tile):
        start = tile * period
        into = samples[:, math.ceil(start) : math.ceil((tile + 1) * period)]
        if count := into.shape[1]:
            late = math.ceil(start) - start
            shift = phasor(ramp_rad(step * late, step, count))
            into[:] = synthesise(spectrum, period, late, count) * shift


_kept_tone = lru_cache(maxsize=32)(tone)
