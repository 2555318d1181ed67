"""A repeat-accumulate LDPC code of any length and rate, and its decoder."""

from collections.abc import Iterator

import numpy as np
from numpy.typing import NDArray

from phy.modem.sequences import permutation

DEGREE = 4
"""The checks that a data bit takes part in."""

MAX_ITERATIONS = 40
FLIPPING_ROUNDS = 3
KEPT_BITS = 2**16
"""The total length of the cached codes, at 16 bytes a bit. Most headers bring a new length."""

_ALMOST_ONE = np.float32(1 - 1e-6)
_ALMOST_ZERO = np.float32(1e-6)


class RepeatAccumulateCode:
    """A systematic repeat-accumulate code, by default with as many parity bits as data bits.

    Four shuffled copies of the data, end to end, are added up modulo 2, and the parity bits are
    evenly spaced running sums. So check i ties a run of data bits (four at rate 1/2) to the parity
    bits i and i − 1, and each data bit has one check in each quarter of the code.
    """

    def __init__(self, bit_count: int, parity_count: int | None = None) -> None:
        copies = [permutation(f"ldpc {bit_count} {copy}", bit_count) for copy in range(DEGREE)]
        by_check = np.concatenate(copies).reshape(parity_count or bit_count, -1)
        self._bit_count, self._members = bit_count, by_check.T.astype(np.int32, order="C")

    def parity(self, bits: NDArray[np.uint8]) -> NDArray[np.uint8]:
        """Return the parity bits p[i] = p[i − 1] ⊕ (check i's data bits), with p[−1] = 0."""
        return np.bitwise_xor.accumulate(np.bitwise_xor.reduce(bits.take(self._members)))

    def guesses(self, llrs: NDArray[np.float32]) -> Iterator[NDArray[np.bool_]]:
        """Yield ever better guesses at the data bits, from the LLRs of data and then parity."""
        yield from self._by_flipping(llrs < 0)
        yield from self._by_sum_product(llrs)

    def _by_flipping(self, bits: NDArray[np.bool_]) -> Iterator[NDArray[np.bool_]]:
        """Flip each bit that most of its checks object to. That mends scattered errors cheaply."""
        data, parity = bits[: self._bit_count], bits[self._bit_count :]
        failed = np.diff(parity, prepend=False)
        for members in self._members:
            failed ^= data.take(members)
        for _ in range(FLIPPING_ROUNDS):
            objections = np.bincount(self._members[:, failed].ravel(), minlength=data.size)
            flips = objections > DEGREE // 2
            if not flips.any():
                return
            data = data ^ flips
            yield data
            for members in self._members:
                failed ^= flips.take(members)

    def _by_sum_product(self, llrs: NDArray[np.float32]) -> Iterator[NDArray[np.bool_]]:
        count = self._bit_count
        previous = np.arange(count, llrs.size)
        inputs = np.vstack([self._members, previous, previous + 1])
        # Halved LLRs save the tanh rule its factors. The sums start from a known 0.
        channel = np.concatenate([llrs[:count], [np.inf], llrs[count:]], dtype=np.float32) / 2
        beliefs = channel
        from_checks = np.zeros(inputs.shape, np.float32)
        for _ in range(MAX_ITERATIONS):
            signs = np.tanh(beliefs.take(inputs) - from_checks)
            signs[np.abs(signs) < _ALMOST_ZERO] = _ALMOST_ZERO
            from_checks = np.arctanh(signs.prod(axis=0) * _ALMOST_ONE / signs)
            beliefs = channel + np.bincount(inputs.ravel(), from_checks.ravel()).astype(np.float32)
            yield beliefs[:count] < 0


_kept_codes: dict[int, RepeatAccumulateCode] = {}


def code_of(bit_count: int) -> RepeatAccumulateCode:
    """Return the code for this many data bits, from a cache of those last used."""
    code = _kept_codes.pop(bit_count, None) or RepeatAccumulateCode(bit_count)
    older = list(_kept_codes)
    while older and sum(older) + bit_count > KEPT_BITS:
        _kept_codes.pop(older.pop(0), None)
    _kept_codes[bit_count] = code
    return code
