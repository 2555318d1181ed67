"""Liu's code-division downstream on one carrier, with the upstream of `dscm-6x10`."""

from collections.abc import Mapping
from dataclasses import replace

from mac.profiles.base import SpectrumPlan
from mac.profiles.dscm import DSCM_6X10
from mac.profiles.payload import ExpectedPayload
from phy.abstract.waveforms import SPREAD
from phy.block import Block, Samples
from phy.cdm import CHIP_RATE_HZ, LEAF_CODES, CdmModem, Multiplex, idle_symbols


class SpreadPayload:
    """The payload of all ONUs at once, each on its own code in both polarisations."""

    codes = LEAF_CODES
    waveform = SPREAD

    def __init__(self, chip_rate_hz: float) -> None:
        self._modem = CdmModem(chip_rate_hz)
        self.rate_hz = self._modem.rate_hz

    def duration_ps(self, symbol_count: int) -> int:
        """Return the length of a payload."""
        return self._modem.duration_ps(symbol_count)

    def modulate(self, shares: Mapping[int | None, Samples], multiplex: Multiplex) -> Samples:
        """Spread each ONU's symbols with its code. Unused codes carry idle symbols."""
        data = idle_symbols(next(iter(shares.values())).shape[1], multiplex.modulation)
        for index, code in enumerate(self.codes):
            if code in shares:
                data[:, index] = shares[code]
        return self._modem.modulate(data, multiplex)

    def demodulate(self, capture: Block, expected: ExpectedPayload) -> Samples | None:
        """Despread the ONU's own code, if it has one."""
        if expected.code is None or expected.code not in self.codes:
            return None
        data = self._modem.demodulate(
            capture,
            expected.symbol_count,
            expected.multiplex,
            recovery=expected.phase_recovery,
            length_km=expected.length_km,
        )
        return None if data is None else data[:, self.codes.index(expected.code)]


CDM_8 = replace(
    DSCM_6X10,
    name="cdm-8",
    wire_id=4,
    downstream=SpectrumPlan((0.0,), CHIP_RATE_HZ, has_iq_images=False),
    payload_scheme=SpreadPayload,
)
