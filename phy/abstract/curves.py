"""The curves of the real modems, as the study `fidelity-curves` has measured them.

A table has named axes, and is interpolated linearly between its points and held beyond them. An
axis that ends in `_db` is 10·log10 of its quantity. Linewidths are those of both lasers together.
Frequencies are in baud rates, and times in periods of the baud rate.
"""

import json
import math
from collections.abc import Mapping
from functools import cache, lru_cache
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np

from phy.abstract.waveforms import BURST, SPREAD, WAVEFORMS
from phy.modem.modulation import MODULATIONS
from phy.units import amplitude_of, from_db

CURVES_FILE = Path(__file__).with_name("curves.json")

_DB_PER_NEPER = 20 / math.log(10)


class Table:
    """Columns of numbers over a grid. `values` is indexed by each axis, and then by column."""

    def __init__(self, axes: Mapping[str, Any], values: Any) -> None:
        self.axes = {name: np.array(points, float) for name, points in axes.items()}
        self._values = np.array(values, float)

    def at(self, **coordinates: float) -> list[float]:
        """Return the columns at a point. A coordinate for which there is no axis is ignored."""
        values = self._values
        for name, points in self.axes.items():
            position = float(np.interp(coordinates[name], points, np.arange(points.size)))
            below, above = values[math.floor(position)], values[math.ceil(position)]
            values = below + (above - below) * (position % 1)
        columns: list[float] = values.tolist()
        return columns


@cache
def tables() -> dict[str, Table]:
    """Return the stored tables by name, such as `burst/codewords`."""
    stored = json.loads(CURVES_FILE.read_bytes())
    return {name: Table(one["axes"], one["values"]) for name, one in stored.items()}


class Quality(NamedTuple):
    """What a modem gives at one operating point."""

    error_variance: float
    ber: float
    snr_db: float
    """The mean of its own estimate."""
    snr_scatter_db: float
    timing_rms: float
    frequency_rms: float


@lru_cache(maxsize=2**15)
def quality(
    modem: str,
    bits_per_symbol: int,
    sinr_db: float,
    linewidth_db: float,
    lag_db: float,
    symbols_db: float,
) -> Quality:
    """Return the errors and estimates of a burst that is found.

    `modem` is a waveform, with its phase recovery after a slash if it has several. `lag_db` is the
    delay of a self-homodyne oscillator. A burst longer than any measured has its frequency error
    from phase noise, which falls with the root of the length. The spread modem makes no estimates,
    so those of the burst modem stand in.
    """
    modulation = MODULATIONS[bits_per_symbol]
    waveform = BURST if modem.startswith(SPREAD) else modem
    errors = tables()[f"{modem}/{modulation.value}/errors"]
    estimates = tables()[f"{waveform}/{modulation.value}/estimates"]
    sinr_db = min(sinr_db, float(errors.axes["sinr_db"][-1]))
    place = {"sinr_db": sinr_db, "linewidth_db": linewidth_db, "symbols_db": symbols_db}
    error_db, ber_db = errors.at(**place, lag_db=lag_db)
    estimate_db, scatter_db, timing_db, frequency_db = estimates.at(**place)
    longer_db = max(symbols_db - float(estimates.axes["symbols_db"][-1]), 0.0)
    timing_db += 2 * WAVEFORMS[waveform].timing_exponent * longer_db
    return Quality(
        from_db(error_db - sinr_db),
        modulation.ber_in_noise(sinr_db - ber_db),
        sinr_db - estimate_db,
        amplitude_of(scatter_db),
        amplitude_of(timing_db),
        amplitude_of(frequency_db - longer_db),
    )


@lru_cache(maxsize=2**15)
def chance_of_loss(table_name: str, byte_count: int, sinr_db: float, linewidth_db: float) -> float:
    """Return the chance that a burst is missed, or that a codeword or FEC block in it is lost."""
    table = tables()[table_name]
    bytes_db = 10 * math.log10(max(byte_count, 1))
    middle_db, width_db = table.at(linewidth_db=linewidth_db, bytes_db=bytes_db)
    return math.erfc(margin(min(sinr_db, 100.0), middle_db, width_db) / math.sqrt(2)) / 2


def margin(sinr_db: Any, middle_db: float, width_db: float) -> Any:
    """Return the z of a chance of loss Φ(−z), where Φ is the normal distribution.

    Near the middle it is (SINR − middle)/width. Above, it grows with the signal's amplitude, as the
    distance to an error in Gaussian noise does.
    """
    above = (sinr_db - middle_db) / _DB_PER_NEPER
    return np.where(above > 0, np.expm1(above), above) * _DB_PER_NEPER / width_db


@lru_cache(maxsize=2**12)
def distortion(waveform: str, cause: str, size: float) -> float:
    """Return the error variance that an offset, dispersion, mistiming or a neighbour's adds."""
    table = tables().get(f"{waveform}/{cause}")
    return table.at(size=size)[0] ** 2 if table else 0.0


@cache
def search_range(waveform: str) -> float:
    """Return how far from its hint a modem finds a burst. One that takes no hint has no limit."""
    table = tables().get(f"{waveform}/search")
    return table.at()[0] if table else math.inf
