"""The OLT's record of one flow during one activation of its ONU."""

import math
from collections import deque

from mac.flow_queue import FlowQueue
from mac.flows import FlowConfig
from mac.timing import FRAME_PS
from mac.xgem import Reassembler
from olt.policy import Demand
from phy.modem.fec import BLOCK_BYTES
from phy.units import US

CATCH_UP_FRAMES = 4
"""A rate's unserved bytes are carried over for this many frames, which covers a quiet window."""
SMALL_DEBT_BYTES = 64
"""This much is always carried over, so that even a tiny rate adds up to a grant."""
LONGEST_TURN_FRAMES = 32
LEAST_WEIGHT = 1e-3


class Allowance:
    """The bytes that a rate allows. What was wanted and not granted is owed in later frames."""

    def __init__(self, frame_bytes: float) -> None:
        self.frame_bytes = frame_bytes
        self._owed_bytes = 0.0
        self._frame_number: int | None = None

    def at(self, frame_number: int) -> float:
        """Return the bytes allowed in this frame. They add up while a flow waits for its turn."""
        frames = 1 if self._frame_number is None else frame_number - self._frame_number
        return self._owed_bytes + min(frames, LONGEST_TURN_FRAMES) * self.frame_bytes

    def settle(self, frame_number: int, wanted_bytes: float, granted_bytes: float) -> None:
        """Close a frame in which the flow had its turn."""
        short_bytes = min(self.at(frame_number), wanted_bytes) - granted_bytes
        most_bytes = CATCH_UP_FRAMES * self.frame_bytes + SMALL_DEBT_BYTES
        self._owed_bytes, self._frame_number = min(max(short_bytes, 0.0), most_bytes), frame_number


class Flow:
    """A T-CONT: an Alloc-ID with its rates and its backlog. A downstream one has a `queue`."""

    def __init__(self, config: FlowConfig, alloc_id: int, queue: FlowQueue | None) -> None:
        self.alloc_id, self.queue = alloc_id, queue
        self.reassembler = Reassembler(config.port, BLOCK_BYTES)
        self.cost = 2 / config.bits_per_symbol
        self.set_contract(config)
        self.turn_frame = self.fixed_frame = self.busy_frame = -1
        """The last frames in which it had its turn, had a fixed grant, and had anything to send."""
        self.load = 0.0
        """The share of a subcarrier that it would use, smoothed over some frames."""
        self.missed_bursts = 0
        self._reported_bytes = 0
        self._unanswered: deque[tuple[int, int]] = deque()

    def set_contract(self, config: FlowConfig) -> None:
        """Take the flow's rates, and forget what it was owed."""
        self.config = config
        # Downstream the OLT sees the queue, so a fixed rate need not be granted blindly.
        fixed_mbps = 0.0 if self.queue else config.fixed_mbps
        most_mbps = math.inf if config.max_mbps is None else config.max_mbps
        self.fixed = Allowance(self._frame_bytes(fixed_mbps))
        self._guaranteed_bytes = self._frame_bytes(config.fixed_mbps + config.assured_mbps)
        self.assured = Allowance(self._guaranteed_bytes - self.fixed.frame_bytes)
        self.most = Allowance(self._frame_bytes(most_mbps - fixed_mbps))
        if config.surplus == "none":
            self.most = Allowance(self.assured.frame_bytes)

    @property
    def backlog_bytes(self) -> int:
        """What waits to be granted, as far as the OLT knows."""
        return self.queue.backlog_bytes if self.queue else self._reported_bytes

    def demand(self, frame_number: int, subcarrier_bytes: float) -> Demand:
        """Return what a policy is told. A flow without a maximum could fill its subcarrier.

        With the fixed, assured and maximum rates F, A and M, a non-assured flow's weight is F + A,
        and a best-effort flow's is M − F − A.
        """
        config, weight = self.config, self._guaranteed_bytes
        if config.surplus == "best_effort":
            most_bytes = self.fixed.frame_bytes + self.most.frame_bytes
            weight = (
                subcarrier_bytes / self.cost if most_bytes == math.inf else most_bytes
            ) - weight
        return Demand(
            self.alloc_id,
            config.serial,
            config.port,
            self.backlog_bytes,
            self.assured.at(frame_number),
            self.most.at(frame_number),
            config.surplus,
            max(weight, LEAST_WEIGHT),
            self.cost,
        )

    def end_turn(self, frame_number: int, wanted_bytes: float, granted_bytes: float) -> None:
        """Note what the flow wanted and got in its turn."""
        self.turn_frame = frame_number
        if wanted_bytes:
            self.busy_frame = frame_number
        for allowance in self.assured, self.most:
            allowance.settle(frame_number, wanted_bytes, granted_bytes)

    def note_grant(self, number: int, byte_count: int) -> None:
        """Deduct an upstream grant from the backlog, until a report takes account of it."""
        self._reported_bytes = max(self._reported_bytes - byte_count, 0)
        self._unanswered.append((number, byte_count))

    def note_report(self, number: int, backlog_bytes: int | None) -> None:
        """Take a grant's report, if it came. It counts what that grant and later ones carry."""
        while self._unanswered and self._unanswered[0][0] < number:
            self._unanswered.popleft()
        if backlog_bytes is not None:
            granted_bytes = sum(byte_count for _, byte_count in self._unanswered)
            self._reported_bytes = max(backlog_bytes - granted_bytes, 0)

    def _frame_bytes(self, rate_mbps: float) -> float:
        return rate_mbps * FRAME_PS / US / 8 * self.config.framing
