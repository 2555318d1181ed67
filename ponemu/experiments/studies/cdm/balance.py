"""Liu's Fig. 7, 9 and 12 and Table I: each channel's EVM, before and after balancing."""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass

import numpy as np

from phy import cdm
from phy.cdm import LEAF_CODES, CodeFamily, Multiplex, PhaseRecovery, Weights
from ponemu.experiments.studies import Estimate, Quantity, Results, Row, Study, mean
from ponemu.experiments.studies.cdm.bench import (
    METHODS,
    CdmLink,
    ChannelErrors,
    send_payload,
    worst_ber,
)

ROUNDS = 2

SIMULATION, FIGURE_12, FULL_SYSTEM = "20 Gchip/s", "4 and −20 dBm", "2 and −17 dBm"
LINKS = {
    SIMULATION: CdmLink(chip_rate_hz=20e9, snr_db=17.5),
    FIGURE_12: CdmLink(lo_power_dbm=4.0, received_dbm=-20.0),
    FULL_SYSTEM: CdmLink(),
}
"""The link of the paper's Fig. 7, that of its Fig. 12 and Table I, and its 245 Gb/s system."""

SPREAD = Quantity("EVM spread (points)", "Rounds of balancing")
WORST = Quantity("Worst EVM (%)", "Rounds of balancing")
BER = Quantity("Worst channel's BER", "Rounds of balancing", log=True)
UNBALANCED = Quantity("EVM at equal power, 4 and −20 dBm (%)", "Channel")
BALANCED = Quantity("EVM after two rounds, 4 and −20 dBm (%)", "Channel")
WEIGHT = Quantity("Gold's weight, of the largest", "Channel")

PAPER = {
    (SPREAD, SIMULATION, CodeFamily.WALSH, 0): 4.0,
    (SPREAD, SIMULATION, CodeFamily.GOLD, 0): 2.3,
    (SPREAD, FIGURE_12, CodeFamily.WALSH, 0): 5.7,
    (SPREAD, FIGURE_12, CodeFamily.GOLD, 0): 2.5,
    (WORST, FIGURE_12, CodeFamily.WALSH, 0): 17.2,
    (WORST, FIGURE_12, CodeFamily.GOLD, 0): 15.4,
    (WORST, FIGURE_12, CodeFamily.GOLD, ROUNDS): 14.8,
    (BER, FULL_SYSTEM, CodeFamily.GOLD, ROUNDS): 1.77e-3,
}
PAPER_WEIGHTS = (
    (0.82, 0.91, 0.90, 0.88, 0.82, 0.83, 0.91, 0.87),
    (0.87, 1.00, 0.90, 0.98, 0.84, 0.85, 0.94, 0.87),
)


@dataclass(frozen=True)
class BalancePoint:
    """One of the `LINKS`, and a code family to balance on it."""

    link: str
    family: CodeFamily
    symbols: int


@dataclass(frozen=True, eq=False)
class BalancingRound:
    """The weights of one round of balancing, and the errors that they gave."""

    weights: Weights
    score: ChannelErrors


Loops = dict[str, list[BalancingRound]]
"""The rounds of balancing by phase recovery method, starting with that at equal power."""


def plan(quick: bool) -> list[BalancePoint]:
    """List both code families on each link."""
    symbols, batches = (4096, 1) if quick else (16384, 6)
    links = [FIGURE_12] if quick else list(LINKS)
    return [
        BalancePoint(link, family, symbols) for link in links for family in CodeFamily
    ] * batches


def balance(
    link: CdmLink, family: CodeFamily, symbols: int, method: PhaseRecovery, rng: np.random.Generator
) -> list[BalancingRound]:
    """Run the balancing loop.

    Each round sends a fresh payload with the weights that the round before called for.
    """
    weights, rounds = cdm.equal_weights(), []
    for _ in range(1 + ROUNDS):
        multiplex = Multiplex(family=family, weights=weights)
        rounds.append(
            BalancingRound(weights, send_payload(link, multiplex, symbols, [method], rng)[method])
        )
        weights = cdm.rebalanced(weights, rounds[-1].score.evm_pct)
    return rounds


def measure(point: BalancePoint, rng: np.random.Generator) -> Loops:
    """Balance once with the paper's phase recovery, and once with ours."""
    link = LINKS[point.link]
    return {method: balance(link, point.family, point.symbols, method, rng) for method in METHODS}


def tabulate(results: Results[BalancePoint, Loops]) -> Iterator[Row]:
    """Yield each round's spread and worst channel, and every channel on the link of Fig. 12."""
    for point, batches in results.items():
        case = f"{point.family.title()}, {point.link}"
        for number in range(1 + ROUNDS):
            loops = [[batch[method][number] for batch in batches] for method in METHODS]
            scores = [[one.score for one in rounds] for rounds in loops]
            for quantity, measured in (
                (SPREAD, [mean([np.ptp(one.evm_pct) for one in some]) for some in scores]),
                (WORST, [mean([one.evm_pct.max() for one in some]) for some in scores]),
                (BER, [worst_ber(some) for some in scores]),
            ):
                paper = PAPER.get((quantity, point.link, point.family, number))
                yield _row(quantity, number, case, paper, measured)
            if point.link == FIGURE_12 and number in (0, ROUNDS):
                yield from _channel_rows(point.family, number == ROUNDS, loops)


def _channel_rows(
    family: CodeFamily, is_balanced: bool, loops: list[list[BalancingRound]]
) -> Iterator[Row]:
    for polarisation, index in np.ndindex(2, len(LEAF_CODES)):
        code, at = LEAF_CODES[index], (polarisation, index)
        channel = 8 * polarisation + code + 1
        evms = [mean([one.score.evm_pct[at] for one in rounds]) for rounds in loops]
        yield _row(BALANCED if is_balanced else UNBALANCED, channel, family.title(), None, evms)
        if family is CodeFamily.GOLD and is_balanced:
            weights = [mean([r.weights[at] / r.weights.max() for r in rounds]) for rounds in loops]
            yield _row(WEIGHT, channel, "", PAPER_WEIGHTS[polarisation][code], weights)


def _row(
    quantity: Quantity,
    setting: int,
    case: str,
    paper: float | None,
    measured: Sequence[Estimate | None],
) -> Row:
    return Row(
        quantity, setting, case=case, paper=paper, paper_method=measured[0], ours=measured[1]
    )


STUDY = Study(
    name="cdm-balance",
    title="Balance between the codes (Liu, Fig. 7, 9 and 12, Table I)",
    method=(
        "On the bench, 16QAM at 35 Gchip/s crosses 10 km with a 4 MHz laser. The Gaussian shape of "
        "the limits of 20 and 22 GHz is assumed, and so is 1 m of mismatch. The oscillator and the "
        "signal have 4 and −20 dBm as in Fig. 12, or 2 and −17 dBm as in the full system. The "
        "receiver's noise is fitted to the paper's sensitivities at 0 to 2 dBm, and extrapolated "
        "to 4 dBm. At 20 Gchip/s an Es/N0 of 17.5 dB is assumed. The paper's method recovers the "
        "phase from the pilots, ours iteratively. Both balance by w ← w·EVM, for the paper gives "
        "no rule. Spread is the largest EVM less the smallest over the 14 data channels, measured "
        "on a fresh payload. Channels are numbered as in the paper: 1 to 8 on X and 9 to 16 on Y; "
        "here 1 and 9 carry the pilots. The paper does not list its codes, so only the range of "
        "its weights compares. Trials are loops, or bits for a BER."
    ),
    plan=plan,
    measure=measure,
    tabulate=tabulate,
)
