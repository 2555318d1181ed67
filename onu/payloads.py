"""Measuring the downstream test payload against its known pattern."""

import math
from functools import partial
from typing import Any

import numpy as np
from numpy.typing import NDArray

from mac.dispatcher import Dispatcher
from mac.header import Grant
from mac.messages import CodeWeights, EvmReport
from mac.pattern import payload_bits
from mac.profiles import LineProfile
from mac.profiles.payload import ExpectedPayload
from onu.config import OnuConfig
from onu.receiver import Receiver
from phy.block import Block
from phy.cdm import Multiplex
from phy.dsp import Reals, power
from phy.modem import Modulation

MODULATIONS = {modulation.bits_per_symbol: modulation for modulation in Modulation}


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
        if grant.subcarrier == receiver.subcarrier and grant.size and grant.form in MODULATIONS:
            duration_ps = scheme.duration_ps(grant.size)
            handler = partial(self._measure, grant, frame, code)
            receiver.listen(f"payload:{frame}", start_ps, duration_ps, scheme.rate_hz, handler)

    def _measure(
        self, grant: Grant, frame: int, code: int | None, bands: tuple[Block, ...]
    ) -> None:
        receiver, announced, modulation = self._receiver, self._announced, MODULATIONS[grant.form]
        expected = ExpectedPayload(
            symbol_count=grant.size,
            code=code,
            multiplex=announced.multiplex(modulation) if announced else Multiplex(modulation),
            phase_recovery=self._config.phase_recovery,
            length_km=receiver.length_km,
            offset_hz=receiver.offset_hz,
        )
        symbols = self._scheme.demodulate(receiver.compensated(bands[0]), expected)
        if symbols is None:
            self._dispatcher.log("payload_missed", subcarrier=grant.subcarrier)
            return
        bits = payload_bits(frame, grant.alloc_id, 2 * grant.size * grant.form)
        wrong = (modulation.decide(symbols) != bits).reshape(grant.size, 2, grant.form)
        error_energies = power(symbols - modulation.map(bits)).sum(axis=1)
        fields = _errors(wrong, symbols.size, error_energies.sum())
        if announced and code is not None and code in self._scheme.codes:
            self._report(announced.round, grant.size, error_energies)
            weights = announced.weights[:, self._scheme.codes.index(code)]
            for side, name in enumerate("xy"):
                errors = _errors(wrong[:, side], grant.size, error_energies[side])
                fields[name] = errors | {"weight": float(weights[side])}
        self._dispatcher.log("payload_received", subcarrier=grant.subcarrier, **fields)

    def _report(self, round_number: int, symbols: int, error_energies: Reals) -> None:
        """Report the EVM over the whole round so far, so that a lost report costs nothing."""
        self._round_symbols = min(self._round_symbols + symbols, 2**32 - 1)
        self._round_error_energies += error_energies
        x_pct, y_pct = (
            100 * math.sqrt(e / self._round_symbols) for e in self._round_error_energies
        )
        self._receiver.reports = [EvmReport(round_number, self._round_symbols, x_pct, y_pct)]


def _errors(wrong: NDArray[np.bool_], symbols: int, error_energy: float) -> dict[str, Any]:
    return {
        "bits": wrong.size,
        "bit_errors": int(np.count_nonzero(wrong)),
        "symbols": symbols,
        "error_energy": float(error_energy),
    }
