"""The part of a burst that carries a flow, in either direction: XGEM frames in FEC blocks."""

import math
from typing import NamedTuple

from mac.header import Grant
from phy.described import Demodulation
from phy.modem import Modulation
from phy.modem.fec import BLOCK_BYTES, DecodedBlocks, fec_symbols
from phy.modem.modulation import MODULATIONS

MAX_FLOW_SYMBOLS = 2**18
"""The most of a flow in one burst. Its packets are delivered only when the burst has ended."""

CORNER = {Modulation.QPSK: 1.0, Modulation.QAM16: 3 / math.sqrt(5)}
"""The gain that puts the QPSK of a burst's header on the corners of its flow's constellation."""


class FlowData(NamedTuple):
    """The XGEM frames that fill a grant, and their modulation."""

    data: bytes
    modulation: Modulation


class DataFormat(NamedTuple):
    """The size and the modulation of a flow's data, as its grant gives them."""

    byte_count: int
    modulation: Modulation

    @staticmethod
    def of(grant: Grant) -> "DataFormat | None":
        """Read a flow's grant. One that is too long or has no known modulation is None."""
        if grant.form not in MODULATIONS or fec_symbols(grant.size, grant.form) > MAX_FLOW_SYMBOLS:
            return None
        return DataFormat(grant.size, MODULATIONS[grant.form])

    @property
    def symbol_count(self) -> int:
        """The symbols of its FEC blocks."""
        return fec_symbols(self.byte_count, self.modulation.bits_per_symbol)


def blocks_from(heard: Demodulation, expected: DataFormat) -> DecodedBlocks | None:
    """Return the abstract modem's blocks as the decoder would, if they have the granted size."""
    if len(heard.data) != expected.byte_count:
        return None
    lost = sum(min(BLOCK_BYTES, len(heard.data) - k * BLOCK_BYTES) for k in heard.lost_blocks)
    bits = 8 * (len(heard.data) - lost)
    symbols = bits // expected.modulation.bits_per_symbol
    errors = round(sum(heard.pattern_errors) * symbols / (2 * expected.symbol_count))
    energy = symbols * sum(heard.error_variances) / 2
    return DecodedBlocks(heard.data, heard.lost_blocks, bits, errors, symbols, energy)
