"""Sharing the time of a crowded subcarrier among the ONUs that want it."""

from collections.abc import Sequence
from dataclasses import dataclass


@dataclass(eq=False)
class Claim:
    """What one ONU wants of a frame, what that costs in time, and what it is allotted."""

    packets: int
    most_bursts: int
    burst_ps: int
    """The time of an empty burst, with its guard."""
    packet_ps: int
    credit_ps: int = 0
    """What earlier frames owe it of its share."""
    needs_burst: bool = False
    """Whether it should get a burst even if no packet fits, to keep it alive and measured."""
    allotted: int | None = None
    """The packets that it may send. None means no burst at all."""
    overruns: bool = False
    """Whether it may send one more, in a last burst that runs on into the next frame."""

    def bursts(self, packets: int) -> int:
        """Return over how many bursts this many packets are spread."""
        return min(max(packets, 1), self.most_bursts)

    def cost_ps(self, packets: int | None) -> int:
        """Return the time that this many packets take, with their bursts' overhead."""
        if packets is None:
            return 0
        return self.bursts(packets) * self.burst_ps + packets * self.packet_ps

    def fitting(self, time_ps: int) -> int | None:
        """Return how many of its packets fit in a time, or None if it is not worth a burst."""
        one_a_burst = min(time_ps // self.cost_ps(1), self.most_bursts)
        packets = max(one_a_burst, (time_ps - self.most_bursts * self.burst_ps) // self.packet_ps)
        if time_ps < self.burst_ps or (self.packets and not packets and not self.needs_burst):
            return None
        return min(packets, self.packets)


def fair_shares(needs: Sequence[int], capacity: int) -> list[int]:
    """Share a capacity max-min fairly: nobody gets more than its need, and the rest get alike."""
    shares = [0] * len(needs)
    for done, index in enumerate(sorted(range(len(needs)), key=needs.__getitem__)):
        shares[index] = min(needs[index], capacity // (len(needs) - done))
        capacity -= shares[index]
    return shares


def allot(claims: Sequence[Claim], room_ps: int) -> None:
    """Give each claim its fair share of the time, in whole packets, by deficit round robin.

    What rounding leaves over goes to whoever can use it, and what a claim misses is its credit in
    the next frame. So large packets get their turn, and the subcarrier is never left idle.
    """
    needs_ps = [claim.cost_ps(claim.packets) for claim in claims]
    due_ps = {
        claim: share_ps + claim.credit_ps
        for claim, share_ps in zip(claims, fair_shares(needs_ps, room_ps), strict=True)
    }
    in_turn = sorted(claims, key=lambda claim: (not claim.needs_burst, -claim.credit_ps))
    for claim in in_turn:
        least_ps = claim.burst_ps if claim.needs_burst else 0
        claim.allotted = claim.fitting(min(max(due_ps[claim], least_ps), room_ps))
        room_ps -= claim.cost_ps(claim.allotted)
    for claim in sorted(claims, key=lambda claim: claim.cost_ps(claim.allotted) - due_ps[claim]):
        room_ps += claim.cost_ps(claim.allotted)
        claim.allotted = claim.fitting(room_ps)
        room_ps -= claim.cost_ps(claim.allotted)

    for claim in claims:
        claim.credit_ps = 0
    short = [claim for claim in claims if claim.allotted != claim.packets]
    for claim in short:
        owed_ps = due_ps[claim] - claim.cost_ps(claim.allotted)
        claim.credit_ps = min(max(owed_ps, 0), claim.cost_ps(1))
    last = max(short, key=lambda claim: claim.credit_ps, default=None)
    if last is not None and last.packets and room_ps > 2 * last.burst_ps:
        last.overruns, last.credit_ps = True, 0
