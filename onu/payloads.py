"""Measuring the downstream test payload against its known pattern."""

import math
from collections.abc import Sequence
from functools import partial
from typing import Any

import numpy as np

from mac.dispatcher import Dispatcher
from mac.header import Grant
from mac.messages import CodeWeights, EvmReport
from mac.modems.base import PayloadErrors
from mac.profiles import LineProfile
from mac.profiles.payload import ExpectedPayload
from onu.config import OnuConfig
from onu.receiver import Receiver
from phy.cdm import Multiplex
from phy.modem.modulation import MODULATIONS


class PayloadReader:
    """Receives an ONU's test payloads, logs their errors, and reports its EVM to the OLT."""

    def __init__(
        self, dispatcher: Dispatcher, profile: LineProfile, config: OnuConfig, receiver: Receiver
    ) -> None:
        self._dispatcher, self._config, self._receiver = dispatcher, config, receiver
        self._scheme = profile.payload
        self._announced: CodeWeights | None = None
        self._round_symbols = 0
        self._round_error_energies = np.zeros(2)

    def take_weights(self, announced: CodeWeights) -> None:
        """Note the codes' weights. New ones begin a new round of EVM reports."""
        if announced != self._announced:
            self._round_symbols, self._round_error_energies = 0, np.zeros(2)
        self._announced = announced

    def expect(self, grant: Grant, frame: int, start_ps: int, code: int | None) -> None:
        """Listen to a granted payload, if the ONU is tuned to its subcarrier."""
        receiver, scheme = self._receiver, self._scheme
        if (
            grant.subcarrier != receiver.subcarrier
            or not grant.size
            or grant.form not in MODULATIONS
        ):
            return
        duration_ps, announced = scheme.duration_ps(grant.size), self._announced
        modulation = MODULATIONS[grant.form]
        expected = ExpectedPayload(
            symbol_count=grant.size,
            code=code,
            multiplex=announced.multiplex(modulation) if announced else Multiplex(modulation),
            phase_recovery=self._config.phase_recovery,
            length_km=receiver.length_km,
            offset_hz=receiver.offset_hz,
        )
        if listen := receiver.listen_for(f"payload:{frame}", start_ps, duration_ps, scheme.rate_hz):
            pattern, handler = (frame, grant.alloc_id), partial(self._log, grant, code)
            receiver.modems.receive_payload(
                listen, expected, pattern, receiver.calibration, handler
            )

    def _log(self, grant: Grant, code: int | None, errors: PayloadErrors | None) -> None:
        if errors is None:
            self._dispatcher.log("payload_missed", subcarrier=grant.subcarrier)
            return
        fields = _fields(2 * grant.size, grant.form, sum(errors.bit_errors), errors.total_energy)
        if (announced := self._announced) and code is not None and code in self._scheme.codes:
            self._report(announced.round, grant.size, errors.error_energies)
            weights = announced.weights[:, self._scheme.codes.index(code)].tolist()
            for name, wrong, energy, weight in zip("xy", *errors[:2], weights, strict=True):
                fields[name] = _fields(grant.size, grant.form, wrong, energy) | {"weight": weight}
        self._dispatcher.log("payload_received", subcarrier=grant.subcarrier, **fields)

    def _report(self, round_number: int, symbols: int, error_energies: Sequence[float]) -> None:
        """Report the EVM over the whole round so far, so that a lost report costs nothing."""
        self._round_symbols = min(self._round_symbols + symbols, 2**32 - 1)
        self._round_error_energies += error_energies
        x_pct, y_pct = (
            100 * math.sqrt(e / self._round_symbols) for e in self._round_error_energies
        )
        self._receiver.reports = [EvmReport(round_number, self._round_symbols, x_pct, y_pct)]


def _fields(symbols: int, bits_per_symbol: int, wrong: int, energy: float) -> dict[str, Any]:
    bits = symbols * bits_per_symbol
    return {"bits": bits, "bit_errors": wrong, "symbols": symbols, "error_energy": energy}
