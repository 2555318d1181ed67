"""Each kind of waveform. A function's keywords are that kind's options, with their defaults."""

import inspect
import itertools
from collections.abc import Callable, Mapping, Sequence
from typing import Any

import numpy as np

from phy import cdm, ofdma, registration
from phy.block import Block, Samples
from phy.cdm.multiplex import known_symbols
from phy.dsp import tone
from phy.iq import Tfit
from phy.modem import BurstModem, Modulation
from phy.modem.pulse import ROLL_OFF
from phy.ofdma.grid import GROUP_BANDWIDTH_HZ, RANGING_BANDWIDTH_HZ, SPACING_HZ
from phy.registration.waveform import CHIP_RATE_HZ
from phy.units import NS
from ponemu.errors import InputError
from ponemu.lab.waveforms.waveform import MAX_SAMPLES, Waveform
from ponemu.scenario.names import suggestion

_SIX_SUBCARRIERS_GHZ = (-29.25, -17.75, -6.25, 6.25, 17.75, 29.25)


def _registration(code: int = 0, offset_mhz: float = 0.0) -> Waveform:
    """Xu's Zadoff-Chu × Gold registration signal."""

    def render(rate_hz: float) -> Samples:
        samples = registration.registration_waveform(code, rate_hz)
        return samples * tone(offset_mhz * 1e6, rate_hz, samples.shape[1])

    return Waveform(
        f"Registration code {code}; its first chip is centred {registration.LEAD_PS / NS:g} ns in",
        registration.DURATION_PS,
        registration.RATE_HZ,
        [offset_mhz * 1e6],
        (1 + ROLL_OFF) * CHIP_RATE_HZ,
        render,
    )


def _data(
    baud_gbd: float = 10.0,
    subcarrier_ghz: Sequence[float] = _SIX_SUBCARRIERS_GHZ,
    modulation: str = "qpsk",
    symbols: int = 4096,
    seed: int = 0,
) -> Waveform:
    """A data burst on each subcarrier, with preamble and pilots."""
    modem, scheme = BurstModem(baud_gbd * 1e9), Modulation(modulation)
    for lower, upper in itertools.pairwise(sorted(subcarrier_ghz)):
        if upper - lower < baud_gbd:
            raise ValueError(
                f"subcarriers at {lower:g} and {upper:g} GHz overlap at {baud_gbd:g} GBd"
            )
    if symbols * len(subcarrier_ghz) > MAX_SAMPLES:
        raise ValueError(f"its subcarriers hold more than {MAX_SAMPLES} symbols in all")
    blocks = [
        Block(
            0, modem.rate_hz, ghz * 1e9, modem.modulate(_pattern(seed, n, symbols, scheme), scheme)
        )
        for n, ghz in enumerate(subcarrier_ghz)
    ]
    description = f"{len(blocks)} × {baud_gbd:g} GBd of {modulation} data"
    return Waveform.of_blocks(description, blocks, (1 + ROLL_OFF) * modem.baud_hz)


def _tfit(
    baud_gbd: float = 8.0, subcarrier_ghz: Sequence[float] = (4.4,), blocks: int = 3
) -> Waveform:
    """Zhou's interleaved tones, on a subcarrier and its mirror."""
    return _tones(baud_gbd, subcarrier_ghz, blocks, comb=False)


def _comb(
    baud_gbd: float = 8.0, subcarrier_ghz: Sequence[float] = (4.4,), blocks: int = 3
) -> Waveform:
    """Zhou's interleaved tones with 16 lines on each subcarrier, which show ripple."""
    return _tones(baud_gbd, subcarrier_ghz, blocks, comb=True)


def _tones(baud_gbd: float, subcarrier_ghz: Sequence[float], blocks: int, comb: bool) -> Waveform:
    if len(subcarrier_ghz) != 1:
        raise ValueError("it takes one --subcarrier-ghz, and adds the mirror by itself")
    tfit = Tfit(baud_gbd * 1e9, subcarrier_ghz[0] * 1e9, blocks, comb)
    return Waveform(
        f"TFIT{' comb' * comb} of {4 * blocks} slots, "
        f"{baud_gbd:g} GBd at ±{abs(subcarrier_ghz[0]):g} GHz",
        tfit.duration_ps,
        tfit.rate_hz,
        sorted({tfit.subcarrier_hz, -tfit.subcarrier_hz}),
        tfit.baud_hz,
        tfit.render,
    )


