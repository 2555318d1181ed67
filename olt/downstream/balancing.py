"""The closed loop that shares the power among the codes, from the EVM that the ONUs report."""

import math

import numpy as np

from mac.messages import CodeWeights, EvmReport
from olt.context import OltContext
from olt.onus.context import OnuContext
from phy.cdm import LEAF_CODES, CodeFamily, equal_weights, rebalanced

ROUND_SYMBOLS = 16_384
"""A round lasts until every ONU has measured this many, which gives its EVM to 0.4 % of itself."""

LONGEST_ROUND_PAYLOADS = 32
"""A round also ends after this many payloads, in case they are short or an ONU stays silent."""

DEADBAND_DEVIATIONS = 3.0
"""The weights stay as they are unless one should move by this many standard errors."""


class PowerBalancer:
    """Liu's power optimisation: in each round, the codes with the worse EVM get more power."""

    def __init__(self, context: OltContext, family: CodeFamily, is_enabled: bool) -> None:
        self._context, self._family, self._is_enabled = context, family, is_enabled
        self._announcement = CodeWeights.of(0, family, equal_weights())
        self._payloads = 0

    def weights_for(self, onus: list[OnuContext]) -> CodeWeights:
        """Return the weights of the next payload, which goes to these holders of codes."""
        reports = {
            onu.settings.confirmed_code: onu.evm_report
            for onu in onus
            if onu.evm_report and onu.evm_report.round == self._announcement.round
        }
        finished = sum(report.symbols >= ROUND_SYMBOLS for report in reports.values())
        if finished == len(onus) or self._payloads >= LONGEST_ROUND_PAYLOADS:
            self._begin_round(reports)
            for onu in onus:
                onu.evm_report = None
        self._payloads += 1
        return self._announcement

    def _begin_round(self, reports: dict[int | None, EvmReport]) -> None:
        """Rebalance. A code of which nothing was reported, while others were, gets equal power."""
        number, weights = self._announcement.round, self._announcement.weights
        if self._is_enabled and reports:
            columns = [index for index, code in enumerate(LEAF_CODES) if code in reports]
            ordered = [reports[LEAF_CODES[index]] for index in columns]
            evm_pct = np.transpose([(report.x_evm_pct, report.y_evm_pct) for report in ordered])
            wanted = equal_weights()
            wanted[:, columns] = rebalanced(weights[:, columns], evm_pct)
            standard_error = 0.5 / math.sqrt(max(min(report.symbols for report in ordered), 1))
            if np.abs(np.log(wanted / weights)).max() > DEADBAND_DEVIATIONS * standard_error:
                weights = wanted
                self._context.dispatcher.log(
                    "power_balanced",
                    round=number,
                    evm_spread_pct=float(np.ptp(evm_pct)),
                    weights=weights.tolist(),
                )
        self._announcement = CodeWeights.of((number + 1) % 256, self._family, weights)
        self._payloads = 0
