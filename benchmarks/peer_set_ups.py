"""The set-ups of OptiCommPy's receiver that ours is compared with.

Each is the result of a search, one setting at a time, for the lowest BER on the benchmark's link
with other seeds. All end with one tap, since the peer is told the timing and the fibre's length.
"""

from dataclasses import dataclass

from phy.modem import Modulation
from phy.modem.burst.framing import PREAMBLE_SYMBOLS


@dataclass(frozen=True)
class PeerSetUp:
    """The arguments of `mimoAdaptEqualizer` and `cpr`. The equaliser runs in stages."""

    domain: str
    algorithms: tuple[str, ...]
    steps: tuple[float, ...]
    recovery: str
    passes: int = 3
    """How often the first stage runs over its symbols."""
    taps: int = 1
    window: int = 65
    test_phases: int = 32
    loop_gain: float = 0.1

    @property
    def is_aided(self) -> bool:
        """Whether it needs a preamble and pilots. It then gets as many as our bursts have."""
        return self.algorithms[0] in ("nlms", "da-rde")

    @property
    def needs_carrier_first(self) -> bool:
        """Whether its training compares phases, so that the offset must be gone by then."""
        return self.algorithms[0] == "nlms"

    def stage_lengths(self, count: int) -> list[int]:
        head = max(count // 8, 1024)
        if self.is_aided:
            return [PREAMBLE_SYMBOLS, head - PREAMBLE_SYMBOLS, count - head]
        return [head, count - head]


_CMA, _RDE = ("cma", "cma"), ("rde", "rde")
_FINE_SEARCH = {"window": 33, "test_phases": 64}
SHORT_SYMBOLS, LONG_SYMBOLS = 4096, 2**17
SET_UPS = {
    (Modulation.QPSK, SHORT_SYMBOLS): (
        PeerSetUp("freq", _CMA, (1e-2, 3e-3), "viterbi"),
        PeerSetUp("freq", ("nlms", *_CMA), (3e-3, 3e-3, 3e-5), "ddpll", loop_gain=0.04),
        PeerSetUp("time", ("da-rde", *_CMA), (1e-2, 1e-3, 3e-5), "ddpll", loop_gain=0.04),
    ),
    (Modulation.QPSK, LONG_SYMBOLS): (
        PeerSetUp("freq", _CMA, (1e-2, 3e-3), "viterbi"),
        PeerSetUp("freq", ("nlms", *_CMA), (1e-2, 1e-2, 3e-4), "ddpll", loop_gain=0.04),
        PeerSetUp("time", ("nlms", *_CMA), (1e-2, 1e-4, 3e-4), "bps"),
    ),
    (Modulation.QAM16, SHORT_SYMBOLS): (
        PeerSetUp("freq", ("cma", "rde"), (3e-3, 3e-3), "bps", passes=8, **_FINE_SEARCH),
        PeerSetUp("freq", ("nlms", *_RDE), (1e-2, 1e-3, 3e-4), "ddpll", passes=1),
        PeerSetUp("time", ("nlms", *_RDE), (1e-2, 1e-3, 1e-3), "bps", **_FINE_SEARCH),
    ),
    (Modulation.QAM16, LONG_SYMBOLS): (
        PeerSetUp("freq", ("cma", "rde"), (3e-4, 3e-4), "bps", **_FINE_SEARCH),
        PeerSetUp("freq", ("nlms", *_RDE), (1e-2, 1e-2, 3e-5), "ddpll"),
        PeerSetUp("time", ("nlms", *_RDE), (1e-1, 1e-3, 3e-4), "bps", **_FINE_SEARCH),
        PeerSetUp("time", ("da-rde", *_RDE), (1e-2, 1e-3, 3e-5), "ddpll"),
    ),
}
"""By modulation and payload length. The first of each is blind."""