def _ofdma_preamble(code: int = 0) -> Waveform:
    """Razmtouz's interpolated Zadoff-Chu ranging preamble."""
    samples = ofdma.preamble_waveform(code)
    block = Block(0, ofdma.PREAMBLE_RATE_HZ, ofdma.RANGING_CENTRE_HZ, samples)
    width_hz = (1 + ROLL_OFF) * RANGING_BANDWIDTH_HZ
    return Waveform.of_blocks(f"OFDMA ranging preamble of code {code}", [block], width_hz)


def _ofdma_data(
    group: Sequence[int] = (0, 1, 2, 3), symbols: int = 8112, seed: int = 0
) -> Waveform:
    """A QPSK OFDM burst on each group of 50 tones."""
    groups = sorted(set(group))
    if not set(groups) <= set(range(len(ofdma.GROUP_CENTRES_HZ))):
        raise ValueError(f"--group is 0 to {len(ofdma.GROUP_CENTRES_HZ) - 1}")
    blocks = [
        Block(
            0,
            ofdma.RATE_HZ,
            ofdma.GROUP_CENTRES_HZ[n],
            ofdma.burst_waveform(_pattern(seed, n, symbols), n),
        )
        for n in groups
    ]
    # A group's tones run from −25 to 24, so the lowest one's lobe ends a tone beyond its half.
    width_hz = GROUP_BANDWIDTH_HZ + 2 * SPACING_HZ
    return Waveform.of_blocks(
        f"OFDM data on groups {', '.join(map(str, groups))}", blocks, width_hz
    )


def _cdm(
    baud_gbd: float = cdm.CHIP_RATE_HZ / 1e9,
    family: str = "gold",
    modulation: str = "16qam",
    symbols: int = 4096,
    seed: int = 0,
) -> Waveform:
    """Liu's code-division signal: training, then pilots on one code and data on seven."""
    modem, scheme = cdm.CdmModem(baud_gbd * 1e9), Modulation(modulation)
    data = np.stack([_pattern(seed, code, symbols, scheme) for code in cdm.LEAF_CODES], axis=1)
    samples = modem.modulate(data, cdm.Multiplex(scheme, cdm.CodeFamily(family)))
    return Waveform.of_blocks(
        f"{modulation} on {family} codes at {baud_gbd:g} Gchip/s",
        [Block(0, modem.rate_hz, 0.0, samples)],
        (1 + ROLL_OFF) * modem.chip_rate_hz,
    )


def _pattern(seed: int, index: int, count: int, scheme: Modulation = Modulation.QPSK) -> Samples:
    return known_symbols(f"data {seed} {index}", count, scheme)


KINDS: Mapping[str, Callable[..., Waveform]] = {
    "registration": _registration,
    "data": _data,
    "tfit": _tfit,
    "comb": _comb,
    "ofdma-preamble": _ofdma_preamble,
    "ofdma-data": _ofdma_data,
    "cdm": _cdm,
}


def resolve_options(kind: str, given: Mapping[str, Any]) -> dict[str, Any]:
    """Merge the given options into the kind's defaults, and refuse an option of another kind."""
    if kind not in KINDS:
        raise InputError(f"there is no waveform {kind!r}{suggestion(kind, KINDS)}")
    defaults = {name: p.default for name, p in inspect.signature(KINDS[kind]).parameters.items()}
    for name, value in given.items():
        if name not in defaults:
            known = ", ".join(map(_flag, defaults))
            raise InputError(f"{kind} has no {_flag(name)}; its own options are {known}")
        if not isinstance(value, str) and not np.all(np.abs(value) < 1e19):
            raise InputError(f"{_flag(name)} is not a usable number")
    return defaults | dict(given)


def _flag(name: str) -> str:
    return "--" + name.replace("_", "-")
