"""A rate-1/2 repeat-accumulate LDPC code of any length, and its sum-product decoder."""

from collections.abc import Iterator
from functools import cached_property, lru_cache

import numpy as np
from numpy.typing import NDArray

from phy.modem.sequences import permutation

DEGREE = 4
"""The checks that a data bit takes part in, and the data bits in a check."""

MAX_ITERATIONS = 40
_ALMOST_ONE = np.float32(1 - 1e-6)
_ALMOST_ZERO = np.float32(1e-6)


class RepeatAccumulateCode:
    """Four shuffled copies of the data, end to end, are added up modulo 2.

    Every fourth running sum is a parity bit. So check i ties four data bits to the parity bits
    i and i − 1, and each data bit has one check in each quarter of the code.
    """

    def __init__(self, bit_count: int) -> None:
        copies = [permutation(f"ldpc {bit_count} {copy}", bit_count) for copy in range(DEGREE)]
        self._members = np.ascontiguousarray(np.concatenate(copies).reshape(-1, DEGREE).T)

    def parity(self, bits: NDArray[np.uint8]) -> NDArray[np.uint8]:
        return np.bitwise_xor.accumulate(np.bitwise_xor.reduce(bits.take(self._members)))

    def guesses(self, llrs: NDArray[np.float32]) -> Iterator[NDArray[np.bool_]]:
        """The data bits after each iteration, from the LLRs of the data and then the parity."""
        count = self._members.shape[1]
        # Halved LLRs save the tanh rule its factors. The sums start from a known 0.
        channel = np.concatenate([llrs[:count], [np.inf], llrs[count:]], dtype=np.float32) / 2
        beliefs = channel
        from_checks = np.zeros((DEGREE + 2, count), np.float32)
        for _ in range(MAX_ITERATIONS):
            signs = np.tanh(beliefs.take(self._check_inputs) - from_checks)
            signs[np.abs(signs) < _ALMOST_ZERO] = _ALMOST_ZERO
            from_checks = np.arctanh(signs.prod(axis=0) * _ALMOST_ONE / signs)
            beliefs = channel.copy()
            beliefs[:count] += from_checks.take(self._data_edges).sum(axis=0)
            beliefs[count:-1] += from_checks[DEGREE]
            beliefs[count + 1 :] += from_checks[DEGREE + 1]
            yield beliefs[:count] < 0

    @cached_property
    def _check_inputs(self) -> NDArray[np.intp]:
        count = self._members.shape[1]
        previous = np.arange(count, 2 * count)
        return np.vstack([self._members, previous, previous + 1])

    @cached_property
    def _data_edges(self) -> NDArray[np.intp]:
        """Where each data bit stands in the checks' inputs."""
        count = self._members.shape[1]
        check = np.arange(count)
        edges = np.empty_like(self._members)
        for place, members in enumerate(self._members):
            edges[(DEGREE * check + place) // count, members] = place * count + check
        return edges


@lru_cache(maxsize=16)
def code_of(bit_count: int) -> RepeatAccumulateCode:
    return RepeatAccumulateCode(bit_count)
