"""The closed loop that shares the power among the codes, from the EVM that the leaves report."""

import math

import numpy as np

from mac.messages import CodeWeights, EvmReport
from olt.line import Line
from olt.members.member import Member
from phy.cdm import LEAF_CODES, CodeFamily, equal_weights, rebalanced

ROUND_SYMBOLS = 16_384
"""A round lasts until every leaf has measured this many, which gives its EVM to 0.4 % of itself…"""

LONGEST_ROUND_PAYLOADS = 32
"""…unless the payloads are short, or a leaf stays silent."""

DEADBAND_DEVIATIONS = 3.0
"""The weights stay as they are unless one should move by this many standard errors."""


class Balancer:
    def __init__(self, line: Line, family: CodeFamily, is_enabled: bool) -> None:
        self._line, self._family, self._is_enabled = line, family, is_enabled
        self._announcement = CodeWeights.of(0, family, equal_weights())
        self._payloads = 0

    def weights_for(self, members: list[Member]) -> CodeWeights:
        """The weights of the next payload, which goes to these holders of codes."""
        reports = {
            member.link.confirmed_code: member.evm_report
            for member in members
            if member.evm_report and member.evm_report.round == self._announcement.round
        }
        finished = sum(report.symbols >= ROUND_SYMBOLS for report in reports.values())
        if finished == len(members) or self._payloads >= LONGEST_ROUND_PAYLOADS:
            self._begin_round(reports)
            for member in members:
                member.evm_report = None
        self._payloads += 1
        return self._announcement

    def _begin_round(self, reports: dict[int | None, EvmReport]) -> None:
        """Codes of which nothing was reported, while others were, go back to equal power."""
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
                self._line.dispatcher.log(
                    "power_balanced",
                    round=number,
                    evm_spread_pct=float(np.ptp(evm_pct)),
                    weights=weights.tolist(),
                )
        self._announcement = CodeWeights.of((number + 1) % 256, self._family, weights)
        self._payloads = 0
