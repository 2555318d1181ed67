"""Liu's Fig. 7, 9 and 12 and Table I: each channel's EVM, before and after balancing."""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass

import numpy as np

from phy import cdm
from phy.cdm import LEAF_CODES, CodeFamily, Multiplex, PhaseRecovery, Weights
from ponemu.experiments.studies import Estimate, Quantity, Results, Row, Study, mean
from ponemu.experiments.studies.cdm.bench import CdmLink, ChannelErrors, send_payload, worst_ber

ROUNDS = 2

SPREAD = Quantity("EVM spread (points)", "Rounds of balancing")
WORST = Quantity("Worst EVM (%)", "Rounds of balancing")
BER = Quantity("Worst channel's BER", "Rounds of balancing", log=True)
UNBALANCED = Quantity("EVM at equal power (%)", "Channel")
BALANCED = Quantity("EVM after two rounds (%)", "Channel")
WEIGHT = Quantity("Gold's weight, of the largest", "Channel")

PAPER_SPREADS = {
    (35.0, CodeFamily.WALSH, 0): 5.7,
    (35.0, CodeFamily.GOLD, 0): 2.5,
    (20.0, CodeFamily.WALSH, 0): 4.0,
    (20.0, CodeFamily.GOLD, 0): 2.3,
}
PAPER_WORST = {
    (CodeFamily.WALSH, 0): 17.2,
    (CodeFamily.GOLD, 0): 15.4,
    (CodeFamily.GOLD, ROUNDS): 14.8,
}
PAPER_BER = {(CodeFamily.GOLD, ROUNDS): 1.77e-3}
PAPER_WEIGHTS = (
    (0.82, 0.91, 0.90, 0.88, 0.82, 0.83, 0.91, 0.87),
    (0.87, 1.00, 0.90, 0.98, 0.84, 0.85, 0.94, 0.87),
)


@dataclass(frozen=True)
class BalancePoint:
    """One chip rate and code family to balance."""

    gchips: float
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
    """List both code families at each chip rate."""
    symbols, batches = (4096, 1) if quick else (16384, 6)
    rates = (35.0,) if quick else (35.0, 20.0)
    return [
        BalancePoint(gchips, family, symbols) for gchips in rates for family in CodeFamily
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
    link = (
        CdmLink(chip_rate_hz=35e9)
        if point.gchips == 35
        else CdmLink(chip_rate_hz=20e9, snr_db=17.5)
    )
    methods: tuple[PhaseRecovery, ...] = ("pilot", "iterative")
    return {method: balance(link, point.family, point.symbols, method, rng) for method in methods}


def tabulate(results: Results[BalancePoint, Loops]) -> Iterator[Row]:
    """Yield each round's EVM spread, and at 35 Gchip/s the figures of the channels."""
    for point, batches in results.items():
        case = f"{point.family.title()}, {point.gchips:g} Gchip/s"
        for number in range(1 + ROUNDS):
            pilot, ours = (_rounds(batches, method, number) for method in ("pilot", "iterative"))
            paper = PAPER_SPREADS.get((point.gchips, point.family, number))
            spreads = [mean([np.ptp(r.score.evm_pct) for r in rounds]) for rounds in (pilot, ours)]
            yield _row(SPREAD, number, case, paper, spreads)
            if point.gchips == 35:
                yield from _channel_rows(point.family, number, pilot, ours)


def _rounds(batches: Sequence[Loops], method: str, number: int) -> list[BalancingRound]:
    return [batch[method][number] for batch in batches]


def _channel_rows(family: CodeFamily, number: int, *loops: list[BalancingRound]) -> Iterator[Row]:
    case = family.title()
    worst = [mean([one.score.evm_pct.max() for one in rounds]) for rounds in loops]
    yield _row(WORST, number, case, PAPER_WORST.get((family, number)), worst)
    bers = [worst_ber([one.score for one in rounds]) for rounds in loops]
    yield _row(BER, number, case, PAPER_BER.get((family, number)), bers)
    quantity = {0: UNBALANCED, ROUNDS: BALANCED}.get(number)
    if quantity is None:
        return
    for polarisation, index in np.ndindex(2, len(LEAF_CODES)):
        code, at = LEAF_CODES[index], (polarisation, index)
        channel = 8 * polarisation + code + 1
        evms = [mean([one.score.evm_pct[at] for one in rounds]) for rounds in loops]
        yield _row(quantity, channel, case, None, evms)
        if family is CodeFamily.GOLD and number == ROUNDS:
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
        "16QAM at 35 Gchip/s and −17 dBm over 10 km, with Gaussian limits of 20 and 22 GHz, a "
        "4 MHz laser and 1 m of mismatch; at 20 Gchip/s Es/N0 is 17.5 dB. The paper's method "
        "recovers the phase from the pilots, ours iteratively. Both balance by w ← w·EVM, for "
        "the paper gives no rule. Spread is the largest EVM less the smallest over the 14 data "
        "channels, measured on a fresh payload. Channels are numbered as in the paper: 1 to 8 on "
        "X and 9 to 16 on Y; here 1 and 9 carry the pilots. The paper does not list its codes, so "
        "only the range of its weights compares. Trials are loops, or bits for a BER."
    ),
    plan=plan,
    measure=measure,
    tabulate=tabulate,
)
